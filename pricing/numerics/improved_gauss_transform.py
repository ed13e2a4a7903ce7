"""The improved fast Gauss transform, in any dimension (Yang, Duraiswami and Gumerov; Raykar et al. 2005).

It computes  G(x_j) = Σ_k q_k · exp(-|x_j - y_k|²)  for points already scaled by the bandwidth. The
sources are grouped round farthest-point centres. With a = y - centre and b = x - centre,

    exp(-|a - b|²) = exp(-|a|²) · exp(-|b|²) · Σ_α (2^|α|/α!) · a^α · b^α,

cut at the total degree that the error bound asks for. Unlike the Hermite transform's, the number of
terms grows only polynomially with the dimension. The plan has the same panels as that transform's,
so `apply_transform` applies it.
"""

import bisect
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.gauss_transform import Plan, add_panel, apply_transform
from pricing.numerics.jit import inlined, kernel, subroutine
from pricing.numerics.simd import LANES

_Recipe = tuple[Integers, Floats]


class ClusteredPlan(NamedTuple):
    """A plan whose sources are in order of their clusters."""

    plan: Plan
    order: Integers  # the sources' original places

    def apply(self, charges: Floats) -> Floats:
        """G at the targets, for charges in the sources' original order."""
        return apply_transform(self.plan, charges[self.order])


@inlined
def _square(point: Floats, centre: Floats) -> float:
    total = 0.0
    for axis in range(point.size):
        total += (point[axis] - centre[axis]) ** 2
    return total


@kernel
def farthest_points(points: Floats, radius: float) -> tuple[Integers, Integers, float]:
    """Centres, each point's cluster, and the largest distance to a centre, which is under `radius`.

    Each new centre is the point farthest from all the others (Gonzalez 1985).
    """
    count = len(points)
    centres = np.zeros(count + 1, np.int64)
    labels = np.zeros(count, np.int64)
    squares = np.full(count, math.inf)
    clusters = 0
    largest = math.inf
    while largest > radius * radius:
        largest = -1.0
        centre = points[centres[clusters]]
        for i in range(count):
            square = _square(points[i], centre)
            if square < squares[i]:
                squares[i] = square
                labels[i] = clusters
            if squares[i] > largest:
                largest = squares[i]
                centres[clusters + 1] = i
        clusters += 1
    return centres[:clusters], labels, math.sqrt(largest)


def taylor_order(radius: float, tolerance: float) -> int:
    """The least order p with (2^p/p!)·(ab)^p·exp(-(a - b)²) in tolerance, for a <= radius and any b."""

    def digits(order: int) -> float:
        worst = (radius + math.sqrt(radius**2 + 2 * order)) / 2
        log_power = order * math.log(2 * radius * worst + 1e-300)
        return math.lgamma(order + 1) + (worst - radius) ** 2 - log_power

    return 1 + bisect.bisect(range(1, 200), -math.log(tolerance), key=digits)


@functools.lru_cache(64)
def _monomials(dimension: int, order: int) -> _Recipe:
    """For each monomial of degree under `order`, an earlier one and the axis that raises it to this.

    With them comes the factor by which √(2^|α|/α!) then grows.
    """
    places: dict[tuple[int, ...], int] = {(): 0}
    rows = [(0, 0)]
    factors = [1.0]
    for degree in range(1, order):
        for axes in itertools.combinations_with_replacement(range(dimension), degree):
            places[axes] = len(rows)
            rows.append((places[axes[:-1]], axes[-1]))
            factors.append(math.sqrt(2 / axes.count(axes[-1])))
    return np.array(rows), np.array(factors)


@subroutine
def _fill(
    entries: Floats, strides: tuple[int, int], points: Floats, centre: Floats, recipe: _Recipe
) -> None:
    """Write each point's weighted monomials; the strides are between points and between monomials."""
    parents, factors = recipe
    for i in range(len(points)):
        entries[i * strides[0]] = math.exp(-_square(points[i], centre))
    for m in range(1, factors.size):
        source = parents[m, 0] * strides[1]
        axis = parents[m, 1]
        for i in range(len(points)):
            at = i * strides[0]
            offset = points[i, axis] - centre[axis]
            entries[at + m * strides[1]] = entries[at + source] * factors[m] * offset


@kernel
def _panels(
    sources: Floats,
    starts: Integers,
    centres: Floats,
    targets: Floats,
    cutoff: float,
    recipe: _Recipe,
    max_bytes: float,
) -> tuple[Integers, Floats, int]:
    """A plan's panels, its entries, and where its result starts."""
    terms = recipe[1].size
    blocks = -(-len(targets) // LANES)
    rows = -(-terms // LANES) * LANES
    if blocks * len(centres) > max_bytes:
        raise MemoryError
    near = np.zeros((blocks, len(centres)), np.bool_)
    pairs = 0
    for j in range(len(targets)):
        for cluster in range(len(centres)):
            if not near[j // LANES, cluster] and _square(targets[j], centres[cluster]) < cutoff**2:
                near[j // LANES, cluster] = True
                pairs += 1
    size = len(sources) * rows + pairs * LANES * terms
    if 8.0 * size > max_bytes:
        raise MemoryError
    entries = np.zeros(size)
    panels = np.empty((len(centres) * rows // LANES + pairs, 5), np.int64)
    result = len(sources) + len(centres) * rows
    row = 0
    for cluster in range(len(centres)):
        first = starts[cluster]
        stop = starts[cluster + 1]
        _fill(entries[first * rows :], (rows, 1), sources[first:stop], centres[cluster], recipe)
        moments = len(sources) + cluster * rows
        for lane in range(0, rows, LANES):
            panel = moments + lane, first * rows + lane, rows, first, stop - first
            row = add_panel(panels, row, panel)
    at = len(sources) * rows
    for block in range(blocks):
        points = targets[block * LANES : (block + 1) * LANES]
        for cluster in range(len(centres)):
            if near[block, cluster]:
                _fill(entries[at:], (1, LANES), points, centres[cluster], recipe)
                moments = len(sources) + cluster * rows
                row = add_panel(panels, row, (result + block * LANES, at, LANES, moments, terms))
                at += LANES * terms
    return panels, entries, result


def plan_improved(
    sources: Floats, targets: Floats, tolerance: float, max_bytes: float = math.inf
) -> ClusteredPlan:
    """Plan a transform between rows of points, whose error is under `tolerance` times Σ|q|.

    It is quickest if targets that are neighbours in the list are neighbours in space.
    """
    dimension = sources.shape[1]
    # Larger clusters mean more terms, but fewer clusters near each target. On a line the two cancel.
    centres, labels, radius = farthest_points(sources, {1: 0.5, 2: 1.0}.get(dimension, 0.7))
    order = labels.argsort(kind="stable")
    degree = taylor_order(radius, tolerance)
    if 8.0 * math.comb(degree - 1 + dimension, dimension) * len(sources) > max_bytes:
        raise MemoryError
    starts = labels[order].searchsorted(np.arange(centres.size + 1))
    cutoff = radius + math.sqrt(-math.log(tolerance))
    recipe = _monomials(dimension, degree)
    panels, entries, result = _panels(
        sources[order], starts, sources[centres], targets, cutoff, recipe, float(max_bytes)
    )
    plan = Plan(panels, entries, result, len(targets), 0, degree, entries.size)
    return ClusteredPlan(plan, order)
