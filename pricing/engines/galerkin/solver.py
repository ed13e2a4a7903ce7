"""Levels of elements, the walk over the market's stretches, and the error estimate."""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Problem, Solution
from pricing.engines.galerkin.market import stretches_of
from pricing.engines.galerkin.mesh import Layout, at_barrier, element_edges
from pricing.engines.galerkin.one_factor import OneFactor
from pricing.engines.galerkin.two_factor import TwoFactor
from pricing.methods.convergence.continuous import on_dates
from pricing.methods.convergence.refinement import greek_growth, weigh_changes
from pricing.methods.dividend_jump import DividendJump
from pricing.methods.tail_bounds import value_scale
from pricing.methods.timeline import resolve
from pricing.numerics.arrays import Floats
from pricing.numerics.elements import Elements
from pricing.numerics.rational_step import GAMMA, SOLVES, rational_step

_FIRST_TERMS = 5
# Past these the elements are narrowed instead.
_MOST_TERMS = 13
_MOST_ROUGH_TERMS = 7
_LEVELS = 8
_CUT_SHARE = 0.005
# Weights of the last changes between levels, where a kink may reach the spot unsmoothed.
_ROUGH_WEIGHTS = (3.0, 3.0, 3.0)  # fitted
# A change that is over this share of the one before may have many more behind it, and weighs more.
_SLOW_SHARE = 0.5
_SLOW_WEIGHT = 3.0  # fitted
_ROUNDING_WEIGHT = 30.0  # fitted


def _price_error(prices: list[Floats], weights: tuple[float, ...]) -> float:
    """The last level's error, from each level's prices at all spots and probes."""
    older, latest = (weigh_changes(each, (1.0,)).max() for each in (prices[:-1], prices))
    slow = _SLOW_WEIGHT * latest if latest > _SLOW_SHARE * older else 0.0
    return float(max(weigh_changes(prices, weights).max(), slow))


class Solver:
    """A knock-out that pays either an option or a rebate, or a European, at ever finer levels."""

    def __init__(self, problem: Problem) -> None:
        contract = on_dates(problem.contract, problem.fixed_dates)
        self._timeline = timeline = resolve(problem._replace(contract=contract), every_change=True)
        self._stretches = stretches_of(problem, timeline)
        barrier = contract.barrier
        self._paid_at_hit = barrier is not None and barrier.rebate_at_hit
        self._size, bound = value_scale(timeline)
        self._tolerance = min(max(problem.tolerance / self._size, 1e-12), 1e-4)
        self._cut = _CUT_SHARE * self._size * self._tolerance
        lost = self._cut / bound
        factor = problem.process.factor
        self._model = (
            TwoFactor(timeline, factor, self._tolerance, lost)
            if factor
            else OneFactor(timeline, self._tolerance, lost)
        )
        self._layout = Layout(timeline, self._stretches, self._model)
        self._window = self._choose_window(-math.log(lost))
        self._model.prepare(self._layout.scale)

    def _choose_window(self, depth: float) -> tuple[float, float]:
        """Out to the barriers, or to where paths do not go, or the value is constant to exp(-depth)."""
        timeline = self._timeline
        first, last = timeline.extent
        low, high = self._model.window
        moves = [abs(math.log(each.drop.kept)) for each in self._stretches if each.drop]
        margin = max(moves, default=0.0) + self._layout.cell
        rises = sum(max(each.growth, 0.0) * each.length for each in self._stretches) + sum(moves)
        low = max(low, float(timeline.levels.min(initial=first)) - depth - rises)
        return max(min(low, first) - margin, self._layout.barriers[0]), min(
            max(high, last) + margin, self._layout.barriers[1]
        )

    def _space(self, level: int) -> Elements:
        schedule = self._model.schedule
        closed = (
            self._window[0] == self._layout.barriers[0],
            self._window[1] == self._layout.barriers[1],
        )
        layer = (
            min(self._layout.cell, 4 * self._layout.near)
            * schedule.layer
            * schedule.thinning**level
        )
        layers = [
            at_barrier(end, layer) for end, shut in zip(self._window, closed, strict=True) if shut
        ]
        terms = _FIRST_TERMS + schedule.more_terms * level
        most = _MOST_ROUGH_TERMS if self._layout.is_rough else _MOST_TERMS
        density = max(terms / most, 1.0) ** 2
        edges = element_edges(
            self._window, self._layout.zones + layers, self._layout.kinks, density
        )
        return Elements(edges, min(terms, most), closed)

    def _steps(self, level: int) -> list[int]:
        """In each stretch: enough to smooth a kink, and to follow the drift and the discount."""
        years = self._timeline.life.length
        schedule = self._model.schedule
        counts = []
        elapsed = 0.0
        for stretch in self._stretches:
            elapsed += stretch.length
            # What a step leaves of a kink is damped by all the time between it and today.
            is_last = stretch is self._stretches[-1]
            for_kink = schedule.first_steps * (1.0 if is_last else stretch.length / elapsed)
            for_drift = stretch.length * (
                2 * self._layout.travel / years + abs(stretch.rate) + abs(stretch.growth)
            )
            count = max(for_kink, for_drift, stretch.length * schedule.least_steps)
            least = 1 + level if stretch.drop else 1 + level // 2
            counts.append(max(math.ceil(count * schedule.more_steps**level), least))
        return counts

    def _cost(self, space: Elements, level: int) -> tuple[float, float]:
        solves = SOLVES * sum(self._steps(level))
        return self._model.cost(space, level, len(self._stretches), solves)

    @property
    def seconds(self) -> float:
        """A forecast. Each level gains about a digit and a half, and the first answer takes three."""
        level = max(round(-math.log10(self._tolerance) / 1.5) - 2, 2) + 3 * self._layout.is_rough
        floor = self._model.error + _ROUNDING_WEIGHT * self._model.rounding(self._layout.near / 50)
        seconds = 2 * self._cost(self._space(level), level)[0]
        return seconds if floor < self._tolerance else 100 * seconds

    def _before(self, drop: DividendJump, space: Elements, values: Floats) -> Floats:
        """The values just before a dividend."""
        points, project = space.projection(np.array([drop.before(x) for x in space.edges.tolist()]))
        landed = drop.after(points)
        if drop.sign < 0:  # in shares, of which a part has been paid out
            project *= np.exp(points - landed)
        return project @ (space.reading(landed) @ values)

    def _at_maturity(self, space: Elements) -> tuple[Floats, Floats]:
        """The payoff less the rebate, and the constant one."""
        events = self._timeline.events
        points, project = space.projection(events.payoffs[0, :, :2].ravel())
        paid = np.full(points.size, -events.rebates[-1])
        for lower, upper, cash, shares in events.payoffs[0].tolist():
            inside = (lower < points) & (points < upper)
            paid[inside] += cash + shares * np.exp(points[inside])
        return project @ paid, project.sum(axis=1)

    def _solve(self, level: int, budget: Budget) -> tuple[Solution, Floats]:
        """One level, with the errors that no change between levels shows, and its prices at the probes.

        The walk carries the value less the rebate, which is zero on and beyond the barriers.
        """
        timeline = self._timeline
        space = self._space(level)
        budget.require(*self._cost(space, level))
        generator = self._model.generator(space, level)
        payoff, one = self._at_maturity(space)
        values = np.outer(payoff, np.ones(generator.readings.shape[1]))
        rebate = float(timeline.events.rebates[0])
        steps = self._steps(level)
        for stretch, count in zip(self._stretches[::-1], steps[::-1], strict=True):
            if stretch.drop:
                values = self._before(stretch.drop, space, values)
            length = GAMMA * stretch.length / count
            solve = generator.resolvent(stretch, length)
            # A rebate that is paid at the hit earns no interest while it waits.
            source = -length * stretch.rate * rebate * self._paid_at_hit * one[:, None]
            for _ in range(count):
                values = rational_step(values, solve, source)
            budget.require()
        lines = generator.readings @ values.T
        derivatives = np.array([space.derivatives_at(line, timeline.starts) for line in lines])
        derivatives[..., 0] += rebate
        found = np.array([timeline.read(each) for each in derivatives])
        resolved = self._layout.near / space.terms**2
        rounding = _ROUNDING_WEIGHT * self._model.rounding(self._layout.cell / space.terms**2)
        errors = (2 * self._cut + self._size * self._model.error) * greek_growth(self._layout.near)
        errors += self._size * rounding / resolved ** np.arange(3.0)
        return Solution(found[0], errors, values.size, sum(steps)), found[..., 0].flatten()

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        """Each level has more terms, thinner elements at the barriers and more steps than the last."""
        weights = _ROUGH_WEIGHTS if self._layout.is_rough else self._model.schedule.weights
        levels: list[Floats] = []
        probes: list[Floats] = []
        for level in range(_LEVELS):
            solution, probed = self._solve(level, budget)
            levels.append(solution.values)
            probes.append(probed)
            if level >= len(weights):
                changes = weigh_changes(levels, weights)
                changes[0] = _price_error(probes, weights)
                settled = (changes <= solution.errors).all()
                solution.errors += changes
                yield solution
                if settled:
                    return
