"""The double-exponential fast Gauss transform method (Broadie and Yamamoto 2005), walked backward.

Tested against the paper's tables, and against a dense Gauss-Legendre quadrature on random contracts.
"""

from pricing.core.problem import ALL_EVENTS, Engine, Problem, Task, pauses_diffusion, warmer
from pricing.core.process import Family
from pricing.core.term_structures import Term
from pricing.engines.de_fgt.solver import Solver
from pricing.methods.convergence.extrapolation import extrapolating


def _plan(problem: Problem) -> Task:
    solver = Solver(problem)
    return Task(solver.seconds, solver.solutions)


ENGINE = Engine(
    name="de_fgt",
    supports={Family.DIFFUSION: ALL_EVENTS, Family.NORMAL_JUMP_DIFFUSION: ALL_EVENTS},
    settings=frozenset({"grid_points"}),
    plan=extrapolating(_plan),
    warm=warmer(_plan),
    declines=pauses_diffusion,
    extrapolates=True,
    honours=frozenset({Term.CURVES}),
    ladders=True,
)
