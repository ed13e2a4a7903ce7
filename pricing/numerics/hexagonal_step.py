"""One explicit step of a diffusion on a hexagonal lattice times a line, above an obstacle."""

import functools
import math

import numpy as np

from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel
from pricing.numerics.simd import LANES, broadcast, larger, load, multiply_add, store

# Columns that a row needs on each side, beyond the reach: half a vector, and one neighbour.
SPARE_COLUMNS = LANES // 2 + 1


@kernel
def step(
    old: Floats,
    new: Floats,
    offsets: Integers,
    weights: Floats,
    along: tuple[float, float],
    places: Floats,
    window: Floats,
    reach: float,
    obstacle: tuple[Floats, Floats, float],
) -> None:
    """Fill `new` inside a window, and leave the rest of it as it is.

    Each row is a node of the lattice. It takes `weights[0]` of itself, and the other weights of the
    rows that are each of three `offsets` after it, and before it. Then each column takes the shares
    `along` of its left and right neighbours.

    `window` has a row of centres and a row of radii, for the columns of `places`. A row at the centre
    is filled for `reach` columns on each side of the middle, and the reach falls to 0 as in a ball.
    The obstacle is a factor for each row, times a factor for each column, less a constant.
    """
    by_row, by_column, constant = obstacle
    own, up_a, up_b, up_c, down_a, down_b, down_c = weights
    left, right = along
    width = old.shape[1]
    a, b, c = offsets * width
    mixed = np.empty(width)
    zero = broadcast(0.0)
    for row in range(len(old)):
        distance = 0.0
        for axis in range(places.shape[1]):
            distance = max(distance, abs(places[row, axis] - window[0, axis]) / window[1, axis])
        if distance >= 1.0:
            continue
        count = LANES * math.ceil((2 * reach * math.sqrt(1.0 - distance**2) + 1) / LANES)
        first = width // 2 - count // 2
        start = row * width + first - 1
        for block in range(0, count + 1, LANES):
            j = min(block, count + 2 - LANES)
            total = multiply_add(load(old, start + j), own, zero)
            total = multiply_add(load(old, start + j + a), up_a, total)
            total = multiply_add(load(old, start + j + b), up_b, total)
            total = multiply_add(load(old, start + j + c), up_c, total)
            total = multiply_add(load(old, start + j - a), down_a, total)
            total = multiply_add(load(old, start + j - b), down_b, total)
            total = multiply_add(load(old, start + j - c), down_c, total)
            store(mixed, j, total)
        for j in range(0, count, LANES):
            held = multiply_add(load(mixed, j), left, zero)
            held = multiply_add(load(mixed, j + 1), 1.0 - left - right, held)
            held = multiply_add(load(mixed, j + 2), right, held)
            floor = multiply_add(load(by_column, first + j), by_row[row], broadcast(-constant))
            store(new, start + 1 + j, larger(held, floor))


@functools.cache
def warm() -> None:
    """Compile the kernel, or load it."""
    empty = np.zeros((0, 1))
    obstacle = np.zeros(1), np.zeros(1), 0.0
    step(empty, empty, np.zeros(3, np.int64), np.zeros(7), (0.0, 0.0), empty, empty, 0.0, obstacle)
