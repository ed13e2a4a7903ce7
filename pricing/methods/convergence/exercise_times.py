"""The times at which an American with no barrier cannot be worth exercising (Merton 1973).

Both rules compare exercise with a promise to exercise at a later time, so they hold under any model.
Tested against `pide`, which allows exercise at every time.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import INSTANT, Dates, Feature
from pricing.core.problem import Problem, Solution, Task
from pricing.numerics.arrays import Flags, Floats

# The share of the tolerance that a put's waiting may cost.
_WAITING_SHARE = 0.01
_MOMENTS = 2.0 ** np.arange(-1.0, 7.0, 0.5)

# The width of a band of exercise, in a step's spreads, at which the dates begin to see it.
_BAND_SPREADS = 6.0  # fitted
# The share of a step's interest that a band beside a rebate gains, for a chance of one spread to be in it.
_REBATE_WEIGHT = 1.0  # fitted


def is_plain(problem: Problem, side: int) -> bool:
    """Whether this is an American call (1) or put (-1) with no other event."""
    plain = problem.features == {Feature.CONTINUOUS_EXERCISE}
    return plain and problem.contract.payoff.side == side


def before_drops(problem: Problem) -> tuple[Problem, dict[float, float]]:
    """A call as its holder sees it, and for each ex-date its eve: the instant before.

    A dividend at maturity is left out, since the holder takes the payoff just before it.
    """
    terms = problem.terms
    if terms is None or not terms.ex_dates.size:
        return problem, {}
    if terms.ex_dates[-1] == problem.contract.maturity:
        kept = {name: getattr(terms, name)[:-1] for name in ("ex_dates", "falls", "cash")}
        return before_drops(problem.with_terms(terms._replace(**kept)))
    times = terms.ex_dates.tolist()
    gaps = (time - last for last, time in zip([0.0, *times], times, strict=False))
    return problem, {t: t - min(INSTANT, gap) / 2 for t, gap in zip(times, gaps, strict=True)}


def waits_for_dividends(problem: Problem) -> bool:
    """Whether this is a call with no yield and no negative rate, which is exercised only on an eve."""
    terms = problem.terms
    if not is_plain(problem, 1):
        return False
    if terms is None:
        return problem.rate >= 0 >= problem.dividend_yield
    return bool(terms.rate.rates.min() >= 0 >= terms.income.rates.max())


def never_stops(problem: Problem) -> bool:
    """Whether this is a put with no positive rate and no negative yield, which is held to maturity."""
    terms = problem.terms
    if not is_plain(problem, -1):
        return False
    if terms is None:
        return problem.rate <= 0 <= problem.dividend_yield
    return bool(terms.rate.rates.max() <= 0 <= terms.income.rates.min())


def call_as_bermudan(problem: Problem, eves: dict[float, float]) -> Problem:
    """A call that `waits_for_dividends`, on those eves where the drop may pass the interest to come.

    With no eves only maturity is left, as for a put that `never_stops`.
    """
    terms = problem.terms
    contract = problem.contract
    times = []
    if terms and eves:
        accrued = terms.rate.total(np.append(terms.ex_dates, contract.maturity))
        interest = -contract.payoff.strike * np.expm1(accrued[:-1] - accrued[1:])
        worth = (terms.falls > 0) | (terms.cash > interest)
        times = [eves[time] for time in terms.ex_dates[worth].tolist()]
    exercise = Dates(np.array([*times, contract.maturity]))
    return problem._replace(contract=replace(contract, exercise=exercise))


def on_ex_dates(task: Task, eves: dict[float, float]) -> Task:
    """The task with its exercise boundary dated on the ex-dates, and not on their eves."""
    dates = {eve: date for date, eve in eves.items()}

    def solutions(budget: Budget) -> Iterator[Solution]:
        for solution in task.solutions(budget):
            rows = solution.boundary
            moved = rows and [(dates.get(time, time), low, high) for time, low, high in rows]
            yield replace(solution, boundary=moved)

    return task._replace(solutions=solutions) if eves else task


class Waits(NamedTuple):
    """Open stretches of time in which a put is not exercised."""

    starts: Floats
    ends: Floats
    cost: float  # the most that this rule loses, over the spot

    def cover(self, times: Floats) -> Flags:
        """Which of these times lie in a stretch."""
        return np.asarray(((self.starts < times[:, None]) & (times[:, None] < self.ends)).any(1))

    def gaps(self, problem: Problem) -> tuple[Floats, Flags]:
        """The dates that every level has, and for each gap between them whether it is a wait."""
        dates = np.union1d(problem.fixed_dates, self.starts)
        dates = dates[~self.cover(dates)]
        return dates, self.cover(0.5 * (dates[1:] + dates[:-1]))


NO_WAITS = Waits(np.empty(0), np.empty(0), 0.0)


def _ruin_chance(problem: Problem) -> float:
    """Ville's bound on the chance that some cash dividend is more than the spot."""
    terms = problem.terms
    assert terms is not None
    process = problem.process
    maturity = problem.contract.maturity
    lowest = 0.0 if problem.log_spots is None else float(problem.log_spots.min())
    depth = math.log(problem.spot / terms.cash.sum()) + lowest - problem.dividend_yield * maturity
    moments = (1 - 1e-9) / (1 / _MOMENTS - 1 / process.jumps.moments[0])
    rates = process.jumps.exponent(-moments) + moments * process.jumps.compensator
    rates += 0.5 * process.volatility**2 * moments * (moments + 1)
    return math.exp(np.fmin.reduce(rates * maturity - moments * depth, initial=0.0))


def put_waits(problem: Problem) -> Waits:
    """Before a cash dividend D a put waits while the interest on its strike is less than D.

    That fails only for a spot under D, which drops by less. Where that is likely there are no waits.
    """
    terms = problem.terms
    if terms is None or not (is_plain(problem, -1) and terms.cash.any()) or problem.process.factor:
        return NO_WAITS
    if terms.rate.rates.min() < 0 or terms.income.rates.min() < 0:
        return NO_WAITS
    cost = float(terms.cash.sum()) / problem.spot * _ruin_chance(problem)
    if not cost <= _WAITING_SHARE * problem.tolerance:
        return NO_WAITS
    ends = terms.ex_dates[terms.cash > 0]
    interest = np.log1p(terms.cash[terms.cash > 0] / problem.contract.payoff.strike)
    knots = np.append(terms.rate.knots, problem.contract.maturity)
    accrued = terms.rate.total(knots)
    starts = np.interp(terms.rate.total(ends) - interest, accrued, knots)
    return Waits(np.minimum(starts, ends), ends, cost)


def _chance_beside_a_rebate(problem: Problem, step: float) -> float:
    """About the chance to be in a band that a barrier in the money cuts off, if a hit pays more."""
    contract = problem.contract
    barrier = contract.barrier
    if barrier is None or barrier.knock_in:
        return 0.0
    paid = contract.payoff.cash + contract.payoff.shares * np.append(barrier.lower, barrier.upper)
    if not ((paid > 0) & (paid < barrier.rebate * max(problem.discount, 1.0))).any():
        return 0.0
    first = contract.maturity if barrier.times is None else float(barrier.times[0])
    return _REBATE_WEIGHT * math.sqrt(step / max(first, step))


def fleeting_gain(problem: Problem, step: float, spread: float) -> float:
    """What dates `step` apart may all miss, over the spot, if the log spot moves by `spread` in one.

    With two negative rates, exercise can be best only in a band beside the strike. One that is a few
    spreads wide opens within the last steps, so the levels agree on the European. A rebate that beats
    the payoff leaves such a band between the barrier and the strike.
    """
    rates, yields = [problem.rate], [problem.dividend_yield]
    if terms := problem.terms:
        rates, yields = terms.rate.at(terms.dates).tolist(), terms.income.at(terms.dates).tolist()
    side, strike, *_ = problem.contract.payoff
    pairs = list(zip(*(yields, rates)[::side], strict=True))
    gains = [
        (earned - lost) * math.exp(-((math.log(lost / earned) / (_BAND_SPREADS * spread)) ** 2))
        for earned, lost in pairs
        if lost < earned < 0
    ]
    chance = _chance_beside_a_rebate(problem, step)
    gains += [chance * max(earned, earned - lost, 0.0) for earned, lost in pairs]
    return float(max(gains)) * step * strike / problem.spot * max(problem.discount, 1.0)
