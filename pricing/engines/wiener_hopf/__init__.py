"""Continuous barriers and lookbacks under any Lévy model, by Wiener-Hopf factorisation.

In Laplace space the price is an integral of the factors along bent contours (after Boyarchenko and
Levendorskii). Tested against closed forms, Kou's rational factors, Spitzer's identity and the grids.
"""

from pricing.core.contract import Feature, log_ratio
from pricing.core.problem import Engine, Problem, Task
from pricing.core.process import ONE_FACTOR, NormalJumps
from pricing.engines.wiener_hopf.european import expected_jumps
from pricing.engines.wiener_hopf.solver import Solver, levels_of
from pricing.methods.revivals import first_revival

_EVENTS = frozenset({Feature.CONTINUOUS_BARRIER, Feature.CONTINUOUS_RESET})
_BARRIERS = frozenset({Feature.CONTINUOUS_BARRIER, Feature.BINARY})
# In logs. The terms that cancel grow with a level's distance.
_FARTHEST = 10.0
# Under a comb the price waves in the maturity, once for each jump. The inversion sees this many waves.
_MOST_TEETH = 8.0


def _declines(problem: Problem) -> str | None:
    jumps = problem.process.jumps
    strike = problem.contract.payoff.strike
    variance = problem.process.volatility**2
    if isinstance(jumps, NormalJumps) and abs(jumps.mean) > 150 * jumps.stdev:
        return "jumps of almost one size"
    years = problem.contract.maturity
    if expected_jumps(problem) > _MOST_TEETH and first_revival(jumps, variance, years):
        return "many jumps of almost one size, and too little diffusion to blur them"
    levels = [*levels_of(problem).values(), log_ratio(strike or problem.spot, problem.spot)]
    return "a level so far from the spot" if max(map(abs, levels)) > _FARTHEST else None


def _plan(problem: Problem) -> Task:
    solver = Solver(problem)
    return Task(solver.seconds, solver.solutions, degrades=True)


ENGINE = Engine(
    name="wiener_hopf",
    supports=dict.fromkeys(ONE_FACTOR, (_BARRIERS, frozenset({Feature.CONTINUOUS_RESET}))),
    settings=frozenset(),
    plan=_plan,
    warm=lambda: None,
    declines=_declines,
    automatic_for=_EVENTS,
    ladders=True,
)
