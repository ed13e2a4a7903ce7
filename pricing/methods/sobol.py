"""Seeded, scrambled Sobol normals in bounded memory, and the Brownian bridge that orders them.

A `Sampler` averages a function of normals over `RUNS` independent scrambles of one Sobol sequence,
and `margin` turns the spread of the runs into an error. The scramble is nested (Owen 1995), by a
hash in which each binary digit is flipped according to those before it (Burley 2020). A number
depends only on the seed, the run, the point and the dimension, so nearby problems share them all.

Tested for balance, for the normals' law and for the bridge's covariance.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import stdtrit

from pricing.core.budget import Budget, Limits
from pricing.numerics import clock
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import inlined, kernel

RUNS = 32
DEFAULT_SEED = 0
# Student's quantile that the mean of normal runs passes once in a million times.
STANDARD_ERRORS = float(stdtrit(RUNS - 1, 1 - 0.5e-6))
# The normals are good to about this share of themselves.
NORMAL_ROUNDING = 2e-9
SECONDS_PER_NORMAL = 7e-9  # with the bridge

# Later dimensions take independent random numbers, which do as well there.
_SOBOL_DIMENSIONS = 256
# A chunk has about this many normals, or one path's if those are more.
_CHUNK = 2**17
_MOST_PATHS = 2**11

# Acklam's rational inverse of the normal law, highest power first: in the middle, and in a tail.
_TAIL = 0.02425
_MIDDLE_TOP = (
    *(-39.69683028665376, 220.9460984245205, -275.9285104469687),
    *(138.3577518672690, -30.66479806614716, 2.506628277459239),
)
_MIDDLE_BOTTOM = (
    *(-54.47609879822406, 161.5858368580409, -155.6989798598866),
    *(66.80131188771972, -13.28068155288572, 1.0),
)
_TAIL_TOP = (
    *(-7.784894002430293e-3, -0.3223964580411365, -2.400758277161838),
    *(-2.549732539343734, 4.374664141464968, 2.938163982698783),
)
_TAIL_BOTTOM = (
    0.0,
    7.784695709041462e-3,
    0.3224671290700398,
    2.445134137142996,
    3.754408661907416,
    1.0,
)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inlined
def _reversed(bits: int) -> int:
    """The lowest 32 bits, in the opposite order."""
    bits = (bits >> 16 & 0x0000FFFF) | (bits & 0x0000FFFF) << 16
    bits = (bits >> 8 & 0x00FF00FF) | (bits & 0x00FF00FF) << 8
    bits = (bits >> 4 & 0x0F0F0F0F) | (bits & 0x0F0F0F0F) << 4
    bits = (bits >> 2 & 0x33333333) | (bits & 0x33333333) << 2
    return (bits >> 1 & 0x55555555) | (bits & 0x55555555) << 1


@inlined
def _scrambled(digits: int, key: int) -> int:
    """From digits with the first one lowest. Sums and products carry only toward later digits."""
    digits ^= digits * 0x3D20ADEA
    digits = (digits + key) * (key >> 32 | 1)
    digits ^= digits * 0x05526C56
    digits ^= digits * 0x53A22864
    return _reversed(digits)


@inlined
def _random(counter: int, key: int) -> int:
    """32 random bits, by SplitMix64."""
    bits = key + counter * -0x61C8864680B583EB
    bits = (bits ^ (bits >> 30 & 0x3FFFFFFFF)) * -0x40A7B892E31B1A47
    bits = (bits ^ (bits >> 27 & 0x1FFFFFFFFF)) * -0x6B2FB644ECCEEE15
    return bits >> 32 & 0xFFFFFFFF


@kernel
def _normals(points: Integers, first: int, keys: Integers, dimensions: int) -> Floats:
    """By dimension and path. `points` has Sobol's digits from point `first` on, and `keys` a column a run."""
    count, leading = points.shape
    runs = keys.shape[1]
    normals = np.empty((dimensions, count * runs))
    centred = np.empty(count * runs)
    for dimension in range(dimensions):
        own = keys[min(dimension, leading)]
        for point in range(count):
            part = centred[point * runs : (point + 1) * runs]
            if dimension < leading:
                digits = _reversed(points[point, dimension])
                for run in range(runs):
                    part[run] = (_scrambled(digits, own[run]) + 0.5) * 2.0**-32 - 0.5
            else:
                counter = (dimension << 32) + first + point
                for run in range(runs):
                    part[run] = (_random(counter, own[run]) + 0.5) * 2.0**-32 - 0.5
        row = normals[dimension]
        for path in range(centred.size):
            q = centred[path]
            row[path] = q * _polynomial(_MIDDLE_TOP, q * q) / _polynomial(_MIDDLE_BOTTOM, q * q)
        for path in range(centred.size):
            if abs(centred[path]) > 0.5 - _TAIL:
                q = math.sqrt(-2.0 * math.log(0.5 - abs(centred[path])))
                size = _polynomial(_TAIL_TOP, q) / _polynomial(_TAIL_BOTTOM, q)
                row[path] = math.copysign(size, centred[path])
    return normals


class Sampler:
    """Each run's mean of a function, over ever more points.

    The function takes normals by dimension and path, the dimensions that matter most first. It
    returns an array whose last axis is the path.
    """

    def __init__(
        self, function: Callable[[Floats], Floats], dimensions: int, seed: int, stream: int = 0
    ) -> None:
        """Samplers with one seed and different streams are independent."""
        qmc = clock.imported("scipy.stats.qmc")
        leading = min(dimensions, _SOBOL_DIMENSIONS)
        self.points = 0  # in each run, so far
        self._function = function
        self._dimensions = dimensions
        self._sequence = qmc.Sobol(leading, scramble=False)
        keys = np.random.default_rng([seed, stream]).integers(2**63, size=(leading + 1, RUNS))
        self._keys = np.roll(keys, -1, axis=0)  # the last row is for all the later dimensions
        self._sums = np.empty(0)

    def _chunks(self, points: int) -> Iterator[tuple[slice, Floats]]:
        """The normals up to this many points, for some of the runs at a time."""
        paths = 1 << max(min(_CHUNK // self._dimensions, _MOST_PATHS).bit_length() - 1, 0)
        while self.points < points:
            count = min(max(paths // RUNS, 1), 1 << (points - self.points).bit_length() - 1)
            digits = (self._sequence.random(count) * 2.0**32).astype(np.int64)
            for start in range(0, RUNS, paths):
                runs = slice(start, min(start + paths, RUNS))
                keys = np.ascontiguousarray(self._keys[:, runs])
                yield runs, _normals(digits, self.points, keys, self._dimensions)
            self.points += count

    def means(self, points: int, budget: Budget) -> Floats:
        """A row for each run, after this many points in all. Powers of two are best."""
        for runs, normals in self._chunks(points):
            budget.require()
            values = self._function(normals)
            sums = values.reshape(*values.shape[:-1], -1, runs.stop - runs.start).sum(axis=-2)
            if not self._sums.size:
                self._sums = np.zeros((RUNS, *sums.shape[:-1]))
            self._sums[runs] += np.moveaxis(sums, -1, 0)
        return self._sums / self.points


def margin(runs: Floats) -> Floats:
    """How far the mean of these rows, one for each run, may be from its expectation."""
    found: Floats = STANDARD_ERRORS / math.sqrt(RUNS) * runs.std(axis=0, ddof=1)
    return found


@kernel
def _split(normals: Floats, starts: Integers, middles: Integers, shares: Floats) -> Floats:
    """Each further normal turns one stretch's normal into those of its two halves."""
    steps = np.empty_like(normals)
    for path in range(normals.shape[1]):
        steps[0, path] = normals[0, path]
    for i in range(starts.size):
        cosine = math.sqrt(shares[i])
        sine = math.sqrt(1.0 - shares[i])
        early, late, new = steps[starts[i]], steps[middles[i]], normals[i + 1]
        for path in range(new.size):
            late[path] = sine * early[path] - cosine * new[path]
        for path in range(new.size):
            early[path] = cosine * early[path] + sine * new[path]
    return steps


class Bridge:
    """The Brownian bridge over steps of these lengths: the end first, then the middle, and so on."""

    def __init__(self, lengths: Floats) -> None:
        self._steps = lengths.size
        starts, ends = np.array([0]), np.array([lengths.size])
        stretches = [np.empty((3, 0), np.int64)]
        while (wide := ends - starts > 1).any():
            starts, ends = starts[wide], ends[wide]
            middles = (starts + ends) // 2
            stretches.append(np.array([starts, middles, ends]))
            starts, ends = np.append(starts, middles), np.append(middles, ends)
        self._starts, self._middles, ends = np.hstack(stretches)
        times = np.append(0.0, lengths.cumsum())
        whole = times[ends] - times[self._starts]
        self._shares = (times[self._middles] - times[self._starts]) / np.where(whole > 0, whole, 1)

    def steps(self, normals: Floats) -> Floats:
        """Independent standard normals by step, factor and path, from a sampler's steps × factors rows.

        Times the root of its step's length, each is a Brownian motion's move. The first rows fix
        the factors' ends, one row for each.
        """
        rows = normals.reshape(self._steps, -1)
        steps = _split(rows, self._starts, self._middles, self._shares)
        return steps.reshape(self._steps, -1, normals.shape[-1])


@functools.cache
def warm() -> None:
    """Compile the kernels, and load Sobol's direction numbers."""
    sampler = Sampler(Bridge(np.ones(2)).steps, 2, DEFAULT_SEED)
    sampler.means(1, Budget(Limits(math.inf)))
