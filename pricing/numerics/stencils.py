"""Non-uniform grids, and finite differences and interpolation on them."""

import itertools
import math

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel

_SPREAD = np.linspace(-1, 1, 120)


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
        self._cell = cell * math.sqrt(len(centres))
        self._widest = widest
        self.width = high - low
        self._breaks = np.array([low, *sorted(x for x in pinned if low < x < high), high])
        self._marks = self._count(self._breaks)
        self._cells = np.maximum(np.rint(self._marks[1:] - self._marks[:-1]), 5 if pinned else 8)
        self.cells = float(self._cells.sum())  # of the first level
        # A table from which to invert the count of nodes.
        steps = _SPREAD * np.arcsinh((high - low) / self._widths)
        table = (self._centres + self._widths * np.sinh(steps)).ravel()
        self._table = np.sort(np.concatenate((table[(low < table) & (table < high)], self._breaks)))
        self._table_marks = self._count(self._table)

    def _count(self, x: Floats) -> Floats:
        near = np.arcsinh((x - self._centres) / self._widths).sum(axis=0)
        counts: Floats = near / self._cell + x / self._widest
        return counts

    def nodes(self, scale: float) -> Floats:
        """The grid with `scale` times the first level's cells."""
        stops = [0]
        for cells in itertools.accumulate(self._cells.tolist()):
            stops.append(max(round(cells * scale), stops[-1] + 2))
        marks = np.interp(np.arange(stops[-1] + 1), stops, self._marks)
        x: Floats = np.interp(marks, self._table_marks, self._table)
        for _ in range(2):  # Newton's method
            near = (1 / np.sqrt((x - self._centres) ** 2 + self._widths**2)).sum(axis=0)
            x -= (self._count(x) - marks) / (near / self._cell + 1 / self._widest)
        x[stops] = self._breaks
        return x


@kernel
def _neighbours(nodes: Floats, variances: Floats, growth: float, upwind: bool) -> Floats:
    """The weights of `operator`, or without `upwind` those of `central_weights`."""
    weights = np.zeros((2, nodes.size))
    rise = math.expm1(nodes[1] - nodes[0])
    for i in range(1, nodes.size - 1):
        down, up = nodes[i - 1] - nodes[i], nodes[i + 1] - nodes[i]
        fall, rise = -rise / (1 + rise), math.expm1(up)
        half = variances[i - 1] / 2
        determinant = up * (fall - down) - down * (rise - up)
        below = (half * up - (growth - half) * (rise - up)) / determinant
        above = ((growth - half) * (fall - down) - half * down) / determinant
        if upwind and above < 0:
            below, above = min(growth, 0.0) / fall, 0.0
        elif upwind and below < 0:
            below, above = 0.0, max(growth, 0.0) / rise
        weights[0, i], weights[1, i] = below, above
    return weights


def central_weights(
    nodes: Floats, variance: float | Floats, growth: float
) -> tuple[Floats, Floats]:
    """The weights of each inner node's two neighbours in  variance/2·(v'' - v') + growth·v'.

    They are exact for 1, x and eˣ, so cash and shares carry no error.
    """
    weights = _neighbours(nodes, np.full(nodes.size - 2, variance, float), float(growth), False)
    return weights[0, 1:-1], weights[1, 1:-1]


def operator(nodes: Floats, variance: float | Floats, growth: float) -> Floats:
    """`central_weights` for all nodes; those at the ends do not move.

    Where the drift would make one weight negative, the other alone is used, exact for 1 and eˣ.
    """
    return _neighbours(nodes, np.full(nodes.size - 2, variance, float), float(growth), True)


def upwind_band(nodes: Floats, variances: Floats, drifts: Floats) -> Floats:
    """Five weights for each node in  variances/2·v'' + drifts·v'.

    The slope takes four nodes, leaning the way of the drift, so it stays smooth with no diffusion.
    An end has no diffusion, and no drift that would leave the grid.
    """
    size = nodes.size
    offsets = np.arange(-2, 3)
    columns = np.arange(size)[:, None] + offsets
    gaps = nodes[columns.clip(0, size - 1)] - nodes[:, None]
    downwind = np.where(drifts > 0, -2, 2)[:, None]
    used = (columns >= 0) & (columns < size) & (offsets != 0) & (offsets != downwind)
    safe = np.where(used, gaps, 1.0)
    band = np.zeros((size, 5))
    for k in (0, 1, 3, 4):  # the slope at the node of each Lagrange polynomial
        others = used & used[:, k, None] & (offsets != offsets[k])
        ratios = np.where(others, safe / np.where(others, safe - gaps[:, k, None], 1.0), 1.0)
        band[:, k] = np.where(used[:, k], drifts * ratios.prod(axis=1) / safe[:, k], 0.0)
    if drifts[0] <= 0:
        band[0] = 0.0
    if drifts[-1] >= 0:
        band[-1] = 0.0
    down, up = -gaps[1:-1, 1], gaps[1:-1, 3]
    band[1:-1, 1] += variances[1:-1] / (down * (down + up))
    band[1:-1, 3] += variances[1:-1] / (up * (down + up))
    band[:, 2] = -band.sum(axis=1)
    return band


@kernel
def derivatives_at(nodes: Floats, values: Floats, points: Floats) -> Floats:
    """For each point, the value and two derivatives of the polynomial through the six nearest nodes."""
    rows = np.empty((points.size, 3))
    count = min(nodes.size, 6)
    table = np.empty(count)
    at = 0
    for p in range(points.size):
        while at < nodes.size and nodes[at] < points[p]:
            at += 1
        while at and nodes[at - 1] >= points[p]:
            at -= 1
        first = max(min(at - 3, nodes.size - count), 0)
        for i in range(count):
            table[i] = values[first + i]
        for order in range(1, count):  # Newton's divided differences
            for i in range(count - 1, order - 1, -1):
                table[i] = (table[i] - table[i - 1]) / (nodes[first + i] - nodes[first + i - order])
        value = slope = curvature = 0.0
        for i in range(count - 1, -1, -1):
            offset = points[p] - nodes[first + i]
            curvature = curvature * offset + 2 * slope
            slope = slope * offset + value
            value = value * offset + table[i]
        rows[p, 0], rows[p, 1], rows[p, 2] = value, slope, curvature
    return rows


def slope_weights(nodes: Floats) -> Floats:
    """The weights of each node's two neighbours in v', to second order; zero at the ends."""
    down, up = nodes[1:-1] - nodes[:-2], nodes[2:] - nodes[1:-1]
    weights = np.zeros((2, nodes.size))
    weights[:, 1:-1] = np.array([-up / down, down / up]) / (down + up)
    return weights


def interpolation(nodes: Floats, points: Floats) -> Floats:
    """Three matrices, from values on six or more nodes to the quintic and its derivatives at the points."""
    columns = (nodes.searchsorted(points) - 3).clip(0, nodes.size - 6)[:, None] + np.arange(6)
    offsets = nodes[columns] - points[:, None]
    scales = offsets[:, -1:] - offsets[:, :1]
    inverses = np.linalg.inv((offsets / scales)[..., None] ** np.arange(6))
    matrices = np.zeros((3, points.size, nodes.size))
    rows = np.arange(points.size)[:, None]
    for order in range(3):
        matrices[order, rows, columns] = math.factorial(order) * inverses[:, order] / scales**order
    return matrices


def cells_at(nodes: Floats, points: Floats) -> Floats:
    """The width of the cell that holds each point, or of the nearest."""
    at = nodes[1:-1].searchsorted(points)
    cells: Floats = nodes[at + 1] - nodes[at]
    return cells
