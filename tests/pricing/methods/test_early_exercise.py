"""Americans where they are hardest: changes that cancel, tiny volatilities, and Greeks beside a bend."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import norm

from pricing import price
from tests.support.american import american
from tests.support.checks import assert_keeps_promise, codes
from tests.support.trades import MERTON, changed, trade
from tests.sweep.kinds import americans
from tests.sweep.kinds.americans import best_on_the_forward, request

GREEKS = ["vega", "rho"]


@pytest.mark.parametrize(
    ("terms", "tolerance"),
    [
        ((1, 127.56, 0.0931, 0.084, 0.1138, 4.03), 4e-5),
        ((-1, 105.33, 0.0975, 0.1012, 0.3724, 0.0911), 7e-5),
        ((1, 186.5, 0.0826, 0.0597, 0.4142, 2.83), 4e-5),
        ((-1, 130.57, 0.0739, 0.1051, 0.5358, 0.644), 1e-5),
    ],
)
def test_levels_that_agree_by_chance(terms, tolerance):
    exact = american(terms[0], 100, *terms[1:], count=48)[0]
    assert_keeps_promise(request(*terms, tolerance=tolerance), exact, within=1e-10)


@pytest.mark.parametrize("engine", ["auto", "pide", "cos"])
@pytest.mark.parametrize("volatility", [1e-7, 1e-10, 1e-13])
@pytest.mark.parametrize(
    "terms",
    [(-1, 100, 0.02, 0.06), (1, 70, 0.06, 0.04), (-1, 105, 0.03, 0.03), (-1, 105, -0.01, -0.03)],
)
def test_a_tiny_volatility_gives_the_certain_value(terms, volatility, engine):
    exact = best_on_the_forward(*terms, 5)
    assert_keeps_promise(request(*terms, volatility, 5, engine=engine), exact, within=1e-11)


@pytest.mark.parametrize("volatility", [1e-4, 1e-7, 1e-13])
def test_a_tiny_volatility_with_a_dividend(volatility):
    body = request(1, 90, 0.03, 0, volatility, 1, [{"time": 0.4, "amount": 3}])
    assert_keeps_promise(body, 100 - 90 * math.exp(-0.03 * 0.4), 1, 0, within=1e-13)


def test_the_bound_for_a_small_volatility_covers_a_kink():
    """With no interest it is a European, whose whole value at the money comes from the volatility."""
    body = request(-1, 100, 0, 0, 1e-7, 1, engine="pide")
    assert_keeps_promise(body, 100 * 1e-7 * norm.pdf(0), must_converge=False)


def test_a_tiny_volatility_beside_jumps_goes_to_an_engine_that_can_start():
    tiny, none = (
        price(trade("american", "put", model=MERTON | {"volatility": v}, extra={"tolerance": 0.01}))
        for v in (1e-6, 0)
    )
    assert tiny.diagnostics.converged
    assert tiny.price == pytest.approx(none.price, abs=1e-3)


def test_a_volatility_curve_that_starts_at_zero():
    curve = {"times": [0.25, 1], "volatilities": [0, 0.2]}
    body = request(-1, 100, 0.05, 0, 0, 1, tolerance=1e-3)
    body = changed(body, "model", volatility=None, volatility_curve=curve)
    growth = math.exp(0.05 * 0.25)
    below, exact, above = (
        american(-1, spot * growth, 100, 0.05, 0, 0.2 / math.sqrt(0.75), 0.75)[0] / growth
        for spot in (99.9, 100, 100.1)
    )
    delta, gamma = (above - below) / 0.2, (above - 2 * exact + below) / 0.01
    assert_keeps_promise(body, exact, delta, gamma, within=1e-8)


@pytest.mark.parametrize(
    "terms",
    [
        pytest.param((1, 90, 0.001, 0, 0.2, 0.5), id="a call near a rate of zero"),
        pytest.param((-1, 150, 0.0002, 0, 0.2, 0.5), id="a put near a rate of zero"),
        pytest.param((-1, 150, 0.005, 0.006, 0.4, 0.25), id="a rate near the yield"),
        pytest.param((-1, 183, 0.03, 0, 0.3, 3), id="beside the boundary"),
    ],
)
def test_vega_and_rho_beside_a_bend(terms):
    names = ("side", "strike", "rate", "carry", "volatility", "maturity")
    for check in americans.flat_greeks(dict(zip(names, terms, strict=True)), 1e-6):
        assert check.sharp
        assert not check.missed


@pytest.mark.parametrize("side", [-1, 1])
def test_rho_with_no_rate_and_no_yield_is_the_europeans(side):
    strike = 100 * 1.3**-side
    result = price(request(side, strike, 0, 0, 0.2, 1, greeks=GREEKS))
    exact = side * strike * norm.cdf(side * (math.log(100 / strike) / 0.2 - 0.1))
    assert result.rho == pytest.approx(exact, rel=1e-6)
    assert not codes(result)


@pytest.mark.parametrize("seed", range(4))
def test_vega_and_rho_just_before_an_ex_date(seed):
    checks = americans.greeks_before_an_ex_date(seed)
    assert all(check.sharp and not check.missed for check in checks), checks


def test_greeks_well_inside_the_exercise_region_on_a_grid():
    result = price(request(-1, 170, 0.08, 0, 0.2, 1, engine="pide", greeks=GREEKS))
    assert (result.vega, result.rho) == pytest.approx((0, 0), abs=1e-6)
    assert not codes(result)


def test_greeks_beside_the_boundary_on_a_grid():
    terms = {
        "side": -1,
        "strike": 143.5,
        "rate": 0.05,
        "carry": 0,
        "volatility": 0.3,
        "maturity": 1,
    }
    result = price(request(**terms, engine="pide", greeks=["vega"], time_limit=60))
    exact, _ = americans.slope(
        lambda v: american(spot=100, **terms | {"volatility": v})[0], 0.3, 1e-5
    )
    assert 0 < exact < 5
    assert result.vega == pytest.approx(exact, rel=1e-3, abs=1e-3)
    assert "Vega" not in str(result.diagnostics.warnings)


def test_a_true_kink_gets_a_warning():
    """Exercise today and on the one later date are worth the same, and only the later one has a rho."""
    body = trade("bermudan", "put", strike=200, exercise={"times": [0]}, extra={"greeks": ["rho"]})
    body = changed(changed(body, "market", rate=1e-14, dividend_yield=0), "model", volatility=0.05)
    assert "Rho may be off" in price(body).diagnostics.warnings[-1].message


@pytest.mark.parametrize(("side", "carry"), [(-1, 0), (1, 0.06)])
@pytest.mark.parametrize(("v0", "xi"), [(0.04, 0.5), (0.01, 1.2)])
def test_hestons_boundary_is_one_interval_that_moves_toward_the_strike(side, carry, v0, xi):
    model = {"type": "heston", "v0": v0, "kappa": 2, "theta": 0.04, "xi": xi, "rho": -0.7}
    body = request(side, 100, 0.05, carry, 0, 2, tolerance=1e-2) | {"model": model}
    rows = price(body).diagnostics.exercise_boundary
    assert len(rows) == len({row.time for row in rows}) > 5
    ends = np.array([(row.lower, row.upper)[::side] for row in rows])
    assert set(ends[:, 1]) == {None}
    # It may turn back by less than a cell of the grid.
    assert all(side * (late / early - 1) < 0.01 for early, late in itertools.pairwise(ends[:, 0]))


def test_hestons_boundary_with_a_still_variance_is_black_and_scholess():
    model = {"type": "heston", "v0": 0.09, "kappa": 2, "theta": 0.09, "xi": 0, "rho": 0}
    body = request(-1, 100, 0.05, 0, 0, 1, tolerance=1e-3) | {"model": model}
    today = price(body).diagnostics.exercise_boundary[0]
    assert today.upper == pytest.approx(american(-1, 100, 100, 0.05, 0, 0.3, 1)[1], rel=5e-3)
