"""Two days that 30/360 gives one time, such as 31 March and 1 April.

Their events come here an instant apart, in the order of their dates. An instant is a hard step for
an engine, so wherever the same claim can be written with one date, it is.
"""

import math
from dataclasses import replace

import numpy as np

from pricing.claim import Barrier, Claim, Dates
from pricing.dividends import Payment, combined
from pricing.numerics.arrays import Floats


def _holds(event: Barrier | Dates | None, time: float) -> bool:
    return event is not None and event.times is not None and time in event.times


def _levels(barrier: Barrier, time: float) -> tuple[float, float]:
    if barrier.times is None or time not in barrier.times:
        return 0.0, math.inf
    date = barrier.times.searchsorted(time)
    return barrier.lower[date], barrier.upper[date]


def _one_check(
    barrier: Barrier, first: float, second: float, drop: Payment | None
) -> tuple[float, float] | None:
    """The levels of one check after the drop that does the work of both days', if there are any."""
    lower, upper = _levels(barrier, first)
    if drop is not None:
        if lower and not drop.after(lower):  # the drop takes spots on both sides of it to zero
            return None
        lower = drop.after(lower)
        upper = drop.after(upper)
    second_lower, second_upper = _levels(barrier, second)
    lower = max(lower, second_lower)
    upper = min(upper, second_upper)
    return (lower, upper) if lower < upper else None


def _order_matters(claim: Claim, first: float, second: float, drop: Payment | None) -> bool:
    """Whether something on the first day cannot be put after the second day's dividend or check."""
    barrier = claim.barrier
    american = claim.exercise is not None and claim.exercise.times is None
    exercises = _holds(claim.exercise, first) or (american and first == 0)
    if drop is not None:
        if first == 0 or exercises:
            return True
        if _holds(claim.reset, first) and not (claim.payoff.side > 0 and _fixes(claim, second)):
            return True  # a minimum, though, is the second day's fixing
        if american and barrier is not None and barrier.knock_in and _holds(barrier, first):
            return True
    if barrier is None or barrier.times is None:
        return False
    levels = _one_check(barrier, first, second, drop)
    if levels is None:
        return True
    return exercises and levels != _levels(barrier, first)


def _fixes(claim: Claim, time: float) -> bool:
    return _holds(claim.reset, time) or time == claim.maturity


def _moved(times: Floats, first: float, second: float) -> Floats:
    return np.where((first <= times) & (times <= second), second if first else 0.0, times)


def _joined(claim: Claim, first: float, second: float, drop: Payment | None) -> Claim:
    """The claim with both days' events on one date."""
    barrier = claim.barrier
    if barrier is not None and barrier.times is not None:
        times, kept = np.unique(_moved(barrier.times, first, second), return_index=True)
        lower = barrier.lower[kept]
        upper = barrier.upper[kept]
        if _holds(barrier, first):
            levels = _one_check(barrier, first, second, drop)
            assert levels is not None
            date = times.searchsorted(first)
            lower[date], upper[date] = levels
        barrier = barrier._replace(times=times, lower=lower, upper=upper)
    exercise, reset = (
        event
        if event is None or event.times is None
        else Dates(np.unique(_moved(event.times, first, second)))
        for event in (claim.exercise, claim.reset)
    )
    maturity = 0.0 if first == 0 and claim.maturity == second else claim.maturity
    return replace(claim, maturity=maturity, barrier=barrier, exercise=exercise, reset=reset)


def _without_idle_fixing(claim: Claim, second: float) -> Claim:
    """A spot that has just dropped from a fixing sets no new maximum."""
    if claim.reset is None or claim.reset.times is None or claim.payoff.side > 0:
        return claim
    return replace(claim, reset=Dates(claim.reset.times[claim.reset.times != second]))


def joined(
    claim: Claim, payments: list[Payment], ties: list[tuple[float, float]]
) -> tuple[Claim, list[Payment]]:
    """The claim and its dividends, with each pair of times made one unless their order matters."""
    dates = set(claim.dates.tolist())
    for first, second in ties:
        if first not in dates:
            continue
        later = [payment for payment in payments if payment.time == second]
        drop = combined(later)[0] if later else None
        if not _order_matters(claim, first, second, drop):
            claim = _joined(claim, first, second, drop)
            payments = [
                each._replace(time=second) if each.time == first else each for each in payments
            ]
        elif first and _holds(claim.reset, first):
            claim = _without_idle_fixing(claim, second)
    return claim, payments
