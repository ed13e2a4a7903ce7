"""Americans and Bermudans on one asset: their estimates, and their vega and rho."""

import functools
import math

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr

from pricing import price
from tests.support.american import american
from tests.support.checks import codes
from tests.support.trades import log_uniform, pick, trade
from tests.sweep.kinds import Check, kind

SPOT = 100.0


def ordinary(rng):
    """An American's side, strike, rate, yield, volatility and maturity. Half have a rate near the yield."""
    volatility = rng.uniform(0.08, 0.7)
    maturity = log_uniform(rng, 0.03, 5)
    rate = rng.uniform(0.001, 0.12)
    carry = pick(rng, rng.uniform(0, 0.12), rate * math.exp(rng.normal(0, 0.25)))
    strike = SPOT * math.exp(rng.normal(0, 0.8) * volatility * math.sqrt(maturity))
    side = pick(rng, -1, 1)
    return {
        "side": side,
        "strike": strike,
        "rate": rate,
        "carry": carry,
        "volatility": volatility,
        "maturity": maturity,
    }


def request(side, strike, rate, carry, volatility, maturity, dividends=None, **extra):
    market = {"rate": rate, "dividend_yield": carry, "dividends": dividends}
    model = {"type": "black_scholes", "volatility": volatility}
    option_type = "call" if side > 0 else "put"
    terms = {"strike": strike, "maturity": maturity}
    return trade("american", option_type, model=model, market=market, extra=extra, **terms)


def reference(terms, goal):
    """The independent value, refined until it changes by less than the goal, and its last change."""
    last = american(spot=SPOT, count=16, **terms)[0]
    for count in (22, 32, 48, 64):
        value = american(spot=SPOT, count=count, **terms)[0]
        change, last = abs(value - last), value
        if change < goal:
            break
    return value, change + 2e-13


def price_check(result, value, uncertainty):
    return Check("price", result.price, result.diagnostics.error_estimate, value, uncertainty)


@kind
def american_estimate(seed):
    rng = np.random.default_rng(seed)
    terms = ordinary(rng)
    result = price(request(**terms, tolerance=log_uniform(rng, 1e-6, 1e-3)))
    assert result.diagnostics.converged
    check = price_check(result, *reference(terms, 0.2 * result.diagnostics.error_estimate))
    if check.missed:  # the reference's own levels can agree by chance too
        rough, fine = (american(spot=SPOT, count=count, **terms)[0] for count in (64, 96))
        check = price_check(result, fine, abs(fine - rough))
    return [check]


def slope(value, at, step):
    """A derivative by central differences at two steps, and their gap."""
    long, short = ((value(at + h) - value(at - h)) / (2 * h) for h in (2 * step, step))
    return short, abs(long - short)


def greek_checks(result, value, terms, steps):
    """Vega and rho, to 0.1% or 1e-3. A warning is a miss: none of these prices has a kink."""
    assert "Vega" not in str(result.diagnostics.warnings), result.diagnostics.warnings
    assert "Rho" not in str(result.diagnostics.warnings), result.diagnostics.warnings
    checks = []
    for greek, name in (("vega", "volatility"), ("rho", "rate")):
        true, gap = slope(lambda x, name=name: value(**terms | {name: x}), terms[name], steps[name])
        checks.append(Check(greek, getattr(result, greek), max(1e-3 * abs(true), 1e-3), true, gap))
    return checks


def flat_greeks(terms, rate_step=2e-6):
    result = price(request(**terms, greeks=["vega", "rho"]))
    steps = {"volatility": 1e-5, "rate": rate_step}
    # Beside the boundary, or with the rate within 1e-4 of the yield, the reference may need more nodes.
    for count in (32, 96):
        value = functools.partial(american, spot=SPOT, count=count)
        checks = greek_checks(result, lambda value=value, **t: value(**t)[0], terms, steps)
        if not any(check.missed for check in checks):
            break
    return checks


@kind
def greeks_near_zero_rate(seed):
    rng = np.random.default_rng(seed)
    terms = ordinary(rng) | {"rate": log_uniform(rng, 2e-5, 4e-3)}
    terms["carry"] = pick(rng, 0.0, 0.0, log_uniform(rng, 1e-4, 0.02))
    terms["strike"] *= math.exp(-terms["side"] * rng.uniform(0, 1.5) * terms["volatility"])
    if terms["side"] > 0 and not terms["carry"]:
        terms["rate"] *= pick(rng, -1, 1)
    return flat_greeks(terms, min(0.01 * abs(terms["rate"]), 2e-6))


@kind
def greeks_near_the_yield(seed):
    rng = np.random.default_rng(seed)
    terms = ordinary(rng) | {"carry": log_uniform(rng, 2e-3, 0.1)}
    terms["rate"] = terms["carry"] + pick(rng, 0, -1, 1, -1, 1) * log_uniform(rng, 1e-5, 1.5e-3)
    terms["strike"] *= math.exp(-terms["side"] * rng.uniform(0, 1) * terms["volatility"])
    return flat_greeks(terms)


@kind
def greeks_beside_the_boundary(seed):
    rng = np.random.default_rng(seed)
    terms = ordinary(rng) | {"carry": rng.uniform(0.005, 0.1)}
    boundary = american(spot=SPOT, **terms)[1]
    gap = pick(rng, -1, 1, 1) * log_uniform(rng, 1e-4, 2e-2)
    terms["strike"] *= SPOT / boundary * math.exp(terms["side"] * gap)
    return flat_greeks(terms)


def black_scholes_call(spot, strike, rate, volatility, years):
    spread = volatility * math.sqrt(years)
    d = (math.log(spot / strike) + rate * years) / spread + spread / 2
    return spot * ndtr(d) - strike * math.exp(-rate * years) * ndtr(d - spread)


def call_with_one_dividend(ex_date, amount, strike, rate, volatility, maturity, **_):
    """With a positive rate, it is exercised just before the ex-date or not at all."""
    spread = volatility * math.sqrt(ex_date)

    def choices(z):
        spot = SPOT * math.exp(rate * ex_date + spread * (z - spread / 2))
        held = black_scholes_call(spot - amount, strike, rate, volatility, maturity - ex_date)
        return spot - strike, held

    def gain(z):
        return np.subtract(*choices(z))

    edge = [brentq(gain, -9, 9, xtol=1e-14)] if gain(-9) * gain(9) < 0 else None
    total = quad(
        lambda z: max(choices(z)) * math.exp(-z * z / 2), -9, 9, points=edge, epsrel=1e-12
    )[0]
    return math.exp(-rate * ex_date) * total / math.sqrt(2 * math.pi)


@kind
def greeks_before_an_ex_date(seed):
    rng = np.random.default_rng(seed)
    terms = ordinary(rng) | {"side": 1, "carry": 0.0, "maturity": rng.uniform(0.1, 2)}
    terms |= {"strike": rng.uniform(55, 105), "rate": rng.uniform(0.002, 0.06)}
    ex_date, amount = pick(rng, 1, 1, 2, 3, 7) / 365, rng.uniform(0.5, 5)
    dividends = [{"time": ex_date, "amount": amount}]
    result = price(request(**terms, dividends=dividends, greeks=["vega", "rho"]))
    value = functools.partial(call_with_one_dividend, ex_date, amount)
    checks = greek_checks(result, value, terms, {"volatility": 1e-5, "rate": 1e-5})
    return [price_check(result, value(**terms), 1e-10), *checks]


def best_on_the_forward(side, strike, rate, carry, maturity, start=SPOT, **_):
    """The best discounted payoff of a spot that grows for certain."""
    times = [0.0, maturity]
    if rate * carry > 0 and rate != carry:
        turn = math.log(rate * strike / (carry * start)) / (rate - carry)
        times.append(min(max(turn, 0.0), maturity))
    payoffs = (side * (start * math.exp(-carry * t) - strike * math.exp(-rate * t)) for t in times)
    return max(*payoffs, 0.0)


@kind
def tiny_volatility(seed):
    """The value lies between the certain path's and its mean over a start as random as the end."""
    rng = np.random.default_rng(seed)
    terms = ordinary(rng) | {"volatility": log_uniform(rng, 1e-14, 1e-6)}
    terms["rate"] = pick(rng, terms["rate"], terms["rate"], terms["carry"], 0.0, -terms["rate"] / 5)
    terms["carry"] = pick(rng, terms["carry"], terms["carry"], 0.0, -terms["carry"] / 3)
    terms["strike"] = pick(rng, SPOT, *[terms["strike"]] * 9)
    result = price(request(**terms, engine=pick(rng, "auto", "auto", "pide", "cos")))
    assert result.diagnostics.converged
    shift = 3 * SPOT * terms["volatility"] * math.sqrt(terms["maturity"])
    low, *others = (best_on_the_forward(start=SPOT + x, **terms) for x in (0, -shift, shift))
    return [price_check(result, low, abs(sum(others) - 2 * low) + 2e-13)]


@kind
def heston_boundary(seed):
    """Each date has one interval. With a still variance, today's ends where Black and Scholes's does."""
    rng = np.random.default_rng(seed)
    terms = ordinary(rng) | {"rate": rng.uniform(0.03, 0.1), "carry": rng.uniform(0.03, 0.1)}
    variance = terms["volatility"] ** 2
    xi = pick(rng, 0.0, rng.uniform(0.1, 0.6), rng.uniform(0.6, 1.5))
    model = {"type": "heston", "v0": variance, "kappa": rng.uniform(0.5, 5), "theta": variance}
    model |= {"xi": xi, "rho": rng.uniform(-0.9, 0.3)}
    asked = {"model": model, "engine": ("pide", "collocation")[seed % 2]}
    rows = price(request(**terms, tolerance=0.3) | asked).diagnostics.exercise_boundary
    checks = [Check("intervals", len(rows), 0, len({row.time for row in rows}), 0)]
    if xi or rows[0].time:
        return checks
    end = rows[0].lower if terms["side"] > 0 else rows[0].upper
    exact = american(spot=SPOT, **terms)[1]
    # The grid's cells grow in proportion to their distance from the spot.
    cell = 0.15 * math.hypot(math.sqrt(variance * terms["maturity"]), math.log(exact / SPOT))
    return [*checks, Check("boundary", math.log(end), cell, math.log(exact), 1e-3)]


@kind
def volatility_curve_from_zero(seed):
    """The spot grows for certain at first. Then what is left is a flat American, unless exercised."""
    rng = np.random.default_rng(seed)
    terms = ordinary(rng)
    pause = terms["maturity"] * rng.uniform(0.05, 0.6)
    body = request(**terms, tolerance=1e-2)
    mean = terms["volatility"] * math.sqrt(1 - pause / terms["maturity"])
    curve = {"times": [pause, terms["maturity"]], "volatilities": [0.0, mean]}
    result = price(body | {"model": {"type": "black_scholes", "volatility_curve": curve}})

    def value(start):
        forward = start * math.exp((terms["rate"] - terms["carry"]) * pause)
        later = american(spot=forward, **terms | {"maturity": terms["maturity"] - pause})[0]
        early = best_on_the_forward(start=start, **terms | {"maturity": pause})
        return max(early, math.exp(-terms["rate"] * pause) * later)

    below, middle, above = (value(SPOT + x) for x in (-0.02, 0, 0.02))
    checks = [price_check(result, middle, 1e-8)]
    if "greeks_inaccurate" in codes(result):
        message = next(w for w in result.diagnostics.warnings if w.code == "greeks_inaccurate")
        assert float(message.message.rstrip(".").split()[-1]) < 100, message
        return checks
    gamma = (above - 2 * middle + below) / 0.02**2
    delta = Check("delta", result.delta, 0.1, (above - below) / 0.04, 1e-5)
    return [*checks, delta, Check("gamma", result.gamma, 0.1, gamma, 1e-4)]
