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
from pricing.methods.convergence.refinement import changes_between, held_against
from pricing.methods.spectral.discretisation import TERM_COUNTS, Discretisation, Level
from pricing.numerics.arrays import Floats

# Extrapolation holds once the shortest step has damped the grid's last frequency by exp(-this).
_RESOLVED = 12.0
# Until it has damped it by exp(-this), the error may be of first order, which extrapolation can hide.
_SPIKY = 4.0


class _Solver:
    def __init__(self, problem: Problem) -> None:
        self._frame = frame = Discretisation(problem, exact=False)
        self._points = problem.grid_points
        steps = frame.timeline.steps
        decays = frame.decays(steps.lengths.min(), steps.variances.min())
        rungs = decays.searchsorted([_SPIKY, _RESOLVED]).clip(max=TERM_COUNTS.size - 1)
        self._spiky, self._resolving = TERM_COUNTS[rungs].tolist()
        # A step far shorter than the others is as good as missing from every grid too coarse for it.
        uneven = 8 * steps.lengths.min() < steps.lengths.max()
        self._missing = uneven * 3 * frame.size / self._spiky * frame.growth
        self._start = 2 ** math.ceil(
            math.log2(max(min(self._resolving, frame.least_terms()), 64, frame.fewest_terms))
        )

    @property
    def seconds(self) -> float:
        """A forecast, from fourth order with an error of 1e-4 of the size on the first resolving grid."""
        frame = self._frame
        terms = self._resolving * max(8.0, 2 * (1e-4 * frame.size / frame.tolerance) ** 0.25)
        return 4 * frame.seconds(0.0) + frame.seconds(
            (2 * terms + (self._points or 0)) * frame.dates
        )

    def _run(self, terms: int, budget: Budget) -> Level:
        level = self._frame.run(
            np.full(self._frame.dates + 1, terms), self._frame.unresolved(terms), budget
        )
        level.solution.grid_points = 2 * terms
        return level

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        frame = self._frame
        terms = self._start
        plain: list[Floats] = []
        extrapolated: list[Floats] = []
        while terms < TERM_COUNTS[-1]:
            level = self._run(terms, budget)
            plain.append(level.solution.values)
            extrapolated.append(plain[-1] + (plain[-1] - plain[-2:][0]) / 3)
            if terms >= 8 * self._resolving and len(plain) > 3:
                # Each difference is 15 times the error that is left, unless it is small by chance.
                errors = (changes_between(extrapolated[-3:]) * [[1 / 16], [1.0]]).max(axis=0)
            else:
                errors = frame.slow_error(extrapolated, terms)
                if terms < self._spiky:
                    errors = np.maximum(errors, 2 * frame.slow_error(plain, terms))
                if terms < 4 * self._spiky:
                    errors += self._missing
            errors += level.unsettled
            yield frame.report(level, extrapolated[-1], errors)
            if (errors <= 0.3 * level.solution.errors).all():
                return
            terms *= 2

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        if self._points is None:
            return self._refined(budget)
        fixed = self._run((self._points + 1) // 2, budget)
        return held_against(
            self._frame.report(fixed, fixed.solution.values, np.zeros(3)), self._refined(budget)
        )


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
