"""A continuous knock-out or floor as the walk sees it: its levels, and the dates of its window."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from pricing.core.contract import log_ratio
from pricing.core.problem import Problem
from pricing.methods.timeline import Timeline, resolve


class Phase(Enum):
    """Where a stretch lies against the window. Only within it do the elements end at the levels."""

    BEFORE = 0
    WITHIN = 1
    AFTER = 2


class Watch(NamedTuple):
    """Levels in the walk's variable, infinite where there is none, and what a hit pays."""

    lower: float
    upper: float
    # The window's first and last date, by their numbers in the timeline. It includes both.
    opens: int
    closes: int
    rebate: float  # over the spot
    paid_at_hit: bool

    @property
    def levels(self) -> list[float]:
        """Those that there are."""
        return [level for level in (self.lower, self.upper) if math.isfinite(level)]

    def phase(self, date: int) -> Phase:
        """Of the stretch that ends on this date."""
        if date <= self.opens:
            return Phase.BEFORE
        return Phase.WITHIN if date <= self.closes else Phase.AFTER

    def distance(self, timeline: Timeline) -> float:
        """How far from the nearer level the paths are when the window opens."""
        first, last = timeline.extent
        distance = min(first - self.lower, self.upper - last)
        return max(distance, deviation(timeline, 0, self.opens) / 2)


def deviation(timeline: Timeline, start: int, stop: int) -> float:
    """The standard deviation of the move between two dates."""
    years = timeline.times[stop] - timeline.times[start]
    from_jumps = years * max(timeline.jumps.variance_rate, 0.0)
    return math.sqrt(timeline.steps.variances[start:stop].sum() + from_jumps)


def watched_timeline(problem: Problem) -> tuple[Timeline, Watch]:
    """The timeline, with a date for every change and for each end of a window."""
    contract = problem.contract
    barrier = contract.barrier
    levels = 0.0, math.inf
    window = None
    rebate = 0.0, False
    if contract.floor is not None:
        levels = contract.floor.level, math.inf
        window = contract.floor.window
    elif barrier is not None and barrier.times is None:
        levels = float(barrier.lower[0]), float(barrier.upper[0])
        window = contract.window
        rebate = barrier.rebate / problem.spot, barrier.rebate_at_hit
    ends = [*(window or ()), *((contract.exercise and contract.exercise.window) or ())]
    timeline = resolve(problem, every_change=True, more=np.unique(ends) if ends else None)
    lower, upper = (log_ratio(level, problem.spot) for level in levels)
    if timeline.events.mirrored:
        lower, upper = -upper, -lower
    opens, closes = timeline.times.searchsorted(window or (0.0, contract.maturity)).tolist()
    watch = Watch(lower, upper, opens, closes, *rebate)
    return timeline._replace(watched=tuple(watch.levels)), watch
