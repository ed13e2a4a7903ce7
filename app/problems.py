"""Every error, as an RFC 9457 problem."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

from pricing import PricingError
from pricing.errors import Fault
from pricing.result import Reply

MEDIA_TYPE = "application/problem+json"

_KINDS = {
    "malformed_body": (400, "Malformed body"),
    "too_large": (413, "Body too large"),
    "invalid_request": (422, "Invalid request"),
    "unsupported": (422, "Unsupported request"),
    "too_expensive": (422, "Too expensive"),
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


class ServiceError(Exception):
    """A refusal that concerns the request as a whole."""

    def __init__(self, code: str, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(detail)
        self.code = code
        self.headers = headers


def _respond(
    code: str,
    kind: tuple[int, str],
    detail: str,
    faults: Sequence[Fault] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    status, title = kind
    errors = [fault._asdict() for fault in faults]
    # json escapes what a user may have put in a name and UTF-8 cannot hold.
    body = json.dumps(
        {"title": title, "status": status, "code": code, "detail": detail, "errors": errors}
    )
    return Response(body, status, headers, MEDIA_TYPE)


def describe_refusal(error: PricingError) -> Problem:
    """The problem for a request that the pricer refused."""
    status, title = _KINDS[error.code]
    errors = [FieldError(**fault._asdict()) for fault in error.errors]
    return Problem(title=title, status=status, code=error.code, detail=str(error), errors=errors)


async def _handle(_: Request, error: Exception) -> Response:
    if isinstance(error, PricingError):
        return _respond(error.code, _KINDS[error.code], str(error), error.errors)
    if isinstance(error, ServiceError):
        return _respond(error.code, _KINDS[error.code], str(error), headers=error.headers)
    if isinstance(error, HTTPException):
        status = HTTPStatus(error.status_code)
        return _respond(
            status.name.lower(), (status.value, status.phrase), error.detail, headers=error.headers
        )
    return _respond(
        "internal_error", _KINDS["internal_error"], "The service failed; its log has the cause."
    )


def handle_errors(app: FastAPI) -> None:
    """Make the app answer every error with a problem."""
    for kind in (PricingError, ServiceError, HTTPException, Exception):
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
