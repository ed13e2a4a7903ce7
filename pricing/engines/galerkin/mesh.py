"""Where the elements go.

The price's error is the product of two others: that of the value, which is rough near the strike and
the barriers, and that of the spot's density, which is rough along the path of the drift. So elements
are small on that path, shrink geometrically toward a barrier, and grow quickly everywhere else.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np

from pricing.core.process import NO_JUMPS, NormalJumps
from pricing.core.surface import Smile
from pricing.engines.galerkin.market import Stretch
from pricing.engines.galerkin.one_factor import OneFactor
from pricing.engines.galerkin.two_factor import TwoFactor
from pricing.engines.galerkin.watch import Phase, Watch, deviation
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Complexes, Floats, Integers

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
# Where a step is dear and the law smooth, that is cheaper past this many.
_FEW_LEVELS = 3
# Each echo of a kink is smoother than the last by two derivatives.
_ECHOES = 3
_NARROWEST_AT_SPOT = 1e-4
# The width of an element at the spot, over the deviation up to the smile's first change.
_EARLY_CELL = 4.0
_NARROWEST = 1e-7
# However rough the law between two dates, an element at their level is at least this share of its
# deviation, and of its drift.
_LEAST_DATED_CELL = 0.2
_LEAST_OF_THE_DRIFT = 0.35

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


def _damping(exponents: Complexes) -> Floats:
    """At each frequency, the least by which a law damps it or any higher one, in logs."""
    return np.minimum.accumulate(-exponents.real[::-1])[::-1]


def _lowest_volatilities(stretches: list[Stretch], places: Floats) -> Floats:
    """The lowest local volatility at these places at any time, each over its smile's usual one."""
    usual = {id(each.smile): each for each in stretches}.values()
    shares = [each.smile.at(places) / math.sqrt(each.variance) for each in usual if each.smile]
    lowest: Floats = np.min(shares, axis=0) if shares else np.ones(places.size)
    return lowest


class Layout:
    """The zones of one contract, from how near the density's sharpest part comes to each kink."""

    def __init__(
        self, timeline: Timeline, stretches: list[Stretch], model: Model, watch: Watch
    ) -> None:
        self._model = model
        events = timeline.events
        first, last = timeline.extent
        maturity = len(stretches)
        is_whole = (watch.opens, watch.closes) == (0, maturity)
        # No path that still counts is ever beyond these.
        self._bounds = (watch.lower, watch.upper) if is_whole else (-math.inf, math.inf)
        barriers = watch.levels
        dated = events.regions[..., :2].reshape(maturity + 1, -1)
        self.scale, shift = self._law(maturity)
        widest = model.schedule.cell
        spread = max(self.scale, model.deviation / 2)
        cell = widest * spread
        strikes = np.unique(events.payoffs[..., :2][events.payoffs[..., 2:].any(axis=-1)])
        self.kinks = self._inside(strikes.tolist())
        ends = [first, last]
        path = [first, last]
        drifts = [each.length * (each.growth + shift / timeline.life.length) for each in stretches]
        for date, stretch in enumerate(stretches, 1):
            ends = [end + drifts[date - 1] for end in ends]
            path += ends
            kinks = strikes[np.isfinite(strikes)].tolist() if date == maturity else []
            if not stretch.smile:  # under a diffusion, the zone at a dated level is enough
                kinks += self._inside(dated[date].tolist())
            if date in (watch.opens, watch.closes) or (
                stretch.drop and watch.phase(date) is Phase.WITHIN
            ):
                kinks += barriers
            if stretch.drop:  # the barriers see the dropped spot, and so leave steps before it
                kinks = self._inside(list(map(stretch.drop.before, kinks)))
                self.kinks += kinks
            gap = min((max(ends[0] - kink, kink - ends[1]) for kink in kinks), default=math.inf)
            if gap / 2 < cell:
                cell = min(cell, max(gap / 2, widest * self._law(date)[0]))
            if stretch.drop:
                moved = np.array(ends)
                ends = stretch.drop.after(moved).clip(moved - 1, moved + 1).tolist()
        low, high = np.clip((min(path), max(path)), *self._bounds).tolist()
        least = max((high - low - (last - first) / 2) / _MOST_ON_THE_PATH, _LEAST_CELL * spread)
        self.cell = max(cell, least)
        # Whether a kink can reach today all but unsmoothed, as far as the elements can tell.
        self.is_rough = cell < least or self.scale < _ROUGH_SCALE * self.cell
        self.travel = max(high - low - (last - first), abs(sum(drifts)) * self.is_rough) / self.cell
        self.path = low, high
        self._zones = [Zone(low, high, self.cell)]
        # The payoff's eˣ must be followed too.
        self._zones += [Zone(kink, kink, min(widest * spread, _WIDEST)) for kink in self.kinks]
        if self.is_rough:  # each kink moves against the drift
            back = sorted((0.0, -sum(drifts)))
            width = max(self.cell, abs(sum(drifts)) / _MOST_ON_THE_PATH)
            self._zones += [
                Zone(at + back[0], at + back[1], width) for at in (*self.kinks, *barriers)
            ]
        jumps = timeline.jumps
        if (
            isinstance(jumps, NormalJumps)
            and jumps.stdev < min(abs(jumps.mean), widest * spread) / 3
        ):
            self._add_echoes(jumps, barriers)
        self._add_watch(timeline, stretches[0].smile, watch)
        if np.isfinite(dated).any():
            self._add_levels(timeline, stretches, dated)
        if stretches[0].smile:
            self._add_low_volatilities(stretches, widest * self.scale, (first, last))
            self._add_first_smile(timeline, stretches)
        if timeline.grows:
            self._zones.append(Zone(first, model.window[1], 2 * _WIDEST))

    def zones(self, phase: Phase) -> list[Zone]:
        """All but those of the layers at the barriers, which get thinner with each level."""
        return self._zones + self._by_phase[phase]

    def _add_echoes(self, jumps: NormalJumps, barriers: list[float]) -> None:
        """Jumps of almost one size repeat each kink. No diffusion smooths the echoes of a barrier."""
        width = self._model.schedule.cell * math.hypot(self.scale, jumps.stdev)
        shifts = (jumps.mean * np.arange(_ECHOES + 1)).tolist()
        places = [kink - shift for kink in (*self.kinks, *barriers) for shift in shifts]
        self._zones += [Zone(at, at, width) for at in self._inside(places)]
        self.kinks += self._inside([level - shift for shift in shifts[1:] for level in barriers])
        if jumps.stdev:
            firsts = self._inside([level - jumps.mean for level in barriers])
            self._zones += [Zone(at, at, 3 * jumps.stdev) for at in firsts]

    def _add_watch(self, timeline: Timeline, smile: Smile | None, watch: Watch) -> None:
        """The zones at the spot, and those at the barriers outside their window.

        The window's start leaves a kink in the value, and its end one in the density. The time before
        and after smooths each. A thinner element there would only add rounding.
        """
        widest = self._model.schedule.cell
        opening = 0.0
        if watch.opens:
            spread = max(self._law(watch.opens)[0], deviation(timeline, 0, watch.opens) / 2)
            opening = min(max(widest * spread, _NARROWEST), _WIDEST)
        closing = _DATED_CELL * deviation(timeline, watch.closes, timeline.times.size - 1)
        self.near = self.cell  # the width at the spot
        at_spots = []
        for spot in set(timeline.extent):
            gaps = (max(abs(spot - level) / 2, opening) for level in watch.levels)
            near = min(self.cell, _WIDEST, *gaps)
            if smile and smile.knots.size > 1:  # gamma bends at each knot
                second = np.sort(np.abs(smile.knots - spot))[1]
                near = min(near, max(2 * second, _NARROWEST_AT_SPOT))
            at_spots.append(Zone(spot, spot, _SPOT_SHARE * near))
            self.near = min(self.near, near)
        self._by_phase = {
            Phase.BEFORE: at_spots + [Zone(at, at, opening) for at in watch.levels],
            Phase.WITHIN: at_spots,
            Phase.AFTER: [Zone(at, at, max(closing, _NARROWEST)) for at in watch.levels],
        }
        # The width of the layer at a barrier, which a short window leaves thin.
        self.layer = min(self.cell, 4 * self.near)
        if watch.closes - watch.opens < timeline.times.size - 1:
            within = _DATED_CELL * deviation(timeline, watch.opens, watch.closes)
            self.layer = min(self.layer, max(within, _NARROWEST))

    def _inside(self, places: list[float]) -> list[float]:
        return [place for place in places if self._bounds[0] < place < self._bounds[1]]

    def _add_levels(self, timeline: Timeline, stretches: list[Stretch], ends: Floats) -> None:
        """Each date cuts the value and the density at its levels, and only the next gap smooths them."""
        is_level = np.isfinite(ends)
        dates = np.flatnonzero(is_level.any(axis=1))
        variances = np.append(0.0, timeline.steps.variances.cumsum())[dates]
        deviations = np.zeros(timeline.times.size)
        deviations[dates] = np.sqrt(np.diff(variances, prepend=0.0))
        drifts = np.zeros(timeline.times.size)
        if not stretches[0].smile:
            deviations[dates], drifts[dates] = self._gaps(timeline, dates, deviations[dates] ** 2)
        levels = ends[is_level]
        widths, moves = np.array([deviations, drifts]).repeat(is_level.sum(axis=1), axis=1)
        distinct = np.unique(levels)
        most = _MOST_LEVELS if stretches[0].smile or self.is_rough else _FEW_LEVELS
        self.kinks += distinct.tolist() if distinct.size <= most else []
        # The drift may carry a cut out of its zone: the density's forward, and the value's back.
        far = np.abs(moves) > _DATED_CELL * widths
        levels = np.concatenate((levels, (levels + moves)[far], (levels - moves)[far]))
        widths = np.concatenate((widths, widths[far], widths[far]))
        for date, stretch in enumerate(stretches, 1):
            if stretch.drop:
                before = list(map(stretch.drop.before, ends[date, is_level[date]].tolist()))
                levels = np.append(levels, before)
                widths = np.append(widths, np.full(len(before), 2 * deviations[date]))
        widths *= _DATED_CELL * _lowest_volatilities(stretches, levels)
        zones, are_enough = _narrowest(levels, widths.clip(_NARROWEST, _WIDEST))
        self._zones += zones
        self.is_rough = self.is_rough or not are_enough

    def _gaps(
        self, timeline: Timeline, dates: Integers, variances: Floats
    ) -> tuple[Floats, Floats]:
        """For the gap before each of these dates, the scale to resolve, and the drift of a cut."""
        jumps = timeline.jumps
        lengths = np.diff(timeline.times[dates], prepend=0.0)
        drifts = np.diff(timeline.steps.growths.cumsum()[dates - 1], prepend=0.0) - variances / 2
        scales = spreads = np.sqrt(variances)
        if isinstance(self._model, TwoFactor):  # at a low variance a cut stays sharper
            scales = spreads * np.clip(self.scale / self._model.deviation, _LEAST_DATED_CELL, 1.0)
        elif jumps is not NO_JUMPS:
            z = 1j * _FREQUENCIES
            exponents = jumps.exponent(z) - z * jumps.compensator
            dampings = np.outer(lengths, _damping(exponents)) + np.outer(
                variances, _FREQUENCIES**2 / 2
            )
            at = (dampings < _SMOOTHED).sum(axis=1).clip(max=_FREQUENCIES.size - 1)
            scales = math.sqrt(2 * _SMOOTHED) / _FREQUENCIES[at]
            drifts += lengths * exponents[at].imag / _FREQUENCIES[at]
            spreads = np.sqrt(variances + lengths * max(jumps.variance_rate, 0.0))
        least = np.maximum(_LEAST_DATED_CELL * spreads, _LEAST_OF_THE_DRIFT * np.abs(drifts))
        widths = np.maximum(_DATED_CELL * scales, least).clip(min=_NARROWEST)
        self.is_rough = self.is_rough or bool((scales < _ROUGH_SCALE * widths).any())
        self.travel = max(self.travel, float(np.abs(drifts / widths).sum()))
        return widths / _DATED_CELL, drifts

    def _add_low_volatilities(
        self, stretches: list[Stretch], usual: float, spots: tuple[float, float]
    ) -> None:
        """Where the volatility is lower than at the spot, so is the scale of the value and the density."""
        smiles = {id(each.smile): each.smile for each in stretches if each.smile}.values()
        places = np.unique(np.concatenate([self.kinks, *(smile.knots for smile in smiles)]))
        distances = np.maximum(spots[0] - places, places - spots[1]).clip(min=0.0)
        shares = _lowest_volatilities(stretches, places)
        widths = shares * (usual + _GROWTH * distances)
        self._zones += _narrowest(places[shares < 1 / _NEARLY], widths[shares < 1 / _NEARLY])[0]

    def _add_first_smile(self, timeline: Timeline, stretches: list[Stretch]) -> None:
        """A short first smile leaves the next one's bends in the value, and has no edges for them."""
        first, last = timeline.extent
        changes = (
            date for date, each in enumerate(stretches) if each.smile is not stretches[0].smile
        )
        width = _EARLY_CELL * deviation(timeline, 0, next(changes, len(stretches)))
        width = max(width, _NARROWEST_AT_SPOT, (last - first) / _MOST_ZONES)
        if width < _SPOT_SHARE * self.near:
            self._zones.append(Zone(first, last, width))

    def _law(self, date: int) -> tuple[float, float]:
        """The scale of the density on this date, and how far from the forward its sharpest part lies."""
        exponents = self._model.exponents(_FREQUENCIES, date)
        damping = _damping(exponents)
        at = min(int(damping.searchsorted(_SMOOTHED)), damping.size - 1)
        frequency = float(_FREQUENCIES[at])
        return math.sqrt(2 * _SMOOTHED) / frequency, float(exponents[at].imag) / frequency
