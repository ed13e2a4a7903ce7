"""Continuous barriers by `galerkin`, under every model, with curves and dividends."""

import numpy as np

import pricing
from tests.support import trades
from tests.support.markets import with_terms
from tests.support.stochastic import stochastic_model
from tests.support.textbook import textbook_price
from tests.support.trades import log_uniform, pick
from tests.support.uncorrelated import uncorrelated_knock_out, uncorrelated_request
from tests.sweep.kinds import Check, kind


def _tolerating(request, share):
    return request | {"tolerance": share * request["market"]["spot"]}


def _by(engine, request, share, seconds=1):
    result = pricing.price(_tolerating(request, share) | {"engine": engine, "time_limit": seconds})
    return result.price, result.diagnostics.error_estimate


def _check(rng, request, reference, uncertainty, tightest=1e-8):
    found = _by("galerkin", request, log_uniform(rng, tightest, 1e-4), 5)
    return [Check("price", *found, reference, uncertainty)]


def _with_jumps(rng):
    """Any one-factor model whose jumps `galerkin` takes."""
    merton = trades.MERTON | {
        "volatility": rng.uniform(0.05, 0.4),
        "jump_intensity": log_uniform(rng, 0.1, 10),
        "jump_stdev": rng.uniform(0.03, 0.3),
    }
    return pick(rng, merton, *[trades.levy_model(rng)] * 5)


def _with_a_diffusion(rng):
    while (model := _with_jumps(rng))["type"] not in ("merton", "kou"):
        pass
    return pick(rng, model, trades.black_scholes_model(rng))


def _stochastic(rng):
    model = stochastic_model(rng)
    return (
        model | {"jump_stdev": max(model["jump_stdev"], 0.03)} if "jump_stdev" in model else model
    )


@kind
def elements_under_black_scholes(seed):
    rng = np.random.default_rng([seed, 51])
    request = trades.continuous_trade(seed, "barrier", None, trades.edge_trade)
    return _check(rng, request, textbook_price(request)[0], 0.0)


@kind
def elements_with_jumps(seed):
    rng = np.random.default_rng([seed, 52])
    request = trades.continuous_trade(seed, "barrier", _with_jumps)
    return _check(rng, request, *_by("wiener_hopf", request, 1e-9))


@kind
def elements_with_dividends(seed):
    rng = np.random.default_rng([seed, 53])
    request = with_terms(trades.continuous_trade(seed, "barrier", _with_a_diffusion), seed)
    return _check(rng, request, *_by("pide", request, 1e-7), tightest=1e-7)


@kind
def elements_under_uncorrelated_heston(seed):
    rng = np.random.default_rng([seed, 54])
    request = uncorrelated_request(rng, seed)
    return _check(rng, request, *uncorrelated_knock_out(request), tightest=1e-6)


@kind
def elements_under_stochastic_volatility(seed):
    """Europeans, which have a sharp reference at any correlation and with any jumps."""
    rng = np.random.default_rng([seed, 55])
    request = with_terms(trades.random_trade(seed, "european", _stochastic), seed, cash=False)
    return _check(rng, request, *_by("analytic", request, 1e-10), tightest=1e-6)
