"""What the engines for averages share: weighted fixings, the steps between them, and their limit.

A continuous average is the limit of the midpoint rule. That rule is symmetric in time, so its error
has only even powers of the step, as long as the market changes at the ends of steps alone.

Tested against Linetsky's (2004) continuous averages, and against the continuous geometric closed form.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pricing.core.average import Average
from pricing.core.budget import Budget
from pricing.core.contract import Feature, distinct
from pricing.core.problem import ALLOWANCES, Problem, Solution, Task
from pricing.methods.convergence.refinement import best_within, weigh_changes
from pricing.numerics.arrays import Floats

AVERAGES = frozenset({Feature.AVERAGE}), frozenset({Feature.CONTINUOUS_AVERAGE})

_LIMIT_WEIGHTS = (1 / 16, 2.0)  # fitted
# Two rounds of Richardson's extrapolation weigh three prices by 1/45, -20/45 and 64/45.
_AMPLIFICATION = 85 / 45
_FIRST_FIXINGS = 4
_MOST_DOUBLINGS = 10
# A variance that reverts fast forgets its start before any level's first fixing. So stretches also
# end at these multiples of its memory, where they fall within the first step.
_MEMORIES = np.array([4.0, 12.0, 32.0])
# Each number of fixings is priced to this share of the tolerance, in this share of the time limit.
_TOLERANCE_SHARE = 1 / 16
_TIME_SHARE = 0.03
# The usual levels together take about this many times as long as the first.
_USUAL_WORK = 20


class Fixings(NamedTuple):
    """Today, the fixings and maturity, each once and in order, with their weights in the average."""

    dates: Floats
    weights: Floats  # they add up to one less the past's share

    @classmethod
    def at(cls, times: Floats, weights: Floats, maturity: float) -> "Fixings":
        """From times that may repeat."""
        dates = distinct(np.array([0.0, maturity]), times)
        totals = np.bincount(dates.searchsorted(times), weights, dates.size)
        return cls(dates, totals.astype(np.float64))


def average_of(problem: Problem) -> Average:
    """The average of a problem that has one."""
    assert problem.contract.average is not None
    return problem.contract.average


def listed(problem: Problem) -> Fixings:
    """The fixings of a discrete average."""
    average = average_of(problem)
    assert average.times is not None
    weights = np.full(average.times.size, (1 - average.past_share) / max(average.times.size, 1))
    return Fixings.at(average.times, weights, problem.contract.maturity)


def _midpoints(problem: Problem, doublings: int) -> Fixings:
    average = average_of(problem)
    start, end = average.window
    dates = problem.fixed_dates
    dates = dates[(dates >= start) & (dates <= end)]
    if (factor := problem.process.factor) and factor.reversion > 0:
        early = _MEMORIES / factor.reversion
        dates = distinct(dates, start + early[early < (end - start) / _FIRST_FIXINGS])
    lengths = np.diff(dates)
    counts = np.ceil(_FIRST_FIXINGS * lengths / (end - start)).astype(np.int64) << doublings
    places = np.arange(0.5, counts.sum())
    times = np.interp(places, np.append(0, counts.cumsum()), dates)
    weights = np.repeat(lengths / counts, counts) * (1 - average.past_share) / (end - start)
    return Fixings.at(times, weights, problem.contract.maturity)


def steps(problem: Problem, dates: Floats) -> tuple[Floats, Floats, Floats]:
    """Between these dates: the years, the log of the forward's growth, and the diffusion's variance."""
    lengths = dates[1:] - dates[:-1]
    terms = problem.terms
    if terms is None:
        carry = problem.rate - problem.dividend_yield
        return lengths, carry * lengths, problem.process.volatility**2 * lengths
    growths = terms.rate.over(dates, lengths) - terms.income.over(dates, lengths)
    variances = terms.variance.over(dates, lengths).clip(min=0.0)
    return lengths, growths - np.diff(terms.fallen(dates)), variances


def over_fixings(problem: Problem, plan: Callable[[Problem, Fixings], Task]) -> Task:
    """An engine's work on the problem's own fixings, or on ever more of them if it is continuous."""
    if average_of(problem).times is not None:
        return plan(problem, listed(problem))
    finer = problem._replace(tolerance=_TOLERANCE_SHARE * problem.tolerance)
    first = plan(finer, _midpoints(problem, 0))

    def solutions(budget: Budget) -> Iterator[Solution]:
        found: list[Solution] = []
        limits: list[Floats] = []
        for doublings in range(_MOST_DOUBLINGS + 1):
            fixings = _midpoints(problem, doublings)
            task = plan(finer, fixings) if doublings else first
            found.append(best_within(task, finer.tolerance * ALLOWANCES, budget, _TIME_SHARE))
            column = np.array([each.values for each in found[-3:]])
            for fall in (4, 16)[:doublings]:
                column = column[1:] + (column[1:] - column[:-1]) / (fall - 1)
            limits.append(column[0])
            if doublings < len(_LIMIT_WEIGHTS):
                continue
            changes = weigh_changes(limits, _LIMIT_WEIGHTS)
            own = _AMPLIFICATION * np.max([each.errors for each in found[-3:]], axis=0)
            count = int(np.count_nonzero(fixings.weights))
            yield Solution(limits[-1], changes + own, found[-1].grid_points, count)
            if (changes <= own).all():
                return

    return Task(_USUAL_WORK * first.seconds, solutions)
