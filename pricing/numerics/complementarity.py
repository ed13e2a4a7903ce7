"""Many complementarity problems with one dense matrix:  u ≥ floor,  B·u ≥ f,  and one holds as an equality.

Block principal pivoting (Júdice and Pires 1994) keeps a tableau for the set of nodes on the floor. A problem
whose set is the last one's costs one product, and each node that changes sides costs another. It ends if
B + Bᵀ is positive definite. Tested against the conditions themselves.
"""

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dgetrf, dgetri

from pricing.numerics.arrays import Flags, Floats, Integers

_MOST_EXCHANGES_A_NODE = 10


class Tableau:
    """The matrix from (u on the floor, f off it) to (B·u on the floor, u off it)."""

    def __init__(self, matrix: Floats, held: Flags) -> None:
        """`held` is a guess at the nodes on the floor."""
        self._scales = np.sqrt(np.abs(matrix.diagonal()))
        self._table = np.asfortranarray(matrix / np.outer(self._scales, self._scales))
        self.held = np.ones(held.size, np.bool_)
        if not held.all():
            self._exchange(np.flatnonzero(~held))

    def _exchange(self, nodes: Integers) -> Floats:
        """Move these nodes to the other side; return their new columns."""
        columns: Floats = self._table[:, nodes]
        rows = self._table[nodes]
        inverse = dgetri(*dgetrf(columns[nodes])[:2], lwork=64 * nodes.size)[0]
        columns = columns @ inverse
        self._table = dgemm(-1.0, columns, rows, 1.0, self._table, overwrite_c=True)
        self._table[nodes] = -inverse @ rows
        columns[nodes] = inverse
        self._table[:, nodes] = columns
        self.held[nodes] ^= True
        return np.asarray(columns)

    def solve(self, right: Floats, floor: Floats, noise: Floats) -> tuple[Floats, Floats, float]:
        """u and B·u - f. A node changes sides only if that moves u there by more than its `noise`.

        If rounding makes the sets go round, the noise is raised, by the factor that is returned last.
        """
        right = right / self._scales
        floor = floor * self._scales
        noise = noise * self._scales
        held = self.held
        if (stuck := np.flatnonzero(held & np.isinf(floor))).size:
            self._exchange(stuck)
        given = np.where(held, floor, right)
        found = self._table @ given
        seen = set[bytes]()
        cycles = 0
        for _ in range(_MOST_EXCHANGES_A_NODE * right.size):
            wanted = np.where(held, right, floor)
            pivots = np.abs(self._table.diagonal())
            looseness = 4.0 ** max(cycles - 2, 0)
            wrong = np.flatnonzero(
                found < wanted - looseness * np.where(held, noise * pivots, noise)
            )
            if not wrong.size:
                values = np.where(held, floor, found) / self._scales
                return values, np.where(held, found - right, 0.0) * self._scales, looseness
            if held.tobytes() in seen:
                cycles += 1
                seen.clear()
            seen.add(held.tobytes())
            if cycles == 1:  # the node with the most energy to gain
                wrong = wrong[[((wanted - found)[wrong] ** 2 / pivots[wrong]).argmax()]]
            elif cycles:  # Murty's rule is slow, but only rounding can defeat it
                wrong = wrong[-1:]
            moves = wanted[wrong] - found[wrong]
            found[wrong] = given[wrong]
            given[wrong] = wanted[wrong]
            found += self._exchange(wrong) @ moves
        raise ArithmeticError
