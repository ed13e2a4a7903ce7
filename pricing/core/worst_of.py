"""What passes between the pricer and an engine for a note on the worst of several assets.

The state is x, the log of each spot over its initial level, and amounts are shares of the notional.
An engine's numbers are a basket's (core/basket.py), then the chance of a call on each observation, and
last the chance of a loss. For a problem with `neighbours` they are its `stencils` times a list that
holds, for each neighbour in turn, the price and its gradient.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.basket import BASKET_FAMILIES, JumpSource
from pricing.core.contract import Feature, Window
from pricing.core.note import Note
from pricing.core.process import Family
from pricing.core.term_structures import ForwardCurve, Term
from pricing.numerics.arrays import Floats

ON_DATES = frozenset({Feature.WORST_OF})
WATCHED_CONTINUOUSLY = ON_DATES | {Feature.CONTINUOUS_BARRIER}
ANY_NOTE = dict.fromkeys(BASKET_FAMILIES, (WATCHED_CONTINUOUSLY,))
# A performance within this share of a level is at it, but for rounding.
AT_THE_LEVEL = 1e-14


def log_of(level: float) -> float:
    """The log of a level, which may be zero or infinite."""
    return math.log(level) if level else -math.inf


class WorstOf(NamedTuple):
    """A note in its market, with today's events settled. If those end it, it has no observations."""

    note: Note
    starts: Floats  # x today
    curve: ForwardCurve
    yields: Floats
    volatilities: Floats
    correlation: Floats
    jumps: tuple[JumpSource, ...]
    lag: float  # the years by which each payment is deferred
    tolerance: float = 0.0
    grid_points: int | None = None
    time_steps: int | None = None
    paths: int | None = None
    seed: int | None = None
    # For theta, the years by which `first_date` and all after it have come nearer.
    age: float = 0.0
    # The same note in nearby markets, to be priced on this one's grid or paths.
    neighbours: tuple["WorstOf", ...] = ()
    stencils: Floats = np.empty((0, 0))

    @property
    def assets(self) -> int:
        return self.starts.size

    @property
    def family(self) -> Family:
        return Family.NORMAL_JUMP_DIFFUSION if self.jumps else Family.DIFFUSION

    @property
    def features(self) -> frozenset[Feature]:
        return WATCHED_CONTINUOUSLY if self.window else ON_DATES

    @property
    def needs(self) -> frozenset[Term]:
        return frozenset({Term.CURVES} if self.curve.knots.size > 1 else ())

    @property
    def can_knock_in(self) -> bool:
        """Whether that is still open."""
        return bool(self.note.times.size) and 0 < self.note.knock_in_level < math.inf

    @property
    def window(self) -> Window | None:
        """When the knock-in level is watched continuously, if ever."""
        dates = self.note.knock_in_dates
        if not self.can_knock_in or dates.times is not None:
            return None
        return dates.window or (0.0, self.note.maturity)

    @property
    def knock_in_times(self) -> Floats:
        """The dates on which it is watched, if not continuously."""
        times = self.note.knock_in_dates.times
        return times if self.can_knock_in and times is not None else np.empty(0)

    @property
    def first_date(self) -> float:
        """The first time after today at which the note is tested, or its market changes."""
        parts = self.note.times[:1], self.knock_in_times[:1], self.curve.knots[1:2]
        times = np.concatenate((*parts, self.window or ()))
        return float(times[times > 0].min())

    def aged(self, times: Floats) -> Floats:
        """The years that are left to these times."""
        return times - self.age * np.minimum(times / self.first_date, 1.0) if self.age else times

    def _interest(self, times: Floats, lag: float = 0.0) -> Floats:
        passed = times - self.aged(times)
        accrued: Floats = self.curve.total(times + lag) - self.curve.rates[0] * passed
        return accrued

    def discounts(self, times: Floats) -> Floats:
        """Today's value of one unit that falls due at each of these times."""
        return np.exp(-self._interest(times, self.lag))

    def centres(self, times: Floats) -> Floats:
        """A row for each time: x if the diffusions stand still and nothing jumps."""
        drags = self.yields + self.volatilities**2 / 2
        for source in self.jumps:
            drags = drags + source.intensity * (source.factors - 1)
        return self.starts + self._interest(times)[:, None] - np.outer(self.aged(times), drags)

    @property
    def size(self) -> float:
        """The most that the note can be worth."""
        note = self.note
        coupons = note.coupon * (note.times.size + note.missed_coupons)
        return (1 + coupons) * float(self.discounts(note.times).max())
