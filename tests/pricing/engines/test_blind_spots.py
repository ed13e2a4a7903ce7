"""Errors that every level of an engine shares, so that no change between levels shows them."""

import re

import numpy as np
import pytest

import pricing
from tests.support.averages import asian
from tests.support.checks import assert_keeps_promise, estimate

MARKET = {"spot": 100, "rate": 0.05}
BLACK = {"type": "black_scholes", "volatility": 0.2}
CALL = {"type": "european", "option_type": "call", "strike": 100, "maturity": 1}
DIGITAL = CALL | {"type": "digital", "cash_amount": 100}
TOUCH = {"type": "touch", "pays_if": "hit", "cash_amount": 100, "maturity": 1}
ALWAYS = {"continuous": True}
SKEW = [80, 120], [0.25, 0.2]


def trade(contract, model=BLACK, market=MARKET):
    return {"market": market, "model": model, "contract": contract}


def local(*slices):
    names = "time", "spots", "volatilities"
    rows = [dict(zip(names, each, strict=True)) for each in slices]
    return {"type": "local_volatility", "slices": rows}


def admitted(result):
    """How far delta and gamma may be off at a spot of 100, by the warning or else by the promise."""
    report = result.diagnostics
    text = " ".join(warning.message for warning in report.warnings)
    found = re.search(r"Delta may be off by (\S+) and gamma by (\S+)\.", text)
    return list(map(float, found.groups())) if found else [10 * report.tolerance] * 2


def assert_honest(request, engine, reference, **options):
    result = pricing.price(request | {"engine": engine} | options)
    other = pricing.price(request | {"engine": reference, "tolerance": 1e-5})
    delta, gamma = np.add(admitted(result), admitted(other))
    assert abs(result.price - other.price) <= estimate(result, other)
    assert abs(result.delta - other.delta) <= delta
    assert abs(result.gamma - other.gamma) <= gamma


def test_simulated_greeks_beside_a_window_that_closes_soon():
    terms = {"type": "barrier", "knock": "out", "lower_barrier": 99.95}
    request = trade(CALL | terms | {"monitoring": ALWAYS | {"end": 0.004}})
    assert_honest(request, "monte_carlo", "analytic", settings={"paths": 1024})


@pytest.mark.parametrize("monitoring", [ALWAYS, {"times": [0.001, 1]}])
def test_simulated_greeks_where_a_dividend_takes_the_spot_to_a_level(monitoring):
    market = MARKET | {"dividends": [{"time": 0.001, "fraction": 0.1}]}
    request = trade(TOUCH | {"lower_barrier": 89.8, "monitoring": monitoring}, market=market)
    assert_honest(request, "monte_carlo", "auto", settings={"paths": 2048})


def test_simulated_greeks_where_the_drift_takes_an_atom_to_the_strike():
    model = {"type": "cgmy", "c": 0.3, "g": 3, "m": 8, "y": -0.5}
    request = trade(DIGITAL | {"strike": 108.3}, model)
    assert_honest(request, "monte_carlo", "analytic", settings={"paths": 8, "time_steps": 1})


@pytest.mark.slow
def test_a_few_steps_that_are_far_longer_than_the_memory_of_the_variance():
    model = {"type": "heston", "v0": 0.127, "theta": 0.0151, "kappa": 109, "xi": 0.05, "rho": -0.7}
    contract = DIGITAL | {"option_type": "put", "strike": 99.44, "maturity": 0.487}
    request = trade(contract, model, MARKET | {"dividend_yield": 0.051})
    assert_honest(request, "monte_carlo", "analytic", settings={"paths": 1024, "time_steps": 4})


@pytest.mark.slow
def test_simulated_steps_that_leap_over_a_dip_in_the_smile():
    request = trade(CALL, local((1, [98.9, 99, 99.1], [0.2, 0.005, 0.2])))
    assert_honest(request, "monte_carlo", "galerkin", settings={"paths": 1024})


def test_a_grid_whose_spot_is_on_a_narrow_peak_of_the_smile():
    model = local((1, [99.99, 100, 100.01], [0.2, 0.57, 0.2]))
    contract = TOUCH | {"maturity": 0.06, "lower_barrier": 91.7, "monitoring": ALWAYS}
    assert_honest(trade(contract, model), "pide", "galerkin", tolerance=0.01)


def test_a_grid_whose_window_opens_almost_at_once():
    contract = TOUCH | {"lower_barrier": 99.9985, "monitoring": ALWAYS | {"start": 1e-6}}
    request = trade(contract, BLACK | {"volatility": 0.032}, MARKET | {"rate": 0})
    assert_honest(request, "pide", "analytic", tolerance=0.02)


def test_a_grid_whose_first_days_have_almost_no_variance():
    curve = {"times": [0.00674, 1], "volatilities": [0.0122, 0.25]}
    model = {"type": "black_scholes", "volatility_curve": curve}
    request = trade(TOUCH | {"upper_barrier": 100.152116, "monitoring": ALWAYS}, model)
    assert_honest(request, "pide", "galerkin", tolerance=0.067)


@pytest.mark.parametrize(
    ("engine", "options"),
    [("pide", {"tolerance": 0.08}), ("monte_carlo", {"settings": {"paths": 512}})],
)
def test_greeks_in_the_layer_that_a_quiet_start_leaves_at_a_barrier(engine, options):
    times = {"times": [0.0474, 1]}
    model = {"type": "black_scholes", "volatility_curve": times | {"volatilities": [0.007, 0.25]}}
    market = {"spot": 100, "rate_curve": times | {"zero_rates": [-0.258, 0.05]}}
    request = trade(TOUCH | {"upper_barrier": 100.0341, "monitoring": ALWAYS}, model, market)
    assert_honest(request, engine, "galerkin", **options)


@pytest.mark.slow
def test_a_mesh_whose_paths_all_miss_the_forward():
    """With no yield a call is never exercised early."""
    contract = CALL | {"type": "bermudan", "maturity": 26, "exercise": {"count": 2}}
    request = trade(contract, BLACK | {"volatility": 1.3})
    options = {"engine": "stochastic_mesh", "settings": {"paths": 8}}
    result = pricing.price(request | options)
    exact = pricing.price(request | {"contract": CALL | {"maturity": 26}})
    assert abs(result.price - exact.price) <= estimate(result)


def test_elements_under_a_very_short_first_slice():
    model = local((2e-4, *SKEW), (1, [97.5, 100, 102.5], [0.2, 0.32, 0.2]))
    assert_honest(trade(CALL, model), "galerkin", "pide", tolerance=1e-4)


def test_elements_under_knots_that_all_but_meet():
    """Only the engine itself resolves this dip, at a tolerance whose levels have an edge on each knot."""
    model = local((0.395, *SKEW), (2.26, [99.9877, 100, 100.0123], [0.2, 0.107, 0.2]))
    request = trade(DIGITAL | {"strike": 99.941817, "maturity": 2.26}, model)
    request |= {"engine": "galerkin"}
    fine = pricing.price(request | {"tolerance": 1e-8})
    assert_keeps_promise(request | {"tolerance": 1e-4}, fine.price, within=estimate(fine))


def test_a_continuous_average_under_a_variance_that_forgets_its_start_at_once():
    """With no volatility of its own the variance is a curve, and the average's log is normal."""
    v0, theta, kappa = 1.0, 0.04, 1000.0
    model = {"type": "heston", "v0": v0, "theta": theta, "kappa": kappa, "xi": 0, "rho": 0}
    request = asian(average="geometric", fixings=ALWAYS) | {"model": model, "market": MARKET}
    # The variance's integrals against 1 - t and its square, but for terms in exp(-kappa).
    linear = theta / 2 + (v0 - theta) * (1 / kappa - 1 / kappa**2)
    square = theta / 3 + (v0 - theta) * (1 / kappa - 2 / kappa**2 + 2 / kappa**3)
    market = MARKET | {"dividend_yield": 0.05 / 2 + (linear - square) / 2}
    exact = pricing.price(trade(CALL, BLACK | {"volatility": square**0.5}, market))
    assert_keeps_promise(request | {"tolerance": 1e-4}, exact.price, within=1e-12)
