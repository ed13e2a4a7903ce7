"""The value between two ex-dates: the mean of the later value, plus the premium for early exercise.

The premium is the interest on the strike less the yield on the share, earned while the spot is beyond
the boundary. With the log of the boundary straight on a segment, each is a multiple of

    I = ∫ ρ·g(u)·Φ(d) du,    d = (a + c·u)/√u,

where u is the variance from now, and g is the discount factor, which decays at the rate ρ. By parts,
with k = √(c² + 2ρ) and A± = g·φ(d)·Φ(z±)/φ(z±) at z± = k√u ± a/√u,

    I = [-g·Φ(d) + ((k + c)·A₊ - (k - c)·A₋)/2k].

So a segment is two entries of a table, one for each end.
"""

import math
from typing import NamedTuple

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import inlined, subroutine, summing
from pricing.numerics.normal import bell, exponential, signed_tail
from pricing.numerics.panels import Piecewise, Rule, normal_mean

# The rows of a leg's table: variance, boundary, signed discount factor, k - c and k + c.
FIELDS = 5


class Option(NamedTuple):
    """Pays `cash + shares·S` where `side·(log S - level) > 0`. Amounts are over today's spot."""

    side: float
    level: float
    cash: float
    shares: float
    is_american: bool


class Accrued(NamedTuple):
    """What accrues from some time to the end of its period; or, in one year."""

    rate: float
    income: float
    variance: float


class Period(NamedTuple):
    """The time between two ex-dates."""

    option: Option
    later: Piecewise  # the value at its end, just before the dividend, by the log of the spot
    rule: Rule
    work: Floats
    legs: Floats  # the tables of the strike's leg and of the share's
    has_income: bool


@inlined
def earlier(accrued: Accrued, yearly: Accrued, years: float) -> Accrued:
    """What accrues from this much earlier."""
    return Accrued(
        accrued.rate + years * yearly.rate,
        accrued.income + years * yearly.income,
        accrued.variance + years * yearly.variance,
    )


@inlined
def drift(accrued: Accrued, leg: int) -> float:
    """The mean move of the log spot, under the pricing measure (leg 0) or the share's (leg 1)."""
    return accrued.rate - accrued.income + (leg - 0.5) * accrued.variance


@subroutine
def lay_segment(
    period: Period,
    index: int,
    far: Accrued,
    yearly: Accrued,
    years: float,
    ends: tuple[float, float],
) -> None:
    """Write the segment that lasts these years and ends at `far`.

    `ends` are its heights, the earlier first. A height is -side·log S, so exercise lies below it.
    """
    legs = period.legs
    sign = -period.option.side
    near = earlier(far, yearly, years)
    first = 2 * index
    for leg in range(1 + period.has_income):
        decay = (yearly.income if leg else yearly.rate) / yearly.variance
        c = ((ends[1] - ends[0]) / years - sign * drift(yearly, leg)) / yearly.variance
        larger = math.sqrt(c * c + 2 * decay) + abs(c) + 1e-100
        smaller = 2 * decay / larger
        for end, accrued in enumerate((near, far)):
            growth = math.exp(accrued.income if leg else accrued.rate) if decay else 0.0
            legs[leg, 0, first + end] = accrued.variance
            legs[leg, 1, first + end] = ends[end] + sign * drift(accrued, leg)
            legs[leg, 2, first + end] = growth if end else -growth
            legs[leg, 3, first + end] = smaller if c > 0 else larger
            legs[leg, 4, first + end] = larger if c > 0 else smaller
        for field in range(FIELDS):  # entries of no weight fill the last vector
            legs[leg, field, first + 2] = legs[leg, field, first + 3] = 0.0 if field < 3 else 1.0


@summing
def _leg(
    legs: Floats, leg: int, segments: int, variance: float, height: float
) -> tuple[float, float, float]:
    """The sum of I over the segments, and its first two derivatives in a."""
    value = slope = curvature = 0.0
    for i in range((segments + 1) // 2 * 4):
        u = variance - legs[leg, 0, i]
        u = u if u > 1e-60 else 1e-60
        gap = legs[leg, 1, i] - height
        weight = legs[leg, 2, i]
        less = legs[leg, 3, i]
        more = legs[leg, 4, i]
        inverse = 1.0 / math.sqrt(u)
        d = gap * inverse
        up = (gap + less * u) * inverse
        down = (more * u - gap) * inverse
        density = bell(d)
        # Each A is taken less its limit, which leaves no exponent above zero.
        pull = less if up <= 0.0 else -more
        power = pull * (gap + 0.5 * pull * u)
        limit = exponential(power if power < 0.0 else 0.0)
        plus = density * signed_tail(up) - (limit if up <= 0.0 else 0.0)
        minus = density * signed_tail(down) - (limit if down <= 0.0 else 0.0)
        below = (1.0 if d > 0.0 else 0.0) + density * signed_tail(d)
        share = weight / (less + more)
        value += share * (more * plus - less * minus) - weight * below
        slope += share * less * more * (plus + minus)
        curvature += share * less * more * (less * plus - more * minus)
    return value, slope, curvature


@subroutine
def value_at(period: Period, now: Accrued, segments: int, x: float) -> tuple[float, float, float]:
    """The value at the log spot x, and its first two derivatives in x."""
    option = period.option
    sign = -option.side
    mean = x + drift(now, 0)
    deviation = math.sqrt(now.variance)
    value, slope, curvature = normal_mean(period.later, mean, deviation, period.rule, period.work)
    discount = math.exp(-now.rate)
    value, slope, curvature = discount * value, discount * slope, discount * curvature
    for leg in range(1 + period.has_income if segments else 0):
        height = sign * (x + drift(now, leg))
        earned, first, second = _leg(period.legs, leg, segments, now.variance, height)
        amount = option.shares * math.exp(x - now.income) if leg else option.cash * discount
        value += amount * earned
        slope += amount * (leg * earned - sign * first)
        curvature += amount * (leg * (earned - 2 * sign * first) + second)
    return value, slope, curvature
