"""What cutting the cosine series costs, and so how many terms each date needs.

All that is lost on a date is the series' tail. Its size is read from the last coefficients. The steps
back to the last event multiply it by |φ|, and it reaches today's price through the density that this
event has cut, whose own coefficients fall like its height over the frequency. Summing that gives the
error estimate of a single walk, and run in advance it gives the number of terms on each date.

Tested through the engine, against quadrature of the density.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.problem import ALLOWANCES
from pricing.methods.spectral.discretisation import TERM_COUNTS, Discretisation
from pricing.methods.timeline import Steps, Timeline
from pricing.numerics.arrays import Flags, Floats, Integers
from pricing.numerics.jit import kernel, subroutine

# A guess at the jump or kink on each date, over the value's size. Too low a guess costs a second walk.
_USUAL_EDGE = {1.0: 0.025, 2.0: 0.8}
# How many times larger those are than the kink that a dividend leaves at the window's end.
_USUAL_END = 0.3, 10.0
# The tail is summed over the TERM_COUNTS, each standing for this share of its frequency.
_RELATIVE_STEP = TERM_COUNTS[1] / TERM_COUNTS[0] - 1
# The last stands for all beyond it, which this covers for any tail that falls faster than u^-1.01.
_LAST_CELL = 100.0
# How often the density counts as cut on a date that may have two barriers or boundaries.
_CUTS = 2.5  # fitted


class Tails(NamedTuple):
    """For each date, from today on."""

    terms: Integers
    effects: Floats  # of its tail on the price, for a last coefficient of size one
    first: int  # the first date with an event; until then the density is whole


@subroutine
def _tail(
    weights: Floats,
    frequencies: Floats,
    jump_decays: Floats,
    step: tuple[float, float],
    power: float,
    allowed: float,
) -> tuple[int, float]:
    """Where to cut the series after a step of this length and variance, and the tail from there."""
    last = frequencies.size - 1
    cutoff = last
    tail = 0.0
    for j in range(last, -1, -1):
        u = frequencies[j]
        decay = step[0] * jump_decays[j] + 0.5 * step[1] * u * u
        if decay < 80.0:
            cell = u * (_LAST_CELL if j == last else _RELATIVE_STEP)
            longer = tail + math.exp(-decay) * weights[j] * cell / (u * u if power > 1 else u)
            if j < last and 2 / math.pi * longer > allowed:
                break
            tail = longer
        cutoff = j
    return cutoff, tail * frequencies[cutoff] ** (power - 1) * TERM_COUNTS[cutoff]


@kernel
def _choose_terms(
    steps: Steps,
    eventful: Flags,
    dividends: Floats,
    frequencies: Floats,
    jump_decays: Floats,
    power: float,
    edges: float,
    allowed: float,
) -> tuple[Integers, Floats]:
    """For each date, the terms at which its tail is under `allowed` for an edge of size one.

    `edges` is how many times the density is cut on a date; infinite if the value is read at a point,
    so that no density averages the tail away.
    """
    terms = np.full(eventful.size, 16)
    effects = np.zeros(eventful.size)
    weights = 1.0 + frequencies / ALLOWANCES[1] + frequencies**2 / ALLOWANCES[2]
    elapsed = variance = effect = 0.0
    known = math.nan, math.nan
    start = count = cutoff = 0
    for end in range(1, eventful.size):
        if not eventful[end]:
            continue
        if (
            count and count & (count - 1) == 0
        ):  # the density only flattens, so old weights stay safe
            known = math.nan, math.nan
            height = frequencies[0]
            for j in range(frequencies.size):
                u = frequencies[j]
                # A cut adds at most the density's height over u; products of cosines average 1/2.
                weights[j] = min(1.0, 0.5 * (edges + 1) * height / (math.pi * u))
                decay = elapsed * jump_decays[j] + 0.5 * variance * u * u
                if decay < 12:
                    height += math.exp(-decay) * u * _RELATIVE_STEP
        whole = steps.lengths[start:end].sum(), steps.variances[start:end].sum()
        if whole != known:
            known = whole
            cutoff, effect = _tail(weights, frequencies, jump_decays, whole, power, allowed)
        terms[end], effects[end] = math.ceil(TERM_COUNTS[cutoff]), effect
        part = 0.0, 0.0
        for date in range(start + 1, end):
            part = part[0] + steps.lengths[date - 1], part[1] + steps.variances[date - 1]
            if dividends[date]:
                more = allowed * _USUAL_END[int(power > 1)]
                place, effects[date] = _tail(weights, frequencies, jump_decays, part, 2.0, more)
                terms[date] = math.ceil(TERM_COUNTS[max(place, cutoff)])
        elapsed += whole[0]
        variance += whole[1]
        start = end
        count += 1
    return terms, effects


def eventful_dates(timeline: Timeline) -> Flags:
    """The dates on which more can happen than a dividend."""
    events = timeline.events
    eventful: Flags = events.resets | (events.exercise_lower < events.exercise_upper)
    if timeline.is_observed:
        eventful |= (events.regions[..., 0] < events.regions[..., 1]).any(axis=(1, 2))
    eventful[0] = False
    eventful[-1] = True
    return eventful


def plan_tails(grid: Discretisation, eventful: Flags, error: float) -> Tails:
    """The terms at which the tails should cost about this error in all."""
    timeline = grid.timeline
    edges = math.inf if timeline.has_reset else 1.0 if grid.one_boundary else _CUTS
    if timeline.is_general:
        edges += 2 * math.prod(timeline.events.regions.shape[1:3])
    allowed = error / (_USUAL_EDGE[grid.power] * grid.size * grid.dates)
    spectrum = grid.frequencies, grid.jump_decays
    terms, effects = _choose_terms(
        timeline.steps, eventful, grid.dividends, *spectrum, grid.power, edges, allowed
    )
    return Tails(np.maximum(terms, grid.fewest_terms), effects, int(eventful.argmax()))
