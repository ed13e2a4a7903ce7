"""Levels of grid and time steps, the events between them, and Richardson extrapolation."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Solution
from pricing.core.process import ExponentialJumps, NormalJumps
from pricing.engines.pide import grid_errors
from pricing.engines.pide.events import Editor
from pricing.engines.pide.jumps import JumpTerm, prepare, thinned
from pricing.engines.pide.layout import NESTED, Layout, is_nested
from pricing.engines.pide.march import REBATE, Equation, lay_steps, march
from pricing.engines.pide.phases import Phase, Phases
from pricing.engines.pide.regions import rebate_shape
from pricing.methods.convergence.refinement import (
    held_against,
    richardson_error,
    weigh_changes,
)
from pricing.methods.domain import report_boundary
from pricing.methods.lattices import GAIN_NOISE, ExerciseRows
from pricing.numerics.arrays import EPSILON, Floats, Integers
from pricing.numerics.stencils import cells_at, derivatives_at, operator

# Measured, for each state.
_SECONDS_PER_NODE = 8e-9
_SECONDS_PER_NORMAL_JUMP = 8e-9
# A payoff that a continuous barrier cuts off starts with this many times the error.
_AT_A_BARRIER = 100.0
_NODES_BETWEEN_PAUSES = 1e6
_QUICK_SECONDS = 2e-3
_AT_ONCE_SECONDS = 0.01
# Roundings in reading a value off the grid.
_READ_ROUNDINGS = 8.0  # fitted
# On the changes between levels, when dividends or a window's end move each kink to a new place in its cell.
_DIVIDEND_WEIGHT = 2.0  # fitted
# On a level's own errors: extrapolation takes 4/3 of one level's and 1/3 of the other's, rounded up.
_SHARED_WEIGHT = 2.0
# A gap is damped as the last one is, if all before it have under this share of its variance.
_NEARLY_TODAY = 2e-3


class Solver(Layout):
    """One contract's solves, at any resolution."""

    # How much of the plain levels' changes may remain, where they do not yet fall at second order.
    _erratic = 0.0
    # By what share the volatility moves at random.
    _wander = 0.0
    # For the forecast: the error at a scale of one, and all the levels' time over that of the scale needed.
    _first_error = 1e-3
    _whole_over_last = 1.8

    # The jump term at the scale `NESTED`, whose plan the coarser levels share.
    _nested_term: JumpTerm | None = None

    def _seconds(self, nodes: float, steps: float) -> float:
        jumps = self._timeline.jumps
        each = _SECONDS_PER_NODE
        if isinstance(jumps, NormalJumps) and jumps.intensity:
            # The band of narrow jumps holds more nodes as they close up.
            band = self._narrow * nodes * jumps.stdev / self._grid.width
            each += _SECONDS_PER_NORMAL_JUMP * (1 + band / 6)
        each *= len(self._timeline.events.payoffs)
        return 3e-4 + 8e-5 * self._dates.size + each * nodes * (steps + 20)

    @property
    def seconds(self) -> float:
        """A forecast, from third order after extrapolation."""
        first_error = self._first_error * (_DIVIDEND_WEIGHT if self._drops else 1.0)
        if self._watched and not self._american and not self._problem.process.factor:
            first_error *= _AT_A_BARRIER
        scale = max(8.0, (first_error / self._tolerance) ** (1 / 3))
        points = self._problem.grid_points or scale * self._grid.cells
        steps = self._problem.time_steps or scale * float(self._parts.sum())
        return self._whole_over_last * self._seconds(points, steps)

    @functools.cached_property
    def first_seconds(self) -> float:
        """A forecast for the three levels that the first answer takes."""
        steps = sum(self._parts.tolist())
        return sum(self._seconds(scale * self._grid.cells, scale * steps) for scale in (1, 2, 4))

    @property
    def degrades(self) -> bool:
        """Whether a useful answer comes at once. Only an American has no better engine to wait for."""
        return self._american and self.first_seconds < _AT_ONCE_SECONDS

    def _jump_term(
        self, nodes: Floats, jumps: NormalJumps | ExponentialJumps, budget: Budget
    ) -> JumpTerm:
        largest = math.exp(min(nodes[-1], 30.0)) if self._timeline.grows else 1.0
        expected = jumps.intensity * self._timeline.life.length
        tolerance = self._cut / (self._size * largest * (1 + expected))
        return prepare(nodes, jumps, self._narrow, max(tolerance, 1e-15), 0.5 * budget.memory_bytes)

    def _payoff(self, nodes: Floats) -> Floats:
        """What exercise pays, kept finite far out of the money."""
        events = self._timeline.events
        return events.cash + events.shares * np.exp(np.minimum(nodes, events.strike + 2))

    def _rates(self, time: float) -> tuple[float, float]:
        """The walk's rate and growth just after this time. Dividends are events, and no part of them."""
        rate = self._problem.rate
        income = self._problem.dividend_yield
        if terms := self._problem.terms:
            rate = float(terms.rate.at(np.array(time)))
            income = float(terms.income.at(np.array(time)))
        return (income, income - rate) if self._timeline.events.mirrored else (rate, rate - income)

    def _rebates(self, times: Floats) -> Floats:
        """The rebate for touching a continuous barrier at these times."""
        if not (self._watched and self._timeline.events.most_paid):
            return np.zeros(times.size)
        logs = np.log(self._timeline.events.rebates)
        return np.exp(np.interp(times, self._timeline.times, logs))

    @functools.cached_property
    def _starts_quickly(self) -> bool:
        """Whether the first four levels take less time to march than to set up."""
        steps = NESTED * float(self._parts.sum())
        return self._seconds(NESTED * self._grid.cells, steps) < _QUICK_SECONDS

    def _level_term(self, nodes: Floats, scale: float, budget: Budget) -> JumpTerm:
        jumps = self._timeline.jumps
        assert isinstance(jumps, NormalJumps | ExponentialJumps)
        is_shared = jumps.intensity and not self._narrow and is_nested(scale)
        if not (is_shared and isinstance(jumps, NormalJumps) and self._starts_quickly):
            return self._jump_term(nodes, jumps, budget)
        self._nested_term = self._nested_term or self._jump_term(self._nested, jumps, budget)
        return thinned(self._nested_term, nodes, jumps)

    def _equation(self, nodes: Floats, phase: Phase, jumps: JumpTerm) -> Equation:
        timeline = self._timeline
        events = self._timeline.events
        life = self._timeline.life
        growth = life.growth / life.length - timeline.jumps.compensator
        shape = rebate_shape(events, nodes)
        weights = operator(nodes, life.variance / life.length, growth)
        rate = float(life.decay / life.length)
        conditions = self._conditions(phase)
        return Equation(nodes, weights, rate, jumps, *conditions, shape, events.knock_in)

    def _conditions(self, phase: Phase) -> tuple[Floats, bool, int, int]:
        """An equation's `floor`, `one_boundary`, `lower` and `upper`."""
        timeline = self._timeline
        unbarred = timeline.events.knock_in or not timeline.is_observed
        is_convex = unbarred and timeline.life.decay > 0 and not self._problem.terms
        return phase.floor, is_convex or not phase.american, phase.lower, phase.upper

    def _during(self, equation: Equation, nodes: Floats, time: float) -> Equation:
        """The equation just after this time."""
        if (terms := self._problem.terms) is None:
            return equation
        rate, growth = self._rates(time)
        variance = float(terms.variance.at(np.array(time)))
        weights = operator(nodes, variance, growth - self._timeline.jumps.compensator)
        return equation._replace(weights=weights, rate=rate)

    def _steps(self, parts: Integers) -> tuple[Floats, Floats]:
        """A long gap leaves a ripple at a continuous barrier, which a far shorter one cannot damp."""
        dates, terms = self._dates, self._problem.terms
        cut = 0
        if self._watched:
            spent = terms.variance.total(dates) if terms else dates
            cut = int(np.flatnonzero(spent[:-1] <= _NEARLY_TODAY * np.diff(spent)).max(initial=0))
        if not cut:
            return lay_steps(dates, parts)
        later, long = lay_steps(dates[cut:] - dates[cut], parts[cut:])
        sooner, short = lay_steps(dates[: cut + 1], parts[:cut])
        return np.append(later[:-1] + dates[cut], sooner), np.concatenate((long, short))

    def _solve(self, scale: float, parts: Integers, budget: Budget, reports: bool) -> Solution:
        """One level. `reports` asks for the boundary, and the errors that extrapolation cannot see."""
        cells = scale * self._grid.cells
        budget.require(self._seconds(cells, float(parts.sum())), 400 * cells + 100.0 * parts.sum())
        timeline = self._timeline
        events = timeline.events
        nodes = self._nodes(scale)
        payoff = self._payoff(nodes)
        phases = Phases(self._problem.contract, events, nodes, payoff)
        phase, _ = phases.around(self._dates[-1])
        equation = self._equation(nodes, phase, self._level_term(nodes, scale, budget))
        times, steps = self._steps(parts)
        steps[:, REBATE] = self._rebates(times[1:])
        layers = np.zeros((len(events.payoffs), nodes.size))
        histories = np.zeros(layers.shape)
        bound = np.zeros(nodes.size, np.bool_)
        # The step at which each of the timeline's dates is reached, and which of those dates are fixed.
        stops = np.rint(np.interp(-timeline.times, -times, np.arange(times.size))).tolist()
        stops = list(map(int, stops))
        listed = set(self._dates.tolist())
        fixed = [date for date, time in enumerate(timeline.times.tolist()) if time in listed]
        editor = Editor(events, nodes, payoff, equation.rebate, GAIN_NOISE * self._size)
        regions = []
        chunk = int(_NODES_BETWEEN_PAUSES / nodes.size) + 1
        for later, date in itertools.pairwise([fixed[-1], *fixed[::-1]]):
            time = float(timeline.times[date])
            equation = self._during(equation, nodes, time)
            before, after = phases.around(time)
            if after is not phase:
                phase = after
                floor, simple, lower, upper = self._conditions(phase)
                equation = equation._replace(
                    floor=floor, one_boundary=simple, lower=lower, upper=upper
                )
                bound &= phase.floor > -math.inf
            between = range(later - 1, date, -1) if reports else ()
            for start in range(stops[later], stops[date], chunk):
                if start and nodes.size * len(steps) > _NODES_BETWEEN_PAUSES:
                    budget.require()
                stop = min(start + chunk, stops[date])
                looked = [each for each in between if start < stops[each] <= stop]
                looks = np.array([stops[each] - start for each in looked], np.int64)
                seen = march(equation, steps[start:stop], layers, histories, bound, looks)
                for k, each in enumerate(looked):
                    regions += [(each, *ends) for ends in editor.report(each, seen[k])]
            exercised = editor.apply(date, layers, self._drops.get(time), before, after)
            regions += [(date, *ends) for ends in exercised]
        alive = phase.alive
        if phase.watched and phase.american and not events.knock_in:
            np.maximum(layers[0], equation.floor, out=layers[0])
        values = timeline.read(derivatives_at(nodes[alive], layers[-1, alive], timeline.starts))
        if not reports:
            return Solution(values, np.full(3, math.inf))
        errors = self._errors(nodes, regions, len(steps))
        solution = Solution(values, errors, nodes.size, int(parts.sum()))
        return report_boundary(timeline, self._domain, np.array(regions).reshape(-1, 3), solution)

    def _boundary_errors(self, nodes: Floats, regions: ExerciseRows) -> Floats:
        window = self._exercise_window
        return grid_errors.boundary_errors(self._timeline, nodes, regions, self._wander, window)

    def _errors(self, nodes: Floats, regions: ExerciseRows, steps: int) -> Floats:
        timeline = self._timeline
        cell = cells_at(nodes, timeline.starts).min()
        # Each step's rounding grows with its variance over the cell's, and they add up at random.
        roundings = math.sqrt(steps) * (1 + timeline.life.variance / cell**2 / steps)
        share = EPSILON * (_READ_ROUNDINGS + roundings) + grid_errors.tie_error(timeline, nodes)
        if not self._watched:
            share += grid_errors.corridor_error(timeline, nodes)
        shares = share * self._growth + _READ_ROUNDINGS * EPSILON / cell ** np.arange(3.0)
        if self._watched and self._problem.terms:
            shares += grid_errors.layer_errors(timeline, nodes, self._problem.today)
        if self._american:
            shares += self._boundary_errors(nodes, regions)
        errors: Floats = self._size * shares + 2 * self._cut * self._growth  # a cut at each end
        return errors

    def _waits(self, plain: list[Floats]) -> bool:
        """Whether the first answer should wait for the fourth level.

        The third's estimate is over the first change, so it may be of no use, and the fourth may be quick.
        """
        is_short = weigh_changes(plain, (1.0,))[0] > self._problem.tolerance
        return bool(self._starts_quickly and is_short and not self._problem.frozen)

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        plain: list[Floats] = []
        shared: list[float] = []  # the error beside the changes; it falls only at a blind spot
        for level in range(20):
            reports = level > 2 or (level == 2 and not self._waits(plain))
            solution = self._solve(2.0**level, self._parts * 2**level, budget, reports)
            plain.append(solution.values)
            shared.append(solution.errors[0])
            if level > 2 and not np.isfinite(solution.values).all():
                return
            if reports:
                solution.values, change = richardson_error(plain)
                if self._erratic:
                    change += weigh_changes(plain, (self._erratic, self._erratic))
                if self._drops or self._has_window:
                    change *= _DIVIDEND_WEIGHT
                settled = (change <= solution.errors).all() and not self._american
                solution.errors = change + _SHARED_WEIGHT * solution.errors
                yield solution
                if settled and shared[-1] > 0.7 * shared[-2]:
                    return

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        """Ever finer extrapolations; or one plain solve at the given resolution, held against them."""
        points = self._problem.grid_points
        steps = self._problem.time_steps
        if not (points or steps):
            return self._refined(budget)
        usual = float(self._parts.sum())
        scale = (points - 1) / self._grid.cells if points else (steps or 0) / usual
        stops = np.round(self._parts.cumsum() * (steps / usual if steps else scale))
        parts = np.diff(stops, prepend=0.0).clip(min=1).astype(np.int64)
        fixed = self._solve(scale if points else max(scale, 1.0), parts, budget, reports=True)
        return held_against(fixed, self._refined(budget))
