"""The double-exponential fast Gauss transform method (Broadie and Yamamoto 2005), walked backward.

Kou's model follows section 7.1 of Broadie and Yamamoto (2003). Cash dividends move the mesh.
Tested against the paper's tables, and against a dense Gauss-Legendre quadrature on random contracts.
Kou's model is held to Lewis's integral, Spitzer's identity and the cosine series.
"""

from pricing.core.contract import CONTINUOUS
from pricing.core.problem import ALL_EVENTS, Engine, Problem, Task, pauses_diffusion, warmer
from pricing.core.process import Family
from pricing.core.term_structures import Term
from pricing.engines.de_fgt.solver import Solver
from pricing.methods.convergence.extrapolation import extrapolating


def _plan(problem: Problem) -> Task:
    solver = Solver(problem)
    return Task(solver.seconds, solver.solutions)


def _declines(problem: Problem) -> str | None:
    # Exercise or a check an instant before a drop would be a step too short to mesh.
    if Term.CASH in problem.needs and problem.features & CONTINUOUS:
        return "cash dividends with continuous exercise or monitoring"
    return pauses_diffusion(problem)


ENGINE = Engine(
    name="de_fgt",
    supports={
        Family.DIFFUSION: ALL_EVENTS,
        Family.NORMAL_JUMP_DIFFUSION: ALL_EVENTS,
        Family.EXPONENTIAL_JUMP_DIFFUSION: ALL_EVENTS,
    },
    settings=frozenset({"grid_points"}),
    plan=extrapolating(_plan),
    warm=warmer(_plan, dividend=0.01),
    declines=_declines,
    extrapolates=True,
    honours=frozenset(Term),
    ladders=True,
)
