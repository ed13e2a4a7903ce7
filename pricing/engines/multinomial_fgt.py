"""The multinomial lattice with the fast Gauss transform (Broadie and Yamamoto 2003, "FGT II").

One step spans the time between exercise dates, and branches to every node with the weight of the
step's density there (their equations 14 and 30). The only error of note is the trapezoidal rule's at
each kink, at most h²/12 times the change of slope times the density. The estimate adds those up.

Tested against the paper's tables and the other engines.
"""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import Feature
from pricing.core.problem import ALLOWANCES, Engine, Problem, Solution, Task, warmer
from pricing.core.process import Family, NormalJumps
from pricing.methods.convergence.refinement import held_against
from pricing.methods.domain import choose_domain, report_boundary
from pricing.methods.lattices import exercised
from pricing.methods.tail_bounds import value_scale
from pricing.methods.timeline import resolve
from pricing.numerics.arrays import EPSILON, ROOT_TWO_PI
from pricing.numerics.gauss_transform import apply_transform, plan_transform
from pricing.numerics.normal import Mixture, poisson_mixture, poisson_window

_SECONDS_PER_NODE = 4e-8
_BYTES_PER_NODE = 700.0
# On the trapezoidal rule's bound, for its next term and an interval of exercise too narrow to be seen.
_MARGIN = 1.5  # fitted
# A normal density's first two derivatives are under its peak times this over the deviation, to that power.
_SHARPNESS = 1.5
# Roundings in today's sum, and in each date's transform.
_SUM_ROUNDINGS = 16.0  # fitted
_DATE_ROUNDINGS = 4.0  # fitted
_BERMUDAN = (frozenset({Feature.EXERCISE}),)


class _Lattice:
    def __init__(self, problem: Problem) -> None:
        self._timeline = timeline = resolve(problem)
        self._problem = problem
        self._size, bound = value_scale(timeline)
        # How much larger than the density at each date its derivatives are, at most.
        deviations = np.sqrt(timeline.steps.variances.cumsum())
        self._growth = (1 + _SHARPNESS / deviations[:, None]) ** np.arange(3.0)
        tolerance = min(max(problem.tolerance, 1e-13 * self._size), 1e-4 * self._size)
        self._cut = 0.05 * tolerance * float((ALLOWANCES / self._growth[0]).min())
        self._domain = choose_domain(timeline, 0.5 * self._cut / bound, 0.0)
        self._low, self._high = self._domain.windows[:, 0].min(), self._domain.windows[:, 1].max()
        # At this spacing the rule is exact on the smooth parts, and its error at a kink is the bound's.
        self._coarsest = 0.3 * min(math.sqrt(timeline.steps.variances.min()), 1.0)

    def seconds(self, spacing: float | None = None) -> float:
        spacing = spacing or min(self._coarsest, math.sqrt(self._problem.tolerance / self._size))
        nodes = (self._high - self._low) / spacing
        return float(_SECONDS_PER_NODE * nodes * (self._timeline.times.size + 10))

    def _mixture(self, step: int, tolerance: float) -> Mixture:
        jumps = self._timeline.jumps
        length, _, growth, variance = (part[step] for part in self._timeline.steps)
        assert isinstance(jumps, NormalJumps)
        rate = jumps.intensity * length
        mean = growth - variance / 2 - jumps.compensator * length
        if rate > 1e8:
            raise MemoryError
        counts = poisson_window(rate, tolerance)
        return poisson_mixture(mean, variance, rate, jumps.mean, jumps.stdev, counts)

    def _solve(self, spacing: float, budget: Budget, points: int | None = None) -> Solution:
        timeline = self._timeline
        events = self._timeline.events
        steps = self._timeline.steps
        budget.require(self.seconds(spacing), _BYTES_PER_NODE * (self._high - self._low) / spacing)
        # The strike lies midway between two nodes, where a digital's step does no harm.
        strike = min(max(events.strike, self._low), self._high)
        first = self._low - (self._low - strike - spacing / 2) % spacing
        nodes = first + spacing * np.arange(points or math.ceil((self._high - first) / spacing) + 1)
        payoff = events.cash + events.shares * np.exp(np.minimum(nodes, events.strike + 1))
        values = np.where(nodes < events.strike, payoff, 0.0)
        regions = []
        dates = steps.lengths.size
        kinks = np.zeros(dates)
        tolerance = self._cut / (16 * dates * self._size)
        # A digital's step counts as a kink against the density's slope.
        kinks[-1] = abs(events.cash) * (1.0 if events.shares else self._growth[-1, 1])
        for date in range(dates - 1, -1, -1):
            if date == dates - 1 or steps.lengths[date] != steps.lengths[date + 1]:
                mixture = self._mixture(date, tolerance)
                memory = 0.5 * budget.memory_bytes
                plan = plan_transform(nodes, nodes, mixture, tolerance, float(dates), memory)
            charges = spacing * math.exp(-steps.decays[date]) * values
            values = apply_transform(plan, charges)
            if events.exercise_lower[date] < math.inf:
                gains = payoff - values
                regions += exercised(events, date, nodes, gains, self._size)
                crossings = np.diff(gains > 0) & (nodes[1:] > events.exercise_lower[date])
                crossings &= nodes[:-1] < events.exercise_upper[date]
                if date:
                    kinks[date - 1] += np.abs(np.diff(gains))[crossings].sum() / spacing
                values = np.maximum(values, payoff)
            if nodes.size * dates > 1e6:
                budget.require()
        derivatives = np.zeros(3)
        for mass, mean, stdev in zip(*mixture, strict=True):
            z = (nodes - mean) / stdev
            terms = mass / (ROOT_TWO_PI * stdev) * charges * np.exp(-0.5 * z * z)
            derivatives += terms.sum(), terms @ z / stdev, terms @ (z * z - 1) / stdev**2
        discounts = np.exp(np.maximum(-steps.decays.cumsum(), 0.0))
        densities = discounts / np.sqrt(2 * math.pi * steps.variances.cumsum())
        kinks += spacing * self._size * self._growth[:, 1]
        errors = _MARGIN * spacing**2 / 12 * (kinks * densities) @ self._growth
        cells = (self._high - self._low) / self._coarsest
        rounding = EPSILON * self._size * (_SUM_ROUNDINGS + _DATE_ROUNDINGS * dates + cells)
        errors += (self._cut + rounding) * self._growth[0]
        solution = Solution(timeline.greeks(*derivatives), errors, nodes.size, dates)
        return report_boundary(timeline, self._domain, np.array(regions).reshape(-1, 3), solution)

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        spacing = self._coarsest
        while True:
            solution = self._solve(spacing, budget)
            yield solution
            excess = float((solution.errors / ALLOWANCES).max()) / self._problem.tolerance
            spacing /= min(max(1.15 * math.sqrt(excess), 1.5), 8.0)

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        points = self._problem.grid_points
        if points is None:
            return self._refined(budget)
        fixed = self._solve((self._high - self._low) / (points - 2), budget, points)
        return held_against(fixed, self._refined(budget))


def _plan(problem: Problem) -> Task:
    lattice = _Lattice(problem)
    return Task(lattice.seconds(), lattice.solutions)


ENGINE = Engine(
    name="multinomial_fgt",
    supports={Family.DIFFUSION: _BERMUDAN, Family.NORMAL_JUMP_DIFFUSION: _BERMUDAN},
    settings=frozenset({"grid_points"}),
    plan=_plan,
    warm=warmer(_plan),
    automatic_for=frozenset(),
)
