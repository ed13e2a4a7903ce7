"""Autocallables on one asset."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import pricing
from pricing.core.budget import Limits
from pricing.ladder import LadderRequest, price_ladder
from tests.support.checks import codes, estimate, refusal
from tests.support.notes import by_quadrature, note
from tests.support.trades import changed
from tests.sweep.kinds.notes import held_to_quadrature

STILL = {"type": "black_scholes", "volatility": 0}
TODAY = {"times": [0, 0.5]}


def assert_right(request, reference=None):
    assert [check for check in held_to_quadrature(request, reference) if check.missed] == []


@pytest.mark.parametrize(
    "terms",
    [
        {"observations": {"count": 21}, "missed_coupons": 5},
        {"coupon_level": 1},
        {"coupon_level": 1.1, "knock_in_monitoring": {"count": 12}},
        {"coupon_level": 0.7, "strike_level": 0.7},
        {"call_level": 0.9, "knock_in_level": 0.9, "knock_in_monitoring": {"count": 8}},
        {"call_level": None, "call_levels": [None, 0, 1, 1], "knock_in_monitoring": {"count": 8}},
        {"call_level": None, "coupon_level": None, "missed_coupons": 2, "knock_in_level": 0},
        {"already_hit": True, "initial_level": 130},
        {"observations": TODAY, "initial_level": 130, "missed_coupons": 1},
        {"observations": TODAY, "initial_level": 110, "missed_coupons": 1},
        {"knock_in_monitoring": TODAY, "initial_level": 150},
    ],
)
def test_term_sheets(terms):
    assert_right(note(**terms))


def test_a_window_is_its_dates():
    request = note(knock_in_monitoring={"count": 2, "start": 0.5})
    assert_right(request, by_quadrature(note(knock_in_monitoring={"times": [0.75, 1]})))


def test_a_reverse_convertible_is_a_bond_less_a_put():
    terms = dict.fromkeys(("call_level", "coupon_level", "memory", "knock_in_level"))
    result = pricing.price(note(**terms))
    d = (0.02 - 0.25**2 / 2) / 0.25
    bond = 2 * np.exp(-0.01 * np.arange(1, 5)).sum() + 100 * math.exp(-0.04)
    put = 100 * (math.exp(-0.04) * norm.cdf(-d) - math.exp(-0.02) * norm.cdf(-d - 0.25))
    assert abs(result.price - bond + put) <= estimate(result)
    assert abs(result.outlook.loss_probability - norm.cdf(-d)) <= result.outlook.probability_error
    assert result.outlook.expected_life == 1


def test_a_continuous_knock_in_is_a_down_and_in_put():
    """The put's price is Reiner and Rubinstein's, by the method of images."""
    terms = dict.fromkeys(("call_level", "coupon", "coupon_level", "memory"))
    result = pricing.price(note(knock_in_monitoring={"continuous": True}, **terms))

    def between(spot):
        d = (np.log(np.array([70, 100]) / spot) - 0.02 + 0.25**2 / 2) / 0.25
        cash, shares = np.diff(norm.cdf(d))[0], np.diff(norm.cdf(d - 0.25))[0]
        return 100 * math.exp(-0.04) * cash - spot * math.exp(-0.02) * shares

    knock_out = between(100) - 0.7 ** (2 * 0.02 / 0.25**2 - 1) * between(49)
    knocked_in = by_quadrature(note(knock_in_level=None, **terms))[0]
    assert abs(result.price - knocked_in - knock_out) <= estimate(result) + 1e-9


def test_a_continuous_knock_in_beside_calls_is_the_limit_of_dates():
    """Broadie, Glasserman and Kou's shift of the level leaves an error of the order of one step."""
    shifted = 0.7 * math.exp(0.5826 * 0.25 / math.sqrt(252))
    continuous = pricing.price(note(knock_in_monitoring={"continuous": True}))
    daily = pricing.price(note(knock_in_monitoring={"count": 252}, knock_in_level=shifted))
    assert continuous.price == pytest.approx(daily.price, abs=5e-3)
    losses = continuous.outlook.loss_probability, daily.outlook.loss_probability
    assert losses[0] == pytest.approx(losses[1], abs=3e-4)


def test_a_large_notional_on_a_small_spot():
    greeks = {"greeks": ["vega", "rho", "theta"]}
    result = pricing.price(note(market={"spot": 3}, notional=1e6, extra=greeks))
    assert (result.diagnostics.tolerance, codes(result)) == (0.01, set())
    up, down = (note(STILL | {"volatility": 0.25 + move}) for move in (1e-4, -1e-4))
    vega = 1e4 * (by_quadrature(up)[0] - by_quadrature(down)[0]) / 2e-4
    assert result.vega == pytest.approx(vega, rel=1e-5)


def test_a_spot_on_the_call_level_today_is_called():
    terms = {"initial_level": 100, "call_level": 1.1, "missed_coupons": 2, "observations": TODAY}
    result = pricing.price(note(market={"spot": 110}, **terms))
    assert (result.price, result.delta) == (pytest.approx(106), 0)
    assert (result.outlook.call_probabilities, result.outlook.expected_life) == ([1, 0, 0], 0)


@pytest.mark.parametrize(
    ("spot", "paid", "loss"), [(70, 70, 1), (71, 100, 0), (80, 102, 0), (100, 102, 0)]
)
@pytest.mark.parametrize("maturity", [0, 1])
def test_levels_are_hit_on_them_when_nothing_is_left_to_chance(spot, paid, loss, maturity):
    market = {"spot": spot, "rate": 0, "dividend_yield": 0}
    terms = {"maturity": maturity, "observations": {"count": 1}, "initial_level": 100}
    result = pricing.price(note(STILL, market, **terms))
    assert result.price == pytest.approx(paid)
    assert result.outlook.loss_probability == pytest.approx(loss)
    assert result.outlook.call_probabilities == pytest.approx([float(spot == 100)])


def test_a_dividend_falls_between_two_days_that_30_360_ties():
    """On 31 March the spot is 100 and earns the coupon. On 1 April it is 75, and does not."""
    market = {"rate": 0, "dividend_yield": 0, "valuation_date": "2027-01-15", "day_count": "30_360"}
    market["dividends"] = [{"date": "2027-04-01", "amount": 25}]
    days = {"dates": ["2027-03-31", "2027-04-01"]}
    terms = {"maturity": None, "expiry_date": "2027-06-15", "observations": days}
    terms |= {"call_level": 1.2, "knock_in_monitoring": days, "knock_in_level": 0.78}
    result = pricing.price(note(STILL | {"volatility": 0.005}, market, **terms))
    assert result.price == pytest.approx(77, abs=1e-6)
    assert result.outlook.loss_probability == pytest.approx(1, abs=1e-5)


def test_a_ladder_across_the_levels_of_today():
    request = note(observations=TODAY, knock_in_monitoring=TODAY, initial_level=100)
    spots = [60, 65, 70, 75, 78, 80, 90, 95, 100, 120]
    ladder = price_ladder(LadderRequest(request=request, spots=spots), Limits())
    for spot, price, delta in zip(spots, ladder.prices, ladder.deltas, strict=True):
        exact = by_quadrature(changed(request, "market", spot=spot))
        assert abs(price - exact[0]) <= ladder.diagnostics.error_estimate + 1e-9
        assert delta == pytest.approx(exact[1], abs=1e-5)


@pytest.mark.parametrize("terms", [{"knock_in_level": 60}, {"call_level": 105}, {"coupon": 2}])
def test_percents_are_unusual(terms):
    assert "unusual_input" in codes(pricing.price(note(**terms)))


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"call_level": None, "call_levels": [1, 1]}, "call_levels"),
        ({"memory": False, "missed_coupons": 1}, "missed_coupons"),
        ({"knock_in_level": None, "knock_in_monitoring": {"count": 2}}, "knock_in_level"),
    ],
)
def test_contradictions_name_the_field(terms, field):
    assert refusal(note(**terms)) == ("invalid_request", [f"contract.{field}"])


@pytest.mark.parametrize("monitoring", [{"continuous": True}, {"count": 4}])
def test_a_note_that_cannot_knock_in_has_no_delta_on_its_strike(monitoring):
    terms = {"knock_in_level": 0.6, "knock_in_monitoring": monitoring, "observations": {"count": 2}}
    result = pricing.price(
        {
            "market": {"spot": 100, "rate": 0},
            "model": {"type": "black_scholes", "volatility": 0},
            "contract": {"type": "autocallable", "notional": 100, "maturity": 1, "coupon": 0}
            | terms,
        }
    )
    assert (result.price, result.delta) == pytest.approx((100, 0))
