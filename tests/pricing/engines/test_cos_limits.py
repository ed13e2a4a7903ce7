"""The cosine series at the limits of rounding and of resolution, and its own slopes."""

import math

import numpy as np
import pytest

import pricing
from pricing.core.budget import Budget, Limits
from pricing.engines import cos
from pricing.valuation.trade import resolve
from tests.data.published import NIG, VARIANCE_GAMMA
from tests.support.checks import codes, estimate
from tests.support.reading import Reading
from tests.support.trades import MERTON, changed, trade
from tests.support.walker import Walker
from tests.sweep.kinds.cosines import INPUTS, priced_with_slopes, walked_slope
from tests.sweep.levels import levels

COS = {"engine": "cos"}
FOUR = {"count": 4}
CASH = {"dividends": [{"time": 0.3, "amount": 2.0}]}
CURVE = {"rate": None, "rate_curve": {"times": [0.1, 2], "zero_rates": [0.09, 0.03]}}


def assert_levels_cover(request, true, doubt, count):
    found = levels(request | COS, 100, count)
    assert min(error for _, error in found) < 1e-10 * request["market"]["spot"]
    for price, error in found:
        assert abs(price - true) <= error + doubt


def test_a_dividend_a_minute_away_under_almost_no_volatility():
    """It leaves the spot a thousand deviations under the strike, so the digital is worth nothing."""
    request = {
        "market": {
            "spot": 1959.644034176546,
            "rate_curve": {
                "times": [3.8087663728641685e-05, 0.00011174121276119585, 0.00016448940836828925],
                "zero_rates": [-0.0035140376598340674, -0.011847681137708845, -0.01311093527307854],
            },
            "dividends": [{"time": 1.3122858930416531e-06, "amount": 36.978019023203196}],
        },
        "model": {
            "type": "black_scholes",
            "volatility_curve": {
                "times": [6.704305147926906e-05, 0.00010559283449681932, 0.0001657283828764891],
                "volatilities": [0.001081517105003616, 0.001324348882308354, 0.001470106864094742],
            },
        },
        "contract": {
            "type": "digital",
            "option_type": "call",
            "maturity": 0.0001312285893041653,
            "strike": 1953.9625791043077,
            "cash_amount": 979.822017088273,
        },
        "tolerance": 6.723119878481083e-07,
    }
    assert_levels_cover(request, 0.0, 0.0, 6)


def test_a_long_tail_of_one_sign_is_not_rounded_away():
    request = trade(
        market={"spot": 4002.3625298498973, "rate": -0.027000098718790347, "dividend_yield": 0.0},
        model={
            "type": "nig",
            "alpha": 6.1539375303358,
            "beta": 1.8143722437370304,
            "delta": 0.2968571364137859,
        },
        maturity=0.006534664195181636,
        strike=4001.9520642396906,
        extra={"tolerance": 1e-13},
    )
    integral = pricing.price(request | {"engine": "analytic"})
    assert_levels_cover(request, integral.price, estimate(integral), 6)
    assert levels(request | COS, 100, 6)[-1][0] == pytest.approx(integral.price, abs=1.5e-11, rel=0)


def rare_jumps(intensity, mean, stdev):
    jumps = {"jump_intensity": intensity, "jump_mean": mean, "jump_stdev": stdev}
    return {"type": "merton", "volatility": 0.02} | jumps


def test_the_phases_of_a_long_series_are_exact():
    request = trade(
        "digital",
        market={
            "spot": 573.8945837194268,
            "rate": 0.017242344457800245,
            "dividend_yield": 0.016030694445286837,
        },
        model=rare_jumps(0.000277281809038146, -1.6420002543982113, 0.023757340839347902),
        maturity=0.00025900065670319856,
        strike=569.3827044947709,
        cash_amount=286.9472918597134,
        extra={"tolerance": 6.484578316410435e-08},
    )
    mixture = pricing.price(request | {"engine": "analytic"})
    assert_levels_cover(request, mixture.price, estimate(mixture), 6)


@pytest.mark.parametrize(
    "model", [rare_jumps(0.08, -1.65, 0.07) | {"volatility": 0.005}, NIG], ids=["merton", "nig"]
)
def test_the_greeks_beside_a_strike_that_the_series_cannot_see(model):
    request = trade("digital", model=model, maturity=1e-4, strike=99.999)
    true = pricing.price(request | {"engine": "analytic"})
    problem = resolve(pricing.PriceRequest(**request)).problem._replace(tolerance=1e-8)
    with np.errstate(all="ignore"):
        first = next(cos.ENGINE.plan(problem).solutions(Budget(Limits(math.inf))))
    assert abs(first.values[1] - true.delta) > 0.5 * true.delta
    assert abs(first.values[1] - true.delta) <= first.errors[1]
    assert abs(first.values[2] - 100 * true.gamma) <= first.errors[2]


def assert_slopes_hold(request, names):
    result, found = priced_with_slopes(request | COS | {"greeks": names})
    assert not codes(result) - {"boundary_partial"}
    walker = Walker(Reading(request), 34.0)
    for name in names:
        true, doubt = walked_slope(request, walker, name)
        assert getattr(result, name) == found[name].value
        assert doubt < 2e-5 * max(abs(true), 1)
        assert abs(found[name].value - true) <= found[name].error + doubt


SLOPED = {
    "a put with exercise": trade("bermudan", "put", exercise=FOUR),
    "a call through a dividend": trade("bermudan", market=CASH, exercise=FOUR),
    "a rebate at the hit": trade(
        "barrier", model=MERTON, knock="out", upper_barrier=130, rebate=3, monitoring=FOUR
    ),
    "a rebate at maturity, on a curve": changed(
        trade(
            "barrier",
            "put",
            knock="out",
            lower_barrier=80,
            rebate=3,
            rebate_paid="at_maturity",
            monitoring=FOUR,
        ),
        "market",
        **CURVE,
    ),
    "a knock-in with exercise": trade(
        "barrier", "put", knock="in", lower_barrier=90, monitoring=FOUR, exercise={"count": 2}
    ),
    "a lookback": trade("lookback", "put", monitoring=FOUR),
    "variance gamma": trade("bermudan", model=VARIANCE_GAMMA | {"nu": 0.02}, exercise=FOUR),
    "a boundary where exercise gains little": trade(
        "bermudan",
        model={"type": "black_scholes", "volatility": 2.289478192448061},
        market={"rate": 0.003608258303509186, "dividend_yield": 0.007362887973020316},
        maturity=0.008547279195671739,
        strike=99.9237329,
        exercise={"times": [0.008369210879095245]},
    ),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (i > 2)) for i, name in enumerate(SLOPED)],
)
def test_slopes_against_differences_of_an_independent_pricer(name):
    assert_slopes_hold(SLOPED[name], list(INPUTS))


@pytest.mark.slow
def test_slopes_on_nested_grids_are_those_of_the_whole_series(monkeypatch):
    dates = {"count": 400}
    request = trade("barrier", model=NIG, knock="out", upper_barrier=125, monitoring=dates)
    request |= COS | {"greeks": ["theta", "rho", "yield_rho"], "tolerance": 1e-5}
    nested, on_nested = priced_with_slopes(request)
    monkeypatch.setattr(cos, "_AFFORDABLE", 1.0)
    monkeypatch.setattr(cos, "fixed_edges", lambda *_: None)
    whole, on_whole = priced_with_slopes(request)
    assert nested.diagnostics.grid_points != whole.diagnostics.grid_points
    for name in request["greeks"]:
        doubt = on_nested[name].error + on_whole[name].error
        assert abs(on_nested[name].value - on_whole[name].value) <= doubt < 0.02


def test_rho_is_left_to_moved_trades_where_exercise_may_tie():
    market = {"spot": 20, "rate": 1e-9, "dividend_yield": 0.0}
    request = trade("bermudan", "put", market=market, exercise=FOUR, extra=COS)
    assert priced_with_slopes(request | {"greeks": ["rho"]})[1]["rho"].error == math.inf


def test_levels_that_are_blind_to_a_payoffs_jump_beside_an_atom():
    """Jumps are so rare that nearly every path drifts to just above the strike, and gets the share."""
    rare = {"type": "cgmy", "c": 0.111, "g": 3.057, "m": 18.35, "y": -0.2925}
    terms = {"strike": 99.9954, "maturity": 9.4e-4, "pays": "asset", "rebate": 5.14}
    terms |= {"knock": "out", "upper_barrier": 100.379, "monitoring": {"count": 3}}
    market = {"rate": 0, "dividend_yield": -0.0185}
    request = trade("barrier", model=rare, market=market, **terms) | {"tolerance": 0.005}
    jumps = 0.111 * math.gamma(0.2925) * (3.057**-0.2925 + 18.35**-0.2925) * 9.4e-4
    found = levels(request | COS, 100, 6)
    assert len(found) == 6
    for price, error in found:
        assert abs(price - 100) <= error + 200 * jumps
