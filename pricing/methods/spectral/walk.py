"""The backward walk over the dates, in one kernel.

The value is the first layer. Each further layer is its derivative in one direction, and gets the same
edits with nothing paid: a boundary that is optimal does not move the value to first order.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.methods.events import Events
from pricing.methods.spectral.dividend import before_dividend
from pricing.methods.spectral.series import (
    Basis,
    Series,
    Tangents,
    added,
    exercise_region,
    is_moved,
    level_top,
    multipliers,
    step_back,
    step_slope,
    value_at,
)
from pricing.methods.step_conditions import alive, edit, is_idle, same_edges
from pricing.methods.timeline import Span, Steps, Timeline
from pricing.numerics.arrays import Complexes, Flags, Floats, Integers
from pricing.numerics.cosine_projection import indicator, with_pieces
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.midpoint_transform import at_midpoints, cosines_of, grid_size, grid_turns
from pricing.numerics.trapezoid_projection import project_by_trapezoid
from pricing.numerics.trig_series import apply_filter, phasors, sample

# The walk returns after about this many terms, some 30 ms, so that the clock can be read.
_PAUSE_AFTER = 500_000
# Today's value is summed with the filter at these shares of the last term, to see it converge.
_CUTOFFS = (1.0, 0.7, 0.5)


class Resolution(NamedTuple):
    """How to project the value on each date."""

    terms: Integers
    # Where the terms do not resolve the step that follows, they are filtered.
    faded: Flags
    noise: float  # the least gain that counts as exercise
    one_boundary: bool  # a region that is open below is known to be the only one
    power: float  # the coefficients fall at least like this power of k
    padding: float  # from 1 to 2: grid points in the window, for each term of a cosine series


class Outcome(NamedTuple):
    """The end of a walk."""

    # By layer, cut-off (just one if not faded) and start: the derivatives in x, as real parts.
    derivatives: Complexes
    # By layer and date: the size of the coefficients at the last term, the sum of their sizes, and
    # how far a unit of value moves the exercise boundaries.
    sizes: Floats
    regions: Floats  # rows of (date, lower, upper) on which exercise is best


class _Grid(NamedTuple):
    """For the cosine series: a grid's phasors, and the indicator of these intervals on it."""

    size: int
    turns: Complexes
    held: Floats
    mask: Floats


# The next date, and for each layer and state its coefficients, how many they are, and its cash and shares.
_Paused = tuple[int, Complexes, Integers, Floats]


@subroutine
def _grid_for(series: Series, resolution: Resolution, date: int, grid: _Grid) -> _Grid:
    """The grid on which to cut a cosine series. It is the last one, if that has the right size."""
    before, after = series[0].size, resolution.terms[date]
    # Under a diffusion, two terms that alias are damped as one would be at the root of their squares.
    least = math.ceil(resolution.padding * math.sqrt(2.0 * (before * before + after * after)))
    size = grid_size(max(least, 2 * before, 2 * after))
    return grid if size == grid.size else _Grid(size, grid_turns(size), grid.held[:0], grid.mask)


@subroutine
def _nearest_edge(pieces: Floats, held: Floats) -> float:
    nearest = math.inf
    for rows in (held, pieces):
        for i in range(len(rows)):
            for end in range(2):
                nearest = rows[i, end] if abs(rows[i, end]) < abs(nearest) else nearest
    return nearest if nearest < math.inf else 0.0


@subroutine
def _project(
    series: Series,
    samples: Floats,
    pieces: Floats,
    held: Floats,
    basis: Basis,
    resolution: Resolution,
    date: int,
    grid: _Grid,
) -> tuple[Series, _Grid]:
    """The series of the pieces plus the old series on the held intervals.

    `samples` are the old series on the half-step grid, or empty if they are not yet known.
    """
    low = basis.low
    high = basis.high
    terms = resolution.terms[date]
    rows, cash, shares = level_top(series, pieces, held, high)
    if not basis.exact:
        # Discretisation II: move the grid onto the edge that is nearest the spot.
        shift = (_nearest_edge(pieces, held) - low) % ((high - low) / (2 * terms))
        samples = sample(series[0], phasors(basis.unit * shift, terms), 2 * terms)
        coefficients = project_by_trapezoid(samples, held, rows, low, high, shift, basis.damping)
        return (coefficients, cash, shares), grid
    if len(held) == 0:
        return (with_pieces(np.zeros(terms), rows, low, high), cash, shares), grid
    grid = _grid_for(series, resolution, date, grid)
    if not same_edges(held, grid.held):
        grid = _Grid(grid.size, grid.turns, held, indicator(held, low, high, grid.turns, grid.size))
    if samples.size == 0:
        samples = at_midpoints(series[0], grid.turns, grid.size)
    cosines = cosines_of(samples, grid.mask, grid.turns)[:terms]
    return (with_pieces(cosines, rows, low, high), cash, shares), grid


@subroutine
def _exercise(
    option: Series, events: Events, basis: Basis, resolution: Resolution, date: int, grid: _Grid
) -> tuple[Floats, float, Floats, _Grid]:
    """What `exercise_region` gives on this date, and the samples that it took, with their grid."""
    lower, upper = alive(events, date)
    lower = max(lower, events.exercise_lower[date])
    upper = min(upper, events.exercise_upper[date])
    if not lower < upper:
        return grid.held[:0], 0.0, grid.mask[:0], grid
    if basis.exact:
        grid = _grid_for(option, resolution, date, grid)
        samples = at_midpoints(option[0], grid.turns, grid.size)
    else:
        size = 2 * resolution.terms[date]
        samples = sample(option[0], phasors(math.pi / size, option[0].size), size)
    cell = 2 * math.pi / (basis.unit * samples.size)
    search = (lower, upper), resolution.noise, resolution.one_boundary
    points = basis.low + cell / 2, cell
    payoff = events.cash, events.shares
    exercised, play = exercise_region(option, samples, points, basis, payoff, *search)
    return exercised, play, samples, grid


@subroutine
def _finish(series: Series, resolution: Resolution, date: int, sizes: Floats, cut: bool) -> None:
    """Record the sizes of a new series, and filter it if need be. Today's sum has its own filter.

    A series that the date has not `cut` is smooth but for kinks, so only its last terms count.
    """
    coefficients = series[0]
    scale = 1.0 / coefficients.size
    last = 0.0
    total = 0.0
    for k in range(min(coefficients.size, 64)):  # the rest add little
        total += abs(coefficients[k].real) + abs(coefficients[k].imag)
    # Any few hundred neighbours see the same peaks; the two runs allow for slow beats between edges.
    first = coefficients.size // 2 if cut else coefficients.size * 15 // 16
    for start in (first, max(coefficients.size - 200, first)):
        for k in range(start, min(start + 200, coefficients.size)):
            share = k * scale
            last = max(
                last, abs(coefficients[k].real) * share * (share if resolution.power > 1 else 1.0)
            )
    sizes[date, 0] += last
    sizes[date, 1] += total + abs(series[1]) + abs(series[2])
    if resolution.faded[date] and date > 1:
        apply_filter(coefficients, float(coefficients.size))


@kernel
def _walk(
    steps: Steps,
    events: Events,
    dividends: Floats,
    basis: Basis,
    resolution: Resolution,
    tangents: Tangents,
    sizes: Floats,
    starts: Floats,
    paused: _Paused,
) -> tuple[list[Series], int, Floats, Complexes]:
    """Walk back to today, or until it is time to pause.

    Returns the values, the next date, the exercise intervals met, and today's derivatives.
    """
    date, coefficients, counts, tops = paused
    states = len(events.payoffs)
    values = [(coefficients[s, : counts[s]], tops[s, 0], tops[s, 1]) for s in range(counts.size)]
    held_values = [values[s] for s in range(counts.size)]  # before the date's events
    regions = [(0.0, 0.0, 0.0)][:0]
    never = np.empty((0, 2))
    unknown = np.empty(0)
    window = np.array([basis.low, basis.high])
    work = 0
    span = Span(0.0, 0.0, 0.0, 0.0)
    factors = np.empty(0, np.complex128)
    nothing = factors, 0.0, 0.0
    grid = _Grid(factors.size, factors, never, unknown)
    while date >= 0 and (work < _PAUSE_AFTER or date % 4):
        exercised = never
        samples = unknown
        is_last = date == steps.lengths.size
        if not is_last:
            step = Span(
                steps.lengths[date], steps.decays[date], steps.growths[date], steps.variances[date]
            )
            count = 0
            for state in range(states):
                count = max(count, values[state][0].size)
            if step != span or factors.size < count:
                if step == span:  # even steps: make enough for all the dates to come
                    count = basis.jump_rates.size
                span = step
                factors = multipliers(basis, step, count)
            for slot in range(counts.size):
                stepped = step_back(values[slot], factors, span)
                direction = slot // states - 1
                if direction >= 0 and is_moved(tangents.spans[direction, date]):
                    moves = tangents.spans[direction, date], tangents.jump_rates[direction]
                    stepped = added(stepped, step_slope(values[slot % states], basis.unit, *moves))
                values[slot] = held_values[slot] = stepped
            found = _exercise(values[0], events, basis, resolution, date, grid)
            exercised, sizes[0, date, 2], samples, grid = found
            for i in range(len(exercised)):
                regions.append((float(date), exercised[i, 0], exercised[i, 1]))
        for slot in range(counts.size):
            layer, state = slot // states, slot % states
            if layer and values[slot][0].size == 1:  # no step has moved it yet
                continue
            at_strike = math.nan
            if not is_last and events.resets[date] and events.strike < basis.high:
                at_strike = value_at(held_values[slot - state], basis, events.strike, math.inf)[
                    0
                ].real
            cut = date > 0 and not is_idle(events, date, state, exercised, at_strike, window)
            if cut:
                total = nothing
                for target in range(states):
                    pieces, held = edit(events, date, state, target, exercised, at_strike)
                    if layer and math.isnan(at_strike):
                        pieces = pieces[:0]
                    if target == 0 or len(pieces) or len(held):
                        source = slot - state + target
                        known = unknown if source else samples
                        part, grid = _project(
                            held_values[source], known, pieces, held, basis, resolution, date, grid
                        )
                        total = added(total, part)
                _finish(total, resolution, date, sizes[layer], cut)
                values[slot] = total
            if dividends[date]:
                drop = dividends[date], events.mirrored, resolution.terms[date]
                values[slot] = before_dividend(values[slot], basis, *drop)
                _finish(values[slot], resolution, date, sizes[layer], cut)
        work += resolution.terms[date] * (2 * counts.size + len(exercised))
        date -= 1
    cutoffs = len(_CUTOFFS) if resolution.faded[1] else 1
    derivatives = np.zeros((len(sizes), cutoffs, starts.size, 3), np.complex128)
    for layer in range(len(sizes) if date < 0 else 0):
        today = values[(layer + 1) * states - 1]
        for i in range(cutoffs):
            cutoff = _CUTOFFS[i] * today[0].size if resolution.faded[1] else math.inf
            for j in range(starts.size):
                row = derivatives[layer, i, j]
                row[0], row[1], row[2] = value_at(today, basis, starts[j], cutoff)
    rows = np.empty((len(regions), 3))
    for i in range(len(regions)):
        rows[i, 0], rows[i, 1], rows[i, 2] = regions[i]
    return values, date, rows, derivatives


def _paused(date: int, values: list[Series]) -> _Paused:
    """The values as plain arrays, so that one compiled walk serves any number of states."""
    counts = [series[0].size for series in values]
    coefficients = np.empty((len(values), max(counts)), np.complex128)
    for row, series in zip(coefficients, values, strict=True):
        row[: series[0].size] = series[0]
    return date, coefficients, np.array(counts), np.array([series[1:] for series in values])


def walk(
    timeline: Timeline,
    dividends: Floats,
    basis: Basis,
    resolution: Resolution,
    tangents: Tangents,
    budget: Budget,
) -> Outcome:
    """Walk from maturity back to today, reading the clock at each pause."""
    events = timeline.events
    layers = 1 + len(tangents.spans)
    sizes = np.zeros((layers, timeline.times.size, 3))
    slots = layers * len(events.payoffs)
    zeros = np.zeros((slots, 1), np.complex128), np.array([1] * slots), np.zeros((slots, 2))
    fixed = timeline.steps, events, dividends, basis, resolution, tangents, sizes, timeline.starts
    values, date, regions, derivatives = _walk(*fixed, (timeline.steps.lengths.size, *zeros))
    parts = [regions]
    while date >= 0:
        budget.require()
        values, date, regions, derivatives = _walk(*fixed, _paused(date, values))
        parts.append(regions)
    return Outcome(derivatives, sizes, np.concatenate(parts))
