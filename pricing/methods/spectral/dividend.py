"""The cosine series just before a cash dividend, from the one just after.

In currency the value is V(max(S - d, 0)). The part `cash + shares·eˣ` keeps its form. The series is
integrated over the log of the dropped spot, in which both it and the new cosines are band-limited.
"""

import math

import numpy as np

from pricing.methods.spectral.series import Basis, Series
from pricing.numerics.arrays import Floats
from pricing.numerics.cosine_projection import add_piece
from pricing.numerics.jit import subroutine
from pricing.numerics.scattered_series import cosine_sums, series_at
from pricing.numerics.trig_series import evaluate

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
# A panel of these Gauss-Legendre points is exact to rounding over this many radians, or units of x.
_PANEL_PHASE = 260.0
_PANEL_LENGTH = 6.0


@subroutine
def _moved(
    series: Series,
    basis: Basis,
    dividend: float,
    sign: float,
    logs: tuple[float, float],
    terms: int,
) -> Floats:
    """The coefficients of the series alone, from where the dropped spot's log is between `logs`."""
    length = logs[1] - logs[0]
    radians = length * basis.unit * (series[0].size + terms)
    panels = math.ceil(max(radians / _PANEL_PHASE, length / _PANEL_LENGTH))
    half = length / (2 * panels)
    before = np.empty(panels * _NODES.size)
    after = np.empty_like(before)
    weights = np.empty_like(before)
    shrinks = np.exp(-half * _NODES)
    for panel in range(panels):
        centre = logs[0] + half * (2 * panel + 1)
        share = dividend * math.exp(-centre)
        for node in range(_NODES.size):
            j = panel * _NODES.size + node
            log = centre + half * _NODES[node]
            rise = share * shrinks[node]
            ratio = 1 + rise
            after[j] = basis.unit * (sign * log - basis.low)
            before[j] = basis.unit * (sign * (log + math.log1p(rise)) - basis.low)
            # The Jacobian, and on a mirrored walk the change of numeraire, are both 1/ratio.
            weights[j] = half * _WEIGHTS[node] / (ratio if sign > 0 else ratio * ratio)
    charges = series_at(series[0], after)
    for j in range(charges.size):
        charges[j] *= weights[j] * 2 / (basis.high - basis.low)
    return cosine_sums(before, charges, terms)


@subroutine
def before_dividend(
    series: Series, basis: Basis, dividend: float, mirrored: bool, terms: int
) -> Series:
    """The series with this many terms, for a dividend in units of today's spot."""
    coefficients, cash, shares = series
    low = basis.low
    high = basis.high
    sign = -1.0 if mirrored else 1.0
    least = math.exp(-high if mirrored else low)
    most = math.exp(-low if mirrored else high)
    dividend = min(dividend, most)
    if most - dividend > least:
        logs = math.log(least), math.log(most - dividend)
        cosines = _moved(series, basis, dividend, sign, logs, terms)
    else:
        cosines = np.zeros(terms)
    ruin = sign * math.log(dividend)
    if not mirrored:
        # A spot that falls out of the window keeps the value at its end, filtered against far ripple.
        end = evaluate(coefficients, 0.0, float(coefficients.size))[0].real
        add_piece(cosines, (low, math.log(least + dividend), end, 0.0), low, high)
        add_piece(cosines, (low, ruin, shares * dividend, -shares), low, high)
        cash -= shares * dividend
    elif ruin < high:
        add_piece(cosines, (low, ruin, cash, -cash * dividend), low, high)
        cash = 0.0
    else:
        shares -= cash * dividend
    cosines[0] *= 0.5
    return cosines.astype(np.complex128), cash, shares
