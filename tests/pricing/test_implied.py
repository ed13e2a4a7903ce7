"""Implied volatility."""

import pytest

from pricing import PricingError, price
from pricing.core.budget import Limits
from pricing.implied import ImpliedVolatilityRequest, implied_volatility
from tests.support.trades import changed, trade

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
