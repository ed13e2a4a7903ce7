"""Paths of the assets, and what a rule for exercise earns on them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pricing.core.basket import Basket, factorise, pack
from pricing.numerics.arrays import Floats
from pricing.numerics.cubature import sobol_normals

# date, states -> the value of waiting, in today's money
Continuation = Callable[[int, Floats], Floats]

_MOST_SOBOL_DIMENSIONS = 200


class Simulation:
    """A Bermudan basket's dates and moves. Values are in today's money."""

    def __init__(self, basket: Basket) -> None:
        assert basket.times is not None
        self.basket = basket
        self.times = basket.times
        self.dates = basket.times.size
        self.steps = np.diff(basket.times, prepend=0.0)
        self.drifts = basket.drifts
        self._by_date = [basket.at(time) for time in basket.times.tolist()]
        self.loadings = factorise(basket.covariance)
        self.factors = self.loadings.shape[1]
        self.inverse = np.linalg.pinv(self.loadings)
        self._jumps = [(source, factorise(source.covariance)) for source in basket.jumps]

    def gains(self, date: int, x: Floats) -> Floats:
        """What exercise pays, before it is floored at zero."""
        basket = self._by_date[date]
        return math.exp(-basket.rate * self.times[date]) * basket.gain(basket.terms(x))

    def moves(self, date: int, normals: Floats, rng: np.random.Generator) -> Floats:
        """The moves in x up to a date, from rows of the diffusion's normals."""
        step = self.steps[date]
        moves: Floats = self.drifts * step + normals @ (math.sqrt(step) * self.loadings.T)
        for source, loadings in self._jumps:
            counts = rng.poisson(source.intensity * step, len(moves))
            hit = np.flatnonzero(counts)
            sizes = rng.normal(size=(hit.size, loadings.shape[1])) @ loadings.T
            moves[hit] += counts[hit, None] * source.means + np.sqrt(counts[hit, None]) * sizes
        return moves

    def paths(self, count: int, seed: Sequence[int]) -> tuple[Floats, Floats]:
        """States by date, path and asset, and the normals of the first step."""
        rng = np.random.default_rng([*seed, 1])
        total = self.dates * self.factors
        leading = sobol_normals(count, min(total, _MOST_SOBOL_DIMENSIONS), seed)
        others = rng.normal(size=(count, total - leading.shape[1]))
        normals = np.hstack((leading, others)).reshape(count, self.dates, self.factors)
        moves = [self.moves(date, normals[:, date], rng) for date in range(self.dates)]
        return np.cumsum(moves, axis=0), normals[:, 0]

    def follow(self, continuation: Continuation, count: int, seed: Sequence[int]) -> Floats:
        """The low estimator: price and Greeks for a holder who exercises when that beats `continuation`.

        Delta is the mean slope of what is paid, and gamma that slope's response to the first step.
        """
        states, first = self.paths(count, seed)
        alive = np.arange(count)
        paid = np.zeros(count)
        slopes = np.zeros((count, self.basket.assets))
        for date in range(self.dates):
            gains = self.gains(date, states[date, alive])
            stops = gains > 0
            if date + 1 < self.dates and stops.any():
                stops[stops] = gains[stops] >= continuation(date, states[date, alive[stops]])
            stopped = alive[stops]
            alive = alive[~stops]
            paid[stopped] = gains[stops]
            discount = math.exp(-self.basket.rate * self.times[date])
            slopes[stopped] = discount * self._by_date[date].slopes(states[date, stopped])
        gradient = slopes.mean(axis=0)
        hessian = (slopes - gradient).T @ first @ self.inverse / (count * math.sqrt(self.steps[0]))
        return pack(float(paid.mean()), gradient, (hessian + hessian.T) / 2)
