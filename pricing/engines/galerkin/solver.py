"""Levels of elements, the walk over the market's stretches, and the error estimate."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Problem, Solution
from pricing.core.surface import Smile
from pricing.engines.galerkin.local import LocalFactor
from pricing.engines.galerkin.market import stretches_of
from pricing.engines.galerkin.mesh import SLIVER, Layout, Model, Zone, at_barrier, element_edges
from pricing.engines.galerkin.one_factor import OneFactor
from pricing.engines.galerkin.two_factor import TwoFactor
from pricing.engines.galerkin.walk import Values, regions_by_date
from pricing.engines.galerkin.watch import Phase, Watch, watched_timeline
from pricing.methods.convergence.refinement import floor_greeks, greek_growth, weigh_changes
from pricing.methods.tail_bounds import value_scale
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Floats
from pricing.numerics.elements import Elements

_FIRST_TERMS = 5
# Past these the elements are narrowed instead.
_MOST_TERMS = 13
_MOST_ROUGH_TERMS = 7
_LEVELS = 8
_CUT_SHARE = 0.005
# The elements hold no front that is narrower than this share of one.
_SHARPEST_FRONT = 0.1
# A smile's knots get edges down to this share of an element apart, and then to this share of that.
_FIRST_SLIVER = 2 * SLIVER
_SLIVER_SHARE = 0.3
# A smile that is steeper than this, over an element, starts further along, by at most so many levels.
_STEEP = 30.0
_MOST_HEAD_START = 4
# Weights of the last changes between levels, where a kink may reach the spot unsmoothed.
_ROUGH_WEIGHTS = (3.0, 3.0, 3.0)  # fitted
# A change that is over this share of the one before may have many more behind it, and weighs more.
_SLOW_SHARE = 0.5
_SLOW_WEIGHT = 3.0  # fitted
# Each cut leaves a step that a variance near zero does not smooth, so levels gain less. The weights
# of their changes grow by this factor.
_CUT_WEIGHT = 3.0  # fitted
# A cash dividend leaves a kink that two levels may miss alike. For the Greeks the older change counts more.
_DIVIDEND_WEIGHTS = (0.5, 1.0)  # fitted
_ROUNDING_WEIGHT = 30.0  # fitted
# Places around a spot, in the width wanted there, and the weights of the last change in their derivatives.
_NEIGHBOURS = np.array([-0.25, -0.1, 0.15, 0.25])
_NEIGHBOUR_WEIGHTS = (1.0, 2.0, 2.0)  # fitted


def _price_error(prices: list[Floats], weights: tuple[float, ...]) -> float:
    """The last level's error, from each level's prices at all spots and probes."""
    older, latest = (weigh_changes(each, (1.0,)).max() for each in (prices[:-1], prices))
    slow = _SLOW_WEIGHT * latest if latest > _SLOW_SHARE * older else 0.0
    return float(max(weigh_changes(prices, weights).max(), slow))


class Solver:
    """States on dates, perhaps with a floor, or a continuous knock-out that pays an option or a rebate."""

    _sliver = SLIVER

    def __init__(self, problem: Problem, walked: tuple[Timeline, Watch] | None = None) -> None:
        timeline, watch = walked or watched_timeline(problem)
        self._timeline = timeline
        self._watch = watch
        self._stretches = stretches_of(problem, timeline)
        self._size, bound = value_scale(timeline)
        self._tolerance = min(max(problem.tolerance / self._size, 1e-12), 1e-4)
        self._cut = _CUT_SHARE * self._size * self._tolerance
        lost = self._cut / bound
        self._model: Model
        if factor := problem.process.factor:
            self._model = TwoFactor(
                timeline, factor, self._tolerance, lost, watch.distance(timeline)
            )
        elif problem.process.surface:
            self._model = LocalFactor(timeline, problem, self._tolerance, lost)
        else:
            self._model = OneFactor(timeline, self._tolerance, lost)
        self._layout = Layout(timeline, self._stretches, self._model, watch)
        self._regions = regions_by_date(timeline.events)
        # The dates on which a region, or an end of the window, cuts the value or the density.
        self._cuts = np.array([bool(rows) for rows in self._regions])
        self._cuts[[watch.opens, watch.closes]] = True
        self._spaces: dict[tuple[int, bytes, Phase], Elements] = {}
        self._refined: list[Zone] = []  # zones that are already as narrow as their level needs
        self._window = self._choose_window(-math.log(lost))
        self._model.prepare(self._layout.scale)

    def _choose_window(self, depth: float) -> tuple[float, float]:
        """Out to where paths do not go, or the value is constant to exp(-depth).

        Paths may lie beyond a barrier when its window opens, and there is always room inside it.
        """
        timeline = self._timeline
        watch = self._watch
        first, last = timeline.extent
        low, high = self._model.window
        moves = [abs(math.log(each.drop.kept)) for each in self._stretches if each.drop]
        margin = max(moves, default=0.0) + self._layout.cell
        rises = sum(max(each.growth, 0.0) * each.length for each in self._stretches) + sum(moves)
        low = max(low, float(timeline.levels.min(initial=first)) - depth - rises)
        return min(low, first, watch.upper) - margin, max(high, last, watch.lower) + margin

    def _space(self, level: int, smile: Smile | None, phase: Phase) -> Elements:
        """The elements of a level. Smiles with the same knots share them."""
        key = level, smile.knots.tobytes() if smile else b"", phase
        if key not in self._spaces:
            self._spaces[key] = self._new_space(level, smile, phase)
        return self._spaces[key]

    def _new_space(self, level: int, smile: Smile | None, phase: Phase) -> Elements:
        layout = self._layout
        watch = self._watch
        schedule = self._model.schedule
        low, high = self._window
        zones = layout.zones(phase)
        kinks = [*watch.levels, *layout.kinks]
        closed = False, False
        if phase is Phase.WITHIN:
            closed = watch.lower >= low, watch.upper <= high
            low, high = max(low, watch.lower), min(high, watch.upper)
            layer = layout.layer * schedule.layer * schedule.thinning**level
            zones += [at_barrier(end, layer) for end in (low, high) if end in watch.levels]
        terms = _FIRST_TERMS + schedule.more_terms * level
        most = _MOST_ROUGH_TERMS if layout.is_rough else _MOST_TERMS
        density = max(terms / most, 1.0) ** 2
        zones += [zone._replace(width=zone.width * density) for zone in self._refined]
        sliver = self._sliver
        if smile:  # continuous elements are most accurate on their edges
            kinks += [*smile.knots.tolist(), *self._timeline.extent]
            head_start = _STEEP / max(smile.steepness * layout.cell, _STEEP)
            share = max(head_start * _SLIVER_SHARE**level, _SLIVER_SHARE**_MOST_HEAD_START)
            sliver = _FIRST_SLIVER * min(share, _SLIVER_SHARE**level)
            # An element between close knots is not narrowed, so it must still gain a term.
            most += max(terms - most, 0) // schedule.more_terms
        edges = element_edges((low, high), zones, kinks, density, sliver)
        return Elements(edges, min(terms, most), closed)

    def _steps(self, level: int) -> list[int]:
        """In each stretch: enough to smooth a kink, and to follow the drift and the discount."""
        lengths, decays, growths, variances = self._timeline.steps
        schedule = self._model.schedule
        times = self._timeline.times
        # What a step leaves of a kink is damped by the time back to today, or to a date that cuts again.
        # On a curve of volatility, a short stretch may hold most of the variance that does so.
        clocks = np.array([times, np.append(0.0, variances.cumsum())])
        clocks = clocks[: 1 if isinstance(self._model, TwoFactor) else 2]
        damped = clocks[:, 1:] - np.maximum.accumulate(clocks * self._cuts, axis=1)[:, :-1]
        shares = (np.diff(clocks) / damped.clip(min=1e-300)).max(axis=0)
        for_kink = schedule.first_steps * np.append(shares[:-1], 1.0)
        life = self._timeline.life.length
        # On a curve, a stretch may also outrun the mean drift, with only its own spread to blur the front.
        carries = np.array([each.growth for each in self._stretches])
        surges = np.abs(carries - carries @ lengths / life) * lengths
        fronts = self._layout.cell * np.sqrt(lengths / life).clip(min=_SHARPEST_FRONT)
        travel = 2 * np.maximum(self._layout.travel * lengths / life, surges / fronts)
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
        smile = max(smiles, key=lambda smile: smile.knots.size, default=None)
        phases = {self._watch.phase(date) for date in range(1, len(self._stretches) + 1)}
        spaces = (self._space(level, smile, phase) for phase in phases)
        space = max(spaces, key=lambda space: space.size)
        # Like stretches in a row share a factorisation.
        runs = sum(1 for _ in itertools.groupby(each[:4] for each in self._stretches))
        fresh = len(self._stretches) if smiles else runs + len(phases) - 1
        steps = len(self._timeline.events.payoffs) * sum(self._steps(level))
        return self._model.cost(space, level, fresh, steps)

    @property
    def seconds(self) -> float:
        """A forecast. Each level gains about a digit and a half, and the first answer takes three."""
        level = max(round(-math.log10(self._tolerance) / 1.5) - 2, 2) + 3 * self._layout.is_rough
        floor = self._model.error + _ROUNDING_WEIGHT * self._model.rounding(self._layout.near / 50)
        seconds = 2 * self._cost(level)[0]
        return seconds if floor < self._tolerance else 100 * seconds

    def _solve(self, level: int, budget: Budget) -> tuple[Solution, Floats, Floats]:
        """One level, with the errors that no change shows; its prices at the probes; and its neighbours.

        The walk carries the value less the rebate, which is zero on and beyond the barriers while they
        are watched.
        """
        timeline = self._timeline
        budget.require(*self._cost(level))
        stretches = self._stretches
        watch = self._watch
        smile = stretches[-1].smile
        phase = watch.phase(len(stretches))
        space = self._space(level, smile, phase)
        generator = self._model.generator(space, level, stretches[-1])
        values = Values(timeline.events, space, generator.readings.shape[1], watch.rebate)
        steps = self._steps(level)
        for date, stretch in reversed(list(enumerate(stretches, 1))):
            if stretch.smile is not smile or watch.phase(date) is not phase:
                smile = stretch.smile
                phase = watch.phase(date)
                space = self._space(level, smile, phase)
                generator = self._model.generator(space, level, stretch)
            if date == watch.closes:  # the window's last instant sees the spot after any dividend
                values.move(space, None)
            values.observe(self._regions[date])
            values.move(space, stretch.drop)
            # A rebate that is paid at the hit earns no interest while it waits.
            inflow = -stretch.rate * watch.rebate * watch.paid_at_hit
            count = steps[date - 1]
            values.states = [generator.advance(s, stretch, count, inflow) for s in values.states]
            budget.require()
        lines = generator.readings @ values.states[-1].T
        derivatives = np.array([space.derivatives_at(line, timeline.starts) for line in lines])
        waiting = 0.0 if watch.paid_at_hit or not watch.rebate else timeline.life.decay
        derivatives[..., 0] += watch.rebate * math.exp(-waiting)
        found = np.array([timeline.read(each) for each in derivatives])
        solution = Solution(found[0], self._floor(space), values.states[-1].size, sum(steps))
        return solution, found[..., 0].flatten(), self._neighbours(space, lines[0])

    def _neighbours(self, space: Elements, values: Floats) -> Floats:
        """The value and two derivatives around each spot. Two levels may cross at one, but not at all."""
        if type(self._model) is not OneFactor:  # the others have probes, or an edge at the spot
            return np.zeros((1, 3))
        places = self._timeline.starts[:, None] + self._layout.near * _NEIGHBOURS
        return space.derivatives_at(values, places.ravel())

    def _floor(self, space: Elements) -> Floats:
        """The errors from the window's ends, the sum of exponentials, and rounding."""
        crowded = sum((zone.stop - zone.start) / zone.width for zone in self._refined)
        narrowest = min([self._layout.cell, *(zone.width for zone in self._refined)])
        cell = max(narrowest, self._layout.cell / (1 + crowded))
        resolved = self._layout.near / space.terms**2
        rounding = _ROUNDING_WEIGHT * self._model.rounding(cell / space.terms**2)
        errors = (2 * self._cut + self._size * self._model.error) * greek_growth(self._layout.near)
        return errors + self._size * rounding / resolved ** np.arange(3.0)

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        """Each level has more terms, thinner elements at the barriers and more steps than the last."""
        weights = _ROUGH_WEIGHTS if self._layout.is_rough else self._model.schedule.weights
        if isinstance(self._model, TwoFactor) and self._cuts[1:-1].any():
            weights = tuple(_CUT_WEIGHT * weight for weight in weights)
        levels: list[Floats] = []
        probes: list[Floats] = []
        neighbours: list[Floats] = []
        for level in range(_LEVELS):
            solution, probed, nearby = self._solve(level, budget)
            neighbours.append(nearby)
            levels.append(solution.values)
            probes.append(probed)
            if level >= len(weights):
                changes = weigh_changes(levels, weights)
                if isinstance(self._model, OneFactor) and self._timeline.dividends is not None:
                    changes = np.maximum(changes, weigh_changes(levels, _DIVIDEND_WEIGHTS))
                changes[0] = _price_error(probes, weights)
                around = np.array(_NEIGHBOUR_WEIGHTS) * weigh_changes(neighbours, (1.0,))
                changes = np.maximum(changes, around)
                settled = (changes <= solution.errors).all()
                solution.errors += changes
                if isinstance(self._model, TwoFactor):
                    floor_greeks(solution.errors, self._model.least_frequency)
                yield solution
                if settled:
                    return
