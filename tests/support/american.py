"""An independent pricer for Americans under Black-Scholes, with one rate and one yield.

It shares no code with `boundary_integral`, and differs from it in each choice. The boundary makes the
value meet the payoff, where the engine makes delta meet its slope. Its log is a polynomial in the
fourth root of the time left, found by a fixed-point iteration with Anderson's acceleration.
"""

import functools
import math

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
    return nodes, inner.reshape(-1, count), _interpolation(count, _rule(12 * count)[1] ** 0.25)


def _depths(rate, carry, volatility, maturity, count):
    """How far the log of a put's boundary lies under its limit at maturity, at the nodes."""
    nodes, inner, _ = _tables(count)
    ahead, _, weights = _rule(3 * count // 2)
    limit = math.log(rate / carry) if carry > rate else 0.0
    left = maturity * nodes**4
    times, whole = left[:, None] * ahead, volatility * np.sqrt(left)
    spreads = volatility * np.sqrt(times)
    interest = rate * np.exp(-rate * times) * left[:, None] * weights
    income = carry * np.exp(-carry * times) * left[:, None] * weights

    def improved(depths):
        earlier = (inner @ depths).reshape(count, -1)
        d = (earlier - depths[:, None] + (rate - carry) * times) / spreads + spreads / 2
        last = (limit - depths + (rate - carry) * left) / whole + whole / 2
        top = np.exp(-rate * left) * ndtr(last - whole) + (interest * ndtr(d - spreads)).sum(axis=1)
        bottom = np.exp(-carry * left) * ndtr(last) + (income * ndtr(d)).sum(axis=1)
        return limit - np.log(top / bottom)

    depths, images, residuals = 0.3 * whole, [], []
    for done in range(150):
        images.append(improved(depths))
        residuals.append(images[-1] - depths)
        if np.abs(residuals[-1] * nodes).max() < 1e-13:
            break
        depths = images[-1]
        if done > 3:
            moves, changes = np.diff(images[-7:], axis=0), np.diff(residuals[-7:], axis=0)
            mixed = depths - np.linalg.lstsq(changes.T, residuals[-1])[0] @ moves
            depths = np.where(np.abs(mixed - depths) < 0.2 * whole, mixed, depths)
    return limit, images[-1]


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
    limit, depths = _depths(rate, carry, volatility, maturity, count)
    today = strike * math.exp(limit - depths[-1])
    if spot <= today:
        return strike - spot, today
    ahead, _, weights = _rule(12 * count)
    interest, income = below(strike * np.exp(limit - _tables(count)[2] @ depths), maturity * ahead)
    return float(cash - share + maturity * weights @ (rate * interest - carry * income)), today


def american(side, spot, strike, rate, carry, volatility, maturity, count=32):
    """The value of a call (side 1) or put (side -1), and the spot at which it is exercised today."""
    if side < 0:
        return _put(spot, strike, rate, carry, volatility, maturity, count)
    value, boundary = _put(strike, spot, carry, rate, volatility, maturity, count)
    return value, spot * strike / boundary if boundary else math.inf
