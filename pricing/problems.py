"""An error as data, where it stands beside other trades' results. It is an RFC 9457 problem."""

from collections.abc import Sequence

from pricing.errors import Fault, PricingError, refusal
from pricing.result import Reply

WORKER_DIED = refusal(
    "too_expensive", "contract", "its worker died twice, most likely for want of memory"
)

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


def problem(code: str, detail: str, faults: Sequence[Fault] = ()) -> Problem:
    """The problem of this kind. It is not validated, since a user's names need not be valid Unicode."""
    status, title = KINDS[code]
    errors = [FieldError.model_construct(field=field, message=message) for field, message in faults]
    return Problem.model_construct(
        title=title, status=status, code=code, detail=detail, errors=errors
    )


def problem_of(error: PricingError) -> Problem:
    """The problem that tells of this refusal."""
    return problem(error.code, str(error), error.errors)
