"""Many trades at once: their schemas, and their spread over an executor."""

import asyncio
import json
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from app.body import decode_json, parse_json, split_json
from app.execution import Executor, OverrunError, WorkerLostError
from app.problems import Outcome, Problem, ServiceError, refused
from app.work import Kind, price_parsed
from pricing import BasketRequest, BasketResult, PriceRequest, PriceResult
from pricing.budget import Limits
from pricing.errors import refusal
from pricing.fields import Number, Schema
from pricing.request import validate
from pricing.result import Reply

# A worker hands back what it has after this long, so that the rest can be shared out again.
_SLICE_SECONDS, _LARGEST_CHUNK = 0.25, 256
_LISTS: dict[str, Kind] = {"requests": "price", "basket_requests": "basket"}


class BatchRequest(Schema):
    """A book of trades. A fault inside one is that trade's error, and costs no other its price."""

    requests: list[PriceRequest] = Field(default_factory=list)
    """Options on one asset."""
    basket_requests: list[BasketRequest] = Field(default_factory=list)
    """Options on several assets."""
    time_limit: Annotated[Number, Field(gt=0)] | None = None
    """Seconds for the whole batch, up to the server's limit, which is also the default."""


class BatchEntry(Reply):
    """What became of one trade. One of `result` and `error` is null."""

    id: str | None
    """The request's `id`."""
    result: PriceResult | None
    """Its price."""
    error: Problem | None
    """Why it has none."""


class BasketBatchEntry(Reply):
    """What became of one basket. One of `result` and `error` is null."""

    id: str | None
    """The request's `id`."""
    result: BasketResult | None
    """Its price."""
    error: Problem | None
    """Why it has none."""


class BatchResult(Reply):
    """The results, in the order sent."""

    results: list[BatchEntry]
    """One for each of `requests`."""
    basket_results: list[BasketBatchEntry]
    """One for each of `basket_requests`."""


class Entry(NamedTuple):
    """One trade, as its JSON text."""

    kind: Kind
    text: str


def entries_of(parts: dict[str, Any] | list[str] | str) -> tuple[list[Entry], float | None]:
    """A batch's trades and its time limit, from its body as `split_json` leaves it."""
    if not isinstance(parts, dict):
        raise refusal(
            "invalid_request", "", "should be an object with requests, basket_requests or both"
        )
    shell = {
        name: [] if isinstance(part, list) else parse_json(part) for name, part in parts.items()
    }
    seconds = validate(BatchRequest, shell).time_limit
    return [
        Entry(kind, text) for name, kind in _LISTS.items() for text in parts.get(name, ())
    ], seconds


def read_batch(body: bytes) -> tuple[list[Entry], float | None]:
    """A body's trades and time limit."""
    return entries_of(split_json(decode_json(body)))


def write_batch(entries: Sequence[Entry], outcomes: Sequence[Outcome]) -> bytes:
    """The JSON of a BatchResult."""
    singles = sum(entry.kind == "price" for entry in entries)
    pieces = [b'{"results":[']
    for part, closing in (
        (outcomes[:singles], b'],"basket_results":['),
        (outcomes[singles:], b"]}"),
    ):
        pieces += [piece for outcome in part for piece in (b",", outcome.body)][1:]
        pieces.append(closing)
    return b"".join(pieces)


def _labelled(request: object, outcome: Outcome) -> Outcome:
    label = request.get("id") if isinstance(request, dict) else None
    name = json.dumps(str(label) if type(label) in (str, int, float) else None).encode()
    form = (
        b'{"id":%b,"result":%b,"error":null}'
        if outcome.status == 200
        else b'{"id":%b,"result":null,"error":%b}'
    )
    return outcome._replace(body=form % (name, outcome.body))


def failed(entry: Entry, outcome: Outcome) -> Outcome:
    """A trade's batch entry, for a problem that arose outside its pricing."""
    try:
        return _labelled(json.loads(entry.text), outcome)
    except (ValueError, RecursionError):
        return _labelled(None, outcome)


def price_chunk(entries: list[Entry], limits: Limits, seconds: float) -> list[Outcome]:
    """The batch entries of as many of these trades as fit one slice of time, and at least one."""
    outcomes, started = list[Outcome](), time.monotonic()
    for entry in entries:
        spent = time.monotonic() - started
        if outcomes and spent > min(_SLICE_SECONDS, seconds):
            break
        try:
            request = parse_json(entry.text, takes_nan=True)
        except ServiceError as error:
            outcomes.append(failed(entry, refused(error)))
            continue
        own = limits._replace(seconds=min(limits.seconds, max(seconds - spent, 1e-3)))
        outcomes.append(_labelled(request, price_parsed(entry.kind, request, own)))
    return outcomes


async def price_all(
    entries: Sequence[Entry],
    executor: Executor,
    limits: Limits,
    seconds: float,
    progress: Callable[[int], object] = int,
) -> list[Outcome]:
    """Every trade's batch entry, in order, within about these seconds. `progress` gets each count done."""
    slots = await executor.slots()
    deadline, done = time.monotonic() + seconds, dict[int, Outcome]()
    # The trades of a chunk that lost its worker go again one by one, to find the one at fault.
    waiting, suspects, retried = deque(range(len(entries))), deque[int](), set[int]()
    running: dict[asyncio.Future[list[Outcome]], list[int]] = {}
    try:
        while running or ((waiting or suspects) and time.monotonic() < deadline):
            while (
                len(running) < slots
                and (waiting or suspects)
                and (left := deadline - time.monotonic()) > 0
            ):
                size = min(len(waiting) // (2 * slots) + 1, _LARGEST_CHUNK)
                chunk = (
                    [suspects.popleft()] if suspects else [waiting.popleft() for _ in range(size)]
                )
                work = executor.run(
                    _SLICE_SECONDS + min(limits.seconds, left),
                    price_chunk,
                    [entries[i] for i in chunk],
                    limits,
                    left,
                )
                running[asyncio.ensure_future(work)] = chunk
            patience = min(max(deadline - time.monotonic(), 0.0), 1e6) + 2
            finished = (
                running
                and (
                    await asyncio.wait(
                        running, timeout=patience, return_when=asyncio.FIRST_COMPLETED
                    )
                )[0]
            )
            if not finished:
                break
            for future in finished:
                chunk, before = running.pop(future), len(done)
                try:
                    done.update(zip(chunk, future.result(), strict=False))
                    waiting.extendleft(reversed(chunk[len(future.result()) :]))
                except (WorkerLostError, OverrunError) as error:
                    if chunk[0] in retried:
                        done[chunk[0]] = failed(entries[chunk[0]], refused(error.refusal()))
                    else:
                        retried.update(chunk)
                        suspects.extend(chunk)
                progress(len(done) - before)
    finally:
        for future in running:
            future.cancel()
    late = refused(
        refusal(
            "too_expensive", "time_limit", f"not reached in the batch's time limit of {seconds:g} s"
        )
    )
    return [done.get(i) or failed(entry, late) for i, entry in enumerate(entries)]
