"""Many trades at once: their JSON, and their dispatch to an executor."""

import asyncio
import contextlib
import itertools
import json
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from json.encoder import encode_basestring_ascii
from typing import Any, NamedTuple

from app.errors import ServiceError
from app.execution import LONGEST_WAIT, Executor, OverrunError, WorkerLostError
from app.jobs.body import decode_json, is_crowded, parse_json, split_json
from app.jobs.problems import Outcome, refused, worker_refusal
from app.jobs.work import Kind, Result, checked, outcome_of, solved
from pricing import PricingError
from pricing.batch.request import BasketBatchEntry as BasketBatchEntry
from pricing.batch.request import BatchEntry as BatchEntry
from pricing.batch.request import BatchRequest as BatchRequest
from pricing.batch.request import BatchResult as BatchResult
from pricing.batch.request import ImpliedVolatilityBatchEntry as ImpliedVolatilityBatchEntry
from pricing.batch.request import label_of, unreached
from pricing.core.budget import Limits
from pricing.errors import bad_field
from pricing.numerics import clock
from pricing.request import validate

# A worker hands back what it has after this long, so that the rest can be shared out again.
_SLICE_SECONDS = 0.25
_LARGEST_CHUNK = 256
_GROUP = 32
_SHORT_TEXT = 1000
# Past a batch's limit, the workers have this long to hand back what they have.
_COLLECTING_SECONDS = 2.0
# What goes before `requests` and `results` in the names of each kind's lists.
PREFIXES: dict[Kind, str] = {"price": "", "basket": "basket_", "implied": "implied_volatility_"}


class Entry(NamedTuple):
    """One trade, as its JSON text."""

    kind: Kind
    text: str


def _emptied(part: list[str] | str) -> object:
    """A part of the body without its contents, so that the batch is validated without its trades."""
    if isinstance(part, list):
        return []
    return {} if part.startswith("{") else parse_json(part)


def entries_of(parts: dict[str, Any] | list[str] | str) -> tuple[list[Entry], float | None]:
    """A batch's trades and its time limit, from its body as `split_json` leaves it."""
    if not isinstance(parts, dict):
        message = (
            "should be an object with requests, basket_requests or implied_volatility_requests"
        )
        raise bad_field("", message)
    shell = {name: _emptied(part) for name, part in parts.items()}
    seconds = validate(BatchRequest, shell).time_limit
    lists = {kind: parts.get(f"{prefix}requests", ()) for kind, prefix in PREFIXES.items()}
    entries = [Entry(kind, text) for kind, texts in lists.items() for text in texts]
    return entries, seconds


def check_count(count: int, most: int) -> None:
    """Refuse a batch that has at least `count` trades, if that is too many."""
    if count > most:
        message = f"has more than {most} trades; a batch takes at most {most}"
        raise bad_field("requests", message)


def read_batch(body: bytes, most: int) -> tuple[list[Entry], float | None]:
    """A body's trades and time limit. It is read no further than shows that there are too many."""
    # What is cut short here has too many trades or an unknown key, and is refused for either.
    parts = split_json(decode_json(body), most + len(BatchRequest.model_fields) + 1)
    entries, seconds = entries_of(parts)
    check_count(len(entries), most)
    return entries, seconds


def write_batch(entries: Sequence[Entry], outcomes: Sequence[Outcome]) -> bytes:
    """The JSON of a BatchResult."""
    bodies: dict[Kind, list[bytes]] = {kind: [] for kind in PREFIXES}
    for entry, outcome in zip(entries, outcomes, strict=True):
        bodies[entry.kind].append(outcome.body)
    lists = (
        b'"%bresults":[%b]' % (prefix.encode(), b",".join(bodies[kind]))
        for kind, prefix in PREFIXES.items()
    )
    return b"{%b}" % b",".join(lists)


def _labelled(request: object, outcome: Outcome) -> Outcome:
    """The outcome as a batch entry, under the request's id."""
    label = label_of(request)
    name = "null" if label is None else encode_basestring_ascii(label)
    parts = (outcome.body, b"null") if outcome.status == 200 else (b"null", outcome.body)
    return Outcome(b'{"id":%b,"result":%b,"error":%b}' % (name.encode(), *parts), *outcome[1:])


def failed(entry: Entry, outcome: Outcome) -> Outcome:
    """A trade's batch entry, for a problem that arose outside its pricing."""
    request = None
    if not is_crowded(entry.text):
        with contextlib.suppress(ValueError, RecursionError):
            request = json.loads(entry.text)
    return _labelled(request, outcome)


def _parsed(entry: Entry) -> object:
    """The trade's JSON value, or the error that it raises."""
    try:
        return parse_json(entry.text, takes_nan=True)
    except (ServiceError, PricingError) as error:
        return error


def _groups(entries: list[Entry]) -> Iterator[list[Entry]]:
    """The trades in runs. A run's trades are read before any is priced, so a long trade goes alone."""
    for is_short, run in itertools.groupby(entries, lambda entry: len(entry.text) < _SHORT_TEXT):
        while group := list(itertools.islice(run, _GROUP if is_short else 1)):
            yield group


def price_chunk(entries: list[Entry], limits: Limits, seconds: float) -> list[Outcome]:
    """The batch entries of as many of these trades as fit one slice of time, and at least one.

    A few trades take each stage together. That keeps its code in the processor's cache, and takes a third
    off the time of the cheapest.
    """
    outcomes = list[Outcome]()
    started = clock.perf_counter()
    for group in _groups(entries):
        values = list(map(_parsed, group))
        requests = [checked(entry.kind, value) for entry, value in zip(group, values, strict=True)]
        results = list[Result | Exception]()
        for entry, request in zip(group, requests, strict=True):
            spent = clock.perf_counter() - started
            if (outcomes or results) and spent > min(_SLICE_SECONDS, seconds):
                break
            left = max(seconds - spent, 1e-3)
            own = limits if limits.seconds <= left else limits._replace(seconds=left)
            results.append(solved(entry.kind, request, own))
        for entry, value, outcome in zip(group, values, map(outcome_of, results), strict=False):
            is_read = not isinstance(value, Exception)
            outcomes.append(_labelled(value, outcome) if is_read else failed(entry, outcome))
        if len(results) < len(group):
            break
    return outcomes


class _Dispatcher:
    """A batch on its way through an executor, a chunk to each slot."""

    def __init__(
        self, entries: Sequence[Entry], executor: Executor, limits: Limits, deadline: float
    ) -> None:
        self._entries = entries
        self._executor = executor
        self._limits = limits
        self._deadline = deadline
        self.done: dict[int, Outcome] = {}
        self._waiting = deque(range(len(entries)))
        # The trades of a chunk that lost its worker go again one by one, to find the one at fault.
        self._suspects = deque[int]()
        self._retried = set[int]()
        self._running: dict[asyncio.Future[list[Outcome]], list[int]] = {}

    def _left(self) -> float:
        return min(self._deadline - time.monotonic(), LONGEST_WAIT)

    def _fill(self, slots: int) -> None:
        while len(self._running) < slots and (left := self._left()) > 0:
            if self._suspects:
                chunk = [self._suspects.popleft()]
            elif self._waiting:
                size = min(len(self._waiting) // (2 * slots) + 1, _LARGEST_CHUNK)
                chunk = [self._waiting.popleft() for _ in range(size)]
            else:
                return
            seconds = _SLICE_SECONDS + min(self._limits.seconds, left)
            entries = [self._entries[i] for i in chunk]
            work = self._executor.run(seconds, price_chunk, entries, self._limits, left)
            self._running[asyncio.ensure_future(work)] = chunk

    def _collect(self, future: asyncio.Future[list[Outcome]]) -> None:
        chunk = self._running.pop(future)
        try:
            outcomes = future.result()
        except (WorkerLostError, OverrunError) as error:
            if chunk[0] in self._retried:
                [index] = chunk
                self.done[index] = failed(self._entries[index], refused(worker_refusal(error)))
            else:
                self._retried.update(chunk)
                self._suspects.extend(chunk)
        else:
            self.done.update(zip(chunk, outcomes, strict=False))
            self._waiting.extendleft(reversed(chunk[len(outcomes) :]))

    async def run(self, progress: Callable[[int], object]) -> None:
        """Fill `done` until it is whole. Raises TimeoutError if an executor is silent past the limit."""
        async with asyncio.timeout(self._left()):
            slots = await self._executor.slots()
        try:
            async with asyncio.timeout(self._left() + _COLLECTING_SECONDS):
                self._fill(slots)
                while self._running:
                    before = len(self.done)
                    await asyncio.wait(self._running, return_when=asyncio.FIRST_COMPLETED)
                    for future in [each for each in self._running if each.done()]:
                        self._collect(future)
                    progress(len(self.done) - before)
                    self._fill(slots)
        finally:
            for future in self._running:
                if not future.cancel() and not future.cancelled():
                    future.exception()  # or asyncio would log it as overlooked


async def price_all(
    entries: Sequence[Entry],
    executor: Executor,
    limits: Limits,
    seconds: float,
    progress: Callable[[int], object] = int,
    spent: float = 0.0,
) -> list[Outcome]:
    """Every trade's batch entry, in order. `progress` gets each count done.

    It takes about `seconds` less those `spent` already, every wait for a worker included. If a
    cluster is lost midway, the trades priced so far keep their prices.
    """
    if seconds < math.inf:
        await executor.start()  # loading or compiling the kernels is no part of the limit
    dispatcher = _Dispatcher(entries, executor, limits, time.monotonic() + seconds - spent)
    unpriced = refused(unreached(seconds))
    try:
        await dispatcher.run(progress)
    except TimeoutError:
        pass
    except ServiceError as error:
        if not dispatcher.done:
            raise
        unpriced = refused(error)
    return [dispatcher.done.get(i) or failed(entry, unpriced) for i, entry in enumerate(entries)]
