"""The compiled walk of a contract in states and regions.

A path does not pick a state: it carries the chance of each. On a date the log spot is normal about
END with the deviation SPREAD, so each region takes its chance and pays its mean in closed form.
Between nodes a continuous level takes the chance that a Brownian bridge touches it, by the method
of images. So a path's value is smooth in the spot wherever there is a diffusion.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.walk import (
    END,
    LANDED,
    REACHED,
    SPREAD,
    START,
    VARIANCE,
    Market,
    Moves,
    advance,
)
from pricing.numerics.arrays import ROOT_TWO, Flags, Floats, Integers
from pricing.numerics.jit import inlined, kernel, subroutine

# A chance under exp(-this) is none, and a normal law ends this many deviations out.
_DEPTH = 36.0
_DEVIATIONS = 8.3
ENDED = -1


class Book(NamedTuple):
    """A contract's regions. Levels are logs, and amounts are over today's spot."""

    # By date and region: the lower and upper ends, cash paid then, today's value of deferred cash,
    # and shares.
    observed: Floats
    states: Integers  # by region, the state that has it and the one that it leads to
    final: Floats  # by region at maturity: its ends, cash, shares and state
    dates: Integers  # by node, its date or -1
    watched: Flags  # by node, whether the regions are watched continuously
    floored: Flags  # and whether the floor is
    floor: float
    discounts: Floats


@inlined
def _below(distance: float, spread: float) -> float:
    if abs(distance) >= _DEVIATIONS * spread:
        return 1.0 if distance > 0.0 else 0.0
    return 0.5 * math.erfc(-distance / (ROOT_TWO * spread))


@subroutine
def _inside(lower: float, upper: float, x: float, spread: float) -> float:
    return _below(upper - x, spread) - _below(lower - x, spread) if lower < upper else 0.0


@subroutine
def _paid(lower: float, upper: float, cash: float, shares: float, x: float, spread: float) -> float:
    """The mean of cash + shares·S over a region."""
    value = cash * _inside(lower, upper, x, spread) if cash else 0.0
    chance = _inside(lower, upper, x + spread**2, spread) if shares else 0.0
    if chance > 0.0:
        value += shares * chance * math.exp(x + 0.5 * spread**2)
    return value


@subroutine
def _first_touch(start: float, end: float, width: float, variance: float) -> float:
    """The chance that a bridge, between these distances from a level, meets it before one `width` away."""
    if end <= 0.0:  # it meets one of the two, and the chance that the other is first has this form
        if width == math.inf:
            return 1.0
        return 1.0 - _images(width - start, width - end, width, variance)
    return _images(start, end, width, variance)


@subroutine
def _images(start: float, end: float, width: float, variance: float) -> float:
    """`_first_touch` for a bridge that ends on its own side of the level."""
    if 2.0 * start * end >= _DEPTH * variance:
        return 0.0
    chance = math.exp(-2.0 * start * end / variance)
    if 1e4 * width * width < variance:  # it is out before the end can pull it
        return 1.0 - start / width
    reach = width
    while reach < math.inf and 2.0 * reach * (reach + end - start) < _DEPTH * variance:
        chance -= math.exp(-2.0 * reach * (reach + end - start) / variance)
        chance += math.exp(-2.0 * (reach + start) * (reach + end) / variance)
        reach += width
    return chance


@subroutine
def _observe(
    regions: Floats,
    states: Integers,
    discount: float,
    logs: Floats,
    spreads: Floats,
    chances: Floats,
    changes: Floats,
    values: Floats,
) -> None:
    """Pay what the regions pay at these spots, and note the changes in the states' chances."""
    for region in range(states.shape[0]):
        lower, upper, cash, deferred, shares = regions[region]
        state, following = states[region]
        if not lower < upper:
            continue
        cash = cash * discount + deferred
        own = chances[state]
        for lane in range(logs.size):
            x, spread = logs[lane], spreads[lane]
            if own[lane] <= 0.0 or max(lower - x, x - upper) > _DEVIATIONS * spread:
                continue
            moved = own[lane] * _inside(lower, upper, x, spread)
            values[lane] += cash * moved
            if shares:
                values[lane] += own[lane] * _paid(lower, upper, 0.0, shares * discount, x, spread)
            changes[state, lane] -= moved
            if following != ENDED:
                changes[following, lane] += moved


@subroutine
def _cross(
    regions: Floats,
    states: Integers,
    discount: float,
    now: Floats,
    chances: Floats,
    changes: Floats,
    values: Floats,
) -> None:
    """The same for a continuous move, which meets the nearest region above or below."""
    for region in range(states.shape[0]):
        lower, upper, cash, deferred, shares = regions[region]
        state, following = states[region]
        if not lower < upper:
            continue
        # Its neighbours bound the spots from which it is the nearest.
        under, over = -math.inf, math.inf
        for other in range(states.shape[0]):
            if states[other, 0] == state and regions[other, 0] < regions[other, 1]:
                under = regions[other, 1] if other < region else under
                over = min(over, regions[other, 0]) if other > region else over
        cash = cash * discount + deferred
        for lane in range(values.size):
            start, end, variance = now[START, lane], now[REACHED, lane], now[VARIANCE, lane]
            if chances[state, lane] <= 0.0:
                continue
            if upper < start < over:
                level = upper
                moved = _first_touch(start - upper, end - upper, over - upper, variance)
            elif under < start < lower:
                level = lower
                moved = _first_touch(lower - start, lower - end, lower - under, variance)
            else:
                continue
            moved *= chances[state, lane]
            values[lane] += moved * (cash + shares * discount * math.exp(level) if shares else cash)
            changes[state, lane] -= moved
            if following != ENDED:
                changes[following, lane] += moved


@subroutine
def _settle(chances: Floats, changes: Floats) -> None:
    for state in range(chances.shape[0]):
        for lane in range(chances.shape[1]):
            chances[state, lane] += changes[state, lane]
            changes[state, lane] = 0.0


@subroutine
def _at_maturity(book: Book, now: Floats, chances: Floats, values: Floats) -> None:
    """The final payments. If maturity is a date, the same spot first moves a path to another state."""
    date = book.dates[-1]
    for row in range(book.final.shape[0]):
        bottom, top, cash, shares, owner = book.final[row]
        for region in range(-1, book.states.shape[0] if date >= 0 else 0):
            state, sign, lower, upper = int(owner), 1.0, bottom, top
            if region >= 0:
                state = book.states[region, 0]
                sign = 1.0 * (book.states[region, 1] == owner) - 1.0 * (state == owner)
                lower = max(bottom, book.observed[date, region, 0])
                upper = min(top, book.observed[date, region, 1])
            for lane in range(values.size if sign and lower < upper else 0):
                if chances[state, lane] > 0.0:
                    paid = _paid(lower, upper, cash, shares, now[END, lane], now[SPREAD, lane])
                    values[lane] += sign * book.discounts[-1] * chances[state, lane] * paid


@kernel
def worth(market: Market, moves: Moves, by_spot: Floats, book: Book, states: int) -> Floats:
    """Today's value on each path, for each spot in turn."""
    lanes = by_spot[END].size
    now = by_spot.reshape(by_spot.shape[0], lanes)
    values, sharp = np.zeros(lanes), np.zeros(lanes)
    chances, changes = np.zeros((states, lanes)), np.zeros((states, lanes))
    for lane in range(lanes):
        chances[0, lane] = 0.0 if book.floored[0] and now[END, lane] <= book.floor else 1.0
    steps = market.carry.size
    for i in range(steps):
        advance(market, moves, i, by_spot)
        for lane in range(lanes if book.floored[i + 1] else 0):
            kept = 1.0 if now[END, lane] > book.floor else 0.0
            if kept and book.floored[i]:
                start, end = now[START, lane] - book.floor, now[REACHED, lane] - book.floor
                kept -= _first_touch(max(start, 0.0), end, math.inf, now[VARIANCE, lane])
            for state in range(states if kept < 1.0 else 0):
                chances[state, lane] *= kept
        discount = book.discounts[i + 1]
        if book.watched[i] and book.watched[i + 1]:
            regions = book.observed[0]
            midway = math.sqrt(book.discounts[i] * discount)
            _cross(regions, book.states, midway, now, chances, changes, values)
            _settle(chances, changes)
            if moves.jumps.size:
                _observe(regions, book.states, midway, now[LANDED], sharp, chances, changes, values)
                _settle(chances, changes)
        if book.dates[i + 1] >= 0:
            regions = book.observed[book.dates[i + 1]]
            _observe(
                regions, book.states, discount, now[END], now[SPREAD], chances, changes, values
            )
            if i + 1 < steps:
                _settle(chances, changes)
    _at_maturity(book, now, chances, values)
    return values
