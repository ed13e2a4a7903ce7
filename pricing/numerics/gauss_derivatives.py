"""A Gauss transform of four sets of charges, with two derivatives of the first in the target.

It needs no plan but the transform's own. A normal density's derivatives are itself times a polynomial, so
a band gives them from the sums of q, q·y and q·y². A Taylor series is differentiated term by term.

Tested against direct sums.
"""

import numpy as np

from pricing.numerics.arrays import ROOT_TWO, Floats, Integers
from pricing.numerics.batched_transform import BATCH, apply_to_batch, new_work
from pricing.numerics.gauss_transform import Plan
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.normal import Mixture
from pricing.numerics.simd import LANES, broadcast, load, multiply_add, store

# The rows of a result that follow the four transforms.
SLOPE = BATCH
CURVATURE = BATCH + 1


@subroutine
def _add_expansion(sums: Floats, plan: Plan, side: float, charges: Floats) -> None:
    """Add what comes from a plan that has only an expansion, on boxes of this side."""
    panels, entries, start = plan.panels, plan.entries, plan.result_start
    work = new_work(plan)
    for k in range(BATCH):
        for j in range(charges.shape[1]):
            work[k, j] = charges[k, j]
    apply_to_batch(plan, work)
    for k in range(BATCH):
        results = work[k, start:]
        for j in range(plan.target_count):
            sums[k, j] = results[j]
    series, slopes, curvatures = work[0], sums[SLOPE], sums[CURVATURE]
    for row in range(len(panels)):
        target, at, first = panels[row, 0] - start, panels[row, 1], panels[row, 3]
        if target >= 0:
            slope = curvature = broadcast(0.0)
            for n in range(1, plan.order):
                slope = multiply_add(load(entries, at + (n - 1) * LANES), series[first + n], slope)
                if n > 1:
                    powers = load(entries, at + (n - 2) * LANES)
                    curvature = multiply_add(powers, series[first + n], curvature)
            store(slopes, target, multiply_add(slope, -1 / side, load(slopes, target)))
            store(curvatures, target, multiply_add(curvature, side**-2, load(curvatures, target)))


@subroutine
def _band_sums(
    sums: Floats, own: Floats, panels: Integers, entries: Floats, charges: Floats, powers: Floats
) -> None:
    """Take all the charges and both powers through one band, with one pass over its entries.

    `own` gets the sums of the first charges and of the powers. The others are added to `sums`.
    """
    width = sums.shape[1]
    for block in range(len(panels)):
        at, first, j = panels[block, 1], panels[block, 3], block * LANES
        a = e = f = broadcast(0.0)
        b, c, d = load(sums, j + width), load(sums, j + 2 * width), load(sums, j + 3 * width)
        for column in range(first, first + panels[block, 4]):
            lanes = load(entries, at)
            k = np.uint64(column)
            a = multiply_add(lanes, charges[0, k], a)
            b = multiply_add(lanes, charges[1, k], b)
            c = multiply_add(lanes, charges[2, k], c)
            d = multiply_add(lanes, charges[3, k], d)
            e = multiply_add(lanes, powers[0, k], e)
            f = multiply_add(lanes, powers[1, k], f)
            at += LANES
        store(own, j, a)
        store(sums, j + width, b)
        store(sums, j + 2 * width, c)
        store(sums, j + 3 * width, d)
        store(own, j + width, e)
        store(own, j + 2 * width, f)


@kernel
def transform_and_differentiate(
    plan: Plan, sources: Floats, targets: Floats, mixture: Mixture, charges: Floats
) -> Floats:
    """A row for each row of charges, then SLOPE and CURVATURE. Columns past the targets are padding.

    Rounding in the curvature grows as the square of the targets' range over the narrowest deviation.
    """
    blocks = (targets.size + LANES - 1) // LANES
    sums = np.zeros((BATCH + 2, (blocks + 1) * LANES))
    if not targets.size:
        return sums
    direct = plan.direct_components
    expanded = len(plan.panels) - direct * blocks
    if expanded:
        expansion = Plan(plan.panels[:expanded], *plan[1:])
        _add_expansion(sums, expansion, ROOT_TWO * mixture.stdevs[direct], charges)
    centre = 0.5 * (targets[0] + targets[-1]) + mixture.means[0]
    powers = np.empty((2, sources.size))
    for j in range(sources.size):
        powers[0, j] = first = charges[0, j] * (sources[j] - centre)
        powers[1, j] = first * (sources[j] - centre)
    own = np.empty((3, sums.shape[1]))
    for c in range(direct):
        row = expanded + c * blocks
        _band_sums(sums, own, plan.panels[row : row + blocks], plan.entries, charges, powers)
        precision = 1.0 / mixture.stdevs[c] ** 2
        shift = mixture.means[c] - centre
        for j in range(targets.size):
            offset = targets[j] + shift
            first = own[1, j] - offset * own[0, j]
            second = own[2, j] - offset * (own[1, j] + first)
            sums[SLOPE, j] += precision * first
            sums[CURVATURE, j] += precision * (precision * second - own[0, j])
        for j in range(targets.size):
            sums[0, j] += own[0, j]
    return sums
