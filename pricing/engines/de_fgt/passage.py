"""A step under Kou's model, by way of an even grid.

The step's normal part is cut into thirds. The Gauss transform carries a layer across the first third
onto an even grid. There the Hh transform takes the second third with all the jumps. What comes out is
again a layer, whose expectation across the last third is a plain Gauss transform. So exercise, resets
and Greeks need nothing of their own, and no Hh function is computed at a node of the mesh.

Tested against Lewis's integral, Spitzer's identity and the cosine series.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.de_fgt.layer import (
    Law,
    Layer,
    Transfer,
    continuation,
    density,
    new_layer,
    plan_transfer,
)
from pricing.methods.step_conditions import same_edges
from pricing.numerics.arrays import Floats
from pricing.numerics.gauss_transform import Plan, apply_transform
from pricing.numerics.hh_transform import Tail, plan_hh_transform
from pricing.numerics.jit import subroutine
from pricing.numerics.normal import Mixture
from pricing.numerics.simd import LANES

# An error of exp(-this) is lost in rounding.
_MOST_DEPTH = 39.0
_BYTES_PER_POINT = 100.0


class Passage(NamedTuple):
    """The way through the jumps for any layer with the same nodes, piece edges and span."""

    layer: Layer
    low: float  # the expectation is wanted between these
    high: float
    grid: Floats
    spacing: float
    onto_grid: Transfer
    jumps: Plan


@subroutine
def _grid_spacing(stdev: float, depth: float) -> float:
    """A spacing at which the step's density is off by a share of under exp(-depth).

    Given a step's ends and its jumps, the two points between the thirds are normal with a variance of
    2/3·stdev². So by Poisson's summation the grid errs by 6·exp(-2π²·(2/3)·stdev²/spacing²).
    The spacing keeps only a few bits, so that its multiples are exact.
    """
    spacing = stdev * math.pi * math.sqrt(4 / 3 / (min(depth, _MOST_DEPTH) + math.log(6.0)))
    unit = 2.0 ** (np.floor(np.log2(spacing)) - 6.0)
    return float(unit * np.floor(spacing / unit))


@subroutine
def _jump_reach(tail: Tail, tilt: float, depth: float) -> float:
    """How far these jumps go together, but for a chance of exp(-depth) under the weight exp(tilt·x).

    Chernoff's bound on that chance is exp(-(√(rate·reach) - √count)²).
    """
    count = tail.expected / (1.0 - tilt / tail.rate)
    return (math.sqrt(depth) + math.sqrt(count)) ** 2 / (tail.rate - tilt)


@subroutine
def _extent(layer: Layer, low: float, high: float) -> tuple[float, float]:
    """This range, widened to where the layer's value is one `cash + shares·eˣ` for ever."""
    if layer.nodes.size:
        low = min(low, layer.nodes[0])
        high = max(high, layer.nodes[-1])
    for p in range(len(layer.pieces)):
        for end in (layer.pieces[p, 0], layer.pieces[p, 1]):
            if math.isfinite(end):
                low = min(low, end)
                high = max(high, end)
    return low, high


@subroutine
def plan_passage(layer: Layer, low: float, high: float, law: Law) -> Passage:
    """Plan for a layer whose expectation is wanted between low and high."""
    third = density(layer.span, law)
    stdev = third.stdevs[0]
    depth = -math.log(law.tolerance)
    spacing = _grid_spacing(stdev, depth)
    # One deviation is to spare, since a scan for exercise looks a little beyond its range.
    reach = stdev * (math.sqrt(2 * depth) + 1.0)
    margin = math.ceil(math.sqrt(2 * depth) * stdev / spacing)
    up = Tail(law.up.expected * layer.span.length, law.up.rate)
    down = Tail(law.down.expected * layer.span.length, law.down.rate)
    lowest = low + third.means[0] - reach
    highest = high + third.means[0] + reach
    bottom, top = _extent(layer, lowest, highest)
    bottom = max(bottom, lowest - reach - _jump_reach(down, 0.0, depth))
    top = min(top, highest + reach + _jump_reach(up, 1.0 if law.grows else 0.0, depth))
    if not _BYTES_PER_POINT * (top - bottom) / spacing < law.max_bytes:
        raise MemoryError
    blocks = int((top - bottom) / spacing + 2) // LANES + 1
    first = np.floor(bottom / spacing) - margin
    grid = np.empty(blocks * LANES + 2 * margin)
    for j in range(grid.size):
        grid[j] = (first + j) * spacing
    centred = Mixture(third.masses, np.zeros(1), third.stdevs)
    onto_grid = plan_transfer(layer, grid, centred, law, 1.0)
    jumps = plan_hh_transform(
        blocks, margin, spacing, stdev, (up, down), law.grows, law.tolerance, law.max_bytes
    )
    return Passage(layer, low, high, grid, spacing, onto_grid, jumps)


@subroutine
def serves(passage: Passage, layer: Layer, low: float, high: float) -> bool:
    """Whether the passage was planned for these nodes, piece edges and range."""
    planned = passage.layer
    same_range = passage.low == low and passage.high == high
    return same_range and planned.nodes is layer.nodes and same_edges(planned.pieces, layer.pieces)


@subroutine
def carried(layer: Layer, passage: Passage) -> Layer:
    """The layer on the grid, with only the last third of its span's normal part left to cross."""
    grid = passage.grid
    spacing = passage.spacing
    pieces = layer.pieces
    smoothed = continuation(new_layer(layer.nodes, layer.charges, pieces), passage.onto_grid)
    charges = np.zeros(grid.size + 4)
    for j in range(grid.size):
        charges[j] = spacing * smoothed[j]
    for p in range(len(pieces)):
        for side in range(2):  # what goes on past the top, and past the bottom
            if math.isinf(pieces[p, 1 - side]):
                beyond = grid[0] - spacing if side else grid[-1] + spacing
                grown = math.exp(beyond + layer.span.variance / 6) if pieces[p, 3] else 0.0
                charges[grid.size + 2 * side] += spacing * pieces[p, 2]
                charges[grid.size + 2 * side + 1] += spacing * pieces[p, 3] * grown
    charges = apply_transform(passage.jumps, charges)
    margin = (grid.size - charges.size) // 2
    return Layer(grid[margin : grid.size - margin], charges, pieces[:0], layer.span)
