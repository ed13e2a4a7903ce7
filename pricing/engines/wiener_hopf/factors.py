"""The Wiener-Hopf factors  1/(λ - κ(z)) = Φ₊(z)·Φ₋(z),  for a block of λ.

Φ₊ is, but for a constant, E[exp(z·M)] for the maximum M of the log spot up to an exponential time,
and Φ₋ the same for the minimum. Their logs are Cauchy integrals of the log of the product.
"""

import math

import numpy as np

from pricing.engines.wiener_hopf.contours import (
    POLES,
    SIDES,
    Contours,
    Exponent,
    RootInSectorError,
    clearance,
)
from pricing.numerics.arrays import EPSILON, Complexes


def _log_resolvent(rates: Complexes, exponents: Complexes) -> Complexes:
    """-log(λ - κ), in real arithmetic, which is several times quicker."""
    real = rates.real[:, None] - exponents.real
    imaginary = exponents.imag - rates.imag[:, None]
    logs = np.empty(real.shape, np.complex128)
    logs.real, logs.imag = -0.5 * np.log(real**2 + imaginary**2), np.arctan2(imaginary, real)
    return logs


class Factors:
    """Each side's arrays have a column for each of its near nodes, and a last one for its pole."""

    def __init__(self, exponent: Exponent, rates: Complexes, contours: Contours) -> None:
        self.nodes: dict[int, Complexes] = {}
        self.weights: dict[int, Complexes] = {}
        self.resolvent: dict[int, Complexes] = {}
        # The factor named by the other side, which is analytic from here on outward.
        self._inner: dict[int, Complexes] = {}
        self.rounding = 0.0  # relative
        middle = _log_resolvent(rates, exponent(np.array([0.5 + 0j])))
        for side in SIDES:
            nodes, weights = contours.lay(side)
            exponents = exponent(nodes)
            if not clearance(exponents[nodes.size // 2 :], rates[0].real) > rates[-1].imag:
                raise RootInSectorError
            self.nodes[side] = np.append(nodes[contours.near], POLES[side])
            self.weights[side] = weights[contours.near]
            self.resolvent[side] = 1 / (rates[:, None] - exponent(self.nodes[side]))
            logs = _log_resolvent(rates, exponents)
            at_pole, at_middle = (weights / (nodes - [[POLES[-side]], [0.5]])) @ logs.T
            integrals = np.column_stack((contours.integral_over(side)(logs), at_pole))
            self._inner[-side] = np.exp(side * (integrals - at_middle[:, None]) + middle / 2)
            size = np.abs(logs[-1] * weights / (nodes - 0.5)).sum()
            self.rounding += EPSILON * (math.log(nodes.size) + size)

    def factor(self, side: int, on: int) -> Complexes:
        """Φ₊ or Φ₋, on one side's nodes."""
        return self._inner[on] if on != side else self.resolvent[on] / self._inner[on]
