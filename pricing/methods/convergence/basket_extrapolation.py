"""American baskets, by Richardson extrapolation of Bermudans."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pricing.core.basket import Basket, spread
from pricing.core.budget import Budget
from pricing.core.problem import Solution, Task
from pricing.methods.convergence.extrapolation import boundary_layer
from pricing.methods.convergence.limits import extrapolate
from pricing.methods.convergence.refinement import best_within


def with_dates(basket: Basket, count: int) -> Basket:
    """The Bermudan with this many evenly spaced dates."""
    return basket._replace(times=np.arange(1, count + 1) / count * basket.maturity, time_steps=None)


def extrapolated(
    basket: Basket, plan: Callable[[Basket], Task], budget: Budget
) -> Iterator[Solution]:
    """Ever better Americans from an engine's Bermudans with 2, 4, 8, ... dates."""
    tolerance = 0.08 * basket.tolerance
    levels = list[Solution]()
    layers = []
    intrinsic = float(basket.gain(basket.amounts))
    volatility = math.sqrt(basket.covariance.diagonal().max())
    for doubling in range(1, 13):
        bermudan = with_dates(basket, 2**doubling)._replace(tolerance=tolerance, grid_points=None)
        wanted = spread(tolerance, math.inf, math.inf, basket.assets)
        levels.append(best_within(plan(bermudan), wanted, budget, 0.1 if doubling > 4 else 0.02))
        # Near the boundary, the time value over one step's cost is the distance squared, in spreads.
        step = basket.maturity / 2**doubling
        cost = basket.waiting_cost * step + 1e-300
        move = volatility * math.sqrt(step) or 1.0
        distance = move * math.sqrt(max(levels[-1].values[0] - intrinsic, 0.0) / cost)
        price, delta, gamma = boundary_layer(cost, distance, move)
        layers.append(spread(price, delta, gamma, basket.assets))
        if len(levels) >= 4:
            noise = np.array([level.errors for level in levels]) + layers
            powers = [1.0, 1.5] if basket.is_convex else [0.5, 1.0]
            plain = np.array([level.values for level in levels])
            values, errors = extrapolate(plain, noise, powers, not basket.is_convex)
            yield replace(levels[-1], values=values, errors=errors)
