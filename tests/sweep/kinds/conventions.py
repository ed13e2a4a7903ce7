"""Spot dates, delivery dates and futures, and every Greek under them."""

import functools
import math
import re

import numpy as np

from pricing import price
from tests.support.american import american
from tests.support.settlement import Payments, day, differences
from tests.support.trades import log_uniform, pick
from tests.sweep.kinds import Check, americans, kind

GREEKS = ["vega", "theta", "rho", "vanna", "volga", "charm", "yield_rho"]
SPOT = americans.SPOT


def _curve(rng, days):
    """Its pillars fall on some of the trade's own days."""
    pillars = sorted(
        {*rng.choice(days, 2).tolist(), *rng.integers(1, 2 * max(days), 3).tolist()} - {0}
    )
    forwards = rng.uniform(-0.01, 0.1, len(pillars))
    rates = (forwards * np.diff([0, *pillars])).cumsum() / pillars
    return {"dates": [day(each) for each in pillars], "zero_rates": rates.tolist()}


def settled_trade(seed, contract_type):
    rng = np.random.default_rng(seed)
    expiry = int(log_uniform(rng, 2, 1500))
    event = int(rng.integers(1, expiry))
    delivery = expiry + pick(rng, 0, 2, 2, 4, 30, 400)
    volatility = log_uniform(rng, 0.05, 0.7)
    deviation = volatility * math.sqrt(expiry / 365)
    market = {"spot": SPOT, "valuation_date": day(0)}
    contract = {"type": contract_type, "option_type": pick(rng, "call", "put")}
    contract |= {"strike": SPOT * math.exp(rng.normal() * deviation), "expiry_date": day(expiry)}
    is_future = rng.random() < 0.25
    lag = min(pick(rng, 0, 1, 2, 4), delivery)
    if rng.random() < 0.85:
        contract["delivery_date"] = day(delivery)
        market |= pick(rng, {}, {"spot_date": day(lag)})
    for name in ("rate",) if is_future else ("rate", "dividend_yield"):
        curve = _curve(rng, [lag, event, expiry, delivery, delivery - expiry])
        market |= pick(rng, {name: rng.uniform(-0.01, 0.1)}, {f"{name}_curve": curve})
    if is_future:
        market["underlying"] = "future"
    if contract_type == "bermudan":
        contract["exercise"] = {"dates": [day(event)]}
    if contract_type == "barrier":
        level = SPOT * math.exp(-rng.uniform(0, 1) * deviation)
        contract |= {"knock": "out", "lower_barrier": level, "rebate": rng.uniform(0, 5)}
        contract["monitoring"] = {"dates": [day(event)]}
    if contract_type in ("bermudan", "barrier") and not is_future and rng.random() < 0.4:
        market["dividends"] = [{"date": day(event), "amount": rng.uniform(0.1, 1.5)}]
    model = {"type": "black_scholes", "volatility": volatility}
    steps = {"spot": 0.4 * SPOT * volatility * math.sqrt(event / 365) / 100, "age": 2e-5}
    if market.get("spot_date") == day(delivery):  # it cannot move past delivery
        steps["age"] *= -1
    steps |= {"volatility": 4e-3 * volatility, "rate": 1e-4, "income": 1e-4}
    return {"market": market, "model": model, "contract": contract, "greeks": GREEKS}, steps


def greek_checks(result, references, early):
    """Each Greek to the accuracy that docs/accuracy.md promises, or to what its warning admits."""
    warnings = " ".join(warning.message for warning in result.diagnostics.warnings)
    checks = []
    for name in GREEKS:
        true, gap = references[name]
        floor = {"vanna": 1e-4, "charm": 1e-4, "volga": 1e-4 * SPOT}.get(name)
        allowed = max(1e-3 * abs(true), floor or 1e-5 * SPOT) * (10 if early and floor else 1)
        title = name.capitalize().replace("_", " ")
        if admitted := re.search(rf"{title} may be off by (\S+)\.", warnings):
            allowed = float(admitted[1])
        checks.append(Check(name, getattr(result, name), allowed, true, gap))
    return checks


def _checks(request, steps):
    result = price(request)
    assert result.diagnostics.converged
    references = differences(lambda **moves: Payments(request, **moves).price(), steps)
    estimate = result.diagnostics.error_estimate
    return [
        Check("price", result.price, estimate, Payments(request).price(), 2e-13),
        Check("delta", result.delta, 1e-5, *references["delta"]),
        *greek_checks(result, references, "exercise" in request["contract"]),
    ]


@kind
def settled_european(seed):
    return _checks(*settled_trade(seed, ("european", "digital")[seed % 2]))


@kind
def settled_early_payment(seed):
    return _checks(*settled_trade(seed, ("bermudan", "barrier")[seed % 2]))


@kind
def american_second_order(seed):
    """Every other spot is beside the boundary, where volga jumps, and vanna and charm do."""
    rng = np.random.default_rng(seed)
    terms = americans.ordinary(rng) | {"carry": rng.uniform(0.005, 0.1)}
    gap = 0.1
    if seed % 2:
        gap = log_uniform(rng, 1e-3, 3e-2)
        boundary = american(spot=SPOT, **terms)[1]
        terms["strike"] *= SPOT / boundary * math.exp(terms["side"] * pick(rng, -gap, gap, gap))
    result = price(americans.request(**terms, greeks=GREEKS))

    @functools.cache
    def value(spot=0.0, volatility=0.0, rate=0.0, income=0.0, age=0.0):
        moves = {"volatility": volatility, "rate": rate, "carry": income, "maturity": -age}
        moved = {name: terms[name] + move for name, move in moves.items()}
        return american(spot=SPOT + spot, **terms | moved)[0]

    share = min(gap / 10, 1e-3)
    steps = {"spot": SPOT * share / 3, "volatility": share * terms["volatility"]}
    steps |= {"age": share * terms["maturity"], "rate": 2e-6, "income": 2e-6}
    return greek_checks(result, differences(value, steps), early=True)
