"""Continuous extrema and early exercise by `galerkin`, and extrapolation in dates under small jumps."""

import numpy as np

import pricing
from pricing.pricer import engines_for
from tests.support import trades
from tests.support.lattice import lattice_american
from tests.support.markets import with_terms
from tests.support.one_sided import hindsight_call
from tests.support.textbook import textbook_price
from tests.support.trades import changed, log_uniform, pick
from tests.sweep.kinds import Check, kind


def _by(engine, request, share, seconds=1):
    tolerance = share * request["market"]["spot"]
    return pricing.price(
        request | {"engine": engine, "tolerance": tolerance, "time_limit": seconds}
    )


def _price(result, reference, uncertainty):
    return Check("price", result.price, result.diagnostics.error_estimate, reference, uncertainty)


def _is_sure(result):
    return not any(warning.code == "greeks_inaccurate" for warning in result.diagnostics.warnings)


def _against(ours, theirs, spot):
    """The price; and delta and gamma, where both replies promise them."""
    checks = [_price(ours, theirs.price, theirs.diagnostics.error_estimate)]
    if _is_sure(ours) and _is_sure(theirs):
        for name, allowance in ("delta", 1e3 / spot), ("gamma", 1e5 / spot**2):
            allowed, doubt = (allowance * each.diagnostics.tolerance for each in (ours, theirs))
            checks.append(Check(name, getattr(ours, name), allowed, getattr(theirs, name), doubt))
    return checks


def _draw(seed):
    return trades.edge_trade if seed % 2 else trades.random_trade


@kind
def extrema_on_elements_under_black_scholes(seed):
    rng = np.random.default_rng([seed, 191])
    request = trades.continuous_trade(
        seed, pick(rng, "lookback", "hindsight"), None, trades.edge_trade
    )
    if "galerkin" not in engines_for(pricing.PriceRequest(**request)):  # it is nearly all drift
        request = changed(request, "market", dividend_yield=request["market"]["rate"])
    found = _by("galerkin", request, log_uniform(rng, 1e-8, 1e-4))
    return [_price(found, textbook_price(request)[0], 0.0)]


@kind
def extrema_on_elements_with_jumps(seed):
    rng = np.random.default_rng([seed, 192])
    contract = pick(rng, "lookback", "hindsight")
    request = trades.continuous_trade(seed, contract, trades.levy_model, _draw(seed))
    ours = _by("galerkin", request, log_uniform(rng, 1e-8, 1e-4))
    return _against(ours, _by("wiener_hopf", request, 1e-10), request["market"]["spot"])


@kind
def hindsights_under_small_jumps(seed):
    """Jumps about as large as a step's spread fit no power of the step."""
    rng = np.random.default_rng([seed, 193])
    model = trades.MERTON | {
        "volatility": rng.uniform(0.1, 0.4),
        "jump_intensity": log_uniform(rng, 0.3, 10),
        "jump_mean": -log_uniform(rng, 0.005, 0.2),
        "jump_stdev": 0,
    }
    terms = {"maturity": log_uniform(rng, 0.1, 4), "running_extremum": rng.uniform(101, 150)}
    request = trades.trade("hindsight", model=model, monitoring={"continuous": True}, **terms)
    found = _by(pick(rng, "de_fgt", "cos", "galerkin"), request, log_uniform(rng, 1e-7, 1e-4), 0.5)
    return [_price(found, *hindsight_call(request))]


@kind
def exercise_on_elements_under_faint_jumps(seed):
    """Jumps that are worth nothing make a Lévy process of Black-Scholes, which `pide` prices."""
    rng = np.random.default_rng([seed, 194])
    request = trades.continuous_trade(seed, "american_barrier", trades.black_scholes_model)
    faint = {"type": "cgmy", "c": 1e-12, "g": 20, "m": 20, "y": 0.5}
    faint["volatility"] = request["model"]["volatility"]
    if rng.random() < 0.4:
        request = with_terms(request | {"model": faint}, seed) | {"model": request["model"]}
    ours = _by("galerkin", request | {"model": faint}, log_uniform(rng, 1e-7, 1e-4))
    return _against(ours, _by("pide", request, 1e-8), request["market"]["spot"])


@kind
def exercise_on_elements_under_pure_jumps(seed):
    rng = np.random.default_rng([seed, 195])
    model = trades.levy_model(rng, pick(rng, "variance_gamma", "cgmy", "nig"))
    request = trades.continuous_trade(seed, "american", lambda _: model)
    request = changed(request, "contract", maturity=max(request["contract"]["maturity"], 0.25))
    found = _by("galerkin", request, log_uniform(rng, 1e-5, 1e-3))
    reference, doubt = lattice_american(request)
    return [_price(found, reference, 3 * doubt)]
