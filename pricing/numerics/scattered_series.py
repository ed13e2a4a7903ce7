"""Trigonometric sums at scattered angles, by gridding with the Kaiser-Bessel window.

The window's values at the taps are polynomials in the point's place within its cell (Barnett,
Magland and af Klinteberg 2019). Tested against the sums taken directly.
"""

import math

import numpy as np
from rocket_fft import good_size, r2c

from pricing.numerics.arrays import Complexes, Floats
from pricing.numerics.jit import inlined, subroutine
from pricing.numerics.normal import exponential
from pricing.numerics.simd import LANES, load, multiply_add, store
from pricing.numerics.trig_series import AXIS, synthesise

# With two grid points for each frequency of either sign, this many taps give 1e-15.
_TAPS = 2 * LANES
_SHAPE = 0.735 * math.pi * _TAPS
_DEGREE = 14


def _tap_polynomials() -> Floats:
    """A row of taps for each power, highest first, of a place that runs from -1 to 1 across a cell."""
    places = np.cos(math.pi * (np.arange(64) + 0.5) / 64)
    reaches = (np.arange(_TAPS) - (_TAPS - 1 + places[:, None]) / 2) / LANES
    window = np.i0(_SHAPE * np.sqrt(1 - reaches**2)) * math.exp(-_SHAPE)
    return np.polyfit(places, window, _DEGREE).ravel()


_POLYNOMIALS = _tap_polynomials()


@subroutine
def _undoing(count: int) -> tuple[int, Floats]:
    """The grid's size, and one over the window's transform at each frequency."""
    size = _TAPS * good_size(count // 4 + 2, True)
    factors = np.empty(count)
    for k in range(count):
        squared = (math.pi * _TAPS / size * np.int32(k)) ** 2
        root = math.sqrt(_SHAPE**2 - squared)
        factors[k] = root / LANES * exponential(squared / (_SHAPE + root))
    return size, factors


@inlined
def _stencil(angle: float, size: int, taps: Floats) -> int:
    """Fill in the window's values about an angle, and return the first node that they are for."""
    position = angle * (size / (2 * math.pi))
    cell = math.floor(position)
    place = 2 * (position - cell) - 1
    left = load(_POLYNOMIALS, 0)
    right = load(_POLYNOMIALS, LANES)
    for power in range(1, _DEGREE + 1):
        left = multiply_add(left, place, load(_POLYNOMIALS, power * _TAPS))
        right = multiply_add(right, place, load(_POLYNOMIALS, power * _TAPS + LANES))
    store(taps, 0, left)
    store(taps, LANES, right)
    first = cell - LANES + 1
    return first if 0 <= first < size else first % size


@inlined
def _weighted(samples: Floats, first: int, taps: Floats) -> float:
    even = odd = 0.0
    for j in range(0, _TAPS, 2):
        even += samples[np.uint64(first + j)] * taps[j]
        odd += samples[np.uint64(first + j + 1)] * taps[j + 1]
    return even + odd


@subroutine
def series_at(coefficients: Complexes, angles: Floats) -> Floats:
    """Re Σ c_k exp(ikθ) at each angle."""
    size, undo = _undoing(coefficients.size)
    spectrum = np.zeros(size // 2 + 1, np.complex128)
    for k in range(coefficients.size):
        spectrum[k] = 0.5 * undo[k] * coefficients[k]
    spectrum[0] = 2 * spectrum[0].real
    period = synthesise(spectrum, size)
    samples = np.empty(size + _TAPS)
    for j in range(samples.size):
        samples[j] = period[j if j < size else j - size]
    values = np.empty(angles.size)
    taps = np.empty(_TAPS)
    for j in range(angles.size):
        values[j] = _weighted(samples, _stencil(angles[j], size, taps), taps)
    return values


@subroutine
def cosine_sums(angles: Floats, charges: Floats, count: int) -> Floats:
    """Σ q_j cos(kθ_j) for each k < count."""
    size, sums = _undoing(count)
    samples = np.zeros(size + _TAPS)
    taps = np.empty(_TAPS)
    for j in range(angles.size):
        first = _stencil(angles[j], size, taps)
        for start in (0, LANES):
            spread = multiply_add(load(taps, start), charges[j], load(samples, first + start))
            store(samples, first + start, spread)
    for j in range(_TAPS):
        samples[j] += samples[size + j]
    spectrum = np.empty(size // 2 + 1, np.complex128)
    r2c(samples[:size], spectrum, AXIS, True, 1.0, 1)
    for k in range(count):
        sums[k] *= spectrum[k].real
    return sums
