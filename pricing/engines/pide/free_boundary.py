"""The errors at an American's exercise boundary that every level of a grid can share."""

import math

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.timeline import Timeline


def _cells(nodes: Floats, points: Floats) -> Floats:
    at = nodes.searchsorted(points).clip(1, nodes.size - 1)
    cells: Floats = nodes[at] - nodes[at - 1]
    return cells


def boundary_errors(
    timeline: Timeline, nodes: Floats, regions: list[tuple[int, float, float]], wander: float
) -> Floats:
    """For the price, delta and gamma of a claim of size one.

    Each region is a date and two ends. A random variance moves the boundary by the share `wander`
    of its distance from the strike.
    """
    life, starts, events = timeline.life, timeline.starts, timeline.events
    barriers = events.lower[-1], events.upper[-1]
    halfway = int(timeline.times.searchsorted(life.length / 2))
    today, later = (
        [end for date, *ends in regions if date == wanted for end in ends if end not in barriers]
        for wanted in (0, halfway)
    )
    cells, near, held = _cells(nodes, starts), 0.0, 0.0
    for end in today:
        if not nodes[0] < end < nodes[-1]:
            continue
        distances, cell = np.abs(starts - end), float(_cells(nodes, np.array([end]))[0])
        # Every level may put the spot on the same wrong side.
        near = max(near, cells[distances < 3 * cells].max(initial=0.0))
        # A boundary that stands still is held to the nearest node, which nested grids may all have.
        moved = min((abs(end - other) for other in later), default=math.inf)
        crossed = (moved + wander * abs(end - events.strike)) / cell
        gap = max(distances.min() - abs(life.growth), 0.0)
        held += math.exp(-0.5 * gap**2 / life.variance) * cell**2 / (16 + 4 * crossed**2)
    # By how much gamma jumps at the boundary.
    jump = 2 * (abs(life.decay) + abs(life.growth - life.decay)) / life.variance
    errors: Floats = jump * np.array([0.2 * near**2 + held, 0.5 * near, near > 0])
    return errors
