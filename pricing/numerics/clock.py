"""The clock of time limits and of `elapsed_ms`. It stands still while a thread compiles or loads code."""

import functools
import importlib
import threading
import time
from collections.abc import Callable
from typing import Any


class _Stopped(threading.local):
    depth = 0
    since = 0.0
    seconds = 0.0


_stopped = _Stopped()
# Each is told True when a thread's clock stops, and False when it goes on.
watchers: list[Callable[[bool], None]] = []


def perf_counter() -> float:
    """Seconds from some origin, less those for which this thread's clock has stood still."""
    return time.perf_counter() - _stopped.seconds


def stop() -> None:
    """Stop this thread's clock until `resume`. Pairs of the two may nest."""
    _stopped.depth += 1
    if _stopped.depth == 1:
        _stopped.since = time.perf_counter()
        for watcher in watchers:
            watcher(True)


def resume() -> None:
    """Undo one `stop`."""
    _stopped.depth -= 1
    if _stopped.depth == 0:
        for watcher in watchers:
            watcher(False)
        _stopped.seconds += time.perf_counter() - _stopped.since


@functools.cache
def imported(name: str) -> Any:
    """A module that is slow to import and seldom needed, imported off the clock."""
    stop()
    try:
        return importlib.import_module(name)
    finally:
        resume()
