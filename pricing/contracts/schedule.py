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
from pricing.core.fields import MAX_DATES, DateCount, Flag, Many, Schema, Years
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
        if self.expiry_date is None or clock.day_count == "30_360":  # or only expiry is that near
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
    """A set of dates. Give exactly one of `count`, `times`, `dates`, `frequency` and `continuous`.

    Its window runs from today to maturity, unless it has a start or an end.
    """

    count: DateCount | None = None
    """A number n of evenly spaced dates: start + (end - start)·i/n, for i from 1 to n."""
    times: Annotated[Many[Years], _SOME] | None = None
    """Dates in years from today, in any order. Today is one only if 0 is listed."""
    dates: Annotated[Many[Day], _SOME] | None = None
    """Dates in any order. Past ones are dropped, and today is one only if it is listed."""
    frequency: Frequency | None = None
    """Dates counted back from the end, without the start, unless that is today and `expiry_time` is
    still ahead. Closed days move by modified following."""
    calendar: (
        Annotated[str, Field(strict=True, max_length=40), AfterValidator(known_calendar)] | None
    ) = None
    """With `frequency`, an exchange's MIC, such as `XNYS`, or `TARGET`. Without one, all weekdays
    are open."""
    continuous: Flag | None = None
    """True for every instant of the window, its first one too."""
    start: Years | None = None
    """The start of the window, in years from today; by default today."""
    end: Years | None = None
    """The end of the window, in years from today; by default maturity."""
    start_date: Day | None = None
    """The start of the window, instead of `start`. It may be past."""
    end_date: Day | None = None
    """The end of the window, instead of `end`. It may be past."""

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        kinds = [self.count, self.times, self.dates, self.frequency, self.continuous or None]
        if kinds.count(None) != len(kinds) - 1:
            raise invalid("give exactly one of count, times, dates, frequency and continuous")
        if self.calendar and not self.frequency:
            raise invalid("has no meaning without frequency", "calendar")
        if self.dates and len(set(self.dates)) < len(self.dates):
            raise invalid(f"{Counter(self.dates).most_common(1)[0][0]} is given twice", "dates")
        if self.start is not None and self.start_date:
            raise invalid("give either this or start", "start_date")
        if self.end is not None and self.end_date:
            raise invalid("give either this or end", "end_date")
        return self

    def _end(self, name: str, life: Life, field: str) -> tuple[str, float | None]:
        """The path and the time of the window's `start` or `end`; None if it is not given."""
        path = f"contract.{field}.{name}"
        maturity = life.maturity
        time: float | None = getattr(self, name)
        if day := getattr(self, f"{name}_date"):
            path += "_date"
            if life.expiry_date is not None and day > life.expiry_date:
                raise bad_field(path, f"{day} is after the expiry, {life.expiry_date}")
            time = float(life.times([day], path)[0])
            if time < 0:  # 30/360 may put yesterday no time away
                time = min(life.clock.years(day, path), -INSTANT)
        elif time is not None and abs(time - maturity) <= TYPED_DATE * maturity:
            time = maturity
        if time is not None and time > maturity:
            raise bad_field(path, f"is after the maturity, {maturity!r}")
        return path, time

    def window(self, life: Life, field: str) -> tuple[float, float]:
        """The times of the start and the end, negative if past. `field` is this schedule's name."""
        maturity = life.maturity
        if self.start is self.end is None and self.start_date is self.end_date is None:
            return 0.0, maturity
        first, start = self._end("start", life, field)
        last, end = self._end("end", life, field)
        end = maturity if end is None else end
        gap = TYPED_DATE * maturity
        if start is None:
            if end < 0 and self.count:
                raise bad_field(f"{first}_date", "is required with count, since end_date is past")
            first, start = last, min(end, 0.0)
        if start > end + gap or (
            self.start_date and self.end_date and self.start_date > self.end_date
        ):
            raise bad_field(first, "is after the end of the window")
        if self.count and self.count > 1 and maturity > INSTANT and end - start <= self.count * gap:
            raise bad_field(first, f"leaves the window no room for {self.count} dates")
        return min(start, end), end

    def days_spanned(self, life: Life, field: str) -> tuple[datetime.date, datetime.date]:
        """The day after which a frequency's dates start, and the last of them."""
        path = f"contract.{field}.frequency"
        today = life.clock.today(path)
        if self.end is not None:
            raise bad_field(f"contract.{field}.end", "a frequency needs end_date instead")
        last = self.end_date or life.expiry_date
        if last is None:
            raise bad_field("contract.expiry_date", f"is required with {path}, instead of maturity")
        after = self.start_date or (today - ONE_DAY if life.clock.lag > 0 else today)
        return min(after, last), last

    @property
    def is_dated(self) -> bool:
        """Whether its dates are days of the calendar."""
        return bool(self.dates or self.frequency)

    def is_tidy(self, times: Floats, life: Life) -> bool:
        """Whether its times as written are sure to be ahead, in order and each there once."""
        rises = self.count or (self.frequency and life.clock.day_count != "30_360")
        return bool(rises) and times.item(0) > 0

    def as_written(self, life: Life, field: str) -> Floats | None:
        """The times in the order given, negative if past, or None if continuous.

        `field` is this schedule's name. Under 30/360 two dates may have one time.
        """
        maturity = life.maturity
        start, end = self.window(life, field)
        gap = TYPED_DATE * maturity
        if self.count is not None:
            times = np.arange(1.0, self.count + 1) / float(self.count) * (end - start)
            if start:
                times += start
            if start < 0:
                times[np.abs(times) <= gap] = 0.0
            times[-1] = end
            return times
        if self.continuous:
            return None
        if self.frequency:
            times = self._regular(life, field)
            return times[(times > start + gap) | (times == times[-1])] if self.start else times
        field = f"contract.{field}.{'times' if self.times else 'dates'}"
        times = np.array(self.times) if self.times else self._listed(life, field)
        if (last := float(times.max())) > maturity * (1 + TYPED_DATE):
            latest = max(self.dates) if self.dates else last
            raise bad_field(field, f"{latest} is after the maturity, {maturity!r}")
        if self._leaves_window(times, start - gap, end + gap):
            raise bad_field(field, "holds a date outside the window")
        if self.times:
            times[times >= maturity * (1 - TYPED_DATE)] = maturity
            ordered = np.sort(times)
            if (repeats := ordered[1:][np.diff(ordered) <= TYPED_DATE * maturity]).size:
                raise bad_field(field, f"{repeats[0]:.12g} is given twice")
        return times

    def _leaves_window(self, times: Floats, start: float, end: float) -> bool:
        """Whether a listed date lies beyond an end that is given. Days are compared as days."""
        if self.dates and self.start_date:
            is_early = min(self.dates) < self.start_date
        else:
            is_early = (self.start, self.start_date) != (None, None) and times.min() < start
        if self.dates and self.end_date:
            return is_early or max(self.dates) > self.end_date
        return is_early or ((self.end, self.end_date) != (None, None) and times.max() > end)

    def _listed(self, life: Life, path: str) -> Floats:
        days = self.dates or ()
        life.clock.today(path)
        if life.expiry_date is not None and max(days) > life.expiry_date:
            raise bad_field(path, f"{max(days)} is after the expiry, {life.expiry_date}")
        return life.times(days, path)

    def _regular(self, life: Life, field: str) -> Floats:
        assert self.frequency is not None
        path = f"contract.{field}.frequency"
        try:
            days = regular_dates(self.frequency, self.calendar, *self.days_spanned(life, field))
        except BeyondCalendarError as error:
            raise bad_field(f"contract.{field}.calendar", str(error)) from None
        if len(days) > MAX_DATES:
            raise bad_field(path, f"makes {len(days)} dates; the most is {MAX_DATES}")
        return life.times(days, path)

    def ahead(self, life: Life, field: str) -> Dates:
        """The times from today on, in order and each once, or what is left of a continuous window."""
        times = self.as_written(life, field)
        if times is not None:
            return Dates(times if self.is_tidy(times, life) else distinct(times[times >= 0]))
        start, end = self.window(life, field)
        start = max(start, 0.0)
        if (start, end) == (0.0, life.maturity):
            return Dates(None)
        if life.ordered and 0 < end - start < 2 * INSTANT:  # two days with no time between them
            return Dates(np.array([start, end]))
        if end - start <= TYPED_DATE * life.maturity:
            return Dates(np.array([end] if end >= 0 else []))
        return Dates(None, (start, end))

    def resolve(self, life: Life, field: str) -> Dates:
        """`ahead`, for an event that also happens at maturity."""
        dates = self.ahead(life, field)
        return (
            dates if dates.times is None or dates.times.size else Dates(np.array([life.maturity]))
        )
