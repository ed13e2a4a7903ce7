"""Where the payoff beats the continuation value on one date.

A plain Bermudan's value is convex in the spot, so a region that is open below has one boundary,
found by Newton's method from the later date's. Otherwise there may be any number, and the gain from
exercise is scanned for them.
"""

import math

import numpy as np

from pricing.engines.de_fgt.layer import Law, Layer, continuation, continuation_at, plan_transfer
from pricing.methods.events import Events
from pricing.methods.step_conditions import add_row, one_interval
from pricing.numerics.arrays import Floats
from pricing.numerics.jit import subroutine
from pricing.numerics.normal import Mixture
from pricing.numerics.roots import halley_step

_MOST_ZEROS = 100


@subroutine
def _gain(
    layer: Layer, mixture: Mixture, payoff: tuple[float, float], x: float
) -> tuple[float, float, float]:
    """Payoff less continuation, and its two derivatives."""
    value, slope, curvature = continuation_at(layer, mixture, x)
    shares = payoff[1] * math.exp(x)
    return payoff[0] + shares - value, shares - slope, shares - curvature


@subroutine
def _crossing(
    layer: Layer,
    mixture: Mixture,
    payoff: tuple[float, float],
    gains: float,
    loses: float,
    x: float,
) -> float:
    """The zero of the gain between a point that gains and one that loses, starting from x."""
    done = False
    if not min(gains, loses) < x < max(gains, loses):
        x = 0.5 * (gains + loses)
    while not done:
        x, gains, loses, done = halley_step(
            x, _gain(layer, mixture, payoff, x), gains, loses, mixture.stdevs[0]
        )
    return x


@subroutine
def _turning_point(
    layer: Layer, mixture: Mixture, payoff: tuple[float, float], x: float, low: float, high: float
) -> tuple[float, float]:
    """Where the gain turns near x, and its value there."""
    for _ in range(4):
        _, slope, curvature = _gain(layer, mixture, payoff, x)
        if curvature:
            x = min(max(x - slope / curvature, low), high)
    return x, _gain(layer, mixture, payoff, x)[0]


@subroutine
def _near_zeros(gains: Floats) -> int:
    """How many samples are nearer to zero than they are to their neighbours."""
    count = 0
    for j in range(1, gains.size - 1):
        count += abs(gains[j]) < abs(gains[j - 1] - gains[j]) + abs(gains[j + 1] - gains[j])
    return count


@subroutine
def _scan(
    layer: Layer, mixture: Mixture, law: Law, payoff: tuple[float, float], low: float, high: float
) -> tuple[Floats, float]:
    """Rows of (x, gain) from low to high, with a change of sign between two rows at every zero.

    Where payoff and continuation tie, the mesh's error makes a zero in every cell. The gains are then
    lowered until few are left, and the cash of the lowered payoff comes with the rows.
    """
    length = (high - low) / (0.6 * min(mixture.stdevs[0], 1.0))
    if not 100 * length < law.max_bytes:
        raise MemoryError
    cells = math.ceil(length)
    points = np.empty(cells + 3)
    for j in range(cells + 3):
        points[j] = low + (high - low) * (j - 1) / cells
    gains = continuation(layer, plan_transfer(layer, points, mixture, law, 1.0))
    for j in range(cells + 3):
        gains[j] = payoff[0] + payoff[1] * math.exp(points[j]) - gains[j]
    lowered = 0.0
    while _near_zeros(gains) > _MOST_ZEROS and lowered < payoff[0]:
        more = 3 * lowered + 1e-15 * payoff[0]
        lowered += more
        for j in range(cells + 3):
            gains[j] -= more
    payoff = payoff[0] - lowered, payoff[1]
    rows = np.empty((2 * cells + 2, 2))
    count = 0
    for j in range(1, cells + 2):
        rows[count, 0], rows[count, 1] = points[j], gains[j]
        count += 1
        # A region narrower than a cell shows as a turning point that almost reaches zero.
        before, after = gains[j - 1] - gains[j], gains[j + 1] - gains[j]
        if before * gains[j] > 0 and after * gains[j] > 0 and abs(gains[j]) < abs(before + after):
            limits = points[max(j - 1, 1)], points[min(j + 1, cells + 1)]
            x, gain = _turning_point(layer, mixture, payoff, points[j], *limits)
            if gain * gains[j] < 0:
                rows[count, 0], rows[count, 1] = points[j], gains[j]
                at = count - 1 if x < points[j] else count
                rows[at, 0], rows[at, 1] = x, gain
                count += 1
    return rows[:count], payoff[0]


@subroutine
def _tied_length(rows: Floats, ignored: float) -> float:
    """A bound on the length over which a scan's gain is within `ignored` of zero.

    At a turning point between samples that length goes as the root of the gain; at a crossing it is less.
    """
    cells = 0.0
    for j in range(len(rows)):
        cells += math.sqrt(ignored / max(abs(rows[j, 1]), ignored))
    return float(2 * cells * (rows[-1, 0] - rows[0, 0]) / (len(rows) - 1))


@subroutine
def exercise_region(
    layer: Layer,
    mixture: Mixture,
    law: Law,
    events: Events,
    limits: tuple[float, float],
    window: Floats,
    threshold: float,
    guess: float,
) -> tuple[Floats, float, float]:
    """The intervals within `limits` on which exercise is best, as seen inside `window`.

    A scan ignores gains under `threshold`, which may be noise. So the intervals come with the largest
    gain ignored, and the length on which one may be. A `guess` that is not NaN says that there is at most
    one boundary, and about where.
    """
    low, high = max(limits[0], window[0]), min(limits[1], window[1])
    if not low < high:
        return np.empty((0, 2)), 0.0, 0.0
    payoff = events.cash, events.shares
    if (
        not math.isnan(guess)
        and limits[0] == -math.inf
        and _gain(layer, mixture, payoff, low)[0] > 0
    ):
        return (
            one_interval(-math.inf, _crossing(layer, mixture, payoff, low, high, guess)),
            0.0,
            0.0,
        )
    payoff = events.cash - threshold, events.shares
    rows, cash = _scan(layer, mixture, law, payoff, low, high)
    payoff = cash, events.shares
    region = np.empty((len(rows), 2))
    count = 0
    start = limits[0]
    for j in range(1, len(rows)):
        left, right = rows[j - 1, 0], rows[j, 0]
        if rows[j, 1] > 0 >= rows[j - 1, 1]:
            start = _crossing(layer, mixture, payoff, right, left, math.nan)
        elif rows[j - 1, 1] > 0 >= rows[j, 1]:
            count = add_row(
                region, count, (start, _crossing(layer, mixture, payoff, left, right, math.nan))
            )
    if rows[-1, 1] > 0:
        count = add_row(region, count, (start, limits[1]))
    ignored = max(events.cash - cash, threshold)
    return region[:count], ignored, _tied_length(rows, ignored)
