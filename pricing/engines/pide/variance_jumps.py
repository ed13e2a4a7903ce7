"""The mean over an exponential jump z in the variance, which also moves x by slope·z.

The exponential has no memory, so the mean from one row of variance follows from the next one's,
read a little to the side. The value is taken as linear between the rows, and as flat above the last.
"""

import numpy as np

from pricing.core.variance import SquareRoot
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.jit import kernel


@kernel
def recur(values: Floats, cells: Floats, firsts: Integers, weights: Floats) -> Floats:
    """`cells` has each gap's decay and far weight; the others interpolate at the shifted nodes."""
    means = np.empty_like(values)
    carried = np.empty(values.shape[1])
    for j in range(len(values) - 1, -1, -1):
        last = j == len(values) - 1
        decay, far = (0.0, 0.0) if last else (cells[0, j], cells[1, j])
        for i in range(carried.size):
            carried[i] = 0.0 if last else decay * means[j + 1, i] + far * values[j + 1, i]
        for i in range(carried.size):
            means[j, i] = (1.0 - decay - far) * values[j, i]
            for k in range(0 if last else 4):
                means[j, i] += weights[j, i, k] * carried[firsts[j, i] + k]
    return means


def tables(variances: Floats, nodes: Floats, law: SquareRoot) -> tuple[Floats, Integers, Floats]:
    """What `recur` needs on this grid. Its interpolation is cubic, since its errors add up over the rows."""
    gaps = np.diff(variances)
    decays = np.exp(-gaps / law.variance_jump)
    cells = np.array(
        [decays, -np.expm1(-gaps / law.variance_jump) * law.variance_jump / gaps - decays]
    )
    points = (nodes + law.slope * gaps[:, None]).clip(nodes[0], nodes[-1])
    firsts = (nodes.searchsorted(points) - 2).clip(0, nodes.size - 4)
    weights = np.ones((*points.shape, 4))
    for k in range(4):
        for other in {0, 1, 2, 3} - {k}:
            weights[..., k] *= (points - nodes[firsts + other]) / (
                nodes[firsts + k] - nodes[firsts + other]
            )
    return cells, firsts, weights
