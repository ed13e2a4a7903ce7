"""Black-Scholes Americans from the integral equation of the exercise boundary.

The price is the European's plus an integral along the boundary, and the Greeks are that integral's
derivatives. A call is priced as the put with spot and strike, and rate and yield, swapped.
With curves or dividends the equation is solved one period at a time, by `methods/ex_dates`.

Tested against published values, the equation in another form, the PIDE and extrapolated Bermudans.
"""

import functools
import math
import operator
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import Dates, Feature, log_ratio
from pricing.core.problem import Engine, Problem, Slopes, Solution, Task, warmer
from pricing.core.process import Family
from pricing.core.term_structures import ForwardCurve, Term
from pricing.engines.boundary_integral.boundary import tabulate
from pricing.engines.boundary_integral.levels import refine
from pricing.errors import bad_field
from pricing.methods import ex_dates
from pricing.methods.black_scholes import black_scholes
from pricing.methods.convergence.refinement import held_against
from pricing.numerics.arrays import Floats

_NODE_COUNTS = (4, 6, 8, 11, 15, 20, 27, 36, 48, 64, 86, 116)
# The first level with an estimate, and the first whose error is smooth enough in the inputs to difference.
_FIRST = 2
_FIRST_IN_DIFFERENCE = 4
# The levels up to this one are so quick that one call may run through them all.
_LAST_QUICK = 5
_MOST_NODES = 128
# The boundary nears the perpetual one like exp(-rate·τ); it is held still after this many lengths.
_SETTLED = 30.0
# The weights of the change before the last, of the last, and of the boundary's unsigned move over the
# square of the node count. That move does not cancel by chance, as a change in price can.
_WEIGHTS = (0.025, 1.3, 4.0)  # fitted
# Levels gain less if the life has more than a few of those lengths,
_FEW_LENGTHS = 1.0
_LONG_LIFE_WEIGHTS = (1.0, 6.0, 100.0)  # fitted
# and less still if the boundary starts under the strike, since it then bends sharply on the way.
_BENT_WEIGHTS = (0.25, 3.0, 66.0)  # fitted
# Factors on those weights for delta and gamma, and for slopes; and the weights of the last two changes
# in today's boundary.
_MARGINS = (5.0, 15.0, 3.0, 9.0)  # fitted
_AMERICAN = frozenset({Feature.CONTINUOUS_EXERCISE})
_TODAY = np.zeros(1)


@functools.lru_cache(16)
def _tables(count: int, points: int | None = None) -> Floats:
    """The levels up to this count of nodes. Their integrals have a third more points, in whole vectors."""
    counts = (*(each for each in _NODE_COUNTS if each < count), count)
    return tabulate([(each, points or (4 * each // 3 + 6) // 4 * 4) for each in counts])


def _levels_to(last: int) -> Floats:
    """The tables of the usual levels. Few prices need the large ones, which are slow to make."""
    return _tables(_NODE_COUNTS[_LAST_QUICK if last <= _LAST_QUICK else -1])[: last + 1]


def _as_put(problem: Problem) -> tuple[float, float]:
    """The rate and yield of the equivalent put."""
    rates = problem.rate, problem.dividend_yield
    return rates if problem.contract.payoff.side < 0 else (rates[1], rates[0])


def _declines(problem: Problem) -> str | None:
    if problem.terms is not None:
        return ex_dates.declines(problem)
    rate, carry = _as_put(problem)
    if problem.log_spots is not None and not (rate > 0 and problem.contract.payoff.strike):
        return "a ladder with no interest to exercise for"
    return "two exercise boundaries, which these negative rates make" if carry < rate < 0 else None


def _slopes(
    problem: Problem, shift: ForwardCurve, values: list[float], errors: list[float]
) -> Slopes:
    """From the derivatives in the volatility, the rate and the yield.

    The price sees each only in a product with the maturity, which gives theta.
    """
    volatility = problem.process.volatility
    theta = theta_error = 0.0
    paces = volatility / 2, problem.rate, problem.dividend_yield
    for pace, value, error in zip(paces, values, errors, strict=True):
        theta -= pace / problem.contract.maturity * value
        theta_error += abs(pace) / problem.contract.maturity * error
    rise, *others = set(shift.rates.tolist())
    share = rise / (2 * volatility)
    vega_error = math.inf if others or not share else abs(share) * errors[0]
    return Slopes(
        np.array([share * values[0], theta, *values[1:]]),
        np.array([vega_error, theta_error, *errors[1:]]),
    )


def _plan_european(problem: Problem) -> Task:
    """Waiting never costs anything, or a call has nothing to pay and nothing to wait for."""
    side, strike, _, _ = problem.contract.payoff
    maturity = problem.contract.maturity
    level = log_ratio(strike, problem.spot)
    european = black_scholes(problem)
    european.boundary = [(maturity, level, math.inf) if side > 0 else (maturity, -math.inf, level)]

    def slopes(shift: ForwardCurve, _: Budget) -> Iterator[Slopes]:
        rows = maturity * np.array([[0, 0, problem.process.volatility], [-1, 1, 0], [0, -1, 0]])
        values, errors = rows @ european.values, np.abs(rows) @ european.errors
        yield _slopes(problem, shift, values.tolist(), errors.tolist())

    return Task(2e-5, lambda _: iter([european]), slopes=slopes if strike else None)


class _Solver:
    def __init__(self, problem: Problem, rate: float, carry: float) -> None:
        """The rate and the yield are those of the equivalent put."""
        self._problem = problem
        side, strike, _, _ = problem.contract.payoff
        volatility = problem.process.volatility
        maturity = float(problem.contract.maturity)
        settling = rate + (rate - carry - volatility**2 / 2) ** 2 / (2 * volatility**2)
        horizon = min(maturity, _SETTLED / settling) if settling else maturity
        log_limit = math.log(rate / carry) if carry > rate else 0.0
        market = rate, carry, volatility, maturity, horizon, log_limit
        spots = _TODAY if problem.log_spots is None else problem.log_spots
        self._trade = market, (float(side), log_ratio(strike, problem.spot)), spots
        self._weights = _LONG_LIFE_WEIGHTS if settling * maturity > _FEW_LENGTHS else _WEIGHTS
        if carry > rate:
            self._weights = _BENT_WEIGHTS
        self._reached = _FIRST

    def seconds(self, count: int) -> float:
        """A forecast for the levels up to this count of nodes."""
        return 6e-9 * count**3 + 2e-7 * count**2 + 5e-7 * count * self._trade[2].size

    def _refine(
        self, tables: Floats, first: int, with_slopes: bool = False
    ) -> tuple[Floats, Floats, Floats, int]:
        tolerance = self._problem.tolerance
        return refine(*self._trade, tables, first, tolerance, self._weights, _MARGINS, with_slopes)

    def _solution(self, values: Floats, errors: Floats, rows: Floats, count: int) -> Solution:
        values = values[0, :3] if self._problem.log_spots is None else values[:, :3]
        return Solution(values, errors[:3], None, count, list(map(tuple, rows.tolist())))

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        """Each call starts afresh, which costs less than the level that it adds."""
        first = _FIRST_IN_DIFFERENCE if self._problem.frozen else _FIRST
        while first < len(_NODE_COUNTS):
            last = first if self._problem.frozen else max(first, _LAST_QUICK)
            budget.require(self.seconds(_NODE_COUNTS[last]))
            values, errors, rows, level = self._refine(_levels_to(last), first)
            if level >= first:
                self._reached = level
                yield self._solution(values, errors, rows, _NODE_COUNTS[level])
            first = max(first, level) + 1

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        problem = self._problem
        if not (problem.time_steps or problem.grid_points):
            return self._refined(budget)
        count = problem.time_steps or 13
        budget.require(self.seconds(count) * max((problem.grid_points or 0) / count, 1))
        tables = _tables(count, problem.grid_points)
        values, errors, rows, level = self._refine(tables, len(tables))
        if level < len(tables) - 1:
            message = "the boundary's equation has no solution at this resolution"
            raise bad_field("settings", message)
        return held_against(self._solution(values, errors, rows, count), self._refined(budget))

    def slopes(self, shift: ForwardCurve, budget: Budget) -> Iterator[Slopes]:
        """From the level before the price's, each that betters all before it."""
        best = [math.inf] * 3
        # A call's rate is the equivalent put's yield.
        order = [3, 4, 5] if self._problem.contract.payoff.side < 0 else [3, 5, 4]
        for level in range(max(self._reached - 1, _FIRST), len(_NODE_COUNTS)):
            budget.require(self.seconds(_NODE_COUNTS[level]))
            values, errors, _, _ = self._refine(_levels_to(level), level, with_slopes=True)
            found, doubts = values.take(order).tolist(), errors.take(order).tolist()
            if all(map(operator.lt, doubts, best)):
                best = doubts
                yield _slopes(self._problem, shift, found, doubts)


def _plan(problem: Problem) -> Task:
    if problem.terms is not None:
        return ex_dates.plan(problem)
    if (problem.time_steps or 0) > _MOST_NODES or (problem.grid_points or 0) > 4 * _MOST_NODES:
        raise MemoryError
    rate, carry = _as_put(problem)
    if not ((rate > 0 or carry < rate) and problem.contract.payoff.strike):
        return _plan_european(problem)
    solver = _Solver(problem, rate, carry)
    return Task(solver.seconds(11), solver.solutions, slopes=solver.slopes)


@functools.cache
def _warm() -> None:
    _tables(_NODE_COUNTS[-1])
    warmer(_plan, Dates(None))()
    warmer(_plan, Dates(None), dividend=0.01)()


ENGINE = Engine(
    name="boundary_integral",
    supports={Family.DIFFUSION: (_AMERICAN,)},
    settings=frozenset({"grid_points", "time_steps"}),
    plan=_plan,
    warm=_warm,
    needs=_AMERICAN,
    declines=_declines,
    takes_settings=lambda problem: problem.terms is None,
    honours=frozenset(Term),
    any_volatility=True,
    ladders=True,
)
