"""From a request to a result: validate, resolve, choose, refine, report."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pricing import certain, parity, today
from pricing.budget import Budget, Limits
from pricing.claim import CONTINUOUS, Feature
from pricing.problem import ALLOWANCES, Engine, Legs, Problem, Solution
from pricing.refinement import best_within, refine, refusing
from pricing.reporting import diagnose, limits_for
from pricing.request import PriceRequest, Settings, validate
from pricing.result import PriceResult
from pricing.selection import applicable, candidates, quickest

# Times the spot. The second is for continuous events that have no closed form.
DEFAULT_TOLERANCE, CONTINUOUS_TOLERANCE = 1e-8, 1e-6

_NO_SETTINGS = Settings()


def _resolve(request: PriceRequest) -> tuple[today.Settled, Problem]:
    """The request as a problem, with no tolerance yet."""
    market, settings = request.market, request.settings or _NO_SETTINGS
    settled = today.settle(request.contract.claim(market.spot), market.spot)
    rates = market.rate, market.dividend_yield
    resolution = settings.grid_points, settings.time_steps, settings.paths, settings.seed
    return settled, Problem(
        market.spot, *rates, request.model.process(), settled.claim, 0.0, *resolution
    )


def engines_for(request: PriceRequest) -> list[str]:
    """The names of the engines that price this request's trade."""
    return [engine.name for engine in applicable(_resolve(request)[1])]


class Job:
    """A request that an engine has accepted and planned, so that its cost is known before it runs."""

    def __init__(self, request: PriceRequest, limits: Limits) -> None:
        self._request, self._planning_seconds = request, 0.0
        self._limits, self._warnings = limits_for(request, limits)
        self._settled, problem = _resolve(request)
        engines, claim = candidates(request.engine, problem), problem.claim
        gridded = claim.features & CONTINUOUS and not engines[0].closed_form
        default = engines[0].default_tolerance or (
            CONTINUOUS_TOLERANCE if gridded else DEFAULT_TOLERANCE
        )
        self._tolerance = request.tolerance or default * problem.spot
        cash, legs = parity.split(claim)
        claim = replace(claim, sure_cash=claim.sure_cash + cash) if cash else claim
        self._problem = problem = problem._replace(
            claim=claim, tolerance=self._tolerance / problem.spot
        )
        parts = [
            (weight, problem._replace(claim=leg, tolerance=problem.tolerance / len(legs)))
            for weight, leg in legs
        ]
        with np.errstate(all="ignore"), refusing(self._limits):
            self._engine, self._legs = quickest(
                engines, lambda engine: self._plan(engine, parts), self._limits.seconds
            )

    def _plan(self, engine: Engine, parts: list[tuple[float, Problem]]) -> Legs:
        engine.warm()  # compiling is not part of the time that is limited or reported
        started = time.perf_counter()
        legs = [
            (weight, (certain.plan if certain.is_certain(part) else engine.plan)(part))
            for weight, part in parts
        ]
        self._planning_seconds += time.perf_counter() - started
        return legs

    @property
    def seconds(self) -> float:
        """A forecast of the time that `run` will take."""
        return sum(task.seconds for _, task in self._legs)

    def run(self, seconds: float | None = None) -> PriceResult:
        """Solve, once, within these seconds or else the time limit. Either counts from here."""
        started = time.perf_counter() - self._planning_seconds
        limits = self._limits if seconds is None else self._limits._replace(seconds=seconds)
        wanted = ALLOWANCES * self._problem.tolerance
        with np.errstate(all="ignore"), refusing(limits):
            solution = refine(self._legs, self._finish, wanted, Budget(limits))
            self._hold_above_european(solution)
            return self._report(solution, started)

    def _hold_above_european(self, solution: Solution) -> None:
        """An American is worth its European at least, so raising it to that only cuts its error."""
        problem = self._problem
        if solution.grid_points is None or problem.claim.features != {Feature.CONTINUOUS_EXERCISE}:
            return
        if not (
            problem.grid_points or problem.time_steps
        ):  # a fixed resolution shows its own error
            european = problem._replace(
                claim=replace(problem.claim, exercise=None), tolerance=1e-14
            )
            closed_form = candidates("analytic", european)[0]
            floor = best_within(
                closed_form.plan(european),
                np.array([1e-14, math.inf, math.inf]),
                Budget(Limits()),
                1.0,
            )
            if floor.values[0] > solution.values[0]:
                solution.values[0], solution.errors[0] = (
                    floor.values[0],
                    max(solution.errors[0], floor.errors[0]),
                )

    def _finish(self, solution: Solution) -> Solution:
        return today.complete(self._settled, self._problem, solution)

    def _report(self, solution: Solution, started: float) -> PriceResult:
        spot, warnings = self._problem.spot, (*self._warnings, *self._settled.warnings)
        value, delta, gamma = solution.values.tolist()
        diagnostics = diagnose(
            self._engine.name, solution, spot, self._tolerance, warnings, started
        )
        # No contract here is worth less than nothing, so clipping only moves toward the truth.
        price = max(0.0, value * spot)
        return PriceResult(
            id=self._request.id,
            price=price,
            delta=delta + 0.0,
            gamma=gamma / spot + 0.0,
            diagnostics=diagnostics,
        )


def price(request: PriceRequest | Mapping[str, Any]) -> PriceResult:
    """Price one option. Raises PricingError if the request is invalid, unsupported or too expensive.

    Without a `time_limit` in the request, the limit is ten seconds.
    """
    checked = validate(PriceRequest, request)
    return Job(checked, Limits(checked.time_limit) if checked.time_limit else Limits()).run()
