"""The backward walk over the dates, in one kernel."""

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
from pricing.methods.step_conditions import (
    alive,
    covers,
    edit,
    in_the_money,
    one_interval,
    outside,
    same_edges,
)
from pricing.methods.timeline import Events, Span, Steps, Timeline
from pricing.numerics.arrays import Floats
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


# A layer as a plain tuple, which crosses into and out of a kernel much faster.
_Packed = tuple[Floats, Floats, Floats, tuple[float, float, float, float]]
_Kept = tuple[Span, Transfer]
_State = tuple[tuple[int, float, int, int], _Packed, _Packed]
_EMPTY: _Packed = (np.empty(0), np.empty(0), np.empty((0, 4)), (0.0, 0.0, 0.0, 0.0))


@subroutine
def _pack(layer: Layer) -> _Packed:
    span = layer.span
    return (
        layer.nodes,
        layer.charges,
        layer.pieces,
        (span.length, span.decay, span.growth, span.variance),
    )


@subroutine
def _unpack(packed: _Packed) -> Layer:
    return Layer(packed[0], packed[1], packed[2], Span(*packed[3]))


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


@pasted
def _knock_in(
    option: Layer,
    waiting: Layer,
    pieces: Floats,
    held: Floats,
    barrier: tuple[float, float],
    mesh: Mesh,
    date: int,
    law: Law,
) -> Layer:
    """The value before the hit: the option's beyond the barrier, and its own continuation within."""
    beyond, weights = _nodes(mesh, date, outside(held, *barrier))
    hit = _weigh(
        continuation(option, plan_transfer(option, beyond, density(option.span, law), law, 1.0)),
        weights,
    )
    within, weights = _nodes(mesh, date, one_interval(*barrier))
    unhit = _weigh(
        continuation(waiting, plan_transfer(waiting, within, density(waiting.span, law), law, 1.0)),
        weights,
    )
    nodes = np.empty(beyond.size + within.size)
    charges = np.empty(beyond.size + within.size)
    i = j = 0
    for k in range(nodes.size):
        if j == within.size or (i < beyond.size and beyond[i] <= within[j]):
            nodes[k] = beyond[i]
            charges[k] = hit[i]
            i = i + 1
        else:
            nodes[k] = within[j]
            charges[k] = unhit[j]
            j = j + 1
    return new_layer(nodes, charges, outside(pieces, *barrier))


@subroutine
def _run_length(steps: Steps, events: Events, mesh: Mesh, date: int) -> int:
    """How many dates in a row, going back from this one, are a barrier date just like the next."""
    later = date + 1
    windows = mesh.windows
    deviations = mesh.deviations
    lengths, decays, growths, variances = steps
    lower = events.lower
    upper = events.upper
    exercise = events.exercise_lower
    if events.knock_in or events.resets[later] or exercise[later] < math.inf:
        return 0
    while (
        date > 1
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
    layer: Layer, transfer: Transfer, weights: Floats, rebates: Floats, date: int, count: int
) -> Layer:
    """Take `count` such steps, on which nothing changes but the amounts of the rebates."""
    nodes, charges, pieces, span = layer
    for now in range(date, date - count, -1):
        charges = _weigh(continuation(Layer(nodes, charges, pieces, span), transfer), weights)
        for p in range(len(pieces)):
            side = 0 if pieces[p, 0] == -math.inf else 2
            pieces[p, 2], pieces[p, 3] = rebates[now, side], rebates[now, side + 1]
    return new_layer(nodes, charges, pieces)


@subroutine
def _forget(kept: list[_Kept], count: int, unused: _Kept) -> int:
    """Free the plans by writing over them: numba's `clear` never frees, and its `pop` frees too much."""
    for i in range(count):
        kept[i] = unused
    return 0


@kernel
def _walk(
    steps: Steps, events: Events, law: Law, mesh: Mesh, starts: Floats, state: _State
) -> tuple[_State, Floats, Floats, float]:
    """Walk back from the state's date until today is done, or it is time to pause.

    Returns the new state, the exercise intervals met, and the first two fields of an Outcome.
    """
    date, boundary, most_points, sampled_dates = state[0]
    option = _unpack(state[1])
    waiting = _unpack(state[2])  # the second is a knock-in before its hit
    if date == steps.lengths.size:
        pieces = edit(events, date, in_the_money(events), math.nan)[0]
        option = new_layer(option.nodes, option.charges, pieces)
        if events.knock_in:
            waiting = new_layer(
                option.nodes,
                option.charges,
                outside(pieces, events.lower[date], events.upper[date]),
            )
        date -= 1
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
        option = step_back(option, steps, date)
        waiting = step_back(waiting, steps, date)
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
        pieces, held = edit(events, now, exercised, at_strike)
        barrier = events.lower[now], events.upper[now]
        if events.knock_in and (barrier[0] >= window[0] or barrier[1] <= window[1]):
            waiting = _knock_in(option, waiting, pieces, held, barrier, mesh, now, law)
            most_points = max(most_points, waiting.nodes.size)
            sampled_dates = sampled_dates + 1
            work += 20 * BUILD_COST * mixture.masses.size * (waiting.nodes.size + 50)
        if covers(held, window) and not mesh.every_date:
            continue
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
                step_back(option, steps, date), transfer, weights, events.rebates, date, count
            )
            date -= count
        work += (1 + count) * transfer.plan.operations
        most_points = max(most_points, nodes.size)
        sampled_dates = sampled_dates + 1 + count
    rows = np.empty((len(regions), 3))
    for i in range(len(regions)):
        rows[i, 0], rows[i, 1], rows[i, 2] = regions[i]
    today_layer = waiting if events.knock_in else option
    mixture = density(today_layer.span, law)
    derivatives = np.zeros((starts.size, 3))
    for i in range(starts.size if date < 0 else 0):
        derivatives[i, 0], derivatives[i, 1], derivatives[i, 2] = continuation_at(
            today_layer, mixture, starts[i]
        )
    state = (date, boundary, most_points, sampled_dates), _pack(option), _pack(waiting)
    return state, rows, derivatives, mixture.stdevs[0]


def walk(timeline: Timeline, law: Law, mesh: Mesh, budget: Budget) -> Outcome:
    """Walk from maturity back to today, reading the clock at each pause."""
    steps = timeline.steps
    events = timeline.events
    state: _State = (steps.lengths.size, events.strike, 0, 0), _EMPTY, _EMPTY
    state, regions, derivatives, deviation = _walk(steps, events, law, mesh, timeline.starts, state)
    while state[0][0] >= 0:
        budget.require()
        state, more, derivatives, deviation = _walk(
            steps, events, law, mesh, timeline.starts, state
        )
        regions = np.vstack((regions, more))
    (_, _, most_points, sampled_dates), option, waiting = state
    meshed = (waiting if events.knock_in else option)[0].size > 0
    return Outcome(derivatives, deviation, meshed, most_points, sampled_dates, regions)
