"""The volatility of a call or put with early exercise or cash dividends, whose price rises with it.

The search starts where a European has the price. Each trial's price is then read as a European's
volatility too, which is nearly straight in the true one, so that a few secant steps settle it.
Where they do not, the bounds are checked and Brent's method takes over.
"""

import math
from collections.abc import Callable

import numpy as np

from pricing.contracts import AnyContract
from pricing.contracts.barrier import BarrierOption
from pricing.contracts.vanilla import AmericanOption, BermudanOption, EuropeanOption
from pricing.core.basket import EARLY_EXERCISE
from pricing.core.contract import Feature
from pricing.core.fields import MAX_VOLATILITY
from pricing.core.problem import Problem
from pricing.core.windows import covers, start_of
from pricing.numerics.arrays import EPSILON
from pricing.numerics.black_inverse import implied_deviation
from pricing.valuation.inversion.answers import Answer, check_bounds, too_high
from pricing.valuation.inversion.european import European
from pricing.valuation.inversion.trials import CLOSE_ENOUGH, USUAL_VOLATILITY, Trial, Trials

# A barrier that has knocked in is one of the others.
_CALLS_AND_PUTS = EuropeanOption, BermudanOption, AmericanOption, BarrierOption
_EXERCISE = EARLY_EXERCISE | {Feature.EXERCISE_WINDOW}
_MOST_SECANT_STEPS = 8
# No step moves the volatility by a larger factor.
_STRIDE = 2.5


def _cash_dividends(problem: Problem) -> float:
    """What the cash dividends take from today's spot."""
    terms = problem.terms
    if terms is None or not terms.cash.any():
        return 0.0
    times = terms.ex_dates
    growths = terms.rate.total(times) - terms.income.total(times) - terms.fallen(times)
    return float(terms.cash @ np.exp(-growths))


def applies(contract: AnyContract, trials: Trials) -> bool:
    """Whether the price is known to rise with the volatility."""
    problem = trials.problem
    resolved = problem.contract
    if not (isinstance(contract, _CALLS_AND_PUTS) and resolved.features <= _EXERCISE):
        return False
    if not resolved.payoff.is_vanilla or resolved.sure_cash or trials.trade.settled.cash_now:
        return False
    # A put gains no more once dividends take the whole spot, so it is short an option struck at
    # their sum. That one counts unless it lies much further from the spot than the put's own strike.
    cash = _cash_dividends(problem) if resolved.payoff.side < 0 else 0.0
    strike = resolved.payoff.strike * max(math.exp(-problem.growth), 1.0) if cash else 0.0
    return 4 * cash * (strike + cash) < problem.spot**2


def _ceiling(problem: Problem) -> float:
    """The limit at infinite volatility: the strike or the asset, received on the best date."""
    exercise = problem.contract.exercise
    side, strike, _, _ = problem.contract.payoff
    terms = problem.terms
    times = np.array([problem.contract.maturity])
    eves = times[:0]  # an American may exercise just before these dates' dividends
    if exercise is not None and exercise.times is not None:
        times = np.append(exercise.times[exercise.times > 0], times)
    elif exercise is not None:
        dates = problem.fixed_dates[covers(exercise.window, problem.fixed_dates)]
        times, eves = np.append(dates, times), dates[1:]
    if side < 0:
        decays = terms.rate.total(times) if terms else problem.rate * times
    elif terms:
        fallen = terms.fallen(np.where(np.isin(times, eves), times * (1 - 1e-15), times))
        decays = terms.income.total(times) + fallen
    else:
        decays = problem.dividend_yield * times
    return (strike if side < 0 else problem.spot) * math.exp(-decays.min())


def _intrinsic(trials: Trials) -> float | None:
    """The payoff at today's spot, if the option has early exercise that does not wait for a window."""
    contract = trials.problem.contract
    side, strike, _, _ = contract.payoff
    if contract.exercise is None or start_of(contract.exercise.window):
        return None
    return max(side * (trials.spot - strike), 0.0) * trials.trade.settled.discount


def _as_european(problem: Problem, discount: float) -> Callable[[float], float]:
    """From a price to the volatility of a European like this option, or NaN if it has none."""
    side, strike, _, _ = problem.contract.payoff
    maturity = problem.contract.maturity
    spot = problem.spot - _cash_dividends(problem)
    totals = problem.rate * maturity, problem.dividend_yield * maturity
    option = European(side, spot, strike, maturity, *totals)
    if not (spot > 0 and option.is_in_range):
        return lambda _: math.nan
    share, _, log, least = option.legs()
    root = math.sqrt(maturity)
    return lambda price: implied_deviation(log, (price / discount - least) / share) / root


def _interpolated(points: list[tuple[float, float]]) -> float:
    """Where the gap is zero, by the line or the parabola through these volatilities and gaps."""
    gaps = [gap for _, gap in points]
    if len(set(gaps)) < len(gaps):
        return math.nan
    return sum(
        volatility * math.prod(other / (other - gap) for other in gaps if other != gap)
        for volatility, gap in points
    )


def _by_secants(trials: Trials) -> Trial | None:
    """The root, if a few steps from the European's volatility find it."""
    intrinsic = _intrinsic(trials) or 0.0
    as_european = _as_european(trials.problem, trials.trade.settled.discount)
    wanted = volatility = as_european(trials.target)
    if not (0 < wanted < MAX_VOLATILITY and trials.target > intrinsic * (1 + 16 * EPSILON)):
        return None
    # A move of the volatility by this much moves no price by more than about the tolerance.
    small_move = trials.tolerance / trials.trade.scale
    low, high = wanted / _STRIDE**2, MAX_VOLATILITY
    points = list[tuple[float, float]]()
    for _ in range(_MOST_SECANT_STEPS):
        trial = trials.at(volatility)
        if abs(trial.excess) <= CLOSE_ENOUGH * trial.error:
            return trial
        low, high = (low, volatility) if trial.excess > 0 else (volatility, high)
        following = math.nan
        if abs(trial.price - intrinsic) > trial.error:  # or else the price is flat here
            gap = as_european(trial.price) - wanted
            points.append((volatility, gap))
            following = _interpolated(points[-3:]) if len(points) > 1 else volatility - gap
        if abs(following - volatility) <= small_move and trial.reach <= trials.tolerance:
            return trial
        if not low < following < high:
            following = math.sqrt(low * high)
        volatility = min(max(following, volatility / _STRIDE), volatility * _STRIDE)
    return None


def _by_bracket(trials: Trials) -> Trial:
    """The root, after refusing a price that has none."""
    floor = trials.at(0.0)
    most = max(_ceiling(trials.problem) * trials.trade.settled.discount, floor.price)
    check_bounds(trials.target, floor.price, most, floor.error, _intrinsic(trials))
    if floor.excess >= 0:
        return floor
    while not (above := [each.volatility for each in trials.made.values() if each.excess >= 0]):
        highest = max(trials.made)
        if highest == MAX_VOLATILITY:
            if abs((last := trials.made[highest]).excess) <= last.error:
                return last
            raise too_high(last.price)
        trials.at(min(max(highest * _STRIDE, USUAL_VOLATILITY), MAX_VOLATILITY))
    high = trials.made[min(above)]
    low = trials.made[max(volatility for volatility in trials.made if volatility < high.volatility)]
    return trials.between(low, high, floor.price)


def search(trials: Trials) -> Answer:
    """The one volatility that gives the target."""
    root = _by_secants(trials) or _by_bracket(trials)
    return trials.answer(root, trials.doubt(root, is_monotone=True))
