"""The American put's exercise boundary, for a strike of one.

With τ the time to maturity, the boundary is B(τ) = X·exp(-y(τ)), where X is its limit at maturity
(Andersen, Lake and Offengenden 2016). With z the fourth root of τ over the horizon, y² is a
polynomial in z with a multiple root at 0. Newton's method sets it so that delta is -1 at each node:

    e^(-qτ)·Φ(d(τ, B(τ))) + ∫ e^(-qt)·[q·Φ(d) - (r/B(τ-t) - q)·φ(d)/(σ√t)] dt = 0,

where d = d(t, B(τ)/B(τ-t)) is Black and Scholes's d1. The integrals are in θ, with z(τ-t) = z(τ)·sin θ.
The nodes are those of a Gauss-Radau rule. So the boundary's errors between them all but cancel in the
price, which has about twice its digits.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from pricing.numerics.arrays import ROOT_TWO_PI, Floats
from pricing.numerics.jit import inlined, subroutine, summing
from pricing.numerics.linear import solve_dense
from pricing.numerics.normal import bell, exponential, signed_tail

_MOST_STEPS = 40
# The rows of a level's table. The first has its counts of nodes and of points.
SIZES, NODES, _BARYCENTRIC, _SINES, _ROOT_TIMES, _WEIGHTS = range(6)


class Put(NamedTuple):
    """The market, and what is known of the boundary beforehand."""

    rate: float
    carry: float
    volatility: float
    maturity: float
    horizon: float  # the time to maturity beyond which the boundary no longer moves
    log_limit: float  # log X


def tabulate(sizes: list[tuple[int, int]]) -> Floats:
    """A table for each level, given its counts of nodes and of points in each integral."""
    tables = np.zeros((len(sizes), _WEIGHTS + 1, max(2, *map(max, sizes))))
    for table, (count, points) in zip(tables, sizes, strict=True):
        nodes = np.append((1 + roots_jacobi(count - 1, 1, 4)[0]) / 2 if count > 1 else [], 1.0)
        roots, weights = np.polynomial.legendre.leggauss(points)
        sines, cosines = np.sin(math.pi / 4 * (1 + roots)), np.cos(math.pi / 4 * (1 + roots))
        table[SIZES, :2] = count, points
        table[NODES, :count] = nodes
        table[_BARYCENTRIC, :count] = 1 / (4 * (nodes[:, None] - nodes) + np.eye(count)).prod(1)
        table[_SINES, :points] = sines
        table[_ROOT_TIMES, :points] = cosines * np.sqrt(1 + sines**2)
        table[_WEIGHTS, :points] = math.pi * weights * sines**3 * cosines
    return tables


@inlined
def normal(z: float) -> tuple[float, float]:
    """Φ(z) and φ(z)."""
    height = bell(z)
    return (1.0 if z > 0.0 else 0.0) + height * signed_tail(z), height * (1 / ROOT_TWO_PI)


@inlined
def exercise_gain(put: Put, y: float) -> float:
    """r/B - q at this depth. It keeps its digits where a tiny volatility makes the depth tiny."""
    series = y * (1.0 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))))
    at_limit = max(put.rate, put.carry)  # r/X
    return at_limit - put.carry + at_limit * (series if y < 2e-3 else exponential(y) - 1.0)


@inlined
def _factor(put: Put, z: float) -> float:
    """y² over its polynomial. It starts as τ if X is under the strike, and otherwise as τ·log(1/τ)."""
    return z * z * (z * z if put.carry > put.rate else 1.0)


@subroutine
def basis_at(put: Put, table: Floats, roots: Floats) -> Floats:
    """For each node, the share of its y² in y² at each of these z, by the barycentric formula."""
    basis = np.empty((int(table[SIZES, 0]), roots.size))
    totals = np.zeros(roots.size)
    for j in range(basis.shape[0]):
        node = table[NODES, j]
        weight = table[_BARYCENTRIC, j]
        for k in range(roots.size):
            basis[j, k] = weight / (roots[k] - node + 1e-100)
            totals[k] += basis[j, k]
    for k in range(roots.size):
        totals[k] = _factor(put, roots[k]) / totals[k]
    for j in range(basis.shape[0]):
        scale = 1 / _factor(put, table[NODES, j])
        for k in range(roots.size):
            basis[j, k] *= scale * totals[k]
    return basis


@subroutine
def interpolate(basis: Floats, depths: Floats) -> Floats:
    """y at a basis's points, from its values at the nodes."""
    found = np.zeros(basis.shape[1])
    for j in range(depths.size):
        square = depths[j] * depths[j]
        for k in range(found.size):
            found[k] += square * basis[j, k]
    for k in range(found.size):
        found[k] = math.sqrt(found[k] if found[k] > 1e-300 else 1e-300)
    return found


@subroutine
def guess(put: Put, node: float) -> float:
    """A depth that starts like the short-time boundary's and levels off at the perpetual one's."""
    drift = put.rate - put.carry - put.volatility**2 / 2
    root = math.sqrt(drift**2 + 2 * put.rate * put.volatility**2)
    power = (drift + root) / put.volatility**2
    if drift <= 0:
        power = 2 * put.rate / (root - drift) if root != drift else 0.0
    deviation = put.volatility * math.sqrt(put.horizon)
    deepest = max(put.log_limit + math.log1p(1 / max(power, 1e-100)), 1e-3 * deviation)
    spread = deviation * node**2
    # The depth at which the chance of ending out of the money falls to the gain from exercise.
    gain = max(put.rate - put.carry, put.rate * spread) * spread / put.volatility**2
    rise = spread * math.sqrt(max(-2 * math.log(5 * gain + 1e-300), 0.0) + 1.0) + 0.5 * spread**2
    rise = max(rise + put.log_limit, 0.64 * spread)
    return rise * deepest / math.hypot(rise, deepest)


@subroutine
def inner_basis(put: Put, table: Floats) -> Floats:
    """The basis at the points of each node's integral in turn."""
    count, points = int(table[SIZES, 0]), int(table[SIZES, 1])
    roots = np.empty(count * points)
    for i in range(count):
        for k in range(points):
            roots[i * points + k] = table[NODES, i] * table[_SINES, k]
    return basis_at(put, table, roots)


@summing
def linearise(put: Put, table: Floats, basis: Floats, depths: Floats) -> tuple[Floats, Floats]:
    """The equations' derivatives in the depths; and rows of their residuals and slopes in σ, r and q.

    A residual is the log of the ratio of the equation's positive and negative terms.
    """
    r, q, volatility, _, horizon, log_limit = put
    count, points = depths.size, int(table[SIZES, 1])
    drift = r - q + 0.5 * volatility**2
    income = max(q, 0.0)
    outlay = max(-q, 0.0)
    matrix = np.empty((count, count))
    sides = np.empty((4, count))
    earlier = interpolate(basis, depths)
    gains = np.empty(points)  # the two sums' derivatives in half of y² at each point
    losses = np.empty(points)
    for i in range(count):
        first = np.uint64(i * points)
        depth = depths[i]
        years = horizon * table[NODES, i] ** 4
        deviation = volatility * math.sqrt(years)
        held = math.exp(-q * years)
        d = (log_limit - depth + drift * years) / deviation
        below, density = normal(d)
        european = held * density / deviation
        gain = held * below
        loss = 1e-300
        own_gain = european
        own_loss = 0.0
        by_drift = european * years
        by_spread = -european * d * deviation
        by_limit_rate = 0.0
        by_carry = -gain * years
        for k in range(points):
            y = earlier[first + np.uint64(k)]
            time = years * table[_ROOT_TIMES, k] ** 2
            spread = deviation * table[_ROOT_TIMES, k]
            sharpness = 1.0 / spread
            weight = years * table[_WEIGHTS, k] * exponential(-q * time)
            d = (y - depth + drift * time) * sharpness
            below, density = normal(d)
            below *= weight
            density *= weight * sharpness
            excess = exercise_gain(put, y)
            gain += income * below
            loss += outlay * below + excess * density
            gain_slope = income * density
            loss_slope = (outlay - excess * d * sharpness) * density
            own_gain += gain_slope
            own_loss += loss_slope
            scale = 1.0 / y if y > 1e-100 else 0.0
            gains[k] = gain_slope * scale
            losses[k] = (loss_slope + (excess + q) * density) * scale
            by_drift += (gain_slope - loss_slope) * time
            by_spread += excess * density - (gain_slope - loss_slope) * d * spread
            by_limit_rate -= density * exponential(y)
            by_carry += below + density - time * (q * below - excess * density)
        for k in range(points):
            gains[k] = gains[k] * (1.0 / gain) - losses[k] * (1.0 / loss)
        for j in range(count):
            total = 0.0
            for k in range(points):
                total += gains[k] * basis[j, first + np.uint64(k)]
            matrix[i, j] = total * depths[j]
        matrix[i, i] += own_loss / loss - own_gain / gain
        sides[0, i] = math.log(gain / loss)
        sides[1, i] = (by_drift * volatility + by_spread / volatility) / gain
        sides[2, i] = (by_drift + (european / r if q > r else by_limit_rate)) / gain
        sides[3, i] = (by_carry - by_drift + (by_limit_rate - european / q if q > r else 0)) / gain
    return matrix, sides


@subroutine
def settle(put: Put, table: Floats, basis: Floats, depths: Floats) -> bool:
    """Improve the depths in place, and say whether they have settled."""
    count = depths.size
    for _ in range(_MOST_STEPS):
        matrix, sides = linearise(put, table, basis, depths)
        steps = sides[0]
        solve_dense(matrix, steps)
        change = 0.0
        for j in range(count):
            if not math.isfinite(steps[j]):
                return False
            change = max(change, abs(steps[j]) / depths[count - 1])
            depths[j] -= min(max(steps[j], -0.4 * depths[j]), 0.3 * depths[j])
        # The next would be near its square, well under the polynomial's error.
        if change < 1e-2 / count**3:
            return True
    return False
