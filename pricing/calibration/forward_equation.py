"""Europeans at all strikes and maturities under a local volatility, by Dupire's forward equation.

Let G be the forward that the spot would have without cash dividends, and `owed` the sum of those paid
so far, each over the G of its day. Then y = S/G + owed is a martingale that starts at 1 and does not
jump on an ex-date. The time value u of an option on y, struck at y, obeys

    ∂u/∂t = σ²·(y - owed)²/2 · (∂²u/∂y² + δ(y - 1)),    σ taken at the spot G·(y - owed).

A share that its dividends have ruined stays where it is. Space has three-point differences, and time
Alexander's two-stage L-stable rule. Both are of second order, and two grids are extrapolated. The
slopes in the volatilities are those of the scheme itself, carried along with it.
The tests hold the prices against Black-Scholes and the backward engines, and the slopes against differences.
"""

import math

import numpy as np

from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel, subroutine

_STAGE = 1 - math.sqrt(0.5)
_TINY = 1e-290


@subroutine
def _solve(below: Floats, above: Floats, pivots: Floats, block: Floats, columns: int) -> None:
    """Solve a factored tridiagonal system in place, for the first columns. The end rows stay zero."""
    for j in range(1, pivots.size - 1):
        pivot, share = pivots[j], below[j]
        for c in range(columns):
            block[j, c] = pivot * block[j, c] + share * block[j - 1, c]
    for j in range(pivots.size - 2, 0, -1):
        share = above[j]
        for c in range(columns):
            block[j, c] += share * block[j + 1, c]


@subroutine
def _begin_stage(stage: int, state: Floats, staged: Floats, columns: int) -> None:
    """Put a stage's right side where it will be solved: the first's in `staged`, the second's in `state`."""
    for j in range(state.shape[0]):
        if stage:
            for c in range(columns):
                state[j, c] += (1 / _STAGE - 1) * (staged[j, c] - state[j, c])
        else:
            for c in range(columns):
                staged[j, c] = state[j, c]


@subroutine
def _read(
    grid: Floats, centre: int, values: Floats, slopes: Floats, y: float, columns: int, out: Floats
) -> float:
    """The log of the time value at y, by a cubic on y's side of the kink. Its slopes go into `out`."""
    low, high = (centre, grid.size - 2) if y >= 1 else (1, centre)
    cell, top = low, high
    while top - cell > 1:
        middle = (cell + top) // 2
        cell, top = (middle, top) if grid[middle] <= y else (cell, middle)
    first = min(max(cell - 1, low), high - 3)
    y = min(max(y, grid[low]), grid[high])
    log = 0.0
    for j in range(first, first + 4):
        weight = 1.0
        for other in range(first, first + 4):
            if other != j:
                weight *= (y - grid[other]) / (grid[j] - grid[other])
        if not values[j, 0] > _TINY:
            return math.log(_TINY)
        log += weight * math.log(values[j, 0])
        for c in range(columns):
            out[c] += weight / values[j, 0] * slopes[j, c]
    return log


@kernel
def march(
    grid: Floats,
    centre: int,
    steps: Floats,
    slices: Integers,
    knots: Floats,
    volatilities: Floats,
    ends: Integers,
    levels: Floats,
    with_slopes: bool,
) -> tuple[Floats, Floats]:
    """The logs of the time values at these levels of y, and their slopes in the logs of the volatilities.

    `grid` is 1 at `centre`. A row of `steps` is a step's length, log G and `owed`, and `slices` names
    its row of `volatilities`. The levels before a step's entry of `ends` have expired by its end.
    """
    size, width = grid.size, knots.size
    unknowns = volatilities.size if with_slopes else 0
    logs, log_slopes = np.zeros(levels.size), np.zeros((levels.size, unknowns))
    values, staged = np.zeros((size, 1)), np.zeros((size, 1))
    slopes, staged_slopes = np.zeros((size, unknowns)), np.zeros((size, unknowns))
    below, above, pivots = np.zeros(size), np.zeros(size), np.zeros(size)
    left_shares, right_shares, before = np.zeros(size), np.zeros(size), np.zeros(size)
    log_spots, cells = np.zeros(size), np.zeros(size, np.int64)
    done = 0
    for n in range(slices.size):
        length, growth, owed, row = steps[n, 0], steps[n, 1], steps[n, 2], slices[n]
        if n == 0 or owed != steps[n - 1, 2]:
            for j in range(size):
                log_spots[j] = math.log(max(grid[j] - owed, _TINY))
        cell, source = 0, 0.0
        for j in range(1, size - 1):
            x = log_spots[j] + growth
            while cell < width - 2 and x > knots[cell + 1]:
                cell += 1
            share = min(max((x - knots[cell]) / (knots[cell + 1] - knots[cell]), 0.0), 1.0)
            left, right = (1 - share) * volatilities[row, cell], share * volatilities[row, cell + 1]
            sigma = left + right
            cells[j] = row * width + cell
            left_shares[j] = 2 * left / sigma
            right_shares[j] = 2 - left_shares[j]
            spread = _STAGE * length * (sigma * max(grid[j] - owed, 0.0)) ** 2
            spread /= grid[j + 1] - grid[j - 1]
            down, up = spread / (grid[j] - grid[j - 1]), spread / (grid[j + 1] - grid[j])
            pivots[j] = 1 / (1 + down + up - down * above[j - 1])
            below[j], above[j] = down * pivots[j], up * pivots[j]
            if j == centre:
                source = spread
        columns = (row + 1) * width if with_slopes else 0
        for stage in range(2):
            solved, moved = (values, slopes) if stage else (staged, staged_slopes)
            _begin_stage(stage, values, staged, values.shape[1])
            for j in range(size):
                before[j] = solved[j, 0]
            solved[centre, 0] += source
            _solve(below, above, pivots, solved, values.shape[1])
            if with_slopes:
                _begin_stage(stage, slopes, staged_slopes, columns)
                for j in range(1, size - 1):
                    gain = solved[j, 0] - before[j]
                    moved[j, cells[j]] += left_shares[j] * gain
                    moved[j, cells[j] + 1] += right_shares[j] * gain
                _solve(below, above, pivots, moved, columns)
        for i in range(done, ends[n]):
            logs[i] = _read(grid, centre, values, slopes, levels[i], columns, log_slopes[i])
        done = ends[n]
    return logs, log_slopes
