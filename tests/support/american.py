"""An independent pricer for Americans under Black-Scholes, with one rate and one yield.

It shares no code with `boundary_integral`, and differs from it in each choice. The boundary makes the
value meet the payoff, where the engine makes delta meet its slope. Its log is a polynomial in the
fourth root of the time left, found by a fixed-point iteration with Anderson's acceleration.
"""

import functools
import math

import numba
import numpy as np
from scipy.special import ndtr


@functools.cache
def _rule(points):
    """Gauss-Legendre on (0, 1), crowded toward both ends: each point, one less it, and its weight."""
    roots, weights = np.polynomial.legendre.leggauss(points)
    angles = math.pi / 4 * (1 + roots)
    sine, cosine = np.sin(angles), np.cos(angles)
    return cosine**2 * (1 + sine**2), sine**4, math.pi * weights * sine**3 * cosine


def _interpolation(count, points):
    """The matrix from values at Chebyshev's nodes in (0, 1] to these points. The value at 0 is 0."""
    nodes = -np.cos(np.arange(count + 1) * math.pi / count)
    chebyshev = np.polynomial.chebyshev.chebvander
    return (chebyshev(2 * points - 1, count) @ np.linalg.inv(chebyshev(nodes, count)))[..., 1:]


@functools.cache
def _tables(count):
    nodes = (1 - np.cos(np.arange(1, count + 1) * math.pi / count)) / 2
    inner = _interpolation(count, nodes[:, None] * _rule(3 * count // 2)[1] ** 0.25)
    outer = _interpolation(count, _rule(12 * count)[1] ** 0.25)
    return nodes, np.ascontiguousarray(inner.reshape(-1, count)), outer


@numba.njit(cache=True)
def _improved(depths, rate, carry, volatility, limit, left, inner, ahead, weights):
    """The depths at which the value would meet the payoff, if the boundary's past stayed as it is."""
    earlier = (inner @ depths).reshape(depths.size, -1)
    improved = np.empty(depths.size)
    for i in range(depths.size):
        whole = volatility * math.sqrt(left[i])
        d = (limit - depths[i] + (rate - carry) * left[i]) / whole + whole / 2
        top = math.exp(-rate * left[i]) * math.erfc((whole - d) / math.sqrt(2))
        bottom = math.exp(-carry * left[i]) * math.erfc(-d / math.sqrt(2))
        for k in range(ahead.size):
            time, weight = left[i] * ahead[k], left[i] * weights[k]
            spread = volatility * math.sqrt(time)
            d = (earlier[i, k] - depths[i] + (rate - carry) * time) / spread + spread / 2
            top += weight * rate * math.exp(-rate * time) * math.erfc((spread - d) / math.sqrt(2))
            bottom += weight * carry * math.exp(-carry * time) * math.erfc(-d / math.sqrt(2))
        improved[i] = limit - math.log(top / bottom)
    return improved


@numba.njit(cache=True)
def _depths(rate, carry, volatility, maturity, nodes, inner, ahead, weights):
    """How far the log of a put's boundary lies under its limit at maturity, at the nodes."""
    limit = math.log(rate / carry) if carry > rate else 0.0
    left = maturity * nodes**4
    whole = volatility * np.sqrt(left)
    depths = 0.3 * whole
    images, residuals = np.empty((150, nodes.size)), np.empty((150, nodes.size))
    for done in range(150):
        image = _improved(depths, rate, carry, volatility, limit, left, inner, ahead, weights)
        images[done], residuals[done] = image, image - depths
        if np.abs(residuals[done] * nodes).max() < 1e-13:
            break
        depths = image
        if done > 3:
            first = max(done - 6, 0)
            moves = images[first + 1 : done + 1] - images[first:done]
            changes = residuals[first + 1 : done + 1] - residuals[first:done]
            mixed = depths - np.linalg.lstsq(changes.T, residuals[done], 1e-14)[0] @ moves
            depths = np.where(np.abs(mixed - depths) < 0.2 * whole, mixed, depths)
    return limit, image


def _put(spot, strike, rate, carry, volatility, maturity, count):
    """The value, and today's boundary."""

    def below(level, times):
        """Today's value of cash, and of the share, paid at these times if the spot is under the level."""
        spreads = volatility * np.sqrt(times)
        d = (np.log(spot / level) + (rate - carry) * times) / spreads + spreads / 2
        cash = strike * np.exp(-rate * times) * ndtr(spreads - d)
        return cash, spot * np.exp(-carry * times) * ndtr(-d)

    cash, share = below(strike, maturity)
    if rate <= 0 and rate <= carry:
        return float(cash - share), 0.0
    nodes, inner, outer = _tables(count)
    ahead, _, weights = _rule(3 * count // 2)
    market = map(float, (rate, carry, volatility, maturity))
    limit, depths = _depths(*market, nodes, inner, ahead, weights)
    today = strike * math.exp(limit - depths[-1])
    if spot <= today:
        return strike - spot, today
    ahead, _, weights = _rule(12 * count)
    interest, income = below(strike * np.exp(limit - outer @ depths), maturity * ahead)
    return float(cash - share + maturity * weights @ (rate * interest - carry * income)), today


def american(side, spot, strike, rate, carry, volatility, maturity, count=32):
    """The value of a call (side 1) or put (side -1), and the spot at which it is exercised today."""
    if side < 0:
        return _put(spot, strike, rate, carry, volatility, maturity, count)
    value, boundary = _put(strike, spot, carry, rate, volatility, maturity, count)
    return value, spot * strike / boundary if boundary else math.inf
