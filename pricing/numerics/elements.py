"""Piecewise polynomials that may jump between elements, and their Galerkin derivatives.

Each element holds Legendre polynomials of unit norm, so a projection is a plain integral and there is
no mass matrix. Past a closed end the function is zero; past an open one it keeps its last value.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from pricing.numerics.arrays import Floats, Integers

gauss_legendre: Callable[[int], tuple[Floats, Floats]] = functools.cache(legendre.leggauss)


def gauss_points(edges: Floats, count: int) -> tuple[Floats, Floats]:
    """The points and weights of a Gauss-Legendre rule on each piece between these edges."""
    nodes, weights = gauss_legendre(count)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


class Elements:
    """The polynomials with `terms` coefficients on each element. Coefficients run element by element."""

    def __init__(self, edges: Floats, terms: int, closed: tuple[bool, bool]) -> None:
        self.edges = edges
        self.terms = terms
        self.closed = closed
        self.widths = np.diff(edges)
        self.count = self.widths.size
        self.size = self.count * terms
        degrees = np.arange(terms)
        self.parities = (-1.0) ** degrees
        # Each polynomial's value and slope at the right end of its element.
        self.norms = np.sqrt((2 * degrees + 1) / self.widths[:, None])
        self.end_slopes = self.norms * degrees * (degrees + 1) / self.widths[:, None]
        odd_above = np.triu(1 - np.outer(self.parities, self.parities))
        # Within each element, the coefficients of the derivative from those of the function.
        self.inner_slope = self.norms[:, :, None] * odd_above * self.norms[:, None]

    def reflected(self) -> "Elements":
        """The same elements as functions of -x."""
        return Elements(-self.edges[::-1], self.terms, (self.closed[1], self.closed[0]))

    def block_diagonal(self, blocks: Floats) -> Floats:
        """The matrix with one of these blocks for each element."""
        matrix = np.zeros((self.count, self.terms, self.count, self.terms))
        matrix[range(self.count), :, range(self.count)] = blocks
        return matrix.reshape(self.size, self.size)

    def _on_faces(self, from_left: Floats, from_right: Floats) -> Floats:
        """A row for each edge, from what the elements on its two sides give. Open ends get none."""
        rows = np.zeros((self.count + 1, self.count, self.terms))
        each = np.arange(self.count)
        rows[each + 1, each] = from_left
        rows[each, each] = from_right
        rows[0] *= self.closed[0]
        rows[-1] *= self.closed[1]
        return rows.reshape(-1, self.size)

    def derivatives(self) -> tuple[Floats, Floats, Floats]:
        """The first derivative, a penalty on jumps, and the second derivative.

        A drift b is upwind as b·first + |b|·penalty. The second derivative is the symmetric interior
        penalty method's (Arnold 1982), with a penalty above the bound that keeps it negative.
        """
        starts = self.norms * self.parities
        jumps = self._on_faces(-self.norms, starts)
        means = self._on_faces(self.norms, starts) / 2
        slopes = self._on_faces(self.end_slopes, -self.end_slopes * self.parities)
        slopes[1:-1] /= 2
        narrower = np.minimum(np.append(self.widths, np.inf), np.append(np.inf, self.widths))
        inner = self.block_diagonal(self.inner_slope)
        across = jumps.T @ (slopes + self.terms**2 / narrower[:, None] * jumps)
        second = -inner.T @ inner - across - across.T
        return inner + means.T @ jumps, -jumps.T @ jumps / 2, second

    def _polynomials(self, homes: Integers, points: Floats) -> Floats:
        """At each point, the values of the polynomials of its element."""
        places = (2 * (points - self.edges[homes]) / self.widths[homes] - 1).clip(-1.0, 1.0)
        values: Floats = legendre.legvander(places, self.terms - 1) * self.norms[homes]
        return values

    def _locate(self, points: Floats) -> tuple[Integers, Floats]:
        """Each point's element, and the values of its polynomials there."""
        homes = (self.edges.searchsorted(points, "right") - 1).clip(0, self.count - 1)
        return homes, self._polynomials(homes, points)

    def _within_ends(self, points: Floats) -> tuple[Integers, Floats]:
        """`_locate`, with values of zero past a closed end."""
        homes, values = self._locate(points)
        values[(points < self.edges[0]) & self.closed[0]] = 0.0
        values[(points > self.edges[-1]) & self.closed[1]] = 0.0
        return homes, values

    def reading(self, points: Floats) -> Floats:
        """The rows that give a function's values at these points."""
        homes, values = self._within_ends(points)
        rows = np.zeros((points.size, self.count, self.terms))
        rows[np.arange(points.size), homes] = values
        return rows.reshape(points.size, self.size)

    def derivatives_at(self, coefficients: Floats, points: Floats) -> Floats:
        """For each point, a function's value and first two derivatives."""
        homes, values = self._locate(points)
        function = coefficients.reshape(self.count, self.terms, 1)
        slope = self.inner_slope @ function
        columns = np.concatenate((function, slope, self.inner_slope @ slope), axis=2)
        found: Floats = (values[:, None] @ columns[homes])[:, 0]
        return found

    def values_at(self, coefficients: Floats, points: Floats) -> Floats:
        """The values at these points of some functions, each of which is a column."""
        homes, values = self._within_ends(points)
        found: Floats = values[:, None] @ coefficients.reshape(self.count, self.terms, -1)[homes]
        return found[:, 0]

    def _rule(self, breaks: Floats, count: int) -> tuple[Floats, Floats, Floats, Integers]:
        """Gauss points on the pieces that `breaks` cut the elements into.

        With them come, by piece, their weights and the polynomials' values; and each element's first piece.
        """
        inside = breaks[(breaks > self.edges[0]) & (breaks < self.edges[-1])]
        ends = np.union1d(self.edges, inside)
        points, weights = gauss_points(ends, count)
        homes = (self.edges.searchsorted(ends[:-1], "right") - 1).repeat(count)
        values = self._polynomials(homes, points).reshape(-1, count, self.terms)
        return points, weights.reshape(-1, count, 1), values, ends.searchsorted(self.edges[:-1])

    def project(self, functions: Callable[[Floats], Floats], breaks: Floats) -> Floats:
        """The coefficients of some functions, a column each, that are smooth between `breaks`."""
        points, weights, values, firsts = self._rule(breaks, self.terms + 2)
        samples = weights * functions(points).reshape(*weights.shape[:2], -1)
        return np.add.reduceat(values.transpose(0, 2, 1) @ samples, firsts).reshape(self.size, -1)

    def weighted(self, weight: Callable[[Floats], Floats], breaks: Floats) -> Floats:
        """For each element, the matrix that multiplies by a weight that is smooth between `breaks`."""
        points, weights, values, firsts = self._rule(breaks, self.terms + 4)
        samples = weights * weight(points).reshape(weights.shape) * values
        return np.add.reduceat(values.transpose(0, 2, 1) @ samples, firsts)

    def cut(self, lower: float, upper: float) -> Callable[[Floats], Floats]:
        """The projection of functions, a column each, once they are set to zero outside this range."""
        starts = self.edges[:-1]
        stops = self.edges[1:]
        whole = (lower <= starts) & (stops <= upper)
        if not ((lower < stops) & (starts < upper) & ~whole).any():
            return whole.repeat(self.terms)[:, None].astype(float).__mul__
        ends = np.array([lower, upper])
        blocks = self.weighted(lambda x: ((lower < x) & (x < upper)).astype(float), ends)
        return lambda values: (blocks @ values.reshape(*blocks.shape[:2], -1)).reshape(values.shape)

    def constant(self) -> Floats:
        """The coefficients of 1, as a column."""
        return (np.eye(1, self.terms) / self.norms[:, :1]).reshape(-1, 1)

    def continuous_shapes(self) -> Floats:
        """For each element, the coefficients of its two hats and then of its bubbles, a column each."""
        shapes = np.eye(self.terms) - np.eye(self.terms, k=2)  # a bubble is P_k - P_(k-2)
        shapes[:2, :2] = (0.5, 0.5), (-0.5, 0.5)
        return shapes / self.norms[..., None]
