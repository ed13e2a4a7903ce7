"""Where heavy work runs: on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

Value = TypeVar("Value")

# Seconds that stand for no limit, since an event loop's timers cannot hold infinity.
LONGEST_WAIT = 1e6


class WorkerLostError(Exception):
    """The worker died during the call."""


class OverrunError(Exception):
    """The call passed its time by so much that it was stopped."""


class Executor(Protocol):
    """Runs importable functions somewhere else."""

    async def start(self) -> None:
        """Wait for the kernels to load, if that happens on this machine."""
        return

    async def slots(self) -> int:
        """How many calls keep it busy. It may wait until it is ready."""

    async def run(self, seconds: float, function: Callable[..., Value], *arguments: Any) -> Value:
        """The result of a call that should take at most these seconds. Cancelling drops the work."""

    async def close(self) -> None:
        """Let go of its workers."""
        return
