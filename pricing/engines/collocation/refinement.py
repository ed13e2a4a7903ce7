"""From level to level, and the error estimate.

The first levels grow in both directions at once, which settles most trades. In a hard one the error
is nearly all in one direction, and a level that grows only that costs far less. So the changes so far
are then split in two, by a solve at each corner between the levels, and from there on each level
refines the direction with the larger error. The estimate is the sum of the two.
"""

import math
from collections.abc import Iterator
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import ALLOWANCES, Problem, Slopes, Solution, Task
from pricing.core.term_structures import ForwardCurve
from pricing.engines.collocation.exponentials import MOST_BYTES
from pricing.engines.collocation.levels import FLOOR, PROBES, Fineness, Level, Method
from pricing.engines.collocation.slopes import slopes_of
from pricing.methods.convergence.refinement import floor_greeks, weigh_changes
from pricing.numerics.arrays import Floats

# Weights of the last changes between levels: if each is under the given share of the one before, and if not.
_FAST_WEIGHTS = (0.05, 0.4, 2.5)  # fitted
_SLOW_WEIGHTS = (0.5, 1.5, 3.0)  # fitted
_FAST_SHARE = 0.4
# The same where the frequencies grow in long strides, for errors that fall only as a power of them,
# and for those of an American's dates.
_LONG_FAST_WEIGHTS = (0.03, 0.25, 1.5)  # fitted
_LONG_SLOW_WEIGHTS = (0.25, 0.7, 2.0)  # fitted
_POWER_WEIGHTS = (0.25, 1.0, 2.5)  # fitted
_AMERICAN_WEIGHTS = (0.15, 0.5, 2.5)  # fitted
# An error in the price waves at least at this share of the highest frequency that matters, as Greeks show.
_GREEK_WEIGHT = 0.3  # fitted
# Delta and gamma have no slope of their own to compare, so on few dates their changes weigh this much more.
_GREEK_MARGIN = 2.0  # fitted
# The weight of a change in delta, over the highest frequency that matters, as a change in the price.
_SLOPE_WEIGHT = 0.7  # fitted
# At a correlation of ±1 the density has a sharp edge, and levels can agree before they resolve it. These
# are the added weight there, and the 1 - rho² over which it fades.
_EDGE_WEIGHT = 3.0  # fitted
_EDGE_WIDTH = 0.1  # fitted
# A finer level in one direction has more detail for the other to miss, whose error grows by this factor.
_STALE_WEIGHT = 1.3  # fitted

# The rest set how the work goes, and are no part of an error estimate.
_GROWTH = 1.22
# Frequencies are cheap, and gain less. An error that falls as their power may also pass over a hump on
# which close levels agree, so theirs then grows in long strides.
_LONG_GROWTH = _GROWTH**2
_FEW_DATES = 100
_FINEST = Fineness(60.0, 6.0)
# A first estimate within so many times the tolerance is followed by up to two more in both directions.
_WITHIN_REACH = 4.0
# Up to so many levels past the price's are solved for vega and theta.
_MORE_FOR_SLOPES = 2


class _Stride(Enum):
    """How the levels of a run of changes grow."""

    SHORT = auto()
    LONG = auto()
    POWER = auto()  # long, with errors that fall only as a power
    AMERICAN = auto()  # long, in the dates too


def _first_stride(method: Method) -> _Stride:
    if method.is_slow:
        return _Stride.POWER
    return _Stride.AMERICAN if method.scales.is_american else _Stride.SHORT


def _weights(stride: _Stride, is_fast: bool) -> tuple[float, ...]:
    if stride is _Stride.SHORT:
        return _FAST_WEIGHTS if is_fast else _SLOW_WEIGHTS
    if stride is _Stride.LONG:
        return _LONG_FAST_WEIGHTS if is_fast else _LONG_SLOW_WEIGHTS
    return _POWER_WEIGHTS if stride is _Stride.POWER else _AMERICAN_WEIGHTS


def _diagonal(method: Method, coarser: bool) -> tuple[list[Fineness], int]:
    """The levels that grow in both directions, and how many of them the first estimate takes.

    A barrier or an extremum on few dates has an erratic error, so it takes one more, which is coarse.
    """
    scales = method.scales
    timeline = scales.timeline
    usual = max(1.265 * (math.log(scales.tolerance) / math.log(1e-6)) ** 1.3, 0.82)
    usual /= _GROWTH if coarser else 1.0
    is_cut = (timeline.is_observed or timeline.has_reset) and not scales.is_american
    count = 4 if is_cut and (method.is_slow or timeline.times.size <= _FEW_DATES) else 3
    growth = _GROWTH if _first_stride(method) is _Stride.SHORT else _LONG_GROWTH
    powers = range(1 - count, math.ceil(math.log(_FINEST.variance / usual, _GROWTH)))
    return [Fineness(usual * growth**power, usual * _GROWTH**power) for power in powers], count


def _changes(method: Method, levels: list[Floats], stride: _Stride) -> Floats:
    """The errors of the last of three or more levels, from their probes.

    An error waves in the spot and in the variance, so at one point two levels may agree by chance.
    They seldom do at several variances, and in the slope too.
    """
    scales = method.scales
    law = scales.law
    probes = np.array(levels[-4:])[:, : PROBES.size]
    probes = probes.reshape(len(probes), PROBES.size, -1, 3)
    prices = probes[..., 0].reshape(len(probes), -1)
    slopes = _SLOPE_WEIGHT / method.detail * probes[:, 0, :, 1]
    compared = np.hstack((prices, slopes))
    sizes = np.abs(np.diff(compared, axis=0)).max(axis=1)
    is_fast = (sizes[-1] < sizes[:-1] * _FAST_SHARE ** np.arange(sizes.size - 1, 0, -1)).all()
    weights = _weights(stride, is_fast)
    margin = _GREEK_MARGIN if scales.timeline.times.size <= _FEW_DATES else 1.0
    errors = margin * weigh_changes(probes.reshape(len(probes), -1, 3), weights)
    errors[0] = weigh_changes(compared, weights).max()
    floor_greeks(errors, _GREEK_WEIGHT * scales.frequency_today)
    roughness = min((law.xi * scales.timeline.life.length / scales.deviation) ** 2, 1.0)
    return errors * (1 + _EDGE_WEIGHT * roughness * math.exp((law.rho**2 - 1) / _EDGE_WIDTH))


class _Levels:
    """One run through a method's levels. Those that an earlier run `solved` are not solved again."""

    def __init__(self, method: Method, budget: Budget, solved: dict[Fineness, Level]) -> None:
        scales = method.scales
        self._method = method
        self._budget = budget
        self._solved = solved
        self._wanted = ALLOWANCES * scales.tolerance * scales.size
        self._floor = FLOOR * scales.size * (1 + 1 / scales.deviation) ** np.arange(3)

    def _solve(self, fineness: Fineness) -> Level:
        if fineness in self._solved:
            return self._solved[fineness]
        seconds, memory = self._method.cost(fineness)
        if memory > 2 * MOST_BYTES:  # the matrices, and as much again for the values
            raise MemoryError
        self._budget.require(seconds, memory)
        self._solved[fineness] = self._method.solve(fineness, self._budget)
        return self._solved[fineness]

    def _finished(self, level: Level, changes: Floats) -> Solution:
        solution = level.solution.copy()
        solution.errors += self._floor + changes
        return solution

    def solutions(self, steps: list[Fineness], count: int, may_split: bool) -> Iterator[Solution]:
        """These levels, of which the first estimate takes `count`, and then one direction at a time."""
        method = self._method
        stride = _first_stride(method)
        probes: list[Floats] = []
        for fineness in steps:
            level = self._solve(fineness)
            probes.append(level.probes)
            if len(probes) < count:  # all that is known is the most that it can be worth
                most = method.scales.bound + np.abs(level.solution.values[..., 0]).max()
                errors = ALLOWANCES * most
                floor_greeks(errors, method.scales.frequency_today)
                yield self._finished(level, errors)
                continue
            changes = _changes(method, probes, stride)
            yield self._finished(level, changes)
            if (changes < self._floor).all():
                return
            is_far = (changes > _WITHIN_REACH * self._wanted).any()
            if may_split and (is_far or len(probes) > count + 1):
                latest = steps[: len(probes)][-4:]
                yield from self._one_at_a_time(latest, probes[-4:], level, changes)
                return

    def _split(self, steps: list[Fineness], probes: list[Floats]) -> list[list[Floats]]:
        """For each direction, a running sum of the changes that it made to these levels."""
        by_spot, by_variance = [0 * probes[0]], [0 * probes[0]]
        for (coarse, before), (fine, after) in pairwise(zip(steps, probes, strict=True)):
            corner = self._solve(Fineness(fine.spot, coarse.variance)).probes
            by_spot.append(by_spot[-1] + corner - before)
            by_variance.append(by_variance[-1] + after - corner)
        return [by_spot, by_variance]

    def _one_at_a_time(
        self, steps: list[Fineness], probes: list[Floats], level: Level, changes: Floats
    ) -> Iterator[Solution]:
        method = self._method
        sums = self._split(steps, probes)
        strides = [_first_stride(method), _Stride.SHORT]
        errors = np.array([_changes(method, sums[way], strides[way]) for way in range(2)])
        strides[0] = _Stride.LONG if strides[0] is _Stride.SHORT else strides[0]
        fineness = list(steps[-1])
        solution = self._finished(level, changes)
        while not (errors < self._floor).all():
            excess = errors / self._wanted
            excess[0] += level.of_dates / self._wanted
            # The price comes before the Greeks.
            is_settled = solution.errors[0] <= self._wanted[0]
            way = int((excess.max(axis=1) if is_settled else excess[:, 0]).argmax())
            fineness[way] *= _GROWTH if way else _LONG_GROWTH
            if fineness[way] > _FINEST[way]:
                return
            before, level = level, self._solve(Fineness(*fineness))
            sums[way].append(sums[way][-1] + level.probes - before.probes)
            errors *= _STALE_WEIGHT
            errors[way] = _changes(method, sums[way], strides[way])
            solution = self._finished(level, errors.sum(axis=0))
            yield solution


def task(problem: Problem, method: Method, coarser: bool = False) -> Task:
    """The method's levels, from one earlier if `coarser`, and a forecast up to the second estimate.

    Trades that are moved for a Greek must all have the same levels, so theirs grow in both directions.
    """
    steps, count = _diagonal(method, coarser)
    seconds = [method.cost(step)[0] for step in steps[: count + 1]]
    solved: dict[Fineness, Level] = {}

    def solutions(budget: Budget) -> Iterator[Solution]:
        return _Levels(method, budget, solved).solutions(steps, count, problem.frozen is None)

    def slopes(_: ForwardCurve, budget: Budget) -> Iterator[Slopes]:
        own = steps[: sum(step in solved for step in steps) + _MORE_FOR_SLOPES]
        found = _Levels(method, budget, solved).solutions(own, count, may_split=False)
        levels = (
            (solved[step].probes, each.errors) for each, step in zip(found, own, strict=False)
        )
        return slopes_of(problem, method.scales, levels, count)

    has_slopes = problem.log_spots is None
    return Task(sum(seconds), solutions, False, seconds[0], slopes if has_slopes else None)
