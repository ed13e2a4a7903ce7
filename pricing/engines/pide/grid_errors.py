"""Errors that level after level of a grid can share, so that no change shows them.

Each is for a contract of size one.
"""

import math

import numpy as np

from pricing.core.contract import Window
from pricing.methods.lattices import ExerciseRows, gamma_jump
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Floats
from pricing.numerics.stencils import cells_at

# A corridor narrower than this many cells is not resolved.
_CORRIDOR_CELLS = 4.0  # fitted
# Exercise is a tie while interest and income are under this many times the grid's error in eˣ.
_TIE_RATIO = 100.0  # fitted
# A spot within this many cells of the boundary may be on its wrong side, at this cost in price and delta.
_NEAR_CELLS = 3.0  # fitted
_NEAR_PRICE = 0.2  # fitted
_NEAR_DELTA = 0.5  # fitted
# The cost of a boundary held to a node, and the cells that it must cross for that to halve.
_HELD_PRICE = 1 / 16  # fitted
_STILL_CELLS = 2.0  # fitted


def corridor_error(timeline: Timeline, nodes: Floats) -> float:
    """What survives between two discrete barriers in one cell is put on that cell's nodes."""
    start, width = timeline.narrowest()
    if width == math.inf:
        return 0.0
    cell = float(cells_at(nodes, np.array([start]))[0])
    error = min(width * cell / float(timeline.steps.variances[0]), 1.0)
    return error if width < _CORRIDOR_CELLS * cell else 0.0


def layer_errors(timeline: Timeline, nodes: Floats, today: tuple[float, float, float]) -> Floats:
    """Today's drift may leave a layer at a continuous barrier that is thinner than the life's, and a cell."""
    rate, income, variance = today
    barriers = np.array([[timeline.events.lower.max()], [timeline.events.upper.min()]])
    distances = np.abs(timeline.starts - barriers).min(axis=0)
    cells = cells_at(nodes, timeline.starts)
    is_missed = (variance < cells * abs(rate - income)) & (distances < _NEAR_CELLS * cells)
    if not is_missed.any():
        return np.zeros(3)
    width = max(float(distances[is_missed].min()), variance / abs(rate - income), 1e-12)
    return np.array([0.0, 1 / width, 1 / width**2])


def tie_error(timeline: Timeline, nodes: Floats) -> float:
    """Deep in the money, with no interest, the grid's error in eˣ decides exercise and forfeits the rest."""
    life = timeline.life
    first = timeline.extent[0]
    reach = 2 * math.sqrt(life.variance)
    if not timeline.has_exercise or timeline.events.strike < first + reach:
        return 0.0
    # A second difference errs by cell²/12 of the fourth derivative, which for eˣ is the value.
    error = float(life.variance * cells_at(nodes, np.array([first + reach]))[0] ** 2 / 12)
    return error if abs(life.decay) + abs(life.growth) < _TIE_RATIO * error else 0.0


def boundary_errors(
    timeline: Timeline, nodes: Floats, regions: ExerciseRows, wander: float, window: Window | None
) -> Floats:
    """At an American's exercise boundary, for the price, delta and gamma.

    Each region is a date and two ends. A random variance moves the boundary by the share `wander`
    of its distance from the strike. If exercise is in a `window`, its first date stands for today.
    """
    life = timeline.life
    starts = timeline.starts
    events = timeline.events
    barriers = events.lower[-1], events.upper[-1]
    opens, closes = window or (0.0, life.length)
    first, halfway = timeline.times.searchsorted([opens, (opens + closes) / 2]).tolist()
    blur = math.sqrt(life.variance * opens / life.length)  # of the boundary, by the wait for it
    today, later = (
        [end for date, *ends in regions if date == wanted for end in ends if end not in barriers]
        for wanted in (first, halfway)
    )
    cells = cells_at(nodes, starts)
    near = 0.0
    held = 0.0
    margins = _NEAR_CELLS * cells
    exercised = any(
        date == 0 and low < (starts - margins).min() and (starts + margins).max() < high
        for date, low, high in regions
    )
    for end in today:
        if not nodes[0] < end < nodes[-1]:
            continue
        distances = np.abs(starts - end)
        cell = float(cells_at(nodes, np.array([end]))[0])
        # Every level may put the spot on the same wrong side.
        near = max(near, cells[np.maximum(distances, blur) < margins].max(initial=0.0))
        if exercised:  # the value is the payoff, wherever the boundary lies beyond
            continue
        # A boundary that stands still is held to the nearest node, which nested grids may all have.
        moved = min((abs(end - other) for other in later), default=math.inf)
        crossed = (moved + wander * abs(end - events.strike)) / cell
        gap = max(distances.min() - abs(life.growth), 0.0)
        chance = math.exp(-0.5 * gap**2 / life.variance)
        held += _HELD_PRICE * chance * cell**2 / (1 + (crossed / _STILL_CELLS) ** 2)
    errors = [_NEAR_PRICE * near**2 + held, _NEAR_DELTA * near, 1.0 if near else 0.0]
    return np.multiply(gamma_jump(life), errors)
