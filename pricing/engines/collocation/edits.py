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


class Chance(NamedTuple):
    """Where exercise can be best on one date, and the samples that place its boundary."""

    lower: float
    upper: float
    begin: int
    end: int
    first: float  # the x of the sample `begin`
    cell: float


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
def chance_on(grid: Grid, events: Events, date: int) -> Chance:
    """This date's chance to exercise. It has no samples if that lies outside the live range."""
    lower, upper = alive(events, date)
    lower = max(lower, events.exercise_lower[date])
    upper = min(upper, events.exercise_upper[date])
    low, high = max(lower, grid.window.low), min(upper, grid.window.high)
    begin = end = 0
    if low < high:
        begin = max(math.floor((low - grid.first) / grid.cell) - _SPARE, 0)
        end = min(math.ceil((high - grid.first) / grid.cell) + _SPARE + 1, grid.exponentials.size)
        # Only a limit of the contract's has values beyond it that can be trusted.
        begin += _SPARE if lower < low and end - begin > 4 * _SPARE else 0
    return Chance(lower, upper, begin, end, grid.first + grid.cell * begin, grid.cell)


@subroutine
def exercised(
    held: Floats, payoffs: Floats, chance: Chance, noise: float, convex: bool, gains: Floats
) -> Floats:
    """The intervals of x in which the payoffs beat this row. If it is `convex` there is at most one.

    `gains` is room for the chance's samples.
    """
    if not gains.size:
        return np.empty((0, 2))
    for j in range(gains.size):
        at = np.uint64(chance.begin + j)
        gains[j] = payoffs[at] - held[at]
    found = best_interval(gains, noise) if convex else positive_intervals(gains, noise)
    count = 0
    for i in range(len(found)):
        start = max(chance.first + chance.cell * found[i, 0], chance.lower)
        stop = min(chance.first + chance.cell * found[i, 1], chance.upper)
        count = add_row(found, count, (start, stop))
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
        spots = grid.exponentials
        for side, (start, stop) in enumerate(((0, below), (above, size))):
            for i in range(len(held)):
                cash, shares = far[i, 2 * side], far[i, 2 * side + 1]
                for j in range(np.uint64(start), np.uint64(stop)):
                    held[i, j] = cash + shares * spots[j]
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
def _in_cells(x: float, grid: Grid) -> float:
    """Where this level is on the grid; infinite beyond the live range."""
    if x < grid.window.low:
        return -math.inf
    return (x - grid.first) / grid.cell if x <= grid.window.high else math.inf


@inlined
def _position(x: float, grid: Grid, drop: Drop) -> float:
    """Where on the grid the spot was that has dropped to this level."""
    if drop.amount and math.isfinite(x):
        x = drop.sign * math.log(math.exp(drop.sign * x) + drop.amount)
    return _in_cells(x, grid)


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
def take_payoffs(
    held: Floats, far: Floats, regions: list[Floats], payoffs: Floats, grid: Grid, events: Events
) -> None:
    """Put the payoff on each row's regions, in place. That is all that most dates of an American do."""
    weights = np.empty(TAPS)
    gains = np.empty(payoffs.size)
    for i in range(len(held)):
        intervals = regions[i]
        for j in range(gains.size if len(intervals) else 0):
            gains[j] = payoffs[j] - held[i, j]
        for k in range(len(intervals)):
            ends = _in_cells(intervals[k, 0], grid), _in_cells(intervals[k, 1], grid)
            if ends[0] < ends[1]:
                add_between(held[i], gains, 1.0, ends, weights)
                for side in range(2):
                    if math.isinf(ends[side]):
                        far[i, 2 * side], far[i, 2 * side + 1] = events.cash, events.shares


@subroutine
def close_seam(rows: Floats, far: Floats, grid: Grid, drop: Drop) -> None:
    """Blend each end of the edited rows into the other, and take their far forms across the dividend."""
    size = rows.shape[1]
    period = math.exp(size * grid.cell)
    for side in range(2 if drop.amount else 0):
        edge = grid.window.high if side else grid.window.low
        for i in range(len(rows)):
            if math.exp(drop.sign * edge) <= drop.amount:
                far[i, 2 * side + (drop.sign > 0)] = 0.0
            elif drop.sign > 0:
                far[i, 2 * side] -= far[i, 2 * side + 1] * drop.amount
            else:
                far[i, 2 * side + 1] -= far[i, 2 * side] * drop.amount
    seam, spots = grid.seam, grid.exponentials
    for i in range(len(rows)):
        cash = far[i, 2] - far[i, 0]
        below, above = far[i, 3] * period - far[i, 1], far[i, 1] / period - far[i, 3]
        for j in range(seam.size):
            last = np.uint64(size - 1 - j)
            rows[i, j] += seam[j] * (cash + below * spots[j])
            rows[i, last] += seam[j] * (above * spots[last] - cash)
