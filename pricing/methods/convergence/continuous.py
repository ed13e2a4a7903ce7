"""Continuous exercise and monitoring, as events on many dates."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from pricing.core.contract import INSTANT, Dates, ResolvedContract
from pricing.core.windows import covers, windows_of
from pricing.numerics.arrays import Flags, Floats, Integers

Boundary = list[tuple[float, float, float]]

_REPORTED_DATES = 32


def fill(dates: Floats, parts: Integers, power: float = 1.0) -> Floats:
    """The dates, with each gap cut into its number of parts; a power above 1 crowds them at its end."""
    gap = np.repeat(np.arange(parts.size), parts)
    left = (parts.cumsum()[gap] - np.arange(1, gap.size + 1)) / parts[gap]
    return np.append(0.0, dates[gap + 1] - np.diff(dates)[gap] * left**power)


def idle_gaps(contract: ResolvedContract, dates: Floats) -> Flags:
    """The gaps between these dates that windows leave with no continuous event, or with no length."""
    windows = windows_of(contract)
    if not any(windows):
        return np.zeros(dates.size - 1, np.bool_)
    inside = [covers(window, dates[:-1]) & covers(window, dates[1:]) for window in windows]
    idle: Flags = ~np.any(inside, axis=0) | (np.diff(dates) < 2 * INSTANT)
    return idle


def on_dates(contract: ResolvedContract, times: Floats, jumps: bool = True) -> ResolvedContract:
    """The contract with each continuous event on those of these times that are in its window.

    An American holder sees a knock-out coming, unless the spot `jumps` over a continuous barrier.
    """
    barrier = contract.barrier
    american = contract.exercise is not None and contract.exercise.times is None
    knock_out = barrier is not None and not barrier.knock_in
    exercise, reset = (
        Dates(times[covers(event.window, times)]) if event and event.times is None else event
        for event in (contract.exercise, contract.reset)
    )
    checks = contract.times
    return replace(
        contract,
        times=times[(times > 0) & covers(contract.window, times)] if checks is None else checks,
        window=None,
        exercise=exercise,
        reset=reset,
        escapable=american and knock_out and (contract.times is not None or not jumps),
        escape_window=contract.exercise.window if contract.exercise else None,
    )


def _by_time(boundary: Boundary) -> dict[float, list[float]]:
    """Each date's ends of exercise intervals, in a row."""
    ends = defaultdict[float, list[float]](list)
    for time, low, high in boundary:
        ends[time] += [low, high]
    return ends


def limit_of_boundaries(fine: Boundary, coarse: Boundary, power: float, thin: bool) -> Boundary:
    """The finer boundary, extrapolated in this power of the step where the coarser agrees in form.

    If `thin`, it is given on a few dates only.
    """
    times = sorted({row[0] for row in coarse})
    if thin:
        times = times[:: -max(len(times) // _REPORTED_DATES, 1)]
    new_ends, old_ends = map(_by_time, (fine, coarse))
    gain = 1 / (2**power - 1)
    boundary = []
    for time in sorted(times):
        new = new_ends[time]
        old = old_ends[time] if len(old_ends[time]) == len(new) else new
        pairs = zip(new, old, strict=True)
        ends = [a + gain * (a - b) if math.isfinite(a - b) else a for a, b in pairs]
        intervals = zip(ends[::2], ends[1::2], strict=True)
        boundary += [(time, low, high) for low, high in intervals if low < high]
    return boundary
