"""Closed forms. Their error estimates add up the rounding of each term and the series' tails.

A small whole number times EPSILON counts the operations that round.
Tested against published values, and against the printed formulas in 60-digit arithmetic.
"""

import functools
from collections.abc import Iterator

from pricing.core.budget import Budget
from pricing.core.contract import Feature
from pricing.core.problem import Engine, Problem, Solution, Task
from pricing.core.process import HOMOGENEOUS, Family, NormalJumps
from pricing.engines.analytic import barrier, european, extremum, fourier, jumping_variance
from pricing.numerics.normal import poisson_mixture, poisson_window


def _plan(problem: Problem) -> Task:
    def solutions(budget: Budget) -> Iterator[Solution]:
        if problem.contract.barrier is not None:
            yield barrier.solve(problem, problem.contract.barrier)
        elif problem.contract.reset is not None:
            yield extremum.solve(problem)
        elif problem.process.factor and problem.process.factor.intensity:
            yield from jumping_variance.solutions(problem, budget)
        elif problem.process.factor or not isinstance(problem.process.jumps, NormalJumps):
            yield from fourier.solutions(problem, budget)
        else:
            yield european.solve(problem)

    return Task(5e-3 if problem.process.factor else 1e-4, solutions)


@functools.cache
def _warm() -> None:
    poisson_mixture(0.0, 1.0, 1.0, 0.0, 1.0, poisson_window(1.0, 0.1))


ENGINE = Engine(
    name="analytic",
    supports=dict.fromkeys(HOMOGENEOUS, (frozenset[Feature](),))
    | {
        Family.DIFFUSION: (
            frozenset({Feature.CONTINUOUS_BARRIER, Feature.BINARY}),
            frozenset({Feature.CONTINUOUS_RESET}),
        )
    },
    settings=frozenset(),
    plan=_plan,
    warm=_warm,
    closed_form=True,
)
