"""The double-exponential fast Gauss transform method (Broadie and Yamamoto 2005), walked backward.

Tested against the paper's tables, and against a dense Gauss-Legendre quadrature on random contracts.
"""

import functools
import math

from pricing.budget import Budget, Limits
from pricing.claim import Feature
from pricing.engines.de_fgt.solver import Solver
from pricing.numerics.jit import keep_heap
from pricing.problem import WARM_UP, Engine, Problem, Task
from pricing.process import Family

_DISCRETE = (frozenset({Feature.BARRIER, Feature.EXERCISE}), frozenset({Feature.RESET}))


def _plan(problem: Problem) -> Task:
    solver = Solver(problem)
    return Task(solver.seconds, solver.solutions)


@functools.cache
def _warm() -> None:
    keep_heap()
    next(_plan(WARM_UP).solutions(Budget(Limits(math.inf))))


ENGINE = Engine(
    name="de_fgt",
    supports={Family.DIFFUSION: _DISCRETE, Family.NORMAL_JUMP_DIFFUSION: _DISCRETE},
    settings=frozenset({"grid_points"}),
    plan=_plan,
    warm=_warm,
)
