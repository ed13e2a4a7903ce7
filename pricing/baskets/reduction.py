"""Baskets that are one asset in disguise: a geometric one under Black-Scholes, or a basket of one."""

import math
from dataclasses import replace

import numpy as np

from pricing.baskets.problem import Basket
from pricing.claim import Claim, Dates, Payoff
from pricing.fields import MAX_AMOUNT, MIN_LEVEL
from pricing.problem import Problem, Solution
from pricing.process import NO_JUMPS, NormalJumps, Process
from pricing.terms import Accrual, Terms
from pricing.today import Settled
from pricing.trade import Trade


def reduce(basket: Basket, scale: float) -> Trade | None:
    """The same trade on one asset, if there is one. `scale` is the unit of the basket's amounts."""
    if len(basket.amounts) > 1 or len(basket.jumps) > 1 or basket.strike < 0:
        return None
    (exposure,), times = basket.exposures, basket.times
    spot, growth = float(basket.amounts[0]) * scale, float(basket.cumulants(basket.exposures)[0])
    if not MIN_LEVEL <= spot <= MAX_AMOUNT or not abs(growth) * basket.maturity < 400:
        return None
    variance, jumps = max(float(exposure @ basket.covariance @ exposure), 0.0), NO_JUMPS
    for intensity, means, covariance in basket.jumps:
        sizes = float(exposure @ means), math.sqrt(max(exposure @ covariance @ exposure, 0.0))
        jumps = NormalJumps(intensity, *sizes) if any(sizes) else NO_JUMPS
    exercise = None
    if basket.exercise_today or not basket.is_european:
        exercise = Dates(
            np.append(0.0, times) if times is not None and basket.exercise_today else times
        )
    claim = Claim(
        basket.maturity, Payoff.vanilla(basket.side, basket.strike * scale), exercise=exercise
    )
    resolution = basket.grid_points, basket.time_steps, basket.paths, basket.seed
    problem = Problem(
        spot,
        basket.rate,
        basket.rate - growth,
        Process(math.sqrt(variance), jumps),
        claim,
        0.0,
        *resolution,
    )
    if basket.curve:  # the underlying grows by the rate times the sum of the powers
        yields = (basket.curve.rates - basket.rate) * (1 - exposure.sum()) + problem.dividend_yield
        curves = basket.curve, basket.curve._replace(rates=yields), Accrual.flat(variance)
        problem = problem.with_terms(Terms(*curves, *np.empty((3, 0))))
    return Trade(Settled(claim), problem)


def expand(basket: Basket, solution: Solution) -> Solution:
    """The basket's solution, by the chain rule. Its exercise boundary is of the underlying."""
    (powers,), level = basket.exposures, float(basket.amounts[0])
    pairs = np.outer(powers, powers)
    chain = np.zeros((1 + powers.size + pairs.size, 3))
    chain[0, 0], chain[1 : 1 + powers.size, 1] = 1.0, powers
    chain[1 + powers.size :, 1], chain[1 + powers.size :, 2] = (
        (pairs - np.diag(powers)).ravel(),
        pairs.ravel(),
    )
    boundary = solution.boundary and [
        (t, low + math.log(level), high + math.log(level)) for t, low, high in solution.boundary
    ]
    values, errors = level * chain @ solution.values, level * np.abs(chain) @ solution.errors
    return replace(solution, values=values, errors=errors, boundary=boundary)
