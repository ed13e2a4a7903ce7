"""A local volatility, as an engine sees it: one smile for each stretch of time."""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.term_structures import ForwardCurve
from pricing.numerics.arrays import Floats

# A smile's usual volatility is at least this share of its highest, since the spot may drift there.
_LEAST_SHARE = 0.05


class Smile(NamedTuple):
    """A volatility that is linear in the log spot between its knots, and flat outside them."""

    knots: Floats  # logs of spots, rising
    volatilities: Floats

    def at(self, logs: Floats) -> Floats:
        """The volatilities at these logs of spots."""
        found: Floats = np.interp(logs, self.knots, self.volatilities)
        return found

    @property
    def is_flat(self) -> bool:
        return bool(self.volatilities.min() == self.volatilities.max())

    @property
    def steepness(self) -> float:
        """The largest slope of the volatility in the log spot, over the volatility."""
        lower = np.minimum(self.volatilities[:-1], self.volatilities[1:]) * np.diff(self.knots)
        return float((np.abs(np.diff(self.volatilities)) / lower.clip(min=1e-100)).max(initial=0.0))

    def level(self, log_spot: float) -> float:
        """The volatility at one spot."""
        return float(np.interp(log_spot, self.knots, self.volatilities))

    def usual(self, log_spot: float) -> float:
        """The volatility at a spot, as a scale."""
        return max(self.level(log_spot), _LEAST_SHARE * float(self.volatilities.max()))

    def seen_from(self, spot: float, mirrored: bool) -> "Smile":
        """The smile in a walk's variable: the log of the spot over this one, or minus that."""
        knots = self.knots - math.log(spot)
        if mirrored:
            return Smile(-knots[::-1], self.volatilities[::-1])
        return Smile(knots, self.volatilities)


class Surface(NamedTuple):
    """Smiles from today to maturity."""

    starts: Floats  # today, and each time at which the smile changes
    smiles: tuple[Smile, ...]

    @property
    def is_flat(self) -> bool:
        """Whether the volatility depends on time alone, as under Black-Scholes."""
        return all(smile.is_flat for smile in self.smiles)

    def between(self, start: float, end: float) -> Smile:
        """The smile over a time in which it does not change."""
        return self.smiles[int(self.starts.searchsorted((start + end) / 2, "right")) - 1]

    def usual_variances(self, spot: float) -> ForwardCurve:
        """The variances at this spot, with a knot for each smile."""
        usual = np.array([smile.usual(math.log(spot)) for smile in self.smiles])
        return ForwardCurve(self.starts, usual**2)

    def aged(self, years: float) -> "Surface":
        """The same smiles on the same dates, seen a little later."""
        return self._replace(starts=np.append(0.0, self.starts[1:] - years))
