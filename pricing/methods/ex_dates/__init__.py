"""Black-Scholes with curves and dividends, walked back one period between ex-dates at a time.

On each ex-date the value is a piecewise polynomial in the log of the spot (`dividend`). Between two,
it is that function's normal mean, plus an American's premium (`value`) along a boundary that solves
its integral equation (`boundary`). One walk measures its own errors, so it needs no coarser level.

Tested against nested quadrature, flat markets in disguise, the PIDE and the cosine series.
"""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import log_ratio
from pricing.core.problem import Problem, Solution, Task
from pricing.core.term_structures import TermStructures
from pricing.methods.ex_dates.walk import walk
from pricing.numerics import clock
from pricing.numerics.panels import aliasing

# A panel's error is under this many times the sum of its last three coefficients.
COEFFICIENT_FACTOR = 2.0  # fitted
# The boundary's largest residual is under this many times the largest that was measured.
RESIDUAL_FACTOR = 1.5  # fitted
# Each level aims this many times lower than the last.
_FINER = 16.0
# Aims, over the spot. The cost of a boundary grows as the aim to the power -4/5, so it starts coarse.
_COARSEST = 1e-5
_FIRST_WITH_BOUNDARY = 5e-8
_FIRST_IN_DIFFERENCE = 1e-6
_FINEST = 1e-14
_MOST_STEPS = 4000
# A walk that is forecast to be shorter than this, in seconds, is too short to time.
_TIMED = 5e-3
# Limits that keep every exponential within the floats, and the boundary's steps few.
_LEAST_VARIANCE_RATE = 1e-6
_MOST_EXPONENT = 30.0
_FARTHEST_STRIKE = 100.0
_TODAY = np.zeros(1)


def _terms(problem: Problem) -> TermStructures:
    if problem.terms is not None and problem.needs:
        return problem.terms
    variance = problem.process.volatility**2
    return TermStructures.flat(problem.rate, problem.dividend_yield, variance)


def declines(problem: Problem) -> str | None:
    """What puts a European or an American outside the method."""
    terms = problem.terms
    contract = problem.contract
    rates, yields = [problem.rate], [problem.dividend_yield]
    variances = [problem.process.volatility**2]
    if terms is not None and problem.needs:
        rates, yields, variances = (
            curve.rates.tolist() for curve in (terms.rate, terms.income, terms.variance)
        )
    if min(variances) < _LEAST_VARIANCE_RATE or not contract.maturity:
        return "a stretch with next to no variance"
    if max(map(abs, rates + yields + variances)) * contract.maturity > _MOST_EXPONENT:
        return "so large a rate or variance over so long a life"
    if not 1 / _FARTHEST_STRIKE < contract.payoff.strike / problem.spot < _FARTHEST_STRIKE:
        return "a strike so far from the spot"
    if contract.exercise is not None and min(yields) < 0:
        return "a negative yield beside curves or dividends, which can make two exercise boundaries"
    if contract.exercise is not None and contract.payoff.side > 0 and min(rates) < 0:
        return "a call with a negative rate beside curves or dividends"
    return None


class _Solver:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        rate, income, variance, ex_dates, falls, cash = _terms(problem)
        self._market = np.concatenate(
            (*rate, *income, *variance, ex_dates, falls, cash / problem.spot)
        )
        self._sizes = rate.knots.size, income.knots.size, variance.knots.size, ex_dates.size
        side, strike, paid, shares = problem.contract.payoff
        self._is_american = problem.contract.exercise is not None
        level = log_ratio(strike, problem.spot)
        self._payoff = float(side), level, paid / problem.spot, float(shares), self._is_american
        self._gain = 0.0  # the most that having exercised earns in a period, on average
        self._longest = 1.0  # the longest period, over the average
        if self._is_american:
            maturity = problem.contract.maturity
            times = [0.0, *ex_dates.tolist(), maturity]
            mean = maturity / (ex_dates.size + 1)
            earned = max((income if side > 0 else rate).rates.tolist())
            self._gain = max(earned, 0.0) * mean * (2.0 if side > 0 else strike / problem.spot)
            self._longest = max(map(float.__sub__, times[1:], times)) / mean
        self.aim = min(max(problem.tolerance, _FINEST), _COARSEST)

    def _steps(self, aim: float) -> float:
        """A forecast of the boundary's steps in the longest period."""
        if not self._gain:
            return 0.0
        knots = sum(self._sizes[:3]) * self._longest / (self._sizes[3] + 1)
        return float(0.6 * (self._gain * self._longest / aim) ** 0.4 + 2 * knots + 8)

    def seconds(self, aim: float) -> float:
        """A forecast of one walk's time."""
        steps = self._steps(aim)
        periods = self._sizes[3] + 1
        log_spots = self._problem.log_spots
        values = 200 * periods + (0 if log_spots is None else log_spots.size)
        on_boundary = 5 * steps * (periods / self._longest**0.8)
        return float(2e-5 + values * (2e-7 + 1e-8 * steps) + on_boundary * (4e-7 + 1e-8 * steps))

    def _solve(self, aim: float) -> Solution:
        problem = self._problem
        for_panels = (0.15 if self._gain else 0.7) * aim / COEFFICIENT_FACTOR
        steps = self._steps(aim)
        span = 10.0 if aim > 1e-10 * (1 + self._sizes[3]) else 8.0
        values, parts, rows, nodes, taken = walk(
            self._market,
            self._sizes,
            float(problem.contract.maturity),
            self._payoff,
            _TODAY if problem.log_spots is None else problem.log_spots,
            (for_panels, 0.8 * aim / RESIDUAL_FACTOR),
            span,
            aliasing(span),
            int(max(5 * steps, min(24 * steps, 2000))) + 8 * sum(self._sizes[:3]),
        )
        errors = parts.dot((COEFFICIENT_FACTOR, RESIDUAL_FACTOR, 1.0))
        solution = Solution(values[0] if problem.log_spots is None else values, errors, nodes)
        if self._is_american:
            solution.time_steps = taken
            ends = reversed(rows.tolist())
            if self._payoff[0] > 0:
                solution.boundary = [(time, end, math.inf) for time, end in ends]
            else:
                solution.boundary = [(time, -math.inf, end) for time, end in ends]
        return solution

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        aim = self.aim
        first = _FIRST_IN_DIFFERENCE if self._problem.frozen else _FIRST_WITH_BOUNDARY
        if self._gain and aim < first:  # whole levels above the tolerance
            aim *= _FINER ** math.ceil(math.log(first / aim, _FINER))
        best = math.inf
        overrun = 1.0  # a walk cannot be stopped, so its forecast learns from the last one's time
        while best == math.inf or (aim >= _FINEST and self._steps(aim) < _MOST_STEPS):
            seconds = self.seconds(aim)
            budget.require(overrun * seconds)
            started = clock.perf_counter()
            solution = self._solve(aim)
            overrun = max((clock.perf_counter() - started) / max(seconds, _TIMED), 1.0)
            yield solution
            if not solution.errors[0] < max(aim, 0.5 * best):  # rounding has taken over
                return
            best = solution.errors[0]
            aim /= _FINER


def plan(problem: Problem) -> Task:
    """The walk of a European, a digital or an American that `declines` lets through."""
    solver = _Solver(problem)
    first = solver.seconds(max(solver.aim, _FIRST_WITH_BOUNDARY))
    return Task(solver.seconds(solver.aim), solver.solutions, first_seconds=first)
