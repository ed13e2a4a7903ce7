"""The whole walk in one compiled call: back from maturity, one period between ex-dates at a time."""

import math

import numpy as np

from pricing.methods.convergence.refinement import DEVIATIONS
from pricing.methods.ex_dates.boundary import (
    HEIGHT,
    RESIDUAL,
    TIME,
    VARIANCE,
    Front,
    error_unit,
    exercise_gain,
    march,
)
from pricing.methods.ex_dates.dividend import ExDate, after, at_maturity, before_dividend
from pricing.methods.ex_dates.value import FIELDS, Accrued, Option, Period, value_at
from pricing.numerics.arrays import EPSILON, ROOT_TWO_PI, Floats
from pricing.numerics.jit import inlined, kernel, pasted, subroutine
from pricing.numerics.panels import POINTS, ROW, Rule

_MOST_PANELS = 200
# The rows of the exercise boundary in a period, about. They are evenly spaced in the root of the time left.
_ROWS = 10
# The boundary is followed this many of the life's deviations from the strike, whatever the spot.
_FOLLOWED = 5.0
# The columns of a period's row. The first five are its `ExDate`.
_KEPT, _CASH, _LOWEST, _HIGHEST, _DEVIATION, _FIRST, _FLOOR, _BLUR, _SHRINK = range(9)
# The columns of the errors, each of which has a row for price, delta and gamma.
COEFFICIENTS, RESIDUALS, BOUNDS = range(3)


@subroutine
def _lay_out(
    market: Floats, sizes: tuple[int, int, int, int], maturity: float
) -> tuple[Floats, Floats]:
    """The stretches in which nothing changes, and the periods with their dividends and first stretches.

    `market` has the knots and then the rates of each of three curves, then ex-dates, falls and cash.
    """
    dividends = sizes[3]
    dates = market.size - 3 * dividends
    stretches = np.empty((sizes[0] + sizes[1] + sizes[2] + dividends, 5))
    periods = np.zeros((dividends + 2, _SHRINK + 1))
    passed = np.zeros(3, np.int64)
    time = 0.0
    count = period = 0
    while time < maturity:
        ex_date = market[dates + period] if period < dividends else math.inf
        end = min(ex_date, maturity)
        offset = 0
        for curve in range(3):
            size = sizes[curve]
            while passed[curve] < size and market[offset + passed[curve]] <= time:
                passed[curve] += 1
            if passed[curve] < size:
                end = min(end, market[offset + passed[curve]])
            stretches[count, 2 + curve] = market[offset + size + passed[curve] - 1]
            offset += 2 * size
        stretches[count, 0] = time
        stretches[count, 1] = time = end
        count += 1
        if end in (ex_date, maturity):
            pays = end == ex_date
            periods[period, _KEPT] = math.exp(-market[dates + dividends + period]) if pays else 1.0
            periods[period, _CASH] = market[dates + 2 * dividends + period] if pays else 0.0
            period += 1
            periods[period, _FIRST] = count
    return stretches[:count], periods[: period + 1]


@inlined
def _ex_date(periods: Floats, k: int) -> ExDate:
    return ExDate(periods[k, 0], periods[k, 1], periods[k, 2], periods[k, 3], periods[k, 4])


@subroutine
def _mark_reach(
    option: Option,
    stretches: Floats,
    periods: Floats,
    spots: tuple[float, float],
    reach: float,
    least: float,
    followed: float,
) -> None:
    """Fill in the spots that matter in each period, and how far today's spot is blurred by then.

    The spot rises with the Brownian motion on every date. So it stays between the two paths on which
    that motion is always `reach` of its deviations from zero. Under `least` it is as good as zero.
    """
    low, high = spots
    middle = low
    total = 0.0
    shrink = 1.0  # a move of today's log spot, over the move that it makes later
    for k in range(periods.shape[0] - 1):
        variance = rises = falls = 0.0
        for i in range(int(periods[k, _FIRST]), int(periods[k + 1, _FIRST])):
            years = stretches[i, 1] - stretches[i, 0]
            move = (stretches[i, 2] - stretches[i, 3] - 0.5 * stretches[i, 4]) * years
            variance += stretches[i, 4] * years
            rises += max(move, 0.0)
            falls += min(move, 0.0)
        spread = reach * (math.sqrt(total + variance) - math.sqrt(total))
        tilt = variance if option.side > 0 else 0.0
        total += variance
        low, high = low + falls - spread, high + rises + tilt + spread
        lowest, highest = low, high
        if option.is_american:
            lowest = min(low, option.level - (followed if option.side < 0 else 0.0))
            highest = max(high, option.level + (followed if option.side > 0 else 0.0))
        periods[k, _LOWEST] = max(lowest, least)
        periods[k, _HIGHEST] = highest
        periods[k, _DEVIATION] = math.sqrt(variance)
        periods[k, _FLOOR] = max(lowest, least) if option.side < 0 else -highest
        periods[k, _SHRINK] = shrink
        periods[k + 1, _BLUR] = periods[k, _BLUR] + shrink**2 * variance
        date = _ex_date(periods, k)
        middle += rises + falls
        shrink *= max(1 - date.cash / (date.kept * math.exp(middle) + 1e-300), 0.0)
        low, high = after(date, low + rises), after(date, high + falls)
        middle = after(date, middle)


@inlined
def _greek_growth(variance: float) -> float:
    return 1 + DEVIATIONS / math.sqrt(variance)


@pasted
def _today(period: Period, front: Front, yearly: Accrued, spots: Floats, errors: Floats) -> Floats:
    """Price, delta and gamma at each log spot. Adds what the boundary's nearness does to their errors."""
    option = period.option
    values = np.empty((spots.size, 3))
    edge = -option.side * front.height
    doubt = jump = pace = 0.0
    if front.height > -math.inf:
        # Off the boundary, the value less the payoff grows as a parabola, or as a line if it moves fast.
        error = 2 * (errors[0, 0] + errors[0, 1] + errors[0, 2]) * error_unit(option, edge)
        bend = max(exercise_gain(option, yearly, edge), 1e-300) / yearly.variance
        pace = (abs(front.speed) + abs(yearly.rate - yearly.income)) / yearly.variance
        doubt = math.sqrt(error / bend) + 2 * pace * error / bend
        size = abs(option.cash * yearly.rate) + yearly.income * math.exp(edge)
        jump = 2 * size / yearly.variance
    is_near = is_in_layer = False
    # Well inside the boundary the payoff is exact, unless the boundary is too young to be sure of.
    is_held = doubt >= 0.5 * math.sqrt(yearly.variance * front.age)
    for i in range(spots.size):
        distance = option.side * (edge - spots[i])
        shares = option.shares * math.exp(spots[i])
        value, slope, curvature = option.cash + shares, shares, shares
        if distance > 0:
            value, slope, curvature = value_at(period, front.now, front.segments, spots[i])
        values[i, 0] = value
        values[i, 1] = slope
        values[i, 2] = curvature - slope
        is_near |= abs(distance) < doubt
        is_in_layer |= distance > 0 and distance * pace < DEVIATIONS and pace > 0
        is_held |= distance > -doubt
    for order in range(3):
        if is_in_layer:
            errors[order, RESIDUALS] += errors[0, RESIDUALS] * (2 * pace) ** order if order else 0.0
        if not is_held:
            errors[order, COEFFICIENTS] = errors[order, RESIDUALS] = 0.0
            errors[order, BOUNDS] = 4 * EPSILON * (1 + abs(option.cash))
    if is_near:  # gamma jumps at the boundary
        errors[1, BOUNDS] += min(jump * doubt, 1.0)
        errors[2, BOUNDS] += jump
    return values


@kernel
def walk(
    market: Floats,
    sizes: tuple[int, int, int, int],
    maturity: float,
    payoff: tuple[float, float, float, float, bool],
    spots: Floats,
    tolerances: tuple[float, float],
    span: float,
    aliases: Floats,
    most_steps: int,
) -> tuple[Floats, Floats, Floats, int, int]:
    """Values at the log spots; errors; the boundary's times and logs; the most nodes; and the steps.

    The tolerances are for the sum of the dates' last coefficients, and for the boundary's residual.
    No period takes more than `most_steps`.
    """
    option = Option(*payoff)
    stretches, periods = _lay_out(market, sizes, maturity)
    count = periods.shape[0] - 1
    variance = losses = exponent = 0.0
    has_income = False
    for i in range(stretches.shape[0]):
        years = stretches[i, 1] - stretches[i, 0]
        variance += stretches[i, 4] * years
        losses -= min(stretches[i, 2], stretches[i, 3], 0.0) * years
        exponent += (abs(stretches[i, 2]) + abs(stretches[i, 3])) * years
        has_income |= stretches[i, 3] != 0
    growth = math.exp(losses)
    size = growth * (abs(option.cash) + abs(option.shares) * max(math.exp(option.level), 1.0))
    rounding = 16 * EPSILON * size * (1 + exponent + variance)
    tolerance = max(tolerances[0] / (count * growth), rounding)
    # Each date leaves out four tails of the density. Gamma weighs them by the square of the reach.
    reach = math.sqrt(2 * math.log(max(100 * size / tolerance, 1e6)))
    left_out = 4 * reach * math.exp(-0.5 * reach**2) / ROOT_TWO_PI
    least = math.log(0.25 * left_out) + min(option.level, 0.0)
    followed = min(_FOLLOWED * math.sqrt(variance), 3.0)
    low = high = spots[0]
    for spot in spots:
        low, high = min(low, spot), max(high, spot)
    _mark_reach(option, stretches, periods, (low, high), reach, least, followed)

    panels = np.empty((2, _MOST_PANELS, ROW))
    legs = np.empty((2, FIELDS, 2 * most_steps + 4))
    steps = np.empty((most_steps, 4))
    work = np.empty((3, POINTS))
    errors = np.zeros((3, 3))
    rows = np.empty(((_ROWS + 3) * count, 2))
    rows[0, 0], rows[0, 1] = maturity, option.level
    written = 1
    nodes = taken = 0
    later = at_maturity(option, _ex_date(periods, count - 1), panels[0])
    k = count - 1
    while True:
        period = Period(option, later, Rule(reach, span), work, legs, has_income)
        own = stretches[int(periods[k, _FIRST]) : int(periods[k + 1, _FIRST])]
        front = march(
            period, own, periods[k, _FLOOR], max(tolerances[1] / growth, 8 * rounding), steps
        )
        taken += front.segments
        start, end = own[0, 0], own[-1, 1]
        mark = 0
        for i in range(front.segments):
            since = front.now.variance - steps[i, VARIANCE]
            factor = _greek_growth(periods[k, _BLUR] + periods[k, _SHRINK] ** 2 * since)
            for order in range(3):
                residual = growth * steps[i, RESIDUAL] * factor**order
                errors[order, RESIDUALS] = max(errors[order, RESIDUALS], residual)
            place = int(_ROWS * math.sqrt((end - steps[i, TIME]) / (end - start)))
            # Next to the floor the boundary feels the exercise that was left out.
            if place > mark and steps[i, HEIGHT] > periods[k, _FLOOR] + min(
                periods[k, _DEVIATION], 1.0
            ):
                rows[written, 0], rows[written, 1] = steps[i, TIME], -option.side * steps[i, HEIGHT]
                written += 1
                mark = place
        bounds = size * left_out + rounding * (1 + 0.25 * front.segments)
        if not (option.cash and option.shares):  # a digital is steep
            bounds += rounding / math.sqrt(variance)
        last = 0.0
        if k:
            date = _ex_date(periods, k - 1)
            later, last, others, boundary = before_dividend(
                period, front, date, tolerance, growth, aliases, panels[k % 2]
            )
            bounds += others
            nodes = max(nodes, POINTS * later.panels.shape[0])
            if boundary < date.highest - min(periods[k, _DEVIATION], 0.5 * followed):
                written -= rows[written - 1, 0] == start
                rows[written, 0], rows[written, 1] = start, boundary
                written += 1
        factor = _greek_growth(periods[max(k, 1), _BLUR])
        for order in range(3):
            errors[order, COEFFICIENTS] += growth * last * factor**order
            errors[order, BOUNDS] += growth * bounds * factor**order
        if not k:
            yearly = Accrued(own[0, 2], own[0, 3], own[0, 4])
            return (
                _today(period, front, yearly, spots, errors),
                errors,
                rows[:written],
                nodes,
                taken,
            )
        k -= 1
