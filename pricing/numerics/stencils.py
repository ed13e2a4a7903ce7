"""Non-uniform grids, and finite differences and interpolation on them."""

import itertools
import math

import numpy as np

from pricing.numerics.arrays import Floats


class Grid:
    """Nodes whose density is a constant plus, for each centre c, 1/√(width² + (x - c)²).

    Every level has nodes on the `pinned` points, and halves the cells of the level before.
    """

    def __init__(
        self,
        window: tuple[float, float],
        centres: list[tuple[float, float]],
        pinned: list[float],
        cell: float,
        widest: float,
    ) -> None:
        """`cell` is the first level's spacing in widths, and `widest` its spacing far from all centres."""
        low, high = window
        self._centres, self._widths = np.array(centres).T[:, :, None]
        self._cell, self._widest = cell * math.sqrt(len(centres)), widest
        self._breaks = np.array([low, *sorted(x for x in pinned if low < x < high), high])
        self._marks = self._count(self._breaks)
        self._cells = np.maximum(np.diff(self._marks).round(), 5 if pinned else 8)
        # A table from which to invert the count of nodes.
        table = (
            self._centres
            + self._widths
            * np.sinh(np.linspace(-1, 1, 120) * np.arcsinh((high - low) / self._widths))
        ).ravel()
        self._table = np.sort(np.concatenate((table[(low < table) & (table < high)], self._breaks)))
        self._table_marks = self._count(self._table)

    @property
    def cells(self) -> float:
        """How many cells the first level has."""
        return float(self._cells.sum())

    def _count(self, x: Floats) -> Floats:
        counts: Floats = (
            np.arcsinh((x - self._centres) / self._widths).sum(axis=0) / self._cell
            + x / self._widest
        )
        return counts

    def nodes(self, scale: float) -> Floats:
        """The grid with `scale` times the first level's cells."""
        stops = np.append(0, np.round(self._cells.cumsum() * scale)).astype(np.int64)
        for before, at in itertools.pairwise(range(stops.size)):
            stops[at] = max(stops[at], stops[before] + 2)
        marks = np.interp(np.arange(stops[-1] + 1), stops, self._marks)
        x: Floats = np.interp(marks, self._table_marks, self._table)
        for _ in range(3):
            density = (1 / np.hypot(x - self._centres, self._widths)).sum(
                axis=0
            ) / self._cell + 1 / self._widest
            x -= (self._count(x) - marks) / density
        x[stops] = self._breaks
        return x


def operator(nodes: Floats, variance: float, growth: float) -> Floats:
    """The weights of each node's two neighbours in  variance/2·(v'' - v') + growth·v'.

    They are exact for 1, x and eˣ, so cash and shares carry no error. Where the drift would make one
    negative, the other alone is used, exact for 1 and eˣ. The end nodes do not move.
    """
    down, up = nodes[:-2] - nodes[1:-1], nodes[2:] - nodes[1:-1]
    fall, rise = np.expm1(down), np.expm1(up)
    drift, determinant = growth - variance / 2, up * (fall - down) - down * (rise - up)
    below = (variance / 2 * up - drift * (rise - up)) / determinant
    above = (drift * (fall - down) - variance / 2 * down) / determinant
    weights = np.zeros((2, nodes.size))
    weights[0, 1:-1] = np.where(above < 0, min(growth, 0.0) / fall, below.clip(min=0.0))
    weights[1, 1:-1] = np.where(below < 0, max(growth, 0.0) / rise, above.clip(min=0.0))
    return weights


def derivatives_at_zero(nodes: Floats, values: Floats) -> Floats:
    """The value and two derivatives at 0, from the polynomial through the six nearest nodes."""
    first = max(min(int(nodes.searchsorted(0.0)) - 3, nodes.size - 6), 0)
    x, y = nodes[first : first + 6], values[first : first + 6]
    scale = x[-1] - x[0]
    coefficients = np.linalg.solve(np.vander(x / scale, increasing=True), y)
    derivatives: Floats = coefficients[:3] * (1, 1 / scale, 2 / scale**2)
    return derivatives


def slope_weights(nodes: Floats) -> Floats:
    """The weights of each node's two neighbours in v', to second order; zero at the ends."""
    down, up = nodes[1:-1] - nodes[:-2], nodes[2:] - nodes[1:-1]
    return np.pad(np.array([-up / down, down / up]) / (down + up), ((0, 0), (1, 1)))


def interpolation(nodes: Floats, points: Floats) -> Floats:
    """Three matrices, from values on six or more nodes to the quintic and its derivatives at the points."""
    columns = (nodes.searchsorted(points) - 3).clip(0, nodes.size - 6)[:, None] + np.arange(6)
    offsets = nodes[columns] - points[:, None]
    scales = offsets[:, -1:] - offsets[:, :1]
    inverses = np.linalg.inv((offsets / scales)[..., None] ** np.arange(6))
    matrices = np.zeros((3, points.size, nodes.size))
    for order, factorial in enumerate((1, 1, 2)):
        matrices[order, np.arange(points.size)[:, None], columns] = (
            factorial * inverses[:, order] / scales**order
        )
    return matrices
