"""A Lévy process's jumps as a sum of exponential ones, from its exponent alone.

Under variance gamma, CGMY and NIG the density of upward jumps is ∫ exp(-λy)·m(λ) dλ, and π·m(λ) is the
imaginary part of the exponent just above its cut (Rogers 1983). The trapezoidal rule in log λ turns
that into a sum, whose exponent on the imaginary axis errs by about exp(-π²/spacing).
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.process import ExponentialJumps, Jumps, Points
from pricing.numerics.arrays import Complexes, Floats

# Rates are the cut's end times 1 + exp(s - exp(-s)). From this s, they start at the end to rounding.
_FIRST = -3.4
# They go on to at least this many times the cut's end.
_LEAST_RANGE = 1e5


class Mixture(NamedTuple):
    """Exponential jumps, with negative rates for those downward, and a diffusion for the tiniest."""

    intensities: Floats
    rates: Floats
    variance: float = 0.0

    def exponent(self, z: Points) -> Points:
        """The exponent, with the drift that gives exp(J) the mean one."""
        means = self.intensities / (self.rates - 1)
        sums: Points = z * (z - 1) * ((1 / (self.rates - z[:, None])) @ means + self.variance / 2)
        return sums

    @property
    def compensator(self) -> float:
        """The drift to take away for the exponential jumps."""
        return float(self.intensities @ (1 / (self.rates - 1)))


def mixture_of(jumps: Jumps, spacing: float, fastest: float) -> Mixture:
    """The jumps down to a mean size of 1/`fastest`. For Kou's it is exact."""
    if isinstance(jumps, ExponentialJumps):
        rates = np.array([jumps.up_rate, -jumps.down_rate])
        chances = np.array([jumps.up_probability, 1 - jumps.up_probability])
        return Mixture(jumps.intensity * chances[chances > 0], rates[chances > 0])
    ends = [end for end in jumps.moments if math.isfinite(end)]
    slowest = max(map(abs, ends), default=1.0)
    fastest = max(fastest, _LEAST_RANGE * slowest)
    rates = np.empty(0)
    widths = np.empty(0)
    for end in ends:
        places = np.arange(_FIRST, math.log(fastest / abs(end)), spacing)
        beyond = end * np.exp(places - np.exp(-places))
        rates = np.append(rates, end + beyond)
        widths = np.append(widths, spacing * np.abs(beyond) * (1 + np.exp(-places)))
    above_the_cut: Complexes = rates + 1e-100j * rates.astype(complex)
    masses = jumps.exponent(above_the_cut).imag * widths / math.pi
    mixture = Mixture(masses / np.abs(rates), rates)
    # Far from both ends of the rates, what is left out is a diffusion and nothing else.
    probe = np.array([1j * math.sqrt(slowest * fastest)])
    missing = (mixture.exponent(probe) - jumps.exponent(probe)).real / np.abs(probe) ** 2
    return mixture._replace(variance=max(2 * float(missing[0]), 0.0))


def is_mixture(jumps: Jumps) -> bool:
    """Whether a coarse sum comes near the exponent. It does not for CGMY with y near -1 or below."""
    z = np.array([1j, 100j])
    with np.errstate(all="ignore"):
        mixture = mixture_of(jumps, 0.7, 0.0)
        exact = jumps.exponent(z) - z * jumps.compensator
    is_near = np.abs(mixture.exponent(z) - exact) <= 1e-3 * np.abs(exact)
    return bool(is_near.all() and (mixture.intensities >= 0).all())
