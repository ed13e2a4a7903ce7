"""The CONV method (Lord, Fang, Bervoets and Oosterlee 2008), with Discretisation II.

The damped value is sampled on an even grid and transformed by the trapezoidal rule, which is of
second order. Richardson extrapolation over doubled grids gives the fourth. Delta and gamma are sums
in Fourier space. A grid fixed by `grid_points` is not extrapolated, so it shows the second order.

Tested against the paper's tables 2 to 4, and against the other engines.
"""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import ALL_EVENTS, Engine, Problem, Solution, Task, warmer
from pricing.core.process import ONE_FACTOR
from pricing.core.term_structures import Term
from pricing.methods.convergence.extrapolation import extrapolating
from pricing.methods.convergence.refinement import weigh_changes
from pricing.methods.spectral.discretisation import TERM_COUNTS, Discretisation
from pricing.numerics.arrays import Floats

# Extrapolation holds once the shortest step has damped the grid's last frequency by exp(-this).
_RESOLVED = 12.0  # fitted
# Until it has damped it by exp(-this), the error may be of first order, which extrapolation can hide.
_SPIKY = 4.0  # fitted
# At fourth order a change is 16 times the next, and 15 times the error that is left.
_RESOLVED_WEIGHTS = (1 / 16, 1.0)  # fitted
# Under a spiky density, the weights of the plain grids' error and of a step that the grid misses.
_PLAIN_WEIGHT = 2.0  # fitted
_MISSING_WEIGHT = 3.0  # fitted
# While a step drifts less than a cell, its spike stays on the kink, and the error can stand still.
_UNSEEN_DRIFT_FACTOR = 2.5  # fitted


class _Solver:
    def __init__(self, problem: Problem) -> None:
        self._grid = grid = Discretisation(problem, exact=False)
        self._points = problem.grid_points
        steps = grid.timeline.steps
        decays = grid.decays(steps.lengths.min(), steps.variances.min())
        indices = decays.searchsorted([_SPIKY, _RESOLVED]).clip(max=TERM_COUNTS.size - 1)
        self._spiky, self._resolving = TERM_COUNTS[indices].tolist()
        # A step far shorter than the others is as good as missing from every grid too coarse for it.
        self._uneven = 8 * steps.lengths.min() < steps.lengths.max()

    @property
    def seconds(self) -> float:
        """A forecast, from fourth order with an error of 1e-4 of the size on the first resolving grid."""
        grid = self._grid
        terms = self._resolving * max(8.0, 2 * (1e-4 * grid.size / grid.tolerance) ** 0.25)
        return 4 * grid.seconds(0.0) + grid.seconds((2 * terms + (self._points or 0)) * grid.dates)

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        grid = self._grid
        fewest = max(min(self._resolving, grid.least_terms()), 64, grid.fewest_terms)
        terms = 2 ** math.ceil(math.log2(fewest))
        plain: list[Floats] = []
        extrapolated: list[Floats] = []
        while terms < TERM_COUNTS[-1]:
            level = grid.run_evenly(terms, budget)
            if terms < self._resolving:
                level = grid.without_ripple(level, terms)
            plain.append(level.solution.values)
            extrapolated.append(plain[-1] + (plain[-1] - plain[-2:][0]) / 3)
            if terms >= 8 * self._resolving and len(plain) > 3:
                errors = weigh_changes(extrapolated, _RESOLVED_WEIGHTS)
            else:
                errors = grid.slow_error(extrapolated, terms)
                if terms < self._spiky:
                    errors = np.maximum(errors, _PLAIN_WEIGHT * grid.slow_error(plain, terms))
                    if not grid.separates(terms):
                        errors *= _UNSEEN_DRIFT_FACTOR
                if self._uneven and terms < 4 * self._spiky:
                    errors += _MISSING_WEIGHT * grid.size / self._spiky * grid.growth
            errors += level.unsettled
            yield grid.report(level, extrapolated[-1], errors)
            if (errors <= 0.3 * level.solution.errors).all():
                return
            terms *= 2

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        if self._points is None:
            return self._refined(budget)
        return self._grid.fixed((self._points + 1) // 2, self._refined(budget), budget)


def _plan(problem: Problem) -> Task:
    solver = _Solver(problem)
    return Task(solver.seconds, solver.solutions)


ENGINE = Engine(
    name="conv",
    supports=dict.fromkeys(ONE_FACTOR, ALL_EVENTS),
    settings=frozenset({"grid_points"}),
    plan=extrapolating(_plan),
    warm=warmer(_plan),
    extrapolates=True,
    honours=frozenset({Term.CURVES}),
    ladders=True,
)
