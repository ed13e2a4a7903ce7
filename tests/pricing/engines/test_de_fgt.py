import math
import tracemalloc

import pytest

import pricing
from tests.data.published import DISCRETE, black_scholes, market
from tests.support.checks import assert_keeps_promise, codes, refusal
from tests.support.dense import Dense, dense_price
from tests.support.trades import KINDS, MERTON, changed, edge_trade, random_trade, trade

MINUTE = 1 / 525_600
DOWN_AND_OUT = trade("barrier", knock="out", lower_barrier=95, monitoring={"count": 12})


def assert_matches_quadrature(request, must_converge=True):
    price, delta, gamma = dense_price(request)
    # The quadrature's own rounding.
    within = 3e-14 * (request["market"]["spot"] + request["contract"].get("strike", 0) + price)
    return assert_keeps_promise(
        request | {"engine": "de_fgt"},
        price,
        delta,
        gamma,
        within=within,
        must_converge=must_converge,
    )


@pytest.mark.parametrize("case", DISCRETE, ids=lambda case: case.source)
def test_published_prices(case):
    request = case.request | {"engine": "de_fgt", "tolerance": 1e-10}
    assert_keeps_promise(request, case.price, within=case.within)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(25))
@pytest.mark.slow
def test_the_estimate_covers_the_error_at_any_tolerance(kind, seed):
    assert_matches_quadrature(random_trade(seed, kind, most_dates=8))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 250))
def test_the_estimate_covers_the_error_with_more_dates(seed):
    assert_matches_quadrature(random_trade(seed, most_dates=20))


@pytest.mark.parametrize("seed", range(120))
def test_the_estimate_covers_the_error_in_extreme_markets(seed):
    request = edge_trade(seed, most_dates=5)
    maturity, rates = request["contract"]["maturity"], request["market"]
    # Keep the drift within what a dense grid can cover.
    least = abs(rates["rate"] - rates["dividend_yield"]) * math.sqrt(maturity) / 30
    volatility = min(max(request["model"]["volatility"], least), 6 / math.sqrt(maturity))
    assert_matches_quadrature(changed(request, "model", volatility=volatility), must_converge=False)


@pytest.mark.parametrize(
    "request_",
    [
        changed(DOWN_AND_OUT, "contract", monitoring={"times": [0.5, 0.5 + MINUTE, 1]}),
        changed(
            DOWN_AND_OUT, "contract", monitoring={"times": [0.5, 1 - MINUTE]}, lower_barrier=104
        ),
        changed(
            DOWN_AND_OUT, "contract", monitoring={"times": [60 * MINUTE, 0.5]}, lower_barrier=99.9
        ),
        changed(
            DOWN_AND_OUT, "contract", monitoring={"count": 150}, rebate=3, rebate_paid="at_maturity"
        ),
        changed(
            DOWN_AND_OUT,
            "contract",
            monitoring={"count": 90},
            exercise={"count": 2},
            option_type="put",
        ),
        changed(DOWN_AND_OUT, "contract", strike=0),
        changed(DOWN_AND_OUT, "contract", strike=0, exercise={"count": 4}),
        changed(DOWN_AND_OUT, "contract", strike=0, option_type="put", rebate=2),
        DOWN_AND_OUT
        | {"model": MERTON | {"jump_intensity": 0.1, "jump_mean": -0.9, "jump_stdev": 0.45}},
        DOWN_AND_OUT
        | {"model": MERTON | {"jump_intensity": 200, "jump_mean": -0.002, "jump_stdev": 0.01}},
        trade("lookback", "put", monitoring={"count": 120}),
        trade("bermudan", model=black_scholes(0.6), maturity=30, exercise={"count": 10}),
    ],
)
def test_awkward_schedules_and_models(request_):
    assert_matches_quadrature(request_ | {"tolerance": 1e-8})


def test_a_business_calendar_reuses_plans_without_mixing_them_up():
    days = [day for day in range(1, 60) if day % 7 < 5 and day != 21]
    request = changed(
        DOWN_AND_OUT, "contract", monitoring={"times": [d / 365 for d in days]}, maturity=60 / 365
    )
    assert_matches_quadrature(request | {"tolerance": 1e-10})


@pytest.mark.parametrize(
    "request_",
    [
        trade("bermudan", "put", exercise={"count": 5}),
        trade("bermudan", "put", market={"spot": 20}, exercise={"count": 5}),
        trade("bermudan", market={"dividend_yield": 0.08}, model=MERTON, exercise={"count": 3}),
        trade(
            "bermudan",
            "put",
            market=market(-0.005, -0.03),
            model=black_scholes(0.1),
            exercise={"count": 4},
        ),
    ],
)
def test_the_exercise_boundary_is_where_the_payoff_meets_the_continuation(request_):
    quadrature = Dense(changed(request_, "market", spot=100))
    quadrature.low, quadrature.high = quadrature.low - 3, quadrature.high + 3
    quadrature.solve()
    expected = sorted((time, level) for time, level in quadrature.boundary if 10 < level < 400)
    rows = pricing.price(request_).diagnostics.exercise_boundary
    found = [(row.time, end) for row in rows[:-1] for end in (row.lower, row.upper) if end]
    assert len(found) == len(expected) > 0
    for ours, theirs in zip(found, expected, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-6)
    at_maturity = (None, 100) if request_["contract"]["option_type"] == "put" else (100, None)
    assert (rows[-1].time, rows[-1].lower, rows[-1].upper) == pytest.approx((1, *at_maturity))


def test_a_barrier_makes_a_second_exercise_interval():
    terms = {
        "knock": "out",
        "monitoring": {"count": 8},
        "exercise": {"count": 4},
        "upper_barrier": 97,
        "strike": 120,
    }
    request = trade(
        "barrier", "put", market={"spot": 90, "rate": 0.02, "dividend_yield": 0.1}, **terms
    )
    rows = assert_matches_quadrature(request).diagnostics.exercise_boundary
    deep, near = (row for row in rows if row.time == 0.25)
    assert deep.lower is None
    assert deep.upper < 24 < near.lower
    assert near.upper == pytest.approx(97)


def test_an_exercise_interval_narrower_than_the_mesh_is_found():
    def bermudan(volatility):
        model = black_scholes(volatility)
        return trade(
            "bermudan", "put", market=market(-0.02, -0.04, 60), model=model, exercise={"count": 2}
        )

    # Close in on the volatility at which the interval vanishes, checking the price on the way.
    widths, low, high = [], 0.2, 0.6
    for _ in range(14):
        volatility = (low + high) / 2
        rows = assert_matches_quadrature(
            bermudan(volatility) | {"tolerance": 1e-9}
        ).diagnostics.exercise_boundary
        widths += [math.log(row.upper / row.lower) / (volatility * 0.5**0.5) for row in rows[:-1]]
        low, high = (volatility, high) if rows[:-1] else (low, volatility)
    assert min(widths) < 0.05


@pytest.mark.parametrize(("option_type", "rate"), [("call", 0.05), ("put", 0.0)])
def test_an_option_never_exercised_early_has_a_boundary_only_at_maturity(option_type, rate):
    result = pricing.price(
        trade("bermudan", option_type, market=market(rate), exercise={"count": 12})
    )
    assert [row.time for row in result.diagnostics.exercise_boundary] == [1]


def test_a_boundary_too_far_to_mesh_is_said_to_be_partial():
    request = trade(
        "bermudan", "put", market={"spot": 50}, model=black_scholes(1e-6), exercise={"count": 4}
    )
    assert codes(pricing.price(request)) == {"boundary_partial"}


@pytest.mark.parametrize("kind", ["european", "barrier", "bermudan", "lookback"])
def test_a_fixed_mesh_converges_and_keeps_a_true_estimate(kind):
    request = random_trade(3, kind)
    exact, errors = dense_price(request)[0], []
    for points in (10, 16, 200):
        fixed = request | {"settings": {"grid_points": points}, "tolerance": 1e-9}
        result = assert_keeps_promise(
            fixed, exact, within=1e-13 * request["market"]["spot"], must_converge=False
        )
        assert (result.diagnostics.engine, result.diagnostics.grid_points) == ("de_fgt", points)
        errors.append(abs(result.price - exact) / request["market"]["spot"])
    assert errors[0] > errors[1] > errors[2] < 1e-11


def test_twenty_thousand_dates_meet_the_continuity_correction():
    # Broadie, Glasserman and Kou 1997: move the barrier by 0.5826 deviations; the rest is o(1/√n).
    request = changed(DOWN_AND_OUT, "contract", monitoring={"count": 20_000})
    level = 95 * math.exp(-0.5825971579 * 0.3 / math.sqrt(20_000))
    corrected = pricing.price(
        changed(request, "contract", monitoring={"continuous": True}, lower_barrier=level)
    )
    tracemalloc.start()
    assert_keeps_promise(request, corrected.price, within=1e-5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_a_long_walk_that_pauses_gives_the_price_of_its_mirror_image():
    # Put-call symmetry for Merton: swap spot and strike, rate and yield, and tilt the jumps.
    put = trade("bermudan", "put", model=MERTON, strike=110, exercise={"count": 400})
    factor = math.exp(-0.045 + 0.3**2 / 2)
    model = MERTON | {"jump_intensity": 2 * factor, "jump_mean": 0.045 - 0.3**2}
    call = pricing.price(
        trade("bermudan", model=model, market=market(0.02, 0.05, 110), exercise={"count": 400})
    )
    result = assert_keeps_promise(put, call.price, within=call.diagnostics.error_estimate)
    assert len(result.diagnostics.exercise_boundary) == 400


def test_a_mesh_that_cannot_fit_is_refused():
    assert (
        refusal(DOWN_AND_OUT | {"model": MERTON | {"volatility": 1e-8}, "engine": "de_fgt"})[0]
        == "too_expensive"
    )
    assert refusal(DOWN_AND_OUT | {"settings": {"grid_points": 10**8}})[0] == "too_expensive"


def test_more_distinct_steps_on_one_mesh_than_plans_are_kept():
    times = [(i / 60) ** 1.05 for i in range(1, 61)]
    assert_matches_quadrature(changed(DOWN_AND_OUT, "contract", monitoring={"times": times}))


@pytest.mark.parametrize("engine", ["de_fgt", "cos"])
@pytest.mark.parametrize("spot", [60, 85, 200])
def test_todays_boundary_is_that_of_the_same_option_a_date_later(engine, spot):
    def boundary(maturity, times):
        terms = {"maturity": maturity, "exercise": {"times": times}, "market": {"spot": spot}}
        return pricing.price(
            trade("bermudan", "put", extra={"engine": engine}, **terms)
        ).diagnostics.exercise_boundary

    today, later = (
        boundary(1, [i / 50 for i in range(51)])[0],
        boundary(1.5, [0.5 + i / 50 for i in range(51)])[0],
    )
    assert (today.time, today.lower, today.upper) == (0, None, pytest.approx(later.upper, rel=1e-5))
