"""Levels of ever more nodes, and their error estimate, in one compiled call."""

import math

import numpy as np

from pricing.core.problem import ALLOWANCES
from pricing.engines.boundary_integral.boundary import (
    NODES,
    SIZES,
    Put,
    basis_at,
    guess,
    inner_basis,
    interpolate,
    settle,
)
from pricing.engines.boundary_integral.premium import MOVES, ROUNDINGS, VALUES, sums_at
from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel, subroutine

_MOST_ROWS = 24
_DELTA_ALLOWANCE, _GAMMA_ALLOWANCE = ALLOWANCES[1:].tolist()


@subroutine
def _start(put: Put, table: Floats, old_table: Floats, old_depths: Floats, seen: Floats) -> Floats:
    """Depths to start from. `seen` are the last level's at these nodes, if there was one.

    Near maturity its polynomial may swing wide, so it is held near the broken line through y/z².
    """
    depths = np.empty(seen.size)
    k = 0
    for j in range(seen.size):
        node = table[NODES, j]
        if not old_depths.size:
            depths[j] = guess(put, node)
            continue
        while old_table[NODES, k] < node:
            k += 1
        left, right = old_table[NODES, max(k - 1, 0)], old_table[NODES, k]
        share = (right - node) / (right - left) if k else 0.0
        line = share * old_depths[max(k - 1, 0)] / left**2 + (1 - share) * old_depths[k] / right**2
        depths[j] = min(max(seen[j], 0.9 * line * node**2), 1.1 * line * node**2)
    return depths


@subroutine
def _rows(put: Put, table: Floats, depths: Floats, side: float, level: float) -> Floats:
    """The exercise boundary, as times and intervals. They are evenly spaced in the root of the time left."""
    count = min(depths.size, _MOST_ROWS)
    roots = np.empty(count)
    for k in range(count):
        roots[k] = math.sqrt(1 - k / count)
    ys = interpolate(basis_at(put, table, roots), depths)
    still = int(put.horizon < put.maturity)
    rows = np.empty((still + count + 1, 3))
    for row in range(len(rows)):
        k = max(row - still, 0)
        end = level - side * (put.log_limit - ys[k] if k < count else 0.0)
        rows[row, 0] = put.maturity - put.horizon * (1 - k / count) ** 2 if row else 0.0
        rows[row, 1] = end if side > 0 else -math.inf
        rows[row, 2] = math.inf if side > 0 else end
    return rows


@subroutine
def _beside_the_boundary(put: Put, x: float, doubt: float) -> tuple[float, float, float, float]:
    """What a spot on the wrong side of the boundary, by this much, costs: price, delta, gamma, slopes."""
    jump = (
        2 * (put.rate * math.exp(min(doubt, 1.0) - x) + abs(put.carry)) / put.volatility**2
    )  # of gamma
    kink = min(jump * doubt, max(1.0, math.exp(-x)))  # delta cannot change by more
    return kink * doubt, kink, jump, math.inf


@kernel
def refine(
    market: tuple[float, float, float, float, float, float],
    payoff: tuple[float, float],
    log_spots: Floats,
    tables: Floats,
    first: int,
    tolerance: float,
    weights: tuple[float, float, float],
    margins: tuple[float, float, float, float],
    with_slopes: bool,
) -> tuple[Floats, Floats, Floats, int]:
    """Six values for each spot; their worst errors; the boundary's rows; and the last level, or -1.

    The market has a `Put`'s fields, and the payoff is a side and the strike's log. The levels stop at
    the earliest, from `first` on, whose price, delta and gamma meet the tolerance.

    The weights are of the change before the last, of the last, and of the boundary's unsigned move.
    The margins widen them for delta and gamma, and for slopes; the last two weigh the changes in
    today's boundary.
    """
    put = Put(*market)
    side, level = payoff
    logs = np.empty(log_spots.size)
    for spot in range(logs.size):
        logs[spot] = side * (level - log_spots[spot])
    values = np.zeros((log_spots.size, 6))
    changes = np.zeros((log_spots.size, 6))
    errors = np.full(6, math.inf)
    old_depths = np.empty(0)
    last = -1
    solved = 0
    shift = 0.0
    for index in range(len(tables)):
        table = tables[index]
        old_table = tables[max(last, 0)]
        count = int(table[SIZES, 0])
        coarser = interpolate(basis_at(put, old_table, table[NODES, :count]), old_depths)
        depths = _start(put, table, old_table, old_depths, coarser)
        inner = inner_basis(put, table)
        if not settle(put, table, inner, depths):
            continue
        old_depths, last, solved = depths, index, solved + 1
        older_shift, shift = shift, abs(depths[count - 1] - coarser[count - 1])
        doubt = margins[2] * older_shift + margins[3] * shift + 1e-14
        for i in range(6):
            errors[i] = 0.0 if solved > 2 else math.inf
        found = sums_at(put, table, inner, (depths, coarser), logs, with_slopes)
        for spot in range(logs.size):
            x, sums = logs[spot], found[spot]
            distance = x - put.log_limit + depths[count - 1]
            # The put's numbers are over its own spot, which is the call's strike.
            scale = math.exp(level if side > 0 else log_spots[spot])
            if side > 0:
                sums[VALUES, 1] = sums[VALUES, 0] - sums[VALUES, 1]
                sums[MOVES, 1] += sums[MOVES, 0]
            for i in range(6):
                change = abs(scale * sums[VALUES, i] - values[spot, i])
                error = weights[0] * changes[spot, i] + weights[1] * change
                error += weights[2] * scale * sums[MOVES, i] / count**2
                error *= margins[i // 3] if i else 1.0
                if distance < -doubt:  # the value is the payoff
                    error = 0.0
                elif distance < doubt:
                    error += scale * _beside_the_boundary(put, x, doubt)[min(i, 3)]
                error += scale * sums[ROUNDINGS, i]
                errors[i] = errors[i] if error <= errors[i] else error
                values[spot, i], changes[spot, i] = scale * sums[VALUES, i], change
        worst = max(errors[0], errors[1] / _DELTA_ALLOWANCE, errors[2] / _GAMMA_ALLOWANCE)
        if index >= first and solved > 2 and worst <= tolerance:
            break
    return values, errors, _rows(put, tables[max(last, 0)], old_depths, side, level), last
