"""Dates, day counts and calendars: a trade in dates is the same trade in years."""

from datetime import date

import pytest

from pricing import price
from pricing.core.calendars import regular_dates
from pricing.core.dates import Clock
from tests.support.checks import assert_keeps_promise, refusal
from tests.support.trades import changed, trade

TODAY = {"valuation_date": "2026-12-18"}


def dated(kind, option_type="call", market=None, **terms):
    request = trade(
        kind, option_type, market=TODAY | (market or {}), **({"expiry_date": "2027-12-18"} | terms)
    )
    return changed(request, "contract", maturity=None)


def out(**terms):
    return dated("barrier", **({"knock": "out", "lower_barrier": 90} | terms))


@pytest.mark.parametrize(
    ("count", "start", "end", "years"),
    [
        ("act_365f", date(2028, 1, 1), date(2029, 1, 1), 366 / 365),
        ("act_360", date(2027, 1, 1), date(2027, 7, 1), 181 / 360),
        ("30_360", date(2027, 1, 31), date(2027, 3, 31), 60 / 360),
        ("30_360", date(2027, 1, 29), date(2027, 3, 31), 62 / 360),
        ("30_360", date(2027, 2, 28), date(2027, 8, 31), 183 / 360),
    ],
)
def test_day_counts(count, start, end, years):
    assert Clock(start, count).years(end, "") == years


@pytest.mark.parametrize(
    ("frequency", "calendar", "today", "expiry", "expected"),
    [
        # Christmas, a Friday, and a weekend.
        ("daily", "XNYS", "2026-12-23", "2026-12-29", "12-24 12-28 12-29"),
        ("daily", None, "2026-12-23", "2026-12-29", "12-24 12-25 12-28 12-29"),
        ("weekly", "XNYS", "2026-12-18", "2027-01-08", "12-28 01-04 01-08"),
        # January and February end on a Sunday, so following would leave the month.
        ("monthly", None, "2026-12-31", "2027-03-31", "01-29 02-26 03-31"),
        # The date due yesterday, a Saturday, moves past today. An expiry on a closed day stays.
        ("quarterly", None, "2026-12-20", "2027-06-19", "12-21 03-19 06-19"),
    ],
)
def test_regular_dates(frequency, calendar, today, expiry, expected):
    days = regular_dates(frequency, calendar, date.fromisoformat(today), date.fromisoformat(expiry))
    assert " ".join(day.strftime("%m-%d") for day in days) == expected


def test_daily_on_an_exchange():
    """The reference is from an independent cosine-series pricer."""
    market = {"rate": 0.04, "dividend_yield": 0.01}
    request = out(
        market=market,
        expiry_date="2027-06-17",
        lower_barrier=92,
        monitoring={"frequency": "daily", "calendar": "xnys"},
    )
    request = changed(request, "model", volatility=0.22)
    result = assert_keeps_promise(
        request, 5.91547422271784, 0.692005970527, 0.0104196251773, within=5e-11
    )
    assert result.diagnostics.time_steps == 123


@pytest.mark.parametrize("kind", ["bermudan", "barrier", "lookback", "hindsight"])
@pytest.mark.parametrize(
    ("today", "days"), [("2027-03-17", [1, 93]), ("2027-03-18", [0, 92]), ("2027-03-19", [91])]
)
@pytest.mark.parametrize("spot", [60, 100, 130])
def test_before_on_and_after_a_fixing(kind, today, days, spot):
    name = "exercise" if kind == "bermudan" else "monitoring"
    terms = {"barrier": {"knock": "out", "rebate": 2}, "bermudan": {}}.get(
        kind, {"running_extremum": 105}
    )
    by_date = dated(
        kind,
        "put",
        {"spot": spot, "valuation_date": today},
        **terms,
        **{name: {"dates": ["2027-06-18", "2026-01-05", "2027-03-18"]}},
    )
    maturity = (days[-1] + 183) / 365
    by_time = trade(
        kind,
        "put",
        market={"spot": spot},
        maturity=maturity,
        **terms,
        **{name: {"times": [day / 365 for day in days]}},
    )
    if kind == "barrier":
        by_date = changed(by_date, "contract", upper_barriers=[140, 1, 120])
        by_time = changed(by_time, "contract", upper_barriers=[120, 140][-len(days) :])
    assert price(by_date).price == price(by_time).price


def test_a_schedule_that_is_all_past():
    past, vanilla = {"dates": ["2026-01-05"]}, price(trade()).price
    assert price(out(monitoring=past)).price == pytest.approx(vanilla, abs=1e-9)
    assert price(out(monitoring=past, knock="in")).price == 0
    assert price(dated("bermudan", exercise=past)).price == pytest.approx(vanilla, abs=1e-6)
    assert price(dated("hindsight", monitoring=past)).price == pytest.approx(vanilla, abs=1e-6)


def test_two_dates_with_one_time_are_one_check():
    market, days = (
        {"day_count": "30_360", "valuation_date": "2026-12-30"},
        {"dates": ["2027-03-30", "2027-03-31"]},
    )
    both = out(
        market=market,
        expiry_date="2027-12-30",
        monitoring=days,
        lower_barrier=None,
        lower_barriers=[95, 90],
    )
    assert (
        price(both).price
        == price(
            trade("barrier", knock="out", lower_barrier=95, monitoring={"times": [0.25]})
        ).price
    )


@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        ("european", {}),
        ("american", {}),
        ("digital", {"cash_amount": 10}),
        ("bermudan", {"exercise": {"frequency": "monthly"}}),
        ("barrier", {"knock": "out", "lower_barrier": 90, "monitoring": {"frequency": "daily"}}),
        ("lookback", {"running_extremum": 100, "monitoring": {"frequency": "weekly"}}),
        ("hindsight", {"monitoring": {"continuous": True}}),
    ],
)
def test_before_on_and_after_expiry(kind, terms):
    def on(day):
        return dated(kind, market={"spot": 110, "valuation_date": day}, **terms)

    assert 0 < abs(price(on("2027-12-17")).price - 10) < 110 * 0.3 / 365**0.5  # one day's deviation
    assert price(on("2027-12-18")).price == pytest.approx(10, abs=1e-12)
    assert refusal(on("2027-12-19")) == ("invalid_request", ["contract.expiry_date"])


MONTHLY = out(monitoring={"frequency": "monthly"})


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        (changed(MONTHLY, "market", valuation_date=None), "market.valuation_date"),
        (changed(MONTHLY, "market", valuation_date=20261218), "market.valuation_date"),
        (changed(MONTHLY, "market", valuation_date="2027-02-30"), "market.valuation_date"),
        (
            trade(market={"dividends": [{"date": "2027-01-05", "amount": 1}]}),
            "market.valuation_date",
        ),
        (changed(MONTHLY, "contract", maturity=1), "contract.expiry_date"),
        (changed(MONTHLY, "contract", maturity=1, expiry_date=None), "contract.expiry_date"),
        (changed(MONTHLY, "contract", expiry_date="2200-01-01"), "contract.expiry_date"),
        (
            changed(MONTHLY, "contract", lower_barrier=None, lower_barriers=[90] * 11),
            "contract.lower_barriers",
        ),
        (
            out(monitoring={"frequency": "daily"}, expiry_date="2126-01-01"),
            "contract.monitoring.frequency",
        ),
        (
            out(monitoring={"frequency": "daily", "calendar": "MOON"}),
            "contract.monitoring.calendar",
        ),
        (
            out(monitoring={"frequency": "daily", "calendar": "XSHG"}, expiry_date="2060-01-01"),
            "contract.monitoring.calendar",
        ),
        (out(monitoring={"count": 3, "calendar": "XNYS"}), "contract.monitoring.calendar"),
        (out(monitoring={"dates": ["2027-01-05", "2027-01-05"]}), "contract.monitoring.dates"),
        (out(monitoring={"dates": ["2027-12-19"]}), "contract.monitoring.dates"),
    ],
)
def test_refusals(request_, field):
    assert refusal(request_) == ("invalid_request", [field])
