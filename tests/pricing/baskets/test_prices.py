"""Baskets against publications, plain simulation, and one another."""

import itertools

import numpy as np
import pytest

import pricing
from tests.support.baskets import PAYOFFS, random_basket, simulated
from tests.support.trades import BLACK_SCHOLES, MERTON, changed, trade

DATES = {"count": 3}


def basket(spots, rate, yields, volatilities, correlation, payoff, side, strike, years, **terms):
    count = len(spots)
    matrix = np.where(np.eye(count), 1, correlation).tolist()
    contract = {"payoff": payoff, "option_type": side, "strike": strike, "maturity": years}
    return {
        "market": {"spots": spots, "rate": rate, "dividend_yields": yields},
        "model": {"type": "black_scholes", "volatilities": volatilities, "correlation": matrix},
        "contract": {"type": "basket"} | contract | terms,
    }


def best_of(count):
    market = [100] * count, 0.05, [0.1] * count, [0.2] * count, 0
    return basket(*market, "max", "call", 100, 3, exercise={"count": 9})


FOUR = basket([40] * 4, 0.06, [0.04] * 4, [0.2] * 4, 0.25, "weighted_sum", "put", 40, 1)
SPREAD = basket([200, 100], 0, [0, 0], [0.15, 0.3], -0.9, "weighted_sum", "call", 100, 1)
WORST = basket([100, 105], 0.05, [0.06, 0.09], [0.11, 0.16], 0.63, "min", "call", 98, 0.5)


@pytest.mark.parametrize(
    ("request_", "tolerance", "price", "uncertainty"),
    [
        # Lord, Fang, Bervoets and Oosterlee 2008, table 7.
        (FOUR, 1e-6, 1.6538, 5e-5),
        (changed(FOUR, "contract", exercise={"count": 10}), 5e-4, 1.7393, 5e-5),
        # Choi 2018, and Haug's spreadsheet, both as in QuantLib's test suite.
        (changed(SPREAD, "contract", weights=[1, -1]), 2e-6, 23.1398673777859, 1e-8),
        (WORST, 1e-5, 2.934, 1e-4),
        # Andersen and Broadie 2004, table 2, the binomial value.
        (best_of(2), 5e-3, 13.902, 3e-3),
        # Broadie and Cao 2008, the interval from 26.115 to 26.164.
        pytest.param(best_of(5), 0.5, 26.1395, 0.0245, marks=pytest.mark.slow),
    ],
)
def test_published_values(request_, tolerance, price, uncertainty):
    result = pricing.price_basket(request_ | {"tolerance": tolerance})
    assert result.diagnostics.converged
    assert abs(result.price - price) <= result.diagnostics.error_estimate + uncertainty


@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize(("assets", "jumps"), [(2, False), (5, False), (2, True), (3, True)])
def test_europeans_against_simulation(payoff, assets, jumps):
    request = random_basket(PAYOFFS.index(payoff), assets, payoff, jumps, tolerance=1e-2)
    result, (price, noise) = pricing.price_basket(request), simulated(request, 2**12)
    assert result.diagnostics.converged
    assert abs(result.price - price) <= result.diagnostics.error_estimate + noise


@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize("jumps", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_engines_agree_on_bermudans(payoff, jumps):
    request = random_basket(10 + PAYOFFS.index(payoff), 2, payoff, jumps, DATES)
    results = [
        pricing.price_basket(request | {"engine": engine, "tolerance": tolerance})
        for engine, tolerance in (("conv", 1e-2), ("pide", 5e-2), ("stochastic_mesh", 0.5))
    ]
    assert all(result.diagnostics.converged for result in results)
    for one, other in itertools.combinations(results, 2):
        allowed = one.diagnostics.error_estimate + other.diagnostics.error_estimate
        assert abs(one.price - other.price) <= allowed


@pytest.mark.parametrize("assets", [3, 6])
def test_the_mesh_brackets_a_geometric_basket(assets):
    request = random_basket(7, assets, "geometric", exercise=DATES)
    result = pricing.price_basket(request | {"engine": "stochastic_mesh", "tolerance": 0.3})
    miss = abs(result.price - pricing.price_basket(request).price)
    assert miss <= result.diagnostics.error_estimate <= 0.3


@pytest.mark.parametrize("model", [BLACK_SCHOLES, MERTON], ids=lambda model: model["type"])
def test_the_mesh_brackets_a_bermudan_on_one_asset(model):
    request = trade("bermudan", "put", model=model, strike=110, exercise={"count": 5})
    result = pricing.price(request | {"engine": "stochastic_mesh", "tolerance": 0.5})
    assert result.diagnostics.engine == "stochastic_mesh"
    miss = abs(result.price - pricing.price(request).price)
    assert miss <= result.diagnostics.error_estimate <= 0.5


def test_the_mesh_repeats_itself_unless_the_seed_changes():
    request = random_basket(8, 2, "max", exercise=DATES, engine="stochastic_mesh")
    first, again, other = (
        pricing.price_basket(request | {"settings": {"paths": 256} | seed}).price
        for seed in ({}, {}, {"seed": 1})
    )
    assert first == again != other
