"""Every error, as an RFC 9457 problem."""

import json
import logging
from collections.abc import Sequence
from typing import NamedTuple

from app.errors import ServiceError
from app.execution import OverrunError, WorkerLostError
from pricing import PricingError
from pricing.errors import Fault, refusal
from pricing.problems import KINDS as KINDS
from pricing.problems import WORKER_DIED
from pricing.problems import FieldError as FieldError
from pricing.problems import Problem as Problem

MEDIA_TYPE = "application/problem+json"


class Outcome(NamedTuple):
    """A finished reply, with what the logs and metrics say of it."""

    body: bytes
    status: int = 200
    code: str = "ok"
    engine: str = "none"
    unconverged: int = 0
    media_type: str = "application/json"
    headers: dict[str, str] | None = None


def problem_outcome(
    code: str, status: int, title: str, detail: str, faults: Sequence[Fault] = ()
) -> Outcome:
    """The reply that holds a `Problem`."""
    errors = [fault._asdict() for fault in faults]
    problem = {"title": title, "status": status, "code": code, "detail": detail, "errors": errors}
    # json escapes what a user may have put in a name and UTF-8 cannot hold.
    return Outcome(json.dumps(problem).encode(), status, code, media_type=MEDIA_TYPE)


def refused(error: BaseException) -> Outcome:
    """The problem for any error. One that is no refusal is logged, and not shown."""
    if not isinstance(error, PricingError | ServiceError):
        logging.getLogger("app").error("A request failed.", exc_info=error)
        error = ServiceError("internal_error", "The service failed; its log has the cause.")
    status, title = KINDS[error.code]
    faults = error.errors if isinstance(error, PricingError) else ()
    return problem_outcome(error.code, status, title, str(error), faults)


def worker_refusal(error: WorkerLostError | OverrunError) -> PricingError:
    """The refusal of work that was stopped, or that has lost its worker twice."""
    if isinstance(error, OverrunError):
        message = "the work was stopped at the time limit, with no price"
        return refusal("too_expensive", "time_limit", message)
    return PricingError(WORKER_DIED.code, WORKER_DIED.errors)
