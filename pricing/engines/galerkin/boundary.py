"""What a walk learns of the exercise boundary: for the reply, and for the next level's elements.

Holding the boundary to nodes a distance δ apart costs about δ² for as long as paths meet it. So the
best widths go as the cube root of the time that it spends in a unit of length, weighed by its nearness.
"""

import math

import numpy as np

from pricing.core.problem import Notice
from pricing.engines.galerkin.mesh import Zone
from pricing.engines.galerkin.track import Track
from pricing.methods.convergence.continuous import Boundary
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Flags, Floats, Integers

_PARTIAL = Notice(
    code="boundary_partial",
    message="The exercise boundary is given only near the spot's likely path; it may go on beyond.",
)
# The window's open end disturbs this share of the way from it to the spots.
_DISTURBED = 0.25
# A run of at most this many nodes, on the payoff or off it, is a ripple.
_RIPPLE = 3
# However far the boundary is, it has this weight, so that it can be reported.
_LEAST_WEIGHT = 1e-3
# The paths' spread is taken at no less than this share of the life.
_EARLIEST = 0.02
_MOST_ENDS = 2
# Weights in the price, delta and gamma of the gap to the payoff just past a boundary that is by the spot.
_NEAR_WEIGHTS = (0.15, 2.0, 8.0)  # fitted


def runs(held: Flags) -> Integers:
    """Rows of the first node of each run and the one after its last, ripples aside."""
    ends = np.flatnonzero(np.diff(held, prepend=False, append=False))
    if ends.size > 2:
        apart = ends[2::2] - ends[1:-1:2] > _RIPPLE
        ends = ends[np.concatenate(([True], apart.repeat(2), [True]))]
    rows = ends.reshape(-1, 2)
    return rows[rows[:, 1] - rows[:, 0] > _RIPPLE]


class Trace:
    """One level's record."""

    def __init__(self, timeline: Timeline, track: Track) -> None:
        self._timeline = timeline
        self._track = track
        self._low = (1 - _DISTURBED) * track.window[0] + _DISTURBED * timeline.extent[0]
        self._intervals: dict[float, list[tuple[float, float]]] = {}
        self._is_partial = False
        self._nodes = track.nodes
        self._visits = np.zeros(track.space.size)
        self._spans: list[
            tuple[float, float, float]
        ] = []  # ends, and the weighted time between them
        self.ends = np.full((timeline.times.size, _MOST_ENDS), math.inf)

    def _intervals_of(self, held: Flags, roots: Floats | None) -> list[tuple[float, float]]:
        space = self._track.space
        points = self._track.nodes.points
        low, high = np.where(space.closed, space.edges[[0, -1]], (-math.inf, math.inf))
        between = (points[1:] + points[:-1]) / 2
        if roots is not None:
            between[(points.searchsorted(roots) - 1).clip(0, between.size - 1)] = roots
        ends = np.concatenate(([low], between, [high]))[runs(held)]
        ends = ends.clip(max=self._timeline.events.strike).tolist()
        found = [(a if a > self._low else low, b) for a, b in ends if b > self._low]
        self._is_partial |= any(low < end <= self._low for pair in ends for end in pair)
        return found

    def on_date(self, date: int, taken: Flags, roots: Floats) -> None:
        """Exercise on a date."""
        intervals = self._intervals_of(taken, roots)
        time = float(self._timeline.times[date])
        self._intervals[time] = intervals or self._intervals.get(time, [])
        ends = [end for pair in intervals for end in pair if end in roots]
        ends = sorted(ends, key=abs)[:_MOST_ENDS]
        self.ends[date, : len(ends)] = ends

    def report(self, time: float, allowed: Flags) -> None:
        """Exercise at a time between dates."""
        self._intervals[time] = intervals = self._intervals_of(self._track.held, None)
        self._is_partial |= bool(allowed[0] and not intervals)

    def after_step(self, time: float, length: float, before: Flags) -> None:
        """Share a step's length among the nodes that the boundary passed, or lies between."""
        held = self._track.held
        if self._track.nodes is not self._nodes:
            self._gather()
        passed = held != before
        at_edge = held[1:] != held[:-1]
        passed[1:] |= at_edge
        passed[:-1] |= at_edge
        if (at := np.flatnonzero(passed)).size:
            first, last = self._track.layout.path
            points = self._nodes.points[at]
            spread = math.sqrt(max(time / self._timeline.life.length, _EARLIEST))
            gaps = np.maximum(first - points, points - last).clip(0) / self._track.deviation
            weights = _LEAST_WEIGHT + 1 / (spread * (1 + (gaps / spread) ** 2) ** 2)
            self._visits[at] += length / at.size * weights * (points > self._low)

    def _gather(self) -> None:
        """Turn the visits to each element into a span."""
        nodes = self._nodes
        terms = self._track.space.terms
        padded = np.pad(nodes.points, 1, "edge").tolist()
        for element, visits in enumerate(self._visits.reshape(-1, terms)):
            if (at := element * terms + np.flatnonzero(visits)).size:
                self._spans.append((padded[at[0]], padded[at[-1] + 2], float(visits.sum())))
        self._nodes = self._track.nodes
        self._visits = np.zeros(self._nodes.points.size)

    def zones(self, elements: float, narrowest: float) -> list[Zone]:
        """About this many elements, where the boundary went."""
        self._gather()
        if not self._spans:
            return []
        starts, stops, visits = np.array(self._spans).T
        densities = np.cbrt(visits / (stops - starts))
        widths = (densities @ (stops - starts) / elements / densities).clip(narrowest)
        return list(map(Zone, starts.tolist(), stops.tolist(), widths.tolist()))

    def near_spots(self) -> Floats:
        """What levels can agree on and yet miss, if today's boundary is within an element of a spot."""
        track = self._track
        points = track.nodes.points
        gaps = np.abs(track.gaps())
        homes = points.searchsorted(self._timeline.starts)
        errors = np.zeros(3)
        for edge in np.flatnonzero(np.diff(track.held)).tolist():
            around = slice(max(edge - 2, 0), edge + 4)
            width = float(np.ptp(points[around])) / 2
            elements = np.abs(homes - edge - 1).min() / track.space.terms
            sizes = gaps[around].max() * np.array(_NEAR_WEIGHTS) / width ** np.arange(3)
            errors = np.maximum(errors, sizes * math.exp(-4 * elements**2))
        return errors

    def boundary(self, alive: tuple[float, float]) -> tuple[Boundary, list[Notice]]:
        """The rows of a reply, and its warning. At maturity the option is `alive` between two levels."""
        events = self._timeline.events
        final = [(alive[0], min(alive[1], events.strike))]
        intervals = self._intervals | {float(self._timeline.times[-1]): final}
        rows = [
            (time, -high, -low) if events.mirrored else (time, low, high)
            for time, pairs in intervals.items()
            for low, high in pairs
            if low < high
        ]
        return sorted(rows), [_PARTIAL] * self._is_partial
