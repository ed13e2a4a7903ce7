"""What a date does to the value, which is held on an even grid in x with a row for each variance.

Each row has a far form for each side, `cash + shares·eˣ`, as (cash, shares) below and then above.
The date's events see the spot after its dividend, so their levels are moved to where it was before.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.collocation.window import Window
from pricing.methods.events import Events
from pricing.methods.step_conditions import add_row, alive
from pricing.numerics.arrays import Floats
from pricing.numerics.jit import inlined, subroutine
from pricing.numerics.sampled_edges import TAPS, add_between, read, reading_weights
from pricing.numerics.sampled_roots import best_interval, positive_intervals

# The samples beyond the limits of exercise that place a boundary next to them.
_SPARE = 3


class Grid(NamedTuple):
    """One period of the series."""

    window: Window
    first: float
    cell: float
    exponentials: Floats  # eˣ
    # The weight of the other end's far form, at the points nearest each end. It smooths the seam.
    seam: Floats


class Drop(NamedTuple):
    """A cash dividend, which may be nil, and what it makes of 1 and of eˣ at each point."""

    amount: float
    sign: int  # x is sign·log S
    cash: Floats
    shares: Floats


@subroutine
def drop_on(grid: Grid, amount: float, sign: int) -> Drop:
    """A dividend on this grid. On a mirrored walk it also changes the numeraire."""
    cash = np.ones(grid.exponentials.size)
    shares = grid.exponentials.copy()
    for j in range(cash.size):
        if sign > 0:
            shares[j] = max(shares[j] - amount, 0.0)
        else:
            cash[j] = max(1 - amount * shares[j], 0.0)
    return Drop(amount, sign, cash, shares)


@subroutine
def exercised(
    held: Floats, grid: Grid, events: Events, date: int, noise: float, convex: bool
) -> Floats:
    """The intervals of x in which the payoff beats this row. If it is `convex` there is at most one."""
    lower, upper = alive(events, date)
    lower = max(lower, events.exercise_lower[date])
    upper = min(upper, events.exercise_upper[date])
    low, high = max(lower, grid.window.low), min(upper, grid.window.high)
    if not low < high:
        return np.empty((0, 2))
    begin = max(math.floor((low - grid.first) / grid.cell) - _SPARE, 0)
    end = min(math.ceil((high - grid.first) / grid.cell) + _SPARE + 1, held.size)
    # Only a limit of the contract's has values beyond it that can be trusted.
    begin += _SPARE if lower < low and end - begin > 4 * _SPARE else 0
    gains = np.empty(end - begin)
    spots, values = grid.exponentials[begin:end], held[begin:end]
    for j in range(gains.size):
        gains[j] = events.cash + events.shares * spots[j] - values[j]
    found = best_interval(gains, noise) if convex else positive_intervals(gains, noise)
    count = 0
    for i in range(len(found)):
        start = grid.first + grid.cell * (begin + found[i, 0])
        stop = grid.first + grid.cell * (begin + found[i, 1])
        count = add_row(found, count, (max(start, lower), min(stop, upper)))
    return found[:count]


@subroutine
def exercise_far_below(far: Floats, grid: Grid, events: Events, date: int) -> None:
    """Make the payoff the far form of each row in which it is the better at the low edge."""
    low = grid.window.low
    if events.exercise_lower[date] < low < events.exercise_upper[date]:
        for i in range(len(far)):
            if events.cash - far[i, 0] + (events.shares - far[i, 1]) * math.exp(low) > 0:
                far[i, 0], far[i, 1] = events.cash, events.shares


@subroutine
def land(held: Floats, far: Floats, grid: Grid, drop: Drop) -> None:
    """Read the rows where each point lands after the dividend; outside the live range, their far forms."""
    window = grid.window
    size = held.shape[1]
    low = grid.first if window.closed_below else window.low
    high = grid.first + size * grid.cell if window.closed_above else window.high
    if not drop.amount:
        below = min(max(math.ceil((low - grid.first) / grid.cell), 0), size)
        above = min(max(math.ceil((high - grid.first) / grid.cell), 0), size)
        for i in range(len(held)):
            for side, (start, stop) in enumerate(((0, below), (above, size))):
                cash, shares = far[i, 2 * side], far[i, 2 * side + 1]
                row, spots = held[i, start:stop], grid.exponentials[start:stop]
                for j in range(row.size):
                    row[j] = cash + shares * spots[j]
        return
    after = held.copy()
    weights = np.empty(TAPS)
    for j in range(size):
        x = math.log(drop.shares[j] / drop.cash[j])
        if low <= x <= high:
            first = reading_weights((x - grid.first) / grid.cell, weights)
            for i in range(len(held)):
                held[i, j] = drop.cash[j] * read(after[i], first, weights)
        else:
            side = 0 if x < low else 2
            for i in range(len(held)):
                held[i, j] = far[i, side] * drop.cash[j] + far[i, side + 1] * drop.shares[j]


@inlined
def _position(x: float, grid: Grid, drop: Drop) -> float:
    """Where on the grid the spot was that has dropped to this level; infinite beyond the live range."""
    if drop.amount and math.isfinite(x):
        x = drop.sign * math.log(math.exp(drop.sign * x) + drop.amount)
    if x < grid.window.low:
        return -math.inf
    return (x - grid.first) / grid.cell if x <= grid.window.high else math.inf


@subroutine
def add_part(
    row: Floats,
    far: Floats,
    part: tuple[Floats, Floats],
    source: tuple[Floats, Floats],
    grid: Grid,
    drop: Drop,
    weights: Floats,
) -> None:
    """Add to a row and its far forms a part's pieces, and a source row on the part's held intervals."""
    pieces, held = part
    for i in range(len(pieces) + len(held)):
        is_piece = i < len(pieces)
        interval = pieces[i] if is_piece else held[i - len(pieces)]
        ends = _position(interval[0], grid, drop), _position(interval[1], grid, drop)
        if not ends[0] < ends[1]:
            continue
        if not is_piece:
            add_between(row, source[0], 1.0, ends, weights)
        if is_piece and interval[2]:
            add_between(row, drop.cash, interval[2], ends, weights)
        if is_piece and interval[3]:
            add_between(row, drop.shares, interval[3], ends, weights)
        for side in range(2):
            if math.isinf(ends[side]):
                for k in range(2):
                    far[2 * side + k] += interval[2 + k] if is_piece else source[1][2 * side + k]


@subroutine
def close_seam(row: Floats, far: Floats, grid: Grid, drop: Drop) -> None:
    """Blend each end of an edited row into the other, and take its far forms back across the dividend."""
    size = row.size
    period = math.exp(size * grid.cell)
    for side in range(2):
        edge = grid.window.high if side else grid.window.low
        cash, shares = far[2 * side], far[2 * side + 1]
        if drop.amount and math.exp(drop.sign * edge) <= drop.amount:
            far[2 * side + (drop.sign > 0)] = 0.0
        elif drop.sign > 0:
            far[2 * side] -= shares * drop.amount
        else:
            far[2 * side + 1] -= cash * drop.amount
    for j in range(grid.seam.size):
        last = size - 1 - j
        bottom, top = grid.exponentials[j], grid.exponentials[last]
        row[j] += grid.seam[j] * (far[2] - far[0] + (far[3] * period - far[1]) * bottom)
        row[last] += grid.seam[j] * (far[0] - far[2] + (far[1] / period - far[3]) * top)
