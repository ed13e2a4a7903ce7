"""Calendar dates, and the years between them."""

import datetime
import re
from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator

from pricing.errors import invalid, refusal

DayCount = Literal["act_365f", "act_360", "30_360"]

_ISO = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ]00:00(?::00(?:\.0+)?)?Z?)?", re.ASCII)
FIRST_YEAR, LAST_YEAR = 1900, 2250


def _iso(value: object) -> object:
    """pydantic would also read a number, as seconds since 1970."""
    written = _ISO.fullmatch(value.isoformat() if isinstance(value, datetime.date) else str(value))
    if written is None:
        raise invalid("should be an ISO 8601 date, year first, such as 2027-03-19")
    if not FIRST_YEAR <= int(written[1][:4]) <= LAST_YEAR:
        raise invalid(f"should be in the years {FIRST_YEAR} to {LAST_YEAR}")
    return written[1]


Day = Annotated[datetime.date, BeforeValidator(_iso)]


class Clock(NamedTuple):
    """Turns dates into years from today."""

    valuation_date: datetime.date | None
    day_count: DayCount

    def today(self, field: str) -> datetime.date:
        """The valuation date, which this field needs."""
        if self.valuation_date is None:
            raise refusal("invalid_request", "market.valuation_date", f"is required with {field}")
        return self.valuation_date

    def years(self, day: datetime.date, field: str) -> float:
        """The time to a date, negative if it is past."""
        today = self.today(field)
        if self.day_count != "30_360":
            return (day - today).days / (365 if self.day_count == "act_365f" else 360)
        first = min(today.day, 30)
        last = min(day.day, 30) if first == 30 else day.day
        return (360 * (day.year - today.year) + 30 * (day.month - today.month) + last - first) / 360
