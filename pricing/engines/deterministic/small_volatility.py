"""An American at a volatility too small for a grid to resolve.

Let V be the value with no volatility, as a function of today's spot S. It is convex. So the true value
is at least V(S), and at most the mean of V(S·M), where M is the forward's random factor at maturity.
That gap is under a twentieth of V's second difference over eight deviations.
"""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import Feature
from pricing.core.problem import Problem, Solution, Task
from pricing.core.process import Family
from pricing.engines.deterministic import path
from pricing.numerics.arrays import Floats

# Above this a grid has its first answer soon, and gives the exercise boundary too.
_LARGEST_VOLATILITY = 5e-4
_DEVIATIONS = 8.0


def applies(problem: Problem) -> bool:
    """Whether this is an American with no barrier whose path is all but known."""
    if problem.process.volatility > _LARGEST_VOLATILITY or problem.family is not Family.DIFFUSION:
        return False
    if problem.features - {Feature.EXERCISE_WINDOW} != {Feature.CONTINUOUS_EXERCISE}:
        return False
    return problem.log_spots is None and not (problem.grid_points or problem.time_steps)


def _on_path(problem: Problem, ratio: float, budget: Budget) -> tuple[Floats, Floats]:
    """The values and errors from this multiple of the spot, in units of the spot itself."""
    moved = problem._replace(spot=ratio * problem.spot)
    solution = next(path.plan(moved).solutions(budget))
    units = np.array([ratio, 1.0, 1 / ratio])
    return solution.values * units, solution.errors * units


def _limit(problem: Problem, budget: Budget) -> Solution:
    """The value with no volatility, and how far the volatility can move it."""
    deviation = problem.process.volatility * math.sqrt(problem.contract.maturity)
    width = _DEVIATIONS * deviation
    values, errors = _on_path(problem, 1.0, budget)
    above, above_errors = _on_path(problem, 1 + width, budget)
    below, below_errors = _on_path(problem, 1 - width, budget)
    errors += above_errors + below_errors
    # The whole second difference is taken, since cash dividends are outside the bound's proof.
    bend = abs(above[0] - 2 * values[0] + below[0])
    turn = abs(above[1] - below[1])
    kink = max(abs(turn - 2 * width * values[2]) - errors[1], 0.0)
    return Solution(values, errors + np.array([bend, turn, kink / deviation]))


def plan(problem: Problem, engine_plan: Callable[[Problem], Task]) -> Task:
    """The limit with its bound, and then the engine's own solutions in case that is not enough."""

    def solutions(budget: Budget) -> Iterator[Solution]:
        yield _limit(problem, budget)
        with contextlib.suppress(MemoryError, ArithmeticError):
            yield from engine_plan(problem).solutions(budget)

    return Task(3 * path.plan(problem).seconds, solutions)
