"""The open days of exchanges, from exchange_calendars, and of the euro's payment system, TARGET.

exchange_calendars is slow to load, so it loads on first use. Its calendars take seconds to build,
since they work out centuries of holidays and every opening time. So only their rules are read here,
for the years that are asked for.
"""

import copy
import functools
import inspect
import threading
from typing import Any

import numpy as np

from pricing.dates import FIRST_YEAR, LAST_YEAR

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
def exchange_names() -> frozenset[str]:
    """Every exchange's MIC and other names."""
    import exchange_calendars

    return frozenset(exchange_calendars.get_calendar_names())


@functools.cache
def _exchange(name: str) -> Any:
    """An exchange's calendar, with its rules but with no sessions built."""
    import exchange_calendars

    wanted = exchange_calendars.resolve_alias(name)
    kinds = [exchange_calendars.ExchangeCalendar]
    while (kind := kinds.pop(0)).name != wanted:
        kinds += kind.__subclasses__()
    return kind.__new__(kind)


def _as_days(dates: Any) -> Any:
    return np.array([str(date)[:10] for date in dates], "M8[D]")


@functools.cache
def record(name: str) -> tuple[np.datetime64, np.datetime64]:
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
                firsts.append(f"{days.min().item().year}-01-01")
                lasts.append(f"{days.max().item().year}-12-31")
    return _as_days(firsts).max(), _as_days(lasts).min()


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


def _by_rule(exchange: Any, first: np.datetime64, last: np.datetime64) -> list[Any]:
    """The holidays that follow a rule."""
    from pandas import Timestamp

    start = Timestamp(first)
    end = Timestamp(last)
    holidays: list[Any] = []
    calendar = exchange.regular_holidays
    for rule in () if calendar is None else calendar.rules:
        # A rule with a first or last date would be worked out all the way to it.
        narrowed = copy.copy(rule)
        narrowed.start_date = max(start, rule.start_date or start)
        narrowed.end_date = min(end, rule.end_date or end)
        if narrowed.start_date <= narrowed.end_date:
            holidays += list(narrowed.dates(start, end))
    return holidays


def open_days(name: str, first: np.datetime64, last: np.datetime64) -> Any:
    """The open days from the first to the last, which are within the calendar's record."""
    days = np.arange(first, last + 1)
    if name == TARGET:
        years = range(first.item().year, last.item().year + 1)
        closed = [day for year in years for day in _target_holidays(year)]
        return days[np.is_busday(days, holidays=closed)]
    exchange = _exchange(name)
    is_open = np.is_busday(days, exchange.weekmask)
    for start, end, weekmask in getattr(exchange, "special_weekmasks", None) or ():
        since, until = _as_days([start or first, end or last])
        period = (since <= days) & (days <= until)
        is_open[period] = np.is_busday(days[period], weekmask)
    with _READING_RULES:
        holidays = _as_days([*exchange.adhoc_holidays, *_by_rule(exchange, first, last)])
    return days[is_open & ~np.isin(days, holidays)]
