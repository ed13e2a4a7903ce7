"""Options that die, or come to life, when the spot reaches a level."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricing.contracts.base import StruckContract
from pricing.contracts.schedule import Life, Schedule
from pricing.core.contract import TYPED_DATE, Dates, ResolvedContract, distinct, merge_dates
from pricing.core.fields import MAX_DATES, Amount, Flag, Level, examples
from pricing.core.states import NOTHING, ByDate, Payoff, Region, State
from pricing.errors import bad_field, invalid
from pricing.numerics.arrays import Floats

Levels = Annotated[tuple[Level, ...], Field(min_length=1, max_length=MAX_DATES)]

_DOWN_AND_OUT = {
    "type": "barrier",
    "option_type": "call",
    "strike": 100,
    "maturity": 0.2,
    "knock": "out",
    "lower_barrier": 95,
}
_PUT = _DOWN_AND_OUT | {"option_type": "put"}
_ALWAYS = {"continuous": True}


class BarrierOption(StruckContract):
    """A call or put with a lower barrier, an upper one or both. A level is hit at or beyond it."""

    model_config = examples(
        _DOWN_AND_OUT | {"monitoring": {"count": 50}},
        _DOWN_AND_OUT | {"monitoring": _ALWAYS, "upper_barrier": 130, "rebate": 1},
        _PUT | {"monitoring": {"count": 12}, "exercise": {"count": 4}},
        _PUT | {"monitoring": _ALWAYS, "exercise": _ALWAYS, "knock": "in"},
    )

    type: Literal["barrier"]
    """The kind of contract."""
    knock: Literal["in", "out"]
    """Whether a hit brings the option to life (`in`) or ends it (`out`)."""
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
    rebate: Amount = 0.0
    """Paid, in currency, if a knock-out is hit or a knock-in never is."""
    rebate_paid: Literal["at_hit", "at_maturity"] | None = None
    """When the rebate is paid: for a knock-out `at_hit` by default, for a knock-in `at_maturity` only."""
    exercise: Schedule | None = None
    """When the holder may exercise early. On a shared date the barrier is checked first."""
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
        if not any(level or levels for _, level, levels in sides):
            raise invalid("give a lower barrier, an upper barrier or both", "lower_barrier")
        if self.knock == "in" and self.rebate_paid == "at_hit":
            message = "a knock-in pays its rebate at maturity, if it was never hit"
            raise invalid(message, "rebate_paid")
        return self

    def _levels(self, dates: int) -> tuple[ByDate, ByDate]:
        """The levels on the dates as written."""
        for name in ("lower_barriers", "upper_barriers"):
            if (levels := getattr(self, name)) and len(levels) != dates:
                message = f"has {len(levels)} levels for {dates} monitoring dates"
                raise bad_field(f"contract.{name}", message)
        lower: ByDate = self.lower_barrier or 0.0
        upper: ByDate = self.upper_barrier or math.inf
        if not (self.lower_barriers or self.upper_barriers) and lower < upper:
            return lower, upper
        lower = np.full(max(dates, 1), self.lower_barriers or lower)
        upper = np.full(max(dates, 1), self.upper_barriers or upper)
        if (crossed := lower >= upper).any():
            at = crossed.argmax()
            name = f"lower_barriers.{at}" if self.lower_barriers else "lower_barrier"
            message = f"{lower[at]:.12g} is not below the upper barrier, {upper[at]:.12g}"
            raise bad_field(f"contract.{name}", message)
        return lower, upper

    def _watch(self, life: Life) -> tuple[Floats | None, ByDate, ByDate]:
        """The times from today on, in order, and their levels. Dates that share a time are one check."""
        times = self.monitoring.as_written(life, "monitoring")
        lower, upper = self._levels(1 if times is None else times.size)
        if times is None or self.monitoring.count:
            return times, lower, upper
        if not (isinstance(lower, np.ndarray) and isinstance(upper, np.ndarray)):
            return distinct(times[times >= 0]), lower, upper
        order = np.argsort(times)[np.count_nonzero(times < 0) :]
        times, firsts = np.unique(times[order], return_index=True)
        lower = np.maximum.reduceat(lower[order], firsts)
        upper = np.minimum.reduceat(upper[order], firsts)
        return times, lower, upper

    def _met(self, checks: Floats, chances: Floats, maturity: float) -> tuple[Floats, Dates]:
        """The times of checks and of exercise, with those that all but meet made one.

        A time given in years moves onto a day, which has its place among the days around it.
        """
        if self.exercise is None or not self.exercise.is_dated:
            return checks, Dates(merge_dates(checks, chances, maturity, TYPED_DATE))
        if not self.monitoring.is_dated:
            moved = merge_dates(chances, checks, maturity, TYPED_DATE)
            checks = np.where(checks < maturity, moved, checks)
        return checks, Dates(chances)

    def resolve(self, spot: float, life: Life) -> ResolvedContract:
        payoff = Payoff.vanilla(self.side, self.strike)
        exercise = self.exercise.resolve(life, "exercise") if self.exercise else None
        at_hit = self.knock == "out" and self.rebate_paid != "at_maturity"
        times, lower, upper = self._watch(life)
        if self.already_hit:
            if self.knock == "in":
                return ResolvedContract.paying(life.maturity, payoff, exercise=exercise)
            owed = 0.0 if at_hit else self.rebate
            return ResolvedContract.paying(life.maturity, NOTHING, sure_cash=owed)
        if times is not None and times.size and exercise is not None and exercise.times is not None:
            times, exercise = self._met(times, exercise.times, life.maturity)
        hit = Region(0.0, lower, self.rebate, deferred=not at_hit)
        if self.knock == "in":
            hit = Region(0.0, lower, next_state=1)
        hits = hit, hit._replace(lower=upper, upper=math.inf)
        if self.knock == "out":
            return ResolvedContract(life.maturity, (State(payoff.regions, hits),), times, exercise)
        waiting = State((Region(0.0, math.inf, self.rebate),), hits)
        return ResolvedContract(life.maturity, (waiting, State(payoff.regions)), times, exercise)
