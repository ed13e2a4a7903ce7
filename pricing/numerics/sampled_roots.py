"""Where a smooth function is positive, from its samples."""

import math

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.roots import halley_step

# Rows give the coefficients of the quintic through six nodes at -2 to 3, lowest power first.
_QUINTIC = np.linalg.inv(np.vander(np.arange(-2.0, 4.0), increasing=True))
# The cells in which the quintic has all its nodes start here, and stop as far from the last node.
MARGIN = 2


@subroutine
def _quintic(samples: Floats, position: float) -> tuple[float, float, float]:
    """The local quintic and its two derivatives, at a position measured in cells."""
    cell = min(max(math.floor(position), MARGIN), samples.size - 4)
    t = position - cell
    value = slope = curvature = 0.0
    for power in range(5, -1, -1):
        coefficient = 0.0
        for node in range(6):
            coefficient += _QUINTIC[power, node] * samples[cell - 2 + node]
        curvature = curvature * t + 2 * slope
        slope = slope * t + value
        value = value * t + coefficient
    return value, slope, curvature


@subroutine
def _root(samples: Floats, positive: float, negative: float) -> float:
    position = 0.5 * (positive + negative)
    done = False
    while not done:
        position, positive, negative, done = halley_step(
            position, _quintic(samples, position), positive, negative, 1.0
        )
    return position


@subroutine
def only_crossing(samples: Floats) -> float:
    """The position at which samples that fall through zero once do so, in spite of any ripple.

    It is infinite if they never fall, and minus infinity if they start below zero and stay there.
    """
    best = -1
    most = 0.0
    total = 0.0
    for j in range(samples.size):
        total += samples[j]
        if total > most:
            best = j
            most = total
    if best < 0 or best == samples.size - 1:
        return math.inf if best >= 0 else -math.inf
    return _root(samples, float(best), best + 1.0)


@subroutine
def best_interval(samples: Floats, least: float) -> Floats:
    """The one interval over which the samples add up to most, in spite of any ripple (Kadane).

    It is a row of (start, stop) positions, infinite at the ends of the grid, or no row at all if
    the sum is under `least`.
    """
    first = last = start = 0
    most = total = 0.0
    for j in range(samples.size):
        if total <= 0.0:
            start = j
            total = 0.0
        total += samples[j]
        if total > most:
            first, last, most = start, j, total
    rows = np.empty((1 if most > least else 0, 2))
    if most > least:
        rows[0, 0] = _root(samples, float(first), first - 1.0) if first else -math.inf
        rows[0, 1] = (
            _root(samples, float(last), last + 1.0) if last + 1 < samples.size else math.inf
        )
    return rows


@subroutine
def positive_intervals(samples: Floats, least: float) -> Floats:
    """Rows of (start, stop) positions, infinite at the ends of the grid.

    A change of sign counts only if the function goes on to pass `least` in size. That includes a
    turning point that crosses zero between two nodes.
    """
    rows = np.empty((samples.size + 1, 2))
    count = 0
    inside = samples[0] > least
    start = -math.inf
    anchor = 0.0  # the last position that had the present sign
    for j in range(1, samples.size):
        for turning in (True, False):
            position = float(j)
            value = samples[j]
            if turning:
                if j + 1 == samples.size:
                    continue
                before, after = samples[j - 1] - value, samples[j + 1] - value
                dips = before * value > 0 and after * value > 0 and abs(value) < abs(before + after)
                if not dips or (value > 0) != inside:
                    continue
                for _ in range(4):
                    _, slope, curvature = _quintic(samples, position)
                    if curvature:
                        position = min(max(position - slope / curvature, j - 1.0), j + 1.0)
                value = _quintic(samples, position)[0]
                anchor = j - 1.0
            elif position < anchor:  # the turning point lay after this node
                continue
            if (value > 0) == inside:
                anchor = position
            elif abs(value) > least:
                if inside:
                    rows[count, 0], rows[count, 1] = start, _root(samples, anchor, position)
                    count += 1
                else:
                    start = _root(samples, position, anchor)
                inside = not inside
                anchor = position
    if inside:
        rows[count, 0], rows[count, 1] = start, math.inf
        count += 1
    return rows[:count]


@kernel
def positive_runs(nodes: Floats, samples: Floats, least: float, touching: bool) -> Floats:
    """Rows of (start, stop) between which samples on any grid are positive; infinite at its ends.

    A run must pass `least` somewhere. If `touching`, the function instead rises to zero like a
    parabola and stays there, and the runs are where it is zero to within `least`.
    """
    rows = np.empty((nodes.size, 2))
    count = 0
    size = nodes.size
    level = -least if touching else 0.0
    first = 0
    while first < size:
        stop = first
        peak = -math.inf
        while stop < size and samples[stop] > level:
            peak = max(peak, samples[stop])
            stop += 1
        if stop > first and (touching or peak > least):
            for end, (inner, outer) in enumerate(((first, first - 1), (stop - 1, stop))):
                beyond = 2 * outer - inner
                if not 0 <= outer < size:
                    rows[count, end] = math.inf if end else -math.inf
                elif not touching:
                    fall = samples[inner] - samples[outer]
                    cell = nodes[outer] - nodes[inner]
                    rows[count, end] = nodes[inner] + cell * samples[inner] / fall
                elif 0 <= beyond < size and samples[beyond] < samples[outer]:
                    cells = min(1 / (math.sqrt(samples[beyond] / samples[outer]) - 1), 1.5)
                    rows[count, end] = nodes[outer] + cells * (nodes[outer] - nodes[beyond])
                else:
                    rows[count, end] = nodes[inner]
            count += 1
        first = stop + 1
    return rows[:count]
