"""One value on its way back from maturity, at one level, with early exercise.

On a date, exercise is an exact projection. Between dates it is a complementarity problem at each
element's Gauss points, in each stage of an L-stable Runge-Kutta step (Alexander 1977).
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import legendre

from pricing.core.problem import Problem
from pricing.engines.galerkin.market import Stretch
from pricing.engines.galerkin.mesh import Zone
from pricing.engines.galerkin.one_factor import Generator, OneFactor
from pricing.engines.galerkin.solver import Solver
from pricing.engines.galerkin.walk import Row, Values, regions_by_date
from pricing.engines.galerkin.watch import Phase, Watch
from pricing.methods.convergence.refinement import greek_growth
from pricing.methods.dividend_jump import DividendJump
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Flags, Floats
from pricing.numerics.complementarity import Tableau
from pricing.numerics.elements import Elements, gauss_legendre, gauss_points
from pricing.numerics.rational_step import GAMMA, Solve, rational_step

# A node is left on the wrong side for this share of the tolerance, over all the steps.
_NOISE_SHARE = 0.01
_ROOT_STEPS = 3
# The factorised matrices that are kept.
KEPT = 4

# From a stage's right side and the years to the stretch's end, its values.
Stage = Callable[[Floats, float], Floats]


class Nodes:
    """Gauss points. Values there, times the roots of the weights, are the coefficients rotated."""

    def __init__(self, space: Elements) -> None:
        self.points, self.weights = gauss_points(space.edges, space.terms)
        self.roots = np.sqrt(self.weights)
        places, weights = gauss_legendre(space.terms)
        norms = np.sqrt(np.outer(weights, np.arange(space.terms) + 0.5))
        self._rotation = legendre.legvander(places, space.terms - 1) * norms
        self._shape = space.count, space.terms, -1

    def rotated(self, coefficients: Floats) -> Floats:
        """Of a vector, or of each column."""
        return (self._rotation @ coefficients.reshape(self._shape)).reshape(coefficients.shape)

    def coefficients(self, rotated: Floats) -> Floats:
        """As a column."""
        return (self._rotation.T @ rotated.reshape(self._shape)).reshape(-1, 1)


def _before_date(
    space: Elements, values: Floats, regions: list[Row], drop: DividendJump | None, points: Floats
) -> Floats:
    """The value just before a date's dividend and check, as a column, from that just after."""
    landed = drop.after(points) if drop else points
    found = space.values_at(values, landed)[:, 0]
    for _, (lower, upper, cash, shares, _) in regions:
        is_hit = (lower <= landed) & (landed <= upper)
        found[is_hit] = cash + shares * np.exp(landed[is_hit].clip(max=600.0))
    # A mirrored value is in shares, of which a part has been paid out.
    return (found * np.exp(points - landed) if drop and drop.sign < 0 else found)[:, None]


class Track(Solver):
    """It carries the value less the rebate of a continuous barrier, which is zero beyond that."""

    _model: OneFactor
    # Exercise would take the ripples of a step that is not on an edge for gains.
    _sliver = 1e-3

    def __init__(self, problem: Problem, walked: tuple[Timeline, Watch], edges: Floats) -> None:
        """`edges` has a row for each date, of the ends of exercise on it as far as they are known."""
        timeline, watch = walked
        events = timeline.events
        regions = np.zeros((len(edges), 1, edges.shape[1], 5))
        regions[:, 0, :, 0] = regions[:, 0, :, 1] = edges
        laid_out = events._replace(regions=np.concatenate((events.regions, regions), axis=2))
        super().__init__(problem, (timeline._replace(events=laid_out), watch))
        self._regions = regions_by_date(events)
        self._cuts |= events.exercise_lower < math.inf
        if problem.contract.exercise and problem.contract.exercise.times is None:
            slower = self._model.schedule._replace(more_terms=1, thinning=0.25, more_steps=1.3)
            self._model.schedule = slower
        self.stretches = self._stretches
        self.layout = self._layout
        self.window = self._window
        self.deviation = self._model.deviation
        # The cash rate of each stretch, and what a hit on each date is worth.
        self._rates = [each.rate - events.mirrored * each.growth for each in self.stretches]
        waits = np.append(np.cumsum((self._rates * timeline.steps.lengths)[::-1])[::-1], 0.0)
        self._rebates = watch.rebate * np.exp(-waits * (not watch.paid_at_hit))

    def forecast(self, level: int, zones: list[Zone]) -> tuple[float, float, int]:
        """Lay out a level with these zones. Return its seconds and bytes with no exercise, and its size."""
        self._level = level
        self._refined = zones
        self._spaces.clear()
        seconds, memory = self._cost(level)
        return seconds, memory, max(space.size for space in self._spaces.values())

    def begin(self, stages: int) -> None:
        """Start at maturity. There will be this many complementarity problems."""
        self.steps = self._steps(self._level)
        self._noise = _NOISE_SHARE * self._size * self._tolerance
        self._lapses = 0.0
        self._noise_in_a_stage = self._noise / max(stages, 1)
        self._enter(len(self.stretches))
        self._values = Values(self._timeline.events, self.space, 1, 0.0)
        self.add(-self._watch.rebate * self._cash)

    def _enter(self, date: int) -> None:
        self._phase = self._watch.phase(date)
        self.space = self._space(self._level, None, self._phase)
        self.nodes = Nodes(self.space)
        self.held = np.zeros(self.space.size, np.bool_)
        self._generator = Generator(self.space, self._model.jumps)
        self._cash = self.space.project(lambda x: self._one_in_cash(x)[:, None], np.empty(0))
        # Evenly spaced dates share their matrices.
        self._tableaus: dict[tuple[Stretch, float], Tableau] = {}
        resolvent = functools.lru_cache(KEPT)(self._generator.resolvent)
        self._resolvent: Callable[..., Solve] = resolvent

    def _one_in_cash(self, points: Floats) -> Floats:
        return np.exp(points * bool(self._timeline.events.mirrored and self._watch.rebate))

    @property
    def values(self) -> Floats:
        """The coefficients, as a column."""
        return self._values.states[0]

    def add(self, gains: Floats) -> None:
        self._values.states[0] = self.values + gains

    def close_window(self, date: int) -> None:
        """The window's last instant sees the spot after any dividend."""
        if date == self._watch.closes and self._watch.phase(date) is not self._phase:
            self._enter(date)
            self._values.move(self.space, None)

    def cross(self, date: int) -> bool:
        """Apply a date's check and dividend; return whether that changed anything."""
        moves = self._watch.phase(date) is not self._phase
        if moves:
            self._enter(date)
        drop = self.stretches[date - 1].drop
        later = self._values.space, self.values, self._regions[date], drop
        self._exact = functools.partial(_before_date, *later)
        steps = [end for _, row in self._regions[date] for end in row[:2]] + self._watch.levels
        breaks = [*steps, *self._values.space.edges.tolist()]
        self._steps_at, self._breaks = (
            np.array(list(map(drop.before, each)) if drop else each) for each in (steps, breaks)
        )
        self._values.observe(self._regions[date])
        self._values.move(self.space, drop)
        return bool(moves or drop or self._regions[date])

    def _payoff(self, points: Floats, rebate: float) -> Floats:
        """Less the rebate. It is cut short far out of the money."""
        events = self._timeline.events
        spots = np.exp(points.clip(max=min(events.strike + 1, 600.0)))
        return np.asarray(events.cash + events.shares * spots - rebate * self._one_in_cash(points))

    def exercise(self, date: int, crossed: bool) -> tuple[Floats, Flags, Floats]:
        """The gain from exercise now, the nodes that have one, and where it starts or ends.

        If the date has been `crossed`, the value is taken as it was before its steps were projected.
        """
        space = self.space
        strike = self._timeline.events.strike
        value = self._exact if crossed else functools.partial(space.values_at, self.values)
        breaks = np.append(self._breaks if crossed else (), strike)

        def gains(points: Floats) -> Floats:
            paid = self._payoff(points, self._rebates[date])
            return np.where(points < strike, paid - value(points)[:, 0], -1.0)

        ends = np.union1d(space.edges, breaks.clip(space.edges[0], space.edges[-1]))
        points = gauss_points(ends, space.terms)[0]
        samples = gains(points)
        at = np.flatnonzero(np.diff(samples > 0))
        left, right = points[at], points[at + 1]
        slopes = (samples[at + 1] - samples[at]) / (right - left)
        roots = np.fmin(np.fmax(left - samples[at] / slopes, left), right)
        for _ in range(_ROOT_STEPS):
            roots = np.fmin(np.fmax(roots - gains(roots) / slopes, left), right)
        gain = space.project(lambda x: gains(x).clip(0)[:, None], np.append(roots, breaks))
        for step in (strike, *(self._steps_at if crossed else ())):
            roots[(left < step) & (step < right)] = step
        return gain, gains(self.nodes.points) > self._noise, roots

    def gaps(self) -> Floats:
        """Today's value less the payoff, at the nodes."""
        values = self.nodes.rotated(self.values)[:, 0] / self.nodes.roots
        return values - self._payoff(self.nodes.points, self._rebates[0])

    def _source(self, date: int) -> Floats:
        """A rebate that is paid at the hit earns no interest while it waits."""
        watch = self._watch
        return -self._rates[date - 1] * watch.rebate * watch.paid_at_hit * self._cash

    def advance(self, date: int) -> None:
        """Cross the stretch before this date, with no exercise."""
        stretch = self.stretches[date - 1]
        length = GAMMA * stretch.length / self.steps[date - 1]
        solve = self._resolvent(stretch._replace(length=0.0, drop=None), length)
        source = length * self._source(date)
        for _ in range(self.steps[date - 1]):
            self._values.states[0] = rational_step(self.values, solve, source)

    def may_stop(self, date: int, points: Floats) -> Flags:
        """The points at which exercise within the stretch before this date can be best.

        Waiting must cost something: interest less income, or the risk of a knock-out in the money.
        """
        events = self._timeline.events
        stretch = self.stretches[date - 1]
        spots = np.exp(points.clip(max=min(events.strike, 600.0)))
        cost = stretch.rate * events.cash + (stretch.rate - stretch.growth) * events.shares * spots
        is_watched = self._watch.phase(date) is Phase.WITHIN
        is_at_risk = is_watched and min(self._watch.levels, default=math.inf) < events.strike
        return np.asarray((points <= events.strike) & ((cost > 0) | is_at_risk))

    def _tableau(self, stretch: Stretch, length: float) -> Tableau:
        if (stretch, length) not in self._tableaus:
            if len(self._tableaus) == KEPT:
                self._tableaus.clear()
            rotated = self.nodes.rotated
            matrix = rotated(rotated(self._generator.implicit(stretch, length)).T).T
            self._tableaus[stretch, length] = Tableau(matrix, self.held)
        return self._tableaus[stretch, length]

    def _touches(self, stretch: Stretch) -> Iterator[tuple[float, float, Floats]]:
        """For each barrier: the payoff and one in cash there, and the source that a value of 1 there makes.

        A path that creeps up to a barrier gives the holder time to exercise. A jump over it does not.
        """
        space = self.space
        for end, is_closed in zip((0, -1), space.closed, strict=True):
            if is_closed:
                losses = self._generator.between_jumps(stretch) @ space.constant()
                source = np.zeros((space.count, space.terms))
                source[end] = -losses.reshape(source.shape)[end]
                level = space.edges[[end]]
                paid = float(self._payoff(level, 0.0)[0])
                yield paid, float(self._one_in_cash(level)[0]), self.nodes.rotated(source.ravel())

    def stage(self, date: int, length: float) -> Stage:
        """An implicit step of this length with exercise. `premium` is what exercise then added."""
        stretch = self.stretches[date - 1]._replace(length=0.0, drop=None)
        nodes = self.nodes
        allowed = self.may_stop(date, nodes.points)
        self.held = self.held & allowed
        tableau = self._tableau(stretch, length)
        self.held = tableau.held
        payoff = np.where(allowed, self._payoff(nodes.points, 0.0) * nodes.roots, -math.inf)
        cash = self._one_in_cash(nodes.points) * nodes.roots
        source = length * nodes.rotated(self._source(date)[:, 0])
        touches = [touch for touch in self._touches(stretch) if touch[0] > 0]
        rate = 0.0 if self._watch.paid_at_hit else self._rates[date - 1]
        noise = self._noise_in_a_stage * nodes.roots

        def solve(right: Floats, years: float) -> Floats:
            rebate = self._rebates[date] * math.exp(-rate * years)
            right = right + source
            for paid, unit, creeping in touches:
                right += length * max(paid - rebate * unit, 0.0) * creeping
            values, self.premium, looseness = tableau.solve(right, payoff - rebate * cash, noise)
            self._lapses += looseness * self._noise_in_a_stage
            return values

        return solve

    def follower(self, date: int, length: float) -> Solve:
        """An implicit step of this length with no exercise, on coefficients."""
        return self._resolvent(self.stretches[date - 1]._replace(length=0.0, drop=None), length)

    def read(self) -> tuple[Floats, Floats]:
        """Today's values, and the errors that no change between levels shows."""
        timeline = self._timeline
        derivatives = self.space.derivatives_at(self.values, timeline.starts)
        rebates = self._rebates[0] * self._one_in_cash(timeline.starts)
        derivatives[:, : 3 if timeline.events.mirrored else 1] += rebates[:, None]
        lapses = self._lapses * greek_growth(self._layout.near)
        return timeline.read(derivatives), self._floor(self.space) + lapses
