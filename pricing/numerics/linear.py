"""Small dense and tridiagonal solvers, for use inside kernels."""

import math

import numpy as np

from pricing.numerics.arrays import Flags, Floats
from pricing.numerics.jit import inlined, subroutine

_MOST_POLICIES = 500
_TIE = 1e-15


@subroutine
def solve_dense(matrix: Floats, right: Floats) -> None:
    """Overwrite `right` with the solution, by elimination with row pivoting. The matrix is spent."""
    size = right.size
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            pivot = row if abs(matrix[row, column]) > abs(matrix[pivot, column]) else pivot
        for k in range(column, size):
            matrix[column, k], matrix[pivot, k] = matrix[pivot, k], matrix[column, k]
        right[column], right[pivot] = right[pivot], right[column]
        for row in range(column + 1, size):
            factor = matrix[row, column] / matrix[column, column]
            for k in range(column, size):
                matrix[row, k] -= factor * matrix[column, k]
            right[row] -= factor * right[column]
    for row in range(size - 1, -1, -1):
        for k in range(row + 1, size):
            right[row] -= matrix[row, k] * right[k]
        right[row] /= matrix[row, row]


@subroutine
def solve_tridiagonal(bands: Floats, right: Floats, floor: Floats, values: Floats) -> None:
    """Solve into `values`, raising each to its floor in turn from the first (Brennan and Schwartz).

    `bands` holds the entries below, on and above the diagonal. With floors this solves the
    complementarity problem if they bind only on a run that starts at the first row.
    """
    below = bands[0]
    diagonal = bands[1]
    above = bands[2]
    slopes = np.empty(right.size)
    # Each pivot is a ratio of two minors, whose recurrence does not wait for a division.
    minor = 1.0
    coupling = 0.0
    offset = 0.0
    for row in range(right.size - 1, -1, -1):
        i = np.uint64(row)
        larger = diagonal[i] * minor - above[i] * coupling
        inverse = minor / larger
        offset = right[i] * inverse - above[i] * inverse * offset
        slopes[i] = -below[i] * inverse
        values[i] = offset
        minor, coupling = larger, below[i] * minor
        if not 1e-100 < abs(minor) < 1e100:
            minor, coupling = 1.0, coupling / minor
    value = 0.0
    for row in range(right.size):
        value = values[row] + slopes[row] * value
        value = floor[row] if floor[row] > value else value
        values[row] = value


@inlined
def _would_rise(bands: Floats, right: Floats, values: Floats, i: int) -> bool:
    """Whether row i would rise if its floor let go. A tie says no, or it could flip for ever."""
    pull = bands[0, i] * values[max(i - 1, 0)] + bands[2, i] * values[min(i + 1, right.size - 1)]
    return bool(pull + bands[1, i] * (values[i] + _TIE * abs(values[i])) < right[i])


@subroutine
def _is_complementary(bands: Floats, right: Floats, floor: Floats, values: Floats) -> bool:
    """Whether the floors that bind are a run from the first row, and each pushes its value up."""
    run = 0
    while run < right.size and values[run] <= floor[run]:
        run += 1
    faults = 0
    free = values[run:]
    lowest = floor[run:]
    for i in range(free.size):
        faults += free[i] <= lowest[i]
    for i in range(run):
        faults += _would_rise(bands, right, values, i)
    return faults == 0


@subroutine
def solve_complementarity(
    bands: Floats, right: Floats, floor: Floats, values: Floats, bound: Flags
) -> None:
    """Solve min(A·v - right, v - floor) = 0 by policy iteration, from a guess at where floors bind.

    Unless the guess is a run that starts after the first row, one sweep is tried first.
    """
    size = right.size
    guessed = 0
    for i in range(size):
        guessed += bound[i]
    if bound[0] or not guessed:
        solve_tridiagonal(bands, right, floor, values)
        if _is_complementary(bands, right, floor, values):
            for i in range(size):
                bound[i] = values[i] <= floor[i]
            return
    trial = np.empty_like(bands)
    trial_right = np.empty(size)
    none = np.full(size, -math.inf)
    for _ in range(_MOST_POLICIES):
        for i in range(size):
            for band in range(3):
                trial[band, i] = 0.0 if bound[i] else bands[band, i]
            trial_right[i] = right[i]
            if bound[i]:  # the row says that the value is its floor
                trial[1, i] = 1.0
                trial_right[i] = floor[i]
        solve_tridiagonal(trial, trial_right, none, values)
        changed = False
        for i in range(size):
            if bound[i]:
                flips = _would_rise(bands, right, values, i)
            else:
                flips = values[i] + _TIE * abs(values[i]) < floor[i]
            bound[i] ^= flips
            changed |= flips
        if not changed:
            return
