"""The backward walk over the dates, in one kernel."""

import math
from typing import NamedTuple

import numpy as np
from rocket_fft import c2r, r2c

from pricing.core.budget import Budget
from pricing.engines.collocation.edits import (
    Drop,
    Grid,
    add_part,
    chance_on,
    close_seam,
    drop_on,
    exercise_far_below,
    exercised,
    land,
    take_payoffs,
)
from pricing.engines.collocation.exponentials import Exponentials
from pricing.engines.collocation.step import scalar_factors, step_back
from pricing.methods.events import Events
from pricing.methods.step_conditions import edit
from pricing.methods.timeline import Steps, Timeline
from pricing.numerics.arrays import Complexes, Floats, Integers
from pricing.numerics.jit import kernel, pasted
from pricing.numerics.sampled_edges import TAPS, read, reading_weights

# The walk returns after about this many points, some 30 ms, so that the clock can be read.
_PAUSE_AFTER = 2_000_000
_ALONG_X = np.ones(1, np.int64)


class Choice(NamedTuple):
    """How to look for exercise."""

    noise: float  # the least gain that counts
    convex: bool  # whether it is best on one interval at most
    reading: Floats  # the weights of the rows at today's variance


class Outcome(NamedTuple):
    """The end of a walk."""

    spectra: Complexes  # today's coefficients, a row for each variance
    regions: Floats  # rows of (date, lower, upper) on which exercise is best, at today's variance


@pasted
def _edit(
    held: Floats,
    far: Floats,
    regions: list[Floats],
    events: Events,
    date: int,
    grid: Grid,
    drop: Drop,
) -> Floats:
    """Each state's rows before this date's events, from those that are `held` after them."""
    states, rows, _ = held.shape
    weights = np.empty(TAPS)
    may_exercise = events.exercise_lower[date] < math.inf
    at_strike = np.full(rows, math.nan)
    resets = events.resets[date] and events.strike <= grid.window.high
    if resets:
        first = reading_weights((events.strike - grid.first) / grid.cell, weights)
        for i in range(rows):
            at_strike[i] = read(held[0, i], first, weights)
    later = far.copy()
    far.fill(0.0)
    values = np.zeros(held.shape)
    for target in range(states):
        land(held[target], later[target], grid, drop)
        for state in range(states):
            part = regions[0], regions[0]
            for i in range(rows):
                if i == 0 or may_exercise or resets:
                    part = edit(events, date, state, target, regions[i], at_strike[i])
                source = held[target, i], later[target, i]
                add_part(values[state, i], far[state, i], part, source, grid, drop, weights)
    return values


@pasted
def _only_exercises(events: Events, date: int) -> bool:
    """Whether nothing but exercise can happen on this date."""
    table = events.regions[date]
    busy = events.resets[date] or date + 1 == len(events.regions)
    for state in range(len(table)):
        for i in range(table.shape[1]):
            busy |= table[state, i, 0] < table[state, i, 1]
    return not busy


@kernel
def _walk(
    steps: Steps,
    lengths: Integers,
    dividends: Floats,
    events: Events,
    grid: Grid,
    exponentials: Exponentials,
    choice: Choice,
    spectra: Complexes,
    far: Floats,
    date: int,
    stop: int,
) -> Floats:
    """Walk the spectra and far forms back until the date `stop` is done. Returns the regions met.

    `lengths` has each step's index among the exponentials.
    """
    states, rows, _ = spectra.shape
    size = grid.exponentials.size
    held = np.zeros((states, rows, size))
    payoffs = np.empty(size)
    for j in range(size):
        payoffs[j] = events.cash + events.shares * grid.exponentials[j]
    scalars = np.empty(exponentials.jump_rates.size, np.complex128)
    sign = -1 if events.mirrored else 1
    no_drop = drop_on(grid, 0.0, sign)
    last_step = 0.0, 0.0, 0.0
    never = np.empty((0, 2))
    regions = [never for _ in range(rows)]
    met = [(0.0, 0.0, 0.0)][:0]
    while date >= stop:
        if date < lengths.size:
            step = steps.lengths[date], steps.decays[date], steps.growths[date]
            if step != last_step:
                scalar_factors(scalars, exponentials, step)
                last_step = step
            discount, forward = math.exp(-step[1]), math.exp(step[2] - step[1])
            for state in range(states):
                step_back(spectra[state], exponentials, lengths[date], scalars)
                c2r(spectra[state], held[state], _ALONG_X, False, 1.0, 1)
                for i in range(rows):
                    for k in range(4):
                        far[state, i, k] *= forward if k % 2 else discount
        chance = chance_on(grid, events, date)
        gains = np.empty(chance.end - chance.begin)
        if gains.size:
            line = np.zeros(size)
            for i in range(rows):
                weight = choice.reading[i]
                for j in range(size):
                    line[j] += weight * held[0, i, j]
            found = exercised(line, payoffs, chance, choice.noise, choice.convex, gains)
            for i in range(len(found)):
                met.append((float(date), found[i, 0], found[i, 1]))
        if date:
            exercise_far_below(far[0], grid, events, date)
            for i in range(rows):
                regions[i] = (
                    exercised(held[0, i], payoffs, chance, choice.noise, choice.convex, gains)
                    if gains.size
                    else never
                )
            drop = drop_on(grid, dividends[date], sign) if dividends[date] else no_drop
            if dividends[date] or not _only_exercises(events, date):
                held = _edit(held, far, regions, events, date, grid, drop)
            else:
                for state in range(states):
                    land(held[state], far[state], grid, drop)
                take_payoffs(held[0], far[0], regions, payoffs, grid, events)
            for state in range(states):
                close_seam(held[state], far[state], grid, drop)
                r2c(held[state], spectra[state], _ALONG_X, True, 1.0 / size, 1)
        date -= 1
    table = np.empty((len(met), 3))
    for i in range(len(met)):
        table[i, 0], table[i, 1], table[i, 2] = met[i]
    return table


def walk(
    timeline: Timeline,
    lengths: Integers,
    grid: Grid,
    exponentials: Exponentials,
    choice: Choice,
    budget: Budget,
) -> Outcome:
    """Walk from maturity back to today, reading the clock at each pause."""
    shape = len(timeline.events.payoffs), exponentials.matrices.shape[-1]
    size = grid.exponentials.size
    spectra = np.zeros((*shape, size // 2 + 1), np.complex128)
    far = np.zeros((*shape, 4))
    dividends = np.zeros(timeline.times.size) if timeline.dividends is None else timeline.dividends
    fixed = timeline.steps, lengths, dividends, timeline.events, grid, exponentials, choice
    stretch = max(_PAUSE_AFTER // (math.prod(shape) * size), 1)
    regions = list[Floats]()
    for date in range(lengths.size, -1, -stretch):
        if regions:
            budget.require()
        regions.append(_walk(*fixed, spectra, far, date, max(date + 1 - stretch, 0)))
    return Outcome(spectra[-1], np.concatenate(regions))
