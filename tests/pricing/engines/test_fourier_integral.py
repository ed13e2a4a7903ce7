"""The analytic engine's Europeans and digitals under Lévy models."""

import functools
import math

import pytest

import pricing
from tests.data.published import LEVY_EUROPEANS, NIG, ROUGH_CGMY, VARIANCE_GAMMA
from tests.support.checks import assert_keeps_promise, estimate
from tests.support.levy import lewis_price, mixture_price
from tests.support.trades import changed, edge_trade, levy_model, random_trade, trade

TIGHT = {"engine": "analytic", "tolerance": 1e-10}


@pytest.mark.parametrize("case", LEVY_EUROPEANS, ids=lambda case: case.source)
def test_published_prices(case):
    assert_keeps_promise(case.request | TIGHT, case.price, within=case.within)


@pytest.mark.parametrize("model", [VARIANCE_GAMMA, NIG])
@pytest.mark.parametrize("maturity", [1 / 8760, 1 / 365, 0.1, 1, 30])
@pytest.mark.parametrize("kind", ["european", "digital"])
def test_from_an_hour_to_thirty_years_and_far_into_the_wings(model, maturity, kind):
    for strike in (1, 40, 90, 99.9, 100, 100.1, 115, 250, 10_000):
        for option_type in ("call", "put"):
            request = trade(
                kind, option_type, model=model, maturity=maturity, strike=strike, extra=TIGHT
            )
            exact = mixture_price(request)
            result = assert_keeps_promise(
                request, exact, within=2e-14 * (100 + strike), must_converge=False
            )
            assert result.diagnostics.converged
            if exact > 1e-9:
                assert result.price == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("name", ["variance_gamma", "nig"])
@pytest.mark.parametrize("kind", ["european", "digital"])
def test_random_trades_against_a_mixture_of_black_scholes_prices(name, kind):
    for seed in range(100):
        request = edge_trade(seed, kind, functools.partial(levy_model, kind=name))
        price = mixture_price(request)
        result = pricing.price(request)
        # The mixture rounds its drift, which moves the spot by a few parts in 1e16.
        spot = request["market"]["spot"]
        within = 1e-13 * (spot + price) + 1e-15 * abs(result.delta) * spot
        assert abs(result.price - price) <= estimate(result) + within
        assert result.diagnostics.converged


@pytest.mark.parametrize("seed", range(8))
def test_kou_against_lewiss_integral(seed):
    request = random_trade(seed, "european", functools.partial(levy_model, kind="kou"))
    assert_keeps_promise(request, lewis_price(request), within=1e-15 * request["market"]["spot"])


@pytest.mark.parametrize("y", [0.5, 0.9, 1, 1.3, 1.98])
def test_cgmy_against_lewiss_integral(y):
    request = trade(
        "european", "put", model=ROUGH_CGMY | {"y": y, "m": 190}, strike=110, extra=TIGHT
    )
    assert_keeps_promise(request, lewis_price(request), within=1e-13)


@pytest.mark.parametrize("seed", range(150))
def test_the_cosine_series_agrees(seed):
    request = edge_trade(seed, "european", levy_model) | {"time_limit": 0.05}
    integral, series = pricing.price(request), pricing.price(request | {"engine": "cos"})
    assert integral.diagnostics.converged
    assert abs(integral.price - series.price) <= estimate(integral, series)


def test_a_zero_strike_and_a_strike_beyond_every_path():
    assert_keeps_promise(trade(model=NIG, strike=0), 100 * math.exp(-0.02), math.exp(-0.02), 0)
    only_falls = changed(
        trade(strike=200), "model", volatility=None, **VARIANCE_GAMMA | {"sigma": 0}
    )
    assert_keeps_promise(only_falls, 0, 0, 0)
