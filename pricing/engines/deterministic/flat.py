"""The limit of every engine when nothing is left to chance: one path, followed forward."""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import log_ratio, merge_dates
from pricing.core.problem import Notice, Problem, Solution, Task
from pricing.core.states import Barrier
from pricing.engines.deterministic import with_curves
from pricing.methods.events import log_ratios
from pricing.numerics.arrays import EPSILON, Floats

# A deviation of the log spot below this moves no float, and a path strays by at most 40 of them.
_NEGLIGIBLE_DEVIATION = 1e-18


def is_certain(problem: Problem) -> bool:
    """Whether the contract is worth nothing, or the spot's path is known."""
    contract = problem.contract
    process = problem.process
    if contract.maturity == 0 or contract.pays_only_sure_amounts:
        return True
    if (process.factor and process.factor.intensity) or _deviation(
        problem
    ) >= _NEGLIGIBLE_DEVIATION:
        return False
    # The exponent at these frequencies measures the chance of a move that is not negligible.
    exponents = process.jumps.exponent(np.array([1.0, 1e18j, 1.37e18j, 1.91e18j]))
    return bool(contract.maturity * (np.abs(exponents.real).max()) < _NEGLIGIBLE_DEVIATION)


def _deviation(problem: Problem) -> float:
    return problem.process.volatility * math.sqrt(problem.contract.maturity)


def _hit(problem: Problem, barrier: Barrier, x: float) -> tuple[float, float]:
    """The time of the first hit, and its derivative in x."""
    growth = problem.rate - problem.dividend_yield
    lower, upper = log_ratios(barrier.lower, problem.spot), log_ratios(barrier.upper, problem.spot)
    if barrier.times is not None:
        path = x + growth * barrier.times
        hits = barrier.times[(path <= lower) | (path >= upper)]
        return (hits[0] if hits.size else math.inf), 0.0
    if growth == 0:
        return math.inf, 0.0
    time = max(((upper if growth > 0 else lower)[0] - x) / growth, 0.0)
    return (time if time <= problem.contract.maturity else math.inf), -1 / growth


def _best_exercise(problem: Problem, times: Floats, x: float) -> Floats:
    """The value of the best of these times; a spot on the strike gets half the payoff."""
    payoff = problem.contract.payoff
    spot = problem.spot
    if not times.size or payoff.is_worthless:
        return np.zeros(3)
    moneyness = x + (problem.rate - problem.dividend_yield) * times - log_ratio(payoff.strike, spot)
    paid = np.heaviside(payoff.side * moneyness, 0.5)
    shares = paid * payoff.shares * np.exp(x - problem.dividend_yield * times)
    values = paid * payoff.cash / spot * np.exp(-problem.rate * times) + shares
    best = values.argmax()
    return np.array([values[best], shares[best], 0.0])


def _exercise_at_will(
    problem: Problem, x: float, start: tuple[float, float], stop: tuple[float, float]
) -> Floats:
    """The value of exercise at any time in a range. Each end comes with its derivative in x."""
    payoff = problem.contract.payoff
    rate = problem.rate
    carry = problem.dividend_yield
    chances = [start, stop]
    best = np.zeros(3)
    if (
        rate * carry * payoff.strike > 0 and rate != carry
    ):  # where interest on the strike meets the asset's income
        turn = (math.log(rate / carry) + log_ratio(payoff.strike, problem.spot) - x) / (
            rate - carry
        )
        chances += [(turn, -1 / (rate - carry))] if start[0] < turn < stop[0] else []
    for time, slope in chances:
        terms = np.array(
            [
                payoff.cash / problem.spot * math.exp(-rate * time),
                payoff.shares * math.exp(x - carry * time),
            ]
        )
        powers = np.array([-rate * slope, 1 - carry * slope])
        if terms.sum() > best[0]:
            best = np.array([terms.sum(), terms @ powers, terms @ (powers * (powers - 1))])
    return best


def _extremum(problem: Problem, times: Floats | None, x: float) -> Floats:
    payoff = problem.contract.payoff
    maturity = problem.contract.maturity
    times = np.append(0.0 if times is None else times, maturity)
    path = np.exp(x + (problem.rate - problem.dividend_yield) * times)
    record = path.min() if payoff.side > 0 else path.max()
    strike = payoff.strike / problem.spot
    if payoff.side * (record - strike) < 0:
        values = np.array([path[-1] - record, path[-1] - record, 0.0])
    else:
        values = np.array([path[-1] - strike, path[-1], 0.0])
    values *= payoff.side * problem.discount
    return values


def _follow(problem: Problem, x: float) -> Floats:
    """The value of a knock-out, or of a knock-in with no rebate, from the log spot x."""
    contract = problem.contract
    barrier = problem.contract.barrier
    if contract.reset is not None:
        return _extremum(problem, contract.reset.times, x)
    hit, hit_slope = _hit(problem, barrier, x) if barrier else (math.inf, 0.0)
    knock_in = barrier is not None and barrier.knock_in
    if knock_in and hit == math.inf:
        return np.zeros(3)
    if contract.exercise is not None and contract.exercise.times is None and contract.maturity:
        # The holder of a knock-out may exercise just before the hit.
        today = (0.0, 0.0)
        maturity = (contract.maturity, 0.0)
        touch = (hit, hit_slope)
        values = _exercise_at_will(
            problem, x, *((touch, maturity) if knock_in else (today, min(touch, maturity)))
        )
    else:
        times = np.array([contract.maturity])
        if contract.exercise is not None and contract.exercise.times is not None:
            times = np.append(contract.exercise.times, times)
        if barrier is not None and barrier.times is not None:
            times = merge_dates(barrier.times, times, contract.maturity)
        values = _best_exercise(problem, times[(times >= hit) == knock_in], x)
    if barrier is None or knock_in or hit == math.inf:
        return values
    paid, power = (
        (hit, -problem.rate * hit_slope) if barrier.rebate_at_hit else (contract.maturity, 0.0)
    )
    rebate = barrier.rebate / problem.spot * math.exp(-problem.rate * paid)
    return rebate * np.array([1.0, power, power * (power - 1)]) if rebate > values[0] else values


def plan(problem: Problem) -> Task:
    """The path's value. Its error is the change when the path moves by its own rounding."""

    def solutions(_: Budget) -> Iterator[Solution]:
        contract = problem.contract
        if problem.needs or contract.is_general:
            yield with_curves.solve(problem)
            return
        values = _follow(problem, 0.0)
        exponent = abs(problem.rate - problem.dividend_yield) * contract.maturity
        blur = 4 * EPSILON * exponent + 40 * min(_deviation(problem), _NEGLIGIBLE_DEVIATION)
        change = np.maximum(*(np.abs(_follow(problem, x) - values) for x in (-blur, blur)))
        exponent += abs(problem.rate) * contract.maturity
        errors = change + EPSILON * (4 + exponent) * (abs(values[0]) + abs(values[1]))
        solution = Solution(values, errors)
        if exponent == blur == 0 and contract.payoff.strike == problem.spot and not contract.reset:
            message = (
                "The spot is on the strike with no variance left, so gamma has no finite value."
            )
            solution.warnings.append(Notice(code="on_the_strike", message=message))
        yield solution

    return Task(1e-4 * (problem.fixed_dates.size if problem.needs else 1), solutions)
