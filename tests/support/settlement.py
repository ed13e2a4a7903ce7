"""Prices that discount each payment from the day on which it is made. No curve is transformed here."""

import datetime
import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

TODAY = datetime.date(2027, 3, 4)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(120)


def day(days):
    return (TODAY + datetime.timedelta(int(days))).isoformat()


def years(date):
    return (datetime.date.fromisoformat(date) - TODAY).days / 365


def _total(market, name, time):
    """What a rate or its curve accrues from the valuation date to this time."""
    if not (curve := market.get(f"{name}_curve")):
        return (market.get(name) or 0.0) * time
    times = np.array([0, *map(years, curve["dates"])])
    totals = times * [0, *curve["zero_rates"]]
    i = min(max(times.searchsorted(time), 1), times.size - 1)
    return totals[i] + (time - times[i]) * np.diff(totals)[i - 1] / np.diff(times)[i - 1]


class Payments:
    """A request under Black-Scholes with at most one event before its expiry, and its inputs moved.

    The event is an exercise date, or a barrier's date with a rebate at the hit.
    A cash dividend may fall on it.
    """

    def __init__(self, request, spot=0.0, volatility=0.0, rate=0.0, income=0.0, age=0.0):
        self.market, self.contract = market, contract = request["market"], request["contract"]
        self.spot = market["spot"] + spot
        self.volatility = request["model"]["volatility"] + volatility
        self.rate, self.income, self.now = rate, income, age
        self.expiry = years(contract["expiry_date"])
        self.delivery = years(contract.get("delivery_date") or contract["expiry_date"])
        self.side = 1 if contract["option_type"] == "call" else -1

    def settles(self, time):
        if "spot_date" not in self.market:
            return time + self.delivery - self.expiry
        first = self.now + years(self.market["spot_date"])
        return first + (self.delivery - first) * (time - self.now) / (self.expiry - self.now)

    def interest(self, time):
        return _total(self.market, "rate", time) + self.rate * time

    def discount(self, time):
        return math.exp(self.interest(self.now) - self.interest(self.settles(time)))

    def growth(self, *times):
        if self.market.get("underlying") == "future":
            return 1.0
        times = map(self.settles, times) if "spot_date" in self.market else times
        first, last = (
            self.interest(t) - _total(self.market, "dividend_yield", t) - self.income * t
            for t in times
        )
        return math.exp(last - first)

    def held(self, spots, time):
        """Today's value of the payoff at expiry, given the spot at this time."""
        side, strike = self.side, self.contract["strike"]
        forwards = np.maximum(spots, 1e-300) * self.growth(time, self.expiry)
        deviation = self.volatility * math.sqrt(self.expiry - time)
        d = np.log(forwards / strike) / deviation - deviation / 2
        value = ndtr(side * d)
        if self.contract["type"] != "digital":
            value = side * (forwards * ndtr(side * (d + deviation)) - strike * value)
        return self.discount(self.expiry) * value

    def price(self):
        contract = self.contract
        if not (schedule := contract.get("exercise") or contract.get("monitoring")):
            return float(self.held(self.spot, self.now))
        time = years(schedule["dates"][0])
        cash = sum(each["amount"] for each in self.market.get("dividends", ()))
        deviation = self.volatility * math.sqrt(time - self.now)
        forward = self.spot * self.growth(self.now, time)

        def choices(z):
            """Going on, ending, and a number that is positive where the contract ends."""
            spots = np.maximum(forward * np.exp(deviation * (z - deviation / 2)) - cash, 0.0)
            held = self.held(spots, time)
            if contract["type"] == "barrier":
                rebate = contract["rebate"] * self.discount(time)
                return held, rebate, contract["lower_barrier"] - spots
            paid = self.side * (spots - contract["strike"]) * self.discount(time)
            return held, paid, paid - held

        grid = np.linspace(-9, 9, 37)
        changes = np.flatnonzero(np.diff(choices(grid)[2] > 0))
        edges = [brentq(lambda z: choices(z)[2], *grid[i : i + 2], xtol=1e-14) for i in changes]
        ends = np.sort([-9, -3, 0, 3, 9, *edges])
        halves = np.diff(ends)[:, None] / 2
        z = ends[:-1, None] + halves * (1 + _NODES)
        held, paid, ending = choices(z)
        weights = halves * _WEIGHTS * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return float((weights * np.where(ending > 0, paid, held)).sum())


def differences(value, steps):
    """Each Greek of `value(**moves)` and its uncertainty, by extrapolation from these steps and their halves.

    Time moves to one side only, since today's spot date may be a pillar.
    """

    def slope(function, name, share):
        h = share * steps[name]
        moves = {0: -1.5, h: 2, 2 * h: -0.5} if name == "age" else {h: 0.5, -h: -0.5}
        return lambda **at: sum(w * function(**at, **{name: x}) for x, w in moves.items()) / h

    def greeks(share):
        h = share * steps["volatility"]
        delta = slope(value, "spot", share)
        names = {"vega": "volatility", "theta": "age", "rho": "rate", "yield_rho": "income"}
        return {greek: slope(value, name, share)() for greek, name in names.items()} | {
            "delta": delta(),
            "vanna": slope(delta, "volatility", share)(),
            "charm": slope(delta, "age", share)(),
            "volga": (value(volatility=h) - 2 * value() + value(volatility=-h)) / h**2,
        }

    long, short = greeks(1.0), greeks(0.5)
    return {
        name: ((4 * short[name] - long[name]) / 3, abs(short[name] - long[name])) for name in long
    }
