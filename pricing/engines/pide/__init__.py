"""Finite differences for the partial integro-differential equation (Sakuma and Yamada).

Tested against the closed forms and the walking engines, and for its second order in space and time.
"""

from pricing.claim import CONTINUOUS, Dates, Feature
from pricing.engines.pide.solver import Solver
from pricing.problem import Engine, Problem, Task, pauses_diffusion, warmer
from pricing.process import Family, NormalJumps
from pricing.terms import Term

_EVENTS = (frozenset(Feature) - {Feature.RESET, Feature.CONTINUOUS_RESET},)
_FAMILIES = Family.DIFFUSION, Family.NORMAL_JUMP_DIFFUSION, Family.EXPONENTIAL_JUMP_DIFFUSION


def _plan(problem: Problem) -> Task:
    solver = Solver(problem)
    return Task(solver.seconds, solver.solutions)


ENGINE = Engine(
    name="pide",
    supports=dict.fromkeys(_FAMILIES, _EVENTS),
    settings=frozenset({"grid_points", "time_steps"}),
    plan=_plan,
    warm=warmer(_plan, Dates(None), NormalJumps(0.1, 0.0, 0.2)),
    declines=pauses_diffusion,
    automatic_for=CONTINUOUS,
    honours=frozenset(Term),
    ladders=True,
)
