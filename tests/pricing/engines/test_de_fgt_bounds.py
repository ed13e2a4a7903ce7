"""The bounds behind `de_fgt`'s estimate, and the slopes that ride along its walk."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import pricing
from pricing.engines.de_fgt.level import ALIASING
from pricing.engines.de_fgt.mesh import resolution
from pricing.numerics.de_mesh import de_mesh
from pricing.valuation.planning import Valuation
from tests.support.checks import codes
from tests.support.dense import dense_price
from tests.support.trades import MERTON, changed, random_trade, trade
from tests.sweep.kinds.de_mesh_slopes import own_slopes, slope_checks

KOU = {
    "type": "kou",
    "volatility": 0.2,
    "jump_intensity": 3,
    "up_probability": 0.3,
    "up_rate": 20,
    "down_rate": 10,
}
CURVES = {
    "rate": None,
    "rate_curve": {"times": [0.3, 2], "zero_rates": [0.08, 0.04]},
    "dividends": [{"time": 0.4, "amount": 3}, {"time": 0.6, "fraction": 0.02}],
}
TERM = {
    "type": "black_scholes",
    "volatility_curve": {"times": [0.3, 1.5], "volatilities": [0.4, 0.3]},
}
FOUR = {"count": 4}
LATE_REBATE = {"knock": "out", "rebate": 4, "rebate_paid": "at_maturity", "monitoring": FOUR}
RUINOUS = {"dividends": [{"time": 0.6, "amount": 70}]}


def mesh_error(digits, width, depth):
    """The most that a mesh of unit deviation errs on a normal density that it is made for."""
    spacing, step = resolution(digits)
    nodes, weights = de_mesh(
        np.array([[0.0, width]]), np.array([-1e3, 1e3]), spacing / step, step, depth
    )
    centres = np.arange(-4, min(width / 2, 14) + 0.01, 0.05)
    errors = []
    for stdev in (math.sqrt(0.5), 1.5):
        heights = np.exp(-0.5 * ((nodes - centres[:, None]) / stdev) ** 2)
        exact = ndtr((width - centres) / stdev) - ndtr(-centres / stdev)
        errors.append(np.abs(heights @ weights / (stdev * math.sqrt(2 * math.pi)) - exact).max())
    return max(errors)


@pytest.mark.parametrize("digits", [12, 15, 19, 23, 27, 31])
def test_the_bound_on_a_mesh_holds_for_any_interval_and_is_sharp(digits):
    errors = [mesh_error(digits, width, 3.7) for width in (0.01, 0.3, *np.arange(1, 13, 0.7), 40)]
    assert 0.25 < max(errors) / (ALIASING * math.exp(-digits)) < 1


@pytest.mark.parametrize("depth", [2.0, 2.5, 3.0])
def test_a_closed_end_leaves_out_no_more_than_its_sliver(depth):
    spacing, step = resolution(35)
    sliver = spacing / step * math.exp(-depth - math.exp(depth))
    peak = 1 / math.sqrt(math.pi)
    assert 0.3 < mesh_error(35, 40, depth) / (sliver * peak) < 1


@pytest.mark.slow
def test_the_estimate_is_usually_under_a_hundred_times_the_error():
    ratios = []
    for seed in range(300, 360):
        kind = ("bermudan", "barrier", "bermudan_barrier", "lookback")[seed % 4]
        request = random_trade(seed, kind, most_dates=8) | {"engine": "de_fgt"}
        request["tolerance"] = 1e-7 * request["market"]["spot"]
        result = pricing.price(request)
        error = abs(result.price - dense_price(request)[0])
        ratios.append(result.diagnostics.error_estimate / max(error, 1e-300))
    assert min(ratios) > 1
    assert np.median(ratios) < 100


@pytest.mark.parametrize(
    "request_",
    [
        trade("bermudan", "put", exercise=FOUR),
        trade("bermudan", market=CURVES, model=TERM, exercise=FOUR),
        trade("bermudan", "put", market=RUINOUS, exercise=FOUR),
        trade("barrier", model=MERTON, lower_barrier=90, **LATE_REBATE),
        trade("barrier", market=RUINOUS, lower_barrier=10, **LATE_REBATE),
        trade("barrier", "put", model=KOU, market=CURVES, upper_barrier=115, **LATE_REBATE),
        trade("barrier", "put", knock="in", lower_barrier=90, rebate=2, monitoring=FOUR),
        trade("lookback", "put", monitoring=FOUR),
        trade("hindsight", "put", model=MERTON, monitoring=FOUR),
    ],
)
def test_each_slope_is_within_its_bound_of_an_independent_difference(request_):
    checks = slope_checks(request_ | {"tolerance": 1e-7}, nodes=1e5)
    assert len(checks) == 4
    assert [check for check in checks if check.missed] == []
    assert max(check.allowed + check.uncertainty for check in checks) < 1e-3


@pytest.mark.parametrize("dates", [100, 6000])
def test_slopes_over_a_closed_far_side_and_a_pause_match_moved_prices(dates):
    terms = {"knock": "out", "lower_barrier": 95, "rebate": 1, "monitoring": {"count": dates}}
    request = trade("barrier", extra={"tolerance": 1e-8}, **terms)
    slopes = own_slopes(request)
    for name, part, field in (("vega", "model", "volatility"), ("rho", "market", "rate")):
        up, down = (
            pricing.price(changed(request, part, **{field: request[part][field] + move})).price
            for move in (2e-4, -2e-4)
        )
        assert slopes[name].value == pytest.approx((up - down) / 4e-4, abs=1e-4)


def test_first_order_greeks_need_no_moved_trade(monkeypatch):
    monkeypatch.setattr(Valuation, "levels", lambda *_: pytest.fail("a trade was moved"))
    request = trade("bermudan", "put", model=MERTON, market=CURVES, exercise={"count": 12})
    result = pricing.price(request | {"engine": "de_fgt", "greeks": ["vega", "theta", "rho"]})
    assert result.vega > 0 > result.rho
    assert "greeks_inaccurate" not in codes(result)


def test_rho_is_not_trusted_where_exercise_is_a_tie():
    # Exercise gains 1e-11 of the strike, so noise decides when it is taken, on which rho depends.
    market = {"spot": 10, "rate": 4e-11, "dividend_yield": 0}
    assert own_slopes(trade("bermudan", "put", market=market, exercise=FOUR))["rho"].error > 1
