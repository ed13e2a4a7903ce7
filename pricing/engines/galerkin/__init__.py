"""Galerkin's method on high-order elements: continuous barriers, extrema and exercise, and local volatility.

The value between the barriers is a polynomial on each element, and elements shrink geometrically toward
a barrier, so that its layer costs only a few more (Schwab 1998). Between the dates on which the market
changes, the equation has constant coefficients, and a few steps of eighth order cross each stretch.
Under local volatility a step is a contour integral, cheap enough for daily dates.
The elements end at a barrier only within its window, so the walk changes elements at each end of that.
`extremum` and `exercise` build lookbacks and early exercise on the same elements.

Tested against closed forms, Wiener-Hopf factorisation, finite differences and simulation.
"""

import functools
from dataclasses import replace

import numpy as np

from pricing.core.contract import CONTINUOUS, Feature, ResolvedContract
from pricing.core.problem import OPTION_EVENTS, STATES, Engine, Problem, Task
from pricing.core.process import HOMOGENEOUS, ONE_FACTOR, Family, NormalJumps
from pricing.core.states import NOTHING, State
from pricing.core.term_structures import Term
from pricing.core.variance import SquareRoot
from pricing.engines.galerkin import exercise, extremum, local
from pricing.engines.galerkin.solver import Solver
from pricing.methods.convergence.refinement import in_step
from pricing.methods.exponential_mixture import is_mixture

_BARRIERS = frozenset({Feature.CONTINUOUS_BARRIER, Feature.BARRIER_WINDOW, Feature.BINARY})
_EVENTS = _BARRIERS, STATES | {Feature.FLOOR}
_EXTREMA = frozenset({Feature.CONTINUOUS_RESET, Feature.RESET_WINDOW})
# The rule for normal jumps takes a panel for every few of their deviations.
_LEAST_STDEV = 0.01
_MOST_STEPS = 5e3
# With early exercise, each is an edge of the elements.
_MOST_LEVELS = 26


def _declines(problem: Problem) -> str | None:
    if surface := problem.process.surface:
        steps = local.steps_in_a_year(problem, surface) * problem.contract.maturity
        return "a local volatility at or near zero" if steps > _MOST_STEPS else None
    if problem.contract.reset and (obstacle := extremum.declines(problem)):
        return obstacle
    jumps = problem.process.jumps
    law = problem.process.factor or jumps
    if isinstance(law, NormalJumps | SquareRoot):
        is_narrow = law.intensity and law.stdev < _LEAST_STDEV
        is_one_size = problem.family is Family.NORMAL_JUMP_DIFFUSION and not law.stdev
        is_echoed = is_one_size and problem.features & CONTINUOUS and not problem.contract.note
        return "jumps of almost one size" if is_narrow and not is_echoed else None
    if problem.features and not is_mixture(jumps):
        return "jumps that are no mixture of exponential ones"
    contract = problem.contract
    has_rebate = contract.barrier and contract.barrier.rebate and not contract.barrier.knock_in
    if contract.exercise and has_rebate and contract.payoff.side > 0 and Term.CASH in problem.needs:
        return "a call with early exercise, a rebate and cash dividends"
    barrier = contract.barrier
    if (
        contract.exercise
        and barrier
        and np.union1d(barrier.lower, barrier.upper).size > _MOST_LEVELS
    ):
        return "early exercise with so many barrier levels"
    return None


def _parts(contract: ResolvedContract) -> list[ResolvedContract]:
    """The option and the rebate apart. Each is then bounded, the one in shares if it is a call."""
    if contract.barrier is None or not contract.barrier.rebate or contract.payoff.is_worthless:
        return [contract]
    at_maturity, hits = contract.states[0]
    unpaid = tuple(region._replace(cash=0.0) for region in hits)
    states = State(at_maturity, unpaid), State(NOTHING.regions, hits)
    return [replace(contract, states=(state,)) for state in states]


def _plan(problem: Problem) -> Task:
    if problem.contract.exercise is not None:
        return exercise.plan(problem)
    if problem.contract.reset is not None:
        solver = extremum.ExtremumSolver(problem)
        return Task(solver.seconds, solver.solutions)
    parts = _parts(problem.contract)
    tolerance = problem.tolerance / len(parts)
    solvers = [Solver(problem._replace(contract=part, tolerance=tolerance)) for part in parts]
    legs = [(1.0, Task(solver.seconds, solver.solutions)) for solver in solvers]
    return Task(sum(task.seconds for _, task in legs), functools.partial(in_step, legs))


ENGINE = Engine(
    name="galerkin",
    supports=dict.fromkeys(HOMOGENEOUS, _EVENTS)
    | dict.fromkeys(ONE_FACTOR, (*_EVENTS, _EXTREMA))
    | {Family.LOCAL_VOLATILITY: (*_EVENTS, frozenset({Feature.BARRIER}))},
    settings=frozenset(),
    plan=_plan,
    warm=local.warm,
    declines=_declines,
    excels=lambda problem: problem.family is Family.LOCAL_VOLATILITY,
    automatic_for=CONTINUOUS,
    honours=frozenset(Term),
    ladders=True,
)
# Early exercise, where `pide` cannot take the jumps and some event is continuous.
AMERICANS, BERMUDANS = (
    replace(ENGINE, supports={Family.LEVY: (OPTION_EVENTS,)}, needs=frozenset(needs))
    for needs in ({Feature.CONTINUOUS_EXERCISE}, {Feature.EXERCISE, Feature.CONTINUOUS_BARRIER})
)
