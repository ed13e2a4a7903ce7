"""The exact cosine coefficients of a piecewise function (Fang and Oosterlee 2009).

On [a, b], with θ = π(x - a)/(b - a), the function is `cash + shares·eˣ` on some intervals plus a
trigonometric series on others. The first kind has closed forms. For the second, the paper's Toeplitz
and Hankel products are one product of the series with the intervals' indicator, cut to the
frequencies that matter, on a grid. Terms j of the series and k of the result alias only if j + k passes
half the grid's size.
"""

import math

import numpy as np

from pricing.numerics.arrays import Complexes, Floats
from pricing.numerics.jit import subroutine
from pricing.numerics.midpoint_transform import at_midpoints
from pricing.numerics.trig_series import phasors


@subroutine
def indicator(intervals: Floats, low: float, high: float, turns: Complexes, size: int) -> Floats:
    """The intervals' indicator, cut to the grid's frequencies, at θ = 2π(j + 1/2)/size."""
    series = np.zeros(size // 2, np.complex128)
    parts = series.view(np.float64)
    length = 0.0
    for i in range(len(intervals)):
        for end in range(2):
            angle = math.pi * (min(max(intervals[i, end], low), high) - low) / (high - low)
            waves = phasors(-angle, series.size).view(np.float64)
            sign = 1.0 - 2.0 * end
            length -= sign * angle
            for k in range(1, series.size):
                scale = sign / (math.pi * np.int32(k))
                parts[2 * k] += scale * waves[2 * k + 1]
                parts[2 * k + 1] -= scale * waves[2 * k]
    series[0] = length / (2 * math.pi)
    return at_midpoints(series, turns, size)


@subroutine
def _add_end(
    coefficients: Floats, x: float, cash: float, shares: float, low: float, high: float
) -> None:
    """Add the antiderivative at x of (cash + shares·eˣ)·cos(kθ), scaled as a coefficient."""
    unit = math.pi / (high - low)
    scale = 2.0 / (high - low)
    turns = phasors(unit * (x - low), coefficients.size)
    cash = scale * cash
    grown = scale * shares * math.exp(x) if shares else 0.0
    coefficients[0] += cash * (x - low) - grown * math.expm1(low - x)
    parts = turns.view(np.float64)
    for k in range(1, coefficients.size):
        u = np.int32(k) * unit
        cosine = parts[2 * k]
        sine = parts[2 * k + 1]
        numerator = cash * sine * (1 + u * u) + grown * u * (cosine + u * sine)
        coefficients[k] += numerator / (u * (1 + u * u))


@subroutine
def add_piece(
    coefficients: Floats, piece: tuple[float, float, float, float], low: float, high: float
) -> None:
    """Add the coefficients of a (lower, upper, cash, shares), with the first one doubled."""
    start, stop = max(piece[0], low), min(piece[1], high)
    if start < stop and (piece[2] != 0.0 or piece[3] != 0.0):
        _add_end(coefficients, stop, piece[2], piece[3], low, high)
        _add_end(coefficients, start, -piece[2], -piece[3], low, high)


@subroutine
def with_pieces(cosines: Floats, pieces: Floats, low: float, high: float) -> Complexes:
    """The series of the pieces plus these coefficients, whose first is doubled."""
    for p in range(len(pieces)):
        add_piece(cosines, (pieces[p, 0], pieces[p, 1], pieces[p, 2], pieces[p, 3]), low, high)
    cosines[0] *= 0.5
    coefficients = np.empty(cosines.size, np.complex128)
    for k in range(cosines.size):
        coefficients[k] = cosines[k]
    return coefficients
