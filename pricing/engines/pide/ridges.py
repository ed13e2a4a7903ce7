"""An American on the largest or smallest of two or three assets, by explicit finite differences.

The payoff has a ridge wherever two amounts are equal. A call on the smallest, or a put on the largest,
is exercised on the ridge itself. Dates miss a ridge by the root of their step, and so does a grid that
lies askew to it. Here the ridges run through the nodes, and no move steps over one, so the error is of
second order in the spacing.

The axes are the gaps between the sorted log amounts, and a level that is independent of them and moves
with its own drift. A move shifts one amount by one cell against the others, which makes the lattice of
gaps hexagonal. Toward today the paths span less, so the spacing is halved each time they span half.

Tested against a cubic lattice in the log spots, exchange options, and Europeans where waiting is free.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.core.basket import Basket, pack, spread
from pricing.core.budget import Budget
from pricing.core.problem import Solution, Task
from pricing.methods.basket_axes import derivatives_in
from pricing.methods.convergence.refinement import weigh_changes
from pricing.numerics import hexagonal_step
from pricing.numerics.arrays import EPSILON, Floats

# By the number of assets: each gap between two of them, and each move, in terms of the axes.
_GAPS = {2: np.array([[1]]), 3: np.array([[1, 0], [0, 1], [1, 1]])}
_MOVES = {2: np.array([[1], [0], [0]]), 3: np.array([[1, 0], [-1, 1], [0, -1]])}
# The chance of a move in one step. The scheme is stable up to 1.
_MOVING = 2 / 3
_FIRST_STEPS = 8
_STAGES = 3
# Where all the ridges meet, the tip of the exercise region may lie within a cell of the spots.
_STAGES_AT_A_TIP = 5
# Over a stage's span. A stage stops at a quarter of it, where the levels are then back in place.
_SWAYS = 4
# Twice the last change between limits covers an error that keeps two thirds at each level. The one
# before counts for 2^-1.5 of that, as an error of third order falls.
_LIMIT_WEIGHTS = (2 * 2**-1.5, 2.0)  # fitted
# The share of the plain levels' error that extrapolation may leave.
_PLAIN_WEIGHTS = (0.25,)  # fitted
# A step rounds a sum over a node and its neighbours.
_STEP_ROUNDINGS = 8.0  # fitted
_FEWEST_LEVELS = 4
# Cells beyond the paths' own range, which leave room to interpolate at the spots.
_MARGIN = 4
# Past this many times the usual steps, a level of any use takes too long.
_MOST_STIFFNESS = 40.0
_SECONDS_PER_NODE = 2e-9
# The cubic through four even nodes, at their middle: each node's place from there, and its weight.
_MIDPOINT_RULE = ((-1.5, -1 / 16), (-0.5, 9 / 16), (0.5, 9 / 16), (1.5, -1 / 16))


class _Grid(NamedTuple):
    """The nodes of one stage. Those of the gaps are whole multiples of the spacing."""

    spacing: float
    cells: list[Floats]  # along each gap's axis
    level_spacing: float
    levels: Floats  # in cells, with 0 in the middle

    @property
    def shape(self) -> tuple[int, ...]:
        return (*(axis.size for axis in self.cells), self.levels.size)

    @property
    def nodes(self) -> Floats:
        """The gaps, with a row for each node of their lattice."""
        mesh = np.meshgrid(*self.cells, indexing="ij")
        return self.spacing * np.stack(mesh, axis=-1).reshape(-1, len(self.cells))


def _halved(values: Floats, coarse: _Grid, fine: _Grid) -> Floats:
    """The values on a grid of half the spacing, by cubics along the move that a new node bisects."""
    unit = np.eye(coarse.levels.size)
    levels = fine.levels / 2 - coarse.levels[0]
    across = sum(
        weight * unit[:, (levels + 2 * place * (levels % 1)).astype(int)]
        for place, weight in _MIDPOINT_RULE
    )
    nodes = (fine.nodes / fine.spacing / 2 - [axis[0] for axis in coarse.cells]).round(1)
    moves = 2 * (nodes % 1) * [1, -1][: len(fine.cells)]
    rows = np.zeros((len(nodes), coarse.levels.size))
    for place, weight in _MIDPOINT_RULE:
        ends = (nodes + place * moves).astype(int)
        rows += weight * values[np.ravel_multi_index(tuple(ends.T), coarse.shape[:-1], "clip")]
    return rows @ across


def _cubic(nodes: Floats, spacing: float) -> Floats:
    """Weights for the value and two derivatives at 0, from these nodes in cells."""
    coefficients = np.linalg.inv(np.vander(nodes, increasing=True))[:3]
    return np.asarray(coefficients * [[1.0], [1 / spacing], [2 / spacing**2]])


def _shares(moments: Floats) -> Floats:
    """What each move must carry of the gaps' second moments. One of the three may be negative."""
    if len(moments) == 1:
        return np.array([moments[0, 0], 0.0, 0.0])
    return np.array([moments[0].sum(), -moments[0, 1], moments[1].sum()])


class _Lattice:
    def __init__(self, basket: Basket) -> None:
        self._basket = basket
        self._gaps = _GAPS[basket.assets]
        self._moves = _MOVES[basket.assets]
        ranked = np.eye(basket.assets)[np.argsort(-basket.amounts, kind="stable")]
        to_gaps = ranked[:-1] - ranked[1:]
        self._start = to_gaps @ np.log(basket.amounts)
        self._drifts = to_gaps @ basket.drifts
        self._covariance = to_gaps @ basket.covariance @ to_gaps.T
        explained = np.linalg.pinv(self._covariance, 1e-10) @ to_gaps @ basket.covariance
        to_level = ranked[0] - ranked[0] @ explained.T @ to_gaps
        self._to_axes = np.vstack((to_gaps, to_level))
        self._loadings = np.linalg.inv(self._to_axes)[:, :-1]  # of x on the gaps
        self._level_drift = float(to_level @ basket.drifts)
        self._level_volatility = math.sqrt(max(to_level @ basket.covariance @ to_level, 0.0))
        self._volatilities = np.sqrt(((self._gaps @ self._covariance) * self._gaps).sum(1).clip(0))
        self._volatility = math.sqrt(basket.covariance.diagonal().max())
        deviation = self._volatility * math.sqrt(basket.maturity)
        at_a_tip = not basket.is_convex and self._start.sum() < deviation / 2 ** (_STAGES - 1)
        self._stages = _STAGES_AT_A_TIP if at_a_tip else _STAGES
        self._cut = 0.03 * min(max(basket.tolerance, 1e-8 * basket.size), 1e-4 * basket.size)
        # Beyond this many deviations, values are those of a later step. A call's paths weigh more
        # where it pays more, which moves them out by up to one deviation of the log spot.
        depth = math.log(max(basket.size * deviation / self._cut, 1e3))
        self._reach = math.sqrt(2 * depth) - 1.0 + (0.5 * deviation if basket.side > 0 else 0.0)

    @property
    def stiffness(self) -> float:
        """How many times the usual steps are needed, for a narrow gap or a strong drift."""
        steepest = np.abs(self._loadings @ self._moves.T).max()
        narrowest = min(self._volatilities.min(), self._volatility / steepest)
        widest = self._volatilities.max()
        # Central differences need the drift over a cell to be less than the diffusion over it.
        peclet = np.abs(self._gaps @ self._drifts) * widest / self._volatilities**2
        return float(np.max([widest / narrowest, *(peclet**2 * self._basket.maturity / 16)]))

    def steps(self, level: int) -> int:
        """How many steps of the first stage would fill the life."""
        return 4 * round(_FIRST_STEPS * self.stiffness / 4) << level

    def _spacings(self, steps: int) -> tuple[float, float]:
        """Those of the gaps and of the level, in the first stage."""
        step = self._basket.maturity / steps
        moments = self._covariance * step + np.outer(self._drifts, self._drifts) * step**2
        spacing = math.sqrt(_shares(moments).clip(min=0.0).sum() / _MOVING)
        # A chance of 1/6 each way fits the normal law's fourth moment too.
        natural = self._level_volatility * math.sqrt(3 * step * self.stiffness)
        return spacing, max(natural, 0.1 * self._volatility * math.sqrt(step))

    def _window(self, time: float, spacing: float) -> Floats:
        """The centre and the radius of each gap's range."""
        radii = self._reach * self._volatilities * math.sqrt(time) + _MARGIN * spacing
        return np.array([self._gaps @ (self._start + self._drifts * time), radii])

    def _level_reach(self, time: float, spacing: float) -> float:
        return self._reach * self._level_volatility * math.sqrt(time) / spacing + _MARGIN / 2

    def _grid(self, steps: int, stage: int) -> _Grid:
        spacing, level_spacing = (each / 2**stage for each in self._spacings(steps))
        time = self._basket.maturity / 4**stage
        centres, radii = self._window(time, spacing) / spacing
        ranges = zip(self._start / spacing, centres, radii, strict=False)
        cells = [
            np.arange(math.floor(min(ends) - radius), math.ceil(max(ends) + radius) + 1.0)
            for *ends, radius in ranges
        ]
        half = math.ceil(self._level_reach(time, level_spacing)) + hexagonal_step.SPARE_COLUMNS
        return _Grid(spacing, cells, level_spacing, np.arange(-half, half + 1.0))

    def _weights(self, step: float, spacing: float) -> Floats:
        """The discounted chances of staying, of each move, and of each move reversed."""
        means = self._drifts * step / spacing
        shares = _shares(self._covariance * step / spacing**2 + np.outer(means, means))
        # The drift is shared among the moves as the variance is, so that the chances stay positive.
        roots = np.sqrt(np.abs(shares) + 1e-3 * shares.max())
        pulls = roots * (np.linalg.pinv(self._moves.T * roots) @ means)
        chances = np.concatenate(([1 - shares.sum()], (shares + pulls) / 2, (shares - pulls) / 2))
        return np.asarray(math.exp(-self._basket.rate * step) * chances)

    def _underlying(self, grid: _Grid) -> tuple[Floats, Floats]:
        """At each node of the gaps, the deciding amount at a level of 0, and its asset."""
        terms = self._basket.terms((grid.nodes - self._start) @ self._loadings.T)
        if self._basket.payoff == "max":
            return terms.max(axis=1), terms.argmax(axis=1)
        return terms.min(axis=1), terms.argmin(axis=1)

    def _growths(self, grid: _Grid, time: float) -> Floats:
        return np.exp(grid.levels * grid.level_spacing + self._level_drift * time)

    def _payoff(self, grid: _Grid) -> Floats:
        """The payoff at maturity. Its kink at the strike is averaged over a cell."""
        basket = self._basket
        amounts, assets = self._underlying(grid)
        gains = np.outer(basket.side * amounts, self._growths(grid, basket.maturity))
        gains -= basket.side * basket.strike
        cells = np.maximum(grid.spacing * np.abs(self._loadings).max(axis=1), grid.level_spacing)
        widths = basket.strike * cells[assets]
        rows, columns = np.nonzero(np.abs(gains) < widths[:, None] / 2)
        gains[rows, columns] = (gains[rows, columns] + widths[rows] / 2) ** 2 / (2 * widths[rows])
        return gains.clip(min=0.0, out=gains)

    def _march(self, values: Floats, grid: _Grid, times: Floats, budget: Budget) -> Floats:
        """Step back from the first of these times to the last.

        Where three ridges meet, exercise starts at one level that hardly moves, and the error would
        depend on its place in its cell. So the levels sway by half a cell each way, which averages it.
        """
        basket = self._basket
        step = float(times[0] - times[1])
        weights = self._weights(step, grid.spacing)
        variance = step * (self._level_volatility / grid.level_spacing) ** 2
        zigzag = np.arcsin(np.sin(2 * math.pi * _SWAYS * times / times[0])) / math.pi
        sways = zigzag * 3 * variance * self.stiffness  # less where the level hardly diffuses
        offsets = self._moves @ np.array([*grid.shape[1:-1], 1])
        places = grid.nodes @ self._gaps.T
        amounts = basket.side * self._underlying(grid)[0]
        spare = values.copy()
        for time, sway, shift in zip(times[1:].tolist(), sways[1:], np.diff(sways), strict=True):
            along = (variance + shift**2 - shift) / 2, (variance + shift**2 + shift) / 2
            window = self._window(time, grid.spacing)
            reach = self._level_reach(time, grid.level_spacing)
            growths = self._growths(grid, time) * math.exp(sway * grid.level_spacing)
            gains = amounts, growths, basket.side * basket.at(time).strike
            hexagonal_step.step(
                values, spare, offsets, weights, along, places, window, reach, gains
            )
            values, spare = spare, values
            if values.size > 1e5:
                budget.require()
        return values

    def _at_spots(self, values: Floats, grid: _Grid) -> Floats:
        """The engine's vector. No gap is negative at the spots, so no node is from across a ridge."""
        middle = grid.levels.size // 2
        table = values.reshape(grid.shape)[..., middle - 1 : middle + 2]
        for cells, place in zip(grid.cells, self._start / grid.spacing, strict=True):
            first = int(max(math.floor(place) - 1, 0) - cells[0])
            weights = _cubic(cells[first : first + 4] - place, grid.spacing)
            table = np.tensordot(table[first : first + 4], weights, (0, 1))
        table = np.tensordot(table, _cubic(np.arange(-1.0, 2.0), grid.level_spacing), (0, 1))
        return pack(*derivatives_in(table, self._to_axes))

    def seconds(self, steps: int) -> float:
        nodes = math.prod(self._grid(steps, 0).shape)
        return self._stages * steps * (1.5e-5 + 0.25 * nodes * _SECONDS_PER_NODE)

    def solve(self, steps: int, budget: Budget) -> Solution:
        basket = self._basket
        grid = self._grid(steps, 0)
        points = math.prod(grid.shape)
        budget.require(self.seconds(steps), 40.0 * points)
        values = self._payoff(grid)
        taken = 0
        for stage in range(self._stages):
            if stage:
                finer = self._grid(steps, stage)
                values = _halved(values, grid, finer)
                grid = finer
            last = 0 if stage == self._stages - 1 else steps // 4
            times = np.arange(steps, last - 1, -1) / steps * basket.maturity / 4**stage
            values = self._march(values, grid, times, budget)
            taken += times.size - 1
        sharpness = 1 + 1 / (self._volatilities.min() * math.sqrt(basket.maturity))
        shared = self._cut + _STEP_ROUNDINGS * EPSILON * basket.size * taken
        errors = shared * spread(1.0, sharpness, sharpness**2, basket.assets)
        return Solution(self._at_spots(values, grid), errors, points, taken)

    def refined(self, budget: Budget) -> Iterator[Solution]:
        """Richardson limits of levels that each have twice the steps, and so half the error."""
        plain: list[Floats] = []
        for level in itertools.count():
            solution = self.solve(self.steps(level), budget)
            plain.append(solution.values)
            if len(plain) >= _FEWEST_LEVELS:
                limits = plain[-3:] + np.diff(plain[-4:], axis=0)
                solution.values = limits[-1]
                changes = weigh_changes(limits, _LIMIT_WEIGHTS)
                solution.errors += np.maximum(changes, weigh_changes(plain, _PLAIN_WEIGHTS))
                yield solution


def applies(basket: Basket) -> bool:
    """Whether this is such an American, with gaps that the lattice can resolve."""
    if basket.times is not None or basket.jumps or not basket.is_extremum or basket.assets > 3:
        return False
    with np.errstate(all="ignore"):
        return _Lattice(basket).stiffness <= _MOST_STIFFNESS


def plan(basket: Basket) -> Task:
    lattice = _Lattice(basket)
    # The estimate is about a tenth of the size over the steps.
    level = math.log2(max(0.01 * basket.size / basket.tolerance / _FIRST_STEPS, 8.0))
    return Task(1.3 * lattice.seconds(lattice.steps(math.ceil(min(level, 12)))), lattice.refined)
