"""Monte Carlo for early exercise: an estimator that is biased low, and one that is biased high.

In up to three factors with no jumps, the high one is the stochastic mesh with average-density weights
(Broadie and Yamamoto 2003, equations 39 and 40), whose sums are Gauss transforms. Otherwise the mesh's
bias is too large, so the continuation value is a regression, and the high estimator is the dual bound
from its martingale (Haugh and Kogan; Rogers). The low one always follows the rule that the continuation
value implies, on new paths. The price is the middle of the bracket.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from pricing.core.basket import UNKNOWN_ERROR, Basket, spread
from pricing.core.budget import Budget
from pricing.core.problem import Solution, Task
from pricing.methods.convergence.basket_extrapolation import with_dates
from pricing.methods.convergence.refinement import greek_growth
from pricing.methods.paths import Simulation
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.cubature import mean_and_error, sobol_normals
from pricing.numerics.gridded_gauss_transform import gauss_sums, grid_size

DEFAULT_TOLERANCE = 2e-3
DEFAULT_SEED = 2003

_REPLICATES = 16
_FIRST_PATHS = 1024
_AMERICAN_DATES = 24
# With a larger grid than this for its transform, the mesh is slower than the regression.
_MOST_GRID_POINTS = 2e6
# A payoff that none of n paths met leaves no trace in the standard errors. One time in a million, its
# chance is as much as this over n.
_UNSEEN_PATHS = 14.0
# Such a payoff is about this share of the basket's size, for each unit of the logs' deviation.
_UNSEEN_PAYOFF = 0.3  # fitted
# Past this deviation of the logs, much of a forward lies further out than any path goes.
_WIDE = 2.0
# A pairwise sum loses one rounding for each doubling of its terms, which are fewer than 2^64.
_ROUNDING = 64 * EPSILON


class _Mesh:
    """One mesh, valued backward."""

    def __init__(self, simulation: Simulation, count: int, seed: list[int]) -> None:
        self._simulation = simulation
        self._states, _ = simulation.paths(count, seed)
        self._charges = np.empty((simulation.dates, count))
        values = np.maximum(simulation.gains(simulation.dates - 1, self._states[-1]), 0.0)
        for date in range(simulation.dates - 2, -1, -1):
            x = self._states[date]
            here, later = self._scaled(date, x)
            self._charges[date] = values / gauss_sums(here, np.ones(count), later).clip(min=1e-12)
            values = np.maximum(simulation.gains(date, x), self.continuation(date, x))
        self.high = float(values.mean())

    def _scaled(self, date: int, x: Floats) -> tuple[Floats, Floats]:
        """These states moved by the drift, and the next date's, in units of the step between."""
        simulation = self._simulation
        step = simulation.steps[date + 1]
        scale = simulation.inverse.T / math.sqrt(step)
        return (x + simulation.drifts * step) @ scale, self._states[date + 1] @ scale

    def continuation(self, date: int, x: Floats) -> Floats:
        here, later = self._scaled(date, x)
        return gauss_sums(later, self._charges[date], here)


class _Regression:
    """Continuation values fitted backward by least squares."""

    def __init__(self, simulation: Simulation, count: int, seed: list[int]) -> None:
        self._simulation = simulation
        states, _ = simulation.paths(count, seed)
        self._fits: dict[int, tuple[Floats, Floats]] = {}
        values = self.value(simulation.dates - 1, states[-1])
        for date in range(simulation.dates - 2, -1, -1):
            gains = simulation.gains(date, states[date])
            knots = np.quantile(gains, [0.03, 0.15, 0.35, 0.6, 0.8, 0.95])
            basis = self._basis(states[date], gains, knots)
            gram = basis @ basis.T
            scales = np.sqrt(gram.diagonal()) + 1e-150
            gram /= np.outer(scales, scales)
            fit = np.linalg.lstsq(gram, basis @ values / scales, rcond=1e-11)[0] / scales
            self._fits[date] = knots, fit
            values = np.maximum(gains, (fit @ basis).clip(min=0.0))

    def _basis(self, x: Floats, gains: Floats, knots: Floats) -> Floats:
        """A linear spline in the gain, and the terms alone and against the leading ones."""
        basket = self._simulation.basket
        terms = basket.terms(x)
        paid = np.maximum(gains, 0.0)
        rows = [np.ones(len(x)), gains, paid, *np.maximum(gains - knots[:, None], 0.0), *terms.T]
        if not basket.is_extremum:
            return np.array([*rows, *terms.T * np.tanh(gains / (knots[-1] - knots[0] + 1e-150))])
        # The runners-up matter by how near they are to the leader.
        ranked = np.sort(terms, axis=1).T[:: -1 if basket.payoff == "max" else 1]
        near = np.exp(-np.abs(np.log(ranked[1:4] / ranked[0])) * 6)
        return np.array([*rows, *ranked[1:], *near * ranked[0], *near**3 * ranked[0], *near * paid])

    def continuation(self, date: int, x: Floats, gains: Floats | None = None) -> Floats:
        if gains is None:
            gains = self._simulation.gains(date, x)
        knots, fit = self._fits[date]
        fitted: Floats = fit @ self._basis(x, gains, knots)
        return fitted.clip(min=0.0)

    def value(self, date: int, x: Floats) -> Floats:
        gains = self._simulation.gains(date, x)
        return np.maximum(gains, self.continuation(date, x, gains) if date in self._fits else 0.0)

    def dual(self, outer: int, inner: int, seed: list[int]) -> float:
        """The mean of the best gain in hindsight, less a martingale: an upper bound for any martingale."""
        simulation = self._simulation
        rng = np.random.default_rng([*seed, 2])
        states, _ = simulation.paths(outer, seed)
        before = np.zeros_like(states[0])
        martingale = np.zeros(outer)
        best = np.full(outer, -math.inf)
        points = sobol_normals(inner, simulation.factors, [*seed, 3])
        chunk = max(2**13 // inner, 1)
        for date, x in enumerate(states):
            martingale += self.value(date, x)
            for start in range(0, outer, chunk):
                origins = before[start : start + chunk]
                # Random signs make each path's inner points a sample of its own.
                normals = points * rng.choice([-1.0, 1.0], (len(origins), 1, simulation.factors))
                moves = simulation.moves(date, normals.reshape(len(origins) * inner, -1), rng)
                values = self.value(date, origins.repeat(inner, axis=0) + moves)
                martingale[start : start + chunk] -= values.reshape(-1, inner).mean(axis=1)
            gains = simulation.gains(date, x)
            # Only maturity, and dates in the money, can be best.
            worth = np.where(gains > 0, gains, 0.0 if date + 1 == simulation.dates else -math.inf)
            best = np.maximum(best, worth - martingale)
            before = x
        return float(best.mean())


class _Bracket:
    """The two estimators, for any number of paths."""

    def __init__(self, basket: Basket) -> None:
        self._missed = 0.0  # the most that exercise between the dates could add
        if basket.times is None:
            basket = with_dates(basket, min(basket.time_steps or _AMERICAN_DATES, 10**5))
            assert basket.times is not None
            step = basket.times[0]
            self._missed = basket.waiting_cost * step
            if not basket.is_convex:  # a path strays from the ridge by a step's deviation
                deviation = math.sqrt(basket.covariance.diagonal().max() * step)
                self._missed += deviation * float(np.abs(basket.amounts).max())
        self._basket = basket
        self._simulation = simulation = Simulation(basket)
        width = 9 * math.sqrt((simulation.times / simulation.steps).max())
        grid = grid_size(np.full(simulation.factors, width))
        self._meshed = not basket.jumps and 0 < simulation.factors <= 3 and grid < _MOST_GRID_POINTS
        self._grid = grid if self._meshed else 0.0

    @staticmethod
    def _nested(paths: int) -> tuple[int, int]:
        """The dual bound's outer paths and inner points."""
        inner = 2 ** round(0.5 * math.log2(paths) + 1.01)
        return max(paths // 64, 8), inner

    def seconds(self, paths: int) -> float:
        if self._meshed:
            each = (5e-6 if self._simulation.factors == 3 else 1.5e-6) + 3e-9 * self._grid / paths
        else:
            inner_per_path = math.prod(self._nested(paths)) / paths
            each = (1e-7 + 3e-8 * self._basket.assets) * (2 + inner_per_path)
        return _REPLICATES * (2e-3 + self._simulation.dates * (3e-4 + paths * each))

    def _unseen(self, paths: int) -> Floats:
        """The errors from payoffs that none of these paths met."""
        basket = self._basket
        rows = basket.exposures

        def deviation(covariance: Floats) -> float:
            return math.sqrt(np.abs((rows @ covariance) * rows).sum(axis=1).max())

        diffusion = deviation(basket.covariance * basket.maturity)
        jumps = [
            np.abs(rows @ means).max() + 2 * deviation(sizes) for _, means, sizes in basket.jumps
        ]
        move = max([diffusion, *jumps])
        if not move:
            return spread(0.0, 0.0, 0.0, basket.assets)
        power = max(np.abs(rows).max(), 1.0)
        sharpness = greek_growth(diffusion or move)[1]
        shares = spread(min(_UNSEEN_PAYOFF * move, 1.0), power, power**2 * sharpness, basket.assets)
        chance = _UNSEEN_PATHS / paths
        if diffusion > _WIDE and (basket.side > 0 or basket.amounts.min() < 0):
            tail = min(diffusion - _WIDE, 1.0) * float(ndtr(diffusion + ndtri(chance)))
            shares += spread(tail, power * tail, power**2 * tail, basket.assets) / chance
        return chance * basket.size * shares

    def _solve(self, paths: int, budget: Budget) -> Solution:
        basket = self._basket
        simulation = self._simulation
        memory = 8.0 * paths * (8 * simulation.dates * basket.assets + 1000) + 24 * self._grid
        budget.require(self.seconds(paths), memory)
        seed = [DEFAULT_SEED if basket.seed is None else basket.seed, paths]
        lows = []
        highs = []
        if not self._meshed:
            regression = _Regression(simulation, max(4 * paths, 4096), [*seed, _REPLICATES, 0])
        for replicate in range(_REPLICATES):
            if self._meshed:
                mesh = _Mesh(simulation, paths, [*seed, replicate, 1])
                highs.append(mesh.high)
                continuation = mesh.continuation
            else:
                highs.append(regression.dual(*self._nested(paths), [*seed, replicate, 1]))
                continuation = regression.continuation
            lows.append(simulation.follow(continuation, paths, [*seed, replicate, 2]))
            if paths > _FIRST_PATHS:
                budget.require()
        values, errors = mean_and_error(lows)
        high, high_error = mean_and_error(np.array(highs))
        bottom = min(values[0], float(high)) - errors[0]
        top = max(values[0], float(high)) + high_error + self._missed
        width = top - bottom
        # A rule that gives up this much of the price puts the boundary off by about its root.
        errors += math.sqrt(width * basket.size) * np.abs(values) / basket.size + width
        if simulation.factors < basket.assets:
            # The first step cannot move every spot, so only a part of gamma is seen.
            errors[1 + basket.assets :] += UNKNOWN_ERROR * basket.size
        values[0] = (bottom + top) / 2
        errors[0] = width / 2 + _ROUNDING * basket.size
        errors += self._unseen(_REPLICATES * paths)
        return Solution(values, errors, paths, simulation.dates)

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        doubling = (_FIRST_PATHS * 2**level for level in itertools.count())
        for paths in [self._basket.paths] if self._basket.paths else doubling:
            yield self._solve(paths, budget)


def plan(basket: Basket) -> Task:
    """Brackets from ever more paths, or one from the number of paths that was asked for."""
    bracket = _Bracket(basket)
    return Task(bracket.seconds(basket.paths or 4 * _FIRST_PATHS), bracket.solutions)
