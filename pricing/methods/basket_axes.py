"""The axes of a grid, chosen to suit the payoff's kink and the correlation."""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.basket import Basket, factorise, turned
from pricing.numerics.arrays import Floats

# The kink's slope is taken this many deviations out, which leaves one path in a hundred beyond.
_PROBE = 2.5
# A kink that turns further than this, 45°, is as much along the last axis as across it.
_STEEPEST = 1.0
# Above this correlation a spread has under a tenth of its assets' variance, if they are alike.
_HIGH_CORRELATION = 0.9
# An axis with no variance of its own still needs a width: this share of its asset's deviation.
_LEAST_WIDTH = 0.02


class Axes(NamedTuple):
    """The grid's axes, of which the last is the finest."""

    loadings: Floats  # of x on each axis
    # The most that the kink moves along the last axis, for a unit along the others. If that is too
    # much it is infinite, and the grid lies askew to the kink.
    slope: float


def normals(basket: Basket, x: Floats) -> Floats:
    """For each row of states, the gradient in x of the log of the long terms over the short ones.

    The strike is one of the terms. The kink is where that log is 0, and the boundaries of exercise
    run much as its other contours do. The payoff's own gradient is a poor guide away from the kink:
    it leans toward the larger side, and with a correlation near 1 that turns it by up to 90°.
    """
    terms = basket.terms(x)
    long = terms.clip(min=0.0).sum(axis=1, keepdims=True) + max(-basket.strike, 0.0)
    short = -terms.clip(max=0.0).sum(axis=1, keepdims=True) + max(basket.strike, 0.0)
    return np.asarray(terms / np.where(terms > 0, long, short) @ basket.exposures)


def _slope(basket: Basket, loadings: Floats) -> float:
    moves = _PROBE * math.sqrt(basket.maturity) * loadings.T
    states = basket.drifts * basket.maturity + np.vstack((moves, -moves))
    turns = normals(basket, states) @ loadings
    return float((np.linalg.norm(turns[:, :-1], axis=1) / turns[:, -1].clip(min=0.0)).max())


def axes_for(basket: Basket) -> Axes:
    """The last axis crosses the kink, if one direction does so everywhere."""
    loadings = factorise(basket.covariance)
    count = loadings.shape[1]
    if count < 2:
        return Axes(loadings, 0.0)
    direction = normals(basket, np.zeros((1, basket.assets)))[0] @ loadings
    if not basket.is_extremum and np.abs(direction).max() > 0:
        across = turned(loadings, direction)[:, ::-1]
        slope = _slope(basket, across)
        if slope <= _STEEPEST:
            return Axes(across, slope)
    # Square roots of primes line up with no ridge.
    askew = np.sqrt([2.0, 3.0, 5.0, 7.0][:count]) * (-1.0) ** np.arange(count) + 0.4
    return Axes(turned(loadings, askew)[:, ::-1], math.inf)


class Coordinates(NamedTuple):
    """The coordinates of a grid for two assets: axes @ (x - velocity·t)."""

    axes: Floats
    velocity: Floats
    deviations: Floats  # of each axis's diffusion, over the life


def coordinates_for(basket: Basket) -> Coordinates:
    """The log spots, unless they are highly correlated.

    Then the second axis is the part of the second that the first does not explain, less its drift.
    That leaves no mixed derivative, whose error would swamp a spread's small variance. Jumps keep
    the log spots, since one asset's own jumps must lie along an axis.
    """
    covariance = basket.covariance * basket.maturity
    deviations = np.sqrt(covariance.diagonal())
    correlation = covariance[0, 1] / deviations.prod()
    if basket.jumps or abs(correlation) <= _HIGH_CORRELATION:
        return Coordinates(np.eye(2), np.zeros(2), deviations)
    axes = np.array([[1.0, 0.0], [-covariance[0, 1] / covariance[0, 0], 1.0]])
    unexplained = math.sqrt(max(1 - correlation**2, _LEAST_WIDTH**2))
    velocity = np.array([0.0, axes[1] @ basket.drifts])
    return Coordinates(axes, velocity, deviations * [1.0, unexplained])


def derivatives_in(table: Floats, axes: Floats) -> tuple[float, Floats, Floats]:
    """The value, gradient and Hessian in x, from a table of derivatives by their order on each axis."""
    units = np.eye(table.ndim, dtype=np.int64)
    gradient = np.array([table[tuple(unit)] for unit in units])
    hessian = np.array([[table[tuple(one + other)] for other in units] for one in units])
    return float(table.flat[0]), gradient @ axes, axes.T @ hessian.reshape(units.shape) @ axes


def chernoff_range(
    basket: Basket, axis: Floats, thetas: Floats, depth: float, velocity: float = 0.0
) -> tuple[float, float]:
    """The range that paths leave along a moving axis with a chance under exp(-depth).

    It holds under every measure that the payoff may weigh. The bound is tried at the `thetas`.
    """
    tilts = np.vstack((np.zeros(basket.assets), basket.exposures))[:, None]

    def reach(signed: Floats) -> float:
        rates = basket.cumulants(tilts + np.outer(signed, axis)) - basket.cumulants(tilts)
        distances = (depth + basket.maturity * (rates - signed * velocity).clip(min=0.0)) / thetas
        return float(np.nanmin(distances, axis=1).max())

    return -reach(-thetas), reach(thetas)
