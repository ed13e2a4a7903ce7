import math

import numpy as np
import pytest

import pricing
from pricing.core.budget import Budget, Limits
from pricing.engines.deterministic import path
from pricing.errors import PricingError
from pricing.ladder import LadderRequest, price_ladder
from pricing.valuation.trade import resolve
from tests.support import averages
from tests.support.averages import asian
from tests.support.trades import MERTON, changed, trade

CONTINUOUS = {"continuous": True}
GAMMA = {"type": "variance_gamma", "sigma": 0.2, "theta": -0.15, "nu": 0.25}
HESTON = {"type": "heston", "v0": 0.09, "kappa": 1.15, "theta": 0.0348, "xi": 0.39, "rho": -0.64}
STILL = {"type": "black_scholes", "volatility": 0}
PAST = {"past_count": 3, "past_average": 96}
EVERY_FORM = pytest.mark.parametrize(
    "form", [{"average": a, "strike": k} for a in ("arithmetic", "geometric") for k in (98, None)]
)


def greeks(request):
    result = pricing.price(request)
    return np.array([result.price, result.delta, result.gamma])


def assert_covers(request, reference, uncertainty):
    result = pricing.price(request)
    assert result.diagnostics.converged
    assert abs(result.price - reference) <= result.diagnostics.error_estimate + uncertainty


@pytest.mark.parametrize(
    ("spot", "rate", "volatility", "maturity", "published"),
    [  # Linetsky (2004), table 3
        (2.0, 0.02, 0.1, 1, 0.0559860415),
        (2.0, 0.18, 0.3, 1, 0.2183875466),
        (2.0, 0.0125, 0.25, 2, 0.1722687410),
        (1.9, 0.05, 0.5, 1, 0.1931737903),
        (2.0, 0.05, 0.5, 1, 0.2464156905),
        (2.1, 0.05, 0.5, 1, 0.3062203648),
        (2.0, 0.05, 0.5, 2, 0.3500952190),
    ],
)
def test_published_continuous_averages(spot, rate, volatility, maturity, published):
    market = {"spot": spot, "rate": rate, "dividend_yield": 0}
    model = STILL | {"volatility": volatility}
    request = asian(model=model, market=market, strike=2, maturity=maturity, fixings=CONTINUOUS)
    assert_covers(request | {"tolerance": 1e-9}, published, 1e-10)


@EVERY_FORM
@pytest.mark.parametrize("side", ["call", "put"])
def test_a_seasoned_option_with_a_fixing_today_and_none_at_maturity(form, side):
    market = {"dividends": [{"time": 0.4, "fraction": 0.03}]}
    request = asian(side, market=market, fixings={"times": [0, 0.4, 0.8]}, **PAST, **form)
    assert greeks(request) == pytest.approx(averages.nested_quadrature(request)[0], abs=1e-6)


@pytest.mark.parametrize("strike", [98, None])
@pytest.mark.parametrize("model", [MERTON, GAMMA, HESTON])
def test_geometric_averages_match_an_integral_with_no_change_of_numeraire(model, strike):
    request = asian(model=model, average="geometric", strike=strike, **PAST)
    assert greeks(request) == pytest.approx(averages.lewis_geometric(request)[0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("strike", [100, None])
def test_daily_fixings_under_variance_gamma(strike):
    request = asian(model=GAMMA, strike=strike, fixings={"count": 252}, extra={"time_limit": 100})
    assert_covers(request, *averages.simulated(request, 50_000))


@pytest.mark.parametrize("strike", [98, None])
def test_the_limit_of_many_fixings_is_the_continuous_closed_form(strike):
    market = {"dividends": [{"time": time, "fraction": 0.03} for time in (0.1, 0.47)]}
    window = CONTINUOUS | {"start": 0.2, "end": 0.9}
    request = asian(market=market, fixings=window, average="geometric", strike=strike)
    rare_jumps = MERTON | {"jump_intensity": 1e-12}
    assert_covers(request | {"model": rare_jumps}, greeks(request)[0], 1e-10)


@EVERY_FORM
def test_theta_of_a_continuous_average_counts_the_spot_that_accrues(form):
    def on(day, days_at_spot):
        share = days_at_spot / (100 + days_at_spot)
        past = 96 + 4 * share if form["average"] == "arithmetic" else 96 * (100 / 96) ** share
        fixings = CONTINUOUS | {"start_date": "2027-01-01"}
        terms = {"maturity": None, "expiry_date": "2027-12-31", "past_average": past}
        return asian(market={"valuation_date": day}, fixings=fixings, **terms, **form)

    later, earlier = greeks(on("2027-04-12", 1))[0], greeks(on("2027-04-10", -1))[0]
    theta = pricing.price(on("2027-04-11", 0) | {"greeks": ["theta"]}).theta
    assert theta == pytest.approx((later - earlier) * 365 / 2, rel=1e-3)


@EVERY_FORM
@pytest.mark.parametrize("fixings", [{"times": [0, 0.3, 0.9]}, CONTINUOUS])
def test_a_tiny_volatility_meets_none(form, fixings):
    market = {"dividends": [{"time": 0.3, "fraction": 0.01}]}
    request = asian(model=STILL, market=market, fixings=fixings, **form)
    tiny = greeks(changed(request, "model", volatility=1e-9))
    assert tiny[0] > 0.1
    assert greeks(request) == pytest.approx(tiny, abs=1e-6)


def test_a_known_path_with_a_cash_dividend():
    market = {"rate": 0, "dividend_yield": 0, "dividends": [{"time": 0.5, "amount": 10}]}
    request = asian(model=STILL, market=market, strike=90, fixings={"times": [0.25, 0.5]})
    task = path.plan(resolve(pricing.PriceRequest.model_validate(request)).problem)
    assert next(task.solutions(Budget(Limits()))).values == pytest.approx([0.05, 1, 0])


def test_with_every_fixing_past_only_the_payoff_is_left():
    terms = {"market": {"valuation_date": "2027-01-05"}, "fixings": {"dates": ["2027-01-04"]}}
    terms |= {"past_count": 1, "past_average": 104}
    assert greeks(asian(**terms)) == pytest.approx([4 * math.exp(-0.05), 0, 0])
    assert greeks(asian(strike=None, **terms)) == pytest.approx(greeks(trade(strike=104)))


def test_on_the_last_day_the_spot_is_a_part_of_the_average():
    request = asian(maturity=0, fixings={"times": [0]}, strike=90, **PAST)
    assert greeks(request) == pytest.approx([7, 0.25, 0])


def test_under_the_bond_basis_todays_fixing_comes_before_tomorrows_dividend():
    market = {"valuation_date": "2027-03-30", "day_count": "30_360", "rate": 0, "dividend_yield": 0}
    market["dividends"] = [{"date": "2027-03-31", "fraction": 0.1}]
    fixings = {"dates": ["2027-03-30", "2027-03-31"]}
    request = asian(
        market=market, fixings=fixings, strike=90, maturity=None, expiry_date="2027-06-30"
    )
    assert greeks(request) == pytest.approx([5, 0.95, 0], abs=1e-6)


@EVERY_FORM
@pytest.mark.parametrize("past", [{}, PAST])
def test_a_ladder_matches_its_single_prices(form, past):
    request = asian(fixings={"times": [0, 0.5, 0.7, 1]}, **form, **past)
    ladder = price_ladder(
        LadderRequest(request=request, spots=(40, 95, 100, 130, 900)), Limits(100)
    )
    singles = [greeks(changed(request, "market", spot=spot)) for spot in ladder.spots]
    rows = np.transpose([ladder.prices, ladder.deltas, ladder.gammas])
    assert rows == pytest.approx(np.array(singles), abs=1e-5)


def test_past_dates_must_be_counted():
    fixings = {"dates": ["2027-01-04", "2027-06-01"]}
    with pytest.raises(PricingError, match="past_count"):
        pricing.price(asian(market={"valuation_date": "2027-01-05"}, fixings=fixings))
