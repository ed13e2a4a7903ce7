"""Under 30/360, events on days that share a year fraction keep their order."""

import pytest

from pricing import price
from pricing.core.budget import Limits
from pricing.ladder import LadderRequest, price_ladder
from tests.support.checks import assert_keeps_promise
from tests.support.diary import diary_price
from tests.support.trades import changed
from tests.sweep.kinds.bond_basis import bond_basis, bond_basis_basket


def dated(kind, expiry, dividend, today="2027-01-15", **terms):
    market = {"spot": 100, "rate": 0.04, "valuation_date": today, "day_count": "30_360"}
    return {
        "market": market | {"dividends": [dividend]},
        "model": {"type": "black_scholes", "volatility": 0.25},
        "contract": {"type": kind, "option_type": "call", "expiry_date": expiry} | terms,
        "tolerance": 1e-4,
    }


CASH = {"date": "2027-04-01", "amount": 3}
FRACTION = {"date": "2027-04-01", "fraction": 0.03}
EVE = {"dates": ["2027-03-31"]}
TOMORROW = {"date": "2027-03-31", "amount": 3}
OUT = {"strike": 100, "knock": "out", "lower_barriers": [98]}
TRADES = {
    "expiry": dated("european", "2027-03-31", CASH, strike=95),
    "expiry on the 30th": dated("european", "2027-03-30", TOMORROW, "2027-01-30", strike=95),
    "exercise": dated("bermudan", "2027-06-15", CASH, strike=90, exercise=EVE),
    "exercise before expiry": dated("bermudan", "2027-04-01", FRACTION, strike=90, exercise=EVE),
    "check": dated("barrier", "2027-07-15", CASH, monitoring=EVE, **OUT),
    "fixing": dated("lookback", "2027-07-15", FRACTION, monitoring=EVE),
    "today": dated("european", "2027-07-15", TOMORROW, "2027-03-30", strike=95),
    "exercise today": dated("american", "2027-04-15", TOMORROW, "2027-03-30", strike=90),
    "check tomorrow": dated(
        "barrier", "2027-07-15", TOMORROW, "2027-03-30", monitoring=EVE, rebate=1.0, **OUT
    ),
}


@pytest.mark.parametrize("name", TRADES)
def test_a_dividend_keeps_its_side(name):
    assert_keeps_promise(TRADES[name], diary_price(TRADES[name]), within=1e-8)


@pytest.mark.parametrize("name", ["exercise", "today", "exercise today", "check tomorrow"])
def test_a_ladder_and_its_greeks(name):
    request = TRADES[name]
    ladder = LadderRequest.model_validate({"request": request, "spots": [92, 104]})
    rows = price_ladder(ladder, Limits())
    for index, spot in enumerate(rows.spots):
        down, at, up = (
            diary_price(changed(request, "market", spot=spot + move)) for move in (-0.02, 0, 0.02)
        )
        assert rows.prices[index] == pytest.approx(at, abs=1e-4)
        assert rows.deltas[index] == pytest.approx((up - down) / 0.04, abs=1e-3)
        assert rows.gammas[index] == pytest.approx((up - 2 * at + down) / 0.02**2, abs=1e-3)


def test_yesterday_is_past_though_no_time_ago():
    yesterday = {"dates": ["2027-03-30"]}
    paid = {"date": "2027-03-30", "amount": 3}
    terms = OUT | {"lower_barriers": [101], "monitoring": yesterday}
    barrier = dated("barrier", "2027-07-15", paid, "2027-03-31", **terms)
    european = dated("european", "2027-07-15", paid, "2027-03-31", strike=100)
    assert price(barrier).price == pytest.approx(diary_price(european), abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_random_trades(seed):
    checks = bond_basis(seed) + (bond_basis_basket(seed) if seed < 3 else [])
    assert not [check for check in checks if check.missed]


def test_a_dividend_within_a_life_of_no_length_is_paid():
    market = {"spot": 100, "rate": 0.03, "valuation_date": "2027-08-30", "day_count": "30_360"}
    put = {"type": "european", "option_type": "put", "strike": 100, "expiry_date": "2027-08-31"}
    request = {
        "market": market | {"dividends": [{"time": 1e-13, "amount": 3}]},
        "model": {"type": "black_scholes", "volatility": 0.2},
        "contract": put,
    }
    assert price(request).price == pytest.approx(3, abs=1e-12)
