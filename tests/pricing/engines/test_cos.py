"""The cosine series on nested grids, through cash dividends, and toward an American."""

import math

import numba
import numpy as np
import pytest
from scipy.special import ndtr

import pricing
from pricing.core.budget import Limits
from pricing.engines.cos import nested
from pricing.ladder import LadderRequest, price_ladder
from pricing.numerics.scattered_series import cosine_sums, series_at
from pricing.numerics.trig_series import turn
from tests.data.published import NIG, VARIANCE_GAMMA
from tests.support.checks import assert_keeps_promise, codes, estimate
from tests.support.lattice import lattice_american, lattice_price
from tests.support.levy import spitzer_price
from tests.support.trades import MERTON, changed, trade

QUARTERLY = [{"time": 0.07 + 0.25 * quarter, "amount": 0.6} for quarter in range(4)]
MARKET = {"rate": 0.04, "dividend_yield": 0.0, "dividends": QUARTERLY}
SPIKY = {"type": "variance_gamma", "sigma": 0.15, "theta": -0.2, "nu": 1.0}


def request(kind, option_type, model=NIG, tolerance=1e-4, market=MARKET, **terms):
    extra = {"engine": "cos", "tolerance": tolerance}
    return trade(kind, option_type, model=model, market=market, extra=extra, **terms)


def knock_out(option_type, model=VARIANCE_GAMMA, dates=50, **terms):
    return request("barrier", option_type, model, knock="out", monitoring={"count": dates}, **terms)


@pytest.mark.parametrize("option_type", ["call", "put"])
def test_a_daily_lookback_under_variance_gamma_takes_few_points_for_eight_digits(option_type):
    body = request("lookback", option_type, VARIANCE_GAMMA, 1e-6, {}, monitoring={"count": 252})
    result = assert_keeps_promise(body, spitzer_price(body), within=1e-10)
    assert result.diagnostics.grid_points < 6000


@pytest.mark.parametrize(
    "body",
    [
        knock_out("call", upper_barrier=125),
        knock_out("put", lower_barrier=80, rebate=2),
        knock_out("put", upper_barrier=104, strike=103),
        knock_out("call", lower_barrier=90, upper_barrier=118),
    ],
    ids=["up", "down with a rebate", "next to the spot and strike", "corridor"],
)
def test_barriers_with_cash_dividends_against_a_lattice(body):
    reference, doubt = lattice_price(body)
    assert doubt < 1e-4
    assert assert_keeps_promise(body, reference, within=doubt).diagnostics.grid_points < 10_000


def test_the_estimate_knows_of_a_trace_that_no_level_holds(monkeypatch):
    """The drift alone carries the spot to the barrier, so the value is a staircase."""
    body = knock_out("call", SPIKY, 12, upper_barrier=106, strike=95, maturity=0.5, market={})
    reference, doubt = lattice_price(body, 2**17)
    assert doubt < 5e-5
    loose = body | {"tolerance": 1.0}
    bounded = estimate(assert_keeps_promise(loose, reference, within=doubt, must_converge=False))
    monkeypatch.setattr(nested, "_TRACE_WEIGHT", 0.0)
    assert estimate(pricing.price(loose)) < bounded


def test_the_greeks_on_nested_grids_are_those_of_nearby_prices():
    body = knock_out("call", upper_barrier=125) | {"tolerance": 1e-7}
    low, middle, high = (pricing.price(changed(body, "market", spot=s)) for s in (99.9, 100, 100.1))
    assert middle.delta == pytest.approx((high.price - low.price) / 0.2, abs=2e-5)
    assert middle.gamma == pytest.approx((high.delta - low.delta) / 0.2, abs=2e-5)


@pytest.mark.parametrize(
    "body",
    [knock_out("call", NIG, 100, upper_barrier=125), request("american", "call", strike=90)],
    ids=["nested grids", "a call on its eves"],
)
def test_a_ladder_is_its_single_prices(body):
    spots = [80.0, 100.0, 118.0, 124.9]
    ladder = price_ladder(LadderRequest(request=body, spots=spots), Limits())
    assert estimate(ladder) <= body["tolerance"]
    for spot, price in zip(spots, ladder.prices, strict=True):
        single = pricing.price(changed(body, "market", spot=spot))
        assert abs(single.price - price) <= estimate(single, ladder)


def test_a_long_series_says_nothing_until_it_sees_the_gap_from_spot_to_barrier():
    """In an hour the spot all but stands still, so the barrier is hardly ever hit."""
    terms = {"lower_barrier": 99.98, "rebate": 5, "maturity": 1.5e-4, "strike": 101, "market": {}}
    body = knock_out("call", VARIANCE_GAMMA, 25, **terms) | {"tolerance": 1e-6}
    # Levels that differ, however little, keep the contract off the nested grids.
    levels = [99.98 + 1e-12 * date for date in range(25)]
    rough = changed(body, "contract", lower_barrier=None, lower_barriers=levels) | {
        "engine": "cos",
        "time_limit": 0.15,
    }
    assert_keeps_promise(rough, pricing.price(body).price, within=1e-6, must_converge=False)


@pytest.mark.parametrize("model", [VARIANCE_GAMMA, MERTON], ids=lambda model: model["type"])
@pytest.mark.parametrize("option_type", ["call", "put"])
def test_europeans_and_bermudans_with_cash_dividends_against_a_lattice(model, option_type):
    bermudan = request("bermudan", option_type, model, exercise={"count": 12})
    for body in (request("european", option_type, model), bermudan):
        reference, doubt = lattice_price(body, 2**14)
        assert not codes(assert_keeps_promise(body, reference, within=doubt))


def test_a_short_series_through_a_large_dividend():
    market = {"rate": 0.0, "dividend_yield": 0.1, "dividends": [{"time": 0.0556, "amount": 3.64}]}
    model = {"type": "black_scholes", "volatility": 0.073}
    body = request(
        "digital", "call", model, 1.5e-6, market, strike=98.6, maturity=0.061, pays="asset"
    )
    other = pricing.price(body | {"engine": "pide", "tolerance": 3e-7})
    assert_keeps_promise(body, other.price, within=estimate(other))


@pytest.mark.parametrize("paid", [{"amount": 2.0}, {"fraction": 0.02}])
def test_a_call_with_no_yield_is_exercised_just_before_its_ex_dates(paid):
    market = MARKET | {"dividends": [{"time": time} | paid for time in (0.3, 0.8, 1.0)]}
    body = request("american", "call", MERTON, 1e-6, market, strike=90)
    other = pricing.price(body | {"engine": "pide", "tolerance": 1e-4})
    report = assert_keeps_promise(body, other.price, within=estimate(other)).diagnostics
    assert report.time_steps <= 5
    assert {row.time for row in report.exercise_boundary} == {0.3, 0.8, 1.0}


def test_de_fgt_takes_such_a_call_too():
    market = MARKET | {"dividends": [{"time": 0.8, "fraction": 0.04}]}
    body = request("american", "call", MERTON, 1e-6, market, strike=90)
    series = pricing.price(body)
    result = assert_keeps_promise(
        body | {"engine": "de_fgt"}, series.price, within=estimate(series)
    )
    assert result.diagnostics.time_steps == 2


def test_a_put_waits_for_a_dividend_that_passes_the_interest():
    body = request("american", "put", VARIANCE_GAMMA)
    reference, doubt = lattice_american(body, 128, 2**12)
    result = assert_keeps_promise(body, reference, within=doubt)
    times = np.array([row.time for row in result.diagnostics.exercise_boundary])
    wait = math.log1p(0.6 / 100) / 0.04
    assert not codes(result)
    assert not any(((end - wait < times) & (times < end)).any() for end in (0.07, 0.32, 0.57, 0.82))
    assert all(row.upper > 60 for row in result.diagnostics.exercise_boundary)


def test_a_put_does_not_wait_if_the_spot_may_be_under_the_dividend():
    market = MARKET | {"spot": 1.0, "dividends": [{"time": 0.5, "amount": 3.0}]}
    result = pricing.price(request("american", "put", NIG, 1e-3, market))
    assert result.price == pytest.approx(99.0, abs=1e-9)
    assert result.diagnostics.exercise_boundary[0].time < 0.1


@pytest.mark.slow
def test_scattered_sums_against_direct_ones():
    rng = np.random.default_rng(0)
    coefficients = rng.normal(size=200) + 1j * rng.normal(size=200)
    angles, charges = rng.uniform(-1, 7, 50), rng.normal(size=50)
    waves = np.exp(1j * np.outer(angles, np.arange(200)))
    both = numba.njit(lambda c, a, q: (series_at(c, a), cosine_sums(a, q, c.size)))
    values, sums = both(coefficients, angles, charges)
    assert values == pytest.approx((waves @ coefficients).real, abs=1e-11)
    assert sums == pytest.approx(charges @ waves.real, abs=1e-11)


@pytest.mark.slow
def test_turn_against_the_librarys_cosine_and_sine():
    compiled = numba.njit(lambda angle: turn(angle))
    for angle in np.random.default_rng(0).uniform(-20, 20, 200):
        assert compiled(angle) == pytest.approx((math.cos(angle), math.sin(angle)), abs=2e-15)


@pytest.mark.parametrize("volatility", [1e-3, 0.02, 0.05])
@pytest.mark.parametrize("option_type", ["call", "put"])
def test_a_rebate_under_a_barrier_that_the_drift_leaves_far_behind(option_type, volatility):
    request = trade(
        "barrier",
        option_type,
        model={"type": "black_scholes", "volatility": volatility},
        market={"rate": 0.24, "dividend_yield": 0.05},
        extra={"engine": "cos", "tolerance": 1e-7},
        strike=83,
        maturity=2.2,
        knock="out",
        monitoring={"count": 1},
        lower_barrier=106,
        rebate=4,
    )
    deviation = volatility * math.sqrt(2.2)
    below = (math.log(1.06) - 0.19 * 2.2) / deviation + deviation / 2
    exact = 4 * math.exp(-0.24 * 2.2) * ndtr(below)
    if option_type == "call":
        exact += 100 * math.exp(-0.05 * 2.2) * ndtr(deviation - below)
        exact -= 83 * math.exp(-0.24 * 2.2) * ndtr(-below)
    assert_keeps_promise(request, exact, within=1e-12)
