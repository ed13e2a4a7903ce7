"""From a request's text to its reply. These run wherever they are sent: inline, in a worker or on Dask."""

import math
from collections.abc import Callable
from typing import Any, Literal

from app.jobs.body import decode_json, parse_json
from app.jobs.problems import Outcome, Problem, refused
from pricing import BasketRequest, BasketResult, PriceRequest, PriceResult, PricingError
from pricing.comparison import compare
from pricing.core.budget import Limits, NotQuickError
from pricing.implied import ImpliedVolatilityRequest, ImpliedVolatilityResult, implied_volatility
from pricing.ladder import LadderRequest, LadderResult, price_ladder
from pricing.pricer import Job
from pricing.request import validate
from pricing.result import Reply


class EngineOutcome(Reply):
    """What one engine made of the request. One of `result` and `error` is null."""

    engine: str
    """The engine's name."""
    result: PriceResult | None
    """Its price."""
    error: Problem | None
    """Why it gave none."""


class Comparison(Reply):
    """One request, priced by every engine that applies."""

    results: list[EngineOutcome]
    """One for each engine."""


Kind = Literal["price", "basket", "ladder", "implied", "compare"]
Result = PriceResult | BasketResult | LadderResult | ImpliedVolatilityResult | Comparison

# Forecasts are rough, so work may take this many times its patience before it is given up.
_OVERRUN = 4
_TRADES: dict[Kind, Any] = {"price": PriceRequest, "basket": BasketRequest}


def _comparison(request: PriceRequest, limits: Limits) -> Comparison:
    results = []
    for name, outcome in compare(request, limits).items():
        if isinstance(outcome, PricingError):
            problem = Problem.model_validate_json(refused(outcome).body)
            results.append(EngineOutcome(engine=name, result=None, error=problem))
        else:
            results.append(EngineOutcome(engine=name, result=outcome, error=None))
    return Comparison(results=results)


def _plan(kind: Kind, request: object, limits: Limits) -> tuple[float, Callable[[], Result]]:
    """A forecast in seconds, or 0 if there is none, and the work."""
    if kind in _TRADES:
        job: Job[PriceResult | BasketResult] = Job(validate(_TRADES[kind], request), limits)
        return job.seconds, job.run
    if kind == "ladder":
        return 0.0, lambda: price_ladder(validate(LadderRequest, request), limits)
    if kind == "implied":
        return 0.0, lambda: implied_volatility(validate(ImpliedVolatilityRequest, request), limits)
    return 0.0, lambda: _comparison(validate(PriceRequest, request), limits)


def _outcome(result: Result) -> Outcome:
    body = result.__pydantic_serializer__.to_json(result)
    if isinstance(result, Comparison):
        return Outcome(body)
    report = result.diagnostics
    return Outcome(body, engine=report.engine, unconverged=not report.converged)


def price_parsed(kind: Kind, request: object, limits: Limits) -> Outcome:
    """The reply to a request that is parsed already."""
    try:
        return _outcome(_plan(kind, request, limits)[1]())
    except Exception as error:
        return refused(error)


def attempt(kind: Kind, body: bytes, limits: Limits, patience: float = math.inf) -> Outcome | float:
    """The reply; or, if it would take more than `patience` seconds, a guess at how many."""
    limits = limits.giving_up_after(_OVERRUN * patience)
    try:
        seconds, work = _plan(kind, parse_json(decode_json(body)), limits)
        return seconds if seconds > patience else _outcome(work())
    except NotQuickError:
        return _OVERRUN * patience
    except Exception as error:
        return refused(error)
