"""Fits, held against QuantLib's figures and against the engines' prices."""

import json
from typing import get_args

import numpy as np
import pytest
from scipy.optimize import least_squares

import pricing
from pricing.calibration import smiles
from pricing.calibration.exponents import WIDTH
from pricing.calibration.least_squares import Point, descend
from pricing.calibration.parameters import FAMILIES
from pricing.calibration.request import ModelType
from pricing.valuation import catalogue
from tests.data import dax
from tests.support import chains
from tests.support.chains import CASH, FLAT, calibration, codes, option, options, priced, worst_miss


def assert_reprices(request, result, within, every=1):
    """The reply's prices are those of its model, as JSON carries it."""
    model = json.loads(result.model_dump_json())["model"]
    for quote, fitted in list(zip(request["quotes"], result.quotes, strict=True))[::every]:
        own = priced(request["market"], model, quote["contract"], within / 2)
        assert fitted.model_price == pytest.approx(own.price, abs=within)


def test_every_model_can_be_asked_for():
    assert set(get_args(ModelType)) == {model["type"] for model in catalogue.MODELS}


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("maturity", [0.004, 3.0])
def test_shared_integrals_and_their_slopes(name, maturity):
    model = chains.random_model(name, np.random.default_rng(3))
    parameter = next(iter(FAMILIES[name].parameters))
    models = [model, model | {parameter: model[parameter] + 1e-7}]
    logs = np.array([-5, -2, -0.3, 0, 1, 4]) * 0.25 * maturity**0.5
    laws = np.zeros((2, WIDTH))
    for row, own in zip(laws, models, strict=True):
        values = [own.get(each, 0) for each in FAMILIES[name].parameters]
        row[: len(values)] = values
    place = np.array([maturity]), np.array([0, logs.size]), logs
    sums, _ = smiles.time_values(FAMILIES[name].kind, laws, *place, 44.0)
    contracts = [option(100 * float(np.exp(log)), maturity) for log in logs]
    market = {"spot": 100, "rate": 0}
    true, moved = (
        np.array([priced(market, own, each, 1e-12).price / 100 for each in contracts])
        for own in models
    )
    assert sums[:, 0] == pytest.approx(true, rel=1e-7, abs=0)
    assert sums[:, 1] == pytest.approx(moved - true, rel=1e-3, abs=1e-15)


def test_a_descent_ends_where_scipy_does():
    def residuals(x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])

    def evaluate(x):
        return Point(x, residuals(x), np.array([[-20 * x[0], 10], [-1, 0]]))

    start, bounds = np.array([-1.2, 1]), np.array([[-2, -2], [0.7, 2]])
    *_, last = descend(evaluate, evaluate(start), bounds, 1e-12)
    assert last.place == pytest.approx(least_squares(residuals, start, bounds=bounds).x, abs=1e-6)


@pytest.mark.parametrize("name", chains.ORDINARY)
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 9))]
)
def test_prices_are_fitted_back(name, seed):
    model = chains.random_model(name, np.random.default_rng(seed))
    result = pricing.calibrate(calibration(FLAT, model, options()))
    assert result.diagnostics.converged
    assert worst_miss(result) < 1e-4


@pytest.mark.parametrize(
    ("name", "market", "exercise"),
    [
        ("black_scholes", CASH, "american"),
        ("merton", CASH, "european"),
        pytest.param("kou", FLAT, "american", marks=pytest.mark.slow),
        pytest.param("heston", CASH, "american", marks=pytest.mark.slow),
    ],
)
def test_americans_and_cash_dividends(name, market, exercise):
    model = chains.random_model(name, np.random.default_rng(1))
    contracts = options((0.25, 0.6, 1), (-1.2, -0.5, 0, 0.8), kind=exercise)
    request = calibration(market, model, contracts, 3e-4)
    result = pricing.calibrate(request | {"time_limit": 100})
    assert result.diagnostics.converged
    assert worst_miss(result) < 1e-4
    assert_reprices(request, result, 1e-3, 4)
    flat = {"type": "black_scholes", "volatility": result.quotes[9].model_volatility}
    assert priced(market, flat, contracts[9]).price == pytest.approx(
        result.quotes[9].model_price, abs=2e-4
    )


# QuantLib 1.44 reaches 177.2333 and 38.8319.
@pytest.mark.parametrize(
    ("name", "most"), [("heston", 177.234), ("bates", 38.832), ("local_volatility", 10)]
)
def test_the_dax(name, most):
    request = dax.request(name)
    result = pricing.calibrate(request)
    assert result.diagnostics.converged
    assert all(quote.used for quote in result.quotes)
    assert dax.squared_points(result) <= most
    assert_reprices(request, result, 5e-3, 5)


def test_the_dax_surface_is_smooth():
    model = pricing.calibrate(dax.request("local_volatility")).model
    for own in model.slices:
        quoted = np.array(own.volatilities[1:-1])
        assert 0.15 < quoted.min() < quoted.max() < 1.7  # two-week puts are quoted at up to 66%
        # It falls to one trough and rises again, and has little other movement.
        assert np.abs(np.diff(quoted)).sum() < 1.1 * (quoted[0] + quoted[-1] - 2 * quoted.min())


def test_a_local_volatility_meets_smooth_quotes_with_cash_dividends():
    model = chains.random_model("heston", np.random.default_rng(0))
    request = calibration(CASH, model, options((0.25, 0.6, 1)), 1e-5) | {
        "model_type": "local_volatility"
    }
    result = pricing.calibrate(request)
    assert worst_miss(result) < 1e-4
    assert_reprices(request, result, 5e-4, 2)


@pytest.mark.parametrize("market", [FLAT, CASH])
def test_a_local_volatility_is_fitted_back(market):
    request = calibration(market, catalogue.MODELS[-1], options((0.25, 0.6, 1)), 1e-5)
    assert request["model_type"] == "local_volatility"
    assert worst_miss(pricing.calibrate(request)) < 1e-4


def test_a_curve_pools_falling_variance():
    levels = {0.5: 0.2, 1.0: 0.3, 1.1: 0.2}
    quotes = [
        {"contract": option(100, time), "volatility": level} for time, level in levels.items()
    ]
    request = {"market": FLAT, "model_type": "black_scholes", "quotes": quotes}
    result = pricing.calibrate(request)
    deviation = (0.3 + 0.2 / 1.1**0.5) / (1 + 1 / 1.1)
    expected = [0.2, deviation, deviation / 1.1**0.5]
    assert result.model.volatility_curve.volatilities == pytest.approx(expected, abs=1e-6)
    assert codes(result) == {"arbitrage", "parameter_on_bound"}
    assert_reprices(request, result, 1e-8)
