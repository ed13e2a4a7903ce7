"""Where the walk samples the value on each date, and what a mesh can cost.

A date's sum stands for the integral of p·V, where p is the density of the paths so far and V is the
continuation value. Each is a mixture of normal densities with positive weights, none narrower than the
date's deviation. So p·V is a mixture of normal densities at least 1/√2 as wide, and its weights add up
to a price. The most that the mesh errs on one such density therefore bounds its error in any contract.

Tested against the normal distribution function, on intervals of all widths.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.de_fgt.layer import rank
from pricing.methods.events import Events
from pricing.methods.step_conditions import alive, is_idle
from pricing.methods.timeline import Steps
from pricing.numerics.arrays import Floats
from pricing.numerics.de_mesh import de_mesh, mesh_length
from pricing.numerics.jit import kernel, subroutine

# The first date's kernel is differentiated twice, so its mesh is this much finer.
FIRST_DATE_STEP = 0.8
# The digits times the step in u, at which a closed end errs about as much as the inside.
_END_RATE = 5.5


class Mesh(NamedTuple):
    """Where and how finely to sample the value on each date."""

    windows: Floats  # rows of (lower, upper)
    first_window: Floats  # the part of date 1 that today's spot can reach
    deviations: Floats  # the narrowest feature of the integrand on each date
    odds: Floats  # rows of a date's discount factor, and a bound on the density of x times that
    stretch: float  # the map's length scale, in deviations
    step: float
    depth: float
    sliver: float  # the length left out at a closed end, in deviations
    points: int  # if not 0, the step is set on each date to give this many nodes
    every_date: bool  # sample even the dates whose events change nothing
    threshold: float  # the least gain that counts as exercise in a scan
    one_boundary: bool  # a region that is open below is known to be the only one


def resolution(digits: float) -> tuple[float, float]:
    """The spacing of inner nodes in deviations, and the step in u.

    The trapezoidal rule errs by 2·exp(-π²/spacing²) inside, and by exp(-c/step) at a closed end.
    """
    return math.pi / math.sqrt(digits), _END_RATE / digits


@kernel
def survey(
    steps: Steps,
    events: Events,
    windows: Floats,
    reachable: Floats,
    deviations: Floats,
    growth: float,
) -> tuple[Floats, Floats, float, float, float, float]:
    """What a mesh must know of the dates. `growth` is `value_scale`'s bound over its size.

    Returns a Mesh's `first_window` and `odds`; the sum over the dates of density times deviation; the
    length to be meshed in deviations, at most on one date and in all; and the largest x in size.
    """
    first_window = np.empty(2)
    for side in range(2):
        likely = min(max(reachable[1, side], windows[1, 0]), windows[1, 1])
        # Today's boundary may lie anywhere.
        first_window[side] = windows[1, side] if events.exercise_lower[0] < math.inf else likely
    odds = np.zeros((len(windows), 2))
    discount = 1.0
    drift = highest = variance = exposure = longest = total = width = 0.0
    for date in range(1, len(windows) - 1):
        discount *= math.exp(-steps.decays[date - 1])
        drift += steps.growths[date - 1]
        highest = max(highest, drift)
        if events.resets[date - 1]:  # paths gather on the strike
            variance = 0.0
        variance += steps.variances[date - 1]
        scaled = discount
        if events.resets[date] and not events.mirrored:  # each earlier reset has scaled a path up
            scaled *= math.sqrt(growth) * math.exp(max(highest - events.strike, 0.0))
        odds[date, 0], odds[date, 1] = discount, scaled / math.sqrt(2 * math.pi * variance)
        exposure += odds[date, 1] * deviations[date]
        lower, upper = alive(events, date)
        low, high = windows[date, 0], windows[date, 1]
        width = max(width, max(-low, high))
        if date == 1:
            low, high = first_window[0], first_window[1]
        upper = min(events.strike if events.resets[date] else upper, high)
        length = max(upper - max(lower, low), 0.0) / deviations[date]
        longest = max(longest, length)
        total += length
    return first_window, odds, exposure, longest, total, width


@subroutine
def lost_at_ends(mesh: Mesh, date: int, held: Floats, nodes: Floats, values: Floats) -> float:
    """A bound on the integral of these values over the slivers that closed ends leave out."""
    low, high = mesh.windows[date, 0], mesh.windows[date, 1]
    total = 0.0
    for i in range(len(held) if nodes.size else 0):
        if low < held[i, 0] < high:
            total += abs(values[min(rank(nodes, held[i, 0]), nodes.size - 1)])
        if low < held[i, 1] < high:
            total += abs(values[max(rank(nodes, held[i, 1]) - 1, 0)])
    return float(total * mesh.sliver * mesh.deviations[date])


@subroutine
def window_on(mesh: Mesh, date: int) -> Floats:
    return mesh.first_window if date == 1 else mesh.windows[date]


@subroutine
def nodes_on(mesh: Mesh, date: int, held: Floats) -> tuple[Floats, Floats]:
    window = window_on(mesh, date)
    scale = mesh.stretch * mesh.deviations[date]
    step = mesh.step * FIRST_DATE_STEP if date == 1 else mesh.step
    if mesh.points:
        length = mesh_length(held, window, scale, mesh.depth)
        step = max(length, 1e-300) / max(mesh.points - len(held) + 1, 1) * (1.0 + 1e-12)
    return de_mesh(held, window, scale, step, mesh.depth)


@subroutine
def same_mesh(mesh: Mesh, date: int, later: int) -> bool:
    windows = mesh.windows
    return bool(
        date > 1
        and mesh.deviations[date] == mesh.deviations[later]
        and windows[date, 0] == windows[later, 0]
        and windows[date, 1] == windows[later, 1]
    )


@subroutine
def range_read(
    events: Events, mesh: Mesh, date: int, starts: Floats, is_ex_date: bool
) -> tuple[float, float]:
    """The range of x in which this date reads a continuation value; reversed if it reads none."""
    may_exercise = events.exercise_lower[date] < events.exercise_upper[date]
    window = mesh.windows[date] if may_exercise else window_on(mesh, date)
    resets = events.resets[date] and events.strike <= window[1]
    busy = may_exercise or resets or is_ex_date or mesh.every_date
    for state in range(len(events.payoffs)):
        busy = busy or not is_idle(events, date, state, np.empty((0, 2)), math.nan, window)
    low, high = math.inf, -math.inf
    if may_exercise or (busy and date > 0):
        lower, upper = alive(events, date)
        low = min(max(lower, window[0]), window[1])
        high = max(min(upper, window[1]), low)
    if resets:
        low, high = min(low, events.strike), events.strike
    for i in range(0 if date else starts.size):
        low, high = min(low, starts[i]), max(high, starts[i])
    return low, high
