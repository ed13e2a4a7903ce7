"""Two days that 30/360 gives one time, such as 31 March and 1 April.

Their events come here an instant apart, in the order of their dates. An instant is a hard step for
an engine, so wherever the same contract can be written with one date, it is.
"""

import math
from dataclasses import replace

import numpy as np

from pricing.core.autocall import Autocall
from pricing.core.contract import Dates, ResolvedContract
from pricing.core.states import Barrier
from pricing.core.windows import windows_of, with_ends
from pricing.numerics.arrays import Floats
from pricing.valuation.dividends import Payment, combined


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


def _order_matters(
    contract: ResolvedContract, first: float, second: float, drop: Payment | None
) -> bool:
    """Whether something on the first day cannot be put after the second day's dividend or check."""
    barrier = contract.barrier
    ends = [end for window in windows_of(contract) for end in window or () if end]
    if tied := ends.count(first) + ends.count(second):
        # The end of a window can move by an instant only if it meets nothing on its way.
        events = (
            _holds(event, t) for event in (barrier, contract.exercise) for t in (first, second)
        )
        return first == 0 or drop is not None or tied > 1 or any(events)
    american = contract.exercise is not None and contract.exercise.times is None
    exercises = _holds(contract.exercise, first) or (american and first == 0)
    if drop is not None:
        if first == 0 or exercises:
            return True
        # A minimum is the second day's fixing, if there is one, since the spot has dropped.
        fixes_again = _holds(contract.reset, second) or second == contract.maturity
        if _holds(contract.reset, first) and not (contract.payoff.side > 0 and fixes_again):
            return True
        if american and barrier is not None and barrier.knock_in and _holds(barrier, first):
            return True
    if barrier is None or barrier.times is None:
        return False
    levels = _one_check(barrier, first, second, drop)
    return levels is None or (exercises and levels != _levels(barrier, first))


def _moved(times: Floats, first: float, second: float) -> Floats:
    return np.where((first <= times) & (times <= second), second if first else 0.0, times)


def _joined(
    contract: ResolvedContract, first: float, second: float, drop: Payment | None
) -> ResolvedContract:
    """The contract with both days' events on one date."""
    barrier = contract.barrier
    if barrier is not None and barrier.times is not None:
        times, kept = np.unique(_moved(barrier.times, first, second), return_index=True)
        lower = barrier.lower[kept]
        upper = barrier.upper[kept]
        if _holds(barrier, first):
            levels = _one_check(barrier, first, second, drop)
            assert levels is not None
            date = times.searchsorted(first)
            lower[date], upper[date] = levels
        waiting, *others = contract.states
        hit = waiting.observed[0]
        hits = hit._replace(lower=0.0, upper=lower), hit._replace(lower=upper, upper=math.inf)
        contract = replace(contract, states=(waiting._replace(observed=hits), *others), times=times)
    exercise, reset = (
        event
        if event is None or event.times is None
        else Dates(np.unique(_moved(event.times, first, second)))
        for event in (contract.exercise, contract.reset)
    )
    maturity = 0.0 if first == 0 and contract.maturity == second else contract.maturity
    contract = replace(contract, maturity=maturity, exercise=exercise, reset=reset)
    if not any(windows_of(contract)):
        return contract
    return with_ends(contract, lambda ends: _moved(ends, first, second))


def _without_idle_fixing(contract: ResolvedContract, second: float) -> ResolvedContract:
    """A spot that has just dropped from a fixing sets no new maximum."""
    if contract.reset is None or contract.reset.times is None or contract.payoff.side > 0:
        return contract
    return replace(contract, reset=Dates(contract.reset.times[contract.reset.times != second]))


def _joined_note(
    note: Autocall, payments: list[Payment], ties: list[tuple[float, float]]
) -> tuple[Autocall, list[Payment]]:
    """The note with each first day's events on the second, at the levels that its dividend leaves."""
    dates = set(note.dates.tolist())
    for first, second in ties:
        if not first or first not in dates:
            continue
        later = [payment for payment in payments if payment.time == second]
        drop = combined(later)[0] if later else Payment(second, 0.0, 0.0)
        observed = note.times == first
        checked = note.checks == first
        calls, coupons, checks = (
            np.where(moves, levels * math.exp(-drop.fall) - drop.cash * (levels > 0), levels)
            for moves, levels in (
                (observed, note.call_levels),
                (observed, note.coupon_levels),
                (checked, note.check_levels),
            )
        )
        before = np.concatenate((note.call_levels, note.coupon_levels, note.check_levels))
        if (np.concatenate((calls, coupons, checks))[before > 0] <= 0).any():
            continue  # the drop takes spots on both sides of a level to zero
        times, firsts = np.unique(np.where(checked, second, note.checks), return_index=True)
        note = note._replace(
            times=np.where(observed, second, note.times),
            call_levels=calls,
            coupon_levels=coupons,
            checks=times,
            check_levels=np.maximum.reduceat(checks, firsts),
        )
        payments = [p._replace(time=second) if p.time == first else p for p in payments]
    return note, payments


def joined(
    contract: ResolvedContract, payments: list[Payment], ties: list[tuple[float, float]]
) -> tuple[ResolvedContract, list[Payment]]:
    """The contract and its dividends, with each pair of times made one unless their order matters."""
    if contract.note:
        note, payments = _joined_note(contract.note, payments, ties)
        return ResolvedContract.of_note(note), payments
    if contract.is_general:  # two days' regions are not one day's
        return contract, payments
    if contract.average is not None:  # its engines take an instant like any other step
        return contract, payments
    dates = set(contract.dates.tolist())
    for first, second in ties:
        if first not in dates:
            continue
        later = [payment for payment in payments if payment.time == second]
        drop = combined(later)[0] if later else None
        if not _order_matters(contract, first, second, drop):
            contract = _joined(contract, first, second, drop)
            payments = [p._replace(time=second) if p.time == first else p for p in payments]
        elif first and _holds(contract.reset, first):
            contract = _without_idle_fixing(contract, second)
    return contract, payments
