"""The part of a barrier's or an extremum's error in the step that comes from jumps, and fits no power.

Tested through extrapolation in dates, against Kendall's identity and `wiener_hopf`.
"""

import math

import numpy as np

from pricing.core.process import ExponentialJumps, Family, Jumps, NormalJumps, Process

# The weight of finitely many jumps while a step holds several.
_FINITE_JUMPS_WEIGHT = 2.0  # fitted
# The weight of jumps that the coarser levels take for diffusion, and their size in spreads of a step.
_SMALL_JUMPS_WEIGHT = 1.0  # fitted
_SMALL_JUMP = 4.0  # fitted


def _small_jumps(jumps: Jumps, reach: float, frequency: float) -> float:
    """The variance in a year, as this frequency sees it, of the jumps up to about `reach` in size."""
    if isinstance(jumps, NormalJumps):
        kinds = [(jumps.intensity, math.hypot(jumps.mean, jumps.stdev))]
    else:
        assert isinstance(jumps, ExponentialJumps)
        rises = jumps.intensity * jumps.up_probability
        kinds = [(rises, 1 / jumps.up_rate), (jumps.intensity - rises, 1 / jumps.down_rate)]
    return sum(
        intensity * min(size**2, 2 / frequency**2) / (1 + (size / reach) ** 4)
        for intensity, size in kinds
    )


def rough_share(process: Process, spread: float) -> float:
    """How much of a step's spread is from countless small jumps beside a diffusion.

    That share falls with a power of its own, which nothing cancels. Finitely many jumps do the same
    while a step holds several, or spreads about as far as one.
    """
    if not process.volatility:
        return 0.0
    frequency = 1 / spread
    jumps = -float(process.jumps.exponent(np.array([1j * frequency]))[0].real)
    share = jumps / (jumps + 0.5 * (process.volatility * frequency) ** 2)
    if process.family is Family.LEVY:
        return share
    small = _small_jumps(process.jumps, _SMALL_JUMP * spread, frequency)
    hidden = small / (small + process.volatility**2)
    return _FINITE_JUMPS_WEIGHT * share**4 + _SMALL_JUMPS_WEIGHT * hidden
