"""Payments and changes of state on a grid. Layers are states, and their last axis is the nodes."""

from collections.abc import Sequence

import numpy as np

from pricing.methods.dividend_jump import DividendJump
from pricing.methods.events import ENDS, Events
from pricing.numerics.arrays import Floats
from pricing.numerics.hats import blend, shares_between
from pricing.numerics.sampled_roots import positive_runs
from pricing.numerics.stencils import derivatives_at

Layers = Sequence[Floats] | Floats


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


def rebate_shape(events: Events, nodes: Floats) -> Floats:
    """What a rebate of one is worth at each node, in the walk's numeraire."""
    return np.exp(nodes) if events.mirrored and events.most_paid else np.ones(nodes.size)


def exercise_limits(events: Events, date: int) -> tuple[float, float]:
    """The range of x in which exercise can be best on this date, short of a knock-out."""
    low = events.exercise_lower[date]
    high = events.exercise_upper[date]
    if events.knock_in:
        return low, high
    return max(low, events.lower[date]), min(high, events.upper[date])


def cross_dividend(nodes: Floats, layers: Layers, alive: slice, drop: DividendJump) -> None:
    """Read the layers at the dropped spots, in place. The last is read only where it is `alive`."""
    for index, layer in enumerate(layers):
        part = alive if index + 1 == len(layers) else slice(None)
        landed = drop.after(nodes).clip(nodes[part][0], nodes[part][-1])
        rows = np.atleast_2d(layer)[:, part]
        read = [derivatives_at(nodes[part], row, landed)[:, 0] for row in rows]
        layer[:] = drop.carry(np.reshape(read, layer.shape), nodes)


def pay_at_maturity(
    events: Events, nodes: Floats, layers: Layers, drop: DividendJump | None
) -> None:
    """Add each state's payoff to its layer."""
    for layer, rows in zip(layers, events.payoffs.tolist(), strict=True):
        for row in rows:
            inside, paid = _paid(nodes, row, drop)
            layer += inside * paid


def _escaped(events: Events, nodes: Floats, rebate: Floats | float) -> Floats:
    """The better of a rebate and the payoff. Blending the two keeps the error at their kink smooth."""
    payoff = events.cash + events.shares * np.exp(np.minimum(nodes, events.strike + 2))
    value = np.full(nodes.size, rebate, float)
    for low, high in positive_runs(nodes, payoff - value, 0.0, False).tolist():
        blend(nodes, value, payoff, low, high)
    return value


def observe(
    events: Events,
    date: int,
    nodes: Floats,
    layers: Layers,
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
                value = _escaped(events, nodes, value)
            changes.append((layers[state], inside * (value - layers[state])))
    for layer, change in changes:
        layer += change
