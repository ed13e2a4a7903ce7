"""The slopes of the closed forms for continuous barriers and lookbacks, in a flat market.

One central difference, in the yield, often gives them all. What is paid at maturity depends on the rate
only through the carry and the discount. And with no date but maturity, the price is the same if time runs
faster while the rate, yield and variance fall in proportion:

    -T·theta = r·rho + q·(yield rho) + σ²·(the slope in the variance)

Tested against differences of the textbook formulas in 80-digit arithmetic.
"""

import math
from collections.abc import Callable

import numpy as np

from pricing.core.problem import Problem, Slopes, Solution
from pricing.core.term_structures import ForwardCurve
from pricing.numerics.arrays import EPSILON

# Over an input's scale: the variance itself, or the drift that carries the spot one deviation.
_STEP = 3e-6
# In those units a price's third derivative is under this many times the size of what is paid. It is the
# mean of the payoff times a cubic in a normal variable, whose own size is a few.
_THIRD_DERIVATIVE = 100.0  # fitted


def _size(problem: Problem, solution: Solution) -> float:
    """About the most that is paid, over the spot."""
    contract = problem.contract
    cash = abs(contract.payoff.cash) + (abs(contract.barrier.rebate) if contract.barrier else 0.0)
    size = cash / problem.spot * max(problem.discount, 1.0) + abs(float(solution.values[0]))
    return size + abs(contract.payoff.shares) * problem.prepaid_share


def by_differences(
    problem: Problem, solve: Callable[[Problem], Solution], solution: Solution, shift: ForwardCurve
) -> Slopes:
    """`solution` is the problem's own, and `shift` the slope of the variance in vega's shift."""
    rate, income = problem.rate, problem.dividend_yield
    years = problem.contract.maturity
    variance = problem.process.volatility**2
    truncation = _THIRD_DERIVATIVE / 6 * _STEP**2 * _size(problem, solution)

    def slope(moved: Callable[[float], Problem], at: float, scale: float) -> tuple[float, float]:
        low, high = at - _STEP * scale, at + _STEP * scale
        below, above = solve(moved(low)), solve(moved(high))
        rise, noise = above.values[0] - below.values[0], above.errors[0] + below.errors[0]
        return float(rise) / (high - low), float(noise) / (high - low) + truncation / scale

    def with_variance(moved: float) -> Problem:
        return problem._replace(process=problem.process._replace(volatility=math.sqrt(moved)))

    value, delta, gamma = solution.values.tolist()
    error, delta_error, gamma_error = (
        solution.errors + 8 * EPSILON * abs(solution.values)
    ).tolist()
    drift = min(math.sqrt(variance * years), 1.0) / years
    yield_rho, yield_error = slope(lambda q: problem._replace(dividend_yield=q), income, drift)
    rho, rho_error = -years * value - yield_rho, years * error + yield_error
    barrier = problem.contract.barrier
    if barrier and barrier.rebate and barrier.rebate_at_hit:
        rho, rho_error = slope(lambda r: problem._replace(rate=r), rate, drift)
    theta = rate * value - (rate - income) * delta - variance / 2 * gamma
    theta_error = abs(rate) * error + abs(rate - income) * delta_error + variance / 2 * gamma_error
    by_variance = -(years * theta + rate * rho + income * yield_rho) / variance
    doubt = (years * theta_error + abs(rate) * rho_error + abs(income) * yield_error) / variance
    # The terms of that identity cancel where the drift is far more than the variance.
    if problem.contract.window or (abs(rate) + abs(income)) > 10 * drift:
        by_variance, doubt = slope(with_variance, variance, variance / max(variance * years, 1.0))
    rising = float(shift.rates[0])
    values = rising * by_variance, theta, rho, yield_rho
    return Slopes(np.array(values), np.array([rising * doubt, theta_error, rho_error, yield_error]))
