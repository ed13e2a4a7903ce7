"""Regular dates on a calendar of open days."""

import datetime
import difflib
from bisect import bisect_left, bisect_right
from calendar import monthrange
from typing import Literal, NamedTuple

import numpy as np

from pricing.core import holidays
from pricing.core.budget import Budget
from pricing.core.dates import ONE_DAY
from pricing.errors import invalid

Frequency = Literal["daily", "weekly", "monthly", "quarterly"]

_MONTHS = {"monthly": 1, "quarterly": 3}
_SHORTEST_MONTH = 28
# No date moves farther than this to reach an open day.
_LONGEST_MOVE = datetime.timedelta(45)
# Open days are worked out, and kept, for this many years at a time, so that most trades share them.
_BLOCK_YEARS = 5
_BLOCKS: dict[tuple[str, int], list[datetime.date]] = {}
_NAMES: dict[str, str] = {}
_RECORDS: dict[str, tuple[datetime.date, datetime.date]] = {}


class Known(NamedTuple):
    """What a process has worked out about calendars."""

    names: dict[str, str]  # by their spelling in capitals
    records: dict[str, tuple[datetime.date, datetime.date]]
    blocks: dict[tuple[str, int], list[datetime.date]]


def known() -> Known:
    """What this process has worked out so far."""
    return Known(_NAMES, _RECORDS, _BLOCKS)


def learn(other: Known) -> None:
    """Take over what another process worked out."""
    _NAMES.update(other.names)
    _RECORDS.update(other.records)
    _BLOCKS.update(other.blocks)


def _record(calendar: str) -> tuple[datetime.date, datetime.date]:
    if calendar not in _RECORDS:
        _RECORDS[calendar] = holidays.record(calendar)
    return _RECORDS[calendar]


class BeyondCalendarError(ValueError):
    """The exchange's holidays are not known for these dates."""


def known_calendar(name: str) -> str:
    """A validator for a calendar's name, in any case."""
    if name.upper() == holidays.TARGET:
        return holidays.TARGET
    if not _NAMES:
        _NAMES.update(holidays.exchange_names())
    names = _NAMES
    if name.upper() not in names:
        near = difflib.get_close_matches(name.upper(), [*names, holidays.TARGET], 1, 0.7)
        hint = f"did you mean {near[0]}?" if near else "give TARGET or a MIC, such as XNYS or XLON"
        raise invalid(f"is not a known exchange; {hint}")
    return names[name.upper()]


def _span(today: datetime.date, expiry: datetime.date) -> tuple[datetime.date, datetime.date]:
    return today - 2 * _LONGEST_MOVE, expiry + _LONGEST_MOVE


def _blocks(calendar: str, today: datetime.date, expiry: datetime.date) -> range:
    """The first year of each block that a schedule may touch."""
    first, last = _record(calendar)
    if today + ONE_DAY < first or expiry > last:
        message = f"has holidays on record from {first} to {last} only; list the dates"
        raise BeyondCalendarError(message)
    start, stop = _span(today, expiry)
    first_year = max(start, first).year // _BLOCK_YEARS * _BLOCK_YEARS
    return range(first_year, min(stop, last).year + 1, _BLOCK_YEARS)


def is_built(calendar: str, today: datetime.date, expiry: datetime.date) -> bool:
    """Whether this process has worked out the open days of these dates already."""
    return all((calendar, year) in _BLOCKS for year in _blocks(calendar, today, expiry))


def open_days_around(
    calendar: str | None, today: datetime.date, expiry: datetime.date, budget: Budget | None = None
) -> list[datetime.date]:
    """The open days that a schedule may fall on. Working out new ones keeps to the budget."""
    earliest, latest = _span(today, expiry)
    if calendar is None:
        span = np.arange(np.datetime64(earliest), np.datetime64(latest))
        return list(span[np.is_busday(span)].tolist())
    days = []
    for year in _blocks(calendar, today, expiry):
        if (calendar, year) not in _BLOCKS:
            first, last = _record(calendar)
            start = np.datetime64(max(first, datetime.date(year, 1, 1)))
            stop = np.datetime64(min(last, datetime.date(year + _BLOCK_YEARS - 1, 12, 31)))
            _BLOCKS[calendar, year] = holidays.open_days(calendar, start, stop, budget).tolist()
        block = _BLOCKS[calendar, year]
        days += block[max(bisect_left(block, earliest) - 1, 0) : bisect_left(block, latest) + 1]
    return days


def _months_before(day: datetime.date, months: int) -> datetime.date:
    """The same day of that month, or its last if it is too short."""
    year, month = divmod(12 * day.year + day.month - 1 - months, 12)
    last = _SHORTEST_MONTH if day.day <= _SHORTEST_MONTH else monthrange(year, month + 1)[1]
    return datetime.date(year, month + 1, min(day.day, last))


def _modified_following(due: datetime.date, open_days: list[datetime.date]) -> datetime.date:
    """The first open day from this one on, or if that is in another month, the open day before."""
    after = bisect_left(open_days, due, 0, len(open_days) - 1)
    following = open_days[after]
    return following if following.month == due.month else open_days[max(after - 1, 0)]


def regular_dates(
    frequency: Frequency, calendar: str | None, today: datetime.date, expiry: datetime.date
) -> list[datetime.date]:
    """The dates after today, counted back from expiry, which is the last of them and never moves."""
    days = open_days_around(calendar, today, expiry)
    if frequency != "daily":
        earliest = today - _LONGEST_MOVE
        if frequency == "weekly":
            due = [expiry - back * ONE_DAY for back in range(7, (expiry - earliest).days, 7)]
        else:
            step = _MONTHS[frequency]
            months = 12 * (expiry.year - earliest.year) + expiry.month - earliest.month
            due = [_months_before(expiry, back) for back in range(step, months, step)]
        days = sorted({_modified_following(day, days) for day in due})
    return [*days[bisect_right(days, today) : bisect_left(days, expiry)], expiry]
