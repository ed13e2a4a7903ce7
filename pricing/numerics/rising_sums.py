"""E(Σ signs_i·u_i - strike)⁺ for the terms of `exponential_sums`, where the sum only rises through zero.

That holds if no negative term has a larger slope than a positive one; the strike's slope is zero. There
is then one root, and a block of points can seek theirs together, in loops that vectorise.

Tested against `exponential_sums`, which finds any number of roots.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import ROOT_TWO_PI, Floats, Integers
from pricing.numerics.jit import inlined, kernel, subroutine, summing
from pricing.numerics.normal import bell, exponential, signed_tail

BLOCK = 64
# No term may have a larger deviation, nor a forward with a larger log, or it could leave the range
# of `exponential`.
MOST_DEVIATION = 4.0
MOST_LOG = 80.0
# A rule of higher order than this is trapezoidal, with the spacing that Gauss-Hermite nodes have in
# their middle. It stops at the reach, and so has fewer nodes.
MOST_HERMITE = 60
REACH = 8.0 + MOST_DEVIATION
_FAR = 9.0
# Halley's order is cubic. A root is settled once its step's cube, times its weight, is under rounding.
_SETTLED = 1e-16
_LEAST_WEIGHT = 1e-9
_NARROW = 1e-10
_HALLEY_STEPS = 24
_MOST_STEPS = 70
# Where each row of `Block.work` starts. The two sides have three: their sum, and its derivatives.
_LOW, _HIGH, _MOVE, _UP, _DOWN, _END = (BLOCK * row for row in (1, 2, 3, 4, 7, 10))


class Block(NamedTuple):
    """Room for some points, with one column for each."""

    forwards: (
        Floats  # a row for each term. It is filled with their logs, which `seek_roots` replaces
    )
    weights: Floats
    terms: Floats  # at the roots
    work: Floats  # begins with the roots


@subroutine
def new_block(terms: int) -> Block:
    rows = np.zeros((terms, BLOCK))
    return Block(rows, np.zeros(BLOCK), np.zeros((terms, BLOCK)), np.zeros(_END))


@inlined
def _below(z: float) -> float:
    return (1.0 if z > 0.0 else 0.0) + bell(z) * signed_tail(z)


@subroutine
def _step_to_roots(work: Floats, weights: Floats, count: int, far: float, bisect: bool) -> int:
    """Halley's step on the log of the positive side over the negative. Return how many still move."""
    moving = 0
    for p in range(count):
        z = work[p]
        up = work[_UP + p]
        down = work[_DOWN + p]
        per_up = 1.0 / up
        per_down = 1.0 / down
        rise = work[_UP + BLOCK + p] * per_up
        fall = work[_DOWN + BLOCK + p] * per_down
        bend = work[_UP + 2 * BLOCK + p] * per_up - work[_DOWN + 2 * BLOCK + p] * per_down
        bend += fall * fall - rise * rise
        run = 1.0 / max(rise - fall, 1e-100)
        ratio = math.sqrt(min(up * per_down, 1e100))
        step = 4.0 * run * (1.0 - ratio) / (1.0 + ratio)  # that log, to third order
        step /= min(max(1.0 + 0.5 * step * bend * run, 0.5), 2.0)
        low = z if up < down else work[_LOW + p]
        high = work[_HIGH + p] if up < down else z
        target = min(max(z + step, -far), far)
        unsettled = abs(target - z) ** 3 * max(abs(weights[p]), _LEAST_WEIGHT) > _SETTLED
        astray = unsettled & (bisect | (target <= low) | (target >= high))
        target = min(max(0.5 * (low + high), -far), far) if astray else target
        moving += unsettled & (high - low > _NARROW)
        work[p] = target
        work[_LOW + p] = low
        work[_HIGH + p] = high
        work[_MOVE + p] = target - z
    return moving


@subroutine
def seek_roots(block: Block, count: int, signs: Floats, slopes: Floats, strike: float) -> float:
    """Find the first `count` roots. Return the distance at which those that lie further stop."""
    forwards, weights, terms, work = block
    far = _FAR
    for i in range(slopes.size):
        far = max(far, _FAR + abs(slopes[i]))
        for p in range(count):
            forwards[i, p] = exponential(forwards[i, p])
    for p in range(count):
        work[p] = 0.0
        work[_LOW + p] = -far - 1.0
        work[_HIGH + p] = far + 1.0
    for step in range(_MOST_STEPS):
        for p in range(_UP, _END):
            work[p] = 0.0
        for p in range(count):
            work[_UP + p] = max(-strike, 1e-150)
            work[_DOWN + p] = max(strike, 1e-150)
        for i in range(slopes.size):
            slope = slopes[i]
            if step:
                for p in range(count):
                    terms[i, p] = forwards[i, p] * exponential(slope * (work[p] - 0.5 * slope))
            else:  # every point starts from zero
                for p in range(count):
                    terms[i, p] = forwards[i, p] * exponential(-0.5 * slope * slope)
            side = work[_UP if signs[i] > 0.0 else _DOWN :]
            for p in range(count):
                term = terms[i, p]
                side[p] += term
                side[BLOCK + p] += term * slope
                side[2 * BLOCK + p] += term * slope * slope
        if not _step_to_roots(work, weights, count, far, step >= _HALLEY_STEPS):
            break
    return far


@summing
def _add_block(
    block: Block, used: int, signs: Floats, slopes: Floats, strike: float, totals: Floats
) -> None:
    """Add the weighted vectors of the first `used` points to the totals."""
    forwards, weights, terms, work = block
    n = slopes.size
    count = (used + 7) // 8 * 8  # whole vectors
    for p in range(used, count):
        weights[p] = 0.0
        for i in range(n):
            forwards[i, p] = forwards[i, 0]
    far = seek_roots(block, count, signs, slopes, strike)
    densities = work[_UP:]
    for p in range(count):
        densities[p] = 0.0
    value = 0.0
    for i in range(n):
        slope = slopes[i]
        sign = signs[i]
        for p in range(count):
            move = slope * work[_MOVE + p]  # the last step is tiny
            terms[i, p] *= sign * (1.0 + move * (1.0 + 0.5 * move))
            densities[p] += slope * terms[i, p]
        held = 0.0
        for p in range(count):
            held += weights[p] * forwards[i, p] * _below(slope - work[p])
        totals[1 + i] += sign * held
        value += sign * held
    chance = 0.0
    for p in range(count):
        z = work[p]
        chance += weights[p] * _below(-z)
        density = weights[p] * bell(z) / (ROOT_TWO_PI * abs(densities[p]) + 1e-300)
        densities[p] = density if abs(z) < far else 0.0
    totals[0] += value - strike * chance
    for i in range(n):
        for j in range(i + 1):
            bend = 0.0
            for p in range(count):
                bend += densities[p] * terms[i, p] * terms[j, p]
            totals[1 + n + i * n + j] += bend
            totals[1 + n + j * n + i] += bend if j < i else 0.0


@kernel
def rising_excess(
    logs: Floats, weights: Floats, signs: Floats, slopes: Floats, strike: float
) -> Floats:
    """The vector of `expected_excess`, summed over all the weighted rows of log F."""
    n = slopes.size
    totals = np.zeros(1 + n + n * n)
    block = new_block(n)
    for start in range(0, weights.size, BLOCK):
        used = min(BLOCK, weights.size - start)
        for p in range(used):
            block.weights[p] = weights[start + p]
            for i in range(n):
                block.forwards[i, p] = logs[start + p, i]
        _add_block(block, used, signs, slopes, strike, totals)
    return totals


@inlined
def node_count(order: int) -> int:
    """Of the rule of this order."""
    return order if order <= MOST_HERMITE else 1 + 2 * int(REACH * math.sqrt(order) / math.pi)


@inlined
def _node(order: int, index: int, hermite: Floats) -> tuple[float, float]:
    """One node of a rule for the normal law, and its weight."""
    if order <= MOST_HERMITE:
        return hermite[order, index, 0], hermite[order, index, 1]
    spacing = math.pi / math.sqrt(order)
    node = spacing * (index - node_count(order) // 2)
    return node, spacing * bell(node) / ROOT_TWO_PI


@kernel
def product_sums(
    logs: Floats,
    loadings: Floats,
    chosen: Integers,
    orders: Integers,
    signs: Floats,
    strike: float,
    hermite: Floats,
) -> Floats:
    """That vector's mean over normal laws of the logs, by products of one rule for each later factor.

    Each law has a row of log forwards, and a row of `loadings` for each factor; the first holds the
    slopes. `orders` and the result are by product and chosen law. `hermite` is by order, node, and place or
    weight. An order of zero gives a price of NaN.
    """
    products, places, dimension = orders.shape
    n = signs.size
    totals = np.zeros((products, places, 1 + n + n * n))
    block = new_block(n)
    indices = np.zeros(dimension + 1, np.int64)
    # Row k has the logs and then the weight, once the nodes of the first k axes are counted in.
    partial = np.ones((dimension + 1, n + 1))
    for job in range(products * places):
        product, place = job // places, job % places
        law = chosen[place]
        for i in range(n):
            partial[0, i] = logs[law, i]
        used = axis = 0
        if dimension and not orders[product, place, 0]:
            totals[product, place, 0] = math.nan
            continue
        while axis >= 0:
            for k in range(axis, dimension):
                node, weight = _node(orders[product, place, k], indices[k], hermite)
                partial[k + 1, n] = partial[k, n] * weight
                for i in range(n):
                    loading = loadings[law, k + 1, i]
                    partial[k + 1, i] = partial[k, i] + loading * (node - 0.5 * loading)
            block.weights[used] = partial[dimension, n]
            for i in range(n):
                block.forwards[i, used] = partial[dimension, i]
            used += 1
            axis = dimension - 1
            while axis >= 0 and indices[axis] + 1 >= node_count(orders[product, place, axis]):
                indices[axis] = 0
                axis -= 1
            indices[axis] += 1  # past the last point, this is the spare entry
            if used == BLOCK or axis < 0:
                _add_block(block, used, signs, loadings[law, 0], strike, totals[product, place])
                used = 0
    return totals
