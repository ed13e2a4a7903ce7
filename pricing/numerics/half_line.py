"""Orthonormal functions on y > 0 that span exp(-λ·y) for given rates λ (Malmquist and Takenaka).

A rate λ resolves frequencies near λ within about 1/λ of the origin, so a few rates in geometric
progression resolve a jump or a layer there at every scale. The functions' Fourier transforms are rational.
With their mirror images on y < 0 they are held exactly at as many positive frequencies as there are
rates: those at which the transforms' common phase makes whole turns. Equal rates give Laguerre's functions.

Tested against quadrature.
"""

import math

import numpy as np
from scipy.linalg import eigh, solve_triangular
from scipy.linalg.lapack import dtrsyl

from pricing.numerics.arrays import Floats

_NEWTON_STEPS = 5
# A Taylor series of this degree is exact to rounding up to this norm.
_TAYLOR_DEGREE = 8
_TAYLOR_NORM = 1 / 16


def _frequencies(rates: Floats) -> tuple[Floats, Floats]:
    """Where 4·Σ atan(u/λ) is an odd multiple of π, and its slope there."""
    angles = math.pi / 4 * np.arange(1, 2 * rates.size, 2)
    trials = np.geomspace(0.5 / (1 / rates).sum(), 2 * rates.sum(), 40)
    totals = np.arctan(trials[:, None] / rates).sum(axis=1)
    logs = np.interp(angles, totals, np.log(trials))
    for _ in range(_NEWTON_STEPS):
        ratios = np.exp(logs)[:, None] / rates
        slopes = (ratios / (1 + ratios**2)).sum(axis=1)
        logs -= (np.arctan(ratios).sum(axis=1) - angles) / slopes
    frequencies = np.exp(logs)
    return frequencies, 4 * (rates / (rates**2 + frequencies[:, None] ** 2)).sum(axis=1)


def _flow(matrix: Floats, start: Floats, points: Floats) -> Floats:
    """A row of exp(y·matrix) @ start for each point y, as a product over its binary digits."""
    unit = _TAYLOR_NORM / np.abs(matrix).sum(axis=0).max()
    counts, left = np.divmod(points[:, None] / unit, 1.0)
    scaled = unit * matrix.T
    # The exponential less the identity keeps the digits of the low rates.
    change = np.zeros_like(scaled)
    rows: Floats = np.tile(start, (points.size, 1))
    for power in range(_TAYLOR_DEGREE, 0, -1):
        change = (scaled + change @ scaled) / power
        rows = start + left / power * (rows @ scaled)
    for digit in range(int(counts.max()).bit_length()):
        rows += counts // 2.0**digit % 2 * (rows @ change)
        change = 2 * change + change @ change
    return rows


class HalfLine:
    """The functions φ for these rates, which run downward."""

    def __init__(self, rates: Floats) -> None:
        self.at_origin: Floats = np.sqrt(2 * rates)
        # φ' = slope @ φ
        self.slope: Floats = np.diag(rates) - np.tril(np.outer(self.at_origin, self.at_origin))
        self.frequencies, slopes = _frequencies(rates)
        points = 1j * self.frequencies
        sums = points + rates[:, None]
        transforms = self.at_origin[:, None] / sums * np.sqrt(2 / slopes)
        transforms[1:] *= ((points - rates[:, None]) / sums).cumprod(axis=0)[:-1]
        # A row of real and imaginary parts for each function, and then for each mirror image. Each
        # frequency is scaled by the root of its weight, so together the rows are orthonormal.
        self.transforms: Floats = np.array([transforms, transforms.conj()]).view(np.float64)

    def at(self, points: Floats) -> Floats:
        """A row of φ for each point."""
        return _flow(self.slope, self.at_origin, points)

    def integrals(self, rate: float, end: float) -> Floats:
        """∫ exp(-rate·y)·φ(y) dy from 0 to the end. That may be infinite if the rate is positive."""
        size = self.at_origin.size
        shifted = self.slope - rate * np.eye(size)
        if end == math.inf:
            whole: Floats = solve_triangular(
                shifted, -self.at_origin, lower=True, check_finite=False
            )
            return whole
        matrix = np.zeros((size + 1, size + 1))
        matrix[1:, 0] = self.at_origin
        matrix[1:, 1:] = shifted
        return _flow(matrix, np.eye(1, size + 1)[0], np.array([end]))[0, 1:]

    def tails(self, coefficients: Floats) -> Floats:
        """The coefficients of a series' integral from y to infinity."""
        found: Floats = solve_triangular(self.slope.T, -coefficients, check_finite=False)
        return found

    def positions(self) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of multiplication by y. Any smooth function of y shares them."""
        identity = np.eye(self.at_origin.size)
        matrix, scale, _ = dtrsyl(self.slope.T, self.slope.T, -identity, trana="T")
        points, vectors = eigh(matrix / scale, check_finite=False)
        return points, vectors
