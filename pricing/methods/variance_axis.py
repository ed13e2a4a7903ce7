"""Chebyshev collocation in a square-root variance.

A function of the variance is held at the Chebyshev points of s in [0, 1], where
v = low + width·(cosh(stretch·s + offset) - cosh(offset)). So s is about the volatility where that is low,
and log v where it is high. A small offset crowds the nodes at the bottom.
At v = 0 the equation needs no boundary condition. At any other end the
variance stops diffusing, and drifts only inward (Trefethen 2000, chapter 6, for the matrix).

Tested against the characteristic function.
"""

import functools
import math

import numpy as np

from pricing.core.variance import SquareRoot
from pricing.numerics.arrays import Complexes, Floats

# The shares of the life at which the variance's tails are bounded.
_TIMES = np.array([[1 / 64], [1 / 8], [1 / 2], [1.0]])
# Where to try Chernoff's bound, over the usual variance.
_TRIALS = 2.0 ** np.arange(-10.0, 14.0, 0.5)


def variance_exponent(law: SquareRoot, years: float, rates: Floats) -> Floats:
    """A bound on log E[exp(rate·v)] at four times up to `years`, a row each. It may be infinite."""
    memory = np.array([[law.memory(years * share)] for share in _TIMES[:, 0].tolist()])
    kept = 1 - law.reversion * memory
    spread = 0.5 * law.xi**2 * memory
    room = 1 - rates * spread
    # The inflow's term is -log(room)/spread, which tends to the rate as xi vanishes.
    used = np.where(np.abs(1 - room) > 1e-8, -np.log(room) / spread, rates)
    total = law.start * kept * rates / room + law.inflow * memory * used
    if law.variance_jump:
        size = law.variance_jump
        room = 1 - rates * np.maximum(spread + size * kept, size)
        total += law.intensity * memory * size * rates / room
    return np.where(room > 0, total, math.inf)


def variance_range(law: SquareRoot, years: float, depth: float) -> tuple[float, float]:
    """The variances that paths leave with a chance of about exp(-depth), by Chernoff's bound."""
    usual = law.average(years)
    depth += math.log1p(max(law.reversion * years, 0.0))  # each time it forgets, it tries anew
    trials = _TRIALS / usual
    scale = 0.5 * law.xi**2 * law.memory(years) + law.variance_jump
    rises = 1 / (1 / trials + scale)
    rates = np.concatenate((rises, -trials))
    with np.errstate(all="ignore"):
        bounds = (depth + variance_exponent(law, years, rates)) / rates
    highs, lows = bounds[:, : rises.size], bounds[:, rises.size :]
    high = max(float(highs.min(axis=1).max()), 1.3 * law.start, 1.3 * law.expected(years))
    low = min(float(lows.max(axis=1).min()), 0.7 * law.start, 0.7 * law.expected(years))
    if law.reversion > 0:  # hold the level to which the variance reverts, unless it is out of reach
        level = law.inflow / law.reversion
        low = min(low, 0.9 * level)
        high = max(high, 1.1 * level) if level < 10 * high else high
    return (low if low > 0.1 * usual else 0.0), high


@functools.cache
def _chebyshev(count: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The points s, their barycentric weights, and the matrices of two derivatives in s."""
    points = np.sin(np.linspace(0.0, math.pi / 2, count)) ** 2
    weights = np.ones(count)
    weights[1::2] = -1.0
    weights[[0, -1]] /= 2
    by_point = weights / weights[:, None] / (points[:, None] - points + np.eye(count))
    by_point -= np.diag(by_point.sum(axis=1))
    return points, weights, by_point, by_point @ by_point


class VarianceAxis:
    """The nodes, upward, and the matrices that act on a column of values at them."""

    def __init__(
        self,
        law: SquareRoot,
        years: float,
        depth: float,
        count: int,
        shape: tuple[float, float] = (1.0, 0.2),
    ) -> None:
        """Paths reach an end, other than zero, with a chance of about exp(-depth).

        `shape` is the map's width over the usual variance, and its offset.
        """
        self._law = law
        self._low, high = variance_range(law, years, depth)
        self._width = shape[0] * law.average(years)
        # Only at zero does the value have a layer for the nodes to crowd into.
        self._offset = offset = max(shape[1], 1.0) if self._low else shape[1]
        self._stretch = stretch = float(self._angles(np.array(high)))
        self._points, self._weights, by_point, twice_by_point = _chebyshev(count)
        angles = stretch * self._points + offset
        self.nodes: Floats = self._low + self._width * (np.cosh(angles) - np.cosh(angles[0]))

        speeds = (stretch * self._width * np.sinh(angles))[:, None]
        self.slope: Floats = by_point / speeds  # the first derivative in v
        bends = (stretch / np.tanh(angles))[:, None]
        self.curvature: Floats = (twice_by_point - bends * by_point) / speeds**2

        diffusing = self.nodes.copy()
        diffusing[0] = diffusing[-1] = 0.0
        drifts = law.inflow - law.reversion * self.nodes
        drifts[0] = max(drifts[0], 0.0)
        drifts[-1] = min(drifts[-1], 0.0)
        # Of the variance alone, without its jumps.
        self.generator: Floats = (
            drifts[:, None] * self.slope + 0.5 * law.xi**2 * diffusing[:, None] * self.curvature
        )
        # What multiplies the derivative in x: rho·xi·v·∂/∂v.
        self.mixed: Floats = law.rho * law.xi * diffusing[:, None] * self.slope

    def _angles(self, variances: Floats) -> Floats:
        """stretch·s at these variances."""
        heights = (variances - self._low) / self._width + math.cosh(self._offset)
        angles: Floats = np.arccosh(heights) - self._offset
        return angles

    def interpolation(self, variances: Floats) -> Floats:
        """A row of weights on the nodes for each variance. Beyond an end the value is flat."""
        inside = variances.clip(self.nodes[0], self.nodes[-1])
        gaps = self._angles(inside)[:, None] / self._stretch - self._points
        terms = self._weights / np.where(gaps == 0, 1e-200, gaps)
        rows: Floats = terms / terms.sum(axis=1, keepdims=True)
        return rows

    def after_jump(self, z: Complexes) -> Complexes:
        """For each z, the matrix of f ↦ E[exp(z·slope·y)·f(v + y)], over the variance's jump y.

        The jump is exponential, so the mean g solves g - size·(z·slope·g + g') = f. At the top g' = 0.
        """
        size = self._law.variance_jump
        rising = size * self.slope
        rising[-1] = 0.0
        shifts = 1 - size * self._law.slope * z
        means = np.linalg.inv(shifts[:, None, None] * np.eye(self.nodes.size) - rising)
        return means.astype(np.complex128, copy=False)
