"""Every error, as an RFC 9457 problem."""

import json
import logging
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any, NamedTuple

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.types import Scope

from pricing import PricingError
from pricing.errors import Fault
from pricing.result import Reply

MEDIA_TYPE = "application/problem+json"

_KINDS = {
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
_HEADERS = {
    "unauthorized": {"WWW-Authenticate": "Bearer"},
    "unsupported_encoding": {"Accept-Encoding": "gzip"},
    "overloaded": {"Retry-After": "1"},
    "not_ready": {"Retry-After": "1"},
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


class ServiceError(Exception):
    """A refusal that concerns the request as a whole."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


def _document(
    code: str, status: int, title: str, detail: str, faults: Sequence[Fault] = ()
) -> bytes:
    errors = [fault._asdict() for fault in faults]
    # json escapes what a user may have put in a name and UTF-8 cannot hold.
    return json.dumps(
        {"title": title, "status": status, "code": code, "detail": detail, "errors": errors}
    ).encode()


class Outcome(NamedTuple):
    """A finished reply, with what the logs and metrics say of it."""

    body: bytes
    status: int = 200
    code: str = "ok"
    engine: str = "none"
    unconverged: int = 0
    media_type: str = "application/json"

    def response(self, scope: Scope) -> Response:
        """The HTTP reply to this request."""
        scope["outcome"] = self
        return Response(self.body, self.status, _HEADERS.get(self.code), self.media_type)


def refused(error: BaseException) -> Outcome:
    """The problem for any error. One that is no refusal is logged, and not shown."""
    if isinstance(error, HTTPException):
        kind = HTTPStatus(error.status_code)
        code = kind.name.lower()
        status = kind.value
        title = kind.phrase
        detail = error.detail
    elif isinstance(error, PricingError | ServiceError):
        code = error.code
        status, title = _KINDS[error.code]
        detail = str(error)
    else:
        logging.getLogger("app").error("A request failed.", exc_info=error)
        return refused(ServiceError("internal_error", "The service failed; its log has the cause."))
    faults = error.errors if isinstance(error, PricingError) else ()
    return Outcome(
        _document(code, status, title, detail, faults), status, code, media_type=MEDIA_TYPE
    )


def describe_refusal(error: PricingError) -> Problem:
    """The problem for a request that the pricer refused."""
    status, title = _KINDS[error.code]
    errors = [FieldError(**fault._asdict()) for fault in error.errors]
    return Problem(title=title, status=status, code=error.code, detail=str(error), errors=errors)


async def _handle(request: Request, error: Exception) -> Response:
    response = refused(error).response(request.scope)
    response.headers.update(getattr(error, "headers", None) or {})
    return response


def handle_errors(app: FastAPI) -> None:
    """Make the app answer every refusal with a problem."""
    for kind in (PricingError, ServiceError, HTTPException):
        app.add_exception_handler(kind, _handle)


def declare(*codes: str) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI responses of a route that can fail in these ways."""
    statuses: dict[int, list[str]] = {}
    for code in codes:
        statuses.setdefault(_KINDS[code][0], []).append(f"`{code}`")
    content = {MEDIA_TYPE: {"schema": {"$ref": f"#/components/schemas/{Problem.__name__}"}}}
    return {
        status: {"description": ", ".join(names), "content": content}
        for status, names in statuses.items()
    }
