"""Black-Scholes with curves and dividends: Europeans, digitals and Americans, and their Greeks."""

import math

import numpy as np

from pricing import price
from tests.support.american import american
from tests.support.checks import codes
from tests.support.trades import log_uniform, pick, trade
from tests.sweep.kinds import Check, americans, kind

SPOT = 100.0


def _curve(rng, maturity, forwards):
    """Pillars, and the averages of these forward values up to each."""
    times = np.sort(rng.uniform(0.02, 1.2, len(forwards))) * maturity
    return times.tolist(), (np.diff(times, prepend=0) * forwards).cumsum() / times


def _rates(rng, name, maturity, level, least):
    if rng.random() < 0.4 or not level:
        return {name: level}
    wobble = pick(rng, 0.05, 0.3, 1.5) * abs(level)
    forwards = (level + wobble * rng.uniform(-1, 1, rng.integers(2, 7))).clip(least)
    times, means = _curve(rng, maturity, forwards)
    return {name: None, f"{name}_curve": {"times": times, "zero_rates": means.tolist()}}


def _model(rng, maturity, volatility):
    if rng.random() < 0.7:
        return {"type": "black_scholes", "volatility": volatility}
    times, means = _curve(rng, maturity, (volatility * rng.uniform(0.5, 1.5, 3)) ** 2)
    curve = {"times": times, "volatilities": np.sqrt(means).tolist()}
    return {"type": "black_scholes", "volatility_curve": curve}


def _dividends(rng, maturity, at_edges):
    count = int(pick(rng, 1, 1, 2, 3, 4, 4, 8))
    times = (np.arange(count) + rng.uniform(0.02, 1)) * maturity / count
    size = log_uniform(rng, 0.001, 0.04)
    dividends = []
    for time in times.tolist():
        share = size * rng.uniform(0.7, 1.3)
        if at_edges:
            close = maturity * log_uniform(rng, 1e-6, 1e-2)
            beside = dividends[-1]["time"] + close if dividends else 0.0
            time = pick(rng, time, time, time, close, maturity, maturity - close, beside)
            share = pick(
                rng, share, share, log_uniform(rng, 1e-7, 1e-3), log_uniform(rng, 0.05, 1.5)
            )
        paid = {"amount": SPOT * share} if rng.random() < 0.8 else {"fraction": min(share, 0.9)}
        dividends.append({"time": time} | paid)
    return dividends


def draw(seed, contract):
    """A trade with curves and dividends. Odd seeds are at the edges."""
    rng = np.random.default_rng([seed, 15])
    at_edges = seed % 2
    option_type = pick(rng, "put", "put", "call")
    maturity = log_uniform(rng, 1e-3, 15) if at_edges else log_uniform(rng, 0.05, 3)
    volatility = log_uniform(rng, 0.005, 1.5) if at_edges else rng.uniform(0.1, 0.6)
    volatility = min(volatility, math.sqrt(10 / maturity))
    rate = rng.uniform(0.002, 0.08)
    if at_edges:
        rate = pick(rng, rate, rate, 0.0, -rate / 4, log_uniform(rng, 1e-5, 0.3))
    income = pick(rng, 0.0, 0.0, rng.uniform(0, 0.08), abs(rate) * rng.uniform(0.9, 1.1))
    # A curve is given by its averages, so a forward of exactly zero could round to below it.
    least_rate = least_income = -1.0
    if contract == "american":
        least_income = 1e-9
        if option_type == "call":
            rate, least_rate = abs(rate), 1e-9
    market = _rates(rng, "rate", maturity, rate, least_rate)
    market |= _rates(rng, "dividend_yield", maturity, income, least_income)
    if contract != "american" or "rate_curve" not in market or rng.random() < 0.85:
        market["dividends"] = _dividends(rng, maturity, at_edges)
    spread = min(volatility * math.sqrt(maturity), 1.0) * (1.3 if at_edges else 0.8)
    terms = {
        "strike": SPOT * math.exp(spread * float(np.clip(rng.normal(), -3, 3))),
        "maturity": maturity,
    }
    if contract == "digital":
        terms["pays"] = pick(rng, "cash", "asset")
    model = _model(rng, maturity, volatility)
    return trade(contract, option_type, model=model, market=market, **terms), rng


def _checks(request, engine, tolerance, other, finer):
    """The engine's price, and Greeks that neither doubts, against another engine's."""
    result = price(request | {"engine": engine, "tolerance": tolerance})
    assert result.diagnostics.converged
    reference = price(request | {"engine": other, "tolerance": finer, "time_limit": 3})
    doubt = reference.diagnostics.error_estimate
    checks = [americans.price_check(result, reference.price, doubt)]
    if "greeks_inaccurate" not in codes(result) | codes(reference):
        for greek, scale in (("delta", 1e3 / SPOT), ("gamma", 1e5 / SPOT**2)):
            found, true = getattr(result, greek), getattr(reference, greek)
            checks.append(Check(greek, found, scale * tolerance, true, scale * finer))
    return checks


@kind
def european_with_dividends(seed):
    request, rng = draw(seed, ("european", "european", "digital")[seed % 3])
    tolerance = log_uniform(rng, 1e-6, 1e-3)
    return _checks(request, "quadrature", tolerance, "cos", 1e-2 * tolerance)


@kind
def american_with_dividends(seed):
    request, rng = draw(seed, "american")
    tolerance = log_uniform(rng, 1e-4, 1e-3)
    return _checks(request, "boundary_integral", tolerance, "pide", 0.2 * tolerance)


@kind
def american_with_a_vanishing_dividend(seed):
    """The flat market's reference is sharp. A third have the spot beside the boundary."""
    rng = np.random.default_rng(seed)
    terms = americans.ordinary(rng)
    boundary = american(spot=SPOT, count=16, **terms)[1]
    if seed % 3 == 0 and 0.1 < boundary / terms["strike"] < 10:
        gap = pick(rng, -1, 1, 1) * log_uniform(rng, 1e-4, 2e-2)
        terms["strike"] *= SPOT / boundary * math.exp(terms["side"] * gap)
    dividends = [{"time": rng.uniform(0.01, 1) * terms["maturity"], "amount": 1e-11}]
    tolerance = log_uniform(rng, 1e-5, 1e-3)
    request = americans.request(**terms, dividends=dividends, tolerance=tolerance)
    result = price(request | {"engine": "boundary_integral"})
    assert result.diagnostics.converged
    value, uncertainty = americans.reference(terms, 0.1 * result.diagnostics.error_estimate)
    return [americans.price_check(result, value, uncertainty + 1e-11)]


def on_a_changed_clock(terms, rng):
    """The same American, in curves on which interest, yield and variance all run fast or slow together."""
    times = np.append(np.sort(rng.uniform(0.02, 0.98, 4)), 1.0) * terms["maturity"]
    clock = (np.diff(times, prepend=0) * rng.uniform(0.2, 3, 5)).cumsum()
    pace = clock / clock[-1] * terms["maturity"] / times
    request = americans.request(**terms)
    request["market"] = {"spot": SPOT} | {
        name: {"times": times.tolist(), "zero_rates": (terms[key] * pace).tolist()}
        for name, key in (("rate_curve", "rate"), ("dividend_yield_curve", "carry"))
    }
    curve = {"times": times.tolist(), "volatilities": (terms["volatility"] * pace**0.5).tolist()}
    return request | {"model": {"type": "black_scholes", "volatility_curve": curve}}


@kind
def american_on_a_changed_clock(seed):
    rng = np.random.default_rng(seed)
    terms = americans.ordinary(rng)
    settings = {"engine": "boundary_integral", "tolerance": log_uniform(rng, 1e-5, 1e-3)}
    result = price(on_a_changed_clock(terms, rng) | settings)
    assert result.diagnostics.converged
    reference = americans.reference(terms, 0.1 * result.diagnostics.error_estimate)
    return [americans.price_check(result, *reference)]


@kind
def greeks_with_a_vanishing_dividend(seed):
    """Half have a rate near zero, and the dividend is often due tomorrow."""
    rng = np.random.default_rng(seed)
    terms = americans.ordinary(rng)
    if seed % 2:
        terms["rate"] = log_uniform(rng, 2e-5, 4e-3)
        terms["carry"] = pick(rng, 0.0, 0.0, log_uniform(rng, 1e-4, 0.02))
        terms["strike"] *= math.exp(-terms["side"] * rng.uniform(0, 1.5) * terms["volatility"])
    ex_date = pick(rng, 1 / 365, rng.uniform(0.01, 1) * terms["maturity"])
    dividends = [{"time": ex_date, "amount": 1e-11}]
    result = price(americans.request(**terms, dividends=dividends, greeks=["vega", "rho"]))
    steps = {"volatility": 1e-5, "rate": min(0.01 * terms["rate"], 2e-6)}
    return americans.greek_checks(result, lambda **t: american(spot=SPOT, **t)[0], terms, steps)
