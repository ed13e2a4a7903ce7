"""A contract in years and currency: its states, its dates, and the events that engines tell apart."""

import functools
import math
from bisect import bisect_left
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from pricing.core.states import NOTHING, Barrier, Payoff, State, as_barrier, as_payoff
from pricing.numerics.arrays import Floats

# In a request, times closer than this share of the maturity are one date: 0.3333333333 meets a third.
TYPED_DATE = 1e-9
# In a contract, only times that differ by rounding are.
SAME_DATE = 1e-15
# The years between two days that 30/360 gives one time: twice that rounding at the longest maturity.
INSTANT = 2e-13
_NO_TIMES = np.empty(0)


class Feature(Enum):
    """The kinds of event that engines tell apart."""

    __hash__ = object.__hash__  # Enum's own is written in Python, and slow

    BARRIER = "a discrete barrier"
    EXERCISE = "Bermudan exercise"
    RESET = "a discrete extremum"
    CONTINUOUS_BARRIER = "a continuous barrier"
    CONTINUOUS_EXERCISE = "American exercise"
    CONTINUOUS_RESET = "a continuous extremum"
    BINARY = "a binary payoff"  # beside some event
    # Whatever is not a call, put or digital with at most a barrier.
    STATES = "states and regions"
    CONTINUOUS_STATES = "regions that are watched continuously"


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


class Dates(NamedTuple):
    """When an event happens, maturity aside."""

    times: Floats | None  # sorted; None is continuous


@dataclass(frozen=True, slots=True)
class ResolvedContract:
    """A contract that starts in the first of its states."""

    maturity: float
    states: tuple[State, ...]
    # The observation dates, sorted; None is continuous.
    times: Floats | None = field(default_factory=lambda: _NO_TIMES)
    # In the last state, the holder may take the payoff on these dates.
    exercise: Dates | None = None
    # On these dates a spot on the worthless side of the strike becomes the strike.
    reset: Dates | None = None
    # Paid at maturity, whatever happens.
    sure_cash: float = 0.0
    sure_shares: float = 0.0
    # The holder of a knock-out may exercise just before each observation.
    escapable: bool = False

    # What the states are recognised as. If `is_general`, the first two say nothing.
    payoff: Payoff = field(init=False)
    barrier: Barrier | None = field(init=False)
    is_general: bool = field(init=False)
    features: frozenset[Feature] = field(init=False)

    def __post_init__(self) -> None:
        payoff = as_payoff(self.states[-1].at_maturity)
        observes = bool(self.states[0].observed)
        barrier = as_barrier(self.states, self.times) if observes else None
        binary = payoff is not None and not (payoff.is_vanilla or payoff.is_worthless)
        # Only the closed forms know a binary barrier as such, and only if it is continuous.
        general = payoff is None or (barrier is None and (observes or len(self.states) > 1))
        general = general or (binary and observes and self.times is not None)
        if general:
            payoff = NOTHING
            barrier = None
        features = _features(
            barrier and barrier.times is None,
            self.exercise and self.exercise.times is None,
            self.reset and self.reset.times is None,
        )
        if general:
            features |= {Feature.CONTINUOUS_STATES if self.times is None else Feature.STATES}
        elif binary and features:
            features |= {Feature.BINARY}
        object.__setattr__(self, "payoff", payoff)
        object.__setattr__(self, "barrier", barrier)
        object.__setattr__(self, "is_general", general)
        object.__setattr__(self, "features", features)

    @classmethod
    def paying(cls, maturity: float, payoff: Payoff, **events: Any) -> "ResolvedContract":
        """A contract with one state and no observations."""
        return cls(maturity, (State(payoff.regions),), **events)

    @property
    def pays_only_sure_amounts(self) -> bool:
        has_rebate = self.barrier is not None and self.barrier.rebate != 0
        return self.payoff.is_worthless and not (self.is_general or has_rebate)

    @property
    def dates(self) -> Floats:
        """Today, the dates of the discrete events, and maturity."""
        ends = np.array([0.0, self.maturity] if self.maturity else [0.0])
        schedules = [event.times for event in (self, self.exercise, self.reset) if event]
        listed = [times for times in schedules if times is not None and times.size]
        return distinct(ends, *listed) if listed else ends

    def aged(self, years: float) -> "ResolvedContract":
        """The same contract a little later, before its next date. What is open today stays open."""

        def moved(times: Floats | None) -> Floats | None:
            return None if times is None else times - years * (times > 0)

        return replace(
            self,
            maturity=self.maturity - years,
            times=moved(self.times),
            exercise=self.exercise and Dates(moved(self.exercise.times)),
            reset=self.reset and Dates(moved(self.reset.times)),
        )

    def started_in(self, first: int) -> "ResolvedContract":
        """The contract from this state on, without the states that it can no longer reach."""
        reached = [first]
        for state in reached:  # the list grows as it is read
            following = {region.next_state for region in self.states[state].observed}
            reached += [each for each in following if each is not None and each not in reached]
        order = [first, *sorted(reached[1:])]
        numbers: dict[int | None, int] = {state: number for number, state in enumerate(order)}
        states = []
        for final, observed in (self.states[state] for state in order):
            regions = (each._replace(next_state=numbers.get(each.next_state)) for each in observed)
            states.append(State(final, tuple(regions)))
        times = self.times if states[0].observed else _NO_TIMES
        exercise = self.exercise if order[-1] + 1 == len(self.states) else None
        return replace(self, states=tuple(states), times=times, exercise=exercise)


def distinct(*schedules: Floats) -> Floats:
    """The times of all these schedules, in order and each once. It is a quicker `np.unique`."""
    times = np.sort(np.concatenate(schedules))
    return np.concatenate((times[:1], times[1:][times[1:] != times[:-1]]))


def merge_dates(fixed: Floats, times: Floats, maturity: float, share: float = SAME_DATE) -> Floats:
    """`times`, with each within this share of the maturity of a sorted `fixed` time moved onto it."""
    gap = share * maturity
    nearest = fixed[np.minimum(fixed.searchsorted(times - gap), fixed.size - 1)]
    return np.where((np.abs(nearest - times) <= gap) & (times > 0), nearest, times)


def merge_date(dates: list[float], time: float) -> float:
    """`merge_dates` for one time of a request, among all the dates from today to maturity."""
    gap = TYPED_DATE * dates[-1]
    nearest = dates[bisect_left(dates, time - gap, 1, len(dates) - 1)]
    return nearest if time > 0 and abs(nearest - time) <= gap else time


def log_ratio(level: float, spot: float) -> float:
    """log(level / spot), keeping its digits for a level next to the spot."""
    if 0.5 * spot < level < 2.0 * spot:
        return math.log1p((level - spot) / spot)
    ratio = level / spot
    return math.log(ratio) if ratio > 0 else -math.inf
