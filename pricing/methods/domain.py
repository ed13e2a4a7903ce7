"""The range of x that a walk covers on each date.

The price needs only what the spot can reach. The exercise boundary is wanted wherever it lies, so
with early exercise the range is widened to hold it, if that is affordable. On a side with no event
the range can be halved, because a path that goes there matters only if it also comes back.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.problem import Notice, Solution
from pricing.methods.events import ENDS, NO_REGION, Events
from pricing.methods.step_conditions import alive
from pricing.methods.tail_bounds import TailBounds, tail_bounds
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel

# The cut end of a window disturbs values within this share of the reach, but not those farther in.
_DISTURBED = 0.4
_COLUMNS = NO_REGION.size

_PARTIAL_BOUNDARY = Notice(
    code="boundary_partial",
    message="The exercise boundary is given only near the spot's likely path; it may go on beyond.",
)


class Domain(NamedTuple):
    """Rows of (lower, upper): one for each date, or a single window for all."""

    reachable: Floats
    windows: Floats
    # With early exercise, a level below every boundary, if the windows hold them all.
    boundary_floor: float | None
    far_below: float  # a level for `close_far_side`, or minus infinity


class _Levels(NamedTuple):
    """The range of the events' levels."""

    # Of the spot and the levels near which an exercise boundary can lie.
    first: float
    last: float
    # Of the barriers on all dates.
    highest_lower: float
    lowest_upper: float
    # Beyond these, every date between today and maturity knocks or resets.
    bottom: float
    top: float


@kernel
def _levels(events: Events) -> tuple[float, float, float, float, float, float]:
    """The fields of a _Levels."""
    first = last = bottom = top = 0.0
    highest_lower, lowest_upper = -math.inf, math.inf
    for date in range(events.lower.size):
        highest_lower = max(highest_lower, events.lower[date])
        lowest_upper = min(lowest_upper, events.upper[date])
        lower, upper = alive(events, date)
        for level in (lower, upper, events.exercise_lower[date], events.exercise_upper[date]):
            if math.isfinite(level) and level <= events.strike:
                first, last = min(first, level), max(last, level)
        if 0 < date < events.lower.size - 1:
            bottom = min(bottom, lower)
            top = max(top, events.strike if events.resets[date] else upper)
    return first, last, highest_lower, lowest_upper, bottom, top


def _levels_of(timeline: Timeline) -> _Levels:
    levels = _Levels(*_levels(timeline.events))
    if not timeline.is_ladder:
        return levels
    low, high = timeline.extent
    return levels._replace(bottom=min(levels.bottom, low), top=max(levels.top, high))


def _cover(
    timeline: Timeline, paths: TailBounds, levels: _Levels, spare_width: float
) -> tuple[float, float, float | None]:
    """The lowest and highest x on any date, and the boundary's floor if they hold the boundary."""
    events = timeline.events
    life = timeline.life
    low = paths.lowest
    high = paths.highest
    if timeline.has_exercise:
        # Far from a barrier, exercise turns where interest on the strike meets the asset's income.
        interest = events.cash * life.decay
        income = events.shares * (life.growth - life.decay)
        turn = math.log(abs(interest)) - math.log(abs(income)) if interest * income > 0 else 0.0
        floor = min(levels.first, turn) - (1 - _DISTURBED) * max(-low, high)
        if levels.last + high - floor - _DISTURBED * low <= 4 * paths.widest + spare_width:
            return floor + _DISTURBED * low, levels.last + high, floor
    return low, high, None


def _no_return(
    timeline: Timeline, paths: TailBounds, start: float, level: float, side: int
) -> float:
    """How far to one side a path from `start` can go and still come back to `level`."""
    out, back = (paths.up_rate, paths.down_rate) if side > 0 else (paths.down_rate, paths.up_rate)
    if not math.isfinite(level) or (timeline.grows and paths.up_rate < 1):
        return side * math.inf
    round_trip = paths.round_trip + (max(level, 0.0) if timeline.grows else 0.0)
    distance = (round_trip + back * side * (level - start)) / (out + back)
    return start + side * max(distance, 0.25 * round_trip / out)


def _worthless_above(
    timeline: Timeline, paths: TailBounds, levels: _Levels, covered: bool
) -> float:
    """A level from which no path returns to be paid, if there is no event above."""
    if levels.lowest_upper < math.inf or timeline.has_reset or timeline.dividends is not None:
        return math.inf
    paid_below = max(timeline.events.strike, levels.highest_lower)
    start = max(levels.last if covered else 0.0, timeline.extent[1])
    return _no_return(timeline, paths, start, paid_below, 1)


def _within_a_step(
    timeline: Timeline, paths: TailBounds, levels: _Levels, high: float, reflects: bool
) -> tuple[float, float]:
    """The range that paths can reach in one step from where a knock-out or reset leaves them."""
    events = timeline.events
    lower, upper = float(events.lower[-1]), float(events.upper[-1])
    last_edge = upper if events.most_paid and upper < math.inf else min(upper, events.strike)
    # A dividend cuts the series at the ends, which then do not reflect.
    flat = reflects and timeline.dividends is None and float(events.escapes.max()) == -math.inf
    # A lower barrier may lie above the spot and the strike, and pay a rebate up to there.
    top = max(levels.top, last_edge, lower, 0.0) + paths.stride_up * (0.5 if flat else 1.0)
    # A payoff that reaches the top is taken out of the series, which then slopes at the bottom.
    if flat and not events.most_paid and lower > -math.inf and last_edge < min(high, top):
        bottom = min(levels.bottom, lower) - 0.5 * paths.stride_down
    else:
        bottom = levels.bottom - paths.stride_down
    if timeline.dividends is None:
        return bottom, top
    # A spot may drop from the low end, or back under a barrier from the high end.
    largest = float(timeline.dividends.max())
    least, most = (-top, -bottom) if events.mirrored else (bottom, top)
    left = math.exp(least) - largest
    least = math.log(left) if left > 0 else -math.inf
    most += math.log1p(largest)
    return (-most, -least) if events.mirrored else (least, most)


def choose_domain(timeline: Timeline, probability: float, spare_width: float) -> Domain:
    """Windows whose ends absorb, at a cost of this much probability.

    `spare_width` more takes little time to cover.
    """
    paths = tail_bounds(timeline, probability)
    events = timeline.events
    levels = _levels_of(timeline)
    low, high, floor = _cover(timeline, paths, levels, spare_width)
    far_below = -math.inf
    if floor is None and high - low > 2.5 * paths.widest:  # the drift outruns the spread: follow it
        return Domain(paths.bands, paths.bands, None, far_below)
    high = min(high, _worthless_above(timeline, paths, levels, floor is not None))
    edge = events.strike if timeline.has_reset else levels.lowest_upper
    if (
        edge < high
        and levels.highest_lower == -math.inf
        and not (timeline.has_exercise or events.knock_in)
    ):
        start = min(events.strike, 0.0) if timeline.has_reset else 0.0
        far_below = _no_return(
            timeline, paths, min(start, timeline.extent[0]), min(events.strike, edge), -1
        )
    return Domain(
        paths.bands, np.array([[low, high]]).repeat(len(paths.bands), axis=0), floor, far_below
    )


def choose_interval(timeline: Timeline, probability: float, reflects: bool) -> Domain:
    """One window for all dates, whose ends reflect or else wrap round, at a cost of this probability.

    Past a barrier it needs only the length of one step; and if it reflects where the value is flat,
    half of that, since a path must come all the way back to matter.
    """
    paths = tail_bounds(timeline, probability, by_date=False)
    events = timeline.events
    levels = _levels_of(timeline)
    low, high, floor = _cover(timeline, paths, levels, 0.0)
    if not events.knock_in and (timeline.dividends is None or not timeline.dividends[-1]):
        bottom, top = _within_a_step(timeline, paths, levels, high, reflects)
        low, high = max(low, bottom), min(high, top)
    if reflects:
        slower = paths._replace(down_rate=min(paths.down_rate, paths.up_rate))
        high = min(high, _worthless_above(timeline, slower, levels, floor is not None))
    # A process may be bounded on one side, with its mass at the bound.
    margin = 0.005 * (high - low)
    return Domain(paths.bands, np.array([[low - margin, high + margin]]), floor, -math.inf)


@kernel
def _with_far_side(
    others: Floats, cash: float, shares: float, decays: Floats, growths: Floats, level: float
) -> tuple[Floats, Floats]:
    """The lower barrier and the regions of a contract with one state, and with one more region."""
    dates, _, slots, _ = others.shape
    lower = np.empty(dates)
    regions = np.empty((dates, 1, slots + 1, _COLUMNS))
    decay = growth = 0.0
    for date in range(dates - 1, -1, -1):
        lower[date] = level if 0 < date < dates - 1 else -math.inf
        regions[date, 0, 0, 0], regions[date, 0, 0, 1] = -math.inf, lower[date]
        regions[date, 0, 0, 2] = cash * math.exp(-decay)
        regions[date, 0, 0, 3] = shares * math.exp(growth - decay)
        regions[date, 0, 0, 4] = ENDS
        for slot in range(slots):
            for column in range(_COLUMNS):
                regions[date, 0, slot + 1, column] = others[date, 0, slot, column]
        decay += decays[date - 1]
        growth += growths[date - 1]
    return lower, regions


def close_far_side(timeline: Timeline, level: float) -> Timeline:
    """Stop the walk at a level from which paths do not return, and pay them the payoff's forward."""
    events, steps = timeline.events, timeline.steps
    lower, regions = _with_far_side(
        events.regions, events.cash, events.shares, steps.decays, steps.growths, level
    )
    return timeline._replace(events=events._replace(lower=lower, regions=regions))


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
    events = timeline.events
    times = timeline.times.tolist()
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
