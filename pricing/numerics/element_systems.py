"""Linear systems on continuous elements whose every coefficient is a short vector.

The matrix is a sum of Kronecker products, of a derivative on the elements and a matrix that mixes the
vector. Within an element a continuous function is two hats and some bubbles, which vanish at both ends.
The bubbles are eliminated element by element, and that leaves a banded system on the edges.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs, dgetrf, dgetri

from pricing.numerics.arrays import Floats
from pricing.numerics.elements import Elements


def _kronecker_sums(blocks: Floats, mixers: Floats) -> Floats:
    """For each element, the sum over the first axis of block ⊗ mixer."""
    count, rows, columns = blocks.shape[1:]
    size = mixers.shape[1]
    products = blocks.reshape(len(blocks), -1).T @ mixers.reshape(len(mixers), -1)
    products = products.reshape(count, rows, columns, size, size).transpose(0, 1, 3, 2, 4)
    return products.reshape(count, rows * size, columns * size)


def _factorise_edges(pairs: Floats, closed: tuple[bool, bool]) -> Callable[[Floats], Floats]:
    """The solver on the edges, from each element's matrix on its two. A closed end is held at zero."""
    count = len(pairs)
    size = pairs.shape[1] // 2
    width = 2 * size - 1
    rows, columns = np.indices(pairs.shape[1:])
    bands = np.zeros((count, 2 * size, 3 * width + 1))  # LAPACK's storage, transposed
    for element, own in ((0, slice(size)), (-1, slice(size, None))):
        if closed[element]:
            pairs[element, own] = np.eye(2 * size)[own]
    bands[:, columns, 2 * width + rows - columns] = pairs
    whole = np.zeros((count + 1, size, 3 * width + 1))
    whole[:-1] = bands[:, :size]
    whole[1:] += bands[:, size:]
    factors, pivots, _ = dgbtrf(whole.reshape(-1, 3 * width + 1).T, width, width, overwrite_ab=True)

    def solve(loads: Floats) -> Floats:
        right = np.zeros((count + 1, size))
        right[:-1] = loads[:, :size]
        right[1:] += loads[:, size:]
        right[0] *= not closed[0]
        right[-1] *= not closed[1]
        found = dgbtrs(factors, width, width, right.ravel(), pivots)[0].reshape(count + 1, size)
        return np.hstack((found[:-1], found[1:]))

    return solve


class ElementSystem:
    """The identity and the first two derivatives, which `factorise` combines."""

    def __init__(self, space: Elements) -> None:
        self._space = space
        self._shapes = space.continuous_shapes()
        self._tests = tests = self._shapes.transpose(0, 2, 1).copy()
        slopes = space.inner_slope @ self._shapes
        curvatures = -slopes.transpose(0, 2, 1) @ slopes
        self._derivatives = np.array([tests @ self._shapes, tests @ slopes, curvatures])

    def factorise(self, mixers: Floats) -> Callable[[Floats], Floats]:
        """The solver for the sum of each derivative ⊗ its mixer, with a row for each coefficient."""
        space = self._space
        hats, bubbles = slice(2), slice(2, None)
        pairs, to_hats, to_bubbles, inverses = (
            _kronecker_sums(self._derivatives[..., rows, columns], mixers)
            for rows in (hats, bubbles)
            for columns in (hats, bubbles)
        )
        for block in inverses:  # LAPACK sees the transpose, and inverts it in place
            dgetri(*dgetrf(block.T, overwrite_a=True)[:2], lwork=32 * len(block), overwrite_lu=True)
        responses = inverses @ to_bubbles
        on_edges = _factorise_edges(pairs - to_hats @ responses, space.closed)
        split = pairs.shape[1]

        def solve(right: Floats) -> Floats:
            loads = self._tests @ right.reshape(space.count, space.terms, -1)
            loads = loads.reshape(space.count, -1, 1)
            inner = inverses @ loads[:, split:]
            loads[:, :split, 0] = on_edges((loads[:, :split] - to_hats @ inner)[..., 0])
            loads[:, split:] = inner - responses @ loads[:, :split]
            found: Floats = self._shapes @ loads.reshape(space.count, space.terms, -1)
            return found.reshape(right.shape)

        return solve
