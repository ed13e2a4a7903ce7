"""The dates, the first level's steps and the grid, which all the levels of a solve share."""

import functools
import math

import numpy as np

from pricing.core.contract import Feature
from pricing.core.problem import Problem
from pricing.core.process import ExponentialJumps, NormalJumps
from pricing.core.variance import SquareRoot
from pricing.core.windows import windows_of
from pricing.methods.convergence.continuous import fill, on_dates
from pricing.methods.convergence.refinement import greek_growth
from pricing.methods.dividend_jump import drops
from pricing.methods.domain import choose_domain
from pricing.methods.tail_bounds import tail_bounds, value_scale
from pricing.methods.timeline import Timeline, resolve
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.stencils import Grid

# The first level: steps over the whole life, and cells in one deviation near a kink.
_FIRST_STEPS = 8
_FIRST_CELL = 0.2
# Merton's jumps go by the Gauss transform if this many cells resolve them across the window.
_MOST_JUMP_CELLS = 200
# The first levels take their nodes from the grid at this scale.
NESTED = 8
_CUT_SHARE = 0.02
# How much finer the cells at the spot are for an American's vega, theta and rho.
_CROWDING = 0.04


def is_nested(scale: float) -> bool:
    """Whether the nodes at this scale are among those at the scale `NESTED`."""
    return not (NESTED % scale or scale % 1)


class Layout:
    """One contract on its grid."""

    # Without American exercise, a gap starts with this many steps times the root of its share of the life.
    _steps_in_life = _FIRST_STEPS

    def __init__(self, problem: Problem) -> None:
        contract = problem.contract
        self._problem = problem
        self._american = Feature.CONTINUOUS_EXERCISE in contract.features
        self._watched = Feature.CONTINUOUS_BARRIER in contract.features
        self._exercise_window = contract.exercise.window if contract.exercise else None
        self._has_window = any(windows_of(contract))
        timeline = resolve(problem._replace(contract=on_dates(contract, problem.fixed_dates)), True)
        self._dates = timeline.times
        life = timeline.life
        law = self._jump_law(timeline)
        deviation = math.sqrt(life.variance)
        drift = abs(life.growth - law.compensator * life.length)
        # Steps must be short against the time between jumps, and the time to drift a deviation.
        rates = 3 * law.intensity * life.length, 4 * drift / deviation, 2 * abs(life.decay)
        count = max(_FIRST_STEPS, deviation, *rates)
        if count > 1e6:
            raise MemoryError
        self._shares = shares = (self._dates[1:] - self._dates[:-1]) / life.length
        least = (_FIRST_STEPS if self._american else self._steps_in_life) * np.sqrt(shares)
        parts = np.ceil(np.maximum(np.maximum(count * shares, least), 3) - 1e-9)
        self._parts: Integers = parts.astype(np.int64)
        frozen = None
        if (like := problem.frozen) and like.process.volatility:
            alike = like.contract.features == contract.features
            frozen = type(self)(like) if alike and like.contract.payoff == contract.payoff else None
        if frozen and frozen._parts.size == self._parts.size:
            self._parts = frozen._parts
        if self._american:  # the boundary is reported on the first level's dates
            dates = fill(self._dates, self._parts, 2.0)
            timeline = resolve(
                problem._replace(contract=on_dates(contract, dates)), self._has_window
            )
        self._timeline = timeline
        self._size, bound = value_scale(timeline)
        self._tolerance = min(max(problem.tolerance / self._size, 1e-12), 1e-4)
        self._growth = greek_growth(deviation)
        self._cut = _CUT_SHARE * self._size * self._tolerance * min(1.0, 1e5 / self._growth[2])
        self._lost = self._cut / bound  # the chance of leaving the grid
        self._domain = choose_domain(self._widest(timeline), self._lost, 10 * deviation + 5)
        self._deviation = deviation
        self._drift = drift
        self._drops = drops(problem, timeline)
        self._narrow = False
        if frozen:
            self._grid: Grid = frozen._choose_grid(crowded=self._american)
            self._narrow = frozen._narrow
        else:
            self._grid = self._choose_grid()

    def _widest(self, timeline: Timeline) -> Timeline:
        """The timeline with variances that bound how far the spot can go."""
        return timeline

    def _jump_law(self, timeline: Timeline) -> NormalJumps | ExponentialJumps | SquareRoot:
        assert isinstance(timeline.jumps, NormalJumps | ExponentialJumps)
        return timeline.jumps

    def _window(self, deviation: float) -> tuple[float, float, float]:
        """The range of x, and the widest cell of the first level."""
        timeline = self._timeline
        first, last = self._timeline.extent
        low, high = self._domain.windows[:, 0].min(), self._domain.windows[:, 1].max()
        # Between the dates a path can stray against the drift.
        paths = tail_bounds(self._widest(timeline), self._lost, by_date=False)
        highest = min(paths.highest, last - math.log(self._lost) / paths.up_rate)
        return min(low, first - deviation, paths.lowest), max(high, last + deviation, highest), 0.7

    def _choose_grid(self, crowded: bool = False) -> Grid:
        """`crowded` adds nodes at the spot, where a nearby exercise boundary makes differences ragged."""
        deviation = self._deviation
        drift = self._drift
        timeline = self._timeline
        events = self._timeline.events
        jumps = self._jump_law(self._timeline)
        low, high, widest = self._window(deviation)
        first, last = timeline.extent
        if terms := self._problem.terms:  # add the spots before each drop to the window
            fall = float(terms.falls.max(initial=0.0))
            low, high = (low - fall, high) if events.mirrored else (low, high + fall)
        window = self._problem.contract.window
        if window:  # the spot may be far beyond a barrier that is not watched yet
            low = min(low, float(events.upper.min()) - deviation)
            high = max(high, float(events.lower.max()) + deviation)
        barriers = sorted(set(events.lower.tolist())) + sorted(set(events.upper.tolist()))
        edges = timeline.levels.tolist() if timeline.is_general else barriers
        levels = [level for level in edges if low < level < high]
        pinned = levels if self._watched else [events.strike] if timeline.has_reset else []
        scale = min(deviation, 1.0)
        # Past a knock-out the value is the rebate. Only a jump lands there, and on one factor
        # a few cells and the grid's end stand for all of it, unless the rebate varies as eˣ.
        varies = (events.mirrored and events.most_paid) or isinstance(jumps, SquareRoot)
        if self._watched and not ((jumps.intensity and varies) or events.knock_in or window):
            margin = 0.5 * scale if jumps.intensity else 0.0
            low, high = max(low, events.lower[-1] - margin), min(high, events.upper[-1] + margin)
        gaps = self._shares
        span = (last - first) / scale
        at_spots = 0.5 * scale * max(math.sqrt(gaps[0]), 0.02, min(span, 1.0))
        at_levels = 0.5 * scale * max(math.sqrt(gaps.min()), 0.02)
        count = min(int(span), 8)
        centres = [(first + (last - first) * k / max(count, 1), at_spots) for k in range(count + 1)]
        centres.append((min(max(events.strike, low), high), 0.5 * scale))
        centres += [(level, at_levels) for level in levels[:: 1 + len(levels) // 5]]
        if crowded:
            centres.append((centres[0][0], _CROWDING * centres[0][1]))
        widest = min((high - low) / 8, widest)
        if drift > 2 * deviation:  # the drift carries each kink across the grid
            # Jumps blur it on the way, so it is enough that the third level's cells keep it sharp.
            expected = (
                0.0 if isinstance(jumps, SquareRoot) else jumps.intensity * timeline.life.length
            )
            sharp = deviation**2 / drift * min(max(expected, 1.0), 4.0)
            widest = min(widest, max(sharp, (high - low) / 2000))
        if jumps.intensity and not isinstance(jumps, ExponentialJumps):
            self._narrow = high - low > _MOST_JUMP_CELLS * jumps.stdev
            widest = widest if self._narrow else min(widest, jumps.stdev)
        return Grid((low, high), centres, pinned, _FIRST_CELL * 2, widest)

    @functools.cached_property
    def _nested(self) -> Floats:
        return self._grid.nodes(NESTED)

    def _nodes(self, scale: float) -> Floats:
        if not is_nested(scale):
            return self._grid.nodes(scale)
        return self._nested[:: int(NESTED / scale)].copy()
