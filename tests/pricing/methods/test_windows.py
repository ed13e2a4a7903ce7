"""Continuous exercise, barriers beside exercise, and extrema, each for a part of the life."""

import math

import numpy as np
import pytest

import pricing
from pricing.core.budget import Limits
from pricing.implied import ImpliedVolatilityRequest, implied_volatility
from pricing.ladder import LadderRequest, price_ladder
from tests.support.checks import assert_keeps_promise, codes, estimate
from tests.support.trades import changed, trade
from tests.support.windows import partial_extremum, trinomial_price

slow = pytest.mark.slow
ALWAYS = {"continuous": True}
STILL = {"type": "black_scholes", "volatility": 0}
# Each of these is Black-Scholes at 30%, to well within the tolerances here.
HESTON = {"type": "heston", "v0": 0.09, "theta": 0.09, "kappa": 2, "xi": 1e-3, "rho": 0}
LOCAL = {
    "type": "local_volatility",
    "slices": [{"time": 1, "spots": [900, 1000], "volatilities": [0.3, 0.31]}],
}


def during(start=None, end=None):
    ends = {"start": start, "end": end}
    return ALWAYS | {name: time for name, time in ends.items() if time is not None}


def barrier(option_type, knock, monitoring, exercise, **terms):
    events = {"monitoring": monitoring} | ({"exercise": exercise} if exercise else {})
    return trade("barrier", option_type, knock=knock, **events, **terms)


CASES = [
    trade("bermudan", "put", strike=115, exercise=during(0.25, 0.75)),
    trade("bermudan", "call", strike=85, exercise=during(end=0.5), market={"dividend_yield": 0.1}),
    barrier("put", "out", during(0.5), ALWAYS, lower_barrier=85, rebate=2.0),
    barrier("put", "out", ALWAYS, during(0.5), lower_barrier=85),
    barrier("call", "out", during(0.25, 0.75), during(end=0.5), upper_barrier=118, rebate=1.0),
    barrier("call", "out", during(0.5), during(0.5, 0.75), upper_barrier=118),
    barrier("put", "out", during(0.25, 0.5), {"count": 4}, lower_barrier=85),
    barrier("put", "out", {"count": 4}, during(0.25, 0.75), lower_barrier=85),
    barrier("put", "in", during(0.25, 0.5), during(0.75), lower_barrier=85, rebate=1.0),
    barrier("put", "in", during(end=0.5), ALWAYS, upper_barrier=118),
]


@pytest.mark.parametrize("case", CASES)
def test_pide_meets_a_trinomial_tree(case):
    price, doubt = trinomial_price(case)
    assert doubt < 2e-3
    assert_keeps_promise(case | {"engine": "pide", "tolerance": 1e-3}, price, within=doubt)


@slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "change", [{"model": HESTON}, {"model": LOCAL}, {"engine": "de_fgt"}, {"engine": "cos"}]
)
def test_the_other_solvers_meet_it_too(case, change):
    price, doubt = trinomial_price(case)
    tolerance = 0.01 if "model" in change else 0.1
    result = pricing.price(case | change | {"tolerance": tolerance})
    assert abs(result.price - price) <= estimate(result) + doubt < 2 * tolerance


@pytest.mark.parametrize("engine", ["pide", "de_fgt"])
def test_an_american_that_starts_later_is_the_mean_of_an_american(engine):
    start = 0.25
    z = np.linspace(-6, 6, 241)
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    spots = 100 * np.exp((0.03 - 0.045) * start + 0.3 * math.sqrt(start) * z)
    later = trade("american", "put", strike=120, maturity=1 - start, extra={"tolerance": 1e-6})
    prices = price_ladder(LadderRequest(request=later, spots=spots.tolist()), Limits()).prices
    weights *= math.exp(-0.05 * start) * np.array(prices)
    score = z / (0.3 * math.sqrt(start))
    greeks = weights @ score / 100, weights @ (score**2 - score - 1 / (0.09 * start)) / 100**2
    request = trade("bermudan", "put", strike=120, exercise=during(start))
    request |= {"engine": engine, "tolerance": 2e-4}
    result = assert_keeps_promise(request, weights.sum(), *greeks, within=5e-6)
    assert min(row.time for row in result.diagnostics.exercise_boundary) >= start


@pytest.mark.parametrize(
    "case",
    [
        trade("hindsight", "call", monitoring=during(0.25), running_extremum=100),
        trade("hindsight", "put", strike=110, monitoring=during(0.5, 0.75), running_extremum=110),
        trade("lookback", "put", monitoring=during(end=0.5), running_extremum=110),
        trade("lookback", "call", monitoring=during(0.25, 0.75), running_extremum=130),
    ],
)
def test_partial_lookbacks(case):
    assert_keeps_promise(case | {"tolerance": 1e-3}, partial_extremum(case), within=1e-7)


def test_only_an_open_window_acts_today():
    deep = trade("bermudan", "put", strike=1000, extra={"tolerance": 1e-3})
    assert pricing.price(
        changed(deep, "contract", exercise=during(end=0.5))
    ).price == pytest.approx(900, abs=1e-8)
    late = changed(deep, "contract", exercise=during(0.5))
    assert_keeps_promise(late, 1000 * math.exp(-0.025) - 100 * math.exp(-0.01), within=1e-9)
    hit = barrier("put", "out", during(end=0.5), ALWAYS, lower_barrier=1e4, rebate=3)
    assert pricing.price(hit).price == pytest.approx(3)
    later = changed(hit, "contract", monitoring=during(0.5), exercise=during(0.75))
    result = assert_keeps_promise(later | {"tolerance": 1e-3}, 3 * math.exp(-0.025))
    assert "spot_beyond_barrier" in codes(result)


@pytest.mark.parametrize(
    "change", [{"model": STILL}, {"engine": "pide"}, pytest.param({"engine": "cos"}, marks=slow)]
)
@pytest.mark.parametrize(("start", "when", "kept"), [(0.4, 0.5, 1), (0.5, 0.75, 0.5)])
def test_a_window_that_starts_on_an_ex_date_starts_after_the_drop(change, start, when, kept):
    market = {"dividend_yield": 0, "dividends": [{"time": 0.5, "fraction": 0.5}]}
    market["dividends"].append({"time": 0.9, "fraction": 0.5})
    request = trade("bermudan", strike=10, exercise=during(start, 0.75), market=market)
    price = 100 * kept - 10 * math.exp(-0.05 * when)
    assert_keeps_promise(request | change | {"tolerance": 1e-3}, price, within=1e-8)


def test_windows_on_a_certain_path():
    def price(request):
        return pricing.price(request | {"model": STILL}).price

    def forward(time):
        return 100 * math.exp(0.03 * time)

    discount = math.exp(-0.05)
    rising = barrier("call", "out", during(end=0.4), None, upper_barrier=forward(0.5), rebate=7)
    assert price(rising) == pytest.approx(discount * (forward(1) - 100))
    for window, hit in ((during(0.25, 0.75), 0.5), (during(0.75), 0.75)):
        paid = price(changed(rising, "contract", monitoring=window))
        assert paid == pytest.approx(7 * math.exp(-0.05 * hit))
    lookback = trade("lookback", monitoring=during(0.5, 0.75), running_extremum=200)
    assert price(lookback) == pytest.approx(discount * (forward(1) - forward(0.5)))
    put = trade("bermudan", "put", strike=150, exercise=during(0.5))
    assert price(put) == pytest.approx((150 - forward(0.5)) * math.exp(-0.025))


@pytest.mark.parametrize(
    "case",
    [
        trade("bermudan", "put", exercise=during(0.5)),
        barrier("put", "out", during(0.5), ALWAYS, lower_barrier=85),
        trade("lookback", "put", monitoring=during(0.5), running_extremum=100),
    ],
)
def test_a_ladder_is_its_single_prices(case):
    case = case | {"tolerance": 2e-3}
    ladder = price_ladder(LadderRequest(request=case, spots=[60, 85, 120]), Limits())
    for spot, price in zip(ladder.spots, ladder.prices, strict=True):
        single = pricing.price(changed(case, "market", spot=spot))
        assert abs(single.price - price) <= estimate(single, ladder) < 0.01


def test_the_implied_volatility_of_a_put_that_is_worth_less_than_its_payoff():
    request = trade("bermudan", "put", strike=200, exercise=during(0.5))
    price = pricing.price(request).price
    assert price < 100
    quote = {name: request[name] for name in ("market", "contract")}
    found = implied_volatility(
        ImpliedVolatilityRequest(**quote, price=price, tolerance=1e-3), Limits()
    )
    assert found.volatility == pytest.approx(0.3, abs=2e-3)
    with pytest.raises(pricing.PricingError, match=r"195\.06"):  # the strike, paid at the start
        implied_volatility(ImpliedVolatilityRequest(**quote, price=196), Limits())


@slow
def test_theta_moves_the_window_with_the_maturity():
    def price(shift, **extra):
        window = during(0.25 - shift, 0.75 - shift)
        put = trade("bermudan", "put", strike=115, maturity=1 - shift, exercise=window)
        return pricing.price(put | {"tolerance": 2e-5} | extra)

    theta = (price(0.02).price - price(-0.02).price) / 0.04
    assert price(0, greeks=["theta"]).theta == pytest.approx(theta, abs=2e-3)
