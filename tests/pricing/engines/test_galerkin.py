"""Continuous barriers on high-order elements."""

import numpy as np
import pytest

from pricing import PriceRequest, price
from pricing.core.budget import Limits
from pricing.ladder import LadderRequest, price_ladder
from pricing.methods.exponential_mixture import mixture_of
from tests.data.published import NIG, VARIANCE_GAMMA
from tests.support.checks import assert_keeps_promise, codes, estimate, refusal
from tests.support.markets import with_terms
from tests.support.textbook import textbook_price
from tests.support.trades import MERTON, black_scholes_model, changed, continuous_trade, trade
from tests.support.uncorrelated import uncorrelated_knock_out

NAMED = {"engine": "galerkin"}
CGMY = {"type": "cgmy", "c": 0.5, "g": 6, "m": 15, "y": 0.7}
KOU = {
    "type": "kou",
    "volatility": 0.16,
    "jump_intensity": 2,
    "up_probability": 0.3,
    "up_rate": 25,
    "down_rate": 10,
}
HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.6, "rho": -0.7}
BATES = HESTON | {"type": "bates", "jump_intensity": 0.3, "jump_mean": -0.1, "jump_stdev": 0.12}
SVCJ = BATES | {"type": "svcj", "variance_jump_mean": 0.04, "jump_variance_slope": -0.6}
DIVIDENDS = {"dividends": [{"time": 0.3, "amount": 1.5}, {"time": 0.8, "amount": 1.5}]}


def knock_out(model, option_type="call", market=None, tolerance=1e-4, **terms):
    terms = {"knock": "out", "monitoring": {"continuous": True}} | (terms or {"upper_barrier": 135})
    extra = NAMED | {"tolerance": tolerance}
    return trade("barrier", option_type, model=model, market=market, extra=extra, **terms)


def assert_agrees(request, **other):
    ours = price(request)
    theirs = price(request | other)
    assert codes(ours) == set()
    assert abs(ours.price - theirs.price) <= estimate(ours, theirs)
    return ours, theirs


@pytest.mark.parametrize("model", [VARIANCE_GAMMA, NIG, CGMY, KOU])
def test_a_sum_of_exponentials_has_the_models_exponent(model):
    jumps = PriceRequest(**trade(model=model)).model.process().jumps
    z = 1j * np.logspace(-1, 4, 11)
    exact = jumps.exponent(z) - z * jumps.compensator
    assert mixture_of(jumps, 0.4, 1e9).exponent(z) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_the_closed_forms(seed):
    request = continuous_trade(seed, "barrier", black_scholes_model)
    request |= NAMED | {"tolerance": 10.0 ** -(5 + seed % 4) * request["market"]["spot"]}
    assert_keeps_promise(request, *textbook_price(request))


@pytest.mark.parametrize("model", [MERTON, KOU, VARIANCE_GAMMA, NIG, CGMY])
def test_jumps_against_wiener_hopf(model):
    request = knock_out(model, "put", lower_barrier=80, rebate=2)
    ours, theirs = assert_agrees(request, engine="wiener_hopf", tolerance=1e-6)
    assert (ours.delta, ours.gamma) == pytest.approx((theirs.delta, theirs.gamma), abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_curves_and_dividends_against_finite_differences(seed):
    request = with_terms(knock_out(KOU, ("call", "put")[seed % 2], lower_barrier=85), seed)
    assert_agrees(request, engine="pide", tolerance=2e-4)


@pytest.mark.parametrize("levels", [{"upper_barrier": 135}, {"lower_barrier": 90}])
def test_heston_with_no_correlation_against_its_sine_series(levels):
    request = knock_out(HESTON | {"rho": 0}, market={"dividend_yield": 0.05}, **levels)
    exact, uncertainty = uncorrelated_knock_out(request)
    assert_keeps_promise(request, exact, within=uncertainty)


@pytest.mark.slow
def test_a_rebate_beside_the_spot_where_the_variance_touches_zero():
    model = {"type": "heston", "v0": 0.13, "kappa": 0.3, "theta": 0.1, "xi": 0.6, "rho": 0.2}
    market = {"rate": 0.12, "dividend_yield": 0}
    terms = {"lower_barrier": 98.8, "rebate": 4, "maturity": 0.25}
    request = knock_out(model, market=market, tolerance=1e-3, **terms)
    ours, theirs = price(request), price(request | {"engine": "pide", "tolerance": 2e-4})
    assert abs(ours.price - theirs.price) <= estimate(ours, theirs) <= 1.2e-3


@pytest.mark.parametrize("model", [HESTON, BATES, pytest.param(SVCJ, marks=pytest.mark.slow)])
def test_a_european_against_the_characteristic_function(model):
    request = trade("european", "put", model=model, extra=NAMED | {"tolerance": 1e-3})
    assert_agrees(request, engine="analytic", tolerance=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("model", [HESTON, BATES, SVCJ])
def test_stochastic_volatility_and_dividends_against_finite_differences(model):
    request = knock_out(model, "put", DIVIDENDS, lower_barrier=70)
    _, theirs = assert_agrees(request, engine="pide", tolerance=1e-2)
    assert estimate(theirs) <= 1e-2


@pytest.mark.parametrize("model", [VARIANCE_GAMMA, NIG, CGMY, HESTON])
def test_auto_takes_it_for_a_smile_with_dividends(model):
    result = price(knock_out(model, market=DIVIDENDS, tolerance=1e-3) | {"engine": "auto"})
    assert (result.diagnostics.engine, codes(result)) == ("galerkin", set())


@pytest.mark.parametrize("option_type", ["call", "put"])
def test_a_ladder_has_each_spots_own_price(option_type):
    request = knock_out(KOU, option_type, DIVIDENDS, upper_barrier=135, rebate=1)
    spots = [70.0, 100.0, 134.0]
    ladder = price_ladder(LadderRequest(request=request, spots=spots), Limits())
    for i, spot in enumerate(spots):
        alone = price(changed(request, "market", spot=spot) | {"engine": "pide"})
        assert ladder.prices[i] == pytest.approx(alone.price, abs=2e-4)
        assert (ladder.deltas[i], ladder.gammas[i]) == pytest.approx(
            (alone.delta, alone.gamma), abs=1e-3
        )


def test_vega_theta_and_rho_against_the_closed_form():
    request = knock_out({"type": "black_scholes", "volatility": 0.25})
    request |= {"greeks": ["vega", "theta", "rho"]}
    ours, exact = assert_agrees(request, engine="analytic", tolerance=1e-8)
    for name in request["greeks"]:
        assert getattr(ours, name) == pytest.approx(getattr(exact, name), rel=1e-4)


@pytest.mark.parametrize("model", [MERTON | {"jump_stdev": 1e-4}, CGMY | {"y": -1.5}])
def test_jumps_that_it_cannot_integrate_are_refused(model):
    assert refusal(knock_out(model)) == ("unsupported", ["engine"])
