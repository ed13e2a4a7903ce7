"""The jump term  λ·(E[v(x + J)] - v(x))  on the grid, in linear time. Beyond the grid v is constant.

Merton's goes by the trapezoidal rule and the improved fast Gauss transform, or, for jumps too narrow
for that rule, by exact integration of the piecewise linear v over a band. The transform is smooth, so
on a fine grid it is taken at a few even points and interpolated. Kou's is the recursion of Sakuma and
Yamada's appendix B, also exact for piecewise linear v.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pricing.core.process import NO_JUMPS, ExponentialJumps, Jumps, NormalJumps
from pricing.numerics.arrays import ROOT_TWO, ROOT_TWO_PI, Floats, Integers
from pricing.numerics.batched_transform import BATCH, apply_to_batch, new_work
from pricing.numerics.gauss_transform import Plan, add_panel, apply_transform
from pricing.numerics.improved_gauss_transform import plan_improved
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.simd import LANES

_NONE, _NORMAL, _EXPONENTIAL = range(3)
_NO_PLAN = Plan(np.empty((0, 5), np.int64), np.empty(0), 0, 0, 0, 0, 0)
_NO_PLACES = np.empty(0, np.int64)
# Narrow jumps are followed to this many deviations, beyond which their mass is 1e-15.
_BAND = 8.0
# The transform is interpolated through this many points. At a spacing of h deviations, the error is
# under 1.2·h¹² of the largest value, by Lagrange's remainder and the norm of Hermite's polynomial.
_STENCIL = 12
_REMAINDER = 1.2
_LAGRANGE = np.array([(-1.0) ** k * math.comb(_STENCIL - 1, k) for k in range(_STENCIL)])


class JumpTerm(NamedTuple):
    """The jump term, ready for any values."""

    kind: int
    intensity: float
    plan: Plan
    places: Integers  # of the nodes among the plan's sources
    # Normal: the sources' weights, the masses below and above the grid, and the whole mass.
    # Exponential: for each cell, the recursion's decay and far weight, downward and then upward.
    table: Floats
    up_probability: float = 0.0
    stride: int = 1  # between the nodes among the plan's targets


def _banded(nodes: Floats, jumps: NormalJumps, max_bytes: float) -> Plan:
    """The expectations of the hat functions, from second differences of E[(x + J - node)⁺]."""
    size = nodes.size
    blocks = -(-nodes.size // LANES)
    means = np.pad(nodes + jumps.mean, (0, blocks * LANES - size), "edge").reshape(blocks, LANES)
    firsts = (nodes.searchsorted(means[:, 0] - _BAND * jumps.stdev) - 1).clip(0, size - 1)
    counts = (nodes.searchsorted(means[:, -1] + _BAND * jumps.stdev) + 1).clip(1, size) - firsts
    starts = counts.cumsum() - counts
    if 100.0 * LANES * counts.sum() > max_bytes:
        raise MemoryError
    block = np.repeat(np.arange(blocks), counts)
    columns = np.arange(block.size) - starts[block] + firsts[block]
    padded = np.concatenate(([nodes[0] - 1], nodes, [nodes[-1] + 1]))
    stdev = max(jumps.stdev, 1e-100)

    def excess(shift: int) -> Floats:
        z = (means[block] - padded[columns + shift, None]) / stdev
        expected: Floats = stdev * (z * ndtr(z) + np.exp(-0.5 * z * z) / ROOT_TWO_PI)
        return expected

    left = excess(0)
    centre = excess(1)
    right = excess(2)
    gaps = np.diff(padded)[:, None]
    rises = np.where(columns[:, None] == 0, 1.0, (left - centre) / gaps[columns])
    falls = np.where(columns[:, None] == size - 1, 0.0, (centre - right) / gaps[columns + 1])
    outputs = size + LANES * np.arange(blocks)
    panels = np.column_stack((outputs, LANES * starts, np.full(blocks, LANES), firsts, counts))
    return Plan(panels, (rises - falls).ravel(), size, size, 1, 0, rises.size)


@kernel
def _interpolation(
    positions: Floats, source: int, output: int, entry: int
) -> tuple[Integers, Floats]:
    """Panels and entries that interpolate a plan's even results, at rising positions among them."""
    blocks = -(-positions.size // LANES)
    panels = np.empty((blocks, 5), np.int64)
    size = 0
    for block in range(blocks):
        first = int(positions[block * LANES]) + 1 - _STENCIL // 2
        last = int(positions[min((block + 1) * LANES, positions.size) - 1]) + _STENCIL // 2
        panel = output + block * LANES, entry + size, LANES, source + first, last + 1 - first
        add_panel(panels, block, panel)
        size += LANES * (last + 1 - first)
    entries = np.zeros(size)
    terms = np.empty(_STENCIL)
    for i in range(positions.size):
        first = int(positions[i]) + 1 - _STENCIL // 2
        total = 0.0
        for k in range(_STENCIL):
            terms[k] = _LAGRANGE[k] / (positions[i] - (first + k) + 1e-100)
            total += terms[k]
        block = i // LANES
        at = panels[block, 1] - entry + LANES * (source + first - panels[block, 3]) + i % LANES
        for k in range(_STENCIL):
            entries[at + LANES * k] = terms[k] * (1 / total)
    return panels, entries


def _transform(
    nodes: Floats, jumps: NormalJumps, tolerance: float, max_bytes: float
) -> tuple[Plan, Integers]:
    """The plan from the nodes to where their jumps are centred, and their places among its sources."""
    scale = 1 / (ROOT_TWO * jumps.stdev)
    width = (nodes[-1] - nodes[0]) / jumps.stdev
    spacing = jumps.stdev * (0.5 * tolerance / _REMAINDER) ** (1 / _STENCIL)
    count = int(width * jumps.stdev / spacing) + _STENCIL + 2
    is_interpolated = count < nodes.size
    targets = nodes[0] + spacing * (np.arange(count) - _STENCIL // 2) if is_interpolated else nodes
    # The transform's error is over the sum of the charges, which is under width/2 of the largest value.
    centres = scale * (targets + jumps.mean)[:, None]
    allowed = max(tolerance / (1 + width), 1e-17)
    plan, order = plan_improved(scale * nodes[:, None], centres, allowed, max_bytes)
    places = np.empty_like(order)
    places[order] = np.arange(order.size)
    if not is_interpolated:
        return plan, places
    result = plan.result_start + count + LANES
    positions = (nodes - nodes[0]) / spacing + _STENCIL // 2
    panels, entries = _interpolation(positions, plan.result_start, result, plan.entries.size)
    longer = plan._replace(
        panels=np.concatenate((plan.panels, panels)),
        entries=np.concatenate((plan.entries, entries)),
        result_start=result,
        target_count=nodes.size,
        operations=plan.operations + entries.size,
    )
    return longer, places


def _normal(
    nodes: Floats, jumps: NormalJumps, narrow: bool, plan: Plan, places: Integers, stride: int = 1
) -> JumpTerm:
    table = np.zeros((4, nodes.size))
    if narrow:
        table[0] = 1.0
    else:
        gaps = (nodes[1:] - nodes[:-1]) / (2 * ROOT_TWO_PI * jumps.stdev)
        table[0, 1:] = gaps
        table[0, :-1] += gaps
        table[1] = ndtr((nodes[0] - jumps.mean - nodes) / jumps.stdev)
        table[2] = ndtr((nodes + (jumps.mean - nodes[-1])) / jumps.stdev)
    # The rule's own mass stands for 1, so that a constant has no jump term.
    charges = np.zeros(plan.target_count)
    charges[places] = table[0]
    table[3] = apply_transform(plan, charges)[::stride] + table[1] + table[2]
    return JumpTerm(_NORMAL, jumps.intensity, plan, places, table, stride=stride)


def thinned(term: JumpTerm, nodes: Floats, jumps: NormalJumps) -> JumpTerm:
    """The term of jumps that are not narrow on nodes nested in its own. The two share a plan."""
    stride = (term.places.size - 1) // (nodes.size - 1)
    if stride == 1:
        return term
    return _normal(nodes, jumps, False, term.plan, term.places[::stride].copy(), stride)


def prepare(
    nodes: Floats, jumps: Jumps, narrow: bool, tolerance: float, max_bytes: float
) -> JumpTerm:
    """The jump term on these nodes, for a tolerance over the largest value.

    `narrow` says that they do not resolve a normal jump's density.
    """
    if jumps is NO_JUMPS:
        return JumpTerm(_NONE, 0.0, _NO_PLAN, _NO_PLACES, np.empty((4, 0)))
    if isinstance(jumps, NormalJumps) and narrow:
        return _normal(nodes, jumps, True, _banded(nodes, jumps, max_bytes), np.arange(nodes.size))
    if isinstance(jumps, NormalJumps):
        return _normal(nodes, jumps, False, *_transform(nodes, jumps, tolerance, max_bytes))
    assert isinstance(jumps, ExponentialJumps)
    rows = []
    for rate in (jumps.down_rate, jumps.up_rate):
        lengths = np.diff(nodes) * (rate if rate < math.inf else 1.0)
        decays = np.exp(-lengths)
        rows += [decays, -np.expm1(-lengths) / lengths - decays]
    return JumpTerm(
        _EXPONENTIAL, jumps.intensity, _NO_PLAN, _NO_PLACES, np.array(rows), jumps.up_probability
    )


@subroutine
def _charge(term: JumpTerm, values: Floats, charges: Floats) -> None:
    places = term.places
    weights = term.table[0]
    for i in range(values.size):
        charges[np.uint64(places[i])] = weights[i] * values[i]


@subroutine
def _complete(term: JumpTerm, values: Floats, sums: Floats, out: Floats) -> None:
    """Normal jumps' term, from the transform's sums."""
    below = term.table[1]
    above = term.table[2]
    masses = term.table[3]
    first, last = values[0], values[values.size - 1]
    for i in range(values.size):
        landed = sums[np.uint64(i * term.stride)] + below[i] * first + above[i] * last
        out[i] = term.intensity * (landed - masses[i] * values[i])


@subroutine
def jump_term(term: JumpTerm, values: Floats, out: Floats) -> None:
    """Write the jump term of these values."""
    table = term.table
    size = values.size
    if term.kind == _NORMAL:
        charges = np.zeros(term.plan.target_count)
        _charge(term, values, charges)
        _complete(term, values, apply_transform(term.plan, charges), out)
    elif term.kind == _EXPONENTIAL:
        # Each sweep carries E[v(x + J)] - v(x) for the jumps of one sign.
        excess = out[0] = 0.0
        for i in range(1, size):
            excess = table[0, i - 1] * excess + (table[0, i - 1] + table[1, i - 1]) * (
                values[i - 1] - values[i]
            )
            out[i] = term.intensity * (1 - term.up_probability) * excess
        excess = 0.0
        for i in range(size - 2, -1, -1):
            excess = table[2, i] * excess + (table[2, i] + table[3, i]) * (
                values[i + 1] - values[i]
            )
            out[i] += term.intensity * term.up_probability * excess


@kernel
def jump_rows(term: JumpTerm, values: Floats) -> Floats:
    """The term of normal jumps, for each row."""
    terms = np.empty_like(values)
    for top in range(0, len(values), BATCH):
        work = new_work(term.plan)
        count = min(BATCH, len(values) - top)
        for j in range(count):
            _charge(term, values[top + j], work[j])
        apply_to_batch(term.plan, work)
        for j in range(count):
            _complete(term, values[top + j], work[j][term.plan.result_start :], terms[top + j])
    return terms
