"""A function held as polynomials on panels, and its mean under a normal law.

Each panel samples the function at Lobatto's points. They include both ends, so a kink cannot hide
between two panels. Beyond the panels the function is a + b·eˣ, whose mean has a closed form.

Tested through the Europeans of `methods/ex_dates`, against nested adaptive quadrature.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import ive

from pricing.numerics.arrays import ROOT_TWO, ROOT_TWO_PI, Floats
from pricing.numerics.jit import inlined, summing
from pricing.numerics.normal import bell

POINTS = 24
# A panel's row holds its two ends, then its samples times their weights, then Chebyshev coefficients.
_SAMPLES = 2
_SERIES = _SAMPLES + POINTS
ROW = _SERIES + POINTS


def _lobatto() -> tuple[Floats, Floats]:
    """The points and weights on [0, 1]."""
    last = legendre.Legendre.basis(POINTS - 1)
    inner = np.sort(last.deriv().roots().real)
    inner -= last.deriv()(inner) / last.deriv(2)(inner)
    points = np.concatenate(([-1.0], inner, [1.0]))
    weights = 1 / last(points) ** 2
    return (1 + points) / 2, weights / weights.sum()


NODES, _WEIGHTS = _lobatto()
_TO_SERIES = np.ascontiguousarray(np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, POINTS - 1)))


class Tail(NamedTuple):
    """`constant + slope·eˣ` where `side·(x - edge) > 0`, and zero elsewhere."""

    edge: float
    side: float
    constant: float
    slope: float


class Piecewise(NamedTuple):
    """The sum of some panels, in order, and three tails."""

    panels: Floats
    tails: tuple[Tail, Tail, Tail]


class Rule(NamedTuple):
    """How a mean is taken. Both are in deviations."""

    reach: float  # the density is left out beyond this
    span: float  # the widest stretch that one set of points integrates


@functools.cache
def aliasing(span: float) -> Floats:
    """What each Chebyshev term of size one can add to the error of a mean.

    Lobatto's rule is exact below degree 2·POINTS - 2. Over a span of 2h deviations, the bell's
    coefficient of degree n is 2·exp(-h²/4)·I(n/2, h²/4). The density reaches into three spans.
    """
    degrees = 2 * POINTS - 2 - np.arange(POINTS)
    return np.asarray(3 * span / ROOT_TWO_PI * 2 * ive(degrees / 2, span**2 / 16), np.float64)


@summing
def fit(
    row: Floats, left: float, right: float, samples: Floats, aliases: Floats
) -> tuple[float, float]:
    """Fill a panel's row. Return the size of its last coefficients, and the error of its quadrature."""
    row[0] = left
    row[1] = right
    last = aliased = 0.0
    for degree in range(POINTS):
        coefficient = 0.0
        for j in range(POINTS):
            coefficient += _TO_SERIES[degree, j] * samples[j]
        row[_SAMPLES + degree] = _WEIGHTS[degree] * samples[degree]
        row[_SERIES + degree] = coefficient
        aliased += aliases[degree] * abs(coefficient)
        last += abs(coefficient) if degree >= POINTS - 3 else 0.0
    return last, aliased


@inlined
def _tail_mean(tail: Tail, mean: float, deviation: float) -> tuple[float, float, float]:
    z = (tail.edge - mean) / deviation
    chance = 0.5 * math.erfc(tail.side * z / ROOT_TWO)
    grown = 0.5 * math.erfc(tail.side * (z - deviation) / ROOT_TWO)
    grown *= tail.slope * math.exp(mean + 0.5 * deviation**2)
    density = tail.side * bell(z) / (ROOT_TWO_PI * deviation)
    rise = tail.slope * math.exp(tail.edge)
    step = tail.constant + rise
    curvature = grown + density * (rise + step * z / deviation)
    return tail.constant * chance + grown, grown + density * step, curvature


@summing
def _resample(panels: Floats, panel: int, start: float, length: float, work: Floats) -> None:
    """Into `work[0]`, weighted samples on a part of a panel, by Clenshaw's recurrence."""
    for j in range(POINTS):
        work[0, j] = work[1, j] = 0.0
        work[2, j] = 4 * (start + length * NODES[j]) - 2
    for degree in range(POINTS - 1, 0, -2):
        odd = panels[panel, _SERIES + degree]
        even = panels[panel, _SERIES + degree - 1]
        for j in range(POINTS):
            later = odd + work[2, j] * work[0, j] - work[1, j]
            work[0, j] = even + work[2, j] * later - work[0, j]
            work[1, j] = later
    for j in range(POINTS):
        work[0, j] = _WEIGHTS[j] * (work[0, j] - 0.5 * work[2, j] * work[1, j])


@summing
def normal_mean(
    function: Piecewise, mean: float, deviation: float, rule: Rule, work: Floats
) -> tuple[float, float, float]:
    """The function's mean, and its first two derivatives in `mean`. `work` is 3 by POINTS."""
    panels = function.panels
    highest = rule.reach + deviation  # eˣ tilts the density upward
    value = slope = curvature = 0.0
    for panel in range(panels.shape[0]):
        left = (panels[panel, 0] - mean) / deviation
        width = (panels[panel, 1] - panels[panel, 0]) / deviation
        if left + width <= -rule.reach:
            continue
        if left >= highest:
            break
        start = left
        length = width
        parts = 1
        if width > rule.span:
            start = max(left, -rule.reach)
            length = min((panels[panel, 1] - mean) / deviation, highest) - start
            parts = max(math.ceil(length / rule.span), 1)
            length /= parts
        for _ in range(parts):
            if width > rule.span:
                _resample(panels, panel, (start - left) / width, length / width, work)
            else:
                for j in range(POINTS):
                    work[0, j] = panels[panel, _SAMPLES + j]
            for j in range(POINTS):
                z = start + length * NODES[j]
                term = length * work[0, j] * bell(z)
                value += term
                slope += term * z
                curvature += term * (z * z - 1)
            start += length
    value /= ROOT_TWO_PI
    slope /= ROOT_TWO_PI * deviation
    curvature /= ROOT_TWO_PI * deviation**2
    for tail in function.tails:
        if (tail.constant or tail.slope) and tail.side * (tail.edge - mean) < highest * deviation:
            terms = _tail_mean(tail, mean, deviation)
            value += terms[0]
            slope += terms[1]
            curvature += terms[2]
    return value, slope, curvature
