"""The normal law, and Poisson mixtures of it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from pricing.numerics.arrays import ROOT_TWO, Floats
from pricing.numerics.jit import inlined, kernel
from pricing.numerics.simd import shift_bits_left

# log 2 in two parts; the first has 32 bits, so that its multiples are exact.
_LOG_TWO_HIGH = 0.6931471803691238
_LOG_TWO_LOW = 1.9082149292705877e-10
# Adding this to a float leaves its nearest integer, plus the exponent bias, in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023.0
# Taylor's series of exp, highest power first. On |r| <= log(2)/2 it is good to 5e-18.
_EXP_SERIES = tuple(1.0 / math.factorial(n) for n in range(13, -1, -1))
# Below exp(-200) a weight is zero: products of smaller ones would be slow subnormal numbers.
_LEAST_EXPONENT = -200.0
_MILLS_CENTRE = 5.0


def _mills_series() -> tuple[float, ...]:
    """(z + c)·exp(z²/2)·Φ(-z) as a polynomial in (z - c)/(z + c), highest power first.

    The map is that of Shepherd and Laframboise (1981); it makes the function smooth up to infinity.
    """
    count = 1024  # far more samples than terms, to average their rounding away
    t = np.cos(math.pi * (np.arange(count) + 0.5) / count)
    z = _MILLS_CENTRE * (1 + t) / (1 - t)
    samples = 0.5 * (z + _MILLS_CENTRE) * erfcx(z / ROOT_TWO)
    spectrum = np.fft.rfft(np.append(samples, samples[::-1]))[:24]
    series = (spectrum * np.exp(-0.5j * math.pi * np.arange(24) / count)).real / count
    series[0] /= 2
    return tuple(np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist())


# In two halves, since LLVM unrolls only short loops, and must unroll these to vectorise their caller.
_MILLS_ODD = _mills_series()[::2]
_MILLS_EVEN = _mills_series()[1::2]


class Mixture(NamedTuple):
    """A sum of normal densities, in order of growing standard deviation."""

    masses: Floats
    means: Floats
    stdevs: Floats


@inlined
def exponential(x: float) -> float:
    """exp(x) for x under 709, with no branch or library call, so that loops over it vectorise."""
    rounded = x * (1.0 / math.log(2.0)) + _ROUNDER
    power = rounded - _ROUNDER
    r = x - power * _LOG_TWO_HIGH - power * _LOG_TWO_LOW
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    value: float = series * shift_bits_left(rounded, 52)
    return value if x > _LEAST_EXPONENT else 0.0


@inlined
def bell(z: float) -> float:
    """exp(-z²/2), for loops that should vectorise."""
    return exponential(-0.5 * z * z)


@inlined
def signed_tail(z: float) -> float:
    """exp(z²/2) times the smaller tail at z, signed so that Φ(z) = [z > 0] + bell(z)·signed_tail(z)."""
    inverse = 1.0 / (abs(z) + _MILLS_CENTRE)
    t = (abs(z) - _MILLS_CENTRE) * inverse
    odd = even = 0.0
    for coefficient in _MILLS_ODD:
        odd = odd * (t * t) + coefficient
    for coefficient in _MILLS_EVEN:
        even = even * (t * t) + coefficient
    series = odd * t + even
    return -series * inverse if z > 0.0 else series * inverse


@kernel
def poisson_window(mean: float, tolerance: float) -> tuple[int, int]:
    """The first and last count to keep, so that each tail left out has mass under `tolerance`."""
    if mean == 0.0:
        return 0, 0
    depth = -math.log(tolerance)
    first = last = int(mean)
    # Chernoff: the tail from k outward has mass under exp(k - mean - k log(k / mean)).
    while (last + 1) * (math.log(last + 1) - math.log(mean) - 1.0) + mean < depth:
        last += 1
    while first > 0 and (first - 1) * (math.log(max(first - 1, 1) / mean) - 1.0) + mean < depth:
        first -= 1
    return first, last


@kernel
def poisson_mixture(
    mean: float,
    variance: float,
    rate: float,
    jump_mean: float,
    jump_stdev: float,
    window: tuple[int, int],
) -> Mixture:
    """The law of N(mean, variance) plus a Poisson(rate) number of normal jumps.

    Masses spread by recurrence from the mode and are then scaled to sum to one, since exp(-rate)
    underflows when jumps are many.
    """
    first, last = window
    size = last - first + 1
    masses = np.empty(size)
    means = np.empty(size)
    stdevs = np.empty(size)
    mode = int(rate) - first
    masses[mode] = total = 1.0
    for i in range(mode + 1, size):
        masses[i] = masses[i - 1] * rate / (first + i)
        total += masses[i]
    for i in range(mode - 1, -1, -1):
        masses[i] = masses[i + 1] * (first + i + 1) / rate
        total += masses[i]
    for i in range(size):
        masses[i] /= total
        means[i] = mean + (first + i) * jump_mean
        stdevs[i] = math.sqrt(variance + (first + i) * jump_stdev**2)
    return Mixture(masses, means, stdevs)
