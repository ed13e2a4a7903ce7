"""Items of work shared among this machine's cores, for a caller that is a script or a notebook.

loky starts each worker as a new interpreter that never imports the caller's main module, so no
`__main__` guard is needed on any system. No event loop is used, so the caller may have one running.
"""

import functools
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, Generic, TypeVar

import loky
import psutil

Item = TypeVar("Item")
Value = TypeVar("Value")

# About what workers take to start. Less work than this is left to the caller's own process.
_START_SECONDS = 2.0
# A worker hands back what it has after this long, so that the rest can be shared out again.
_SLICE_SECONDS = 0.25
_LARGEST_CHUNK = 256
_MOST_ON_WINDOWS = 60
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def _serve(caller: int) -> None:
    """A worker leaves Ctrl-C to its caller, and does not outlive it."""

    def watch() -> None:
        try:
            psutil.Process(caller).wait()
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _slice(work: Callable[[Item], Value], items: list[Item]) -> list[Value]:
    """The values of as many items as fit one slice of time, and at least one."""
    values = []
    started = time.monotonic()
    for item in items:
        values.append(work(item))
        if time.monotonic() - started > _SLICE_SECONDS:
            break
    return values


class Pool(Generic[Item, Value]):
    """One run of `work` over the items. It and they must pickle."""

    def __init__(
        self, work: Callable[[Item], Value], items: Sequence[Item], processes: int | None
    ) -> None:
        """Without a number of `processes`, all cores are used once the work proves long enough."""
        self._work = work
        self._items = items
        self._waiting = deque(range(len(items)))
        self._is_asked = processes is not None
        self._size = min(processes or loky.cpu_count(), len(items))
        if sys.platform == "win32":
            self._size = min(self._size, _MOST_ON_WINDOWS)
        if multiprocessing.current_process().daemon:  # it may have no children
            self._size = 1
        self._executor: Any = None

    def _submit(self, chunk: list[int]) -> Future[list[Value]]:
        if self._executor is None:
            serve = functools.partial(_serve, os.getpid())
            self._executor = loky.ProcessPoolExecutor(
                self._size, initializer=serve, env=_ONE_THREAD
            )
        future = Future[list[Value]]()
        try:
            future = self._executor.submit(_slice, self._work, [self._items[at] for at in chunk])
        except (BrokenExecutor, OSError) as error:
            future.set_exception(BrokenExecutor(error))
        return future

    def close(self) -> None:
        """Stop the workers, in the middle of a kernel if need be."""
        executor, self._executor = self._executor, None
        if executor is not None:
            executor.shutdown(kill_workers=True)

    def _next_here(self) -> tuple[int, Value]:
        at = self._waiting.popleft()
        return at, self._work(self._items[at])

    def _until_started(self, cost: Callable[[Value], float]) -> Iterator[tuple[int, Value]]:
        """Work in this process, until all is done or a worker is ready."""
        waiting = self._waiting
        spent = each = 0.0
        while len(waiting) > 1 and not self._is_asked and each * len(waiting) < _START_SECONDS:
            at, value = self._next_here()
            yield at, value
            seconds = cost(value)
            spent += seconds
            if spent > _SLICE_SECONDS:  # a long item may be the first of many
                each = seconds if seconds > _SLICE_SECONDS else spent / (at + 1)
        if len(waiting) < 2:
            return
        self._size = min(self._size, len(waiting))
        ready = self._submit([])
        while waiting and not ready.done():
            if self._is_asked or each > _START_SECONDS:
                wait([ready], _SLICE_SECONDS)
            else:
                yield self._next_here()
        if waiting and (error := ready.exception()):
            self.close()
            message = f"No worker could be started, so one core is used: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=1)

    def _in_workers(self, lost: Value) -> Iterator[tuple[int, Value]]:
        """A worker's death ends all the chunks under way. Their items go again alone, to find the cause."""
        waiting = self._waiting
        suspects = deque[int]()
        running = dict[Future[list[Value]], list[int]]()
        is_broken = False
        while waiting or suspects or running:
            is_trial = bool(suspects) and not running
            if is_trial:
                chunk = [suspects.popleft()]
                running[self._submit(chunk)] = chunk
            while waiting and not (is_trial or suspects) and len(running) < self._size:
                size = min(len(waiting) // (2 * self._size) + 1, _LARGEST_CHUNK)
                chunk = [waiting.popleft() for _ in range(size)]
                running[self._submit(chunk)] = chunk
            # On Windows, Ctrl-C does not end a wait that has no timeout.
            while not (done := wait(running, _SLICE_SECONDS, FIRST_COMPLETED).done):
                pass
            for future in done:
                chunk = running.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    values = future.result()
                    waiting.extendleft(reversed(chunk[len(values) :]))
                    yield from zip(chunk, values, strict=False)
                    continue
                is_broken = True
                if is_trial:
                    yield chunk[0], lost
                else:
                    suspects.extend(chunk)
            if is_broken and not running:
                self.close()
                is_broken = False

    def values(self, cost: Callable[[Value], float], lost: Value) -> Iterator[tuple[int, Value]]:
        """Each item's position and value, as they come.

        `cost` reads from a value the seconds that it took. `lost` stands for one whose worker died twice.
        """
        if self._size > 1:
            yield from self._until_started(cost)
        if self._executor is not None:
            yield from self._in_workers(lost)
        while self._waiting:
            yield self._next_here()
