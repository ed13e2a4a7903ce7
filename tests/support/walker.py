"""An independent pricer for any contract on dates, under any one-factor model, in any market.

It undoes the events of a `Reading` one by one, as functions of the spot. Between two dates it integrates
by Gauss-Legendre panels that end on every kink, and convolves through a Gaussian blur onto an even grid.
It has no parity, no closed form and no code of the library's. tests/sweep/test_references.py checks it.
"""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numba
import numpy as np
from scipy import fft
from scipy.optimize import brentq

from tests.support.laws import Law

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)
PANEL = 24.0  # radians of the highest frequency; 24 nodes then integrate to rounding
BLUR, HALF_WIDTH = 3.6, 17  # the blur's variance and reach, in cells
EPSILON = 2.0**-52


class Value(NamedTuple):
    """Today's worth of the contract on some date. It and the spots are over today's spot."""

    at: object  # a function of an array of spots
    edges: np.ndarray  # it is smooth and slow between these spots


class Walked(NamedTuple):
    price: float
    delta: float  # NaN, as is gamma, if an event falls today
    gamma: float
    doubt: float  # of the price
    bandwidth: float  # each derivative in the log spot multiplies the doubt by this at most


@numba.njit(cache=True, fastmath=True)
def _blur(places, amounts, grid, gathers):
    """Spread the amounts onto the grid, or gather them from it. Places are in cells."""
    bell = np.exp(-(np.arange(HALF_WIDTH + 1.0) ** 2) / (2 * BLUR)) / math.sqrt(2 * math.pi * BLUR)
    for j in range(places.size):
        cell = round(places[j])
        offset = places[j] - cell
        up = down = math.exp(-offset * offset / (2 * BLUR)) * (1.0 if gathers else amounts[j])
        ratio = math.exp(offset / BLUR)
        back = 1 / ratio
        if gathers:
            amounts[j] = up * bell[0] * grid[cell]
        else:
            grid[cell] += up * bell[0]
        for m in range(1, HALF_WIDTH + 1):
            up *= ratio
            down *= back
            if gathers:
                amounts[j] += bell[m] * (up * grid[cell + m] + down * grid[cell - m])
            else:
                grid[cell + m] += bell[m] * up
                grid[cell - m] += bell[m] * down


def _rule(low, high, width, spots):
    """Nodes and weights in the log spot, on panels that are no wider and end on these spots."""
    inside = np.log(spots[spots > 0])
    edges = np.unique(np.append(inside[(low < inside) & (inside < high)], (low, high)))
    parts = np.ceil(np.diff(edges) / width - 1e-9).clip(1).cumsum()
    edges = np.interp(np.arange(parts[-1] + 1), np.append(0, parts), edges)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + NODES)).ravel(), (halves * WEIGHTS).ravel()


class Walker:
    """`depth` is the log of the accuracy, and `density` multiplies the nodes."""

    def __init__(self, reading, depth=34.0, density=1.0):
        self.reading, self.depth, self.density = reading, depth, density
        self.contract = contract = reading.contract
        self.law = Law(reading)
        self.side = -1 if contract.get("option_type") == "put" else 1
        self.strike = contract.get("strike", 0) / reading.spot
        self.record = None
        if contract["type"] in ("lookback", "hindsight"):
            self.direction = self.side if contract["type"] == "hindsight" else -self.side
            self.record = contract.get("running_extremum", reading.spot) / reading.spot
            if contract["type"] == "hindsight":
                self.record = (max if self.direction > 0 else min)(self.record, self.strike)
        self.events = self._events()
        self.moments = sorted(self.events)
        self.arrivals, self.departures = self._ranges()
        times = [moment.time for moment in self.moments]
        self.bandwidths = [
            self.law.bandwidth(a, b, depth) if a < b else 0 for a, b in pairwise(times)
        ]
        amounts = (contract.get(name, 0) for name in ("strike", "rebate", "cash_amount"))
        self.size = 1 + sum(amounts) / reading.spot
        self.noise = 0.0

    @property
    def cost(self):
        """About how many nodes the walk takes."""
        spans = [high - low for low, high in self.arrivals[1:]]
        return self.density * np.dot(spans, self.bandwidths)

    def _events(self):
        reading, contract = self.reading, self.contract
        events = defaultdict(lambda: {"kept": 1.0, "cash": 0.0})
        events[reading.now], events[reading.expiry]

        def on(moment):
            near = 1e-9 * reading.expiry.time
            same = (
                m for m in events if m.order == moment.order and abs(m.time - moment.time) < near
            )
            return events[next(same, moment)]

        for name in ("monitoring", "exercise"):
            for index, moment in enumerate(
                reading.moments(contract[name]) if name in contract else ()
            ):
                if moment >= reading.now:
                    on(moment)[name] = index
        for moment, fraction, amount in reading.dividends():
            on(moment)["kept"] *= 1 - fraction
            on(moment)["cash"] += amount / reading.spot
        if self.record:
            events[reading.expiry]["monitoring"] = 0
        return events

    def _ranges(self):
        """The logs of the spots that count on each date, before its dividend and after."""
        arrivals, departures = [], []
        since = last = self.reading.now.time
        center, forward = np.zeros(2), 0.0
        for moment in self.moments:
            event, growth = self.events[moment], self.reading.growth(last, moment.time)
            center, forward, last = center + growth, forward + growth, moment.time
            ends = center + (self.law.reach(since, last, self.depth) if since < last else 0)
            ends[0] = max(ends[0], min(forward - self.depth, ends[1] - 1))
            arrivals.append(ends)
            fall = math.log(event["kept"])
            center, ends, forward = center + fall, ends + fall, forward + fall
            if event["cash"]:  # what is left under a crumb counts as nothing
                crumb = math.exp(-self.depth / 2) * math.sqrt(event["cash"])
                center = ends = np.log(np.maximum(np.exp(ends) - event["cash"], (crumb, 2 * crumb)))
                since = last
            if self.record:
                level = math.log(self.record)
                center, ends = (np.array([min(a, level), max(b, level)]) for a, b in (center, ends))
            departures.append(ends)
        return arrivals, departures

    def _expected(self, value, date):
        """The value on the date before. That at a spot of zero is taken out, and the rest is in shares."""
        start, end = self.moments[date - 1].time, self.moments[date].time
        if start == end:
            return value
        bandwidth, growth = self.bandwidths[date - 1], self.reading.growth(start, end)
        (low, high), (first, last) = self.arrivals[date], self.departures[date - 1]
        width = min(PANEL / bandwidth, 2.0) / self.density
        x, weights = _rule(low, high, width, value.edges)
        spots = np.exp(x)
        values = value.at(np.append(spots, 0.0))
        ruined = values[-1]
        shares = (values[:-1] - ruined) / spots
        cell = math.pi / 2 / bandwidth
        down, up = self.law.reach(start, end, self.depth)
        origin = min(low, first + growth) - (HALF_WIDTH + 2) * cell
        span = max(high, last + growth) - origin + max(-down, up) + (HALF_WIDTH + 2) * cell
        grid = np.zeros(fft.next_fast_len(int(span / cell) + 2, True))
        _blur((x - origin) / cell, shares * weights / cell, grid, False)
        angles = 2 * math.pi * np.arange(grid.size // 4 + 1) / grid.size
        z = 1 + 1j * angles / cell
        spectrum = fft.rfft(grid)[: z.size] * np.exp(
            self.law.exponent(z, start, end) + BLUR * angles**2
        )
        stepped = fft.irfft(spectrum, grid.size)
        size = np.abs(shares).max() * math.exp(self.reading.growth(self.reading.now.time, end))
        self.size += size + abs(ruined)
        # Rounding moves each node a little, and each level too, which counts by the density there.
        self.noise += size * max(abs(origin), abs(high)) * math.sqrt(bandwidth)
        self.noise += size * (1 + abs(growth)) * min(filter(None, self.bandwidths[:date]))

        def at(spots, derivative=0):
            """The value, or its derivative in the log spot."""
            x = np.log(np.maximum(spots, 1e-300))
            found = np.empty(x.size)
            source = fft.irfft(spectrum * z**derivative, grid.size) if derivative else stepped
            _blur((x.clip(first, last) + growth - origin) / cell, found, source, True)
            return found * spots * math.exp(growth) + (0 if derivative else ruined)

        count = math.ceil((last - first) / width)
        return Value(at, np.exp(np.linspace(first, last, count + 1)))

    def _payoff(self, discount):
        contract, spot = self.contract, self.reading.spot
        pays = contract.get("pays", "cash" if contract["type"] == "digital" else "vanilla")

        def at(spots):
            if self.record:
                other = 0 * spots if contract["type"] == "hindsight" else spots
                return discount * self.direction * (self.record - other)
            gains = self.side * (spots - self.strike)
            paid = {"vanilla": gains, "asset": spots, "cash": contract.get("cash_amount", 1) / spot}
            return discount * np.where(gains > 0, paid[pays], 0.0)

        return Value(at, np.array([self.strike]))

    def _exercised(self, held, date):
        discount = self.reading.discount(self.moments[date].time)
        payoff = self._payoff(discount).at

        def gain(spots):
            return discount * self.side * (spots - self.strike) - held.at(spots)

        low, high = self.departures[date]
        roots = []
        if low < high:
            spots = np.exp(np.r_[low, _rule(low, high, 2.0, held.edges)[0], high])
            gains = gain(spots)
            clear = np.abs(gains) > 1e-14 * discount * (self.strike + spots)
            spots, gains = spots[clear], gains[clear]
            for i in np.flatnonzero(np.sign(gains[1:]) != np.sign(gains[:-1])):
                ends = np.log(spots[i : i + 2])
                with np.errstate(all="ignore"):
                    at_ends = gain(np.exp(ends))
                if at_ends[0] * np.sign(at_ends[1]) < 0:
                    root = brentq(lambda x: gain(np.exp([x]))[0], *ends, xtol=1e-9 * np.ptp(ends))
                    roots.append(math.exp(root))
        edges = np.r_[held.edges, roots, self.strike]
        return Value(lambda spots: np.maximum(held.at(spots), payoff(spots)), edges)

    def _checked(self, alive, hit, index):
        """The value on a date of the barrier, from those that follow if it is not hit and if it is."""
        contract = self.contract
        lower, upper = (
            (contract[f"{name}s"][index] if f"{name}s" in contract else contract.get(name, none))
            / self.reading.spot
            for name, none in (("lower_barrier", -1), ("upper_barrier", math.inf))
        )

        def at(spots):
            return np.where((lower < spots) & (spots < upper), alive.at(spots), hit.at(spots))

        return Value(at, np.r_[alive.edges, hit.edges, lower, min(upper, 1e300)])

    def _reset(self, held):
        on_record = held.at(np.array([self.record]))[0] / self.record

        def at(spots):
            return np.where(
                self.direction * (spots - self.record) > 0, on_record * spots, held.at(spots)
            )

        return Value(at, np.append(held.edges, self.record))

    def _dropped(self, after, date):
        event = self.events[self.moments[date]]
        kept, cash = event["kept"], event["cash"]
        if kept == 1 and not cash:
            return after
        edges = after.edges
        if cash:  # the drop stretches the low spots, so they need more panels
            even = np.exp(np.arange(*self.departures[date], 0.5))
            edges = np.unique(np.r_[edges[edges > 0], even])
            edges = np.r_[0, edges, np.sqrt(edges[1:]) * np.sqrt(edges[:-1])]
        return Value(lambda spots: after.at((spots * kept - cash).clip(0)), (edges + cash) / kept)

    def _cash(self, amount, time):
        worth = amount / self.reading.spot * self.reading.discount(time)
        return Value(
            lambda spots, derivative=0: np.full(spots.size, 0 if derivative else worth), np.empty(0)
        )

    def _today(self):
        """The value now. `option` is the right to the payoff, and `waiting` is a knock-in not yet hit."""
        contract, maturity = self.contract, self.reading.expiry.time
        option = self._payoff(self.reading.discount(maturity))
        knock, rebate = contract.get("knock"), contract.get("rebate", 0)
        is_deferred = "at_maturity" in (contract.get("rebate_paid"), contract.get("paid"))
        if contract["type"] == "touch":
            amounts = contract.get("cash_amount", 1), 0
            rebate, kept = amounts if contract["pays_if"] == "hit" else amounts[::-1]
            knock, option = "out", self._cash(kept, maturity)
        if contract.get("already_hit") and knock == "out":
            return self._cash(rebate * is_deferred, maturity)
        waiting = (
            self._cash(rebate, maturity)
            if knock == "in" and not contract.get("already_hit")
            else None
        )
        for date in range(len(self.moments) - 1, -1, -1):
            moment = self.moments[date]
            event = self.events[moment]
            if "exercise" in event and moment != self.reading.expiry:
                option = self._exercised(option, date)
            if "monitoring" in event and self.record:
                option = self._reset(option)
            elif "monitoring" in event and knock == "out":
                paid = self._cash(rebate, maturity if is_deferred else moment.time)
                option = self._checked(option, paid, event["monitoring"])
            elif "monitoring" in event and waiting:
                waiting = self._checked(waiting, option, event["monitoring"])
            if date:
                option = self._expected(self._dropped(option, date), date)
                waiting = waiting and self._expected(self._dropped(waiting, date), date)
        return waiting or option

    def walk(self):
        value, spot, here = self._today().at, self.reading.spot, np.ones(1)
        price = value(here)[0]
        if self.contract["type"] == "hindsight":
            price -= self.side * self.strike * self.reading.discount(self.reading.expiry.time)
        slope = bend = math.nan
        if len(self.events[self.reading.now]) == 2 and self.bandwidths[0]:
            slope, bend = value(here, 1)[0], value(here, 2)[0]
        self.noise += 16 * (1 + abs(price)) * self.law.cancelled * self.reading.expiry.time
        doubt = (self.size + abs(price)) * (
            math.exp(-self.depth) + 8 * EPSILON
        ) + EPSILON * self.noise * 2
        return Walked(
            spot * price, slope, (bend - slope) / spot, spot * doubt, 1 + self.bandwidths[0]
        )


def walker_within(reading, nodes):
    """The deepest walker that takes no more than these nodes, if there is one."""
    walkers = (Walker(reading, depth) for depth in (34.0, 24.0, 16.0))
    return next((each for each in walkers if each.cost <= nodes), None)
