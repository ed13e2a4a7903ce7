"""The open days of exchanges, from exchange_calendars, and of the euro's payment system, TARGET.

exchange_calendars is slow to load, so it loads on first use. Its calendars take seconds to build,
since they work out centuries of holidays and every opening time. So only their rules are read here,
for the years that are asked for.
"""

import copy
import datetime
import functools
import inspect
import threading
from typing import Any

import numpy as np

from pricing.core.budget import Budget
from pricing.core.dates import FIRST_YEAR, LAST_YEAR

TARGET = "TARGET"
_TARGET_OPENED = 1999
# Where exchange_calendars lists a yearly holiday date by date, yet sets no bound where the list ends.
_LISTED_HOLIDAYS = {
    "AIXK": ("eid_al_adha_first_day",),
    "XBKK": ("makha_bucha", "vesak", "asanha_bucha"),
    "XIDX": ("eid_al_fitr", "eid_al_adha"),
    "XIST": ("eid_al_fitr_first_day", "eid_al_adha_first_day"),
    "XKAR": ("eid_ul_fitr", "eid_ul_azha"),
    "XKLS": ("Deepavali", "Thaipusam", "WesakDay"),
    "XNZE": ("adhoc_holidays",),
    "XPHS": ("philippines_eid_al_fitr", "philippines_eid_al_adha"),
    "XTAI": ("chinese_new_year", "mid_autumn_festival"),
    "XTKS": ("VernalEquinoxes", "AutumnalEquinoxes"),
}
_READING_RULES = threading.Lock()  # Korea's rules share state


@functools.cache
def exchange_names() -> dict[str, str]:
    """Every exchange's MIC and other names, each under its spelling in capitals."""
    import exchange_calendars

    return {name.upper(): name for name in exchange_calendars.get_calendar_names()}


@functools.cache
def _exchange(name: str) -> Any:
    """An exchange's calendar, with its rules but with no sessions built."""
    import exchange_calendars

    wanted = exchange_calendars.resolve_alias(name)
    kinds = [exchange_calendars.ExchangeCalendar]
    while (kind := kinds.pop(0)).name != wanted:
        kinds += kind.__subclasses__()
    return kind.__new__(kind)


def year_of(day: np.datetime64) -> int:
    """The day's year."""
    return int(str(day)[:4])


def _as_days(dates: Any) -> Any:
    return np.array([str(date)[:10] for date in dates], "M8[D]")


@functools.cache
def record(name: str) -> tuple[datetime.date, datetime.date]:
    """The first and the last day for which a calendar's holidays are known."""
    firsts = [f"{_TARGET_OPENED if name == TARGET else FIRST_YEAR}-01-01"]
    lasts = [f"{LAST_YEAR}-12-31"]
    if name != TARGET:
        exchange = _exchange(name)
        firsts += filter(None, [exchange.bound_min()])
        lasts += filter(None, [exchange.bound_max()])
        module = inspect.getmodule(type(exchange))
        for holiday in _LISTED_HOLIDAYS.get(exchange.name, ()):
            days = _as_days(getattr(exchange, holiday, getattr(module, holiday, ())))
            if days.size:
                firsts.append(f"{year_of(days.min())}-01-01")
                lasts.append(f"{year_of(days.max())}-12-31")
    return _as_days(firsts).max().item(), _as_days(lasts).min().item()


def _easter(year: int) -> np.datetime64:
    """Easter Sunday, by Gauss's rule."""
    century = year // 100
    moon_shift = 15 + (3 * century + 3) // 4 - (8 * century + 13) // 25
    cycle = year % 19
    days = (19 * cycle + moon_shift) % 30
    full_moon = np.datetime64(f"{year}-03-21") + days - (days + cycle // 11) // 29
    return np.datetime64(np.busday_offset(full_moon + 1, 0, "forward", "Sun"))


def _target_holidays(year: int) -> list[np.datetime64]:
    closed = ["01-01", "12-25"]
    if year in (1999, 2001):
        closed.append("12-31")
    if year == _TARGET_OPENED:
        return [np.datetime64(f"{year}-{day}") for day in closed]
    fixed = [np.datetime64(f"{year}-{day}") for day in (*closed, "05-01", "12-26")]
    return [*fixed, _easter(year) - 2, _easter(year) + 1]


@functools.cache
def _rules(name: str) -> tuple[Any, ...]:
    calendar = _exchange(name).regular_holidays
    return () if calendar is None else tuple(calendar.rules)


@functools.cache
def _by_rule(rule: Any, first: np.datetime64, last: np.datetime64) -> Any:
    """The holidays that follow from one rule."""
    from pandas import Timestamp

    # Korea moves a holiday that meets a fixed one, and looks a year ahead and behind to do so.
    margin = 0 if rule.observance else 366
    start = Timestamp(first - margin)
    end = Timestamp(last + margin)
    # A rule with a first or last date would be worked out all the way to it.
    narrowed = copy.copy(rule)
    narrowed.start_date = max(start, rule.start_date or start)
    narrowed.end_date = min(end, rule.end_date or end)
    return _as_days(narrowed.dates(start, end) if narrowed.start_date <= narrowed.end_date else ())


def open_days(
    name: str, first: np.datetime64, last: np.datetime64, budget: Budget | None = None
) -> Any:
    """The open days from the first to the last, which are within the calendar's record.

    The budget is asked before each rule. What is worked out before it runs out is kept.
    """
    days = np.arange(first, last + 1)
    if name == TARGET:
        years = range(year_of(first), year_of(last) + 1)
        closed = [day for year in years for day in _target_holidays(year)]
        return days[np.is_busday(days, holidays=closed)]
    exchange = _exchange(name)
    is_open = np.is_busday(days, exchange.weekmask)
    for start, end, weekmask in getattr(exchange, "special_weekmasks", None) or ():
        since, until = _as_days([start or first, end or last])
        period = (since <= days) & (days <= until)
        is_open[period] = np.is_busday(days[period], weekmask)
    holidays = [_as_days(exchange.adhoc_holidays)]
    with _READING_RULES:
        for rule in _rules(name):
            if budget:
                budget.require()
            holidays.append(_by_rule(rule, first, last))
    return days[is_open & ~np.isin(days, np.concatenate(holidays))]
