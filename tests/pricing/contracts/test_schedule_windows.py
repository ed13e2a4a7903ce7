"""A schedule's window: the dates that it gives, what it refuses, and what it does today."""

import datetime
import math
from dataclasses import replace

import numpy as np
import pytest

import pricing
from pricing.contracts.schedule import Schedule
from pricing.core.budget import Budget, Limits
from pricing.core.contract import INSTANT, Floor, ResolvedContract
from pricing.core.problem import Problem
from pricing.core.process import Process
from pricing.core.states import Region, State
from pricing.engines.deterministic import path
from pricing.valuation.initial_events import apply_initial_events
from pricing.valuation.trade import events_of
from tests.support.checks import estimate, refusal
from tests.support.trades import changed, trade

ALWAYS = {"continuous": True}


def dated(monitoring, today="2027-01-15", expiry="2027-07-15", market=None, **terms):
    terms = {"knock": "out", "lower_barrier": 85, "expiry_date": expiry} | terms
    market = {"valuation_date": today} | (market or {})
    request = trade("barrier", "put", monitoring=monitoring, market=market, **terms)
    return changed(request, "contract", maturity=None)


def resolved(request):
    return events_of(pricing.PriceRequest(**request)).contract


@pytest.mark.parametrize(
    ("schedule", "days"),
    [
        ({"count": 3, "start_date": "2027-01-25", "end_date": "2027-02-24"}, [20, 30, 40]),
        ({"count": 4, "start_date": "2026-12-26", "end_date": "2027-02-04"}, [0, 10, 20]),
        ({"count": 2, "start_date": "2026-12-26", "end_date": "2027-01-14"}, []),
        ({"frequency": "weekly", "start_date": "2027-01-22", "end_date": "2027-02-05"}, [14, 21]),
        ({"frequency": "weekly", "start_date": "2027-01-01", "end_date": "2027-01-22"}, [0, 7]),
        ({"frequency": "weekly", "start": 14 / 365, "end_date": "2027-02-05"}, [21]),
        ({"frequency": "monthly", "start": 181 / 365}, [181]),
        ({"frequency": "daily", "calendar": "XNYS", "end_date": "2027-01-20"}, [4, 5]),
        ({"dates": ["2027-01-10", "2027-01-20"], "start_date": "2027-01-10"}, [5]),
        (ALWAYS | {"end_date": "2027-01-15"}, [0]),
        (ALWAYS | {"end_date": "2027-01-14"}, []),
        (ALWAYS | {"start_date": "2027-07-15"}, [181]),
    ],
)
def test_the_dates_in_a_window(schedule, days):
    assert (365 * resolved(dated(schedule)).times).tolist() == pytest.approx(days)


def test_a_continuous_window_is_what_is_left_of_it():
    begun = ALWAYS | {"start_date": "2026-01-01"}
    assert resolved(dated(begun)).features == resolved(dated(ALWAYS)).features
    assert resolved(dated(begun | {"end_date": "2027-01-25"})).window == (0, 10 / 365)


@pytest.mark.parametrize(
    ("now", "window"), [("10:00", (0.25 / 365, 1.25 / 365)), ("22:00", (0, 0.75 / 365))]
)
def test_a_windows_dates_fall_at_the_time_of_expiry(now, window):
    schedule = ALWAYS | {"start_date": "2027-01-15", "end_date": "2027-01-16"}
    request = dated(schedule, market={"valuation_time": now}, expiry_time="16:00")
    assert resolved(request).window == pytest.approx(window)


@pytest.mark.parametrize(
    ("schedule", "field"),
    [
        (ALWAYS | {"start": 0.3, "end": 0.2}, "start"),
        (ALWAYS | {"end": 0.6}, "end"),
        (ALWAYS | {"start_date": "2027-07-16"}, "start_date"),
        (ALWAYS | {"start": 0.1, "start_date": "2027-02-01"}, "start_date"),
        ({"count": 2, "start": 0.2, "end": 0.2}, "start"),
        ({"count": 2, "end": 0}, "end"),
        ({"count": 2, "end_date": "2027-01-01"}, "start_date"),
        ({"frequency": "daily", "end": 0.2}, "end"),
        ({"frequency": "daily", "calendar": "XNYS", "end_date": "2200-01-01"}, "end_date"),
        ({"times": [0.1, 0.3], "start": 0.2}, "times"),
        ({"dates": ["2027-01-01", "2027-02-01"], "start_date": "2027-01-05"}, "dates"),
    ],
)
def test_a_window_that_contradicts_itself(schedule, field):
    assert refusal(dated(schedule)) == ("invalid_request", [f"contract.monitoring.{field}"])


def test_a_typed_end_meets_an_exercise_date():
    window = ALWAYS | {"start": 0.3333333334}
    terms = {"knock": "out", "lower_barrier": 85, "exercise": {"count": 3}}
    assert resolved(trade("barrier", monitoring=window, **terms)).window == (1 / 3, 1)


BOND_BASIS = {"day_count": "30_360"}


def test_a_window_that_ended_yesterday_is_over_though_no_time_has_passed():
    request = dated(ALWAYS | {"end_date": "2027-03-31"}, "2027-04-01", market=BOND_BASIS)
    assert not resolved(request).times.size
    life = events_of(pricing.PriceRequest(**request)).life
    assert Schedule(continuous=True, end_date=datetime.date(2027, 3, 31)).window(life, "")[1] < 0


def test_a_window_that_starts_tomorrow_follows_todays_exercise():
    window = ALWAYS | {"start_date": "2027-03-31"}
    request = dated(window, "2027-03-30", market=BOND_BASIS | {"spot": 80}, rebate=1)
    assert resolved(request).window[0] == INSTANT
    assert pricing.price(request).price == pytest.approx(1)
    assert pricing.price(changed(request, "contract", exercise=ALWAYS)).price == pytest.approx(20)


@pytest.mark.parametrize("volatility", [0, 0.1])
def test_a_window_that_ends_the_day_before_a_drop_misses_it(volatility):
    market = BOND_BASIS | {"dividends": [{"date": "2027-04-01", "fraction": 0.6}]}

    def price(end):
        request = dated(ALWAYS | {"end_date": end}, market=market, lower_barrier=60)
        request = changed(request, "model", volatility=volatility)
        return pricing.price(request | {"engine": "pide", "tolerance": 1e-3})

    missed = price("2027-03-31")
    put = 100 * math.exp(-0.025) - 40 * math.exp(-0.01)
    assert abs(missed.price - put) <= estimate(missed) + 1e-12 < 2e-3
    assert price("2027-04-01").price < 1e-3


def test_a_window_that_ends_no_time_before_expiry_is_the_whole_life():
    request = dated(ALWAYS | {"end_date": "2027-03-31"}, expiry="2027-04-01", market=BOND_BASIS)
    assert resolved(request).window is None


def test_a_baskets_window_is_priced_on_dates_and_refused_if_continuous():
    def request(exercise):
        return {
            "market": {"spots": [100, 100], "rate": 0.05},
            "model": {
                "type": "black_scholes",
                "volatilities": [0.2, 0.3],
                "correlation": [[1, 0.3], [0.3, 1]],
            },
            "contract": {
                "type": "basket",
                "payoff": "geometric",
                "option_type": "put",
                "strike": 110,
                "maturity": 1,
                "exercise": exercise,
            },
        }

    counted = pricing.price_basket(request({"count": 2, "start": 0.25, "end": 0.75}))
    assert counted.price == pricing.price_basket(request({"times": [0.5, 0.75]})).price
    with pytest.raises(pricing.PricingError) as caught:
        pricing.price_basket(request(ALWAYS | {"start": 0.5}))
    assert [fault.field for fault in caught.value.errors] == ["contract.exercise.start"]


# It pays 1 on each date, and 10 at maturity.
COUPONS = State((Region(0, math.inf, 10),), (Region(0, math.inf, 1, next_state=0),))


@pytest.mark.parametrize(
    ("floor", "paid"), [(Floor(100), 0), (Floor(99), 1), (Floor(100, (0.5, 1)), 1)]
)
def test_a_floor_comes_before_todays_observation(floor, paid):
    contract = ResolvedContract(1.0, (COUPONS,), np.array([0.0, 1.0]), floor=floor)
    settled = apply_initial_events(contract, 100.0)
    assert settled.cash_now == paid
    assert settled.contract.pays_only_sure_amounts == (not paid)


@pytest.mark.parametrize(("window", "paid"), [(None, 1), ((0, 0.4), 13), ((0.8, 1), 2)])
def test_a_floor_on_a_certain_path(window, paid):
    contract = ResolvedContract(1.0, (COUPONS,), np.array([0.25, 0.75, 1.0]))
    contract = replace(contract, floor=Floor(100 * math.exp(-0.05), window))
    task = path.plan(Problem(100.0, 0.0, 0.1, Process(0.0), contract, 1e-8))
    with np.errstate(all="ignore"):
        assert 100 * next(task.solutions(Budget(Limits()))).values[0] == pytest.approx(paid)
