"""An independent pricer for discrete contracts under Black-Scholes and Merton.

It shares no code or shortcut with the engines: composite Gauss-Legendre rules on a wide domain,
dense matrices, no closed form, no change of numeraire and no parity. It reads the request's dict.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.stats import poisson

NODES, WEIGHTS = np.polynomial.legendre.leggauss(20)
PANEL = 4.0  # deviations; 20 nodes then integrate a product of two Gaussians to rounding


def schedule_times(schedule, maturity):
    if schedule is None:
        return []
    if "count" in schedule:
        return [(i + 1) / schedule["count"] * maturity for i in range(schedule["count"])]
    return list(schedule["times"])


class Dense:
    def __init__(self, request):
        market, model, self.contract = request["market"], request["model"], request["contract"]
        self.spot, self.rate = market["spot"], market["rate"]
        self.carry = market.get("dividend_yield", 0)
        self.volatility = model["volatility"]
        self.jumps = [model.get(name, 0) for name in ("jump_intensity", "jump_mean", "jump_stdev")]
        self.maturity = self.contract["maturity"]
        self.side = 1 if self.contract["option_type"] == "call" else -1
        self.watched = schedule_times(self.contract.get("monitoring"), self.maturity)
        self.exercise = schedule_times(self.contract.get("exercise"), self.maturity)
        self.times = sorted({0.0, self.maturity, *self.watched, *self.exercise})
        masses, means, stdevs = self.mixture(self.maturity)
        depths = np.sqrt(2 * np.maximum(np.log(masses + 1e-300) + 40, 0))
        tilted = np.sqrt(2 * np.maximum(np.log(masses + 1e-300) + means + stdevs**2 / 2 + 40, 0))
        self.low = min((means - depths * stdevs)[depths > 0].min(), -9 * stdevs.min())
        self.high = max((means + stdevs**2 + tilted * stdevs)[tilted > 0].max(), 9 * stdevs.min())
        self.boundary = []

    def log(self, level):
        ratio = level / self.spot
        return math.log1p((level - self.spot) / self.spot) if ratio > 0.5 else math.log(ratio)

    def mixture(self, years):
        intensity, mean, stdev = self.jumps
        factor = math.exp(mean + stdev**2 / 2)
        most = intensity * years * max(factor, 1)
        counts = np.arange(int(most + 10 * math.sqrt(most) + 25) if intensity else 1)
        masses = poisson.pmf(counts, intensity * years)
        keep = masses * np.maximum(factor**counts, 1) > 1e-20
        drift = self.rate - self.carry - self.volatility**2 / 2 - intensity * (factor - 1)
        stdevs = np.sqrt(self.volatility**2 * years + counts * stdev**2)
        return masses[keep] / masses.sum(), (drift * years + counts * mean)[keep], stdevs[keep]

    def rule(self, breaks, date):
        gaps = np.diff(self.times)[max(date - 1, 0) : date + 1]
        width = PANEL * min(self.volatility * math.sqrt(gaps.min()), 1)
        breaks = sorted({self.low, self.high, *(b for b in breaks if self.low < b < self.high)})
        edges = [
            np.linspace(a, b, math.ceil((b - a) / width) + 1)[:-1] for a, b in pairwise(breaks)
        ]
        edges = np.append(np.concatenate(edges), self.high)
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()

    def expectation(self, nodes, charges, date):
        """x, derivative -> the discounted expectation, from the date before, of these charges."""
        years = self.times[date] - self.times[date - 1]
        components = list(zip(*self.mixture(years), strict=True))

        def at(x, derivative=0):
            x = np.atleast_1d(x)
            total = np.zeros(x.size)
            for mass, mean, stdev in components:
                for i in range(0, x.size, 100):
                    block = x[i : i + 100] + mean
                    limits = block[0] - 10 * stdev, block[-1] + (10 + stdev) * stdev
                    near = slice(*nodes.searchsorted(limits))
                    z = (nodes[near] - block[:, None]) / stdev
                    kernel = np.exp(-z * z / 2)
                    if derivative:
                        kernel *= z / stdev if derivative == 1 else (z * z - 1) / stdev**2
                    total[i : i + 100] += mass / stdev * (kernel @ charges[near])
            return total * math.exp(-self.rate * years) / math.sqrt(2 * math.pi)

        return at

    def payoff(self, x):
        spots, contract = self.spot * np.exp(x), self.contract
        gain = self.side * (spots - contract["strike"])
        if contract["type"] != "digital":
            return np.maximum(gain, 0)
        return (gain > 0) * (
            spots if contract.get("pays") == "asset" else contract.get("cash_amount", 1)
        )

    def levels(self, time):
        if time not in self.watched:
            return -math.inf, math.inf
        index, found = self.watched.index(time), []
        for name, default in (("lower_barrier", -math.inf), ("upper_barrier", math.inf)):
            level = (
                self.contract[name + "s"][index]
                if name + "s" in self.contract
                else self.contract.get(name)
            )
            found.append(self.log(level) if level else default)
        return found

    def exercise_boundaries(self, held, date):
        def gain(x):
            return self.side * (self.spot * np.exp(x) - self.contract["strike"]) - held(x)

        x = self.rule([], date)[0]
        # Look closely round each turning point, where two roots may lie between two nodes.
        rises = np.diff(gain(x))
        turns = np.flatnonzero(rises[1:] * rises[:-1] < 0)
        x = np.unique(
            np.concatenate(
                [
                    x,
                    *(
                        np.linspace(x[i], x[i + 2], 200)
                        for i in turns
                        if abs(rises[i]) > 1e-9 * self.spot
                    ),
                ]
            )
        )
        gains = gain(x)
        clear = np.abs(gains) > 1e-13 * (self.contract["strike"] + self.spot * np.exp(x))
        x, gains = x[clear], gains[clear]
        crossings = np.flatnonzero(gains[1:] * gains[:-1] < 0)
        roots = [brentq(lambda y: gain(y)[0], x[i], x[i + 1], xtol=1e-13) for i in crossings]
        self.boundary += [(self.times[date], self.spot * math.exp(root)) for root in roots]
        return roots

    def struck(self):
        """The continuation value today, as a function of the log spot."""
        contract, rebate = self.contract, self.contract.get("rebate", 0)
        knock_in, at_maturity = (
            contract.get("knock") == "in",
            contract.get("rebate_paid") == "at_maturity",
        )
        strike = self.log(contract["strike"]) if contract["strike"] else -math.inf
        held, waiting = self.payoff, lambda x: np.full(x.size, float(rebate))
        for date in range(len(self.times) - 1, 0, -1):
            time = self.times[date]
            lower, upper = self.levels(time)
            early = time in self.exercise and time < self.maturity
            roots = self.exercise_boundaries(held, date) if early else []
            x, weights = self.rule([strike, lower, upper, *roots], date)
            values = np.maximum(held(x), self.payoff(x)) if early else held(x)
            inside = (lower < x) & (x < upper)
            if knock_in:
                waiting = self.expectation(x, weights * np.where(inside, waiting(x), values), date)
            else:
                paid = rebate * math.exp(-self.rate * (self.maturity - time) * at_maturity)
                values = np.where(inside, values, paid)
            held = self.expectation(x, weights * values, date)
        return waiting if knock_in else held

    def extremum(self):
        """Today's value as a function of the log spot, from the expected final extremum."""
        contract, hindsight = self.contract, self.contract["type"] == "hindsight"
        direction = self.side if hindsight else -self.side
        record = contract.get("running_extremum", self.spot)
        if hindsight:
            record = (max if direction > 0 else min)(record, contract["strike"])
        level, reach = self.log(record), max(-self.low, self.high)
        self.low, self.high = min(level, 0) - 1.1 * reach, max(level, 0) + 1.1 * reach
        held = np.ones_like
        for date in range(len(self.times) - 1, 0, -1):
            x, weights = self.rule([level], date)
            reset = np.exp(x - level) * held(np.array([level]))
            held = self.expectation(
                x, weights * np.where(direction * (x - level) > 0, reset, held(x)), date
            )

        def value(x, derivative):
            if hindsight:
                other = (
                    contract["strike"] * math.exp(-self.rate * self.maturity) * (derivative == 0)
                )
            else:
                other = self.spot * math.exp(-self.carry * self.maturity)
            return direction * (record * held(x, derivative) - other)

        return value

    def solve(self):
        value = (
            self.extremum() if self.contract["type"] in ("lookback", "hindsight") else self.struck()
        )
        price, slope, curvature = (value(0.0, derivative)[0] for derivative in range(3))
        return price, slope / self.spot, (curvature - slope) / self.spot**2


def dense_price(request):
    """Price, delta and gamma. Good to about 2e-14 of the amounts involved; no date may be today."""
    return Dense(request).solve()
