"""An American as the limit of Bermudans, by Richardson's extrapolation in their dates.

Each level walks three Bermudans on one grid, and cancels the powers 1 and 3/2 of the step.
Within a step's spread of the boundary the powers do not hold, so there the dates crowd toward today.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import INSTANT
from pricing.core.problem import Problem
from pricing.core.term_structures import TermStructures
from pricing.engines.collocation.bermudans import (
    MOST_HALVINGS,
    STEPS,
    Bermudans,
    Crowding,
    periods_of,
)
from pricing.engines.collocation.even import EvenGrid
from pricing.engines.collocation.levels import Fineness, Level, Scales
from pricing.engines.collocation.window import falls_short
from pricing.methods.convergence.exercise_times import before_drops, fleeting_gain
from pricing.methods.convergence.extrapolation import boundary_layer
from pricing.methods.convergence.refinement import greek_growth, weigh_changes
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Floats

# The weights of three Bermudans, coarsest first, that cancel the first power, and both.
_FIRST_POWER = np.array([0.0, -1.0, 2.0])
_BOTH_POWERS = np.convolve([-1.0, 2.0], np.array([-1.0, 2**1.5]) / (2**1.5 - 1))
# The weight of the change from the one to the other; and that where the dates crowd, since those steps
# do not shrink with each level.
_POWER_WEIGHT = 0.15  # fitted
_CROWDED_WEIGHT = 0.7  # fitted
# The share of gamma's jump that rings, and the radians of the last frequency over which that fades.
_RINGING_WEIGHT = 0.5  # fitted
_RINGING_REACH = 12.0  # fitted
# So many times more steps where the boundary vanishes before an ex-date, which it does abruptly.
_VANISHING_GAIN = 2.2
# So many times more frequencies where the variance nears zero, and no step smooths the boundary.
_ROUGH_GAIN = 1.4
_MOST_PARTS = 8
_MOST_SHARPENINGS = 8
# The shares of the tolerance for the window, for paths on which a dividend takes the whole spot, and
# for the layer. A wider window costs less than one more level.
_WINDOW_SHARE = 0.05
_RUIN_SHARE = 0.02
_LAYER_SHARE = 0.05
_REPORTED_DATES = 32
# A Bermudan's boundary is off by about 0.58 of a step's spread (Broadie, Glasserman and Kou 1997).
_MOST_SHIFT = 0.7


class _Plan(NamedTuple):
    """What one fineness in the spot sets, whatever that in the variance."""

    grid: EvenGrid
    timelines: list[Timeline]  # coarsest first
    step: float  # the first of the finest Bermudan
    is_crowded: bool  # whether some steps do not shrink with each level
    fleeting: float  # what exercise may gain between the dates of all three


class _Gaps(NamedTuple):
    """From the nearest spot to each piece of the boundary, as the drift moves it."""

    times: Floats
    distances: Floats

    def least(self, years: float) -> float:
        """The least distance over these years."""
        return float(self.distances[self.times <= years].min(initial=math.inf))


def _gaps(timeline: Timeline, regions: Floats) -> _Gaps:
    dates = regions[:, 0].astype(np.int64)
    drifts = np.zeros(timeline.times.size)
    timeline.steps.growths.cumsum(out=drifts[1:])
    ends = regions[:, 1:] - drifts[dates, None]
    return _Gaps(timeline.times[dates], np.abs(ends[..., None] - timeline.starts).min(axis=(1, 2)))


def missed_by_dates(problem: Problem, step: float) -> float:
    """What a brief band of exercise may gain unseen, if the coarsest Bermudan has this step."""
    finest = step / 4
    spread = problem.process.volatility * math.sqrt(finest)
    return fleeting_gain(problem, finest, spread) if spread else 0.0


class Extrapolation:
    """An American at any fineness."""

    def __init__(self, problem: Problem, bermudans: Bermudans, scales: Scales) -> None:
        self._problem = problem
        self.scales = scales
        self._bermudans = bermudans
        self.grid = EvenGrid(scales, 2.5 * STEPS, _WINDOW_SHARE)
        if scales.law.xi**2 > scales.law.inflow:
            self.grid = self.grid.sharpened(_ROUGH_GAIN)
        self.is_slow = self.grid.is_slow
        self._plans: dict[float, _Plan] = {}
        self._start = next(period.start for period in bermudans.periods if period.open_for)
        self._crowding = Crowding()
        self._sharpenings = 0
        self.detail = 4 * self.grid.detail  # the boundary's kink rings at the last frequencies
        self._last_step = math.inf
        terms = problem.terms or TermStructures.flat(problem.rate, problem.dividend_yield)
        # Waiting costs at most the interest on the strike and the asset's income, for each year.
        self._cost = np.abs(terms.rate.rates).max() * problem.contract.payoff.strike / problem.spot
        self._cost += np.abs(terms.income.rates).max()

    def _step(self, fineness: float) -> float:
        """The coarsest Bermudan's step. It is shorter at each level, so that the changes see its error."""
        longest = self.scales.timeline.life.length / (STEPS * fineness)
        if any(0 < open_for < stop - start for start, stop, open_for, _ in self._bermudans.periods):
            longest /= _VANISHING_GAIN
        return self._bermudans.step(min(longest, 0.9 * self._last_step))

    def cost(self, fineness: Fineness) -> tuple[float, float]:
        """A forecast of a level's seconds and bytes."""
        if plan := self._plans.get(fineness.spot):
            return plan.grid.cost(fineness, sum(each.times.size for each in plan.timelines))
        step = self._step(fineness.spot)
        dates = sum(math.ceil(each.open_for / step) + 1 for each in self._bermudans.periods)
        return self.grid.cost(fineness, 7 * (dates + math.prod(self._crowding)))

    def _layer(self, gaps: _Gaps, step: float) -> Floats:
        """What no power fits in the price, delta and gamma, if exercise starts with steps this long."""
        start = self._start
        if start > step:
            return np.zeros(3)
        spread = math.sqrt(self.scales.law.average(step) * step)
        distance = 0.0 if start else max(gaps.least(4.01 * step) - spread, 0.0)
        return boundary_layer(self._cost * step, distance, spread)

    def _ringing(self, timeline: Timeline, gaps: _Gaps, frequency: float) -> Floats:
        """What the jump in gamma at the boundary leaves in the Greeks, if the first step does not damp it."""
        step = float(timeline.steps.lengths[0])
        variance = self.scales.law.average(step)
        decay = gaps.least(4.01 * step) * frequency / _RINGING_REACH
        decay += variance * step * (frequency / 2) ** 2 / 2
        jump = 2 * self._cost / variance * math.exp(-decay)
        ringing: Floats = _RINGING_WEIGHT * jump * np.array([0.0, 2 / frequency, 1.0])
        return ringing

    def _blur(self, frequency: float) -> float:
        """The time in which paths spread over the finest detail of a level. Shorter steps gain nothing."""
        scales = self.scales
        years = (scales.deviation * frequency) ** -2 * scales.timeline.life.length
        return float(1 / (scales.law.average(years) * frequency**2))

    def _boundary(
        self, timelines: list[Timeline], coarse: Floats, fine: Floats, blur: float
    ) -> Floats:
        """The finest boundary on a few dates, extrapolated in the root of the step where it can be."""
        dates = timelines[-1].times.searchsorted(
            timelines[-2].times[coarse[:, 0].astype(np.int64)] - 1e-14
        )
        lengths = timelines[-1].steps.lengths
        listed = np.bincount(dates).nonzero()[0]
        is_kept = lengths < 2 * INSTANT
        is_kept[listed[:: max(listed.size // _REPORTED_DATES, 1)]] = True
        rows = fine[is_kept[fine[:, 0].astype(np.int64)]]
        rows = rows[rows[:, 0].argsort(kind="stable")]
        own = rows[:, 0].astype(np.int64)
        is_alike = np.bincount(own, minlength=lengths.size) == np.bincount(
            dates, None, lengths.size
        )
        order = dates.argsort(kind="stable")
        change = rows[is_alike[own], 1:] - coarse[order[is_alike[dates[order]]], 1:]
        # Steps shorter than the `blur` move the boundary by less than their root.
        steps = lengths[own[is_alike[own]], None]
        change *= steps / (steps + 0.4 * blur) / (math.sqrt(2) - 1)
        if self._crowding.halvings:  # then the longer steps that follow are in the change too
            most = _MOST_SHIFT * np.sqrt(self.scales.law.average(float(lengths[0])) * steps)
            change = np.where(steps < lengths.max() / 2, change.clip(-most, most), change)
        rows[is_alike[own], 1:] += np.where(np.isfinite(change), change, 0.0)
        clipped: Floats = rows.clip(max=(math.inf, math.inf, timelines[-1].events.strike))
        return clipped

    def _approach(self, layer: Callable[[float], Floats], step: float, fineness: float) -> None:
        """If the spot is near the boundary, give the next levels more frequencies and earlier dates."""
        allowed = _LAYER_SHARE * self.scales.tolerance * self.scales.size
        blur = self._blur(self.grid.frequency(fineness))
        while self._sharpenings < _MOST_SHARPENINGS and layer(blur)[0] > 8 * allowed:
            self._sharpenings += 1
            self.grid = self.grid.sharpened(1.25)
            self.detail *= 1.25
            blur = self._blur(self.grid.frequency(fineness))
        halvings = self._crowding.halvings
        shortest = blur / 4
        while layer(step)[0] > allowed and step > shortest and halvings < MOST_HALVINGS:
            halvings += 1
            step /= 2
        self._crowding = self._crowding._replace(halvings=halvings)

    def _plan(self, fineness: float) -> _Plan:
        self._last_step = self._step(fineness)
        dates = self._bermudans.dates(self._last_step, self._crowding)
        timelines = [self._bermudans.timeline(dates, each) for each in (1, 2, 4)]
        step = next(float(each[1] - each[0]) for each in dates if each.size > 1) / 4
        is_crowded = self._crowding.halvings > 0 or 0 < self._start < self._last_step / 4
        is_crowded = is_crowded or self.scales.timeline.is_observed
        fleeting = missed_by_dates(self._problem, self._last_step)
        return _Plan(self.grid, timelines, step, is_crowded, fleeting)

    def solve(self, fineness: Fineness, budget: Budget) -> Level:
        """One level."""
        if is_new := fineness.spot not in self._plans:
            self._plans[fineness.spot] = self._plan(fineness.spot)
        grid, timelines, step, is_crowded, fleeting = self._plans[fineness.spot]
        levels, regions = zip(*grid.walks(fineness, timelines, budget), strict=True)
        values = np.array([level.probes for level in levels]).T
        probes = (values @ _BOTH_POWERS).T
        simpler = (values @ _FIRST_POWER).T[0]
        left = weigh_changes(
            [simpler, probes[0]], [_CROWDED_WEIGHT if is_crowded else _POWER_WEIGHT]
        )
        frequency = grid.frequency(fineness.spot)
        blur = self._blur(frequency)
        gaps = _gaps(timelines[-1], regions[-1])
        layer = functools.partial(self._layer, gaps)
        of_dates = left + layer(max(step, blur))
        of_dates += self._ringing(timelines[-1], gaps, frequency)
        of_dates += fleeting * greek_growth(self.scales.deviation)
        limit = levels[-1].solution  # the walks share their window, and so its error
        limit.values = probes[0]
        limit.premium = float((probes - levels[0].probes)[0, ..., 0].min())
        limit.errors = limit.errors + of_dates
        if is_new:
            halvings, parts = self._crowding
            if is_crowded and left[0] > 0.3 * self.scales.tolerance * self.scales.size:
                self._crowding = Crowding(halvings, min(2 * parts, _MOST_PARTS))
            self._approach(layer, step, fineness.spot)
        boundary = self._boundary(timelines, regions[1], regions[2], blur)
        return Level(grid.with_boundary(timelines[-1], boundary, limit), probes, of_dates)


def _method(problem: Problem, waits: bool) -> tuple[Bermudans, Scales]:
    bermudans = Bermudans(problem, periods_of(problem, waits))
    is_open = any(period.open_for for period in bermudans.periods)
    return bermudans, Scales(problem, bermudans.coarsest(), is_open)


def american(problem: Problem) -> EvenGrid | Extrapolation:
    """The method for a call or put that may be exercised at any time."""
    if problem.contract.payoff.side > 0 and problem.contract.barrier is None:
        problem = before_drops(problem)[0]
    bermudans, scales = _method(problem, waits=True)
    allowed = _RUIN_SHARE * scales.tolerance * scales.size
    if problem.contract.payoff.side < 0 and falls_short(scales.timeline, scales.law, allowed):
        bermudans, scales = _method(problem, waits=False)
    return Extrapolation(problem, bermudans, scales) if scales.is_american else EvenGrid(scales)
