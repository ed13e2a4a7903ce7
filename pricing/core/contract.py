"""A contract in years and currency: its states, its dates, and the events that engines tell apart."""

import functools
import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from pricing.core.autocall import Autocall
from pricing.core.average import Average
from pricing.core.states import NOTHING, Barrier, Payoff, State, as_barrier, as_payoff
from pricing.numerics.arrays import Floats

# In a request, times closer than this share of the maturity are one date: 0.3333333333 meets a third.
TYPED_DATE = 1e-9
# In a contract, only times that differ by rounding are.
SAME_DATE = 1e-15
# The years between two days that 30/360 gives one time: twice that rounding at the longest maturity.
INSTANT = 2e-13
_NO_TIMES = np.empty(0)
# The first and the last instant of a continuous event, in years from today.
Window = tuple[float, float]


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
    WORST_OF = "a worst-of note"
    # Whatever is not a call, put or digital with at most a barrier.
    STATES = "states and regions"
    CONTINUOUS_STATES = "regions that are watched continuously"
    # Beside a continuous event, if that is for only a part of the life.
    BARRIER_WINDOW = "a window for the barrier"
    EXERCISE_WINDOW = "a window for exercise"
    RESET_WINDOW = "a window for the extremum"
    FLOOR = "a continuous knock-out beside dates"
    AVERAGE = "an average"
    CONTINUOUS_AVERAGE = "a continuous average"


CONTINUOUS = frozenset(
    {Feature.CONTINUOUS_BARRIER, Feature.CONTINUOUS_EXERCISE, Feature.CONTINUOUS_RESET}
    | {Feature.FLOOR, Feature.CONTINUOUS_AVERAGE}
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
    window: Window | None = None  # if it is continuous, but not for the whole life

    def aged(self, years: float) -> "Dates":
        """The same dates a little later. What is open today stays open."""
        if self.times is not None:
            return Dates(self.times - years * (self.times > 0))
        if self.window is None:
            return self
        start, end = self.window
        return Dates(None, (start - years * (start > 0), end - years))


class Floor(NamedTuple):
    """A level, in currency, at or under which the contract ends at once and pays nothing more."""

    level: float
    window: Window | None = None


@dataclass(slots=True)  # freezing it would treble the cost of making one
class ResolvedContract:
    """A contract that starts in the first of its states. It is never changed: use `replace`."""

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
    # If the states are observed continuously, but not for the whole life.
    window: Window | None = None
    # Watched continuously in every state, beside the observation dates. A hit comes before them.
    floor: Floor | None = None
    # If given, it is the whole payoff, and the states pay nothing.
    average: Average | None = None
    # If given, it is the whole contract, and `times` has all its dates. Engines see only its legs.
    note: Autocall | None = None
    # If given, only the observations after its start and up to its end are `escapable`.
    escape_window: Window | None = None

    # What the states are recognised as. If `is_general`, the first two say nothing.
    payoff: Payoff = field(init=False)
    barrier: Barrier | None = field(init=False)
    is_general: bool = field(init=False)
    features: frozenset[Feature] = field(init=False)

    def __post_init__(self) -> None:
        payoff = as_payoff(self.states[-1].at_maturity)
        observes = bool(self.states[0].observed)
        exercise, reset = self.exercise, self.reset
        barrier = as_barrier(self.states, self.times) if observes else None
        binary = payoff is not None and not (payoff.is_vanilla or payoff.is_worthless)
        # Only the closed forms know a binary barrier as such, and only if it is continuous.
        general = payoff is None or (barrier is None and (observes or len(self.states) > 1))
        general = (
            general or self.floor is not None or (binary and observes and self.times is not None)
        )
        note = None if self.note is None or self.note.is_called else self.note
        general = general or note is not None
        if general:
            payoff = NOTHING
            barrier = None
        features = _features(
            barrier and barrier.times is None,
            exercise and exercise.times is None,
            reset and reset.times is None,
        )
        if general:
            features |= {Feature.CONTINUOUS_STATES if self.times is None else Feature.STATES}
        elif binary and features:
            features |= {Feature.BINARY}
        has_window = self.window or (exercise and exercise.window) or (reset and reset.window)
        if has_window or self.floor or self.average:
            features |= self._rarer_features()
        if note and note.floor:
            features |= {Feature.FLOOR}
        self.payoff = payoff or NOTHING
        self.barrier = barrier
        self.is_general = general
        self.features = features

    def _rarer_features(self) -> set[Feature]:
        present = {
            Feature.BARRIER_WINDOW: self.window and self.states[0].observed,
            Feature.EXERCISE_WINDOW: self.exercise and self.exercise.window,
            Feature.RESET_WINDOW: self.reset and self.reset.window,
            Feature.FLOOR: self.floor,
            Feature.AVERAGE: self.average and self.average.times is not None,
            Feature.CONTINUOUS_AVERAGE: self.average and self.average.times is None,
        }
        return {feature for feature, is_there in present.items() if is_there}

    @classmethod
    def paying(cls, maturity: float, payoff: Payoff, **events: Any) -> "ResolvedContract":
        """A contract with one state and no observations."""
        return cls(maturity, (State(payoff.regions),), **events)

    @classmethod
    def of_note(cls, note: Autocall) -> "ResolvedContract":
        """An autocallable, which is priced as a sum of other contracts."""
        return cls(note.maturity, (State(NOTHING.regions),), note.dates, note=note)

    @property
    def pays_only_sure_amounts(self) -> bool:
        has_rebate = self.barrier is not None and self.barrier.rebate != 0
        return self.payoff.is_worthless and not (self.is_general or has_rebate or self.average)

    def _schedules(self) -> list[Floats]:
        """The dates of each discrete event, and the ends of each window."""
        listed = [np.array(self.floor.window)] if self.floor and self.floor.window else []
        for event in (self, self.exercise, self.reset, self.average):
            if event and event.times is not None and event.times.size:
                listed.append(event.times)
            if event and event.window:
                listed.append(np.array(event.window))
        return listed

    @property
    def dates(self) -> Floats:
        """Today, the dates of the discrete events, the ends of the windows, and maturity."""
        ends = np.array([0.0, self.maturity] if self.maturity else [0.0])
        listed = self._schedules()
        return distinct(ends, *listed) if listed else ends

    @property
    def date_list(self) -> list[float]:
        """The same in a list, which is quicker to make and to search. Those after today may repeat."""
        times = [self.maturity]
        for schedule in self._schedules():
            times += schedule.tolist()
        times.sort()
        return [0.0, *times[bisect_right(times, 0.0) :]]

    def aged(self, years: float) -> "ResolvedContract":
        """The same contract a little later, before its next date. What is open today stays open."""
        times, window = Dates(self.times, self.window).aged(years)
        floor = self.floor
        return replace(
            self,
            maturity=self.maturity - years,
            times=times,
            window=window,
            exercise=self.exercise and self.exercise.aged(years),
            reset=self.reset and self.reset.aged(years),
            floor=floor and Floor(floor.level, Dates(None, floor.window).aged(years).window),
            average=self.average and self.average.aged(years),
            note=self.note and self.note.aged(years),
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
        window = self.window if states[0].observed else None
        return replace(self, states=tuple(states), times=times, exercise=exercise, window=window)


def distinct(*schedules: Floats) -> Floats:
    """The times of all these schedules, in order and each once. It is a quicker `np.unique`."""
    times = np.concatenate(schedules)
    times.sort()
    is_new = np.empty(times.size, np.bool_)
    is_new[:1] = True
    np.not_equal(times[1:], times[:-1], is_new[1:])
    return times[is_new]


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
