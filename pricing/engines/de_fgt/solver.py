"""One contract's walks, from the tolerance down to rounding. The first is nearly always enough."""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Problem, Slopes, Solution
from pricing.core.term_structures import ForwardCurve
from pricing.engines.de_fgt.level import Level, Walked
from pricing.engines.de_fgt.slopes import slopes_of
from pricing.methods.convergence.refinement import held_against
from pricing.methods.domain import report_boundary
from pricing.methods.timeline import resolve, subdivide

# Each level's tolerance over the last one's.
_FINER = 0.01


def _solution(level: Level, walked: Walked) -> Solution:
    timeline, outcome = level.timeline, walked.outcome
    values = timeline.read(outcome.derivatives)
    solution = Solution(values, walked.errors.copy(), outcome.most_points, timeline.times.size - 1)
    return report_boundary(timeline, level.domain, outcome.regions, solution)


class Solver:
    """The levels of one problem, and a forecast of the `seconds` to reach its tolerance."""

    def __init__(self, problem: Problem) -> None:
        timeline = resolve(problem)
        # One step would be a closed form, so halve it, unless a mesh would lose gamma to rounding.
        every_date = problem.grid_points is not None
        if timeline.times.size == 2 and (every_date or timeline.steps.variances[0] > 1e-8):
            at_end = None if timeline.dividends is None else np.append(0.0, timeline.dividends)
            timeline = subdivide(timeline, 2)._replace(dividends=at_end)
            every_date = True
        self._problem = problem
        self._timeline = timeline
        self._every_date = every_date
        self._first = self._level(problem.tolerance)
        self._fixed = None
        self._latest: tuple[Level, Walked] | None = None
        self.seconds = self._first.seconds
        if problem.grid_points is not None:
            self._fixed = self._level(_FINER * problem.tolerance, problem.grid_points)
            self.seconds += self._fixed.seconds

    def _level(self, tolerance: float, points: int = 0) -> Level:
        return Level(self._timeline, tolerance, self._every_date, points)

    def _walks(
        self, budget: Budget, start: tuple[Level, Walked] | None = None
    ) -> Iterator[tuple[Level, Walked]]:
        """The walks from this one on, or else from the first."""
        level, walked = start or (self._first, self._first.walk(budget))
        while True:
            self._latest = level, walked
            yield level, walked
            if walked.is_finest:
                return
            level = self._level(_FINER * level.tolerance)
            walked = level.walk(budget)

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        if self.seconds > max(0.3 * budget.seconds, 0.01):  # have a rough answer in hand first
            rough = self._level(math.inf)
            if rough.tolerance > self._first.tolerance:
                yield _solution(rough, rough.walk(budget))
        for level, walked in self._walks(budget):
            yield _solution(level, walked)

    @property
    def has_slopes(self) -> bool:
        """Whether `slopes` applies: to one state, walked whole from one spot on meshes of its own choice."""
        timeline = self._timeline
        is_whole = len(timeline.events.payoffs) == 1 and not timeline.sure.item(0)
        return is_whole and not timeline.is_ladder and self._fixed is None

    def slopes(self, shift: ForwardCurve, budget: Budget) -> Iterator[Slopes]:
        """Ever finer slopes, from the last level that was solved. A tie in exercise never resolves."""
        last = math.inf
        for level, walked in self._walks(budget, self._latest):
            slopes = slopes_of(self._problem, level, walked, shift, budget)
            yield slopes
            if not slopes.errors.max() < 0.5 * last:
                return
            last = slopes.errors.max()

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        """Ever finer solutions; or one on the fixed mesh, held against ever finer ones."""
        if self._fixed is None:
            return self._refined(budget)
        return held_against(_solution(self._fixed, self._fixed.walk(budget)), self._refined(budget))
