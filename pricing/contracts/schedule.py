"""The dates on which a contract is watched or may be exercised."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pricing.claim import SAME_DATE, Dates
from pricing.errors import invalid
from pricing.fields import MAX_DATES, DateCount, Flag, Schema, Years
from pricing.numerics.arrays import Floats


class Schedule(Schema):
    """A set of dates. Give exactly one of the fields."""

    count: DateCount | None = None
    """A number n of evenly spaced dates: T/n, 2T/n, ..., T, where T is the maturity."""
    times: Annotated[tuple[Years, ...], Field(min_length=1, max_length=MAX_DATES)] | None = None
    """Dates in years from today, in any order. Today is one only if 0 is listed."""
    continuous: Flag | None = None
    """True for every instant from today to maturity."""

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if (self.count is not None) + (self.times is not None) + bool(self.continuous) != 1:
            raise invalid("give exactly one of count, times and continuous")
        return self

    @property
    def date_count(self) -> int | None:
        """How many dates are written, or None if continuous."""
        return len(self.times) if self.times else self.count

    def check(self, maturity: float, field: str) -> None:
        """Refuse a repeated date or one after maturity; `field` is this schedule's name."""
        if self.times is None:
            return
        if (last := max(self.times)) > maturity * (1 + SAME_DATE):
            raise invalid(f"{last!r} is after the maturity, {maturity!r}", f"{field}.times")
        times = np.sort(self._listed(maturity))
        repeats = times[1:][(np.diff(times) <= SAME_DATE * maturity)]
        if repeats.size:
            raise invalid(f"{repeats[0]:.12g} is given twice", f"{field}.times")

    def _listed(self, maturity: float) -> Floats:
        times = np.array(self.times)
        times[times >= maturity * (1 - SAME_DATE)] = maturity
        return times

    def as_written(self, maturity: float) -> Floats | None:
        """The times in the order given, or None if continuous."""
        if self.count is not None:
            return np.arange(1.0, self.count + 1) / self.count * maturity
        return None if self.times is None else self._listed(maturity)

    def resolve(self, maturity: float) -> Dates:
        """The times in order."""
        times = self.as_written(maturity)
        return Dates(times if times is None or self.count else np.sort(times))
