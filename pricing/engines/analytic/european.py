"""Europeans and digitals: Black and Scholes's formula, summed over the number of jumps (Merton 1976).

The cash is summed under the pricing measure and the shares under the share measure, each over its
own likely counts of jumps, so that neither sum holds a large factor.
"""

import math

import numpy as np
from scipy.special import ndtr

from pricing.core.contract import log_ratio
from pricing.core.problem import Problem, Slopes, Solution
from pricing.core.process import NO_JUMPS, NormalJumps, Process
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
    travel = abs(mean) + abs(drift) + variance + np.abs(means - mean + drift)
    blur = 2 * EPSILON * (travel + min(abs(level), 1e3))
    point = stdevs == 0  # with no diffusion, a count of jumps may leave nothing to chance
    stdevs = np.where(point, np.maximum(blur, 1e-150), stdevs)
    z = ((means - level) / stdevs).clip(-40, 40)
    densities = masses * np.exp(-0.5 * z * z) / (ROOT_TWO_PI * stdevs)
    probability = masses @ ndtr(side * z)
    shifts = densities * blur
    slopes = densities / stdevs
    roundings = EPSILON * (6 + math.sqrt(masses.size))
    errors = [
        roundings * probability + shifts.sum() + (2 * _TAIL if rate else 0.0),
        roundings * densities.sum() + (shifts / stdevs) @ np.abs(z),
        roundings * slopes @ np.abs(z) + (shifts / stdevs / stdevs) @ (1 + z * z),
    ]
    return np.array([[probability, densities.sum(), slopes @ z], errors])


def solve(problem: Problem) -> Solution:
    """The payoff at maturity, with no other event."""
    side, strike, cash, shares = payoff = problem.contract.payoff
    years = problem.contract.maturity
    jumps = problem.process.jumps
    assert isinstance(jumps, NormalJumps)
    if jumps is NO_JUMPS and cash and shares:
        return black_scholes(problem)
    variance = problem.process.volatility**2 * years
    level = log_ratio(strike, problem.spot)
    # Each matrix takes a probability, its density and that one's slope to price, delta and gamma.
    in_cash = np.array([[1, 0, 0], [0, side, 0], [0, -side, -side]])
    in_shares = np.array([[1, 0, 0], [1, side, 0], [0, side, side]])
    if payoff.is_vanilla:  # the terms in the density cancel
        in_cash = np.diag([1, 0, 0])
        in_shares = np.array([[1, 0, 0], [1, 0, 0], [0, side, 0]])
    legs = (
        (cash / problem.spot * problem.discount * in_cash, 1, jumps),
        (shares * problem.prepaid_share * in_shares, -1, jumps.mirrored()),
    )
    values, errors = np.zeros(3), np.zeros(3)
    for weights, sign, law in legs:
        if weights.any():
            mean = sign * problem.growth - variance / 2
            sums, roundings = _beyond(sign * level, sign * side, mean, variance, law, years)
            values += weights @ sums
            errors += np.abs(weights) @ roundings
    errors += EPSILON * problem.exponent * (np.abs(values) + abs(values[1]))
    return Solution(values, errors)


def slopes(problem: Problem, solution: Solution) -> Slopes:
    """Theta, by the pricing equation. The price after a jump is this series with one jump more.

    The other Greeks follow from the price, delta and gamma.
    """
    volatility, jumps, *_ = problem.process
    assert isinstance(jumps, NormalJumps)
    rate, income, variance = problem.today
    weights = np.array([rate + jumps.intensity, income - rate + jumps.compensator, -variance / 2])
    sizes = np.abs(weights) + (abs(rate) + abs(income) + jumps.intensity) * np.array([1, 1, 0])
    theta = weights @ solution.values
    error = sizes @ (solution.errors + 4 * EPSILON * np.abs(solution.values))
    if jumps.intensity:
        rise = math.exp(jumps.mean + jumps.stdev**2 / 2)
        wider = math.hypot(volatility, jumps.stdev / math.sqrt(problem.contract.maturity))
        after = solve(problem._replace(spot=rise * problem.spot, process=Process(wider, jumps)))
        rounding = EPSILON * (4 + abs(math.log(rise))) * np.abs(after.values[:2]).sum()
        theta -= jumps.intensity * rise * after.values[0]
        error += jumps.intensity * rise * (after.errors[0] + rounding)
    return Slopes(np.array([0.0, theta, 0.0, 0.0]), np.array([math.inf, error, math.inf, math.inf]))
