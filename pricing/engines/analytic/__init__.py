"""Closed forms. Their error estimates add up the rounding of each term and the series' tails.

A small whole number times EPSILON counts the operations that round.
Tested against published values, and against the printed formulas in 60-digit arithmetic.
"""

import functools
from collections.abc import Callable, Iterator

from pricing.core.budget import Budget
from pricing.core.contract import Feature
from pricing.core.problem import Engine, Problem, Slopes, Solution, Task
from pricing.core.process import HOMOGENEOUS, Family, NormalJumps
from pricing.core.term_structures import ForwardCurve, Term
from pricing.engines.analytic import (
    barrier,
    european,
    extremum,
    fourier,
    geometric,
    jumping_variance,
    window,
)
from pricing.engines.analytic.slopes import by_differences
from pricing.methods.averaging import AVERAGES
from pricing.numerics.normal import poisson_mixture, poisson_window


def _on_paths(problem: Problem) -> Solution:
    contract = problem.contract
    if contract.barrier is None:
        return extremum.solve(problem)
    if contract.window:
        return window.solve(problem, contract.barrier, contract.window)
    return barrier.solve(problem, contract.barrier)


def _one_formula(
    problem: Problem,
    solve: Callable[[Problem], Solution],
    differentiate: Callable[[Solution, ForwardCurve], Slopes],
) -> Task:
    solved: list[Solution] = []

    def solutions(_: Budget) -> Iterator[Solution]:
        solved.append(solve(problem))
        yield solved[-1]

    def slopes(shift: ForwardCurve, _: Budget) -> Iterator[Slopes]:
        yield differentiate(solved[-1] if solved else solve(problem), shift)

    return Task(1e-4, solutions, slopes=slopes)


def _plan(problem: Problem) -> Task:
    contract = problem.contract
    _, jumps, factor, _ = problem.process
    if contract.average is not None:
        return geometric.plan(problem)
    if contract.barrier is not None or contract.reset is not None:
        return _one_formula(
            problem, _on_paths, functools.partial(by_differences, problem, _on_paths)
        )
    if not factor and isinstance(jumps, NormalJumps):
        return _one_formula(problem, european.solve, lambda own, _: european.slopes(problem, own))
    method = jumping_variance if factor and factor.intensity else fourier
    solutions = functools.partial(method.solutions, problem)
    slopes = functools.partial(method.slopes, problem)
    return Task(5e-3 if factor else 1e-4, solutions, slopes=slopes)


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
