"""Finite differences for the partial integro-differential equation (Sakuma and Yamada).

Tested against the closed forms and the walking engines, and for its second order in space and time.
"""

import functools
import math

from pricing.core.budget import Budget, Limits
from pricing.core.contract import CONTINUOUS, Dates, Feature, ResolvedContract
from pricing.core.problem import (
    OPTION_EVENTS,
    STATES,
    Engine,
    Problem,
    Task,
    pauses_diffusion,
    warmer,
)
from pricing.core.process import Family, NormalJumps, Process
from pricing.core.states import Payoff
from pricing.core.term_structures import ForwardCurve, Term
from pricing.engines.pide import two_factor
from pricing.engines.pide.local import LocalSolver
from pricing.engines.pide.slopes import american_slopes, has_slopes
from pricing.engines.pide.solver import Solver
from pricing.engines.pide.two_factor import TwoFactorSolver

_EVENTS = (OPTION_EVENTS, STATES)
_FAMILIES = (
    Family.DIFFUSION,
    Family.NORMAL_JUMP_DIFFUSION,
    Family.EXPONENTIAL_JUMP_DIFFUSION,
    Family.LOCAL_VOLATILITY,
)
_SOLVERS: dict[Family, type[Solver]] = {
    Family.STOCHASTIC_VOLATILITY: TwoFactorSolver,
    Family.LOCAL_VOLATILITY: LocalSolver,
}


def _plan(problem: Problem) -> Task:
    solver = _SOLVERS.get(problem.family, Solver)(problem)
    slopes = functools.partial(american_slopes, problem) if has_slopes(problem) else None
    return Task(solver.seconds, solver.solutions, solver.degrades, solver.first_seconds, slopes)


@functools.cache
def _warm() -> None:
    warmer(_plan, Dates(None), NormalJumps(0.1, 0.0, 0.2))()
    contract = ResolvedContract.paying(1.0, Payoff.vanilla(-1, 1.0), exercise=Dates(None))
    problem = Problem(1.0, 0.05, 0.0, Process(0.2), contract, 1e-3)
    next(american_slopes(problem, ForwardCurve.flat(0.4), Budget(Limits(math.inf))))
    two_factor.warm()


ENGINE = Engine(
    name="pide",
    supports=dict.fromkeys(_FAMILIES, _EVENTS)
    | {Family.STOCHASTIC_VOLATILITY: (*_EVENTS, frozenset({Feature.RESET}))},
    settings=frozenset({"grid_points", "time_steps"}),
    plan=_plan,
    warm=_warm,
    declines=lambda problem: None if problem.process.surface else pauses_diffusion(problem),
    automatic_for=CONTINUOUS,
    honours=frozenset(Term),
    ladders=True,
)
