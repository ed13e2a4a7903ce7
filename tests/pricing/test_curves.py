"""Curves and dividends."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from pricing import PricingError, price, price_basket
from pricing.baskets.request import EXAMPLE
from pricing.pricer import engines_for
from pricing.request import PriceRequest
from pricing.valuation import catalogue
from tests.support.checks import assert_keeps_promise, estimate, refusal
from tests.support.markets import simulated, with_terms
from tests.support.trades import (
    black_scholes_model,
    changed,
    continuous_trade,
    pick,
    random_trade,
    trade,
)

RATES = {"times": [0.25, 0.5, 2.0], "zero_rates": [0.053, 0.049, 0.038]}
CURVED = {
    "type": "black_scholes",
    "volatility_curve": {"times": [0.1, 0.5, 2.0], "volatilities": [0.35, 0.27, 0.23]},
}
TWICE = {
    "dividend_yield": 0,
    "dividends": [{"time": 0.3, "amount": 2.5}, {"time": 0.8, "amount": 2.5}],
}
QUARTER = {"type": "black_scholes", "volatility": 0.25}
KOU = {
    "type": "kou",
    "volatility": 0.1,
    "jump_intensity": 3,
    "up_probability": 0.3,
    "up_rate": 40,
    "down_rate": 12,
}
ON_CURVES = {"rate": None, "rate_curve": RATES, "dividend_yield": 0.01}
MONTHLY = {"count": 12}
CONTRACTS = [
    {
        "market": {"spot": 100, "rate": 0.05, "dividend_yield": 0.02},
        "model": QUARTER,
        "contract": each,
    }
    for each in catalogue.CONTRACTS
]


def paying(request, **dividend):
    """The request with one dividend, as a fraction where cash is not taken."""
    if request["contract"]["type"] in ("lookback", "hindsight"):
        dividend["fraction"] = min(dividend.pop("amount") / 100, 1)
    return changed(request, "market", dividends=[dividend])


@pytest.mark.parametrize(
    ("request_", "values"),
    [
        (
            trade("bermudan", model=QUARTER, market=TWICE, strike=90, exercise={"count": 4}),
            (15.2558588576529, 0.726423446591, 0.0143886923612),
        ),
        (
            trade(
                "barrier",
                "put",
                model=KOU,
                market=TWICE,
                monitoring=MONTHLY,
                knock="in",
                lower_barrier=80,
            ),
            (5.19455664192701, -0.329346933839, 0.0218638604548),
        ),
        (
            trade(
                "bermudan",
                "put",
                model=CURVED,
                market=ON_CURVES,
                strike=105,
                maturity=1.5,
                exercise={"count": 6},
            ),
            (12.1326358896064, -0.480208821579, 0.0157622407674),
        ),
        (
            trade("lookback", "put", model=CURVED, market=ON_CURVES, monitoring=MONTHLY),
            (14.548741053975, -0.0480576478544, 0.0197278415193),
        ),
    ],
)
def test_values_of_an_independent_cosine_series_pricer(request_, values):
    assert_keeps_promise(request_ | {"tolerance": 1e-9}, *values, within=5e-11)


def test_an_american_against_quantlibs_extrapolated_finite_differences():
    dividends = [{"time": 90 / 365, "amount": 2}, {"time": 270 / 365, "amount": 2}]
    request = trade("american", "put", market={"dividend_yield": 0, "dividends": dividends})
    assert_keeps_promise(request, 11.5381007299647, within=2e-4)


@pytest.mark.parametrize("amount", [7, 80, 150, 1e6])
@pytest.mark.parametrize(
    ("kind", "option_type"), [("european", "call"), ("european", "put"), ("american", "call")]
)
def test_one_dividend_against_the_integral_of_haug_haug_and_lewis(kind, option_type, amount):
    side, deviation = 1 if option_type == "call" else -1, 0.3 * math.sqrt(0.5)

    def value(z):
        before = 100 * math.exp(0.025 - deviation**2 / 2 + deviation * z)
        spot, strike = max(before - amount, 1e-300), 100 * math.exp(-0.025)
        d = math.log(spot / strike) / deviation + deviation / 2
        held = (
            side
            * (
                spot * math.erfc(-side * d / 2**0.5)
                - strike * math.erfc(side * (deviation - d) / 2**0.5)
            )
            / 2
        )
        return math.exp(-0.025 - z * z / 2) * (
            max(held, before - 100) if kind == "american" else held
        )

    exact = quad(value, -9, 9, points=range(-8, 9), epsabs=1e-11, epsrel=1e-12, limit=500)[
        0
    ] * norm.pdf(0)
    request = paying(
        trade(kind, option_type, market={"dividend_yield": 0}), time=0.5, amount=amount
    )
    assert_keeps_promise(request, exact, within=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_against_monte_carlo(seed):
    kind = ("european", "digital", "barrier", "barrier", "lookback", "hindsight")[seed % 6]
    request = with_terms(random_trade(seed, kind, black_scholes_model), seed)
    mean, error = simulated(request, 50_000)
    assert_keeps_promise(request | {"tolerance": None}, mean, within=error)


@pytest.mark.parametrize("seed", [*range(24), 65])
@pytest.mark.slow
def test_the_grid_and_the_series_agree(seed):
    draw = continuous_trade if seed % 2 else random_trade
    kinds = (
        ("american", "barrier", "american_barrier")
        if seed % 2
        else ("bermudan", "bermudan_barrier")
    )
    request = with_terms(
        draw(seed, None if seed == 65 else pick(np.random.default_rng(seed), *kinds)), seed
    )
    request |= {
        "tolerance": request["market"]["spot"] * (4e-7 if seed == 65 else 1e-4),
        "time_limit": 1,
    }
    grid, series = (price(request | {"engine": engine}) for engine in ("pide", "cos"))
    assert (
        abs(grid.price - series.price)
        <= estimate(grid, series)
        < 0.05 * max(request["market"]["spot"], grid.price)
    )


@pytest.mark.parametrize("request_", CONTRACTS)
def test_a_flat_curve_is_its_number(request_):
    def flat(name, level):
        return {"times": [0.07, 0.3, 3], name: [level] * 3}

    curves = changed(
        request_,
        "market",
        rate=None,
        dividend_yield=None,
        rate_curve=flat("zero_rates", 0.05),
        dividend_yield_curve=flat("zero_rates", 0.02),
    )
    curves = changed(curves, "model", volatility=None, volatility_curve=flat("volatilities", 0.25))
    assert price(curves).price == pytest.approx(price(request_).price, abs=1e-11)


@pytest.mark.parametrize("request_", CONTRACTS)
def test_before_on_and_after_an_ex_date(request_):
    request_, maturity = request_ | {"tolerance": 1e-2}, request_["contract"]["maturity"]
    plain = price(request_)
    for time in (-1, 0, maturity + 0.001):
        assert price(paying(request_, time=time, amount=3)).price == plain.price
    early, last = (price(paying(request_, time=time, amount=3)) for time in (0.003, maturity))
    assert abs(early.price - plain.price) > estimate(early, plain)
    # A continuous maximum has been recorded before a drop at maturity.
    contract = request_["contract"]
    blind = contract["type"] == "hindsight" and "continuous" in contract["monitoring"]
    assert (abs(last.price - plain.price) <= estimate(last, plain)) == blind


@pytest.mark.parametrize("request_", CONTRACTS)
def test_no_engine_ignores_a_curve_or_a_dividend(request_):
    curves = changed(
        request_, "market", rate=None, rate_curve={"times": [0.1, 1], "zero_rates": [0.4, 0]}
    )
    for request in (curves, paying(request_, time=0.1, amount=10)):
        request |= {"tolerance": 0.05, "time_limit": 1}
        few = {"monte_carlo": {"settings": {"paths": 256}}}
        results = [
            price(request | {"engine": name} | few.get(name, {}))
            for name in engines_for(PriceRequest(**request))
        ]
        if len(results) == 1:  # an Asian with cash dividends; its value is tested with the engine
            plain = price(request_)
            assert results[0].diagnostics.engine == "monte_carlo"
            assert abs(results[0].price - plain.price) > estimate(results[0], plain)
        assert all(
            abs(each.price - results[0].price) <= estimate(each, results[0]) for each in results
        )


@pytest.mark.parametrize("engine", ["auto", "pide"])
@pytest.mark.parametrize("volatility", [0, 0.25])
@pytest.mark.parametrize(
    ("kind", "option_type", "terms", "exact"),
    [
        ("european", "call", {}, 0),
        ("european", "put", {}, 100 * math.exp(-0.05)),
        ("digital", "put", {"pays": "asset"}, 0),
        ("american", "put", {}, 100 * math.exp(-0.005)),
        (
            "barrier",
            "call",
            {"knock": "out", "lower_barrier": 10, "rebate": 3, "monitoring": {"count": 2}},
            3 * math.exp(-0.025),
        ),
        (
            "barrier",
            "put",
            {"knock": "in", "lower_barrier": 10, "monitoring": {"continuous": True}},
            100 * math.exp(-0.05),
        ),
    ],
)
def test_a_dividend_larger_than_the_spot(kind, option_type, terms, exact, volatility, engine):
    request = changed(
        paying(trade(kind, option_type, **terms), time=0.1, amount=500),
        "model",
        volatility=volatility,
    )
    assert_keeps_promise(
        request | {"engine": engine if volatility else "auto", "tolerance": 1e-3},
        exact,
        within=1e-12,
    )


def test_a_date_sees_the_dropped_spot_and_an_american_the_one_before():
    def value(kind, **terms):
        request = trade(
            kind,
            model=QUARTER | {"volatility": 0},
            market={"rate": 0, "dividend_yield": 0},
            strike=80,
            **terms,
        )
        return price(paying(request, time=0.5, amount=10)).price

    assert value("american") == pytest.approx(20)
    assert value("bermudan", exercise={"times": [0.5]}) == pytest.approx(10)
    assert value("barrier", knock="out", lower_barrier=95, monitoring={"times": [0.5]}) == 0
    assert value(
        "barrier", knock="out", lower_barrier=95, monitoring={"times": [0.49]}
    ) == pytest.approx(10)


@pytest.mark.parametrize("engine", ["conv", "pide", "stochastic_mesh"])
def test_a_basket_on_a_curve_against_its_one_asset_equivalent(engine):
    curve = {"dates": ["2027-03-18", "2027-12-18"], "zero_rates": [-0.2, 0.04]}
    request = changed(EXAMPLE, "market", rate=None, rate_curve=curve, valuation_date="2026-12-18")
    request = changed(
        request,
        "contract",
        payoff="geometric",
        weights=[0.6, 0.5],
        strike=60,
        maturity=None,
        expiry_date="2027-12-18",
        exercise={"frequency": "quarterly"},
    )
    single, gridded = (
        price_basket(request),
        price_basket(request | {"engine": engine, "tolerance": 0.02}),
    )
    assert abs(single.price - gridded.price) <= estimate(single, gridded) < 0.03
    assert (
        abs(
            single.price
            - price_basket(changed(request, "market", rate=0.04, rate_curve=None)).price
        )
        > 0.1
    )


@pytest.mark.parametrize(
    ("market", "field"),
    [
        ({"rate_curve": RATES}, "market.rate_curve"),
        ({"dividend_yield_curve": RATES}, "market.dividend_yield_curve"),
        ({"rate": None, "rate_curve": RATES | {"times": [1, 2]}}, "market.rate_curve.zero_rates"),
        ({"rate": None, "rate_curve": RATES | {"times": [1, 2, 1]}}, "market.rate_curve.times"),
        ({"rate": None, "rate_curve": RATES | {"times": [0.5, 0.5000001, 2]}}, "market.rate_curve"),
        ({"dividends": [{"time": 0.5}]}, "market.dividends.0.amount"),
        (
            {"dividends": [{"time": 0.5, "amount": 1, "fraction": 0.1}]},
            "market.dividends.0.fraction",
        ),
        ({"dividends": [{"time": 0.5, "fraction": 2}]}, "market.dividends.0.fraction"),
    ],
)
def test_refusals(market, field):
    assert refusal(trade(market=market)) == ("invalid_request", [field])


def test_what_cannot_be_honoured_is_refused():
    lookback = trade("lookback", market=TWICE, monitoring=MONTHLY)
    assert refusal(lookback | {"engine": "cos"}) == ("unsupported", ["engine"])
    with pytest.raises(
        PricingError, match="analytic does not price cash dividends; use quadrature"
    ):
        price(trade(market=TWICE, extra={"engine": "analytic"}))
    falling = {
        "type": "black_scholes",
        "volatility_curve": {"times": [0.5, 1], "volatilities": [0.4, 0.2]},
    }
    assert refusal(trade(model=falling)) == ("invalid_request", ["model.volatility_curve"])
