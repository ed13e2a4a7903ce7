"""The cosine series just before a cash dividend, from the one just after.

In currency the value is V(max(S - d, 0)). The part `cash + shares·eˣ` keeps its form. The series is
integrated over the log of the dropped spot, in which both it and the new cosines are band-limited.
"""

import math

import numpy as np

from pricing.methods.spectral.series import Basis, Series
from pricing.numerics.arrays import Floats
from pricing.numerics.scattered_series import cosine_sums, series_at

# A panel of this many Gauss-Legendre points is exact to rounding over twice as many radians.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def _piece(basis: Basis, stop: float, cash: float, shares: float, terms: int) -> Floats:
    """∫ (cash + shares·eˣ)·cos(u·(x - low)) dx from the bottom of the window to `stop`."""
    length = min(max(stop, basis.low), basis.high) - basis.low
    u = basis.unit * np.arange(terms)
    integrals: Floats = cash * length * np.sinc(u * length / math.pi)
    if shares and length:
        waves = np.cos(u * length) + u * np.sin(u * length)
        integrals += shares * math.exp(basis.low) * (math.exp(length) * waves - 1) / (1 + u * u)
    return integrals


def before_dividend(
    series: Series, basis: Basis, dividend: float, mirrored: bool, terms: int
) -> Series:
    """The series with this many terms, for a dividend in units of today's spot."""
    coefficients, cash, shares = series
    low, high = basis[:2]
    sign = -1 if mirrored else 1
    least, most = math.exp(min(sign * low, sign * high)), math.exp(max(sign * low, sign * high))
    dividend = min(dividend, most)
    integrals = np.zeros(terms)
    edge = sign * math.log(dividend)
    if most - dividend > least:
        start, stop = math.log(least), math.log(most - dividend)
        panels = math.ceil((stop - start) * max(basis.unit * (coefficients.size + terms) / 60, 0.5))
        half = (stop - start) / (2 * panels)
        logs = (start + half * (2 * np.arange(panels)[:, None] + 1 + _NODES)).ravel()
        after = np.exp(logs)
        charges = series_at(coefficients, basis.unit * (sign * logs - low))
        # The Jacobian, and on a mirrored walk the change of numeraire, are both the share that is left.
        charges *= np.tile(half * _WEIGHTS, panels) * (after / (after + dividend)) ** (1 + mirrored)
        integrals += cosine_sums(
            basis.unit * (sign * np.log(after + dividend) - low), charges, terms
        )
    if not mirrored:
        # A spot that falls out of the window keeps the value at its end, filtered against far ripple.
        fading = np.exp(-36 * (np.arange(coefficients.size) / coefficients.size) ** 8)
        integrals += _piece(
            basis, math.log(least + dividend), float(coefficients.real @ fading), 0.0, terms
        )
        integrals += _piece(basis, edge, shares * dividend, -shares, terms)
        cash -= shares * dividend
    elif edge < high:
        integrals += _piece(basis, edge, cash, -cash * dividend, terms)
        cash = 0.0
    else:
        shares -= cash * dividend
    integrals *= 2 / (high - low)
    integrals[0] /= 2
    return integrals.astype(np.complex128), cash, shares
