"""Vanna, volga, charm and yield rho."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from pricing import price, price_basket
from pricing.baskets.request import EXAMPLE
from pricing.core.budget import Budget, Limits
from pricing.valuation import catalogue, differences
from pricing.valuation.planning import Valuation
from tests.support.checks import codes
from tests.support.trades import MERTON, changed, trade

NAMES = ["vanna", "volga", "charm", "yield_rho"]
ALL = {"greeks": NAMES}


@pytest.mark.parametrize("engine", ["analytic", "de_fgt", "cos", "conv"])
def test_against_the_black_scholes_formulas(engine):
    result = price(trade(extra=ALL | {"engine": engine}))
    d1, d2, kept = 0.25, -0.05, math.exp(-0.02)
    bell, delta = kept * norm.pdf(d1), kept * norm.cdf(d1)
    charm = 0.02 * delta - bell * (0.03 / 0.3 - d2 / 2)
    exact = -bell * d2 / 0.3, 100 * bell * d1 * d2 / 0.3, charm, -100 * delta
    assert [getattr(result, name) for name in NAMES] == pytest.approx(exact, rel=1e-4)
    assert (result.vega, result.theta, codes(result)) == (None, None, set())


def test_they_share_the_solves_of_vega_and_theta(monkeypatch):
    solved = []
    levels = Valuation.levels
    monkeypatch.setattr(Valuation, "levels", lambda *given: solved.append(1) or levels(*given))
    plain = price(trade(extra={"greeks": ["vega", "theta"]}))
    assert not solved
    result = price(trade(extra={"greeks": ["volga", "charm", "vega", "vanna", "theta"]}))
    assert len(solved) == 9
    assert (result.vega, result.theta) == pytest.approx((plain.vega, plain.theta), rel=1e-12)


@pytest.mark.parametrize(("order", "power"), [(1, 2), (1, 1), (2, 2)])
def test_a_kink_costs_no_more_than_its_share(order, power):
    stencil = differences._STENCILS[0, order]
    for kink in np.linspace(0, 1.99, 200):
        values = np.maximum(np.array(stencil.moves) - kink, 0) ** power
        third = np.diff(values, 3)
        bends = abs(third.mean()) + abs(third[1] - third[0])
        assert abs(values @ stencil.weights) / 12 <= stencil.kink_share * bends


def test_a_greek_that_misses_its_accuracy_says_so():
    request = trade(
        "american",
        "put",
        extra=ALL | {"engine": "pide", "settings": {"grid_points": 30, "time_steps": 5}},
    )
    assert "Volga may be off" in str(price(request).diagnostics.warnings)


def test_beside_jumps_volga_is_not_zero_where_vega_is():
    request = trade(model=MERTON | {"volatility": 0}, strike=90)
    result = price(request | {"greeks": ["vega", "vanna", "volga"]})
    # The price's slope in the variance is half of maturity times gamma times the spot squared.
    assert (result.vega, result.vanna) == (0, 0)
    assert result.volga == pytest.approx(100**2 * result.gamma, rel=1e-3)


def test_a_model_with_no_volatility_has_neither_vanna_nor_volga():
    model = next(each for each in catalogue.MODELS if each["type"] == "nig")
    result = price(trade(model=model, extra=ALL))
    assert (result.vanna, result.volga, codes(result)) == (None, None, {"no_vega"})
    assert result.yield_rho == pytest.approx(-100 * result.delta)


@pytest.mark.parametrize("exercise", [None, {"times": [0.5]}])
@pytest.mark.parametrize("payoff", ["weighted_sum", "geometric"])
def test_a_basket_has_them_for_each_asset(payoff, exercise):
    def value(volatility=0.0, income=0.0, age=0.0, **extra):
        terms = {"payoff": payoff, "maturity": 1 - age, "weights": [0.4, 0.6]}
        request = changed(
            EXAMPLE, "contract", exercise=exercise and {"times": [0.5 - age]}, **terms
        )
        request = changed(request, "market", spots=[50, 35], dividend_yields=[0.04, 0.02 + income])
        request = changed(request, "model", volatilities=[0.2, 0.3 + volatility])
        return price_basket(request | {"tolerance": 1e-6} | extra)

    h = 0.01
    result = value(**ALL, tolerance=None)
    low, middle, high = (value(volatility=move) for move in (-h, 0, h))
    assert result.vanna[1] == pytest.approx((high.delta[1] - low.delta[1]) / (2 * h), rel=5e-3)
    assert result.volga[1] == pytest.approx(
        (high.price - 2 * middle.price + low.price) / h**2, rel=1e-2
    )
    charm = np.subtract(value(age=h).delta, value(age=-h).delta) / (2 * h)
    assert result.charm == pytest.approx(charm, abs=1e-4)
    moved = value(income=h).price - value(income=-h).price
    assert result.yield_rho[1] == pytest.approx(moved / (2 * h), rel=1e-3)


def test_a_warning_has_the_largest_doubt_among_the_assets():
    def prices_of(moves):
        ((source, move),) = moves
        errors = np.full(3, (0.01, 1.0, 0.1)[source.asset])
        return lambda _: iter([differences.Level(move, errors, np.zeros(3), np.zeros(3))])

    def warning(*assets):
        inputs = [differences.Input("vega", 0.2, asset=asset) for asset in assets]
        work = [(source, [differences.Greek("vega")]) for source in inputs]
        accuracy = differences.Accuracy(100.0, 1e-3, 1e-3, early_exercise=False)
        repricing = differences.Repricing(1e-3, 100.0, False, 0.2, prices_of)
        return differences.sensitivities(work, accuracy, repricing, Budget(Limits(math.inf)))[1]

    assert warning(0, 1, 2) == warning(1) != warning(0)


def test_assets_that_all_but_cancel_against_margrabes_formula():
    request = {
        "market": {"spots": [100, 100.5], "rate": 0.03},
        "model": {"type": "black_scholes", "volatilities": [0.405, 0.4]},
        "contract": {"type": "basket", "payoff": "weighted_sum", "weights": [1, -1], "strike": 0},
    }
    request = changed(request, "model", correlation=[[1, 1], [1, 1]])
    request = changed(request, "contract", option_type="call", maturity=1)
    result = price_basket(request | {"greeks": ["vanna", "volga"]})
    d1 = math.log(100 / 100.5) / 0.005 + 0.0025
    d2, bell = d1 - 0.005, norm.pdf(d1)
    assert result.vanna[0] == pytest.approx(-bell * d2 / 0.005, rel=1e-3)
    assert result.volga == pytest.approx(2 * [100 * bell * d1 * d2 / 0.005], rel=1e-3)
