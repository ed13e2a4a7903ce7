"""Open days: against the calendars that exchange_calendars builds, and within the time limit."""

from datetime import date

import exchange_calendars
import numpy as np
import pytest
from dateutil.easter import easter

from pricing import price
from pricing.core import calendars, holidays
from pricing.core.budget import Budget, Limits, NotQuickError
from pricing.pricer import Job
from pricing.request import PriceRequest
from tests.support.checks import refusal
from tests.support.trades import changed, trade


def daily(calendar, today, expiry, **extra):
    schedule = {"frequency": "daily", "calendar": calendar}
    market = {"valuation_date": today}
    request = trade("lookback", market=market, monitoring=schedule, expiry_date=expiry, extra=extra)
    return changed(request, "contract", maturity=None)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name == "XLON" else pytest.mark.slow)
        for name in exchange_calendars.get_calendar_names(include_aliases=False)
    ],
)
def test_open_days_are_the_exchanges_sessions(name):
    first, last = holidays.record(name)
    today = max(first, date(2019, 6, 1))
    expiry = min(last, date(2031, 6, 1))
    days = calendars.open_days_around(name, today, expiry)
    sessions = exchange_calendars.get_calendar(name, start=today, end=expiry).sessions
    assert [day for day in days if today <= day <= expiry] == list(sessions.date)


def test_target():
    days = calendars.regular_dates("daily", "TARGET", date(2026, 12, 31), date(2029, 1, 2))
    weekdays = calendars.regular_dates("daily", None, date(2026, 12, 31), date(2029, 1, 2))
    closed = "2027-01-01 2027-03-26 2027-03-29 2028-04-14 2028-04-17 2028-05-01 2028-12-25"
    closed += " 2028-12-26 2029-01-01"
    assert [str(day) for day in weekdays if day not in days] == closed.split()
    assert price(daily("target", "2027-03-25", "2027-03-31")).diagnostics.time_steps == 2


def test_target_is_closed_on_every_easter_monday():
    days = holidays.open_days("TARGET", np.datetime64("2000-01-01"), np.datetime64("2250-12-31"))
    assert not np.isin([np.datetime64(easter(year)) + 1 for year in range(2000, 2251)], days).any()


@pytest.mark.parametrize(
    ("name", "today", "expiry"),
    [
        *((name, "2044-01-04", "2044-03-01") for name in ("XIDX", "XKAR", "XBKK", "XKLS", "XPHS")),
        *((name, "2060-01-05", "2060-03-01") for name in ("AIXK", "XIST", "XNZE", "XTAI", "XTKS")),
        ("XIDX", "1995-01-04", "1995-03-01"),
        ("TARGET", "1998-06-01", "1999-03-01"),
    ],
)
def test_dates_beyond_the_record_are_refused(name, today, expiry):
    assert refusal(daily(name, today, expiry)) == (
        "invalid_request",
        ["contract.monitoring.calendar"],
    )


@pytest.fixture
def rules_read(monkeypatch):
    """The rules read so far, on a clock where each takes a second."""
    read = []
    by_rule = holidays._by_rule.__wrapped__

    def counted(*arguments):
        read.append(arguments)
        return by_rule(*arguments)

    monkeypatch.setattr(calendars, "_BLOCKS", {})
    monkeypatch.setattr(holidays, "_by_rule", counted)
    monkeypatch.setattr("pricing.core.budget.perf_counter", lambda: float(len(read)))
    return read


def test_a_calendar_stops_at_the_time_limit(rules_read):
    request = daily("XKRX", "2027-01-15", "2027-03-15", time_limit=2.5)
    assert refusal(request) == ("too_expensive", ["time_limit"])
    assert len(rules_read) == 3


def test_a_calendar_gives_way_in_the_quick_lane(rules_read):
    request = PriceRequest.model_validate(daily("XKRX", "2027-01-15", "2027-03-15"))
    with pytest.raises(NotQuickError):
        Job(request, Limits().giving_up_after(0.5))
    assert len(rules_read) == 1


def test_a_calendar_is_worked_out_once(rules_read):
    span = "XLON", date(2027, 1, 15), date(2027, 3, 15)
    first = calendars.open_days_around(*span)
    count = len(rules_read)
    assert calendars.open_days_around(*span, Budget(Limits(0.5))) == first
    assert len(rules_read) == count
