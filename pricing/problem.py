"""What passes between the pricer and an engine.

Engines work in units of today's spot S. Their numbers come in threes: the price over S, delta,
and gamma times S. Errors and tolerances take the same form.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pricing.budget import Budget, Limits
from pricing.claim import Claim, Dates, Feature, Payoff
from pricing.numerics.arrays import Floats
from pricing.numerics.jit import keep_heap
from pricing.process import Family, Process
from pricing.result import PriceWarning

# The promised accuracy of price, delta and gamma, as multiples of the tolerance over the spot.
ALLOWANCES = np.array([1.0, 1e3, 1e5])
# Every set of discrete events that a contract can have.
DISCRETE = (frozenset({Feature.BARRIER, Feature.EXERCISE}), frozenset({Feature.RESET}))


class Problem(NamedTuple):
    """A claim in its market, with today's events settled."""

    spot: float
    rate: float
    dividend_yield: float
    process: Process
    claim: Claim
    tolerance: float  # over the spot
    grid_points: int | None = None

    @property
    def discount(self) -> float:
        """Today's value of one unit of currency at maturity."""
        return math.exp(-self.rate * self.claim.maturity)

    @property
    def prepaid_share(self) -> float:
        """Today's value of one share at maturity, over the spot."""
        return math.exp(-self.dividend_yield * self.claim.maturity)


@dataclass(slots=True)
class Solution:
    """An answer at one resolution, with a bound on its errors."""

    values: Floats
    errors: Floats
    grid_points: int | None = None
    time_steps: int | None = None
    # Sorted (time, lower, upper), in logs of spot over today's spot.
    boundary: list[tuple[float, float, float]] | None = None
    warnings: list[PriceWarning] = field(default_factory=list)


class Task(NamedTuple):
    """Planned work."""

    seconds: float  # a forecast of the time to reach the tolerance
    solutions: Callable[[Budget], Iterator[Solution]]  # ever finer, until finer is no better
    # Whether it gives a useful answer in far less time than the forecast.
    degrades: bool = False


# Tasks whose solutions add up, with these weights, to a claim's.
Legs = list[tuple[float, Task]]


class Engine(NamedTuple):
    """A method, and what it can price."""

    name: str
    # For each family of process, the largest sets of features that it takes together.
    supports: Mapping[Family, tuple[frozenset[Feature], ...]]
    settings: frozenset[str]
    plan: Callable[[Problem], Task]
    # Compiles its kernels, or loads them from numba's cache; cheap after the first call.
    warm: Callable[[], None]

    def prices(self, family: Family, features: frozenset[Feature]) -> bool:
        return any(features <= allowed for allowed in self.supports.get(family, ()))


def warmer(plan: Callable[[Problem], Task]) -> Callable[[], None]:
    """An engine's `warm`: it prices a small Bermudan, which passes through every kernel of a walk."""

    @functools.cache
    def warm() -> None:
        keep_heap()
        claim = Claim(1.0, Payoff.vanilla(-1, 1.0), exercise=Dates(np.array([0.5])))
        with np.errstate(all="ignore"):
            next(
                plan(Problem(1.0, 0.05, 0.0, Process(0.2), claim, 1e-4)).solutions(
                    Budget(Limits(math.inf))
                )
            )

    return warm
