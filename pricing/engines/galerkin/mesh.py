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
SLIVER = 0.05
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
# The width of an element at a level that is watched on dates, over the deviation between those.
_DATED_CELL = 2.2
# A zone serves each place at which it asks for under this many times that place's own width.
_NEARLY = 1.7
_MOST_ZONES = 60
# Past this many, levels that change from date to date are cut within the elements.
_MOST_LEVELS = 24
_NARROWEST_AT_SPOT = 1e-4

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
    window: tuple[float, float],
    zones: list[Zone],
    kinks: list[float],
    density: float,
    sliver: float = SLIVER,
) -> Floats:
    """Edges across the window, with one on each kink. `density` multiplies their number.

    A kink within a `sliver` of the wanted width from one that is listed earlier gets no edge.
    """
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
        at = bisect.bisect(marks, mark, 1, len(marks) - 1)
        if min(mark - marks[at - 1], marks[at] - mark) > sliver:
            marks.insert(at, mark)
    parts = np.cumsum([0, *(max(math.ceil(count - 0.2), 1) for count in np.diff(marks))])
    places = np.interp(np.arange(parts[-1] + 1), parts, marks)
    edges: Floats = np.interp(places, counts, samples)
    return edges


def _narrowest(places: Floats, widths: Floats) -> tuple[list[Zone], bool]:
    """A few zones that give each place about its width, and whether they were enough."""
    zones = list[Zone]()
    wanted = np.full(places.size, math.inf)
    while (open_ := wanted > _NEARLY * widths).any() and len(zones) < _MOST_ZONES:
        at = np.where(open_, widths, math.inf).argmin()
        zones.append(Zone(float(places[at]), float(places[at]), float(widths[at])))
        wanted = np.minimum(wanted, widths[at] + _GROWTH * np.abs(places - places[at]))
    return zones, not open_.any()


def _lowest_volatilities(stretches: list[Stretch], places: Floats) -> Floats:
    """The lowest local volatility at these places at any time, each over its smile's usual one."""
    usual = {id(each.smile): each for each in stretches}.values()
    shares = [each.smile.at(places) / math.sqrt(each.variance) for each in usual if each.smile]
    lowest: Floats = np.min(shares, axis=0) if shares else np.ones(places.size)
    return lowest


class Layout:
    """The zones of one contract, from how near the density's sharpest part comes to each kink."""

    def __init__(
        self, timeline: Timeline, stretches: list[Stretch], model: Model, is_watched: bool
    ) -> None:
        """`is_watched` says that the timeline's barrier is continuous."""
        self._model = model
        events = timeline.events
        first, last = timeline.extent
        self.barriers = -math.inf, math.inf
        if is_watched:
            self.barriers = float(events.lower[-1]), float(events.upper[-1])
        barriers = [level for level in self.barriers if math.isfinite(level)]
        self.scale, shift = self._law(len(stretches))
        widest = model.schedule.cell
        spread = max(self.scale, model.deviation / 2)
        cell = widest * spread
        strikes = np.unique(events.payoffs[..., :2][events.payoffs[..., 2:].any(axis=-1)])
        self.kinks = self._inside(strikes.tolist())
        final = [*strikes[np.isfinite(strikes)].tolist(), *barriers]
        ends = [first, last]
        path = [first, last]
        drifts = [each.length * (each.growth + shift / timeline.life.length) for each in stretches]
        for date, stretch in enumerate(stretches, 1):
            ends = [end + drifts[date - 1] for end in ends]
            path += ends
            kinks = final if date == len(stretches) else []
            if stretch.drop:  # the barriers see the dropped spot, and so leave steps before it
                kinks = self._inside(list(map(stretch.drop.before, kinks or barriers)))
                self.kinks += kinks
            gap = min((max(ends[0] - kink, kink - ends[1]) for kink in kinks), default=math.inf)
            if gap / 2 < cell:
                cell = min(cell, max(gap / 2, widest * self._law(date)[0]))
            if stretch.drop:
                moved = np.array(ends)
                ends = stretch.drop.after(moved).clip(moved - 1, moved + 1).tolist()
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
            if (smile := stretches[0].smile) and smile.knots.size > 1:  # gamma bends at each knot
                second = np.sort(np.abs(smile.knots - spot))[1]
                near = min(near, max(2 * second, _NARROWEST_AT_SPOT))
            self.zones.append(Zone(spot, spot, _SPOT_SHARE * near))
            self.near = min(self.near, near)
        if not is_watched and timeline.is_observed:
            self._add_levels(timeline, stretches)
        if stretches[0].smile:
            self._add_low_volatilities(stretches, widest * self.scale, (first, last))
        if timeline.grows:
            self.zones.append(Zone(first, model.window[1], 2 * _WIDEST))

    def _inside(self, places: list[float]) -> list[float]:
        return [place for place in places if self.barriers[0] < place < self.barriers[1]]

    def _add_levels(self, timeline: Timeline, stretches: list[Stretch]) -> None:
        """Each date cuts the value and the density at its levels, and only the next gap smooths them."""
        ends = timeline.events.regions[..., :2].reshape(timeline.times.size, -1)
        is_level = np.isfinite(ends)
        dates = np.flatnonzero(is_level.any(axis=1))
        variances = np.append(0.0, timeline.steps.variances.cumsum())[dates]
        deviations = np.zeros(timeline.times.size)
        deviations[dates] = np.sqrt(np.diff(variances, prepend=0.0))
        levels = ends[is_level]
        widths = deviations.repeat(is_level.sum(axis=1))
        distinct = np.unique(levels)
        self.kinks += distinct.tolist() if distinct.size <= _MOST_LEVELS else []
        for date, stretch in enumerate(stretches, 1):
            if stretch.drop:
                before = list(map(stretch.drop.before, ends[date, is_level[date]].tolist()))
                levels = np.append(levels, before)
                widths = np.append(widths, np.full(len(before), 2 * deviations[date]))
        widths *= _DATED_CELL * _lowest_volatilities(stretches, levels)
        zones, are_enough = _narrowest(levels, widths.clip(1e-7, _WIDEST))
        self.zones += zones
        self.is_rough = self.is_rough or not are_enough

    def _add_low_volatilities(
        self, stretches: list[Stretch], usual: float, spots: tuple[float, float]
    ) -> None:
        """Where the volatility is lower than at the spot, so is the scale of the value and the density."""
        smiles = {id(each.smile): each.smile for each in stretches if each.smile}.values()
        places = np.unique(np.concatenate([self.kinks, *(smile.knots for smile in smiles)]))
        distances = np.maximum(spots[0] - places, places - spots[1]).clip(min=0.0)
        shares = _lowest_volatilities(stretches, places)
        widths = shares * (usual + _GROWTH * distances)
        self.zones += _narrowest(places[shares < 1 / _NEARLY], widths[shares < 1 / _NEARLY])[0]

    def _law(self, date: int) -> tuple[float, float]:
        """The scale of the density on this date, and how far from the forward its sharpest part lies."""
        exponents = self._model.exponents(_FREQUENCIES, date)
        damping = np.minimum.accumulate(-exponents.real[::-1])[::-1]
        at = min(int(damping.searchsorted(_SMOOTHED)), damping.size - 1)
        frequency = float(_FREQUENCIES[at])
        return math.sqrt(2 * _SMOOTHED) / frequency, float(exponents[at].imag) / frequency
