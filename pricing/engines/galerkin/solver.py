"""Levels of elements, the walk over the market's stretches, and the error estimate."""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Problem, Solution
from pricing.core.surface import Smile
from pricing.engines.galerkin.local import LocalFactor
from pricing.engines.galerkin.market import stretches_of
from pricing.engines.galerkin.mesh import SLIVER, Layout, Model, at_barrier, element_edges
from pricing.engines.galerkin.one_factor import OneFactor
from pricing.engines.galerkin.two_factor import TwoFactor
from pricing.engines.galerkin.walk import Values, regions_by_date
from pricing.methods.convergence.continuous import on_dates
from pricing.methods.convergence.refinement import greek_growth, weigh_changes
from pricing.methods.tail_bounds import value_scale
from pricing.methods.timeline import resolve
from pricing.numerics.arrays import Floats
from pricing.numerics.elements import Elements

_FIRST_TERMS = 5
# Past these the elements are narrowed instead.
_MOST_TERMS = 13
_MOST_ROUGH_TERMS = 7
_LEVELS = 8
_CUT_SHARE = 0.005
# A smile's knots get edges down to this share of an element apart, and then to this share of that.
_FIRST_SLIVER = 2 * SLIVER
_SLIVER_SHARE = 0.3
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
    """A contract on dates, or a continuous knock-out that pays either an option or a rebate."""

    def __init__(self, problem: Problem) -> None:
        contract = on_dates(problem.contract, problem.fixed_dates)
        self._timeline = timeline = resolve(problem._replace(contract=contract), every_change=True)
        self._stretches = stretches_of(problem, timeline)
        barrier = contract.barrier
        self._is_watched = problem.contract.times is None
        self._paid_at_hit = barrier is not None and barrier.rebate_at_hit
        self._size, bound = value_scale(timeline)
        self._tolerance = min(max(problem.tolerance / self._size, 1e-12), 1e-4)
        self._cut = _CUT_SHARE * self._size * self._tolerance
        lost = self._cut / bound
        self._model: Model
        if factor := problem.process.factor:
            self._model = TwoFactor(timeline, factor, self._tolerance, lost)
        elif problem.process.surface:
            self._model = LocalFactor(timeline, problem, self._tolerance, lost)
        else:
            self._model = OneFactor(timeline, self._tolerance, lost)
        self._layout = Layout(timeline, self._stretches, self._model, self._is_watched)
        self._regions = regions_by_date(timeline.events, self._is_watched)
        self._spaces: dict[tuple[int, bytes], Elements] = {}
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

    def _space(self, level: int, smile: Smile | None) -> Elements:
        """The elements of a level. Smiles with the same knots share them."""
        key = level, smile.knots.tobytes() if smile else b""
        if key not in self._spaces:
            self._spaces[key] = self._new_space(level, smile)
        return self._spaces[key]

    def _new_space(self, level: int, smile: Smile | None) -> Elements:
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
        kinks = self._layout.kinks
        sliver = SLIVER
        if smile:  # continuous elements are most accurate on their edges
            kinks = [*kinks, *smile.knots.tolist(), *self._timeline.extent]
            sliver = _FIRST_SLIVER * _SLIVER_SHARE**level
        edges = element_edges(self._window, self._layout.zones + layers, kinks, density, sliver)
        return Elements(edges, min(terms, most), closed)

    def _steps(self, level: int) -> list[int]:
        """In each stretch: enough to smooth a kink, and to follow the drift and the discount."""
        lengths, decays, growths, _ = self._timeline.steps
        schedule = self._model.schedule
        # What a step leaves of a kink is damped by all the time between it and today.
        for_kink = schedule.first_steps * np.append(lengths[:-1] / self._timeline.times[1:-1], 1.0)
        travel = 2 * self._layout.travel * lengths / self._timeline.life.length
        for_drift = travel + np.abs(decays) + np.abs(growths).clip(max=4 * lengths)
        counts = np.max((for_kink, for_drift, lengths * schedule.least_steps), axis=0)
        least = np.ones(lengths.size)
        if schedule.first_steps:
            least += [level if each.drop else level // 2 for each in self._stretches]
        steps: list[int] = (
            np.ceil(counts * schedule.more_steps**level).clip(least, 1e12).astype(int).tolist()
        )
        return steps

    def _cost(self, level: int) -> tuple[float, float]:
        """A forecast of a level's seconds and bytes, from its largest set of elements."""
        smiles = [each.smile for each in self._stretches if each.smile]
        space = self._space(level, max(smiles, key=lambda smile: smile.knots.size, default=None))
        steps = len(self._timeline.events.payoffs) * sum(self._steps(level))
        return self._model.cost(space, level, len(self._stretches), steps)

    @property
    def seconds(self) -> float:
        """A forecast. Each level gains about a digit and a half, and the first answer takes three."""
        level = max(round(-math.log10(self._tolerance) / 1.5) - 2, 2) + 3 * self._layout.is_rough
        floor = self._model.error + _ROUNDING_WEIGHT * self._model.rounding(self._layout.near / 50)
        seconds = 2 * self._cost(level)[0]
        return seconds if floor < self._tolerance else 100 * seconds

    def _solve(self, level: int, budget: Budget) -> tuple[Solution, Floats]:
        """One level, with the errors that no change between levels shows, and its prices at the probes.

        The walk carries the value less the rebate, which is zero on and beyond the barriers.
        """
        timeline = self._timeline
        budget.require(*self._cost(level))
        stretches = self._stretches
        smile = stretches[-1].smile
        space = self._space(level, smile)
        generator = self._model.generator(space, level, stretches[-1])
        rebate, last = timeline.events.rebates[[0, -1]] * self._is_watched
        values = Values(timeline.events, space, generator.readings.shape[1], last)
        steps = self._steps(level)
        for date, stretch in reversed(list(enumerate(stretches, 1))):
            if stretch.smile is not smile:
                smile = stretch.smile
                space = self._space(level, smile)
                generator = self._model.generator(space, level, stretch)
            values.observe(self._regions[date])
            values.move(space, stretch.drop)
            # A rebate that is paid at the hit earns no interest while it waits.
            inflow = -stretch.rate * rebate * self._paid_at_hit
            count = steps[date - 1]
            values.states = [generator.advance(s, stretch, count, inflow) for s in values.states]
            budget.require()
        lines = generator.readings @ values.states[-1].T
        derivatives = np.array([space.derivatives_at(line, timeline.starts) for line in lines])
        derivatives[..., 0] += rebate
        found = np.array([timeline.read(each) for each in derivatives])
        resolved = self._layout.near / space.terms**2
        rounding = _ROUNDING_WEIGHT * self._model.rounding(self._layout.cell / space.terms**2)
        errors = (2 * self._cut + self._size * self._model.error) * greek_growth(self._layout.near)
        errors += self._size * rounding / resolved ** np.arange(3.0)
        return Solution(found[0], errors, values.states[-1].size, sum(steps)), found[
            ..., 0
        ].flatten()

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
