"""The chances that a few normal variables lie below bounds, by Plackett's identity (1954).

The chance's derivative in a correlation is the density of that pair at its bounds, times the chance of
the others given the pair. So the chance is that with the first variable independent, plus an integral as
its correlations grow to their size. The integrand is analytic, and Gauss-Legendre rules converge fast.

Each function takes any leading axes. Tested against one-factor integrals.
"""

import functools
import math

import numpy as np
from scipy.special import ndtr, roots_legendre

from pricing.numerics.arrays import EPSILON, Floats

# Beyond this many deviations a chance is as good as 0 or 1.
_FAR = 30.0
# At a fineness of one, a rule has this many nodes, and more for each unit of its length. The integrand
# is bounded within π/4 of the real line, so these give about nine digits.
_NODES = 3
_NODES_PER_UNIT = 6


@functools.lru_cache(256)
def _legendre(count: int) -> tuple[Floats, Floats]:
    nodes, weights = roots_legendre(count)
    return (1 + nodes) / 2, weights / 2


def node_count(thinness: float) -> float:
    """About the nodes of a rule, if some sum of the variables has a deviation so many times less."""
    return _NODES + _NODES_PER_UNIT * math.log(2 * thinness)


def _density(bounds: Floats, variances: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * bounds**2 / variances) / np.sqrt(2 * math.pi * variances))


def _given_each(bounds: Floats, covariances: Floats, first: int) -> tuple[Floats, Floats, Floats]:
    """For each variable from `first` on: its density at its bound, and the others' law given that."""
    size = bounds.shape[-1]
    fixed = np.arange(first, size)
    others = np.arange(size - 1) + (np.arange(size - 1) >= fixed[:, None])
    variances = covariances[..., fixed, fixed]
    links = covariances[..., fixed[:, None], others]
    pulls = links / variances[..., None]
    return (
        _density(bounds[..., first:], variances),
        bounds[..., others] - pulls * bounds[..., first:, None],
        covariances[..., others[..., None], others[:, None]]
        - pulls[..., None] * links[..., None, :],
    )


def _explained(correlations: Floats) -> Floats:
    """The share of the first variable's variance that the others explain."""
    left = correlations
    while left.shape[-1] > 1:
        left = left[..., :-1, :-1] - left[..., :-1, -1:] * left[..., -1:, :-1] / left[..., -1:, -1:]
    return np.asarray(1 - left[..., 0]).clip(EPSILON, 1 - EPSILON)


def chances(bounds: Floats, covariances: Floats, fineness: float) -> Floats:
    """For centred variables with these covariances, none singular."""
    deviations = np.sqrt(covariances.diagonal(axis1=-2, axis2=-1))
    limits = (bounds / deviations).clip(-_FAR, _FAR)
    if bounds.shape[-1] < 2:
        return np.asarray(ndtr(limits).prod(axis=-1))
    correlations = covariances / (deviations[..., None] * deviations[..., None, :])
    apart = ndtr(limits[..., 0]) * chances(limits[..., 1:], correlations[..., 1:, 1:], fineness)
    # The correlations are scaled by tanh(u)/root, which puts the singular matrix at u = ∞.
    root = np.sqrt(_explained(correlations))[..., None]
    length = np.arctanh(root)
    nodes, weights = _legendre(math.ceil(fineness * (_NODES + _NODES_PER_UNIT * length.max())))
    tangents = np.tanh(length * nodes)
    scales = tangents / root
    # From here on, the last two axes are the first variable's partner and the node.
    densities, slacks, rest = _given_each(limits, correlations, 1)
    pairs = correlations[..., 0, 1:, None]
    own_slacks = limits[..., :1, None] - scales * pairs * limits[..., 1:, None]
    variances = 1 - (scales * pairs) ** 2
    rates = _density(own_slacks, variances) * ((1 - tangents**2) * length / root)
    if bounds.shape[-1] > 2:
        links = scales[..., None] * rest[..., None, 0, 1:]
        pulls = links / variances[..., None]
        rates *= chances(
            slacks[..., None, 1:] - pulls * own_slacks[..., None],
            rest[..., None, 1:, 1:] - pulls[..., None] * links[..., None, :],
            fineness,
        )
    return np.asarray(apart + (pairs[..., 0] * densities * (rates @ weights)).sum(axis=-1))


def gradients(bounds: Floats, covariances: Floats, fineness: float) -> Floats:
    """The derivatives of the `chances` in their bounds."""
    densities, slacks, rest = _given_each(bounds, covariances, 0)
    return densities * chances(slacks, rest, fineness)
