"""Continuous exercise and monitoring, as events on many dates."""

from dataclasses import replace

import numpy as np

from pricing.core.contract import Dates, ResolvedContract
from pricing.numerics.arrays import Floats, Integers


def fill(dates: Floats, parts: Integers, power: float = 1.0) -> Floats:
    """The dates, with each gap cut into its number of parts; a power above 1 crowds them at its end."""
    gap = np.repeat(np.arange(parts.size), parts)
    left = (parts.cumsum()[gap] - np.arange(1, gap.size + 1)) / parts[gap]
    return np.append(0.0, dates[gap + 1] - np.diff(dates)[gap] * left**power)


def on_dates(contract: ResolvedContract, times: Floats, jumps: bool = True) -> ResolvedContract:
    """The contract with each continuous event on these times instead.

    An American holder sees a knock-out coming, unless the spot `jumps` over a continuous barrier.
    """
    barrier = contract.barrier
    exercise = contract.exercise
    reset = contract.reset
    if barrier and exercise and exercise.times is None and not barrier.knock_in:
        barrier = barrier._replace(escapable=barrier.times is not None or not jumps)
    if barrier is not None and barrier.times is None:
        later = times[times > 0]
        lower, upper = (
            np.broadcast_to(level, later.shape) for level in (barrier.lower, barrier.upper)
        )
        barrier = barrier._replace(times=later, lower=lower, upper=upper)
    exercise, reset = (
        Dates(times) if event and event.times is None else event for event in (exercise, reset)
    )
    return replace(contract, barrier=barrier, exercise=exercise, reset=reset)
