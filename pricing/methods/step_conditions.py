"""The edit that a date's events make to the value.

After its events a state's value is piecewise: `cash + shares·eˣ` on some intervals, which are the
pieces, plus the continuation value of some state where that is held. Intervals are sorted rows of
(lower, upper), and pieces are rows of (lower, upper, cash, shares).
"""

import math

import numpy as np

from pricing.methods.events import ENDS, Events
from pricing.numerics.arrays import Floats
from pricing.numerics.jit import subroutine


@subroutine
def add_row(rows: Floats, count: int, row: tuple[float, ...]) -> int:
    """Append a row that starts with an interval, unless the interval is empty; return the count."""
    if not row[0] < row[1]:
        return count
    for column in range(len(row)):
        rows[count, column] = row[column]
    return count + 1


@subroutine
def one_interval(lower: float, upper: float) -> Floats:
    """The interval as a list of one, or of none if it is empty."""
    rows = np.empty((1, 2))
    return rows[: add_row(rows, 0, (lower, upper))]


@subroutine
def add_within(rows: Floats, count: int, others: Floats, lower: float, upper: float) -> int:
    """Append the parts of these intervals or pieces that lie in (lower, upper); return the count."""
    for i in range(len(others)):
        for column in range(2, rows.shape[1]):
            rows[count, column] = others[i, column]
        count = add_row(rows, count, (max(others[i, 0], lower), min(others[i, 1], upper)))
    return count


@subroutine
def alive(events: Events, date: int) -> tuple[float, float]:
    """Where the option survives this date. For a knock-in, this is the option once knocked in."""
    if events.knock_in:
        return -math.inf, math.inf
    return events.lower[date], events.upper[date]


@subroutine
def _once_in(
    events: Events, date: int, state: int, exercised: Floats, at_strike: float
) -> tuple[Floats, Floats]:
    """The pieces and held intervals of a contract that this date's observation has left in this state."""
    if date + 1 == len(events.regions):
        return events.payoffs[state], np.empty((0, 2))
    chances = 0 if state else len(exercised)
    pieces = np.empty((chances + 1, 4))
    held = np.empty((chances + 1, 2))
    piece_count = held_count = 0
    lower, upper = -math.inf, math.inf
    if not math.isnan(at_strike):
        cash = at_strike if events.mirrored else 0.0
        shares = 0.0 if events.mirrored else at_strike / math.exp(events.strike)
        piece_count = add_row(pieces, piece_count, (events.strike, math.inf, cash, shares))
        upper = events.strike
    for i in range(chances):
        piece = exercised[i, 0], exercised[i, 1], events.cash, events.shares
        piece_count = add_row(pieces, piece_count, piece)
        held_count = add_row(held, held_count, (lower, exercised[i, 0]))
        lower = exercised[i, 1]
    held_count = add_row(held, held_count, (lower, upper))
    return pieces[:piece_count], held[:held_count]


@subroutine
def _leading_to(regions: Floats, state: int, target: int) -> Floats:
    """The intervals on which a state with these regions goes on as the target."""
    spans = np.empty((len(regions) + 1, 2))
    count = 0
    start = -math.inf
    for i in range(len(regions)):
        lower, upper = regions[i, 0], regions[i, 1]
        if target != state and regions[i, 4] == target:
            count = add_row(spans, count, (lower, upper))
        elif target == state and regions[i, 4] != state and lower < upper:
            count = add_row(spans, count, (start, lower))
            start = upper
    if target == state:
        count = add_row(spans, count, (start, math.inf))
    return spans[:count]


@subroutine
def edit(
    events: Events, date: int, state: int, target: int, exercised: Floats, at_strike: float
) -> tuple[Floats, Floats]:
    """The part of a state's value that comes by way of the target state: pieces, and held intervals.

    The value is the sum over all targets. What the state's own regions pay comes with target 0.
    `exercised` is where state 0 takes the payoff. `at_strike` is its continuation value at the strike
    if there is a reset to apply, and NaN otherwise.
    """
    regions = events.regions[date, state]
    spans = _leading_to(regions, state, target)
    its_pieces, its_held = _once_in(events, date, target, exercised, at_strike)
    pieces = np.empty((2 * len(regions) + len(its_pieces) + len(spans) + 1, 4))
    held = np.empty((len(its_held) + len(spans) + 1, 2))
    piece_count = held_count = 0
    for i in range(0 if target else len(regions)):
        lower, upper, cash, shares = regions[i, 0], regions[i, 1], regions[i, 2], regions[i, 3]
        escape = events.escapes[date] if regions[i, 4] == ENDS else -math.inf
        piece = lower, min(upper, escape), events.cash, events.shares
        piece_count = add_row(pieces, piece_count, piece)
        if cash != 0.0 or shares != 0.0:
            piece_count = add_row(pieces, piece_count, (max(lower, escape), upper, cash, shares))
    for i in range(len(spans)):
        piece_count = add_within(pieces, piece_count, its_pieces, spans[i, 0], spans[i, 1])
        held_count = add_within(held, held_count, its_held, spans[i, 0], spans[i, 1])
    return pieces[:piece_count], held[:held_count]


@subroutine
def leaves(events: Events, date: int, state: int) -> bool:
    """Whether this date can lead the state into another."""
    regions = events.regions[date, state]
    found = False
    for i in range(len(regions)):
        found |= regions[i, 4] != state and regions[i, 4] != ENDS
    return found


@subroutine
def is_idle(
    events: Events, date: int, state: int, exercised: Floats, at_strike: float, window: Floats
) -> bool:
    """Whether the date's events change nothing of this state's value within the window."""
    regions = events.regions[date, state]
    busy = date + 1 == len(events.regions)
    busy |= not math.isnan(at_strike) and events.strike <= window[1]
    for rows in (regions, exercised[: 0 if state else len(exercised)]):
        for i in range(len(rows)):
            busy |= rows[i, 0] < rows[i, 1] and rows[i, 0] <= window[1] and window[0] <= rows[i, 1]
    return not busy


@subroutine
def same_edges(rows: Floats, others: Floats) -> bool:
    """Whether two lists of intervals or pieces have the same ends."""
    if len(rows) != len(others):
        return False
    same = True
    for i in range(len(rows)):
        same &= rows[i, 0] == others[i, 0] and rows[i, 1] == others[i, 1]
    return same
