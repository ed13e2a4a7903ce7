"""What an engine sees of a contract: a payoff, and the events that edit its value on the way."""

import functools
import math
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from pricing.numerics.arrays import Floats

# In a request, times closer than this share of the maturity are one date: 0.3333333333 meets a third.
TYPED_DATE = 1e-9
# In a contract, only times that differ by rounding are.
SAME_DATE = 1e-15
# The years between two days that 30/360 gives one time: twice that rounding at the longest maturity.
INSTANT = 2e-13


class Feature(Enum):
    """The kinds of event that engines tell apart."""

    __hash__ = object.__hash__  # Enum's own is written in Python, and slow

    BARRIER = "a discrete barrier"
    EXERCISE = "Bermudan exercise"
    RESET = "a discrete extremum"
    CONTINUOUS_BARRIER = "a continuous barrier"
    CONTINUOUS_EXERCISE = "American exercise"
    CONTINUOUS_RESET = "a continuous extremum"


CONTINUOUS = frozenset(
    {Feature.CONTINUOUS_BARRIER, Feature.CONTINUOUS_EXERCISE, Feature.CONTINUOUS_RESET}
)


@functools.cache
def _features(*continuous: bool | None) -> frozenset[Feature]:
    """From whether the barrier, exercise and reset are continuous; None if there is no such event."""
    kinds = (
        (Feature.BARRIER, Feature.CONTINUOUS_BARRIER),
        (Feature.EXERCISE, Feature.CONTINUOUS_EXERCISE),
        (Feature.RESET, Feature.CONTINUOUS_RESET),
    )
    return frozenset(
        pair[which] for pair, which in zip(kinds, continuous, strict=True) if which is not None
    )


class Payoff(NamedTuple):
    """Pays `cash + shares * S` where `side * (S - strike) > 0`."""

    side: int
    strike: float
    cash: float
    shares: float

    @classmethod
    def vanilla(cls, side: int, strike: float) -> "Payoff":
        return cls(side, strike, -side * strike, side)

    @property
    def is_worthless(self) -> bool:
        return self.cash == self.shares == 0 or (self.side < 0 and self.strike == 0)


NOTHING = Payoff(-1, 0.0, 0.0, 0.0)


class Barrier(NamedTuple):
    """Levels at or beyond which the contract dies or comes to life; 0 and infinity stand for none."""

    times: Floats | None  # sorted; None is continuous, with one level on each side
    lower: Floats
    upper: Floats
    knock_in: bool
    rebate: float
    rebate_at_hit: bool
    # The holder of a knock-out may exercise just before each check.
    escapable: bool = False


class Dates(NamedTuple):
    """When an event happens, maturity aside."""

    times: Floats | None  # sorted; None is continuous


@dataclass(frozen=True, slots=True)
class ResolvedContract:
    """A contract as a payoff and events, in years and currency."""

    maturity: float
    payoff: Payoff
    barrier: Barrier | None = None
    # The holder may take the payoff on these dates.
    exercise: Dates | None = None
    # On these dates a spot on the worthless side of the strike becomes the strike.
    reset: Dates | None = None
    # Paid at maturity, whatever happens.
    sure_cash: float = 0.0
    sure_shares: float = 0.0

    @property
    def features(self) -> frozenset[Feature]:
        barrier = self.barrier
        exercise = self.exercise
        reset = self.reset
        return _features(
            barrier and barrier.times is None,
            exercise and exercise.times is None,
            reset and reset.times is None,
        )

    @property
    def dates(self) -> Floats:
        """Today, the dates of the discrete events, and maturity."""
        events = (self.barrier, self.exercise, self.reset)
        listed = [event.times for event in events if event is not None and event.times is not None]
        return np.unique(np.concatenate([[0.0, self.maturity], *listed]))

    def aged(self, years: float) -> "ResolvedContract":
        """The same contract a little later, before its next date. What is open today stays open."""
        events: dict[str, Any] = {
            "barrier": self.barrier,
            "exercise": self.exercise,
            "reset": self.reset,
        }
        moved = {
            name: event._replace(times=event.times - years * (event.times > 0))
            for name, event in events.items()
            if event is not None and event.times is not None
        }
        return replace(self, maturity=self.maturity - years, **moved)


def log_ratio(level: float, spot: float) -> float:
    """log(level / spot), keeping its digits for a level next to the spot."""
    if 0.5 * spot < level < 2.0 * spot:
        return math.log1p((level - spot) / spot)
    ratio = level / spot
    return math.log(ratio) if ratio > 0 else -math.inf
