"""An American as the limit of Bermudans, by Richardson's extrapolation in their dates.

Dates go only where exercise can be best. With a yield that is not positive and a rate that is not
negative, a call is exercised only just before an ex-date, so it is one Bermudan. A put with a yield
that is not negative is never exercised while the interest on the strike until the next ex-date is less
than the dividend, nor at all if there is no interest to be had.

Elsewhere each level walks three Bermudans on one grid, and cancels the powers 1 and 3/2 of the step.
Within a step's spread of the boundary the powers do not hold, so there the dates crowd toward today.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import INSTANT, Dates, log_ratio
from pricing.core.problem import Problem
from pricing.core.term_structures import ForwardCurve, TermStructures
from pricing.engines.collocation.even import EvenGrid
from pricing.engines.collocation.levels import Level, Scales
from pricing.engines.collocation.window import falls_short
from pricing.methods.convergence.exercise_times import before_drops
from pricing.methods.convergence.extrapolation import boundary_layer
from pricing.methods.convergence.refinement import weigh_changes
from pricing.methods.timeline import Timeline, resolve
from pricing.numerics.arrays import Floats

# The weights of three Bermudans, coarsest first, that cancel the first power, and both.
_FIRST_POWER = np.array([0.0, -1.0, 2.0])
_BOTH_POWERS = np.convolve([-1.0, 2.0], np.array([-1.0, 2**1.5]) / (2**1.5 - 1))
# The weight of the change from the one to the other; and that where the dates crowd, since those steps
# do not shrink with each level.
_POWER_WEIGHT = 0.1  # fitted
_CROWDED_WEIGHT = 0.7  # fitted
# The share of gamma's jump that rings, and the radians of the last frequency over which that fades.
_RINGING_WEIGHT = 0.5  # fitted
_RINGING_REACH = 12.0  # fitted
# Steps in the life of the coarsest Bermudan, at a fineness of 1.
_STEPS = 10
# So many times more where the boundary vanishes before an ex-date, which it does abruptly.
_VANISHING_GAIN = 2.2
# A step is cut at one of this many places, so that its length is made of few of the kept matrices.
_CUTS = 8
# So many times more frequencies where the variance nears zero, and no step smooths the boundary.
_ROUGH_GAIN = 1.4
_MOST_HALVINGS = 14
_MOST_PARTS = 8
_MOST_SHARPENINGS = 8
# The shares of the tolerance for the window, for paths on which a dividend takes the whole spot, and
# for the layer. A wider window costs less than one more level.
_WINDOW_SHARE = 0.05
_RUIN_SHARE = 0.02
_LAYER_SHARE = 0.05
# So many knots of the curves become dates, if they change a rate by this share of the highest.
_MOST_KNOTS = 8
_SHARP_SHARE = 0.1
_REPORTED_DATES = 32
# Within this many of the life's deviations of a rough guess at the boundary, levels gain little.
_NEAR_DEVIATIONS = 0.65


class _Period(NamedTuple):
    """The time between two ex-dates."""

    start: float
    stop: float
    open_for: float  # how long from the start exercise may be best
    drops: bool  # whether a dividend goes ex at the stop


class _Crowding(NamedTuple):
    """Steps are halved, up to so many times, until each is under the time to its start over `parts`."""

    halvings: int = 0
    parts: int = 1


def _range(curve: ForwardCurve, start: float, stop: float) -> tuple[float, float]:
    rates = curve.rates[
        curve.knots.searchsorted(start, "right") - 1 : curve.knots.searchsorted(stop)
    ]
    return float(rates.min()), float(rates.max())


def _time_to_earn(curve: ForwardCurve, start: float, stop: float, interest: float) -> float:
    """How long before the stop, back to the start at most, the rate first adds up to this interest."""
    later = stop
    for earlier in reversed([start, *curve.knots[(start < curve.knots) & (curve.knots < stop)]]):
        rate = _range(curve, earlier, later)[0]
        if rate * (later - earlier) > interest:
            return float(stop - later + interest / rate)
        interest -= rate * (later - earlier)
        later = earlier
    return stop - start


def _periods(problem: Problem, waits: bool) -> list[_Period]:
    """`waits` is whether a put's holder can count on getting each dividend in full."""
    contract = problem.contract
    terms = problem.terms or TermStructures.flat(problem.rate, problem.dividend_yield)
    cash = dict(zip(terms.ex_dates.tolist(), terms.cash.tolist(), strict=True))
    periods = []
    for start, stop in pairwise(sorted({0.0, contract.maturity, *cash})):
        earned, forgone = _range(terms.rate, start, stop), _range(terms.income, start, stop)
        if contract.payoff.side > 0:
            earned, forgone = forgone, earned
        length = stop - start
        if forgone[0] >= 0 and earned[1] <= 0:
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
    if not _periods(problem, waits=True)[0].open_for:
        return False
    tilt = 0.5 - (rate - income) / variance
    power = tilt + math.sqrt(max(tilt * tilt + 2 * rate / variance, 0.0))
    at_maturity = max(1.0, rate / income)
    room = max(power / max(power - 1, 1e-9) - at_maturity, 1e-9)  # up to the perpetual boundary
    deviation = math.sqrt(variance * contract.maturity)
    reach = max((rate - income) * contract.maturity + 2 * deviation, 0.0)
    boundary = at_maturity - room * math.expm1(-reach * at_maturity / room)
    moneyness = -side * log_ratio(contract.payoff.strike, problem.spot)
    return moneyness > math.log(boundary) - _NEAR_DEVIATIONS * deviation


def _sharp_knots(problem: Problem) -> Floats:
    """The few times at which the rate or the yield changes most. The boundary jumps there."""
    terms = problem.terms
    if terms is None:
        return np.empty(0)
    knots = np.union1d(terms.rate.knots, terms.income.knots)
    rates = np.array([terms.rate.at(knots), terms.income.at(knots)])
    jumps = np.abs(np.diff(rates)).sum(axis=0)
    largest = jumps.argsort()[-_MOST_KNOTS:]
    sharp: Floats = knots[1:][largest[jumps[largest] > _SHARP_SHARE * np.abs(rates).max()]]
    return sharp


class _Bermudans:
    """The Bermudans that stand in for an American."""

    def __init__(self, problem: Problem, periods: list[_Period]) -> None:
        self._problem = problem
        self.periods = periods
        self._knots = _sharp_knots(problem)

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

    def dates(self, step: float, crowding: _Crowding) -> list[Floats]:
        """For each period, the coarsest Bermudan's dates. Periods share this step if they can."""
        found = []
        for start, stop, open_for, _ in self.periods:
            count = math.ceil(open_for / step - 1e-9)
            end = start + count * step if count * step < (1 - 1e-6) * (stop - start) else stop
            dates = np.linspace(start, end, count + 1)
            if end < stop:
                dates[count // 2 + 1 :] -= self._spare(count - open_for / step) * step
            # After an ex-date that is soon, the spot has not yet spread over the layer.
            for _ in range(_MOST_HALVINGS if start else crowding.halvings):
                long = np.flatnonzero(np.diff(dates) * crowding.parts > 1.001 * dates[:-1])
                if not long.size:
                    break
                dates = np.insert(dates, long + 1, (dates[long] + dates[long + 1]) / 2)
            gaps = np.abs(self._knots[:, None] - dates).min(axis=1, initial=math.inf)
            inside = (start < self._knots) & (self._knots < end) & (gaps > 1e-3 * step)
            found.append(np.sort(np.append(dates, self._knots[inside])))
        return found

    def timeline(self, dates: list[Floats], parts: int) -> Timeline:
        """The Bermudan with each step between these dates cut into equal parts."""
        contract = self._problem.contract
        found = [np.array([contract.maturity])]
        for period, coarse in zip(self.periods, dates, strict=True):
            places = np.arange((coarse.size - 1) * parts + 1) / parts
            times = np.interp(places, places[::parts], coarse)
            if contract.payoff.side > 0:  # exercise just before a drop beats that just after
                last = period.stop - min(INSTANT, (period.stop - period.start) / 2)
                times = times[(times < last) & ((times > period.start) | (times == 0))]
                times = np.append(times, [last] * period.drops)
            found.append(times)
        exercise = Dates(np.unique(np.concatenate(found)))
        return resolve(self._problem._replace(contract=replace(contract, exercise=exercise)))

    def coarsest(self) -> Timeline:
        """The coarsest at a fineness of 1. What longer steps lose at the seam shows in the changes."""
        return self.timeline(self.dates(self._problem.contract.maturity / _STEPS, _Crowding()), 1)


class Extrapolation:
    """An American at any fineness."""

    is_slow = False

    def __init__(self, problem: Problem, bermudans: _Bermudans, scales: Scales) -> None:
        self.scales = scales
        self._bermudans = bermudans
        self.grid = EvenGrid(scales, 2.5 * _STEPS, _WINDOW_SHARE)
        if scales.law.xi**2 > scales.law.inflow:
            self.grid.sharpen(_ROUGH_GAIN)
        self._start = next(period.start for period in bermudans.periods if period.open_for)
        self._crowding = _Crowding()
        self._sharpenings = 0
        self.detail = 4 * self.grid.detail  # the boundary's kink rings at the last frequencies
        self._last_step = math.inf
        terms = problem.terms or TermStructures.flat(problem.rate, problem.dividend_yield)
        # Waiting costs at most the interest on the strike and the asset's income, for each year.
        self._cost = np.abs(terms.rate.rates).max() * problem.contract.payoff.strike / problem.spot
        self._cost += np.abs(terms.income.rates).max()

    def _step(self, fineness: float) -> float:
        """The coarsest Bermudan's step. It is shorter at each level, so that the changes see its error."""
        longest = self.scales.timeline.life.length / (_STEPS * fineness)
        if any(0 < open_for < stop - start for start, stop, open_for, _ in self._bermudans.periods):
            longest /= _VANISHING_GAIN
        return self._bermudans.step(min(longest, 0.9 * self._last_step))

    def cost(self, fineness: float) -> tuple[float, float]:
        """A forecast of a level's seconds and bytes."""
        dates = self._bermudans.dates(self._step(fineness), self._crowding)
        return self.grid.cost(fineness, 7 * sum(each.size for each in dates))

    def _distance(self, timeline: Timeline, regions: Floats, years: float) -> float:
        """From the nearest spot to the boundary over these years, as the drift moves it."""
        dates = regions[:, 0].astype(np.int64)
        drifts = np.append(0.0, timeline.steps.growths.cumsum())[dates]
        ends = (regions[:, 1:] - drifts[:, None])[timeline.times[dates] <= years].ravel()
        return float(np.abs(ends[:, None] - timeline.starts).min(initial=math.inf))

    def _layer(self, timeline: Timeline, regions: Floats, step: float) -> Floats:
        """What no power fits in the price, delta and gamma, if exercise starts with steps this long."""
        start = self._start
        if start > step:
            return np.zeros(3)
        spread = math.sqrt(self.scales.law.average(step) * step)
        distance = (
            0.0 if start else max(self._distance(timeline, regions, 4.01 * step) - spread, 0.0)
        )
        return boundary_layer(self._cost * step, distance, spread)

    def _ringing(self, timeline: Timeline, regions: Floats, fineness: float) -> Floats:
        """What the jump in gamma at the boundary leaves in the Greeks, if the first step does not damp it."""
        frequency = self.grid.frequency(fineness)
        step = float(timeline.steps.lengths[0])
        variance = self.scales.law.average(step)
        decay = self._distance(timeline, regions, 4.01 * step) * frequency / _RINGING_REACH
        decay += variance * step * (frequency / 2) ** 2 / 2
        jump = 2 * self._cost / variance * math.exp(-decay)
        ringing: Floats = _RINGING_WEIGHT * jump * np.array([0.0, 2 / frequency, 1.0])
        return ringing

    def _blur(self, fineness: float) -> float:
        """The time in which paths spread over the finest detail of a level. Shorter steps gain nothing."""
        scales = self.scales
        frequency = self.grid.frequency(fineness)
        years = (scales.deviation * frequency) ** -2 * scales.timeline.life.length
        return float(1 / (scales.law.average(years) * frequency**2))

    def _boundary(
        self, timelines: list[Timeline], coarse: Floats, fine: Floats, blur: float
    ) -> Floats:
        """The finest boundary on a few dates, extrapolated in the root of the step where it can be."""
        dates = timelines[-1].times.searchsorted(
            timelines[-2].times[coarse[:, 0].astype(np.int64)] - 1e-14
        )
        listed = np.unique(dates)
        kept = set(listed[:: max(listed.size // _REPORTED_DATES, 1)].tolist())
        kept |= set(np.flatnonzero(timelines[-1].steps.lengths < 2 * INSTANT).tolist())
        rows = []
        for date in sorted(kept):
            new, old = fine[fine[:, 0] == date], coarse[dates == date]
            if new.shape == old.shape:
                change = (new[:, 1:] - old[:, 1:]) / (math.sqrt(2) - 1)
                # Steps shorter than the `blur` move the boundary by less than their root.
                step = timelines[-1].steps.lengths[date]
                change *= step / (step + 0.4 * blur)
                new[:, 1:] += np.where(np.isfinite(change), change, 0.0)
            rows.append(new)
        return np.vstack([fine[:0], *rows]).clip(
            max=(math.inf, math.inf, timelines[-1].events.strike)
        )

    def _approach(self, layer: Callable[[float], Floats], step: float, fineness: float) -> None:
        """If the spot is near the boundary, give the next levels more frequencies and earlier dates."""
        allowed = _LAYER_SHARE * self.scales.tolerance * self.scales.size
        while (
            self._sharpenings < _MOST_SHARPENINGS and layer(self._blur(fineness))[0] > 8 * allowed
        ):
            self._sharpenings += 1
            self.grid.sharpen(1.25)
            self.detail *= 1.25
        halvings = self._crowding.halvings
        shortest = self._blur(fineness) / 4
        while layer(step)[0] > allowed and step > shortest and halvings < _MOST_HALVINGS:
            halvings += 1
            step /= 2
        self._crowding = self._crowding._replace(halvings=halvings)

    def solve(self, fineness: float, budget: Budget) -> Level:
        """One level."""
        self._last_step = self._step(fineness)
        halvings, parts = self._crowding
        dates = self._bermudans.dates(self._last_step, self._crowding)
        timelines = [self._bermudans.timeline(dates, each) for each in (1, 2, 4)]
        levels, regions = zip(*self.grid.walks(fineness, timelines, budget), strict=True)
        values = np.array([level.probes for level in levels])
        probes = np.tensordot(_BOTH_POWERS, values, 1)
        simpler = np.tensordot(_FIRST_POWER, values[:, 0], 1)
        step = next(float(each[1] - each[0]) for each in dates if each.size > 1) / 4
        is_crowded = halvings or 0 < self._start < self._last_step / 4
        left = weigh_changes(
            [simpler, probes[0]], [_CROWDED_WEIGHT if is_crowded else _POWER_WEIGHT]
        )
        layer = functools.partial(self._layer, timelines[-1], regions[-1])
        limit = levels[-1].solution  # the walks share their window, and so its error
        limit.values = probes[0]
        limit.errors += left + layer(max(step, self._blur(fineness)))
        limit.errors += self._ringing(timelines[-1], regions[-1], fineness)
        if is_crowded and left[0] > 0.3 * self.scales.tolerance * self.scales.size:
            self._crowding = _Crowding(halvings, min(2 * parts, _MOST_PARTS))
        self._approach(layer, step, fineness)
        boundary = self._boundary(timelines, regions[1], regions[2], self._blur(fineness))
        return Level(self.grid.with_boundary(timelines[-1], boundary, limit), probes)


def american(problem: Problem) -> EvenGrid | Extrapolation:
    """The method for a call or put that may be exercised at any time."""
    if problem.contract.payoff.side > 0:
        problem = before_drops(problem)[0]
    bermudans = _Bermudans(problem, _periods(problem, waits=True))
    scales = Scales(problem, bermudans.coarsest())
    allowed = _RUIN_SHARE * scales.tolerance * scales.size
    if problem.contract.payoff.side < 0 and falls_short(scales.timeline, scales.law, allowed):
        bermudans = _Bermudans(problem, _periods(problem, waits=False))
    if not any(period.open_for for period in bermudans.periods):
        return EvenGrid(scales)
    return Extrapolation(problem, bermudans, Scales(problem, bermudans.coarsest(), True))
