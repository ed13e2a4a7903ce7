"""One plan of a Gauss transform, applied to many sets of charges.

A single application waits on memory, since it uses each entry once. Four at a time share each load.
"""

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.gauss_transform import Plan
from pricing.numerics.jit import subroutine
from pricing.numerics.simd import LANES, load, multiply_add, store

BATCH = 4


@subroutine
def new_work(plan: Plan) -> Floats:
    """A row for each set. Its charges go at the start, and its results come from `result_start` on."""
    return np.zeros((BATCH, plan.result_start + plan.target_count + LANES))


@subroutine
def apply_to_batch(plan: Plan, work: Floats) -> None:
    """Transform each row of a new work array, in place."""
    panels = plan.panels
    entries = plan.entries
    first = work[0]
    second = work[1]
    third = work[2]
    fourth = work[3]
    for row in range(len(panels)):
        output = panels[row, 0]
        at = panels[row, 1]
        stride = panels[row, 2]
        a = load(first, output)
        b = load(second, output)
        c = load(third, output)
        d = load(fourth, output)
        for column in range(panels[row, 3], panels[row, 3] + panels[row, 4]):
            lanes = load(entries, at)
            k = np.uint64(column)
            a = multiply_add(lanes, first[k], a)
            b = multiply_add(lanes, second[k], b)
            c = multiply_add(lanes, third[k], c)
            d = multiply_add(lanes, fourth[k], d)
            at += stride
        store(first, output, a)
        store(second, output, b)
        store(third, output, c)
        store(fourth, output, d)
