"""Europeans and digitals under stochastic volatility with jumps.

Jumps of nearly one size make the characteristic function return again and again along the imaginary
direction, and blow up beside it, so one bent contour will not do. The integral is taken on a straight
line with an even step, whose aliasing Chernoff's bound limits. Where that line would be too long,
each number of jumps gets a bent contour of its own.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import gammaln, pdtrc

from pricing.core.budget import Budget
from pricing.core.problem import ALLOWANCES, Problem, Slopes, Solution, Task
from pricing.core.term_structures import ForwardCurve
from pricing.core.variance import SquareRoot
from pricing.engines.analytic import fourier
from pricing.methods.convergence.refinement import best_within, total
from pricing.numerics.arrays import EPSILON, Floats

_DEPTH = 42.0  # aliases and the cut tail are under exp(-this) of the integrand's peak
_SHARES = 0.95 * 0.7 ** np.arange(100.0)
_HEIGHTS = 2.0 ** np.arange(-6.0, 60.0, 0.25)
_SECONDS_PER_POINT = 1e-6
_SECONDS_PER_COUNT = 4e-3
_CHUNK = 2**15


def _line(
    integrand: fourier.Integrand, law: SquareRoot, centre: float
) -> tuple[float, float, float]:
    """The number of points on the line through `centre`, their step, and the centre."""
    least, most = law.moments(integrand.years)
    walls = np.array([least, 0.0, 1.0, most]) - centre
    peak = integrand.exponent(np.array([centre]))
    period = 0.0
    for room in (walls[walls < 0].max(), walls[walls > 0].min()):
        moves = np.clip(room, -1e8, 1e8) * _SHARES
        periods = (_DEPTH + integrand.exponent(centre + moves) - peak) / np.abs(moves)
        period = max(period, np.where(periods > 0, periods, math.inf).min())
    # Jumps can only lower the integrand from its value on the real axis, so the rest bounds it.
    falls = law.exponent(centre + 1j * np.append(0.0, _HEIGHTS), integrand.years, 0).real
    loud = np.flatnonzero(~(falls[1:] - falls[0] + 2 * np.log1p(_HEIGHTS) < -_DEPTH))
    height = _HEIGHTS[min(loud.max(initial=0) + 1, _HEIGHTS.size - 1)]
    return height * period / (2 * math.pi), 2 * math.pi / period, centre


def _on_line(
    problem: Problem, integrand: fourier.Integrand, line: tuple[float, float, float], budget: Budget
) -> Solution:
    points, step, centre = line
    shares = problem.contract.payoff.shares * problem.prepaid_share
    sums, size = integrand.forward(centre, integrand.cash, shares)
    budget.require(points * _SECONDS_PER_POINT)
    rounding = EPSILON * (8 + problem.exponent)
    errors = np.zeros(sums.size) + rounding * size
    for start in range(0, math.ceil(points) + 1, _CHUNK):
        z: Any = centre + 1j * step * np.arange(start, min(start + _CHUNK, points + 1))
        exponents = integrand.exponent(z)
        payoff = (integrand.cash + integrand.shares) * z - integrand.cash
        terms = step / math.pi * np.exp(exponents) * payoff / (z * (z - 1))
        if start == 0:
            terms[0] /= 2
        factors, sizes = integrand.factors(z)
        sums += integrand.side * (terms * factors).sum(axis=1).real
        errors += sizes @ (np.abs(terms) * (rounding + integrand.roundings(z, exponents)))
    return Solution(sums, errors)


def _ways(
    integrand: fourier.Integrand,
) -> tuple[tuple[float, float, float], Floats, int]:
    """The line; and the mean jumps in cash and in shares, with how many to count if that is quicker."""
    law = integrand.factor
    assert law is not None
    lines = [_line(integrand, law, centre) for centre in (integrand.crossing()[0], 0.5)]
    # The saddle keeps the digits of a far wing, so it is left only for a far shorter line.
    line = lines[0] if lines[0][0] < max(4 * lines[1][0], 4000) else lines[1]
    means = integrand.years * np.array([law.intensity, law.intensity + law.compensator])
    counts = math.ceil(means.max() + 9 * math.sqrt(means.max()) + 6)
    is_short = line[0] * _SECONDS_PER_POINT < counts * _SECONDS_PER_COUNT
    return line, means, 0 if is_short else counts


def solutions(problem: Problem, budget: Budget) -> Iterator[Solution]:
    """The value, by the quicker of the two ways."""
    integrand = fourier.Integrand(problem)
    if integrand.level == -math.inf:
        yield from fourier.solutions(problem, budget)
        return
    line, means, counts = _ways(integrand)
    if counts:
        with contextlib.suppress(OverflowError):  # no contour served
            yield _by_counts(problem, means, counts, budget)
    yield _on_line(problem, integrand, line, budget)


def slopes(problem: Problem, shift: ForwardCurve, budget: Budget) -> Iterator[Slopes]:
    """Vega and theta, if the line is short."""
    integrand = fourier.Differentiated(problem, shift)
    if integrand.level > -math.inf:
        line, _, counts = _ways(integrand)
        if not counts:
            yield fourier.as_slopes(_on_line(problem, integrand, line, budget))


def _by_counts(problem: Problem, means: Floats, counts: int, budget: Budget) -> Solution:
    """The sum over the number of jumps, which has these means in cash and in shares."""
    budget.require(counts * _SECONDS_PER_COUNT)
    parts = []
    wanted = ALLOWANCES * min(problem.tolerance, 1e-10) / counts
    for count in range(counts):
        cash, shares = np.exp(count * np.log(means) - means - gammaln(count + 1)).tolist()
        part = functools.partial(fourier.solutions, problem, count=count, chances=(cash, shares))
        parts.append(best_within(Task(0.0, part), wanted, budget, 1.0))
    solution = total([1.0] * counts, parts)
    _, _, cash, shares = problem.contract.payoff
    paid = abs(cash) / problem.spot * problem.discount, abs(shares) * problem.prepaid_share
    solution.errors += pdtrc(counts - 1, means) @ paid * ALLOWANCES
    return solution
