"""The dates on which a contract is watched or may be exercised."""

import datetime
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from pricing.core.calendars import BeyondCalendarError, Frequency, known_calendar, regular_dates
from pricing.core.contract import INSTANT, TYPED_DATE, Dates, distinct
from pricing.core.dates import ONE_DAY, Clock, Day
from pricing.core.fields import MAX_DATES, DateCount, Flag, Schema, Years
from pricing.errors import bad_field, invalid
from pricing.numerics.arrays import Floats

_SOME = Field(min_length=1, max_length=MAX_DATES)


class Life(NamedTuple):
    """A contract's remaining life."""

    maturity: float
    expiry_date: datetime.date | None
    clock: Clock
    # Whether two days that 30/360 gives one time are set an instant apart, to keep their order.
    ordered: bool = False

    def in_order(self) -> "Life":
        """The same life, `ordered`."""
        later = self.expiry_date is not None and self.expiry_date != self.clock.valuation_date
        maturity = INSTANT if later and not self.maturity else self.maturity
        return self._replace(maturity=maturity, ordered=True)

    def times(self, days: Sequence[datetime.date], field: str) -> Floats:
        """The years to these days, negative if past."""
        clock = self.clock
        today = clock.today(field)
        times = clock.years_to_each(days, field)
        times[np.abs(times - self.maturity) <= TYPED_DATE * self.maturity] = self.maturity
        if clock.day_count != "30_360":
            return times
        for index, day in enumerate(days):
            if day < today:
                times[index] = -1.0
            elif day > today and times[index] <= 0:
                times[index] = INSTANT if self.ordered else 0.0
            elif self.ordered and times[index] > 0 and day != self.expiry_date and clock.ties(day):
                times[index] -= INSTANT
        return times

    def ties(self) -> list[tuple[float, float]]:
        """The pairs of times that are an instant apart."""
        today = self.clock.valuation_date
        if today is None or self.clock.day_count != "30_360":
            return []
        months = np.datetime64(today, "M") + np.arange(1, int(12 * self.maturity) + 4)
        ends = months.astype("M8[D]") - 1
        days = [day for day in np.union1d(ends - 1, ends).tolist() if self.clock.ties(day)]
        firsts = self.times(days, "market.day_count").tolist()
        seconds = self.times([day + ONE_DAY for day in days], "market.day_count").tolist()
        pairs = zip(firsts, seconds, strict=True)
        return [(0.0, INSTANT), *(pair for pair in pairs if 0 < pair[0] < pair[1])]


class Schedule(Schema):
    """A set of dates. Give exactly one of `count`, `times`, `dates`, `frequency` and `continuous`."""

    count: DateCount | None = None
    """A number n of evenly spaced dates: T/n, 2T/n, ..., T, where T is the maturity."""
    times: Annotated[tuple[Years, ...], _SOME] | None = None
    """Dates in years from today, in any order. Today is one only if 0 is listed."""
    dates: Annotated[tuple[Day, ...], _SOME] | None = None
    """Dates in any order. Past ones are dropped, and today is one only if it is listed."""
    frequency: Frequency | None = None
    """Dates counted back from `expiry_date`, without today unless `expiry_time` is still ahead.
    Closed days move by modified following."""
    calendar: (
        Annotated[str, Field(strict=True, max_length=40), AfterValidator(known_calendar)] | None
    ) = None
    """With `frequency`, an exchange's MIC, such as `XNYS`, or `TARGET`. Without one, all weekdays
    are open."""
    continuous: Flag | None = None
    """True for every instant from today to maturity."""

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        kinds = [self.count, self.times, self.dates, self.frequency, self.continuous or None]
        if kinds.count(None) != len(kinds) - 1:
            raise invalid("give exactly one of count, times, dates, frequency and continuous")
        if self.calendar and not self.frequency:
            raise invalid("has no meaning without frequency", "calendar")
        if self.dates and len(set(self.dates)) < len(self.dates):
            raise invalid(f"{Counter(self.dates).most_common(1)[0][0]} is given twice", "dates")
        return self

    @property
    def is_dated(self) -> bool:
        """Whether its dates are days of the calendar."""
        return bool(self.dates or self.frequency)

    def as_written(self, life: Life, field: str) -> Floats | None:
        """The times in the order given, negative if past, or None if continuous.

        `field` is this schedule's name. Under 30/360 two dates may have one time.
        """
        if self.count is not None:
            return np.arange(1.0, self.count + 1) / self.count * life.maturity
        if self.continuous:
            return None
        if self.frequency:
            return self._dated(life, f"contract.{field}.frequency")
        maturity = life.maturity
        field = f"contract.{field}.{'times' if self.times else 'dates'}"
        times = np.array(self.times) if self.times else self._dated(life, field)
        if (last := float(times.max())) > maturity * (1 + TYPED_DATE):
            latest = max(self.dates or [last])
            raise bad_field(field, f"{latest} is after the maturity, {maturity!r}")
        if self.times:
            times[times >= maturity * (1 - TYPED_DATE)] = maturity
            ordered = np.sort(times)
            if (repeats := ordered[1:][np.diff(ordered) <= TYPED_DATE * maturity]).size:
                raise bad_field(field, f"{repeats[0]:.12g} is given twice")
        return times

    def _dated(self, life: Life, field: str) -> Floats:
        clock = life.clock
        expiry = life.expiry_date
        days = list(self.dates or ())
        today = clock.today(field)
        if self.frequency:
            if expiry is None:
                message = f"is required with {field}, instead of maturity"
                raise bad_field("contract.expiry_date", message)
            try:
                after = today - ONE_DAY if clock.lag > 0 else today
                days = regular_dates(self.frequency, self.calendar, after, expiry)
            except BeyondCalendarError as error:
                raise bad_field(field.replace("frequency", "calendar"), str(error)) from None
            if len(days) > MAX_DATES:
                raise bad_field(field, f"makes {len(days)} dates; the most is {MAX_DATES}")
        elif expiry is not None and max(days) > expiry:
            raise bad_field(field, f"{max(days)} is after the expiry, {expiry}")
        return life.times(days, field)

    def resolve(self, life: Life, field: str) -> Dates:
        """The times from today on, in order, for an event that also happens at maturity."""
        times = self.as_written(life, field)
        if times is None or self.count:
            return Dates(times)
        ahead = distinct(times[times >= 0])
        return Dates(ahead if ahead.size else np.array([life.maturity]))
