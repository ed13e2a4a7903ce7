"""Two hyperbolas that pass between 0 and 1, and Cauchy integrals from one to the other.

The curve  z = 1/2 + i·b·sinh(t - iω)  runs upward, bent right if ω > 0. The curves with |ω| < Ω fill a
sector that must hold no root of κ(z) = λ. The contours are those at ω = ±Ω/2, and are named by that
sign, their side. On them the Cauchy kernel is a function of t - t' plus one of t + t', so the FFT applies it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from pricing.numerics.arrays import Complexes, Floats

SIDES = (1, -1)
# The pole of a payoff's transform that lies beyond each contour.
POLES = {1: 1.0, -1: 0.0}
# Past π/4 a Gaussian grows along the arms.
_ANGLES = 0.7 * 0.8 ** np.arange(30.0)
_PROBES = np.concatenate((np.arange(0.0, 12.0, 0.1), np.arange(12.0, 70.0, 1.0)))
_WAIST = 0.48  # half the sector's width on the real axis
SECONDS_A_NODE = 2e-7  # for one λ
# The trapezoidal rule's error over exp(-digits), the size of its terms, and the root of its step.
_RULE_WEIGHT = 2.0  # fitted

Exponent = Callable[[Complexes], Complexes]


class RootInSectorError(Exception):
    """A root of κ(z) = λ slipped between the probes of a sector's edge."""


def clearance(exponents: Complexes, least: float) -> Floats:
    """For κ along upper arms, the frequency below which λ - κ avoids the negative axis if Re λ ≥ least."""
    past = ~(exponents.real < least)
    pairs = past[..., 1:] | past[..., :-1]
    heights = np.nan_to_num(exponents.imag)
    before, after = heights[..., :-1], heights[..., 1:]
    gaps = np.minimum(np.abs(before), np.abs(after)) * (np.sign(before) == np.sign(after))
    return np.asarray(np.where(pairs, gaps, math.inf).min(axis=-1))


class Sectors:
    """κ along the edges of ever narrower sectors."""

    def __init__(self, exponent: Exponent) -> None:
        angles = _ANGLES[:, None]
        arms = _WAIST * (np.cosh(_PROBES) + 1j * np.sinh(_PROBES) / np.tan(angles))
        self._edges = exponent(0.5 + np.array([arms, -arms.conj()]))

    def widest(self, least: float, frequencies: Floats) -> Floats:
        """The angle that serves every λ with this real part, up to each frequency."""
        clear = clearance(self._edges, least).min(axis=0)
        fits = np.minimum.accumulate(clear[::-1])[::-1] > frequencies[:, None]
        if not fits[:, -1].all():
            raise MemoryError  # a sector any narrower would take too many nodes
        return np.asarray(_ANGLES[fits.argmax(axis=1)])


class Contours:
    """Both contours, with a step that errs by exp(-digits), out to the modulus `far`.

    Sums of exp(z·x) take only the `near` nodes, which suffice where |x| is at least `distance`.
    """

    def __init__(self, angle: float, digits: float, distance: float, far: float) -> None:
        self._angle = angle
        self._step = math.pi * angle / digits
        self._scale = _WAIST / math.sin(angle)
        self.accuracy = math.exp(-digits)
        reach = (digits + 6) / (distance * math.sin(angle / 2))
        self._few, self._many = (
            math.ceil(math.asinh(modulus / self._scale) / self._step) + 1
            for modulus in (reach, max(far, 400 * reach))
        )
        # The trapezoidal rule's error over the size of its terms. Each power of z adds about a factor
        # of `digits`, since exp(z·x) does not decay along the middle of the sector.
        growth = _RULE_WEIGHT * math.sqrt(self._step) * digits ** np.arange(3.0)
        self.doubts: Floats = self.accuracy * np.maximum(growth, 1.0)
        self.near = slice(self._many - self._few, self._many + self._few + 1)
        self.near_size = 2 * self._few + 1
        self.size = 2 * self._many + 1

    def lay(self, side: int) -> tuple[Complexes, Complexes]:
        """The nodes, and the weights of dz/(2πi). Twice a side gives the sector's edge there."""
        t = self._step * np.arange(-self._many, self._many + 1)
        bend = side * self._angle / 2
        sinh = np.sinh(t)
        cosh = np.cosh(t)
        sine = math.sin(bend)
        cosine = math.cos(bend)
        nodes = 0.5 + self._scale * (sine * cosh + 1j * cosine * sinh)
        return nodes, self._scale * self._step / (2 * math.pi) * (cosine * cosh - 1j * sine * sinh)

    def _convolution(self, half: int, sign: int, side: int) -> Callable[[Complexes], Complexes]:
        """Rows of 2·half + 1 values, times the kernel dz/(z - w)/(2πi) with z on this side.

        The results are at the near nodes: of z if `sign` is 1, and of w if it is -1.
        """
        reach = half + self._few
        length = fft.next_fast_len(2 * reach + 1)
        halves = 0.5 * self._step * np.arange(-reach, length - reach)
        factor = self._step / (4j * math.pi)
        by_difference = factor / np.tanh(sign * halves - 0.5j * side * self._angle)
        toeplitz = fft.fft(np.roll(by_difference, -2 * half))
        hankel = fft.fft(factor * np.tanh(halves))
        backward = -np.arange(length)

        def apply(rows: Complexes) -> Complexes:
            spectra = fft.fft(rows, length)
            mixed = spectra.take(backward, axis=1) * hankel
            mixed += spectra * toeplitz
            return fft.ifft(mixed, overwrite_x=True)[:, : self.near_size]

        return apply

    def integral_over(self, side: int) -> Callable[[Complexes], Complexes]:
        """From f on all of this side, ∫ f(z)/(z - w) dz/(2πi) at the other side's near nodes w."""
        return self._convolution(self._many, -1, side)

    def charges_onto(self, side: int) -> Callable[[Complexes], Complexes]:
        """From q at the other side's near nodes w, Σ q/(z - w) times the weight of each near z."""
        return self._convolution(self._few, 1, side)
