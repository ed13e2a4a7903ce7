"""Work done through a running service: a book, a chunk at a time, or a calibration."""

import contextlib
import itertools
import json
import time
from collections.abc import Callable, Sequence
from typing import Any

import httpx

from app.errors import ServiceError
from app.jobs.batch import PREFIXES, Entry, failed
from app.jobs.problems import Outcome, refused

_CHUNK = 500
_TRIES = 8
_LONGEST_WAIT = 30.0
_TIMEOUT = httpx.Timeout(900, connect=10)


def _post(client: httpx.Client, path: str, body: bytes, answered: bool) -> httpx.Response:
    """The reply, after waiting out a full queue; and a lost connection, if the service has `answered`."""
    tries = 0
    while True:
        tries += 1
        wait = 0.25 * 2**tries
        try:
            reply = client.post(path, content=body)
            if reply.status_code not in (502, 503) or tries == _TRIES:
                return reply
            asked = reply.headers.get("retry-after", "")
            wait = int(asked) * tries if asked.isdecimal() else wait
        except httpx.TransportError:
            if tries == (_TRIES if answered else 2):
                raise
        time.sleep(min(wait, _LONGEST_WAIT))


def _client(url: str, key: str | None) -> httpx.Client:
    headers = {"Content-Type": "application/json"}
    if key:
        headers["Authorization"] = f"Bearer {key}"
    address = url if "://" in url else f"http://{url}"
    try:
        return httpx.Client(base_url=address, headers=headers, timeout=_TIMEOUT)
    except (httpx.InvalidURL, ValueError) as error:
        raise ServiceError("invalid_request", f"--url or --api-key: {error}") from None


def _reply(client: httpx.Client, path: str, body: bytes, answered: bool) -> httpx.Response:
    try:
        return _post(client, path, body, answered)
    except httpx.HTTPError as error:
        raise ServiceError("not_ready", f"The service does not answer: {error}") from None


def _failure(reply: httpx.Response) -> ServiceError:
    """The error for a reply that holds no result."""
    try:
        detail = reply.json()["detail"]
    except (ValueError, LookupError, TypeError):
        detail = "Is that the address of an fgt-pricer?"
    return ServiceError("not_ready", f"The service answered {reply.status_code}. {detail}")


def _chunk(client: httpx.Client, entries: Sequence[Entry], answered: bool) -> list[Outcome]:
    """The outcomes of trades of one kind. A chunk that is too large for the service is halved."""
    prefix = PREFIXES[entries[0].kind]
    trades = ",".join(entry.text for entry in entries)
    reply = _reply(client, "v1/batch", f'{{"{prefix}requests":[{trades}]}}'.encode(), answered)
    if reply.status_code in (413, 422):
        if len(entries) == 1:
            too_large = ServiceError("too_large", "The trade is too large for the service.")
            return [failed(entries[0], refused(too_large))]
        half = len(entries) // 2
        return _chunk(client, entries[:half], True) + _chunk(client, entries[half:], True)
    with contextlib.suppress(ValueError, LookupError, TypeError):
        if reply.is_success and len(rows := reply.json()[f"{prefix}results"]) == len(entries):
            return [Outcome(json.dumps(row).encode(), 422 if row["error"] else 200) for row in rows]
    raise _failure(reply)


def price_through(
    url: str, key: str | None, entries: Sequence[Entry], progress: Callable[[int], object]
) -> list[Outcome]:
    """Every trade's outcome. If the service is lost midway, the trades priced so far keep their prices."""
    outcomes: list[Outcome] = []
    with _client(url, key) as client:
        while rest := entries[len(outcomes) : len(outcomes) + _CHUNK]:
            chunk = list(next(itertools.groupby(rest, lambda entry: entry.kind))[1])
            try:
                outcomes += _chunk(client, chunk, bool(outcomes))
            except ServiceError as error:
                if not outcomes:
                    raise
                unpriced = entries[len(outcomes) :]
                return outcomes + [failed(entry, refused(error)) for entry in unpriced]
            progress(len(chunk))
    return outcomes


def calibrate_through(url: str, key: str | None, request: dict[str, Any]) -> dict[str, Any]:
    """A calibration's result."""
    with _client(url, key) as client:
        reply = _reply(client, "v1/calibrate", json.dumps(request).encode(), False)
    with contextlib.suppress(ValueError, LookupError, TypeError):
        if reply.is_success and reply.json()["model"]:
            return dict(reply.json())
    raise _failure(reply)
