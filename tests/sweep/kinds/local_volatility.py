"""Local volatility, by `galerkin` and `pide`."""

import numpy as np

import pricing
from tests.support import trades
from tests.support.checks import codes
from tests.support.local import chain_price, with_surface
from tests.support.markets import with_terms
from tests.support.trades import log_uniform, pick
from tests.sweep.kinds import Check, kind


def _by(engine, request, share, seconds):
    goal = {"tolerance": share * request["market"]["spot"], "time_limit": seconds}
    return pricing.price(request | goal | {"engine": engine})


def _numbers(result, spot):
    """Price, delta and gamma, each with how far it may be off."""
    report = result.diagnostics
    loose = np.inf if codes(result) & {"greeks_inaccurate"} else report.tolerance
    allowed = [report.error_estimate, 1e3 * loose / spot, 1e5 * loose / spot**2]
    return [result.price, result.delta, result.gamma], allowed


def _checks(result, request, references, uncertainties):
    found = _numbers(result, request["market"]["spot"])
    return list(map(Check, ("price", "delta", "gamma"), *found, references, uncertainties))


def _ordinary(rng):
    return {"type": "black_scholes", "volatility": rng.uniform(0.15, 0.5)}


def _without_exercise(rng, seed, model, draw):
    kind = pick(rng, "european", "digital", "barrier", "barrier", "continuous")
    if kind == "continuous":
        return trades.continuous_trade(seed, "barrier", model, draw)
    return draw(seed, kind, model, pick(rng, 4, 12, 48))


@kind
def local_volatility_against_a_chain(seed):
    rng = np.random.default_rng([seed, 62])
    kind = pick(rng, "european", "digital", "barrier", "bermudan", "bermudan_barrier")
    request = with_surface(trades.random_trade(seed, kind, _ordinary, 6), seed)
    if kind in ("european", "bermudan") and rng.random() < 0.5:
        request = with_terms(request, seed)
    result = _by("auto", request, log_uniform(rng, 1e-7, 1e-4), 2)
    return _checks(result, request, *chain_price(request))


@kind
def local_volatility_by_both_engines(seed):
    """Wild surfaces, in markets from the edges too. Each engine is held against the other."""
    rng = np.random.default_rng([seed, 63])
    edge = rng.random() < 0.3
    model, draw = (None, trades.edge_trade) if edge else (_ordinary, trades.random_trade)
    request = with_surface(_without_exercise(rng, seed, model, draw), seed, rng.random() < 0.7)
    if rng.random() < 0.4:
        request = with_terms(request, seed)
    spot = request["market"]["spot"]
    result = _by("auto", request, log_uniform(rng, 1e-7, 1e-4), 1)
    finer = _by("auto", request, 1e-10, 0.5)
    checks = _checks(result, request, *_numbers(finer, spot))
    if result.diagnostics.engine == "pide":  # the volatility is all but zero somewhere
        return checks
    other = _by("pide", request, log_uniform(rng, 1e-7, 1e-5), 0.3)
    return checks + _checks(other, request, *_numbers(finer, spot))


@kind
def local_volatility_with_exercise(seed):
    """Americans on wild surfaces. Only `pide` takes them, so this shows that its levels are consistent."""
    rng = np.random.default_rng([seed, 64])
    request = trades.continuous_trade(seed, pick(rng, "american", "american_barrier"), _ordinary)
    request = with_surface(request, seed, rng.random() < 0.5)
    if rng.random() < 0.4:
        request = with_terms(request, seed)
    result = _by("auto", request, log_uniform(rng, 1e-6, 1e-3), 0.2)
    finer = _by("auto", request, 1e-9, 0.6)
    return _checks(result, request, *_numbers(finer, request["market"]["spot"]))
