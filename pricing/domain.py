"""The range of x that a walk covers on each date.

The price needs only what the spot can reach. The exercise boundary is wanted wherever it lies, so
with early exercise the range is widened to hold it, if that is affordable. On a side with no event
the range can be halved, because a path that goes there matters only if it also comes back.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel
from pricing.pieces import alive
from pricing.problem import Solution
from pricing.reach import Reach, reach
from pricing.result import PriceWarning
from pricing.timeline import Events, Timeline

# The cut end of a window disturbs values within this share of the reach, but not those farther in.
_DISTURBED = 0.4

_PARTIAL_BOUNDARY = PriceWarning(
    code="boundary_partial",
    message="The exercise boundary is given only near the spot's likely path; it may go on beyond.",
)


class Domain(NamedTuple):
    """Rows of (lower, upper), one for each date."""

    reachable: Floats
    windows: Floats
    # With early exercise, a level below every boundary, if the windows hold them all.
    boundary_floor: float | None
    far_below: float  # a level for `close_far_side`, or minus infinity


@kernel
def _landmarks(events: Events) -> tuple[float, float, float, float]:
    """The range of the levels near which an exercise boundary can lie, with the spot.

    Also the highest lower barrier and the lowest upper barrier.
    """
    first = last = 0.0
    highest_lower, lowest_upper = -math.inf, math.inf
    for date in range(events.lower.size):
        highest_lower, lowest_upper = (
            max(highest_lower, events.lower[date]),
            min(lowest_upper, events.upper[date]),
        )
        lower, upper = alive(events, date)
        for level in (lower, upper, events.exercise_lower[date], events.exercise_upper[date]):
            if math.isfinite(level) and level <= events.strike:
                first, last = min(first, level), max(last, level)
    return first, last, highest_lower, lowest_upper


def _no_return(timeline: Timeline, paths: Reach, start: float, level: float, side: int) -> float:
    """How far to one side a path from `start` can go and still come back to `level`."""
    out, back = (paths.up_rate, paths.down_rate) if side > 0 else (paths.down_rate, paths.up_rate)
    if not math.isfinite(level) or (timeline.grows and paths.up_rate < 1):
        return side * math.inf
    round_trip = paths.round_trip + (max(level, 0.0) if timeline.grows else 0.0)
    distance = (round_trip + back * side * (level - start)) / (out + back)
    return start + side * max(distance, 0.25 * round_trip / out)


def choose_domain(timeline: Timeline, probability: float, spare_width: float) -> Domain:
    """Windows that cost this much probability; `spare_width` more takes little time to cover."""
    paths, events, life = reach(timeline, probability), timeline.events, timeline.life
    bands, low, high, widest = paths[:4]
    first, last, highest_lower, lowest_upper = _landmarks(events)
    boundary_floor, far_below, start = None, -math.inf, 0.0
    if timeline.has_exercise:
        # Far from a barrier, exercise turns where the interest on the strike meets the asset's income.
        interest, income = events.cash * life.decay, events.shares * (life.growth - life.decay)
        if interest * income > 0:
            first = min(first, math.log(abs(interest)) - math.log(abs(income)))
        floor = first - (1 - _DISTURBED) * max(-low, high)
        if last + high - floor - _DISTURBED * low <= 4 * widest + spare_width:
            low, high, boundary_floor, start = floor + _DISTURBED * low, last + high, floor, last
    if boundary_floor is None and high - low > 2.5 * widest:
        return Domain(bands, bands, None, far_below)  # the drift outruns the spread, so follow it
    if lowest_upper == math.inf and not timeline.has_reset:
        high = min(high, _no_return(timeline, paths, start, max(events.strike, highest_lower), 1))
    elif highest_lower == -math.inf and not timeline.has_exercise and not events.knock_in:
        start, edge = (
            (min(events.strike, 0.0), events.strike) if timeline.has_reset else (0.0, lowest_upper)
        )
        if edge < high:
            far_below = _no_return(timeline, paths, start, min(events.strike, edge), -1)
    return Domain(
        bands, np.array([[low, high]]).repeat(len(bands), axis=0), boundary_floor, far_below
    )


def close_far_side(timeline: Timeline, level: float) -> Timeline:
    """Stop the walk at a level from which paths do not return, and pay them the payoff's forward."""
    events, steps = timeline.events, timeline.steps
    lower, rebates = np.full(events.lower.size, level), events.rebates.copy()
    lower[0] = lower[-1] = -math.inf
    decays = steps.decays[::-1].cumsum()[::-1]
    rebates[:-1, 0] = events.cash * np.exp(-decays)
    rebates[:-1, 1] = events.shares * np.exp(steps.growths[::-1].cumsum()[::-1] - decays)
    return timeline._replace(events=events._replace(lower=lower, rebates=rebates))


def _undisturbed(timeline: Timeline, domain: Domain, regions: Floats) -> list[list[float]]:
    floor = domain.boundary_floor
    if floor is not None:
        return [
            [date, low if low >= floor else -math.inf, high]
            for date, low, high in regions.tolist()
            if high > floor
        ]
    dates = regions[:, 0].astype(np.int64)
    band = domain.reachable[dates]
    centre = np.append(0.0, timeline.steps.growths.cumsum())[dates].clip(band[:, 0], band[:, 1])
    band += _DISTURBED * (centre[:, None] - band)
    ends = regions[:, 1:].clip(band[:, :1], band[:, 1:])
    return [[date, *interval] for date, interval in zip(dates.tolist(), ends.tolist(), strict=True)]


def report_boundary(
    timeline: Timeline, domain: Domain, regions: Floats, solution: Solution
) -> Solution:
    """Give the solution the exercise boundary, from a walk's rows of (date, lower, upper) in x."""
    if not timeline.has_exercise:
        return solution
    events, times = timeline.events, timeline.times.tolist()
    lower, upper = (
        (-math.inf, math.inf) if events.knock_in else (events.lower[-1], events.upper[-1])
    )
    rows = [
        *_undisturbed(timeline, domain, regions),
        [-1, float(lower), min(float(upper), events.strike)],
    ]
    solution.boundary = sorted(
        (times[int(date)], -high, -low) if events.mirrored else (times[int(date)], low, high)
        for date, low, high in rows
        if low < high
    )
    if domain.boundary_floor is None:
        solution.warnings.append(_PARTIAL_BOUNDARY)
    return solution
