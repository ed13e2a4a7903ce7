"""The edit that a date's events make to the value.

After its events the value is piecewise: `cash + shares·eˣ` on some intervals, which are the
pieces, and the continuation value on the others, which are held. Intervals are sorted rows of
(lower, upper), and pieces are rows of (lower, upper, cash, shares).
"""

import math

import numpy as np

from pricing.methods.timeline import Events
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
def outside(rows: Floats, lower: float, upper: float) -> Floats:
    """The parts of these intervals or pieces that lie outside (lower, upper)."""
    parts = np.empty((len(rows) + 1, rows.shape[1]))
    count = 0
    for i in range(len(rows)):
        for low, high in (
            (rows[i, 0], min(rows[i, 1], lower)),
            (max(rows[i, 0], upper), rows[i, 1]),
        ):
            if low < high:
                for column in range(2, rows.shape[1]):
                    parts[count, column] = rows[i, column]
                count = add_row(parts, count, (low, high))
    return parts[:count]


@subroutine
def alive(events: Events, date: int) -> tuple[float, float]:
    """Where the option survives this date. For a knock-in, this is the option once knocked in."""
    if events.knock_in:
        return -math.inf, math.inf
    return events.lower[date], events.upper[date]


@subroutine
def edit(events: Events, date: int, exercised: Floats, at_strike: float) -> tuple[Floats, Floats]:
    """The pieces and the held intervals after this date's events.

    `exercised` lies where the option is alive. `at_strike` is the continuation value at the strike
    if there is a reset to apply, and NaN otherwise.
    """
    lower, upper = alive(events, date)
    pieces = np.empty((len(exercised) + 5, 4))
    held = np.empty((len(exercised) + 1, 2))
    piece_count = held_count = 0
    for side, (low, high) in enumerate(((-math.inf, lower), (upper, math.inf))):
        cash, shares = events.rebates[date, 2 * side], events.rebates[date, 2 * side + 1]
        escape = events.escapes[date]
        piece = (low, min(high, escape), events.cash, events.shares)
        piece_count = add_row(pieces, piece_count, piece)
        if cash != 0.0 or shares != 0.0:
            piece_count = add_row(pieces, piece_count, (max(low, escape), high, cash, shares))
    if not math.isnan(at_strike):
        cash, shares = (
            (at_strike, 0.0) if events.mirrored else (0.0, at_strike / math.exp(events.strike))
        )
        piece_count = add_row(pieces, piece_count, (events.strike, math.inf, cash, shares))
        upper = events.strike
    for i in range(len(exercised)):
        piece = (exercised[i, 0], exercised[i, 1], events.cash, events.shares)
        piece_count = add_row(pieces, piece_count, piece)
        held_count = add_row(held, held_count, (lower, exercised[i, 0]))
        lower = exercised[i, 1]
    held_count = add_row(held, held_count, (lower, upper))
    return pieces[:piece_count], held[:held_count]


@subroutine
def in_the_money(events: Events) -> Floats:
    """Where the option pays at maturity."""
    lower, upper = alive(events, events.lower.size - 1)
    return one_interval(lower, min(upper, events.strike))


@subroutine
def covers(held: Floats, window: Floats) -> bool:
    """Whether one interval holds the whole window, so that the date's events change nothing."""
    count = 0
    for i in range(len(held)):
        count += held[i, 0] < window[0] and window[1] < held[i, 1]
    return count > 0


@subroutine
def same_edges(rows: Floats, others: Floats) -> bool:
    """Whether two lists of intervals or pieces have the same ends."""
    if len(rows) != len(others):
        return False
    same = True
    for i in range(len(rows)):
        same &= rows[i, 0] == others[i, 0] and rows[i, 1] == others[i, 1]
    return same
