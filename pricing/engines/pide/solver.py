"""Levels of grid and time steps, the events between them, and Richardson extrapolation."""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import Feature
from pricing.core.problem import Problem, Solution
from pricing.core.process import NO_JUMPS, ExponentialJumps, NormalJumps
from pricing.core.variance import SquareRoot
from pricing.core.windows import windows_of
from pricing.engines.pide import grid_errors
from pricing.engines.pide.events import Editor
from pricing.engines.pide.jumps import JumpTerm, prepare
from pricing.engines.pide.march import Equation, march
from pricing.engines.pide.phases import Phase, Phases
from pricing.engines.pide.regions import rebate_shape
from pricing.methods.convergence.continuous import fill, on_dates
from pricing.methods.convergence.refinement import (
    greek_growth,
    held_against,
    richardson_error,
    weigh_changes,
)
from pricing.methods.dividend_jump import drops
from pricing.methods.domain import choose_domain, report_boundary
from pricing.methods.lattices import GAIN_NOISE, ExerciseRows
from pricing.methods.tail_bounds import tail_bounds, value_scale
from pricing.methods.timeline import Timeline, resolve
from pricing.numerics.arrays import EPSILON, Floats, Integers
from pricing.numerics.stencils import Grid, cells_at, derivatives_at, operator

# The first level: steps over the whole life, and cells in one deviation near a kink.
_FIRST_STEPS = 8
_FIRST_CELL = 0.2
# Merton's jumps go by the Gauss transform if this many cells resolve them across the window.
_MOST_JUMP_CELLS = 200
_QUARTERS = np.array([0.75, 0.5, 0.25, 0.0])
_CUT_SHARE = 0.02
# How much finer the cells at the spot are for an American's vega, theta and rho.
_CROWDING = 0.04
# Measured: the coarser levels come first, and the last is rounded up to a power of two.
_WHOLE_OVER_LAST = 3.0
_SECONDS_PER_NODE = 1.2e-8
_SECONDS_PER_NODE_WITH_JUMPS = 3.5e-8
_NODES_BETWEEN_PAUSES = 1e6
# Roundings in reading a value off the grid.
_READ_ROUNDINGS = 8.0  # fitted
# On the changes between levels, when dividends or a window's end move each kink to a new place in its cell.
_DIVIDEND_WEIGHT = 2.0  # fitted
# On a level's own errors: extrapolation takes 4/3 of one level's and 1/3 of the other's, rounded up.
_SHARED_WEIGHT = 2.0


class Solver:
    """One contract's solves, at any resolution."""

    # Without American exercise, a gap starts with this many steps times the root of its share of the life.
    _steps_in_life = _FIRST_STEPS
    # How much of the plain levels' changes may remain, where they do not yet fall at second order.
    _erratic = 0.0
    # By what share the volatility moves at random.
    _wander = 0.0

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
        shares = np.diff(self._dates) / life.length
        least = (_FIRST_STEPS if self._american else self._steps_in_life) * np.sqrt(shares)
        parts = np.ceil(np.maximum(count * shares, least).clip(3) - 1e-9)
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
        barriers = np.append(np.unique(events.lower), np.unique(events.upper))
        edges = timeline.levels if timeline.is_general else barriers
        levels = [level for level in edges.tolist() if low < level < high]
        pinned = levels if self._watched else [events.strike] if timeline.has_reset else []
        if self._watched and not (
            jumps.intensity or events.knock_in or window
        ):  # nothing gets past
            low, high = max(low, events.lower[-1]), min(high, events.upper[-1])
        gaps = np.diff(self._dates) / timeline.life.length
        scale = min(deviation, 1.0)
        span = (last - first) / scale
        at_spots = 0.5 * scale * max(math.sqrt(gaps[0]), 0.02, min(span, 1.0))
        at_levels = 0.5 * scale * max(math.sqrt(gaps.min()), 0.02)
        centres = [(float(x), at_spots) for x in np.linspace(first, last, 1 + min(int(span), 8))]
        centres.append((float(np.clip(events.strike, low, high)), 0.5 * scale))
        centres += [(level, at_levels) for level in levels[:: 1 + len(levels) // 5]]
        if crowded:
            centres.append((centres[0][0], _CROWDING * centres[0][1]))
        widest = min((high - low) / 8, widest)
        if drift > 2 * deviation:  # the drift carries each kink across the grid
            widest = min(widest, max(deviation**2 / drift, (high - low) / 2000))
        if jumps.intensity and not isinstance(jumps, ExponentialJumps):
            self._narrow = high - low > _MOST_JUMP_CELLS * jumps.stdev
            widest = widest if self._narrow else min(widest, jumps.stdev)
        return Grid((low, high), centres, pinned, _FIRST_CELL * 2, widest)

    def _seconds(self, nodes: float, steps: float) -> float:
        jumps = self._timeline.jumps is not NO_JUMPS
        each = _SECONDS_PER_NODE_WITH_JUMPS if jumps else _SECONDS_PER_NODE
        if self._timeline.is_observed:
            each *= 2
        return 3e-4 + 3e-5 * self._timeline.times.size + each * nodes * (steps + 20)

    @property
    def seconds(self) -> float:
        """A forecast, from third order after extrapolation."""
        first_error = 4e-3 * (_DIVIDEND_WEIGHT if self._drops else 1.0)
        scale = max(8.0, (first_error / self._tolerance) ** (1 / 3))
        points = self._problem.grid_points or scale * self._grid.cells
        steps = self._problem.time_steps or scale * float(self._parts.sum())
        return _WHOLE_OVER_LAST * self._seconds(points, steps)

    @property
    def first_seconds(self) -> float:
        """A forecast for the three levels that the first answer takes."""
        steps = float(self._parts.sum())
        return sum(self._seconds(scale * self._grid.cells, scale * steps) for scale in (1, 2, 4))

    def _jump_term(
        self, nodes: Floats, jumps: NormalJumps | ExponentialJumps, budget: Budget
    ) -> JumpTerm:
        largest = math.exp(min(nodes[-1], 30.0)) if self._timeline.grows else 1.0
        # The transform's error is relative to the sum of the charges, which is over the whole window.
        expected = jumps.intensity * self._timeline.life.length
        tolerance = self._cut / (self._size * largest * (1 + expected) * _MOST_JUMP_CELLS)
        return prepare(nodes, jumps, self._narrow, max(tolerance, 1e-17), 0.5 * budget.memory_bytes)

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

    def _equation(self, nodes: Floats, phase: Phase, budget: Budget) -> Equation:
        timeline = self._timeline
        events = self._timeline.events
        life = self._timeline.life
        growth = life.growth / life.length - timeline.jumps.compensator
        assert isinstance(timeline.jumps, NormalJumps | ExponentialJumps)
        jumps = self._jump_term(nodes, timeline.jumps, budget)
        shape = rebate_shape(events, nodes)
        weights = operator(nodes, life.variance / life.length, growth)
        rate = float(life.decay / life.length)
        return Equation(weights, rate, jumps, *self._conditions(phase), shape, events.knock_in)

    def _conditions(self, phase: Phase) -> tuple[Floats, bool, int, int]:
        """An equation's `floor`, `one_boundary`, `lower` and `upper`."""
        timeline = self._timeline
        unbarred = timeline.events.knock_in or not timeline.is_observed
        is_convex = unbarred and timeline.life.decay > 0 and not self._problem.terms
        return phase.floor, is_convex or not phase.american, phase.lower, phase.upper

    def _steps(self, parts: Integers) -> tuple[Floats, Floats]:
        """The times from maturity back to today, and the rows for `march` between them."""
        times = fill(self._dates, parts, 2.0)[::-1]
        parts = parts[::-1]
        since_event = np.arange(times.size - 1) - np.repeat(parts.cumsum() - parts, parts)
        implicit = np.where(since_event < 2, 1.0, 0.5)
        # Gamma magnifies what ripple is left, so the last step is four implicit quarters.
        times = np.append(times[:-1], times[-2] * _QUARTERS)
        implicit = np.append(implicit[:-1], np.ones(4))
        since_event = np.append(since_event, np.ones(3))
        lengths = -np.diff(times)
        ahead = np.where(since_event > 0, 0.5 * lengths / np.roll(lengths, 1), 0.0)
        return times, np.column_stack((lengths, implicit, ahead, self._rebates(times[1:])))

    def _during(self, equation: Equation, nodes: Floats, time: float) -> Equation:
        """The equation just after this time."""
        if (terms := self._problem.terms) is None:
            return equation
        rate, growth = self._rates(time)
        variance = float(terms.variance.at(np.array(time)))
        weights = operator(nodes, variance, growth - self._timeline.jumps.compensator)
        return equation._replace(weights=weights, rate=rate)

    def _solve(self, scale: float, parts: Integers, budget: Budget, reports: bool) -> Solution:
        """One level, with the errors that extrapolation cannot see. `reports` asks for the boundary."""
        cells = scale * self._grid.cells
        budget.require(self._seconds(cells, float(parts.sum())), 400 * cells + 100.0 * parts.sum())
        timeline = self._timeline
        events = timeline.events
        nodes = self._grid.nodes(scale)
        payoff = self._payoff(nodes)
        phases = Phases(self._problem.contract, events, nodes, payoff)
        phase, _ = phases.around(self._dates[-1])
        equation = self._equation(nodes, phase, budget)
        times, steps = self._steps(parts)
        layers = np.zeros((len(events.payoffs), nodes.size))
        histories = np.zeros_like(layers)
        bound = np.zeros(nodes.size, np.bool_)
        # The step at which each of the timeline's dates is reached, from maturity back.
        stops = np.interp(-timeline.times[::-1], -times, np.arange(times.size)).round().astype(int)
        noise = GAIN_NOISE * self._size
        editor = Editor(events, nodes, payoff, equation.rebate, noise)
        regions = []
        done = 0
        since = math.inf
        chunk = int(_NODES_BETWEEN_PAUSES / nodes.size) + 1
        for date, stop in zip(range(stops.size - 1, -1, -1), stops.tolist(), strict=True):
            time = float(timeline.times[date])
            if not reports and time not in self._dates:
                continue
            if time < since:  # the market changes only on the fixed dates
                since = self._dates[self._dates.searchsorted(time, "right") - 1]
                equation = self._during(equation, nodes, time)
            before, after = phases.around(time)
            if after is not phase:
                phase = after
                floor, simple, lower, upper = self._conditions(phase)
                equation = equation._replace(
                    floor=floor, one_boundary=simple, lower=lower, upper=upper
                )
                bound &= phase.floor > -math.inf
            for start in range(done, stop, chunk):
                if start and nodes.size * len(steps) > _NODES_BETWEEN_PAUSES:
                    budget.require()
                march(equation, steps[start : min(start + chunk, stop)], layers, histories, bound)
            exercised = editor.apply(date, layers, self._drops.get(time), before, after)
            regions += [(date, *ends) for ends in exercised]
            done = stop
        alive = phase.alive
        if phase.watched and phase.american and not events.knock_in:
            np.maximum(layers[0], equation.floor, out=layers[0])
        values = timeline.read(derivatives_at(nodes[alive], layers[-1, alive], timeline.starts))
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
        if self._american:
            shares += self._boundary_errors(nodes, regions)
        errors: Floats = self._size * shares + 2 * self._cut * self._growth  # a cut at each end
        return errors

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        plain: list[Floats] = []
        shared: list[float] = []  # the error beside the changes; it falls only at a blind spot
        for level in range(20):
            solution = self._solve(2.0**level, self._parts * 2**level, budget, reports=level > 1)
            plain.append(solution.values)
            shared.append(solution.errors[0])
            if level > 2 and not np.isfinite(solution.values).all():
                return
            if len(plain) >= 3:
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
