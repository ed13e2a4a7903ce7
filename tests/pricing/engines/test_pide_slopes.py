"""An American's tangents on the grid, against the integral equation and against moved trades."""

import pytest

from pricing import price
from pricing.valuation import one_asset
from pricing.valuation.planning import Valuation
from tests.support.trades import MERTON, changed, trade

NAMES = ["vega", "theta", "rho", "yield_rho"]
DIVIDENDS = {"dividends": [{"time": 0.3, "amount": 2}, {"time": 0.8, "fraction": 0.01}]}


def unmoved(request, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Valuation, "levels", lambda *_: pytest.fail("a trade was moved"))
        return price(request | {"greeks": NAMES})


@pytest.mark.parametrize("side", ["put", "call"])
@pytest.mark.parametrize("market", [{"dividend_yield": 0.03}, DIVIDENDS])
def test_the_tangents_meet_the_integral_equation(side, market, monkeypatch):
    request = trade("american", side, market=market) | {"tolerance": 1e-4}
    found = unmoved(request | {"engine": "pide"}, monkeypatch)
    expected = price(request | {"engine": "boundary_integral", "greeks": NAMES, "tolerance": 1e-5})
    for name in NAMES:
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-3), name


def test_with_no_rate_and_no_yield_a_tie_is_not_exercise(monkeypatch):
    request = trade("american", "call", market=DIVIDENDS | {"rate": 0, "dividend_yield": 0})
    sharp = request | {"engine": "cos", "tolerance": 1e-8}
    low, high = (price(changed(sharp, "market", dividend_yield=q)).price for q in (-1e-5, 0))
    found = unmoved(request | {"engine": "pide", "tolerance": 1e-4}, monkeypatch)
    assert found.yield_rho == pytest.approx((high - low) / 1e-5, rel=1e-3)


def test_rho_under_jumps_meets_a_difference_of_prices(monkeypatch):
    request = trade("american", "put", model=MERTON) | {"tolerance": 1e-4}
    low, high = (price(changed(request, "market", rate=rate)).price for rate in (0.048, 0.052))
    assert unmoved(request, monkeypatch).rho == pytest.approx((high - low) / 4e-3, rel=1e-3)


def test_only_auto_borrows_the_tangents(monkeypatch):
    request = trade("american", "put", market=DIVIDENDS) | {"tolerance": 1e-4}
    found = unmoved(request, monkeypatch)
    assert found.diagnostics.engine == "boundary_integral"
    monkeypatch.setattr(one_asset, "american_slopes", lambda *_: pytest.fail("they were borrowed"))
    named = price(request | {"engine": "boundary_integral", "greeks": ["vega"]})
    assert found.vega == pytest.approx(named.vega, rel=1e-3)
