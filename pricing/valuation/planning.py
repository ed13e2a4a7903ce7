"""A trade with its engine chosen and its work planned."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from pricing.core.budget import Budget
from pricing.core.contract import Feature
from pricing.core.problem import Legs, Problem, Solution
from pricing.methods.convergence.refinement import in_step, refine
from pricing.numerics import clock
from pricing.valuation.basket_trade import BasketTrade
from pricing.valuation.selection import AnyEngine, AnyProblem, candidates, choose
from pricing.valuation.trade import Trade, task_of
from pricing.valuation.worst_of_trade import WorstOfTrade

AnyTrade = Trade | BasketTrade | WorstOfTrade
Valued = TypeVar("Valued", bound=AnyTrade, covariant=True)
_AMERICANS = (
    {Feature.CONTINUOUS_EXERCISE},
    {Feature.CONTINUOUS_EXERCISE, Feature.EXERCISE_WINDOW},
)


def _chosen(
    name: str,
    problem: AnyProblem,
    engines: list[AnyEngine],
    plan: Callable[[AnyEngine], Legs],
    limit: float,
) -> tuple[AnyEngine, Legs]:
    """One of these engines, and its plan. Tails too heavy for their windows may suit another's."""
    try:
        return choose(engines, plan, limit)
    except ArithmeticError:
        if not (others := candidates(name, problem, failed=engines)):
            raise
        return choose(others, plan, limit)


class Valuation(Generic[Valued]):
    """A trade with its engine chosen and its time forecast.

    Use it inside `refusing`, which turns a timeout into a PricingError.
    """

    engine: AnyEngine
    choice: str  # the engine to ask for on a nearby trade
    default_tolerance: float
    tolerance: float
    legs: Legs

    def __init__(self, trade: Valued, engine: str, tolerance: float | None, seconds: float) -> None:
        """`tolerance` is in currency, or None for the default, and `seconds` is the time limit."""
        self.trade = trade
        self.planning_seconds = 0.0
        self.sums: list[Solution] = []  # of the legs, as `solve` found them and before `finish`
        if isinstance(trade, Trade) and trade.problem.contract.note:
            self._plan_each_leg(trade, engine, tolerance, seconds)
            return
        engines = candidates(engine, trade.problem)
        usual = trade.usual_tolerance(engines[0])

        def default(engine: AnyEngine) -> float:
            size = trade.size if isinstance(trade, Trade) else trade.scale
            return engine.default_tolerance * size if engine.default_tolerance else usual

        def plan(engine: AnyEngine) -> Legs:
            started = clock.perf_counter()
            legs = trade.plan(engine, (tolerance or default(engine)) / trade.scale)
            self.planning_seconds += clock.perf_counter() - started
            return legs

        self.engine, self.legs = _chosen(engine, trade.problem, engines, plan, seconds)
        self.default_tolerance = default(self.engine)
        self.tolerance = tolerance or self.default_tolerance
        self.choice = self.engine.name

    def _plan_each_leg(
        self, trade: Trade, name: str, tolerance: float | None, limit: float
    ) -> None:
        """A note's legs differ so much that `auto` chooses for each. The longest names the engine."""
        able = [candidates(name, part) for _, part in trade.parts(0.0)]
        self.default_tolerance = max(
            (first.default_tolerance or 0.0) * trade.size or trade.usual_tolerance(first)
            for first, *_ in able
        )
        self.tolerance = tolerance or self.default_tolerance

        def plan(weight: float, part: Problem, engine: AnyEngine) -> Legs:
            started = clock.perf_counter()
            task = task_of(engine, part)
            self.planning_seconds += clock.perf_counter() - started
            return [(weight, task)]

        chosen = [
            _chosen(name, part[1], engines, functools.partial(plan, *part), limit / len(able))
            for engines, part in zip(able, trade.parts(self.tolerance / trade.scale), strict=True)
        ]
        self.legs = [leg for _, (leg,) in chosen]
        self.engine = max(chosen, key=lambda pair: pair[1][0][1].seconds)[0]
        self.choice = self.engine.name if all(each is self.engine for each, _ in chosen) else name

    @property
    def seconds(self) -> float:
        """A forecast of the time that `solve` will take."""
        return sum(task.seconds for _, task in self.legs)

    def solve(self, budget: Budget, with_greeks: bool = True) -> Solution:
        """The best solution that the budget allows."""
        trade = self.trade
        wanted = trade.allowances * (self.tolerance / trade.scale)
        if not with_greeks:
            wanted[1:] = math.inf
        solution = refine(self.legs, self._finish, wanted, budget)
        if solution.grid_points is not None:
            self._hold_above_european(solution, budget)
        return solution

    def _finish(self, solution: Solution) -> Solution:
        self.sums.append(solution)
        return self.trade.finish(solution)

    def levels(self, budget: Budget) -> Iterator[Solution]:
        """The solution at each level, whatever its errors."""
        known = self.sums if len(self.legs) == 1 else []  # `solve` takes several legs out of step
        later = itertools.islice(in_step(self.legs, budget), len(known), None)
        return map(self.trade.finish, itertools.chain(known, later))

    def prices(self, budget: Budget) -> Iterator[tuple[float, float, float]]:
        """At each level, in currency: the price, its error, and the worst delta's error times spot."""
        scale = self.trade.scale
        for solution in self.levels(budget):
            error, *delta_errors = scale * solution.errors[: 1 + self.trade.assets]
            yield scale * solution.values[0], error, max(delta_errors)

    def _hold_above_european(self, solution: Solution, budget: Budget) -> None:
        """An American is worth its European at least, so raising it to that only cuts its error."""
        problem = self.trade.problem
        if problem.features not in _AMERICANS:
            return
        if problem.grid_points or problem.time_steps:  # a fixed resolution shows its own error
            return
        if solution.premium > 4 * solution.errors[0]:  # it is well above
            return
        floor = self.trade.european(solution.errors[0], budget)
        if floor is not None and floor.values[0] > solution.values[0]:
            solution.values[0] = floor.values[0]
            solution.errors[0] = max(solution.errors[0], floor.errors[0])
