"""What both Fourier engines settle before they choose a resolution."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import ALLOWANCES, PAUSE, Problem, Solution
from pricing.core.process import NO_JUMPS, NormalJumps
from pricing.methods.convergence.refinement import DEVIATIONS, held_against, weigh_changes
from pricing.methods.domain import choose_interval, report_boundary
from pricing.methods.revivals import comb_of, decay_at_next_peak, hidden_revival
from pricing.methods.spectral.series import NO_TANGENTS, Basis, Tangents
from pricing.methods.spectral.walk import Outcome, Resolution, walk
from pricing.methods.tail_bounds import value_scale
from pricing.methods.timeline import Timeline, resolve
from pricing.numerics.arrays import EPSILON, Complexes, Flags, Floats, Integers
from pricing.numerics.tabulation import at_whole_numbers

# Numbers of terms at which the characteristic function is sampled, from 16 to 2^26.
TERM_COUNTS = 2.0 ** (np.arange(24, 157) / 6)
_TERM_CELLS = np.diff(TERM_COUNTS, prepend=0.0)
# The share of the tolerance that the window's ends may use up. Their bound is far from sharp, so it
# is kept small; but less so under jumps with many dates or cash dividends, where width is dear.
_CUT_SHARE = 1e-3
_DEAR_CUT_SHARE = 0.2
_MANY_DATES = 30
# The Fourier series is damped by exp(this) across its window, which softens the seam at its ends.
_DAMPING = 3.0
# Forecasts for one term on one date, measured: of the Fourier series, and of the cosines.
_SECONDS_PER_TERM = 3.5e-8, 1.8e-8
_SECONDS_PER_EXERCISE_TERM = 8e-8, 6e-8
_SECONDS_PER_DIVIDEND_TERM = 3e-7
# And for reading one term at one spot, plainly and through the filters.
_SECONDS_PER_READ = 2e-9, 2e-8
_BYTES_PER_TERM = 400.0
# Weights of the changes between filtered walks: as a rule, where they fall slower than 1/terms, where
# they converge fast, and where they do but a barrier's trace may yet drift to the strike or the spot.
_SLOW_WEIGHTS = (0.2, 0.8, 2.5)  # fitted
_STALLED_WEIGHTS = (2.0, 2.0, 2.0)  # fitted
_FAST_WEIGHTS = (0.01, 0.15, 2.0)  # fitted
_FAST_BARRIER_WEIGHTS = (0.02, 1.0, 3.0)  # fitted
_GROWING_FACTOR = 4.0  # fitted
# The weight of the change in today's sum as its filter narrows.
_FILTER_WEIGHT = 3.0  # fitted
# A change in delta that shows an edge within a wave of the spot, over the size of the value.
_UNSEEN_EDGE = 0.1
# The radians of the last term that it takes to see a step's drift, and a gap between two barriers.
_DRIFT_PHASE = 25.0  # fitted
_GAP_PHASE = 30.0  # fitted
# The fewest terms reach this far past a comb's first peak, so that a filter lets it through.
_PEAKS = 3.0
# Roundings in a sum of the series, for the root of the dates, and in a dividend's interpolation.
_SUM_ROUNDINGS = 8.0  # fitted
_DATE_ROUNDINGS = 2.0  # fitted
_DIVIDEND_ROUNDINGS = 30.0  # fitted
# An edge and the spot each become an angle by a difference and a product, of half a rounding each.
# The rest is for the drift.
_SHIFT_ROUNDINGS = 3.0
# Those of the phase by which the drift turns each term.
_PHASE_ROUNDINGS = 3.0  # fitted
# Those of the place of each point in that interpolation, for each term that reaches today.
_PLACE_ROUNDINGS = 2.0  # fitted
# A gain from exercise is lost under this many: it is a difference of two sums of two terms.
_GAIN_ROUNDINGS = 4.0


class Level(NamedTuple):
    """One walk."""

    solution: Solution  # with the errors that a finer walk would share
    unsettled: Floats  # how far today's filtered sum may be from its limit
    outcome: Outcome

    @property
    def layers(self) -> Floats:
        """The value at the first start, and each of its tangents."""
        return self.outcome.derivatives[:, 0, 0, 0].real


def _unsettled(sums: Complexes) -> Floats:
    """From sums by cut-off and start. Imaginary parts see a jump at the spot, where real ones are blind."""
    errors: Floats = _FILTER_WEIGHT * np.abs(sums - sums[0]).max(axis=(0, 1))
    return errors


def unsettled_layers(level: Level) -> Floats:
    """How far each of the `layers` may be from the limit of its filtered sum."""
    return _unsettled(np.moveaxis(level.outcome.derivatives[..., 0], 0, -1))


def _growth(timeline: Timeline) -> Floats:
    """How much larger an error in the value can be in its first two derivatives."""
    jumps = timeline.jumps
    steps = timeline.steps
    variance = float(steps.variances[0])
    if timeline.life.variance and not timeline.even:
        # A first stretch with no variance only shifts the value, which the step after it has smoothed.
        yearly = steps.variances / steps.lengths
        variance = float(steps.variances[(yearly >= PAUSE * yearly.max()).argmax()])
    if jumps is not NO_JUMPS and not variance:  # the curvature of the exponent between 0 and 1
        variance = steps.lengths[0] * jumps.variance_rate
    sharpness = DEVIATIONS / math.sqrt(max(variance, 1e-40))
    return np.array([1.0, 1 + sharpness, 1 + sharpness**2])


class Discretisation:
    """A contract's timeline, its window, and how fast its steps damp each frequency."""

    def __init__(self, problem: Problem, exact: bool) -> None:
        self.timeline = timeline = resolve(problem)
        events = timeline.events
        self._exact = exact
        self.dates = timeline.steps.lengths.size
        self.size, bound = value_scale(timeline)
        self.bound = bound
        self.tolerance = self.size * min(max(problem.tolerance / self.size, 1e-15), 1e-3)
        self.growth = _growth(timeline)
        # What errors on later dates may cost the price, so that delta and gamma keep their promise.
        self.allowed = self.tolerance * max(float((ALLOWANCES / self.growth).min()), 1e-12)
        self.is_dear = timeline.jumps is not NO_JUMPS and (
            self.dates > _MANY_DATES or timeline.dividends is not None
        )
        self._cut = self.allowed * (_DEAR_CUT_SHARE if self.is_dear else _CUT_SHARE)
        if not exact:  # a path that wraps round meets the value at the other end, undamped
            top = events.upper[np.isfinite(events.upper)].max(initial=0)
            if timeline.has_reset:
                top = max(events.strike, 0)
            bound *= math.exp(_DAMPING + (min(top, 40.0) if timeline.grows else 0.0))
        self._domain = choose_interval(timeline, self._cut / bound, reflects=exact)
        self.low, self.high = self._domain.windows[0].tolist()
        width = self.high - self.low
        self.unit = (1 if exact else 2) * math.pi / width
        self._damping = 0.0 if exact else min(_DAMPING / width, -0.5 * timeline.jumps.moments[0])
        # A series that wraps round is far from convex at its ends.
        convex = exact and timeline.is_convex and (events.knock_in or not timeline.is_observed)
        self._convex = convex and self._domain.boundary_floor is not None
        self.one_boundary = self._convex and not timeline.is_observed and timeline.life.decay > 0
        # Coefficients fall like 1/k² past a kink, and like 1/k past a jump.
        self.power = 1.0 if timeline.is_observed or not events.shares else 2.0
        self.frequencies = self.unit * TERM_COUNTS
        # Exercise is found between samples, which must follow the payoff's eˣ however wide the window.
        self.fewest_terms = int(min(12 / self.unit, 1e5)) if timeline.has_exercise else 0
        paid = timeline.dividends
        self.dividends = np.zeros(self.dates + 1) if paid is None else paid
        self.drops = int(np.count_nonzero(self.dividends))
        if self.drops:  # the value at the window's end is read through a filter
            self.fewest_terms = int(min(60 / self.unit, 1e5))
        # -log|φ| of the jumps per year, made monotone since a lattice of jumps makes it wave.
        self.jump_decays = np.zeros(TERM_COUNTS.size)
        self._jump_drift = 0.0
        if timeline.jumps is not NO_JUMPS:
            exponents = timeline.jumps.exponent(1j * self.frequencies)
            drift = exponents[-1].imag / self.frequencies[-1]
            self._jump_drift = drift - timeline.jumps.compensator
            self.jump_decays = np.minimum.accumulate(-exponents.real[::-1])[::-1].clip(min=0.0)
            if comb := comb_of(timeline.jumps):
                self._reach_the_peaks(comb)
        self._jump_rates = np.zeros(0, np.complex128)

    def _reach_the_peaks(self, comb: NormalJumps) -> None:
        """Count a comb's peaks in the decays, and let no walk stop in the gap before the first."""
        self.jump_decays = np.minimum(self.jump_decays, decay_at_next_peak(comb, self.frequencies))
        life = self.timeline.life
        first = float(self.timeline.steps.lengths[0])
        peak = hidden_revival(comb, life.variance / life.length, first, life.length)
        terms = min(_PEAKS * peak / self.unit, TERM_COUNTS[-1] / 4)
        self.fewest_terms = max(self.fewest_terms, int(terms))

    def decays(self, length: float | Floats, variance: float | Floats) -> Floats:
        """-log|φ| at each of the TERM_COUNTS, over this much time and variance."""
        decays: Floats = length * self.jump_decays + 0.5 * variance * self.frequencies**2
        return decays

    def unresolved(self, terms: int) -> Flags:
        """For each date, whether the step into it leaves too much of the last of these terms.

        The first step must leave far less, since nothing averages its ripple away.
        """
        steps = self.timeline.steps
        index = max(int(TERM_COUNTS.searchsorted(terms, "right")) - 1, 0)
        decays = steps.lengths * self.jump_decays[index]
        decays += 0.5 * steps.variances * (self.unit * terms) ** 2
        return np.append(False, decays < np.append(12.0, np.full(self.dates - 1, 3.0)))

    def least_terms(self) -> float:
        """The fewest terms that see the spread of the whole life; differences below it mean nothing."""
        return max(16 * self.spreading_terms(), 128, self.fewest_terms)

    def spreading_terms(self) -> float:
        """The term that the whole life damps by half, or a few dozen if its density is a spike."""
        decays = self.decays(self.timeline.life.length, self.timeline.life.variance)
        damped = TERM_COUNTS[min(int(decays.searchsorted(0.7)), TERM_COUNTS.size - 1)]
        return float(min(damped, max(31.25 / self.unit, 32)))

    def seconds(self, terms: float) -> float:
        """A forecast for a walk with this many terms over all its dates."""
        timeline = self.timeline
        each = (_SECONDS_PER_EXERCISE_TERM if timeline.has_exercise else _SECONDS_PER_TERM)[
            self._exact
        ]
        each += _SECONDS_PER_DIVIDEND_TERM * self.drops / self.dates
        return 1e-4 + terms * each * len(timeline.events.payoffs) ** 2

    def jump_rates(self, terms: int) -> Complexes:
        """The jumps' compensated exponent at each term."""
        jumps = self.timeline.jumps
        if jumps is NO_JUMPS:
            return np.zeros(terms, np.complex128)

        def exponent(places: Floats) -> Complexes:
            z: Complexes = 1j * self.unit * places - self._damping
            return jumps.exponent(z) - z * jumps.compensator

        if self._jump_rates.size < terms:
            self._jump_rates = at_whole_numbers(exponent, terms)
        return self._jump_rates[:terms]

    def run(
        self,
        terms: Integers,
        faded: Flags,
        budget: Budget,
        padding: float = 1.5,
        tangents: Tangents = NO_TANGENTS,
    ) -> Level:
        """One walk with this many terms on each date. The default padding suits any model."""
        timeline = self.timeline
        most = int(terms.max())
        seconds = self.seconds(float(terms.sum())) * min(1 + most / 5e4, 3) + 1e-7 * most
        seconds += _SECONDS_PER_READ[bool(faded[1])] * int(terms[1]) * (timeline.starts.size - 1)
        layers = 1 + len(tangents.spans)
        budget.require(layers * seconds, layers * most * _BYTES_PER_TERM)
        noise = self._cut / self.dates + 16 * EPSILON * self.size
        resolution = Resolution(terms, faded, noise, self._convex, self.power, padding)
        rates = self.jump_rates(most)
        basis = Basis(self.low, self.high, self._exact, self.unit, self._damping, rates)
        outcome = walk(timeline, self.dividends, basis, resolution, tangents, budget)
        derivatives = outcome.derivatives[0]
        unsettled = self._filter_errors(derivatives, int(terms[1])) if faded[1] else np.zeros(3)
        # The imaginary part of the slope still sees two edges whose real parts cancel.
        errors = self.shared_errors(np.abs(derivatives[0]), outcome.sizes[0, :, 1].sum(), most)
        # With one boundary to find, only a gain that is lost in rounding can be passed over.
        if timeline.has_exercise:
            ignored = _GAIN_ROUNDINGS * EPSILON * self.size if self._convex else noise
            errors += self.dates * ignored * self.growth
        points = most if self._exact else 2 * most
        solution = Solution(timeline.read(derivatives[0].real), errors, points, self.dates)
        return Level(solution, unsettled, outcome)

    def _filter_errors(self, sums: Complexes, terms: int) -> Floats:
        """The errors of today's filtered sums of so many terms, from their changes with the cut-off."""
        timeline = self.timeline
        errors = _unsettled(sums)
        errors[1:] += errors[:-1]
        if timeline.is_observed and self.unit * terms * timeline.narrowest()[1] < _GAP_PHASE:
            return np.maximum(errors, self.unknown(sums[0].real))
        # An edge may be too near the spot to be seen. Its Greeks are then as sharp as the first step.
        finer, coarser = np.abs(sums[1:, :, 2] - sums[:-1, :, 2]).max(axis=1).tolist()
        if errors[1] > _UNSEEN_EDGE * self.size:
            decays = self.decays(timeline.steps.lengths[0], timeline.steps.variances[0])
            sharpness = self.frequencies[decays[:-1].searchsorted(DEVIATIONS)]
            errors = np.maximum(errors, errors[0] * sharpness ** np.arange(3.0))
        elif finer > coarser:
            errors = np.maximum(errors, errors[0] * self.growth)
        return errors

    @functools.cached_property
    def _surviving_terms(self) -> Floats:
        """Of each of the TERM_COUNTS, how many reach today from the dividends' dates, in all."""
        timeline = self.timeline
        dates = np.flatnonzero(self.dividends)[:, None]
        variances = np.zeros(self.dividends.size)
        variances[1:] = timeline.steps.variances.cumsum()
        kept = np.exp(-self.decays(timeline.times[dates], variances[dates])).sum(axis=0)
        counts: Floats = (kept * _TERM_CELLS).cumsum()
        return counts

    def shared_errors(self, derivatives: Floats, sums: float, terms: int) -> Floats:
        """What the window's ends and rounding cost a walk whose coefficients' sizes add up to `sums`."""
        timeline = self.timeline
        life = timeline.life
        drift = abs(life.growth) + abs(life.decay) + abs(timeline.jumps.compensator) * life.length
        travel = drift + self.high - self.low  # each x is rounded at about this size
        sums = sums * math.exp(max(-life.decay, 0.0)) + abs(timeline.sure[0])
        slope = np.abs(derivatives[:, 1]).max()
        roundings = _SUM_ROUNDINGS + _DATE_ROUNDINGS * math.sqrt(self.dates)
        if self.drops:
            roundings += self.drops * (_DIVIDEND_ROUNDINGS + math.sqrt(terms))
            roundings += (
                _PLACE_ROUNDINGS * self._surviving_terms[TERM_COUNTS[:-1].searchsorted(terms)]
            )
        roundings += _PHASE_ROUNDINGS * math.sqrt(terms) * (drift + life.variance / 2) / travel
        if not self._exact:  # each step shifts the samples by a phase that is rounded
            roundings += math.sqrt(terms)
        error = self._cut + EPSILON * (roundings * self.size + _SHIFT_ROUNDINGS * travel * slope)
        error += EPSILON * (_SUM_ROUNDINGS + travel) * sums
        errors: Floats = error * self.growth
        return errors

    def run_evenly(self, terms: int, budget: Budget) -> Level:
        """One walk with the same terms on all dates."""
        return self.run(np.full(self.dates + 1, terms), self.unresolved(terms), budget)

    def without_ripple(self, level: Level, terms: int) -> Level:
        """Where exercise all but ties, a ripple makes intervals under a wave long. They are not reported."""
        regions = level.outcome.regions
        wide = (regions[:, 2] - regions[:, 1]) * self.unit * terms > 2 * math.pi
        return level._replace(outcome=level.outcome._replace(regions=regions[wide]))

    def report(self, level: Level, values: Floats, errors: Floats) -> Solution:
        """A walk's solution with these values, and these errors beside its shared ones."""
        shared = level.solution
        solution = Solution(values, shared.errors + errors, shared.grid_points, self.dates)
        return report_boundary(self.timeline, self._domain, level.outcome.regions, solution)

    def fixed(self, terms: int, finer: Iterator[Solution], budget: Budget) -> Iterator[Solution]:
        """One walk with the user's own number of terms, held against refined ones."""
        level = self.run_evenly(terms, budget)
        return held_against(self.report(level, level.solution.values, np.zeros(3)), finer)

    def separates(self, terms: int) -> bool:
        """Whether these terms tell each edge from the trace of the next, which the drift has moved.

        From then on a filtered series mostly converges faster than any power.
        """
        steps = self.timeline.steps
        drift = np.abs(steps.growths + self._jump_drift * steps.lengths).min()
        return bool(self.unit * terms * drift > _DRIFT_PHASE)

    @functools.cached_property
    def _narrowest_gap(self) -> float:
        """Between two barriers, or between a jump in the value and the spot as the life moves it."""
        timeline = self.timeline
        life = timeline.life
        events = timeline.events
        ends = np.unique(events.regions[..., :2])
        if timeline.is_general or not events.shares:  # the payoff jumps too
            ends = np.append(ends, timeline.final_ends)
        nearest = np.abs(ends[:, None] - timeline.starts).min(initial=math.inf)
        damped = self.decays(life.length, life.variance).searchsorted(0.7)
        spread = 1 / self.frequencies[min(int(damped), TERM_COUNTS.size - 1)]
        drift = abs(life.growth + self._jump_drift * life.length)
        return min(timeline.narrowest()[1], float(nearest + DEVIATIONS * spread + drift))

    def unknown(self, values: Floats) -> Floats:
        """The errors of values about which nothing is known but the most that they can be."""
        most = self.bound + np.abs(values[..., 0]).max()
        errors: Floats = np.maximum(ALLOWANCES, self.growth) * most
        return errors

    def slow_error(self, values: list[Floats], terms: int, fast: bool = False) -> Floats:
        """The error of the last of these values, each from about twice the terms of the one before.

        With a spike in the density they may converge no faster than 1/terms, and wave as they do,
        so one or two differences can be small by chance. Until there are enough of them, all that
        is known is the most that the contract can be worth. If they are `fast`, the older count for less.
        """
        # Nor do they say anything while they are blind to the gap between two barriers, or to the spot's.
        if len(values) < 4 or self.unit * terms * self._narrowest_gap < _GAP_PHASE:
            return self.unknown(values[-1])
        fast_weights = _FAST_BARRIER_WEIGHTS if self.timeline.is_observed else _FAST_WEIGHTS
        errors = weigh_changes(values, fast_weights if fast else _SLOW_WEIGHTS)
        # At the rate of 1/terms, two doublings cut a change to a quarter.
        stalled = weigh_changes(values, [4.0]) > weigh_changes(values[:-2], [1.0])
        errors = np.maximum(errors, np.where(stalled, weigh_changes(values, _STALLED_WEIGHTS), 0.0))
        # A Greek's changes grow for as long as the terms are closing in on an edge beside the spot.
        oldest, older, newest = (weigh_changes(values[: len(values) - n], [1.0]) for n in (2, 1, 0))
        errors[1:] *= np.where((oldest < older) & (older < newest), _GROWING_FACTOR, 1.0)[1:]
        return errors
