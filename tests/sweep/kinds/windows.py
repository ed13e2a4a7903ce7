"""Continuous exercise, barriers beside exercise, and extrema, in windows."""

import numpy as np

import pricing
from tests.support import trades
from tests.support.checks import codes
from tests.support.markets import with_terms
from tests.support.trades import changed, log_uniform, pick
from tests.support.windows import partial_extremum
from tests.sweep.kinds import Check, kind


def _window(rng, maturity):
    """Its ends often fall on other dates, and sometimes next to today or maturity."""
    places = [*np.arange(4, 48, 4) / 48, *rng.random(4), 0.002, 0.01, 0.995]
    start, end = (np.sort(rng.choice(places, 2, replace=False)) * maturity).tolist()
    ends = pick(rng, {"start": start}, {"end": end}, {"start": start, "end": end})
    return {"continuous": True} | ends


def _with_exercise(rng, seed, model):
    request = trades.continuous_trade(seed, pick(rng, "american", *["american_barrier"] * 2), model)
    contract = request["contract"]
    if contract["type"] == "american":
        contract |= {"type": "bermudan", "exercise": {"continuous": True}}
    names = [name for name in ("monitoring", "exercise") if "continuous" in contract.get(name, ())]
    for name in pick(rng, names, names[:1], names[-1:]):
        contract[name] = _window(rng, contract["maturity"])
    return pick(rng, request, with_terms(request, seed))


def _by(engine, request, share, seconds):
    tolerance = share * request["market"]["spot"]
    return pricing.price(
        request | {"engine": engine, "tolerance": tolerance, "time_limit": seconds}
    )


def _held(request, result, reference):
    own, other = result.diagnostics, reference.diagnostics
    checks = [
        Check("price", result.price, own.error_estimate, reference.price, other.error_estimate)
    ]
    if "greeks_inaccurate" in codes(result) | codes(reference):
        return checks
    for power, name in enumerate(("delta", "gamma"), 1):
        scale = 10 * (100 / request["market"]["spot"]) ** power
        value, wanted = getattr(result, name), getattr(reference, name)
        checks.append(Check(name, value, scale * own.tolerance, wanted, scale * other.tolerance))
    return checks


@kind
def exercise_windows_by_two_methods(seed):
    """Extrapolation in dates, and a coarse `pide`, against a fine one."""
    rng = np.random.default_rng([seed, 171])
    request = _with_exercise(rng, seed, trades.gaussian_model)
    reference = _by("pide", request, 1e-7, 0.7)
    engine = "cos" if "dividends" in request["market"] else pick(rng, "de_fgt", "cos", "conv")
    found = (_by(each, request, log_uniform(rng, 3e-6, 1e-3), 0.4) for each in (engine, "pide"))
    return [check for result in found for check in _held(request, result, reference)]


@kind
def partial_lookbacks(seed):
    rng = np.random.default_rng([seed, 172])
    name = pick(rng, "lookback", "hindsight")
    request = trades.random_trade(seed, name, trades.black_scholes_model)
    request = changed(request, "contract", monitoring=_window(rng, request["contract"]["maturity"]))
    result = _by(pick(rng, "auto", "auto", "cos"), request, log_uniform(rng, 1e-6, 1e-3), 0.5)
    found = result.price, result.diagnostics.error_estimate
    return [Check("price", *found, partial_extremum(request), 1e-7 * request["market"]["spot"])]
