"""The exercise boundary over one period, from its integral equation, marched back from the period's end.

The boundary's log is straight on each step, and the step's earlier end is set so that the value there
meets the payoff. Elsewhere on the step the two differ by a residual. The value solves the pricing
equation exactly on both sides of any boundary, so by the maximum principle its error is no more than
the largest residual. Each step is as long as the residual allows.

No shape is assumed. Before a cash dividend a put's boundary falls to nothing, at a knot of a curve it
may jump, and the steps shorten round such places by themselves. With no negative yield, the value less
the payoff is monotone in the spot, so there is one boundary.

Heights are -side·log S, so that exercise lies below the boundary for a call too.
"""

import math
from typing import NamedTuple

from pricing.methods.ex_dates.value import Accrued, Option, Period, earlier, lay_segment, value_at
from pricing.numerics.arrays import Floats
from pricing.numerics.jit import inlined, pasted

# Under a boundary of even curvature, the residual peaks at the first of these shares of a step.
_LOOKS = (0.65, 0.3, 0.88)
# It is then 0.3 of the step's deviation times the kink at its end, which guards against a chance zero.
_KINK_SHARE = 0.2
# The residual grows as the step to the power 5/2.
_ORDER = 2.5
_FEWEST_STEPS = 8
_MOST_ITERATIONS = 60
# A step's end is found to this share of the tolerance, and to this share of the step's width.
_SOLVED = 0.05
_PLACED = 0.01
# The columns of a step's record.
TIME, HEIGHT, RESIDUAL, VARIANCE = range(4)


class Stretch(NamedTuple):
    """A time in which no curve changes, and the heights between which the boundary is looked for."""

    yearly: Accrued
    floor: float
    cap: float
    tolerance: float


class Front(NamedTuple):
    """Where a march has got to."""

    now: Accrued
    segments: int
    height: float  # -inf if there is no exercise
    speed: float  # of the height, per year back in time
    age: float  # the years for which there has been a boundary in this stretch


@inlined
def error_unit(option: Option, x: float) -> float:
    """What errors at this log spot are measured in. Its discounted mean is about one."""
    return 0.5 + 0.5 * math.exp(x) if option.side > 0 and option.shares else 1.0


@inlined
def exercise_gain(option: Option, yearly: Accrued, x: float) -> float:
    """What having exercised earns in a year, at this log spot."""
    return option.cash * yearly.rate + option.shares * yearly.income * math.exp(x)


@pasted
def _residual(
    period: Period, front: Front, yearly: Accrued, years: float, height: float, start: float
) -> tuple[float, float]:
    """The value less the payoff after a step to this height, and its slope in the height.

    The step's segment begins at the height `start`; there is none if that is -inf.
    """
    option = period.option
    segments = front.segments
    if start > -math.inf:
        lay_segment(period, segments, front.now, yearly, years, (height, start))
        segments += 1
    x = -option.side * height
    value, slope, _ = value_at(period, earlier(front.now, yearly, years), segments, x)
    shares = option.shares * math.exp(x)
    unit = error_unit(option, x)
    return (value - option.cash - shares) / unit, option.side * (shares - slope) / unit


@pasted
def _step_end(
    period: Period, front: Front, stretch: Stretch, years: float
) -> tuple[float, float, float, float]:
    """The heights at a step's two ends, the new one first, and the residual and its slope at that one.

    The root is found by secants, kept within a bracket. A boundary's first step is level.
    """
    option = period.option
    is_first = front.height == -math.inf
    start = min(front.height, stretch.cap)
    height = stretch.cap if is_first else start + front.speed * years
    height = min(max(height, stretch.floor), stretch.cap)
    deviation = math.sqrt(stretch.yearly.variance * years)
    stride = 2 * deviation + abs(front.speed) * years
    below = -math.inf
    above = math.inf
    last_height = last = residual = kink = 0.0
    for done in range(_MOST_ITERATIONS):
        start = height if is_first else start
        residual, kink = _residual(period, front, stretch.yearly, years, height, start)
        # An end that is far too low has next to no residual either, but its kink gives it away.
        excess = residual + 0.25 * kink * max(start - height - deviation, 0.0)
        # Raising the end widens the step's own region of exercise, which adds to the slope.
        x = -option.side * height
        gain = exercise_gain(option, stretch.yearly, x) / error_unit(option, x)
        width = math.hypot(1.9 * deviation, height - start)
        slope = kink + gain * years / width
        below, above = (below, height) if excess > 0 else (height, above)
        is_placed = abs(excess) <= _PLACED * width * slope or above - below < _PLACED * deviation
        if is_placed and abs(excess) <= _SOLVED * stretch.tolerance:
            break
        at_limit = height <= stretch.floor if excess > 0 else height >= stretch.cap
        if at_limit or above - below < 1e-14 or done == _MOST_ITERATIONS - 1:
            break
        if done:
            slope = (excess - last) / (height - last_height)
        is_slow = done > 2 and abs(excess) > 0.4 * abs(last)
        last_height, last = height, excess
        move = min(abs(excess) / slope, stride) if slope > 0 else stride
        stride *= 3
        if is_slow and above - below == math.inf:
            move *= 4
        height = min(max(height - math.copysign(move, excess), stretch.floor), stretch.cap)
        if (is_slow and above - below < math.inf) or not below < height < above:
            height = 0.5 * (max(below, stretch.floor) + min(above, stretch.cap))
    return height, start, residual, kink


@pasted
def _step(
    period: Period, front: Front, stretch: Stretch, years: float
) -> tuple[float, float, float, float]:
    """The heights at a step's two ends, the new one first; its largest residual; and its dip.

    A boundary that falls too fast leaves the value under the payoff above it, by the dip.
    """
    height, start, residual, kink = _step_end(period, front, stretch, years)
    # Under the cap all is exercised and above it nothing pays, so a shortfall there is an old one.
    if residual <= 0 and height == start == stretch.cap:
        return height, start, 0.0, 0.0
    deviation = math.sqrt(stretch.yearly.variance * years)
    kinked = _KINK_SHARE * abs(kink) * max(deviation, abs(height - start))
    # Exercise that was left out under the floor makes a rising kink too, which does no harm.
    looks = 3 if kink > 0 and kinked > stretch.tolerance else 1
    residual = max(abs(residual), kinked if looks == 1 else 0.0)
    for share in range(looks):
        inner = start + _LOOKS[share] * (height - start)
        seen = _residual(period, front, stretch.yearly, _LOOKS[share] * years, inner, start)[0]
        residual = max(residual, abs(seen))
    return height, start, residual, max(-kink, 0.0) * max(start - height - deviation, 0.0)


@pasted
def march(
    period: Period, stretches: Floats, floor: float, tolerance: float, steps: Floats
) -> Front:
    """March through a period's stretches, each a row of start, end, rate, yield and variance.

    Exercise under the height `floor` is left out. Each step with exercise gets a record in `steps`.
    Once half of those are used, the steps are made long enough to fit, whatever their residuals.
    """
    option = period.option
    front = Front(Accrued(0.0, 0.0, 0.0), 0, -math.inf, 0.0, 0.0)
    length = stretches[-1, 1] - stretches[0, 0]
    longest = length / _FEWEST_STEPS
    years = dips = 0.0
    # Once found, the boundary is followed further down, or it would start and stop at every step.
    bottom = floor - 0.5 * math.sqrt(length * stretches[-1, 4])
    for index in range(stretches.shape[0] - 1, -1, -1):
        yearly = Accrued(stretches[index, 2], stretches[index, 3], stretches[index, 4])
        left = stretches[index, 1] - stretches[index, 0]
        earned = yearly.income if option.side > 0 else yearly.rate
        forgone = yearly.rate if option.side > 0 else yearly.income
        cap = -option.side * option.level
        if 0 < earned < forgone:
            cap += math.log(earned / forgone)
        if not (option.is_american and earned > 0 and cap > floor):
            front = Front(earlier(front.now, yearly, left), front.segments, -math.inf, 0.0, 0.0)
            continue
        stretch = Stretch(yearly, bottom, cap, tolerance)
        most_gain = earned * (2.0 if option.side > 0 else option.cash)
        # No step this short can gain or lose more than half the tolerance.
        shortest = min(0.5 * tolerance / most_gain, longest)
        years = shortest if front.height == -math.inf else years
        age = 0.0
        margin = 0.0  # of the value over the payoff at the floor, while there is no exercise
        while left > 0:
            if 2 * front.segments >= steps.shape[0]:
                shortest = max(shortest, 4 * length / steps.shape[0])
            years = min(
                max(years, shortest if front.height > -math.inf else 0.1 * shortest), longest
            )
            years = left if left <= years else min(years, 0.5 * left)
            now = earlier(front.now, yearly, years)
            if front.height == -math.inf:
                ahead = _residual(period, front, yearly, years, floor, -math.inf)[0]
                if ahead >= 0:
                    front = Front(now, front.segments, -math.inf, 0.0, 0.0)
                    left, years, margin = left - years, 16 * years, ahead
                    continue
                if years > shortest:  # aim just short of where exercise begins
                    share = (margin - 0.1 * tolerance) / (margin - ahead)
                    years = max(min(share, 0.99) * years, shortest)
                    continue
            if front.segments == steps.shape[0]:
                raise OverflowError
            height, start, residual, dip = _step(period, front, stretch, years)
            factor = 0.9 * (tolerance / (residual + 1e-300)) ** (1 / _ORDER)
            if residual > tolerance and years > shortest:
                years *= max(0.9 * factor, 0.2)
                continue
            lay_segment(period, front.segments, front.now, yearly, years, (height, start))
            left -= years
            dips = dips + dip if dip else 0.0
            steps[front.segments, TIME] = stretches[index, 0] + left
            steps[front.segments, HEIGHT] = height
            steps[front.segments, RESIDUAL] = max(residual, dips)
            steps[front.segments, VARIANCE] = front.now.variance
            age = years + (age if front.height > -math.inf else 0.0)
            speed = (height - start) / years if height > bottom else 0.0
            front = Front(
                now, front.segments + 1, height if height > bottom else -math.inf, speed, age
            )
            years *= min(factor, 3.0)
            margin = 0.0
    return front
