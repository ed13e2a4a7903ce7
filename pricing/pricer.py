"""From a request to a result: validate, resolve, choose, refine, report."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from pricing.baskets.request import BasketOption, BasketRequest, BasketResult
from pricing.core.budget import Budget, Limits
from pricing.methods.convergence.refinement import FAILURES, refusal_for
from pricing.numerics import clock
from pricing.request import Goal, PriceRequest, validate
from pricing.result import PriceResult
from pricing.valuation import greeks
from pricing.valuation.intake import admit
from pricing.valuation.one_asset import OneAsset
from pricing.valuation.outlook import outlook
from pricing.valuation.planning import AnyTrade, Valuation
from pricing.valuation.reporting import diagnose
from pricing.valuation.selection import applicable
from pricing.valuation.several_assets import SeveralAssets
from pricing.valuation.trade import resolve
from pricing.valuation.worst_of_note import WorstOfNote

Result = TypeVar("Result", bound=PriceResult | BasketResult)

# About how many prices each input of the Greeks costs. A basket's grids need finer levels for them.
_PRICES_PER_BUMP = 1.5
_PRICES_PER_BASKET_BUMP = 8
_DEFAULT_LIMITS = Limits()


def engines_for(request: PriceRequest) -> list[str]:
    """The names of the engines that price this request's trade."""
    trade = resolve(request)
    if not trade.problem.contract.note:
        return [engine.name for engine in applicable(trade.problem)]
    first, *others = (applicable(part) for _, part in trade.parts(0.0))
    return [engine.name for engine in first if all(engine in able for able in others)]


def _position(request: PriceRequest | BasketRequest) -> OneAsset | SeveralAssets | WorstOfNote:
    if isinstance(request, PriceRequest):
        return OneAsset(request)
    is_option = isinstance(request.contract, BasketOption)
    return SeveralAssets(request) if is_option else WorstOfNote(request)


class Job(Generic[Result]):
    """A request that an engine has accepted and planned, so that its cost is known before it runs."""

    @np.errstate(all="ignore")
    def __init__(self, request: PriceRequest | BasketRequest, limits: Limits) -> None:
        self._request = request
        self._limits, self._warnings = admit(request, request.market, request.contract, limits)
        try:
            self._position = _position(request)
            self._valuation: Valuation[AnyTrade] = Valuation(
                self._position.trade, request.engine, request.tolerance, self._limits.seconds
            )
        except FAILURES as failure:
            raise refusal_for(failure, self._limits) from None

    @property
    def seconds(self) -> float:
        """A forecast of the time that `run` will take."""
        each = _PRICES_PER_BUMP if isinstance(self._position, OneAsset) else _PRICES_PER_BASKET_BUMP
        return self._valuation.seconds * (1 + each * self._position.bump_count)

    @np.errstate(all="ignore")
    def run(self, seconds: float | None = None) -> Result:
        """Solve, once, within these seconds or else the time limit. Either counts from here."""
        request = self._request
        position = self._position
        valuation = self._valuation
        started = clock.perf_counter() - valuation.planning_seconds
        limits = self._limits if seconds is None else self._limits._replace(seconds=seconds)
        budget = Budget(limits)
        warnings = [*self._warnings, *position.warnings]
        try:
            solution = valuation.solve(budget.share(2) if request.greeks else budget)
            fields, solution = position.read(solution)
            if request.greeks:
                more, doubts = greeks.compute(position, valuation, fields, budget)
                fields |= more
                warnings += doubts
            if isinstance(position, OneAsset) and (note := position.trade.problem.contract.note):
                spent = clock.perf_counter() - started
                problem = position.trade.problem
                fields["outlook"] = outlook(problem, note, valuation.tolerance, limits, spent)
        except FAILURES as failure:
            raise refusal_for(failure, limits) from None
        fields["id"] = request.id
        fields["diagnostics"] = diagnose(
            valuation.engine.name, solution, position.scale, valuation.tolerance, warnings, started
        )
        result: Result = position.result_type.__pydantic_validator__.validate_python(fields)
        return result


def _own_limits(goal: Goal) -> Limits:
    return Limits(goal.time_limit) if goal.time_limit else _DEFAULT_LIMITS


def price(request: PriceRequest | Mapping[str, Any]) -> PriceResult:
    """Price one option. Raises PricingError if the request is invalid, unsupported or too expensive.

    Without a `time_limit` in the request, the limit is ten seconds.
    """
    checked = validate(PriceRequest, request)
    job: Job[PriceResult] = Job(checked, _own_limits(checked))
    return job.run()


def price_basket(request: BasketRequest | Mapping[str, Any]) -> BasketResult:
    """Price one basket option or note, with the errors and the time limit of `price`."""
    checked = validate(BasketRequest, request)
    job: Job[BasketResult] = Job(checked, _own_limits(checked))
    return job.run()
