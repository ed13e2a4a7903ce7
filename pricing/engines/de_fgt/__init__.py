"""The double-exponential fast Gauss transform method (Broadie and Yamamoto 2005), walked backward.

Kou's model follows section 7.1 of Broadie and Yamamoto (2003). Cash dividends move the mesh.
Tested against the paper's tables, and against a dense Gauss-Legendre quadrature on random contracts.
Kou's model is held to Lewis's integral, Spitzer's identity and the cosine series.
"""

import math

import numpy as np

from pricing.core.budget import Budget, Limits
from pricing.core.contract import CONTINUOUS, ResolvedContract
from pricing.core.problem import ALL_EVENTS, Engine, Problem, Task, pauses_diffusion, warmer
from pricing.core.process import Family, Process
from pricing.core.states import Payoff
from pricing.core.term_structures import ForwardCurve, Term
from pricing.engines.de_fgt.solver import Solver
from pricing.methods.convergence.extrapolation import extrapolating
from pricing.methods.domain import close_far_side
from pricing.methods.timeline import resolve


def _plan(problem: Problem) -> Task:
    solver = Solver(problem)
    slopes = solver.slopes if solver.has_slopes else None
    return Task(solver.seconds, solver.solutions, slopes=slopes)


def _declines(problem: Problem) -> str | None:
    # Exercise or a check an instant before a drop would be a step too short to mesh.
    if Term.CASH in problem.needs and problem.features & CONTINUOUS:
        return "cash dividends with continuous exercise or monitoring"
    return pauses_diffusion(problem)


def _warm() -> None:
    """The walk is compiled twice: for a plain contract, such as this European, and for all others.

    The slopes start with the first of those.
    """
    contract = ResolvedContract.paying(1.0, Payoff.vanilla(-1, 1.0))
    problem = Problem(1.0, 0.05, 0.0, Process(0.2), contract, 1e-3)
    with np.errstate(all="ignore"):
        next(Solver(problem).slopes(ForwardCurve.flat(0.4), Budget(Limits(math.inf))))
    close_far_side(resolve(problem), -1.0)
    warmer(_plan, dividend=0.01)()


ENGINE = Engine(
    name="de_fgt",
    supports={
        Family.DIFFUSION: ALL_EVENTS,
        Family.NORMAL_JUMP_DIFFUSION: ALL_EVENTS,
        Family.EXPONENTIAL_JUMP_DIFFUSION: ALL_EVENTS,
    },
    settings=frozenset({"grid_points"}),
    plan=extrapolating(_plan),
    warm=_warm,
    declines=_declines,
    extrapolates=True,
    honours=frozenset(Term),
    ladders=True,
)
