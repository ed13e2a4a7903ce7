"""The double-exponential fast Gauss transform method (Broadie and Yamamoto 2005), walked backward.

Tested against the paper's tables, and against a dense Gauss-Legendre quadrature on random contracts.
"""

from pricing.engines.de_fgt.solver import Solver
from pricing.problem import DISCRETE, Engine, Problem, Task, warmer
from pricing.process import Family


def _plan(problem: Problem) -> Task:
    solver = Solver(problem)
    return Task(solver.seconds, solver.solutions)


ENGINE = Engine(
    name="de_fgt",
    supports={Family.DIFFUSION: DISCRETE, Family.NORMAL_JUMP_DIFFUSION: DISCRETE},
    settings=frozenset({"grid_points"}),
    plan=_plan,
    warm=warmer(_plan),
)
