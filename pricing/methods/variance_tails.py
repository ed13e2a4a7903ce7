"""How far the log spot goes under a square-root variance, by Chernoff's bound.

A depth d stands for a chance of exp(-d). The drift of rates and carry is left to the caller.
Tested through the engines that take their windows from it.
"""

import math

import numpy as np

from pricing.core.variance import SquareRoot
from pricing.methods.timeline import Timeline
from pricing.methods.variance_axis import variance_exponent
from pricing.numerics.arrays import Floats

# Where to try the bound, before they are bent to stay within the finite moments.
_TRIALS = 2.0 ** np.arange(-6.0, 24.0, 0.25)


class Tails:
    """Bounds on the moves of x over some years. Side 0 is down, and side 1 is up."""

    def __init__(self, law: SquareRoot, years: float, grows: bool = False) -> None:
        """If the value `grows` like eˣ, a path that rises is weighed by that."""
        self._law = law
        self._years = years
        least, most = law.moments(years)
        falls = 1 / (1 / _TRIALS - 1 / least)
        rises = 1 + 1 / (1 / _TRIALS + 1 / (most - 1))
        self._powers = np.array([-falls, rises])
        self._rates = np.array([falls, rises - grows])
        self._exponents: Floats = law.exponent(self._powers, years)
        self._shared = min(-least, most - 1)

    def reach(self, depth: float) -> list[float]:
        """How far paths from today go, to each side."""
        distances: list[float] = np.nanmin((depth + self._exponents) / self._rates, axis=1).tolist()
        return distances

    def depth_at(self, side: int, distance: float) -> float:
        """The depth of a move this far to one side."""
        return max(float(np.nanmax(self._rates[side] * distance - self._exponents[side])), 0.0)

    def stride(self, life: float, depth: float) -> list[float]:
        """How far paths go to each side, from whatever variance they have at some time in `life`."""
        law = self._law
        fixed = law._replace(start=0.0).exponent(self._powers, self._years)
        loadings = SquareRoot(1.0, 0.0, *law[2:5]).exponent(self._powers, self._years)
        varying = variance_exponent(law, life, loadings.ravel()).max(axis=0).reshape(2, -1)
        exponents = np.maximum(fixed + varying, self._exponents)
        distances: list[float] = np.nanmin((depth + exponents) / self._rates, axis=1).tolist()
        return distances

    def round_trip(self, depth: float) -> float:
        """How far paths go to either side and still come back.

        The powers -z and 1 + z load on the variance alike but for the correlation, so the larger
        loading bounds both the way out and the way back.
        """
        rates = 1 / (1 / _TRIALS + 1 / self._shared)
        exponents = self._law.exponent(np.array([-rates, 1 + rates]), self._years).sum(axis=0)
        return float(np.nanmin((depth + exponents) / (1 + 2 * rates)))


def chernoff_window(timeline: Timeline, law: SquareRoot, lost: float) -> tuple[float, float]:
    """The range of x that paths leave with the chance `lost`. `law` is that of the walk's own x.

    It stops at -log(lost) from every level, where the value is as good as a + b·eˣ.
    """
    events = timeline.events
    depth = -math.log(lost)
    first, last = timeline.extent
    down, up = Tails(law, timeline.life.length, timeline.grows).reach(depth)
    growths = timeline.steps.growths.cumsum()
    levels = np.append(timeline.levels, (first, last))
    fall = min(growths.min(), 0.0)
    rise = max(growths.max(), 0.0)
    low = max(first - down + fall, levels.min() - depth - rise)
    high = min(last + up + rise, levels.max() + depth - fall)
    if timeline.has_reset:  # paths start afresh from the strike
        low += min(events.strike - first, 0.0)
    if timeline.dividends is not None:  # they may take the spot as far as zero
        sign = -1 if events.mirrored else 1
        paid = timeline.dividends.sum() * math.exp(np.abs(growths).max())
        left = math.exp(-high if events.mirrored else low) - paid
        negligible = lost * math.exp(min((sign * levels).min(), 0.0))
        end = math.log(max(left, negligible, 1e-200))
        low, high = (low, max(high, -end)) if events.mirrored else (min(low, end), high)
    return low, high
