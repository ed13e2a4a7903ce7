"""Where a payoff bends, among independent standard normal factors.

All that a cubature can get wrong is at the kinks. Their likeliest points tell which factor to take in
closed form, and where the other factors must be sampled.
"""

import functools
import itertools
import math

import numpy as np

from pricing.numerics import clock
from pricing.numerics.arrays import Floats
from pricing.numerics.exponential_roots import crossings, nearest_zeros

# The cosine that the first factor should make with the normal of every face of a sum's kink.
_MARGIN = 0.05
# Lines that are searched for the places where two roots meet, and halvings that then pin each down.
_FOLD_LINES = 4097
_FOLD_HALVINGS = 45
# A kink is followed until its density has fallen as it does over this many deviations, to 4e-6.
_FOLLOWED = 5.0
_PROBE_STEP = 0.25
_PROBES = np.arange(-_FOLLOWED, _FOLLOWED + _PROBE_STEP, _PROBE_STEP)


def _units(rows: Floats) -> Floats:
    return np.asarray(rows / (np.sqrt((rows**2).sum(axis=-1, keepdims=True)) + 1e-150))


def _shortest(rows: Floats, bounds: Floats) -> Floats | None:
    """The shortest x with rows·x >= bounds, if there is one (Lawson and Hanson 1974, chapter 23)."""
    nnls = clock.imported("scipy.optimize").nnls
    system = np.vstack((rows.T, bounds))
    target = np.eye(len(system))[-1]
    try:
        residual = system @ nnls(system, target, maxiter=30 * len(rows))[0] - target
    except (RuntimeError, ValueError):  # rows that are the same but for rounding, or not finite
        return None
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-14 else None


class SumKink:
    """The surface on which Σ medians_i·exp(loadings_i·z) is zero. The strike is one of the terms."""

    def __init__(self, medians: Floats, loadings: Floats) -> None:
        self._medians = medians
        self._loadings = loadings
        self.points, self.normals, self.worths = nearest_zeros(medians, loadings)
        # The surface's normal is always an average of these.
        gaps = loadings[medians > 0, None] - loadings[medians < 0]
        gaps = gaps.reshape(-1, loadings.shape[1])
        self._faces = _units(gaps[np.abs(gaps).max(axis=1) > 1e-12 * np.abs(loadings).max()])

    def direction(self, least_cosine: float) -> Floats:
        """The normal at the likeliest point, tilted until no line along it meets the surface twice.

        It is left as it is if no tilt will do, or the cosine of the tilt would be less than this.
        """
        normal: Floats = _units(self.normals[self.worths.argmax()])
        if not normal @ normal > 0.5:
            normal = _units(np.ones(normal.size))
        cosines = self._faces @ normal
        if cosines.min(initial=1.0) >= _MARGIN:
            return normal
        axis = _shortest(self._faces, np.ones(cosines.size))
        if axis is None:
            return normal
        margin = min(_MARGIN, 0.5 / math.sqrt(axis @ axis))
        tilt = _shortest(self._faces, margin - cosines)
        tilted = _units(axis if tilt is None else normal + tilt)
        return tilted if tilted @ normal >= least_cosine else normal

    def is_smooth(self, direction: Floats) -> bool:
        """Whether the integral along this direction is a smooth function of the other factors."""
        return bool((self._faces @ direction > 0).all())

    def steepness(self, axes: Floats, variances: Floats) -> Floats:
        """For each axis after the first, the most that a smooth kink moves along the first per unit of it.

        The terms' `variances` along those axes tell how fast it turns. A spread's kink can be level at
        its likeliest point and steep close by, so it is followed outward.
        """
        loadings = axes.T @ self._loadings.T
        first = loadings[0]
        others = loadings[1:]
        best = self.worths.argmax()
        normal = np.abs(self.normals[best] @ axes)
        slopes = (normal[1:] + variances) / (normal[0] + 1e-150)
        reach = math.hypot(*self.points[best].tolist(), _FOLLOWED)
        forwards = self._medians * np.exp((first**2 + others**2) / 2)
        roots = np.empty((len(others), _PROBES.size))
        for axis, other in enumerate(others):
            roots[axis] = crossings(forwards[axis], first, other, _PROBES, 2 * reach)[:, 0]
        near = np.hypot(roots, _PROBES) < reach
        moves = np.abs(roots[:, 1:] - roots[:, :-1])
        # A root that is lost within one step has moved by more than the reach.
        moves[np.isnan(moves)] = reach
        followed = np.where(near[:, 1:] | near[:, :-1], moves, 0.0).max(axis=1) / _PROBE_STEP
        return np.asarray(np.maximum(np.maximum(slopes, followed), np.sqrt(variances)))

    def edges(self, axes: Floats, lines: Floats) -> Floats:
        """With two factors, the values of the second at which the first has a root on one of these
        lines, or gains or loses roots."""
        first, second = axes.T @ self._loadings.T
        forwards = self._medians * np.exp((first**2 + second**2) / 2)
        reach = float(lines[-1])
        found = crossings(forwards, second, first, lines, reach).ravel()
        if self.is_smooth(axes[:, 0]):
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


class ExtremumKinks:
    """The planes on which the largest of heights_i + loadings_i·z changes. The last is the strike's."""

    def __init__(self, heights: Floats, loadings: Floats, side: float) -> None:
        """For a minimum, `side` is -1, and the heights and loadings are those of the logs times it."""
        self._heights = heights
        self._loadings = loadings
        self._side = side
        self._first, self._second = np.triu_indices(heights.size, 1)
        self.normals = loadings[self._first] - loadings[self._second]

    @functools.cached_property
    def points(self) -> Floats:
        """The likeliest point at which each term leads, or the origin if it never does."""
        points = np.zeros(self._loadings.shape)
        for i, (height, loading) in enumerate(zip(self._heights, self._loadings, strict=True)):
            point = _shortest(loading - self._loadings, self._heights - height)
            if point is not None:
                points[i] = point
        return points

    @property
    def worths(self) -> Floats:
        """About what the kink at each of those points is worth."""
        logs = self._heights + (self._loadings * self.points).sum(axis=1)
        return np.asarray(np.exp(self._side * logs - (self.points**2).sum(axis=1) / 2))

    def direction(self) -> Floats:
        """A direction along which every pair of terms, and the strike, cross steeply."""
        trials = _units(np.random.default_rng(0).normal(size=(100, self._loadings.shape[1])))
        cosines = np.abs(trials @ _units(self.normals).T)
        return np.asarray(trials[(1 / (cosines + 1e-3)).sum(axis=1).argmin()])

    def edges(self, axes: Floats, lines: Floats) -> Floats:
        """With two factors, the values of the second at which a kink meets one of these lines of the
        first, or another kink."""
        heights = self._heights
        loadings = self._loadings @ axes
        normals = self.normals @ axes
        gaps = heights[self._second] - heights[self._first]
        seconds = (gaps[:, None] - normals[:, :1] * lines) / normals[:, 1:]
        on_lines = np.column_stack((np.tile(lines, gaps.size), seconds.ravel()))
        triples = np.array(list(itertools.combinations(range(heights.size), 3)))
        (a, c), (b, d) = (loadings[triples[:, :1]] - loadings[triples[:, 1:]]).T
        e, f = (heights[triples[:, 1:]] - heights[triples[:, :1]]).T
        corners = np.column_stack((e * d - b * f, a * f - e * c)) / (a * d - b * c)[:, None]
        points = np.vstack((on_lines, corners))
        owners = np.append(self._first.repeat(lines.size), triples[:, 0])
        levels = heights[:-1] + points @ loadings[:-1].T
        leads = levels[np.arange(owners.size), owners] >= levels.max(axis=1) - 1e-9
        return np.asarray(points[leads, 1])
