"""Random trades under Heston, Bates and SVCJ, by `collocation`."""

import math

import numpy as np

from pricing import PriceRequest, price
from pricing.core.budget import Limits
from pricing.core.states import State
from pricing.pricer import Job, engines_for
from tests.support.markets import with_terms
from tests.support.stochastic import stochastic_model
from tests.support.trades import (
    KINDS,
    changed,
    edge_trade,
    gaussian_model,
    log_uniform,
    pick,
    random_trade,
    trade,
)
from tests.sweep.kinds import Check, kind
from tests.sweep.kinds.states import Request, by_quadrature, random_regions


def any_trade(seed, model, draw=random_trade, most_dates=260):
    """Any contract that the engine takes. Half have curves and dividends, and some have many dates."""
    rng = np.random.default_rng([seed, 51])
    name = pick(rng, *KINDS, "barrier", "barrier", "american", "american")
    request = draw(seed, "european" if name == "american" else name, model)
    contract = request["contract"]
    if name == "american":
        contract["type"] = name
    is_level = not {"lower_barriers", "upper_barriers"} & contract.keys()
    if "monitoring" in contract and is_level and rng.random() < 0.4:
        contract["monitoring"] = {"count": int(rng.integers(20, most_dates))}
    request = with_terms(request, seed) if rng.random() < 0.5 else request
    tolerance = log_uniform(rng, 1e-7, 1e-4) * request["market"]["spot"]
    return request | {"tolerance": tolerance, "time_limit": 1}


def compared(request, reference):
    """The price, and the Greeks that carry no warning, beside those of another request."""
    result = price({"engine": "collocation"} | request)
    exact = price(reference)
    report, known = result.diagnostics, exact.diagnostics
    checks = [
        Check("price", result.price, report.error_estimate, exact.price, known.error_estimate)
    ]
    if any(each.code == "greeks_inaccurate" for each in (*report.warnings, *known.warnings)):
        return checks
    spot = request["market"]["spot"]
    for name, scale in (("delta", 1e3 / spot), ("gamma", 1e5 / spot**2)):
        value, truth = getattr(result, name), getattr(exact, name)
        checks.append(Check(name, value, scale * report.tolerance, truth, scale * known.tolerance))
    return checks


def still(model, kappa=1.5):
    """Black-Scholes as Heston, or Merton as Bates."""
    variance = model["volatility"] ** 2
    jumps = {name: value for name, value in model.items() if name.startswith("jump")}
    fields = {"v0": variance, "theta": variance, "kappa": kappa, "xi": 0, "rho": -0.5}
    return {"type": "bates" if jumps else "heston"} | fields | jumps


@kind
def collocation_on_states_and_regions(seed):
    """Random states with a still variance, against dense quadrature."""
    rng = np.random.default_rng([seed, 54])
    model, maturity = gaussian_model(rng), log_uniform(rng, 0.1, 3)
    spread, count = model["volatility"] * math.sqrt(maturity), int(rng.integers(1, 4))
    nexts = [None], [None, *range(count)]
    states = tuple(
        State(*(random_regions(rng, spread, each) for each in nexts)) for _ in range(count)
    )
    times = maturity * np.sort(rng.choice(np.arange(1, 9), rng.integers(1, 6), replace=False)) / 8
    contract = {"type": "written", "option_type": "call", "maturity": maturity}
    request = {
        "market": {"spot": 100, "rate": rng.uniform(-0.02, 0.1), "dividend_yield": 0.03},
        "model": model,
        "contract": contract | {"states": states, "times": times},
    }
    exact = by_quadrature(request, states, times.tolist())
    request |= {"model": still(model), "tolerance": log_uniform(rng, 1e-6, 1e-2)}
    result = Job(Request(**request, engine="collocation"), Limits(1)).run()
    return [Check("price", result.price, result.diagnostics.error_estimate, exact, 2e-11)]


@kind
def collocation_with_a_still_variance(seed):
    """With xi = 0 and v0 = theta the model is Black-Scholes or Merton, so a one-factor engine prices it."""
    rng = np.random.default_rng([seed, 52])
    simple = any_trade(seed, *((gaussian_model,) if seed % 3 else (None, edge_trade)))
    model = dict(simple["model"])
    if "volatility_curve" in model:
        model["volatility"] = model.pop("volatility_curve")["volatilities"][0]
    # At the edges the engine may decline, and leave the trade to `pide`.
    simple |= {"model": model} | ({} if seed % 3 else {"engine": "auto", "time_limit": 3})
    return compared(
        simple | {"model": still(model, 3 * rng.random())},
        simple | {"tolerance": simple["tolerance"] / 30},
    )


@kind
def collocation_beside_an_exercise_boundary(seed):
    """An American with a still variance, within a few percent of today's boundary on either side."""
    rng = np.random.default_rng([seed, 55])
    side = pick(rng, "put", "put", "call")
    rates = rng.uniform(0.02, 0.12), pick(rng, 0.0, rng.uniform(-0.02, 0.08))
    market = dict(
        zip(("rate", "dividend_yield"), rates[:: 1 if side == "put" else -1], strict=True)
    )
    model = {"type": "black_scholes", "volatility": log_uniform(rng, 0.08, 0.7)}
    simple = trade("american", side, model=model, market=market, maturity=log_uniform(rng, 0.05, 4))
    first = price(simple).diagnostics.exercise_boundary[0]
    spread = model["volatility"] * math.sqrt(simple["contract"]["maturity"])
    spot = (first.upper if side == "put" else first.lower) * math.exp(0.25 * spread * rng.normal())
    simple = changed(simple, "market", spot=spot) | {"tolerance": 1e-8 * spot}
    asked = {"tolerance": log_uniform(rng, 1e-6, 1e-4) * spot, "time_limit": 1}
    return compared(simple | {"model": still(model)} | asked, simple)


@kind
def collocation_against_the_characteristic_function(seed):
    """Europeans, half of them walked over dates on which a dividend of next to nothing is paid."""
    rng = np.random.default_rng([seed, 53])
    request = random_trade(seed, pick(rng, "european", "digital"), stochastic_model)
    edges = {
        "v0": pick(rng, 0.0, 1e-4, 1.5),
        "kappa": pick(rng, 0.01, 50.0),
        "xi": pick(rng, 1e-3, 2.0),
        "rho": pick(rng, -0.99, 0.95),
    }
    if seed % 2:
        name = pick(rng, *edges)
        request = changed(request, "model", **{name: edges[name]})
    spot, maturity = request["market"]["spot"], request["contract"]["maturity"]
    reference = request | {"tolerance": 1e-10 * spot, "engine": "analytic"}
    if rng.random() < 0.5:
        times = rng.uniform(0, maturity, rng.integers(1, 6)).tolist()
        dividends = [{"time": time, "amount": 1e-14 * spot} for time in times]
        request = changed(request, "market", dividends=dividends)
    tolerance = log_uniform(rng, 1e-8, 1e-4) * spot
    return compared(request | {"tolerance": tolerance, "time_limit": 1}, reference)


@kind
def collocation_against_the_grid(seed):
    """Every contract with a variance that moves. `pide` is sharp only for the looser tolerances."""
    request = any_trade(seed, stochastic_model, most_dates=30)
    tolerance = math.sqrt(request["tolerance"] * 3e-3 * request["market"]["spot"])
    reference = request | {"engine": "pide", "tolerance": tolerance / 3, "time_limit": 4}
    return compared(request | {"tolerance": tolerance}, reference)


def american_barrier(seed, model):
    """An American with a barrier on dates. One seed in four is at the edges."""
    rng = np.random.default_rng([seed, 57])
    draw = edge_trade if seed % 4 == 1 else random_trade
    request = changed(
        draw(seed, "bermudan_barrier", model), "contract", exercise={"continuous": True}
    )
    request = with_terms(request, seed) if rng.random() < 0.4 else request
    if curve := request["model"].get("volatility_curve"):
        flat = {"volatility": curve["volatilities"][0], "volatility_curve": None}
        request = changed(request, "model", **flat)
    tolerance = log_uniform(rng, 1e-6, 1e-4) * request["market"]["spot"]
    return request | {"tolerance": tolerance, "time_limit": 1}


@kind
def collocation_on_an_american_with_a_barrier(seed):
    """With a still variance, against finite differences on one factor."""
    simple = american_barrier(seed, gaussian_model)
    reference = simple | {"engine": "pide", "tolerance": simple["tolerance"] / 30}
    request = simple | {"model": still(simple["model"])}
    if "collocation" not in engines_for(PriceRequest(**request)):
        return []
    return compared(request | {"engine": "collocation"}, reference)
