"""The value on one date, as a series plus `cash + shares·eˣ`.

The second part is the value's form at the top of the window. Taking it out leaves a series that
ends in zero there, so a rebate or reset that grows like eˣ costs no digits and leaves no seam.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.methods.step_conditions import add_row, one_interval
from pricing.methods.timeline import Span
from pricing.numerics.arrays import Complexes, Floats
from pricing.numerics.jit import subroutine
from pricing.numerics.normal import exponential
from pricing.numerics.sampled_roots import MARGIN, only_crossing, positive_intervals
from pricing.numerics.trig_series import evaluate, multiply, turn

# Coefficients, cash and shares.
Series = tuple[Complexes, float, float]
# After a step under this share of a cell, a boundary is off by about the cube of that share.
_POLISHED = 3e-3
_MOST_POLISHES = 3
# More intervals than this are a ripple about a tie. Their ends matter little, and each takes a whole sum.
_MOST_POLISHED_INTERVALS = 16


class Basis(NamedTuple):
    """The functions exp(-damping·x + ik·unit·(x - low)), and the jumps' effect on each."""

    low: float
    high: float
    exact: bool  # cosines, projected exactly; otherwise a Fourier series, by the trapezoidal rule
    unit: float
    damping: float
    jump_rates: Complexes  # the compensated exponent, per year


class Tangents(NamedTuple):
    """The derivatives of the steps in some directions. The value's derivatives walk beside it."""

    spans: (
        Floats  # by direction and step, the derivative of a Span; its length weighs the jump rates
    )
    jump_rates: Complexes  # by direction and term


NO_TANGENTS = Tangents(np.empty((0, 0, 4)), np.empty((0, 0), np.complex128))


@subroutine
def multipliers(basis: Basis, span: Span, count: int) -> Complexes:
    """What one step does to each coefficient (Lord et al., equation 16)."""
    factors = np.empty(count, np.complex128)
    parts = factors.view(np.float64)
    rates = basis.jump_rates.view(np.float64)
    damping = basis.damping
    half = 0.5 * span.variance
    level = damping * (half * (damping + 1) - span.growth)
    slope = span.growth - half * (2 * damping + 1)
    discount = math.exp(-span.decay)
    for k in range(count):
        u = np.int32(k) * basis.unit
        exponent = level - half * u * u + span.length * rates[2 * k]
        size = discount * exponential(min(exponent, 700.0))
        cosine, sine = turn(slope * u + span.length * rates[2 * k + 1])
        parts[2 * k] = size * cosine if exponent > -100.0 else 0.0
        parts[2 * k + 1] = size * sine if exponent > -100.0 else 0.0
    return factors


@subroutine
def step_back(series: Series, factors: Complexes, span: Span) -> Series:
    """The discounted expectation, one step earlier."""
    coefficients, cash, shares = series
    earlier = np.empty_like(coefficients)
    multiply(coefficients, factors, earlier, 1.0)
    return earlier, cash * math.exp(-span.decay), shares * math.exp(span.growth - span.decay)


@subroutine
def is_moved(span: Floats) -> bool:
    """Whether a direction changes this step."""
    return bool(span[0] != 0.0 or span[1] != 0.0 or span[2] != 0.0 or span[3] != 0.0)


@subroutine
def step_slope(stepped: Series, unit: float, span: Floats, jump_rates: Complexes) -> Series:
    """The derivative of a step's result, which is that result times the exponent's derivative."""
    length, decay, growth, half = span[0], span[1], span[2], 0.5 * span[3]
    slopes = np.empty_like(stepped[0])
    parts = slopes.view(np.float64)
    terms = stepped[0].view(np.float64)
    rates = jump_rates.view(np.float64)
    for k in range(slopes.size):
        u = np.int32(k) * unit
        real = length * rates[2 * k] - decay - half * u * u
        imaginary = length * rates[2 * k + 1] + (growth - half) * u
        parts[2 * k] = real * terms[2 * k] - imaginary * terms[2 * k + 1]
        parts[2 * k + 1] = real * terms[2 * k + 1] + imaginary * terms[2 * k]
    return slopes, -decay * stepped[1], (growth - decay) * stepped[2]


@subroutine
def added(total: Series, part: Series) -> Series:
    """The sum, in the place of the part, which has at least as many terms."""
    sums = part[0].view(np.float64)
    terms = total[0].view(np.float64)
    for k in range(terms.size):
        sums[k] += terms[k]
    return part[0], total[1] + part[1], total[2] + part[2]


@subroutine
def value_at(
    series: Series, basis: Basis, x: float, cutoff: float
) -> tuple[complex, complex, complex]:
    """The value and its two derivatives, as real parts, from the terms faded toward `cutoff`."""
    value, slope, curvature = evaluate(series[0], basis.unit * (x - basis.low), cutoff)
    damping = basis.damping
    slope = slope * basis.unit
    curvature = curvature * basis.unit**2
    undo = math.exp(-damping * x)
    grown = series[2] * math.exp(x) if series[2] else 0.0
    return (
        undo * value + series[1] + grown,
        undo * (slope - damping * value) + grown,
        undo * (curvature - 2 * damping * slope + damping**2 * value) + grown,
    )


@subroutine
def level_top(
    series: Series, pieces: Floats, held: Floats, top: float
) -> tuple[Floats, float, float]:
    """All the closed-form pieces of an edited value, less the cash and shares that reach the top."""
    rows = np.empty((len(pieces) + len(held), 4))
    count = 0
    cash = shares = 0.0
    for i in range(len(rows)):
        if i < len(pieces):
            row = pieces[i, 0], pieces[i, 1], pieces[i, 2], pieces[i, 3]
        else:
            row = held[i - len(pieces), 0], held[i - len(pieces), 1], series[1], series[2]
        if row[0] < top <= row[1]:
            cash += row[2]
            shares += row[3]
            row = -math.inf, row[0], -row[2], -row[3]
        if count and (rows[count - 1, 0], rows[count - 1, 1]) == (row[0], row[1]):
            rows[count - 1, 2] += row[2]
            rows[count - 1, 3] += row[3]
        elif row[2] != 0.0 or row[3] != 0.0:
            count = add_row(rows, count, row)
    return rows[:count], cash, shares


@subroutine
def _polish(
    series: Series, basis: Basis, payoff: tuple[float, float], x: float, cell: float
) -> tuple[float, float]:
    """Halley's steps on the series itself, from a boundary interpolated between samples.

    Also how far the boundary moves for a unit change in the value.
    """
    if math.isinf(x):
        return x, 0.0
    root = x
    play = 0.0
    for _ in range(_MOST_POLISHES):
        value, slope, curvature = value_at(series, basis, root, math.inf)
        grown = payoff[1] * math.exp(root)
        rise = grown - slope.real
        play = max(play, 1 / abs(rise))
        step = (value.real - payoff[0] - grown) / rise
        step /= 1 + min(max(0.5 * step * (grown - curvature.real) / rise, -0.5), 1.0)
        if not abs(root + step - x) < 0.5 * cell:  # it is on its way to another root
            break
        root += step
        if abs(step) < _POLISHED * cell:
            break
    return root, play


@subroutine
def exercise_region(
    series: Series,
    samples: Floats,
    grid: tuple[float, float],
    basis: Basis,
    payoff: tuple[float, float],
    limits: tuple[float, float],
    noise: float,
    one_boundary: bool,
) -> tuple[Floats, float]:
    """The intervals within `limits` on which exercise is best, and how far a unit of value moves their ends.

    `samples` holds the series from `grid[0]` on, `grid[1]` apart. Gains under `noise` are ignored.
    """
    first, step = grid
    low = max(limits[0], basis.low)
    high = min(limits[1], basis.high)
    if not low < high:
        return np.empty((0, 2)), 0.0
    begin = math.floor((low - first) / step) - MARGIN
    end = math.floor((high - first) / step) + MARGIN + 2
    first += begin * step
    gains = np.empty(end - begin)
    cash, shares = payoff[0] - series[1], payoff[1] - series[2]
    grown = 0.0
    growth = math.exp(step)
    undo = 0.0
    undoing = math.exp(-basis.damping * step)
    for j in range(gains.size):
        if j % 16 == 0:
            grown = shares * math.exp(first + j * step)
            undo = math.exp(-basis.damping * (first + j * step))
        index = begin + j
        index += samples.size if index < 0 else -samples.size if index >= samples.size else 0
        gains[j] = cash + grown - undo * samples[index]
        grown = grown * growth
        undo = undo * undoing
    if one_boundary and limits[0] == -math.inf:
        found = one_interval(-math.inf, only_crossing(gains))
    else:
        found = positive_intervals(gains, noise)
    region = np.empty_like(found)
    count = 0
    play = 0.0
    for i in range(len(found)):
        start, stop = first + step * found[i, 0], first + step * found[i, 1]
        if basis.exact or len(found) <= _MOST_POLISHED_INTERVALS:
            start, below = _polish(series, basis, payoff, start, step)
            stop, above = _polish(series, basis, payoff, stop, step)
            play += below + above
        count = add_row(region, count, (max(start, limits[0]), min(stop, limits[1])))
    return region[:count], play
