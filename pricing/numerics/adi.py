"""Steps of a two-dimensional diffusion by the modified Craig-Sneyd scheme (in 't Hout and Welfert 2009).

The scheme is of second order, and so is Adams-Bashforth for a source such as a jump integral. The
first two steps after an event are Douglas's with θ = 1, to damp its kink. A floor that binds on the
left is held exactly, and any other by Ikonen and Toivanen's multiplier, which is of first order. Each
step is solved for the change in the values, which keeps its digits.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel, subroutine

_THETA = 1 / 3  # stable for any correlation (in 't Hout and Mishra)
_BLOCK = 8  # rows solved side by side, so that each one's chain of divisions hides the others'
_NONE = np.empty((0, 0))


class Operators(NamedTuple):
    """The parts of the generator, for values in rows and columns."""

    across: Floats  # for each row, the weights of the five rows round it
    along: Floats  # the weights of each node's left and right neighbours, less itself
    # The mixed term is the product of these two slopes, given as weights of neighbours.
    row_slopes: Floats
    column_slopes: Floats
    # This many columns at each end have given values.
    left: int = 0
    right: int = 0
    binds_left: bool = False  # whether a floor binds mostly on a run from the first column


@subroutine
def _add_generator(
    operators: Operators, values: Floats, axial: float, mixed: float, out: Floats
) -> None:
    """Add `axial` times the two one-dimensional parts, and `mixed` times the mixed one."""
    rows, columns = values.shape
    slope = np.empty(columns)
    lefts = operators.column_slopes[0][1:-1]
    rights = operators.column_slopes[1][1:-1]
    for j in range(rows):
        a = values[max(j - 2, 0)]
        b = values[max(j - 1, 0)]
        c = values[j]
        d = values[min(j + 1, rows - 1)]
        e = values[min(j + 2, rows - 1)]
        total = out[j]
        wa = operators.across[j, 0]
        wb = operators.across[j, 1]
        wd = operators.across[j, 3]
        we = operators.across[j, 4]
        sb = mixed * operators.row_slopes[0, j]
        sd = mixed * operators.row_slopes[1, j]
        for i in range(columns):
            total[i] += axial * (
                wa * (a[i] - c[i]) + wb * (b[i] - c[i]) + wd * (d[i] - c[i]) + we * (e[i] - c[i])
            )
        for i in range(columns):
            slope[i] = sb * (b[i] - c[i]) + sd * (d[i] - c[i])
        below = operators.along[0, j]
        above = operators.along[1, j]
        inner = total[1:-1]
        low = below[1:-1]
        high = above[1:-1]
        before = c[:-2]
        at = c[1:-1]
        after = c[2:]
        for i in range(columns - 2):
            inner[i] += axial * (low[i] * (before[i] - at[i]) + high[i] * (after[i] - at[i]))
        before = slope[:-2]
        at = slope[1:-1]
        after = slope[2:]
        for i in range(columns - 2):
            inner[i] += lefts[i] * (before[i] - at[i]) + rights[i] * (after[i] - at[i])
        total[0] += axial * above[0] * (c[1] - c[0])
        total[-1] += axial * below[-1] * (c[-2] - c[-1])


@subroutine
def _solve_along(
    operators: Operators, weight: float, right: Floats, least: Floats, ratios: Floats
) -> None:
    """Solve (1 - weight·along)·x = right in place, between the given columns.

    Each x is raised to `least`, if there is one, in turn from the left (Brennan and Schwartz).
    """
    rows, columns = right.shape
    first = operators.left
    stop = columns - operators.right
    along = operators.along
    ratio = np.empty(_BLOCK)
    last = np.empty(_BLOCK)
    for top in range(0, rows, _BLOCK):
        count = min(_BLOCK, rows - top)
        for k in range(count):
            ratio[k] = 0.0
            last[k] = right[top + k, stop] if stop < columns else 0.0
        for column in range(stop - 1, first - 1, -1):
            i = np.uint64(column)
            for k in range(count):
                j = np.uint64(top + k)
                lane = np.uint64(k)
                below, above = weight * along[0, j, i], weight * along[1, j, i]
                inverse = 1.0 / (1.0 + below + above - above * ratio[lane])
                ratio[lane] = ratios[i, lane] = below * inverse
                last[lane] = right[j, i] = (right[j, i] + above * last[lane]) * inverse
        for column in range(first, stop):
            i = np.uint64(column)
            beside = np.uint64(max(column - 1, 0))
            for k in range(count):
                j = np.uint64(top + k)
                value = right[j, i] + ratios[i, np.uint64(k)] * right[j, beside]
                right[j, i] = least[j, i] if least.size and least[j, i] > value else value


@subroutine
def _solve_across(across: Floats, weight: float, right: Floats) -> None:
    """Solve (1 - weight·across)·x = right in place, by elimination in the band."""
    rows, columns = right.shape
    upper = np.zeros((rows + 2, 2))  # row j is at j + 2, scaled to a unit diagonal
    for j in range(rows):
        far = -weight * across[j, 0]
        near = -weight * across[j, 1] - far * upper[j, 0]
        inverse = 1.0 / (1.0 - weight * across[j, 2] - far * upper[j, 1] - near * upper[j + 1, 0])
        upper[j + 2, 0] = (-weight * across[j, 3] - near * upper[j + 1, 1]) * inverse
        upper[j + 2, 1] = -weight * across[j, 4] * inverse
        a = right[max(j - 2, 0)]
        b = right[max(j - 1, 0)]
        c = right[j]
        for i in range(columns):
            c[i] = (c[i] - far * a[i] - near * b[i]) * inverse
    for j in range(rows - 2, -1, -1):
        c = right[j]
        d = right[j + 1]
        e = right[min(j + 2, rows - 1)]
        near = upper[j + 2, 0]
        far = upper[j + 2, 1]
        for i in range(columns):
            c[i] -= near * d[i] + far * e[i]


@kernel
def _step(
    operators: Operators,
    values: Floats,
    work: Floats,
    step: tuple[float, float, float],
    source: Floats,
    floor: Floats,
    given: Floats,
) -> None:
    """`step` is the length, the discount and θ. `work` holds the multiplier, then scratch space."""
    length, discount, theta = step
    rows, columns = values.shape
    push = work[0]
    explicit = work[1]
    change = work[2]
    ratios = np.empty((columns, _BLOCK))
    flat = values.reshape(-1)
    pushes = push.reshape(-1)
    explicits = explicit.reshape(-1)
    changes = change.reshape(-1)
    # A floor that binds on the left is held within the solves; the multiplier's room is then its gap.
    floors = floor.reshape(-1)
    least = push if floor.size and operators.binds_left else push[:0]
    for n in range(flat.size):
        explicits[n] = 0.0 if least.size else length * pushes[n]
    for n in range(least.size):
        pushes[n] = floors[n] / discount - flat[n]
    for n, amount in enumerate(source.reshape(-1)):
        explicits[n] += length * amount
    _add_generator(operators, values, length, length, explicit)
    for stage in range(1 if theta == 1.0 else 2):
        if stage:
            _add_generator(operators, change, (0.5 - theta) * length, 0.5 * length, explicit)
        for n in range(flat.size):
            changes[n] = explicits[n]
        # In the given columns, what the solve across turns into their change.
        for j in range(rows if given.size else 0):
            for start, stop in ((0, operators.left), (columns - operators.right, columns)):
                for i in range(start, stop):
                    change[j, i] = given[j, i] / discount - values[j, i]
                    for k in range(max(j - 2, 0), min(j + 3, rows)):
                        weight = theta * length * operators.across[j, k - j + 2]
                        change[j, i] -= weight * (given[k, i] / discount - values[k, i])
        _solve_along(operators, theta * length, change, least, ratios)
        _solve_across(operators.across, theta * length, change)
    for n in range(flat.size):
        flat[n] = discount * (flat[n] + changes[n])
    for n in range(least.size):
        flat[n] = max(flat[n], floors[n])
    for n in range(0 if least.size else floors.size):
        free = flat[n] - discount * length * pushes[n]
        flat[n] = max(free, floors[n])
        pushes[n] = max(floors[n] - free, 0.0) / length


class Layer:
    """Values, stepped back in place, and what the scheme remembers of them."""

    def __init__(self, values: Floats) -> None:
        self.values = np.ascontiguousarray(values)
        self._work = np.zeros((3, *values.shape))
        self._last: tuple[Floats, float] = _NONE, 1.0

    def step(
        self,
        operators: Operators,
        length: float,
        rate: float,
        since_event: int,
        source: Floats | None = None,
        floor: Floats | None = None,
        given: Floats = _NONE,
    ) -> None:
        """One step. `source` is at its start, and `floor` and the values in `given` columns at its end."""
        discount = math.exp(-rate * length)
        ahead = _NONE
        if source is not None:
            last, last_length = self._last
            ahead = source + 0.5 * length / last_length * (source - last) if since_event else source
            self._last = discount * source, length
        if not since_event:
            self._work[0] = 0.0
        step = float(length), discount, 1.0 if since_event < 2 else _THETA
        floor = _NONE if floor is None else floor
        _step(operators, self.values, self._work, step, np.ascontiguousarray(ahead), floor, given)


@functools.cache
def warm() -> None:
    """Compile the kernel, or load it."""
    slopes = np.zeros((2, 3))
    operators = Operators(np.zeros((3, 5)), np.zeros((2, 3, 3)), slopes, slopes)
    Layer(np.zeros((3, 3))).step(operators, 1.0, 0.0, 0)
