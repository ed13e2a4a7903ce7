"""How to turn a grid of independent factors to the payoff's kink."""

import math
from typing import NamedTuple

import numpy as np

from pricing.baskets.problem import Basket, factorise, turned
from pricing.numerics.arrays import Floats

# The kink's slope is taken this many deviations out, which leaves one path in a hundred beyond.
_PROBE = 2.5
# A kink that turns further than this, 45°, is as much along the last axis as across it.
_STEEPEST = 1.0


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
    gradients: Floats = terms / np.where(terms > 0, long, short) @ basket.exposures
    return gradients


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
