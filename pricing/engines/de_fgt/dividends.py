"""Cash dividends, as a change of variable.

Just before an ex-date the value at a spot S is the value just after it at max(S - D, 0). So each node
and each end of a piece moves up by D, and a node's charge takes the map's derivative. Nothing is
interpolated. The nodes only come closer together, so the mesh stays as good as it was. Spots under D
make one more piece, which is worth what the contract is worth on a spot of zero.

Tested against a quadrature of the Black-Scholes formula, and against the cosine series.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.de_fgt.layer import Layer, new_layer
from pricing.methods.domain import Domain
from pricing.methods.events import ENDS, Events
from pricing.methods.step_conditions import add_row
from pricing.methods.timeline import Steps, Timeline
from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel, subroutine

# The map is singular at a distance of π from the real line. That does not slow the convergence of a mesh
# which is made for features no wider than this.
WIDEST_FEATURE = 0.25


class Drops(NamedTuple):
    """The cash dividends of a walk."""

    amounts: Floats  # on each date, over the spot
    at_zero: Floats  # by date and state, the worth on a spot of zero; no rows if nothing is paid


@subroutine
def _row_at_zero(rows: Floats, mirrored: bool) -> int:
    """Which of these regions holds a spot of zero, or -1."""
    found = -1
    for i in range(len(rows)):
        reaches = rows[i, 1] == math.inf if mirrored else rows[i, 0] == -math.inf
        if reaches and rows[i, 0] < rows[i, 1]:
            found = i
    return found


@kernel
def _worth_at_zero(events: Events, steps: Steps) -> Floats:
    """Each state's worth just before each date's events, if the spot is zero, where it then stays."""
    mirrored = events.mirrored
    paid = 3 if mirrored else 2  # the column of a payment that does not depend on the spot
    last = steps.lengths.size
    held = np.zeros(len(events.payoffs))
    worth = np.zeros((last + 1, held.size))
    for state in range(held.size):
        row = _row_at_zero(events.payoffs[state], mirrored)
        held[state] = events.payoffs[state, row, paid] if row >= 0 else 0.0
    for date in range(last, 0, -1):
        if events.exercise_lower[date] == -math.inf and not mirrored:
            held[0] = max(held[0], events.cash)
        for state in range(held.size):
            regions = events.regions[date, state]
            row = _row_at_zero(regions, mirrored)
            if row < 0:
                worth[date, state] = held[state]
            elif regions[row, 4] != ENDS:
                worth[date, state] = regions[row, paid] + held[int(regions[row, 4])]
            elif events.escapes[date] > -math.inf and not mirrored:
                worth[date, state] = events.cash
            else:
                worth[date, state] = regions[row, paid]
        discount = math.exp(mirrored * steps.growths[date - 1] - steps.decays[date - 1])
        for state in range(held.size):
            held[state] = discount * worth[date, state]
    return worth


def drops_on(timeline: Timeline) -> Drops:
    """The timeline's cash dividends, which may be none."""
    if timeline.dividends is None:
        return Drops(np.zeros(timeline.times.size), np.empty((0, 0)))
    return Drops(timeline.dividends, _worth_at_zero(timeline.events, timeline.steps))


@subroutine
def _raised(log_spot: float, log_amount: float) -> tuple[float, float]:
    """log(S + D), and S/(S + D)."""
    small = math.exp(-abs(log_spot - log_amount))
    share = (1.0 if log_spot > log_amount else small) / (1.0 + small)
    return max(log_spot, log_amount) + math.log1p(small), share


@subroutine
def before_drop(layer: Layer, amount: float, at_zero: float, mirrored: bool) -> Layer:
    """The value just before a dividend goes ex, from the layer just after."""
    sign = -1.0 if mirrored else 1.0
    log_amount = math.log(amount)
    nodes = np.empty(layer.nodes.size)
    charges = np.empty(layer.nodes.size)
    for k in range(nodes.size):
        raised, share = _raised(sign * layer.nodes[k], log_amount)
        nodes[k] = max(sign * raised, nodes[k - 1] if k else -math.inf)  # in spite of rounding
        # A mirrored value is counted in shares, and each share is worth more before the drop.
        charges[k] = layer.charges[k] * share * (share if mirrored else 1.0)
    pieces = np.empty((len(layer.pieces) + 1, 4))
    count = 0
    for p in range(len(layer.pieces)):
        lower = sign * _raised(sign * layer.pieces[p, 0], log_amount)[0]
        upper = sign * _raised(sign * layer.pieces[p, 1], log_amount)[0]
        cash, shares = layer.pieces[p, 2], layer.pieces[p, 3]
        if mirrored:
            shares -= amount * cash
        else:
            cash -= amount * shares
        count = add_row(pieces, count, (lower, upper, cash, shares))
    if at_zero != 0.0 and mirrored:
        count = add_row(pieces, count, (-log_amount, math.inf, 0.0, at_zero))
    elif at_zero != 0.0:
        count = add_row(pieces, count, (-math.inf, log_amount, at_zero, 0.0))
    return new_layer(nodes, charges, pieces[:count])


def with_room_to_drop(domain: Domain, timeline: Timeline, probability: float) -> Domain:
    """Widen a domain that was chosen without the dividends, at a cost of this much more probability.

    If G is the spot without them, S = G·(1 - Σ D/G), with G on each ex-date so far. So a bound under G
    gives one under S. Where that bound fails, the spot may be wiped out, which the walk prices exactly.
    It is unlikely to survive as a crumb, since it must first land on a sliver just above a dividend.
    """
    amounts = timeline.dividends
    assert amounts is not None
    side = int(timeline.events.mirrored)  # the column of the lowest spot
    sign = 1 - 2 * side
    ex_dates = amounts.nonzero()[0]
    paid = amounts[ex_dates]
    total = float(paid.sum())
    bands = domain.reachable
    deviation = math.sqrt(timeline.steps.variances[ex_dates - 1].min())
    sliver = math.log(probability * min(deviation, 1.0) / paid.size) + math.log(paid.min())
    crumb = sliver - float(bands.max() - bands.min())

    def lowered(lows: Floats, on_ex_dates: Floats) -> Floats:
        """Logs of the lowest spot on each date, from those of G."""
        taken = np.zeros(amounts.size)
        taken[ex_dates] = paid * np.exp(-on_ex_dates[ex_dates])
        left = lows + np.log1p(-taken.cumsum())  # NaN where nothing is left
        lowest: Floats = np.fmax(left, np.minimum(lows, crumb))
        return lowest

    likely = sign * bands[:, side]
    reachable = bands.copy()
    reachable[:, side] = sign * lowered(likely, likely)
    if domain.windows is bands:
        return Domain(reachable, reachable, None, -math.inf)
    windows = domain.windows.copy()
    lows = sign * windows[:, side]
    floor = domain.boundary_floor
    # An exercise boundary that may lie among the dividends needs room to drop from there too.
    is_low = floor is not None and not side and floor < math.log(2 * total)
    windows[:, side] = sign * lowered(lows, lows if is_low else np.maximum(lows, likely)).min()
    if not side:  # dividends help a path that has gone far up to come back under the strike
        helped = windows[0, 1] + np.log1p(total * np.exp(-timeline.events.strike))
        windows[:, 1] = min(helped, max(windows[0, 1], bands.max()))
    return Domain(reachable, windows, floor, -math.inf)
