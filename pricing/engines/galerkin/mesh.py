"""Where the elements go.

The price's error is the product of two others: that of the value, which is rough near the strike and
the barriers, and that of the spot's density, which is rough along the path of the drift. So elements
are small on that path, shrink geometrically toward a barrier, and grow quickly everywhere else.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np

from pricing.engines.galerkin.market import Stretch
from pricing.engines.galerkin.one_factor import OneFactor
from pricing.engines.galerkin.two_factor import TwoFactor
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Floats

# How fast the logs of the elements' widths grow, away from a barrier and away from anything else.
_BARRIER_GROWTH = 1.4
_GROWTH = 0.6
# Distances from each zone, in its widths, at which the wanted width is sampled.
_OFFSETS = np.append(0.0, 2.0 ** np.arange(-1.0, 50.0, 0.5))
# An element narrower than this share of the width wanted there would only add rounding.
_SLIVER = 0.05
_FREQUENCIES = 2.0 ** np.arange(-4.0, 30.0, 0.5)
# A density's scale is the deviation of a normal one whose transform reaches exp(-8) at the same place.
_SMOOTHED = 8.0
# The path of the drift takes at most this many elements, each at least this share of the spread.
_MOST_ON_THE_PATH = 12
_LEAST_CELL = 0.02
# A density whose scale is under this share of an element is a spike to it.
_ROUGH_SCALE = 0.25  # fitted
_WIDEST = 1.5
# Gamma is read at a point, so the element at the spot is narrower than the price would need.
_SPOT_SHARE = 0.6

Model = OneFactor | TwoFactor


class Zone(NamedTuple):
    """From `start` to `stop`, elements are at most this wide."""

    start: float
    stop: float
    width: float
    growth: float = _GROWTH


def at_barrier(level: float, width: float) -> Zone:
    return Zone(level, level, width, _BARRIER_GROWTH)


def element_edges(
    window: tuple[float, float], zones: list[Zone], kinks: list[float], density: float
) -> Floats:
    """Edges across the window, with one on each kink. `density` multiplies their number."""
    starts, stops, widths, growths = np.array(zones).T[..., None]
    samples = np.concatenate((starts - widths * _OFFSETS, stops + widths * _OFFSETS), axis=None)
    samples = np.unique(np.append(samples, (*window, *kinks)).clip(*window))
    distances = np.maximum(starts - samples, samples - stops).clip(min=0.0)
    wanted = (widths + growths * distances).min(axis=0)
    counts = np.append(0.0, (2 * density * np.diff(samples) / (wanted[1:] + wanted[:-1])).cumsum())
    if not counts[-1] < 1e4:
        raise MemoryError
    marks = [0.0, counts[-1]]
    for mark in np.interp(kinks, samples, counts).tolist():
        if min(abs(mark - other) for other in marks) > _SLIVER:
            bisect.insort(marks, mark)
    parts = np.cumsum([0, *(max(math.ceil(count - 0.2), 1) for count in np.diff(marks))])
    places = np.interp(np.arange(parts[-1] + 1), parts, marks)
    edges: Floats = np.interp(places, counts, samples)
    return edges


class Layout:
    """The zones of one contract, from how near the density's sharpest part comes to each kink."""

    def __init__(self, timeline: Timeline, stretches: list[Stretch], model: Model) -> None:
        self._model = model
        events = timeline.events
        first, last = timeline.extent
        self.barriers = float(events.lower[-1]), float(events.upper[-1])
        barriers = [level for level in self.barriers if math.isfinite(level)]
        self.scale, shift = self._law(len(stretches))
        widest = model.schedule.cell
        spread = max(self.scale, model.deviation / 2)
        cell = widest * spread
        self.kinks = [events.strike] if self.barriers[0] < events.strike < self.barriers[1] else []
        ends = np.array([first, last])
        path = [first, last]
        drifts = [each.length * (each.growth + shift / timeline.life.length) for each in stretches]
        for date, stretch in enumerate(stretches, 1):
            ends = ends + drifts[date - 1]
            path += ends.tolist()
            kinks = [events.strike, *barriers] if date == len(stretches) else []
            if stretch.drop:  # the barriers see the dropped spot, and so leave steps before it
                kinks = list(map(stretch.drop.before, kinks or barriers))
                kinks = [kink for kink in kinks if self.barriers[0] < kink < self.barriers[1]]
                self.kinks += kinks
            gap = min((max(ends[0] - kink, kink - ends[1]) for kink in kinks), default=math.inf)
            if gap / 2 < cell:
                cell = min(cell, max(gap / 2, widest * self._law(date)[0]))
            if stretch.drop:
                ends = stretch.drop.after(ends).clip(ends - 1, ends + 1)
        low, high = np.clip((min(path), max(path)), *self.barriers).tolist()
        least = max((high - low - (last - first) / 2) / _MOST_ON_THE_PATH, _LEAST_CELL * spread)
        self.cell = max(cell, least)
        # Whether a kink can reach today all but unsmoothed, as far as the elements can tell.
        self.is_rough = cell < least or self.scale < _ROUGH_SCALE * self.cell
        self.travel = max(high - low - (last - first), abs(sum(drifts)) * self.is_rough) / self.cell
        self.zones = [Zone(low, high, self.cell)]
        # The payoff's eˣ must be followed too.
        self.zones += [Zone(kink, kink, min(widest * spread, _WIDEST)) for kink in self.kinks]
        if self.is_rough:  # each kink moves against the drift
            back = sorted((0.0, -sum(drifts)))
            width = max(self.cell, abs(sum(drifts)) / _MOST_ON_THE_PATH)
            self.zones += [
                Zone(at + back[0], at + back[1], width) for at in (*self.kinks, *barriers)
            ]
        self.near = self.cell  # the width at the spot
        for spot in {first, last}:
            near = min(self.cell, _WIDEST, *(abs(spot - level) / 2 for level in barriers))
            self.zones.append(Zone(spot, spot, _SPOT_SHARE * near))
            self.near = min(self.near, near)

    def _law(self, date: int) -> tuple[float, float]:
        """The scale of the density on this date, and how far from the forward its sharpest part lies."""
        exponents = self._model.exponents(_FREQUENCIES, date)
        damping = np.minimum.accumulate(-exponents.real[::-1])[::-1]
        at = min(int(damping.searchsorted(_SMOOTHED)), damping.size - 1)
        frequency = float(_FREQUENCIES[at])
        return math.sqrt(2 * _SMOOTHED) / frequency, float(exponents[at].imag) / frequency
