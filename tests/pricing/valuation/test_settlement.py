"""Spot dates, delivery dates and futures."""

import math

import pytest

import pricing
from pricing import PricingError, price, price_basket
from pricing.baskets.request import EXAMPLE
from pricing.core.budget import Limits
from pricing.implied import ImpliedVolatilityRequest, implied_volatility
from pricing.ladder import LadderRequest, price_ladder
from pricing.valuation import catalogue
from tests.support import chains
from tests.support.american import american
from tests.support.checks import codes, estimate, refusal
from tests.support.settlement import Payments, day
from tests.support.trades import changed, trade
from tests.sweep.kinds import conventions

DATED = {"valuation_date": day(0)}
FX = DATED | {"spot_date": day(4)}
FUTURE = DATED | {"underlying": "future", "dividend_yield": None}
CURVE = {
    "rate": None,
    "rate_curve": {"dates": [day(4), day(40), day(400)], "zero_rates": [0.02, 0.04, 0.06]},
}
MARKETS = [DATED, FX, FUTURE, DATED | CURVE, FX | CURVE, FUTURE | CURVE]
HESTON = {"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.06, "xi": 0.4, "rho": -0.6}


def dated(kind="european", side="put", market=FX, expiry=73, delivery=103, **terms):
    dates = {"maturity": None, "expiry_date": day(expiry), "delivery_date": day(delivery)}
    return trade(kind, side, market=market, **dates | terms)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("draw", [conventions.settled_european, conventions.settled_early_payment])
def test_prices_and_greeks_against_each_payments_own_discount(draw, seed):
    checks = draw(seed)
    assert [check for check in checks if check.missed] == []
    assert all(
        check.sharp for check in checks[1:]
    )  # a closed form's price is as good as its reference


@pytest.mark.parametrize("contract", catalogue.CONTRACTS)
def test_a_delivery_date_defers_every_payment(contract):
    request = trade(market=DATED) | {"contract": contract}
    delivery = math.ceil(365 * contract["maturity"]) + 30
    prompt, later = price(request), price(changed(request, "contract", delivery_date=day(delivery)))
    discount = math.exp(-0.05 * (delivery / 365 - contract["maturity"]))
    assert later.price == pytest.approx(discount * prompt.price, abs=estimate(prompt, later))
    assert (later.delta, later.gamma) == pytest.approx(
        (discount * prompt.delta, discount * prompt.gamma), abs=1e-4
    )
    assert later.diagnostics.engine == prompt.diagnostics.engine


@pytest.mark.parametrize("side", [-1, 1])
def test_an_american_on_a_future_holds_it_fixed_for_rho(side):
    market = FUTURE | {"rate": 0.06}
    extra = {"greeks": ["rho", "yield_rho"]}
    result = price(trade("american", "call" if side > 0 else "put", market=market, extra=extra))
    low, middle, high = (american(side, 100, 100, r, r, 0.3, 1)[0] for r in (0.0599, 0.06, 0.0601))
    assert result.price == pytest.approx(middle, abs=estimate(result) + 1e-8)
    assert (result.rho, result.yield_rho) == (pytest.approx((high - low) / 2e-4, rel=1e-3), 0)
    assert (result.diagnostics.engine, codes(result)) == ("boundary_integral", set())


@pytest.mark.parametrize(("market", "days"), [(DATED, 30), (FX, 4)])
def test_what_falls_due_today_is_paid_after_the_lag(market, days):
    discount = math.exp(-0.05 * days / 365)
    exercised = price(dated("american", market=market, strike=200, extra={"greeks": ["rho"]}))
    assert (exercised.price, exercised.delta) == pytest.approx(
        (100 * discount, -discount), rel=1e-14
    )
    assert exercised.rho == pytest.approx(-days / 365 * 100 * discount)
    terms = {"knock": "out", "lower_barrier": 101, "rebate": 3, "monitoring": {"continuous": True}}
    assert price(dated("barrier", market=market, **terms)).price == pytest.approx(3 * discount)


@pytest.mark.parametrize(("market", "carried"), [(DATED, 0), (FX, 26), (FUTURE, 0)])
def test_a_trade_that_expires_today_waits_for_its_delivery(market, carried):
    request = dated(side="call", market=market, expiry=0, delivery=30, strike=90)
    result = price(request | {"greeks": conventions.GREEKS})
    discount, growth = math.exp(-0.05 * 30 / 365), math.exp(0.03 * carried / 365)
    value, delta = discount * (100 * growth - 90), discount * growth
    assert (result.price, result.delta) == pytest.approx((value, delta), rel=1e-13)
    assert result.yield_rho == pytest.approx(-100 * delta * carried / 365, abs=1e-6)
    assert result.rho == pytest.approx((100 * delta * carried - 30 * value) / 365, abs=1e-6)
    assert (result.theta, result.charm) == pytest.approx((0.05 * value, 0.05 * delta))
    assert (result.vega, result.vanna, result.volga, codes(result)) == (0, 0, 0, {"expires_today"})


def test_hours_of_variance_beside_days_of_carry():
    market = FX | {"valuation_time": "09:30"}
    result = price(dated(market=market, expiry=0, delivery=5, expiry_time="15:30"))
    forward = 100 * math.exp(0.03 / 365)
    still = price(
        trade(
            "european",
            "put",
            market={"spot": forward, "rate": 0, "dividend_yield": 0},
            maturity=0.25 / 365,
        )
    )
    assert result.price == pytest.approx(math.exp(-0.05 * 5.25 / 365) * still.price, rel=1e-11)


@pytest.mark.parametrize("expiry", [0, 73])
@pytest.mark.parametrize("market", [DATED, FX | CURVE])
@pytest.mark.parametrize("kind", ["bermudan", "lookback"])
def test_a_ladder_agrees_with_its_prices(kind, market, expiry):
    terms = {"exercise": {"count": 3}}
    if kind == "lookback":
        terms = {"monitoring": {"times": [0]}, "running_extremum": 105}
    request = dated(kind, market=market, expiry=expiry, **terms)
    ladder = price_ladder(LadderRequest(request=request, spots=[80, 99, 110, 120]), Limits())
    for spot, value, delta in zip(ladder.spots, ladder.prices, ladder.deltas, strict=True):
        single = price(changed(request, "market", spot=spot))
        assert value == pytest.approx(single.price, abs=estimate(single, ladder))
        assert delta == pytest.approx(single.delta, abs=1e-5)


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        (dated(delivery=72), "contract.delivery_date"),
        (trade(market=DATED, delivery_date=day(364)), "contract.delivery_date"),
        (trade(market=DATED, delivery_date="2200-01-01"), "contract.delivery_date"),
        (dated(expiry=1, delivery=3), "contract.delivery_date"),
        (trade(market=FX), "contract.delivery_date"),
        (trade(delivery_date=day(400)), "market.valuation_date"),
        (trade(market={"spot_date": day(2)}), "market.valuation_date"),
        (dated(market=DATED | {"spot_date": day(-1)}), "market.spot_date"),
        (trade(market={"underlying": "future"}), "market.dividend_yield"),
        (trade(market=FUTURE | {"dividends": [{"time": 0.5, "amount": 1}]}), "market.dividends"),
        (
            trade(market=FUTURE | {"dividend_yield_curve": CURVE["rate_curve"]}),
            "market.dividend_yield_curve",
        ),
    ],
)
def test_a_contradiction_names_its_field(request_, field):
    assert refusal(request_) == ("invalid_request", [field])


@pytest.mark.parametrize("exercise", [None, {"count": 2}])
@pytest.mark.parametrize("payoff", ["weighted_sum", "geometric"])
def test_a_basket_is_deferred_too(payoff, exercise):
    request = changed(
        changed(EXAMPLE, "market", **DATED), "contract", payoff=payoff, exercise=exercise
    )
    request |= {"greeks": ["rho", "theta"]}
    prompt = price_basket(request)
    later = price_basket(changed(request, "contract", delivery_date=day(438)))
    discount = math.exp(-0.06 * 0.2)
    assert later.price == pytest.approx(discount * prompt.price, abs=estimate(prompt, later))
    assert later.rho == pytest.approx(discount * (prompt.rho - 0.2 * prompt.price), rel=1e-3)
    assert later.theta == pytest.approx(discount * prompt.theta, rel=1e-3)
    if exercise and payoff == "geometric":
        ends = [each.diagnostics.exercise_boundary[0].upper for each in (prompt, later)]
        assert ends[0] == pytest.approx(ends[1])


def test_a_basket_on_a_curve_is_deferred_unless_it_can_pay_early():
    request = changed(
        changed(EXAMPLE, "market", **DATED | CURVE), "contract", delivery_date=day(400)
    )
    with pytest.raises(PricingError, match=r"contract\.delivery_date: needs a flat rate"):
        price_basket(request)
    request = changed(request, "contract", exercise=None)
    prompt = price_basket(changed(request, "contract", delivery_date=None))
    forward = (0.06 * 400 - 0.04 * 40) / 360
    assert price_basket(request).price == pytest.approx(
        prompt.price * math.exp(-forward * 35 / 365)
    )


def implied(request, value):
    quote = {"market": request["market"], "contract": request["contract"], "price": value}
    return implied_volatility(ImpliedVolatilityRequest(**quote), Limits())


@pytest.mark.parametrize("market", MARKETS)
def test_implied_volatility_honours_them(market):
    request = dated(market=market)
    found = implied(request, Payments(request).price())
    assert found.volatility == pytest.approx(0.3, abs=1e-13)
    assert found.diagnostics.grid_points is None
    request = dated("bermudan", market=market, exercise={"dates": [day(30)]})
    found = implied(request, Payments(request).price())
    assert found.volatility == pytest.approx(0.3, abs=found.volatility_error + 1e-12)


def test_an_american_paid_late_may_be_worth_less_than_its_payoff():
    request = dated("american", market=DATED, expiry=365, delivery=730, strike=140)
    value = math.exp(-0.05) * american(-1, 100, 140, 0.05, 0.02, 0.3, 1)[0]
    assert value < 40
    assert implied(request, value).volatility == pytest.approx(0.3, abs=1e-4)
    quotes = [{"contract": request["contract"], "price": value}]
    fit = pricing.calibrate(
        {"market": request["market"], "model_type": "black_scholes", "quotes": quotes}
    )
    assert fit.quotes[0].market_volatility == pytest.approx(0.3, abs=1e-4)


def chain(kind="european"):
    return [
        dated(
            kind, "put" if strike < 100 else "call", expiry=days, delivery=days + lag, strike=strike
        )["contract"]
        for days, lag in ((30, 2), (182, 9), (365, 4))
        for strike in (88, 95, 100, 105, 112)
    ]


@pytest.mark.parametrize("market", [FX | CURVE, FUTURE])
def test_calibration_honours_them(market):
    result = pricing.calibrate(chains.calibration(trade(market=market)["market"], HESTON, chain()))
    assert result.model.model_dump(include=set(HESTON)) == pytest.approx(HESTON, abs=1e-3)
    assert chains.worst_miss(result) < 1e-6


@pytest.mark.slow
def test_calibration_to_americans_on_a_future():
    model = {
        "type": "merton",
        "volatility": 0.2,
        "jump_intensity": 1,
        "jump_mean": -0.1,
        "jump_stdev": 0.15,
    }
    request = chains.calibration(trade(market=FUTURE)["market"], model, chain("american"), 1e-3)
    result = pricing.calibrate(request)
    assert result.model.volatility == pytest.approx(0.2, abs=2e-3)
    assert chains.worst_miss(result) < 3e-4


@pytest.mark.slow
def test_a_surface_prices_each_fx_quote_at_its_own_pace():
    market = trade(market=FX | {"rate": 0.4})["market"]
    contracts = [each for each in chain() if each["strike"] > 90]
    request = chains.calibration(market, HESTON, contracts) | {"model_type": "local_volatility"}
    result = pricing.calibrate(request)
    assert chains.worst_miss(result) < 2e-3
    for contract, quote in zip(contracts, result.quotes, strict=True):
        own = chains.priced(market, result.model, contract, 1e-4)
        assert quote.model_price == pytest.approx(own.price, abs=1e-3)
