"""An arithmetic Asian with a fixed strike, as a call on an asset with cash dividends (Večeř 2002).

Let M be the spot over its forward, and y what the fixings to come must add up to, over M. With M as
numeraire, y follows the mirrored law between fixings, and each fixing takes its weighted forward from it.
The put pays what is left of y after the last one. The call follows by parity.

Tested against the recursion where xi is 0, against simulation, and against Zeng and Kwok's (2013) table.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import ResolvedContract
from pricing.core.problem import Problem, Solution, Task
from pricing.core.process import Process
from pricing.core.states import Payoff
from pricing.core.term_structures import Term, TermStructures
from pricing.methods.averaging import average_of, listed, steps
from pricing.numerics.arrays import EPSILON, Floats

# Beyond this, simulation gives a first answer far sooner.
_MOST_FIXINGS = 400
# A remaining strike under this share of the next fixing's forward is taken to be passed for certain.
_NEGLIGIBLE = 1e-12


class Reduction:
    """The Asian at each of its spots, in units of the problem's spot."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        average = average_of(problem)
        dates, weights = listed(problem)
        forwards = weights * np.exp(np.append(0.0, steps(problem, dates)[1].cumsum()))
        is_ahead = (weights > 0) & (dates > 0)
        self._times = dates[is_ahead]
        self._forwards = forwards[is_ahead]
        self._mean = float(forwards.sum())
        past = average.past_share * average.past_average
        self._strike = ((average.strike or 0.0) - past) / problem.spot
        self._spots = np.ones(1) if problem.log_spots is None else np.exp(problem.log_spots)
        self._left = self._strike / self._spots - weights[0]
        self._is_open = self._left > _NEGLIGIBLE * self._forwards[:1].sum()

    def call(self) -> Problem | None:
        """The call on y, or None if the Asian is linear at every spot."""
        problem = self._problem
        if not (self._times.size and self._is_open.any()):
            return None
        assert problem.process.factor is not None
        law = problem.process.factor.mirrored()
        maturity = float(self._times[-1])
        left = self._left[self._is_open]
        start = float(left.max())
        contract = ResolvedContract.paying(maturity, Payoff.vanilla(1, float(self._forwards[-1])))
        process = Process(math.sqrt(law.average(maturity)), factor=law)
        call = Problem(
            start, 0.0, 0.0, process, contract, problem.tolerance / problem.discount / start
        )
        if problem.log_spots is not None:
            call = call._replace(log_spots=np.log(left / start))
        terms = TermStructures.flat(0.0, 0.0, process.volatility**2)
        paid = self._forwards[:-1]
        terms = terms._replace(ex_dates=self._times[:-1], falls=np.zeros(paid.size), cash=paid)
        return call.with_terms(terms) if paid.size else call

    def _weights(self) -> Floats:
        """For each open spot, the matrix from the call's three numbers to the put's."""
        spots = self._spots[self._is_open]
        left = self._left[self._is_open]
        leverage = self._strike / spots / left
        matrices = np.zeros((spots.size, 3, 3))
        matrices[:, :2, 0] = 1.0
        matrices[:, 1, 1] = -leverage
        matrices[:, 2, 2] = leverage**2
        matrices *= (left.max() * spots)[:, None, None]
        return matrices

    def asian(self, call: Solution | None) -> Solution:
        """The Asian, from a solution of the call."""
        problem = self._problem
        forward = np.outer(self._mean * self._spots, (1.0, 1.0, 0.0))
        forward[:, 0] -= self._strike
        rounding = EPSILON * (8 + self._times.size) * (1 + problem.exponent) + _NEGLIGIBLE
        errors = rounding * (self._mean + abs(self._strike)) * np.array([1.0, 1.0, 0.0])
        puts = -forward * self._is_open[:, None]
        if call is not None:
            weights = self._weights()
            puts[self._is_open] = (weights @ call.values.reshape(-1, 3, 1))[..., 0]
            errors += (np.abs(weights) @ call.errors).max(axis=0)
        values = problem.discount * (puts + forward * (average_of(problem).side > 0))
        values = values[0] if problem.log_spots is None else values
        found = Solution(values, problem.discount * errors)
        return found if call is None else replace(call, values=values, errors=found.errors)


def declines(problem: Problem, of_call: Callable[[Problem], str | None]) -> str | None:
    """The averages that do not reduce so, or whose call the engine declines."""
    average = average_of(problem)
    if Term.CASH in problem.needs:
        return "an average with cash dividends"
    if average.is_geometric or average.strike is None:
        return "a geometric average, or a floating strike"
    if average.times is None or average.times.size > _MOST_FIXINGS:
        return f"an average of over {_MOST_FIXINGS} fixings"
    call = Reduction(problem).call()
    return None if call is None else of_call(call)


def plan(problem: Problem, of_call: Callable[[Problem], Task]) -> Task:
    """The engine's work on the call, read as the Asian's."""
    reduction = Reduction(problem)
    call = reduction.call()
    if call is None:
        return Task(1e-4, lambda _: iter([reduction.asian(None)]))
    task = of_call(call)

    def solutions(budget: Budget) -> Iterator[Solution]:
        return map(reduction.asian, task.solutions(budget))

    return task._replace(solutions=solutions, slopes=None)  # the call's are not the Asian's
