"""Where requests are priced: the cheapest where they arrive, and the rest in lanes of workers.

The quick lane takes what needs some hundredths of a second, and the slow lane all else, at a lower
priority. So nothing waits behind work of a heavier class. Work that overruns its class is given up
and starts again in the next, which leaves its result the same.
Calibrations have a third lane, so that no price waits for one.
"""

import asyncio
import contextlib
import functools
import gc
import logging
import math
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any

from app import books
from app.books.chain import ChainOptions, calibrated
from app.books.sheets import is_packed
from app.errors import ServiceError
from app.execution import Executor, OverrunError, Value, WorkerLostError
from app.execution.cluster import DaskExecutor
from app.execution.container import usable_cores, usable_memory
from app.execution.local import SPARE_BYTES, LocalExecutor, load
from app.jobs.batch import Entry, check_count, price_all, read_batch, write_batch
from app.jobs.problems import Outcome, worker_refusal
from app.jobs.work import Kind, attempt
from app.server.metrics import Metrics
from app.settings import PREFIX, ServiceSettings
from pricing.core.budget import Limits
from pricing.numerics import compiling
from pricing.warmup import PARTS, PROCESSES, warm, warm_from_cache, warm_part

# The hop to a worker costs about as much as a typical price, so only heavier work takes it.
_INLINE_SECONDS = 0.004
_INLINE_BYTES = 16 * 1024
_QUICK_SECONDS = 0.05
_QUICK_BYTES = 256 * 1024
_QUICK_WORKERS = 2
_SLOW_NICENESS = 10
_CALIBRATION_NICENESS = 15
_CALIBRATION_BYTES = 512 * 2**20
# A chain is read by the worker that fits it, which has this long for that beyond the fit's limit.
_CHAIN_READING_SECONDS = 60.0
# A large body takes one more place in the queue for each of this many bytes.
_BYTES_PER_PLACE = 2**20
# Only the workers load calendars, which are slow. An escaped letter or UTF-16 would hide the word.
_MAY_NAME_CALENDAR = re.compile(rb"calendar|\\u00[67]|\0")
# For a server process, with its kernels and a full batch.
_SERVER_BYTES = 2**30


def memory_needed(settings: ServiceSettings) -> int:
    """The bytes that the service takes if every worker of the slow lanes is at its cap at once."""
    slow = (settings.processes or usable_cores()) * (settings.memory_limit_bytes + SPARE_BYTES)
    quick = _QUICK_WORKERS * SPARE_BYTES  # their work is too short to fill much
    calibration = min(settings.memory_limit_bytes, _CALIBRATION_BYTES) + SPARE_BYTES
    return settings.workers * (_SERVER_BYTES + quick + slow + calibration)


def warn_of_memory(settings: ServiceSettings) -> None:
    """Past its quota a container may be killed whole, so say if the settings allow that."""
    needed = memory_needed(settings)
    if needed > (usable := usable_memory()):
        logging.getLogger("app").warning(
            f"The workers may take {needed / 2**30:.1f} GiB, but the container has "
            f"{usable / 2**30:.1f}. Lower {PREFIX}MEMORY_LIMIT_BYTES or {PREFIX}PROCESSES."
        )


async def _in_thread(function: Callable[[], Value]) -> Value:
    """The function's result, from a thread that does not keep the process from ending."""
    future: Future[Value] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="warm", daemon=True).start()
    return await asyncio.wrap_future(future)


class _Lane:
    """Workers, and a bounded queue for them."""

    def __init__(self, name: str, executor: LocalExecutor, queue: int, metrics: Metrics) -> None:
        self.executor = executor
        self._room = executor.size + queue
        self._taken = 0
        self._requests = 0
        self._depth = metrics.queue_depth.labels(name)

    @contextlib.contextmanager
    def place(self, body: bytes) -> Iterator[None]:
        """Hold this body's place in the queue, or refuse it if there is no room."""
        places = 1 + len(body) // _BYTES_PER_PLACE
        if self._taken and self._taken + places > self._room:
            raise ServiceError("overloaded", "The queue is full; try again shortly.")
        self._count(places, 1)
        try:
            yield
        finally:
            self._count(-places, -1)

    def _count(self, places: int, requests: int) -> None:
        self._taken += places
        self._requests += requests
        self._depth.set(max(self._requests - self.executor.size, 0))

    async def run(self, seconds: float, function: Callable[..., Value], *arguments: Any) -> Value:
        """The call's result, from a second worker if the first dies."""
        try:
            with contextlib.suppress(WorkerLostError):
                return await self.executor.run(seconds, function, *arguments)
            return await self.executor.run(seconds, function, *arguments)
        except (WorkerLostError, OverrunError) as error:
            raise worker_refusal(error) from None


class Runner:
    """Prices request bodies within the server's limits."""

    def __init__(self, settings: ServiceSettings, metrics: Metrics) -> None:
        self._settings = settings
        memory = settings.memory_limit_bytes
        queue = settings.max_queue
        self._limits = Limits(settings.time_limit, memory)
        self._quick = _Lane("quick", LocalExecutor(_QUICK_WORKERS, memory), queue, metrics)
        slow = LocalExecutor(settings.processes or usable_cores(), memory, _SLOW_NICENESS)
        self._slow = _Lane("slow", slow, queue, metrics)
        self._fit_limits = self._limits._replace(memory_bytes=min(memory, _CALIBRATION_BYTES))
        fitter = LocalExecutor(1, self._fit_limits.memory_bytes, _CALIBRATION_NICENESS)
        self._fits = _Lane("calibration", fitter, queue, metrics)
        scheduler = settings.dask_scheduler
        self._batches: Executor = DaskExecutor(scheduler) if scheduler else slow
        self._compilers = LocalExecutor(min(PROCESSES, usable_cores()), memory, _SLOW_NICENESS)
        self._compiled = asyncio.Event()  # clear while kernels may yet have to be compiled
        self._compiled.set()
        self._ready = False

    async def start(self) -> None:
        """Load the kernels, here and for the workers. Run it as a task, so that probes answer meanwhile."""
        warn_of_memory(self._settings)
        self._compiled.clear()
        try:
            if not await _in_thread(warm_from_cache) and compiling.is_saved():
                await self._compile()
        finally:
            self._compiled.set()
        await _in_thread(warm)
        gc.freeze()  # a full collection would otherwise walk all of numba, in a request's time
        await self._quick.executor.start()
        self._ready = True
        logging.getLogger("app").info("Kernels are warm; ready to price.")

    async def _compile(self) -> None:
        """Fill the cache at a low priority, so that a request's own compiling goes first."""
        logging.getLogger("app").info("Compiling all the kernels; prices are answered meanwhile.")
        parts = (self._compilers.run(math.inf, warm_part, part) for part in PARTS)
        await asyncio.gather(*parts, return_exceptions=True)  # `warm` does what a lost worker left
        await self._compilers.close()
        loads = (self._quick.executor.run(math.inf, load) for _ in range(_QUICK_WORKERS))
        await asyncio.gather(*loads, return_exceptions=True)

    async def stop(self) -> None:
        """End the workers."""
        for executor in (
            self._compilers,
            self._quick.executor,
            self._slow.executor,
            self._fits.executor,
            self._batches,
        ):
            await executor.close()

    def require_ready(self) -> None:
        """Raise until the kernels are warm."""
        if not self._ready:
            raise ServiceError("not_ready", "The kernels are being compiled.")

    def at_once(self, kind: Kind, body: bytes) -> Outcome | float:
        """The reply, if it takes next to no time; otherwise a guess at the seconds."""
        is_small = kind == "price" and len(body) <= _INLINE_BYTES
        if self._ready and is_small and not _MAY_NAME_CALENDAR.search(body):
            return attempt(kind, body, self._limits, _INLINE_SECONDS)
        return 0.0

    async def in_turn(self, kind: Kind, body: bytes, seconds: float) -> Outcome:
        """The reply from a worker. Before the kernels are warm, it compiles those that it needs."""
        call = functools.partial(attempt, kind, body, self._limits)
        if seconds <= _QUICK_SECONDS and len(body) <= _QUICK_BYTES:
            with self._quick.place(body):
                outcome = await self._quick.run(self._limits.seconds, call, _QUICK_SECONDS)
            if isinstance(outcome, Outcome):
                return outcome
        with self._slow.place(body):
            outcome = await self._slow.run(self._limits.seconds, call)
        assert isinstance(outcome, Outcome)
        return outcome

    async def calibration(self, body: bytes) -> Outcome:
        """The reply to a calibration."""
        limits = self._fit_limits
        with self._fits.place(body):
            outcome = await self._fits.run(limits.seconds, attempt, "calibration", body, limits)
        assert isinstance(outcome, Outcome)
        return outcome

    async def chain(self, body: bytes, options: ChainOptions) -> Outcome:
        """The reply to a calibration to a file of quotes."""
        limits = self._fit_limits
        with self._fits.place(body):
            seconds = limits.seconds + _CHAIN_READING_SECONDS
            most = self._settings.max_body_bytes
            return await self._fits.run(seconds, calibrated, body, options, limits, most)

    def _arrival(self) -> float:
        """When a batch's time starts: now, unless it must first wait for the kernels."""
        return time.monotonic() if self._ready else math.inf

    async def _price_all(
        self, entries: Sequence[Entry], seconds: float | None, arrival: float
    ) -> list[Outcome]:
        await self._compiled.wait()  # a batch's limit is on the wall's clock
        most = self._settings.batch_time_limit
        spent = max(time.monotonic() - arrival, 0.0)
        limit = min(seconds or most, most)
        return await price_all(entries, self._batches, self._limits, limit, spent=spent)

    # Reading and writing have no limit of their own: the body's size bounds their work, a busy
    # host may stretch it any number of times, and they stop when the client goes.

    async def batch(self, body: bytes) -> Outcome:
        """The reply to a JSON batch."""
        arrival = self._arrival()
        most = self._settings.max_batch_trades
        with self._slow.place(body):
            # The time limit is in the body, so reading must not wait behind heavy work.
            entries, seconds = await self._quick.run(math.inf, read_batch, body, most)
            outcomes = await self._price_all(entries, seconds, arrival)
        unconverged = sum(each.unconverged for each in outcomes)
        return Outcome(write_batch(entries, outcomes), unconverged=unconverged)

    async def book(self, body: bytes, options: books.Options) -> Outcome:
        """The reply to a CSV book, or a workbook."""
        arrival = self._arrival()
        most = self._settings.max_body_bytes
        reader = self._quick if len(body) <= _QUICK_BYTES and not is_packed(body) else self._slow
        with self._slow.place(body):
            entries, reading = await reader.run(math.inf, books.trades, body, options, most)
            check_count(len(entries), self._settings.max_batch_trades)
            outcomes = await self._price_all(entries, None, arrival)
            write = functools.partial(books.priced, body, options, reading)
            priced, media_type = await reader.run(math.inf, write, outcomes, most)
        unconverged = sum(each.unconverged for each in outcomes)
        good = sum(each.status == 200 for each in outcomes)
        counts = {"X-Rows-Priced": str(good), "X-Rows-Failed": str(len(reading.rows) - good)}
        return Outcome(priced, unconverged=unconverged, media_type=media_type, headers=counts)
