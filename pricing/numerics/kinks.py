"""The larger of two sampled functions, ready for the trapezoidal rule."""

import functools

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel


@kernel
def take_larger(values: Floats, others: Floats) -> None:
    """Raise the values to the others, along rows of even spacing, and correct for each kink.

    A kink at a share θ of its cell costs the rule h²/2·B₂(θ) times the change of slope (Euler and
    Maclaurin). Giving that back to the two nodes beside it leaves an error of third order.
    """
    for row in range(len(values)):
        line = values[row]
        other = others[row]
        before = 0.0
        for j in range(line.size):
            gain = other[j] - line[j]
            if gain > 0.0:
                line[j] = other[j]
            if j and (gain > 0.0) != (before > 0.0):
                share = before / (before - gain)
                correction = 0.5 * abs(gain - before) * (share * (share - 1.0) + 1.0 / 6.0)
                line[j - 1] += (1.0 - share) * correction
                line[j] += share * correction
            before = gain


@functools.cache
def warm() -> None:
    """Compile the kernel, or load it."""
    take_larger(np.zeros((1, 1)), np.zeros((1, 1)))
