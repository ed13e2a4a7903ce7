"""Baskets that are one asset in disguise, priced as baskets by a named engine."""

import math

import numpy as np
import pytest

import pricing
from tests.support.baskets import random_basket, underlying
from tests.support.trades import changed, trade

DATES, ALWAYS = {"count": 4}, {"continuous": True}
METHODS = [
    ("quadrature", None, 1e-6),
    ("conv", None, 1e-3),
    ("conv", DATES, 1e-3),
    ("pide", None, 1e-2),
    ("pide", DATES, 1e-2),
]


def single(request, spot, volatility, dividend_yield, **others):
    """The request's contract on one asset."""
    contract = request["contract"]
    exercise = contract.get("exercise")
    terms = {"exercise": exercise} if exercise == DATES else {}
    rate = others.get("rate", request["market"]["rate"])
    return pricing.price(
        trade(
            "bermudan" if terms else "american" if exercise else "european",
            contract["option_type"],
            model={"type": "black_scholes", "volatility": volatility},
            market={"spot": spot, "rate": rate, "dividend_yield": dividend_yield},
            strike=others.get("strike", contract["strike"]),
            maturity=contract["maturity"],
            **terms,
        )
    )


def covariance(request):
    model = request["model"]
    return np.outer(model["volatilities"], model["volatilities"]) * model["correlation"]


def check(request, price, delta=None, gamma=None):
    result, spot = pricing.price_basket(request), max(request["market"]["spots"])
    report = result.diagnostics
    assert report.converged
    assert request.get("engine", report.engine) == report.engine
    assert result.price == pytest.approx(price, abs=report.error_estimate + 1e-8)
    if delta is not None:
        assert result.delta == pytest.approx(delta, abs=1e3 * report.tolerance / spot)
    if gamma is not None:
        assert np.array(result.gamma) == pytest.approx(gamma, abs=1e5 * report.tolerance / spot**2)


def check_geometric(request):
    market, matrix = request["market"], covariance(request)
    spots, powers = np.array(market["spots"]), np.array(request["contract"]["weights"])
    level, variance = underlying(request["contract"], spots), powers @ matrix @ powers
    drifts = market["rate"] - np.array(market["dividend_yields"]) - matrix.diagonal() / 2
    one = single(
        request, level, math.sqrt(variance), market["rate"] - powers @ drifts - variance / 2
    )
    slopes = level * powers / spots
    pairs = np.outer(slopes, slopes)
    gamma = one.gamma * pairs + one.delta * (pairs / level - np.diag(slopes / spots))
    check(request, one.price, one.delta * slopes, gamma)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("engine", "exercise", "tolerance"), METHODS)
def test_a_geometric_pair(seed, engine, exercise, tolerance):
    check_geometric(
        random_basket(seed, 2, "geometric", exercise=exercise, engine=engine, tolerance=tolerance)
    )


@pytest.mark.parametrize(
    ("assets", "exercise", "options"),
    [
        (3, DATES, {"engine": "conv", "tolerance": 1e-3}),
        (4, DATES, {"engine": "conv", "tolerance": 1e-3}),
        (2, ALWAYS, {"engine": "conv", "tolerance": 2e-2}),
        (2, ALWAYS, {"engine": "pide", "tolerance": 2e-2}),
        (50, None, {"engine": "quadrature", "tolerance": 1e-4}),
        (50, None, {}),
        (10, DATES, {}),
        (10, ALWAYS, {}),
    ],
)
def test_larger_and_american_geometric_baskets(assets, exercise, options):
    check_geometric(random_basket(2, assets, "geometric", exercise=exercise, **options))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("engine", "exercise", "tolerance"), METHODS)
def test_an_exchange_option_is_an_option_on_the_ratio(seed, engine, exercise, tolerance):
    request = random_basket(
        seed, 2, "weighted_sum", exercise=exercise, engine=engine, tolerance=tolerance
    )
    request = changed(request, "contract", weights=[1, -1], strike=0)
    (first, second), yields = request["market"]["spots"], request["market"]["dividend_yields"]
    volatility = math.sqrt([1, -1] @ covariance(request) @ [1, -1])
    one = single(request, first, volatility, yields[0], rate=yields[1], strike=second)
    check(request, one.price, [one.delta, (one.price - first * one.delta) / second])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("engine", "exercise", "tolerance"), METHODS)
def test_perfect_correlation(sign, engine, exercise, tolerance):
    request = random_basket(
        3, 2, "geometric", exercise=exercise, engine=engine, tolerance=tolerance
    )
    matrix = [[1, sign], [sign, 1]]
    check_geometric(changed(request, "model", volatilities=[0.45, 0.15], correlation=matrix))


@pytest.mark.parametrize("payoff", ["weighted_sum", "geometric", "max", "min"])
@pytest.mark.parametrize(
    ("exercise", "options"),
    [(None, {"engine": "quadrature"}), (DATES, {"engine": "conv"}), (DATES, {})],
)
def test_a_basket_of_one(payoff, exercise, options):
    request = random_basket(4, 1, payoff, exercise=exercise, tolerance=1e-4, **options)
    request = changed(request, "contract", weights=None, strike=100)
    market = request["market"]
    one = single(
        request, *market["spots"], *request["model"]["volatilities"], *market["dividend_yields"]
    )
    check(request, one.price, [one.delta], np.array([[one.gamma]]))


@pytest.mark.parametrize("payoff", ["weighted_sum", "geometric", "max"])
def test_a_zero_weight_drops_its_asset(payoff):
    request = random_basket(5, 2, payoff, exercise=DATES, tolerance=1e-4)
    request = changed(request, "contract", weights=[0, 1], strike=100)
    market, volatility = request["market"], request["model"]["volatilities"][1]
    one = single(request, market["spots"][1], volatility, market["dividend_yields"][1])
    check(request, one.price, [0, one.delta], np.diag([0, one.gamma]))


def test_a_zero_weight_makes_a_minimum_zero():
    terms = {"weights": [1, 0], "option_type": "put", "strike": 90, "maturity": 2}
    request = changed(random_basket(6, 2, "min"), "contract", **terms)
    check(request, 90 * math.exp(-2 * request["market"]["rate"]), [0, 0])
