"""Randomly shifted rank-one lattice rules for the standard normal law.

They have no bias, whatever kinks the integrand has, so their scatter is an honest error. They converge
fast if the integrand is periodic, which it becomes when the points come from a wider law than the
normal and are weighted back. That also shows them the tails. With many dimensions for the number of
points the weights would be too uneven, so the law is widened little, and the unit cube is folded.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

from pricing.numerics.arrays import Floats
from pricing.numerics.cubature import Afford, Estimates, Integrand, mean_and_error

# Rules have about two to the power of a level of points.
_LEVELS = range(5, 23)
_USUAL_FIRST_LEVEL = 9
_CHUNK = 2**11
# A law this much wider than the normal makes the integrand periodic enough to need no folding.
_PERIODIC = 1.5
_WIDEST = 3.0
# The errors of shifted lattices are skewed, and fewer would too often all miss the long side.
_REPLICATES = 32
# What is left of that skew lengthens the tail of Student's law.
_CAUTION = 1.4  # fitted
# No level's error counts as less than this share of the last. Twice the points give a quarter of the
# error on a smooth integrand, and a level that seems far better may have missed something rare.
_LEAST_SHARE = 1 / 8  # fitted


@functools.cache
def _prime(level: int) -> int:
    """The first prime past 2^level that is one more than a product of twos, threes and fives."""
    size = 1 << level
    while any((size + 1) % divisor == 0 for divisor in range(2, math.isqrt(size + 1) + 1)):
        size = next_fast_len(size + 1, real=True)
    return size + 1


@functools.lru_cache(256)
def generator(level: int, dimension: int) -> Floats:
    """The rule's step in the unit cube, built component by component (Nuyens and Cools 2006).

    Each component adds least to the worst error over periodic functions. In the order of the powers of
    a primitive root, the errors of all the candidates are one circular correlation.
    """
    size = _prime(level)
    divisors = [divisor for divisor in (2, 3, 5) if (size - 1) % divisor == 0]
    root = next(
        base
        for base in itertools.count(2)
        if all(pow(base, (size - 1) // divisor, size) != 1 for divisor in divisors)
    )
    powers = np.ones(1, np.int64)
    while powers.size < size // 2:
        powers = np.append(powers, powers * pow(root, powers.size, size) % size)
    places = powers[: size // 2] / size  # the other half mirrors these
    bernoulli = places**2 - places + 1 / 6
    spectrum = rfft(bernoulli)
    products = np.ones(places.size)
    chosen = [0]
    for axis in range(dimension - 1):
        products *= 1 + max(0.8**axis, 0.2) * np.roll(bernoulli, -chosen[-1])
        chosen.append(int(irfft(spectrum * rfft(products).conj(), places.size).argmin()))
    return places[chosen]


def _width(level: int, dimension: int, bounded: bool) -> float:
    """How much wider than the normal the points' law is. It grows with the points along each axis."""
    width = min(0.7 * math.sqrt(2 ** (level / dimension)), _WIDEST)
    if width >= _PERIODIC:
        return width
    # Otherwise the furthest points of an unbounded integrand would rule, and most rules fall short.
    return 1.0 if bounded else 1 + min(0.25, 0.9 / dimension)


def _rule_sum(
    integrand: Integrand, level: int, shift: Floats, width: float, centres: Floats
) -> Floats:
    """One rule around the origin, and about as many points again in rules around the centres.

    Each point is weighted by the normal density over that of this mixture (Owen and Zhou 2000).
    """
    dimension = shift.size
    lesser = max(level - math.ceil(math.log2(max(len(centres), 2))), _LEVELS[0])
    offsets = math.log(_prime(lesser)) - 0.5 * (centres**2).sum(axis=1) / width**2
    parts = []
    for own, origins in ((level, np.zeros((1, dimension))), (lesser, centres)):
        if not len(origins):
            continue
        for start in range(0, _prime(own), _CHUNK):
            indices = np.arange(start, min(start + _CHUNK, _prime(own)))
            cube = indices[:, None] * generator(own, dimension) + shift
            cube -= np.floor(cube)
            if width < _PERIODIC:
                cube = np.abs(2 * cube - 1)
            normals = width * ndtri(cube.clip(1e-16, 1 - 1e-16))
            points = (origins[:, None] + normals).reshape(-1, dimension)
            mixture = _prime(level) + np.exp(points @ centres.T / width**2 + offsets).sum(axis=1)
            narrowing = np.exp(np.einsum("ij,ij->i", points, points) * (width**-2 - 1) / 2)
            parts.append(integrand(points, width**dimension * narrowing / mixture))
    return np.asarray(np.sum(parts, axis=0))


def lattice_levels(
    integrand: Integrand,
    centres: Floats,
    finish: Callable[[Floats], Floats],
    afford: Afford,
    importance: float = 1.0,
    bounded: bool = False,
) -> Estimates:
    """Rules with about twice the points at each level.

    The rows of `centres` are places that matter, however far out. `finish` turns each rule's sum into
    its estimate. A small part of a larger sum, with an `importance` under 1, starts with fewer points.
    """
    dimension = centres.shape[1]
    rng = np.random.default_rng(0)
    first = max(_USUAL_FIRST_LEVEL + round(math.log2(min(importance, 1.0))), _LEVELS[0])
    before: Floats | float = 0.0
    for level in range(first, _LEVELS.stop):
        width = _width(level, dimension, bounded)
        far = centres[np.linalg.norm(centres, axis=1) > 2 * width]
        afford(_REPLICATES * _prime(level) * (2 if len(far) else 1) * (1 + dimension / 8))
        shifts = rng.random((_REPLICATES, dimension))
        sums = [_rule_sum(integrand, level, shift, width, far) for shift in shifts]
        mean, error = mean_and_error([finish(each) for each in sums])
        yield mean, _CAUTION * np.maximum(error, _LEAST_SHARE * before)
        before = error
