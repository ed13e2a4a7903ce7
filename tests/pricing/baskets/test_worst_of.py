"""Autocallables on the worst of several assets."""

import math

import numpy as np
import pytest

import pricing
from pricing import PricingError, price_basket
from pricing.baskets.request import EXAMPLE, NOTE_EXAMPLE
from tests.support import worst_of
from tests.support.worst_of import jumps, note

SIMULATION = {"engine": "monte_carlo", "tolerance": 0.3}
BOTH = pytest.mark.parametrize("how", [{"engine": "conv"}, SIMULATION], ids=["conv", "monte_carlo"])
ONE_DATE = {"observations": {"count": 1}, "call_level": None}
SHORT = {"maturity": 1, "observations": {"count": 3}}
CONTINUOUS = {"knock_in_monitoring": {"continuous": True}}
GREEKS = ["vega", "theta", "rho", "vanna", "volga", "charm", "yield_rho"]


def chances(result):
    return [*result.outlook.call_probabilities, result.outlook.loss_probability]


def holds(result, true, slack=0.0):
    assert result.diagnostics.converged
    assert abs(result.price - true) <= result.diagnostics.error_estimate + slack


def agrees_with_plain_simulation(request, paths):
    result = price_basket(request)
    means, errors = worst_of.simulated(request, paths)
    holds(result, means[0], errors[0])
    assert (abs(chances(result) - means[1:]) <= result.outlook.probability_error + errors[1:]).all()


@BOTH
def test_one_date_against_normal_probabilities(how):
    request = note(3, 0.49, initial_levels=[95, 55, 200], **ONE_DATE)
    result = price_basket(request | how)

    def at(*moves):
        return worst_of.one_factor(worst_of.with_spots(request, 1e-3 * np.array(moves)), [0.7] * 3)

    holds(result, at(0, 0, 0))
    share = 1e-3 if how["engine"] == "conv" else 0.1
    assert result.delta[1] == pytest.approx((at(0, 1, 0) - at(0, -1, 0)) / 0.1, rel=share / 5)
    mixed = (at(1, 1, 0) + at(-1, -1, 0) - at(1, -1, 0) - at(-1, 1, 0)) / (4 * 0.1 * 0.05)
    assert result.gamma[0][1] == result.gamma[1][0] == pytest.approx(mixed, rel=2 * share)


TERMS = {
    "memory": {"memory": True, "missed_coupons": 2, "coupon_level": 0.9},
    "step-down": {"call_level": None, "call_levels": [None, 0.95, 0.8], "strike_level": 0.9},
    "on dates": {"knock_in_monitoring": {"count": 6}, "knock_in_level": 0.8},
    "not at maturity": {"knock_in_monitoring": {"times": [0.5]}, "knock_in_level": 0.9},
    "already hit": {"already_hit": True},
    "protected": {"knock_in_level": 0, "coupon_level": None},
    "coupon above call": {"memory": True, "coupon_level": 1.05, "call_level": 0.95},
    "observed today": {"observations": {"times": [0, 0.5]}, "initial_levels": [110, 50]},
    "missed today": {"observations": {"times": [0]}, "initial_levels": [150, 50], "memory": True},
    "observed soon": {"observations": {"times": [0.002, 0.5]}},
}


@BOTH
@pytest.mark.parametrize("name", TERMS)
def test_terms_against_plain_simulation(name, how):
    agrees_with_plain_simulation(note(**SHORT | TERMS[name]) | how, 40_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "request_",
    [
        note(2, -0.5, jumps(2), memory=True),
        note(3, 0.5, jumps(3), **SHORT) | {"tolerance": 0.02},
        note(4, 0.5, jumps(4), **SHORT),
        note(2, 1.0, memory=True),
        note(2, -1.0, memory=True),
        note(3, -0.5, memory=True, knock_in_monitoring={"count": 16}),
        note(2, model={"volatilities": [0.3, 0]}),
        note(2, model=jumps(2) | {"volatilities": [0, 0]}, **SHORT),
        note(10, **SHORT),
    ],
)
def test_models_against_plain_simulation(request_):
    agrees_with_plain_simulation({"tolerance": 0.2} | request_, 200_000)


def test_a_continuous_knock_in_against_reflection():
    request = note(2, 0.0, **ONE_DATE, **CONTINUOUS)
    holds(price_basket(request | SIMULATION), worst_of.independent_continuous(request))


@pytest.mark.slow
def test_a_continuous_knock_in_with_jumps_is_a_bond_less_a_barrier_put():
    own = {"intensities": [2], "means": [-0.05], "stdevs": [0.15]}
    model = {"type": "merton", "own_jumps": own}
    request = note(1, model=model, coupon=0, **ONE_DATE, **CONTINUOUS)
    put = {"type": "barrier", "option_type": "put", "strike": 100, "maturity": 2, "knock": "in"}
    merton = {"jump_intensity": 2, "jump_mean": -0.05, "jump_stdev": 0.15}
    other = pricing.price(
        {
            "market": {"spot": 100, "rate": 0.04, "dividend_yield": 0.02},
            "model": {"type": "merton", "volatility": 0.25} | merton,
            "contract": put | {"lower_barrier": 60, "monitoring": {"continuous": True}},
            "tolerance": 1e-3,
            "greeks": ["theta"],
        }
    )
    settings = {"time_steps": 2, "paths": 4096}
    result = price_basket(request | {"settings": settings, "tolerance": 0.5, "greeks": ["theta"]})
    bond = 100 * math.exp(-0.08)
    holds(result, bond - other.price, 1e-3)
    assert result.delta[0] == pytest.approx(-other.delta, rel=0.02)
    assert result.theta == pytest.approx(0.04 * bond - other.theta, rel=0.05)


@pytest.mark.slow
def test_a_continuous_window_lies_just_under_its_dates():
    """By the shift of Broadie, Glasserman and Kou, at one volatility for both assets."""
    window = {"start": 0.5, "end": 0.75}
    terms = SHORT | {"model": {"volatilities": [0.3, 0.3]}}
    request = note(**terms, knock_in_level=0.8, knock_in_monitoring={"continuous": True} | window)
    level = 0.8 * math.exp(0.5826 * 0.3 * math.sqrt(0.25 / 50))
    dated = note(**terms, knock_in_level=level, knock_in_monitoring={"count": 50} | window)
    holds(price_basket(request), price_basket(dated | {"tolerance": 0.01}).price, 0.03)


def test_twins_are_one_asset_and_their_kink_is_reported():
    one = note(1, **SHORT)
    twins = note(2, 1.0, {"volatilities": [0.25, 0.25]}, **SHORT)
    twins["market"] |= {"spots": [100, 100], "dividend_yields": [0.02, 0.02]}
    result, single = price_basket(twins), price_basket(one | {"tolerance": 1e-6})
    holds(result, single.price, 1e-6)
    assert sum(result.delta) == pytest.approx(single.delta[0], rel=0.02)
    assert [each.code for each in result.diagnostics.warnings] == ["greeks_inaccurate"]


def test_with_no_volatility_the_forwards_decide():
    request = note(model={"volatilities": [0, 0]}, initial_levels=[101.2, 40])
    result = price_basket(request | {"greeks": ["rho"]})
    flows = np.array([3, 3, 103]) * np.exp(-0.01 * np.arange(1, 4))  # 100·exp(0.02·t) passes at 0.6
    assert result.price == pytest.approx(flows.sum(), abs=1e-10)
    assert result.rho == pytest.approx(-flows @ [0.25, 0.5, 0.75], rel=1e-6)
    assert chances(result) == pytest.approx([0, 0, 1, 0, 0, 0, 0, 0, 0])
    assert result.outlook.expected_life == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("level", "price", "delta", "outlook"),
    [(100, 109, 0, [1, 0]), (125, 109, 0, [0, 0]), (150, 100, 0, [0, 0]), (200, 50, 0.5, [0, 1])],
)
def test_at_maturity_it_is_worth_its_payoff(level, price, delta, outlook):
    terms = {"maturity": 0, "observations": {"count": 1}, "memory": True, "missed_coupons": 2}
    result = price_basket(note(initial_levels=[level, 50], **terms) | {"greeks": GREEKS})
    assert (result.price, *result.delta) == pytest.approx((price, delta, 0))
    assert (chances(result), result.vega, result.theta) == (outlook, [0, 0], 0)


def test_a_call_today_ends_it():
    result = price_basket(note(observations={"times": [0, 1]}))
    assert (result.price, chances(result), result.outlook.expected_life) == (103, [1, 0, 0, 0], 0)


def test_a_continuous_level_is_tested_today():
    terms = SHORT | {"initial_levels": [100 / 0.6, 50]}
    hit = price_basket(note(**terms, already_hit=True))
    assert price_basket(note(**terms, **CONTINUOUS)).price == hit.price


def _dated(today, **terms):
    dates = ["2026-06-15", "2026-12-15", "2027-06-15"]
    schedule = {"maturity": None, "expiry_date": "2027-12-15", "observations": {"dates": dates}}
    request = note(**schedule, call_level=None, call_levels=[0.5, 1, 0.9, 0.8], **terms)
    curve = {"times": [0.3, 1, 2], "zero_rates": [0.02, 0.04, 0.05]}
    request["market"] |= {"valuation_date": today, "rate": None, "rate_curve": curve}
    return request


@pytest.mark.parametrize(
    ("today", "dates", "first"),
    [("2026-12-14", 3, (0.2, 0.5)), ("2026-12-15", 3, (1, 1)), ("2026-12-16", 2, (0.3, 0.7))],
)
def test_before_on_and_after_an_observation(today, dates, first):
    request = _dated(today)
    result = price_basket(request)
    assert len(result.outlook.observation_times) == dates
    assert first[0] <= result.outlook.call_probabilities[0] <= first[1]
    holds(price_basket(request | SIMULATION), result.price, 1e-3)


def test_each_payment_is_deferred_along_the_curve():
    terms = {"coupon_level": None, "knock_in_level": 0, "delivery_date": "2028-03-14"}
    request = _dated("2026-12-16", **terms)
    request["contract"]["call_levels"] = None
    times = np.array([181 + 90, 364 + 90]) / 365
    discounts = np.exp(-np.interp(times, [0.3, 1, 2], [0.006, 0.04, 0.1]))
    holds(price_basket(request), discounts @ [3, 103])


def test_greeks_are_the_prices_derivatives():
    request = note(**SHORT, memory=True) | {"tolerance": 1e-7}
    result = price_basket(request | {"greeks": GREEKS})

    def slopes(part, field, values):
        moved = (request | {part: request[part] | field(move)} for move in values)
        down, up = map(price_basket, moved)
        bend = (up.price + down.price - 2 * result.price) / 1e-6
        return (up.price - down.price) / 2e-3, (up.delta[1] - down.delta[1]) / 2e-3, bend

    def aged(move):
        return {"maturity": 1 - move, "observations": {"times": [1 / 3 - move, 2 / 3 - move]}}

    moves = -1e-3, 1e-3
    vega = slopes("model", lambda move: {"volatilities": [0.25, 0.3 + move]}, moves)
    assert (result.vega[1], result.vanna[1], result.volga[1]) == pytest.approx(vega, rel=1e-3)
    theta = slopes("contract", aged, moves)
    assert (result.theta, result.charm[1]) == pytest.approx(theta[:2], rel=1e-3)
    rho = slopes("market", lambda move: {"rate": 0.04 + move}, moves)
    assert result.rho == pytest.approx(rho[0], rel=1e-3)
    income = slopes("market", lambda move: {"dividend_yields": [0.02 + move, 0.01]}, moves)
    assert result.yield_rho[0] == pytest.approx(income[0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", [None, jumps(2)], ids=["black_scholes", "merton"])
def test_simulated_greeks_match_the_grids(model):
    request = note(2, model=model, **SHORT) | {"greeks": GREEKS[:3]}
    grid = price_basket(request)
    result = price_basket(request | {"engine": "monte_carlo", "settings": {"paths": 4096}})
    for name, share in {
        "delta": 0.02,
        "gamma": 0.1,
        "vega": 0.02,
        "theta": 0.04,
        "rho": 0.04,
    }.items():
        true = np.array(getattr(grid, name))
        assert np.abs(getattr(result, name) - true).max() <= share * np.abs(true).max(), name


def test_the_seed_fixes_the_paths():
    request = note(4, **SHORT)
    prices = [
        price_basket(request | {"settings": {"paths": 16, "seed": s}}).price for s in (1, 1, 2)
    ]
    assert prices[0] == prices[1] != prices[2]


def test_the_default_tolerance_scales_with_the_notional():
    small, large = (price_basket(note(**SHORT, notional=size)) for size in (1, 1e7))
    assert (small.diagnostics.tolerance, large.diagnostics.tolerance) == pytest.approx((1e-5, 100))
    assert large.price == pytest.approx(1e7 * small.price)
    assert (large.diagnostics.engine, large.diagnostics.warnings) == ("conv", [])


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        (note(initial_levels=[100]), "contract.initial_levels"),
        (note(initial_level=100), "contract.initial_level"),
        (note(call_level=None, call_levels=[1, 1]), "contract.call_levels"),
        (note(missed_coupons=1), "contract.missed_coupons"),
        (note(type="note"), "contract.type"),
        (note(2, 0.999) | {"engine": "conv"}, "engine"),
        (note(4) | {"engine": "conv"}, "engine"),
        (note(**CONTINUOUS) | {"engine": "conv"}, "engine"),
        (note() | {"engine": "quadrature"}, "engine"),
        (note() | {"settings": {"grid_points": 64}}, "settings.grid_points"),
        (note() | {"settings": {"time_steps": 64}}, "settings.time_steps"),
        (EXAMPLE | {"engine": "monte_carlo"}, "engine"),
    ],
)
def test_refusals_name_the_field(request_, field):
    with pytest.raises(PricingError) as caught:
        price_basket(request_)
    assert [fault.field for fault in caught.value.errors] == [field]


def test_eleven_assets_are_too_many():
    request = note(model={"volatilities": [0.2] * 11, "correlation": np.eye(11).tolist()})
    with pytest.raises(PricingError, match=r"market\.spots: has 11 assets"):
        price_basket(request | {"market": {"spots": [100] * 11, "rate": 0}})


def test_it_is_priced_in_a_batch(server):
    reply = server.post("/v1/batch", json={"basket_requests": [NOTE_EXAMPLE]}).json()
    result = reply["basket_results"][0]["result"]
    assert result["price"] == pytest.approx(price_basket(NOTE_EXAMPLE).price)
    assert len(result["outlook"]["call_probabilities"]) == 8


@pytest.mark.parametrize("payoff", ["weighted_sum", "geometric", "max", "min"])
@pytest.mark.parametrize("model", [None, jumps(2)], ids=["black_scholes", "merton"])
def test_a_european_basket_by_simulation(payoff, model):
    contract = {
        "type": "basket",
        "payoff": payoff,
        "option_type": "call",
        "strike": 60,
        "maturity": 1,
    }
    request = note(model=model) | {"contract": contract}
    result = price_basket(request | {"engine": "monte_carlo", "tolerance": 0.5})
    other = price_basket(request)
    holds(result, other.price, other.diagnostics.error_estimate)
    assert result.diagnostics.engine == "monte_carlo"
    assert result.delta == pytest.approx(other.delta, abs=0.02)
    assert np.array(result.gamma) == pytest.approx(np.array(other.gamma), abs=0.004)
