"""From a request's text to its reply. These run wherever they are sent: inline, in a worker or on Dask."""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal

from app.jobs.body import decode_json, parse_json
from app.jobs.problems import Outcome, refused
from pricing import BasketRequest, BasketResult, PriceRequest, PriceResult
from pricing.calibration.request import CalibrationRequest
from pricing.calibration.result import CalibrationResult
from pricing.comparison import Comparison as Comparison
from pricing.comparison import EngineOutcome as EngineOutcome
from pricing.comparison import compare_engines
from pricing.core.budget import Limits, NotQuickError
from pricing.core.fields import Schema
from pricing.implied import ImpliedVolatilityRequest, ImpliedVolatilityResult, implied_volatility
from pricing.ladder import LadderRequest, LadderResult, price_ladder
from pricing.pricer import Job
from pricing.request import validate

Kind = Literal["price", "basket", "ladder", "implied", "compare", "calibration"]
Result = (
    PriceResult
    | BasketResult
    | LadderResult
    | ImpliedVolatilityResult
    | Comparison
    | CalibrationResult
)

# Forecasts are rough, so work may take this many times its patience before it is given up.
_OVERRUN = 4
_REQUESTS: dict[Kind, type[Schema]] = {
    "price": PriceRequest,
    "basket": BasketRequest,
    "ladder": LadderRequest,
    "implied": ImpliedVolatilityRequest,
    "compare": PriceRequest,
    "calibration": CalibrationRequest,
}


def _calibrate(request: CalibrationRequest, limits: Limits) -> CalibrationResult:
    from pricing.calibration.calibrator import (
        calibrate_within,
    )  # a book need not wait for it to load

    return calibrate_within(request, limits)


# What has no forecast of its time.
_SOLVERS: dict[Kind, Callable[[Any, Limits], Result]] = {
    "ladder": price_ladder,
    "implied": implied_volatility,
    "compare": compare_engines,
    "calibration": _calibrate,
}


def _plan(kind: Kind, request: Any, limits: Limits) -> tuple[float, Callable[[], Result]]:
    """A forecast in seconds, or 0 if there is none, and the work, for a request that is valid."""
    if kind in _SOLVERS:
        return 0.0, functools.partial(_SOLVERS[kind], request, limits)
    job: Job[PriceResult | BasketResult] = Job(request, limits)
    return job.seconds, job.run


def checked(kind: Kind, value: object) -> Schema | Exception:
    """The request that this JSON value holds, or the error. An error passes through."""
    try:
        return value if isinstance(value, Exception) else validate(_REQUESTS[kind], value)
    except Exception as error:
        return error


def solved(kind: Kind, request: Schema | Exception, limits: Limits) -> Result | Exception:
    """The request's result, or the error. An error passes through."""
    try:
        return request if isinstance(request, Exception) else _plan(kind, request, limits)[1]()
    except Exception as error:
        return error


def outcome_of(result: Result | Exception) -> Outcome:
    """The reply that holds a result, or an error."""
    if isinstance(result, Exception):
        return refused(result)
    body = result.__pydantic_serializer__.to_json(result)
    if isinstance(result, Comparison):
        return Outcome(body)
    if isinstance(result, CalibrationResult):
        return Outcome(body, unconverged=not result.diagnostics.converged)
    report = result.diagnostics
    return Outcome(body, engine=report.engine, unconverged=not report.converged)


def attempt(kind: Kind, body: bytes, limits: Limits, patience: float = math.inf) -> Outcome | float:
    """The reply; or, if it would take more than `patience` seconds, a guess at how many."""
    limits = limits.giving_up_after(_OVERRUN * patience)
    try:
        request = validate(_REQUESTS[kind], parse_json(decode_json(body)))
        seconds, work = _plan(kind, request, limits)
        return seconds if seconds > patience else outcome_of(work())
    except NotQuickError:
        return _OVERRUN * patience
    except Exception as error:
        return refused(error)
