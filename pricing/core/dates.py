"""Calendar dates, and the years between them."""

import datetime
import re
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from pricing.errors import bad_field, invalid
from pricing.numerics.arrays import Floats

DayCount = Literal["act_365f", "act_360", "30_360"]

_ISO = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ]00:00(?::00(?:\.0+)?)?Z?)?", re.ASCII)
_PLAIN_DAY = re.compile(r"20\d\d-\d\d-\d\d", re.ASCII)  # as nearly all are written
_TIME_OF_DAY = "^([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9])?$"
FIRST_YEAR = 1900
LAST_YEAR = 2250
ONE_DAY = datetime.timedelta(1)


def _iso(value: object) -> object:
    """pydantic would also read a number, as seconds since 1970."""
    if type(value) is str and _PLAIN_DAY.fullmatch(value):
        return value
    written = _ISO.fullmatch(value.isoformat() if isinstance(value, datetime.date) else str(value))
    if written is None:
        raise invalid("should be an ISO 8601 date, year first, such as 2027-03-19")
    if not FIRST_YEAR <= int(written[1][:4]) <= LAST_YEAR:
        raise invalid(f"should be in the years {FIRST_YEAR} to {LAST_YEAR}")
    return written[1]


def _time_of_day(value: object) -> str:
    text = value.isoformat() if isinstance(value, datetime.time) else value
    if not isinstance(text, str) or not re.fullmatch(_TIME_OF_DAY, text):
        raise invalid("should be HH:MM or HH:MM:SS with no time zone, such as 09:30")
    return text


Day = Annotated[datetime.date, BeforeValidator(_iso)]
TimeOfDay = Annotated[
    str, Field(json_schema_extra={"pattern": _TIME_OF_DAY}), BeforeValidator(_time_of_day)
]


def share_of_day(text: str | None) -> float:
    """How much of the day has passed at this `TimeOfDay`; none without one."""
    if text is None:
        return 0.0
    time = datetime.time.fromisoformat(text)
    return (3600 * time.hour + 60 * time.minute + time.second) / 86400


class Clock(NamedTuple):
    """Turns dates into years from now."""

    valuation_date: datetime.date | None
    day_count: DayCount
    valuation_time: str | None = None
    # From now to the time of day at which dates fall, in days.
    lag: float = 0.0

    def today(self, field: str) -> datetime.date:
        """The valuation date, which this field needs."""
        if self.valuation_date is None:
            raise bad_field("market.valuation_date", f"is required with {field}")
        return self.valuation_date

    def _days(self, day: datetime.date, field: str) -> int:
        today = self.today(field)
        if self.day_count != "30_360":
            return (day - today).days
        first = min(today.day, 30)
        last = min(day.day, 30) if first == 30 else day.day
        return 360 * (day.year - today.year) + 30 * (day.month - today.month) + last - first

    @property
    def _year(self) -> int:
        return 365 if self.day_count == "act_365f" else 360

    def years(self, day: datetime.date, field: str) -> float:
        """The time to a date, negative if it is past."""
        return (self._days(day, field) + self.lag) / self._year

    def years_to_each(self, days: Sequence[datetime.date], field: str) -> Floats:
        """`years` for a whole schedule."""
        if self.day_count == "30_360":
            return np.array([self.years(day, field) for day in days])
        ordinals = np.fromiter(map(datetime.date.toordinal, days), np.float64, len(days))
        ordinals -= float(self.today(field).toordinal())
        return (ordinals + self.lag if self.lag else ordinals) / float(self._year)

    def years_to_start(self, day: datetime.date, field: str) -> float:
        """The time to the midnight at which a date starts."""
        return (self._days(day, field) - share_of_day(self.valuation_time)) / self._year

    def ties(self, day: datetime.date) -> bool:
        """Whether the day count puts no time between this day and the next."""
        if self.day_count != "30_360" or day.day < 30:
            return False
        return self._days(day, "market.day_count") == self._days(day + ONE_DAY, "market.day_count")
