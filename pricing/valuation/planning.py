"""A trade with an engine chosen and its work planned."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pricing.core.budget import Budget, Limits
from pricing.core.contract import CONTINUOUS, Feature
from pricing.core.problem import ALLOWANCES, Engine, Legs, Problem, Solution, Task
from pricing.core.term_structures import Term
from pricing.engines.deterministic import path, small_volatility
from pricing.methods.convergence.refinement import best_within, in_step, refine
from pricing.valuation import initial_events, parity
from pricing.valuation.selection import candidates, quickest
from pricing.valuation.trade import Trade

# Times the spot. The others are for continuous events with no closed form, and two factors on a grid.
DEFAULT_TOLERANCE = 1e-8
CONTINUOUS_TOLERANCE = 1e-6
TWO_FACTOR_TOLERANCE = 1e-5


def _plan(engine: Engine, problem: Problem) -> Task:
    if path.is_certain(problem):
        return path.plan(problem)
    if small_volatility.applies(problem) and not engine.any_volatility:
        return small_volatility.plan(problem, engine.plan)
    return engine.plan(problem)


class Valuation:
    """Its cost is known before it runs. Use it inside `refusing`."""

    def __init__(self, trade: Trade, engine: str, tolerance: float | None, seconds: float) -> None:
        """`tolerance` is in currency, or None for the default, and `seconds` is the time limit."""
        self.trade = trade
        self.planning_seconds = 0.0
        problem = trade.problem
        engines = candidates(engine, problem)
        contract = problem.contract
        gridded = contract.features & CONTINUOUS and not engines[0].closed_form
        default = engines[0].default_tolerance or (
            CONTINUOUS_TOLERANCE if gridded else DEFAULT_TOLERANCE
        )
        if problem.process.factor and not engines[0].closed_form:
            default = TWO_FACTOR_TOLERANCE
        self.default_tolerance = default * problem.spot
        self.tolerance = tolerance or self.default_tolerance
        cash, legs = parity.split(contract, Term.CASH in problem.needs)
        contract = replace(contract, sure_cash=contract.sure_cash + cash) if cash else contract
        self._problem = problem = problem._replace(
            contract=contract, tolerance=self.tolerance / problem.spot
        )
        share = problem.tolerance / len(legs)
        self.parts = [
            (
                weight,
                problem if leg is contract else problem._replace(contract=leg, tolerance=share),
            )
            for weight, leg in legs
        ]
        self.engine, self._legs = quickest(engines, self._plan, seconds)

    def _plan(self, engine: Engine) -> Legs:
        engine.warm()  # compiling is not part of the time that is limited or reported
        started = time.perf_counter()
        legs = [(weight, _plan(engine, part)) for weight, part in self.parts]
        self.planning_seconds += time.perf_counter() - started
        return legs

    @property
    def seconds(self) -> float:
        """A forecast of the time that `solve` will take."""
        return sum(task.seconds for _, task in self._legs)

    def _finish(self, solution: Solution) -> Solution:
        return initial_events.complete(self.trade.settled, self._problem, solution)

    def solve(self, budget: Budget, with_greeks: bool = True) -> Solution:
        """The best solution that the budget allows."""
        allowances = ALLOWANCES if with_greeks else np.array([1.0, math.inf, math.inf])
        solution = refine(self._legs, self._finish, allowances * self._problem.tolerance, budget)
        self._hold_above_european(solution)
        return solution

    def prices(self, budget: Budget) -> Iterator[tuple[float, float, float]]:
        """At each level, in currency: the price, its error, and delta's error times the spot."""
        spot = self._problem.spot
        for solution in map(self._finish, in_step(self._legs, budget)):
            yield solution.values[0] * spot, solution.errors[0] * spot, solution.errors[1] * spot

    def _hold_above_european(self, solution: Solution) -> None:
        """An American is worth its European at least, so raising it to that only cuts its error."""
        problem = self._problem
        if solution.grid_points is None or problem.contract.features != {
            Feature.CONTINUOUS_EXERCISE
        }:
            return
        # A fixed resolution shows its own error, and cash dividends leave no closed form.
        if (
            problem.grid_points
            or problem.time_steps
            or problem.log_spots is not None
            or Term.CASH in problem.needs
        ):
            return
        european = problem._replace(
            contract=replace(problem.contract, exercise=None), tolerance=1e-14
        )
        task = candidates("analytic", european)[0].plan(european)
        floor = best_within(task, np.array([1e-14, math.inf, math.inf]), Budget(Limits()), 1.0)
        if floor.values[0] > solution.values[0]:
            solution.values[0] = floor.values[0]
            solution.errors[0] = max(solution.errors[0], floor.errors[0])
