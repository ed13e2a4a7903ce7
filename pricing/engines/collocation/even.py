"""Levels with evenly spaced frequencies, for any contract on dates."""

import copy
import math
from collections.abc import Sequence

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import ndtr

from pricing.core.budget import Budget
from pricing.core.problem import Solution
from pricing.engines.collocation.edits import Grid
from pricing.engines.collocation.exponentials import Chain, chain_cost
from pricing.engines.collocation.levels import Fineness, Level, Scales
from pricing.engines.collocation.walk import Choice, walk
from pricing.engines.collocation.window import choose_window, lowest_turn
from pricing.methods.convergence.refinement import greek_growth
from pricing.methods.domain import Domain, report_boundary
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import EPSILON, Complexes, Floats

# What the window costs, over Chernoff's bound on its chance times the most that a path can be worth.
_LOST_WORTH = 0.5  # fitted
# How far a path that goes that far goes on, in deviations of the life.
_OVERSHOOT = 0.3  # fitted
# A path that crosses the seam gets the value of the other end, and so loses this many times as much.
_SEAM_LOSS = 15.0  # fitted
# The share of the tolerance that the window may use up.
_WINDOW_SHARE = 0.15
# And that for interpolation between frequencies.
_SAMPLING_SHARE = 0.05
# Grid points for each frequency. Two would hold the series; the rest keep its edits from aliasing.
_PADDING = 3.0
# The seam's deviation in radians of the last frequency, and how many deviations it is given on each side.
_SEAM_PHASE = 4.0
_SEAM_ROOM = 2.0
# With fewer, the seam is longer than the grid, and the walk would write past its ends.
_FEWEST_TERMS = 12
# Forecasts for one point at one variance on one date, and for one entry of a step's matrix, measured.
_SECONDS_PER_POINT = 1.2e-8
_SECONDS_PER_ENTRY = 5e-10
_STARTS_AT_ONCE = 256
# A dividend of more than this share of the spot squeezes kinks beyond what the frequencies suit.
_LARGE_DIVIDEND = 0.1


def _sums(coefficients: Complexes, frequencies: Floats, points: Floats) -> Floats:
    """For each set of columns of coefficients, a row of their sums at each point."""
    starts = range(0, points.size, _STARTS_AT_ONCE)
    waves = (np.exp(1j * np.outer(points[i : i + _STARTS_AT_ONCE], frequencies)) for i in starts)
    return np.concatenate([(each @ coefficients).real for each in waves], axis=1)


def _is_convex(timeline: Timeline) -> bool:
    """Whether exercise is best on one interval at most. A dividend's floor at zero may add another."""
    if timeline.is_observed and not timeline.events.knock_in:
        return False
    if timeline.dividends is None or timeline.events.mirrored:
        return True
    return bool((timeline.steps.growths <= timeline.steps.decays).all())


class EvenGrid:
    """One window, and walks in it at any fineness."""

    def __init__(
        self, scales: Scales, dates: float | None = None, window_share: float = _WINDOW_SHARE
    ) -> None:
        """The frequencies suit this many dates with events over the life; by default the timeline's."""
        self.scales = scales
        timeline = scales.timeline
        law = scales.law
        # A path that ends past a kink is worth only about as much as it overshoots.
        is_continuous = not timeline.is_observed and timeline.events.shares
        overshoot = (
            math.hypot(_OVERSHOOT * scales.deviation, law.mean / 2, law.stdev / 2)
            if is_continuous
            else 1.0
        )
        self._cut = window_share * scales.tolerance * scales.size
        lost, wrapped = (
            min(self._cut / (_LOST_WORTH * scales.bound * min(worth, 1.0)), 1e-3)
            for worth in (overshoot, _SEAM_LOSS * overshoot)
        )
        self.window = choose_window(timeline, law, lost, lost / wrapped)
        events = timeline.events
        observed = (
            np.count_nonzero(events.regions[..., 0] < events.regions[..., 1], axis=(1, 2)) > 0
        )
        busy = observed | events.resets | (events.exercise_lower < math.inf)
        # Where the variance nears zero, no step smooths the jump at a barrier.
        self.is_slow = bool(observed[1:-1].any()) and law.xi**2 > law.inflow
        self.is_slow |= (
            timeline.dividends is not None and timeline.dividends.max() > _LARGE_DIVIDEND
        )
        if dates is None:  # an early date is as hard as many, since paths have not yet spread
            first = timeline.times[1:-1][busy[1:-1]].min(initial=timeline.life.length)
            dates = max(1 + int(busy[1:-1].sum()), min(0.7 * timeline.life.length / first, 100))
        self.detail = (
            scales.frequency * max(0.9 * dates**0.45, 1.3) * (1.0 if is_continuous else 1.4)
        )

    def follow(self, other: "EvenGrid") -> None:
        """Take a nearby problem's grids, so that differences between the two are smooth."""
        self.scales.follow(other.scales)
        self.window = other.window
        self.detail = other.detail

    def sharpened(self, factor: float) -> "EvenGrid":
        """The grid with this many times the frequencies at each level."""
        grid = copy.copy(self)
        grid.detail *= factor
        return grid

    def frequency(self, fineness: float) -> float:
        """About a level's highest frequency."""
        return float(self.detail * fineness ** (1.5 if self.is_slow else 1.25))

    def _terms(self, fineness: float) -> int:
        """How many frequencies a level has. The samples must follow eˣ too, however wide the window."""
        width = self.window.top - self.window.bottom
        terms = max(self.detail, 6) * width / (2 * math.pi) + _SEAM_ROOM * _SEAM_PHASE / math.pi + 3
        return math.ceil(min(terms * self.frequency(fineness) / self.detail, 1e9))

    def cost(self, fineness: Fineness, dates: int | None = None) -> tuple[float, float]:
        """A forecast of the seconds and bytes of a level, with this many dates in all its walks."""
        timeline = self.scales.timeline
        dates = dates or timeline.times.size
        points = _PADDING * self._terms(fineness.spot)
        nodes = self.scales.nodes(fineness.variance)
        seconds, memory = chain_cost(points / _PADDING, nodes, dates)
        states = len(timeline.events.payoffs)
        each = _SECONDS_PER_POINT * (1 + states) / 2 + _SECONDS_PER_ENTRY * nodes / _PADDING
        seconds += dates * states * nodes * (points * each + 1e-6)
        return seconds + 5e-4, memory + 50.0 * states * nodes * points

    def _grid(self, fineness: float) -> tuple[Grid, Floats]:
        window = self.window
        terms = self._terms(fineness)
        terms = max(terms, _FEWEST_TERMS + terms // 2)  # the levels must still differ
        points = 4 * int(next_fast_len(math.ceil(_PADDING * terms / 4), True))
        seam = _SEAM_PHASE * points / (2 * math.pi * terms)  # in cells
        cell = (window.top - window.bottom) / (points - 2 * _SEAM_ROOM * seam)
        first = window.bottom + (0.5 - _SEAM_ROOM * seam) * cell
        blend = ndtr(-(np.arange(int(6 * seam)) + 0.5) / seam)
        grid = Grid(window, first, cell, np.exp(first + cell * np.arange(points)), blend)
        return grid, 2 * math.pi / (points * cell) * np.arange(terms, dtype=np.float64)

    def _read(self, spectra: Complexes, grid: Grid, frequencies: Floats, fineness: float) -> Floats:
        """A solution's values from each of these spectra."""
        timeline = self.scales.timeline
        columns = 2 * (1j * frequencies[:, None]) ** np.arange(3)
        columns[0] /= 2
        is_one_step = timeline.times.size == 2  # then the filter would cut into the whole density
        fading = self.scales.fading(frequencies / (1.5 if is_one_step else 1.0), fineness)
        # After so short a step any jump still rings. The filter's cost must show as the frequencies
        # grow, so the variances have no say in it.
        if not is_one_step and self.scales.fading(frequencies[-1:], 1.0)[0] > 0.01:
            columns *= np.exp(-14 * (frequencies / frequencies[-1]) ** 12)[:, None]
        columns[:, 1:] *= fading[:, None]
        coefficients = spectra[:, : frequencies.size, None] * columns
        sums = _sums(coefficients, frequencies, timeline.starts - grid.first)
        return np.array([timeline.read(each) for each in sums])

    def walks(
        self, fineness: Fineness, timelines: Sequence[Timeline], budget: Budget
    ) -> list[tuple[Level, Floats]]:
        """Walks that share a grid and its matrices, each with its exercise rows of (date, lower, upper)."""
        scales = self.scales
        grid, frequencies = self._grid(fineness.spot)
        axis = scales.axis(fineness.variance)
        powers = 1j * frequencies.astype(np.complex128)
        # Errors in the coefficients are relative to the largest value on the grid.
        largest = max(grid.exponentials[-1], 1.0) if scales.timeline.grows else 1.0
        slack = _SAMPLING_SHARE * scales.tolerance / largest
        chain = Chain(scales.law, axis, powers, [each.steps.lengths for each in timelines], slack)
        exponentials = chain.compute(budget)
        readings = scales.readings(axis)
        noise = 1e-3 * self._cut / timelines[-1].times.size
        error = 1.001 * self._cut + scales.size * (
            chain.error + EPSILON * largest * timelines[-1].times.size
        )
        choices = (Choice(noise, _is_convex(each), readings[0]) for each in timelines)
        outcomes = [
            walk(timeline, lengths, grid, exponentials, choice, budget)
            for timeline, lengths, choice in zip(timelines, chain.indices, choices, strict=True)
        ]
        spectra = np.concatenate([readings @ each.spectra for each in outcomes])
        tables = self._read(spectra, grid, frequencies, fineness.variance)
        errors = error * greek_growth(scales.deviation)
        points = grid.exponentials.size * axis.nodes.size
        return [
            (Level(Solution(probes[0], errors, points, lengths.size), probes), outcome.regions)
            for probes, lengths, outcome in zip(
                tables.reshape(len(outcomes), -1, *tables.shape[1:]),
                chain.indices,
                outcomes,
                strict=True,
            )
        ]

    def with_boundary(self, timeline: Timeline, regions: Floats, solution: Solution) -> Solution:
        """Give the solution the exercise boundary, from rows of (date, lower, upper)."""
        if not timeline.has_exercise:
            return solution
        window = self.window
        live = np.array([[window.low, window.high]]).repeat(timeline.times.size, axis=0)
        turn = lowest_turn(timeline)
        inside = (
            window.low < timeline.events.strike < window.high and not -math.inf < turn < window.low
        )
        domain = Domain(live, live[:1], window.low if inside else None, -math.inf)
        return report_boundary(timeline, domain, regions, solution)

    def solve(self, fineness: Fineness, budget: Budget) -> Level:
        """One level."""
        timeline = self.scales.timeline
        ((level, regions),) = self.walks(fineness, [timeline], budget)
        self.with_boundary(timeline, regions, level.solution)
        return level
