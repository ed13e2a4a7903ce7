"""A layer with its derivatives in the volatility and in both rates, and their step back.

The continuation value C depends on a span's variance v, growth g and decay d only through the kernel:
∂C/∂g = C', ∂C/∂v = (C'' - C')/2 and ∂C/∂d = -C, where primes are in x. So each derivative is one more layer
on the same nodes and piece edges. It takes the value's own step, and gains those terms.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.de_fgt.dividends import before_drop
from pricing.engines.de_fgt.layer import Law, Layer, Transfer, density, plan_transfer
from pricing.engines.de_fgt.passage import Passage, carried, plan_passage
from pricing.methods.timeline import Span
from pricing.numerics.arrays import ROOT_TWO_PI, Floats
from pricing.numerics.batched_transform import BATCH
from pricing.numerics.gauss_derivatives import CURVATURE, SLOPE, transform_and_differentiate
from pricing.numerics.jit import subroutine
from pricing.numerics.normal import Mixture, bell
from pricing.numerics.simd import LANES, broadcast, load, multiply_add, store

# A bundle's rows after the value. Rate and income are the walk's, which a mirror swaps.
VOLATILITY = 1
RATE = 2
INCOME = 3


class Bundle(NamedTuple):
    """Four layers on the same nodes and piece edges."""

    nodes: Floats
    charges: Floats  # by row and node
    pieces: Floats  # by row and piece


class Crossing(NamedTuple):
    """The step to fixed targets of any bundle with the same nodes and piece edges."""

    span: Span
    targets: Floats
    passage: Passage  # used only under Kou's model
    mixture: Mixture
    transfer: Transfer
    ends: Floats  # by piece, order and term, the derivatives of the transfer's moments


@subroutine
def layer_of(bundle: Bundle, row: int, span: Span) -> Layer:
    return Layer(bundle.nodes, bundle.charges[row], bundle.pieces[row], span)


@subroutine
def bundled(pieces: Floats) -> Floats:
    """A bundle's pieces with these values, and derivatives of zero."""
    rows = np.zeros((BATCH, len(pieces), 4))
    for row in range(BATCH):
        for p in range(len(pieces)):
            for column in range(2 if row else 4):
                rows[row, p, column] = pieces[p, column]
    return rows


@subroutine
def dropped(bundle: Bundle, amount: float, at_zero: Floats, mirrored: bool) -> Bundle:
    """The bundle just before a dividend goes ex. `at_zero` has a number for each row."""
    now = Span(0.0, 0.0, 0.0, 0.0)
    layer = before_drop(layer_of(bundle, 0, now), amount, at_zero[0], mirrored)
    before = Bundle(layer.nodes, np.empty((BATCH, layer.nodes.size)), bundled(layer.pieces))
    for row in range(BATCH):
        if row:
            layer = before_drop(layer_of(bundle, row, now), amount, at_zero[row], mirrored)
        for j in range(layer.nodes.size):
            before.charges[row, j] = layer.charges[j]
        for p in range(min(len(layer.pieces), before.pieces.shape[1])):
            before.pieces[row, p, 2] = layer.pieces[p, 2]
            before.pieces[row, p, 3] = layer.pieces[p, 3]
    return before


@subroutine
def _ends(pieces: Floats, targets: Floats, mixture: Mixture, moments: Floats) -> Floats:
    """By parts, each end of a piece adds its density to the derivatives of the piece's moments."""
    ends = np.zeros((len(pieces), 2, 2, targets.size))
    heights = np.empty((2, targets.size))
    for p in range(len(pieces)):
        for j in range(targets.size):
            ends[p, 0, 1, j] = ends[p, 1, 1, j] = moments[p, 1, j]
        for side in range(2):
            end = pieces[p, side]
            if math.isinf(end):
                continue
            for j in range(targets.size):
                heights[0, j] = heights[1, j] = 0.0
            for c in range(mixture.masses.size):
                mean, scale = mixture.means[c], 1.0 / mixture.stdevs[c]
                peak = (1 - 2 * side) * mixture.masses[c] * scale / ROOT_TWO_PI
                for j in range(targets.size):
                    z = (end - targets[j] - mean) * scale
                    height = peak * bell(z)
                    heights[0, j] += height
                    heights[1, j] += height * z * scale
            at_end = math.exp(min(end, 700.0))
            for j in range(targets.size):
                ends[p, 0, 0, j] += heights[0, j]
                ends[p, 1, 0, j] += heights[1, j]
                ends[p, 0, 1, j] += at_end * heights[0, j]
                ends[p, 1, 1, j] += at_end * (heights[0, j] + heights[1, j])
    return ends


@subroutine
def plan_crossing(layer: Layer, targets: Floats, law: Law, uses: float) -> Crossing:
    """Plan for a bundle whose value is this layer."""
    mixture = density(layer.span, law)
    if law.has_tails and targets.size:
        passage = plan_passage(layer, targets[0], targets[-1], law)
        layer = carried(layer, passage)
        transfer = plan_transfer(layer, targets, mixture, law, BATCH * uses)
    else:
        transfer = plan_transfer(layer, targets, mixture, law, BATCH * uses)
        passage = Passage(layer, 0.0, 0.0, targets, 0.0, transfer, transfer.plan)
    ends = _ends(layer.pieces, targets, mixture, transfer.moments)
    return Crossing(layer.span, targets, passage, mixture, transfer, ends)


@subroutine
def cross(bundle: Bundle, crossing: Crossing, moved_variance: float) -> Floats:
    """The continuation value and its derivatives at the targets, in rows, and then SLOPE and CURVATURE.

    `moved_variance` is the derivative of the span's variance in the volatility.
    """
    sources, charges, pieces = bundle
    span, targets, passage, mixture, transfer, ends = crossing
    for row in range(BATCH if passage.spacing else 0):
        on_grid = carried(layer_of(bundle, row, span), passage)
        if not row:
            sources, charges = on_grid.nodes, np.empty((BATCH, on_grid.nodes.size))
        for j in range(sources.size):
            charges[row, j] = on_grid.charges[j]
    sums = transform_and_differentiate(transfer.plan, sources, targets, mixture, charges)
    moments = transfer.moments
    for p in range(len(moments)):
        for term in range(2):
            for row in range(BATCH):
                amount = pieces[row, p, 2 + term]
                for j in range(targets.size if amount else 0):
                    sums[row, j] += amount * moments[p, term, j]
            amount = pieces[0, p, 2 + term]
            for order in range(2 if amount else 0):
                for j in range(targets.size):
                    sums[SLOPE + order, j] += amount * ends[p, order, term, j]
    discount = math.exp(-span.decay)
    years, half = discount * span.length, 0.5 * discount * moved_variance
    width = sums.shape[1]
    for j in range(0, width, LANES):
        value, slope = load(sums, j), load(sums, j + SLOPE * width)
        curvature = load(sums, j + CURVATURE * width)
        nothing = broadcast(0.0)
        gains = (
            nothing,
            multiply_add(curvature, half, multiply_add(slope, -half, nothing)),
            multiply_add(slope, years, multiply_add(value, -years, nothing)),
            multiply_add(slope, -years, nothing),
            nothing,
            nothing,
        )
        for row in range(len(gains)):
            at = j + row * width
            store(sums, at, multiply_add(load(sums, at), discount, gains[row]))
    return sums
