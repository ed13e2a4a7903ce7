"""How far the log spot can go: domains from Chernoff's bound, and what cutting them can cost.

With K_t(θ) = log E[exp(θ·X_t)], exp(θ·X_t - K_t(θ)) is a martingale. By Ville's inequality X stays
under (depth + K_t(θ))/θ on all dates at once, except with probability exp(-depth). Each date takes
the best of a few θ. Unlike a rule from cumulants, this sees rare large jumps.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.process import NO_JUMPS, Jumps
from pricing.methods.timeline import Span, Steps, Timeline
from pricing.numerics.arrays import EPSILON, Flags, Floats
from pricing.numerics.jit import kernel, subroutine

_TRIALS = 24
# The values of θ on offer, and the jumps' part of K(θ)/θ when there are none.
_LADDER = 2.0 ** np.arange(-20.0, 72.0, 0.25)
_STEADY = np.stack([_LADDER] * 3), np.zeros((3, _LADDER.size))
# Rows of (side, tilt): down, up, and up under the measure weighted by eˣ.
_BOUNDS = np.array([[-1.0, 0.0], [1.0, 0.0], [1.0, 1.0]])


class TailBounds(NamedTuple):
    """Where x can be on each date, before that date's events."""

    bands: Floats  # rows of (lowest, highest)
    lowest: float
    highest: float
    widest: float  # the width of the widest band
    # A fall by `a` and a rise by `b`, in either order, are together as unlikely as leaving the
    # bands once  a·down_rate + b·up_rate >= round_trip.
    down_rate: float
    up_rate: float
    round_trip: float
    # No single step goes farther down or up than these.
    stride_down: float
    stride_up: float


@subroutine
def _best_rung(
    thetas: Floats, jump_rates: Floats, depth: float, variance: float, length: float
) -> int:
    """The θ that gives the nearest bound after this much variance and time."""
    best = 0
    least = math.inf
    for j in range(thetas.size):
        distance = depth / thetas[j] + 0.5 * thetas[j] * variance + jump_rates[j] * length
        if -math.inf < distance < least:
            best = j
            least = distance
    return best


@kernel
def _envelope(
    steps: Steps,
    life: Span,
    ladders: Floats,
    ladder_rates: Floats,
    depth: float,
    resets: Flags,
    strike: float,
) -> tuple[Floats, float, float, float, float, float, float, float, float]:
    """The fields of a TailBounds. Each row of the ladders belongs to that row of _BOUNDS."""
    bands = np.zeros((steps.lengths.size + 1, 2))
    cumulants = np.zeros((3, steps.lengths.size))
    thetas = np.empty((3, _TRIALS))
    jump_rates = np.empty((3, _TRIALS))
    drifted = np.empty(_TRIALS)
    margins = np.empty(_TRIALS)
    strides = np.zeros(2)
    longest = 0.0
    broadest = 0.0
    fastest = 0.0
    for i in range(steps.lengths.size):
        longest = max(longest, steps.lengths[i])
        broadest = max(broadest, steps.variances[i])
        fastest = max(fastest, abs(steps.growths[i]) + 0.5 * steps.variances[i])
    stride_depth = depth + math.log(steps.lengths.size)
    for row in range(len(ladders)):
        rung = _best_rung(ladders[row], ladder_rates[row], stride_depth, broadest, longest)
        theta = ladders[row, rung]
        rate = max(ladder_rates[row, rung], 0.0)
        stride = stride_depth / theta + 0.5 * theta * broadest + rate * longest + fastest
        strides[min(row, 1)] = max(strides[min(row, 1)], stride)
        # The trials run from the best θ for the whole life to the best for the first step.
        whole = _best_rung(ladders[row], ladder_rates[row], depth, life.variance, life.length)
        first = _best_rung(
            ladders[row], ladder_rates[row], depth, steps.variances[0], steps.lengths[0]
        )
        side = _BOUNDS[row, 0]
        tilt = _BOUNDS[row, 1]
        for j in range(_TRIALS):
            rung = whole + (first - whole) * j // (_TRIALS - 1)
            thetas[row, j] = ladders[row, rung]
            jump_rates[row, j] = ladder_rates[row, rung]
            drifted[j] = 0.0
            margins[j] = depth / thetas[row, j]
        for i in range(steps.lengths.size):
            length = steps.lengths[i]
            variance = steps.variances[i]
            best = math.inf
            drift = side * (steps.growths[i] + (tilt - 0.5) * variance)
            for j in range(_TRIALS):
                drifted[j] += drift + 0.5 * thetas[row, j] * variance + jump_rates[row, j] * length
                best = min(best, drifted[j] + margins[j])
            best += 4 * EPSILON * (i + 1) * abs(best)  # keep a narrow band open against rounding
            bands[i + 1, min(row, 1)] = max(best, bands[i + 1, 1]) if tilt else side * best
            if resets[i + 1]:  # paths start afresh from the strike
                for j in range(_TRIALS):
                    drifted[j] = min(drifted[j], strike) if side > 0 else max(drifted[j], -strike)
        theta = thetas[row, 0]
        for i in range(steps.lengths.size):
            rate = side * steps.growths[i] + 0.5 * (theta - side) * steps.variances[i]
            cumulants[row, i] = theta * (rate + jump_rates[row, 0] * steps.lengths[i])
    lowest = highest = widest = 0.0
    for i in range(steps.lengths.size):  # the path may turn round at any time
        depth += max(cumulants[0, i], cumulants[1, i], 0.0)
    for i in range(len(bands)):
        lowest, highest = min(lowest, bands[i, 0]), max(highest, bands[i, 1])
        widest = max(widest, bands[i, 1] - bands[i, 0])
    return bands, lowest, highest, widest, thetas[0, 0], thetas[1, 0], depth, strides[0], strides[1]


def _ladders(jumps: Jumps, rows: int) -> tuple[Floats, Floats]:
    """The values of θ on offer for each bound, and the jumps' part of K(θ)/θ per year."""
    thetas = _STEADY[0][:rows]
    if jumps is NO_JUMPS:
        return thetas, _STEADY[1][:rows]
    least, most = jumps.moments
    if math.isfinite(least) or math.isfinite(most):
        # Approach the last finite moment without reaching it.
        inverse_limits = np.array([[-1 / least], [1 / most], [1 / (most - 1)]])
        thetas = (1 - 1e-9) / (1 / thetas + inverse_limits[:rows])
    points = _BOUNDS[:rows, 1:] + _BOUNDS[:rows, :1] * thetas
    return thetas, (jumps.exponent(points) - points * jumps.compensator) / thetas


def tail_bounds(timeline: Timeline, probability: float, by_date: bool = True) -> TailBounds:
    """Bands that hold all paths but a set of this probability.

    Without `by_date` only `lowest` and `highest` are needed, and they take one θ each, not all the
    trials. If the value grows like eˣ, the set is as unlikely under the measure weighted by eˣ too.
    """
    events = timeline.events
    dates = timeline.steps.lengths.size
    rows = 2 + timeline.grows
    starts = dates if timeline.has_reset else 1
    depth = math.log(rows * (min(_TRIALS, dates) if by_date else 1) * starts / probability)
    ladders = _ladders(timeline.jumps, rows)
    paths = TailBounds(
        *_envelope(timeline.steps, timeline.life, *ladders, depth, events.resets, events.strike)
    )
    if not by_date:  # the bound from one θ is a straight line, so its ends are its extremes
        start = min(events.strike, 0.0) if timeline.has_reset else 0.0
        paths = paths._replace(
            lowest=min(paths.lowest, start - depth / paths.down_rate),
            highest=max(paths.highest, depth / paths.up_rate),
        )
    if timeline.is_ladder:
        paths = _widened(paths, np.array(timeline.extent))
    return paths if timeline.dividends is None else _less_dividends(timeline, paths, probability)


def _widened(paths: TailBounds, moves: Floats) -> TailBounds:
    """The bands with their ends moved, by one pair or by a pair for each date."""
    low, high = float(moves.min()), float(moves.max())
    return paths._replace(
        bands=paths.bands + moves,
        lowest=paths.lowest + low,
        highest=paths.highest + high,
        widest=paths.widest + high - low,
    )


def _less_dividends(timeline: Timeline, paths: TailBounds, probability: float) -> TailBounds:
    """The bands with cash dividends, which can take the spot to zero.

    If G is the spot without them, S = G·(1 - Σ dividend/G), with G on each ex-date so far. The bands
    stop where the spot is as good as zero against the contract's least level.
    """
    side = int(timeline.events.mirrored)
    sign = 1 - 2 * side
    dividends = timeline.dividends
    assert dividends is not None
    lows = (sign * paths.bands[:, side]).clip(min=-600.0)
    least = (sign * timeline.levels).min(initial=0.0) + math.log(min(probability, 1e-4))
    left = (1 - (dividends * np.exp(-lows)).cumsum()).clip(
        min=math.exp(max(least, -200.0) - lows.min() / 2)
    )
    moves = np.zeros_like(paths.bands)
    moves[:, side] = sign * np.log(left).clip(max=0.0)
    return _widened(paths, moves)


def value_scale(timeline: Timeline) -> tuple[float, float]:
    """The usual size of the value on the walk, and a bound on what a lost path can be worth today."""
    events = timeline.events
    steps = timeline.steps
    decay = timeline.life.decay
    growth = timeline.life.growth
    if not timeline.even and (
        steps.decays.min() < 0 or steps.growths.max() > 0
    ):  # they may peak midway
        decay = float(steps.decays.cumsum().min())
        growth = decay + float((steps.growths - steps.decays).cumsum().max())
    discount = math.exp(max(-decay, 0.0))
    forward = math.exp(max(growth - decay, 0.0))
    size = abs(events.cash) * discount + timeline.events.most_paid * max(discount, forward)
    size = max(size, 1e-200)
    if events.mirrored or not timeline.has_reset:
        return size, size
    # The expected maximum scales both a path so far and its value. It is under the sum of the
    # fixings, and by Doob's inequality under p/(p - 1) times the p-norm of the last.
    size = max(size, discount, forward)
    life = timeline.life
    jumps = timeline.jumps
    p = min(2.0, 0.5 + 0.5 * jumps.moments[1])
    jump_rate = float(jumps.exponent(np.array([p]))[0]) / p - jumps.compensator
    log_norm = 0.5 * (p - 1) * life.variance + life.length * jump_rate
    doob = p / (p - 1) * math.exp(min(log_norm, 20.0)) if p > 1 else math.inf
    return size, size * min(steps.lengths.size + 1, 1 + doob) ** 2
