"""The levels that a barrier option and a touch watch, and their checks."""

import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from pricing.contracts.schedule import Life, Schedule
from pricing.core.contract import Window, distinct
from pricing.core.fields import MAX_DATES, Flag, Level, Many, Schema
from pricing.core.states import ByDate, Payoff, Region, State
from pricing.errors import bad_field, invalid
from pricing.numerics.arrays import Floats

Levels = Annotated[Many[Level], Field(min_length=1, max_length=MAX_DATES)]


class Checks(NamedTuple):
    """The checks from today on, in order, and their levels."""

    times: Floats | None  # None is continuous
    lower: ByDate
    upper: ByDate
    window: Window | None = None

    def _hits(self, cash: float, next_state: int | None, deferred: bool) -> tuple[Region, Region]:
        outcome = cash, 0.0, next_state, deferred
        return Region(0.0, self.lower, *outcome), Region(self.upper, math.inf, *outcome)

    def knock_out(self, payoff: Payoff, rebate: float, at_hit: bool) -> tuple[State, ...]:
        """The state of an option that a hit ends."""
        hits = self._hits(rebate, next_state=None, deferred=not at_hit)
        return (State(payoff.regions, hits),)

    def knock_in(self, payoff: Payoff, rebate: float) -> tuple[State, ...]:
        """The states of an option that a hit brings to life. Without one the rebate is paid."""
        hits = self._hits(0.0, next_state=1, deferred=False)
        return State((Region(0.0, math.inf, rebate),), hits), State(payoff.regions)


class Watching(Schema):
    """A lower barrier, an upper one or both. A level is hit at or beyond it."""

    monitoring: Schedule
    """When the barrier is watched. Maturity counts only if the schedule holds it."""
    lower_barrier: Level | None = None
    """The lower level, in currency."""
    upper_barrier: Level | None = None
    """The upper level, in currency."""
    lower_barriers: Levels | None = None
    """One lower level for each monitoring date, in currency, in the order the dates are written."""
    upper_barriers: Levels | None = None
    """One upper level for each monitoring date, in currency, in the order the dates are written."""
    already_hit: Flag = False
    """True if the barrier was hit before today."""

    @model_validator(mode="after")
    def _levels_fit(self) -> Self:
        sides = (
            ("lower_barriers", self.lower_barrier, self.lower_barriers),
            ("upper_barriers", self.upper_barrier, self.upper_barriers),
        )
        for name, level, levels in sides:
            if levels is None:
                continue
            if level is not None:
                raise invalid(f"give either this or {name[:-1]}", name)
            if self.monitoring.continuous:
                raise invalid(f"continuous monitoring takes one level: use {name[:-1]}", name)
        if not (
            self.lower_barrier or self.upper_barrier or self.lower_barriers or self.upper_barriers
        ):
            raise invalid("give a lower barrier, an upper barrier or both", "lower_barrier")
        return self

    def _levels(self, dates: int) -> tuple[ByDate, ByDate]:
        """The levels on the dates as written."""
        lower: ByDate = self.lower_barrier or 0.0
        upper: ByDate = self.upper_barrier or math.inf
        if not (self.lower_barriers or self.upper_barriers) and lower < upper:
            return lower, upper
        for name in ("lower_barriers", "upper_barriers"):
            if (levels := getattr(self, name)) and len(levels) != dates:
                message = f"has {len(levels)} levels for {dates} monitoring dates"
                raise bad_field(f"contract.{name}", message)
        lower = np.full(max(dates, 1), self.lower_barriers or lower)
        upper = np.full(max(dates, 1), self.upper_barriers or upper)
        if (crossed := lower >= upper).any():
            at = crossed.argmax()
            name = f"lower_barriers.{at}" if self.lower_barriers else "lower_barrier"
            message = f"{lower[at]:.12g} is not below the upper barrier, {upper[at]:.12g}"
            raise bad_field(f"contract.{name}", message)
        return lower, upper

    def checks(self, life: Life) -> Checks:
        """What is left to watch. Dates that share a time are one check."""
        times = self.monitoring.as_written(life, "monitoring")
        lower, upper = self._levels(1 if times is None else times.size)
        if times is None:
            ahead = self.monitoring.ahead(life, "monitoring")
            return Checks(ahead.times, lower, upper, ahead.window)
        if self.monitoring.is_tidy(times, life):
            return Checks(times, lower, upper)
        if not (isinstance(lower, np.ndarray) and isinstance(upper, np.ndarray)):
            return Checks(distinct(times[times >= 0]), lower, upper)
        order = np.argsort(times)[np.count_nonzero(times < 0) :]
        times, firsts = np.unique(times[order], return_index=True)
        lower = np.maximum.reduceat(lower[order], firsts)
        upper = np.minimum.reduceat(upper[order], firsts)
        return Checks(times, lower, upper)
