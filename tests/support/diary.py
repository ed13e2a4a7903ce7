"""An independent pricer for trades in dates on the bond basis, under Black-Scholes.

It lists the events day by day and undoes them in reverse, so their order never rests on a year
fraction. Where time passes between two it integrates by Gauss-Legendre rules, broken at each kink.
"""

import math
from datetime import date
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
PANEL = 4.0  # deviations of the shortest step
REACH = 8.0  # deviations of the whole life
# The order of one day's events.
BEFORE_DROP, FRACTION, AMOUNT, FIXING, EXERCISE = range(5)


def bond_days(start, end):
    first = min(start.day, 30)
    last = 30 if end.day == 31 and first == 30 else end.day
    return 360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first


def day_share(text):
    hours, minutes = (text or "00:00").split(":")
    return (60 * int(hours) + int(minutes)) / 1440


class Diary:
    """A value is a function of the spot; or, with an extremum, of the spot over it.

    An American must be a call with no yield and a positive rate, which is exercised only just
    before a dividend.
    """

    def __init__(self, request):
        self.market = request["market"]
        self.contract = request["contract"]
        self.volatility = request["model"]["volatility"]
        self.side = 1 if self.contract["option_type"] == "call" else -1
        self.has_extremum = self.contract["type"] in ("lookback", "hindsight")
        self.direction = self.side if self.contract["type"] == "hindsight" else -self.side
        self.events = self.in_order()
        self.maturity = self.events[-1][0]
        self.kinks = []

    def listed(self):
        """(day, kind, size) of every event up to expiry, whose own is the last."""
        contract = self.contract
        today = self.market["valuation_date"]
        expiry = contract["expiry_date"]
        events = []
        for dividend in self.market.get("dividends", ()):
            if today < dividend["date"] <= expiry:
                kind = AMOUNT if "amount" in dividend else FRACTION
                events.append(
                    (dividend["date"], kind, dividend.get("amount") or dividend["fraction"])
                )
                if contract["type"] == "american":
                    events.append((dividend["date"], BEFORE_DROP, 0))
        for name, kind in (("monitoring", FIXING), ("exercise", EXERCISE)):
            days = contract.get(name, {}).get("dates", ())
            events += [(day, kind, index) for index, day in enumerate(days) if day >= today]
        if self.has_extremum:
            events.append((expiry, FIXING, 0))
        return sorted([*events, (expiry, EXERCISE, math.inf)])

    def in_order(self):
        """(years, kind, size), with no event earlier than the one before it."""
        today = date.fromisoformat(self.market["valuation_date"])
        now = day_share(self.market.get("valuation_time"))
        close = day_share(self.contract.get("expiry_time"))
        events = []
        years = 0.0
        for text, kind, size in self.listed():
            day = date.fromisoformat(text)
            if day == today and close < now:
                continue
            hour = close if kind >= FIXING else 0.0
            years = max(years, (bond_days(today, day) + hour - now) / 360)
            events.append((years, kind, size))
        return events

    def payoff(self, spots):
        if self.contract["type"] == "lookback":
            return self.side * (spots - 1)
        if self.contract["type"] == "hindsight":
            return np.full(spots.size, float(self.side))
        return np.maximum(self.side * (spots - self.contract["strike"]), 0)

    def rule(self, start, years):
        """Nodes in the log spot that cover the paths from `start`, and their weights."""
        gaps = np.diff(np.unique([0, *(event[0] for event in self.events)]))
        width = PANEL * self.volatility * math.sqrt(gaps.min(initial=1))
        reach = REACH * self.volatility * math.sqrt(years) + 0.3  # and the dividends
        reach *= 1 + 0.3 * self.has_extremum
        low = math.log(start) - reach
        high = math.log(start) + reach
        logs = [math.log(kink) for kink in self.kinks]
        breaks = sorted({low, high, *(log for log in logs if low < log < high)})
        edges = [np.arange(a, b, width) for a, b in pairwise(breaks)]
        edges = np.append(np.concatenate(edges), high)
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()

    def waited(self, value, nodes, weights, years):
        rate = self.market["rate"]
        deviation = self.volatility * math.sqrt(years)
        drift = (rate - self.market.get("dividend_yield", 0)) * years - deviation**2 / 2
        scale = math.exp(-rate * years) / (deviation * math.sqrt(2 * math.pi))
        charges = scale * weights * value(np.exp(nodes))

        def earlier(spots):
            totals = []
            for block in np.array_split(np.log(spots) + drift, spots.size // 64 + 1):
                ends = block.min() - 9 * deviation, block.max() + 9 * deviation
                near = slice(*nodes.searchsorted(ends))
                z = (nodes[near] - block[:, None]) / deviation
                totals.append(np.exp(-z * z / 2) @ charges[near])
            return np.concatenate(totals)

        return earlier

    def dropped(self, value, kept, cash):
        self.kinks = [(kink + cash) / kept for kink in self.kinks]
        return lambda spots: value(np.maximum(spots * kept - cash, 1e-9))

    def exercised(self, value, spots):
        def gain(spot):
            spot = np.atleast_1d(spot)
            return self.side * (spot - self.contract["strike"]) - value(spot)

        sides = np.outer(self.kinks, [1 - 1e-11, 1 + 1e-11]).ravel()
        spots = np.union1d(spots[::4], sides)
        gains = gain(spots)
        for i in np.flatnonzero(gains[1:] * gains[:-1] < -1e-22):
            self.kinks.append(brentq(lambda spot: gain(spot)[0], spots[i], spots[i + 1]))
        self.kinks.append(self.contract["strike"])
        return lambda spots: np.maximum(value(spots), self.payoff(spots))

    def reset(self, value):
        self.kinks.append(1.0)
        at_record = value(np.ones(1))
        return lambda ratios: np.where(
            self.direction * (ratios - 1) > 0, ratios * at_record, value(ratios)
        )

    def checked(self, value, index, after_hit):
        lower = self.contract.get("lower_barriers", {index: 1e-30})[index]
        upper = self.contract.get("upper_barriers", {index: 1e30})[index]
        self.kinks += [lower, upper]
        return lambda spots: np.where(
            (lower < spots) & (spots < upper), value(spots), after_hit(spots)
        )

    def walk(self, start):
        rebate = self.contract.get("rebate", 0.0)
        knock_in = self.contract.get("knock") == "in"

        def paid(spots):
            return np.full(spots.size, rebate)

        held = self.payoff
        waiting = paid  # a knock-in that is not hit yet
        self.kinks = [] if self.has_extremum else [self.contract["strike"]]
        later = self.maturity
        for years, kind, size in [*self.events[-2::-1], (0.0, None, 0)]:
            if years < later:
                nodes, weights = self.rule(start, later)
                held = self.waited(held, nodes, weights, later - years)
                if knock_in:
                    waiting = self.waited(waiting, nodes, weights, later - years)
                self.kinks = []
            later = years
            if kind in (FRACTION, AMOUNT):
                drop = (1 - size, 0.0) if kind == FRACTION else (1.0, size)
                kinks = self.kinks
                waiting = self.dropped(waiting, *drop)
                self.kinks = kinks
                held = self.dropped(held, *drop)
            elif kind in (BEFORE_DROP, EXERCISE):
                held = self.exercised(held, np.exp(self.rule(start, years)[0]))
            elif kind == FIXING and self.has_extremum:
                held = self.reset(held)
            elif kind == FIXING and knock_in:
                waiting = self.checked(waiting, size, held)
            elif kind == FIXING:
                held = self.checked(held, size, paid)
        return float((waiting if knock_in else held)(np.array([start]))[0])

    def price(self):
        spot = self.market["spot"]
        if not self.has_extremum:
            return self.walk(spot)
        record = self.contract.get("running_extremum", spot)
        strike = self.contract.get("strike", 0.0)
        if self.contract["type"] == "hindsight":
            record = (max if self.side > 0 else min)(record, strike)
        owed = self.side * strike * math.exp(-self.market["rate"] * self.maturity)
        return record * self.walk(spot / record) - owed


def diary_price(request):
    """The price, good to about 1e-11 of the spot."""
    return Diary(request).price()
