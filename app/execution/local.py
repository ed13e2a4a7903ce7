"""Worker processes on this machine.

A process can be stopped in the middle of a kernel, which a thread cannot. Each is forked from one
server that has loaded the kernels, so they share that memory and a new one starts at once.
A worker compiles any kernel that it lacks, and the watch on its time waits meanwhile.
"""

import asyncio
import contextlib
import enum
import functools
import math
import os
import signal
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from app import logs
from app.execution import LONGEST_WAIT, Executor, OverrunError, Value, WorkerLostError
from app.execution.context import worker_context
from pricing.core.calendars import known_calendar
from pricing.numerics import clock, compiling

# A call is stopped once it has taken its seconds times this, and then this many more.
_SLACK = 1.1
_GRACE_SECONDS = 1.5
# Room beside the memory limit, for the request itself and for libraries that load late.
SPARE_BYTES = 512 * 2**20


class _News(enum.Enum):
    """What a worker may say before its reply."""

    CLOCK_STOPPED = enum.auto()
    CLOCK_RESUMED = enum.auto()
    COMPILING = enum.auto()


def _cap_memory(extra: float) -> None:
    """Have an allocation past the limit fail, where the engine's own forecast missed it.

    Infinity lifts the cap.
    """
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(OSError, ValueError, OverflowError):
            used = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
            most = resource.getrlimit(resource.RLIMIT_DATA)[1]
            cap = most if math.isinf(extra) else int(used + extra + SPARE_BYTES)
            resource.setrlimit(resource.RLIMIT_DATA, (cap, most))


def load() -> None:
    """Load the kernels and the exchanges' rules, so that no trade waits for either."""
    from pricing.warmup import warm  # it imports the calibration, which a book has no need of

    warm()
    known_calendar("XNYS")


def _report_compiling(connection: Connection, memory_bytes: float) -> None:
    """Keep the compiler out of this worker's limits, and leave the notice of it to the parent."""

    def on_clock(is_stopped: bool) -> None:
        _cap_memory(math.inf if is_stopped else memory_bytes)
        connection.send(_News.CLOCK_STOPPED if is_stopped else _News.CLOCK_RESUMED)

    def pass_on(_: object) -> bool:
        connection.send(_News.COMPILING)
        return False

    clock.watchers.append(on_clock)
    compiling.LOG.addFilter(pass_on)


def _serve(connection: Connection, niceness: int, memory_bytes: float) -> None:
    """A worker's main loop. It ignores a signal to the whole group, so that its work finishes."""
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_IGN)
    logs.configure("WARNING")
    _report_compiling(connection, memory_bytes)
    if hasattr(os, "nice"):
        os.nice(niceness)
    _cap_memory(memory_bytes)
    with contextlib.suppress(EOFError, OSError):
        connection.send(None)
        while True:
            function, arguments = connection.recv()
            try:
                reply: tuple[Any, Any] = function(*arguments), None
            except Exception as error:
                reply = None, error
            connection.send(reply)
            del reply, arguments


class _Worker:
    def __init__(self, niceness: int, memory_bytes: float) -> None:
        context = worker_context()
        self._connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, niceness, memory_bytes))
        self.process.start()
        theirs.close()
        self._connection.recv()

    def call(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], watch: "_Watch"
    ) -> Any:
        self._connection.send((function, arguments))
        while isinstance(message := self._connection.recv(), _News):
            if message is _News.COMPILING:
                compiling.announce()
            else:
                watch.tell(message is _News.CLOCK_STOPPED)
        return message


class _Watch:
    """The time that a call has left, which stands still with its worker's clock."""

    def __init__(self, seconds: float) -> None:
        self._loop = asyncio.get_running_loop()
        self._left = seconds
        self.timeout = asyncio.timeout(seconds)

    def tell(self, is_stopped: bool) -> None:
        """Stop or go on. Any thread may call this."""
        self._loop.call_soon_threadsafe(self._move, is_stopped)

    def _move(self, is_stopped: bool) -> None:
        now = self._loop.time()
        if (deadline := self.timeout.when()) is not None:
            self._left = deadline - now
        with contextlib.suppress(RuntimeError):  # the call has ended
            self.timeout.reschedule(None if is_stopped else now + self._left)


class LocalExecutor(Executor):
    """A fixed number of processes, started as they are needed, and taken in the order asked."""

    def __init__(self, size: int, memory_bytes: float, niceness: int = 0) -> None:
        self.size = size
        self._new_worker = functools.partial(_Worker, niceness, memory_bytes)
        self._free = asyncio.Semaphore(size)
        self._idle = list[_Worker]()
        self._busy = set[_Worker]()
        self._threads = ThreadPoolExecutor(2 * size, "worker")
        self._started = False

    async def start(self) -> None:
        """Wait for the first worker. Those after it start at once."""
        if not self._started:
            await self.run(math.inf, os.getpid)

    async def slots(self) -> int:
        return self.size

    async def _take(self) -> _Worker:
        while self._idle:
            if (worker := self._idle.pop()).process.is_alive():
                return worker
        return await asyncio.wrap_future(self._threads.submit(self._new_worker))

    async def run(self, seconds: float, function: Callable[..., Value], *arguments: Any) -> Value:
        value: Value
        async with self._free:
            worker = None
            try:
                worker = await self._take()
                self._busy.add(worker)
                self._started = True
                watch = _Watch(min(_SLACK * seconds + _GRACE_SECONDS, LONGEST_WAIT))
                async with watch.timeout:
                    call = self._threads.submit(worker.call, function, arguments, watch)
                    value, error = await asyncio.wrap_future(call)
                self._busy.remove(worker)
                self._idle.append(worker)
            except TimeoutError:
                raise OverrunError from None
            except (EOFError, OSError):
                raise WorkerLostError from None
            finally:
                if worker in self._busy:  # it gave no answer, so it may still be at work
                    self._busy.remove(worker)
                    worker.process.kill()
        if error is not None:
            raise error
        return value

    async def close(self) -> None:
        for worker in (*self._idle, *self._busy):
            worker.process.kill()
        self._idle.clear()
        self._threads.shutdown(wait=False, cancel_futures=True)


class InProcessExecutor(Executor):
    """The caller's own process, for work too small to be worth starting others."""

    async def start(self) -> None:
        load()

    async def slots(self) -> int:
        return 1

    async def run(self, seconds: float, function: Callable[..., Value], *arguments: Any) -> Value:
        return function(*arguments)
