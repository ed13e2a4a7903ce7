"""Continuous lookbacks and hindsights, as an integral of the chance of a touch.

The maximum passes its record K by ∫ P(it reaches H) dH over H > K, and the minimum likewise. With no
cash dividends that chance depends only on the distance to H, so one walk gives it for every level.
For a maximum the walk carries the chance times H over the spot, which is bounded.

Tested against the closed forms, Spitzer's identity, `wiener_hopf` and extrapolation in dates.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtr

from pricing.core.budget import Budget
from pricing.core.contract import ResolvedContract, log_ratio
from pricing.core.problem import Problem, Solution, pauses_diffusion
from pricing.core.process import NormalJumps
from pricing.core.states import Payoff, State
from pricing.engines.galerkin.one_factor import Generator, OneFactor
from pricing.engines.galerkin.solver import Solver
from pricing.engines.galerkin.watch import Phase
from pricing.methods.convergence.refinement import greek_growth, worst
from pricing.methods.dividend_jump import DividendJump
from pricing.methods.exponential_mixture import Mixture
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.elements import Elements, gauss_points
from pricing.numerics.rational_step import GAMMA, rational_step

# The elements are laid out for a spot at least this many deviations from the record.
_LEAST_GAP = 0.05
# With no smooth layer, the Greeks are read at least this many deviations from it.
_LEAST_READ = 1e-6
# The weight of their change as such a spot moves twenty times as far off.
_MOVE_WEIGHT = 10.0  # fitted
_MOST_DRIFT = 8.0  # in deviations
# The room past the farthest that a path goes, over the drift.
_ROOM = 8.0
# Pieces for integrals: of the first element, in its width; and for the weight exp(-x), past each spot.
_SHARES = 0.25 ** np.arange(1.0, 12.0)
_UNITS = np.arange(0.0, 40.0)

Function = Callable[[Floats], Floats]


def _deviation(problem: Problem) -> float:
    variance = problem.process.volatility**2 + max(problem.process.jumps.variance_rate, 0.0)
    return math.sqrt(variance * problem.contract.maturity)


def declines(problem: Problem) -> str | None:
    """A drift that carries the level's step across the elements unsmoothed leaves erratic errors."""
    falls = float(problem.terms.falls.sum()) if problem.terms else 0.0
    if abs(problem.growth + falls) > _MOST_DRIFT * _deviation(problem):
        return "an extremum whose drift is so far above its volatility"
    return pauses_diffusion(problem)


def _touch(problem: Problem, deviation: float) -> Problem:
    """A knock-out at the record, which has the dates and the elements that the walk needs."""
    contract = problem.contract
    assert contract.reset is not None
    side, record, *_ = contract.payoff
    # Shares make the walk a mirrored one, so the level is below the spot on either side.
    alive = Payoff(side, record, problem.spot * (side > 0), float(side < 0))
    state = State(alive.regions, Payoff(-side, record, 0.0, 0.0).regions)
    window = contract.reset.window
    touch = ResolvedContract(contract.maturity, (state,), None, window=window)
    log_spots = np.zeros(1) if problem.log_spots is None else problem.log_spots
    if not (window and window[0]):
        process = problem.process
        gap = _LEAST_GAP * deviation
        variances = problem.terms.variance.rates if problem.terms else [process.volatility**2]
        if variance := min(variances):  # a drift away from the level leaves a thin layer
            drift = abs(problem.growth / contract.maturity - process.jumps.compensator) + variance
            gap = min(_LEAST_GAP * math.sqrt(variance * contract.maturity), variance / drift)
        log_spots = side * np.maximum(
            side * log_spots, side * log_ratio(record, problem.spot) + gap
        )
    return problem._replace(contract=touch, log_spots=log_spots)


def _overshoots(jumps: NormalJumps | Mixture, distances: Floats) -> Floats:
    """The rate of jumps over a level at these distances below, each weighed by exp(-overshoot) - 1."""
    if isinstance(jumps, Mixture):
        down = jumps.rates < 0
        rates = jumps.rates[down]
        weights = jumps.intensities[down] / (rates - 1)
        return np.asarray(np.exp(np.outer(distances, rates)) @ weights)
    landed = distances + jumps.mean
    if not jumps.stdev:
        return np.asarray(jumps.intensity * np.expm1(landed.clip(max=0.0)))
    scores = -landed / jumps.stdev
    tilted = np.exp(landed + jumps.stdev**2 / 2 + log_ndtr(scores - jumps.stdev))
    return np.asarray(jumps.intensity * (tilted - ndtr(scores)))


class ExtremumSolver(Solver):
    """The walk is not discounted. Within the window it carries its function less 1."""

    _model: OneFactor

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        side, record, *_ = problem.contract.payoff
        self._deviation = deviation = _deviation(problem)
        self._is_maximum = side < 0
        self._starts = side * (np.zeros(1) if problem.log_spots is None else problem.log_spots)
        # How much of an error in the walk's function can be in the price.
        self._gain = problem.discount * record / problem.spot
        if self._is_maximum:
            forward = math.exp(max(problem.growth, 0.0))
            self._gain = problem.discount * forward * (1 + deviation**2 + abs(problem.growth))
        tolerance = problem.tolerance / max(self._gain, 1.0)
        super().__init__(_touch(problem, deviation)._replace(tolerance=tolerance))

    def _choose_window(self, depth: float) -> tuple[float, float]:
        """From the level to well past where any path comes back to it.

        A front that the drift carries has ripples, which cancel in the integral only if none leaves.
        """
        low, high = super()._choose_window(depth)
        level = self._watch.lower
        first, last = self._timeline.extent
        falls = sum(abs(math.log(each.drop.kept)) for each in self._stretches if each.drop)
        reach = first - self._model.window[0] + falls
        beyond = reach + _ROOM * sum(abs(each.growth) * each.length for each in self._stretches)
        return min(low, level), max(high, max(level, last) + beyond)

    def _beyond(self, points: Floats) -> Floats:
        """The function at or under the level, on a date that counts."""
        return np.asarray(np.exp((points - self._watch.lower).clip(max=0.0) * self._is_maximum))

    def _before(
        self, later: Function, counts: bool, drop: DividendJump | None, x: Floats
    ) -> Floats:
        """The function just before a date, as a column, from that just after."""
        landed = drop.after(x) if drop else x
        values = np.where(
            counts & (landed < self._watch.lower), self._beyond(landed), later(landed)
        )
        return (values * np.exp((x - landed) * self._is_maximum))[:, None]

    def _leaps(self, space: Elements) -> Floats | float:
        """What jumps over the level add to the rate of change, where the function there is not 1."""
        if not self._is_maximum:
            return 0.0
        level = self._watch.lower
        jumps = self._model.jumps
        breaks = space.widths[0] * _SHARES
        if isinstance(jumps, NormalJumps):
            breaks = jumps.stdev * np.arange(-8.0, 9.0) - jumps.mean
        return space.project(lambda x: _overshoots(jumps, x - level)[:, None], level + breaks)

    def _walk(self, level: int, budget: Budget) -> tuple[Elements, Floats]:
        """Today's elements, and the function on them."""
        watch = self._watch
        steps = self._steps(level)
        last = len(steps)
        space = None
        later: Function = np.zeros_like
        edges = np.empty(0)
        for date, stretch in reversed(list(enumerate(self._stretches, 1))):
            is_within = watch.phase(date) is Phase.WITHIN
            if space is not (wanted := self._space(level, None, watch.phase(date))):
                space = wanted
                generator = Generator(space, self._model.jumps)
                leaps = self._leaps(space) if is_within else 0.0
            counts = date == last or watch.opens <= date <= watch.closes
            breaks = np.append(edges, watch.lower)
            if drop := stretch.drop:
                breaks -= drop.sign * math.log(drop.kept)
            offset = wanted.constant() * is_within
            before = functools.partial(self._before, later, counts, drop)
            values = wanted.project(before, breaks) - offset
            rate = stretch.growth if self._is_maximum else 0.0
            length = GAMMA * stretch.length / steps[date - 1]
            solve = generator.resolvent(stretch._replace(rate=rate), length)
            source = length * (leaps - rate * offset)
            for _ in range(steps[date - 1]):
                values = rational_step(values, solve, source)
            values = values + offset
            later = functools.partial(_column_at, wanted, values)
            edges = wanted.edges
            budget.require()
        return wanted, values

    def _rows(self, space: Elements, values: Floats, near: Floats) -> Floats:
        """For each spot, the price, delta and gamma of what the extremum adds, undiscounted.

        The Greeks take the function's value and slope at the points `near` the spots.
        """
        starts = self._starts
        cuts = np.concatenate((space.edges, starts, starts.min() + _UNITS, starts.max() + _UNITS))
        ends = np.unique(cuts.clip(starts.min(), space.edges[-1]))
        points, weights = gauss_points(ends, space.terms + 4)
        weights *= _column_at(space, values, points)
        if not self._is_maximum:
            weights *= np.exp(self._watch.lower - points)
        pieces = weights.reshape(ends.size - 1, -1).sum(axis=1)
        integrals = pieces[::-1].cumsum()[::-1][ends.searchsorted(starts)]
        value, slope, _ = space.derivatives_at(values, near).T
        if self._is_maximum:
            rows = np.column_stack((integrals, integrals + value, value - slope))
            return np.asarray(rows * np.exp(-starts)[:, None])
        integrals *= np.exp(starts)
        record = math.exp(self._watch.lower)
        return np.column_stack((integrals, integrals - record * value, -record * slope))

    def _solve(self, level: int, budget: Budget) -> tuple[Solution, Floats, Floats]:
        budget.require(*self._cost(level))
        problem = self._problem
        space, values = self._walk(level, budget)
        floor = self._floor(space)
        errors = self._gain * floor[[0, 0, 1]] * greek_growth(self._deviation)[[0, 1, 1]]
        starts = self._starts
        if self._model.is_smooth or self._watch.opens:
            rows = problem.discount * self._rows(space, values, starts)
        else:  # on the record the Greeks are limits, which may be reached slowly or be infinite
            least = max(space.widths[0], _LEAST_READ * self._deviation)
            moved = self._watch.lower + least * np.array([[1.0], [20.0]])
            nearby = np.where(starts < moved[0], moved, starts)
            rows, other = (problem.discount * self._rows(space, values, near) for near in nearby)
            errors += _MOVE_WEIGHT * worst(np.abs(rows - other))
        side, _, cash, shares = problem.contract.payoff
        shares *= problem.prepaid_share
        cash *= problem.discount / problem.spot
        rows[:, :2] += shares * np.exp(side * starts)[:, None]
        rows[:, 0] += cash
        errors += EPSILON * (4 + problem.exponent) * (abs(cash) + abs(shares))
        shaped = rows[0] if problem.log_spots is None else rows
        solution = Solution(shaped, errors, space.size, sum(self._steps(level)))
        # The function is a derivative of the price.
        nearby = self._gain * np.roll(self._neighbours(space, values), 1, axis=1) * (0, 1, 1)
        return solution, rows[:, 0], nearby


def _column_at(space: Elements, values: Floats, points: Floats) -> Floats:
    return space.values_at(values, points)[:, 0]
