"""Where heavy work runs: on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from pricing.errors import PricingError, refusal

Value = TypeVar("Value")

# Seconds that stand for no limit, since an event loop's timers cannot hold infinity.
LONGEST_WAIT = 1e6


class WorkerLostError(Exception):
    """The worker died during the call."""

    def refusal(self) -> PricingError:
        """For work that has lost a worker twice, which running out of memory does."""
        return refusal(
            "too_expensive", "contract", "its worker died twice, most likely for want of memory"
        )


class OverrunError(Exception):
    """The call passed its time by so much that it was stopped."""

    def refusal(self) -> PricingError:
        return refusal(
            "too_expensive", "time_limit", "the work was stopped at the time limit, with no price"
        )


class Executor(Protocol):
    """Runs importable functions somewhere else."""

    async def slots(self) -> int:
        """How many calls keep it busy. It may wait until it is ready."""

    async def run(self, seconds: float, function: Callable[..., Value], *arguments: Any) -> Value:
        """The result of a call that should take at most these seconds. Cancelling drops the work."""

    async def close(self) -> None:
        """Let go of its workers."""
