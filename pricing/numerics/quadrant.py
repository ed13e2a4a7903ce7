"""The bivariate normal law's chance of a quadrant, times a weight that alone would overflow.

The quadrant is cut at its corner into two wedges, each with one side through the origin (Owen 1956).
Far from the origin a wedge's chance is its corner's height times a smooth integral, so it keeps its
digits in any tail. Tested through the closed forms of barrier windows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, ndtr, owens_t

from pricing.numerics.arrays import ROOT_TWO, ROOT_TWO_PI
from pricing.numerics.elements import gauss_points

# Within this distance of the origin, Owen's function loses less than a digit of a wedge's chance.
_NEAR = 2.0
# The integral stops where its integrand has fallen by exp(-_DEPTH). Its poles are then far enough
# for these panels to reach rounding.
_DEPTH = 40.0
_POINTS, _WEIGHTS = gauss_points(np.array([0.0, 0.1, 0.25, 0.5, 1.0]), 16)
# A bound of zero is moved to this, which decides the directions of the wedges.
_TINY = 1e-100


class Side(NamedTuple):
    """The event Z > `bound`, for a standard normal Z."""

    bound: float
    # The log of the weight, less bound²/2. The caller subtracts them by hand, to keep the digits.
    height: float


class Quadrant(NamedTuple):
    """Each number includes the weight."""

    chance: float
    size: float  # of the terms that were summed to make the chance
    edges: tuple[float, float]  # how fast the chance falls with each bound
    corner: float  # its mixed derivative in the two


def _tail(z: float, height: float) -> float:
    """exp(height + z²/2) times the chance beyond z, which is not negative."""
    return 0.5 * math.exp(height) * float(erfcx(z / ROOT_TWO))


def _wedge(across: float, along: float, corner: float) -> float:
    """The chance of X > across and Y > X·along/across, whose corner has the log height `corner`."""
    squared = across**2 + along**2
    if squared < _NEAR**2:
        chance = float(ndtr(-across) / 2 - owens_t(across, along / across))
        return math.exp(corner + squared / 2) * chance
    reach = 2 * _DEPTH / (along + math.sqrt(along**2 + 2 * _DEPTH))
    u = reach * _POINTS
    integrand = np.exp(-u * (along + u / 2)) / (across**2 + (along + u) ** 2)
    return math.exp(corner) * across * reach * float(_WEIGHTS @ integrand) / (2 * math.pi)


def quadrant(first: Side, second: Side, log_weight: float, sign: int, unshared: float) -> Quadrant:
    """Both events, for a correlation of this sign whose square is 1 - `unshared`."""
    root = math.sqrt(unshared)
    shortfall = unshared / (1 + math.sqrt(1 - unshared))  # of the correlation's size from one
    h, k = first.bound or _TINY, second.bound or _TINY
    # How far along each side the corner lies, from the side's nearest point to the origin.
    alongs = [(b - sign * a + sign * shortfall * a) / root for a, b in ((h, k), (k, h))]
    corner = first.height - alongs[0] ** 2 / 2
    chance = size = math.exp(log_weight) if h < 0 and k < 0 else 0.0
    edges = []
    for bound, height, along in zip((h, k), (first.height, second.height), alongs, strict=True):
        wedge = _wedge(abs(bound), abs(along), corner)
        if along < 0:
            wedge = _tail(abs(bound), height) - wedge
            edges.append(math.exp(height) * float(ndtr(-along)) / ROOT_TWO_PI)
        else:
            edges.append(_tail(along, corner) / ROOT_TWO_PI)
        chance += math.copysign(1.0, bound) * wedge
        size += abs(wedge)
    density = math.exp(corner) / (2 * math.pi)
    return Quadrant(chance, size + density, (edges[0], edges[1]), density / root)
