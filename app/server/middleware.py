"""What surrounds every request: its path prefix, id, log line and metrics, and the check of its key."""

import hashlib
import hmac
import logging
import os
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass

from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.errors import ServiceError
from app.jobs.problems import Outcome, refused
from app.server.metrics import Metrics
from app.server.problems import respond

_GIVEN_ID = re.compile(rb"[\w.:-]{1,64}")
_PROBES = frozenset({"/healthz", "/readyz", "/metrics"})
_log = logging.getLogger("app")


def _header(scope: Scope, name: bytes) -> bytes:
    headers: list[tuple[bytes, bytes]] = scope["headers"]
    for key, value in headers:
        if key == name:
            return value
    return b""


def _route(scope: Scope) -> str:
    """The path without its prefix, once it has been through `Prefixed`."""
    return str(scope["path"]).removeprefix(scope["root_path"])


@dataclass
class Prefixed:
    """Starts every path with the root path, as the router expects, whether or not a proxy stripped it."""

    app: ASGIApp
    root_path: str

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            root = self.root_path or scope.get("root_path", "")
            scope["root_path"] = root
            if scope["path"] == root:
                scope["path"] += "/"
            elif not scope["path"].startswith(f"{root}/"):
                scope["path"] = root + scope["path"]
        await self.app(scope, receive, send)


@dataclass
class SameOrigin:
    """Answers a CORS preflight and allows no origin, which a proxy in front may then do."""

    app: ASGIApp

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "OPTIONS" and _header(scope, b"access-control-request-method"):
            await Response(status_code=204)(scope, receive, send)
        else:
            await self.app(scope, receive, send)


@dataclass
class Observed:
    """Gives each request an id, which it returns, and records what became of it."""

    app: ASGIApp
    metrics: Metrics
    routes: set[str]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        path = _route(scope)
        started = time.perf_counter()
        given = _header(scope, b"x-request-id")
        status = 0
        request_id = given if _GIVEN_ID.fullmatch(given) else os.urandom(12).hex().encode()

        async def labelled(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", request_id)]
            await send(message)

        try:
            await self.app(scope, receive, labelled)
        except Exception as error:
            response = respond(refused(error), scope)
            if not status:
                await response(scope, receive, labelled)
        # Any other path is the client's own text, which belongs in neither a log nor a label.
        route = path if path in self.routes else "other"
        outcome = scope.pop("outcome", None) or Outcome(b"")
        seconds = time.perf_counter() - started
        self.metrics.record(route, outcome, seconds)
        if _log.isEnabledFor(level := logging.DEBUG if route in _PROBES else logging.INFO):
            fields = {
                "request_id": request_id.decode(),
                "route": route,
                "status": status,
                "outcome": outcome.code,
                "engine": outcome.engine,
                "ms": round(1e3 * seconds, 2),
            }
            # A record made by hand saves the logger's search of the stack for its caller.
            extra = {"fields": fields}
            _log.handle(_log.makeRecord("app", level, "", 0, "request", (), None, extra=extra))


class Guarded:
    """Refuses a request under /v1 that bears none of the keys, before its body is read."""

    def __init__(self, app: ASGIApp, keys: Sequence[str]) -> None:
        self.app = app
        # Digests have one length, so not even a key's length shows in the time.
        self._digests = [hashlib.sha256(key.encode()).digest() for key in keys]

    def _admits(self, scope: Scope) -> bool:
        scheme, _, key = _header(scope, b"authorization").partition(b" ")
        digest = hashlib.sha256(key.strip()).digest()
        matches = [hmac.compare_digest(digest, known) for known in self._digests]
        return any(matches) and scheme.lower() == b"bearer"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and _route(scope).startswith("/v1/") and not self._admits(scope):
            message = "Send one of the service's API keys as Authorization: Bearer KEY."
            error = ServiceError("unauthorized", message)
            await respond(refused(error), scope)(scope, receive, send)
        else:
            await self.app(scope, receive, send)
