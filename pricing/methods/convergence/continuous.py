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
    american = contract.exercise is not None and contract.exercise.times is None
    knock_out = barrier is not None and not barrier.knock_in
    exercise, reset = (
        Dates(times) if event and event.times is None else event
        for event in (contract.exercise, contract.reset)
    )
    return replace(
        contract,
        times=times[times > 0] if contract.times is None else contract.times,
        exercise=exercise,
        reset=reset,
        escapable=american and knock_out and (contract.times is not None or not jumps),
    )
