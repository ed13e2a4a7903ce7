"""Early exercise on elements: Americans, and Americans and Bermudans with a barrier.

Each level puts its elements where the last one found the boundary. A knock-in is the option less what
is lost if there is no hit. That is a knock-out with no choice in it, which is paid the option's premium.

Tested against `pide` and `boundary_integral` in the limit of no jumps, and against a plain lattice.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Problem, Solution, Task
from pricing.core.states import State
from pricing.core.windows import covers
from pricing.engines.galerkin.boundary import Trace
from pricing.engines.galerkin.mesh import Zone, at_barrier
from pricing.engines.galerkin.track import KEPT, Stage, Track
from pricing.engines.galerkin.watch import Watch, watched_timeline
from pricing.methods.convergence.refinement import weigh_changes
from pricing.numerics.arrays import Floats
from pricing.numerics.rational_step import Solve

# Alexander's step of third order. Each stage is implicit by this share of the step, a root of
# 6x³ - 18x² + 9x - 1; its right side takes these multiples of the earlier stages' own changes.
_IMPLICIT = 0.43586652150845900
_SECOND = (1 - _IMPLICIT) / 2
_THIRD = (6 * _IMPLICIT**2 - 20 * _IMPLICIT + 5) / 4
_STAGES = (), (_SECOND / _IMPLICIT,), ((1 - _IMPLICIT - _THIRD) / _IMPLICIT, _THIRD / _IMPLICIT)
_STAGE_TIMES = _IMPLICIT, _IMPLICIT + _SECOND, 1.0
# At the first level: the steps in the life, and the elements along the boundary. Then their growth.
_FIRST_STEPS = 24
_FIRST_ELEMENTS = 3.0
_GROWTH = 1.45
_LEVELS = 10
# At the first level, in deviations: the narrowest element on the boundary, and that at a kink.
_NARROWEST = 0.05
_KINK_LAYER = 0.2
_KINK_THINNING = 0.5
_REPORTED_TIMES = 32
# Weights of the last changes between levels: with exercise on dates, and at any time. In the second
# the errors of the steps and of the elements have opposite signs, and may cancel in a change.
_BERMUDAN_WEIGHTS = (0.1, 0.5, 3.0)  # fitted
_AMERICAN_WEIGHTS = (0.7, 1.8, 4.0)  # fitted
# Those of the first answer, which has only two.
_FIRST_WEIGHTS = (6.0, 12.0)  # fitted
# Those where a kink may reach the spot unsmoothed, or a check leaves a step beside the boundary.
_ROUGH_WEIGHTS = (1.5, 3.0, 5.0)  # fitted


def _graded(count: float) -> list[tuple[float, int]]:
    """About this many steps across a stretch, as runs of (share, steps), from its end back.

    The boundary moves like the root of the time left, so each run's steps are four times the last one's.
    """
    runs = min(1 + int(math.log(max(count / 2, 1.0), 4)), KEPT)
    roots = np.append(0.0, 0.25 ** np.arange(runs - 1.0, -1.0, -1.0))
    steps = np.ceil(count * np.diff(roots)).clip(min=2).astype(int)
    return list(zip(np.diff(roots**2).tolist(), steps.tolist(), strict=True))


def _step(stage: Stage, values: Floats, years: float, length: float) -> Floats:
    """One step back, from this many years before the stretch's end."""
    changes: list[Floats] = []
    for weights, share in zip(_STAGES, _STAGE_TIMES, strict=True):
        right = values
        for weight, change in zip(weights, changes, strict=True):
            right = right + weight * change
        staged = stage(right, years + share * length)
        changes.append(staged - right)
    return staged


class ExerciseSolver:
    """The holder's track; and for a knock-in, that of what is lost with no hit."""

    def __init__(self, problem: Problem) -> None:
        contract = problem.contract
        assert contract.exercise is not None
        self._knock_in = contract.barrier is not None and contract.barrier.knock_in
        if self._knock_in:
            waiting, option = contract.states
            hits = tuple(region._replace(next_state=None) for region in waiting.observed)
            knock_out = replace(contract, states=(State(option.at_maturity, hits),))
            problem = problem._replace(contract=knock_out, tolerance=problem.tolerance / 2)
        self._problem = problem
        self._barred = self._held = timeline, watch = watched_timeline(problem)
        self._timeline = timeline
        events = timeline.events
        self._alive = max(events.lower[-1], watch.lower), min(events.upper[-1], watch.upper)
        if self._knock_in or watch.closes + 1 < timeline.times.size:
            self._alive = -math.inf, math.inf
        if self._knock_in:
            free = timeline._replace(events=events._replace(regions=events.regions[:, :, :0]))
            unwatched = Watch(-math.inf, math.inf, 0, timeline.times.size - 1, 0.0, False)
            self._held = free._replace(watched=()), unwatched
        self._is_american = contract.exercise.times is None
        self._dated = events.exercise_lower < math.inf
        if self._is_american:
            self._dated = covers(contract.exercise.window, timeline.times)
        # For each date, whether the stretch before it has exercise.
        self._within = np.append(False, self._dated[1:] & self._dated[:-1] & self._is_american)
        self._tracks = self._new_tracks(np.empty((timeline.times.size, 0)))
        self._zones: list[Zone] = []
        self._ends = np.empty(0)  # of exercise on the dates that end a free stretch
        self._find_free_stretches()

    def _new_tracks(self, ends: Floats) -> list[Track]:
        walks = (self._held, self._barred)[: 1 + self._knock_in]
        tracks = [Track(self._problem, walked, ends) for walked in walks]
        for track, (timeline, _) in zip(tracks, walks, strict=True):
            track.layout.kinks += timeline.levels.tolist()
        return tracks

    def _find_free_stretches(self) -> None:
        """Those that may have a free boundary, and the kinks in the value that lie where it can.

        A kink ripples until it has spread over an element, and exercise takes the ripples for gains.
        """
        holder = self._tracks[0]
        strike = self._timeline.events.strike
        ends = np.clip((-math.inf, strike), *holder.window)
        kinks = np.unique(holder.layout.kinks)
        is_exposed = np.zeros(kinks.size, np.bool_)
        self._free = self._within.copy()
        for date in np.flatnonzero(self._within).tolist():
            self._free[date] = holder.may_stop(date, ends).any()
            is_exposed |= holder.may_stop(date, kinks)
        self._kinks = kinks[is_exposed]

    def _steps(self, level: int) -> list[list[tuple[float, int]]]:
        """For each date, the steps with exercise in the stretch before it."""
        timeline = self._timeline
        shares = np.append(0.0, timeline.steps.lengths / timeline.life.length)
        travel = self._tracks[0].layout.travel + abs(timeline.life.decay)
        counts = np.maximum(_FIRST_STEPS * np.sqrt(shares), 2 * travel * shares) * _GROWTH**level
        pairs = zip(counts.tolist(), self._free.tolist(), strict=True)
        graded = {count: _graded(count) for count in set(counts.tolist())}
        return [graded[count] if is_free else [] for count, is_free in pairs]

    def _lay_out(self, level: int) -> tuple[float, float]:
        """Choose a level's elements, and forecast its seconds and bytes."""
        holder, *others = self._tracks
        layer = _KINK_LAYER * holder.deviation * _KINK_THINNING**level
        kinks = np.union1d(self._kinks, self._ends[np.isfinite(self._ends)])
        zones = self._zones + [at_barrier(kink, layer) for kink in kinks.tolist()]
        seconds, memory, size = holder.forecast(level, zones)
        seconds += sum(track.forecast(level, [])[0] for track in others)
        steps = self._steps(level)
        stages = len(_STAGES) * sum(count for runs in steps for _, count in runs)
        tableaus = sum(map(len, steps))
        seconds += len(self._tracks) * (stages * (5e-5 + 4e-10 * size**2) + 1e-3 * len(steps))
        seconds += tableaus * (5e-4 + 3e-8 * size**2 + 1e-10 * size**3)
        return seconds, memory + 16.0 * KEPT * size**2

    @property
    def first_seconds(self) -> float:
        """A forecast for the levels that the first answer takes."""
        return 2.5 * self._lay_out(len(_FIRST_WEIGHTS))[0]

    def _across(
        self, date: int, runs: list[tuple[float, int]], trace: Trace, budget: Budget
    ) -> None:
        """The stretch before this date, with exercise at any time."""
        holder, *others = self._tracks
        times = self._timeline.times
        whole = holder.stretches[date - 1].length
        nodes = holder.nodes
        allowed = holder.may_stop(date, nodes.points)
        values = nodes.rotated(holder.values[:, 0])
        size = values.size
        for other in others:
            transfer = nodes.rotated(self._transfer(other).T).T
            values = np.append(values, other.values)
        years = 0.0
        for share, count in runs:
            length = share * whole / count
            stage = holder.stage(date, _IMPLICIT * length)
            for other in others:
                stage = _with_follower(
                    stage, holder, other.follower(date, _IMPLICIT * length), transfer
                )
            for _ in range(count):
                budget.require()
                before = holder.held.copy()
                values = _step(stage, values, years, length)
                years += length
                time = max(float(times[date]) - years, 0.0)
                trace.after_step(time, length, before)
                spacing = self._timeline.life.length / _REPORTED_TIMES
                if time // spacing != (time + length) // spacing and years < whole - length / 2:
                    trace.report(time, allowed)
        trace.report(float(times[date - 1]), allowed)
        holder.add(nodes.coefficients(values[:size]) - holder.values)
        for other in others:
            other.add(values[size:, None] - other.values)

    def _transfer(self, other: Track) -> Floats:
        """The matrix that projects from the holder's elements onto another track's."""
        space = self._tracks[0].space
        return other.space.project(space.reading, space.edges)

    def _exercise(self, date: int, trace: Trace, crossed: bool = False) -> None:
        holder, *others = self._tracks
        gain, taken, roots = holder.exercise(date, crossed)
        trace.on_date(date, taken, roots)
        if not date:  # today's choice is made with the Greeks
            return
        holder.add(gain)
        for other in others:
            other.add(self._transfer(other) @ gain)

    def _solve(self, level: int, budget: Budget) -> tuple[Solution, Trace]:
        budget.require(*self._lay_out(level))
        tracks = self._tracks
        holder = tracks[0]
        steps = self._steps(level)
        count = sum(count for runs in steps for _, count in runs)
        for track in tracks:
            track.begin(len(_STAGES) * count)
        trace = Trace(self._timeline, holder)
        last = len(steps) - 1
        for date in range(last, 0, -1):
            for track in tracks:
                track.close_window(date)
            if self._dated[date] and date < last and not self._within[date + 1]:
                self._exercise(date, trace)
            changes = [track.cross(date) for track in tracks]
            if self._within[date] and changes[0]:
                self._exercise(date, trace, crossed=True)
            if self._free[date]:
                self._across(date, steps[date], trace, budget)
            else:
                for track in tracks:
                    track.advance(date)
                budget.require()
        if self._dated[0] and not self._is_american:
            self._exercise(0, trace)
        values, errors = holder.read()
        for other in tracks[1:]:
            lost, doubts = other.read()
            values, errors = values - lost, errors + doubts
        sizes = holder.space.size, count or sum(holder.steps)
        return Solution(values, errors, *sizes, *trace.boundary(self._alive)), trace

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        """Each level has more terms, more elements on the boundary and more steps than the last."""
        levels: list[Floats] = []
        for level in range(_LEVELS):
            solution, trace = self._solve(level, budget)
            levels.append(solution.values)
            weights = _AMERICAN_WEIGHTS if self._is_american else _BERMUDAN_WEIGHTS
            if any(track.layout.is_rough for track in self._tracks) or self._kinks.size > 1:
                weights = _ROUGH_WEIGHTS
            if level >= len(_FIRST_WEIGHTS):
                changes = weigh_changes(
                    levels, weights if level >= len(weights) else _FIRST_WEIGHTS
                )
                changes += trace.near_spots() * self._free[1]
                settled = (changes <= solution.errors).all()
                solution.errors += changes
                yield solution
                if settled:
                    return
            growth = _GROWTH ** (level + 1)
            narrowest = _NARROWEST * self._tracks[0].deviation / growth
            self._zones = trace.zones(_FIRST_ELEMENTS * growth, narrowest)
            self._ends = trace.ends[self._free]
            if not self._is_american:
                self._tracks = self._new_tracks(trace.ends)


def _with_follower(stage: Stage, holder: Track, solve: Solve, transfer: Floats) -> Stage:
    """A stage for two values in a row, of which the second is paid the first one's premium."""
    size = holder.space.size

    def both(right: Floats, years: float) -> Floats:
        held = stage(right[:size], years)
        return np.append(held, solve(right[size:] + transfer @ holder.premium))

    return both


def plan(problem: Problem) -> Task:
    """The work grows about as the root of the accuracy."""
    solver = ExerciseSolver(problem)
    first = solver.first_seconds
    seconds = first * max(1e-5 / problem.tolerance, 1.0) ** 0.5
    return Task(seconds, solver.solutions, first_seconds=first)
