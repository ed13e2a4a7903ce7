"""The value just before an ex-date, as a piecewise function, from the value just after it.

The spot S becomes max(S·kept - cash, 0). A put is never exercised just before that; a call may be.
Where the value is the payoff it is a tail of the function, and so is exact. Elsewhere each panel is
as wide as its last Chebyshev coefficients allow.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.methods.ex_dates.boundary import Front, error_unit
from pricing.methods.ex_dates.value import Option, Period, value_at
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.jit import inlined, pasted
from pricing.numerics.panels import NODES, POINTS, Piecewise, Tail, fit

_NO_SPOT = 1e-200
_NARROWEST = 1e-12
_MOST_ITERATIONS = 60
# Panels that the earlier period's density spans need no resampling. They are used if this few will do.
_FEW_PANELS = 12
# A call's error is measured against its size at a panel's low end.
_WIDEST_OF_CALL = 3.0


class ExDate(NamedTuple):
    """A dividend, and the logs of the spots just before it that matter."""

    kept: float
    cash: float
    lowest: float
    highest: float
    deviation: float  # of the period that it ends


@inlined
def after(date: ExDate, x: float) -> float:
    """The log spot that x drops to."""
    return math.log(max(date.kept * math.exp(x) - date.cash, _NO_SPOT))


@inlined
def _before(date: ExDate, x: float) -> float:
    return math.log((math.exp(x) + date.cash) / date.kept)


@inlined
def _paid_after(option: Option, date: ExDate, boundary: float) -> tuple[Tail, Tail]:
    """The payoff on the dropped spot beyond this boundary, and what a spot of zero changes in it."""
    owed = option.shares * date.cash
    slope = option.shares * date.kept
    paid = Tail(_before(date, boundary), option.side, option.cash - owed, slope)
    if option.side > 0 or not date.cash:
        return paid, Tail(0.0, 1.0, 0.0, 0.0)
    return paid, Tail(math.log(date.cash / date.kept), -1.0, owed, -slope)


@pasted
def at_maturity(option: Option, date: ExDate, panels: Floats) -> Piecewise:
    """The payoff, before any dividend on the last day."""
    paid, ruined = _paid_after(option, date, option.level)
    if option.is_american and option.side > 0:
        paid = Tail(option.level, 1.0, option.cash, option.shares)
    return Piecewise(panels[:0], (paid, ruined, Tail(0.0, 1.0, 0.0, 0.0)))


@pasted
def _held(period: Period, front: Front, date: ExDate, x: float) -> tuple[float, float]:
    """The value of holding through the dividend, and its slope in the spot."""
    spot = max(date.kept * math.exp(x) - date.cash, _NO_SPOT)
    value, slope, _ = value_at(period, front.now, front.segments, math.log(spot))
    return value, date.kept * slope / spot


@pasted
def _call_boundary(
    period: Period, front: Front, date: ExDate, tolerance: float
) -> tuple[float, float]:
    """The log spot above which a call is exercised, or inf, and the residual there.

    The gain from exercise is concave in the spot, so Newton's method climbs to its root from the strike.
    """
    option = period.option
    x = option.level
    residual = 0.0
    for done in range(_MOST_ITERATIONS):
        spot = math.exp(x)
        value, slope = _held(period, front, date, x)
        gain = spot + option.cash - value
        residual = abs(gain) / error_unit(option, x)
        if gain >= -1e-3 * tolerance or done == _MOST_ITERATIONS - 1:
            break
        if gain + (1 - slope) * (math.exp(date.highest) - spot) <= 0:
            return math.inf, 0.0
        x = math.log(spot - gain / (1 - slope))
    return x, residual


@pasted
def _beyond(
    period: Period, front: Front, date: ExDate, x: float, side: float, growth: float
) -> Tail:
    """What stands in for the value beyond x, out of the spot's reach.

    It is level where the option is out of the money, and elsewhere the tangent. An American's
    keeps its distance from the payoff instead, since a tangent could cross it and call for exercise.
    """
    option = period.option
    value, slope = _held(period, front, date, x)
    slope = min(max(slope, -growth * abs(option.shares)), growth * abs(option.shares))
    if option.is_american:
        slope = option.shares
    if side != option.side or (side < 0 and date.kept * math.exp(x) <= date.cash * (1 + 1e-14)):
        slope = 0.0
    return Tail(x, side, value - slope * math.exp(x), slope)


@inlined
def _noise(samples: Floats, start: float, end: float) -> float:
    """What the rounding of a panel's nodes does to its coefficients, where the value is steep."""
    steepest = 0.0
    for j in range(1, POINTS):
        steepest = max(steepest, abs(samples[j] - samples[j - 1]) / (NODES[j] - NODES[j - 1]))
    return 8 * EPSILON * (1 + abs(start)) * steepest / (end - start)


@pasted
def before_dividend(
    period: Period,
    front: Front,
    date: ExDate,
    tolerance: float,
    growth: float,
    aliases: Floats,
    panels: Floats,
) -> tuple[Piecewise, float, float, float]:
    """The value; its last coefficients; its other errors; and the log of a call's boundary, or inf.

    `front` is at the period's start. No discount factor or prepaid share exceeds `growth`.
    """
    option = period.option
    ruin = math.log(date.cash / date.kept) if date.cash else -math.inf
    is_call = option.is_american and option.side > 0
    start = max(date.lowest, min(ruin, option.level) if is_call else ruin)
    lower = _beyond(period, front, date, start, -1.0, growth)
    ruined = Tail(0.0, 1.0, 0.0, 0.0)
    width = math.inf
    if option.side < 0 and front.height > -math.inf:
        lower, ruined = _paid_after(option, date, front.height)
        start = lower.edge
        width = 2 * math.sqrt(front.now.variance)
    stop = max(date.highest, start + date.deviation)
    boundary, residual = math.inf, 0.0
    if is_call:
        boundary, residual = _call_boundary(period, front, date, tolerance)
        stop = min(stop, boundary)
    upper = Tail(stop, 1.0, option.cash, option.shares)
    if boundary == math.inf:
        upper = _beyond(period, front, date, stop, 1.0, growth)
    widest = 0.999 * period.rule.span * date.deviation
    widest = widest if stop - start < _FEW_PANELS * widest else (stop - start) / 4
    widest = min(widest, _WIDEST_OF_CALL) if option.side > 0 else widest
    width = min(width, widest)
    samples = np.empty(POINTS)
    count = 0
    worst = aliased = 0.0
    while start < stop:
        parts = math.ceil((stop - start) / width)
        is_last = parts <= 1 or count == panels.shape[0] - 1
        end = stop if is_last else start + (stop - start) / parts
        for j in range(POINTS):
            samples[j] = _held(period, front, date, start + (end - start) * NODES[j])[0]
        last, alias = fit(panels[count], start, end, samples, aliases)
        unit = error_unit(option, start)
        allowed = tolerance * unit + _noise(samples, start, end)
        if last > allowed and end - start > _NARROWEST and count < panels.shape[0] - 1:
            width = (0.6 if last < 30 * allowed else 0.35) * (end - start)
            continue
        worst = max(worst, last / unit) if last < math.inf else math.inf
        aliased = max(aliased, alias / unit)
        width = min((3.0 if last < 0.03 * allowed else 1.5) * (end - start), widest)
        start = end
        count += 1
        if 2 * count > panels.shape[0]:  # ask for less, so that the rest fits
            tolerance *= 1.2
    return Piecewise(panels[:count], (lower, ruined, upper)), worst, aliased + residual, boundary
