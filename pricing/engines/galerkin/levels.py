"""How one level's resolution follows from the last, and the steps that it takes."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from pricing.engines.galerkin.market import Stretch
from pricing.numerics.arrays import Floats
from pricing.numerics.elements import Elements
from pricing.numerics.rational_step import GAMMA, Solve, rational_step


class Schedule(NamedTuple):
    """What differs from one kind of process to another."""

    more_terms: int  # on each element, at each level
    cell: float  # the width of an element near the spot, over the scale of the density
    # The width of the element at a barrier over that, at the first level, and its share at the next.
    layer: float
    thinning: float
    first_steps: float  # that smooth a kink, at the first level; 0 if one step does it exactly
    least_steps: float  # in a year
    more_steps: float  # the factor at each level
    weights: tuple[float, ...]  # of the last changes between levels


class Stepper(Protocol):
    """A process's generator on one set of elements."""

    readings: Floats  # from a column for each variance to today's variance, and to any probes

    def advance(self, values: Floats, stretch: Stretch, steps: int, inflow: float) -> Floats:
        """The values at the start of the stretch. `inflow` is added to their rate of change."""


class RationalStepper(ABC):
    """A `Stepper` whose steps are of eighth order, and share one factorisation."""

    def __init__(self, space: Elements) -> None:
        self._one = space.constant()
        self._latest: dict[tuple[float, ...], Solve] = {}  # evenly spaced dates share one

    @abstractmethod
    def resolvent(self, stretch: Stretch, length: float) -> Solve:
        """The inverse of 1 - length·generator, in this stretch of the market."""

    def advance(self, values: Floats, stretch: Stretch, steps: int, inflow: float) -> Floats:
        length = GAMMA * stretch.length / steps
        key = length, stretch.rate, stretch.growth, stretch.variance
        if key not in self._latest:
            self._latest.clear()
            self._latest[key] = self.resolvent(stretch, length)
        solve = self._latest[key]
        source = length * inflow * self._one
        for _ in range(steps):
            values = rational_step(values, solve, source)
        return values
