"""A fast transform for Kou's density, on evenly spaced points.

It computes  G(x_i) = h · Σ_j W(y_j) · f(y_j - x_i),  where f is the density of a normal variable plus
a Poisson number of exponential jumps each way. Upward and downward jumps cancel until k of one kind
are left (Broadie and Yamamoto 2003, section 7.1), so

    f(v) = exp(-jumps)·φ(v) + Σ_k up_k·s_k(v) + Σ_k down_k·s_k(-v).

Here s_k, a normal density convolved with a gamma density of shape k, is an Hh function times an
exponential (their equation 57). Within the normal density's reach, f is summed directly. Beyond it,

    s_k(v + d) = Σ_n π_n(rate·d) · s_(k-n)(v),

where π_n are Poisson's masses. This parts source from target, as their equation 62 does. So all the
far sources on one side act through a few moments  Σ_j W(y_j)·π_n(rate·d_j),  which a recursion hands
from one block of targets to the next. The work is linear in the points, and every weight is positive.

A plan has the panels of the Gauss transform, and is applied by `apply_transform`. Tested against
direct sums of the density from its Fourier integral, and against the moment generating function.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import ROOT_TWO, ROOT_TWO_PI, Floats
from pricing.numerics.gauss_transform import Plan, add_panel
from pricing.numerics.jit import kernel, pasted, subroutine
from pricing.numerics.normal import poisson_window
from pricing.numerics.simd import LANES

# Up to this argument, scaled, Hh's recurrence run forward magnifies rounding by under exp(2·this).
_FORWARD_LIMIT = 1.25
# A recurrence's values are scaled down by exp(this) before they can overflow.
_RESCALING = 200.0


class Tail(NamedTuple):
    """The jumps in one direction."""

    expected: float  # their number
    rate: float  # one over their mean size


@subroutine
def _count_masses(masses: Floats, mean: float, odds: float) -> Floats:
    """Fill in the law of a Poisson number of geometric counts, by Panjer's recursion.

    Each count is at least one, and goes on with these odds. At odds of 0 the law is Poisson's.
    """
    stops = 1.0 / (1.0 + odds)
    goes_on = odds * stops
    pending = mean  # exp(-mean) may underflow, so it is applied as late as possible
    scale = math.exp(-pending)
    mass = 1.0
    plain = weighted = 0.0
    for n in range(masses.size):
        masses[n] = mass * scale
        plain = mass + goes_on * plain
        weighted = plain + goes_on * weighted
        mass = mean * stops * weighted / (n + 1)
        if mass > math.exp(_RESCALING):
            mass *= math.exp(-_RESCALING)
            plain *= math.exp(-_RESCALING)
            weighted *= math.exp(-_RESCALING)
            pending -= _RESCALING
            scale = math.exp(-pending)
    return masses


@pasted
def _shape_weights(own: Tail, other: Tail, shapes: int) -> Floats:
    """Entry k is the chance that the jumps add up to k of this tail's.

    An exponential law has no memory, so each jump the other way undoes a geometric number of these.
    """
    odds = own.rate / other.rate
    made = _count_masses(np.empty(shapes + 1), own.expected, 0.0)
    undone = _count_masses(np.empty(shapes + 1), other.expected * odds / (1.0 + odds), odds)
    weights = np.zeros(shapes + 1)
    for k in range(1, shapes + 1):
        for n in range(k, shapes + 1):
            weights[k] += made[n] * undone[n - k]
    return weights


@subroutine
def _fill_shapes(s: Floats, z: float, rate: float) -> None:
    """Write s_k(z) for a standard normal variable, by  k·s_(k+1) = rate²·s_(k-1) - rate·x·s_k.

    That is the recurrence of Hh(x) at x = rate - z. Where it is unstable, its ratios are run backward
    as a continued fraction, which forgets its start like exp(-2x√k).
    """
    shapes = s.size - 1
    x = rate - z
    s[0] = math.exp(-0.5 * z * z) / ROOT_TWO_PI
    if rate <= 1.0 or x * min(rate, math.sqrt(shapes)) <= _FORWARD_LIMIT:
        s[1] = 0.5 * rate * math.exp(rate * (0.5 * rate - z)) * math.erfc(x / ROOT_TWO)
        for k in range(1, shapes):
            s[k + 1] = rate * (rate * s[k - 1] - x * s[k]) / k
        return
    ratio = 0.0
    for k in range(int((math.sqrt(shapes) + 19.0 / x) ** 2) + 20, 0, -1):
        ratio = 1.0 / (x + k * ratio)
        if k <= shapes:
            s[k] = rate * ratio
    for k in range(shapes):
        s[k + 1] *= s[k]


@subroutine
def _fill_endless(moments: Floats, masses: Floats, rate: float, growth: float) -> None:
    """The moments of the sources exp(growth·j) at j = 0, 1, 2, …, given the masses π_n(rate).

    Those from j = 1 on are the same sources, one point farther and exp(growth) times as large.
    """
    for n in range(moments.size):
        total = 0.0
        for m in range(n):
            total += masses[n - m] * moments[m]
        moments[n] = (math.exp(growth) * total if n else 1.0) / -math.expm1(growth - rate)


@kernel
def plan_hh_transform(
    blocks: int,
    margin: int,
    spacing: float,
    stdev: float,
    tails: tuple[Tail, Tail],
    grows: bool,
    tolerance: float,
    max_bytes: float,
) -> Plan:
    """Plan the transform for `blocks` times LANES targets, with the upward tail first.

    The sources are the targets and `margin` more points at each end, which must hold the normal
    density's reach. Past each end they go on for ever as a + b·exp(y). So four more charges follow:
    the two terms at the first point past the top, and then at the first past the bottom.
    The second is ignored unless W `grows`.

    Each tail leaves out counts of jumps with a mass under `tolerance`. Raises MemoryError, before
    allocating, if the plan would pass `max_bytes`.
    """
    most_up = tails[0].expected / (1.0 - 1.0 / tails[0].rate) if grows else tails[0].expected
    most = poisson_window(most_up, tolerance)[1], poisson_window(tails[1].expected, tolerance)[1]
    groups = (most[0] + LANES - 1) // LANES, (most[1] + LANES - 1) // LANES
    all_rows = LANES * (groups[0] + groups[1])
    panel_count = blocks * (3 + 2 * (groups[0] + groups[1]))
    if 8.0 * (5 * panel_count + blocks * all_rows) > max_bytes:
        raise MemoryError
    panels = np.empty((panel_count, 5), np.int64)
    # The entries start with h·f at the distances from `farthest` points down to minus as many.
    farthest = margin + LANES - 1
    at = 2 * farthest + 1
    entries = np.zeros(at + (2 * LANES + 3) * all_rows + 2 * LANES)
    step = spacing / stdev
    no_jump = step * math.exp(-tails[0].expected - tails[1].expected) / ROOT_TWO_PI
    for i in range(at):
        entries[i] = no_jump * math.exp(-0.5 * ((farthest - i) * step) ** 2)
    sources = blocks * LANES + 2 * margin
    moments = sources + 4
    result = moments + blocks * all_rows
    row = 0
    for block in range(blocks):
        first = block * LANES
        near = (result + first, farthest + margin, -1, first, 2 * margin + LANES)
        row = add_panel(panels, row, near)
    for side in range(2):
        shapes = most[side]
        if shapes == 0:
            continue
        sign = 1 - 2 * side
        rate = tails[side].rate * spacing
        rows = groups[side] * LANES
        # Four small matrices: moments to targets, sources to moments, moments to the next block's,
        # and the endless sources to the first block's.
        reading = at
        gathering = reading + LANES * rows
        shifting = gathering + LANES * rows + LANES
        starting = shifting + rows
        at = starting + 2 * rows
        weights = _shape_weights(tails[side], tails[1 - side], shapes)
        s = np.empty(shapes + 1)
        for distance in range(-margin, farthest + 2):
            _fill_shapes(s, distance * step, tails[side].rate * stdev)
            lane = distance - margin - 1 if side else farthest + 1 - distance
            for n in range(shapes if distance > margin else 1):
                total = 0.0
                for k in range(1, shapes + 1 - n):
                    total += step * weights[k + n] * s[k]
                if n == 0 and distance <= farthest:
                    entries[farthest - sign * distance] += total
                if distance > margin:
                    entries[reading + n * LANES + lane] = total
        for distance in range(LANES + 1):
            column = gathering + rows * (LANES - 1 - distance if side else distance)
            column = column if distance < LANES else shifting
            _count_masses(entries[column : column + shapes], rate * distance, 0.0)
        masses = _count_masses(s, rate, 0.0)
        for term in range(2 if grows or side else 1):
            column = starting + term * rows
            _fill_endless(entries[column : column + shapes], masses, rate, term * sign * spacing)
        for lane in range(0, rows, LANES):
            endless = (moments + lane, starting + lane, rows, sources + 2 * side, 2)
            row = add_panel(panels, row, endless)
        for passed in range(blocks):
            first = LANES * (passed if side else blocks - 1 - passed)
            row = add_panel(panels, row, (result + first, reading, LANES, moments, shapes))
            leaving = first if side else first + 2 * margin
            for lane in range(0, rows if passed < blocks - 1 else 0, LANES):
                onward = moments + rows + lane
                row = add_panel(panels, row, (onward, gathering + lane, rows, leaving, LANES))
                columns = min(lane + LANES, shapes)
                row = add_panel(panels, row, (onward, shifting + lane, -1, moments, columns))
            moments += rows
    per_block = LANES * (2 * margin + LANES + 2 * all_rows) + (most[0] ** 2 + most[1] ** 2) // 2
    return Plan(panels[:row], entries, result, blocks * LANES, 0, 0, blocks * per_block)
