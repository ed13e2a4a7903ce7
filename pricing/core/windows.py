"""Continuous events that last for only a part of the life. A window of None is the whole life.

A window holds both its ends. One that starts on an ex-date starts after the drop.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pricing.core.contract import INSTANT, TYPED_DATE, Dates, ResolvedContract, Window, merge_dates
from pricing.numerics.arrays import Flags, Floats


def start_of(window: Window | None) -> float:
    """The window's first instant."""
    return window[0] if window else 0.0


def covers(window: Window | None, times: Floats) -> Flags:
    """Which of these times lie in the window."""
    if window is None:
        return np.ones(times.size, np.bool_)
    return (window[0] <= times) & (times <= window[1])


def holds_today(event: Dates) -> bool:
    """Whether today is one of the event's dates."""
    if event.times is None:
        return not start_of(event.window)
    return bool(event.times.size) and event.times.item(0) == 0


def windows_of(contract: ResolvedContract) -> list[Window | None]:
    """The window of each continuous barrier, exercise and extremum."""
    events = Dates(contract.times, contract.window), contract.exercise, contract.reset
    return [event.window for event in events if event and event.times is None]


def with_ends(contract: ResolvedContract, move: Callable[[Floats], Floats]) -> ResolvedContract:
    """The contract with the two ends of each window moved, unless that would leave it no length."""

    def moved(window: Window | None) -> Window | None:
        if window is None:
            return None
        start, end = move(np.array(window)).tolist()
        if start == 0 and end >= contract.maturity:
            return None
        return (start, end) if start < end else window

    exercise, reset = (
        event and event._replace(window=moved(event.window))
        for event in (contract.exercise, contract.reset)
    )
    floor = contract.floor and contract.floor._replace(window=moved(contract.floor.window))
    window = moved(contract.window)
    return replace(contract, window=window, exercise=exercise, reset=reset, floor=floor)


def met(contract: ResolvedContract, ordered: bool) -> ResolvedContract:
    """The contract with each end of a window moved onto a check or exercise date that it all but meets.

    If the life is `ordered`, times that are an instant apart are two days, and stay so.
    """
    exercise = contract.exercise
    if exercise is None or not (exercise.window or contract.window):
        return contract
    other = Dates(contract.times, contract.window) if exercise.window else exercise
    fixed = np.array(other.window or ()) if other.times is None else other.times
    if not fixed.size:
        return contract

    def move(ends: Floats) -> Floats:
        merged = merge_dates(fixed, ends, contract.maturity, TYPED_DATE)
        are_two_days = ordered & (np.abs(np.abs(merged - ends) - INSTANT) < INSTANT / 2)
        return np.where(are_two_days | (merged == 0), ends, merged)

    return with_ends(contract, move)
