"""Vega, theta and both rhos of a trade on one asset, with no moved trade.

They come from the price, delta and gamma where an identity is exact, and else from the engine's own
`Task.slopes`. To those of the legs this adds what `Trade.finish` adds to the price: today's exercise,
the sure payments, and the conventions of settlement. What is not plain gets an infinite error, and is
left to `differences`.

| Identity | Holds for |
| --- | --- |
| theta = r·V - (r - q)·S·Δ - σ²·S²·Γ/2, at today's r, q and σ | any contract under a pure diffusion |
| rho = T·(S·Δ - V), and yield rho = -T·S·Δ | a European with no cash dividends or local volatility |
| vega = S²·Γ/2 times the shift in the total variance | the same, if vega shifts a diffusion |

Tested against moved trades, and against the independent references of tests/sweep/kinds.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pricing.core.budget import Budget, OutOfTimeError
from pricing.core.contract import Feature
from pricing.core.problem import Legs, Problem, Solution
from pricing.core.process import NO_JUMPS
from pricing.core.term_structures import ForwardCurve
from pricing.engines.deterministic import path
from pricing.numerics.arrays import EPSILON
from pricing.valuation.initial_events import may_exercise_now
from pricing.valuation.settlement import Settlement
from pricing.valuation.trade import Trade


class Measured(NamedTuple):
    """A number, and a bound on its error."""

    value: float
    error: float


class FirstOrder(NamedTuple):
    """The Greeks, in the order of `Slopes`."""

    vega: Measured
    theta: Measured
    rho: Measured
    yield_rho: Measured


_UNKNOWN = Measured(0.0, math.inf)
_ZERO = Measured(0.0, 0.0)
_ALL_ZERO = FirstOrder(_ZERO, _ZERO, _ZERO, _ZERO)
_AMERICAN = frozenset({Feature.CONTINUOUS_EXERCISE})


def _sum(weights: Sequence[float], terms: Sequence[Measured]) -> Measured:
    """The weighted sum, with its rounding. A term of no weight may be unknown."""
    total = bound = 0.0
    for weight, (value, error) in zip(weights, terms, strict=True):
        if weight:
            total += weight * value
            bound += abs(weight) * (error + 4 * EPSILON * abs(value))
    return Measured(total, bound) if bound < math.inf else _UNKNOWN


def _by_the_equation(problem: Problem, numbers: Sequence[Measured]) -> Measured:
    """Theta of a contract that is held, from its price, delta and gamma.

    An average that accrues obeys the equation too, since the time that passes joins its past.
    """
    _, jumps, factor, surface = problem.process
    average = problem.contract.average
    # Delta then moves a record or a fixing with the spot, which is no part of the equation.
    is_fixed_today = average and average.times is not None and 0 in average.times[:1].tolist()
    if factor or jumps is not NO_JUMPS or problem.strike_follows_spot or is_fixed_today:
        return _UNKNOWN
    rate, income, variance = problem.today
    if surface:
        variance = surface.smiles[0].level(math.log(problem.spot)) ** 2
    return _sum((rate, income - rate, -variance / 2), numbers)


def _by_identities(
    problem: Problem, numbers: Sequence[Measured], shift: ForwardCurve | None
) -> FirstOrder:
    theta = _by_the_equation(problem, numbers)
    volatility, _, factor, surface = problem.process
    if problem.features or problem.needs or surface:
        return FirstOrder(_UNKNOWN, theta, _UNKNOWN, _UNKNOWN)
    years = problem.contract.maturity
    vega = _UNKNOWN
    if shift and volatility and not factor:
        vega = _sum((years * shift.mean(years) / 2,), numbers[2:])
    return FirstOrder(
        vega, theta, _sum((-years, years), numbers[:2]), _sum((-years,), numbers[1:2])
    )


def _is_exercised(problem: Problem, numbers: Sequence[Measured]) -> bool | None:
    """Whether the holder takes the payoff today; None if that is too close to call."""
    payoff = problem.contract.payoff
    paid = payoff.cash / problem.spot + payoff.shares
    if paid <= 0 or not may_exercise_now(problem.contract):
        return False
    value, error = numbers[0]
    if abs(paid - value) > error + 4 * EPSILON * (1 + paid):
        return paid > value
    if problem.features != _AMERICAN or problem.terms:
        return None
    # In a flat market time takes from an American that is held. So if the equation says that it
    # adds, the equation does not hold here.
    now = zip((paid, payoff.shares, 0.0), numbers, strict=True)
    gain = _by_the_equation(problem, [Measured(own, e + abs(own - v)) for own, (v, e) in now])
    return gain.value > gain.error or None


def _from_the_engine(
    problem: Problem, legs: Legs, shift: ForwardCurve | None, budget: Budget
) -> Iterator[FirstOrder]:
    """The sums of the legs' own slopes, level by level, if every leg has them."""
    curve = shift or ForwardCurve.flat(0.0)
    streams = [task.slopes(curve, budget) for _, task in legs if task.slopes]
    if len(streams) < len(legs):
        return
    weights = [weight for weight, _ in legs]
    with contextlib.suppress(OutOfTimeError, MemoryError, ArithmeticError, StopIteration):
        parts = [next(stream) for stream in streams]
        while True:
            rows = [map(Measured, part.values.tolist(), part.errors.tolist()) for part in parts]
            vega, *others = (_sum(weights, column) for column in zip(*rows, strict=True))
            # An engine that shifts only the diffusion finds no vega in jumps that hold the volatility.
            is_blind = problem.process.jumps.by_volatility and not vega.value
            yield FirstOrder(_UNKNOWN if is_blind or not shift else vega, *others)
            finer = [next(stream, None) for stream in streams]
            if not any(finer):
                return
            parts = [new or old for new, old in zip(finer, parts, strict=True)]


def _with_sure_payments(trade: Trade, greeks: FirstOrder) -> FirstOrder:
    """Those that are due today have no slopes."""
    problem = trade.problem
    cash, shares = trade.sure_payments
    if not (cash or shares):
        return greeks
    rounding = EPSILON * problem.exponent
    worths = cash * problem.discount / problem.spot, shares * problem.prepaid_share
    owed, held = (Measured(worth, rounding * abs(worth)) for worth in worths)
    years = problem.contract.maturity
    return FirstOrder(
        greeks.vega,
        _sum((1.0, *problem.today[:2]), (greeks.theta, owed, held)),
        _sum((1.0, -years), (greeks.rho, owed)),
        _sum((1.0, -years), (greeks.yield_rho, held)),
    )


def _in_the_market(
    trade: Trade, settlement: Settlement, greeks: FirstOrder, price: Measured
) -> FirstOrder:
    """The slopes in the market's curves, from those in the curves that the engine sees."""
    vega, theta, rho, yield_rho = (_sum((trade.settled.discount,), (each,)) for each in greeks)
    pace = settlement.pace
    rate_today, rate, income = settlement.rates_at_the_start()
    # The day on which today settles moves down the curve. With a spot date the pace changes too.
    quickening = (pace - 1) / settlement.maturity
    weights = 1.0, rate_today - rate, quickening * rate, quickening * income
    theta = _sum(weights, (theta, price, rho, yield_rho))
    if settlement.spot_lag is not None and trade.problem.needs and not settlement.is_flat:
        theta = _UNKNOWN  # the curves then stretch, which no slope tells
    is_future = settlement.income is None
    rho = _sum((pace, pace * is_future, -settlement.start), (rho, yield_rho, price))
    return FirstOrder(vega, theta, rho, _sum((pace * (not is_future),), (yield_rho,)))


def _of_the_legs(
    problem: Problem, legs: Legs, solution: Solution, shift: ForwardCurve | None, budget: Budget
) -> Iterator[FirstOrder]:
    """The Greeks of the legs' sum, or of the payoff if the holder takes that today."""
    numbers = list(map(Measured, solution.values.tolist(), solution.errors.tolist()))
    is_exercised = _is_exercised(problem, numbers)
    if is_exercised or problem.contract.pays_only_sure_amounts:
        yield _ALL_ZERO
        return

    def doubted(greeks: FirstOrder) -> FirstOrder:
        """In a tie each may be zero instead."""
        if is_exercised is None:
            return FirstOrder(*(Measured(value, error + abs(value)) for value, error in greeks))
        return greeks

    best = _by_identities(problem, numbers, shift)
    yield doubted(best)
    for finer in _from_the_engine(problem, legs, shift, budget):
        pairs = zip(best, finer, strict=True)
        best = FirstOrder(*(new if new.error < old.error else old for old, new in pairs))
        yield doubted(best)


def first_order(
    trade: Trade,
    legs: Legs,
    solution: Solution,
    price: float,
    shift: ForwardCurve | None,
    settlement: Settlement | None,
    budget: Budget,
) -> Iterator[dict[str, Measured]]:
    """Ever better Greeks in currency, by name. The first take no solve.

    `solution` is the legs' sum, and `price` the trade's. `shift` is the slope of the forward variance
    in vega's shift, or None if vega is not to be found here.
    """
    problem = trade.problem
    if trade.settled.eve or (settlement and settlement.has_expired):
        return
    if path.is_certain(problem) and not problem.contract.pays_only_sure_amounts:
        return  # its price has kinks, which only a moved trade shows
    spot = problem.spot
    for of_legs in _of_the_legs(problem, legs, solution, shift, budget):
        greeks = _with_sure_payments(trade, of_legs)
        if settlement:
            whole = Measured(price / spot, trade.settled.discount * float(solution.errors[0]))
            greeks = _in_the_market(trade, settlement, greeks, whole)
        named = zip(FirstOrder._fields, greeks, strict=True)
        yield {name: Measured(spot * value, spot * error) for name, (value, error) in named}
