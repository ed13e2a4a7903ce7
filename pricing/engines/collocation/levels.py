"""The scales of a problem, and the levels at which it is solved.

One number, the fineness, sets every resolution at once: the frequencies, the nodes in the variance,
the variance's top and an American's dates. So the changes between levels see the errors of them all.
At a fineness of 1 an everyday trade is good to about 1e-6 of the spot.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import ALLOWANCES, Problem, Solution, Task
from pricing.engines.collocation.exponentials import MOST_BYTES
from pricing.methods.convergence.refinement import weigh_changes
from pricing.methods.tail_bounds import value_scale
from pricing.methods.timeline import Timeline
from pricing.methods.variance_axis import VarianceAxis
from pricing.numerics.arrays import Floats

# Weights of the last changes between levels: if each is under the given share of the one before, if
# not, and if the method is known to converge only as a power.
_FAST_WEIGHTS = (0.05, 0.4, 2.5)  # fitted
_FAST_SHARE = 0.4
_SLOW_WEIGHTS = (0.5, 1.5, 3.0)  # fitted
_POWER_WEIGHTS = (1.5, 3.0, 4.0)  # fitted
# The weight of a change in delta, over the highest frequency that matters, as a change in the price.
_SLOPE_WEIGHT = 0.7  # fitted
# At a correlation of ±1 the density has a sharp edge, and levels can agree before they resolve it. These
# are the added weight there, and the 1 - rho² over which it fades.
_EDGE_WEIGHT = 3.0  # fitted
_EDGE_WIDTH = 0.1  # fitted
# Where the levels are compared: so many usual variances above today's.
_PROBES = np.array([0.0, 0.25, 0.5])
# What no level removes, over the value's size: the Taylor series' error, and that of the grid's kernel.
_FLOOR = 5e-11

# The rest set how the work goes, and are no part of an error estimate.
_GROWTH = 1.22
_FINEST = 6.0
# The decay of the life's characteristic function, as a log, at the last frequency that matters.
_LIFE_DECAY = 8.0
# The nodes at a fineness of 1, and the variance map's width and offset. The more a contract is cut,
# the more its value has a layer at a variance of zero.
_EUROPEAN = 16, (6.0, 0.55)
_BERMUDAN = 17, (6.0, 0.5)
_AMERICAN = 23, (8.0, 0.35)
_WITH_EDGES = 22, (2.0, 0.15)
_FEWEST_NODES = 8
# An American's errors fall slowly in the dates and frequencies, so its nodes need grow only as this power.
_AMERICAN_NODE_POWER = 0.7


class Scales:
    """A timeline with its law, and the sizes that the resolutions go by."""

    def __init__(self, problem: Problem, timeline: Timeline, is_american: bool = False) -> None:
        law = problem.process.factor
        assert law is not None
        self.timeline = timeline
        self.law = law.mirrored() if timeline.events.mirrored else law
        self.size, self.bound = value_scale(timeline)
        self.tolerance = min(max(problem.tolerance / self.size, _FLOOR), 1e-3)  # over the size
        years = timeline.life.length
        self.deviation = math.sqrt(self.law.average(years) * years)
        if not self.deviation > 0:
            raise OverflowError
        self._shaped_by = self
        self.frequency = self.damped(years, _LIFE_DECAY)
        self._usual_nodes, self._shape = _BERMUDAN if timeline.has_exercise else _EUROPEAN
        if timeline.is_observed or timeline.has_reset:
            self._usual_nodes, self._shape = _WITH_EDGES
        elif is_american:
            self._usual_nodes, self._shape = _AMERICAN
        self._node_power = _AMERICAN_NODE_POWER if is_american else 1.0
        # A variance that hardly moves needs fewer nodes.
        usual = self.deviation**2 / years
        moves = law.xi * math.sqrt(self.law.memory(years) * usual) + 10 * law.variance_jump
        moves += abs(self.law.expected(years) - law.start)
        self._restlessness = min(0.3 + 1.5 * moves / usual, 1.0)

    def damped(self, years: float, decay: float) -> float:
        """About the frequency at which the characteristic function of these years is exp(-decay).

        It falls as a Gaussian's does, and far out as an exponential, which is slow if |rho| is near 1.
        """
        law = self.law
        gaussian = math.sqrt(2 * decay / max(law.average(years) * years, 1e-200))
        rate = (law.start + law.inflow * years) * math.sqrt(1 - law.rho**2)
        return math.hypot(gaussian, min(decay * law.xi / max(rate, 1e-200), 6 * gaussian))

    def fading(self, frequencies: Floats, fineness: float) -> Floats:
        """A filter that passes what the first step leaves of today's variance.

        Beyond that the step leaves only a spike at a variance of zero, which the nodes smear.
        """
        cutoff = self.damped(float(self.timeline.steps.lengths[0]), 8 * fineness**2)
        weights: Floats = np.exp(-((frequencies / cutoff) ** 8))
        return weights

    def readings(self, axis: VarianceAxis) -> Floats:
        """The weights of the nodes at today's variance, and at the probes above it."""
        usual = self.deviation**2 / self.timeline.life.length
        return axis.interpolation(self.law.start + usual * _PROBES)

    def follow(self, other: "Scales") -> None:
        """Take a nearby problem's variances, so that differences between the two are smooth."""
        self._shaped_by = other

    def nodes(self, fineness: float) -> int:
        """How many variances a level has."""
        like = self._shaped_by
        usual = max(like._usual_nodes * like._restlessness, _FEWEST_NODES)
        return round(usual * math.pow(fineness, like._node_power))

    def axis(self, fineness: float) -> VarianceAxis:
        """A level's variances."""
        depth = 3.2 * fineness - 0.19 * math.log(self.tolerance)
        # A diffusion that reaches the top soon falls back, but a jump past it loses all the rest.
        depth *= 1.5 if self.law.variance_jump else 1.0
        like = self._shaped_by
        law = self.law._replace(start=like.law.start)  # a vega moves nothing else
        years = like.timeline.life.length
        return VarianceAxis(law, years, depth, self.nodes(fineness), self._shape)


class Level(NamedTuple):
    """One solve."""

    solution: Solution  # with the errors that the changes between levels do not see
    probes: Floats  # its values at today's variance and at those above it


class Method(Protocol):
    """A way to solve one problem at any fineness."""

    scales: Scales
    detail: float  # about the highest frequency in a level's error
    is_slow: bool  # whether its errors fall only as a power of the fineness

    def cost(self, fineness: float) -> tuple[float, float]:
        """A forecast of a level's seconds and bytes."""

    def solve(self, fineness: float, budget: Budget) -> Level:
        """One level."""


def _first_fineness(scales: Scales) -> float:
    return max(0.85 * (math.log(scales.tolerance) / math.log(1e-6)) ** 1.3, 0.55)


def _changes(method: Method, levels: list[Floats]) -> Floats:
    """The errors of the last of three or more levels, from their probes.

    An error waves in the spot and in the variance, so at one point two levels may agree by chance.
    They seldom do at several variances, and in the slope too.
    """
    scales = method.scales
    law = scales.law
    probes = np.array(levels[-4:]).reshape(min(len(levels), 4), _PROBES.size, -1, 3)
    prices = probes[..., 0].reshape(len(probes), -1)
    slopes = _SLOPE_WEIGHT / method.detail * probes[:, 0, :, 1]
    compared = np.hstack((prices, slopes))
    sizes = np.abs(np.diff(compared, axis=0)).max(axis=1)
    is_fast = (sizes[-1] < sizes[:-1] * _FAST_SHARE ** np.arange(sizes.size - 1, 0, -1)).all()
    weights = _POWER_WEIGHTS if method.is_slow else _FAST_WEIGHTS if is_fast else _SLOW_WEIGHTS
    errors = weigh_changes(probes[:, 0], weights)
    errors[0] = weigh_changes(compared, weights).max()
    roughness = min((law.xi * scales.timeline.life.length / scales.deviation) ** 2, 1.0)
    return errors * (1 + _EDGE_WEIGHT * roughness * math.exp((law.rho**2 - 1) / _EDGE_WIDTH))


def _solutions(method: Method, fineness: float, budget: Budget) -> Iterator[Solution]:
    scales = method.scales
    floor = _FLOOR * scales.size * (1 + 1 / scales.deviation) ** np.arange(3)
    values: list[Floats] = []
    while fineness < _FINEST:
        seconds, memory = method.cost(fineness)
        if memory > 2 * MOST_BYTES:  # the matrices, and as much again for the values
            raise MemoryError
        budget.require(seconds, memory)
        level, probes = method.solve(fineness, budget)
        values.append(probes)
        if len(values) < 3:  # all that is known is the most that the contract can be worth
            changes = ALLOWANCES * (scales.bound + np.abs(level.values[..., 0]).max())
        else:
            changes = _changes(method, values)
        shared = level.errors + floor
        level.errors = shared + changes
        yield level
        if (changes < floor).all():
            return
        fineness *= _GROWTH


def task(method: Method, coarser: bool = False) -> Task:
    """The method's levels, with one more at the start if `coarser`, and a forecast for the first four."""
    first = _first_fineness(method.scales) / (_GROWTH if coarser else 1.0)
    seconds = [method.cost(first * _GROWTH**level)[0] for level in range(4)]
    solutions = functools.partial(_solutions, method, first)
    return Task(sum(seconds), solutions, first_seconds=seconds[0])
