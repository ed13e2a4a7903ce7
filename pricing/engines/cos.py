"""The cosine-series method (Fang and Oosterlee 2009), with kinks and jumps integrated exactly.

All that is lost on a date is the series' tail. Its size is read from the last coefficients, the next
step multiplies it by |φ|, and it reaches today's price through the density of the date before, whose
own coefficients fall like its height over the frequency. Summing that gives the error estimate of a
single walk, and run in advance it gives the number of terms on each date.

Where the density has a spike that sum falls too slowly, because it ignores cancellation. The terms
are then capped and filtered, and the error comes from walks with the cap doubled.

Tested against the other engines, and against quadrature of the density under NIG and variance gamma.
"""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import ALL_EVENTS, ALLOWANCES, Engine, Problem, Solution, Task, warmer
from pricing.core.process import ONE_FACTOR
from pricing.core.term_structures import Term
from pricing.methods.convergence.extrapolation import extrapolating
from pricing.methods.spectral.discretisation import TERM_COUNTS, Discretisation, Level
from pricing.methods.timeline import Steps
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel

# A guess at the jump or kink on each date, over the value's size. Too low a guess costs a second walk.
_USUAL_EDGE = {1.0: 0.025, 2.0: 0.8}
# Up to this forecast, in seconds, the terms that the tails ask for are simply taken.
_AFFORDABLE = 0.02
# The tail is summed over the TERM_COUNTS, each standing for this share of its frequency.
_RELATIVE_STEP = TERM_COUNTS[1] / TERM_COUNTS[0] - 1
# The last stands for all beyond it, which this covers for any tail that falls faster than u^-1.01.
_LAST_CELL = 100.0
# How often the density counts as cut on a date that may have two barriers or boundaries.
_CUTS = 2.5  # fitted


@kernel
def _choose_terms(
    steps: Steps,
    frequencies: Floats,
    jump_decays: Floats,
    power: float,
    edges: float,
    allowed: float,
) -> tuple[Integers, Floats]:
    """For each date, the terms at which its tail is under `allowed` for an edge of size one.

    With them comes the tail's effect on the price, for a last coefficient of size one. `edges` is
    how many times the density is cut on a date; infinite if the value is read at a point, so that
    no density averages the tail away.
    """
    dates = steps.lengths.size
    count = frequencies.size
    terms = np.empty(dates + 1, np.int64)
    effects = np.zeros(dates + 1)
    weights = np.empty(count)
    elapsed = 0.0
    variance = 0.0
    for i in range(dates):
        new_weights = i & (i - 1) == 0  # the density only flattens, so old weights stay safe
        if new_weights:
            height = frequencies[0]
            for j in range(count):
                u = frequencies[j]
                if i == 0:
                    weights[j] = 1.0 + u / ALLOWANCES[1] + u * u / ALLOWANCES[2]
                else:
                    # A cut adds at most the density's height over u; products of cosines average 1/2.
                    weights[j] = min(1.0, 0.5 * (edges + 1) * height / (math.pi * u))
                    decay = elapsed * jump_decays[j] + 0.5 * variance * u * u
                    if decay < 12:
                        height += math.exp(-decay) * u * _RELATIVE_STEP
        step = steps.lengths[i], steps.variances[i]
        if new_weights or step != (steps.lengths[i - 1], steps.variances[i - 1]):
            cutoff = count - 1
            tail = 0.0
            for j in range(count - 1, -1, -1):
                u = frequencies[j]
                decay = steps.lengths[i] * jump_decays[j] + 0.5 * steps.variances[i] * u * u
                if decay < 80.0:
                    cell = u * (_LAST_CELL if j == count - 1 else _RELATIVE_STEP)
                    fall = u * u if power > 1 else u
                    longer = tail + math.exp(-decay) * weights[j] * cell / fall
                    if j < count - 1 and 2 / math.pi * longer > allowed:
                        break
                    tail = longer
                cutoff = j
            terms[i + 1] = math.ceil(TERM_COUNTS[cutoff])
            effects[i + 1] = tail * frequencies[cutoff] ** (power - 1) * TERM_COUNTS[cutoff]
        else:
            terms[i + 1] = terms[i]
            effects[i + 1] = effects[i]
        elapsed = elapsed + steps.lengths[i]
        variance = variance + steps.variances[i]
    terms[0] = 16
    return terms, effects


class _Solver:
    def __init__(self, problem: Problem) -> None:
        self._grid = Discretisation(problem, exact=True)
        self._points = problem.grid_points
        self._wanted = 0.7 * self._grid.allowed
        self._needed, self._effects = self._terms(self._wanted)

    def _terms(self, error: float) -> tuple[Integers, Floats]:
        grid = self._grid
        edge = _USUAL_EDGE[grid.power] * grid.size
        timeline = grid.timeline
        edges = math.inf if timeline.has_reset else 1.0 if grid.one_boundary else _CUTS
        if timeline.is_general:
            edges += 2 * math.prod(timeline.events.regions.shape[1:3])
        allowed = error / (edge * grid.dates)
        terms, effects = _choose_terms(
            timeline.steps, grid.frequencies, grid.jump_decays, grid.power, edges, allowed
        )
        return np.maximum(terms, grid.fewest_terms), effects

    def _forecast(self, needed: Integers) -> float:
        return self._grid.seconds(float(needed[2:].sum()))

    @property
    def seconds(self) -> float:
        fixed = self._grid.seconds((self._points or 0) * self._grid.dates)
        return self._forecast(self._needed) + fixed

    def _padding(self, terms: int) -> float:
        """The least padding at which two steps damp any aliased pair of terms well below the tail."""
        grid = self._grid
        if not grid.timeline.even:
            return 1.5
        decays = grid.decays(grid.timeline.steps.lengths[0], grid.timeline.steps.variances[0])
        tail = decays[min(int(TERM_COUNTS.searchsorted(terms)), TERM_COUNTS.size - 1)]
        return min(max(2 * float(np.interp(tail / 2 + 1, decays, TERM_COUNTS)) / terms, 1.2), 1.5)

    def _run(
        self, needed: Integers, effects: Floats, cap: int, first_cap: int, budget: Budget
    ) -> tuple[Level, Floats]:
        """A walk, and the errors from the tails of the dates that were not capped."""
        terms = np.minimum(needed, cap)
        terms[1] = min(needed[1], first_cap)
        faded = terms < needed
        padding = 1.5 if faded[2:].any() else self._padding(terms[-1])
        level = self._grid.run(terms, faded, budget, padding)
        discount = math.exp(max(-self._grid.timeline.life.decay, 0.0))
        tails = discount * level.outcome.sizes[:, 0] * np.where(faded, 0.0, effects)
        # The first date's tail was weighed for the Greeks too, by their allowances.
        return level, tails[1] * ALLOWANCES + tails[2:].sum() * self._grid.growth + level.unsettled

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        grid = self._grid
        wanted = self._wanted
        needed = self._needed
        effects = self._effects
        history: list[Floats] = []
        cap = 0 if self._forecast(needed) <= _AFFORDABLE else int(grid.least_terms())
        while cap and 2 * cap < needed[2:].max(initial=0):
            level, errors = self._run(needed, effects, cap, 2 * cap, budget)
            history.append(level.solution.values)
            fast = grid.separates(cap)
            yield grid.report(level, history[-1], errors + grid.slow_error(history, cap, fast))
            cap = cap * 3 // 2 if fast else cap * 2
        first_cap = 0
        while True:
            most = int(needed[2:].max(initial=0))
            # A first step that is far from resolved is filtered, which needs no more terms.
            enough = 2 * most if needed[1] <= 2 * most else most + most // 4
            first_cap = max(enough, 3 * first_cap, 1024)
            if needed[1] > first_cap and not most:
                first_cap = max(first_cap, int(grid.least_terms()))
            level, errors = self._run(needed, effects, most or 16, first_cap, budget)
            yield grid.report(level, level.solution.values, errors)
            tails = errors[0] - level.unsettled[0]
            if (errors <= 0.3 * level.solution.errors).all() or first_cap > TERM_COUNTS[-1]:
                return
            if tails > 0.3 * level.unsettled[0]:
                wanted *= min(max(0.5 * self._wanted / tails, 1e-4), 0.3)
                needed, effects = self._terms(wanted)

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        if self._points is None:
            return self._refined(budget)
        return self._grid.fixed(self._points, self._refined(budget), budget)


def _plan(problem: Problem) -> Task:
    solver = _Solver(problem)
    return Task(solver.seconds, solver.solutions, degrades=True)


ENGINE = Engine(
    name="cos",
    supports=dict.fromkeys(ONE_FACTOR, ALL_EVENTS),
    settings=frozenset({"grid_points"}),
    plan=extrapolating(_plan),
    warm=warmer(_plan, dividend=0.01),
    extrapolates=True,
    honours=frozenset(Term),
    ladders=True,
)
