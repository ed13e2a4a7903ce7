"""Vega, theta and both rhos of the contracts that the independent walk does not take.

The reference is a difference of prices, on requests that are moved here and not by the library.
"""

import numpy as np

import pricing
from tests.support import averages, trades
from tests.support.local import with_surface
from tests.support.markets import with_terms
from tests.support.notes import random_note
from tests.support.stochastic import stochastic_model
from tests.support.textbook import textbook_price
from tests.support.trades import changed, pick
from tests.sweep.kinds import Check, kind
from tests.sweep.kinds.sheets import admitted


def _shifted(part, name, column, move):
    if curve := part.get(f"{name}_curve"):
        return part | {f"{name}_curve": curve | {column: [each + move for each in curve[column]]}}
    return part | {name: part.get(name, 0) + move}


def _moved(request, greek, move):
    model = request["model"]
    if greek == "theta":  # only for a flat market and continuous events
        return changed(request, "contract", maturity=request["contract"]["maturity"] - move)
    if greek != "vega":
        name = "rate" if greek == "rho" else "dividend_yield"
        return request | {"market": _shifted(request["market"], name, "zero_rates", move)}
    if "slices" in model:
        slices = [
            each | {"volatilities": [v + move for v in each["volatilities"]]}
            for each in model["slices"]
        ]
        return changed(request, "model", slices=slices)
    if "v0" in model:
        return changed(request, "model", v0=(model["v0"] ** 0.5 + move) ** 2)
    return request | {
        "model": _shifted(
            model, "sigma" if "sigma" in model else "volatility", "volatilities", move
        )
    }


def _bends_within(request, move):
    """Whether early exercise starts to pay within this move of the rates, which no difference shows."""
    market, contract = request["market"], request["contract"]
    may_stop = "exercise" in contract or contract["type"] == "american"
    return may_stop and max(abs(market.get(name, 1)) for name in ("rate", "dividend_yield")) < move


def _checks(request, names, value, step):
    """`value` gives a request's price and its doubt."""
    result, checks = pricing.price(request | {"greeks": names, "time_limit": 1}), []
    size = request["contract"].get("notional") or request["market"]["spot"]
    for name in names:
        if getattr(result, name) is None or (
            name == "vega" and request["model"].get("volatility") == 0
        ):
            continue
        shrink = min(request["contract"]["maturity"], 1) if name == "theta" else 0.3
        h = step * shrink
        if "rho" in name and _bends_within(request, 2 * h):
            continue
        prices, doubts = np.array(
            [value(_moved(request, name, n * h)) for n in (-2, -1, 1, 2)], float
        ).T
        short, long = (prices[2] - prices[1]) / (2 * h), (prices[3] - prices[0]) / (4 * h)
        true = (4 * short - long) / 3
        allowed = max(1e-3 * abs(true), 1e-5 * size, admitted(result, name))
        doubt = abs(short - long) / 3 + 1.5 * doubts.max() / h
        checks.append(Check(name, getattr(result, name), allowed, true, doubt))
    return checks


def _finer(share, seconds):
    def value(request):
        size = request["contract"].get("notional") or request["market"]["spot"]
        result = pricing.price(request | {"tolerance": share * size, "time_limit": seconds})
        return result.price, result.diagnostics.error_estimate

    return value


@kind
def greeks_of_closed_forms(seed):
    form = pick(np.random.default_rng([seed, 193]), "barrier", "barrier", "lookback", "hindsight")
    request = trades.continuous_trade(seed, form, trades.black_scholes_model)
    del request["tolerance"]

    def value(moved):
        return textbook_price(moved)[0], 1e-14 * moved["market"]["spot"]

    return _checks(request, ["vega", "theta", "rho", "yield_rho"], value, 1e-4)


def _one_of(rng):
    return [pick(rng, "vega", "rho", "yield_rho")]


@kind
def greeks_of_averages_and_notes(seed):
    rng = np.random.default_rng([seed, 194])
    if seed % 3:
        model = pick(rng, trades.gaussian_model, trades.levy_model)
        request = averages.random_asian(seed, model, 12, pick(rng, "arithmetic", "geometric"))
    else:
        request = random_note(rng, {"type": "black_scholes", "volatility": rng.uniform(0.1, 0.5)})
    request.pop("tolerance", None)
    return _checks(request, _one_of(rng), _finer(1e-10, 0.1), 2e-3)


@kind
def greeks_of_continuous_events(seed):
    """With jumps, curves and dividends, and with early exercise."""
    rng = np.random.default_rng([seed, 195])
    model = pick(rng, trades.black_scholes_model, trades.gaussian_model, trades.levy_model)
    request = trades.continuous_trade(
        seed, pick(rng, "american", "barrier", "barrier", "lookback"), model
    )
    del request["tolerance"]
    is_flat = rng.random() < 0.5
    names = ["theta"] if is_flat and rng.random() < 0.3 else _one_of(rng)
    return _checks(
        request if is_flat else with_terms(request, seed), names, _finer(1e-8, 0.1), 3e-3
    )


@kind
def greeks_with_a_smile(seed):
    """Under local and stochastic volatility."""
    rng = np.random.default_rng([seed, 196])
    form = pick(rng, "european", "digital", "barrier", "bermudan")
    if seed % 2:
        request = trades.random_trade(seed, form, stochastic_model, 6)
    else:
        flat = {"type": "black_scholes", "volatility": rng.uniform(0.15, 0.5)}
        request = with_surface(trades.random_trade(seed, form, lambda _: flat, 6), seed)
    del request["tolerance"]
    return _checks(request, _one_of(rng), _finer(1e-8, 0.1), 5e-3)
