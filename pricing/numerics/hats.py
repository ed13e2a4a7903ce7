"""Cutting a sampled function at points between its nodes.

Weighing each node by the share of its hat function that lies inside an interval leaves a smooth
second-order error wherever the ends fall, so extrapolation still works. Taking nodes as in or out
would leave an erratic one.
"""

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel, subroutine


@subroutine
def _share_below(x: float, left: float, centre: float, right: float) -> float:
    if x <= left or x >= right:
        return 0.0 if x <= left else 1.0
    if x < centre:
        return (x - left) ** 2 / ((centre - left) * (right - left))
    return 1.0 - (right - x) ** 2 / ((right - centre) * (right - left))


@kernel
def shares_between(nodes: Floats, low: float, high: float) -> Floats:
    """How much of each node lies between `low` and `high`."""
    shares = np.zeros(nodes.size)
    for i in range(nodes.size):
        left = nodes[i - 1] if i else 2 * nodes[0] - nodes[1]
        right = nodes[i + 1] if i + 1 < nodes.size else 2 * nodes[i] - nodes[i - 1]
        if left < high and low < right:
            below = _share_below(low, left, nodes[i], right)
            shares[i] = _share_below(high, left, nodes[i], right) - below
    return shares


@kernel
def blend(nodes: Floats, values: Floats, others: Floats, low: float, high: float) -> None:
    """Replace the values by the others between `low` and `high`."""
    for i, share in enumerate(shares_between(nodes, low, high)):
        if share:
            values[i] += share * (others[i] - values[i])
