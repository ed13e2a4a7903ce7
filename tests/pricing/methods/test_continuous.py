"""American exercise and continuous monitoring, by every engine that takes them."""

import functools
import itertools
import math

import numpy as np
import pytest

from pricing import PricingError, price
from tests.data.published import AMERICAN_PUT, AMERICANS, NIG, VARIANCE_GAMMA, black_scholes, market
from tests.support.checks import assert_keeps_promise, estimate, refusal
from tests.support.levy import spitzer_price
from tests.support.textbook import textbook_price
from tests.support.trades import (
    MERTON,
    black_scholes_model,
    changed,
    continuous_trade,
    edge_trade,
    gaussian_model,
    levy_model,
    log_uniform,
    trade,
)

CONTINUOUS = {"continuous": True}
KOU = functools.partial(levy_model, kind="kou")


def assert_agree(request, engines, tolerance=1e-5):
    request = request | {"tolerance": tolerance * request["market"]["spot"], "time_limit": 0.25}
    results = []
    for engine in engines:
        try:
            results.append(price(request | {"engine": engine}))
        except PricingError as error:  # two boundaries, or a machine too busy for the time limit
            if error.code == "invalid_request":
                raise
    assert len(results) > 1
    for left, right in itertools.combinations(results, 2):
        assert abs(left.price - right.price) <= estimate(left, right)
    return results


@pytest.mark.parametrize("case", AMERICANS, ids=lambda case: case.source)
def test_published_prices(case):
    assert_keeps_promise(case.request, case.price, within=case.within)


@pytest.mark.parametrize(
    ("engine", "tolerance"),
    [
        ("boundary_integral", 1e-9),
        ("pide", 1e-5),
        ("de_fgt", 1e-5),
        ("cos", 1e-5),
        ("conv", 1e-4),
        ("amin_fgt", 2e-3),
    ],
)
def test_each_engine_on_the_papers_american_put(engine, tolerance):
    request = AMERICAN_PUT.request | {"engine": engine, "tolerance": tolerance}
    # Delta and gamma by five-point differences of prices, which the boundary integral gives to 1e-11.
    spots = (100 + 0.1 * k for k in range(-2, 3))
    prices = [
        price(changed(AMERICAN_PUT.request, "market", spot=spot) | {"tolerance": 1e-11}).price
        for spot in spots
    ]
    greeks = np.dot([1, -8, 0, 8, -1], prices) / 1.2, np.dot([-1, 16, -30, 16, -1], prices) / 0.12
    result = assert_keeps_promise(request, AMERICAN_PUT.price, *greeks, within=1e-10)
    rows = result.diagnostics.exercise_boundary
    exact = price(AMERICAN_PUT.request | {"tolerance": 1e-9}).diagnostics.exercise_boundary
    assert len(rows) > 5
    assert (rows[-1].time, rows[-1].lower, rows[-1].upper) == (1, None, pytest.approx(110))
    for row in rows[: len(rows) // 2]:
        level = np.interp(
            row.time, [entry.time for entry in exact], [entry.upper for entry in exact]
        )
        assert (row.lower, row.upper) == (
            None,
            pytest.approx(level, rel=6e-3 if engine == "amin_fgt" else 1e-3),
        )


@pytest.mark.parametrize("seed", range(25))
def test_engines_agree_on_random_americans(seed):
    request = continuous_trade(seed, "american", black_scholes_model)
    assert_agree(request, ["boundary_integral", "pide", "de_fgt", "cos", "amin_fgt"])


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow
def test_engines_agree_next_to_the_exercise_boundary(seed):
    rng = np.random.default_rng(seed)
    option_type, rates = ("put", "call")[seed % 2], rng.uniform(0.02, 0.1, 2).tolist()
    request = trade("american", option_type, model=black_scholes_model(rng), market=market(*rates))
    today = price(request).diagnostics.exercise_boundary[0]
    spot = (today.upper or today.lower) * math.exp(
        rng.choice([-1, 1]) * log_uniform(rng, 1e-5, 0.03)
    )
    assert_agree(
        changed(request, "market", spot=spot),
        ["boundary_integral", "pide", "de_fgt", "amin_fgt"],
        1e-6,
    )


@pytest.mark.parametrize("model", [gaussian_model, KOU])
@pytest.mark.parametrize("kind", ["american", "barrier", "american_barrier"])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_the_pide_and_extrapolation_agree(model, kind, seed):
    assert_agree(continuous_trade(seed, kind, model), ["pide", "cos", "de_fgt"])


@pytest.mark.parametrize("seed", range(12))
def test_an_american_is_worth_its_bermudan_its_european_and_its_intrinsic_value(seed):
    request = continuous_trade(seed, "american", levy_model)
    contract, spot = request["contract"], request["market"]["spot"]
    request |= {"tolerance": 1e-4 * spot, "time_limit": 1}
    american = price(request)
    european = price(changed(request, "contract", type="european") | {"tolerance": 1e-13 * spot})
    bermudan = price(changed(request, "contract", type="bermudan", exercise={"count": 20}))
    intrinsic = (spot - contract["strike"]) * (1 if contract["option_type"] == "call" else -1)
    assert american.price >= max(european.price, intrinsic) - 1e-13 * spot
    assert american.price >= bermudan.price - estimate(american, bermudan)
    # Waiting for the next of 20 dates loses at most that long's interest and income.
    rates = (
        abs(request["market"]["rate"]) * contract["strike"]
        + abs(request["market"]["dividend_yield"]) * 2 * spot
    )
    assert american.price <= bermudan.price + rates * contract["maturity"] / 20 + estimate(
        american, bermudan
    )


@pytest.mark.parametrize("seed", range(15))
def test_put_call_symmetry_across_engines(seed):
    put = changed(
        continuous_trade(seed, "american", black_scholes_model), "contract", option_type="put"
    ) | {"tolerance": None}
    rates, strike = put["market"], put["contract"]["strike"]
    call = changed(put, "contract", option_type="call", strike=rates["spot"])
    call = call | {
        "market": market(rates["dividend_yield"], rates["rate"], strike),
        "engine": "pide",
    }
    left, right = price(put), price(call)
    assert abs(left.price - right.price) <= estimate(left, right)


@pytest.mark.parametrize("seed", range(200))
def test_the_boundary_integral_keeps_its_promise_in_extreme_markets(seed):
    request = continuous_trade(seed, "american", None, edge_trade)
    spot = request["market"]["spot"]
    finest = price(request | {"tolerance": 1e-12 * spot, "time_limit": 0.1})
    if finest.diagnostics.engine == "boundary_integral":
        assert_keeps_promise(
            request | {"tolerance": 1e-8 * spot}, finest.price, within=estimate(finest)
        )
        assert seed % 10 or assert_agree(request, ["boundary_integral", "pide", "de_fgt"])


def test_a_long_american_is_the_perpetual_one():
    power = 2 * 0.3 / 0.2**2
    boundary = 100 * power / (1 + power)
    value = (100 - boundary) * (100 / boundary) ** -power
    request = trade(
        "american",
        "put",
        model=black_scholes(0.2),
        market=market(0.3),
        maturity=100,
        extra={"tolerance": 1e-8},
    )
    result = assert_keeps_promise(
        request, value, -power * value / 100, power * (power + 1) * value / 100**2
    )
    assert result.diagnostics.exercise_boundary[0].upper == pytest.approx(boundary)


def test_two_boundaries_go_to_another_engine():
    request = AMERICANS[-1].request
    assert refusal(request | {"engine": "boundary_integral"}) == ("unsupported", ["engine"])
    today = assert_agree(request, ["auto", "de_fgt"], 1e-6)[0].diagnostics.exercise_boundary[0]
    assert 10 < today.lower < today.upper < 80


@pytest.mark.parametrize(
    ("engine", "kind"),
    [("pide", "barrier"), *itertools.product(["de_fgt"], ["barrier", "lookback", "hindsight"])],
)
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_continuous_monitoring_against_the_closed_forms(engine, kind, seed):
    request = continuous_trade(seed, kind, black_scholes_model)
    request |= {"engine": engine, "tolerance": 1e-5 * request["market"]["spot"], "time_limit": 0.3}
    assert_keeps_promise(request, *textbook_price(request), must_converge=engine == "pide")


def test_extrapolation_sees_a_layer_that_no_step_resolves():
    request = trade(
        "lookback",
        model=black_scholes(0.004),
        market=market(0.3),
        maturity=0.07,
        monitoring=CONTINUOUS,
    )
    hurried = request | {"engine": "de_fgt", "tolerance": 1e-4, "time_limit": 0.3}
    assert_keeps_promise(hurried, textbook_price(request)[0], must_converge=False)


@pytest.mark.parametrize("model", [MERTON, NIG, VARIANCE_GAMMA])
def test_an_extrapolated_lookback_against_spitzers_integral(model):
    extra = {"engine": "cos", "tolerance": 5e-2 if model is VARIANCE_GAMMA else 1e-2}
    request = trade("lookback", "put", model=model, monitoring=CONTINUOUS, extra=extra)
    result = assert_keeps_promise(request, spitzer_price(request), within=1e-7, must_converge=False)
    assert result.diagnostics.converged


def test_the_holder_may_exercise_just_before_a_continuous_barrier():
    # With no interest, a put is exercised only at the barrier, so it is one with the payoff as rebate.
    terms = {"market": market(0), "knock": "out", "lower_barrier": 85, "monitoring": CONTINUOUS}
    exact = textbook_price(trade("barrier", "put", rebate=15, **terms))
    assert_keeps_promise(trade("barrier", "put", exercise=CONTINUOUS, **terms), *exact)


@pytest.mark.parametrize(
    ("engine", "sizes", "ratio"),
    [
        ("de_fgt", [{"time_steps": n} for n in (64, 128, 256)], 2),
        ("cos", [{"time_steps": n} for n in (64, 128, 256)], 2),
        ("amin_fgt", [{"time_steps": n} for n in (400, 1600, 6400)], 4),
        ("pide", [{"time_steps": n, "grid_points": 5 * n} for n in (20, 40, 80)], 4),
    ],
)
def test_order_of_convergence_on_an_american(engine, sizes, ratio):
    errors = []
    for settings in sizes:
        request = AMERICAN_PUT.request | {"engine": engine, "settings": settings, "tolerance": 1e-2}
        result = assert_keeps_promise(request, AMERICAN_PUT.price, must_converge=False)
        assert result.diagnostics.time_steps == settings["time_steps"]
        errors.append(result.price - AMERICAN_PUT.price)
    assert [a / b for a, b in itertools.pairwise(errors)] == pytest.approx([ratio] * 2, rel=0.3)


def test_the_boundary_integral_converges_faster_than_the_fifth_power():
    results = [
        price(AMERICAN_PUT.request | {"engine": "boundary_integral", "settings": {"time_steps": n}})
        for n in (4, 8, 16)
    ]
    errors = [abs(result.price - AMERICAN_PUT.price) for result in results]
    assert errors[0] > 32 * errors[1] > 32**2 * errors[2]


def assert_last_dividend_only_adds(plain, fraction, tolerance):
    """A drop at maturity comes too late to move the maximum, so it only adds to a lookback put."""
    years, income = plain["contract"]["maturity"], plain["market"]["dividend_yield"]
    request = changed(plain, "market", dividends=[{"time": years, "fraction": fraction}])
    exact = textbook_price(plain)[0] + fraction * 100 * math.exp(-income * years)
    assert_keeps_promise(request | {"tolerance": tolerance}, exact, must_converge=False)


@pytest.mark.parametrize("tolerance", [3e-2, 1e-2, 3e-3, 1e-3])
@pytest.mark.parametrize("fraction", [0.01, 0.03])
def test_a_lookback_with_a_dividend_at_maturity(fraction, tolerance):
    plain = trade("lookback", "put", monitoring=CONTINUOUS)
    assert_last_dividend_only_adds(plain, fraction, tolerance)


def test_a_dividend_of_a_few_steps_spread_still_counts_in_the_estimate():
    market = {"rate": 0.0652, "dividend_yield": 0.0326}
    plain = trade("lookback", "put", market=market, monitoring=CONTINUOUS, maturity=0.2844)
    assert_last_dividend_only_adds(changed(plain, "model", volatility=0.1311), 0.001458, 1.5e-4)
