"""A vanilla under Black-Scholes, in plain floats: the cheapest price, and part of several others."""

import math

import numpy as np

from pricing.core.contract import log_ratio
from pricing.core.problem import Problem, Solution
from pricing.numerics.arrays import EPSILON, ROOT_TWO, ROOT_TWO_PI


def black_scholes(problem: Problem) -> Solution:
    """The contract's call or put at maturity, with no other event. The variance must not be zero."""
    payoff = problem.contract.payoff
    side = payoff.side
    deviation = problem.process.volatility * math.sqrt(problem.contract.maturity)
    growth = problem.growth
    level = log_ratio(payoff.strike, problem.spot)
    d = max(min((growth - level) / deviation, 1e4), -1e4) + deviation / 2
    prepaid = problem.prepaid_share
    shares = payoff.shares * prepaid * 0.5 * math.erfc(-side * d / ROOT_TWO)
    owed = payoff.cash / problem.spot * problem.discount
    cash = owed * 0.5 * math.erfc(side * (deviation - d) / ROOT_TWO)
    gamma = prepaid * math.exp(-0.5 * d * d) / (ROOT_TWO_PI * deviation)
    # Rounding moves the forward against the strike by `blur`, and each term by `relative` of itself.
    travel = abs(growth) + min(abs(level), 1e3) + deviation * (deviation + min(abs(d), 40.0))
    blur = 4 * EPSILON * travel
    relative = EPSILON * (6 + problem.exponent)
    delta_error = relative * abs(shares) + blur * gamma
    gamma_error = gamma * (relative + blur * (1 + abs(d)) / deviation)
    errors = np.array([relative * abs(cash) + delta_error, delta_error, gamma_error])
    return Solution(np.array([cash + shares, shares, gamma]), errors)
