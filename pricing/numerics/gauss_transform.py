"""The fast Gauss transform in one dimension (Greengard and Strain 1991).

For sorted sources y and targets x it computes  G(x_j) = Σ_k q_k · f(y_k - x_j),  where f is a
mixture of normal densities. Narrow components are summed directly over a band. The wide ones
share one expansion (Broadie and Yamamoto 2005, equations 28 and 45): with boxes of side s, a
source at Y + u·s and a target at X + v·s,

    f(y - x) = Σ_α Σ_β  u^α/α! · s^(α+β) f^(α+β)(Y - X) · (-v)^β/β!,

so each source box is reduced to Hermite moments, which are translated into a Taylor series for
each target box.

Every stage is a product with small dense matrices. A plan is therefore a list of panels, each of
eight rows, over one work array `[charges | moments | Taylor coefficients | result]`.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import ROOT_TWO, ROOT_TWO_PI, Floats, Integers
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.normal import Mixture, bell
from pricing.numerics.simd import LANES, broadcast, load, multiply_add, store

MAX_ORDER = 32
# The time to compute one matrix entry, in units of the time to apply it (measured).
BUILD_COST = 20.0
# The error of each order at |u|, |v| <= 1/2, over the kernel's peak: Lagrange's remainder in u, in v
# and in both, with the Hermite functions bounded by Cramér's inequality.
_TRUNCATION_BOUNDS = np.array(
    [
        1.09 * (2 / math.sqrt(2.0**p * math.factorial(p)) + 1 / math.factorial(p))
        for p in range(MAX_ORDER + 1)
    ]
)
_RECIPROCALS = 1.0 / np.arange(1, MAX_ORDER + 1)


class Plan(NamedTuple):
    """A transform between fixed points, ready for any charges."""

    panels: Integers  # rows of (output, first entry, entry stride, input, columns)
    entries: Floats
    result_start: int
    target_count: int
    direct_components: int  # this many are summed directly; the rest are expanded
    order: int  # the most terms in an expansion, or 0 if there is none
    operations: int  # multiply-adds in one application


class _CutMixture(NamedTuple):
    """A mixture, how far each of its components is felt, and the error allowed in each."""

    masses: Floats
    means: Floats
    stdevs: Floats
    reaches: Floats
    tolerance: float


@subroutine
def _padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@subroutine
def add_panel(panels: Integers, row: int, panel: tuple[int, int, int, int, int]) -> int:
    """Write one row of a plan's panels; return the next."""
    for i in range(5):
        panels[row, i] = panel[i]
    return row + 1


@subroutine
def _bands(sources: Floats, targets: Floats, mixture: _CutMixture) -> Integers:
    """For each component and block of targets, the first source in reach and how many are."""
    blocks = _padded(targets.size) // LANES
    bands = np.empty((mixture.reaches.size, blocks, 2), np.int64)
    for c in range(mixture.reaches.size):
        first = stop = 0
        for block in range(blocks):
            low = targets[block * LANES] + mixture.means[c] - mixture.reaches[c]
            high = targets[min((block + 1) * LANES, targets.size) - 1] + mixture.means[c]
            while first < sources.size and sources[first] < low:
                first += 1
            while stop < sources.size and sources[stop] <= high + mixture.reaches[c]:
                stop += 1
            bands[c, block, 0], bands[c, block, 1] = first, stop - first
    return bands


@subroutine
def _boxes(points: Floats, origin: float, side: float) -> Integers:
    """Rows of (box number, first point) for the occupied boxes, and a closing row."""
    boxes = np.empty((points.size + 1, 2), np.int64)
    count = 0
    for i in range(points.size):
        number = math.floor((points[i] - origin) * (1.0 / side))
        if count == 0 or number > boxes[count - 1, 0]:
            boxes[count, 0], boxes[count, 1] = number, i
            count += 1
    boxes[count, 0], boxes[count, 1] = 0, points.size
    return boxes[: count + 1]


@subroutine
def _terms(weight: float, ratio: float, tolerance: float) -> int:
    """The fewest terms for a component `1 / ratio` times as wide as the one that sets the boxes."""
    order = 0
    while order < MAX_ORDER and weight * _TRUNCATION_BOUNDS[order] > tolerance:
        order += 1
        weight *= ratio
    return order


@subroutine
def _order(mixture: _CutMixture, split: int) -> int:
    """The fewest terms that hold the components from `split` on to the tolerance."""
    order = 1
    for c in range(split, mixture.masses.size):
        ratio = mixture.stdevs[split] / mixture.stdevs[c]
        order = max(order, _terms(mixture.masses[c], ratio, mixture.tolerance))
    return order


@subroutine
def _offsets(mixture: _CutMixture, start: int, stop: int, side: float) -> tuple[int, int]:
    """The least and greatest distance, in boxes, at which some of these components are felt."""
    low, high = math.inf, -math.inf
    for c in range(start, stop):
        low = min(low, mixture.means[c] - mixture.reaches[c])
        high = max(high, mixture.means[c] + mixture.reaches[c])
    return math.floor(low / side), math.ceil(high / side)


@subroutine
def _choose_split(
    sources: Floats, targets: Floats, mixture: _CutMixture, direct_entries: Integers, uses: float
) -> int:
    """How many components to sum directly, so that the work of all uses is least."""
    count = mixture.reaches.size
    best = count
    least = direct_entries[count] * (BUILD_COST + uses)
    span = max(sources[-1], targets[-1]) - min(sources[0], targets[0])
    tried = 0.0
    for split in range(count):
        side = ROOT_TWO * mixture.stdevs[split]
        if side < 1.3 * tried or span > 1e15 * side:  # much the same boxes, or too many to number
            continue
        tried = side
        order = _order(mixture, split)
        entries = direct_entries[split] + (sources.size + targets.size) * _padded(order)
        cost = entries * (BUILD_COST + uses)
        if cost < least:
            low, high = _offsets(mixture, split, count, side)
            partners = min(len(_boxes(sources, sources[0], side)), high - low + 1)
            pairs = len(_boxes(targets, sources[0], side)) * float(partners)
            cost += 0.5 * pairs * order * _padded(order) * (uses + 1.0)
            cost += (high - low + 1.0) * (count - split) * 2 * order * BUILD_COST
            if cost < least:
                best = split
                least = cost
    return best


@subroutine
def _fill_band(
    plan: Plan,
    row: int,
    at: int,
    sources: Floats,
    targets: Floats,
    band: Integers,
    mixture: _CutMixture,
    c: int,
) -> int:
    """Write one component's banded matrix from entry `at`; return the next free panel."""
    entries = plan.entries
    start = at
    block_targets = np.empty(LANES)
    for block in range(len(band)):
        first = band[block, 0]
        columns = band[block, 1]
        for lane in range(LANES):
            block_targets[lane] = targets[min(block * LANES + lane, targets.size - 1)]
        x = load(block_targets, 0)
        output = plan.result_start + block * LANES
        row = add_panel(plan.panels, row, (output, at, LANES, first, columns))
        for k in range(first, first + columns):
            store(entries, at, multiply_add(x, -1.0, broadcast(sources[k])))
            at += LANES
    mean = mixture.means[c]
    scale = 1.0 / mixture.stdevs[c]
    height = mixture.masses[c] * scale / ROOT_TWO_PI
    distances = entries[start:at]
    for i in range(distances.size):
        distances[i] = height * bell((distances[i] - mean) * scale)
    return row


@subroutine
def _fill_derivatives(
    table: Floats, length: int, mixture: _CutMixture, split: int, low: int
) -> Integers:
    """Row o - low of the table gets s^n f^(n)(o·s) for n < length, by Hermite's recurrence.

    Returns the order that each row needs: Cramér's bound falls like exp(-t²/2) with distance.
    """
    side = ROOT_TWO * mixture.stdevs[split]
    orders = np.zeros(table.size // length, np.int64)
    for c in range(split, mixture.reaches.size):
        ratio = mixture.stdevs[split] / mixture.stdevs[c]
        first, last = _offsets(mixture, c, c + 1, side)
        for offset in range(first, last + 1):
            t = (offset * side - mixture.means[c]) / (ROOT_TWO * mixture.stdevs[c])
            nearest = max(abs(t) - ratio, 0.0)
            weight = mixture.masses[c] * math.exp(-0.5 * nearest**2)
            needed = _terms(weight, ratio, mixture.tolerance)
            orders[offset - low] = max(orders[offset - low], needed)
            before = 0.0
            term = mixture.masses[c] * math.exp(-t * t) / (ROOT_TWO_PI * mixture.stdevs[c])
            for n in range(length):
                table[(offset - low) * length + n] += term
                before, term = term, -2.0 * ratio * (t * term + n * ratio * before)
    return orders


@subroutine
def _fill_powers(entries: Floats, at: int, stride: int, order: int, u: float) -> None:
    """Write u^n/n! for n < order."""
    term = 1.0
    for n in range(order):
        entries[at + n * stride] = term
        term *= u * _RECIPROCALS[n]


@subroutine
def _partners(source_boxes: Integers, target_boxes: Integers, low: int, high: int) -> Integers:
    """For each target box, the range of source boxes in reach."""
    ranges = np.empty((len(target_boxes) - 1, 2), np.int64)
    first = stop = 0
    for box in range(len(ranges)):
        while first < len(source_boxes) - 1 and source_boxes[first, 0] < target_boxes[box, 0] + low:
            first += 1
        while stop < len(source_boxes) - 1 and source_boxes[stop, 0] <= target_boxes[box, 0] + high:
            stop += 1
        ranges[box, 0], ranges[box, 1] = first, stop
    return ranges


@subroutine
def _plan_expansion(
    sources: Floats,
    targets: Floats,
    mixture: _CutMixture,
    split: int,
    spare: tuple[int, int],
    max_bytes: float,
) -> tuple[Plan, int]:
    """Plan the components from `split` on, leaving `spare` entries first and `spare` panels last."""
    order = _order(mixture, split)
    side = ROOT_TWO * mixture.stdevs[split]
    origin = sources[0]
    rows = _padded(order)
    source_boxes = _boxes(sources, origin, side)
    target_boxes = _boxes(targets, origin, side)
    low, high = _offsets(mixture, split, mixture.reaches.size, side)
    partners = _partners(source_boxes, target_boxes, low, high)
    pairs = target_blocks = 0
    for box in range(len(partners)):
        pairs += partners[box, 1] - partners[box, 0]
        target_blocks += _padded(target_boxes[box + 1, 1] - target_boxes[box, 1]) // LANES
    table = spare[0]
    length = order + rows
    at = table + (high - low + 1) * length
    entry_count = at + sources.size * rows + target_blocks * LANES * order
    panel_count = spare[1] + (len(source_boxes) + pairs) * rows // LANES + target_blocks
    if 8.0 * (entry_count + 5 * panel_count) > max_bytes:
        raise MemoryError
    entries = np.zeros(entry_count)
    panels = np.empty((panel_count, 5), np.int64)
    orders = _fill_derivatives(entries[table:at], length, mixture, split, low)
    moments = sources.size
    taylor = moments + len(source_boxes) * rows
    result = taylor + len(target_boxes) * rows
    row = 0
    for box in range(len(source_boxes) - 1):
        first = source_boxes[box, 1]
        stop = source_boxes[box + 1, 1]
        for lane in range(0, rows, LANES):
            output = moments + box * rows + lane
            row = add_panel(panels, row, (output, at + lane, rows, first, stop - first))
        for k in range(first, stop):
            u = (sources[k] - origin) / side - source_boxes[box, 0] - 0.5
            _fill_powers(entries, at, 1, order, u)
            at += rows
    for box in range(len(partners)):
        series = taylor + box * rows
        for partner in range(partners[box, 0], partners[box, 1]):
            offset = source_boxes[partner, 0] - target_boxes[box, 0] - low
            for lane in range(0, orders[offset], LANES):
                hankel = table + offset * length + lane
                panel = (series + lane, hankel, 1, moments + partner * rows, orders[offset])
                row = add_panel(panels, row, panel)
        stop = target_boxes[box + 1, 1]
        for first in range(target_boxes[box, 1], stop, LANES):
            row = add_panel(panels, row, (result + first, at, LANES, series, order))
            for j in range(first, min(first + LANES, stop)):
                v = (targets[j] - origin) / side - target_boxes[box, 0] - 0.5
                _fill_powers(entries, at + j - first, LANES, order, -v)
            at += LANES * order
    operations = entry_count + pairs * rows * order // 2
    return Plan(panels, entries, result, targets.size, split, order, operations), row


@kernel
def plan_transform(
    sources: Floats,
    targets: Floats,
    mixture: Mixture,
    tolerance: float,
    uses: float | None,
    max_bytes: float,
) -> Plan:
    """Plan a transform that will be applied about `uses` times; or with None, one that has no expansion.

    Rounding aside, the error in f is under `tolerance` times the peak of a normal density as narrow
    as the narrowest component, and its integral is under `5 * tolerance`. Raises MemoryError, before
    allocating, if the plan would pass `max_bytes`.
    """
    count = mixture.masses.size
    share = tolerance / (2 * count)
    reaches = np.empty(count)
    for c in range(count):
        depth = math.log(max(mixture.masses[c] / share, 1.0))
        reaches[c] = mixture.stdevs[c] * math.sqrt(2 * depth)
    blocks = _padded(targets.size) // LANES
    if 16.0 * count * blocks > max_bytes:
        raise MemoryError
    cut = _CutMixture(mixture.masses, mixture.means, mixture.stdevs, reaches, share)
    bands = _bands(sources, targets, cut)
    direct_entries = np.zeros(count + 1, np.int64)
    for c in range(count):
        direct_entries[c + 1] = direct_entries[c]
        for block in range(blocks):
            direct_entries[c + 1] += LANES * bands[c, block, 1]
    split = count
    if uses is not None and direct_entries[count] > 0:
        split = _choose_split(sources, targets, cut, direct_entries, uses)
    size = direct_entries[split]
    if uses is not None and split < count:
        spare = size, split * blocks
        plan, row = _plan_expansion(sources, targets, cut, split, spare, max_bytes)
    elif 8.0 * (size + 5 * count * blocks) > max_bytes:
        raise MemoryError
    else:
        panels = np.empty((count * blocks, 5), np.int64)
        plan = Plan(panels, np.empty(size), sources.size, targets.size, count, 0, size)
        row = 0
    for c in range(split):
        row = _fill_band(plan, row, direct_entries[c], sources, targets, bands[c], cut, c)
    return Plan(plan.panels[:row], *plan[1:])


@kernel
def apply_transform(plan: Plan, charges: Floats) -> Floats:
    """G at the plan's targets, for one charge at each of its sources."""
    panels = plan.panels
    entries = plan.entries
    work = np.zeros(plan.result_start + plan.target_count + LANES)
    for i in range(charges.size):
        work[i] = charges[i]
    for row in range(len(panels)):
        output = panels[row, 0]
        at = panels[row, 1]
        stride = panels[row, 2]
        k = np.uint64(panels[row, 3])  # unsigned, to spare the test for a negative index
        columns = panels[row, 4]
        # Four sums, because a multiply-add takes four cycles to finish.
        a = b = c = d = broadcast(0.0)
        for _ in range(columns // 4):
            a = multiply_add(load(entries, at), work[k], a)
            b = multiply_add(load(entries, at + stride), work[k + np.uint64(1)], b)
            c = multiply_add(load(entries, at + 2 * stride), work[k + np.uint64(2)], c)
            d = multiply_add(load(entries, at + 3 * stride), work[k + np.uint64(3)], d)
            at += 4 * stride
            k += np.uint64(4)
        for _ in range(columns % 4):
            a = multiply_add(load(entries, at), work[k], a)
            at += stride
            k += np.uint64(1)
        total = multiply_add(multiply_add(a, 1.0, b), 1.0, multiply_add(c, 1.0, d))
        store(work, output, multiply_add(total, 1.0, load(work, output)))
    return work[plan.result_start : plan.result_start + plan.target_count]
