"""How far the log spot goes under a square-root variance, by Chernoff's bound.

A depth d stands for a chance of exp(-d). The drift of rates and carry is left to the caller.
Tested through the engines that take their windows from it.
"""

import math

import numpy as np

from pricing.core.variance import SquareRoot
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Floats

# Where to try the bound, before they are bent to stay within the finite moments.
_TRIALS = 2.0 ** np.arange(-6.0, 24.0, 0.25)


class Tails:
    """Bounds on the moves of x over some years. Side 0 is down, and side 1 is up."""

    def __init__(self, law: SquareRoot, years: float, grows: bool = False) -> None:
        """If the value `grows` like eˣ, a path that rises is weighed by that."""
        least, most = law.moments(years)
        falls = 1 / (1 / _TRIALS - 1 / least)
        rises = 1 + 1 / (1 / _TRIALS + 1 / (most - 1))
        self._powers = np.array([-falls, rises])
        self._rates = np.array([falls, rises - grows])
        self._exponents: Floats = law.exponent(self._powers, years)

    def reach(self, depth: float) -> list[float]:
        """How far paths from today go, to each side."""
        distances: list[float] = np.nanmin((depth + self._exponents) / self._rates, axis=1).tolist()
        return distances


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
