"""Time steps: Crank-Nicolson for the differential part, and Adams-Bashforth for the jumps.

Both are of second order. The first two steps after an event are fully implicit, to damp its kink.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.pide.jumps import JumpTerm, jump_term
from pricing.numerics.arrays import Flags, Floats, Integers
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.linear import solve_complementarity, solve_tridiagonal

# The columns of a step. The third is its length over twice the last one's.
_LENGTH, _IMPLICIT, _AHEAD, REBATE = range(4)


class Equation(NamedTuple):
    """What does not change from step to step."""

    nodes: Floats
    weights: Floats  # of each node's lower and upper neighbour
    rate: float
    jumps: JumpTerm
    floor: Floats  # the payoff if exercise is continuous, and otherwise minus infinity
    one_boundary: bool  # the floor binds at most on a run from the first node
    # The nodes on the continuous barriers, or just off the grid, and the rebate's shape on all nodes.
    lower: int
    upper: int
    rebate: Floats
    knock_in: bool


@subroutine
def _step(
    equation: Equation,
    values: Floats,
    history: Floats,
    bound: Flags,
    step: tuple[float, float, float],
    beyond: Floats,
    is_option: bool,
) -> None:
    """One step back, in place. Where there are barriers, the new values on and past them are `beyond`.

    `step` holds its length, how implicit it is, and its length over twice the last one's.
    """
    length, implicit, ahead = step
    size = values.size
    rate = equation.rate
    barred = is_option != equation.knock_in
    lower, upper = (equation.lower, equation.upper) if barred else (-1, size)
    below = equation.weights[0]
    above = equation.weights[1]
    floor = equation.floor
    jumps = np.zeros(size)
    right = np.empty(size)
    bands = np.empty((3, size))
    # A holder who exercises as the barrier is touched leaves a step there. Jumps see the mean of its
    # two sides, weighed by their cells, or they would err at first order.
    for edge, outer in ((lower, lower - 1), (upper, upper + 1)):
        if is_option and 0 < edge < size - 1 and floor[edge] > beyond[edge]:
            nodes = equation.nodes
            share = abs(nodes[outer] - nodes[edge]) / (nodes[edge + 1] - nodes[edge - 1])
            values[edge] = floor[edge] + share * (values[outer] - floor[edge])
    jump_term(equation.jumps, values, jumps)
    for edge in (lower, upper):
        if is_option and 0 <= edge < size and floor[edge] > beyond[edge]:
            values[edge] = floor[edge]
    old, new = (1.0 - implicit) * length, implicit * length
    for i in range(size):
        source = jumps[i] + ahead * (jumps[i] - history[i])
        right[i] = values[i] * (1.0 - old * rate) + length * source
        bands[0, i] = -new * below[i]
        bands[1, i] = 1.0 + new * (below[i] + above[i] + rate)
        bands[2, i] = -new * above[i]
        history[i] = jumps[i]
    inner = values[1:-1]
    downs = values[:-2]
    ups = values[2:]
    for i in range(inner.size):
        flow = below[i + 1] * (downs[i] - inner[i]) + above[i + 1] * (ups[i] - inner[i])
        right[i + 1] += old * flow
    for start, stop in ((0, lower + 1), (upper, size)):
        for i in range(start, stop):
            bands[0, i] = 0.0
            bands[1, i] = 1.0
            bands[2, i] = 0.0
            right[i] = beyond[i]
    if not is_option:
        solve_tridiagonal(bands, right, np.full(size, -math.inf), values)
    elif equation.one_boundary:
        solve_tridiagonal(bands, right, floor, values)
    else:
        solve_complementarity(bands, right, floor, values, bound)


@kernel
def lay_steps(dates: Floats, parts: Integers) -> tuple[Floats, Floats]:
    """The times from maturity back to today, and the steps between them, with no rebate yet.

    Each gap between dates has its number of parts, crowded at its end. Gamma magnifies what ripple
    is left, so the last step is four implicit quarters.
    """
    count = 3
    for each in parts:
        count += each
    times = np.empty(count + 1)
    steps = np.zeros((count, REBATE + 1))
    row = 0
    for gap in range(parts.size - 1, -1, -1):
        for part in range(parts[gap]):
            times[row] = dates[gap + 1] - (dates[gap + 1] - dates[gap]) * (part / parts[gap]) ** 2
            steps[row, _IMPLICIT] = 1.0 if part < 2 or row == count - 4 else 0.5
            steps[row, _AHEAD] = 0.5 if part else 0.0
            row += 1
    for quarter in range(4):
        times[row + quarter] = times[row - 1] * (3 - quarter) / 4
    for row in range(count):
        if row > count - 4:
            steps[row, _IMPLICIT], steps[row, _AHEAD] = 1.0, 0.5
        steps[row, _LENGTH] = times[row] - times[row + 1]
        if steps[row, _AHEAD]:
            steps[row, _AHEAD] *= steps[row, _LENGTH] / steps[row - 1, _LENGTH]
    return times, steps


@kernel
def march(
    equation: Equation,
    steps: Floats,
    layers: Floats,
    histories: Floats,
    bound: Flags,
    looks: Integers,
) -> Floats:
    """Take the steps in place. Return the option's values after each count of steps in `looks`.

    Each state has a layer. The first is the option's, which a knock-in takes on past its barrier.
    """
    beyond = np.zeros(layers.shape[1])
    seen = np.empty((looks.size, beyond.size))
    look = 0
    for row in range(len(steps)):
        step = steps[row, _LENGTH], steps[row, _IMPLICIT], steps[row, _AHEAD]
        if steps[row, REBATE]:
            for i in range(beyond.size):
                beyond[i] = steps[row, REBATE] * equation.rebate[i]
        for layer in range(len(layers)):
            outside = layers[0] if layer else beyond
            _step(equation, layers[layer], histories[layer], bound, step, outside, layer == 0)
        while look < looks.size and looks[look] == row + 1:
            for i in range(beyond.size):
                seen[look, i] = layers[0, i]
            look += 1
    return seen
