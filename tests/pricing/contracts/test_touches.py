"""Touches, binary barriers, continuous barrier windows and floors."""

import math

import pytest

from pricing import price
from pricing.core.budget import Limits
from pricing.ladder import LadderRequest, price_ladder
from tests.support.checks import assert_keeps_promise, codes, estimate, refusal
from tests.support.local import SKEW
from tests.support.markets import simulated
from tests.support.trades import MERTON, changed, trade
from tests.support.watched import window_price
from tests.sweep.kinds import touches

ALWAYS = {"continuous": True}
DISCOUNT = math.exp(-0.05)
HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.6, "rho": -0.7}
DIVIDENDS = {"dividends": [{"time": 0.25, "amount": 3}, {"time": 0.75, "amount": 3}]}


def touch(pays_if="hit", **terms):
    terms = {"monitoring": ALWAYS, "lower_barrier": 85, "pays_if": pays_if} | terms
    return changed(trade("touch", **terms), "contract", option_type=None, strike=None)


def barrier(option_type="put", **terms):
    terms = {"monitoring": ALWAYS, "lower_barrier": 85, "knock": "out"} | terms
    return trade("barrier", option_type, **terms)


def test_haugs_double_no_touch():
    """The Complete Guide to Option Pricing Formulas (2007), page 181."""
    request = touch("not_hit", lower_barrier=80, upper_barrier=120, cash_amount=10, maturity=0.25)
    assert price(changed(request, "model", volatility=0.1)).price == pytest.approx(9.8716, abs=5e-5)


@pytest.mark.parametrize(
    ("draw", "seeds"),
    [
        (touches.windows_against_quadrature, 12),
        (touches.windows_at_the_edges, 10),
        (touches.floors_against_quadrature, 4),
    ],
)
def test_a_few_draws(draw, seeds):
    assert not [check for seed in range(seeds) for check in draw(seed) if check.missed]


@pytest.mark.parametrize("window", [{"start": 0.5}, {"end": 0.5}])
def test_a_closed_form_whose_power_of_the_barrier_overflows(window):
    level = 103 if "start" in window else 101.5  # the forward at the window's end
    request = barrier("call", upper_barrier=level, monitoring=ALWAYS | window)
    request = changed(request, "contract", lower_barrier=None)
    request = changed(request, "model", volatility=0.001) | {"tolerance": 1e-4}
    result = assert_keeps_promise(request, window_price(request), within=1e-11)
    assert result.diagnostics.engine == "analytic"
    assert result.price > 0.1


@pytest.mark.parametrize("monitoring", [ALWAYS, {"times": [0, 0.5]}])
@pytest.mark.parametrize("hit", [{"already_hit": True}, {"market": {"spot": 85}}])
def test_a_touch_that_is_hit(monitoring, hit):
    terms = {"monitoring": monitoring} | hit
    assert price(touch(**terms)).price == pytest.approx(float("market" in hit))
    assert price(touch(paid="at_maturity", **terms)).price == pytest.approx(DISCOUNT)
    assert price(touch("not_hit", **terms)).price == 0


def test_a_level_for_each_date():
    terms = {"monitoring": {"times": [1, 0.5]}, "lower_barriers": [100, 1e-6]}
    request = changed(touch("not_hit", **terms), "contract", lower_barrier=None)
    assert_keeps_promise(request, price(trade("digital")).price, within=1e-14)


@pytest.mark.parametrize(("spot", "cash"), [(1.1, 1e7), (1e5, 1)])
def test_the_default_tolerance_follows_the_cash(spot, cash):
    terms = {"lower_barrier": 0.9 * spot, "cash_amount": cash, "monitoring": {"count": 12}}
    result = price(touch(market={"spot": spot}, **terms))
    assert (result.diagnostics.tolerance, codes(result)) == (pytest.approx(1e-8 * cash), set())


@pytest.mark.parametrize("knock", ["in", "out"])
@pytest.mark.parametrize(("option_type", "side"), [("call", 1), ("put", -1)])
@pytest.mark.parametrize("monitoring", [{"count": 4}, ALWAYS | {"start": 0.25, "end": 0.75}])
def test_two_binaries_make_a_vanilla_with_dividends(knock, option_type, side, monitoring):
    terms = {"knock": knock, "monitoring": monitoring, "market": DIVIDENDS}
    vanilla, asset, cash = (
        price(barrier(option_type, extra={"tolerance": 1e-4}, **terms, **pays))
        for pays in ({}, {"pays": "asset"}, {"pays": "cash", "cash_amount": 100})
    )
    slack = estimate(vanilla, asset, cash)
    assert abs(side * (asset.price - cash.price) - vanilla.price) <= slack <= 3e-4


def test_both_ends_of_a_window_see_the_dropped_spot():
    """Where the dividends outweigh the volatility, a window is as good as checks at its ends."""
    model = {"type": "black_scholes", "volatility": 0.02}
    market = {"dividend_yield": 0.05, "dividends": [{"time": 0.5, "amount": 15}]}
    for window in ({"start": 0.5, "end": 0.500001}, {"start": 0.499, "end": 0.5}):
        request = barrier(model=model, market=market, monitoring=ALWAYS | window)
        mean, noise = simulated(changed(request, "contract", monitoring={"times": [0.5]}))
        assert price(request).price == pytest.approx(mean, abs=noise)


@pytest.mark.parametrize("model", [MERTON, SKEW, pytest.param(HESTON, marks=pytest.mark.slow)])
def test_a_longer_window_knocks_out_more(model):
    windows = {"start": 0.4, "end": 0.6}, {"start": 0.4}, {}
    results = [
        price(barrier(model=model, monitoring=ALWAYS | each, extra={"tolerance": 1e-3}))
        for each in windows
    ]
    assert not any(map(codes, results))
    assert results[0].price > results[1].price + 2e-3 > results[2].price + 4e-3


def test_a_ladder_runs_through_a_barrier_that_is_not_yet_watched():
    request = barrier("call", pays="asset", monitoring=ALWAYS | {"start": 0.2, "end": 0.7})
    spots = [70.0, 85.0, 86.0, 120.0]
    ladder = price_ladder(LadderRequest(request=request, spots=spots), Limits())
    exact = [window_price(changed(request, "market", spot=spot)) for spot in spots]
    assert ladder.prices == pytest.approx(exact, abs=ladder.diagnostics.error_estimate)


def test_a_binary_warns_of_a_spot_beyond_its_next_check():
    request = barrier(pays="cash", lower_barrier=101, monitoring={"count": 4})
    assert codes(price(request)) == {"spot_beyond_barrier"}


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        (touch("not_hit", paid="at_hit"), "paid"),
        (touch(upper_barrier=80), "lower_barrier"),
        (touch(upper_barriers=[120]), "upper_barriers"),
        (barrier(cash_amount=2), "cash_amount"),
        (barrier(pays="cash", exercise={"count": 2}), "exercise"),
    ],
)
def test_terms_that_contradict_themselves(request_, field):
    assert refusal(request_) == ("invalid_request", [f"contract.{field}"])
