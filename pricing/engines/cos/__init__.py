"""The cosine-series method (Fang and Oosterlee 2009), with kinks and jumps integrated exactly.

Where the steps damp the series soon enough, one walk gives the price, and `tails` its error. Where
the density has a spike that bound falls too slowly, because it ignores cancellation. Fixed barriers
and resets then go to `nested` grids. Otherwise the terms are capped, and the error comes from walks
with the cap doubled.

Tested against the other engines, and against quadrature of the density under NIG and variance gamma.
"""

import functools
import math
import sys
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget, Limits
from pricing.core.contract import Dates, ResolvedContract
from pricing.core.problem import ALL_EVENTS, ALLOWANCES, Engine, Problem, Solution, Task, warmer
from pricing.core.process import NO_JUMPS, ONE_FACTOR, Process
from pricing.core.states import Payoff
from pricing.core.term_structures import Term
from pricing.engines.cos.nested import NestedGrids, fixed_edges
from pricing.engines.cos.tails import Tails, eventful_dates, plan_tails
from pricing.methods.convergence.exercise_times import waits_for_dividends
from pricing.methods.convergence.extrapolation import extrapolating
from pricing.methods.convergence.refinement import weigh_changes
from pricing.methods.spectral.discretisation import TERM_COUNTS, Discretisation, Level
from pricing.numerics.arrays import Floats

# Up to this forecast, in seconds, the terms that the tails of jumps ask for are simply taken.
_AFFORDABLE = 0.02
# Past a kink the error falls about like this power of the terms, and is 1e-6 at four times the least.
_KINK_ORDER = 2.5
# Weights of the changes between walks that have only kinks.
_KINK_WEIGHTS = (0.3, 2.0)  # fitted
# Toward an American, the terms grow as this power of the dates, from this share of the least at one.
_STEP_POWER = 0.75
_STEP_TERMS = 0.12


class _Solver:
    def __init__(self, problem: Problem) -> None:
        self._grid = grid = Discretisation(problem, exact=True)
        self._points = problem.grid_points
        self._wanted = 0.7 * grid.allowed
        self._eventful = eventful_dates(grid.timeline)
        self._tails = plan_tails(grid, self._eventful, self._wanted)
        self._later = self._tails.terms[self._tails.first + 1 :]
        self._has_kinks_only = grid.power > 1 and not grid.timeline.has_reset
        self._whole = grid.seconds(float(self._later.sum()))

    @functools.cached_property
    def _nested(self) -> NestedGrids | None:
        """Nested grids, if the contract suits them and they are forecast to be quicker."""
        if self._whole < 2e-3 or not (alive := fixed_edges(self._grid, self._eventful)):
            return None
        nested = NestedGrids(self._grid, self._eventful, alive)
        return nested if nested.is_local and nested.seconds < self._whole else None

    def _capped_seconds(self) -> float:
        """A forecast for the capped walks of a contract that has only kinks."""
        grid = self._grid
        terms = (
            8 * grid.least_terms() * max(1e-6 * grid.size / grid.allowed, 1) ** (1 / _KINK_ORDER)
        )
        return 2 * grid.seconds(0.0) + grid.seconds(terms * self._later.size)

    @property
    def seconds(self) -> float:
        fixed = self._grid.seconds((self._points or 0) * self._grid.dates)
        if self._nested:
            return fixed + self._nested.seconds
        return fixed + min(
            self._whole, self._capped_seconds() if self._has_kinks_only else math.inf
        )

    def _padding(self, terms: int) -> float:
        """The least padding at which two steps damp any aliased pair of terms well below the tail."""
        grid = self._grid
        if not grid.timeline.even:
            return 1.5
        decays = grid.decays(grid.timeline.steps.lengths[0], grid.timeline.steps.variances[0])
        tail = decays[min(int(TERM_COUNTS.searchsorted(terms)), TERM_COUNTS.size - 1)]
        return min(max(2 * float(np.interp(tail / 2 + 1, decays, TERM_COUNTS)) / terms, 1.2), 1.5)

    def _run(self, tails: Tails, cap: int, first_cap: int, budget: Budget) -> tuple[Level, Floats]:
        """A walk, and the errors from the tails of the dates that were not capped."""
        first = slice(1, tails.first + 1)
        later = slice(tails.first + 1, None)
        terms = np.minimum(tails.terms, cap)
        capped = terms < tails.terms
        capped[first] = tails.terms[first].max() > first_cap
        terms[first] = first_cap if capped[1] else tails.terms[first]
        padding = 1.5 if capped[later].any() else self._padding(terms[-1])
        # A jump's ripple is filtered as it is made. A kink's is small, and waits for today's sum.
        faded = capped & (not self._has_kinks_only)
        faded[first] = False
        faded[1] = capped[1]
        level = self._grid.run(terms, faded, budget, padding)
        if self._has_kinks_only and capped[later].any():
            # Where exercise all but ties, a ripple makes intervals under a wave long
            regions = level.outcome.regions
            wide = (regions[:, 2] - regions[:, 1]) * self._grid.unit * terms.max() > 2 * math.pi
            level = level._replace(outcome=level.outcome._replace(regions=regions[wide]))
        discount = math.exp(max(-self._grid.timeline.life.decay, 0.0))
        lost = discount * level.outcome.sizes[:, 0] * np.where(capped, 0.0, tails.effects)
        # The first tails were weighed for the Greeks too, by their allowances.
        errors = lost[first].sum() * ALLOWANCES + lost[later].sum() * self._grid.growth
        return level, errors + level.unsettled

    def _capped(self, budget: Budget) -> Iterator[Solution]:
        """Walks with fewer terms than the tails ask for, unless those are cheap."""
        grid = self._grid
        capped_seconds = self._capped_seconds() if self._has_kinks_only else math.inf
        if self._whole <= min(capped_seconds, _AFFORDABLE):
            return
        history: list[Floats] = []
        cap = int(grid.least_terms())
        while 2 * cap < self._later.max(initial=0):
            level, errors = self._run(self._tails, cap, cap * (2 - self._has_kinks_only), budget)
            history.append(level.solution.values)
            fast = not self._has_kinks_only and grid.separates(cap)
            if self._has_kinks_only and len(history) > len(_KINK_WEIGHTS):
                errors += weigh_changes(history, _KINK_WEIGHTS)
            else:
                errors += grid.slow_error(history, cap, fast)
            yield grid.report(level, history[-1], errors)
            if (errors <= 0.3 * level.solution.errors).all():
                return
            cap = cap * 3 // 2 if fast else cap * 2

    def _resolved(self, budget: Budget) -> Iterator[Solution]:
        """Walks with the terms that the tails ask for, on all dates after the first event."""
        grid = self._grid
        wanted = self._wanted
        tails = self._tails
        first_cap = 0
        while True:
            most = int(tails.terms[tails.first + 1 :].max(initial=0))
            needed = int(tails.terms[: tails.first + 1].max())
            # A first step that is far from resolved is filtered, which needs no more terms.
            enough = 2 * most if needed <= 2 * most else most + most // 4
            least = min(4 * int(tails.terms[tails.first]), 1024)
            first_cap = max(enough, 3 * first_cap, least)
            if needed > first_cap and not most:
                first_cap = max(first_cap, int(grid.least_terms()))
            level, errors = self._run(tails, most or 16, first_cap, budget)
            yield grid.report(level, level.solution.values, errors)
            lost = errors[0] - level.unsettled[0]
            if (errors <= 0.3 * level.solution.errors).all() or first_cap > TERM_COUNTS[-1]:
                return
            if lost > 0.3 * level.unsettled[0]:
                wanted *= min(max(0.5 * self._wanted / lost, 1e-4), 0.3)
                tails = plan_tails(grid, self._eventful, wanted)

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        if self._nested and (yield from self._nested.solutions(budget)):
            return
        yield from self._capped(budget)
        yield from self._resolved(budget)

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        if self._points is None:
            return self._refined(budget)
        return self._grid.fixed(self._points, self._refined(budget), budget)

    @functools.cached_property
    def _step_terms(self) -> int:
        grid = self._grid
        return int(grid.least_terms() * max(_STEP_TERMS * grid.dates**_STEP_POWER, 1.0))

    def toward_american(self) -> Task:
        """The work for one of an American's Bermudans."""
        if self._later.max(initial=0) <= 1.5 * self._step_terms:
            return Task(self._whole, self._resolved)
        return Task(self._grid.seconds(self._step_terms * self._grid.dates), self._in_step)

    def _in_step(self, budget: Budget) -> Iterator[Solution]:
        """Walks whose terms grow with the dates, as a finite-difference grid does with its steps.

        What the cap costs then falls from one Bermudan to the next, and is part of their changes.
        """
        cap = self._step_terms
        tails = self._tails._replace(terms=np.full(self._eventful.size, sys.maxsize))
        while cap < TERM_COUNTS[-1]:
            level, errors = self._run(tails, cap, cap, budget)
            yield self._grid.report(level, level.solution.values, errors)
            if errors[0] <= 0.3 * level.solution.errors[0]:
                return
            cap *= 2


def _plan(problem: Problem) -> Task:
    solver = _Solver(problem)
    return Task(solver.seconds, solver.solutions, degrades=True)


def _excels(problem: Problem) -> bool:
    """Under jumps, no engine that watches every instant can match a walk over a few ex-dates."""
    return problem.process.jumps is not NO_JUMPS and waits_for_dividends(problem)


_warm_walk = warmer(_plan, dividend=0.01)


@functools.cache
def _warm() -> None:
    _warm_walk()
    contract = ResolvedContract.paying(1.0, Payoff.vanilla(-1, 1.0), reset=Dates(np.array([0.5])))
    with np.errstate(all="ignore"):
        grid = Discretisation(Problem(1.0, 0.05, 0.0, Process(0.2), contract, 1e-3), exact=True)
        nested = NestedGrids(grid, eventful_dates(grid.timeline), (-math.inf, 0.0))
        next(nested.solutions(Budget(Limits(math.inf))))


ENGINE = Engine(
    name="cos",
    supports=dict.fromkeys(ONE_FACTOR, ALL_EVENTS),
    settings=frozenset({"grid_points"}),
    plan=extrapolating(_plan, lambda problem: _Solver(problem).toward_american()),
    warm=_warm,
    excels=_excels,
    extrapolates=True,
    honours=frozenset(Term),
    ladders=True,
)
