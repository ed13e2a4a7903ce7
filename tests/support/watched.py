"""Continuous windows and floors under flat Black-Scholes, by quadrature. It shares no code with the engines.

Between dates the density is a normal one, less its images while the barriers are watched.
"""

import math
from itertools import pairwise

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def survivors(request, payoff, levels, window, calls=()):
    """Today's value of `payoff(spots)`, if no level is hit in the window.

    `calls` are pairs of a time and a level, at or above which the contract ends with nothing.
    """
    market, maturity = request["market"], request["contract"]["maturity"]
    spot, volatility = market["spot"], request["model"]["volatility"]
    drift = market["rate"] - market["dividend_yield"] - volatility**2 / 2
    calls = dict(calls)
    times = sorted({0.0, maturity, *window, *calls})
    reach = 9 * volatility * math.sqrt(maturity) + (abs(drift) + volatility**2) * maturity
    low, high = (math.log(each / spot) if each else -math.inf for each in levels)
    strike = math.log(request["contract"].get("strike", spot) / spot)
    panel = 3 * volatility * math.sqrt(min(np.diff(times)))
    places, masses = np.zeros(1), np.ones(1)
    for before, time in pairwise(times):
        first, last = -reach, min(reach, math.log(calls.get(time, math.inf) / spot))
        if window[0] <= time <= window[1]:
            first, last = max(first, low), min(last, high)
        if not first < last:
            return 0.0
        edges = np.linspace(first, last, math.ceil((last - first) / panel) + 1)
        layers = np.add.outer((first, last), panel * np.outer((-1, 1), (0.02, 0.08, 0.3)))
        edges = np.union1d(edges, np.append(layers, strike).clip(first, last))
        halves = np.diff(edges)[:, None] / 2
        nodes = (edges[:-1, None] + halves * (1 + _NODES)).ravel()
        variance = volatility**2 * (time - before)
        moves = nodes[:, None] - places
        density = np.exp(-((moves - drift * (time - before)) ** 2) / (2 * variance))
        if window[0] < time <= window[1]:
            density *= _bridge(places, nodes[:, None], low, high, variance)
        masses = (
            (halves * _WEIGHTS).ravel() * (density @ masses) / math.sqrt(2 * math.pi * variance)
        )
        places = nodes
    return math.exp(-market["rate"] * maturity) * float(masses @ payoff(spot * np.exp(places)))


def _bridge(x, y, low, high, variance):
    """The chance that a Brownian bridge stays between the levels."""
    if math.isinf(high - low):
        level = high if math.isinf(low) else low
        return -np.expm1(-2 * (x - level) * (y - level) / variance)
    most = math.ceil(5 * math.sqrt(variance) / (high - low)) + 1
    return sum(
        np.exp(-2 * shift * (shift + y - x) / variance)
        - np.exp(-2 * (shift + x - low) * (shift + y - low) / variance)
        for shift in (high - low) * np.arange(-most, most + 1)
    )


def window_price(request):
    """A continuous barrier option or touch whose rebate is paid at maturity."""
    contract = request["contract"]
    maturity, schedule = contract["maturity"], contract["monitoring"]
    window = schedule.get("start", 0.0), schedule.get("end", maturity)
    levels = contract.get("lower_barrier", 0), contract.get("upper_barrier", math.inf)
    discount = math.exp(-request["market"]["rate"] * maturity)
    missed = survivors(request, np.ones_like, levels, window)
    cash = contract.get("cash_amount", 1)
    if contract["type"] == "touch":
        return cash * (discount - missed if contract["pays_if"] == "hit" else missed)

    def payoff(spots):
        gains = (spots - contract["strike"]) * (1 if contract["option_type"] == "call" else -1)
        paid = {"vanilla": gains, "cash": cash, "asset": spots}[contract.get("pays", "vanilla")]
        return np.where(gains > 0, paid, 0.0)

    out = survivors(request, payoff, levels, window)
    rebate = contract.get("rebate", 0)
    if contract["knock"] == "out":
        return out + rebate * (discount - missed)
    return survivors(request, payoff, (0, math.inf), (0.0, 0.0)) - out + rebate * missed
