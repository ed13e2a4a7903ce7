"""`de_fgt` under Kou's model."""

import numpy as np
import pytest

import pricing
from pricing.core.budget import Limits
from pricing.ladder import LadderRequest, price_ladder
from tests.support.checks import assert_keeps_promise, estimate, refusal
from tests.support.levy import lewis_price, spitzer_price
from tests.support.markets import with_terms
from tests.support.trades import KINDS, changed, random_trade, trade
from tests.sweep.kinds.de_mesh import kou_model

NAMES = "volatility", "jump_intensity", "up_probability", "up_rate", "down_rate"
MESH = {"engine": "de_fgt", "tolerance": 1e-9}


def kou(*values):
    return dict(zip(NAMES, values, strict=True), type="kou")


KOU = kou(0.16, 2, 0.3, 25, 10)
MODELS = {
    "ordinary": KOU,
    "only up": kou(0.2, 1, 1, 2.5, 10),
    "only down": kou(0.2, 1, 0, 25, 0.8),
    "nearly equal rates": kou(0.2, 5, 0.5, 20, 20 + 1e-10),
    "tiny jumps": kou(0.2, 5, 0.4, 1e6, 1e5),
    "many jumps": kou(0.1, 1000, 0.5, 150, 120),
    "little diffusion": kou(0.01, 3, 0.3, 25, 10),
}


def assert_matches_cosines(request):
    other = pricing.price(request | {"engine": "cos", "tolerance": request["tolerance"] / 100})
    assert other.diagnostics.error_estimate < request["tolerance"]
    numbers = other.price, other.delta, other.gamma
    return assert_keeps_promise(request | {"engine": "de_fgt"}, *numbers, within=estimate(other))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_european_is_lewiss_integral(name):
    request = trade(model=MODELS[name], strike=105)
    assert_keeps_promise(request | MESH, lewis_price(request))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("option_type", ["call", "put"])
def test_a_lookback_is_spitzers_identity(name, option_type):
    request = trade("lookback", option_type, model=MODELS[name], monitoring={"count": 6})
    assert_keeps_promise(request | MESH | {"tolerance": 1e-8}, spitzer_price(request), within=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_random_contracts_agree_with_the_cosine_series(kind, seed):
    request = random_trade(seed, kind, kou_model)
    request["tolerance"] = 1e-9 * request["market"]["spot"]
    assert_matches_cosines(with_terms(request, seed, cash=False) if seed % 2 else request)


@pytest.mark.parametrize(
    "terms",
    [
        {"kind": "lookback", "option_type": "put"},
        {"kind": "hindsight", "option_type": "put", "strike": 95},
        {"kind": "barrier", "knock": "out", "lower_barrier": 90, "rebate": 2},
    ],
    ids=lambda terms: terms["kind"],
)
@pytest.mark.parametrize(
    "times",
    [
        [day / 70 for day in range(1, 71) if day % 7 < 5 and day != 21],
        np.cumsum(np.tile(1 + np.arange(20) / 20, 2) / 60).tolist(),
    ],
    ids=["a calendar", "more steps than plans are kept"],
)
def test_kept_plans_are_not_mixed_up(terms, times):
    assert_matches_cosines(
        trade(model=KOU, monitoring={"times": times}, extra={"tolerance": 1e-7}, **terms)
    )


def test_the_exercise_boundary_is_that_of_the_cosine_series():
    request = trade("bermudan", "put", model=KOU, exercise={"count": 6}, extra=MESH)
    ours, theirs = (
        [
            row.upper
            for row in pricing.price(request | {"engine": name}).diagnostics.exercise_boundary
        ]
        for name in ("de_fgt", "cos")
    )
    assert len(ours) == 6
    assert ours == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize("market", [{}, {"dividends": [{"time": 0.4, "amount": 3}]}])
@pytest.mark.parametrize("option_type", ["call", "put"])
def test_a_ladder_is_the_cosine_series_at_each_spot(market, option_type):
    request = trade(
        "bermudan", option_type, model=KOU, market=market, exercise={"count": 4}, extra=MESH
    )
    ladder = price_ladder(LadderRequest(request=request, spots=[20, 90, 100, 250]), Limits())
    for spot, price in zip(ladder.spots, ladder.prices, strict=True):
        single = pricing.price(changed(request, "market", spot=spot) | {"engine": "cos"})
        assert abs(price - single.price) <= estimate(single, ladder) < 1e-7


@pytest.mark.slow
def test_a_long_walk_that_pauses_keeps_its_promise():
    request = trade("lookback", "put", model=KOU, monitoring={"count": 2500})
    assert_keeps_promise(request | MESH | {"tolerance": 1e-6}, spitzer_price(request), within=1e-8)


@pytest.mark.parametrize("model", [kou(1e-8, 2, 0.3, 25, 10), kou(0.2, 1e4, 0.5, 500, 500)])
def test_auto_leaves_to_the_series_what_a_mesh_cannot_hold(model):
    request = trade(
        "bermudan", "put", model=model, maturity=2, exercise={"count": 4}, extra={"tolerance": 1e-3}
    )
    assert refusal(request | {"engine": "de_fgt"})[0] == "too_expensive"
    assert pricing.price(request).diagnostics.engine == "cos"
