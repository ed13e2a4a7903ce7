"""A vanilla under Black-Scholes, in plain floats: the cheapest price, and part of several others."""

import math

import numpy as np

from pricing.core.contract import log_ratio
from pricing.core.problem import Problem, Solution
from pricing.numerics.arrays import EPSILON, ROOT_TWO, ROOT_TWO_PI


def black_scholes(problem: Problem) -> Solution:
    """The contract's call or put at maturity, with no other event. The variance must not be zero."""
    payoff = problem.contract.payoff
    years = problem.contract.maturity
    side = payoff.side
    deviation = problem.process.volatility * math.sqrt(years)
    growth = (problem.rate - problem.dividend_yield) * years
    level = log_ratio(payoff.strike, problem.spot)
    d = max(min((growth - level) / deviation, 1e4), -1e4) + deviation / 2
    shares = payoff.shares * problem.prepaid_share * 0.5 * math.erfc(-side * d / ROOT_TWO)
    cash = (
        payoff.cash
        / problem.spot
        * problem.discount
        * 0.5
        * math.erfc(side * (deviation - d) / ROOT_TWO)
    )
    gamma = problem.prepaid_share * math.exp(-0.5 * d * d) / (ROOT_TWO_PI * deviation)
    # Rounding moves the forward against the strike by `blur`, and each term by `relative` of itself.
    blur = (
        4
        * EPSILON
        * (abs(growth) + min(abs(level), 1e3) + deviation * (deviation + min(abs(d), 40.0)))
    )
    relative = EPSILON * (6 + (abs(problem.rate) + abs(problem.dividend_yield)) * years)
    delta_error = relative * abs(shares) + blur * gamma
    errors = (
        relative * abs(cash) + delta_error,
        delta_error,
        gamma * (relative + blur * (1 + abs(d)) / deviation),
    )
    return Solution(np.array([cash + shares, shares, gamma]), np.array(errors))
