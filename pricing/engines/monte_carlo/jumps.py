"""The jumps over each step, as rising functions of standard normals.

Normal jumps are exact: a Poisson count by inversion, and then their sum. For any other law the
step's quantiles are tabulated from its exponent ψ. About a centre, and for x > 0,

    P(J > x) = Im ∫ (exp(t·ψ(z)) - 1)·exp(-z·x) dz/z / π

on a ray just right of the imaginary axis. With z and x both evenly spaced in their logs, the
trapezoidal rule is one convolution. So a spike of any sharpness, or an atom, costs no more.

Tested against the laws of variance gamma and NIG, and by the tables' own exponents.
"""

import math

import numpy as np
from scipy.fft import fft, ifft, next_fast_len
from scipy.special import expm1, gammainccinv, log_ndtr, ndtr, ndtri, pdtr

from pricing.core.budget import Budget
from pricing.core.process import Jumps, LevyJumps, NormalJumps
from pricing.core.variance import SquareRoot
from pricing.engines.monte_carlo.walk import ABSENT
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel

# The rule's error is exp(-2π·tilt/spacing).
_TILT = 0.06
_SPACING = 0.01
_SIZES = np.exp(np.arange(math.log(1e-12), math.log(150.0), _SPACING))
_FREQUENCIES = np.exp(np.arange(math.log(1e-13), math.log(1e15), _SPACING))
_RAY = 1j * np.exp(-1j * _TILT)
# Where t·ψ has fallen this far, the characteristic function is taken as zero.
_DECAYED = -45.0
_LEAST_TAIL = 1e-13
# A table's normals are evenly spaced out to this many deviations.
_REACH = 6.6
_CELLS = 2**13
_SECONDS_PER_TABLE = 4e-3


def _groups(lengths: Floats) -> tuple[Floats, Integers]:
    """The distinct lengths, rounding aside, and the place of each step's among them."""
    keys = np.round(np.log(lengths) * 1e10)
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    return lengths[firsts], groups


@kernel
def _counts(normals: Floats, groups: Integers, thresholds: Floats) -> Floats:
    """How many of its step's thresholds each normal passes."""
    counts = np.zeros(normals.shape)
    for i in range(groups.size):
        own = thresholds[groups[i]]
        for path in range(normals.shape[1]):
            low = 0
            high = own.size if normals[i, path] > own[0] else 0
            while low < high:
                middle = (low + high) // 2
                if normals[i, path] > own[middle]:
                    low = middle + 1
                else:
                    high = middle
            counts[i, path] = low
    return counts


@kernel
def _quantiles(normals: Floats, groups: Integers, tables: Floats) -> Floats:
    found = np.empty(normals.shape)
    for i in range(groups.size):
        table = tables[groups[i]]
        for path in range(normals.shape[1]):
            place = (normals[i, path] + _REACH) * (_CELLS / (2 * _REACH))
            place = min(max(place, 0.0), _CELLS - 1e-9)
            cell = int(place)
            found[i, path] = table[cell] + (place - cell) * (table[cell + 1] - table[cell])
    return found


class Counted:
    """Normal jumps at Poisson times, with the variance's own if it has any."""

    mismatch = 0.0

    def __init__(self, law: NormalJumps | SquareRoot, lengths: Floats, budget: Budget) -> None:
        self._law = law
        self._rise = (law.variance_jump, law.slope) if isinstance(law, SquareRoot) else (0.0, 0.0)
        self.factors = 3 if self._rise[0] else 2
        self.drift = -law.compensator
        distinct, self._groups = _groups(lengths)
        means = law.intensity * distinct[:, None]
        spreads = 8 * np.sqrt(means) + 12
        width = int(2 * spreads.max())
        budget.require(3e-7 * width * distinct.size, 32.0 * width * distinct.size)
        least = np.floor(means - spreads).clip(min=0.0)
        self._least = least[self._groups]
        self._thresholds = ndtri(pdtr(least + np.arange(width), means))

    def draw(self, normals: list[Floats]) -> tuple[Floats, Floats]:
        """By step and path, the jumps of the log spot and of the variance."""
        jumps = _counts(normals[0], self._groups, self._thresholds)
        jumps += self._least
        hit = np.flatnonzero(jumps)
        counts = jumps.flat[hit]
        sizes = self._law.mean * counts + self._law.stdev * np.sqrt(counts) * normals[1].flat[hit]
        rises: Floats = ABSENT
        if self.factors == 3:
            mean, slope = self._rise
            own = -normals[2].flat[hit]
            totals = -log_ndtr(own)
            totals[counts > 1] = gammainccinv(counts[counts > 1], ndtr(own[counts > 1]))
            rises = np.zeros(jumps.shape)
            rises.flat[hit] = mean * totals
            sizes += slope * mean * totals
        jumps.flat[hit] = sizes
        return jumps, rises


class Tabulated:
    """Any jumps, from their exponent."""

    factors = 1

    def __init__(self, law: Jumps, lengths: Floats, deviation: float, budget: Budget) -> None:
        """`deviation` is the log spot's over the life."""
        distinct, self._groups = _groups(lengths)
        budget.require(_SECONDS_PER_TABLE * (1 + distinct.size), 16.0 * _CELLS * distinct.size)
        self._on_axis = law.exponent(1j * _FREQUENCIES)
        self._on_rays = [law.exponent(side * _RAY * _FREQUENCIES) for side in (-1, 1)]
        count = _FREQUENCIES.size + _SIZES.size
        products = _FREQUENCIES[0] * _SIZES[0] * np.exp(_SPACING * np.arange(count))
        self._kernel = fft(np.exp(-_RAY * products), next_fast_len(count))
        self._tables = np.array([self._table(length) for length in distinct.tolist()])
        # The sum over the steps of the errors in their transforms: the forward's, and two waves'.
        probes = np.array([1.0, 1j / deviation, 3j / deviation])
        exact = expm1(distinct[:, None] * law.exponent(probes))
        gaps = np.abs([_transform(table, probes) for table in self._tables] - exact)
        gaps[:, 0] /= np.abs(1 + exact[:, 0])
        self.mismatch = float(gaps.max(axis=1)[self._groups].sum())
        # Where jumps are infinitely many, the drift between them means nothing, so it joins them.
        self.drift = 0.0 if isinstance(law, LevyJumps) else -law.compensator
        self._tables -= (law.compensator + self.drift) * distinct[:, None]

    def _table(self, years: float) -> Floats:
        decayed = np.flatnonzero(years * self._on_axis.real < _DECAYED)
        last = decayed[0] if decayed.size else _FREQUENCIES.size - 1
        # With this drift taken out, the highest frequencies that count do not turn.
        centre = years * self._on_axis[last].imag / _FREQUENCIES[last]
        normals = []
        for side, exponents in zip((-1, 1), self._on_rays, strict=True):
            logs = (years * exponents - side * centre * _RAY * _FREQUENCIES)[:last]
            terms = np.append(expm1(logs), np.full(_FREQUENCIES.size - last, -1.0))
            sums = ifft(fft(terms[::-1], self._kernel.size) * self._kernel)
            tails = _SPACING / math.pi * sums[terms.size - 1 :][: _SIZES.size].imag
            normals.append(-side * ndtri(tails.clip(_LEAST_TAIL, 1 - _LEAST_TAIL))[::side])
        rising = np.maximum.accumulate(np.concatenate(normals))
        sizes = centre + np.append(-_SIZES[::-1], _SIZES)
        table: Floats = np.interp(np.linspace(-_REACH, _REACH, _CELLS + 1), rising, sizes)
        return table

    def draw(self, normals: list[Floats]) -> tuple[Floats, Floats]:
        """By step and path, the jumps of the log spot; the variance has none."""
        return _quantiles(normals[0], self._groups, self._tables), ABSENT


def _transform(table: Floats, probes: Floats) -> Floats:
    """E[exp(z·J)] - 1 under a table's own law, by Simpson's rule in each cell."""
    halves = np.arange(2 * _CELLS + 1)
    sizes = np.interp(halves / 2, halves[: table.size], table)
    weights = np.exp(-0.5 * (_REACH * (halves / _CELLS - 1)) ** 2) * (1 + halves % 2)
    found: Floats = expm1(probes[:, None] * sizes) @ weights / weights.sum()
    return found
