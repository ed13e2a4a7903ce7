"""Where normal jumps of nearly one size bring a characteristic function back from zero.

Many such jumps leave a density like a comb. Its transform dies away, and revives in a narrow peak at
each multiple of 2π over the jumps' mean. Samples of it fall between the peaks, and levels that stop
short of the first one agree on a density with no teeth.

Tested against a dense search of the exponent, and through the engines against Merton's series.
"""

import math

import numpy as np

from pricing.core.process import Jumps, NormalJumps
from pricing.numerics.arrays import EPSILON, Floats

_LOST_IN_ROUNDING = -math.log(EPSILON)


def comb_of(jumps: Jumps) -> NormalJumps | None:
    """These jumps, if they are alike enough to have peaks that samples could miss."""
    if isinstance(jumps, NormalJumps) and jumps.intensity and 2 * jumps.stdev < abs(jumps.mean):
        return jumps
    return None


def decay_at_next_peak(comb: NormalJumps, frequencies: Floats) -> Floats:
    """A lower bound on -log|φ| per year, across the first peak beyond each frequency.

    Around a peak one jump's transform is a bell times cos(x), and that is under exp(-x²/2).
    """
    phases = 2 * math.pi * (np.floor(frequencies * abs(comb.mean) / (2 * math.pi)) + 1)
    decays: Floats = -comb.intensity * np.expm1(
        -0.5 * (phases * comb.stdev / math.hypot(comb.mean, comb.stdev)) ** 2
    )
    return decays


def first_revival(jumps: Jumps, variance: float, years: float) -> float:
    """The first peak's frequency, or zero if so many years of this variance and these jumps leave none."""
    if not (comb := comb_of(jumps)):
        return 0.0
    frequency = 2 * math.pi / max(abs(comb.mean), EPSILON)
    decay = decay_at_next_peak(comb, np.zeros(1))[0] + 0.5 * variance * frequency**2
    return frequency if decay * years < _LOST_IN_ROUNDING else 0.0


def hidden_revival(jumps: Jumps, variance: float, first: float, life: float) -> float:
    """The first peak's frequency, if a gap hides it at some time from `first` to `life`; or else zero.

    The gap opens once a jump is to be expected.
    """
    if not (comb := comb_of(jumps)) or comb.intensity * life < 1:
        return 0.0
    return first_revival(comb, variance, max(first, 1 / comb.intensity))
