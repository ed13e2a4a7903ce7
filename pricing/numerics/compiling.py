"""What happens around numba's compiler: the clock stops, and the user is told why there is a wait."""

import contextlib
import functools
import gc
import logging
import threading
from collections.abc import Iterator
from typing import Any

from numba.core import event

from pricing.numerics import clock

LOG = logging.getLogger("pricing.compiling")
_thread = threading.local()
_unsaved = threading.Event()


class NotCachedError(Exception):
    """A kernel was wanted from the cache alone, and is not there."""


class _OffTheClock(event.Listener):  # type: ignore[misc]
    """numba holds its lock to compile or load a kernel. The wait for the lock is within the event."""

    def on_start(self, _: Any) -> None:
        clock.stop()

    def on_end(self, _: Any) -> None:
        clock.resume()


class _Uncollected(event.Listener):  # type: ignore[misc]
    """The compiler makes millions of objects, which Python's collector would walk again and again."""

    _depth = 0
    _was_enabled = False

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._was_enabled = gc.isenabled()
            gc.disable()

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0 and self._was_enabled:
            gc.enable()


event.register("numba:compiler_lock", _OffTheClock())
event.register("numba:compile", _Uncollected())


@contextlib.contextmanager
def forbidden() -> Iterator[None]:
    """Within this, the thread raises NotCachedError where it would have compiled."""
    _thread.is_forbidden = True
    try:
        yield
    finally:
        _thread.is_forbidden = False


@functools.cache
def _say_compiling() -> None:
    LOG.warning("Compiling the pricing kernels that are needed. Later runs will reuse them.")


def announce() -> None:
    """A kernel is about to be compiled: say so, once. With no logging set up, that goes to stderr."""
    if getattr(_thread, "is_forbidden", False):
        raise NotCachedError
    _say_compiling()


def say_unsaved() -> None:
    """Say, once, that the cache cannot be written."""
    if is_saved():
        _unsaved.set()
        logging.getLogger("pricing").warning(
            "Compiled kernels cannot be saved, so each start compiles them again. "
            "Set NUMBA_CACHE_DIR to a folder that can be written."
        )


def is_saved() -> bool:
    """Whether what one process compiles reaches the others, as far as is known."""
    return not _unsaved.is_set()
