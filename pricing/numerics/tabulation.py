"""A dear function at 0, 1, 2 and so on, by Chebyshev interpolation where it is smooth.

A Lévy exponent is singular only on the imaginary axis of frequencies, so far from zero a few nodes
give a whole block of terms to rounding. Tested against the function itself.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from pricing.numerics.arrays import EPSILON, Complexes, Floats

_BLOCK = 256
# From the second block on, a singularity at zero leaves 5.8 to the power of minus this.
_NODE_COUNT = 24
# Under this many numbers, the function itself is quicker.
_FEWEST = 3 * _BLOCK
_ROOTS = chebyshev.chebpts1(_NODE_COUNT)
_NODES = (_BLOCK - 1) / 2 * (1 + _ROOTS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_ROOTS, _NODE_COUNT - 1))
# From the nodes to the whole block, and then to the series' last two coefficients.
_WEIGHTS = np.vstack(
    (
        chebyshev.chebvander(np.linspace(-1, 1, _BLOCK), _NODE_COUNT - 1) @ _TO_SERIES,
        _TO_SERIES[-2:],
    )
).T.astype(np.complex128)
# Coefficients under this share of the values are rounding.
_NOISE = 8 * EPSILON


def at_whole_numbers(function: Callable[[Floats], Complexes], count: int) -> Complexes:
    """The function at the first `count` whole numbers, or at a few more."""
    if count >= _FEWEST:
        starts = np.arange(_BLOCK, count, _BLOCK)[:, None]
        values = function(np.concatenate((np.arange(_BLOCK), (starts + _NODES).ravel())))
        nodes = values[_BLOCK:].reshape(-1, _NODE_COUNT)
        # Less its first value, a block is small, and so is what the weights' rounding costs.
        blocks = (nodes - nodes[:, :1]) @ _WEIGHTS
        if (np.abs(blocks[:, _BLOCK:]) <= _NOISE * np.abs(nodes[:, -1:])).all():
            return np.concatenate((values[:_BLOCK], (blocks[:, :_BLOCK] + nodes[:, :1]).ravel()))
    return function(np.arange(count, dtype=np.float64))
