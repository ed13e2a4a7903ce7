"""Continuous knock-outs under Black-Scholes, by the method of images.

These are the formulas of Rubinstein and Reiner for one barrier and of Kunitomo and Ikeda for two.
As printed they multiply a power that overflows at small volatility by a normal tail that
underflows. Here the two exponents are added by hand, and the tail is the scaled function erfcx.
"""

import cmath
import math

import numpy as np
from scipy.special import erfcx

from pricing.core.contract import log_ratio
from pricing.core.problem import Problem, Solution
from pricing.core.states import Barrier
from pricing.numerics.arrays import EPSILON, ROOT_TWO_PI, Floats

# Terms under exp(-_DEPTH) of the payoff are left out.
_DEPTH = 45.0


class _Corridor:
    """A Brownian motion with drift, from 0, that is killed at `lower` and `upper`."""

    def __init__(self, problem: Problem, barrier: Barrier) -> None:
        self.lower = log_ratio(barrier.lower[0], problem.spot)
        self.upper = log_ratio(barrier.upper[0], problem.spot)
        self.width = self.upper - self.lower
        rate_of_variance = problem.process.volatility**2
        # The chance of staying inside falls like exp(-π²σ²t / 2w²), so a narrow corridor is empty
        # long before maturity. Stopping there bounds the number of images.
        depth = _DEPTH + problem.exponent
        emptied = 2 * depth * (self.width / math.pi) ** 2 / rate_of_variance
        self.years = min(problem.contract.maturity, emptied)
        self.empties = self.years < problem.contract.maturity
        self.variance = rate_of_variance * self.years
        self.growth = (problem.rate - problem.dividend_yield) * self.years
        self.drift = self.growth - self.variance / 2
        self.theta = self.drift / self.variance
        self.reflections = 0
        if self.width < math.inf:
            self.reflections = math.ceil(math.sqrt(depth * self.variance / 2) / self.width) + 1
        self.values, self.errors = np.zeros(3), np.zeros(3)

    def _add(self, value: float, slope: float, curvature: float, sizes: Floats) -> None:
        """Add a term, given with the sizes of the numbers that were summed to make it."""
        travel = abs(self.growth) + self.variance + math.sqrt(self.variance)
        self.values += value, slope, curvature
        shifted = np.array([sizes[1], sizes[2], sizes[2] / math.sqrt(self.variance)])
        self.errors += EPSILON * (8 * sizes + 4 * travel * shifted)

    def _images(self) -> list[tuple[float, int]]:
        """Each image's place, and whether it moves with the spot (1) or against it (-1)."""
        images = [(0.0, 1)]
        images += [(2 * level, -1) for level in (self.lower, self.upper) if math.isfinite(level)]
        for k in range(1, self.reflections + 1):
            shift = 2 * k * self.width
            images += [(shift, 1), (-shift, 1)]
            images += [(2 * self.upper + shift, -1), (2 * self.lower - shift, -1)]
        return images

    def pay_inside(self, amount: float, power: int, low: float, high: float) -> None:
        """Add amount·E[exp(power·X); low < X < high, no hit]."""
        low, high = max(low, self.lower), min(high, self.upper)
        if self.empties or not amount or not low < high:
            return
        variance = self.variance
        theta = self.theta
        deviation = math.sqrt(variance)
        for image, sign in self._images():
            peak = image + self.drift + power * variance
            total = size = densities = density_slopes = density_size = slope_size = 0.0
            if low <= peak < high:
                total = size = math.exp((theta + power) * image + power * self.growth)
            for end, direction in ((low, -1), (high, 1)):
                if math.isinf(end):
                    continue
                # Both terms of the numerator are positive inside the corridor.
                squares = (end - self.drift) ** 2 + image * (image - 2 * end)
                height = math.exp(power * end - squares / (2 * variance))
                tail = 0.5 * height * float(erfcx(abs(end - peak) / (math.sqrt(2) * deviation)))
                total += direction * (-tail if end > peak else tail)
                size += tail
                density = height / (ROOT_TWO_PI * deviation)
                density_slope = density * (sign * (end - image) - self.drift) / variance
                densities += direction * density
                density_slopes += direction * density_slope
                density_size += density
                slope_size += abs(density_slope) + density / deviation
            rate = power if sign > 0 else -2 * theta - power
            slope = rate * total - sign * densities
            curvature = rate * slope - sign * density_slopes
            slope_size += abs(rate) * (abs(rate) * size + density_size)
            sizes = abs(amount) * np.array([size, abs(rate) * size + density_size, slope_size])
            scale = sign * amount
            self._add(scale * total, scale * slope, scale * curvature, sizes)

    def pay_at_hit(self, amount: float, rate: float) -> None:
        """Add amount·E[exp(-rate·τ); τ <= T], for the time τ of the first hit."""
        for level, side in ((self.lower, -1), (self.upper, 1)):
            if math.isfinite(level):
                for k in range(-self.reflections, self.reflections + 1):
                    shift = 2 * k * self.width if k else 0.0
                    self._passage(amount, rate * self.years, abs(level), shift, side)

    def _passage(
        self, amount: float, decay: float, distance: float, shift: float, side: int
    ) -> None:
        """One image's part of the discounted chance of first passage through a level."""
        variance = self.variance
        toward = side * self.theta
        sign = math.copysign(1.0, distance + shift)
        far = abs(distance + shift)
        # The root is imaginary at some negative rates; the two halves are then conjugates.
        root = cmath.sqrt(toward**2 + 2 * decay / variance)
        excess = 2 * decay / variance / (root + toward) if toward > 0 else root - toward
        squares = (distance - side * self.drift) ** 2 + shift * (shift + 2 * distance)
        height = math.exp(-decay - squares / (2 * variance))
        density = height / (ROOT_TWO_PI * math.sqrt(variance))
        density_slope = density * (toward - sign * far / variance)
        for half in (-1, 1):
            z = (far + half * root * variance) / math.sqrt(2 * variance)
            if z.real >= 0:
                term = 0.5 * height * complex(erfcx(z))
                size = abs(term)
            else:
                whole = cmath.exp(-excess * distance - root * (far - distance))
                term = whole - 0.5 * height * complex(erfcx(-z))
                size = abs(whole)
            # The derivatives are in the distance.
            growth = -excess if half * sign < 0 else toward + root
            slope = growth * term - sign * density
            curvature = growth * slope - sign * density_slope
            slope_size = abs(growth) * size + density
            curvature_size = abs(growth) * slope_size + abs(density_slope)
            curvature_size += density / math.sqrt(variance)
            sizes = abs(amount) * np.array([size * (1 + abs(decay)), slope_size, curvature_size])
            scale = sign * amount
            self._add(scale * term.real, -side * scale * slope.real, scale * curvature.real, sizes)


def solve(problem: Problem, barrier: Barrier) -> Solution:
    """A knock-out whose spot lies strictly between its barriers."""
    corridor = _Corridor(problem, barrier)
    payoff = problem.contract.payoff
    strike = log_ratio(payoff.strike, problem.spot)
    discount = problem.discount
    money = (strike, math.inf) if payoff.side > 0 else (-math.inf, strike)
    cash = payoff.cash / problem.spot
    rebate = barrier.rebate / problem.spot
    corridor.pay_inside(discount * cash, 0, *money)
    corridor.pay_inside(discount * payoff.shares, 1, *money)
    if rebate and barrier.rebate_at_hit:
        corridor.pay_at_hit(rebate, problem.rate)
    elif rebate:
        corridor.pay_at_hit(rebate * discount, 0.0)
    value, slope, curvature = corridor.values
    errors = corridor.errors * (1 + abs(problem.rate) * problem.contract.maturity / 4)
    errors[0] += 4 * math.exp(-_DEPTH) * (abs(cash) + rebate + 1)
    errors[2] += errors[1]
    return Solution(np.array([value, slope, curvature - slope]), errors)
