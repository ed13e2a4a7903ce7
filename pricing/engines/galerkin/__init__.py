"""Galerkin's method on high-order elements: continuous barriers, and local volatility.

The value between the barriers is a polynomial on each element, and elements shrink geometrically toward
a barrier, so that its layer costs only a few more (Schwab 1998). Between the dates on which the market
changes, the equation has constant coefficients, and a few steps of eighth order cross each stretch.
Under local volatility a step is a contour integral, cheap enough for daily dates.
The elements end at a barrier only within its window, so the walk changes elements at each end of that.

Tested against closed forms, Wiener-Hopf factorisation, finite differences and simulation.
"""

import functools
from dataclasses import replace

from pricing.core.contract import Feature, ResolvedContract
from pricing.core.problem import STATES, Engine, Problem, Task
from pricing.core.process import HOMOGENEOUS, Family, NormalJumps
from pricing.core.states import NOTHING, State
from pricing.core.term_structures import Term
from pricing.core.variance import SquareRoot
from pricing.engines.galerkin import local
from pricing.engines.galerkin.solver import Solver
from pricing.methods.convergence.refinement import in_step
from pricing.methods.exponential_mixture import is_mixture

_BARRIERS = frozenset({Feature.CONTINUOUS_BARRIER, Feature.BARRIER_WINDOW, Feature.BINARY})
_EVENTS = _BARRIERS, STATES | {Feature.FLOOR}
# The rule for normal jumps takes a panel for every few of their deviations.
_LEAST_STDEV = 0.01
_MOST_STEPS = 5e3


def _declines(problem: Problem) -> str | None:
    if surface := problem.process.surface:
        steps = local.steps_in_a_year(problem, surface) * problem.contract.maturity
        return "a local volatility at or near zero" if steps > _MOST_STEPS else None
    jumps = problem.process.jumps
    law = problem.process.factor or jumps
    if isinstance(law, NormalJumps | SquareRoot):
        return "jumps of almost one size" if law.intensity and law.stdev < _LEAST_STDEV else None
    if problem.features and not is_mixture(jumps):
        return "jumps that are no mixture of exponential ones"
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
    parts = _parts(problem.contract)
    tolerance = problem.tolerance / len(parts)
    solvers = [Solver(problem._replace(contract=part, tolerance=tolerance)) for part in parts]
    legs = [(1.0, Task(solver.seconds, solver.solutions)) for solver in solvers]
    return Task(sum(task.seconds for _, task in legs), functools.partial(in_step, legs))


ENGINE = Engine(
    name="galerkin",
    supports=dict.fromkeys(HOMOGENEOUS, _EVENTS)
    | {Family.LOCAL_VOLATILITY: (*_EVENTS, frozenset({Feature.BARRIER}))},
    settings=frozenset(),
    plan=_plan,
    warm=local.warm,
    declines=_declines,
    excels=lambda problem: problem.family is Family.LOCAL_VOLATILITY,
    automatic_for=frozenset({Feature.CONTINUOUS_BARRIER, Feature.FLOOR}),
    honours=frozenset(Term),
    ladders=True,
)
