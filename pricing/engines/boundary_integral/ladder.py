"""A ladder's rows, from the equivalent put's premium at each spot."""

import math

import numpy as np
from scipy.special import ndtr

from pricing.core.contract import log_ratio
from pricing.core.problem import Problem
from pricing.engines.boundary_integral.kernels import Put
from pricing.numerics.arrays import EPSILON, ROOT_TWO_PI, Floats


def rows(problem: Problem, put: Put, depth: float, sums: Floats) -> tuple[Floats, float, float]:
    """The whole values, their rounding and the worst unsigned move, with today's boundary at this depth."""
    assert problem.log_spots is not None
    side = problem.contract.payoff.side
    level = log_ratio(problem.contract.payoff.strike, problem.spot)
    logs = side * (level - problem.log_spots)
    deviation = put.volatility * math.sqrt(put.maturity)
    d = (logs + (put.rate - put.carry) * put.maturity) / deviation + deviation / 2
    held = math.exp(-put.carry * put.maturity)
    cash, shares = np.exp(-logs - put.rate * put.maturity) * ndtr(deviation - d), held * ndtr(-d)
    gamma = held / (ROOT_TWO_PI * deviation) * np.exp(-d * d / 2)
    values = sums[:3] + np.array([cash - shares, -shares, gamma])
    inside = logs <= put.log_limit - depth
    values[0, inside], values[1, inside], values[2, inside] = np.expm1(-logs[inside]), -1.0, 0.0
    # The put's numbers are over its own spot, which is the call's strike.
    scales = np.exp(problem.log_spots) if side < 0 else math.exp(level)
    if side > 0:
        values[1] = values[0] - values[1]
    rounding = 32 * EPSILON * float(((sums[3] + cash + shares) * scales).max())
    return (values * scales).T, rounding, float((sums[4] * ~inside * scales).max())
