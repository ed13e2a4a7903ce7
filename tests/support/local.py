"""Local volatility surfaces for tests, and a pricer that shares no code with the engines.

The pricer is a Markov chain in the log spot with a node on every knot and level. It is exact in time,
by the chain's eigenvectors, and is extrapolated over two grids. It reads the request's dict.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh_tridiagonal

from tests.support.dense import schedule_times
from tests.support.markets import accrued
from tests.support.trades import log_uniform, pick

SKEW = {
    "type": "local_volatility",
    "slices": [
        {"time": 0.3, "spots": [60, 85, 100, 125], "volatilities": [0.42, 0.28, 0.21, 0.17]},
        {"time": 0.8, "spots": [55, 95, 140], "volatilities": [0.35, 0.24, 0.2]},
    ],
}


def with_surface(request, seed, wild=False):
    """A Black-Scholes request with a smile about its volatility. A `wild` one zigzags, or has a cliff."""
    rng = np.random.default_rng([seed, 61])
    usual, maturity = request["model"]["volatility"], request["contract"]["maturity"]
    spot, spread = request["market"]["spot"], min(usual * math.sqrt(maturity), 2)
    slices = []
    for time in np.sort(rng.uniform(0.05, 1.3, rng.integers(1, 4))):
        count = pick(rng, 2, 3, 6, 12, 150) if wild else rng.integers(2, 7)
        places = np.sort(rng.normal(0, 1.5, count)) if wild else np.linspace(-2, 2, count)
        if wild and rng.random() < 0.3:
            places[1] = places[0] + log_uniform(rng, 1e-6, 1e-2)
        logs = rng.uniform(-0.3, 0.1) * places + rng.uniform(0, 0.05) * places**2
        logs += rng.normal(0, pick(rng, 0.1, 0.7) if wild else 0.1, count)
        spots = spot * np.exp(spread * (places + pick(rng, 0, rng.uniform(-0.5, 0.5))))
        volatilities = (usual * np.exp(logs)).clip(max=10)
        slices.append(
            {
                "time": float(time * maturity),
                "spots": spots.tolist(),
                "volatilities": volatilities.tolist(),
            }
        )
    return request | {"model": {"type": "local_volatility", "slices": slices}}


class Chain:
    def __init__(self, request, scale):
        self.market, self.contract = request["market"], request["contract"]
        self.slices = sorted(request["model"]["slices"], key=lambda each: each["time"])
        self.maturity = maturity = self.contract["maturity"]
        monitoring = self.contract.get("monitoring")
        self.is_continuous = monitoring == {"continuous": True}
        self.watched = [] if self.is_continuous else schedule_times(monitoring, maturity)
        self.exercise = schedule_times(self.contract.get("exercise"), maturity)
        self.dividends = self.market.get("dividends", [])
        changes = [each["time"] for each in (*self.slices, *self.dividends)]
        for name in ("rate_curve", "dividend_yield_curve"):
            changes += self.market.get(name, {"times": []})["times"]
        times = np.array([0, maturity, *self.watched, *self.exercise, *changes])
        self.times = np.unique(np.round(times[times <= maturity] / maturity, 11)) * maturity
        self.nodes = self._grid(scale)
        self.spots = self.market["spot"] * np.exp(self.nodes)
        self._modes = {}

    def log(self, level):
        return math.log(level / self.market["spot"]) if level > 0 else -math.inf

    def levels(self, date):
        found = []
        for name, none in (("lower_barrier", 0), ("upper_barrier", math.inf)):
            each = self.contract.get(name + "s")
            found.append(self.log(each[date] if each else self.contract.get(name, none)))
        return found

    def _grid(self, scale):
        volatilities = [v for each in self.slices for v in each["volatilities"]]
        spread = max(volatilities) * math.sqrt(self.maturity)
        paid = sum(each.get("amount", 0) / self.market["spot"] for each in self.dividends)
        paid += sum(each.get("fraction", 0) for each in self.dividends)
        low, high = -6.5 * spread - spread**2 - 0.2 * self.maturity - 25 * paid, 6.5 * spread + 0.2
        fixed = [0, self.log(self.contract["strike"])]
        fixed += [self.log(spot) for each in self.slices for spot in each["spots"]]
        fixed += [x for date in range(len(self.watched) or 1) for x in self.levels(date)]
        breaks = np.unique(np.round([low, high, *(x for x in fixed if low < x < high)], 13))
        width = np.median(volatilities) * math.sqrt(self.maturity)
        pieces = []
        for a, b in pairwise(np.arcsinh(breaks / width)):
            pieces.append(np.linspace(a, b, scale * math.ceil((b - a) / 0.06) + 1)[:-1])
        return np.append(width * np.sinh(np.concatenate(pieces)), high)

    def share(self, lower, upper):
        """How much of each node's cell lies between these logs."""
        middles = np.concatenate(([-1e3], (self.nodes[1:] + self.nodes[:-1]) / 2, [1e3]))
        return np.diff(middles.clip(lower, upper)) / np.diff(middles)

    def back(self, values, start, end, alive=slice(None)):
        """One step, in which the first and last of the nodes that are alive keep their values."""
        ends = np.array([start, end])
        rate, income = (
            float(np.diff(accrued(self.market, name, "zero_rates", 1, ends))[0]) / (end - start)
            for name in ("rate", "dividend_yield")
        )
        smile = next((s for s in self.slices if s["time"] > (start + end) / 2), self.slices[-1])
        key = round(rate - income, 11), smile["time"], alive.start, alive.stop
        if key not in self._modes:
            x = self.nodes[alive]
            order = np.argsort(smile["spots"])
            knots = np.log(np.array(smile["spots"])[order] / self.market["spot"])
            half = np.interp(x[1:-1], knots, np.array(smile["volatilities"])[order]) ** 2 / 2
            down, up, drift = np.diff(x)[:-1], np.diff(x)[1:], rate - income - half
            below = (2 * half - drift * up) / (down * (down + up))
            above = (2 * half + drift * down) / (up * (down + up))
            below, above = below.clip(1e-3 * above), above.clip(1e-3 * below)
            weights = np.append(1, np.sqrt(above[:-1] / below[1:]).cumprod())
            rates, modes = eigh_tridiagonal(-below - above, np.sqrt(above[:-1] * below[1:]))
            entries = modes[0] * weights[0] * below[0], modes[-1] * weights[-1] * above[-1]
            self._modes[key] = rates, modes, weights, entries
        rates, modes, weights, entries = self._modes[key]
        years, values = end - start, values.copy()
        inner = values[alive]
        amplitudes = modes.T @ (weights * inner[1:-1]) * np.exp(rates * years)
        amplitudes += (
            (entries[0] * inner[0] + entries[1] * inner[-1]) * np.expm1(rates * years) / rates
        )
        values[alive][1:-1] = modes @ amplitudes / weights
        return values * math.exp(-rate * years)

    def price(self):
        """Price, delta and gamma. A continuous barrier must be a knock-out with no rebate."""
        contract = self.contract
        side = 1 if contract["option_type"] == "call" else -1
        payoff = (side * (self.spots - contract["strike"])).clip(0)
        if contract["type"] == "digital":
            level = self.log(contract["strike"])
            paid = self.spots if contract.get("pays") == "asset" else contract.get("cash_amount", 1)
            payoff = paid * self.share(*sorted((level, side * math.inf)))
        knock_in, rebate = contract.get("knock") == "in", contract.get("rebate", 0)
        option, waiting = payoff, np.full(payoff.size, float(rebate))
        deferred = contract.get("rebate_paid") == "at_maturity"
        alive = slice(None)
        if self.is_continuous:
            lower, upper = self.levels(0)
            inside = np.flatnonzero((self.nodes > lower + 1e-12) & (self.nodes < upper - 1e-12))
            alive = slice(max(inside[0] - 1, 0), inside[-1] + 2)
            dead = np.ones(payoff.size, bool)
            dead[inside] = False
        for start, end in reversed(list(pairwise(self.times))):
            if np.isclose(self.exercise, end, rtol=1e-10).any():
                option = np.maximum(option, payoff)
            for date in np.flatnonzero(np.isclose(self.watched, end, rtol=1e-10)):
                inside = self.share(*self.levels(date))
                decays = accrued(
                    self.market, "rate", "zero_rates", 1, np.array([end, self.maturity])
                )
                paid = rebate * math.exp(-deferred * (decays[1] - decays[0]))
                if knock_in:
                    waiting = inside * waiting + (1 - inside) * option
                else:
                    option = inside * option + (1 - inside) * paid
            due = [each for each in self.dividends if abs(each["time"] - end) < 1e-10 * end]
            if due:
                kept = math.prod(1 - each.get("fraction", 0) for each in due)
                landed = self.spots * kept - sum(each.get("amount", 0) for each in due)
                landed = np.log(landed.clip(self.spots[0]) / self.market["spot"])
                option, waiting = (CubicSpline(self.nodes, v)(landed) for v in (option, waiting))
            if self.is_continuous:
                option = np.where(dead, 0, option)
            option = self.back(option, start, end, alive)
            waiting = self.back(waiting, start, end) if knock_in else waiting
        at = int(np.abs(self.nodes).argmin())
        x, value = self.nodes[at - 1 : at + 2], (waiting if knock_in else option)[at - 1 : at + 2]
        half_curvature, slope, price = np.polyfit(x, value, 2)
        spot = self.market["spot"]
        return np.array([price, slope / spot, (2 * half_curvature - slope) / spot**2])


def chain_price(request, scale=2):
    """Price, delta and gamma, and how far each may be off."""
    coarse, middle, fine = (Chain(request, each * scale).price() for each in (1, 2, 4))
    limits = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
    return limits[1], 2 * np.abs(limits[1] - limits[0]) + np.abs(fine - middle) / 50
