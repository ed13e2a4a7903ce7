"""Levels, dates and knots that are nearer to one another than a step or a cell."""

import math

import numpy as np

import pricing
from pricing.core.budget import Budget, Limits
from pricing.methods.convergence.refinement import refusing
from pricing.pricer import Job
from tests.support.trades import log_uniform, pick
from tests.sweep.kinds import Check, kind

_TOUCH = {"type": "touch", "pays_if": "hit", "cash_amount": 100, "maturity": 1}


def _solved(request, engine, tolerance):
    """Price, delta and gamma in units of the spot, and the estimate of each."""
    limits = Limits(3.0)
    job = Job(pricing.PriceRequest(**request, engine=engine, tolerance=tolerance), limits)
    with refusing(limits):
        solution = job._valuation.solve(Budget(limits))
    return solution.values, solution.errors


def _checks(request, engines, reference, rng):
    engine = pick(rng, *engines)
    tolerances = (0.05, 0.5) if engine == "monte_carlo" else (1e-4, 1e-2)
    found = _solved(request, engine, log_uniform(rng, *tolerances))
    return list(map(Check, ("price", "delta", "gamma"), *found, *_solved(request, reference, 1e-7)))


def _market(rng):
    return {"spot": 100, "rate": rng.uniform(-0.02, 0.2), "dividend_yield": rng.uniform(0, 0.1)}


@kind
def windows_that_open_or_close_at_once(seed):
    """Against the closed forms."""
    rng = np.random.default_rng([seed, 191])
    volatility, soon = log_uniform(rng, 0.03, 1), log_uniform(rng, 1e-7, 1e-2)
    gap = volatility * math.sqrt(soon) * log_uniform(rng, 0.05, 3)
    name, side = pick(rng, ("lower_barrier", -1), ("upper_barrier", 1))
    monitoring = {"continuous": True, pick(rng, "start", "end"): soon}
    terms = {"pays_if": "not_hit", "monitoring": monitoring, name: 100 * math.exp(side * gap)}
    model = {"type": "black_scholes", "volatility": volatility}
    request = {"market": _market(rng), "model": model, "contract": _TOUCH | terms}
    return _checks(request, ("monte_carlo", "pide", "galerkin"), "analytic", rng)


@kind
def smiles_with_narrow_turns_and_short_slices(seed):
    """Against `galerkin` at a tight tolerance, so for that engine it shows only consistency."""
    rng = np.random.default_rng([seed, 192])
    middle = 100 * math.exp(pick(rng, 0, -1, 1) * log_uniform(rng, 1e-4, 0.2))
    width, other = log_uniform(rng, 1e-4, 0.03), log_uniform(rng, 0.02, 1)
    spots = [middle * (1 - width), middle, middle * (1 + width)]
    turning = {"spots": spots, "volatilities": [0.2, other, pick(rng, 0.2, other)]}
    plain = {"spots": [80, 120], "volatilities": [0.25, 0.2]}
    first, last = pick(rng, (turning, turning), (turning, plain), (plain, turning))
    slices = [first | {"time": log_uniform(rng, 1e-4, 0.5)}, last | {"time": 1}]
    call = {"type": "european", "option_type": "call", "strike": middle, "maturity": 1}
    monitoring = pick(rng, {"continuous": True}, {"count": 4})
    touch = _TOUCH | {"lower_barrier": rng.uniform(80, 99.9), "monitoring": monitoring}
    contract = pick(rng, call, call | {"type": "digital", "cash_amount": 100}, touch)
    model = {"type": "local_volatility", "slices": slices}
    request = {"market": _market(rng), "model": model, "contract": contract}
    return _checks(request, ("monte_carlo", "pide", "galerkin"), "galerkin", rng)
