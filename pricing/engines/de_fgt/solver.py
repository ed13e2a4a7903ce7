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
from pricing.core.process import NO_JUMPS, ExponentialJumps, NormalJumps
from pricing.engines.de_fgt.dividends import WIDEST_FEATURE, drops_on, with_room_to_drop
from pricing.engines.de_fgt.forecast import Forecast
from pricing.engines.de_fgt.layer import Law
from pricing.engines.de_fgt.mesh import Mesh, resolution
from pricing.engines.de_fgt.walk import Outcome, walk
from pricing.methods.convergence.refinement import DEVIATIONS, held_against, weigh_changes, worst
from pricing.methods.domain import Domain, choose_domain, close_far_side, report_boundary
from pricing.methods.lattices import GAIN_NOISE
from pricing.methods.tail_bounds import value_scale
from pricing.methods.timeline import Timeline, resolve, subdivide
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.hh_transform import Tail

_FEWEST_DIGITS = 6.0
_MOST_DIGITS = 35.0
_DIGITS_APART = 5.0
# Every step gains or loses a mass of 2·exp(-2π²/spacing²), which is 2·exp(-this·digits): 2π²/3.67².
_MASS_DECAY = 1.46
# The share of the tolerance that the cut-offs may use up.
_CUT_SHARE = 0.05
# A closed end costs about as many nodes as this many deviations, with the time to set it up.
_WORTH_CLOSING = 30.0
# How many times its tolerance a step may lose. Under Merton's model: five in the Gauss transform, two
# Poisson tails and the mesh's last slivers. Kou's adds a second Gauss transform, the grid's aliasing,
# and on each side the normal tail twice in the Hh transform, and that and the jumps' at the grid's end.
_LOSSES = 8
_LOSSES_WITH_TAILS = _LOSSES + 5 + 1 + 2 * 4
# A normal density is cut off within about this many deviations.
_KERNEL_REACH = 10.0
# It is zero below exp(-200), so it cannot be followed against a growth of more than exp(this).
_MOST_TILT = 150.0
_NO_TAIL = Tail(0.0, math.inf)
# The change from the coarser mesh is that mesh's error, about exp(_DIGITS_APART) times the finer one's.
_CHANGE_WEIGHTS = (1.0,)  # fitted
# Roundings in today's sum, on each sampled date, and in a derivative's own formula.
_SUM_ROUNDINGS = 8.0  # fitted
_DATE_ROUNDINGS = 2.0  # fitted
_TERM_ROUNDINGS = 4.0  # fitted
# Roundings in the weights of Kou's density, for each jump that is expected.
_JUMP_ROUNDINGS = 2.0  # fitted


def _law(timeline: Timeline, loss: float) -> Law:
    """The jumps, to be followed so closely that a step loses at most this share of the value."""
    jumps = timeline.jumps
    normal = jumps if isinstance(jumps, NormalJumps) else NO_JUMPS
    tails = False, _NO_TAIL, _NO_TAIL
    if isinstance(jumps, ExponentialJumps):
        up = Tail(jumps.intensity * float(jumps.up_probability), float(jumps.up_rate))
        down = Tail(jumps.intensity * (1.0 - jumps.up_probability), float(jumps.down_rate))
        tails = True, up, down
    tolerance = loss / (_LOSSES_WITH_TAILS if tails[0] else _LOSSES)
    merton = normal.intensity, normal.mean, normal.stdev
    return Law(*merton, *tails, float(jumps.compensator), timeline.grows, tolerance, math.inf)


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
    if timeline.dividends is not None:
        deviations[(timeline.dividends > 0) & (deviations > WIDEST_FEATURE)] = WIDEST_FEATURE
    return deviations, usual, float(deviations[1:-1].min())


def _domain(timeline: Timeline, probability: float, spare_width: float) -> Domain:
    if timeline.dividends is None:
        return choose_domain(timeline, probability, spare_width)
    plain = choose_domain(timeline._replace(dividends=None), probability / 2, spare_width)
    return with_room_to_drop(plain, timeline, probability / 2)


def _growth_in_reach(timeline: Timeline) -> float:
    """The log of how much larger a value that grows like eˣ can be where a kernel is cut off."""
    jumps = timeline.jumps
    if timeline.grows and isinstance(jumps, ExponentialJumps):  # even pieces go through kernels
        third = math.sqrt(timeline.life.variance / 3)
        if (tilt := third * (_KERNEL_REACH + 0.5 * third)) > _MOST_TILT:
            raise OverflowError
        return tilt
    if timeline.grows and timeline.is_observed:  # a kernel's tail may fall on a larger rebate
        assert isinstance(jumps, NormalJumps)
        return min(
            _KERNEL_REACH * math.sqrt(timeline.steps.variances.max()) + 3 * jumps.stdev, 40.0
        )
    return 0.0


class Solver:
    """One contract's walks, at any resolution."""

    def __init__(self, problem: Problem) -> None:
        timeline = resolve(problem)
        # One step would be a closed form, so halve it, unless a mesh would lose gamma to rounding.
        self._every_date = problem.grid_points is not None
        if timeline.times.size == 2 and (self._every_date or timeline.steps.variances[0] > 1e-8):
            at_end = None if timeline.dividends is None else np.append(0.0, timeline.dividends)
            timeline = subdivide(timeline, 2)._replace(dividends=at_end)
            self._every_date = True
        self._timeline = timeline
        self._drops = drops_on(timeline)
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
        self._domain = _domain(timeline, 0.5 * self._cut / bound, 1e5 / dates * usual)
        low, high = self._domain.windows[1].tolist()
        self._first_window = np.minimum(np.maximum(self._domain.reachable[1], low), high)
        if timeline.events.exercise_lower[0] < math.inf:  # today's boundary may lie anywhere
            self._first_window = self._domain.windows[1]
        if self._domain.far_below - self._domain.windows[-1, 0] > _WORTH_CLOSING * usual:
            self._timeline = close_far_side(timeline, self._domain.far_below)
        bound *= math.exp(_growth_in_reach(timeline))
        self._law = _law(timeline, 0.5 * self._cut / (dates * bound))
        self._one_boundary = (
            self._domain.boundary_floor is not None
            and timeline.dividends is None
            and (not timeline.is_observed or timeline.events.knock_in)
            and math.isfinite(timeline.events.strike)
        )
        noise = self._cut / max(sharpness, 1e-3) / dates + GAIN_NOISE * self._size
        self._threshold = noise if timeline.has_exercise else 0.0
        self._forecast = Forecast(
            self._timeline, self._domain, self._first_window, self._deviations, self._law
        )

    @property
    def seconds(self) -> float:
        """A forecast of the time to reach the tolerance."""
        seconds = self._forecast.seconds
        fixed = seconds(self._digits, self._points) if self._points else 0.0
        return seconds(self._digits) + seconds(self._digits + _DIGITS_APART) + fixed

    def _solve(
        self, digits: float, budget: Budget, points: int = 0, slack: float = 1.0
    ) -> tuple[Solution, Floats]:
        """One walk, with the errors that a finer mesh would share, and its exercise intervals.

        `slack` loosens the cut-offs of a walk that serves only to measure another.
        """
        timeline = self._timeline
        spacing, step = resolution(digits)
        # The forecast is rough, and the clock is read during the walk: refuse only what is hopeless.
        budget.require(0.3 * self._forecast.seconds(digits), self._forecast.memory(digits, points))
        share = 0.1 if self._law.has_tails else 0.4  # of the memory, for one plan
        law = self._law._replace(
            tolerance=slack * self._law.tolerance, max_bytes=share * budget.memory_bytes
        )
        mesh = Mesh(
            self._domain.windows,
            self._first_window,
            self._deviations,
            spacing / step,
            step,
            math.log(math.log(10 / law.tolerance)),
            points,
            self._every_date,
            self._threshold,
            self._one_boundary,
        )
        outcome = walk(timeline, self._drops, law, mesh, budget)
        values = timeline.read(outcome.derivatives)
        errors = self._shared_errors(outcome)
        return Solution(values, errors, outcome.most_points, self._dates), outcome.regions

    def _shared_errors(self, outcome: Outcome) -> Floats:
        """What the cut-offs and rounding may cost the price, delta and gamma."""
        life = self._timeline.life
        law = self._law
        derivatives, deviation, meshed, _, sampled_dates, _ = outcome
        value, slope, curvature = worst(np.abs(derivatives)).tolist()
        # Rounding moves each x by EPSILON times its size, which is about this far from 0.
        jump_drift = abs(law.compensator) + law.intensity * abs(law.jump_mean)
        jump_drift += law.up.expected / law.up.rate + law.down.expected / law.down.rate
        jump_count = life.length * (law.up.expected + law.down.expected)
        if law.has_tails:  # each step is three transforms, and so is today's
            sampled_dates = 3 * (sampled_dates + 1)
        drift = abs(life.growth) + life.variance + jump_drift * life.length
        farthest = max(map(abs, self._timeline.extent))
        travel = farthest + drift + DEVIATIONS * math.sqrt(life.variance)
        roundings = _SUM_ROUNDINGS + _DATE_ROUNDINGS * sampled_dates + abs(life.decay)
        roundings += _JUMP_ROUNDINGS * jump_count
        if meshed:
            # A node is placed from the end of its mesh, and rounded at the size of that.
            width = abs(self._domain.windows.item(np.abs(self._domain.windows).argmax()))
            roundings += math.sqrt(sampled_dates) * (travel + 0.5 * width) / self._narrowest
        rounding = EPSILON * roundings * value
        size = self._size
        if self._timeline.dividends is not None:  # they are added to a piece's cash, and cancel
            size += float(self._timeline.dividends.sum()) * math.exp(max(-life.decay, 0.0))
        rounding += EPSILON * (_SUM_ROUNDINGS + math.sqrt(sampled_dates)) * size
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
        coarse = self._solve(digits, budget, slack=math.exp(_DIGITS_APART))[0]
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
