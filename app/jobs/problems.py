"""Every error, as an RFC 9457 problem."""

import json
import logging
from collections.abc import Sequence
from typing import NamedTuple

from app.errors import ServiceError
from app.execution import OverrunError, WorkerLostError
from pricing import PricingError
from pricing.errors import Fault, refusal
from pricing.result import Reply

MEDIA_TYPE = "application/problem+json"

# The status and the title for each code.
KINDS = {
    "malformed_body": (400, "Malformed body"),
    "unauthorized": (401, "Unauthorized"),
    "too_large": (413, "Body too large"),
    "unsupported_encoding": (415, "Unsupported encoding"),
    "invalid_request": (422, "Invalid request"),
    "unsupported": (422, "Unsupported request"),
    "too_expensive": (422, "Too expensive"),
    "overloaded": (503, "Overloaded"),
    "not_ready": (503, "Not ready"),
    "internal_error": (500, "Internal error"),
}


class FieldError(Reply):
    """One thing wrong with a request."""

    field: str
    """The dotted path of the field as it was written; empty for the whole body."""
    message: str
    """What is wrong with it."""


class Problem(Reply):
    """Why a request was refused (RFC 9457)."""

    title: str
    """The kind of problem, in words."""
    status: int
    """The HTTP status."""
    code: str
    """The kind of problem, as a stable name such as `invalid_request`."""
    detail: str
    """What went wrong with this request."""
    errors: list[FieldError]
    """The fields at fault, if any."""


class Outcome(NamedTuple):
    """A finished reply, with what the logs and metrics say of it."""

    body: bytes
    status: int = 200
    code: str = "ok"
    engine: str = "none"
    unconverged: int = 0
    media_type: str = "application/json"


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
    message = "its worker died twice, most likely for want of memory"
    return refusal("too_expensive", "contract", message)
