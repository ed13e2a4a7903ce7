"""The backward walk over the dates, in one kernel."""

import math
from typing import NamedTuple

import numpy as np
from rocket_fft import good_size

from pricing.core.budget import Budget
from pricing.methods.events import Events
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
from pricing.methods.step_conditions import alive, edit, is_idle, same_edges
from pricing.methods.timeline import Span, Steps, Timeline
from pricing.numerics.arrays import Complexes, Flags, Floats, Integers
from pricing.numerics.cosine_projection import indicator, project_exactly
from pricing.numerics.jit import kernel, subroutine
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


# The next date, and for each state its coefficients, how many they are, and its cash and shares.
_Paused = tuple[int, Complexes, Integers, Floats]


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
        coefficients = project_by_trapezoid(samples, held, rows, low, high, shift, basis.damping)
        return (coefficients, cash, shares), grid
    if len(held) == 0:
        samples = samples[:0]
    else:
        if grid.mask.size != size or not same_edges(held, grid.held):
            turns = grid.turns if grid.mask.size == size else phasors(math.pi / size, size // 2)
            grid = _Grid(turns, held, indicator(held, low, high, size))
        if samples.size == 0:
            samples = sample(series[0], grid.turns, size)
    return (project_exactly(samples, grid.mask, rows, low, high, terms), cash, shares), grid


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


@subroutine
def _added(total: Series, part: Series) -> Series:
    for k in range(total[0].size):
        part[0][k] += total[0][k]
    return part[0], total[1] + part[1], total[2] + part[2]


@kernel
def _walk(
    steps: Steps,
    events: Events,
    dividends: Floats,
    basis: Basis,
    resolution: Resolution,
    sizes: Floats,
    starts: Floats,
    paused: _Paused,
) -> tuple[list[Series], int, Floats, Complexes]:
    """Walk back to today, or until it is time to pause.

    Returns each state's value, the next date, the exercise intervals met, and today's derivatives.
    """
    date, coefficients, counts, tops = paused
    states = range(counts.size)
    values = [(coefficients[s, : counts[s]], tops[s, 0], tops[s, 1]) for s in states]
    held_values = [values[s] for s in states]  # before the date's events
    regions = [(0.0, 0.0, 0.0)][:0]
    never = np.empty((0, 2))
    unknown = np.empty(0)
    window = np.array([basis.low, basis.high])
    work = 0
    span = Span(0.0, 0.0, 0.0, 0.0)
    factors = np.empty(0, np.complex128)
    nothing = factors, 0.0, 0.0
    grid = _Grid(factors, never, unknown)
    while date >= 0 and (work < _PAUSE_AFTER or date % 4):
        exercised = never
        at_strike = math.nan
        samples = unknown
        if date < steps.lengths.size:
            step = Span(
                steps.lengths[date], steps.decays[date], steps.growths[date], steps.variances[date]
            )
            count = 0
            for state in states:
                count = max(count, values[state][0].size)
            if step != span or factors.size < count:
                span = step
                factors = multipliers(basis, step, count)
            for state in states:
                values[state] = held_values[state] = step_back(values[state], factors, span)
            option = values[0]
            lower, upper = alive(events, date)
            lower = max(lower, events.exercise_lower[date])
            upper = min(upper, events.exercise_upper[date])
            if lower < upper:
                size = _grid_size(basis, resolution, option, date)
                samples = sample(option[0], phasors(math.pi / size, option[0].size), size)
                cell = 2 * math.pi / (basis.unit * size)
                search = (lower, upper), resolution.noise, resolution.one_boundary
                payoff = events.cash, events.shares
                points = basis.low + cell / 2, cell
                exercised = exercise_region(option, samples, points, basis, payoff, *search)
                for i in range(len(exercised)):
                    regions.append((float(date), exercised[i, 0], exercised[i, 1]))
            if events.resets[date] and events.strike < basis.high:
                at_strike = value_at(option, basis, events.strike, math.inf)[0].real
        for state in states:
            cut = date > 0 and not is_idle(events, date, state, exercised, at_strike, window)
            if cut:
                total = nothing
                for target in states:
                    pieces, held = edit(events, date, state, target, exercised, at_strike)
                    if target == 0 or len(pieces) or len(held):
                        known = unknown if target else samples
                        part, grid = _project(
                            held_values[target], known, pieces, held, basis, resolution, date, grid
                        )
                        total = _added(total, part)
                _finish(total, resolution, date, sizes, cut)
                values[state] = total
            if dividends[date]:
                drop = dividends[date], events.mirrored, resolution.terms[date]
                values[state] = before_dividend(values[state], basis, *drop)
                _finish(values[state], resolution, date, sizes, cut)
        work += resolution.terms[date] * (2 * counts.size + len(exercised))
        date -= 1
    today = values[-1]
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
    return values, date, rows, derivatives


def _paused(date: int, values: list[Series]) -> _Paused:
    """The values as plain arrays, so that one compiled walk serves any number of states."""
    counts = [series[0].size for series in values]
    coefficients = np.empty((len(values), max(counts)), np.complex128)
    for row, series in zip(coefficients, values, strict=True):
        row[: series[0].size] = series[0]
    return date, coefficients, np.array(counts), np.array([series[1:] for series in values])


def walk(
    timeline: Timeline, dividends: Floats, basis: Basis, resolution: Resolution, budget: Budget
) -> Outcome:
    """Walk from maturity back to today, reading the clock at each pause."""
    events = timeline.events
    sizes = np.zeros((timeline.times.size, 2))
    date = timeline.steps.lengths.size
    values: list[Series] = [(np.zeros(1, np.complex128), 0.0, 0.0)] * len(events.payoffs)
    regions = list[Floats]()
    fixed = timeline.steps, events, dividends, basis, resolution, sizes, timeline.starts
    while date >= 0:
        if regions:
            budget.require()
        values, date, more, derivatives = _walk(*fixed, _paused(date, values))
        regions.append(more)
    return Outcome(derivatives, sizes, np.concatenate(regions))
