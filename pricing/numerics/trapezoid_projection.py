"""The Fourier coefficients of a damped piecewise function, by the trapezoidal rule.

An end of an interval that lies on the grid has the weight 1/2. One that lies between nodes gets
weights from a cubic that leave the same error, h²/12·f' + O(h⁴). So the rule is smoothly of second
order wherever the ends fall, and Richardson extrapolation gives the fourth.
"""

import math

import numpy as np
from rocket_fft import r2c

from pricing.numerics.arrays import Complexes, Floats
from pricing.numerics.jit import subroutine
from pricing.numerics.trig_series import AXIS, phasors


def _end_weights() -> Floats:
    """For nodes -1 to 2, the weight of an integral up to t in [0, 1], as a polynomial in t."""
    bases = np.linalg.inv(np.vander(np.arange(-1.0, 3.0), increasing=True)).T
    rows = []
    for coefficients, trapezoid in zip(bases, (1.0, 0.5, 0.0, 0.0), strict=True):
        basis = np.polynomial.Polynomial(coefficients)
        rows.append((trapezoid + basis.integ() + (basis.deriv() - basis.deriv()(0.0)) / 12).coef)
    return np.array(rows)


_END_WEIGHTS = _end_weights()


@subroutine
def _weight_below(position: float, j: int) -> float:
    """The weight of node j in an integral that stops at this position on the grid."""
    cell = math.floor(position)
    if not -1 <= j - cell <= 2:
        return 1.0 if j < cell else 0.0
    weight = 0.0
    for power in range(4, -1, -1):
        weight = weight * (position - cell) + _END_WEIGHTS[j - cell + 1, power]
    return weight


@subroutine
def _span(
    lower: float, upper: float, first: float, step: float, size: int
) -> tuple[float, float, int, int]:
    """An interval's ends as positions on the grid, and the nodes that it weighs."""
    start = min(max((lower - first) / step, -4.0), size + 4.0)
    stop = min(max((upper - first) / step, -4.0), size + 4.0)
    return start, stop, max(math.floor(start) - 1, 0), min(math.floor(stop) + 3, size)


@subroutine
def project_by_trapezoid(
    samples: Floats,
    held: Floats,
    pieces: Floats,
    low: float,
    high: float,
    shift: float,
    damping: float,
) -> Complexes:
    """The coefficients on [low, high) of the damped pieces plus the samples on the held intervals.

    The samples, already damped by exp(damping·x), are at `low + shift` and on at even steps.
    """
    size = samples.size
    first = low + shift
    step = (high - low) / size
    values = np.zeros(size)
    for i in range(len(held)):
        start, stop, begin, end = _span(held[i, 0], held[i, 1], first, step, size)
        for j in range(begin, end):
            values[j] += samples[j] * (_weight_below(stop, j) - _weight_below(start, j))
    for p in range(len(pieces)):
        start, stop, begin, end = _span(pieces[p, 0], pieces[p, 1], first, step, size)
        for j in range(begin, end):
            x = first + j * step
            value = pieces[p, 2] + (pieces[p, 3] * math.exp(x) if pieces[p, 3] else 0.0)
            weight = _weight_below(stop, j) - _weight_below(start, j)
            values[j] += value * math.exp(damping * x) * weight
    coefficients = np.empty(size // 2 + 1, np.complex128)
    r2c(values, coefficients, AXIS, True, 2.0 / size, 1)
    turns = phasors(-2 * math.pi * shift / (high - low), size // 2)
    for k in range(turns.size):
        coefficients[k] *= turns[k]
    coefficients[0] *= 0.5
    return coefficients[: size // 2]
