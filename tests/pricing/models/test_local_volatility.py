"""Local volatility, against an independent Markov chain and the CEV formula."""

import math

import numpy as np
import pytest
from scipy.stats import ncx2

import pricing
from pricing.core.budget import Limits
from pricing.ladder import LadderRequest, price_ladder
from tests.support.checks import assert_keeps_promise, codes, refusal
from tests.support.local import SKEW, chain_price
from tests.support.trades import changed, trade

REAL = {
    "rate": None,
    "rate_curve": {"times": [0.4, 2], "zero_rates": [0.05, 0.03]},
    "dividends": [{"time": 0.25, "amount": 1.5}, {"time": 0.6, "fraction": 0.02}],
}
QUARTERLY = {"count": 4}
CONTRACTS = {
    "call": trade(strike=105),
    "asset put": trade("digital", "put", strike=92, pays="asset"),
    "bermudan": trade("bermudan", "put", exercise=QUARTERLY),
    "knock-in": trade(
        "barrier", "put", knock="in", lower_barrier=80, monitoring=QUARTERLY, rebate=1
    ),
    "stepping": trade(
        "barrier", knock="out", upper_barriers=[120, 125, 130, 135], monitoring=QUARTERLY, rebate=2
    ),
    "continuous": trade("barrier", knock="out", upper_barrier=135, monitoring={"continuous": True}),
}


def local(request, **extra):
    return request | {"model": SKEW, "tolerance": 1e-4} | extra


@pytest.mark.parametrize("name", CONTRACTS)
@pytest.mark.parametrize("engine", ["auto", pytest.param("pide", marks=pytest.mark.slow)])
def test_contracts_against_the_chain(name, engine):
    request = local(CONTRACTS[name], engine=engine)
    values, errors = chain_price(request)
    assert errors[0] < 1e-4
    assert_keeps_promise(request, *values, within=errors[0])


@pytest.mark.parametrize("name", ["call", "bermudan", "knock-in"])
def test_curves_and_dividends(name):
    request = changed(local(CONTRACTS[name]), "market", **REAL)
    values, errors = chain_price(request)
    assert errors[0] < 3e-4
    assert_keeps_promise(request, *values, within=errors[0])


def test_a_thousand_knots_of_the_cev_model():
    """Schroder's (1989) formula for σ(S) = 0.25·√(100/S), with no carry."""
    spots = np.geomspace(2, 1000, 1000)
    smile = {"time": 1, "spots": spots.tolist(), "volatilities": (2.5 / np.sqrt(spots)).tolist()}
    request = trade(strike=110, model={"type": "local_volatility", "slices": [smile]})
    request = changed(request, "market", rate=0, dividend_yield=0) | {"tolerance": 1e-5}
    a, c = 4 * 110 / 2.5**2, 4 * 100 / 2.5**2
    exact = 100 * ncx2.sf(a, 4, c) - 110 * ncx2.cdf(c, 2, a)
    assert_keeps_promise(
        request, exact, within=1e-5
    )  # the knots' chords add 8e-7 of the volatility


@pytest.mark.slow
def test_an_american_is_the_limit_of_its_bermudans():
    def bermudan(count):
        return chain_price(local(trade("bermudan", "put", exercise={"count": count})), 1)[0][0]

    coarse, middle, fine = map(bermudan, (64, 128, 256))
    limits = 2 * middle - coarse, 2 * fine - middle
    limit = limits[1] + (limits[1] - limits[0]) / (2**1.5 - 1)
    result = assert_keeps_promise(local(trade("american", "put")), limit, within=1e-4)
    assert result.diagnostics.exercise_boundary


def test_vega_shifts_the_surface_and_theta_keeps_it_on_its_dates():
    request = local(CONTRACTS["call"], greeks=["vega", "theta", "rho"])

    def moved(shift=0.0, years=0.0, rate=0.05):
        slices = [
            each
            | {"time": each["time"] - years, "volatilities": np.add(each["volatilities"], shift)}
            for each in SKEW["slices"]
        ]
        other = changed(changed(request, "model", slices=slices), "contract", maturity=1 - years)
        return chain_price(changed(other, "market", rate=rate), 1)[0][0]

    result = pricing.price(request)
    assert not codes(result)
    assert result.vega == pytest.approx((moved(1e-3) - moved(-1e-3)) / 2e-3, rel=2e-4)
    assert result.theta == pytest.approx((moved(years=1e-3) - moved(years=-1e-3)) / 2e-3, rel=2e-4)
    assert result.rho == pytest.approx((moved(rate=0.051) - moved(rate=0.049)) / 2e-3, rel=2e-4)


@pytest.mark.parametrize("name", ["stepping", "bermudan"])
def test_a_ladder_holds_the_surface_fixed(name):
    request, spots = local(CONTRACTS[name]), [82, 97, 111]
    ladder = price_ladder(LadderRequest(request=request, spots=spots), Limits())
    for spot, price in zip(spots, ladder.prices, strict=True):
        values, errors = chain_price(changed(request, "market", spot=spot), 1)
        assert abs(price - values[0]) <= ladder.diagnostics.error_estimate + errors[0] < 2e-3


def test_slices_and_spots_come_in_any_order_and_by_date():
    request = changed(local(CONTRACTS["call"]), "market", valuation_date="2027-01-01")
    first, last = SKEW["slices"]
    backward = {name: first[name][::-1] for name in ("spots", "volatilities")}
    slices = [last, backward | {"date": "2027-03-15"}]
    expected = chain_price(changed(request, "model", slices=[first | {"time": 0.2}, last]))
    assert_keeps_promise(changed(request, "model", slices=slices), expected[0][0], within=1e-4)


def test_a_surface_that_is_flat_in_the_spot_is_black_scholes():
    slices = [{"time": t, "spots": [100], "volatilities": [v]} for t, v in ((0.5, 0.1), (0.6, 0.3))]
    result = pricing.price(trade(model={"type": "local_volatility", "slices": slices}))
    flat = pricing.price(trade(model={"type": "black_scholes", "volatility": math.sqrt(0.05)}))
    assert result.price == pytest.approx(flat.price, abs=1e-12)


def test_a_volatility_of_zero_holds_the_spot():
    """With no carry the spot cannot pass 120, where the volatility is zero, so the put is 130 less it."""
    smile = {"time": 1, "spots": [100, 120], "volatilities": [0.2, 0]}
    request = trade("european", "put", strike=130, model=SKEW | {"slices": [smile]})
    request = changed(request, "market", rate=0, dividend_yield=0) | {"tolerance": 1e-3}
    assert_keeps_promise(request, 30.0)


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"volatilities": [0.2]}, "volatilities"),
        ({"spots": [90, 90, 100]}, "spots"),
        ({"volatilities": [20, 20, 20]}, "volatilities.0"),
        ({"time": 0.3}, "time"),
        ({"time": None}, "time"),
        ({"time": None, "date": "2026-01-01"}, "date"),
    ],
)
def test_a_bad_slice_is_named(fields, field):
    first, last = SKEW["slices"]
    request = changed(local(trade()), "model", slices=[first, last | fields])
    code, fields = refusal(changed(request, "market", valuation_date="2027-01-01"))
    assert (code, fields[0]) == ("invalid_request", f"model.slices.1.{field}")


def test_spots_that_are_shares_of_the_spot_get_a_warning():
    smile = {"time": 1, "spots": [0.8, 1.2], "volatilities": [0.3, 0.2]}
    assert "unusual_input" in codes(pricing.price(trade(model=SKEW | {"slices": [smile]})))
