"""Black-Scholes Americans from the integral equation of the exercise boundary.

The price is the European's plus an integral along the boundary, and delta and gamma are that
integral's derivatives. A call is priced as the put with spot and strike, and rate and yield, swapped.
With curves or dividends the equation is solved one period at a time, by `methods/ex_dates`.

Tested against published values, and against the PIDE and extrapolated Bermudans.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import Dates, Feature, log_ratio
from pricing.core.problem import Engine, Problem, Solution, Task, warmer
from pricing.core.process import Family
from pricing.core.term_structures import Term
from pricing.engines.boundary_integral import ladder
from pricing.engines.boundary_integral.kernels import Put, solve
from pricing.errors import bad_field
from pricing.methods import ex_dates
from pricing.methods.black_scholes import black_scholes
from pricing.methods.convergence.refinement import held_against, weigh_changes
from pricing.numerics.arrays import EPSILON, Floats

_NODE_COUNTS = (5, 7, 10, 14, 20, 29, 42, 63, 94)
# Below this tolerance, over the spot, the first count is seldom good enough to judge the third by.
_SKIP_FIRST = 3e-7
_MOST_NODES = 128
# The boundary nears the perpetual one like exp(-rate·τ); it is held still after this many lengths.
_SETTLED = 30.0
# Each level is usually 20 times better than the last; the older change guards against luck.
_CHANGE_WEIGHTS = (0.25, 2.0)  # fitted
# The price's error is under this many unsigned moves of the boundary, over the square of the node count.
UNSIGNED_MOVE_FACTOR = 45.0  # fitted
# Today's boundary is doubted by the last change of its depth times this, plus the change before.
_BOUNDARY_WEIGHT = 3.0  # fitted
_AMERICAN = frozenset({Feature.CONTINUOUS_EXERCISE})


class Level(NamedTuple):
    """The boundary at one count of nodes, and the premium that it earns."""

    nodes: Floats
    depths: Floats
    premium: Floats
    rounding: float
    # What the boundary's move from the last level would do to the price, if none of it cancelled.
    unsigned_move: float


@functools.lru_cache(16)
def _tables(count: int, points: int) -> tuple[Floats, Floats, Floats]:
    """Chebyshev nodes in (0, 1], a rule's cos θ and weights, and each node's polynomial at its points."""
    nodes = np.sin(np.arange(count + 1) * (math.pi / 2 / count)) ** 2
    roots, weights = np.polynomial.legendre.leggauss(points)
    angles = math.pi / 4 * (1 + roots)
    signs = (-1.0) ** np.arange(count + 1)
    signs[[0, -1]] /= 2
    gaps = (nodes[1:, None] * np.sin(angles))[..., None] - nodes
    bases = signs / np.where(gaps == 0, 1e-200, gaps)
    bases /= bases.sum(axis=2, keepdims=True)
    rule = np.array([np.cos(angles), math.pi / 4 * weights * np.sin(2 * angles)])
    return nodes[1:], rule, np.ascontiguousarray(bases[..., 1:].transpose(0, 2, 1))


def _points(count: int) -> int:
    """Points for each integral: half as many again as nodes, in whole vectors."""
    return (3 * count // 2 + 6) // 4 * 4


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


class _Solver:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._side, strike, _, _ = problem.contract.payoff
        self._level = log_ratio(strike, problem.spot)
        self._european = black_scholes(problem)
        log = self._side * self._level
        moves = np.zeros(1) if problem.log_spots is None else self._side * problem.log_spots
        logs = log - moves
        self._spots = np.array([logs, np.exp(-logs)])
        self._put: Put | None = None
        rate, carry = _as_put(problem)
        if (rate > 0 or carry < rate) and strike:
            volatility = problem.process.volatility
            maturity = problem.contract.maturity
            settling = rate + (rate - carry - volatility**2 / 2) ** 2 / (2 * volatility**2)
            horizon = min(maturity, _SETTLED / settling) if settling else maturity
            log_limit = math.log(rate / carry) if carry > rate else 0.0
            self._put = Put(rate, carry, volatility, maturity, horizon, log_limit, log)

    def _levels(
        self, put: Put, counts: tuple[int, ...], budget: Budget, points: int | None = None
    ) -> Iterator[Level]:
        """A level for each count whose Newton iteration settles."""
        nodes = np.empty(0)
        depths = np.empty(0)
        for count in counts:
            budget.require(2e-8 * count**3)
            tables = _tables(count, points or _points(count))
            depths, sums, change = solve(put, nodes, depths, *tables, self._spots)
            nodes = tables[0]
            if not change < 1e-2 / count**3:
                depths = np.empty(0)
                continue
            if self._problem.log_spots is not None:
                yield Level(nodes, depths, *ladder.rows(self._problem, put, depths[-1], sums))
                continue
            premium, delta, gamma, size, move = sums[:, 0].tolist()
            # The put's numbers are over its own spot, which is the call's strike.
            scale = 1.0
            if self._side > 0:
                scale = math.exp(self._level)
                delta = premium - delta
            values = scale * np.array([max(premium, 0.0), delta, gamma])
            yield Level(nodes, depths, values, 32 * EPSILON * scale * size, scale * move)

    def _solution(self, put: Put, level: Level, errors: Floats, doubt: float) -> Solution:
        """`doubt` is how far today's boundary may be off."""
        nodes, depths, premium, *_ = level
        inside = put.log_limit - float(depths[-1]) - put.log_spot
        values, errors = self._european.values + premium, self._european.errors + errors
        if self._problem.log_spots is not None:  # the rows are whole prices already
            values = premium
            inside = -float(np.abs(put.log_limit - depths[-1] - self._spots[0]).min()) - 1e-300
        if inside >= 0:
            values = self._side * np.array([-math.expm1(self._level), 1.0, 0.0])
            errors = errors if inside < doubt else 4 * EPSILON * (1 + np.abs(values))
        if abs(inside) < doubt:  # gamma jumps at the boundary
            size = max(1.0, math.exp(self._level))
            jump = 2 * (abs(put.rate) + abs(put.carry)) * size / put.volatility**2
            slope = min(jump * doubt, size)  # delta cannot change by more, however tall the jump
            errors = errors + np.array([slope * doubt, slope, jump])
        return Solution(values, errors, None, nodes.size, self._boundary(put, level))

    def _boundary(self, put: Put, level: Level) -> list[tuple[float, float, float]]:
        nodes = zip(level.nodes.tolist()[::-1], level.depths.tolist()[::-1], strict=True)
        ends = [(put.maturity - put.horizon * z * z, put.log_limit - y) for z, y in nodes]
        ends.append((put.maturity, 0.0))
        if put.horizon < put.maturity:
            ends.insert(0, (0.0, ends[0][1]))
        if self._side > 0:
            return [(time, self._level - end, math.inf) for time, end in ends]
        return [(time, -math.inf, self._level + end) for time, end in ends]

    def _refined(self, put: Put, budget: Budget) -> Iterator[Solution]:
        premiums: list[Floats] = []
        today: list[float] = []
        counts = _NODE_COUNTS[1:] if self._problem.tolerance < _SKIP_FIRST else _NODE_COUNTS
        for level in self._levels(put, counts, budget):
            premiums.append(level.premium)
            today.append(float(level.depths[-1]))
            if len(premiums) < 3:
                continue
            count = level.nodes.size
            errors = weigh_changes(premiums, _CHANGE_WEIGHTS)
            # The boundary's errors have both signs, so the changes in price can be small by chance.
            errors[0] = max(errors[0], UNSIGNED_MOVE_FACTOR * level.unsigned_move / count**2)
            doubt = _BOUNDARY_WEIGHT * abs(today[-1] - today[-2]) + abs(today[-2] - today[-3])
            latest = level, errors + level.rounding, doubt + 1e-14
            # Small levels take less time than reporting them would.
            if errors[0] <= self._problem.tolerance or count > 20 or self._problem.frozen:
                yield self._solution(put, *latest)
        if len(premiums) >= 3:
            yield self._solution(put, *latest)

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        put = self._put
        problem = self._problem
        # Waiting never costs anything, or a call has nothing to pay and nothing to wait for.
        if put is None:
            ends = (self._level, math.inf) if self._side > 0 else (-math.inf, self._level)
            self._european.boundary = [(problem.contract.maturity, *ends)]
            return iter([self._european])
        if problem.time_steps or problem.grid_points:
            count = problem.time_steps or 13
            counts = (*(n for n in _NODE_COUNTS if n < count), count)
            levels = list(self._levels(put, counts, budget, problem.grid_points))
            if not levels or levels[-1].nodes.size != count:
                message = "the boundary's equation has no solution at this resolution"
                raise bad_field("settings", message)
            fixed = self._solution(put, levels[-1], np.zeros(3), 0.0)
            return held_against(fixed, self._refined(put, budget))
        return self._refined(put, budget)


def _plan(problem: Problem) -> Task:
    if problem.terms is not None:
        return ex_dates.plan(problem)
    if (problem.time_steps or 0) > _MOST_NODES or (problem.grid_points or 0) > 4 * _MOST_NODES:
        raise MemoryError
    return Task(5e-4, _Solver(problem).solutions)


@functools.cache
def _warm() -> None:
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
