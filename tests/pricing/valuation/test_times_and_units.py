"""Times of day, and the warnings about a request that may not say what its sender meant."""

import math

import pytest
from scipy.stats import norm

from pricing import price, price_basket
from pricing.baskets.request import EXAMPLE
from pricing.comparison import compare
from pricing.core.budget import Limits
from pricing.implied import ImpliedVolatilityRequest, implied_volatility
from pricing.ladder import LadderRequest, price_ladder
from pricing.request import PriceRequest
from tests.support.checks import codes, refusal
from tests.support.trades import changed, trade

HOURS = {
    "market": {
        "spot": 100,
        "rate": 0.045,
        "valuation_date": "2027-03-04",
        "valuation_time": "09:30",
    },
    "model": {"type": "black_scholes", "volatility": 0.2},
    "contract": {
        "type": "european",
        "option_type": "put",
        "strike": 100.5,
        "expiry_date": "2027-03-04",
        "expiry_time": "16:00:00",
    },
}
UNTIMED = changed(changed(HOURS, "market", valuation_time=None), "contract", expiry_time=None)


def put(days, spot=100):
    deviation = 0.2 * math.sqrt(days / 365)
    strike = 100.5 * math.exp(-0.045 * days / 365)
    d = math.log(strike / spot) / deviation + deviation / 2
    return strike * norm.cdf(d) - spot * norm.cdf(d - deviation)


def as_basket(request):
    basket = changed(request, "market", spot=None, spots=[100])
    basket = changed(basket, "model", volatility=None, volatilities=[0.2], correlation=[[1]])
    return changed(basket, "contract", type="basket", payoff="max")


def on_every_route(request):
    ladder = LadderRequest.model_validate({"request": request, "spots": [100]})
    log_spots = price_ladder(ladder, Limits())
    single = price(request)
    basket = price_basket(as_basket(request))
    compared = compare(PriceRequest.model_validate(request), Limits(0.2))["analytic"]
    prices = [single.price, basket.price, compared.price, log_spots.prices[0]]
    return prices, [codes(each) for each in (single, basket, compared, log_spots)]


def test_hours_to_run():
    prices, warnings = on_every_route(HOURS)
    assert prices == pytest.approx([put(6.5 / 24)] * 4, abs=1e-9)
    assert warnings == [set()] * 4
    quote = {"market": HOURS["market"], "contract": HOURS["contract"], "price": put(6.5 / 24)}
    implied = implied_volatility(ImpliedVolatilityRequest.model_validate(quote), Limits())
    assert implied.volatility == pytest.approx(0.2, abs=1e-5)


def test_expiry_today_with_no_times_is_warned():
    prices, warnings = on_every_route(UNTIMED)
    assert prices == pytest.approx([0.5] * 4)
    assert warnings == [{"expires_today"}] * 4


def test_a_dividend_falls_at_the_start_of_its_day():
    request = changed(HOURS, "contract", expiry_date="2027-03-05", expiry_time="00:00")
    paid = [{"date": day, "fraction": 0.01} for day in ("2027-03-04", "2027-03-05", "2027-03-06")]
    result = price(changed(request, "market", dividends=paid))
    assert result.price == pytest.approx(put(14.5 / 24, 99), abs=1e-9)


@pytest.mark.parametrize(("now", "hours"), [("09:30", [6.5, 30.5]), ("17:00", [23])])
@pytest.mark.parametrize(
    "schedule", [{"frequency": "daily"}, {"dates": ["2027-03-04", "2027-03-05"]}]
)
def test_fixings_fall_at_the_time_of_expiry(now, hours, schedule):
    out = {"type": "barrier", "knock": "out", "upper_barrier": 100.2}
    by_date = changed(HOURS, "contract", expiry_date="2027-03-05", monitoring=schedule, **out)
    times = [hour / 8760 for hour in hours]
    terms = {"expiry_date": None, "maturity": times[-1], "monitoring": {"times": times}}
    by_time = changed(UNTIMED, "contract", **terms, **out)
    result = price(changed(by_date, "market", valuation_time=now))
    assert result.price == pytest.approx(price(by_time).price, abs=2e-6)


@pytest.mark.parametrize(
    ("part", "fields", "field"),
    [
        ("market", {"valuation_time": None}, "market.valuation_time"),
        ("market", {"valuation_date": None}, "market.valuation_date"),
        ("market", {"valuation_time": "16:01"}, "contract.expiry_time"),
        ("market", {"valuation_time": "24:00"}, "market.valuation_time"),
        ("market", {"valuation_time": "09:30Z"}, "market.valuation_time"),
        ("market", {"valuation_time": 930}, "market.valuation_time"),
        ("contract", {"expiry_time": None}, "contract.expiry_time"),
        ("contract", {"expiry_date": None, "maturity": 1}, "contract.expiry_time"),
    ],
)
def test_refusals(part, fields, field):
    assert refusal(changed(HOURS, part, **fields)) == ("invalid_request", [field])


CURVE = {"times": [1, 2], "zero_rates": [0.04, 0.6]}
OUT = {"type": "barrier", "knock": "out", "monitoring": {"count": 2}}


@pytest.mark.parametrize(
    ("part", "fields", "named"),
    [
        ("model", {"volatility": 8.5}, "model.volatility"),
        ("model", {"volatility": 3}, None),
        ("market", {"rate": -0.6}, "market.rate"),
        ("market", {"rate": 0.5}, None),
        ("market", {"dividend_yield": 0.9}, "market.dividend_yield"),
        ("market", {"rate": None, "rate_curve": CURVE}, "market.rate_curve.zero_rates"),
        ("contract", {"strike": 1}, "contract.strike"),
        ("contract", {"strike": 2001}, "contract.strike"),
        ("contract", {"strike": 2000}, None),
        ("contract", {"strike": 0}, None),
        ("contract", OUT | {"lower_barrier": 0.65}, "contract.lower_barrier"),
        ("contract", OUT | {"upper_barriers": [120, 12000]}, "contract.upper_barriers"),
    ],
)
def test_unusual_inputs(part, fields, named):
    warnings = price(changed(trade(), part, **fields)).diagnostics.warnings
    found = [each.message.split()[0] for each in warnings if each.code == "unusual_input"]
    assert found == ([named] if named else [])


@pytest.mark.parametrize(
    ("part", "fields", "warned"),
    [
        ("model", {"volatilities": [0.2, 3.5]}, True),
        ("market", {"dividend_yields": [0.04, 0.7]}, True),
        ("contract", {"strike": 1}, True),
        ("contract", {"strike": 1, "weights": [1, -1]}, False),
        ("contract", {"strike": 4000, "weights": [50, 50]}, False),
    ],
)
def test_a_baskets_strike_is_held_against_its_level(part, fields, warned):
    request = changed(changed(EXAMPLE, "contract", exercise=None), part, **fields)
    assert ("unusual_input" in codes(price_basket(request))) == warned
