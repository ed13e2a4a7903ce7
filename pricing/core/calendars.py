"""Regular dates on a calendar of open days."""

import datetime
import difflib
from typing import Any, Literal

import numpy as np

from pricing.core import holidays
from pricing.core.budget import Budget
from pricing.errors import invalid

Frequency = Literal["daily", "weekly", "monthly", "quarterly"]

_MONTHS = {"monthly": 1, "quarterly": 3}
# No date moves farther than this to reach an open day.
_LONGEST_MOVE = np.timedelta64(45, "D")
# Open days are worked out, and kept, for this many years at a time, so that most trades share them.
_BLOCK_YEARS = 5
_BLOCKS: dict[tuple[str, int], Any] = {}


class BeyondCalendarError(ValueError):
    """The exchange's holidays are not known for these dates."""


def known_calendar(name: str) -> str:
    """A validator for a calendar's name, in any case."""
    if name.upper() == holidays.TARGET:
        return holidays.TARGET
    names = {known.upper(): known for known in holidays.exchange_names()}
    if name.upper() not in names:
        near = difflib.get_close_matches(name.upper(), [*names, holidays.TARGET], 1, 0.7)
        hint = f"did you mean {near[0]}?" if near else "give TARGET or a MIC, such as XNYS or XLON"
        raise invalid(f"is not a known exchange; {hint}")
    return names[name.upper()]


def _span(today: datetime.date, expiry: datetime.date) -> tuple[Any, Any]:
    return np.datetime64(today) - 2 * _LONGEST_MOVE, np.datetime64(expiry) + _LONGEST_MOVE


def _blocks(calendar: str, today: datetime.date, expiry: datetime.date) -> range:
    """The first year of each block that a schedule may touch."""
    first, last = holidays.record(calendar)
    if np.datetime64(today) + 1 < first or np.datetime64(expiry) > last:
        message = f"has holidays on record from {first} to {last} only; list the dates"
        raise BeyondCalendarError(message)
    start, stop = _span(today, expiry)
    first_year = holidays.year_of(max(start, first)) // _BLOCK_YEARS * _BLOCK_YEARS
    return range(first_year, holidays.year_of(min(stop, last)) + 1, _BLOCK_YEARS)


def is_built(calendar: str, today: datetime.date, expiry: datetime.date) -> bool:
    """Whether this process has worked out the open days of these dates already."""
    return all((calendar, year) in _BLOCKS for year in _blocks(calendar, today, expiry))


def open_days_around(
    calendar: str | None, today: datetime.date, expiry: datetime.date, budget: Budget | None = None
) -> Any:
    """The open days that a schedule may fall on. Working out new ones keeps to the budget."""
    if calendar is None:
        days = np.arange(*_span(today, expiry))
        return days[np.is_busday(days)]
    first, last = holidays.record(calendar)
    years = _blocks(calendar, today, expiry)
    for year in years:
        if (calendar, year) not in _BLOCKS:
            start = max(first, np.datetime64(f"{year}-01-01"))
            stop = min(last, np.datetime64(f"{year + _BLOCK_YEARS - 1}-12-31"))
            _BLOCKS[calendar, year] = holidays.open_days(calendar, start, stop, budget)
    return np.concatenate([_BLOCKS[calendar, year] for year in years])


def regular_dates(
    frequency: Frequency, calendar: str | None, today: datetime.date, expiry: datetime.date
) -> list[datetime.date]:
    """The dates after today, counted back from expiry, which is the last of them and never moves."""
    start = np.datetime64(today)
    end = np.datetime64(expiry)
    days = open_days = open_days_around(calendar, today, expiry)
    if frequency != "daily":
        earliest = start - _LONGEST_MOVE
        if frequency == "weekly":
            due = np.arange(end - 7, earliest, -7)
        else:
            step = _MONTHS[frequency]
            months = np.arange(end.astype("M8[M]") - step, earliest.astype("M8[M]"), -step)
            month_ends = (months + 1).astype("M8[D]") - 1
            due = np.minimum(months.astype("M8[D]") + expiry.day - 1, month_ends)
        # Modified following: the next open day, unless that is in the next month.
        after = open_days.searchsorted(due).clip(max=open_days.size - 1)
        stays = open_days[after].astype("M8[M]") == due.astype("M8[M]")
        days = np.unique(open_days[np.where(stays, after, (after - 1).clip(min=0))])
    return [*days[(start < days) & (days < end)].tolist(), expiry]
