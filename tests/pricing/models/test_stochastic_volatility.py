"""Heston, Bates and SVCJ."""

import math

import numpy as np
import pytest

from pricing import PriceRequest, price
from pricing.core.budget import Limits
from pricing.ladder import LadderRequest, price_ladder
from pricing.valuation import catalogue
from tests.support.checks import assert_keeps_promise, estimate, refusal
from tests.support.markets import with_terms
from tests.support.stochastic import KINDS, integrated_exponent, simulated, stochastic_model
from tests.support.trades import BLACK_SCHOLES, MERTON, changed, log_uniform, random_trade, trade

HESTON, BATES, SVCJ = EXAMPLES = [model for model in catalogue.MODELS if model["type"] in KINDS]
STILL = {"v0": 0.09, "kappa": 1.5, "theta": 0.09, "xi": 0, "rho": -0.5}


def heston(*values):
    return dict(
        zip(("type", "v0", "kappa", "theta", "xi", "rho"), ("heston", *values), strict=True)
    )


BROADIE_KAYA = heston(0.007569, 3.46, 0.008, 0.14, -0.82) | {
    "type": "svcj",
    "jump_intensity": 0.47,
    "jump_mean": -0.08653876641723864,
    "jump_stdev": 1e-4,
    "variance_jump_mean": 0.05,
    "jump_variance_slope": -0.38,
}


@pytest.mark.parametrize(
    ("request_", "exact", "within"),
    [
        # Alan Lewis's reference prices, as in QuantLib's tests.
        (
            trade(
                "european",
                "put",
                model=heston(0.04, 4, 0.25, 1, -0.5),
                market={"rate": 0.01},
                strike=80,
            ),
            7.95887811325677,
            2e-11,
        ),
        (
            trade(model=heston(0.04, 4, 0.25, 1, -0.5), market={"rate": 0.01}, strike=120),
            9.02491348345784,
            2e-11,
        ),
        # Broadie and Kaya 2006.
        (trade(model=BROADIE_KAYA, market={"rate": 0.0319, "dividend_yield": 0}), 6.8619, 1e-4),
        # Ikonen and Toivanen, as in QuantLib's tests.
        (
            trade(
                "american",
                "put",
                model=heston(0.0625, 5, 0.16, 0.9, 0.1),
                market={"spot": 10, "rate": 0.1, "dividend_yield": 0},
                strike=10,
                maturity=0.25,
            ),
            0.520038,
            2e-5,
        ),
    ],
)
def test_published_values(request_, exact, within):
    assert_keeps_promise(request_, exact, within=within)


@pytest.mark.parametrize("seed", range(30))
def test_the_exponent_against_its_differential_equations(seed):
    rng = np.random.default_rng(seed)
    model, years = (
        stochastic_model(rng) | {"xi": 3 * rng.random(), "rho": rng.choice([-1, 1, 0.9, -0.5])},
        log_uniform(rng, 0.01, 30),
    )
    law = PriceRequest(**trade(model=model)).model.process().factor
    with np.errstate(all="ignore"):
        least, most = law.moments(years)
        z = np.add.outer(
            [max(0.8 * least, -3), 0.5, min(1 + 0.8 * (most - 1), 4)],
            1j * np.array([0, 0.3, 2, 7, 25]),
        ).ravel()
        assert law.exponent(z, years) == pytest.approx(
            integrated_exponent(model, z, years), abs=1e-7, rel=1e-8
        )


@pytest.mark.parametrize("seed", range(60))
def test_europeans_reach_ten_digits_from_a_day_to_thirty_years(seed):
    rng = np.random.default_rng(seed)
    model, years = stochastic_model(rng), (1 / 365, 1, 30)[seed % 3]
    terms = {
        "model": model,
        "maturity": years,
        "strike": 100 * math.exp(0.2 * years**0.5 * rng.normal()),
        "extra": {"tolerance": 1e-8},
    }
    call, put = (price(trade("european", side, **terms)) for side in ("call", "put"))
    cash, asset = (price(trade("digital", pays=pays, **terms)) for pays in ("cash", "asset"))
    assert all(each.diagnostics.converged for each in (call, put, cash, asset))
    assert call.price - put.price == pytest.approx(
        100 * math.exp(-0.02 * years) - terms["strike"] * math.exp(-0.05 * years), abs=2e-8
    )
    assert asset.price - terms["strike"] * cash.price == pytest.approx(
        call.price, abs=estimate(asset, call) + terms["strike"] * estimate(cash)
    )


@pytest.mark.parametrize("seed", range(24))
def test_the_grid_against_the_characteristic_function(seed):
    request = random_trade(
        seed,
        ("european", "digital")[seed % 4 == 3],
        lambda rng: stochastic_model(rng, KINDS[seed % 3]),
    )
    request = with_terms(request, seed, cash=False) if seed % 5 == 4 else request
    exact = price(request | {"tolerance": None})
    request |= {"engine": "pide", "tolerance": 1e-3 * request["market"]["spot"], "time_limit": 2}
    result = assert_keeps_promise(
        request, exact.price, exact.delta, exact.gamma, within=estimate(exact), must_converge=False
    )
    assert estimate(result) < 10 * request["tolerance"]


@pytest.mark.parametrize(
    "contract",
    [
        each
        for each in catalogue.CONTRACTS
        if "knock" in each or each.get("monitoring") != {"continuous": True}
    ],
)
@pytest.mark.parametrize("dividends", [False, True])
@pytest.mark.parametrize("jumps", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_each_model_collapses_to_the_simpler_one(contract, dividends, jumps):
    simple = trade(model=MERTON if jumps else BLACK_SCHOLES, extra={"tolerance": 1e-3}) | {
        "contract": contract
    }
    simple = (
        with_terms(simple | {"model": MERTON}, 3) | {"model": simple["model"]}
        if dividends
        else simple
    )
    model = changed(simple, "model", volatility=None, type="bates" if jumps else "heston", **STILL)[
        "model"
    ]
    exact = price(simple)
    assert_keeps_promise(
        simple | {"model": model, "tolerance": 0.02, "time_limit": 60},
        exact.price,
        within=estimate(exact),
    )


def test_svcj_is_bates_is_heston_with_no_jumps():
    def value(model):
        return price(trade(model=model)).price

    assert value(SVCJ | {"variance_jump_mean": 1e-12}) == pytest.approx(value(BATES), abs=1e-9)
    assert value(BATES | {"jump_intensity": 1e-12}) == pytest.approx(value(HESTON), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("model", EXAMPLES, ids=KINDS)
@pytest.mark.parametrize(
    ("kind", "side", "terms"),
    [
        ("barrier", "call", {"knock": "out", "upper_barrier": 130}),
        ("barrier", "put", {"knock": "out", "lower_barrier": 75}),
        ("lookback", "put", {}),
        ("lookback", "call", {}),
    ],
)
def test_against_monte_carlo(model, kind, side, terms):
    request = trade(
        kind, side, model=model, monitoring={"count": 6}, extra={"tolerance": 0.02}, **terms
    )
    mean, error = simulated(request)
    assert_keeps_promise(request, mean, within=error)


def test_greeks_and_a_ladder_on_the_grid():
    request = trade("european", "put", model=HESTON, extra={"greeks": ["vega", "theta", "rho"]})
    exact, gridded = price(request), price(request | {"engine": "pide", "tolerance": 1e-2})
    assert (gridded.vega, gridded.theta, gridded.rho) == pytest.approx(
        (exact.vega, exact.theta, exact.rho), rel=2e-3
    )
    request = trade(
        "bermudan", "put", model=HESTON, exercise={"count": 4}, extra={"tolerance": 5e-3}
    )
    ladder = price_ladder(
        LadderRequest(request=request, spots=np.linspace(80, 120, 41).tolist()), Limits()
    )
    for index in (0, 40):
        single = price(changed(request, "market", spot=ladder.spots[index]))
        assert abs(single.price - ladder.prices[index]) <= estimate(single, ladder) <= 0.01


def test_refusals():
    assert refusal(trade(model=HESTON | {"rho": 1.1})) == ("invalid_request", ["model.rho"])
    assert refusal(trade(model=SVCJ | {"jump_variance_slope": 40})) == (
        "invalid_request",
        ["model.jump_variance_slope"],
    )
    lookback = trade("lookback", model=HESTON, monitoring={"continuous": True})
    assert refusal(lookback | {"engine": "pide"}) == ("unsupported", ["engine"])
    assert refusal(trade(model=HESTON, extra={"engine": "cos"})) == ("unsupported", ["engine"])


@pytest.mark.parametrize("tolerance", [0.15, 0.015, 0.003])
def test_the_grid_allows_for_the_edge_of_the_density_at_a_correlation_of_one(tolerance):
    model = {"type": "heston", "v0": 0.0665, "kappa": 0.427, "theta": 0.0405, "xi": 0.6, "rho": 1}
    terms = {"strike": 90.67, "maturity": 0.183, "market": {"rate": 0, "dividend_yield": 0.0208}}
    request = trade(model=model, **terms)
    hurried = request | {"engine": "pide", "tolerance": tolerance, "time_limit": 1}
    assert_keeps_promise(hurried, price(request).price, must_converge=False)
