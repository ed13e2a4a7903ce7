"""Problems over HTTP: the reply to each error, and its entry in the schema."""

from http import HTTPStatus
from typing import Any

from fastapi import Request, Response
from starlette.exceptions import HTTPException
from starlette.types import Scope

from app.jobs.problems import KINDS, MEDIA_TYPE, Outcome, problem_outcome, refused

_HEADERS = {
    "unauthorized": {"WWW-Authenticate": "Bearer"},
    "unsupported_encoding": {"Accept-Encoding": "gzip"},
    "overloaded": {"Retry-After": "1"},
    "not_ready": {"Retry-After": "1"},
}


def respond(outcome: Outcome, scope: Scope) -> Response:
    """The HTTP reply. The outcome is left in the scope, for the logs and metrics."""
    scope["outcome"] = outcome
    headers = _HEADERS.get(outcome.code, outcome.headers)
    return Response(outcome.body, outcome.status, headers, outcome.media_type)


async def handle_error(request: Request, error: Exception) -> Response:
    """Answer a refusal, or the router's own 404 or 405, with a problem."""
    if not isinstance(error, HTTPException):
        return respond(refused(error), request.scope)
    status = HTTPStatus(error.status_code)
    outcome = problem_outcome(status.name.lower(), status.value, status.phrase, error.detail)
    response = respond(outcome, request.scope)
    response.headers.update(error.headers or {})
    return response


def declare(*codes: str) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI responses of a route that can fail in these ways."""
    statuses: dict[int, list[str]] = {}
    for code in codes:
        statuses.setdefault(KINDS[code][0], []).append(f"`{code}`")
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {
        status: {"description": ", ".join(names), "content": content}
        for status, names in statuses.items()
    }
