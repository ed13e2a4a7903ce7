"""Events that fall today, the order of dates, and the limits at zero."""

import math

import pytest

from pricing import price
from tests.data.published import black_scholes, market
from tests.support.checks import assert_keeps_promise, codes, estimate
from tests.support.trades import KINDS, MERTON, changed, continuous_trade, random_trade, trade

CONTINUOUS = {"continuous": True}
TODAY_AND_LATER = {"times": [0, 0.5, 1]}
STILL = black_scholes(0)


def same(left, right):
    left, right = price(left), price(right)
    greeks = (left.delta, left.gamma) == pytest.approx((right.delta, right.gamma), abs=1e-7)
    return abs(left.price - right.price) <= estimate(left, right) and greeks


def barrier(**terms):
    return trade(
        "barrier", **{"knock": "out", "lower_barrier": 95, "monitoring": {"count": 2}} | terms
    )


@pytest.mark.parametrize("monitoring", [TODAY_AND_LATER, CONTINUOUS])
@pytest.mark.parametrize("level", [100, 101])
def test_a_spot_at_or_beyond_a_barrier_watched_today_hits_it(monitoring, level):
    request = barrier(lower_barrier=level, monitoring=monitoring, rebate=3)
    assert_keeps_promise(request, 3, 0, 0)
    assert_keeps_promise(
        changed(request, "contract", rebate_paid="at_maturity"), 3 * math.exp(-0.05), 0, 0
    )
    assert same(changed(request, "contract", knock="in"), trade())


def test_a_fixing_today_that_misses_changes_nothing():
    assert same(barrier(monitoring=TODAY_AND_LATER), barrier())
    assert same(barrier(monitoring={"times": [0]}), trade())
    assert_keeps_promise(
        barrier(monitoring={"times": [0]}, knock="in", rebate=2), 2 * math.exp(-0.05), 0, 0
    )


def test_a_spot_beyond_the_barrier_between_fixings_is_priced_with_a_warning():
    result = price(barrier(lower_barrier=101))
    assert result.price > 5
    assert codes(result) == {"spot_beyond_barrier"}


def test_already_hit():
    hit = barrier(already_hit=True, rebate=3, option_type="put", exercise={"count": 4})
    assert_keeps_promise(hit, 0, 0, 0)
    assert_keeps_promise(
        changed(hit, "contract", rebate_paid="at_maturity"), 3 * math.exp(-0.05), 0, 0
    )
    assert same(
        changed(hit, "contract", knock="in"), trade("bermudan", "put", exercise={"count": 4})
    )


def test_levels_pair_with_dates_as_written():
    def stepped(times, levels):
        return barrier(
            monitoring={"times": times},
            lower_barrier=None,
            lower_barriers=levels,
            upper_barrier=140,
        )

    assert same(stepped([1, 0, 0.25, 0.5], [97, 50, 80, 90]), stepped([0.25, 0.5, 1], [80, 90, 97]))


def test_times_that_differ_by_a_rounded_decimal_are_one_date():
    thirds = barrier(option_type="put", monitoring={"count": 3}, exercise={"count": 3})
    assert same(
        changed(thirds, "contract", exercise={"times": [0.3333333333, 0.6666666667, 1.0000000001]}),
        thirds,
    )


def test_exercise_today_only_if_it_is_listed():
    deep = trade("bermudan", "put", market={"spot": 40}, exercise={"count": 2})
    assert price(deep).price < 59
    result = assert_keeps_promise(changed(deep, "contract", exercise=TODAY_AND_LATER), 60, -1, 0)
    assert result.diagnostics.exercise_boundary[0].time == 0
    assert same(
        trade("bermudan", "put", exercise=TODAY_AND_LATER),
        trade("bermudan", "put", exercise={"count": 2}),
    )


def test_today_the_barrier_comes_before_exercise_and_a_knock_in_must_be_hit():
    terms = {
        "option_type": "put",
        "strike": 300,
        "exercise": TODAY_AND_LATER,
        "monitoring": TODAY_AND_LATER,
    }
    assert price(barrier(lower_barrier=100, **terms)).price == 0
    assert price(barrier(knock="in", **terms)).price < 150
    assert price(barrier(knock="in", lower_barrier=100, **terms)).price == pytest.approx(200)


@pytest.mark.parametrize("monitoring", [TODAY_AND_LATER, CONTINUOUS])
@pytest.mark.parametrize(("option_type", "record"), [("put", 90), ("call", 110)])
def test_a_fixing_today_beyond_the_record_makes_the_price_proportional_to_the_spot(
    monitoring, option_type, record
):
    fresh = price(trade("lookback", option_type, monitoring=monitoring)).price
    passed = trade("lookback", option_type, monitoring=monitoring, running_extremum=record)
    assert_keeps_promise(passed, fresh, fresh / 100, 0, within=1e-12)


@pytest.mark.parametrize(
    ("request_", "value", "delta"),
    [
        (trade(strike=95, maturity=0, model=MERTON), 5, 1),
        (trade("european", "put", strike=95, maturity=0), 0, 0),
        (trade("digital", strike=95, maturity=0, cash_amount=7), 7, 0),
        (trade("digital", maturity=0), 0.5, 0),
        (trade("bermudan", "put", strike=104, maturity=0, exercise={"count": 3}), 4, -1),
        (barrier(strike=90, maturity=0), 10, 1),
        (barrier(strike=90, maturity=0, monitoring=CONTINUOUS), 10, 1),
        (barrier(strike=90, maturity=0, knock="in", rebate=2, monitoring=CONTINUOUS), 2, 0),
        (
            trade("lookback", "put", maturity=0, running_extremum=108, monitoring={"count": 4}),
            8,
            -1,
        ),
        (
            trade("hindsight", maturity=0, strike=90, running_extremum=95, monitoring={"count": 4}),
            10,
            1,
        ),
        (trade(strike=0), 100 * math.exp(-0.02), math.exp(-0.02)),
        (trade(strike=0, extra={"engine": "de_fgt"}), 100 * math.exp(-0.02), math.exp(-0.02)),
        (trade("european", "put", strike=0), 0, 0),
        (trade("digital", strike=0), math.exp(-0.05), 0),
        (trade("digital", strike=0, extra={"engine": "de_fgt"}), math.exp(-0.05), 0),
        (
            trade("bermudan", strike=0, exercise={"count": 4}),
            100 * math.exp(-0.005),
            math.exp(-0.005),
        ),
        (trade("hindsight", "put", strike=0, monitoring={"count": 4}), 0, 0),
        (trade("american", "put", strike=104, maturity=0), 4, -1),
        (trade("american", "put", strike=110, model=STILL), 10, -1),
        (trade("american", strike=0), 100, 1),
        (trade("american", strike=0, market=market(0.05)), 100, 1),
        (trade(model=STILL), 100 * (math.exp(-0.02) - math.exp(-0.05)), math.exp(-0.02)),
        (
            barrier(
                model=STILL, market=market(0.05), upper_barrier=101, rebate=4, monitoring=CONTINUOUS
            ),
            4 / 1.01,
            4 / 101,
        ),
    ],
)
def test_limits_at_zero_maturity_strike_and_volatility(request_, value, delta):
    assert_keeps_promise(request_, value, delta, 0, within=1e-14 * value)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("volatility", [1e-7, 1e-13, 1e-200])
def test_zero_volatility_is_the_limit_of_a_small_one(kind, volatility):
    for seed in range(30):
        request = random_trade(seed, kind, lambda _: black_scholes(0.03))
        limit = price(request | {"model": STILL})
        within = 10 * volatility * request["market"]["spot"] + estimate(limit)
        result = assert_keeps_promise(
            request | {"model": black_scholes(volatility)},
            limit.price,
            within=within,
            must_converge=False,
        )
        assert estimate(result) < max(request["tolerance"], 1e-9 * request["market"]["spot"])


def test_todays_barrier_bounds_todays_exercise_interval():
    terms = {
        "option_type": "put",
        "lower_barrier": 80,
        "monitoring": TODAY_AND_LATER,
        "exercise": TODAY_AND_LATER,
    }
    today = price(barrier(**terms)).diagnostics.exercise_boundary[0]
    assert (today.time, today.lower) == (0, pytest.approx(80))


@pytest.mark.parametrize("kind", ["american", "american_barrier"])
@pytest.mark.slow
def test_a_certain_american_is_the_limit_of_its_bermudans(kind):
    for seed in range(60):
        request = continuous_trade(seed, kind, lambda _: black_scholes(0.03)) | {"model": STILL}
        request = changed(
            request,
            "contract",
            exercise=CONTINUOUS,
            type="barrier" if "barrier" in kind else "bermudan",
        )
        bermudan = price(changed(request, "contract", exercise={"count": 20_000})).price
        assert price(request).price == pytest.approx(bermudan, abs=5e-5 * request["market"]["spot"])


def test_a_certain_american_may_wait_for_the_turning_point():
    request = trade("american", "put", model=STILL, market=market(0.02, 0.1, 30), maturity=30)
    time = math.log(0.1 * 30 / (0.02 * 100)) / 0.08
    held = math.exp(-0.1 * time)
    assert_keeps_promise(
        request, 100 * math.exp(-0.02 * time) - 30 * held, -held, 1.25 * held / 30, within=1e-13
    )
