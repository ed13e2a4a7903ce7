"""The time and memory that a walk will take, from a count of its nodes and plans.

The costs are measured. They choose an engine and refuse hopeless work, and never touch a price.
"""

import math

import numpy as np

from pricing.engines.de_fgt.layer import Law
from pricing.engines.de_fgt.mesh import FIRST_DATE_STEP, resolution
from pricing.methods.domain import Domain
from pricing.methods.timeline import Timeline
from pricing.numerics.normal import poisson_window

_SECONDS_PER_WALK = 5e-5
# For one node on one date: with a kept plan, and planning afresh.
_SECONDS_REUSED = 6e-9
_SECONDS_FRESH = 1.5e-7
_SECONDS_PER_COMPONENT = 3e-8
# And more for each component that is a narrow band of its own, in the same two cases.
_SECONDS_BAND_REUSED = 2e-8
_SECONDS_BAND_FRESH = 1e-6
_BYTES_PER_NODE = 600.0
_MOST_JUMPS = 1e8
# Under Kou's model: to plan a passage, and for one point of its grid, with kept plans and afresh.
_SECONDS_PER_PASSAGE = 1e-5
_SECONDS_GRID_REUSED = 1e-8
_SECONDS_GRID_FRESH = 1e-7
# What the gamma laws add: to a plan for each shape and pair of shapes, and likewise to a point.
_SECONDS_PER_SHAPE = 5e-7
_SECONDS_PER_PAIR = 1e-8
_SECONDS_GRID_PER_SHAPE = 3e-10
_SECONDS_GRID_PER_PAIR = 1e-11
_BYTES_PER_GRID_NODE = 1800.0
_MOST_EXPONENTIAL_JUMPS = 1e4


def _kinds_of_step(timeline: Timeline) -> int:
    """How many steps need a plan of their own: those that differ, and those up to an ex-date."""
    drops = 0 if timeline.dividends is None else np.count_nonzero(timeline.dividends)
    return int(np.unique(timeline.steps.growths + timeline.steps.variances).size + drops)


class Forecast:
    """The cost of one contract's walks. Raises MemoryError if the jumps are too many to count."""

    def __init__(
        self, timeline: Timeline, domain: Domain, lengths: tuple[float, float], law: Law
    ) -> None:
        """The lengths to be meshed are in deviations: the most on one date, and the sum."""
        self._dates = dates = timeline.steps.lengths.size
        self._longest, self._length = lengths
        self._node_bytes = _BYTES_PER_GRID_NODE if law.has_tails else _BYTES_PER_NODE
        self._per_plan = self._margins = 0.0
        if law.has_tails:
            self._cost_passages(timeline, law)
        else:
            self._cost_mixtures(timeline, law)
        if timeline.is_general:
            self._fresh *= len(timeline.events.payoffs)
            self._per_plan *= len(timeline.events.payoffs)
        # The plans that are made on top of the steps, and their mean length.
        self._plans = min(dates, 3)
        self._planned = self._longest
        is_dear = law.has_tails or timeline.dividends is not None
        if timeline.has_exercise or timeline.is_general or domain.windows is domain.reachable:
            self._reused = self._fresh  # the mesh moves, so every step is planned
            self._per_walk = _SECONDS_PER_WALK + dates * self._per_plan
            self._plans = 0 if is_dear else self._plans
            return
        if is_dear and not timeline.even:
            self._plans = min(dates, 2 + _kinds_of_step(timeline))
            self._planned = self._length / dates + self._longest / self._plans
        self._per_walk = _SECONDS_PER_WALK + self._plans * self._per_plan

    def _cost_mixtures(self, timeline: Timeline, law: Law) -> None:
        intensity = law.intensity + (max(law.compensator, 0.0) if law.grows else 0.0)
        if intensity * timeline.life.length > _MOST_JUMPS:
            raise MemoryError
        jumps = intensity * timeline.life.length / self._dates
        components = 6 + 16 * math.sqrt(jumps) if jumps else 1
        self._fresh = _SECONDS_FRESH * (3 if jumps else 1) + _SECONDS_PER_COMPONENT * components
        self._reused = _SECONDS_REUSED * (6 if jumps else 1)
        if jumps > 1:  # many jumps of nearly one size leave bands that share no expansion
            diffusion = timeline.life.variance / self._dates
            variance = diffusion + jumps * law.jump_stdev**2
            bands = components * min(law.jump_mean**2, diffusion) / variance
            self._fresh += _SECONDS_BAND_FRESH * bands
            self._reused += _SECONDS_BAND_REUSED * bands

    def _cost_passages(self, timeline: Timeline, law: Law) -> None:
        """A node stands for a few points of the grid, whose spacing is the same at every level."""
        ups = law.up.expected / (1 - 1 / law.up.rate) if law.grows else law.up.expected
        counts = ups * timeline.life.length, law.down.expected * timeline.life.length
        if not sum(counts) <= _MOST_EXPONENTIAL_JUMPS:
            raise MemoryError
        up, down = (poisson_window(count / self._dates, law.tolerance)[1] for count in counts)
        shapes, pairs = up + down, up**2 + down**2
        depth = -math.log(law.tolerance)
        points = 0.45 * math.sqrt(depth)
        hh = _SECONDS_GRID_PER_SHAPE * shapes + _SECONDS_GRID_PER_PAIR * pairs
        self._reused = points * (_SECONDS_GRID_REUSED + hh)
        self._fresh = points * (_SECONDS_GRID_FRESH + hh)
        self._per_plan = (
            _SECONDS_PER_PASSAGE + _SECONDS_PER_SHAPE * shapes + _SECONDS_PER_PAIR * pairs
        )
        self._margins = 3 * math.sqrt(depth)

    def seconds(self, digits: float, points: int = 0) -> float:
        """The time for one walk, on a mesh of these digits or else of so many points."""
        if points:
            return points * (self._dates * self._reused + 3 * self._fresh)
        spacing, step = resolution(digits)
        ends = 4.0 / step + self._margins
        planning = self._plans * (self._planned / spacing + ends) * self._fresh
        stepping = (self._length / spacing + self._dates * ends) * self._reused
        return self._per_walk + planning + stepping

    def memory(self, digits: float, points: int = 0) -> float:
        """The bytes that the same walk needs."""
        nodes = self._longest / (resolution(digits)[0] * FIRST_DATE_STEP)
        return (points or nodes) * self._node_bytes
