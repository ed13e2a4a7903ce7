"""Where a payoff bends, among independent standard normal factors.

All that a cubature can get wrong is at the kinks. Their likeliest points tell where the factors must be
sampled. Each class has `loadings`, by term and factor, whose first factor crosses the kinks.
"""

import functools
import itertools
import math

import numpy as np

from pricing.core.basket import factorise, turned
from pricing.engines.quadrature.survey import survey
from pricing.numerics.arrays import Floats
from pricing.numerics.exponential_roots import crossings
from pricing.numerics.small_matrices import shortest

# Lines that are searched for the places where two roots meet, and halvings that then pin each down.
_FOLD_LINES = 4097
_FOLD_HALVINGS = 45


def _units(rows: Floats) -> Floats:
    return np.asarray(rows / (np.sqrt((rows**2).sum(axis=-1, keepdims=True)) + 1e-150))


class SumKink:
    """The surface on which Σ signs_i·u_i is the strike, with what `survey` finds of it."""

    def __init__(self, logs: Floats, covariance: Floats, signs: Floats, strike: float) -> None:
        found = survey(logs[None], covariance[None], signs, strike, np.full(1, math.inf))
        factors = max(found.loadings[0].any(axis=1).sum(), 1)
        self.loadings = found.loadings[0, :factors].T
        self.points = found.points[0, :, :factors]
        self.worths = found.worths[0]
        self.steepness = float(found.steepness.max(initial=0.0))
        self.is_smooth = bool(found.smooth[0])
        self._forwards = np.append(signs * np.exp(logs), -strike)

    def edges(self, lines: Floats) -> Floats:
        """With two factors, the values of the second at which the first has a root on one of these
        lines, or gains or loses roots."""
        first, second = (np.append(column, 0.0) for column in self.loadings.T)
        forwards = self._forwards
        reach = float(lines[-1])
        found = crossings(forwards, second, first, lines, reach).ravel()
        if self.is_smooth:
            return found

        def counts(places: Floats) -> Floats:
            return np.asarray(np.isfinite(crossings(forwards, first, second, places, reach)).sum(1))

        places = np.linspace(-reach, reach, _FOLD_LINES)
        numbers = counts(places)
        cells = np.flatnonzero(np.diff(numbers))
        low = places[cells]
        high = places[cells + 1]
        for _ in range(_FOLD_HALVINGS):
            middle = (low + high) / 2
            same = counts(middle) == numbers[cells]
            low = np.where(same, middle, low)
            high = np.where(same, high, middle)
        return np.append(found, low)


def _across_ridges(loadings: Floats, forwards: Floats) -> Floats:
    """The same law, turned so that every pair of terms, and the strike, cross steeply along the first
    factor. The others are in order of their effect."""
    lines = np.pad(loadings, ((0, 1), (0, 0)))
    first, second = np.triu_indices(len(lines), 1)
    trials = _units(np.random.default_rng(0).normal(size=(100, lines.shape[1])))
    cosines = np.abs(trials @ _units(lines[first] - lines[second]).T)
    loadings = turned(loadings, trials[(1 / (cosines + 1e-3)).sum(axis=1).argmin()])
    rest = loadings[:, 1:]
    rest[:] = rest @ np.linalg.eigh(rest.T * (forwards / forwards.sum()) @ rest)[1][:, ::-1]
    return loadings


class ExtremumKinks:
    """The planes on which the largest of heights_i + loadings_i·z changes. The last is the strike's."""

    def __init__(self, logs: Floats, covariance: Floats, side: float, strike: float) -> None:
        """For a minimum, `side` is -1, and the heights and loadings are those of the logs times it."""
        loadings = factorise(covariance)
        if loadings.shape[1] > 1:
            loadings = _across_ridges(loadings, np.exp(logs))
        self.loadings = loadings if loadings.size else np.zeros((logs.size, 1))
        medians = logs - (loadings**2).sum(axis=1) / 2
        self._heights = side * np.append(medians, math.log(max(strike, 1e-300)))
        self._loadings = side * np.ascontiguousarray(np.pad(self.loadings, ((0, 1), (0, 0))))
        self._side = side

    @functools.cached_property
    def points(self) -> Floats:
        """The likeliest point at which each term leads, or the origin if it never does."""
        pairs = zip(self._heights, self._loadings, strict=True)
        points = [shortest(own - self._loadings, self._heights - height) for height, own in pairs]
        return np.nan_to_num(np.array(points))

    @property
    def worths(self) -> Floats:
        """About what the kink at each of those points is worth."""
        logs = self._heights + (self._loadings * self.points).sum(axis=1)
        return np.asarray(np.exp(self._side * logs - (self.points**2).sum(axis=1) / 2))

    def edges(self, lines: Floats) -> Floats:
        """With two factors, the values of the second at which a kink meets one of these lines of the
        first, or another kink."""
        heights = self._heights
        loadings = self._loadings
        first, second = np.triu_indices(heights.size, 1)
        normals = loadings[first] - loadings[second]
        gaps = heights[second] - heights[first]
        seconds = (gaps[:, None] - normals[:, :1] * lines) / normals[:, 1:]
        on_lines = np.column_stack((np.tile(lines, gaps.size), seconds.ravel()))
        triples = np.array(list(itertools.combinations(range(heights.size), 3)))
        (a, c), (b, d) = (loadings[triples[:, :1]] - loadings[triples[:, 1:]]).T
        e, f = (heights[triples[:, 1:]] - heights[triples[:, :1]]).T
        corners = np.column_stack((e * d - b * f, a * f - e * c)) / (a * d - b * c)[:, None]
        points = np.vstack((on_lines, corners))
        owners = np.append(first.repeat(lines.size), triples[:, 0])
        levels = heights[:-1] + points @ loadings[:-1].T
        leads = levels[np.arange(owners.size), owners] >= levels.max(axis=1) - 1e-9
        return np.asarray(points[leads, 1])
