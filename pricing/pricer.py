"""From a request to a result: validate, resolve, choose, refine, report."""

import time
from collections.abc import Mapping
from typing import Any

from pricing.core.budget import Budget, Limits
from pricing.methods.convergence.refinement import refusing
from pricing.request import PriceRequest, validate
from pricing.result import PriceResult
from pricing.valuation import greeks
from pricing.valuation.intake import admit
from pricing.valuation.planning import Valuation
from pricing.valuation.reporting import diagnose
from pricing.valuation.selection import applicable
from pricing.valuation.trade import resolve


def engines_for(request: PriceRequest) -> list[str]:
    """The names of the engines that price this request's trade."""
    return [engine.name for engine in applicable(resolve(request).problem)]


class Job:
    """A request that an engine has accepted and planned, so that its cost is known before it runs."""

    def __init__(self, request: PriceRequest, limits: Limits) -> None:
        self._request = request
        self._limits, self._warnings = admit(request, request.market, request.contract, limits)
        with refusing(self._limits):
            self._valuation = Valuation(
                resolve(request), request.engine, request.tolerance, self._limits.seconds
            )

    @property
    def seconds(self) -> float:
        """A forecast of the time that `run` will take."""
        return self._valuation.seconds * (1 + 8 * len(self._request.greeks or ()))

    def run(self, seconds: float | None = None) -> PriceResult:
        """Solve, once, within these seconds or else the time limit. Either counts from here."""
        request = self._request
        valuation = self._valuation
        started = time.perf_counter() - valuation.planning_seconds
        settled, problem = valuation.trade
        limits = self._limits if seconds is None else self._limits._replace(seconds=seconds)
        budget = Budget(limits)
        warnings = [*self._warnings, *settled.warnings]
        more: dict[str, Any] = {}
        with refusing(limits):
            solution = valuation.solve(budget.share(2) if request.greeks else budget)
            if request.greeks:
                more, doubts = greeks.compute(request, valuation, budget)
                warnings += doubts
        value, delta, gamma = solution.values.tolist()
        return PriceResult(
            id=request.id,
            # No contract here is worth less than nothing, so clipping only moves toward the truth.
            price=max(0.0, value * problem.spot),
            delta=delta + 0.0,
            gamma=gamma / problem.spot + 0.0,
            diagnostics=diagnose(
                valuation.engine.name,
                solution,
                problem.spot,
                valuation.tolerance,
                warnings,
                started,
            ),
            **more,
        )


def price(request: PriceRequest | Mapping[str, Any]) -> PriceResult:
    """Price one option. Raises PricingError if the request is invalid, unsupported or too expensive.

    Without a `time_limit` in the request, the limit is ten seconds.
    """
    checked = validate(PriceRequest, request)
    return Job(checked, Limits(checked.time_limit) if checked.time_limit else Limits()).run()
