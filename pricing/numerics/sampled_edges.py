"""Cutting and reading a band-limited function that is held on an even grid.

Both use one kernel: sin(πt)/(πt) under the window exp(β·(√(1 - t²/w²) - 1)) (Barnett, Magland and
af Klinteberg 2019). The kernel interpolates. Its integral is a step, and samples that are weighed by
that step have the low frequencies of the function cut at the edge, wherever in a cell the edge lies.

Positions are in cells. Tested against closed forms for waves.
"""

import math

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import subroutine, summing
from pricing.numerics.simd import LANES, broadcast, load, multiply_add, store

TAPS = 32
_HALF = TAPS // 2
# The window ends at exp(-this), which is about the least error of either use.
_SHARPNESS = 24.0
_DEGREE = 13


def _tables() -> tuple[Floats, Floats]:
    """For each tap, the kernel and the step less a plain one, as polynomials in the place in a cell."""
    places = np.polynomial.chebyshev.chebpts1(_DEGREE + 1) / 2
    offsets = np.arange(1 - _HALF, _HALF + 1) - 0.5 - places[:, None]
    window = np.exp(_SHARPNESS * (np.sqrt(1 - (offsets / _HALF) ** 2) - 1))
    kernel = np.polynomial.polynomial.polyfit(places, np.sinc(offsets) * window, _DEGREE)
    integrals = np.polynomial.polynomial.polyint(-kernel, lbnd=0.5)
    steps = np.polynomial.polynomial.polyval(-0.5, integrals).cumsum()
    integrals[0, 1:] += steps[:-1]
    integrals /= steps[-1]
    integrals[0, _HALF:] -= 1.0
    return np.ascontiguousarray(kernel), np.ascontiguousarray(integrals)


_KERNEL, _STEP = _tables()


@subroutine
def _weights(table: Floats, position: float, weights: Floats) -> int:
    cell = math.floor(position)
    place = position - cell - 0.5
    for tap in range(0, TAPS, LANES):
        total = broadcast(0.0)
        for power in range(len(table) - 1, -1, -1):
            total = multiply_add(total, place, load(table, power * TAPS + tap))
        store(weights, tap, total)
    return cell + 1 - _HALF


@subroutine
def reading_weights(position: float, weights: Floats) -> int:
    """Fill in the weights that interpolate at this position, and return the first one's index."""
    return _weights(_KERNEL, position, weights)


@summing
def read(samples: Floats, first: int, weights: Floats) -> float:
    """The weighted sum of periodic samples from the index `first` on."""
    total = 0.0
    if 0 <= first <= samples.size - TAPS:
        near = samples[first:]
        for tap in range(TAPS):
            total += weights[tap] * near[tap]
    else:
        index = first % samples.size
        for tap in range(TAPS):
            total += weights[tap] * samples[index]
            index = index + 1 if index + 1 < samples.size else 0
    return total


@subroutine
def add_between(
    total: Floats, samples: Floats, scale: float, ends: tuple[float, float], weights: Floats
) -> None:
    """Add `scale` times the samples, cut to the positions between these ends, which may be infinite.

    `weights` is room to work in.
    """
    size = total.size
    start = math.floor(min(max(ends[0], -1.0), size - 1.0)) + 1
    stop = math.floor(min(max(ends[1], -1.0), size - 1.0)) + 1
    into, source = total[start:stop], samples[start:stop]
    for j in range(into.size):
        into[j] += scale * source[j]
    for end in range(2):
        if -1.0 < ends[end] < size:
            first = _weights(_STEP, ends[end], weights)
            signed = -scale if end else scale
            start, stop = max(first, 0), min(first + TAPS, size)
            into, source, near = total[start:stop], samples[start:stop], weights[start - first :]
            for j in range(into.size):
                into[j] += signed * near[j] * source[j]
