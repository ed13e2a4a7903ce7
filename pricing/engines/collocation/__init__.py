"""Stochastic volatility by a Fourier series in the log spot, and Chebyshev collocation in the variance.

Each frequency has a short column of variances, and a step is one small matrix exponential for it,
exact in time. The dates' events are applied between the steps. `refinement` goes from level to level.

| Contract | Frequencies | Module |
| --- | --- | --- |
| one fixed barrier, lookbacks and hindsights | graded toward the edge | `graded`, `one_edge` |
| all others on dates | even | `even`, `walk`, `edits` |
| Americans, also with a dated barrier | even, extrapolated in the dates | `american`, `bermudans` |
| arithmetic Asians with a fixed strike | even, as a call with cash dividends | `average` |

Tested against the characteristic function, the exact law on two dates, one-factor engines where xi is 0,
`pide`, published tables, and the two kinds of frequencies against each other.
"""

import functools
import math

import numpy as np

from pricing.core.budget import Budget, Limits
from pricing.core.contract import Dates, Feature, ResolvedContract
from pricing.core.problem import STATES, Engine, Problem, Task
from pricing.core.process import Family, Process
from pricing.core.states import Payoff
from pricing.core.term_structures import Term
from pricing.core.variance import SquareRoot
from pricing.engines.collocation import average
from pricing.engines.collocation.american import Extrapolation, american, missed_by_dates
from pricing.engines.collocation.bermudans import STEPS, sharp_knots, starts_near_the_boundary
from pricing.engines.collocation.even import EvenGrid
from pricing.engines.collocation.graded import GradedFrequencies, graded
from pricing.engines.collocation.levels import Scales
from pricing.engines.collocation.refinement import task
from pricing.methods.timeline import resolve
from pricing.numerics.jit import keep_heap

_EVENTS = (
    frozenset({Feature.BARRIER, Feature.EXERCISE}),
    frozenset({Feature.BARRIER, Feature.CONTINUOUS_EXERCISE}),
    frozenset({Feature.RESET}),
    frozenset({Feature.AVERAGE}),
    STATES,
)
# The frequencies must resolve the diffusion wherever the spot is carried: at most so many deviations.
_FARTHEST = 200.0
# Each sharp knot of an American's curves is a date, with a step of its own length.
_MOST_KNOTS = 64
# Trades that are moved for a Greek are refined in step until it settles. This sets only their window,
# which they share, and their first level.
_MOVED_TOLERANCE = 1e-6
# About how many times longer an American takes with its spot near the boundary.
_NEAR_BOUNDARY_COST = 60.0
# It is as slow if a brief band of exercise may gain more than this, over the spot, between its dates.
_MOST_MISSED = 5e-6


def _drops_on_a_check(problem: Problem) -> bool:
    """Then the holder exercises just before the barrier's jump, and the series would ring there."""
    barrier = problem.contract.barrier
    if Feature.CONTINUOUS_EXERCISE not in problem.features or barrier is None or barrier.knock_in:
        return False
    checks = () if barrier.times is None else barrier.times
    return problem.terms is not None and bool(np.isin(problem.terms.ex_dates, checks).any())


def _dies_in_the_money(problem: Problem) -> bool:
    """Then exercise between the barrier and the strike is best too briefly for dates to see it."""
    barrier = problem.contract.barrier
    if Feature.CONTINUOUS_EXERCISE not in problem.features or barrier is None or barrier.knock_in:
        return False
    side, strike, *_ = problem.contract.payoff
    return bool(np.any(barrier.lower > strike if side > 0 else barrier.upper < strike))


def _declines(problem: Problem) -> str | None:
    if problem.contract.average:
        return average.declines(problem, _declines)
    law = problem.process.factor
    assert law is not None
    if _drops_on_a_check(problem):
        return "an American knock-out that is checked on an ex-date"
    if _dies_in_the_money(problem):
        return "an American up-and-out put or down-and-out call whose barrier is in the money"
    if Feature.CONTINUOUS_EXERCISE in problem.features and sharp_knots(problem).size > _MOST_KNOTS:
        return "an American on curves with so many sharp changes"
    years = problem.contract.maturity
    travel = abs(problem.growth) + 3 * math.hypot(law.mean, law.stdev)
    travel += float(problem.terms.cash.sum()) / problem.spot if problem.terms else 0.0
    if years and travel > _FARTHEST * math.sqrt(law.average(years) * years):
        return "a variance that is next to nothing beside the drift, jumps or dividends"
    return None


def _method(problem: Problem) -> EvenGrid | Extrapolation | GradedFrequencies:
    if Feature.CONTINUOUS_EXERCISE in problem.features:
        return american(problem)
    scales = Scales(problem, resolve(problem))
    return graded(scales) or EvenGrid(scales)


def _grid(method: EvenGrid | Extrapolation | GradedFrequencies) -> EvenGrid:
    grid = method.grid if isinstance(method, Extrapolation) else method
    assert isinstance(grid, EvenGrid)
    return grid


def _is_hard(problem: Problem) -> bool:
    if Feature.CONTINUOUS_EXERCISE not in problem.features:
        return False
    missed = missed_by_dates(problem, problem.contract.maturity / STEPS)
    return missed > _MOST_MISSED or starts_near_the_boundary(problem)


def _plan(problem: Problem) -> Task:
    if problem.contract.average:
        return average.plan(problem, _plan)
    frozen = problem.frozen
    if frozen is None or problem.contract.exercise is None or frozen.features != problem.features:
        work = task(problem, _method(problem))
        cost = _NEAR_BOUNDARY_COST if _is_hard(problem) else 1.0
        return work._replace(seconds=cost * work.seconds)
    # An exercise boundary makes the errors depend on where the grid's points fall, so they are held.
    method, like = (
        _method(each._replace(tolerance=_MOVED_TOLERANCE)) for each in (problem, frozen)
    )
    _grid(method).follow(_grid(like))
    # An American's levels are dear, and their errors mostly cancel, so they start one earlier.
    return task(problem, method, coarser=isinstance(method, Extrapolation))


@functools.cache
def _warm() -> None:
    """Price a Bermudan and a lookback, which between them pass through every kernel."""
    keep_heap()
    process = Process(0.2, factor=SquareRoot(0.04, 0.04, 1.0, 0.3, 0.0))
    for event in ("exercise", "reset"):
        dates = {event: Dates(np.array([0.5]))}
        contract = ResolvedContract.paying(1.0, Payoff.vanilla(-1, 1.0), **dates)
        with np.errstate(all="ignore"):
            work = _plan(Problem(1.0, 0.05, 0.0, process, contract, 1e-3))
            next(work.solutions(Budget(Limits(math.inf))))


ENGINE = Engine(
    name="collocation",
    supports={Family.STOCHASTIC_VOLATILITY: _EVENTS},
    settings=frozenset(),
    plan=_plan,
    warm=_warm,
    declines=_declines,
    excels=lambda problem: bool(problem.features) and not _is_hard(problem),
    honours=frozenset(Term),
    ladders=True,
)
