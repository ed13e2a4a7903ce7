"""Vega, theta and rho."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from pricing import price, price_basket
from pricing.baskets.request import EXAMPLE
from pricing.valuation import catalogue
from tests.support.checks import codes
from tests.support.trades import changed, trade
from tests.sweep.kinds.sheets import admitted

ALL = {"greeks": ["vega", "theta", "rho"]}
DIVIDENDS = {"dividends": [{"time": 0.15, "amount": 2}]}


def slope(value, step):
    return (value(step) - value(-step)) / (2 * step)


@pytest.mark.parametrize("engine", ["analytic", "de_fgt", "cos", "conv", "pide"])
def test_greeks_against_the_black_scholes_formulas(engine):
    result, d = price(trade(extra=ALL | {"engine": engine, "tolerance": 1e-5})), 0.25
    held, owed = 100 * math.exp(-0.02), 100 * math.exp(-0.05) * norm.cdf(d - 0.3)
    theta = -0.15 * held * norm.pdf(d) + 0.02 * held * norm.cdf(d) - 0.05 * owed
    assert (result.vega, result.theta, result.rho) == pytest.approx(
        (held * norm.pdf(d), theta, owed), abs=2e-4
    )
    assert not codes(result)


@pytest.mark.parametrize("contract", catalogue.CONTRACTS)
def test_theta_obeys_the_pricing_equation(contract):
    result = price(trade() | {"contract": contract} | ALL)
    theta = 0.05 * result.price - 3 * result.delta - 450 * result.gamma
    assert result.theta == pytest.approx(theta, abs=2e-3)


# A surface has its own test, since it moves with today and has many volatilities.
@pytest.mark.parametrize("model", [each for each in catalogue.MODELS if "slices" not in each])
def test_greeks_against_whole_requests(model):
    def value(rate=0.0, volatility=0.0, age=0.0):
        market = {"rate": 0.05 + rate, "dividends": [{"time": 0.4 - age, "amount": 2}]}
        request = trade(
            "bermudan",
            "put",
            model=model,
            market=market,
            maturity=1 - age,
            exercise={"times": [0.5 - age]},
        )
        request |= {"tolerance": 1e-4} if name == "v0" else {}
        moved = {name: (model[name] ** (1 / power) + volatility) ** power} if name else {}
        return price(
            changed(request, "model", **moved) | (ALL if rate == volatility == age == 0 else {})
        )

    name = next((name for name in ("volatility", "sigma", "v0") if name in model), None)
    power = 2 if name == "v0" else 1
    result = value()
    assert result.rho == pytest.approx(slope(lambda h: value(rate=h).price, 1e-3), abs=1e-2)
    assert result.theta == pytest.approx(slope(lambda h: value(age=h).price, 1e-3), abs=1e-2)
    if model["type"] == "nig":
        assert (result.vega, codes(result) - {"boundary_partial"}) == (None, {"no_vega"})
    else:
        assert result.vega == pytest.approx(
            slope(lambda h: value(volatility=h).price, 1e-3), abs=1e-2
        )


def test_vega_and_rho_shift_whole_curves():
    def value(volatility=0.0, rate=0.0, **extra):
        model = {
            "type": "black_scholes",
            "volatility_curve": {
                "times": [0.3, 1],
                "volatilities": [0.4 + volatility, 0.3 + volatility],
            },
        }
        market = {
            "rate": None,
            "rate_curve": {"times": [0.2, 2], "zero_rates": [0.1 + rate, 0.03 + rate]},
        }
        return price(
            trade("lookback", model=model, market=market, monitoring={"count": 6}, extra=extra)
        )

    result = value(**ALL)
    assert result.vega == pytest.approx(slope(lambda h: value(volatility=h).price, 1e-3), abs=1e-3)
    assert result.rho == pytest.approx(slope(lambda h: value(rate=h).price, 1e-3), abs=1e-3)


def test_differences_on_a_grid_are_smooth():
    request = trade(
        "american", "put", market=DIVIDENDS, extra={"greeks": ["vega"], "tolerance": 1e-2}
    )
    vegas = [price(changed(request, "model", volatility=0.3 + 0.001 * i)).vega for i in range(6)]
    assert np.abs(np.diff(vegas, 2)).max() < 1e-3 * vegas[0]


def test_greeks_at_the_limits():
    expired = price(trade(maturity=0, strike=90, extra=ALL))
    assert (expired.vega, expired.theta, expired.rho) == (0, 0, 0)
    still = price(
        changed(trade(market={"rate": 0, "dividend_yield": 0}, extra=ALL), "model", volatility=0)
    )
    assert still.vega == pytest.approx(100 * norm.pdf(0), rel=1e-6)
    assert price(trade(extra={"greeks": ["rho"]})).vega is None


@pytest.mark.parametrize("exercise", [None, {"times": [0.5]}])
@pytest.mark.parametrize("payoff", ["weighted_sum", "geometric"])
def test_basket_greeks_against_whole_requests(payoff, exercise):
    def value(volatility=0.0, rate=0.0, age=0.0, **extra):
        request = changed(
            EXAMPLE,
            "contract",
            payoff=payoff,
            maturity=1 - age,
            exercise=exercise and {"times": [0.5 - age]},
        )
        request = changed(
            changed(request, "market", rate=0.06 + rate),
            "model",
            volatilities=[0.2, 0.3 + volatility],
        )
        return price_basket(request | {"tolerance": 1e-6} | extra)

    result = value(**ALL)
    for greek, name in (
        (result.vega[1], "volatility"),
        (result.rho, "rate"),
        (result.theta, "age"),
    ):
        assert greek == pytest.approx(
            slope(lambda h, name=name: value(**{name: h}).price, 1e-3), abs=2e-3
        )


def test_a_fixed_grids_warning_covers_its_vega():
    """With no positive rate the put is a European, whose vega has a closed form."""
    market = {"spot": 100, "rate": -0.01}
    terms = {"option_type": "put", "strike": 125, "maturity": 2}
    model = {"type": "black_scholes", "volatility": 0.135}
    request = {"market": market, "model": model, "greeks": ["vega"]}
    true = price(request | {"contract": terms | {"type": "european"}}).vega
    coarse = {"engine": "pide", "settings": {"grid_points": 16}}
    found = price(request | coarse | {"contract": terms | {"type": "american"}})
    assert abs(found.vega - true) <= admitted(found, "vega")
