"""Trigonometric sums at scattered angles, by Gaussian gridding (Greengard and Lee 2004)."""

import math
from collections.abc import Iterator

import numpy as np

from pricing.numerics.arrays import Complexes, Floats, Integers

# With three grid points for each frequency of either sign, this many on each side give 1e-15.
_SPREAD = 14
_TAPS = np.arange(1 - _SPREAD, _SPREAD + 1)
_SHARPNESS = math.pi * 2.5 / (3 * _SPREAD)
_CHUNK = 2**12


def _grid(count: int) -> tuple[int, Floats]:
    """The grid's size, and what undoes the Gaussian at each frequency."""
    from scipy.fft import next_fast_len

    size = next_fast_len(6 * max(count, 8), True)
    exponents = (math.pi * np.arange(count) / size) ** 2 / _SHARPNESS
    return size, math.sqrt(_SHARPNESS / math.pi) * np.exp(exponents)


def _stencils(angles: Floats, size: int) -> Iterator[tuple[slice, Integers, Floats]]:
    for start in range(0, angles.size, _CHUNK):
        part = slice(start, start + _CHUNK)
        places = angles[part, None] * (size / (2 * math.pi))
        cells = np.floor(places)
        weights = np.exp(-_SHARPNESS * (places - cells - _TAPS) ** 2)
        yield part, (cells.astype(np.int64) + _TAPS) % size, weights


def series_at(coefficients: Complexes, angles: Floats) -> Floats:
    """Re Σ c_k exp(ikθ) at each angle."""
    size, undo = _grid(coefficients.size)
    spectrum = 0.5 * size * undo * coefficients
    spectrum[0] *= 2
    samples = np.fft.irfft(spectrum, size)
    values = np.empty(angles.size)
    for part, nodes, weights in _stencils(angles, size):
        values[part] = np.einsum("ij,ij->i", samples[nodes], weights)
    return values


def cosine_sums(angles: Floats, charges: Floats, count: int) -> Floats:
    """Σ q_j cos(kθ_j) for each k < count."""
    size, undo = _grid(count)
    samples = np.zeros(size)
    for part, nodes, weights in _stencils(angles, size):
        np.add.at(samples, nodes.ravel(), (weights * charges[part, None]).ravel())
    sums: Floats = np.fft.rfft(samples)[:count].real * undo
    return sums
