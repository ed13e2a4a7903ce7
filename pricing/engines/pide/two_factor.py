"""Stochastic volatility: the same levels and dates, on a grid with a row for each variance.

Tested against the characteristic function, the one-factor limits, and Monte Carlo.
"""

import math
from collections.abc import Callable

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Problem, Solution
from pricing.core.process import NO_JUMPS, NormalJumps
from pricing.core.variance import SquareRoot
from pricing.engines.pide import variance_jumps
from pricing.engines.pide.jumps import jump_rows, prepare
from pricing.engines.pide.phases import Phase, Phases
from pricing.engines.pide.regions import exercise_limits
from pricing.engines.pide.solver import Solver
from pricing.engines.pide.value_grid import ValueGrid
from pricing.methods.convergence.continuous import fill
from pricing.methods.domain import report_boundary
from pricing.methods.lattices import GAIN_NOISE, ExerciseRows
from pricing.methods.timeline import Timeline
from pricing.methods.variance_tails import chernoff_window
from pricing.numerics import adi, kinks, stencils
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.sampled_roots import positive_runs
from pricing.numerics.stencils import Grid, derivatives_at, interpolation

_SECONDS_PER_NODE = 1.3e-8
_SECONDS_PER_NODE_WITH_JUMPS = 3.8e-8
_BYTES_PER_NODE = 250.0
# The splitting lifts exercised values a little off the payoff. Under this share of one step's interest
# and income, they count as exercised. This moves the reported boundary, and never the price.
_RIPPLE = 3e-4
# At a correlation of ±1 the density has a sharp edge, which grids resolve slowly. These are the weight
# of the plain levels' changes there, the 1 - rho² over which it fades, and its rise with xi²·T/variance.
_EDGE_WEIGHT = 10.0  # fitted
_EDGE_WIDTH = 1 / 30  # fitted
_EDGE_RISE = 10.0  # fitted


def _variance_grid(law: SquareRoot, years: float, depth: float) -> Grid:
    """Variances that paths leave with a chance of exp(-depth). Their root has the volatility xi/2."""
    usual = law.average(years)
    ends = (law.start, law.expected(years))
    # The ends let the drift carry paths back in, so they cost far less than the chance of reaching them.
    spread = law.xi * math.sqrt(0.3 * depth * law.memory(years))
    count = 0.7 * depth + 2 * math.sqrt(depth * law.intensity * law.memory(years))
    jumps = law.variance_jump * count
    high = 1.2 * (math.sqrt(max(ends) + jumps) + spread) ** 2
    low = 0.8 * max(math.sqrt(min(ends)) - spread, 0.0) ** 2
    if law.reversion > 0:  # hold the level to which the variance reverts, unless it is out of reach
        level = law.inflow / law.reversion
        low = min(low, 0.9 * level)
        if level < 10 * high:
            high = max(high, 1.1 * level)
    if low <= 0.1 * usual:
        low = 0.0
    # With a broken Feller condition the paths crowd near zero.
    feller = 2 * law.inflow / (law.xi**2 or 1e-300)
    width = usual * min(max(feller, usual / (law.xi**2 * years or 1e-300), 0.15), 1.0)
    return Grid((low, high), [(low, 0.5 * width)], [], 0.5, math.inf)


class TwoFactorSolver(Solver):
    """One contract's solves, at any resolution. `grid_points` counts the nodes in x."""

    # A level costs eight times the last, so it pays to start where the damped steps do little harm.
    _steps_in_life = 16
    _first_error = 4e-3
    _whole_over_last = 3.0

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._law = law = self._jump_law(self._timeline)
        years = problem.contract.maturity
        usual = law.average(years) or 1e-300
        roughness = min(_EDGE_RISE * law.xi**2 * years / usual, 1.0)
        self._erratic = _EDGE_WEIGHT * roughness * math.exp((law.rho**2 - 1) / _EDGE_WIDTH)
        # The volatility is the root of the variance, so it moves by half the share.
        self._wander = 0.5 * min(law.xi * math.sqrt(law.memory(years) / usual), 1.0)
        like = problem.frozen or problem
        factor = like.process.factor or problem.process.factor
        assert factor is not None
        factor = factor.mirrored() if self._timeline.events.mirrored else factor
        self._variances = _variance_grid(factor, like.contract.maturity, -math.log(self._lost))

    def _jump_law(self, timeline: Timeline) -> SquareRoot:
        law = self._problem.process.factor
        assert law is not None
        return law.mirrored() if timeline.events.mirrored else law

    def _window(self, deviation: float) -> tuple[float, float, float]:
        timeline = self._timeline
        first, last = timeline.extent
        low, high = chernoff_window(timeline, self._jump_law(timeline), self._lost)
        return min(low, first - deviation), max(high, last + deviation), 2.0

    def _seconds(self, nodes: float, steps: float) -> float:
        rows = self._variances.cells * nodes / self._grid.cells
        nodes *= rows * len(self._timeline.events.payoffs)
        each = _SECONDS_PER_NODE_WITH_JUMPS if self._law.intensity else _SECONDS_PER_NODE
        return 1e-3 + 2e-5 * steps + each * nodes * (steps + 2 * self._timeline.times.size)

    def _operators(
        self, variances: Floats, nodes: Floats
    ) -> Callable[[float, Phase], adi.Operators]:
        """The generator, for any growth and phase. Differences in x stay central, even with no variance."""
        law = self._law
        drifts = law.inflow - law.reversion * variances
        across = stencils.upwind_band(variances, law.xi**2 * variances, drifts)
        mixed = law.rho * law.xi * variances * stencils.slope_weights(variances)
        slopes = mixed, stencils.slope_weights(nodes)
        spreading, drifting = np.zeros((2, 2, 1, nodes.size))
        spreading[:, 0, 1:-1] = stencils.central_weights(nodes, 1.0, 0.0)
        drifting[:, 0, 1:-1] = stencils.central_weights(nodes, 0.0, 1.0)
        # At the ends the value is a + b·eˣ.
        drifting[1, 0, 0] = 1 / math.expm1(nodes[1] - nodes[0])
        if self._timeline.grows:
            drifting[0, 0, -1] = 1 / math.expm1(nodes[-2] - nodes[-1])

        def at(growth: float, phase: Phase) -> adi.Operators:
            along = variances[:, None] * spreading + (growth - law.compensator) * drifting
            # Nothing comes in from beyond the grid.
            along[1, :, 0].clip(min=0.0, out=along[1, :, 0])
            along[0, :, -1].clip(min=0.0, out=along[0, :, -1])
            barred = phase.lower + 1, nodes.size - phase.upper
            return adi.Operators(across, along, *slopes, *barred, True)

        return at

    def _jumps(
        self, variances: Floats, nodes: Floats, budget: Budget
    ) -> Callable[[Floats], Floats] | None:
        law = self._law
        if not law.intensity:
            return None
        term = self._jump_term(nodes, NormalJumps(law.intensity, law.mean, law.stdev), budget)
        if not law.variance_jump:
            return lambda values: jump_rows(term, values)
        tables = variance_jumps.tables(variances, nodes, law)
        return lambda values: (
            variance_jumps.recur(jump_rows(term, values) + law.intensity * values, *tables)
            - law.intensity * values
        )

    def _runs(self, nodes: Floats, gains: Floats, least: float, held: bool) -> Floats:
        runs = positive_runs(nodes, gains, least, held)
        if self._timeline.is_observed or len(runs) < 2:
            return runs
        # A convex value meets a straight payoff on one interval, so any gap in it is ripple.
        return np.array([[runs[0, 0], runs[-1, 1]]])

    def _exercised(
        self, nodes: Floats, variances: Floats, gains: Floats, steps: int, american: bool
    ) -> Floats:
        """The intervals of x in which the holder exercises, at today's variance."""
        start = self._law.start
        least = GAIN_NOISE * self._size
        if not american:
            reading = interpolation(variances, np.array([start]))[0, 0]
            return self._runs(nodes, reading @ gains, least, False)
        life = self._timeline.life
        least += _RIPPLE * self._size * (abs(life.decay) + abs(life.decay - life.growth)) / steps
        # Gains are flat on one side of the boundary, so the ends are interpolated, and not the gains.
        row = int(variances.searchsorted(start).clip(1, variances.size - 1))
        share = (start - variances[row - 1]) / (variances[row] - variances[row - 1])
        below, above = (self._runs(nodes, line, least, True) for line in gains[row - 1 : row + 1])
        nearer = above if share > 0.5 else below
        if below.shape != above.shape:
            return nearer
        between = below + share * (above - below)
        return np.where(np.isfinite(between), between, nearer)

    def _solve(self, scale: float, parts: Integers, budget: Budget, reports: bool) -> Solution:
        cells = scale * self._grid.cells
        memory = _BYTES_PER_NODE * cells * scale * self._variances.cells + 100.0 * parts.sum()
        budget.require(self._seconds(cells, float(parts.sum())), memory)
        timeline = self._timeline
        events = timeline.events
        nodes = self._grid.nodes(scale)
        variances = self._variances.nodes(max(scale, 0.75))
        payoff = self._payoff(nodes)
        phases = Phases(self._problem.contract, events, nodes, payoff)
        grid = ValueGrid(events, nodes, variances.size, payoff, phases.around(self._dates[-1])[0])
        operators_at = self._operators(variances, nodes)
        jumps = self._jumps(variances, nodes, budget)
        reading = interpolation(variances, np.array([self._law.start]))[0, 0]
        times = fill(self._dates, parts, 2.0)
        stops = np.interp(timeline.times, times, np.arange(times.size)).round().tolist()
        dates = {step: date for date, step in enumerate(stops)}
        rebates = self._rebates(times)
        fixed = set(np.append(0, parts.cumsum()).tolist())
        regions = ExerciseRows()
        since_event = 0
        last = math.nan, False
        for step in range(times.size - 1, -1, -1):
            if step + 1 < times.size:
                if not since_event:
                    rate, growth = self._rates((times[step] + times[step + 1]) / 2)
                    if (growth, grid.phase.watched) != last:
                        operators = operators_at(growth, grid.phase)
                        last = growth, grid.phase.watched
                length = times[step + 1] - times[step]
                grid.step(operators, length, rate, since_event, jumps, rebates[step])
                since_event += 1
                if nodes.size * variances.size > 1e4:
                    budget.require()
            if (date := dates.get(step)) is None:
                continue
            time = float(timeline.times[date])
            drop = self._drops.get(time)
            american = grid.phase.american
            if step in fixed:
                gains = grid.edit(date, drop, phases.around(time)[0])
                since_event = 0
            else:
                gains = payoff - grid.option
            if reports and events.exercise_lower[date] < math.inf:  # at today's variance
                runs = self._exercised(nodes, variances, gains, times.size, american)
                if drop and not american:
                    runs = drop.after(runs)
                runs = runs.clip(*exercise_limits(events, date))
                regions += [(date, low, high) for low, high in runs.tolist()]
        line = reading @ grid.today
        alive = grid.phase.alive
        values = timeline.read(derivatives_at(nodes[alive], line[alive], timeline.starts))
        errors = self._errors(nodes, regions, times.size)
        solution = Solution(values, errors, nodes.size * variances.size, int(parts.sum()))
        return report_boundary(timeline, self._domain, np.array(regions).reshape(-1, 3), solution)


def warm() -> None:
    """Compile the kernels, or load them."""
    nodes = np.arange(4.0)
    adi.warm()
    kinks.warm()
    jump_rows(prepare(nodes, NO_JUMPS, False, 1.0, 0.0), np.zeros((0, 4)))
    law = SquareRoot(1.0, 1.0, 1.0, 0.0, 0.0, variance_jump=1.0)
    variance_jumps.recur(np.zeros((4, 4)), *variance_jumps.tables(nodes, nodes, law))
