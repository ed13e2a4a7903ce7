"""A discrete contract as a backward walk: steps, and the events on their dates.

The state is x = log(S_t / S_0), and values are in units of S_0. A call is mirrored into a put: it
is valued in shares, as a function of -x, with rate and yield swapped. So every payoff is
`cash + shares·eˣ` below the strike and is bounded, long calls keep their digits, and an engine has
one case to handle. A general contract of states and regions is walked as it is.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing.core.contract import INSTANT, Dates, ResolvedContract, distinct, merge_dates
from pricing.core.problem import Problem
from pricing.core.process import NO_JUMPS, Jumps
from pricing.core.states import Payoff
from pricing.core.term_structures import TermStructures
from pricing.methods.events import NO_REGION, Events, events_on
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.jit import kernel

_ORIGIN = np.zeros(1)


class Steps(NamedTuple):
    """Step i runs from date i to date i + 1. Equal steps have equal numbers, to the last bit."""

    lengths: Floats  # years
    decays: Floats  # minus the log of the discount factor
    growths: Floats  # log of the forward over the spot
    variances: Floats  # of the diffusion


class Span(NamedTuple):
    """One or more steps, added up."""

    length: float
    decay: float
    growth: float
    variance: float


class Timeline(NamedTuple):
    """Everything that a backward walk needs."""

    times: Floats
    steps: Steps
    life: Span  # all the steps
    even: bool  # whether they are all equal
    events: Events
    jumps: Jumps
    is_general: bool  # whether the contract is more than an option with a barrier
    is_observed: bool
    has_exercise: bool
    has_reset: bool
    sure: Floats  # price, delta and gamma of a part that needs no walk
    dividends: Floats | None = None  # the cash that goes ex on each date, over the spot
    starts: Floats = _ORIGIN  # where today's value is read
    is_ladder: bool = False
    watched: tuple[float, ...] = ()  # levels that an engine watches between the dates

    @property
    def grows(self) -> bool:
        """Whether some piece of the value grows like eˣ without limit."""
        return self.events.grows

    @property
    def levels(self) -> Floats:
        """The strike and the ends of all regions, each once."""
        ends = self.events.regions[..., :2].ravel(), self.events.payoffs[..., :2].ravel()
        levels = distinct(np.array([self.events.strike, *self.watched]), *ends)
        return levels[np.isfinite(levels)]

    @property
    def final_ends(self) -> Floats:
        """The ends of the regions that pay something at maturity."""
        payoffs = self.events.payoffs
        ends: Floats = payoffs[payoffs[..., 2:].any(axis=-1), :2].ravel()
        return ends

    def narrowest(self) -> tuple[float, float]:
        """The start and the width of the narrowest gap between two ends of regions on one date."""
        ends = self.events.regions[..., :2].reshape(self.times.size, -1)
        if self.is_general:
            ends = np.hstack((ends, np.tile(self.final_ends, (self.times.size, 1))))
        if not ends.size:
            return 0.0, math.inf
        ends = np.sort(ends)
        gaps = np.diff(ends)
        gaps[~(gaps > 0)] = math.inf
        at = np.unravel_index(gaps.argmin(), gaps.shape)
        return float(ends[at]), float(gaps[at])

    def greeks(self, value: float, slope: float, curvature: float) -> Floats:
        """Price, delta and gamma in units of the spot, from derivatives in x at 0."""
        delta = value - slope if self.events.mirrored else slope
        return self.sure + np.array([value, delta, curvature - slope], np.float64)

    def read(self, derivatives: Floats) -> Floats:
        """A solution's values, from a row of derivatives in x for each start."""
        if not self.is_ladder:
            return self.greeks(*derivatives[0].tolist())
        value, slope, curvature = derivatives.T
        mirrored = self.events.mirrored
        spots = np.exp(-self.starts if mirrored else self.starts)
        delta = value - slope if mirrored else slope
        rows: Floats = np.column_stack((value, delta, curvature - slope))
        if mirrored:
            rows *= spots[:, None]
        rows[:, :2] += self.sure[1] * spots[:, None]
        rows[:, 0] += self.sure[0] - self.sure[1]
        return rows

    @property
    def extent(self) -> tuple[float, float]:
        """The lowest and the highest start."""
        if not self.is_ladder:
            return 0.0, 0.0
        return float(self.starts.min()), float(self.starts.max())

    @property
    def is_convex(self) -> bool:
        """Whether exercise that is best far in the money is so up to one boundary, barriers aside."""
        decays = self.steps.decays
        return self.dividends is None and (self.even or not decays.min() < 0 < decays.max())


def _lengths(times: Floats) -> tuple[Floats, bool]:
    """The gaps between times, and whether all are equal. Those that differ by rounding get their mean."""
    lengths = times[1:] - times[:-1]
    rounding = 4 * EPSILON * times.item(-1)
    mean = times.item(-1) / lengths.size
    longest, shortest = lengths.item(lengths.argmax()), lengths.item(lengths.argmin())
    if longest - mean <= rounding and mean - shortest <= rounding:
        lengths.fill(mean)
        return lengths, True
    order = lengths.argsort()
    ordered = lengths[order]
    groups = np.zeros(lengths.size, np.int64)
    groups[1:] = ordered[1:] - ordered[:-1] > np.minimum(rounding, 1e-10 * ordered[1:])
    groups = groups.cumsum()
    lengths[order] = (np.bincount(groups, ordered) / np.bincount(groups))[groups]
    return lengths, False


def _dates(contract: ResolvedContract, others: Floats | None) -> tuple[Floats, Floats | None]:
    """All dates from today to maturity, and the exercise dates among them."""
    watched = contract.times if contract.states[0].observed else None
    if contract.reset is not None:
        watched = contract.reset.times
    exercise = None if contract.exercise is None else contract.exercise.times
    inner = exercise if watched is None else watched
    if watched is not None and exercise is not None:
        exercise = merge_dates(watched, exercise, contract.maturity)
        inner = distinct(watched, exercise)
    if others is not None:
        inner = others if inner is None else distinct(inner, others)
    if inner is None:
        return np.array([0.0, contract.maturity]), None
    inner = inner[inner.searchsorted(0.0, "right") : inner.searchsorted(contract.maturity)]
    times = np.zeros(inner.size + 2)
    times[1:-1] = inner
    times[-1] = contract.maturity
    return times, exercise


def _with_escapes(
    contract: ResolvedContract, terms: TermStructures | None
) -> tuple[ResolvedContract, Floats | None]:
    """The contract with exercise an instant before a knock-out's check moved onto it, and those dates.

    There the holder escapes the hit, which spares the walk a step of no length.
    """
    barrier = contract.barrier
    exercise = contract.exercise
    if barrier is None or barrier.times is None or barrier.knock_in or contract.escapable:
        return contract, None
    if exercise is None or exercise.times is None:
        return contract, None
    times = exercise.times
    checks = barrier.times[barrier.times.searchsorted(times).clip(max=barrier.times.size - 1)]
    moves = (times < checks) & (checks < times + 2 * INSTANT)
    if terms:
        moves &= ~np.isin(checks, terms.ex_dates) & ~np.isin(times, terms.ex_dates)
    if not moves.any():
        return contract, None
    exercise = Dates(np.unique(np.where(moves, checks, times)))
    return replace(contract, exercise=exercise), checks[moves]


@kernel
def _narrow_exercise(
    lower: Floats, upper: Floats, decays: Floats, growths: Floats, cash: float, shares: float
) -> None:
    """Allow exercise only where the payoff beats a promise to exercise at the next chance."""
    decay = growth = 0.0
    for date in range(lower.size - 2, -1, -1):
        decay += decays[date]
        growth += growths[date]
        if lower[date] == math.inf:
            continue
        # The payoff is the better where interest > income·eˣ.
        interest = -cash * math.expm1(-decay)
        income = shares * math.expm1(growth - decay)
        if interest <= 0.0:
            lower[date] = math.log(interest / income) if income < 0.0 else math.inf
        elif income > 0.0:
            upper[date] = min(math.log(interest / income), upper[date])
        decay = growth = 0.0


def _bounded(problem: Problem) -> tuple[ResolvedContract, Floats]:
    """A European digital that would be unbounded on the walk is a sure payment less its opposite."""
    contract = problem.contract
    side, strike, cash, shares = contract.payoff
    is_bounded = shares if side > 0 else cash  # in the units in which this side is walked
    if contract.features or contract.payoff.is_worthless or is_bounded:
        return contract, np.zeros(3)
    prepaid = shares * problem.prepaid_share
    sure = np.array([cash / problem.spot * problem.discount + prepaid, prepaid, 0.0])
    return ResolvedContract.paying(contract.maturity, Payoff(-side, strike, -cash, -shares)), sure


def _steps(terms: TermStructures, times: Floats, lengths: Floats, mirrored: bool) -> Steps:
    """Steps along curves. A proportional dividend is income in the step up to its ex-date."""
    decays = terms.rate.over(times, lengths)
    incomes = terms.income.over(times, lengths)
    if any(terms.falls.tolist()):
        fallen = terms.fallen(times)
        incomes += fallen[1:] - fallen[:-1]
    if mirrored:
        decays, incomes = incomes, decays
    return Steps(lengths, decays, decays - incomes, terms.variance.over(times, lengths))


def resolve(problem: Problem, every_change: bool = False, more: Floats | None = None) -> Timeline:
    """The timeline of a contract with discrete events and a maturity after today.

    Cash dividends have dates of their own, and with `every_change` so have the others and the knots.
    `more` are further dates, in order, on which nothing happens.
    """
    terms = problem.terms
    contract, sure = _bounded(problem)
    contract, escapable = (contract, None) if every_change else _with_escapes(contract, terms)
    paid = terms.ex_dates[terms.cash > 0] if terms and any(terms.cash.tolist()) else None
    others = terms.dates if terms and every_change else paid
    if more is not None:
        others = more if others is None else distinct(others, more)
    times, exercise = _dates(contract, others)
    events = events_on(times, contract, problem, escapable)
    mirrored = events.mirrored
    rate, carry = problem.rate, problem.dividend_yield
    jumps = problem.process.jumps
    if mirrored:
        rate, carry = carry, rate
        jumps = jumps if jumps is NO_JUMPS else jumps.mirrored()
    lengths, even = _lengths(times)
    growth, variance = rate - carry, problem.process.volatility**2
    dividends = None
    if terms:
        steps = _steps(terms, times, lengths, mirrored)
        even = False
        if paid is not None:
            cash = terms.cash[terms.cash > 0] / problem.spot
            dividends = np.bincount(times.searchsorted(paid), cash, times.size).astype(float)
    else:
        steps = Steps(lengths, rate * lengths, growth * lengths, variance * lengths)
    if exercise is not None:
        events.exercise_lower[times.searchsorted(exercise)] = -math.inf
        events.exercise_lower[-1] = math.inf
        if (contract.barrier is None or events.knock_in) and dividends is None:
            limits = events.exercise_lower, events.exercise_upper
            _narrow_exercise(*limits, steps.decays, steps.growths, events.cash, events.shares)
    years = contract.maturity
    life = Span(years, years * rate, years * growth, years * variance)
    kinds = contract.is_general, contract.is_general or contract.barrier is not None
    choices = exercise is not None, contract.reset is not None
    timeline = Timeline(times, steps, life, even, events, jumps, *kinds, *choices, sure, dividends)
    if problem.log_spots is None:
        return timeline
    starts = -problem.log_spots if mirrored else problem.log_spots
    return timeline._replace(starts=starts, is_ladder=True)


def subdivide(timeline: Timeline, parts: int) -> Timeline:
    """The same timeline with each step cut into equal parts by dates on which nothing happens."""
    events = timeline.events
    positions = np.arange((timeline.times.size - 1) * parts + 1) / parts

    def spread(values: Floats, filler: float | Floats) -> Floats:
        filled = np.full((positions.size, *values.shape[1:]), filler)
        filled[::parts] = values
        return filled

    return timeline._replace(
        times=np.interp(positions, positions[::parts], timeline.times),
        steps=Steps(*(np.repeat(values / parts, parts) for values in timeline.steps)),
        events=events._replace(
            lower=spread(events.lower, -math.inf),
            upper=spread(events.upper, math.inf),
            regions=spread(events.regions, NO_REGION),
            rebates=spread(events.rebates, 0.0),
            escapes=spread(events.escapes, -math.inf),
            exercise_lower=spread(events.exercise_lower, math.inf),
            exercise_upper=spread(events.exercise_upper, events.strike),
            resets=spread(events.resets.astype(float), 0.0) > 0,
        ),
    )
