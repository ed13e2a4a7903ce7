"""Trades whose levels agree with one another more closely than with the truth."""

import pytest

from pricing import price
from tests.support import trades
from tests.support.stochastic import stochastic_model
from tests.sweep.draws import draw
from tests.sweep.levels import levels


def assert_levels_hold(request, engine, tolerance, truth, seconds=0.5):
    spot = request["market"].get("spot", 100)
    found = levels(request | {"engine": engine, "tolerance": tolerance * spot}, seconds)
    assert found
    for value, estimate in found:
        assert abs(value - truth.price) <= estimate + truth.diagnostics.error_estimate


def by(engine, request):
    return price(
        request
        | {"engine": engine, "tolerance": 1e-12 * request["market"]["spot"], "time_limit": 1}
    )


def variance_gamma(rng):
    sigma, theta, nu = (
        rng.uniform(0.1, 0.4),
        rng.uniform(-0.3, 0.1),
        trades.log_uniform(rng, 0.02, 0.4),
    )
    return {"type": "variance_gamma", "sigma": sigma, "theta": theta, "nu": nu}


def american(rate, income, volatility, maturity, strike):
    model = {"type": "black_scholes", "volatility": volatility}
    market = {"rate": rate, "dividend_yield": income}
    return trades.trade(
        "american", "put", model=model, market=market, strike=strike, maturity=maturity
    )


@pytest.mark.parametrize("seed", [132, 182, 559, 850, 1764, 2191])
def test_the_grid_with_kinks_anywhere_in_their_cells(seed):
    request = trades.random_trade(seed)
    assert_levels_hold(request, "pide", 1e-11, by("de_fgt", request))


def test_the_grid_in_two_factors():
    request = trades.random_trade(648, "digital", stochastic_model)
    assert_levels_hold(request, "pide", 1e-11, by("analytic", request), seconds=1.5)


@pytest.mark.parametrize("seed", [151, 374, 397])
def test_conv_under_a_spiky_density(seed):
    request = trades.random_trade(seed, None, variance_gamma)
    assert_levels_hold(request, "conv", 1e-11, by("cos", request), seconds=1)


def test_a_filtered_series_whose_error_waves_slowly():
    request = trades.random_trade(397, None, variance_gamma)
    found = levels(request | {"engine": "cos", "tolerance": 5e-10}, 1)
    assert found
    # By conv on 8,388,608 points, with an estimate under 5e-8.
    for value, estimate in found:
        assert abs(value - 38.572398114) <= estimate + 5e-8


@pytest.mark.parametrize(
    ("seed", "engine", "tolerance", "other"),
    [
        pytest.param(1190, "conv", 4e-12, "cos", id="a lookback under variance gamma"),
        pytest.param(2805, "cos", 3e-10, "conv", id="a spike that drifts past moving barriers"),
        pytest.param(4124, "pide", 1e-12, "analytic", id="three limits in a row that agree"),
        pytest.param(10917, "cos", 7.6e-12, "de_fgt", id="gains lost in rounding"),
        pytest.param(11687, "conv", 4.74e-10, "de_fgt", id="two dates a minute apart"),
        pytest.param(12540, "de_fgt", 3.8e-10, "pide", id="plain levels that turn round"),
        pytest.param(20617, "conv", 5.5e-11, "analytic", id="rounding on a very fine grid"),
        pytest.param(21956, "cos", 6.3e-7, "wiener_hopf", id="limits that stall"),
        pytest.param(26855, "de_fgt", 1.55e-7, "cos", id="ties that hide a mesh's error"),
        pytest.param(26539, "pide", 6e-11, "de_fgt", id="a corridor of a few cells"),
        pytest.param(27373, "pide", 2.8e-10, "de_fgt", id="a corridor inside one cell"),
        pytest.param(28341, "pide", 2.3e-11, "cos", id="ties that forfeit a little time value"),
    ],
)
def test_hard_draws(seed, engine, tolerance, other):
    request = draw(seed).request
    assert_levels_hold(request, engine, tolerance, by(other, request))


@pytest.mark.parametrize("engine", ["pide", "de_fgt", "cos", "conv"])
@pytest.mark.parametrize(
    "terms",
    [
        (0.238, 0, 0.00125, 0.436, 100.00013),
        (0.0708, 0, 0.00168, 25.8, 99.9988),
        (0.05034347, 0.0, 0.009383851, 0.1480974, 100.0458),
        (0.1411223, -0.004938747, 0.06235708, 11.06179, 97.37248),
    ],
)
def test_an_american_whose_boundary_stands_still(terms, engine):
    request = american(*terms)
    assert_levels_hold(request, engine, 3e-9, by("boundary_integral", request), seconds=0.6)


@pytest.mark.parametrize(
    "terms",
    [
        (0.04234105, 0.0, 0.01940133, 26.12407, 99.94469),
        (0.09544917, 0.04085757, 0.01178226, 0.08215966, 99.99486),
        (0.1718667, 0.07607873, 0.09660302, 0.3682798, 99.65083),
    ],
)
def test_such_an_american_as_a_geometric_basket(terms):
    single, (rate, income, volatility, *_) = american(*terms), terms
    basket = {
        "market": {
            "spots": [100, 100],
            "rate": rate,
            "dividend_yields": [income - volatility**2 / 2] * 2,
        },
        "model": {
            "type": "black_scholes",
            "volatilities": [volatility * 2**0.5] * 2,
            "correlation": [[1, 0], [0, 1]],
        },
        "contract": single["contract"]
        | {"type": "basket", "payoff": "geometric", "exercise": {"continuous": True}},
    }
    assert_levels_hold(basket, "pide", 3e-7, by("boundary_integral", single), seconds=1)


@pytest.mark.parametrize("engine", ["cos", "de_fgt"])
def test_a_band_of_exercise_that_opens_in_the_last_days(engine):
    request = american(-0.02095, -0.02155, 0.0907, 0.478, 101.96)
    truth = price(request | {"engine": "pide", "tolerance": 1e-6})
    european = price(trades.changed(request, "contract", type="european"))
    assert truth.price - european.price > 2 * truth.diagnostics.error_estimate
    assert_levels_hold(request, engine, 1e-9, truth, seconds=0.1)
