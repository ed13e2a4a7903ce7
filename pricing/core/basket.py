"""What passes between the pricer and an engine for baskets.

The state is x = log(S_t / S_0), one entry for each asset, and amounts are in units of the largest
spot. An engine's numbers are one flat vector: the price, its gradient in x, and its Hessian in x less
the gradient on the diagonal. The last two are delta and gamma times the spots.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.contract import Feature
from pricing.core.process import Family
from pricing.core.term_structures import ForwardCurve, Term
from pricing.numerics.arrays import Floats

# A factor with less than this share of the largest variance is rounding.
NO_VARIANCE = 1e-14
# What an engine for baskets declares, if it takes every model, kind of exercise and rate curve.
BASKET_FAMILIES = (Family.DIFFUSION, Family.NORMAL_JUMP_DIFFUSION)
EARLY_EXERCISE = frozenset({Feature.EXERCISE, Feature.CONTINUOUS_EXERCISE})
ANY_BASKET = dict.fromkeys(BASKET_FAMILIES, (EARLY_EXERCISE,))
RATE_CURVE = frozenset({Term.CURVES})
# The error, over the basket's size, of a number about which nothing is known.
UNKNOWN_ERROR = 1e6


class JumpSource(NamedTuple):
    """Normal jumps of x at Poisson times."""

    intensity: float
    means: Floats
    covariance: Floats

    @property
    def factors(self) -> Floats:
        """Each asset's expected jump factor."""
        return np.exp(self.means + self.covariance.diagonal() / 2)


class Basket(NamedTuple):
    """A basket option in its market. No weight is zero."""

    payoff: str
    side: int
    strike: float
    # Weight times spot; for a geometric basket, the product, with the weights as `powers`.
    amounts: Floats
    powers: Floats
    maturity: float
    times: Floats | None  # exercise dates after today, maturity last; None is continuous
    rate: float
    yields: Floats
    covariance: Floats  # per year
    jumps: tuple[JumpSource, ...]
    tolerance: float
    grid_points: int | None = None
    time_steps: int | None = None
    paths: int | None = None
    seed: int | None = None
    exercise_today: bool = False
    # Forward rates, if they are not flat; `rate` is their average.
    curve: ForwardCurve | None = None

    def at(self, time: float) -> "Basket":
        """The terms that, at the average rate, give what exercise at this time gives on the curve."""
        if self.curve is None:
            return self
        lead = float(self.curve.total(np.array(time))) - self.rate * time
        amounts = self.amounts * np.exp(lead * (self.exposures.sum(axis=1) - 1))
        return self._replace(strike=self.strike * math.exp(-lead), amounts=amounts)

    def scaled(self, factor: float) -> "Basket":
        """The option that pays this many times as much."""
        return self._replace(strike=self.strike * factor, amounts=self.amounts * factor)

    @property
    def assets(self) -> int:
        return self.yields.size

    @property
    def is_european(self) -> bool:
        return self.times is not None and self.times.size == 1

    @property
    def family(self) -> Family:
        return Family.NORMAL_JUMP_DIFFUSION if self.jumps else Family.DIFFUSION

    @property
    def features(self) -> frozenset[Feature]:
        if self.times is None:
            return frozenset({Feature.CONTINUOUS_EXERCISE})
        return frozenset() if self.is_european else frozenset({Feature.EXERCISE})

    @property
    def needs(self) -> frozenset[Term]:
        """The term structures that the average rate cannot stand in for."""
        return RATE_CURVE if self.curve and not self.is_european else frozenset()

    @property
    def is_extremum(self) -> bool:
        return self.payoff in ("max", "min") and self.assets > 1

    @property
    def drifts(self) -> Floats:
        """Of x between jumps, per year."""
        drifts: Floats = self.rate - self.yields - self.covariance.diagonal() / 2
        for source in self.jumps:
            drifts -= source.intensity * (source.factors - 1)
        return drifts

    @property
    def exposures(self) -> Floats:
        """Rows whose product with x is the log growth of each amount."""
        return self.powers[None] if self.payoff == "geometric" else np.eye(self.assets)

    def cumulants(self, thetas: Floats) -> Floats:
        """log E[exp(θ·x)] per year, for each row θ."""

        def normal(means: Floats, covariance: Floats) -> Floats:
            logs: Floats = thetas @ means + 0.5 * ((thetas @ covariance) * thetas).sum(axis=-1)
            return logs

        rates = normal(self.drifts, self.covariance)
        for intensity, means, covariance in self.jumps:
            rates += intensity * np.expm1(normal(means, covariance))
        return rates

    @property
    def size(self) -> float:
        """About the most that the option can be worth."""
        growths = np.maximum(self.cumulants(self.exposures) - self.rate, 0.0) * self.maturity
        strike = abs(self.strike) * math.exp(max(-self.rate * self.maturity, 0.0))
        return float(strike + np.abs(self.amounts) @ np.exp(growths))

    @property
    def waiting_cost(self) -> float:
        """About the most that a year's delay in exercise can cost, kinks aside."""
        carries = np.abs(self.cumulants(self.exposures) - self.rate) * np.abs(self.amounts)
        swing = np.abs(self.curve.rates - self.rate).max() if self.curve else 0.0
        carries += swing * np.abs((self.exposures.sum(axis=1) - 1) * self.amounts)
        return float((abs(self.rate) + swing) * abs(self.strike) + carries.sum())

    @property
    def is_convex(self) -> bool:
        """False if the payoff has a ridge, on which exercise cannot wait even a moment."""
        return not self.is_extremum or (self.payoff == "max") == (self.side > 0)

    def terms(self, x: Floats) -> Floats:
        """The amounts, along the last axis, at these states."""
        logs = x @ self.powers[:, None] if self.payoff == "geometric" else x
        return self.amounts * np.exp(logs)

    def gain(self, terms: Floats, axis: int = -1) -> Floats:
        """The payoff before it is floored at zero, from the amounts along this axis."""
        combine = {"max": np.max, "min": np.min}.get(self.payoff, np.sum)
        gain: Floats = self.side * (combine(terms, axis=axis) - self.strike)
        return gain

    def slopes(self, x: Floats) -> Floats:
        """The gain's gradient in x, for each row of states."""
        terms = self.terms(x)
        if self.is_extremum:
            chosen = terms.argmax(axis=1) if self.payoff == "max" else terms.argmin(axis=1)
            terms = terms * (np.arange(self.assets) == chosen[:, None])
        return self.side * terms @ self.exposures


def pack(value: float, gradient: Floats, hessian: Floats) -> Floats:
    """An engine's vector, from the derivatives in x."""
    return np.concatenate(([value], gradient, (hessian - np.diag(gradient)).ravel()))


def spread(price: float, delta: float, gamma: float, assets: int) -> Floats:
    """A vector with one number for all the deltas and one for all the gammas."""
    return np.array([price, delta, gamma]).repeat([1, assets, assets**2])


def chain_rule(powers: Floats) -> Floats:
    """Rows that take a vector in one product of powers to the vector in the assets."""
    pairs = np.outer(powers, powers)
    chain = np.zeros((1 + powers.size + pairs.size, 3))
    chain[0, 0] = 1.0
    chain[1:, 1] = np.append(powers, pairs - np.diag(powers))
    chain[1 + powers.size :, 2] = pairs.ravel()
    return chain


def factorise(covariance: Floats) -> Floats:
    """Columns, largest first, whose outer products add up to the covariance; none is zero."""
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > max(NO_VARIANCE * variances[-1], 1e-36)
    return np.asarray((directions[:, kept] * np.sqrt(variances[kept]))[:, ::-1])


def turned(loadings: Floats, direction: Floats) -> Floats:
    """The same law, with the first factor along this direction among the factors."""
    mirror = direction / math.sqrt(direction @ direction)
    sign = 1.0 if mirror[0] >= 0 else -1.0
    mirror[0] += sign
    reflected: Floats = (loadings @ mirror)[:, None] * (2 * mirror / (mirror @ mirror)) - loadings
    return sign * reflected
