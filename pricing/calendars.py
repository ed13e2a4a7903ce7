"""Regular dates on an exchange's calendar. exchange_calendars is slow to load, so it loads on first use."""

import datetime
import difflib
import functools
import threading
from typing import Any, Literal

import numpy as np

from pricing.errors import invalid

Frequency = Literal["daily", "weekly", "monthly", "quarterly"]

_MONTHS = {"monthly": 1, "quarterly": 3}
# No date moves farther than this to reach an open day.
_LONGEST_MOVE = np.timedelta64(45, "D")
_BUILDING = threading.Lock()


class BeyondCalendarError(ValueError):
    """The exchange's holidays are not known for these dates."""


@functools.cache
def _names() -> frozenset[str]:
    import exchange_calendars

    return frozenset(exchange_calendars.get_calendar_names())


def known_calendar(name: str) -> str:
    """A validator for an exchange's name, in any case."""
    names = {known.upper(): known for known in _names()}
    if name.upper() not in names:
        near = difflib.get_close_matches(name.upper(), names, 1, 0.7)
        hint = f"did you mean {near[0]}?" if near else "give a MIC, such as XNYS or XLON"
        raise invalid(f"is not a known exchange; {hint}")
    return names[name.upper()]


@functools.lru_cache(64)
def _sessions(name: str, first_year: int, last_year: int) -> tuple[Any, Any, Any]:
    """The open days in these years, and the first and last day that is known."""
    import exchange_calendars

    with _BUILDING:
        kind = type(exchange_calendars.get_calendar(name))
        start, end = datetime.date(first_year, 1, 1), datetime.date(last_year, 12, 31)
        start = max(start, kind.bound_min().date()) if kind.bound_min() else start
        end = min(end, kind.bound_max().date()) if kind.bound_max() else end
        if start >= end:
            raise BeyondCalendarError(f"has no holidays on record for {first_year} to {last_year}")
        try:
            days = kind(start=start.isoformat(), end=end.isoformat()).sessions.to_numpy()
        except (ValueError, LookupError, OverflowError, NotImplementedError):
            raise BeyondCalendarError(f"has no holidays on record up to {last_year}") from None
    return days.astype("datetime64[D]"), np.datetime64(start), np.datetime64(end)


def _open_days(calendar: str | None, today: Any, expiry: Any) -> Any:
    start, stop = today - 2 * _LONGEST_MOVE, expiry + _LONGEST_MOVE
    if calendar is None:
        days = np.arange(start, stop)
        return days[np.is_busday(days)]
    # Whole blocks of five years, so that most trades share one.
    days, first, last = _sessions(
        calendar, start.item().year // 5 * 5, stop.item().year // 5 * 5 + 4
    )
    if today + 1 < first or expiry > last:
        raise BeyondCalendarError(
            f"has holidays on record from {first} to {last} only; list the dates"
        )
    return days


def regular_dates(
    frequency: Frequency, calendar: str | None, today: datetime.date, expiry: datetime.date
) -> list[datetime.date]:
    """The dates after today, counted back from expiry, which is the last of them and never moves."""
    start, end = np.datetime64(today), np.datetime64(expiry)
    days = open_days = _open_days(calendar, start, end)
    if frequency != "daily":
        earliest = start - _LONGEST_MOVE
        if frequency == "weekly":
            due = np.arange(end - 7, earliest, -7)
        else:
            step = _MONTHS[frequency]
            months = np.arange(end.astype("M8[M]") - step, earliest.astype("M8[M]"), -step)
            due = np.minimum(
                months.astype("M8[D]") + expiry.day - 1, (months + 1).astype("M8[D]") - 1
            )
        # Modified following: the next open day, unless that is in the next month.
        after = open_days.searchsorted(due).clip(max=open_days.size - 1)
        stays = open_days[after].astype("M8[M]") == due.astype("M8[M]")
        days = np.unique(open_days[np.where(stays, after, (after - 1).clip(min=0))])
    return [*days[(start < days) & (days < end)].tolist(), expiry]
