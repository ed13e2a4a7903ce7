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
_FIRST_EDGE = 0.2
# How many times larger those are than the kink that a dividend leaves at the window's end.
_USUAL_END = 0.3, 10.0
# The tail is summed over the TERM_COUNTS, each standing for this share of its frequency.
_RELATIVE_STEP = TERM_COUNTS[1] / TERM_COUNTS[0] - 1
# The last stands for all beyond it, which this covers for any tail that falls faster than u^-1.01.
_LAST_CELL = 100.0
# How often the density counts as cut on a date that may have several boundaries.
_CUTS = 2.5  # fitted
# The range of the grid's padding. The most suits a diffusion, and so any model.
_LEAST_PADDING = 1.1
MOST_PADDING = 1.5


class Tails(NamedTuple):
    """For each date, from today on."""

    terms: Integers
    effects: Floats  # of its tail on the price, for a last coefficient of size one
    first: int  # the first date with an event; until then the density is whole
    padding: float  # at which two steps damp any aliased pair of terms well below the tail


@kernel
def greek_weight(frequency: float) -> float:
    """How many times more a wave at the spot counts for its delta and gamma, by their allowances."""
    return float(1.0 + frequency / ALLOWANCES[1] + frequency**2 / ALLOWANCES[2])


@subroutine
def _tail(
    weights: Floats,
    frequencies: Floats,
    jump_decays: Floats,
    step: tuple[float, float],
    power: float,
    allowed: float,
    is_averaged: bool,
) -> tuple[float, float]:
    """The terms to keep after a step of this length and variance, and the tail from there.

    The bound for a value that is read at a point is all but reached, so it takes each cell at its
    highest. Under a density there is room to follow φ as it falls across the cell.
    """
    last = frequencies.size - 1
    allowed *= math.pi / 2
    terms = TERM_COUNTS[last]
    tail = 0.0
    beyond = 0.0
    for j in range(last, -1, -1):
        u = frequencies[j]
        decay = step[0] * jump_decays[j] + 0.5 * step[1] * u * u
        if decay < 80.0:
            cell = u * (_LAST_CELL if j == last else _RELATIVE_STEP)
            if is_averaged and j < last:  # a sum may pass its integral by its first term
                cell = min(cell, cell / (beyond - decay) + frequencies[0] / TERM_COUNTS[0])
            longer = tail + math.exp(-decay) * weights[j] * cell / (u * u if power > 1 else u)
            if j < last and longer > allowed:
                if is_averaged and 0 < tail < allowed:
                    terms /= (1 + _RELATIVE_STEP) ** (
                        math.log(allowed / tail) / math.log(longer / tail)
                    )
                    tail = allowed
                break
            tail = longer
        terms = TERM_COUNTS[j]
        beyond = decay
    return terms, tail * (terms * frequencies[0] / TERM_COUNTS[0]) ** (power - 1) * terms


@subroutine
def _padding(frequencies: Floats, jump_decays: Floats, steps: Steps, terms: int) -> float:
    """The padding for even steps. Terms alias if they add up to the padding times all the terms."""
    decays = np.empty(frequencies.size)
    for j in range(decays.size):
        decays[j] = (
            steps.lengths[0] * jump_decays[j] + 0.5 * steps.variances[0] * frequencies[j] ** 2
        )
    tail = _read_off(TERM_COUNTS, decays, float(terms))
    # The least damped pair is two equal terms, or the last term and a low one.
    equal = 2 * _read_off(decays, TERM_COUNTS, tail / 2 + 1) / terms
    return min(max(equal, 1 + min(2 / tail, 0.2), _LEAST_PADDING), MOST_PADDING)


@subroutine
def _read_off(xs: Floats, ys: Floats, x: float) -> float:
    """`np.interp` at one point, which is far quicker to compile."""
    for j in range(1, xs.size):
        if xs[j - 1] < x <= xs[j]:
            return float(ys[j - 1] + (x - xs[j - 1]) / (xs[j] - xs[j - 1]) * (ys[j] - ys[j - 1]))
    return float(ys[0] if x <= xs[0] else ys[-1])


@kernel
def _choose_terms(
    steps: Steps,
    eventful: Flags,
    dividends: Floats,
    frequencies: Floats,
    jump_decays: Floats,
    power: float,
    edges: float,
    allowances: tuple[float, float],
) -> tuple[Integers, Floats, float]:
    """For each date, the terms at which its tail is within its allowance, for an edge of size one.

    The first of the `allowances` is for the dates up to the first event, and the second for the rest.
    `edges` is how many times the density is cut on a date; infinite if the value is read at a point,
    so that no density averages the tail away.
    """
    terms = np.full(eventful.size, 16)
    effects = np.zeros(eventful.size)
    weights = np.empty(frequencies.size)
    for j in range(weights.size):
        weights[j] = greek_weight(frequencies[j])
    elapsed = variance = effect = kept = 0.0
    known = math.nan, math.nan
    start = count = 0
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
        allowed = allowances[1] if count else allowances[0]
        is_averaged = count > 0 and edges < math.inf
        if whole != known:
            known = whole
            kept, effect = _tail(
                weights, frequencies, jump_decays, whole, power, allowed, is_averaged
            )
        terms[end], effects[end] = math.ceil(kept), effect
        part = 0.0, 0.0
        for date in range(start + 1, end):
            part = part[0] + steps.lengths[date - 1], part[1] + steps.variances[date - 1]
            if dividends[date]:
                more = allowed * _USUAL_END[int(power > 1)]
                own, effects[date] = _tail(
                    weights, frequencies, jump_decays, part, 2.0, more, False
                )
                terms[date] = math.ceil(max(own, kept))
        elapsed += whole[0]
        variance += whole[1]
        start = end
        count += 1
    return terms, effects, _padding(frequencies, jump_decays, steps, terms[-1])


def eventful_dates(timeline: Timeline) -> Flags:
    """The dates on which more can happen than a dividend."""
    events = timeline.events
    eventful: Flags = events.resets | (events.exercise_lower < events.exercise_upper)
    if timeline.is_observed:
        eventful |= (events.regions[..., 0] < events.regions[..., 1]).any(axis=(1, 2))
    eventful[0] = False
    eventful[-1] = True
    return eventful


def plan_tails(grid: Discretisation, eventful: Flags, errors: tuple[float, float]) -> Tails:
    """The terms at which the tails should cost about these errors: up to the first event, and after."""
    timeline = grid.timeline
    # A jump's tail resonates only with the cut at its own edge, so two barriers count as one.
    edges = _CUTS if timeline.has_exercise and not grid.one_boundary else 1.0
    if timeline.has_reset:
        edges = math.inf
    if timeline.is_general:
        edges += 2 * math.prod(timeline.events.regions.shape[1:3])
    first = int(eventful.argmax())
    edge = _USUAL_EDGE[grid.power] * grid.size
    allowed = (
        errors[0] / (max(edge, _FIRST_EDGE * grid.size) * first),
        errors[1] / (edge * max(grid.dates - first, 1)),
    )
    spectrum = grid.frequencies, grid.jump_decays
    terms, effects, padding = _choose_terms(
        timeline.steps, eventful, grid.dividends, *spectrum, grid.power, edges, allowed
    )
    terms = np.maximum(terms, grid.fewest_terms)
    return Tails(terms, effects, first, padding if timeline.even else MOST_PADDING)
