"""`de_fgt` under Kou's model and with cash dividends, held against the cosine series and closed forms."""

import numpy as np

import pricing
from pricing.core.budget import Limits
from pricing.core.states import State
from pricing.pricer import Job
from tests.support.markets import with_terms
from tests.support.trades import (
    changed,
    edge_trade,
    gaussian_model,
    levy_model,
    log_uniform,
    pick,
    random_trade,
)
from tests.sweep.kinds import Check, kind
from tests.sweep.kinds.states import Request, random_regions

STRUCK = ("european", "digital", "bermudan", "barrier", "barrier", "bermudan_barrier")
# How many of the diffusion's deviations the jumps may span, so that a draw takes well under a second.
MOST_DEVIATIONS = 300


def kou_model(rng):
    return levy_model(rng, "kou")


def extreme_kou_model(rng):
    """One-sided jumps, huge and tiny ones, nearly equal rates, and hundreds of jumps a year."""
    up_rate = 1 + log_uniform(rng, 0.3, pick(rng, 100, 1e6))
    near = up_rate * (1 + pick(rng, 0, 1e-12, 1e-6))
    down_rate = pick(rng, near, log_uniform(rng, 0.5, 100), log_uniform(rng, 0.5, 1e6))
    return {
        "type": "kou",
        "volatility": log_uniform(rng, 1e-3, 3),
        "jump_intensity": log_uniform(rng, 1e-4, min(min(up_rate - 1, down_rate) ** 2, 1000)),
        "up_probability": pick(rng, 0.0, 1.0, 1e-9, *rng.random(3).tolist()),
        "up_rate": up_rate,
        "down_rate": down_rate,
    }


def with_enough_diffusion(request, span):
    """The request with a volatility at which a mesh can cover this span of log spots."""
    least = span / MOST_DEVIATIONS / request["contract"]["maturity"] ** 0.5
    volatility = min(max(request["model"]["volatility"], least), 3)
    return changed(request, "model", volatility=volatility)


def against_cosines(request):
    """Price, delta and gamma. Each Greek is checked unless an engine doubts it."""
    spot, tolerance = request["market"]["spot"], request["tolerance"]
    ours = pricing.price(request | {"engine": "de_fgt"})
    error = ours.diagnostics.error_estimate
    sharper = {"engine": "cos", "tolerance": max(error / 10, 1e-12 * spot), "time_limit": 1}
    theirs = pricing.price(request | sharper)
    checks = [Check("price", ours.price, error, theirs.price, theirs.diagnostics.error_estimate)]
    warnings = ours.diagnostics.warnings + theirs.diagnostics.warnings
    if all(warning.code != "greeks_inaccurate" for warning in warnings):
        for name, scale in (("delta", 1e3 / spot), ("gamma", 1e5 / spot**2)):
            allowed, unsure = scale * tolerance, scale * sharper["tolerance"]
            checks.append(Check(name, getattr(ours, name), allowed, getattr(theirs, name), unsure))
    return checks


@kind
def kou_on_the_mesh(seed):
    request = random_trade(seed, model=kou_model, most_dates=24)
    return against_cosines(with_terms(request, seed, cash=False) if seed % 2 else request)


def extreme_kou_trade(seed, contract=None):
    request = edge_trade(seed, contract, extreme_kou_model, most_dates=6)
    model = request["model"]
    rises = 1 / (model["up_rate"] - 1) if model["up_probability"] > 0 else 0
    falls = 1 / model["down_rate"] if model["up_probability"] < 1 else 0
    return with_enough_diffusion(request, rises + falls)


@kind
def kou_on_the_mesh_at_the_edges(seed):
    return against_cosines(extreme_kou_trade(seed))


@kind
def kou_on_the_mesh_down_to_rounding(seed):
    request = extreme_kou_trade(seed, "european" if seed % 2 else "digital")
    request["tolerance"] = 1e-15 * request["market"]["spot"]
    ours, exact = (pricing.price(request | {"engine": name}) for name in ("de_fgt", "analytic"))
    error, unsure = ours.diagnostics.error_estimate, exact.diagnostics.error_estimate
    return [Check("price", ours.price, error, exact.price, unsure)]


@kind
def cash_dividends_on_the_mesh(seed):
    rng = np.random.default_rng([seed, 43])
    request = random_trade(seed, pick(rng, *STRUCK), pick(rng, gaussian_model, kou_model))
    return against_cosines(with_terms(request, seed, cash=True))


@kind
def cash_dividends_on_the_mesh_at_the_edges(seed):
    """Dividends from a crumb to more than the spot, in extreme markets."""
    rng = np.random.default_rng([seed, 44])
    request = with_enough_diffusion(edge_trade(seed, pick(rng, *STRUCK), most_dates=6), 10)
    maturity, spot = request["contract"]["maturity"], request["market"]["spot"]
    dividends = [
        {
            "time": maturity * pick(rng, 1, rng.integers(1, 48) / 48, rng.uniform(0.01, 1)),
            "amount": spot * pick(rng, log_uniform(rng, 1e-9, 0.1), rng.uniform(0.1, 1.2)),
        }
        for _ in range(rng.integers(1, 4))
    ]
    return against_cosines(changed(request, "market", dividends=dividends))


@kind
def states_on_the_mesh(seed):
    """States and regions under Kou's model, every other one with a cash dividend."""
    rng = np.random.default_rng([seed, 45])
    count = int(rng.integers(1, 4))
    states = tuple(
        State(random_regions(rng, 0.3, [None]), random_regions(rng, 0.3, [None, *range(count)]))
        for _ in range(count)
    )
    times = np.sort(rng.choice(np.arange(1, 9), rng.integers(1, 6), replace=False)) / 8
    dividend = {"time": rng.integers(1, 9) / 8, "amount": log_uniform(rng, 1, 100)}
    request = {
        "market": {"spot": 100, "rate": 0.04} | ({"dividends": [dividend]} if seed % 2 else {}),
        "model": kou_model(rng),
        "contract": {
            "type": "written",
            "option_type": "call",
            "maturity": 1,
            "states": states,
            "times": times,
        },
    }
    tolerance = log_uniform(rng, 1e-6, 1e-2)
    ours = Job(Request(**request, engine="de_fgt", tolerance=tolerance), Limits()).run()
    error = ours.diagnostics.error_estimate
    sharper = max(error / 10, 1e-12)
    theirs = Job(Request(**request, engine="cos", tolerance=sharper), Limits(1)).run()
    return [Check("price", ours.price, error, theirs.price, theirs.diagnostics.error_estimate)]
