"""The backward walk over the dates, in one kernel."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.engines.de_fgt.exercise import exercise_region
from pricing.engines.de_fgt.layer import (
    Law,
    Layer,
    Transfer,
    continuation,
    continuation_at,
    density,
    new_layer,
    plan_transfer,
    step_back,
)
from pricing.methods.events import Events
from pricing.methods.step_conditions import add_within, alive, edit, is_idle, leaves, same_edges
from pricing.methods.timeline import Span, Steps, Timeline
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.de_mesh import de_mesh, mesh_length
from pricing.numerics.gauss_transform import BUILD_COST
from pricing.numerics.jit import kernel, pasted, subroutine

# The walk returns after about this many multiply-adds, some 30 ms, so that the clock can be read.
_PAUSE_AFTER = 2e8
# Plans kept for a mesh that repeats: enough for the gaps of a business calendar.
_KEPT_PLANS = 16
_KEPT_BYTES = 64e6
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


class Outcome(NamedTuple):
    """The end of a walk."""

    derivatives: Floats  # for each start, today's value and its two derivatives in x
    deviation: float  # of the narrowest component of the last kernel
    meshed: bool  # whether that kernel was summed over a mesh, and not only over pieces
    most_points: int
    sampled_dates: int
    regions: Floats  # rows of (date, lower, upper) on which exercise is best


# A layer as a plain tuple, which leaves a kernel much faster.
_Plain = tuple[Floats, Floats, Floats, tuple[float, float, float, float]]
# The next date, the last exercise boundary, the most nodes so far, and the dates sampled so far.
_Progress = tuple[int, float, int, int]
# All states' nodes, charges and pieces end to end, where each state's start, and each one's span.
_Packed = tuple[Floats, Floats, Floats, Integers, Floats]
_Kept = tuple[Span, Transfer]


def _pack(layers: list[_Plain]) -> _Packed:
    """The layers as plain arrays, so that one compiled walk serves any number of states."""
    nodes, charges, pieces, spans = zip(*layers, strict=True)
    starts = np.cumsum([(0, 0), *((len(layer[0]), len(layer[2])) for layer in layers)], axis=0)
    joined = np.concatenate(nodes), np.concatenate(charges), np.concatenate(pieces)
    return *joined, starts, np.array(spans)


@functools.cache
def _at_maturity(states: int) -> _Packed:
    return _pack([(np.empty(0), np.empty(0), np.empty((0, 4)), (0.0, 0.0, 0.0, 0.0))] * states)


@subroutine
def _unpack(packed: _Packed, state: int) -> Layer:
    nodes, charges, pieces, starts, spans = packed
    own = slice(starts[state, 0], starts[state + 1, 0])
    span = Span(spans[state, 0], spans[state, 1], spans[state, 2], spans[state, 3])
    return Layer(nodes[own], charges[own], pieces[starts[state, 1] : starts[state + 1, 1]], span)


@subroutine
def _plain(span: Span) -> tuple[float, float, float, float]:
    return span.length, span.decay, span.growth, span.variance


@subroutine
def _window(mesh: Mesh, date: int) -> Floats:
    return mesh.first_window if date == 1 else mesh.windows[date]


@subroutine
def _nodes(mesh: Mesh, date: int, held: Floats) -> tuple[Floats, Floats]:
    window = _window(mesh, date)
    scale = mesh.stretch * mesh.deviations[date]
    step = mesh.step * FIRST_DATE_STEP if date == 1 else mesh.step
    if mesh.points:
        length = mesh_length(held, window, scale, mesh.depth)
        step = max(length, 1e-300) / max(mesh.points - len(held) + 1, 1) * (1.0 + 1e-12)
    return de_mesh(held, window, scale, step, mesh.depth)


@subroutine
def _same_mesh(mesh: Mesh, date: int, later: int) -> bool:
    windows = mesh.windows
    return bool(
        date > 1
        and mesh.deviations[date] == mesh.deviations[later]
        and windows[date, 0] == windows[later, 0]
        and windows[date, 1] == windows[later, 1]
    )


@subroutine
def _weigh(values: Floats, weights: Floats) -> Floats:
    for j in range(values.size):
        values[j] *= weights[j]
    return values


@subroutine
def _joined(layer: Layer, nodes: Floats, charges: Floats, pieces: Floats) -> Layer:
    """The layer with more pieces, and with more nodes in their order."""
    size = layer.nodes.size
    all_nodes = np.empty(size + nodes.size)
    all_charges = np.empty(size + nodes.size)
    i = j = 0
    for k in range(all_nodes.size):
        if j == nodes.size or (i < size and layer.nodes[i] <= nodes[j]):
            all_nodes[k] = layer.nodes[i]
            all_charges[k] = layer.charges[i]
            i += 1
        else:
            all_nodes[k] = nodes[j]
            all_charges[k] = charges[j]
            j += 1
    all_pieces = np.empty((len(layer.pieces) + len(pieces), 4))
    count = add_within(all_pieces, 0, layer.pieces, -math.inf, math.inf)
    add_within(all_pieces, count, pieces, -math.inf, math.inf)
    return new_layer(all_nodes, all_charges, all_pieces)


@pasted
def _gathered(
    layers: list[Layer],
    events: Events,
    date: int,
    state: int,
    exercised: Floats,
    at_strike: float,
    mesh: Mesh,
    law: Law,
) -> Layer:
    """A state's value after the date's events, from the values of all that it can lead to."""
    total = new_layer(np.empty(0), np.empty(0), np.empty((0, 4)))
    for target in range(len(layers)):
        pieces, held = edit(events, date, state, target, exercised, at_strike)
        nodes = charges = total.nodes[:0]
        if len(held):
            later = layers[target]
            nodes, weights = _nodes(mesh, date, held)
            transfer = plan_transfer(later, nodes, density(later.span, law), law, 1.0)
            charges = _weigh(continuation(later, transfer), weights)
        total = _joined(total, nodes, charges, pieces)
    return total


@subroutine
def _run_length(steps: Steps, events: Events, mesh: Mesh, date: int) -> int:
    """How many dates in a row, going back from this one, are a barrier date just like the next."""
    later = date + 1
    windows = mesh.windows
    deviations = mesh.deviations
    lengths, decays, growths, variances = steps
    lower, upper = events.lower, events.upper
    exercise = events.exercise_lower
    is_barrier = math.isfinite(lower[later]) or math.isfinite(upper[later])
    if events.knock_in or events.resets[later] or exercise[later] < math.inf:
        return 0
    while (
        date > 1
        and (is_barrier or events.regions.size == 0)
        and (lengths[date], decays[date], growths[date], variances[date])
        == (lengths[later], decays[later], growths[later], variances[later])
        and (lower[date], upper[date], exercise[date]) == (lower[later], upper[later], math.inf)
        and (deviations[date], windows[date, 0], windows[date, 1])
        == (deviations[later], windows[later, 0], windows[later, 1])
    ):
        date -= 1
    return later - 1 - date


@subroutine
def _repeat(
    layer: Layer, transfer: Transfer, weights: Floats, regions: Floats, date: int, count: int
) -> Layer:
    """Take `count` such steps, on which nothing changes but the amounts of the rebates."""
    nodes, charges, pieces, span = layer
    for now in range(date, date - count, -1):
        charges = _weigh(continuation(Layer(nodes, charges, pieces, span), transfer), weights)
        for p in range(len(pieces)):
            for slot in range(regions.shape[2]):
                if (regions[now, 0, slot, 0], regions[now, 0, slot, 1]) == (
                    pieces[p, 0],
                    pieces[p, 1],
                ):
                    pieces[p, 2], pieces[p, 3] = regions[now, 0, slot, 2], regions[now, 0, slot, 3]
    return new_layer(nodes, charges, pieces)


@subroutine
def _forget(kept: list[_Kept], count: int, unused: _Kept) -> int:
    """Free the plans by writing over them: numba's `clear` never frees, and its `pop` frees too much."""
    for i in range(count):
        kept[i] = unused
    return 0


@kernel
def _walk(
    steps: Steps,
    events: Events,
    law: Law,
    mesh: Mesh,
    starts: Floats,
    progress: _Progress,
    packed: _Packed,
) -> tuple[_Progress, list[_Plain], Floats, Floats, float]:
    """Walk back until today is done, or it is time to pause.

    Returns the progress, each state's layer, the exercise intervals met, and the first two fields of an
    Outcome. State 0 keeps its mesh and plans from date to date, for as long as it leads to no other.
    """
    date, boundary, most_points, sampled_dates = progress
    states = range(len(events.payoffs))
    layers = [_unpack(packed, state) for state in states]
    later = [layers[state] for state in states]  # before the date's events
    option = layers[0]
    regions = [(0.0, 0.0, 0.0)][:0]
    never = np.empty((0, 2))
    # The mesh of the last sampled date, and the transfers from it to itself.
    mesh_date = 0
    mesh_held = never
    weights = np.empty(0)
    span = option.span
    mixture = density(option.span, law)
    unused = span, plan_transfer(option, weights, mixture, law, 1.0)
    kept = [unused for _ in range(_KEPT_PLANS)]
    kept_count = 0
    work = 0.0
    pause_after = _PAUSE_AFTER
    while date >= 0 and work < pause_after:
        is_maturity = date == steps.lengths.size
        for state in range(0 if is_maturity else len(layers)):
            layers[state] = later[state] = step_back(layers[state], steps, date)
        option = layers[0]
        if option.span != span:
            span = option.span
            mixture = density(option.span, law)
        lower, upper = alive(events, date)
        limits = max(lower, events.exercise_lower[date]), min(upper, events.exercise_upper[date])
        exercised = never
        at_strike = math.nan
        window = _window(mesh, date)
        # The cost of a few closed forms at each node, and of a few sums at single points.
        point_work = 4 * BUILD_COST * mixture.masses.size * (option.nodes.size + 50)
        if limits[0] < limits[1]:
            guess = boundary if mesh.one_boundary else math.nan
            exercised = exercise_region(
                option, mixture, law, events, limits, mesh.windows[date], mesh.threshold, guess
            )
            for i in range(len(exercised)):
                regions.append((float(date), exercised[i, 0], exercised[i, 1]))
                boundary = exercised[i, 1]
            work += 2 * point_work
        now = date
        date = date - 1
        if now == 0:
            break
        if events.resets[now] and events.strike <= window[1]:
            at_strike = continuation_at(option, mixture, events.strike)[0]
            work += point_work / 4
        moves = is_maturity or leaves(events, now, 0)
        for state in range(0 if moves else 1, len(layers)):
            if not is_idle(events, now, state, exercised, at_strike, window):
                layers[state] = _gathered(
                    later, events, now, state, exercised, at_strike, mesh, law
                )
                most_points = max(most_points, layers[state].nodes.size)
                sampled_dates += not is_maturity
                work += 20 * BUILD_COST * mixture.masses.size * (layers[state].nodes.size + 50)
        if moves:
            mesh_date = 0
            continue
        if is_idle(events, now, 0, exercised, at_strike, window) and not mesh.every_date:
            continue
        pieces, held = edit(events, now, 0, 0, exercised, at_strike)
        nodes = option.nodes
        found = -1
        repeats = mesh_date > 0 and _same_mesh(mesh, now, mesh_date)
        repeats = repeats and same_edges(held, mesh_held) and same_edges(pieces, option.pieces)
        if not repeats:
            kept_count = _forget(kept, kept_count, unused)
            nodes, weights = _nodes(mesh, now, held)
            mesh_date = now
            mesh_held = held
        for i in range(kept_count):
            if kept[i][0] == span:
                found = i
        if found >= 0:
            transfer = kept[found][1]
        else:
            kept_bytes = 8 * kept[0][1].plan.entries.size * kept_count
            if kept_count == _KEPT_PLANS or kept_bytes > _KEPT_BYTES:
                kept_count = _forget(kept, kept_count, unused)
            transfer = plan_transfer(option, nodes, mixture, law, float(now) if repeats else 1.0)
            building = BUILD_COST * transfer.plan.entries.size + point_work
            work += building
            if repeats:
                if not kept_count:  # a pause loses the plan, so first let it earn its cost
                    pause_after = max(pause_after, min(work + 4 * building, 20 * _PAUSE_AFTER))
                kept[kept_count] = (span, transfer)
                kept_count = kept_count + 1
        option = new_layer(nodes, _weigh(continuation(option, transfer), weights), pieces)
        count = (
            _run_length(steps, events, mesh, date)
            if repeats and span.length == steps.lengths[now]
            else 0
        )
        count = min(count, int(pause_after / (transfer.plan.operations + 1)))
        if count:
            option = _repeat(
                step_back(option, steps, date), transfer, weights, events.regions, date, count
            )
            date -= count
        layers[0] = option
        work += (1 + count) * transfer.plan.operations
        most_points = max(most_points, nodes.size)
        sampled_dates = sampled_dates + 1 + count
    rows = np.empty((len(regions), 3))
    for i in range(len(regions)):
        rows[i, 0], rows[i, 1], rows[i, 2] = regions[i]
    today_layer = layers[-1]
    mixture = density(today_layer.span, law)
    derivatives = np.zeros((starts.size, 3))
    for i in range(starts.size if date < 0 else 0):
        derivatives[i, 0], derivatives[i, 1], derivatives[i, 2] = continuation_at(
            today_layer, mixture, starts[i]
        )
    plain = [(each.nodes, each.charges, each.pieces, _plain(each.span)) for each in layers]
    return (date, boundary, most_points, sampled_dates), plain, rows, derivatives, mixture.stdevs[0]


def walk(timeline: Timeline, law: Law, mesh: Mesh, budget: Budget) -> Outcome:
    """Walk from maturity back to today, reading the clock at each pause."""
    events = timeline.events
    fixed = timeline.steps, events, law, mesh, timeline.starts
    progress: _Progress = timeline.steps.lengths.size, events.strike, 0, 0
    packed = _at_maturity(len(events.payoffs))
    progress, layers, regions, derivatives, deviation = _walk(*fixed, progress, packed)
    while progress[0] >= 0:
        budget.require()
        progress, layers, more, derivatives, deviation = _walk(*fixed, progress, _pack(layers))
        regions = np.vstack((regions, more))
    return Outcome(derivatives, deviation, layers[-1][0].size > 0, *progress[2:], regions)
