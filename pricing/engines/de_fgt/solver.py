"""Meshes from the tolerance, and the error estimate.

A mesh is named by its `digits`: its error is meant to be under exp(-digits) of the value's size. The
first is chosen from the tolerance and confirmed by a finer one, whose result is returned. Their
difference does not see what both leave out, so the cut-offs and rounding have terms of their own.
"""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import ALLOWANCES, Problem, Solution
from pricing.core.process import NormalJumps
from pricing.engines.de_fgt.layer import Law
from pricing.engines.de_fgt.walk import FIRST_DATE_STEP, Mesh, Outcome, walk
from pricing.methods.convergence.refinement import DEVIATIONS, held_against, weigh_changes, worst
from pricing.methods.domain import choose_domain, close_far_side, report_boundary
from pricing.methods.events import Events
from pricing.methods.lattices import GAIN_NOISE
from pricing.methods.step_conditions import alive
from pricing.methods.tail_bounds import value_scale
from pricing.methods.timeline import Timeline, resolve, subdivide
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.jit import kernel

_FEWEST_DIGITS = 6.0
_MOST_DIGITS = 35.0
_DIGITS_APART = 5.0
# Every step gains or loses a mass of 2·exp(-2π²/spacing²), which is 2·exp(-this·digits): 2π²/3.67².
_MASS_DECAY = 1.46
# The share of the tolerance that the cut-offs may use up.
_CUT_SHARE = 0.05
# A closed end costs about as many nodes as this many deviations, with the time to set it up.
_WORTH_CLOSING = 30.0
# Forecasts for one node on one date, measured: with a kept plan, and planning afresh.
_SECONDS_REUSED = 6e-9
_SECONDS_FRESH = 1.5e-7
_SECONDS_PER_COMPONENT = 3e-8
_BYTES_PER_NODE = 600.0
_MOST_JUMPS = 1e8
# The change from the coarser mesh is that mesh's error, about exp(_DIGITS_APART) times the finer one's.
_CHANGE_WEIGHTS = (1.0,)  # fitted
# Roundings in today's sum, on each sampled date, and in a derivative's own formula.
_SUM_ROUNDINGS = 8.0  # fitted
_DATE_ROUNDINGS = 2.0  # fitted
_TERM_ROUNDINGS = 4.0  # fitted


def _resolution(digits: float) -> tuple[float, float]:
    """The spacing of inner nodes in deviations, and the step in u.

    The trapezoidal rule errs by exp(-c/spacing²) on a Gaussian, and by exp(-c/step) at a closed end.
    These numbers only choose a mesh; its error is measured against another.
    """
    return 3.67 / math.sqrt(digits), min(7.0 / digits, 0.6)


def _deviations(timeline: Timeline) -> tuple[Floats, float, float]:
    """For each date the narrower of its two steps, rounded down a little so that meshes repeat.

    Also the usual one and the least. None is above 2, since eˣ changes over a length of about one.
    """
    variances = timeline.steps.variances
    usual = min(math.sqrt(variances[0]), 2.0)
    deviations = np.full(variances.size + 1, usual)
    if timeline.even or variances.size == 1:
        return deviations, usual, usual
    narrower = np.sqrt(np.minimum(variances[1:], variances[:-1]).clip(max=4.0))
    usual = float(np.partition(narrower, narrower.size // 2)[narrower.size // 2])
    deviations[1:-1] = usual * 1.5 ** np.floor(np.log(narrower / usual) / math.log(1.5) + 0.05)
    return deviations, usual, float(deviations[1:-1].min())


@kernel
def _lengths(
    events: Events, windows: Floats, first_window: Floats, deviations: Floats
) -> tuple[float, float]:
    """The length to be meshed, in deviations: the most on one date, and the sum."""
    longest = total = 0.0
    for date in range(1, len(windows) - 1):
        lower, upper = alive(events, date)
        window = first_window if date == 1 else windows[date]
        upper = min(events.strike if events.resets[date] else upper, window[1])
        length = max(upper - max(lower, window[0]), 0.0) / deviations[date]
        longest = max(longest, length)
        total = total + length
    return longest, total


class Solver:
    """One contract's walks, at any resolution."""

    def __init__(self, problem: Problem) -> None:
        timeline = resolve(problem)
        # One step would be a closed form, so halve it, unless a mesh would lose gamma to rounding.
        self._every_date = problem.grid_points is not None
        if timeline.times.size == 2 and (self._every_date or timeline.steps.variances[0] > 1e-8):
            timeline = subdivide(timeline, 2)
            self._every_date = True
        assert isinstance(timeline.jumps, NormalJumps)
        self._timeline = timeline
        self._jumps = timeline.jumps
        self._points = problem.grid_points
        self._dates = dates = timeline.steps.lengths.size
        self._deviations, usual, self._narrowest = _deviations(timeline)
        self._size, bound = value_scale(timeline)
        tolerance = min(max(problem.tolerance / self._size, 1e-16), 1e-4)
        # Delta and gamma divide the errors of the first date by its deviation, once and twice.
        first = math.sqrt(timeline.steps.variances[0])
        sharpness = min(1.0, 0.1 * ALLOWANCES[1] * first, 0.1 * ALLOWANCES[2] * first**2)
        self._cut = _CUT_SHARE * self._size * max(tolerance * sharpness, 1e-40)
        digits = -math.log(tolerance * max(sharpness, 1e-3))
        self._digits = min(max(digits, (digits + math.log(2 * dates)) / _MASS_DECAY), _MOST_DIGITS)
        self._roughest = min(_FEWEST_DIGITS + math.log(dates) / _MASS_DECAY, self._digits)
        self._domain = choose_domain(timeline, 0.5 * self._cut / bound, 1e5 / dates * usual)
        low, high = self._domain.windows[1].tolist()
        self._first_window = np.minimum(np.maximum(self._domain.reachable[1], low), high)
        if timeline.events.exercise_lower[0] < math.inf:  # today's boundary may lie anywhere
            self._first_window = self._domain.windows[1]
        if self._domain.far_below - self._domain.windows[-1, 0] > _WORTH_CLOSING * usual:
            self._timeline = close_far_side(timeline, self._domain.far_below)
        if timeline.grows and timeline.is_observed:  # a kernel's tail may fall on a larger rebate
            reach = 10 * math.sqrt(timeline.steps.variances.max()) + 3 * self._jumps.stdev
            bound *= math.exp(min(reach, 40.0))
        # Each step loses the kernel's tails, two Poisson tails and the mesh's last slivers.
        self._step_tolerance = 0.5 * self._cut / (8 * dates * bound)
        self._one_boundary = (
            self._domain.boundary_floor is not None
            and (not timeline.is_observed or timeline.events.knock_in)
            and math.isfinite(timeline.events.strike)
        )
        noise = self._cut / max(sharpness, 1e-3) / dates + GAIN_NOISE * self._size
        self._threshold = noise if timeline.has_exercise else 0.0
        self._measure_work()

    def _measure_work(self) -> None:
        """The length to be meshed, in deviations, and the time that each node will take."""
        timeline = self._timeline
        windows = self._domain.windows
        self._longest, self._length = _lengths(
            timeline.events, windows, self._first_window, self._deviations
        )
        intensity = self._jumps.intensity
        if timeline.grows:
            intensity += max(self._jumps.compensator, 0.0)
        if intensity * timeline.life.length > _MOST_JUMPS:
            raise MemoryError
        jumps = intensity * timeline.life.length / self._dates
        components = 6 + 16 * math.sqrt(jumps) if jumps else 1
        self._fresh = _SECONDS_FRESH * (3 if jumps else 1) + _SECONDS_PER_COMPONENT * components
        self._reused = _SECONDS_REUSED * (6 if jumps else 1)
        if timeline.is_general:
            self._fresh *= len(timeline.events.payoffs)
        if timeline.has_exercise or timeline.is_general or windows is self._domain.reachable:
            self._reused = self._fresh

    def _seconds(self, digits: float) -> float:
        spacing, step = _resolution(digits)
        ends = 4.0 / step
        planning = min(self._dates, 3) * (self._longest / spacing + ends) * self._fresh
        return 5e-5 + planning + (self._length / spacing + self._dates * ends) * self._reused

    @property
    def seconds(self) -> float:
        """A forecast of the time to reach the tolerance."""
        fixed = (self._points or 0) * (self._dates * self._reused + 3 * self._fresh)
        return self._seconds(self._digits) + self._seconds(self._digits + _DIGITS_APART) + fixed

    def _solve(self, digits: float, budget: Budget, points: int = 0) -> tuple[Solution, Floats]:
        """One walk, with the errors that a finer mesh would share, and its exercise intervals."""
        timeline = self._timeline
        jumps = self._jumps
        spacing, step = _resolution(digits)
        nodes = points or self._longest / (spacing * FIRST_DATE_STEP)
        # The forecast is rough, and the clock is read during the walk: refuse only what is hopeless.
        budget.require(0.3 * self._seconds(digits), nodes * _BYTES_PER_NODE)
        memory = 0.4 * budget.memory_bytes
        tolerance = self._step_tolerance
        law = Law(jumps.intensity, jumps.mean, jumps.stdev, timeline.grows, tolerance, memory)
        mesh = Mesh(
            self._domain.windows,
            self._first_window,
            self._deviations,
            spacing / step,
            step,
            math.log(math.log(10 / tolerance)),
            points,
            self._every_date,
            self._threshold,
            self._one_boundary,
        )
        outcome = walk(timeline, law, mesh, budget)
        values = timeline.read(outcome.derivatives)
        errors = self._shared_errors(outcome)
        return Solution(values, errors, outcome.most_points, self._dates), outcome.regions

    def _shared_errors(self, outcome: Outcome) -> Floats:
        """What the cut-offs and rounding may cost the price, delta and gamma."""
        life = self._timeline.life
        jumps = self._jumps
        derivatives, deviation, meshed, _, sampled_dates, _ = outcome
        value, slope, curvature = worst(np.abs(derivatives)).tolist()
        # Rounding moves each x by EPSILON times its size, which is about this far from 0.
        jump_drift = abs(jumps.compensator) + jumps.intensity * abs(jumps.mean)
        drift = abs(life.growth) + life.variance + jump_drift * life.length
        farthest = max(map(abs, self._timeline.extent))
        travel = farthest + drift + DEVIATIONS * math.sqrt(life.variance)
        roundings = _SUM_ROUNDINGS + _DATE_ROUNDINGS * sampled_dates + abs(life.decay)
        if meshed:
            # A node is placed from the end of its mesh, and rounded at the size of that.
            width = abs(self._domain.windows.item(np.abs(self._domain.windows).argmax()))
            roundings += math.sqrt(sampled_dates) * (travel + 0.5 * width) / self._narrowest
        rounding = EPSILON * roundings * value
        rounding += EPSILON * (_SUM_ROUNDINGS + math.sqrt(sampled_dates)) * self._size
        ties = 0.0 if self._one_boundary else self._dates * self._threshold
        # What is rough on the scale of the last kernel grows on differentiation; the rest does not.
        rough = self._cut + (rounding if meshed else 0.0)
        term = _TERM_ROUNDINGS * EPSILON
        sure = abs(float(self._timeline.sure[0]))
        price = self._cut + rounding + ties + EPSILON * travel * slope + term * sure
        delta = price + rough / deviation + term * slope + EPSILON * travel * curvature
        gamma = 2 * delta + rough / deviation**2 + term * (1 + travel / deviation) * curvature
        return np.array([price, delta, gamma])

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        digits = self._digits
        if self.seconds > max(0.3 * budget.seconds, 0.01):  # have a rough answer in hand first
            digits = self._roughest
        coarse = self._solve(digits, budget)[0]
        while digits <= _MOST_DIGITS + _DIGITS_APART:
            digits += _DIGITS_APART
            fine, regions = self._solve(digits, budget)
            change = weigh_changes([coarse.values, fine.values], _CHANGE_WEIGHTS)
            shared = fine.errors
            fine.errors = shared + change
            if self._timeline.has_exercise:  # at a tie, exercise hides the mass that a mesh loses
                fine.errors += 2 * self._dates * self._size * math.exp(-_MASS_DECAY * digits)
            yield report_boundary(self._timeline, self._domain, regions, fine)
            if (change <= shared).all():
                return
            coarse = fine

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        """Ever finer solutions; or one on the fixed mesh, held against ever finer ones."""
        if self._points is None:
            return self._refined(budget)
        fixed, regions = self._solve(self._digits, budget, self._points)
        fixed = report_boundary(self._timeline, self._domain, regions, fixed)
        return held_against(fixed, self._refined(budget))
