"""A contract's regions, exercise and resets as tables by date, in the walk's variable x.

States are numbered backward, as the walk goes: state 0 is the one in which the holder may exercise,
and today's state is the last.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.contract import Feature, ResolvedContract, log_ratio
from pricing.core.problem import Problem
from pricing.core.states import ByDate, Region
from pricing.numerics.arrays import Flags, Floats, Integers

# A region is a row of lower, upper, cash, shares and next state. It pays `cash + shares·eˣ`.
ENDS = -1.0
NO_REGION = np.array([math.inf, math.inf, 0.0, 0.0, ENDS])
# A date's lower and upper barrier, lower and upper limit of exercise, and level of escape.
_NO_EVENTS = np.array([[-math.inf], [math.inf], [math.inf], [math.inf], [-math.inf]])


class Events(NamedTuple):
    """What happens on each date, from today (0) to maturity."""

    regions: Floats  # by date and state, running upward
    payoffs: Floats  # by state, the regions that pay at maturity
    mirrored: bool
    grows: bool  # whether the value grows like eˣ without limit
    most_paid: float  # a bound on all payments but an option's payoff, their growth aside
    # Exercise pays `cash + shares·eˣ` below the strike, which is infinite for a general contract.
    strike: float
    cash: float
    shares: float
    # Exercise can be best only between these; an empty interval where it is not allowed.
    exercise_lower: Floats
    exercise_upper: Floats
    # Below this, a holder who is about to be knocked out takes the payoff instead of the rebate.
    escapes: Floats
    # Above the strike the value becomes that at the strike, times exp(x - strike) if not mirrored.
    resets: Flags
    # If the regions are a barrier: its levels, which are otherwise infinite, and a hit's worth in cash.
    lower: Floats
    upper: Floats
    knock_in: bool
    rebates: Floats


def log_ratios(levels: Floats, spot: float) -> Floats:
    """`log_ratio` of each level."""
    listed: list[float] = levels.tolist()
    logs = {level: log_ratio(level, spot) for level in set(listed)}
    return np.array([logs[level] for level in listed])


def _log_of(end: ByDate, spot: float) -> ByDate:
    if not isinstance(end, np.ndarray):
        return log_ratio(end, spot)
    if end.strides == (0,):  # one level for all dates
        return log_ratio(end.item(0), spot)
    return log_ratios(end, spot)


def _places(times: Floats, some: Floats) -> Integers | slice:
    """Where these dates are among all. Most often they are all but today."""
    if some.tobytes() == times[1:].tobytes():
        return slice(1, None)
    return times.searchsorted(some)


def _on_the_walk(region: Region, spot: float, mirrored: bool) -> tuple[ByDate, ...]:
    """The region's ends and amounts."""
    lower = _log_of(region.lower, spot)
    upper = _log_of(region.upper, spot)
    if mirrored:
        return -upper, -lower, region.shares, region.cash / spot
    return lower, upper, region.cash / spot, region.shares


def _payoffs(contract: ResolvedContract, spot: float, mirrored: bool) -> Floats:
    most = max([len(state.at_maturity) for state in contract.states])
    table = np.zeros((len(contract.states), most, 4))
    for number, state in enumerate(reversed(contract.states)):
        for slot, region in enumerate(state.at_maturity):
            if region.cash or region.shares:
                table[number, slot] = _on_the_walk(region, spot, mirrored)
    return table


def _regions(
    contract: ResolvedContract, times: Floats, spot: float, mirrored: bool, waits: Floats
) -> Floats:
    """`waits` is what cash that is paid at maturity is worth on each date."""
    count = len(contract.states)
    most = max([len(state.observed) for state in contract.states])
    if not most or contract.times is None:
        return np.empty((times.size, count, 0, 5))
    table = NO_REGION[None].repeat(times.size * count * most, 0).reshape(-1, count, most, 5)
    dates = _places(times, contract.times)
    for state, (_, observed) in enumerate(reversed(contract.states)):
        for slot, region in enumerate(observed[::-1] if mirrored else observed):
            rows = table[:, state, slot]
            for column, numbers in enumerate(_on_the_walk(region, spot, mirrored)):
                rows[dates, column] = numbers
            if region.deferred and np.count_nonzero(region.cash):
                rows[:, 2 + mirrored] *= waits
            if region.next_state is not None:
                rows[:, 4] = count - 1 - region.next_state
    return table


def _most_paid(regions: Floats, payoffs: Floats) -> tuple[float, bool]:
    """A bound on what a general contract pays in all, and whether a payment grows without limit."""

    def sizes(rows: Floats) -> tuple[Floats, bool]:
        lower, upper, cash, shares = np.moveaxis(rows[..., :4], -1, 0)
        shares = np.where(lower < upper, np.abs(shares), 0.0)
        highest = np.where(upper < math.inf, upper, lower.clip(0.0, 700.0))
        grows = bool(shares[upper == math.inf].any())
        return np.abs(cash) * (lower < upper) + shares * np.exp(highest), grows

    observed, early_growth = sizes(regions)
    final, final_growth = sizes(payoffs)
    ends = regions[..., 4] == ENDS
    coupons = np.where(ends, 0.0, observed).max(axis=(1, 2), initial=0.0).sum()
    last = max(observed[ends].max(initial=0.0), final.max(initial=0.0))
    return float(coupons + last), early_growth or final_growth


def events_on(
    times: Floats, contract: ResolvedContract, problem: Problem, escapable: Floats | None
) -> Events:
    """The contract's events on these dates, with no exercise allowed yet.

    `escapable` are the dates on which the holder of a knock-out may exercise just before the check.
    """
    spot = problem.spot
    terms = problem.terms
    barrier = contract.barrier
    mirrored = contract.payoff.side > 0
    if Feature.BINARY in contract.features:  # it is valued in what it pays, and so is bounded
        mirrored = bool(contract.payoff.shares)
    _, strike, cash, shares = map(float, _on_the_walk(*contract.payoff.regions, spot, mirrored))
    table = _NO_EVENTS.repeat(times.size, 1)
    lower, upper, never, ever, escapes = table[0], table[1], table[2], table[3], table[4]
    most_paid: float = 0.0 if barrier is None else abs(barrier.rebate) / spot
    rebates = np.zeros(times.size)
    waits = rebates
    if most_paid or contract.is_general:
        accrued = terms.rate.total(times) if terms else problem.rate * times
        waits = np.exp(accrued - accrued[-1])
    regions = _regions(contract, times, spot, mirrored, waits)
    payoffs = _payoffs(contract, spot, mirrored)
    grows: bool = most_paid > 0 if mirrored else contract.reset is not None
    if contract.is_general:
        strike = math.inf
        most_paid, grows = _most_paid(regions, payoffs)
    ever.fill(strike)
    if barrier is not None and barrier.times is not None:
        dates = _places(times, barrier.times)
        below, above = _log_of(barrier.lower, spot), _log_of(barrier.upper, spot)
        lower[dates], upper[dates] = (-above, -below) if mirrored else (below, above)
        if most_paid:
            rebates += barrier.rebate / spot * (1.0 if barrier.rebate_at_hit else waits)
    if contract.escapable or escapable is not None:
        ratios = cash / (rebates - shares) if mirrored else (rebates - cash) / shares
        escapes = np.log(np.maximum(ratios, 0.0))
        if escapable is not None:
            escapes[~np.isin(times, escapable)] = -math.inf
        elif terms:  # the drop and the check come together
            escapes[np.isin(times, terms.ex_dates)] = -math.inf
        if window := contract.escape_window:
            escapes[(times <= window[0]) | (times > window[1])] = -math.inf
    resets = np.zeros(times.size, np.bool_)
    if contract.reset is not None and contract.reset.times is not None:
        resets[times.searchsorted(contract.reset.times)] = True
    knock_in = barrier is not None and barrier.knock_in
    paid = regions, payoffs, mirrored, grows, most_paid, strike, cash, shares
    return Events(*paid, never, ever, escapes, resets, lower, upper, knock_in, rebates)
