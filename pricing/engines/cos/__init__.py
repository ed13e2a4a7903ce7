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
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget, Limits
from pricing.core.contract import Dates, ResolvedContract
from pricing.core.problem import (
    ALL_EVENTS,
    ALLOWANCES,
    Engine,
    Problem,
    Slopes,
    Solution,
    Task,
    warmer,
)
from pricing.core.process import NO_JUMPS, ONE_FACTOR, Process
from pricing.core.states import Payoff
from pricing.core.term_structures import ForwardCurve, Term
from pricing.engines.cos.nested import NestedGrids, fixed_edges
from pricing.engines.cos.slopes import Directions, may_tie
from pricing.engines.cos.tails import MOST_PADDING, Tails, eventful_dates, greek_weight, plan_tails
from pricing.methods.convergence.exercise_times import waits_for_dividends
from pricing.methods.convergence.extrapolation import extrapolating
from pricing.methods.convergence.refinement import weigh_changes
from pricing.methods.spectral.discretisation import (
    TERM_COUNTS,
    Discretisation,
    Level,
    unsettled_layers,
)
from pricing.methods.spectral.series import NO_TANGENTS
from pricing.numerics.arrays import Floats

# Up to this forecast, in seconds, the terms that the tails of jumps ask for are simply taken.
_AFFORDABLE = 0.02
# The share of the tolerance for all the tails, and the least for those up to the first event.
_TAILS_SHARE = 0.75
_LEAST_FIRST_SHARE = 0.2
# The later ones' bound is the less sharp. In a walk this cheap, in seconds, it gets this share instead.
_CHEAP = 7e-4
_LAVISH_SHARE = 0.005
# Past a kink the error falls about like this power of the terms, and is 1e-6 at four times the least.
_KINK_ORDER = 2.5
# Weights of the changes between walks that have only kinks.
_KINK_WEIGHTS = (0.3, 2.0)  # fitted
# Toward an American, the terms grow as this power of the dates, from this share of the least at one.
_STEP_POWER = 0.75
_STEP_TERMS = 0.12


class _Walk(NamedTuple):
    """A level, and the errors from its filter and from the tails of the dates that were not capped."""

    level: Level
    errors: Floats
    layer_errors: Floats | None  # with tangents: of each layer, the shared errors included


class _Solver:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._grid = grid = Discretisation(problem, exact=True)
        self._points = problem.grid_points
        self._eventful = eventful_dates(grid.timeline)
        self._wanted, self._tails = self._first_plan()
        self._later = self._tails.terms[self._tails.first + 1 :]
        self._has_kinks_only = grid.power > 1 and not grid.timeline.has_reset
        self._whole = grid.seconds(float(self._later.sum()))

    def _first_plan(self) -> tuple[tuple[float, float], Tails]:
        """The errors that the first tails and the later ones may cost, and the terms for those."""
        grid = self._grid
        first = int(self._eventful.argmax())
        share = max(_TAILS_SHARE * first / (grid.dates + 1), _LEAST_FIRST_SHARE)
        wanted = share * grid.tolerance, (_TAILS_SHARE - share) * grid.allowed
        tails = plan_tails(grid, self._eventful, wanted)
        if first == grid.dates or grid.is_dear:
            return wanted, tails
        if grid.seconds(float(tails.terms[2:].sum())) < _CHEAP:
            lavish = _TAILS_SHARE * grid.tolerance, _LAVISH_SHARE * grid.allowed
            longer = plan_tails(grid, self._eventful, lavish)
            if grid.seconds(float(longer.terms[2:].sum())) < _CHEAP:
                return lavish, longer
        return wanted, tails

    @functools.cached_property
    def _nested(self) -> NestedGrids | None:
        """Nested grids, if the contract suits them and they are forecast to be quicker."""
        if self._whole < 3e-3 or not (alive := fixed_edges(self._grid, self._eventful)):
            return None
        nested = NestedGrids(self._grid, self._eventful, alive)
        # A whole series takes a second walk if its jumps are large.
        return nested if nested.is_local and nested.seconds < 2 * self._whole else None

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

    def _run(
        self, tails: Tails, caps: tuple[int, int], budget: Budget, directions: Directions | None
    ) -> _Walk:
        """A walk with caps on the terms after the first event, and on those up to it."""
        grid = self._grid
        cap, first_cap = caps
        first = slice(1, tails.first + 1)
        later = slice(tails.first + 1, None)
        terms = np.minimum(tails.terms, cap)
        capped = terms < tails.terms
        capped[first] = tails.terms[first].max() > first_cap
        terms[first] = first_cap if capped[1] else tails.terms[first]
        is_capped = bool(np.count_nonzero(capped[later]))
        padding = MOST_PADDING if is_capped else tails.padding
        # A jump's ripple is filtered as it is made. A kink's is small, and waits for today's sum.
        faded = capped & (not self._has_kinks_only)
        faded[first] = False
        faded[1] = capped[1]
        tangents = NO_TANGENTS
        if directions:
            rates = grid.jump_rates(int(terms.max()))
            tangents = directions.tangents(grid.unit * np.arange(rates.size), rates)
        level = grid.run(terms, faded, budget, padding, tangents)
        if self._has_kinks_only and is_capped:
            level = grid.without_ripple(level, int(terms.max()))
        effects = np.where(capped, 0.0, tails.effects) * math.exp(max(-grid.timeline.life.decay, 0))
        lost = level.outcome.sizes[0, :, 0] * effects
        # The first tails were weighed for the Greeks too, by their allowances.
        errors = lost[first].sum() * ALLOWANCES
        errors[0] /= greek_weight(grid.unit * int(terms[first].min()))
        errors += lost[later].sum() * grid.growth
        layer_errors = None
        if directions:
            layer_errors = unsettled_layers(level)
            layer_errors[0] += errors[0] + level.solution.errors[0]
            layer_errors[1:] += directions.of_tails(level, effects, terms, self._eventful)
        return _Walk(level, errors + level.unsettled, layer_errors)

    @property
    def _is_affordable(self) -> bool:
        """Whether to take the terms that the tails ask for, with no capped walks before."""
        capped_seconds = self._capped_seconds() if self._has_kinks_only else math.inf
        return self._whole <= min(capped_seconds, _AFFORDABLE)

    def _capped(self, budget: Budget) -> Iterator[Solution]:
        """Walks with fewer terms than the tails ask for."""
        grid = self._grid
        history: list[Floats] = []
        cap = int(grid.least_terms())
        while 2 * cap < self._later.max(initial=0):
            caps = cap, cap * (2 - self._has_kinks_only)
            level, errors, _ = self._run(self._tails, caps, budget, None)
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

    def _walks(self, budget: Budget, directions: Directions | None = None) -> Iterator[_Walk]:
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
            level, errors, _ = walk = self._run(tails, (most or 16, first_cap), budget, directions)
            yield walk
            lost = float(((errors - level.unsettled) / ALLOWANCES).max())
            if (errors <= 0.3 * level.solution.errors).all() or first_cap > TERM_COUNTS[-1]:
                return
            if lost > 0.3 * level.unsettled[0]:
                shrink = min(max(0.3 * grid.tolerance / lost, 1e-4), 0.3)
                wanted = shrink * wanted[0], shrink * wanted[1]
                tails = plan_tails(grid, self._eventful, wanted)

    def _resolved(self, budget: Budget) -> Iterator[Solution]:
        for level, errors, _ in self._walks(budget):
            yield self._grid.report(level, level.solution.values, errors)

    def slopes(self, shift: ForwardCurve, budget: Budget) -> Iterator[Slopes]:
        """Nothing for a walk that must be capped, whose tangents would converge too slowly."""
        grid = self._grid
        timeline = grid.timeline
        if self._points or timeline.is_ladder or timeline.sure.any() or may_tie(grid):
            return
        directions = Directions(self._problem, grid, shift)
        if self._nested:
            yield from self._nested.slopes(directions, budget)
        elif self._whole <= _AFFORDABLE:
            for level, _, errors in self._walks(budget, directions):
                assert errors is not None
                yield directions.slopes(level.layers, errors)

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        if self._nested and (yield from self._nested.solutions(budget)):
            return
        if not self._is_affordable:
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
            level, errors, _ = self._run(tails, (cap, cap), budget, None)
            yield self._grid.report(level, level.solution.values, errors)
            if errors[0] <= 0.3 * level.solution.errors[0]:
                return
            cap *= 2


def _plan(problem: Problem) -> Task:
    solver = _Solver(problem)
    return Task(solver.seconds, solver.solutions, degrades=True, slopes=solver.slopes)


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
