"""How the simulations of several assets grow, and what their runs say of the error."""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.methods.sobol import RUNS, Sampler, margin
from pricing.numerics.arrays import Floats

# An event that is expected this often is missed by every path once in 400 times. Even then it
# seldom moves the payoff by all of its range.
_UNSEEN_EVENTS = 6.0  # fitted
# The first answer has at most this many points in each run, and fewer if it would take this long.
_FIRST_POINTS = 256
_FIRST_SECONDS = 0.05
_MOST_POINTS = 2**26


def point_counts(fixed: int | None, seconds: float) -> list[int]:
    """The points in each run, level by level, for paths that take these seconds each."""
    if fixed:
        return [fixed // 2, fixed]
    first = min(max(_FIRST_SECONDS / (seconds * RUNS), 2), _FIRST_POINTS)
    return [2**power for power in range(int(math.log2(first)) - 1, _MOST_POINTS.bit_length())]


def unseen(points: int) -> float:
    """The chance of an event that runs of this many points may all have missed."""
    return min(_UNSEEN_EVENTS / (RUNS * points), 1.0)


def averages(
    sampler: Sampler, counts: list[int], seconds: float, budget: Budget
) -> Iterator[tuple[Floats, Floats]]:
    """The means and their errors at each count but the first.

    Work stops at the first small spread, which favours one that is small by chance. So an error is
    never taken to fall faster than the points grow.
    """
    budget.require(seconds * RUNS * counts[1])
    last = margin(sampler.means(counts[0], budget))
    for count in counts[1:]:
        growth = count / sampler.points
        if count > counts[1]:
            budget.require(seconds * RUNS * (count - sampler.points))
        runs = sampler.means(count, budget)
        errors = margin(runs)
        yield runs.mean(axis=0), np.maximum(errors, last / growth)
        last = errors
