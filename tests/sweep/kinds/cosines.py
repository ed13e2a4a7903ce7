"""`cos` where rounding is the floor, and its own vega, theta and rhos against their error bounds."""

import math
from unittest import mock

import numpy as np

import pricing
from pricing.pricer import engines_for
from pricing.valuation.one_asset import OneAsset
from tests.support import trades
from tests.support.markets import with_terms
from tests.support.reading import Reading
from tests.support.trades import changed, log_uniform, pick
from tests.support.walker import Walker, walker_within
from tests.sweep.kinds import Check, kind
from tests.sweep.levels import levels

INPUTS = {"vega": "volatility", "theta": "age", "rho": "rate", "yield_rho": "income"}


def priced_with_slopes(request):
    """The result, and the last Greeks that came from no moved trade, each with its error bound."""
    slopes, found = OneAsset.slopes, {}

    def recorded(*arguments):
        for greeks in slopes(*arguments):
            found.update(greeks)
            yield greeks

    with mock.patch.object(OneAsset, "slopes", recorded):
        return pricing.price(request), found


def walked_slope(request, walker, name):
    """A derivative of the independent pricer, from a quartic through five prices, and its doubt."""
    start, first, end = (walker.moments[i].time for i in (0, 1, -1))
    deviation = min(8 / walker.law.bandwidth(start, end, 34), 1)
    model = request["model"]
    volatilities = model.get("volatility_curve", {}).get("volatilities", [0])
    scale = {
        "vega": model.get("volatility") or model.get("sigma") or min(volatilities),
        "theta": min(first, 0.01)
        * deviation
        / (abs(walker.reading.growth(start, end)) + deviation),
    }.get(name, min(deviation / end, 0.01))
    step, here = 2e-3 * scale, walker.walk()
    moves = (1, 2, 3, 4) if name == "theta" else (-2, -1, 1, 2)
    readings = (Reading(request, **{INPUTS[name]: n * step}) for n in moves)
    prices = [Walker(reading, walker.depth, walker.density).walk().price for reading in readings]
    powers = np.vander(np.array((0, *moves), float), increasing=True)
    terms = np.linalg.solve(powers, np.array([here.price, *prices]) - here.price)
    return terms[1] / step, (abs(terms[3]) + 10 * abs(terms[4]) + 4 * here.doubt) / step


@kind
def cos_slopes(seed):
    rng = np.random.default_rng([seed, 195])
    draw = trades.edge_trade if seed % 2 else trades.random_trade
    contract = pick(rng, "bermudan", "barrier", "bermudan_barrier", "lookback", "hindsight")
    request = draw(seed, contract, pick(rng, trades.gaussian_model, trades.levy_model), 6)
    request = (
        with_terms(request, seed, "hind" not in contract and "look" not in contract)
        if seed % 3 == 0
        else request
    )
    has_vega = request["model"]["type"] not in ("nig", "cgmy")
    request |= {
        "engine": "cos",
        "greeks": list(INPUTS)[not has_vega :],
        "tolerance": request["market"]["spot"] * log_uniform(rng, 1e-9, 1e-5),
        "time_limit": 0.3,
    }
    if not (walker := walker_within(Reading(request), 8e3)):
        return []
    _, found = priced_with_slopes(request)
    market = request["market"]
    # With no rate and no yield, early exercise bends the price within any step.
    is_bent = (
        "bermudan" in contract
        and abs(market.get("rate", 1)) + abs(market.get("dividend_yield", 1)) < 1e-3
    )
    return [
        Check(name, *found[name], *walked_slope(request, walker, name))
        for name in request["greeks"]
        if name in found and math.isfinite(found[name].error) and not (is_bent and "rho" in name)
    ]


@kind
def cos_at_rounding(seed):
    """Long series: a jump in the payoff, a step that is short beside the window, and often a dividend."""
    rng = np.random.default_rng([seed, 196])
    request = trades.edge_trade(seed, pick(rng, "digital", "digital", "european"))
    if seed % 2:
        jumps = {"jump_intensity": log_uniform(rng, 1e-4, 0.1), "jump_mean": rng.uniform(-3, 1)}
        request = changed(request, "model", type="merton", jump_stdev=0.05, **jumps)
    else:
        time = request["contract"]["maturity"] * log_uniform(rng, 1e-3, 1)
        amount = request["market"]["spot"] * log_uniform(rng, 1e-3, 0.1)
        request = changed(request, "market", dividends=[{"time": time, "amount": amount}])
    request["tolerance"] = request["market"]["spot"] * log_uniform(rng, 1e-14, 1e-9)
    exact = {"engine": engines_for(pricing.PriceRequest(**request))[0], "time_limit": 0.1}
    other = pricing.price(request | exact | {"tolerance": 1e-15 * request["market"]["spot"]})
    return [
        Check(f"level {index}", *level, other.price, other.diagnostics.error_estimate)
        for index, level in enumerate(levels(request | {"engine": "cos"}, 0.05, 8))
    ]
