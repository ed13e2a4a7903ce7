"""From a trigonometric series to its samples at θ = 2π(j + 1/2)/size, and from samples to cosines.

These transforms are most of the work of the cosine method. The library's take one number at a time,
so here is Stockham's, in vectors, for sizes with no factors but 2 and 3. Real samples are packed two
to a complex number, and the cosine sums are Makhoul's (1980). Tested against the sums taken directly.
"""

import math

import numpy as np

from pricing.numerics.arrays import Complexes, Floats
from pricing.numerics.complex_pairs import gather, load, reflected, scaled, scatter, store, times_i
from pricing.numerics.jit import subroutine
from pricing.numerics.trig_series import multiply, phasors

# The shortest transform is a quarter of the grid, and its first pass takes eight numbers at a time.
_BLOCK = 32
_SINE_OF_A_THIRD = math.sqrt(0.75)


@subroutine
def grid_size(least: int) -> int:
    """The least size that the transforms take, from this one on."""
    best = 3 * max(least, _BLOCK)
    for threes in (1, 3, 9, 27, 81):  # with more, the next size up is quicker
        size = _BLOCK * threes
        while size < least:
            size *= 2
        best = min(best, size)
    return best


@subroutine
def grid_turns(size: int) -> Complexes:
    """exp(ikπ/size), as far as the transforms on a grid of this size need it."""
    return phasors(math.pi / size, 2 * size // 3 + 1)


@subroutine
def _first_pass(source: Complexes, target: Complexes, turns: Complexes, stride: int) -> None:
    """Butterflies of four, two neighbours at a time."""
    gap = source.size // 4
    for p in range(0, gap, 2):
        w = gather(turns, p * stride, (p + 1) * stride)
        ww = w * w
        a, b = load(source, p), load(source, p + gap)
        c, d = load(source, p + 2 * gap), load(source, p + 3 * gap)
        turned = times_i(b - d)
        scatter(target, 4 * p, 4 * p + 4, (a + c) + (b + d))
        scatter(target, 4 * p + 1, 4 * p + 5, ((a - c) + turned) * w)
        scatter(target, 4 * p + 2, 4 * p + 6, ((a + c) - (b + d)) * ww)
        scatter(target, 4 * p + 3, 4 * p + 7, ((a - c) - turned) * (ww * w))


@subroutine
def _later_pass(
    source: Complexes, target: Complexes, turns: Complexes, stride: int, radix: int, run: int
) -> None:
    """Butterflies of this radix. Each `run` of neighbours shares its twiddles."""
    gap = source.size // radix
    for start in range(0, gap, run):
        w = gather(turns, start * stride, start * stride)
        ww = w * w
        www = ww * w
        ahead = (radix - 1) * start
        if radix == 4:
            for q in range(start, start + run, 2):
                a, b = load(source, q), load(source, q + gap)
                c, d = load(source, q + 2 * gap), load(source, q + 3 * gap)
                turned = times_i(b - d)
                store(target, ahead + q, (a + c) + (b + d))
                store(target, ahead + q + run, ((a - c) + turned) * w)
                store(target, ahead + q + 2 * run, ((a + c) - (b + d)) * ww)
                store(target, ahead + q + 3 * run, ((a - c) - turned) * www)
        elif radix == 3:
            for q in range(start, start + run, 2):
                a, b, c = load(source, q), load(source, q + gap), load(source, q + 2 * gap)
                middle = a - scaled(b + c, 0.5)
                turned = scaled(times_i(b - c), _SINE_OF_A_THIRD)
                store(target, ahead + q, a + (b + c))
                store(target, ahead + q + run, (middle + turned) * w)
                store(target, ahead + q + 2 * run, (middle - turned) * ww)
        else:  # only ever the last pass, which has no twiddles
            for q in range(0, run, 2):
                a, b = load(source, q), load(source, q + gap)
                store(target, q, a + b)
                store(target, q + run, a - b)


@subroutine
def _transform(data: Complexes, turns: Complexes, stride: int) -> Complexes:
    """Σ data_k exp(2πijk/n), where `turns[stride]` is exp(2πi/n). The data are overwritten."""
    other = np.empty_like(data)
    _first_pass(data, other, turns, stride)
    run = 4
    while run < data.size:
        left = data.size // run
        radix = 4 if left % 4 == 0 else 3 if left % 3 == 0 else 2
        _later_pass(other, data, turns, stride, radix, run)
        data, other = other, data
        run *= radix
    return other


@subroutine
def _repack(data: Complexes, turns: Complexes, stride: int, sign: float) -> None:
    """Between the transform of real numbers and that of the same numbers in pairs, term 0 aside."""
    for k in range(1, data.size // 2, 2):
        a, b = load(data, k), reflected(load(data, data.size - k - 1))
        odd = scaled(times_i(a - b), sign) * gather(turns, k * stride, (k + 1) * stride)
        store(data, k, (a + b) + odd)
        store(data, data.size - k - 1, reflected((a + b) - odd))


@subroutine
def at_midpoints(coefficients: Complexes, turns: Complexes, size: int) -> Floats:
    """Re Σ c_k exp(ikθ) on the grid, for up to `size // 2` terms."""
    data = np.empty(size // 2, np.complex128)
    multiply(coefficients, turns, data, 0.5)
    data[coefficients.size :].view(np.float64).fill(0.0)
    data[0] = complex(coefficients[0].real, coefficients[0].real)
    _repack(data, turns, 2, 1.0)
    return _transform(data, turns, 4).view(np.float64)


@subroutine
def cosines_of(samples: Floats, weights: Floats, turns: Complexes) -> Floats:
    """4/size times Σ samples_j weights_j cos(kθ_j), for each k under `size // 2`."""
    half = samples.size // 2
    data = np.empty(half // 2, np.complex128)
    folded = data.view(np.float64)
    for j in range(half):
        mirror = np.uint64(samples.size - 1 - 2 * j)
        folded[j] = samples[2 * j] * weights[2 * j] + samples[mirror] * weights[mirror]
    data = _transform(data, turns, 8)
    _repack(data, turns, 4, -1.0)
    multiply(data, turns, data, 1.0 / half)
    sums = data.view(np.float64)
    cosines = np.empty(half)
    for k in range(1, data.size):
        cosines[k] = sums[2 * k]
        cosines[np.uint64(half - k)] = sums[2 * k + 1]
    cosines[0] = 2 * (sums[0] + sums[1])
    cosines[data.size] = math.sqrt(2.0) * (sums[0] - sums[1])
    return cosines
