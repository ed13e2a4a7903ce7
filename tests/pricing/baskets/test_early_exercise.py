"""Spreads, exchange options and the best or worst of several assets, with early exercise."""

import numpy as np
import pytest

import pricing
from tests.support.early_baskets import american_exchange, bermudan_sum, cubic_lattice_extremum
from tests.support.trades import changed

ALWAYS = {"continuous": True}


def basket(spots, yields, volatilities, between, rate=0.05, **terms):
    correlation = np.where(np.eye(len(spots)), 1.0, between).tolist()
    contract = {"type": "basket", "option_type": "call", "maturity": 1, "exercise": ALWAYS}
    return {
        "market": {"spots": spots, "rate": rate, "dividend_yields": yields},
        "model": {
            "type": "black_scholes",
            "volatilities": volatilities,
            "correlation": correlation,
        },
        "contract": contract | terms,
        "time_limit": 120,
    }


def spread(*market, **terms):
    return basket(*market, **{"payoff": "weighted_sum", "weights": [1, -1], "strike": 0} | terms)


def check(request, reference, uncertainty=1e-9):
    result = pricing.price_basket(request)
    assert result.diagnostics.converged
    assert abs(result.price - reference) <= result.diagnostics.error_estimate + uncertainty
    return result


# The prices are of one-asset Bermudans, by a change of numeraire and a cosine series.
@pytest.mark.parametrize("engine", ["auto", "conv"])
@pytest.mark.parametrize(
    ("market", "side", "maturity", "dates", "price"),
    [
        (([100, 150], [0, 0.08], [0.34, 0.33], 0.995, 0.05), "call", 5, 12, 2.85977060745),
        (([100, 60], [0.03, 0.02], [0.41, 0.72], 0.995, 0.01), "call", 2, 6, 40.44473130572),
        (([100, 60], [0.01, 0.09], [0.39, 0.59], 0.98, 0.03), "put", 0.5, 4, 0.00066058231),
        (([100, 120], [0, 0], [0.52, 0.45], 0.99, 0.05), "call", 2, 12, 0.66442491328),
    ],
)
def test_bermudan_spreads_with_a_correlation_near_one(engine, market, side, maturity, dates, price):
    request = spread(*market, option_type=side, maturity=maturity, exercise={"count": dates})
    check(request | {"engine": engine}, price)


@pytest.mark.parametrize(("strike", "side"), [(-30, "call"), (10, "call"), (-45, "put")])
def test_such_a_spread_with_a_strike(strike, side):
    terms = {"strike": strike, "option_type": side, "maturity": 3, "exercise": {"count": 6}}
    request = spread([100, 140], [0.02, 0.08], [0.4, 0.37], 0.99, **terms)
    check(request, *bermudan_sum(request, 256))


@pytest.mark.parametrize("tolerance", [0.5, 0.005])
def test_finite_differences_on_such_a_spread(tolerance):
    terms = {"maturity": 2, "exercise": {"count": 4}}
    request = spread([100, 95], [0.03, 0.02], [0.6, 0.59], 0.99, **terms)
    check(request | {"engine": "pide", "tolerance": tolerance}, *bermudan_sum(request, 256))


EXCHANGE = spread([100, 90], [0.06, 0.01], [0.3, 0.2], 0.5)


def test_an_american_exchange_to_six_places():
    check(EXCHANGE | {"tolerance": 1e-6}, 13.45857870709)  # by collocation of its integral equation


@pytest.mark.parametrize(
    ("weights", "side"), [([1, -1], "call"), ([2, -2.5], "put"), ([-1, 1], "put")]
)
def test_an_american_exchange_has_the_greeks_of_its_integral_equation(weights, side):
    request = changed(EXCHANGE, "contract", weights=weights, option_type=side)
    price = american_exchange(request)
    spots = np.array(request["market"]["spots"])
    result = check(request | {"greeks": ["vega", "theta", "rho"]}, price(spots), 1e-6)

    def deltas(at):
        return np.array([price(at + move) - price(at - move) for move in 0.05 * np.eye(2)]) / 0.1

    def slope(moved):
        return (
            american_exchange(moved(1e-3))(spots) - american_exchange(moved(-1e-3))(spots)
        ) / 2e-3

    gamma = (
        np.array([deltas(spots + move) - deltas(spots - move) for move in 0.05 * np.eye(2)]) / 0.1
    )
    vega = [
        slope(lambda by, unit=unit: changed(request, "model", volatilities=[0.3, 0.2] + by * unit))
        for unit in np.eye(2)
    ]
    theta = slope(lambda by: changed(request, "contract", maturity=1 - by))
    assert result.delta == pytest.approx(deltas(spots), abs=1e-5)
    assert np.array(result.gamma) == pytest.approx(gamma, abs=1e-5)
    assert result.vega == pytest.approx(vega, rel=1e-3, abs=1e-3)
    assert result.theta == pytest.approx(theta, rel=1e-3)
    assert result.rho == pytest.approx(0, abs=1e-6)


JUMPS = {"intensity": 0.8, "means": [-0.15, 0.05], "stdevs": [0.2, 0.15]}


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        ({"type": "merton", "common_jumps": JUMPS | {"correlation": [[1, 0.3], [0.3, 1]]}}, {}),
        ({}, {"payoff": "max", "weights": [1, 1.1]}),
    ],
)
def test_other_exchanges_agree_with_a_grid_of_both_assets(model, terms):
    request = spread([100, 90], [0.08, 0], [0.3, 0.2], 0.5, exercise={"count": 4}, **terms)
    request = changed(request, "model", **model)
    grid = pricing.price_basket(request | {"engine": "conv", "tolerance": 1e-3})
    result = check(request, grid.price, grid.diagnostics.error_estimate)
    assert result.diagnostics.tolerance < 1e-5
    assert result.delta == pytest.approx(grid.delta, abs=1e-3)
    assert np.array(result.gamma) == pytest.approx(np.array(grid.gamma), abs=1e-4)


# Limits of `cubic_lattice_extremum` from 6 and 8 cells, which are good to about 0.005.
EXTREMA = [
    ("min", "call", 2.638),
    ("max", "put", 3.886),
    ("max", "call", 20.057),
    ("min", "put", 18.835),
]


def three(payoff, side, yields=(0.1, 0.06, 0.02)):
    terms = {"payoff": payoff, "option_type": side, "strike": 100}
    return basket([100] * 3, yields, [0.2, 0.25, 0.3], 0.3, **terms) | {"tolerance": 1e-2}


@pytest.mark.parametrize(("payoff", "side", "price"), EXTREMA)
def test_americans_on_the_best_or_worst_of_three(payoff, side, price):
    check(three(payoff, side), price, 0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("payoff", "side", "price"), EXTREMA)
def test_those_prices_are_the_cubic_lattices(payoff, side, price):
    coarse, fine = (cubic_lattice_extremum(three(payoff, side), cells) for cells in (6, 8))
    assert (64 * fine - 36 * coarse) / 28 == pytest.approx(price, abs=1e-3)


def test_a_call_on_the_best_of_three_with_no_yields_is_european():
    request = changed(three("max", "call", [0, 0, 0]), "market", spots=[95, 104, 100])
    european = pricing.price_basket(
        changed(request, "contract", exercise=None) | {"tolerance": 1e-4}
    )
    result = check(request, european.price, 1e-4)
    assert result.delta == pytest.approx(european.delta, abs=1e-3)
    assert np.array(result.gamma) == pytest.approx(np.array(european.gamma), abs=1e-4)
