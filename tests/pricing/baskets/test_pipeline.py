"""What a basket shares with one asset: forecasts, the choice of engine, and floors."""

import dataclasses

import pytest

import pricing
from pricing.baskets.request import EXAMPLE
from pricing.budget import Limits
from pricing.pricer import Job
from pricing.valuation import basket_trade, planning, reduction, selection
from tests.support.trades import changed


def forecast(request):
    return Job(pricing.BasketRequest(**request), Limits()).seconds


def test_the_forecast_counts_greeks_and_a_vega_for_each_asset():
    plain, rho, vega = (forecast(EXAMPLE | {"greeks": names}) for names in ([], ["rho"], ["vega"]))
    assert rho > 4 * plain
    assert vega - plain == pytest.approx(2 * (rho - plain))


def test_an_unused_setting_names_an_engine_that_uses_it():
    with pytest.raises(
        pricing.PricingError, match="conv has no use for it here; use stochastic_mesh"
    ):
        pricing.price_basket(EXAMPLE | {"engine": "conv", "settings": {"seed": 1}})


def test_auto_skips_an_engine_whose_plan_fails(monkeypatch):
    def too_large(basket):
        raise MemoryError

    def candidates(name, problem):
        first, *others = selection.candidates(name, problem)
        return [dataclasses.replace(first, plan=too_large), *others]

    request = EXAMPLE | {"tolerance": 0.02}
    expected = pricing.price_basket(request)
    monkeypatch.setattr(planning, "candidates", candidates)
    result = pricing.price_basket(request)
    assert (expected.diagnostics.engine, result.diagnostics.engine) == ("conv", "pide")
    assert result.price == pytest.approx(expected.price, abs=0.04)


@pytest.mark.parametrize("engine", ["conv", "pide"])
@pytest.mark.parametrize("strike", [30, 40, 50])
def test_an_american_is_worth_its_european_at_least(engine, strike):
    """With no yield a call is never exercised early, so only the floor keeps it from falling short."""
    call = changed(EXAMPLE, "contract", option_type="call", strike=strike, exercise=None)
    call = changed(call, "market", dividend_yields=[0, 0])
    european = pricing.price_basket(call | {"tolerance": 1e-9})
    american = changed(call, "contract", exercise={"continuous": True})
    result = pricing.price_basket(american | {"engine": engine, "tolerance": 0.05})
    assert (
        european.price - 1e-7 <= result.price <= european.price + result.diagnostics.error_estimate
    )


def test_the_reduction_refuses_a_payoff_that_it_does_not_know():
    request = changed(EXAMPLE, "contract", weights=[1, 0])
    basket = basket_trade.resolve(pricing.BasketRequest(**request)).problem
    assert reduction.reduce(basket, 40.0) is not None
    assert reduction.reduce(basket._replace(payoff="digital"), 40.0) is None
