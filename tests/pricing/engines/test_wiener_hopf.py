"""Continuous barriers and lookbacks by Wiener-Hopf factorisation."""

import functools
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import i1

from pricing import price
from pricing.core.budget import Limits
from pricing.ladder import LadderRequest, price_ladder
from pricing.numerics.laplace import bromwich_line
from tests.data.published import NIG, VARIANCE_GAMMA, market
from tests.support.checks import assert_keeps_promise, codes, estimate, refusal
from tests.support.levy import spitzer_price
from tests.support.textbook import textbook_price
from tests.support.trades import (
    MERTON,
    black_scholes_model,
    changed,
    continuous_trade,
    edge_trade,
    levy_model,
    random_trade,
    trade,
)

CONTINUOUS = {"continuous": True}
NAMED = {"engine": "wiener_hopf"}
CGMY = {"type": "cgmy", "c": 0.1, "g": 5, "m": 8, "y": 1.3}
KOU = levy_model(np.random.default_rng(3), "kou")


@pytest.mark.parametrize("digits", [8, 16, 24])
def test_the_bromwich_line_inverts_a_transform_with_a_kink_before_the_time(digits):
    line = bromwich_line(2.0, 0.3, digits, 3.0)
    value, change = line.weights @ (np.exp(-line.points) / (line.points - 0.3) ** 2)
    assert abs(value.real - math.exp(0.3)) < 20 * math.exp(-digits)
    assert abs(change) < math.exp(-digits)


@pytest.mark.parametrize("kind", ["barrier", "lookback", "hindsight"])
@pytest.mark.parametrize("seed", range(12))
def test_the_closed_forms(kind, seed):
    request = continuous_trade(seed, kind, black_scholes_model)
    request |= NAMED | {"tolerance": 10.0 ** -(5 + seed % 4) * request["market"]["spot"]}
    assert_keeps_promise(request, *textbook_price(request))


@pytest.mark.parametrize("seed", range(24))
def test_the_closed_forms_in_extreme_markets(seed):
    request = continuous_trade(seed, ("barrier", "lookback")[seed % 2], None, edge_trade)
    request |= NAMED | {"tolerance": 1e-6 * request["market"]["spot"]}
    result = assert_keeps_promise(request, *textbook_price(request), must_converge=False)
    assert result.diagnostics.converged


@pytest.mark.parametrize("model", [MERTON, KOU, NIG, VARIANCE_GAMMA, CGMY])
@pytest.mark.parametrize("option_type", ["call", "put"])
def test_fresh_lookbacks_against_spitzers_integral(model, option_type):
    extra = {"tolerance": 1e-6, "engine": "wiener_hopf"}
    request = trade("lookback", option_type, model=model, monitoring=CONTINUOUS, extra=extra)
    result = assert_keeps_promise(request, spitzer_price(request), within=1e-7, must_converge=False)
    assert (result.diagnostics.engine, result.diagnostics.converged) == ("wiener_hopf", True)
    if model in (MERTON, KOU):  # a diffusion passes the extremum at once
        assert (codes(result), result.delta) == (set(), pytest.approx(result.price / 100))
    if model in (NIG, CGMY):  # gamma is infinite
        assert codes(result) == {"greeks_inaccurate"}


@pytest.mark.parametrize(
    ("engine", "model", "tolerance"), [("pide", "kou", 1e-6), ("cos", "nig", 1e-4)]
)
@pytest.mark.parametrize("seed", range(10))
def test_barriers_against_the_grids(engine, model, tolerance, seed):
    request = continuous_trade(seed, "barrier", functools.partial(levy_model, kind=model))
    spot = request["market"]["spot"]
    ours = price(request | NAMED | {"tolerance": 1e-7 * spot})
    theirs = price(request | {"engine": engine, "tolerance": tolerance * spot, "time_limit": 0.5})
    assert ours.diagnostics.converged
    assert abs(ours.price - theirs.price) <= estimate(ours, theirs)


@pytest.mark.parametrize("maturity", [0.3, 0.45, 0.499, 0.49999, 0.50001, 0.51, 0.6, 2.0])
def test_a_barrier_that_the_drift_reaches_at_about_the_maturity(maturity):
    """Between falls the log spot rises at 0.2 a year, so the price jumps at a maturity of 0.5."""
    falls = {"volatility": 0, "jump_intensity": 1, "up_probability": 0, "down_rate": 4}

    def density(time):  # of the first passage, by Kendall's identity
        lost = 0.2 * time - 0.1
        bessel = math.sqrt(4 * time / lost) * i1(2 * math.sqrt(4 * time * lost))
        return 0.1 / time * math.exp(-time - 4 * lost) * bessel

    chance = math.exp(-0.5) + quad(density, 0.5, maturity)[0] if maturity > 0.5 else 0.0
    terms = {"knock": "out", "upper_barrier": 100 * math.exp(0.1), "rebate": 1, "strike": 200}
    request = trade(
        "barrier",
        model=KOU | falls,
        market=market(0),
        maturity=maturity,
        monitoring=CONTINUOUS,
        extra=NAMED | {"tolerance": 1e-5, "time_limit": 1},
        **terms,
    )
    assert_keeps_promise(request, chance, within=1e-9, must_converge=maturity == 2)


@pytest.mark.parametrize("kind", ["european", "digital"])
@pytest.mark.parametrize("seed", range(20))
def test_with_no_level_it_gives_the_european(kind, seed):
    request = (edge_trade if seed % 2 else random_trade)(seed, kind, levy_model)
    exact = price(request | {"tolerance": 1e-12 * request["market"]["spot"]})
    request |= NAMED | {"tolerance": 1e-6 * request["market"]["spot"]}
    values = exact.price, exact.delta, exact.gamma
    assert_keeps_promise(request, *values, within=estimate(exact), must_converge=seed % 2 == 0)


@pytest.mark.parametrize(
    "terms",
    [
        {"kind": "barrier", "knock": "in", "lower_barrier": 90, "upper_barrier": 125, "rebate": 2},
        {"kind": "hindsight", "option_type": "put"},
    ],
)
def test_a_ladder_is_its_single_prices(terms):
    request = trade(model=NIG, monitoring=CONTINUOUS, extra=NAMED | {"tolerance": 1e-4}, **terms)
    if terms["kind"] == "hindsight":
        request = changed(request, "contract", running_extremum=100)
    spots = [85, 91, 100, 110, 124]
    ladder = price_ladder(LadderRequest(request=request, spots=spots), Limits())
    assert ladder.diagnostics.converged
    for spot, value in zip(spots, ladder.prices, strict=True):
        single = price(changed(request, "market", spot=spot))
        assert abs(single.price - value) <= estimate(single, ladder)


def test_its_greeks_under_black_scholes():
    terms = {"knock": "out", "upper_barrier": 140, "monitoring": CONTINUOUS}
    request = trade("barrier", extra={"greeks": ["vega", "theta", "rho"]}, **terms)
    ours, exact = price(request | NAMED | {"tolerance": 1e-6}), price(request)
    assert not codes(ours)
    for name in ("vega", "theta", "rho"):
        assert getattr(ours, name) == pytest.approx(getattr(exact, name), abs=1e-3)


@pytest.mark.parametrize(
    ("part", "fields"),
    [
        ("model", {"jump_stdev": 0}),
        ("contract", {"running_extremum": 1e-3}),
        ("market", {"dividends": [{"time": 0.5, "fraction": 0.02}]}),
    ],
)
def test_what_it_declines_goes_to_another_engine(part, fields):
    request = trade("lookback", model=MERTON, monitoring=CONTINUOUS, extra={"tolerance": 0.1})
    request = changed(request, part, **fields)
    assert refusal(request | NAMED) == ("unsupported", ["engine"])
    assert price(request).diagnostics.converged


QUIET = {"type": "nig", "alpha": 1000, "beta": 14, "delta": 1}
BUSY = MERTON | {"jump_intensity": 1000, "jump_mean": -0.1, "jump_stdev": 0.1}
REBATE = {"kind": "barrier", "strike": 0, "rebate": 100, "knock": "out", "lower_barrier": 90}


@pytest.mark.parametrize(
    ("model", "rates", "terms"),
    [
        (QUIET, (0.05, -2), {"kind": "lookback", "running_extremum": 100.1}),
        (BUSY, (0.05, 0), {"kind": "lookback"}),
        (CGMY | {"c": 1, "y": 1.999}, (0.05, 0), {"kind": "lookback"}),
        (QUIET, (2, 0), REBATE | {"lower_barrier": 99.99}),
        (QUIET | {"alpha": 1e8, "delta": 1000}, (-2, 0), REBATE),
    ],
    ids=["drift away", "many jumps a step", "huge variance", "hit missed", "hit seen late"],
)
@pytest.mark.slow
def test_extrapolation_allows_for_what_its_steps_cannot_see(model, rates, terms):
    shared = {"option_type": "put", "model": model, "market": market(*rates)}
    request = trade(monitoring=CONTINUOUS, **shared, **terms)
    exact = price(request | NAMED | {"tolerance": 1e-2})
    for engine in ("cos", "conv"):
        hurried = request | {"engine": engine, "tolerance": 0.1, "time_limit": 0.5}
        assert_keeps_promise(hurried, exact.price, within=estimate(exact), must_converge=False)
