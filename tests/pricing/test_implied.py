"""Implied volatility."""

import math
import re

import pytest

from pricing import PricingError, price
from pricing.core.budget import Limits
from pricing.implied import ImpliedVolatilityRequest, implied_volatility
from pricing.request import validate
from tests.support.textbook import textbook_price
from tests.support.trades import changed, trade
from tests.sweep.kinds import implied as draws

DIVIDENDS = {"dividends": [{"time": 0.15, "amount": 2}]}


def implied(request, value):
    body = {"market": request["market"], "contract": request["contract"], "price": value}
    return implied_volatility(ImpliedVolatilityRequest(**body), Limits())


@pytest.mark.parametrize("volatility", [0.05, 0.3, 2.5])
@pytest.mark.parametrize("market", [{}, DIVIDENDS])
@pytest.mark.parametrize("option_type", ["call", "put"])
@pytest.mark.parametrize(
    ("kind", "terms"),
    [("european", {}), ("bermudan", {"exercise": {"count": 4}}), ("american", {})],
)
def test_implied_volatility_round_trips(kind, terms, option_type, market, volatility):
    request = changed(
        trade(kind, option_type, market=market, **terms), "model", volatility=volatility
    )
    result = implied(request, price(request).price)
    assert result.diagnostics.converged
    assert result.volatility == pytest.approx(volatility, abs=2e-5 if kind == "american" else 2e-7)
    assert result.volatility_error < 1e-4


def test_implied_volatility_far_out_of_the_money():
    request = trade(strike=400, maturity=0.25)
    assert implied(request, price(request).price).volatility == pytest.approx(0.3, abs=1e-9)


@pytest.mark.parametrize(
    ("request_", "value", "reason"),
    [
        (trade(strike=50), 1, "outside the no-arbitrage bounds, 50.458396\\d* to 98.019867"),
        (trade("american", "put"), 101, "outside the no-arbitrage bounds, 0 to 100"),
        (trade("american", "put", strike=150), 50, "intrinsic"),
        (trade(maturity=0, strike=90), 10, "one price at every volatility"),
        (trade(maturity=0.001), 50, "above 10"),
    ],
)
def test_prices_with_no_volatility(request_, value, reason):
    with pytest.raises(PricingError, match=f"^price: .*{reason}"):
        implied(request_, value)


ALWAYS = {"continuous": True}
UP_AND_OUT = trade("barrier", strike=110, knock="out", upper_barrier=130, monitoring=ALWAYS)
DIGITAL = trade("digital", strike=120)


def exact(request, volatility):
    return textbook_price(changed(request, "model", volatility=volatility))[0]


def refused(request, value):
    with pytest.raises(PricingError, match=r"^price: ") as caught:
        implied(request, value)
    return str(caught.value)


@pytest.mark.parametrize(
    "draw", [draws.implied_europeans, draws.implied_americans, draws.implied_scans]
)
def test_round_trips_from_independent_formulas(draw):
    assert [check for seed in range(100, 104) for check in draw(seed) if check.missed] == []


def test_a_european_with_curves_and_proportional_dividends():
    curve = {"times": [0.5, 2], "zero_rates": [0.02, 0.05]}
    market = {"rate": None, "rate_curve": curve, "dividends": [{"time": 0.3, "fraction": 0.1}]}
    # The forward rate is 6% after half a year, so 4% is the mean over one.
    result = implied(trade(market=market), exact(trade(market={"spot": 90, "rate": 0.04}), 0.3))
    assert abs(result.volatility - 0.3) <= result.volatility_error < 1e-12


@pytest.mark.parametrize("request_", [UP_AND_OUT, DIGITAL])
def test_both_volatilities_of_a_hump_are_given(request_):
    value = exact(request_, 0.3)
    low, high = draws.listed(refused(request_, value))
    assert low < high
    assert [exact(request_, low), exact(request_, high)] == pytest.approx([value] * 2, rel=1e-6)


def test_prices_at_the_top_of_a_hump():
    peak = (2 * (math.log(1.2) - 0.03)) ** 0.5  # where d2 is greatest
    top = exact(DIGITAL, peak)
    assert draws.listed(refused(DIGITAL, top - 1e-7)) == pytest.approx([peak] * 2, abs=1e-3)
    assert refused(DIGITAL, top + 1e-4).endswith(f"0 to {top:.8g}")
    result = implied(DIGITAL, top + 1e-12)
    assert abs(result.volatility - peak) <= result.volatility_error < 1e-3


@pytest.mark.parametrize(
    "request_",
    [
        trade("barrier", "put", knock="in", lower_barrier=80, monitoring={"count": 12}),
        trade("barrier", "put", knock="in", lower_barrier=120, monitoring=ALWAYS),
        trade(
            "barrier",
            "put",
            knock="in",
            lower_barrier=80,
            monitoring={"count": 4},
            exercise={"count": 4},
        ),
        trade("lookback", "put", monitoring={"count": 4}),
        trade("hindsight", monitoring=ALWAYS),
        trade("digital", strike=90, market=DIVIDENDS),
    ],
)
def test_other_contracts_round_trip(request_):
    result = implied(request_, price(request_).price)
    assert result.volatility == pytest.approx(0.3, abs=1e-6)
    assert result.diagnostics.converged
    assert result.diagnostics.warnings == []


def test_flat_stretches_and_knocked_trades():
    put = trade("barrier", "put", knock="in", lower_barrier=50, monitoring=ALWAYS)
    assert re.search(r"fixes no volatility: any from about 0 to 0\.0\d+ gives it", refused(put, 0))
    knocked = changed(UP_AND_OUT, "contract", already_hit=True)
    assert "one price at every volatility" in refused(knocked, 0)
    assert "0 to 0" in refused(knocked, 1)


@pytest.mark.parametrize(
    ("quote", "field"),
    [
        ({}, "price"),
        ({"price": 1, "bid": 1, "ask": 2}, "price"),
        ({"bid": 1}, "ask"),
        ({"ask": 1}, "bid"),
        ({"bid": 2, "ask": 1}, "bid"),
    ],
)
def test_quotes_with_no_one_price(quote, field):
    body = {part: trade()[part] for part in ("market", "contract")} | quote
    with pytest.raises(PricingError, match=f"^{field}: "):
        validate(ImpliedVolatilityRequest, body)
