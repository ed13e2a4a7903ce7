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
from pricing.core.term_structures import Term
from pricing.engines.analytic import (
    barrier,
    european,
    extremum,
    fourier,
    geometric,
    jumping_variance,
    window,
)
from pricing.methods.averaging import AVERAGES
from pricing.numerics.normal import poisson_mixture, poisson_window


def _plan(problem: Problem) -> Task:
    if problem.contract.average is not None:
        return geometric.plan(problem)

    def solutions(budget: Budget) -> Iterator[Solution]:
        if problem.contract.barrier is not None and problem.contract.window:
            yield window.solve(problem, problem.contract.barrier, problem.contract.window)
        elif problem.contract.barrier is not None:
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


def _declines(problem: Problem) -> str | None:
    if problem.contract.average is not None:
        return geometric.declines(problem)
    return Term.CURVES.value if problem.needs else window.declines(problem)


@functools.cache
def _warm() -> None:
    poisson_mixture(0.0, 1.0, 1.0, 0.0, 1.0, poisson_window(1.0, 0.1))


ENGINE = Engine(
    name="analytic",
    supports=dict.fromkeys(HOMOGENEOUS, AVERAGES)
    | {
        Family.DIFFUSION: (
            frozenset({Feature.CONTINUOUS_BARRIER, Feature.BARRIER_WINDOW, Feature.BINARY}),
            frozenset({Feature.CONTINUOUS_RESET}),
            *AVERAGES,
        )
    },
    settings=frozenset(),
    plan=_plan,
    warm=_warm,
    closed_form=True,
    declines=_declines,
    excels=lambda problem: problem.contract.average is not None,
    honours=frozenset({Term.CURVES}),
)
