"""Integrals of vector functions against the standard normal law in several dimensions.

An integrand takes rows of points and their weights, and returns the weighted sum. Each rule yields
ever better pairs of (integral, error), and first tells `afford` how many points it is about to use.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.special import ndtri, roots_hermitenorm, stdtrit

from pricing.numerics import clock
from pricing.numerics.arrays import ROOT_TWO_PI, Floats

Integrand = Callable[[Floats, Floats], Floats]
Afford = Callable[[float], None]
Estimates = Iterator[tuple[Floats, Floats]]

# The chance that an estimate from normal replicates is too small.
_RISK = 1e-6
_CHUNK = 2**14


@functools.lru_cache(256)
def hermite(count: int) -> tuple[Floats, Floats]:
    """The Gauss-Hermite rule for the standard normal law."""
    nodes, weights = roots_hermitenorm(count)
    return nodes, weights / ROOT_TWO_PI


def trapezoid(count: int, reach: float) -> tuple[Floats, Floats]:
    """The trapezoidal rule for the standard normal law, out to `reach`."""
    nodes = np.linspace(-reach, reach, count)
    return nodes, np.exp(-0.5 * nodes**2) * (2 * reach / (count - 1) / ROOT_TWO_PI)


def _product(rules: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    shape = [nodes.size for nodes, _ in rules]
    points = np.empty((len(shape), *shape))
    weights = np.ones(1)
    for axis, (nodes, masses) in reversed(list(enumerate(rules))):  # so inner loops are long
        points[axis] = nodes.reshape(-1, *[1] * (len(shape) - axis - 1))
        weights = (masses[:, None] * weights).ravel()
    return points.reshape(len(shape), weights.size).T, weights


def tensor_sum(integrand: Integrand, rules: Sequence[tuple[Floats, Floats]]) -> Floats:
    """The product of one rule for each dimension."""
    shape = [nodes.size for nodes, _ in rules]
    if math.prod(shape) <= _CHUNK:
        return integrand(*_product(rules))
    axis = shape.index(max(shape))
    nodes, masses = rules[axis]
    first, second = (
        tensor_sum(integrand, [*rules[:axis], (nodes[half], masses[half]), *rules[axis + 1 :]])
        for half in (slice(nodes.size // 2), slice(nodes.size // 2, None))
    )
    return first + second


def sobol_normals(count: int, dimension: int, seed: Sequence[int]) -> Floats:
    """The first rows of a scrambled Sobol sequence, as standard normals."""
    qmc = clock.imported("scipy.stats.qmc")
    sequence = qmc.Sobol(dimension, seed=np.random.default_rng(seed))
    points: Floats = sequence.random_base2((count - 1).bit_length())[:count]
    return ndtri(points + 2.0**-31)


def mean_and_error(replicates: Sequence[Floats] | Floats) -> tuple[Floats, Floats]:
    """The mean of independent estimates, and Student's interval round it."""
    count = len(replicates)
    standard_error = np.std(replicates, axis=0, ddof=1) / math.sqrt(count)
    return np.mean(replicates, axis=0), -stdtrit(count - 1, _RISK / 2) * standard_error
