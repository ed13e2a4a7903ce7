"""Black-Scholes with curves and dividends, by `quadrature` and `boundary_integral`."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from pricing import price
from pricing.core.budget import Limits
from pricing.ladder import LadderRequest, price_ladder
from tests.support.american import american
from tests.support.checks import assert_keeps_promise, codes, estimate, refusal
from tests.support.trades import changed, trade
from tests.sweep.kinds import americans
from tests.sweep.kinds.ex_dates import draw, on_a_changed_clock

RATE = 0.04
VOLATILITY = 0.25
CURVE = {"times": [0.1, 0.25, 0.5, 1], "zero_rates": [0.043, 0.042, 0.041, 0.039]}
QUARTERLY = [{"time": 0.07 + 0.25 * i, "amount": 0.6} for i in range(4)]
TRADES = [("european", "put"), ("american", "call"), ("american", "put")]


def paying(kind, option_type, dividends, volatility=VOLATILITY, **terms):
    market = {"rate": RATE, "dividend_yield": 0, "dividends": dividends}
    model = {"type": "black_scholes", "volatility": volatility}
    return trade(kind, option_type, model=model, market=market, **terms)


def listed(kind, option_type):
    return changed(paying(kind, option_type, QUARTERLY), "market", rate=None, rate_curve=CURVE)


def nested_put(spot, now, dividends):
    """A European put struck at 100 for a year, by adaptive quadrature on each ex-date."""
    if spot <= 0:
        return 100 * math.exp(-RATE * (1 - now))
    if not dividends:
        spread = VOLATILITY * math.sqrt(1 - now)
        d = (math.log(spot / 100) + RATE * (1 - now)) / spread + spread / 2
        return 100 * math.exp(-RATE * (1 - now)) * ndtr(spread - d) - spot * ndtr(-d)
    (time, kept, cash), *later = dividends
    spread = VOLATILITY * math.sqrt(time - now)
    middle = kept * spot * math.exp(RATE * (time - now) - spread**2 / 2)

    def weighted(z):
        return nested_put(middle * math.exp(spread * z) - cash, time, later) * math.exp(-z * z / 2)

    ruin = min(max(math.log(cash / middle) / spread, -9), 9) if cash else -9
    total = sum(quad(weighted, *ends, epsabs=1e-11)[0] for ends in ((-9, ruin), (ruin, 9)))
    return math.exp(-RATE * (time - now)) * total / math.sqrt(2 * math.pi)


@pytest.mark.parametrize(
    "dividends",
    [
        [(0.5, 1.0, 7.0)],
        [(0.5, 1.0, 110.0)],  # likely to be more than the spot
        [(1e-5, 1.0, 3.0)],
        [(0.4, 1.0, 3.0), (0.4001, 1.0, 2.0)],  # a density far narrower than the panels
        [(0.3, 0.9, 0.0), (0.9, 1.0, 4.0)],
    ],
)
def test_a_european_against_nested_quadrature(dividends):
    paid = [
        {"time": time} | ({"amount": cash} if cash else {"fraction": 1 - kept})
        for time, kept, cash in dividends
    ]
    request = paying("european", "put", paid)
    result = assert_keeps_promise(request, nested_put(100, 0, dividends), within=1e-9)
    assert result.diagnostics.engine == "quadrature"


@pytest.mark.parametrize(("kind", "strike"), [("european", 105), ("american", 100)])
def test_a_dividend_at_maturity_costs_only_a_european_call(kind, strike):
    request = paying(kind, "call", [{"time": 1, "amount": 5}])
    exact = americans.black_scholes_call(100, strike, RATE, VOLATILITY, 1)
    assert_keeps_promise(request, exact, within=1e-12)


@pytest.mark.parametrize(("ex_date", "amount"), [(1 / 365, 2.0), (0.5, 0.1), (0.9, 4.0)])
def test_a_call_is_exercised_only_before_its_ex_date(ex_date, amount):
    request = paying("american", "call", [{"time": ex_date, "amount": amount}], strike=90)
    exact = americans.call_with_one_dividend(ex_date, amount, 90, RATE, VOLATILITY, 1)
    result = assert_keeps_promise(request, exact, within=1e-10)
    *rows, last = result.diagnostics.exercise_boundary
    assert (last.time, last.lower) == (1, pytest.approx(90))
    assert len(rows) == (amount > -90 * math.expm1(-RATE * (1 - ex_date)))
    for row in rows:
        held = americans.black_scholes_call(row.lower - amount, 90, RATE, VOLATILITY, 1 - ex_date)
        assert (row.time, row.lower - 90) == (ex_date, pytest.approx(held, abs=1e-6))


@pytest.mark.parametrize(("side", "carry"), [(-1, 0.0), (-1, 0.07), (1, 0.07), (1, 0.052)])
def test_curves_that_only_change_the_clock_give_the_flat_american(side, carry):
    terms = {"side": side, "strike": 104, "rate": 0.05, "carry": carry}
    terms |= {"volatility": 0.3, "maturity": 1.5}
    request = on_a_changed_clock(terms, np.random.default_rng(0)) | {"tolerance": 1e-5}
    exact, boundary = american(spot=100, **terms)
    below, above = (american(spot=100 + move, **terms)[0] for move in (-0.05, 0.05))
    greeks = (above - below) / 0.1, (above - 2 * exact + below) / 0.05**2
    result = assert_keeps_promise(request, exact, *greeks, within=1e-7)
    today = result.diagnostics.exercise_boundary[0]
    assert result.diagnostics.engine == "boundary_integral"
    assert (today.time, today.lower or today.upper) == (0, pytest.approx(boundary, rel=3e-4))


@pytest.mark.parametrize(("kind", "option_type"), TRADES)
def test_a_listed_share_and_its_ladder_against_the_pide(kind, option_type):
    request = listed(kind, option_type) | {"tolerance": 1e-4}
    other = price(request | {"engine": "pide"})
    result = assert_keeps_promise(
        request, other.price, other.delta, other.gamma, within=estimate(other)
    )
    assert result.diagnostics.engine == {"european": "quadrature"}.get(kind, "boundary_integral")
    spots = [40, 75, 100, 130, 250]
    own, other = (
        price_ladder(LadderRequest(request=request | {"engine": name}, spots=spots), Limits())
        for name in (result.diagnostics.engine, "pide")
    )
    assert own.prices == pytest.approx(other.prices, abs=estimate(own, other))
    assert own.deltas == pytest.approx(other.deltas, abs=1e-4)
    assert own.gammas == pytest.approx(other.gammas, abs=1e-4)


def test_a_put_waits_for_a_dividend_until_the_interest_outweighs_it():
    rows = price(paying("american", "put", QUARTERLY)).diagnostics.exercise_boundary
    wait = math.log1p(0.6 / 100) / RATE
    ex_dates = [each["time"] for each in QUARTERLY]
    assert not [row for row in rows for time in ex_dates if time - wait < row.time < time]
    assert set(ex_dates) <= {row.time for row in rows}


def test_a_put_whose_share_is_likely_to_be_paid_away():
    """Exercise then also pays at spots under the dividend, just before the ex-date."""
    dividends = [{"time": 0.2 + 0.25 * i, "amount": 25} for i in range(4)]
    request = paying("american", "put", dividends, volatility=0.6) | {"tolerance": 1e-3}
    other = price(request | {"engine": "pide"})
    assert_keeps_promise(request | {"engine": "boundary_integral"}, other.price, within=1e-3)
    assert other.diagnostics.converged


def test_the_steps_grow_in_proportion_to_the_dividends():
    def steps(years):
        dividends = [{"time": 0.07 + 0.25 * i, "fraction": 0.006} for i in range(4 * years)]
        result = price(paying("american", "put", dividends, maturity=years))
        assert not codes(result)
        return result.diagnostics.time_steps

    assert steps(10) < 15 * steps(1)


@pytest.mark.parametrize("seed", [20, 584, 625, 832, 870, 886, 976])
def test_boundaries_that_jump_or_leave_the_spots_reach_converge(seed):
    request = draw(seed, "american")[0] | {"tolerance": 2e-4}
    result, other = (price(request | {"engine": name}) for name in ("boundary_integral", "pide"))
    assert result.diagnostics.converged
    assert abs(result.price - other.price) <= estimate(result, other) < 1e-2


@pytest.mark.parametrize(
    ("option_type", "market"), [("put", {"dividend_yield": -0.02}), ("call", {"rate": -0.01})]
)
def test_negative_rates_that_the_method_does_not_cover_go_to_the_pide(option_type, market):
    request = changed(paying("american", option_type, QUARTERLY), "market", **market)
    assert refusal(request | {"engine": "boundary_integral"}) == ("unsupported", ["engine"])
    assert price(request | {"tolerance": 1e-2}).diagnostics.engine == "pide"


def test_rho_of_a_call_whose_rate_is_too_near_zero_for_a_long_step():
    terms = {"side": 1, "strike": 118.66, "rate": 0.0059, "carry": 0.0051}
    terms |= {"volatility": 0.475, "maturity": 0.12}
    dividends = [{"time": 0.087, "amount": 1e-11}]
    result = price(americans.request(**terms, dividends=dividends, greeks=["rho"]))
    exact, _ = americans.slope(lambda r: american(spot=100, **terms | {"rate": r})[0], 0.0059, 2e-6)
    assert not codes(result)
    assert result.rho == pytest.approx(exact, rel=1e-3)
