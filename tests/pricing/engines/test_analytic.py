import pytest

import pricing
from tests.data.published import CLOSED_FORM
from tests.support.checks import assert_keeps_promise
from tests.support.dense import dense_price
from tests.support.textbook import textbook_price
from tests.support.trades import (
    MERTON,
    black_scholes_model,
    changed,
    continuous_trade,
    edge_trade,
    random_trade,
    trade,
)

CONTINUOUS = {"continuous": True}


@pytest.mark.parametrize("case", CLOSED_FORM, ids=lambda case: case.source)
def test_published_prices(case):
    assert_keeps_promise(case.request | {"engine": "analytic"}, case.price, within=case.within)


@pytest.mark.parametrize("draw", [random_trade, edge_trade])
@pytest.mark.parametrize("kind", ["european", "digital", "barrier", "lookback", "hindsight"])
def test_the_estimate_covers_rounding_against_80_digits(kind, draw):
    for seed in range(120):
        model = black_scholes_model if draw is random_trade else None
        request = continuous_trade(seed, kind, model, draw) | {"engine": "analytic"}
        assert_keeps_promise(request, *textbook_price(request), must_converge=draw is random_trade)


@pytest.mark.parametrize("volatility", [1e-2, 1e-4, 1e-7, 1e-11])
@pytest.mark.parametrize("carry", [0.03, 0.03 + 1e-12, 0.01, 0.07])
@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        ("barrier", {"knock": "out", "upper_barrier": 101, "strike": 99, "rebate": 4}),
        ("barrier", {"knock": "in", "lower_barrier": 98, "strike": 101, "rebate": 1}),
        ("lookback", {"running_extremum": 101}),
        ("hindsight", {"strike": 99}),
    ],
)
def test_tiny_volatility_and_rate_equal_to_yield(volatility, carry, kind, terms):
    model, market = (
        {"type": "black_scholes", "volatility": volatility},
        {"rate": 0.03, "dividend_yield": carry},
    )
    request = trade(kind, "put", model=model, market=market, monitoring=CONTINUOUS, **terms)
    assert_keeps_promise(request, *textbook_price(request))


@pytest.mark.parametrize(
    "levels", [{"lower_barrier": 90}, {"lower_barrier": 85, "upper_barrier": 120}]
)
def test_a_rebate_at_hit_when_the_rate_makes_its_root_imaginary(levels):
    market = {"rate": -0.05, "dividend_yield": -0.09}
    request = trade(
        "barrier", market=market, knock="out", rebate=5, monitoring=CONTINUOUS, **levels
    )
    assert_keeps_promise(request, *textbook_price(request))


@pytest.mark.parametrize("half_width", [3, 1e-2, 1e-6])
def test_a_corridor_that_empties_at_once(half_width):
    levels = {"lower_barrier": 100 - half_width, "upper_barrier": 100 + 2 * half_width}
    request = trade("barrier", knock="out", rebate=5, monitoring=CONTINUOUS, **levels)
    assert_keeps_promise(request, *textbook_price(request), must_converge=half_width > 1)


@pytest.mark.parametrize("kind", ["european", "digital"])
def test_merton_against_quadrature(kind):
    for seed in range(20):
        request = random_trade(
            seed, kind, lambda rng: MERTON | {"jump_mean": rng.uniform(-0.5, 0.3)}
        )
        within = 2e-14 * (request["market"]["spot"] + request["contract"]["strike"])
        assert_keeps_promise(request | {"engine": "analytic"}, *dense_price(request), within=within)


def test_so_many_jumps_that_the_first_poisson_weight_underflows():
    request = trade(
        model=MERTON | {"jump_intensity": 900, "jump_mean": -0.001, "jump_stdev": 0.005}
    )
    assert_keeps_promise(request, *dense_price(request), within=1e-10)


@pytest.mark.parametrize("stdev", [0.0, 0.2])
def test_jumps_with_no_diffusion_are_the_limit_of_a_small_one(stdev):
    request = trade(model=MERTON | {"volatility": 0, "jump_stdev": stdev})
    near = pricing.price(changed(request, "model", volatility=1e-9))
    assert_keeps_promise(request, near.price, near.delta, near.gamma, within=1e-12)
