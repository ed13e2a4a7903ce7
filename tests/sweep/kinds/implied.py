"""Implied volatilities of prices that independent formulas give."""

import math
import re

import mpmath
import numpy as np

from pricing import PricingError
from pricing.core.budget import Limits
from pricing.implied import ImpliedVolatilityRequest, implied_volatility
from tests.support.american import american
from tests.support.textbook import Textbook
from tests.support.trades import log_uniform, pick, trade
from tests.sweep.kinds import Check, kind


def listed(message):
    """The volatilities in the refusal of a price that has several."""
    return [float(text) for text in re.findall(r"\d[\d.e+-]*", message.split("one volatility:")[1])]


def _draw(rng, contract, deviations, widest):
    volatility = log_uniform(rng, 0.3 / widest, 0.3 * widest)
    maturity = log_uniform(rng, 1 / widest**2, widest)
    deviation = volatility * math.sqrt(maturity)
    market = {"rate": rng.uniform(0.001, 0.08), "dividend_yield": rng.uniform(0, 0.05)}
    forward = 100 * math.exp((market["rate"] - market["dividend_yield"]) * maturity)
    strike = forward * math.exp(rng.uniform(-deviations, deviations) * min(deviation, 1))
    model = {"type": "black_scholes", "volatility": volatility}
    side = pick(rng, "call", "put")
    request = trade(contract, side, model=model, market=market, strike=strike, maturity=maturity)
    return request, volatility, deviation


def _exact(request):
    with mpmath.workdps(60):
        return float(getattr(Textbook(request), request["contract"]["type"])(mpmath.mpf(100)))


def _check(request, price, volatility, uncertainty=0.0):
    quote = ImpliedVolatilityRequest(
        market=request["market"], contract=request["contract"], price=price
    )
    result = implied_volatility(quote, Limits())
    return [
        Check("volatility", result.volatility, result.volatility_error, volatility, uncertainty)
    ]


@kind
def implied_europeans(seed):
    rng = np.random.default_rng([seed, 161])
    request, volatility, _ = _draw(rng, "european", pick(rng, 1, 5, 25), 10)
    return _check(request, _exact(request), volatility)


@kind
def implied_americans(seed):
    rng = np.random.default_rng([seed, 162])
    while True:  # until the option is not exercised at once
        request, volatility, _ = _draw(rng, "american", 2.5, 3)
        market, contract = request["market"], request["contract"]
        side = 1 if contract["option_type"] == "call" else -1
        terms = contract["strike"], market["rate"], market["dividend_yield"]
        price, boundary = american(side, 100, *terms, volatility, contract["maturity"])
        if side * (boundary - 100) > 0.1:
            return _check(request, float(price), volatility, 1e-9)


@kind
def implied_scans(seed):
    """Digitals and continuous barriers. The true volatility is the answer, or among those listed."""
    rng = np.random.default_rng([seed, 163])
    while True:  # until the option is worth something
        request, volatility, deviation = _draw(
            rng, pick(rng, "digital", "barrier", "barrier"), 2, 3
        )
        if request["contract"]["type"] == "digital":
            request["contract"]["pays"] = pick(rng, "cash", "asset")
        else:
            name, side = pick(rng, ("lower_barrier", -1), ("upper_barrier", 1))
            request["contract"] |= {
                name: 100 * math.exp(side * rng.uniform(0.1, 2.5) * deviation),
                "knock": pick(rng, "in", "out"),
                "monitoring": {"continuous": True},
                "rebate": pick(rng, 0, rng.uniform(0, 20) * deviation),
            }
        if (price := _exact(request)) > 1e-6:
            break
    try:
        return _check(request, price, volatility)
    except PricingError as error:
        nearest = min(listed(str(error)), key=lambda each: abs(each - volatility))
        return [Check("listed volatility", nearest, 1e-6 * volatility, volatility, 0.0)]
