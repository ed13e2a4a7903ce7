"""What surrounds every request: its id, log line and metrics, and the check of its key."""

import hashlib
import hmac
import logging
import os
import re
import time
from collections.abc import Sequence

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.metrics import Metrics
from app.problems import Outcome, ServiceError, refused

_GIVEN_ID = re.compile(rb"[\w.:-]{1,64}")
_PROBES = frozenset({"/healthz", "/readyz", "/metrics"})
_log = logging.getLogger("app")


def _header(scope: Scope, name: bytes) -> bytes:
    return next((value for key, value in scope["headers"] if key == name), b"")


class Observed:
    """Gives each request an id, which it returns, and records what became of it."""

    def __init__(self, app: ASGIApp, metrics: Metrics, routes: set[str]) -> None:
        self._app, self._metrics, self._routes = app, metrics, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, given, status = time.perf_counter(), _header(scope, b"x-request-id"), 0
        name = given if _GIVEN_ID.fullmatch(given) else os.urandom(12).hex().encode()

        async def labelled(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", name)]
            await send(message)

        try:
            await self._app(scope, receive, labelled)
        except Exception as error:
            response = refused(error).response(scope)
            if not status:
                await response(scope, receive, labelled)
        # Any other path is the client's own text, which belongs in neither a log nor a label.
        route = scope["path"] if scope["path"] in self._routes else "other"
        outcome, seconds = scope.pop("outcome", None) or Outcome(b""), time.perf_counter() - started
        self._metrics.record(route, outcome, seconds)
        if _log.isEnabledFor(level := logging.DEBUG if route in _PROBES else logging.INFO):
            fields = {
                "request_id": name.decode(),
                "route": route,
                "status": status,
                "outcome": outcome.code,
                "engine": outcome.engine,
                "ms": round(1e3 * seconds, 2),
            }
            _log.handle(
                _log.makeRecord("app", level, "", 0, "request", (), None, extra={"fields": fields})
            )
        return None


class Guarded:
    """Refuses a request under /v1 that bears none of the keys, before its body is read."""

    def __init__(self, app: ASGIApp, keys: Sequence[str]) -> None:
        # Digests have one length, so not even a key's length shows in the time.
        self._app, self._digests = app, [hashlib.sha256(key.encode()).digest() for key in keys]

    def _admits(self, scope: Scope) -> bool:
        scheme, _, key = _header(scope, b"authorization").partition(b" ")
        digest = hashlib.sha256(key.strip()).digest()
        return (
            sum(hmac.compare_digest(digest, known) for known in self._digests) > 0
            and scheme.lower() == b"bearer"
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and "/v1/" in scope["path"] and not self._admits(scope):
            error = ServiceError(
                "unauthorized", "Send one of the service's API keys as Authorization: Bearer KEY."
            )
            await refused(error).response(scope)(scope, receive, send)
        else:
            await self._app(scope, receive, send)
