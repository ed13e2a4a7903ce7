"""The Gauss transform of scattered points in one to three dimensions, linear in their number.

It computes  G(x_j) = Σ_k q_k · exp(-|x_j - y_k|²/2).  One dimension takes the Hermite transform. In
more, the kernel is the convolution of two narrower ones, and that integral is taken by the trapezoidal
rule on a grid: each charge is spread onto the nodes near it, and each sum gathered from those near its
target. Every term is positive, and the rule's relative error is 2·exp(-π²/(2·spacing²)) on each axis.
"""

import functools
import math

import numpy as np

from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.gauss_transform import apply_transform, plan_transform
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.normal import Mixture
from pricing.numerics.simd import LANES, broadcast, load, multiply_add, store

# A relative error of 3e-8 on each axis, and a kernel cut where it is 2e-8.
_SPACING = 0.525
_WIDTH = 2 * LANES
_BELL = np.exp(-((_SPACING * np.arange(_WIDTH)) ** 2))
_UNIT = Mixture(np.full(1, math.sqrt(2 * math.pi)), np.zeros(1), np.ones(1))


def grid_size(widths: Floats) -> float:
    """How many grid points serve points that span these widths."""
    return float(np.prod(widths / _SPACING + _WIDTH + 1)) if widths.size > 1 else 100.0


@subroutine
def _footprint(point: Floats, weights: Floats, corner: Integers) -> None:
    """Write the first of the nodes near a point, and the narrow kernel on them, for the last axes."""
    for k in range(point.size):
        axis = 3 - point.size + k
        corner[axis] = int(point[k] / _SPACING)
        distance = point[k] - _SPACING * (corner[axis] + 1 - _WIDTH // 2)
        weight = math.exp(-distance * distance)
        ratio = math.exp(2 * _SPACING * distance)
        for j in range(_WIDTH):
            weights[axis, j] = weight * _BELL[j]
            weight *= ratio


@kernel
def _through_grid(
    sources: Floats, charges: Floats, targets: Floats, grid: Floats, sums: Floats
) -> None:
    """Spread and gather, for points with no negative coordinate. In two dimensions there is one plane."""
    weights = np.ones((3, _WIDTH))
    corner = np.zeros(3, np.int64)
    line = np.empty(_WIDTH)
    planes = min(len(grid), _WIDTH)
    last = weights[2]
    flat = grid.reshape(-1)
    rows, columns = grid.shape[1], grid.shape[2]
    for n in range(len(sources)):
        _footprint(sources[n], weights, corner)
        left, right = load(last, 0), load(last, LANES)
        for i in range(planes):
            at = ((corner[0] + i) * rows + corner[1]) * columns + corner[2]
            for j in range(_WIDTH):
                weight = charges[n] * weights[0, i] * weights[1, j]
                store(flat, at, multiply_add(left, weight, load(flat, at)))
                store(flat, at + LANES, multiply_add(right, weight, load(flat, at + LANES)))
                at += columns
    for n in range(len(targets)):
        _footprint(targets[n], weights, corner)
        left = right = broadcast(0.0)
        for i in range(planes):
            at = ((corner[0] + i) * rows + corner[1]) * columns + corner[2]
            for j in range(_WIDTH):
                weight = weights[0, i] * weights[1, j]
                left = multiply_add(load(flat, at), weight, left)
                right = multiply_add(load(flat, at + LANES), weight, right)
                at += columns
        store(line, 0, left)
        store(line, LANES, right)
        sums[n] = 0.0
        for k in range(_WIDTH):
            sums[n] += line[k] * last[k]


def gauss_sums(sources: Floats, charges: Floats, targets: Floats) -> Floats:
    """G at rows of targets, for rows of sources."""
    sums = np.empty(len(targets))
    if sources.shape[1] == 1:
        by_source = sources[:, 0].argsort()
        by_target = targets[:, 0].argsort()
        plan = plan_transform(
            sources[by_source, 0], targets[by_target, 0], _UNIT, 1e-13, 1.0, math.inf
        )
        sums[by_target] = apply_transform(plan, charges[by_source])
        return sums
    lows = np.minimum(sources.min(axis=0), targets.min(axis=0))
    sources = np.ascontiguousarray(sources - lows)
    targets = np.ascontiguousarray(targets - lows)
    spans = np.maximum(sources.max(axis=0), targets.max(axis=0))
    shape = [1, *(int(span / _SPACING) + _WIDTH + 1 for span in spans)][-3:]
    _through_grid(sources, np.ascontiguousarray(charges), targets, np.zeros(shape), sums)
    sums *= (_SPACING * math.sqrt(2 / math.pi)) ** lows.size
    return sums


@functools.cache
def warm() -> None:
    """Compile the kernels, or load them."""
    for dimensions in (1, 2):
        gauss_sums(np.zeros((1, dimensions)), np.ones(1), np.zeros((1, dimensions)))
