"""Where the walk samples the value on each date."""

import math
from typing import NamedTuple

import numpy as np

from pricing.methods.events import Events
from pricing.methods.step_conditions import alive, is_idle
from pricing.numerics.arrays import Floats
from pricing.numerics.de_mesh import de_mesh, mesh_length
from pricing.numerics.jit import subroutine

# The first date's kernel is differentiated twice, so its mesh is this much finer.
FIRST_DATE_STEP = 0.8


class Mesh(NamedTuple):
    """Where and how finely to sample the value on each date."""

    windows: Floats  # rows of (lower, upper)
    first_window: Floats  # the part of date 1 that today's spot can reach
    deviations: Floats  # the narrowest feature of the integrand on each date
    stretch: float  # the map's length scale, in deviations
    step: float
    depth: float
    points: int  # if not 0, the step is set on each date to give this many nodes
    every_date: bool  # sample even the dates whose events change nothing
    threshold: float  # the least gain that counts as exercise in a scan
    one_boundary: bool  # a region that is open below is known to be the only one


def resolution(digits: float) -> tuple[float, float]:
    """The spacing of inner nodes in deviations, and the step in u.

    The trapezoidal rule errs by exp(-c/spacing²) on a Gaussian, and by exp(-c/step) at a closed end.
    These numbers only choose a mesh; its error is measured against another.
    """
    return 3.67 / math.sqrt(digits), min(7.0 / digits, 0.6)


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
