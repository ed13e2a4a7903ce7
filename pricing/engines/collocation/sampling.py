"""The steps' matrices at many even frequencies, from a few.

A step's matrix is an entire function of the frequency, which changes on the scale of the frequency itself.
So it is computed at the Chebyshev points of panels, and each step interpolates between those.
A panel is narrowed until its last Chebyshev coefficients are small enough (Trefethen 2013, chapter 8).

Tested against the matrices at every frequency.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pricing.numerics.arrays import Complexes, Floats, Integers

POINTS = 16
# A step makes the matrices of so many frequencies at once, which stay in the cache.
RUN = 24
# A narrower panel would save too little.
_NARROWEST = 32
# A panel's width doubles if its error is under this share of what is allowed.
_EASY_SHARE = 1e-2
_PLACES = chebyshev.chebpts1(POINTS)
_ANALYSIS = np.linalg.inv(chebyshev.chebvander(_PLACES, POINTS - 1))


class Runs(NamedTuple):
    """Where the matrix of each frequency comes from."""

    # Rows of start, stop, the place of the first stored matrix, and whether those are a panel's points.
    rows: Integers
    weights: Floats  # of its panel's points, for each frequency


def one_run(terms: int) -> Runs:
    """Each frequency has a matrix of its own."""
    return Runs(np.array([[0, terms, 0, 0]], np.int64), np.empty((0, POINTS)))


def usual_samples(terms: float) -> float:
    """A forecast of how many frequencies are computed."""
    return min(terms, _NARROWEST + 2 * POINTS * math.log2(max(terms / _NARROWEST, 1.0)))


def sample(
    matrices_at: Callable[[Complexes], Complexes], z: Complexes, allowed: float
) -> tuple[list[Complexes], Runs, float]:
    """The matrices to store, their runs, and the largest norm of an interpolation's error."""
    stored: list[Complexes] = []
    rows = []
    weights = np.zeros((z.size, POINTS))
    start = place = width = failures = 0
    worst = 0.0
    while start < z.size:
        width = min(width, start, z.size - start)
        if width < _NARROWEST:  # the more often panels fail, the later one is tried again
            stop = min(start + _NARROWEST * 2**failures, z.size)
            stored.append(matrices_at(z[start:stop]))
            rows.append((start, stop, place, 0))
            width = _NARROWEST
        else:
            stop = start + width
            found = matrices_at(z[start] + (z[stop - 1] - z[start]) * (1 + _PLACES) / 2)
            tails = np.tensordot(_ANALYSIS[-2:], found, (1, 1))
            error = float(np.abs(tails).sum(axis=-2).max())
            if not error <= allowed:
                width //= 2
                failures += width < _NARROWEST
                continue
            stored.append(found)
            places = np.linspace(-1.0, 1.0, width)
            weights[start:stop] = chebyshev.chebvander(places, POINTS - 1) @ _ANALYSIS
            rows += [(k, min(k + RUN, stop), place, 1) for k in range(start, stop, RUN)]
            worst = max(worst, error)
            width = 2 * width if error < _EASY_SHARE * allowed else width * 5 // 4
        start = stop
        place += stored[-1].shape[1]
    return stored, Runs(np.array(rows, np.int64), weights), worst
