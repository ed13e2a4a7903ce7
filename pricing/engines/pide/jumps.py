"""The jump term  λ·(E[v(x + J)] - v(x))  on the grid, in linear time. Beyond the grid v is constant.

Merton's goes by the trapezoidal rule and the improved fast Gauss transform, or, for jumps too narrow
for that rule, by exact integration of the piecewise linear v over a band. Kou's is the recursion of
Sakuma and Yamada's appendix B, also exact for piecewise linear v.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pricing.core.process import NO_JUMPS, ExponentialJumps, Jumps, NormalJumps
from pricing.numerics.arrays import ROOT_TWO, ROOT_TWO_PI, Floats, Integers
from pricing.numerics.batched_transform import BATCH, apply_to_batch, new_work
from pricing.numerics.gauss_transform import Plan, apply_transform
from pricing.numerics.improved_gauss_transform import plan_improved
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.simd import LANES

_NONE, _NORMAL, _EXPONENTIAL = range(3)
_NO_PLAN = Plan(np.empty((0, 5), np.int64), np.empty(0), 0, 0, 0, 0, 0)
_NO_ORDER = np.empty(0, np.int64)
# Narrow jumps are followed to this many deviations, beyond which their mass is 1e-15.
_BAND = 8.0


class JumpTerm(NamedTuple):
    """The jump term, ready for any values."""

    kind: int
    intensity: float
    plan: Plan
    order: Integers
    # Normal: the sources' weights, the masses below and above the grid, and the whole mass.
    # Exponential: for each cell, the recursion's decay and far weight, downward and then upward.
    table: Floats
    up_probability: float = 0.0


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


def _normal(
    nodes: Floats, jumps: NormalJumps, narrow: bool, tolerance: float, max_bytes: float
) -> JumpTerm:
    table = np.zeros((4, nodes.size))
    if narrow:
        plan = _banded(nodes, jumps, max_bytes)
        order = np.arange(nodes.size)
        table[0] = 1.0
    else:
        scale = 1 / (ROOT_TWO * jumps.stdev)
        gaps = np.diff(nodes) / (2 * ROOT_TWO_PI * jumps.stdev)
        plan, order = plan_improved(
            scale * nodes[:, None], scale * (nodes + jumps.mean)[:, None], tolerance, max_bytes
        )
        table[0] = (np.append(gaps, 0.0) + np.append(0.0, gaps))[order]
        table[1] = ndtr((nodes[0] - nodes - jumps.mean) / jumps.stdev)
        table[2] = ndtr((nodes + jumps.mean - nodes[-1]) / jumps.stdev)
    # The rule's own mass stands for 1, so that a constant has no jump term.
    table[3] = apply_transform(plan, table[0]) + table[1] + table[2]
    return JumpTerm(_NORMAL, jumps.intensity, plan, order, table)


def prepare(
    nodes: Floats, jumps: Jumps, narrow: bool, tolerance: float, max_bytes: float
) -> JumpTerm:
    """The jump term on these nodes. `narrow` says that they do not resolve a normal jump's density."""
    if jumps is NO_JUMPS:
        return JumpTerm(_NONE, 0.0, _NO_PLAN, _NO_ORDER, np.empty((4, 0)))
    if isinstance(jumps, NormalJumps):
        return _normal(nodes, jumps, narrow, tolerance, max_bytes)
    assert isinstance(jumps, ExponentialJumps)
    rows = []
    for rate in (jumps.down_rate, jumps.up_rate):
        lengths = np.diff(nodes) * (rate if rate < math.inf else 1.0)
        decays = np.exp(-lengths)
        rows += [decays, -np.expm1(-lengths) / lengths - decays]
    return JumpTerm(
        _EXPONENTIAL, jumps.intensity, _NO_PLAN, _NO_ORDER, np.array(rows), jumps.up_probability
    )


@subroutine
def _charge(term: JumpTerm, values: Floats, charges: Floats) -> None:
    order = term.order
    weights = term.table[0]
    for i in range(values.size):
        charges[i] = weights[i] * values[np.uint64(order[i])]


@subroutine
def _complete(term: JumpTerm, values: Floats, sums: Floats, out: Floats) -> None:
    """Normal jumps' term, from the transform's sums."""
    below = term.table[1]
    above = term.table[2]
    masses = term.table[3]
    first, last = values[0], values[values.size - 1]
    for i in range(values.size):
        out[i] = term.intensity * (
            sums[i] + below[i] * first + above[i] * last - masses[i] * values[i]
        )


@subroutine
def jump_term(term: JumpTerm, values: Floats, out: Floats) -> None:
    """Write the jump term of these values."""
    table = term.table
    size = values.size
    if term.kind == _NORMAL:
        _charge(term, values, out)
        _complete(term, values, apply_transform(term.plan, out), out)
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
