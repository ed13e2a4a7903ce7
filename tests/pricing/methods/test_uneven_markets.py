"""Curves on which one short stretch does most of the work, and a rate that all but ties exercise."""

import math

import pricing
from tests.support.checks import assert_keeps_promise, estimate

ALWAYS = {"continuous": True}


def test_elements_step_through_a_burst_of_variance():
    """With no rates, a curve of volatility is a flat one on another clock."""
    times = [0.0757, 0.1514, 0.1515, 0.1595, 0.1622]
    volatilities = [0.03444, 0.02438, 0.02439, 0.09618, 0.09548]
    touch = {"type": "touch", "cash_amount": 100, "pays_if": "hit", "upper_barrier": 101.9}
    request = {
        "market": {"spot": 100, "rate": 0},
        "model": {"type": "black_scholes", "volatility": volatilities[-1]},
        "contract": touch | {"maturity": times[-1], "monitoring": ALWAYS},
    }
    flat = pricing.price(request | {"engine": "analytic"})
    curve = {"times": times, "volatilities": volatilities}
    request["model"] = {"type": "black_scholes", "volatility_curve": curve}
    request |= {"engine": "galerkin", "tolerance": 0.03}
    assert_keeps_promise(request, flat.price, flat.delta, flat.gamma, within=1e-11)


def test_elements_step_through_a_surge_of_carry():
    curve = {"times": [3.7952, 3.8862, 4.5943], "zero_rates": [0.028884, 0.023186, 0.03]}
    touch = {"type": "touch", "pays_if": "not_hit", "cash_amount": 1e4, "monitoring": ALWAYS}
    request = {
        "market": {"spot": 100, "rate": 0.03, "dividend_yield_curve": curve},
        "model": {"type": "black_scholes", "volatility": 0.006145},
        "contract": touch | {"lower_barrier": 98.66, "upper_barrier": 101.21, "maturity": 4.5943},
        "tolerance": 0.03,
    }
    grid = pricing.price(request | {"engine": "pide"})
    assert_keeps_promise(request | {"engine": "galerkin"}, grid.price, within=estimate(grid))


def test_a_ripple_about_a_tie_is_not_reported_as_exercise():
    """With next to no interest, the Bermudan is worth the European."""
    put = {"type": "european", "option_type": "put", "strike": 105, "maturity": 1}
    request = {
        "market": {"spot": 100, "rate": 1e-12},
        "model": {"type": "variance_gamma", "sigma": 0.2, "theta": -0.1, "nu": 0.87},
        "contract": put,
    }
    european = pricing.price(request)
    request["contract"] = put | {"type": "bermudan", "exercise": {"count": 4}}
    request |= {"engine": "conv", "tolerance": 1e-6}
    found = assert_keeps_promise(request, european.price, within=-105 * math.expm1(-1e-12) + 1e-11)
    assert len(found.diagnostics.exercise_boundary) < 40
