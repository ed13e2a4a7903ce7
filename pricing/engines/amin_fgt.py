"""Amin's lattice with the fast Gauss transform (Broadie and Yamamoto 2003, "FGT I").

In each short step the spot either moves one node up or down, or makes one jump to any node. The sum
over jumps is a Gauss transform. The error is of first order in the step, with a ripple on it.

Tested against the other engines, and for its order.
"""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import Dates, Feature
from pricing.core.problem import Engine, Problem, Solution, Task, warmer
from pricing.core.process import Family, NormalJumps
from pricing.methods.convergence.continuous import on_dates
from pricing.methods.convergence.refinement import greek_growth, held_against, weigh_changes
from pricing.methods.domain import choose_domain, report_boundary
from pricing.methods.lattices import exercised, gamma_jump
from pricing.methods.tail_bounds import value_scale
from pricing.methods.timeline import resolve
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.gauss_transform import apply_transform, plan_transform
from pricing.numerics.hats import blend
from pricing.numerics.normal import Mixture

# The first lattice has a multiple of this many steps, and the boundary is reported on as many dates.
_DATES = 16
# Narrower jumps are widened to this many cells, at which the trapezoidal rule errs by 1e-12.
_NARROWEST_JUMP = 1.2
# At first order the last change is the error, ripple aside, and each is half the one before.
_CHANGE_WEIGHTS = (0.6, 1.25, 2.5)  # fitted
# The binomial ripple, over the deviation per step.
_RIPPLE = 0.1  # fitted
# An option's slope in its variance is at most 1/(2√(2π)) of its size over the deviation.
_VARIANCE_SLOPE = 0.2
# Every lattice may put a spot within this many cells of the boundary on its wrong side.
_NEAR_CELLS = 3.0  # fitted
# A step rounds its two products and its two sums.
_STEP_ROUNDINGS = 4
_AMERICAN = (frozenset({Feature.CONTINUOUS_EXERCISE}),)


class _Lattice:
    def __init__(self, problem: Problem) -> None:
        contract = problem.contract
        self._problem = problem
        dates = np.linspace(0.0, contract.maturity, _DATES + 1)
        timeline = resolve(problem._replace(contract=on_dates(contract, dates)))
        assert isinstance(timeline.jumps, NormalJumps)
        self._timeline = timeline
        self._jumps = timeline.jumps
        life = timeline.life
        self._size, bound = value_scale(timeline)
        self._growth = greek_growth(math.sqrt(life.variance))
        tolerance = min(max(problem.tolerance, 1e-10 * self._size), 1e-4 * self._size)
        self._cut = 0.01 * tolerance * min(1.0, 1e5 / self._growth[2])
        self._domain = choose_domain(timeline, self._cut / bound, 0.0)
        # The nodes move with the drift, so they must cover the window at both ends of the life.
        drift = life.growth - life.variance / 2 - self._jumps.compensator * life.length
        self._low = float(self._domain.windows[:, 0].min()) - max(drift, 0.0)
        self._high = float(self._domain.windows[:, 1].max()) - min(drift, 0.0)
        # A step must be short against the time between jumps, and the time to drift one node.
        steps = 4 * max(self._jumps.intensity * life.length, life.variance)
        if timeline.has_exercise:
            steps = max(steps, drift**2 / life.variance)
        self._first = _DATES * max(math.ceil(steps / _DATES), 2)

    def _nodes(self, steps: float) -> float:
        return (self._high - self._low) * math.sqrt(steps / self._timeline.life.variance)

    def seconds(self, steps: float | None = None) -> float:
        steps = steps or max(self._size / self._problem.tolerance / 4, 8 * self._first)
        return steps * (1e-5 + self._nodes(steps) * (2e-8 if self._jumps.intensity else 4e-9))

    def _solve(self, steps: int, budget: Budget) -> Solution:
        budget.require(self.seconds(steps), 700 * self._nodes(steps))
        timeline = self._timeline
        events = timeline.events
        life = timeline.life
        jumps = self._jumps
        spacing = math.sqrt(life.variance / steps)
        chance = min(jumps.intensity * life.length / steps, 1.0)
        centre = math.ceil(-self._low / spacing) + 4
        nodes: Floats = np.arange(-centre, math.ceil(self._high / spacing) + 5, dtype=np.float64)
        nodes *= spacing
        # Jumps narrower than the lattice are widened to it, which changes their variance by O(step).
        stdev = max(jumps.stdev, _NARROWEST_JUMP * spacing)
        factor = jumps.mean + jumps.stdev**2 / 2
        discount = math.exp(-life.decay / steps)
        growth = (1 - chance) * math.cosh(spacing) + chance * math.exp(factor)
        drift = life.growth / steps - math.log(growth)
        mass = discount * chance * spacing
        mixture = Mixture(np.full(1, mass), np.full(1, factor - stdev**2 / 2), np.full(1, stdev))
        tolerance = spacing * self._cut / (8 * steps * self._size)
        memory = 0.5 * budget.memory_bytes
        plan = plan_transform(nodes, nodes, mixture, tolerance, float(steps), memory)
        # Without jumps, odd and even nodes never meet, so each gets a smoothed payoff of its own.
        values = np.zeros(nodes.size)
        grown = events.shares * np.exp(np.minimum(nodes, 700.0))
        for parity in (0, 1):
            part = values[parity::2].copy()
            payoff = events.cash + grown[parity::2] * math.exp(steps * drift)
            blend(nodes[parity::2] + steps * drift, part, payoff, -math.inf, events.strike)
            values[parity::2] = part
        reported = {round(date * steps / _DATES): date for date in range(_DATES)}
        regions = []
        for step in range(steps - 1, -1, -1):
            earlier = apply_transform(plan, values) if chance else np.zeros(nodes.size)
            earlier[1:-1] += 0.5 * discount * (1 - chance) * (values[2:] + values[:-2])
            values = earlier
            if timeline.has_exercise:
                payoff = events.cash + grown * math.exp(step * drift)
                if step in reported:
                    moved = nodes + step * drift
                    regions += exercised(events, reported[step], moved, payoff - values, self._size)
                np.maximum(values, payoff, out=values)
            if step % 256 == 255:
                budget.require()
        down, value, up = values[centre - 2 : centre + 3 : 2]
        slope = (up - down) / (4 * spacing)
        curvature = (up - 2 * value + down) / (2 * spacing) ** 2
        errors = (2 * self._cut + _STEP_ROUNDINGS * EPSILON * steps * self._size) * self._growth
        # Changes between lattices can hide the binomial ripple, and the variance added to narrow jumps.
        # That of the lattice before counts, since it spoils the change to this one.
        deviation = math.sqrt(life.variance)
        added = max(2 * (_NARROWEST_JUMP * spacing) ** 2 - jumps.stdev**2, 0.0)
        widening = _VARIANCE_SLOPE * added * jumps.intensity * life.length / deviation
        errors[0] += self._size * (_RIPPLE * min(deviation, 1.0) / steps + widening)
        today = [end for date, *ends in regions if date == 0 for end in ends]
        if any(abs(end) < _NEAR_CELLS * spacing for end in today):  # gamma is wrong over one cell
            errors += self._size * gamma_jump(life) * np.array([spacing**2 / 2, spacing, 1.0])
        solution = Solution(timeline.greeks(value, slope, curvature), errors, nodes.size, steps)
        return report_boundary(timeline, self._domain, np.array(regions).reshape(-1, 3), solution)

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        history: list[Floats] = []
        while True:
            solution = self._solve(self._first * 2 ** len(history), budget)
            history.append(solution.values)
            if len(history) > len(_CHANGE_WEIGHTS):
                solution.errors += weigh_changes(history, _CHANGE_WEIGHTS)
                yield solution

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        steps = self._problem.time_steps
        if steps is None:
            return self._refined(budget)
        return held_against(self._solve(steps, budget), self._refined(budget))


def _plan(problem: Problem) -> Task:
    lattice = _Lattice(problem)
    return Task(lattice.seconds(problem.time_steps), lattice.solutions)


ENGINE = Engine(
    name="amin_fgt",
    supports={Family.DIFFUSION: _AMERICAN, Family.NORMAL_JUMP_DIFFUSION: _AMERICAN},
    settings=frozenset({"time_steps"}),
    plan=_plan,
    warm=warmer(_plan, Dates(None), NormalJumps(0.1, 0.0, 0.2)),
    automatic_for=frozenset(),
)
