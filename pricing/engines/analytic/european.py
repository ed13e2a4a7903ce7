"""Europeans and digitals: Black and Scholes's formula, summed over the number of jumps (Merton 1976).

The cash is summed under the pricing measure and the shares under the share measure, each over its
own likely counts of jumps, so that neither sum holds a large factor.
"""

import math

import numpy as np
from scipy.special import ndtr

from pricing.core.contract import log_ratio
from pricing.core.problem import Problem, Solution
from pricing.core.process import NO_JUMPS, NormalJumps
from pricing.methods.black_scholes import black_scholes
from pricing.numerics.arrays import EPSILON, ROOT_TWO_PI, Floats
from pricing.numerics.normal import poisson_mixture, poisson_window

_TAIL = 1e-19
# Past this many expected jumps the series would have millions of terms.
_MOST_JUMPS = 1e10


def _beyond(
    level: float, side: int, mean: float, variance: float, jumps: NormalJumps, years: float
) -> Floats:
    """For the event side·(X - level) > 0: its probability, density, the density's slope, and errors."""
    rate = jumps.intensity * years
    if rate > _MOST_JUMPS:
        raise MemoryError
    drift = jumps.compensator * years
    masses, means, stdevs = poisson_mixture(
        mean - drift, variance, rate, jumps.mean, jumps.stdev, poisson_window(rate, _TAIL)
    )
    # Rounding moves each mean against the level by about this much.
    blur = (
        2
        * EPSILON
        * (abs(mean) + abs(drift) + variance + np.abs(means - mean + drift) + min(abs(level), 1e3))
    )
    point = stdevs == 0  # with no diffusion, a count of jumps may leave nothing to chance
    stdevs = np.where(point, np.maximum(blur, 1e-150), stdevs)
    z = ((means - level) / stdevs).clip(-40, 40)
    densities = masses * np.exp(-0.5 * z * z) / (ROOT_TWO_PI * stdevs)
    probability = masses @ ndtr(side * z)
    shifts = densities * blur
    slopes = densities / stdevs
    roundings = EPSILON * (6 + math.sqrt(masses.size))
    return np.array(
        [
            [probability, densities.sum(), slopes @ z],
            [
                roundings * probability + 2 * _TAIL * (rate > 0) + shifts.sum(),
                roundings * densities.sum() + (shifts / stdevs) @ np.abs(z),
                roundings * slopes @ np.abs(z) + (shifts / stdevs / stdevs) @ (1 + z * z),
            ],
        ]
    )


def solve(problem: Problem) -> Solution:
    """The payoff at maturity, with no other event."""
    payoff = problem.contract.payoff
    years = problem.contract.maturity
    jumps = problem.process.jumps
    assert isinstance(jumps, NormalJumps)
    if jumps is NO_JUMPS and payoff.cash and payoff.shares:
        return black_scholes(problem)
    variance = problem.process.volatility**2 * years
    growth = (problem.rate - problem.dividend_yield) * years
    level = log_ratio(payoff.strike, problem.spot)
    cash = payoff.cash / problem.spot * problem.discount
    shares = payoff.shares * problem.prepaid_share
    side = payoff.side
    values = np.zeros(3)
    errors = np.zeros(3)
    kinked = cash != 0 and shares != 0  # a vanilla: the terms in the density cancel
    if cash:
        (p, d, s), (ep, ed, es) = _beyond(
            level, side, growth - variance / 2, variance, jumps, years
        )
        values += cash * (
            np.array([p, 0, 0]) if kinked else np.array([p, side * d, -side * (s + d)])
        )
        errors += abs(cash) * (np.array([ep, 0, 0]) if kinked else np.array([ep, ed, es + ed]))
    if shares:
        (p, d, s), (ep, ed, es) = _beyond(
            -level, -side, -growth - variance / 2, variance, jumps.mirrored(), years
        )
        values += shares * (
            np.array([p, p, side * d]) if kinked else np.array([p, p + side * d, side * (d + s)])
        )
        errors += abs(shares) * (
            np.array([ep, ep, ed]) if kinked else np.array([ep, ep + ed, ed + es])
        )
    exponent = (abs(problem.rate) + abs(problem.dividend_yield)) * years
    return Solution(values, errors + EPSILON * exponent * (np.abs(values) + abs(values[1])))
