"""Time steps: Crank-Nicolson for the differential part, and Adams-Bashforth for the jumps.

Both are of second order. The first two steps after an event are fully implicit, to damp its kink.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.pide.jumps import JumpTerm, jump_term
from pricing.numerics.arrays import Flags, Floats
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.linear import solve_complementarity, solve_tridiagonal


class Equation(NamedTuple):
    """What does not change from step to step."""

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
    # A holder who exercises as the barrier is touched leaves a step there; jumps see its middle.
    for edge, outer in ((lower, lower - 1), (upper, upper + 1)):
        if is_option and 0 < edge < size - 1 and floor[edge] > beyond[edge]:
            values[edge] = 0.5 * (floor[edge] + values[outer])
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
def march(
    equation: Equation, steps: Floats, layers: Floats, histories: Floats, bound: Flags
) -> None:
    """Take steps, given as rows of (length, implicitness, look-ahead, rebate), in place.

    Each state has a layer. The first is the option's, which a knock-in takes on past its barrier.
    """
    beyond = np.zeros(layers.shape[1])
    for row in range(len(steps)):
        step = steps[row, 0], steps[row, 1], steps[row, 2]
        if steps[row, 3]:
            for i in range(beyond.size):
                beyond[i] = steps[row, 3] * equation.rebate[i]
        for layer in range(len(layers)):
            outside = layers[0] if layer else beyond
            _step(equation, layers[layer], histories[layer], bound, step, outside, layer == 0)
