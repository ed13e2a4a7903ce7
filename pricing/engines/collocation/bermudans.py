"""The Bermudans that stand in for an American.

Dates go only where exercise can be best. With a yield that is not positive and a rate that is not
negative, a call is exercised only just before an ex-date, so it is one Bermudan. A put with a yield
that is not negative is never exercised while the interest on the strike until the next ex-date is less
than the dividend, nor at all if there is no interest to be had. A barrier's checks cut the life as
ex-dates do, and the holder of a knock-out may exercise just before each.

Tested through the American's price and its boundary.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricing.core.contract import INSTANT, Dates, distinct, log_ratio
from pricing.core.problem import Problem
from pricing.core.term_structures import ForwardCurve, TermStructures
from pricing.methods.timeline import Timeline, resolve
from pricing.numerics.arrays import Floats

# Steps in the life of the coarsest Bermudan, at a fineness of 1.
STEPS = 10
# A step is cut at one of this many places, so that its length is made of few of the kept matrices.
_CUTS = 8
# How often a step near today may be halved.
MOST_HALVINGS = 14
# A knot becomes a date if it changes a rate by this share of the highest. Under the second it is rounding.
_SHARP_SHARE = 0.1
_ROUNDING_SHARE = 1e-9
# Within this many of the life's deviations of a rough guess at the boundary, levels gain little.
_NEAR_DEVIATIONS = 0.65


class _Period(NamedTuple):
    """The time between two ex-dates, or checks of a barrier."""

    start: float
    stop: float
    open_for: float  # how long from the start exercise may be best
    drops: bool  # whether a dividend goes ex at the stop


class Crowding(NamedTuple):
    """Steps are halved, up to so many times, until each is under the time to its start over `parts`."""

    halvings: int = 0
    parts: int = 1


def _range(curve: ForwardCurve, start: float, stop: float) -> tuple[float, float]:
    knots = curve.knots
    rates = curve.rates[knots.searchsorted(start, "right") - 1 : knots.searchsorted(stop)].tolist()
    return min(rates), max(rates)


def _time_to_earn(curve: ForwardCurve, start: float, stop: float, interest: float) -> float:
    """How long before the stop, back to the start at most, the rate first adds up to this interest."""
    later = stop
    for earlier in reversed([start, *(k for k in curve.knots.tolist() if start < k < stop)]):
        rate = _range(curve, earlier, later)[0]
        if rate * (later - earlier) > interest:
            return float(stop - later + interest / rate)
        interest -= rate * (later - earlier)
        later = earlier
    return stop - start


def periods_of(problem: Problem, waits: bool) -> list[_Period]:
    """`waits` is whether a put's holder can count on getting each dividend in full."""
    contract = problem.contract
    terms = problem.terms or TermStructures.flat(problem.rate, problem.dividend_yield)
    cash = dict(zip(terms.ex_dates.tolist(), terms.cash.tolist(), strict=True))
    barrier = contract.barrier
    checks = set() if barrier is None or barrier.times is None else set(barrier.times.tolist())
    is_in = barrier is not None and barrier.knock_in
    opens = min(checks) if is_in else 0.0
    periods = []
    for start, stop in pairwise(sorted({0.0, contract.maturity, *cash, *checks})):
        earned, forgone = _range(terms.rate, start, stop), _range(terms.income, start, stop)
        if contract.payoff.side > 0:
            earned, forgone = forgone, earned
        length = stop - start
        if start < opens or (forgone[0] >= 0 and earned[1] <= 0):
            length = 0.0
        elif forgone[0] >= 0 and contract.payoff.side < 0 and waits:
            interest = math.log1p(cash.get(stop, 0.0) / contract.payoff.strike)
            length -= _time_to_earn(terms.rate, start, stop, interest)
        periods.append(_Period(start, stop, max(length, 0.0), stop in cash))
    return periods


def starts_near_the_boundary(problem: Problem) -> bool:
    """Whether the spot is near today's exercise boundary, or beyond it.

    The guess is the flat boundary of Bjerksund and Stensland (1993), with a put mirrored into a call.
    """
    contract = problem.contract
    side = contract.payoff.side
    rate, income = (problem.rate, problem.dividend_yield)[::side]
    variance = problem.process.volatility**2
    if not (income > 0 and variance and contract.maturity and contract.payoff.strike):
        return False
    tilt = 0.5 - (rate - income) / variance
    power = tilt + math.sqrt(max(tilt * tilt + 2 * rate / variance, 0.0))
    at_maturity = max(1.0, rate / income)
    room = max(power / max(power - 1, 1e-9) - at_maturity, 1e-9)  # up to the perpetual boundary
    deviation = math.sqrt(variance * contract.maturity)
    reach = max((rate - income) * contract.maturity + 2 * deviation, 0.0)
    boundary = at_maturity - room * math.expm1(-reach * at_maturity / room)
    moneyness = -side * log_ratio(contract.payoff.strike, problem.spot)
    is_near = moneyness > math.log(boundary) - _NEAR_DEVIATIONS * deviation
    return is_near and bool(periods_of(problem, waits=True)[0].open_for)


def sharp_knots(problem: Problem) -> Floats:
    """The times at which the boundary jumps: a rate changes much, or exercise starts or stops paying."""
    terms = problem.terms
    if terms is None:
        return np.empty(0)
    knots = np.union1d(terms.rate.knots, terms.income.knots)
    rates = np.array([terms.rate.at(knots), terms.income.at(knots)])
    jumps = np.abs(np.diff(rates)).sum(axis=0)
    lost, earned = rates[:: problem.contract.payoff.side]
    turns = np.diff([earned > 0, lost < earned.clip(max=0.0)]).any(axis=0)
    shares = np.where(turns, _ROUNDING_SHARE, _SHARP_SHARE)
    sharp: Floats = knots[1:][jumps > shares * np.abs(rates).max()]
    return sharp


class Bermudans:
    """The Bermudans that stand in for an American."""

    def __init__(self, problem: Problem, periods: list[_Period]) -> None:
        self._problem = problem
        self.periods = periods
        self._knots = sharp_knots(problem)

    def step(self, longest: float) -> float:
        """A length of step up to this, which divides the last period if that is not much shorter."""
        last = self.periods[-1].open_for
        return last / math.ceil(last / longest) if last > longest / 2 else longest

    def _spare(self, share: float) -> float:
        """The share that is cut from one step, so that the last date is where the boundary vanishes.

        Otherwise the error would jump about from level to level. Most exercise comes just after an
        ex-date, so it is a step in the middle that is cut.
        """
        if self._problem.frozen is None:  # a trade that is moved for a Greek must move smoothly
            share = round(share * _CUTS) / _CUTS
        return min(share, 1 - 1 / _CUTS)

    def dates(self, step: float, crowding: Crowding) -> list[Floats]:
        """For each period, the coarsest Bermudan's dates. Periods share this step if they can."""
        found = []
        for start, stop, open_for, _ in self.periods:
            count = math.ceil(open_for / step - 1e-9)
            end = start + count * step if count * step < (1 - 1e-6) * (stop - start) else stop
            dates = start + (end - start) / max(count, 1) * np.arange(count + 1.0)
            dates[-1] = end
            if end < stop:
                dates[count // 2 + 1 :] -= self._spare(count - open_for / step) * step
            # After an ex-date that is soon, the spot has not yet spread over the layer.
            for _ in range(MOST_HALVINGS if start else crowding.halvings):
                long = np.flatnonzero(np.diff(dates) * crowding.parts > 1.001 * dates[:-1])
                if not long.size:
                    break
                dates = np.insert(dates, long + 1, (dates[long] + dates[long + 1]) / 2)
            if self._knots.size:
                gaps = np.abs(self._knots[:, None] - dates).min(axis=1)
                inside = (start < self._knots) & (self._knots < end) & (gaps > 1e-3 * step)
                dates = np.append(dates, self._knots[inside])
            dates.sort()
            found.append(dates)
        return found

    def timeline(self, dates: list[Floats], parts: int) -> Timeline:
        """The Bermudan with each step between these dates cut into equal parts."""
        contract = self._problem.contract
        barrier = contract.barrier
        is_call = contract.payoff.side > 0
        is_out = barrier is not None and not barrier.knock_in
        found = [np.array([contract.maturity])]
        for period, coarse in zip(self.periods, dates, strict=True):
            places = np.arange((coarse.size - 1) * parts + 1) / parts
            times = np.interp(places, places[::parts], coarse)
            last = period.stop - min(INSTANT, (period.stop - period.start) / 2)
            if is_call and not barrier:  # exercise just before a drop beats that just after
                times = times[(times < last) & ((times > period.start) | (times == 0))]
            found += [times, np.array([last] * (period.drops and is_call))]
        exercise = Dates(distinct(*found))
        contract = replace(contract, exercise=exercise, escapable=is_out)
        return resolve(self._problem._replace(contract=contract))

    def coarsest(self) -> Timeline:
        """The coarsest at a fineness of 1. What longer steps lose at the seam shows in the changes."""
        return self.timeline(self.dates(self._problem.contract.maturity / STEPS, Crowding()), 1)
