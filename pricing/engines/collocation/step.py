"""One step back in time: a small matrix product for each frequency."""

import cmath

import numpy as np

from pricing.engines.collocation.exponentials import Exponentials
from pricing.engines.collocation.sampling import POINTS, RUN
from pricing.numerics.arrays import Complexes, Floats
from pricing.numerics.jit import inlined, subroutine
from pricing.numerics.simd import LANES, broadcast, load, multiply_add, store

_TAYLOR_DEGREE = 4


@inlined
def _multiply(matrices: Floats, start: int, size: int, column: Floats, parts: Floats) -> None:
    """Replace a complex column by its product with the transposed matrix that begins at `start`."""
    half = parts.size // 2
    for row in range(0, 2 * size, 2 * LANES):  # four sums at once hide each other's latency
        by_real = by_imaginary = next_by_real = next_by_imaginary = broadcast(0.0)
        at = start + row
        for j in range(size):
            x, y = column[np.uint64(2 * j)], column[np.uint64(2 * j + 1)]
            lanes, next_lanes = load(matrices, at), load(matrices, at + LANES)
            by_real = multiply_add(lanes, x, by_real)
            by_imaginary = multiply_add(lanes, y, by_imaginary)
            next_by_real = multiply_add(next_lanes, x, next_by_real)
            next_by_imaginary = multiply_add(next_lanes, y, next_by_imaginary)
            at += 2 * size
        store(parts, row, by_real)
        store(parts, row + LANES, next_by_real)
        store(parts, half + row, by_imaginary)
        store(parts, half + row + LANES, next_by_imaginary)
    for i in range(size):
        real, imaginary = np.uint64(2 * i), np.uint64(2 * i + 1)
        column[real] = parts[real] - parts[np.uint64(half) + imaginary]
        column[imaginary] = parts[imaginary] + parts[np.uint64(half) + real]


@subroutine
def scalar_factors(
    factors: Complexes, exponentials: Exponentials, step: tuple[float, float, float]
) -> None:
    """What discounting, carry and the spot's jumps do to each frequency in (length, decay, growth)."""
    length, decay, growth = step
    for k in range(factors.size):
        factors[k] = cmath.exp(
            length * exponentials.jump_rates[k] + growth * exponentials.powers[k] - decay
        )


@subroutine
def step_back(
    spectra: Complexes, exponentials: Exponentials, which: int, scalars: Complexes
) -> None:
    """Take a row of coefficients for each variance back by the length with the index `which`.

    Frequencies beyond those of the `scalars` are dropped.
    """
    size = len(spectra)
    matrices = exponentials.matrices.reshape(-1).view(np.float64)
    each = 2 * size * size
    apart = each * exponentials.matrices.shape[1]
    factors = exponentials.factors[which]
    remainder = exponentials.remainders[which]
    parts = np.empty(4 * (size + LANES))
    column = np.empty(size, np.complex128)
    before = np.empty(size, np.complex128)
    numbers = column.view(np.float64)
    runs, weights = exponentials.runs
    room = np.zeros((RUN + 1 if weights.size else 0, each))
    for run in range(len(runs)):
        start, stop, place = runs[run, 0], runs[run, 1], runs[run, 2]
        table, stride = matrices, apart
        if runs[run, 3]:  # then the length has one factor, and no remainder
            at = factors[0] * apart + place * each
            points = matrices[at : at + POINTS * each].reshape(POINTS, each)
            np.dot(weights[start:stop], points, room[: stop - start])
            table, stride, place = room.reshape(-1), 0, 0
        for k in range(start, stop):
            at = (place + k - start) * each
            for i in range(size):
                column[i] = spectra[i, k]
            if remainder:
                for i in range(size):
                    before[i] = column[i]
                for power in range(_TAYLOR_DEGREE, 0, -1):
                    _multiply(table, at, size, numbers, parts)
                    for i in range(size):
                        column[i] = before[i] + remainder / power * column[i]
            for index in factors:
                if index < 0:
                    break
                _multiply(table, index * stride + at, size, numbers, parts)
            for i in range(size):
                spectra[i, k] = scalars[k] * column[i]
    for i in range(size):
        for k in range(scalars.size, spectra.shape[1]):
            spectra[i, k] = 0.0
