"""Finite differences under local volatility."""

import math

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Problem, Solution
from pricing.core.surface import Smile
from pricing.core.windows import start_of
from pricing.engines.pide import grid_errors
from pricing.engines.pide.march import Equation
from pricing.engines.pide.solver import Solver
from pricing.methods.lattices import ExerciseRows
from pricing.methods.local_bounds import at_highest
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.elements import gauss_points
from pricing.numerics.stencils import operator

_POINTS = 3
# Levels converge erratically until they resolve the steepest part of a smile. This is the share of their
# changes that may remain, for each factor e by which the volatility changes within one deviation.
_ERRATIC_PER_STEEPNESS = 0.05  # fitted
# The cost of a volatility that turns round within a cell, over the cell's share of a deviation.
_HIDDEN_WEIGHT = 0.1  # fitted
# The nodes' variance misses the spot's by less than this share at a mere bend, which levels do show.
_MERE_BEND = 0.05


def node_variances(nodes: Floats, smile: Smile) -> Floats:
    """For each inner node, the harmonic mean of the variance under its hat.

    A second difference is the mean of the second derivative under that hat, and the equation makes that
    derivative a smooth function over the variance. So a knot inside a cell costs no order.
    """
    ends = np.union1d(nodes, smile.knots[(smile.knots > nodes[0]) & (smile.knots < nodes[-1])])
    points, weights = gauss_points(ends, _POINTS)
    cells = (nodes.searchsorted(ends[:-1], "right") - 1).repeat(_POINTS)
    gaps = np.diff(nodes)
    weights /= np.maximum(smile.at(points) ** 2, 1e-100)
    rising = weights * (points - nodes[cells]) / gaps[cells]
    inverses = np.bincount(cells, rising)[:-1] + np.bincount(cells, weights - rising)[1:]
    variances: Floats = (gaps[:-1] + gaps[1:]) / 2 / np.maximum(inverses, 1e-300)
    return variances


def _hidden(nodes: Floats, smile: Smile) -> Floats:
    """For each cell, how far the log of the volatility goes there and back again inside it."""
    ends = np.union1d(nodes, smile.knots.clip(nodes[0], nodes[-1]))
    changes = np.diff(np.log(smile.at(ends).clip(min=1e-100)))
    cells = nodes.searchsorted(ends[:-1], "right") - 1
    travelled = np.bincount(cells, np.abs(changes)).astype(float)
    hidden: Floats = travelled - np.abs(np.bincount(cells, changes))
    return hidden


class LocalSolver(Solver):
    """The timeline's variances, which are those at the spot, serve as a scale."""

    # The nodes' count, the smile and the rates of the last equation, which most dates leave as they are.
    _market: tuple[int, int, float, float] | None = None

    def __init__(self, problem: Problem) -> None:
        assert problem.process.surface is not None
        self._surface = problem.process.surface
        super().__init__(problem)
        steepness = self._deviation * max(smile.steepness for smile in self._surface.smiles)
        self._erratic = min(_ERRATIC_PER_STEEPNESS * steepness, 1.0)

    def _seen(self, smile: Smile) -> Smile:
        return smile.seen_from(self._problem.spot, self._timeline.events.mirrored)

    def _widest(self, timeline: Timeline) -> Timeline:
        return at_highest(timeline, self._surface)

    def _during(self, equation: Equation, nodes: Floats, time: float) -> Equation:
        later = self._dates[min(int(self._dates.searchsorted(time, "right")), self._dates.size - 1)]
        smile = self._surface.between(time, later)
        rate, growth = self._rates(time)
        market = nodes.size, id(smile), rate, growth
        if market == self._market and time < self._dates[-1]:
            return equation
        self._market = market
        weights = operator(nodes, node_variances(nodes, self._seen(smile)), growth)
        return equation._replace(weights=weights, rate=rate)

    def _solve(self, scale: float, parts: Integers, budget: Budget, reports: bool) -> Solution:
        """Gamma goes as one over the variance at the spot itself, where nodes see a mean around it."""
        solution = super()._solve(scale, parts, budget, reports)
        if reports:
            nodes, spots = self._nodes(scale), self._timeline.starts
            smile = self._seen(self._surface.smiles[0])
            means = np.interp(spots, nodes[1:-1], node_variances(nodes, smile))
            missed = np.abs(means / smile.at(spots).clip(min=1e-8) ** 2 - 1)
            missed *= np.minimum(missed / _MERE_BEND, 1.0)
            solution.errors[2] += (missed * np.abs(solution.values[..., 2])).max()
        return solution

    def _errors(self, nodes: Floats, regions: ExerciseRows, steps: int) -> Floats:
        """Every level may miss the same zigzag."""
        hidden = np.max([_hidden(nodes, self._seen(each)) for each in self._surface.smiles], axis=0)
        distances = np.abs(nodes[1:] - nodes[1:].clip(*self._timeline.extent))
        shares = np.diff(nodes) / self._deviation * np.exp(-distances / self._deviation)
        missed = _HIDDEN_WEIGHT * float((hidden.clip(max=1.0) ** 2 * shares).max())
        return super()._errors(nodes, regions, steps) + self._size * missed * self._growth

    def _boundary_errors(self, nodes: Floats, regions: ExerciseRows) -> Floats:
        """Gamma's jump is over the variance at the boundary, which the highest variance may reach."""
        widest = self._widest(self._timeline)
        errors = grid_errors.boundary_errors(widest, nodes, regions, 0.0, self._exercise_window)
        first = widest.times.searchsorted(start_of(self._exercise_window))
        ends = np.array([end for date, *ends in regions if date == first for end in ends])
        ends = ends[(ends > nodes[0]) & (ends < nodes[-1])]
        lowest = min(
            self._seen(each).at(ends).min(initial=math.inf) for each in self._surface.smiles
        )
        life = widest.life
        return errors * max(life.variance / life.length / max(float(lowest), 1e-3) ** 2, 1.0)
