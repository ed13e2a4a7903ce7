"""The backward walk over the dates, in one kernel."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.engines.de_fgt.dividends import Drops, before_drop
from pricing.engines.de_fgt.exercise import exercise_region
from pricing.engines.de_fgt.layer import (
    Law,
    Layer,
    continuation,
    continuation_at,
    density,
    joined,
    new_layer,
    plan_transfer,
    step_back,
    weigh,
)
from pricing.engines.de_fgt.mesh import (
    Mesh,
    lost_at_ends,
    nodes_on,
    range_read,
    same_mesh,
    window_on,
)
from pricing.engines.de_fgt.passage import Passage, carried, plan_passage, serves
from pricing.engines.de_fgt.routine import Kept, find_passage, find_transfer, repeat, routine_dates
from pricing.methods.events import Events
from pricing.methods.step_conditions import alive, edit, is_idle, leaves, same_edges
from pricing.methods.timeline import Span, Steps, Timeline
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.gauss_transform import BUILD_COST
from pricing.numerics.jit import kernel, subroutine

# The walk returns after about this many multiply-adds, some 30 ms, so that the clock can be read.
PAUSE_AFTER = 2e8
# Plans kept for a mesh that repeats: enough for the gaps of a business calendar.
KEPT_PLANS = 16
KEPT_BYTES = 64e6


class Outcome(NamedTuple):
    """The end of a walk."""

    derivatives: Floats  # for each start, today's value and its two derivatives in x
    deviation: float  # of the narrowest component of the last kernel
    meshed: bool  # whether that kernel was summed over a mesh, and not only over pieces
    most_points: int
    sampled_dates: int
    lost: float  # a bound on the worth of the meshes' slivers and of the gains that scans ignored
    regions: Floats  # rows of (date, lower, upper) on which exercise is best


# A layer as a plain tuple, which leaves a kernel much faster.
_Plain = tuple[Floats, Floats, Floats, tuple[float, float, float, float]]
# The next date, the last exercise boundary, and an Outcome's `most_points`, `sampled_dates` and `lost`.
_Progress = tuple[int, float, int, int, float]
# All states' nodes, charges and pieces end to end, where each state's start, and each one's span.
_Packed = tuple[Floats, Floats, Floats, Integers, Floats]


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
def _gathered(
    layers: list[Layer],
    events: Events,
    date: int,
    state: int,
    exercised: Floats,
    at_strike: float,
    mesh: Mesh,
    law: Law,
) -> tuple[Layer, float]:
    """A state's value after the date's events, from those that it can lead to; and its slivers' worth."""
    lost = 0.0
    total = new_layer(np.empty(0), np.empty(0), np.empty((0, 4)))
    for target in range(len(layers)):
        pieces, held = edit(events, date, state, target, exercised, at_strike)
        nodes = charges = total.nodes[:0]
        if len(held):
            later = layers[target]
            nodes, weights = nodes_on(mesh, date, held)
            transfer = plan_transfer(later, nodes, density(later.span, law), law, 1.0)
            values = continuation(later, transfer)
            lost += mesh.odds[date, 1] * lost_at_ends(mesh, date, held, nodes, values)
            charges = weigh(values, weights)
        total = joined(total, nodes, charges, pieces)
    return total, lost


@subroutine
def _forget(kept: list[Kept], count: int, unused: Kept) -> int:
    """Free the plans by writing over them: numba's `clear` never frees, and its `pop` frees too much."""
    for i in range(count):
        kept[i] = unused
    return 0


@subroutine
def _keeps(passages: list[Passage], layer: Layer, low: float, high: float) -> bool:
    """Whether the kept passages serve this layer, and there is room for one more."""
    spare_bytes = 8 * passages[0].onto_grid.plan.entries.size * (len(passages) - 1)
    has_room = len(passages) < KEPT_PLANS and spare_bytes < KEPT_BYTES
    return has_room and serves(passages[0], layer, low, high)


@kernel
def _walk(
    steps: Steps,
    events: Events,
    drops: Drops,
    law: Law,
    mesh: Mesh,
    starts: Floats,
    progress: _Progress,
    packed: _Packed,
    extras: bool | None,
) -> tuple[_Progress, list[_Plain], Floats, Floats, float]:
    """Walk back until today is done, or it is time to pause.

    Returns the progress, each state's layer, the exercise intervals met, and the first two fields of an
    Outcome. State 0 keeps its mesh and plans from date to date, for as long as it leads to no other.

    `extras` is None for a plain contract. numba then leaves out the branches that it guards, which
    halves the wait for a first price.
    """
    date, boundary, most_points, sampled_dates, lost = progress
    states = range(len(events.payoffs))
    layers = [_unpack(packed, state) for state in states]
    later = [layers[state] for state in states]  # before the date's events
    option = layers[0]
    regions = [(0.0, 0.0, 0.0)][:0]
    never = np.empty((0, 2))
    # The mesh of the last sampled date, and the transfers from it to itself.
    mesh_date = 0
    mesh_held = mesh_pieces = never
    nodes = weights = np.empty(0)
    span = option.span
    mixture = density(option.span, law)
    unused = span, plan_transfer(option, weights, mixture, law, None if extras is None else 1.0)
    kept = [unused for _ in range(KEPT_PLANS)]
    kept_count = 0
    # Under Kou's model, state 0's passages from that mesh, one for each span.
    if extras is not None:
        passages = [Passage(option, 0.0, 0.0, weights, 0.0, unused[1], unused[1].plan)][:0]
    routine = routine_dates(events, drops, mesh)
    work = 0.0
    pause_after = PAUSE_AFTER
    while date >= 0 and work < pause_after:
        is_maturity = date == steps.lengths.size
        is_ex_date = drops.amounts[date] > 0.0
        for state in range(0 if is_maturity else len(layers)):
            layer = layers[state]
            if extras is not None and drops.amounts[date + 1] > 0.0:
                at_zero = drops.at_zero[date + 1, state]
                layer = before_drop(layer, drops.amounts[date + 1], at_zero, events.mirrored)
            layers[state] = later[state] = step_back(layer, steps, date)
        on_mesh = mesh_date > 0 and layers[0].nodes is nodes
        if extras is not None and law.has_tails and not is_maturity:
            low, high = range_read(events, mesh, date, starts, is_ex_date)
            if (
                low <= high
                and on_mesh
                and len(passages)
                and not _keeps(passages, layers[0], low, high)
            ):
                passages = passages[:0]
                kept_count = _forget(
                    kept, kept_count, unused
                )  # those plans start from the old grids
            for state in range(len(layers) if low <= high else 0):
                keeps = on_mesh and state == 0
                found = find_passage(passages, layers[0].span) if keeps else -1
                if found >= 0:
                    passage = passages[found]
                else:
                    passage = plan_passage(layers[state], low, high, law)
                    work += BUILD_COST * passage.onto_grid.plan.entries.size
                    if keeps:
                        passages.append(passage)
                later[state] = carried(layers[state], passage)
                work += passage.onto_grid.plan.operations + passage.jumps.operations
        option = later[0]
        if option.span != span:
            span = option.span
            mixture = density(option.span, law)
        lower, upper = alive(events, date)
        limits = max(lower, events.exercise_lower[date]), min(upper, events.exercise_upper[date])
        exercised = never
        at_strike = math.nan
        window = window_on(mesh, date)
        # The cost of a few closed forms at each node, and of a few sums at single points.
        point_work = 4 * BUILD_COST * mixture.masses.size * (option.nodes.size + 50)
        if extras is not None and limits[0] < limits[1]:
            guess = boundary if mesh.one_boundary else math.nan
            exercised, ignored, tied = exercise_region(
                option, mixture, law, events, limits, mesh.windows[date], mesh.threshold, guess
            )
            lost += ignored * min(mesh.odds[date, 0], tied * mesh.odds[date, 1])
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
        if extras is not None:
            moves = is_maturity or leaves(events, now, 0)
            for state in range(0 if moves else 1, len(layers)):
                if is_ex_date or not is_idle(events, now, state, exercised, at_strike, window):
                    layers[state], slivers = _gathered(
                        later, events, now, state, exercised, at_strike, mesh, law
                    )
                    lost += slivers
                    most_points = max(most_points, layers[state].nodes.size)
                    sampled_dates += not is_maturity
                    work += 20 * BUILD_COST * mixture.masses.size * (layers[state].nodes.size + 50)
            if moves:
                mesh_date = 0
                continue
        if is_idle(events, now, 0, exercised, at_strike, window) and not (
            is_ex_date or mesh.every_date
        ):
            continue
        pieces, held = edit(events, now, 0, 0, exercised, at_strike)
        if is_maturity:  # with one state, there is nothing to gather
            layers[0] = new_layer(nodes, weights, pieces)
            continue
        same = mesh_date > 0 and same_mesh(mesh, now, mesh_date)
        same = same and same_edges(held, mesh_held) and same_edges(pieces, mesh_pieces)
        repeats = same and on_mesh
        if not same:
            kept_count = _forget(kept, kept_count, unused)
            nodes, weights = nodes_on(mesh, now, held)
            if not math.isnan(at_strike) and nodes.size and events.strike < window[1]:
                nodes[-1] = events.strike  # it was all but there, and its weight is all but nothing
            mesh_date, mesh_held, mesh_pieces = now, held, pieces
        found = find_transfer(kept, kept_count, span) if repeats else -1
        if found >= 0:
            transfer = kept[found][1]
        else:
            kept_bytes = 8 * kept[0][1].plan.entries.size * kept_count
            if kept_count == KEPT_PLANS or kept_bytes > KEPT_BYTES:
                kept_count = _forget(kept, kept_count, unused)
            uses = None if extras is None else (float(now) if repeats else 1.0)
            transfer = plan_transfer(option, nodes, mixture, law, uses)
            building = BUILD_COST * transfer.plan.entries.size + point_work
            work += building
            if repeats:
                if not kept_count:  # a pause loses the plan, so first let it earn its cost
                    pause_after = max(pause_after, min(work + 4 * building, 20 * PAUSE_AFTER))
                kept[kept_count] = (span, transfer)
                kept_count = kept_count + 1
        values = continuation(option, transfer)
        lost += mesh.odds[now, 1] * lost_at_ends(mesh, now, held, nodes, values)
        option = new_layer(nodes, weigh(values, weights), pieces)
        work += transfer.plan.operations
        if repeats:
            across = None if extras is None else passages
            option, date, more, slivers = repeat(
                option,
                (mesh, held, weights),
                steps,
                events,
                routine,
                (kept, kept_count),
                across,
                date,
                pause_after - work,
            )
            work += more
            lost += slivers
        layers[0] = option
        most_points = max(most_points, nodes.size)
        sampled_dates = sampled_dates + now - date
    rows = np.empty((len(regions), 3))
    for i in range(len(regions)):
        rows[i, 0], rows[i, 1], rows[i, 2] = regions[i]
    today_layer = later[-1]
    mixture = density(today_layer.span, law)
    derivatives = np.zeros((starts.size, 3))
    for i in range(starts.size if date < 0 else 0):
        derivatives[i, 0], derivatives[i, 1], derivatives[i, 2] = continuation_at(
            today_layer, mixture, starts[i]
        )
    plain = [(each.nodes, each.charges, each.pieces, _plain(each.span)) for each in layers]
    progress = date, boundary, most_points, sampled_dates, lost
    return progress, plain, rows, derivatives, mixture.stdevs[0]


def _is_plain(timeline: Timeline, law: Law, mesh: Mesh) -> bool:
    """Whether this is a barrier or a lookback on even dates, with no jumps, dividends or exercise.

    Its kernel is then a few nodes wide, and a band of it is cheaper than an expansion.
    """
    events = timeline.events
    return (
        timeline.even
        and timeline.dividends is None
        and len(events.payoffs) == 1
        and not (timeline.is_general or law.intensity or law.has_tails or mesh.points)
        and not timeline.has_exercise
    )


def walk(timeline: Timeline, drops: Drops, law: Law, mesh: Mesh, budget: Budget) -> Outcome:
    """Walk from maturity back to today, reading the clock at each pause."""
    events = timeline.events
    fixed = timeline.steps, events, drops, law, mesh, timeline.starts
    progress: _Progress = timeline.steps.lengths.size, events.strike, 0, 0, 0.0
    packed = _at_maturity(len(events.payoffs))
    extras = None if _is_plain(timeline, law, mesh) else True
    progress, layers, regions, derivatives, deviation = _walk(*fixed, progress, packed, extras)
    while progress[0] >= 0:
        budget.require()
        packed = _pack(layers)
        progress, layers, more, derivatives, deviation = _walk(*fixed, progress, packed, extras)
        regions = np.vstack((regions, more))
    meshed = law.has_tails or layers[-1][0].size > 0
    return Outcome(derivatives, deviation, meshed, *progress[2:], regions)
