"""From a request's text to its reply. These run wherever they are sent: inline, in a worker or on Dask."""

import math
from collections.abc import Callable
from typing import Literal

from app.jobs.body import decode_json, parse_json
from app.jobs.comparison import Comparison
from app.jobs.problems import Outcome, refused
from pricing import BasketRequest, BasketResult, PriceRequest, PriceResult
from pricing.comparison import compare
from pricing.core.budget import Limits, NotQuickError
from pricing.implied import ImpliedVolatilityRequest, ImpliedVolatilityResult, implied_volatility
from pricing.ladder import LadderRequest, LadderResult, price_ladder
from pricing.pricer import Job
from pricing.request import validate

Kind = Literal["price", "basket", "ladder", "implied", "compare"]
Result = PriceResult | BasketResult | LadderResult | ImpliedVolatilityResult | Comparison

# Forecasts are rough, so work may take this many times its patience before it is given up.
_OVERRUN = 4


def _plan(kind: Kind, request: object, limits: Limits) -> tuple[float, Callable[[], Result]]:
    """A forecast in seconds, or 0 if there is none, and the work."""
    job: Job[PriceResult | BasketResult]
    if kind == "price":
        job = Job(validate(PriceRequest, request), limits)
        return job.seconds, job.run
    if kind == "basket":
        job = Job(validate(BasketRequest, request), limits)
        return job.seconds, job.run
    if kind == "ladder":
        return 0.0, lambda: price_ladder(validate(LadderRequest, request), limits)
    if kind == "implied":
        return 0.0, lambda: implied_volatility(validate(ImpliedVolatilityRequest, request), limits)
    return 0.0, lambda: Comparison.of(compare(validate(PriceRequest, request), limits))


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
