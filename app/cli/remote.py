"""A book priced through a running service, a chunk at a time."""

import itertools
import json
import time
from collections.abc import Callable, Sequence

import httpx

from app.errors import ServiceError
from app.jobs.batch import PREFIXES, Entry, failed
from app.jobs.problems import Outcome, refused

_CHUNK = 500
_TRIES = 8
_LONGEST_WAIT = 30.0
_TIMEOUT = httpx.Timeout(900, connect=10)


def _post(client: httpx.Client, body: bytes, answered: bool) -> httpx.Response:
    """The reply, after waiting out a full queue; and a lost connection, if the service has `answered`."""
    tries = 0
    while True:
        tries += 1
        wait = 0.25 * 2**tries
        try:
            reply = client.post("v1/batch", content=body)
            if reply.status_code not in (502, 503) or tries == _TRIES:
                return reply
            asked = reply.headers.get("retry-after", "")
            wait = int(asked) * tries if asked.isdecimal() else wait
        except httpx.TransportError:
            if tries == (_TRIES if answered else 2):
                raise
        time.sleep(min(wait, _LONGEST_WAIT))


def _chunk(client: httpx.Client, entries: Sequence[Entry], answered: bool) -> list[Outcome]:
    """The outcomes of trades of one kind. A chunk that is too large for the service is halved."""
    prefix = PREFIXES[entries[0].kind]
    trades = ",".join(entry.text for entry in entries)
    try:
        reply = _post(client, f'{{"{prefix}requests":[{trades}]}}'.encode(), answered)
    except httpx.HTTPError as error:
        raise ServiceError("not_ready", f"The service does not answer: {error}") from None
    if reply.status_code in (413, 422):
        if len(entries) == 1:
            too_large = ServiceError("too_large", "The trade is too large for the service.")
            return [failed(entries[0], refused(too_large))]
        half = len(entries) // 2
        return _chunk(client, entries[:half], True) + _chunk(client, entries[half:], True)
    try:
        if reply.is_success and len(rows := reply.json()[f"{prefix}results"]) == len(entries):
            return [Outcome(json.dumps(row).encode(), 422 if row["error"] else 200) for row in rows]
        detail = reply.json()["detail"]
    except (ValueError, LookupError, TypeError):
        detail = "Is that the address of an fgt-pricer?"
    raise ServiceError("not_ready", f"The service answered {reply.status_code}. {detail}")


def price_through(
    url: str, key: str | None, entries: Sequence[Entry], progress: Callable[[int], object]
) -> list[Outcome]:
    """Every trade's outcome. If the service is lost midway, the trades priced so far keep their prices."""
    headers = {"Content-Type": "application/json"}
    if key:
        headers["Authorization"] = f"Bearer {key}"
    address = url if "://" in url else f"http://{url}"
    outcomes: list[Outcome] = []
    try:
        client = httpx.Client(base_url=address, headers=headers, timeout=_TIMEOUT)
    except (httpx.InvalidURL, ValueError) as error:
        raise ServiceError("invalid_request", f"--url or --api-key: {error}") from None
    with client:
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
