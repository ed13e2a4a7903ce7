"""An American's value and its derivatives in the variance, the rate and the yield, marched back together.

A derivative obeys the value's own equation, with the operator's derivative as a source, and is zero
where the holder exercises. So each is one more right-hand side for the value's matrix. The steps are
second-order backward differences, which unlike Crank-Nicolson's leave no ripple at the boundary.

Tested through `slopes`.
"""

import numpy as np

from pricing.engines.pide.jumps import JumpTerm, jump_term
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel, subroutine

# The columns of a stretch, in which no curve changes. At its end the spot S becomes S·kept - cash.
LENGTH, RATE, GROWTH, VARIANCE, SHIFT, MAY_EXERCISE, KEPT, CASH = range(8)
# The layers. The rate and the yield are the walk's, which a call has swapped.
_VALUE, _BY_SHIFT, _BY_RATE, _BY_INCOME = range(4)
_LAYERS = 4
# Holding is said to gain nothing at a spot within this many nodes of exercise.
_NEAR_CELLS = 3
# This keeps the far nodes clear of subnormal numbers, which are slow.
_TINY = 1e-100


@subroutine
def _exercise_once(layers: Floats, payoff: Floats) -> None:
    """The cell with the kink takes its mean, so the error is smooth wherever the kink falls."""
    gains = np.empty(payoff.size)
    for i in range(payoff.size):
        gains[i] = payoff[i] - layers[_VALUE, i]
    for i in range(payoff.size):
        rise = 0.5 * abs(gains[min(i + 1, payoff.size - 1)] - gains[max(i - 1, 0)]) + 1e-300
        share = min(max(0.5 + gains[i] / rise, 0.0), 1.0)
        layers[_VALUE, i] += gains[i] if share == 1 else 0.5 * rise * share**2
        for layer in range(1, _LAYERS):
            layers[layer, i] *= 1 - share


@subroutine
def _cross_dividend(
    spots: Floats, layers: Floats, kept: float, cash: float, mirrored: bool, out: Floats
) -> None:
    """Read the layers where the nodes land, by cubics in eˣ, which leave cash and shares exact."""
    above = 0
    for i in range(spots.size):
        numeraire = max(kept - cash * spots[i], 0.0) if mirrored else 1.0
        landed = spots[i] / (numeraire + 1e-100) if mirrored else kept * spots[i] - cash
        landed = min(max(landed, spots[0]), spots[-1])
        while spots[above] < landed:
            above += 1
        first = max(min(above - 2, spots.size - 4), 0)
        for layer in range(_LAYERS):
            out[layer, i] = 0.0
        for j in range(first, first + 4):
            weight = numeraire
            for k in range(first, first + 4):
                weight *= 1.0 if k == j else (landed - spots[k]) / (spots[j] - spots[k])
            for layer in range(_LAYERS):
                out[layer, i] += weight * layers[layer, j]


@subroutine
def _solve(
    weights: Floats, stretch: Floats, length: float, payoff: Floats, layers: Floats, work: Floats
) -> None:
    """One implicit step, in place. The layers come as its right-hand sides, with no sources yet."""
    size = payoff.size
    value, by_shift, by_rate, by_income = layers[0], layers[1], layers[2], layers[3]
    inverses, from_below, from_above = work[0], work[1], work[2]
    variance, growth = length * stretch[VARIANCE], length * stretch[GROWTH]
    diagonal = 1 + length * stretch[RATE]
    slope = carried = 0.0
    for row in range(size - 1, -1, -1):
        i = np.uint64(row)
        below = variance * weights[0, i] + growth * weights[2, i]
        above = variance * weights[1, i] + growth * weights[3, i]
        inverses[i] = inverse = 1 / (diagonal + below + above - above * slope)
        from_below[i] = slope = below * inverse
        from_above[i] = above * inverse
        value[i] = carried = value[i] * inverse + from_above[i] * carried
    edge = -1  # the last node with exercise
    may_exercise = stretch[MAY_EXERCISE] > 0
    for row in range(size):
        carried = value[row] + from_below[row] * carried
        if may_exercise and carried <= payoff[row] and payoff[row] > 0:
            carried, edge = payoff[row], row
        value[row] = carried
    shift = length * stretch[SHIFT]
    first = second = third = 0.0
    for row in range(size - 1, edge, -1):
        i = np.uint64(row)
        down = value[np.uint64(max(row - 1, 0))] - value[i]
        up = value[np.uint64(min(row + 1, size - 1))] - value[i]
        spread = shift * (weights[0, i] * down + weights[1, i] * up)
        drift = length * (weights[2, i] * down + weights[3, i] * up)
        grown = drift - length * value[i]
        by_shift[i] = first = (by_shift[i] + spread) * inverses[i] + from_above[i] * first
        by_rate[i] = second = (by_rate[i] + grown) * inverses[i] + from_above[i] * second
        by_income[i] = third = (by_income[i] - drift) * inverses[i] + from_above[i] * third
    # The boundary lies between nodes, at the vertex of the parabola that the value less the payoff makes.
    # A derivative is a line through zero there, so at the edge it is this share of the next node's.
    share = 0.0
    if 0 <= edge < size - 2:
        near, far = value[edge + 1] - payoff[edge + 1], value[edge + 2] - payoff[edge + 2]
        share = min(max(4 * near / (abs(far) + 1e-300) - 1, -1.0), 1 / 3)
        share /= 1 - share * from_below[edge + 1]
    first, second, third = share * first, share * second, share * third
    for row in range(edge + 1):
        by_shift[row] = by_rate[row] = by_income[row] = 0.0
    if edge >= 0:
        by_shift[edge], by_rate[edge], by_income[edge] = first, second, third
    for row in range(edge + 1, size):
        i = np.uint64(row)
        by_shift[i] = first = by_shift[i] + from_below[i] * first
        by_rate[i] = second = by_rate[i] + from_below[i] * second
        by_income[i] = third = by_income[i] + from_below[i] * third


@kernel
def march_tangents(
    spots: Floats,
    payoff: Floats,
    weights: Floats,
    jumps: JumpTerm,
    stretches: Floats,
    parts: Integers,
    mirrored: bool,
    at: int,
) -> tuple[float, float, float, float, float]:
    """At this node: vega, theta, the slopes in the walk's rate and yield, and the gain from holding.

    `spots` are the nodes' eˣ. `weights` are those of the lower and upper neighbours for a variance of
    one, and then for a growth of one. Each stretch has its number of `parts`, crowded at its end.
    """
    size = spots.size
    now, last, new = np.zeros((_LAYERS, size)), np.zeros((_LAYERS, size)), np.zeros((_LAYERS, size))
    work = np.zeros((3, size))
    _exercise_once(now, payoff)
    theta = 0.0
    for index in range(parts.size - 1, -1, -1):
        stretch = stretches[index]
        if stretch[KEPT] < 1 or stretch[CASH]:
            _cross_dividend(spots, now, stretch[KEPT], stretch[CASH], mirrored, new)
            now, new = new, now
            if mirrored:  # a call may be exercised just before the drop
                _exercise_once(now, payoff)
        for part in range(parts[index]):
            ratio = (2 * part + 1) / (2 * part - 1) if part else 0.0  # of this step to the last
            length = stretch[LENGTH] * (2 * part + 1) / parts[index] ** 2
            length *= (1 + ratio) / (1 + 2 * ratio)
            ahead = ratio**2 / (1 + 2 * ratio)
            for layer in range(_LAYERS):
                if jumps.intensity:  # they are explicit, on values that are carried a step ahead
                    for i in range(size):
                        work[0, i] = now[layer, i] + ratio * (now[layer, i] - last[layer, i])
                    jump_term(jumps, work[0], new[layer])
                pace = length if jumps.intensity else 0.0
                for i in range(size):
                    rise = ahead * (now[layer, i] - last[layer, i])
                    new[layer, i] = now[layer, i] + rise + pace * new[layer, i] + _TINY
            _solve(weights, stretch, length, payoff, new, work)
            rise = ahead * (now[_VALUE, at] - last[_VALUE, at])
            theta = (now[_VALUE, at] + rise - new[_VALUE, at]) / length
            last, now, new = now, new, last
    gain = now[_VALUE, at] - payoff[at]
    for i in range(at - _NEAR_CELLS, at):
        gain = gain if now[_VALUE, i] > payoff[i] else 0.0
    return now[_BY_SHIFT, at], theta, now[_BY_RATE, at], now[_BY_INCOME, at], gain
