"""The backward walk over the dates, in one kernel."""

import math
from typing import NamedTuple

import numpy as np
from rocket_fft import good_size

from pricing.core.budget import Budget
from pricing.methods.spectral.dividend import before_dividend
from pricing.methods.spectral.series import (
    Basis,
    Series,
    exercise_region,
    level_top,
    multipliers,
    step_back,
    value_at,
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
from pricing.numerics.arrays import Complexes, Flags, Floats, Integers
from pricing.numerics.cosine_projection import indicator, project_exactly
from pricing.numerics.jit import kernel, pasted, subroutine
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

    # For each cut-off, or just one if not faded, and each start: the value's derivatives, as real parts.
    derivatives: Complexes
    # For each date, the size of the coefficients at the last term, and the sum of their sizes.
    sizes: Floats
    regions: Floats  # rows of (date, lower, upper) on which exercise is best


class _Grid(NamedTuple):
    """For the cosine series: a grid's phasors, and the indicator of these intervals on it."""

    turns: Complexes
    held: Floats
    mask: Floats


_State = tuple[int, Series, Series]


@subroutine
def _grid_size(basis: Basis, resolution: Resolution, series: Series, date: int) -> int:
    before, after = series[0].size, resolution.terms[date]
    least = max(math.ceil(0.5 * resolution.padding * (before + after)), before, after)
    block = 1 if least < 256 else 32  # long transforms are quickest in whole vectors
    size: int = 2 * block * good_size(-(-least // block), True) if basis.exact else 2 * after
    return size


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
    size = _grid_size(basis, resolution, series, date)
    rows, cash, shares = level_top(series, pieces, held, high)
    if not basis.exact:
        # Discretisation II: move the grid onto the edge that is nearest the spot.
        shift = (_nearest_edge(pieces, held) - low) % ((high - low) / size)
        samples = sample(series[0], phasors(basis.unit * shift, terms), size)
        return (
            project_by_trapezoid(samples, held, rows, low, high, shift, basis.damping),
            cash,
            shares,
        ), grid
    if len(held) == 0:
        samples = samples[:0]
    else:
        if grid.mask.size != size or not same_edges(held, grid.held):
            turns = grid.turns if grid.mask.size == size else phasors(math.pi / size, size // 2)
            grid = _Grid(turns, held, indicator(held, low, high, size))
        if samples.size == 0:
            samples = sample(series[0], grid.turns, size)
    return (project_exactly(samples, grid.mask, rows, low, high, terms), cash, shares), grid


@kernel
def _finish(series: Series, resolution: Resolution, date: int, sizes: Floats) -> None:
    """Record the sizes of a new series, and filter it if need be. Today's sum has its own filter."""
    coefficients = series[0]
    scale = 1.0 / coefficients.size
    last = 0.0
    total = 0.0
    for k in range(min(coefficients.size, 64)):  # the rest add little
        total += abs(coefficients[k].real) + abs(coefficients[k].imag)
    # Any few hundred neighbours see the same peaks; the two runs allow for slow beats between edges.
    for start in (coefficients.size // 2, max(coefficients.size - 200, coefficients.size // 2)):
        for k in range(start, min(start + 200, coefficients.size)):
            share = k * scale
            last = max(
                last, abs(coefficients[k].real) * share * (share if resolution.power > 1 else 1.0)
            )
    sizes[date, 0] += last
    sizes[date, 1] += total + abs(series[1]) + abs(series[2])
    if resolution.faded[date] and date > 1:
        apply_filter(coefficients, float(coefficients.size))


@pasted
def _knock_in(
    option: Series,
    waiting: Series,
    pieces: Floats,
    held: Floats,
    barrier: tuple[float, float],
    basis: Basis,
    resolution: Resolution,
    date: int,
    grid: _Grid,
) -> Series:
    """The value before the hit: the option's beyond the barrier, and its own continuation within."""
    unknown = np.empty(0)
    hit = _project(
        option,
        unknown,
        outside(pieces, *barrier),
        outside(held, *barrier),
        basis,
        resolution,
        date,
        grid,
    )[0]
    unhit = _project(
        waiting, unknown, pieces[:0], one_interval(*barrier), basis, resolution, date, grid
    )[0]
    for k in range(hit[0].size):
        hit[0][k] += unhit[0][k]
    return hit[0], hit[1] + unhit[1], hit[2] + unhit[2]


@kernel
def _walk(
    steps: Steps,
    events: Events,
    basis: Basis,
    resolution: Resolution,
    sizes: Floats,
    starts: Floats,
    state: _State,
    stop: int,
) -> tuple[_State, Floats, Complexes]:
    """Walk back from the state's date until the date `stop` is done, or it is time to pause."""
    date, option, waiting = state  # the second series is a knock-in before its hit
    maturity = steps.lengths.size
    regions = [(0.0, 0.0, 0.0)][:0]
    never = np.empty((0, 2))
    window = np.array([basis.low, basis.high])
    work = 0
    span = Span(0.0, 0.0, 0.0, 0.0)
    factors = np.empty(0, np.complex128)
    grid = _Grid(factors, never, np.empty(0))
    while date >= stop and (work < _PAUSE_AFTER or date % 4):
        terms = resolution.terms[date]
        exercised = never
        at_strike = math.nan
        samples = np.empty(0)
        if date == maturity:
            exercised = in_the_money(events)
        else:
            step = Span(
                steps.lengths[date], steps.decays[date], steps.growths[date], steps.variances[date]
            )
            count = max(option[0].size, waiting[0].size)
            if step != span or factors.size < count:
                span = step
                factors = multipliers(basis, step, count)
            option = step_back(option, factors, span)
            waiting = step_back(waiting, factors, span)
            lower, upper = alive(events, date)
            limits = (
                max(lower, events.exercise_lower[date]),
                min(upper, events.exercise_upper[date]),
            )
            if limits[0] < limits[1]:
                size = _grid_size(basis, resolution, option, date)
                samples = sample(option[0], phasors(math.pi / size, option[0].size), size)
                cell = 2 * math.pi / (basis.unit * size)
                exercised = exercise_region(
                    option,
                    samples,
                    (basis.low + cell / 2, cell),
                    basis,
                    (events.cash, events.shares),
                    limits,
                    resolution.noise,
                    resolution.one_boundary,
                )
                for i in range(len(exercised)):
                    regions.append((float(date), exercised[i, 0], exercised[i, 1]))
            if events.resets[date] and events.strike < basis.high:
                at_strike = value_at(option, basis, events.strike, math.inf)[0].real
        pieces, held = edit(events, date, exercised, at_strike)
        held = never if date == maturity else held
        barrier = events.lower[date], events.upper[date]
        if (
            date > 0
            and events.knock_in
            and (date == maturity or not covers(one_interval(*barrier), window))
        ):
            waiting = _knock_in(
                option, waiting, pieces, held, barrier, basis, resolution, date, grid
            )
            _finish(waiting, resolution, date, sizes)
        if date > 0 and not covers(held, window):
            option, grid = _project(option, samples, pieces, held, basis, resolution, date, grid)
            _finish(option, resolution, date, sizes)
        work += terms * (2 + len(exercised))
        date -= 1
    today = waiting if events.knock_in else option
    cutoffs = len(_CUTOFFS) if resolution.faded[1] else 1
    derivatives = np.zeros((cutoffs, starts.size, 3), np.complex128)
    for i in range(cutoffs if date < 0 else 0):
        cutoff = _CUTOFFS[i] * today[0].size if resolution.faded[1] else math.inf
        for j in range(starts.size):
            derivatives[i, j, 0], derivatives[i, j, 1], derivatives[i, j, 2] = value_at(
                today, basis, starts[j], cutoff
            )
    rows = np.empty((len(regions), 3))
    for i in range(len(regions)):
        rows[i, 0], rows[i, 1], rows[i, 2] = regions[i]
    return (date, option, waiting), rows, derivatives


def walk(timeline: Timeline, basis: Basis, resolution: Resolution, budget: Budget) -> Outcome:
    """Walk from maturity back to today, reading the clock at each pause."""
    steps = timeline.steps
    events = timeline.events
    sizes = np.zeros((timeline.times.size, 2))
    nothing: Series = np.zeros(1, np.complex128), 0.0, 0.0
    state = (steps.lengths.size, nothing, nothing)
    regions = list[Floats]()
    dividends = timeline.dividends
    for stop in [0] if dividends is None else [*np.flatnonzero(dividends)[::-1].tolist(), 0]:
        while state[0] >= stop:
            if regions:
                budget.require()
            state, more, derivatives = _walk(
                steps, events, basis, resolution, sizes, timeline.starts, state, stop
            )
            regions.append(more)
        if dividends is not None and stop:
            layers = list(state[1:])
            for i in range(1 + events.knock_in):
                layers[i] = before_dividend(
                    layers[i], basis, dividends[stop], events.mirrored, resolution.terms[stop]
                )
                _finish(layers[i], resolution, stop, sizes)
            state = state[0], layers[0], layers[1]
    return Outcome(derivatives, sizes, np.concatenate(regions))
