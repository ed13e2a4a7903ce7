"""Continuous lookbacks under Black-Scholes (Goldman, Sosin and Gatto; Conze and Viswanathan).

A lookback is the vanilla struck at the recorded extremum, plus the discounted integral

    J = ∫ exp(p·y) Φ(-side·(y + drift)/s) dy   over the levels y beyond that extremum,

where s² is the variance to maturity and p = 2(r - q)/σ². The printed formula for J is a difference
over p. Near p = 0 it is taken here as the mean of a derivative, so that nothing cancels.
"""

import math

import numpy as np
from scipy.special import erfcx

from pricing.core.contract import log_ratio
from pricing.core.problem import Problem, Solution
from pricing.engines.analytic import european
from pricing.numerics.arrays import EPSILON, ROOT_TWO, ROOT_TWO_PI

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def _scaled_tail(exponent: float, whole: float, z: float) -> float:
    """exp(whole)·Φ(-z), where exponent = whole - z²/2. Each is used where it cannot overflow."""
    tail = 0.5 * math.exp(exponent) * float(erfcx(abs(z) / ROOT_TWO))
    return tail if z >= 0 else math.exp(whole) - tail


def solve(problem: Problem) -> Solution:
    """A lookback whose recorded extremum, its strike, is at or beyond the spot."""
    payoff = problem.contract.payoff
    years = problem.contract.maturity
    side = -payoff.side
    level = log_ratio(payoff.strike, problem.spot)
    variance = problem.process.volatility**2 * years
    growth = problem.growth
    deviation = math.sqrt(variance)
    power = 2 * growth / variance
    exponent = level - (level - growth + variance / 2) ** 2 / (2 * variance)
    middle = side * (level - variance / 2) / deviation
    half_gap = side * growth / deviation
    near = _scaled_tail(exponent, power * level, middle + half_gap)
    density = math.exp(exponent) / ROOT_TWO_PI
    if abs(half_gap) * (1 + abs(middle)) > 0.5:
        far = _scaled_tail(exponent, growth, middle - half_gap)
        integral = side * (far - near) / power
        size = (far + near) / abs(power)
    else:
        integral = size = 0.0
        for node, weight in zip(_NODES.tolist(), _WEIGHTS.tolist(), strict=True):
            z = middle + node * half_gap
            whole = growth + (1 + node) * half_gap * (middle + (node - 1) * half_gap / 2)
            term = z * _scaled_tail(exponent, whole, z)
            integral += 0.5 * weight * deviation * (density - term)
            size += 0.5 * weight * deviation * (density + abs(term))
    bend = density / deviation - side * power * near
    bend_size = density / deviation + abs(power) * near
    values = np.array([integral, integral + side * near, side * near + bend])
    sizes = np.array([size, size + near, near + bend_size])
    shifted = np.array([near, bend_size, bend_size * (1 / deviation + abs(power))])
    travel = abs(growth) + variance + abs(level)
    errors = EPSILON * ((8 + travel + abs(problem.rate) * years) * sizes + 4 * travel * shifted)
    vanilla = european.solve(problem)
    discount = problem.discount
    return Solution(vanilla.values + discount * values, vanilla.errors + discount * errors)
