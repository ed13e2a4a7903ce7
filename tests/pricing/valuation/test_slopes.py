"""Greeks with no moved trade, against differences between whole requests."""

import math

import numpy as np
import pytest

from pricing import price, price_basket
from pricing.baskets.request import EXAMPLE
from pricing.core.problem import Slopes, Task
from pricing.core.term_structures import ForwardCurve
from pricing.valuation import greeks
from pricing.valuation import trade as trades
from pricing.valuation.one_asset import OneAsset
from pricing.valuation.planning import Valuation
from tests.support.checks import codes
from tests.support.local import SKEW
from tests.support.settlement import day
from tests.support.trades import MERTON, changed, trade

NAMES = ["vega", "theta", "rho", "yield_rho"]
CURVE = {"rate": None, "rate_curve": {"times": [0.2, 2], "zero_rates": [0.1, 0.03]}}
TERM = {
    "type": "black_scholes",
    "volatility_curve": {"times": [0.3, 1.5], "volatilities": [0.4, 0.3]},
}
GAMMA = {"type": "variance_gamma", "sigma": 0.2, "theta": -0.14, "nu": 0.2}
FOUR = {"count": 4}
ALWAYS = {"continuous": True}
DATED = {"valuation_date": day(0)}
DELIVERED = {"maturity": None, "expiry_date": day(200), "delivery_date": day(230)}
KNOCK_IN = {"knock": "in", "lower_barrier": 90, "rebate": 3, "monitoring": FOUR}


def bumped(request, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(OneAsset, "slopes", lambda *_: iter(()))
        patch.setattr(greeks, "nudged", lambda *_: {})
        return price(request)


def unmoved(request, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Valuation, "levels", lambda *_: pytest.fail("a trade was moved"))
        return price(request)


def assert_same(request, names, monkeypatch, within=2e-6):
    request = request | {"greeks": names}
    found, expected = unmoved(request, monkeypatch), bumped(request, monkeypatch)
    assert "greeks_inaccurate" not in codes(found) | codes(expected)
    for name in names:
        assert getattr(found, name) == pytest.approx(getattr(expected, name), abs=within), name


@pytest.mark.parametrize(
    "request_",
    [
        trade("barrier", "put", market=CURVE, model=TERM, **KNOCK_IN),
        trade("barrier", knock="out", lower_barrier=100, rebate=2, monitoring=ALWAYS),
        trade("lookback", monitoring=FOUR),
        trade("hindsight", strike=90, monitoring=ALWAYS),
        trade("bermudan", "put", exercise={"times": [0, 0.5]}),
        trade("bermudan", "put", strike=200, exercise={"times": [0, 0.5]}),
        trade("american", "put", extra={"tolerance": 1e-7}),
        trade("asian", average="geometric", fixings=ALWAYS),
        trade(market={"dividends": [{"time": 0.4, "amount": 2}]}),
    ],
)
def test_theta_comes_from_the_pricing_equation(request_, monkeypatch):
    assert_same(request_, ["theta"], monkeypatch, 2e-5)


def test_theta_comes_from_the_equation_under_local_volatility(monkeypatch):
    assert_same(trade(model=SKEW, extra={"tolerance": 1e-4}), ["theta"], monkeypatch, 5e-3)


def test_a_fixing_today_is_no_part_of_the_equation(monkeypatch):
    request = trade("asian", average="geometric", fixings={"times": [0, 0.5, 1]})
    request |= {"greeks": ["theta"]}
    assert price(request).theta == pytest.approx(bumped(request, monkeypatch).theta, abs=1e-6)


def test_an_american_that_is_exercised_has_no_slopes(monkeypatch):
    result = unmoved(trade("american", "put", strike=200, extra={"greeks": NAMES}), monkeypatch)
    assert [getattr(result, name) for name in NAMES] == [0, 0, 0, 0]


@pytest.mark.parametrize(
    "market",
    [
        {},
        CURVE,
        CURVE | {"spot_date": day(100)},
        CURVE | {"underlying": "future", "dividend_yield": None},
        {"underlying": "future", "dividend_yield": None, "spot_date": day(3)},
    ],
)
def test_a_europeans_greeks_follow_from_its_price(market, monkeypatch):
    request = trade("digital", model=TERM, market=DATED | market, **DELIVERED)
    assert_same(request, NAMES, monkeypatch)


def giving_slopes(monkeypatch, errors=(0.0, 0.0, 0.0, 0.0)):
    """Give every task slopes by differences of its own problem, and say that they have these errors."""
    plain = trades.task_of

    def task_of(engine, problem):
        def slopes(shift, budget):
            def value(move, vega=0, theta=0, rho=0, yield_rho=0):
                terms = problem.terms or trades.TermStructures.flat(
                    problem.rate, problem.dividend_yield, problem.process.volatility**2
                )
                knots, variances = terms.variance
                terms = terms.aged(theta * move)._replace(
                    rate=terms.rate.aged(theta * move).shifted(rho * move),
                    income=terms.income.aged(theta * move).shifted(yield_rho * move),
                    variance=ForwardCurve(knots, variances + vega * move * shift.at(knots)).aged(
                        theta * move
                    ),
                )
                moved = problem._replace(contract=problem.contract.aged(theta * move))
                task = plain(engine, moved.with_terms(terms)._replace(tolerance=1e-13))
                return next(task.solutions(budget)).values[0]

            rises = [value(1e-5, **{name: 1}) - value(-1e-5, **{name: 1}) for name in NAMES]
            yield Slopes(np.array(rises) / 2e-5, np.array(errors))

        return Task(1e-4, plain(engine, problem).solutions, slopes=slopes)

    monkeypatch.setattr(trades, "task_of", task_of)


@pytest.mark.parametrize(
    "request_",
    [
        trade("barrier", "put", market=CURVE, model=TERM, **KNOCK_IN),
        trade("hindsight", strike=90, model=MERTON, monitoring=FOUR),
        trade("barrier", model=MERTON, market=DATED | CURVE, **KNOCK_IN, **DELIVERED),
        trade("barrier", market=DATED | {"spot_date": day(3)}, **KNOCK_IN, **DELIVERED),
    ],
)
def test_the_legs_slopes_add_up_to_the_trades(request_, monkeypatch):
    giving_slopes(monkeypatch)
    assert_same(request_ | {"engine": "de_fgt"}, NAMES, monkeypatch, 2e-5)


def test_only_a_slope_that_is_too_rough_is_bumped(monkeypatch):
    giving_slopes(monkeypatch, (0.0, 0.0, 1e-2, math.inf))
    moved = []
    move = OneAsset.moved
    monkeypatch.setattr(OneAsset, "moved", lambda own, by: moved.extend(by) or move(own, by))
    request = trade("barrier", **KNOCK_IN, extra={"engine": "de_fgt", "greeks": ["vega", "rho"]})
    low, high = (price(changed(request, "market", rate=rate)).price for rate in (0.0499, 0.0501))
    assert price(request).rho == pytest.approx((high - low) / 2e-4, abs=1e-5)
    assert {source.name for source, _ in moved} == {"rho"}


def test_a_vega_that_ignores_variance_gammas_sigma_is_not_taken(monkeypatch):
    giving_slopes(monkeypatch)
    request = trade("bermudan", "put", model=GAMMA, exercise={"count": 2})
    request |= {"engine": "cos", "tolerance": 1e-4}
    low, high = (price(changed(request, "model", sigma=sigma)).price for sigma in (0.199, 0.201))
    vega = price(request | {"greeks": ["vega"]}).vega
    assert vega == pytest.approx((high - low) / 2e-3, rel=1e-3)


@pytest.mark.parametrize("engine", ["auto", "conv"])
def test_a_baskets_theta_comes_from_the_equation_too(engine, monkeypatch):
    def value(age=0.0, **extra):
        terms = {"payoff": "geometric", "maturity": 1 - age, "exercise": {"times": [0, 0.5 - age]}}
        request = changed(EXAMPLE, "market", spots=[45, 35], dividend_yields=[0.01, 0.07])
        return price_basket(changed(request, "contract", **terms) | extra)

    later, earlier = (value(age, tolerance=1e-9).price for age in (1e-3, -1e-3))
    monkeypatch.setattr(Valuation, "levels", lambda *_: pytest.fail("a trade was moved"))
    theta = value(greeks=["theta"], engine=engine, tolerance=1e-5).theta
    assert theta == pytest.approx((later - earlier) / 2e-3, rel=1e-4)


def test_no_yield_rho_is_taken_on_the_side_where_exercise_starts_to_pay():
    """`boundary_integral` declines a negative yield with dividends, and a positive one bends the price."""
    dividends = [{"time": 0.3, "amount": 2}, {"time": 0.8, "fraction": 0.01}]
    request = trade("american", market={"rate": 0, "dividend_yield": 0, "dividends": dividends})
    lower, level = (
        price(
            changed(request, "market", dividend_yield=income) | {"engine": "cos", "tolerance": 1e-9}
        ).price
        for income in (-1e-5, 0)
    )
    asked = request | {"greeks": ["yield_rho"]}
    assert price(asked).yield_rho == pytest.approx((level - lower) / 1e-5, rel=1e-3)
    named = price(asked | {"engine": "boundary_integral"})
    assert named.yield_rho is None
    assert "Yield rho could not be found" in named.diagnostics.warnings[0].message


@pytest.mark.parametrize("zero_rates", [[0, 0.015], [0.07, 0.07 * 0.1 / 0.9]])
def test_nor_a_rho_if_only_a_stretch_of_the_curve_is_at_zero(zero_rates, monkeypatch):
    """In the second curve, rounding could leave that stretch's forward rate a little off zero."""

    def moved(by):
        times = [0.1, 0.9] if zero_rates[0] else [0.9, 1]
        rates = {"times": times, "zero_rates": [each + by for each in zero_rates]}
        market = {"spot": 100, "underlying": "future", "rate_curve": rates}
        return trade("american") | {"market": market}

    lower, level = (price(moved(by) | {"tolerance": 1e-6}).price for by in (-2e-3, 0))
    lowest = price(moved(-4e-3) | {"tolerance": 1e-6}).price
    monkeypatch.setattr(OneAsset, "slopes", lambda *_: iter(()))
    found = price(moved(0) | {"greeks": ["rho"]})
    assert found.rho == pytest.approx((3 * level - 4 * lower + lowest) / 4e-3, rel=1e-3)
    assert price(moved(0) | {"greeks": ["rho"], "engine": "boundary_integral"}).rho is None
