"""The conditions that hold at every instant between two dates: continuous exercise and barriers.

Windows split the life into phases, each with its own conditions on one grid.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pricing.core.contract import Feature, ResolvedContract, Window
from pricing.methods.events import Events
from pricing.numerics.arrays import Floats


class Phase(NamedTuple):
    """The conditions on the nodes."""

    american: bool  # whether the holder may exercise at any time
    watched: bool  # whether the barrier is watched at all times
    # The nodes on the barriers if they are watched, or else just off the grid.
    lower: int
    upper: int
    floor: Floats  # the payoff where it may be taken at any time, and otherwise minus infinity

    @property
    def alive(self) -> slice:
        """The nodes on and between the barriers."""
        return slice(max(self.lower, 0), self.upper + 1)


def _phase(events: Events, nodes: Floats, payoff: Floats, american: bool, watched: bool) -> Phase:
    lower, upper = -1, nodes.size
    if watched:
        lower = int(nodes.searchsorted(events.lower.max(), "right")) - 1
        upper = int(nodes.searchsorted(events.upper.min()))
    floor = np.where(american & (nodes < events.strike), payoff, -math.inf)
    if not events.knock_in:
        floor[: max(lower, 0)] = floor[upper + 1 :] = -math.inf
    return Phase(american, watched, lower, upper, floor)


class Phases:
    """A contract's phases on one grid."""

    def __init__(
        self, contract: ResolvedContract, events: Events, nodes: Floats, payoff: Floats
    ) -> None:
        self._maturity = contract.maturity
        life = 0.0, contract.maturity
        never = math.inf, math.inf
        self._exercise: Window = never
        self._watch: Window = never
        if contract.exercise and contract.exercise.times is None:
            self._exercise = contract.exercise.window or life
        if Feature.CONTINUOUS_BARRIER in contract.features:
            self._watch = contract.window or life
        choices = ({window != never, window == life} for window in (self._exercise, self._watch))
        self._phases = {
            (american, watched): _phase(events, nodes, payoff, american, watched)
            for american, watched in itertools.product(*choices)
        }

    def around(self, time: float) -> tuple[Phase, Phase]:
        """The phases just before and just after this time. Today and maturity have one for both."""
        opens, closes = self._exercise
        starts, ends = self._watch
        before = opens < time <= closes, starts < time <= ends
        after = opens <= time < closes, starts <= time < ends
        if time == self._maturity:
            after = before
        return self._phases[before if time else after], self._phases[after]
