"""Payments and changes of state on a grid. Layers are states, and their last axis is the nodes."""

from collections.abc import Sequence

import numpy as np

from pricing.methods.dividend_jump import DividendJump
from pricing.methods.events import ENDS, Events
from pricing.numerics.arrays import Floats
from pricing.numerics.hats import shares_between


def _paid(
    nodes: Floats, row: list[float], drop: DividendJump | None
) -> tuple[Floats, Floats | float]:
    """How much of each node lands in a region, and what the region pays there."""
    lower, upper, cash, shares = row[:4]
    if drop:
        inside = shares_between(nodes, drop.before(lower), drop.before(upper))
        return inside, drop.payoff(cash, shares, nodes)
    inside = shares_between(nodes, lower, upper)
    return inside, cash + shares * np.exp(np.minimum(nodes, upper + 2)) if shares else cash


def pay_at_maturity(
    events: Events, nodes: Floats, layers: Sequence[Floats] | Floats, drop: DividendJump | None
) -> None:
    """Add each state's payoff to its layer."""
    for layer, rows in zip(layers, events.payoffs.tolist(), strict=True):
        for row in rows:
            inside, paid = _paid(nodes, row, drop)
            layer += inside * paid


def observe(
    events: Events,
    date: int,
    nodes: Floats,
    layers: Sequence[Floats] | Floats,
    drop: DividendJump | None,
    floor: Floats | None,
) -> None:
    """Apply a date's regions in place. A holder who may take the `floor` does so rather than be ended."""
    changes = []
    for state, rows in enumerate(events.regions[date].tolist()):
        for row in rows:
            if not row[0] < row[1]:
                continue
            inside, value = _paid(nodes, row, drop)
            if row[4] != ENDS:
                value = value + layers[int(row[4])]
            elif floor is not None:
                value = np.maximum(value, floor)
            changes.append((layers[state], inside * (value - layers[state])))
    for layer, change in changes:
        layer += change
