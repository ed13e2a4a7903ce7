"""Runs of dates that are all alike, such as daily fixings.

On such a date the mesh and the pieces' edges are those of the next date. Only the step's length and the
pieces' amounts change, so a step that has been planned once costs no more than its transform.
"""

import math

import numpy as np

from pricing.engines.de_fgt.dividends import Drops
from pricing.engines.de_fgt.layer import Layer, Transfer, add_pieces, new_layer
from pricing.engines.de_fgt.mesh import Mesh, lost_at_ends
from pricing.engines.de_fgt.passage import Passage, carried
from pricing.methods.events import Events
from pricing.methods.timeline import Span, Steps
from pricing.numerics.arrays import Flags, Floats
from pricing.numerics.gauss_transform import apply_transform
from pricing.numerics.jit import inlined, subroutine

# A transfer from a mesh to itself, with the span that it crosses.
Kept = tuple[Span, Transfer]


@subroutine
def routine_dates(events: Events, drops: Drops, mesh: Mesh) -> Flags:
    """Which dates have just the next one's barrier, reset and mesh, with no exercise or cash dividend."""
    lower, upper, resets, escapes = events.lower, events.upper, events.resets, events.escapes
    windows, deviations = mesh.windows, mesh.deviations
    routine = np.zeros(lower.size, np.bool_)
    for date in range(2, 0 if events.knock_in else lower.size - 1):
        later = date + 1
        is_barrier = math.isfinite(lower[later]) or math.isfinite(upper[later])
        routine[date] = (
            (is_barrier or events.regions.size == 0)
            and drops.amounts[later] == 0.0
            and min(events.exercise_lower[date], events.exercise_lower[later]) == math.inf
            and (lower[date], upper[date], escapes[date])
            == (lower[later], upper[later], escapes[later])
            and resets[date] == resets[later]
            and (deviations[date], windows[date, 0], windows[date, 1])
            == (deviations[later], windows[later, 0], windows[later, 1])
        )
    return routine


@subroutine
def find_transfer(kept: list[Kept], count: int, span: Span) -> int:
    """Which of the first `count` transfers crosses this span, or -1."""
    found = count - 1
    while found >= 0 and kept[found][0] != span:
        found -= 1
    return found


@subroutine
def find_passage(passages: list[Passage], span: Span) -> int:
    """Which of the passages crosses this span, or -1."""
    found = len(passages) - 1
    while found >= 0 and passages[found].layer.span != span:
        found -= 1
    return found


@inlined
def renew_amounts(pieces: Floats, regions: Floats, date: int) -> None:
    """Give the pieces that are regions of state 0 their amounts on this date."""
    for p in range(len(pieces)):
        for slot in range(regions.shape[2]):
            lower, upper = regions[date, 0, slot, 0], regions[date, 0, slot, 1]
            if lower == pieces[p, 0] and upper == pieces[p, 1]:
                pieces[p, 2], pieces[p, 3] = regions[date, 0, slot, 2], regions[date, 0, slot, 3]


@subroutine
def reset_to(pieces: Floats, at_strike: float, strike: float, mirrored: bool) -> None:
    """Give the piece above the strike the amounts that follow from the value there."""
    for p in range(len(pieces)):
        if pieces[p, 0] == strike:
            pieces[p, 2] = at_strike if mirrored else 0.0
            pieces[p, 3] = 0.0 if mirrored else at_strike / math.exp(strike)


@subroutine
def repeat(
    layer: Layer,
    rule: tuple[Mesh, Floats, Floats],
    steps: Steps,
    events: Events,
    routine: Flags,
    plans: tuple[list[Kept], int],
    passages: list[Passage] | None,
    date: int,
    most_work: float,
) -> tuple[Layer, int, float, float]:
    """Go back through routine dates, from this one, for as long as their steps have plans.

    The rule is the mesh, its intervals and its weights. Returns the layer, the next date, the work done
    and the slivers' worth. A reset reads the mesh's last node, so that must lie on the strike.
    """
    nodes, charges, pieces, _ = layer
    mesh, held, weights = rule
    kept, kept_count = plans
    lengths, decays, growths, variances = steps
    regions, odds, first = events.regions, mesh.odds, date
    resets, strike, mirrored = events.resets[date], events.strike, events.mirrored
    is_readable = not resets or (nodes.size > 0 and nodes[-1] == strike)
    exposed = np.zeros(nodes.size)  # the values, times each date's density, added up
    span, (plan, moments) = kept[0]
    discount = math.exp(-span.decay)
    work = 0.0
    while is_readable and routine[date] and work < most_work:
        step = Span(lengths[date], decays[date], growths[date], variances[date])
        if step != span:
            found = find_transfer(kept, kept_count, step)
            if found < 0:
                break
            span, (plan, moments) = kept[found]
            discount = math.exp(-span.decay)
        if passages is not None and len(passages):
            passage = passages[find_passage(passages, span)]
            charges = carried(Layer(nodes, charges, pieces, span), passage).charges
            work += passage.onto_grid.plan.operations + passage.jumps.operations
        charges = apply_transform(plan, charges)
        add_pieces(charges, pieces, moments)
        work += plan.operations
        if resets:
            reset_to(pieces, discount * charges[-1], strike, mirrored)
        renew_amounts(pieces, regions, date)
        peak = odds[date, 1]
        for j in range(charges.size):
            value = discount * charges[j]
            exposed[j] += peak * abs(value)
            charges[j] = value * weights[j]
        date -= 1
    lost = lost_at_ends(mesh, first, held, nodes, exposed)
    return new_layer(nodes, charges, pieces), date, work, lost
