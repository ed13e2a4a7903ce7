"""A second walk on a level's meshes, which carries the value's derivatives along with it.

It exercises where the level's own walk did. That boundary is the best one, so its move costs nothing to
first order. The contract has one state.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.de_fgt.bundle import (
    RATE,
    Bundle,
    bundled,
    cross,
    dropped,
    layer_of,
    plan_crossing,
)
from pricing.engines.de_fgt.dividends import Drops
from pricing.engines.de_fgt.layer import Law
from pricing.engines.de_fgt.mesh import Mesh, nodes_on, window_on
from pricing.engines.de_fgt.routine import renew_amounts, reset_to, routine_dates
from pricing.engines.de_fgt.walk import KEPT_BYTES, KEPT_PLANS, PAUSE_AFTER
from pricing.methods.events import Events
from pricing.methods.step_conditions import edit, is_idle
from pricing.methods.timeline import Span, Steps
from pricing.numerics.arrays import Flags, Floats
from pricing.numerics.batched_transform import BATCH
from pricing.numerics.gauss_transform import BUILD_COST
from pricing.numerics.jit import kernel, subroutine

# A loss of this many times the noise is certain. The node nearest to a boundary has a smaller one.
_NEAR_A_TIE = 1e3


class Moves(NamedTuple):
    """How a walk's inputs depend on the volatility and the rates, and what else its derivatives need."""

    variances: Floats  # the derivative of each step's in the volatility
    times: Floats
    deferred: Flags  # by slot, whether a region's cash and its shares are paid at maturity
    at_zero: Floats  # by date and row of a bundle; no rows if no dividend is paid
    exercised: Floats  # rows of (date, lower, upper), from the last date to the first
    reachable: Floats  # by date, the lowest and the highest x that matter
    noise: float  # a gain from exercise under this may have the wrong sign
    nudge: float  # a change in the years over which today's step has jumps, or 0


class Found(NamedTuple):
    """What the walk finds. It fills these in."""

    today: Floats  # by row
    nudged: Floats  # today's value with the jumps' years shorter, and longer
    doubts: Floats  # by row, what a wrong choice of exercise may cost


@subroutine
def _discount_deferred(pieces: Floats, regions: Floats, deferred: Flags, years: float) -> None:
    """Give a bundle's pieces that pay in so many years their derivatives in the rates."""
    for p in range(pieces.shape[1]):
        for slot in range(len(regions)):
            inside = regions[slot, 0] <= pieces[0, p, 0] and pieces[0, p, 1] <= regions[slot, 1]
            same = regions[slot, 2] == pieces[0, p, 2] and regions[slot, 3] == pieces[0, p, 3]
            for term in range(2 if inside and same else 0):
                if deferred[slot, term]:
                    pieces[RATE + term, p, 2 + term] = -years * pieces[0, p, 2 + term]


@subroutine
def _doubts(
    values: Floats, rule: tuple[Floats, Floats], events: Events, lowest: float, noise: float
) -> Floats:
    """The derivatives' integrals over the nodes, each weighted by noise over the loss from exercise.

    Exercise has derivatives of zero. The nodes crowd toward a boundary, so this covers its error too.
    Nodes above all paths count, since a tie there goes on into the exercised side below.
    """
    nodes, weights = rule
    doubts = np.zeros(BATCH)
    for j in range(nodes.size):
        loss = abs(events.cash + events.shares * math.exp(nodes[j]) - values[0, j])
        if lowest < nodes[j] < events.strike and loss < _NEAR_A_TIE * noise:
            weight = weights[j] * noise / max(loss, noise)
            for row in range(BATCH):
                doubts[row] += weight * abs(values[row, j])
    return doubts


@subroutine
def _exercised_on(rows: Floats, stop: int, date: int) -> tuple[Floats, int]:
    """This date's intervals, which are not before row `stop`, and the row after them."""
    while stop < len(rows) and rows[stop, 0] > date:
        stop += 1
    first = stop
    while stop < len(rows) and rows[stop, 0] == date:
        stop += 1
    intervals = np.empty((stop - first, 2))
    for i in range(len(intervals)):
        intervals[i, 0], intervals[i, 1] = rows[first + i, 1], rows[first + i, 2]
    return intervals, stop


@subroutine
def _read_today(
    found: Found, bundle: Bundle, span: Span, moved_variance: float, law: Law, nudge: float
) -> None:
    for side in range(3 if nudge else 1):
        length = span.length + (0.0, -nudge, nudge)[side]
        layer = layer_of(bundle, 0, Span(length, span.decay, span.growth, span.variance))
        values = cross(bundle, plan_crossing(layer, np.zeros(1), law, 1.0), moved_variance)
        for row in range(0 if side else BATCH):
            found.today[row] = values[row, 0]
        if side:
            found.nudged[side - 1] = values[0, 0]


@kernel
def walk_tangents(
    steps: Steps,
    events: Events,
    drops: Drops,
    laws: tuple[Law, Law],
    mesh: Mesh,
    moves: Moves,
    found: Found,
    date: int,
    later: tuple[Floats, Floats, Floats],
) -> tuple[int, tuple[Floats, Floats, Floats]]:
    """Walk back from the bundle on the date after this one, until today is done or it is time to pause.

    The second law is for today's step. Returns the next date, and the bundle on the one after it.
    """
    law = laws[0]
    bundle = Bundle(*later)
    last = steps.lengths.size
    routine = routine_dates(events, drops, mesh)
    now = span = Span(0.0, 0.0, 0.0, 0.0)
    moved_variance = work = 0.0
    nodes = weights = np.empty(0)
    pieces = bundle.pieces
    kept = [plan_crossing(layer_of(bundle, 0, now), nodes, law, 1.0) for _ in range(0)]
    mesh_date = read = 0  # the last date that was sampled, and the rows of exercise read so far
    while date >= 0 and (work < 4 * PAUSE_AFTER or mesh_date != date + 1):
        if date < last:
            if drops.amounts[date + 1] > 0.0:
                amount, at_zero = drops.amounts[date + 1], moves.at_zero[date + 1]
                bundle = dropped(bundle, amount, at_zero, events.mirrored)
            span = Span(
                span.length + steps.lengths[date],
                span.decay + steps.decays[date],
                span.growth + steps.growths[date],
                span.variance + steps.variances[date],
            )
            moved_variance += moves.variances[date]
        if date == 0:
            _read_today(found, bundle, span, moved_variance, laws[1], moves.nudge)
            return -1, later
        may_exercise = events.exercise_lower[date] < events.exercise_upper[date]
        top = mesh.first_window[1] if date == 1 else mesh.windows[date, 1]
        resets = date < last and events.resets[date] and events.strike <= top
        repeats = routine[date] and mesh_date == date + 1
        if not repeats:
            exercised, read = _exercised_on(moves.exercised, read, date)
            at_strike = 1.0 if resets else math.nan  # the amounts follow below
            is_busy = may_exercise or drops.amounts[date] > 0.0 or mesh.every_date
            if not is_busy and is_idle(
                events, date, 0, exercised, at_strike, window_on(mesh, date)
            ):
                date -= 1
                continue
            edited, held = edit(events, date, 0, 0, exercised, at_strike)
            pieces = bundled(edited)
            kept = kept[:0]
            if date < last:
                nodes, weights = nodes_on(mesh, date, held)
                if resets and not nodes.size:
                    nodes, weights = np.zeros(1), np.zeros(1)
                if resets:
                    nodes[-1] = events.strike
        charges = np.empty((BATCH, nodes.size))
        if date < last:
            i = len(kept) - 1
            while i >= 0 and kept[i].span != span:
                i -= 1
            if i >= 0:
                crossing = kept[i]
            else:
                uses = float(date) if repeats else 1.0
                crossing = plan_crossing(layer_of(bundle, 0, span), nodes, law, uses)
                size = crossing.transfer.plan.entries.size
                size += crossing.passage.onto_grid.plan.entries.size
                work += BUILD_COST * (size + 4 * crossing.mixture.masses.size * (nodes.size + 50))
                if len(kept) == KEPT_PLANS or 8 * size * len(kept) > KEPT_BYTES:
                    kept = kept[:0]
                if repeats:
                    kept.append(crossing)
            values = cross(bundle, crossing, moved_variance)
            work += BATCH * (crossing.transfer.plan.operations + crossing.passage.jumps.operations)
            for row in range(BATCH):
                if resets:
                    reset_to(
                        pieces[row], values[row, nodes.size - 1], events.strike, events.mirrored
                    )
                for j in range(nodes.size):
                    charges[row, j] = values[row, j] * weights[j]
            if may_exercise:
                lowest = moves.reachable[date, 0]
                doubts = _doubts(values, (nodes, weights), events, lowest, moves.noise)
                for row in range(BATCH):
                    found.doubts[row] += mesh.odds[date, 1] * doubts[row]
            if repeats:
                renew_amounts(pieces[0], events.regions, date)
            mesh_date = date
        years = moves.times[last] - moves.times[date]
        _discount_deferred(pieces, events.regions[date, 0], moves.deferred, years)
        bundle = Bundle(nodes, charges, pieces)
        span, moved_variance = now, 0.0
        date -= 1
    return date, (bundle.nodes, bundle.charges, bundle.pieces)
