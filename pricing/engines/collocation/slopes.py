"""Vega and theta from the levels that give the price.

Each level holds the value at many variances, so its derivatives in today's variance v come free.
Vega shifts the root of v, and with no jumps the pricing equation gives theta:

    -theta = (r - q)·S·Δ - r·V + v·S²·Γ/2 + (inflow - reversion·v)·∂V/∂v + xi²·v·∂²V/∂v²/2 + rho·xi·v·S·∂Δ/∂v

Tested against the slopes of the characteristic function, and differences of the exact law on two dates.
"""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.problem import Problem, Slopes
from pricing.engines.collocation.levels import PROBES, Scales
from pricing.methods.convergence.refinement import weigh_changes
from pricing.numerics.arrays import Floats

_WEIGHTS = (0.25, 1.0, 3.0)  # fitted
# How many times the price's estimate an error may gain as the volatility doubles, or over the life.
_WAVES = 6.0  # fitted


def _vega_and_theta(problem: Problem, scales: Scales, probes: Floats) -> Floats:
    law = problem.process.factor
    assert law is not None
    rate, income, _ = problem.today
    value, delta, gamma = probes[0]
    slope, curvature = (probes[PROBES.size :] - probes[0]) / scales.usual_variance ** np.c_[1:3]
    of_spot = (rate - income) * delta - rate * value + law.start * gamma / 2
    of_variance = (law.inflow - law.reversion * law.start) * slope[0]
    of_variance += law.start * law.xi * (law.xi * curvature[0] / 2 + law.rho * slope[1])
    return np.array([2 * math.sqrt(law.start) * slope[0], -of_spot - of_variance])


def slopes_of(
    problem: Problem, scales: Scales, levels: Iterator[tuple[Floats, Floats]], count: int
) -> Iterator[Slopes]:
    """The slopes of each level from the `count`th on. A level is its probes and its solution's errors."""
    law = scales.law
    rate, income, _ = problem.today
    # An extremum's gamma converges too slowly for the equation to be of use.
    has_theta = not (law.intensity or scales.timeline.has_reset)
    volatility = math.sqrt(min(law.start, scales.usual_variance))
    found = []
    for probes, (price, delta, gamma) in levels:
        found.append(_vega_and_theta(problem, scales, probes))
        if len(found) < count:
            continue
        vega, theta = weigh_changes(found, _WEIGHTS)
        vega += _WAVES * price / volatility if volatility else math.inf
        theta = max(theta, abs(rate - income) * delta + law.start * gamma / 2)
        theta += (_WAVES / problem.contract.maturity + abs(rate)) * price
        errors = np.array([vega, theta if has_theta else math.inf, math.inf, math.inf])
        yield Slopes(np.append(found[-1], (0.0, 0.0)), errors)
