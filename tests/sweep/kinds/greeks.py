"""Vega, theta and both rhos on each engine, against long differences of another engine's sharp prices."""

import numpy as np

import pricing
from pricing.core.budget import Budget, Limits
from pricing.methods.convergence.refinement import refusing
from pricing.pricer import Job, engines_for
from pricing.valuation.planning import Valuation
from pricing.valuation.promises import Accuracy, Greek
from tests.support import trades
from tests.support.baskets import random_basket
from tests.support.local import with_surface
from tests.support.markets import with_terms
from tests.support.stochastic import stochastic_model
from tests.support.trades import changed, log_uniform, pick
from tests.sweep.kinds import Check, kind
from tests.sweep.kinds.sheets import admitted

NAMES = ["vega", "theta", "rho", "yield_rho"]
# What each price of a reference is asked for, over the spot, and the time that it has.
SHARP, SECONDS = 1e-11, 0.1


def job_of(request):
    schema = pricing.BasketRequest if "spots" in request["market"] else pricing.PriceRequest
    return Job(schema(**request), Limits(2.0 if "v0" in request["model"] else 1.0))


def reference_slope(job, source, sharp):
    """By fourth-order differences. Its doubt is the prices' own, and the gap to those of second order."""
    position, limits = job._position, Limits(SECONDS)
    step = source.scale * min(sharp ** (1 / 3), 0.02)
    step = min(step, source.bend / 3 or step)  # early exercise bends the price there
    found = []
    with refusing(limits):
        for move in (-2, -1, 1, 2):
            trade = position.moved([(source, move * step)])
            valuation = Valuation(trade, job._valuation.choice, sharp * position.scale, SECONDS)
            solution = valuation.solve(Budget(limits), with_greeks=False)
            found.append((trade.scale * solution.values[0], trade.scale * solution.errors[0]))
    prices, errors = np.array(found).T / (12 * step)
    fine, rough = prices @ (1, -8, 8, -1), prices @ (0, -6, 6, 0)
    return fine, abs(fine - rough) + errors @ (1, 8, 8, 1)


def checks(request, reference, sharp=SHARP):
    """Each Greek to what docs/accuracy.md promises, or to what its warning admits."""
    job, other = job_of(request | {"greeks": NAMES}), job_of(reference)
    result, own = job.run(), job._valuation
    accuracy = Accuracy(job._position.scale, own.tolerance, own.default_tolerance, False)
    found = []
    for source in other._position.bumps():
        value = getattr(result, source.name)
        if value is None or source.side or source.is_even or not source.scale:
            continue
        try:
            true, doubt = reference_slope(other, source, sharp)
        except ValueError:  # the input is at a limit, or the reference is too dear
            continue
        value = value if np.isscalar(value) else value[source.asset]
        allowed = accuracy.allowed(Greek(source.name), source, true)
        allowed = max(allowed, admitted(result, source.name))
        found.append(Check(source.name, value, allowed, true, doubt))
    return found


def on_two_engines(rng, request, sharp=SHARP):
    """The first that applies is the reference, and any other is tested."""
    able = engines_for(pricing.PriceRequest(**request))
    able = [name for name in able if name not in ("monte_carlo", "stochastic_mesh")]
    preferred = [
        name for name in ("analytic", "boundary_integral", "de_fgt", "cos") if name in able
    ]
    if len(able) < 2:
        return []
    sharpest = (preferred or able)[0]
    engine = pick(rng, *(name for name in able if name != sharpest))
    loosest = 1e-4 * request["market"]["spot"]
    tolerance = pick(
        rng, None, loosest * log_uniform(rng, 1e-3, 1), loosest * log_uniform(rng, 0.1, 1)
    )
    asked = request | {"engine": engine, "tolerance": tolerance}
    return checks(asked, request | {"engine": sharpest}, sharp)


def _draw(seed):
    """Even seeds are ordinary markets, and odd ones the edges."""
    return trades.edge_trade if seed % 2 else trades.random_trade


def _maybe_with_terms(rng, request, seed):
    return with_terms(request, seed) if rng.random() < 0.3 else request


@kind
def greeks_on_dates(seed):
    rng = np.random.default_rng([seed, 191])
    model = pick(rng, trades.gaussian_model, trades.gaussian_model, trades.levy_model)
    return on_two_engines(rng, _maybe_with_terms(rng, _draw(seed)(seed, None, model), seed))


@kind
def greeks_in_continuous_time(seed):
    rng = np.random.default_rng([seed, 192])
    form = pick(rng, "american", "barrier", "lookback", "hindsight")
    request = trades.continuous_trade(seed, form, trades.gaussian_model, _draw(seed))
    return on_two_engines(rng, request, 1e-9)


@kind
def greeks_with_a_changing_volatility(seed):
    rng = np.random.default_rng([seed, 193])
    form = pick(rng, "european", "digital", "barrier", "bermudan")
    request = trades.random_trade(seed, form, stochastic_model)
    if seed % 2:
        model = {"type": "black_scholes", "volatility": rng.uniform(0.15, 0.5)}
        request = with_surface(request | {"model": model}, seed, False)
    return on_two_engines(rng, request, 1e-8)


@kind
def slopes_of_closed_forms(seed):
    """The slopes of `analytic`, against long differences of its prices, which other kinds check."""
    rng = np.random.default_rng([seed, 194])
    model = pick(rng, trades.gaussian_model, trades.levy_model, stochastic_model)
    request = _draw(seed)(seed, pick(rng, "european", "digital"), model)
    maturity = request["contract"]["maturity"]
    form = pick(rng, None, None, "asian", "barrier", "window", "lookback", "hindsight")
    if form == "asian":
        request = _draw(seed)(seed, "european", model)
        fixings = pick(rng, {"count": 5}, {"count": 3, "end": maturity / 2})
        if request["model"]["type"] == "black_scholes":
            fixings = pick(rng, fixings, {"continuous": True})
        strike = pick(rng, request["contract"]["strike"], None)
        terms = {"type": form, "average": "geometric", "fixings": fixings, "strike": strike}
        request = changed(request, "contract", **terms)
    elif form:
        model = {"type": "black_scholes", "volatility": log_uniform(rng, 0.005, 2)}
        contract = "barrier" if form == "window" else form
        request = trades.continuous_trade(seed, contract, lambda _: model, _draw(seed))
    if form == "window":
        window = {
            pick(rng, "start", "end"): request["contract"]["maturity"] * rng.uniform(0.05, 0.95)
        }
        request = changed(request, "contract", monitoring={"continuous": True} | window)
    if form in (None, "asian"):
        request = _maybe_with_terms(rng, request, seed)
    if "analytic" not in engines_for(pricing.PriceRequest(**request)):
        return []
    request |= {"engine": "analytic"}
    tolerance = request["market"]["spot"] * log_uniform(rng, 1e-11, 1e-7)
    return checks(request | {"tolerance": tolerance}, request, 1e-13)


@kind
def greeks_of_geometric_baskets(seed):
    """On a grid of two assets, against the one asset that such a basket is."""
    rng = np.random.default_rng([seed, 195])
    request = random_basket(seed, 2, "geometric", False, {"count": int(rng.integers(2, 6))})
    tolerance = max(request["market"]["spots"]) * pick(rng, 1e-5, log_uniform(rng, 1e-5, 1e-3))
    asked = {"engine": pick(rng, "conv", "conv", "pide"), "tolerance": tolerance, "time_limit": 1}
    return checks(request | asked, request | {"engine": "auto"})


@kind
def greeks_by_simulation(seed):
    rng = np.random.default_rng([seed, 196])
    model = pick(rng, trades.gaussian_model, trades.levy_model, stochastic_model)
    forms = ["barrier", "barrier", "lookback"] if model is not stochastic_model else []
    request = _draw(seed)(seed, pick(rng, "european", "digital", *forms), model)
    if rng.random() < 0.25:
        model = {"type": "black_scholes", "volatility": rng.uniform(0.1, 0.6)}
        request = trades.continuous_trade(seed, None, lambda _: model, _draw(seed))
    if "monte_carlo" not in engines_for(pricing.PriceRequest(**request)):
        return []
    settings = {"seed": seed, "paths": pick(rng, 64, 256)}
    asked = {"engine": "monte_carlo", "tolerance": None, "settings": settings}
    return checks(request | asked, request | {"engine": "auto"}, 1e-9)
