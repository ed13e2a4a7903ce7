"""Eigenvectors and a least-distance problem, for matrices so small that a library call costs more.

Tested against LAPACK and SciPy.
"""

import math

import numpy as np

from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.linear import solve_dense

_MOST_SWEEPS = 30
# A solution whose squared length passes the inverse of this is lost in rounding.
_LEAST_RESIDUAL = 1e-11


@subroutine
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for k in range(one.size):
        total += one[k] * other[k]
    return total


@subroutine
def normalise(vector: Floats) -> float:
    """Scale it to a length of one, unless it is zero. Return the length that it had."""
    length = math.sqrt(dot(vector, vector))
    for k in range(vector.size):
        vector[k] /= length + 1e-150
    return length


@subroutine
def _rotate(rows: Floats, i: int, j: int, cosine: float, sine: float) -> None:
    for k in range(len(rows)):
        one, other = rows[i, k], rows[j, k]
        rows[i, k] = cosine * one - sine * other
        rows[j, k] = sine * one + cosine * other


@subroutine
def eigenvectors(matrix: Floats) -> tuple[Floats, Floats]:
    """A symmetric matrix's eigenvalues, largest first, and rows of their vectors (Jacobi's method)."""
    size = len(matrix)
    left = np.zeros((size, size))
    vectors = np.zeros((size, size))
    least = 0.0
    for i in range(size):
        vectors[i, i] = 1.0
        least += 0.01 * EPSILON * abs(matrix[i, i])
        for j in range(size):
            left[i, j] = matrix[i, j]
    for _ in range(_MOST_SWEEPS):
        rotations = 0
        for i in range(size):
            for j in range(i):
                off, first, second = left[i, j], left[i, i], left[j, j]
                if abs(off) > least:
                    rotations += 1
                    gap = (second - first) / (2 * off)
                    tangent = math.copysign(1.0, gap) / (abs(gap) + math.sqrt(1 + gap * gap))
                    cosine = 1 / math.sqrt(1 + tangent * tangent)
                    _rotate(vectors, i, j, cosine, tangent * cosine)
                    _rotate(left, i, j, cosine, tangent * cosine)
                    for k in range(size):
                        left[k, i], left[k, j] = left[i, k], left[j, k]
                    left[i, i], left[j, j] = first - tangent * off, second + tangent * off
                    left[i, j] = left[j, i] = 0.0
        if not rotations:
            break
    values = np.zeros(size)
    for i in range(size):
        for j in range(i + 1, size):
            if left[j, j] > left[i, i]:
                left[i, i], left[j, j] = left[j, j], left[i, i]
                _rotate(vectors, i, j, 0.0, 1.0)
        values[i] = left[i, i]
    return values, vectors


@kernel
def shortest(rows: Floats, bounds: Floats) -> Floats:
    """The shortest x with rows·x >= bounds, or NaNs if there is none.

    It follows from the sum of the rows, with their bounds and no negative weight, that is nearest to
    the last unit vector (Lawson and Hanson 1974, chapter 23).
    """
    count, size = rows.shape
    system = np.zeros((count, size + 1))
    for j in range(count):
        for k in range(size + 1):
            system[j, k] = rows[j, k] if k < size else bounds[j]
        normalise(system[j])
    weights = np.zeros(count)
    active = np.zeros(size + 1, np.int64)
    used = 0
    residual = np.zeros(size + 1)
    residual[size] = 1.0
    for _ in range(10 * size + 10):
        entering = -1
        steepest = 1e-9 * float(residual[size]) + 4 * EPSILON
        for j in range(count):
            if not weights[j] and dot(system[j], residual) > steepest:
                entering, steepest = j, dot(system[j], residual)
        if entering < 0 or used > size:
            break
        active[used] = entering
        used += 1
        leaving = 0
        while leaving >= 0:  # move toward the least squares, until a weight falls to zero
            gram = np.zeros((used, used))
            best = np.zeros(used)
            for a in range(used):
                best[a] = system[active[a], size]
                for b in range(used):
                    gram[a, b] = dot(system[active[a]], system[active[b]])
            solve_dense(gram, best)
            share, leaving = 1.0, -1
            for a in range(used):
                weight = weights[active[a]]
                if best[a] < 0.0 and weight < share * (weight - best[a]):
                    share, leaving = weight / (weight - best[a]), a
            for a in range(used):
                weights[active[a]] += share * (best[a] - weights[active[a]])
            if leaving >= 0:
                used -= 1
                weights[active[leaving]] = 0.0
                active[leaving] = active[used]
        for k in range(size + 1):
            residual[k] = k == size
            for a in range(used):
                residual[k] -= weights[active[a]] * system[active[a], k]
    found = np.zeros(size)
    for k in range(size):
        found[k] = -residual[k] / residual[size] if residual[size] > _LEAST_RESIDUAL else math.nan
    return found
