"""Continuous lookbacks and hindsights on high-order elements."""

import pytest

from pricing import price
from pricing.core.budget import Limits
from pricing.ladder import LadderRequest, price_ladder
from tests.data.published import NIG, VARIANCE_GAMMA
from tests.support.checks import assert_keeps_promise, codes, estimate, refusal
from tests.support.markets import with_terms
from tests.support.one_sided import hindsight_call
from tests.support.textbook import textbook_price
from tests.support.trades import MERTON, black_scholes_model, changed, continuous_trade, trade
from tests.support.windows import partial_extremum
from tests.sweep.levels import levels

NAMED = {"engine": "galerkin", "tolerance": 1e-6}
ALWAYS = {"continuous": True}
SIDES = pytest.mark.parametrize(("option_type", "record"), [("call", 92), ("put", 110)])
# Each jump is about as large as the spread of a step, when there are 256 steps.
SMALL_JUMPS = {
    "market": {
        "spot": 15.554840893288059,
        "rate": -0.0019833365115559318,
        "dividend_yield": 0.03415497561977789,
    },
    "model": {
        "type": "merton",
        "volatility": 0.2141770805571841,
        "jump_intensity": 2.3321821596236867,
        "jump_mean": -0.016572585459375788,
        "jump_stdev": 0.0,
    },
    "contract": {
        "type": "hindsight",
        "option_type": "call",
        "maturity": 3.4090133799069013,
        "strike": 6.665273078002697,
        "monitoring": ALWAYS,
        "running_extremum": 22.51154396590221,
    },
    "tolerance": 1.349545868116013e-06,
}


def lookback(option_type, record, monitoring=ALWAYS, **rest):
    terms = {"monitoring": monitoring, "running_extremum": record}
    return trade("lookback", option_type, extra=NAMED, **terms, **rest)


def test_a_hindsight_under_small_jumps_against_kendalls_identity():
    exact, doubt = hindsight_call(SMALL_JUMPS)
    assert_keeps_promise(SMALL_JUMPS, exact, within=doubt)


@pytest.mark.parametrize("engine", ["de_fgt", pytest.param("cos", marks=pytest.mark.slow)])
def test_each_extrapolation_in_dates_covers_small_jumps(engine):
    exact, doubt = hindsight_call(SMALL_JUMPS)
    found = levels(SMALL_JUMPS | {"engine": engine}, 100, 4)
    assert len(found) == 4
    for value, allowed in found:
        assert abs(value - exact) <= allowed + doubt


@pytest.mark.parametrize("seed", range(8))
def test_the_closed_forms(seed):
    request = continuous_trade(seed, ("lookback", "hindsight")[seed % 2], black_scholes_model)
    request |= NAMED | {"tolerance": 1e-8 * request["market"]["spot"]}
    assert_keeps_promise(request, *textbook_price(request))


@pytest.mark.parametrize("option_type", ["call", "put"])
def test_a_drift_far_above_the_volatility(option_type):
    request = lookback(option_type, 100, model={"type": "black_scholes", "volatility": 4e-3})
    exact = textbook_price(request)[0]
    (value, allowed), *_ = levels(request, 100, 1)
    assert abs(value - exact) <= allowed < 1e-3
    assert refusal(changed(request, "model", volatility=1e-3)) == ("unsupported", ["engine"])


@SIDES
@pytest.mark.parametrize("model", [MERTON, VARIANCE_GAMMA, NIG])
def test_jumps_against_wiener_hopf(model, option_type, record):
    request = lookback(option_type, record, model=model) | {"tolerance": 1e-5}
    other = price(request | {"engine": "wiener_hopf", "tolerance": 1e-6})
    assert_keeps_promise(request, other.price, other.delta, other.gamma, within=estimate(other))


@pytest.mark.slow
@SIDES
@pytest.mark.parametrize("window", [{"start": 0.3}, {"end": 0.6}, {"start": 0.3, "end": 0.6}])
def test_windows_against_their_double_integral(window, option_type, record):
    request = lookback(option_type, record, ALWAYS | window)
    assert_keeps_promise(request, partial_extremum(request), within=1e-7)


@pytest.mark.slow
@SIDES
@pytest.mark.parametrize("seed", range(3))
def test_curves_and_dividends_against_extrapolation_in_dates(seed, option_type, record):
    request = with_terms(lookback(option_type, record), seed) | {"engine": "auto"}
    other = price(request | {"engine": "de_fgt", "tolerance": 5e-2})
    assert codes(other) <= {"greeks_inaccurate"}
    result = assert_keeps_promise(request, other.price, within=estimate(other))
    assert result.diagnostics.engine == "galerkin"


@SIDES
def test_a_ladder_has_each_spots_closed_form(option_type, record):
    request = lookback(option_type, record)
    spots = [record, 100.0, 104.0]
    ladder = price_ladder(LadderRequest(request=request, spots=spots), Limits())
    for i, spot in enumerate(spots):
        exact = price(changed(request, "market", spot=spot) | {"engine": "analytic"})
        found = ladder.prices[i], ladder.deltas[i], ladder.gammas[i]
        assert found == pytest.approx((exact.price, exact.delta, exact.gamma), abs=1e-5)
