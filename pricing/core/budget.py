"""The time and memory that one price may use."""

import math
from typing import NamedTuple

from pricing.numerics.clock import perf_counter

# Work this short is always let through: a pause of the process should not refuse a cheap request.
_GRACE_SECONDS = 0.02
_MOMENT_SECONDS = 0.3


class Limits(NamedTuple):
    """The most that one price may use."""

    seconds: float = 10.0
    memory_bytes: float = 2.0 * 2**30
    # A reading of `perf_counter` past which the caller would rather start again somewhere else.
    give_up_at: float = math.inf

    def giving_up_after(self, seconds: float) -> "Limits":
        """These limits, with `give_up_at` this long from now."""
        return self._replace(give_up_at=perf_counter() + seconds)


class NotQuickError(Exception):
    """The work would pass `give_up_at`. Unlike a time limit, this never changes a result."""


class OutOfTimeError(Exception):
    """The next piece of work would pass the time limit."""


class Budget:
    """A running clock. Engines ask before each piece of work, and between parts of a long one."""

    def __init__(self, limits: Limits) -> None:
        self.seconds = limits.seconds
        self.memory_bytes = limits.memory_bytes
        self._deadline = perf_counter() + limits.seconds
        self._grace = _GRACE_SECONDS
        self._give_up_at = limits.give_up_at
        # A cap on forecast seconds, which unlike the clock stops the same work at the same place.
        self.allowance = math.inf

    def require(self, seconds: float = 0.0, memory_bytes: float = 0.0) -> None:
        """Raise unless work of this forecast size fits."""
        if not memory_bytes <= self.memory_bytes:
            raise MemoryError
        self.allowance -= seconds
        if self.allowance < 0:
            raise OutOfTimeError
        finish = perf_counter() + seconds
        if finish > self._give_up_at:
            raise NotQuickError
        if 0 < seconds <= self._grace:
            self._grace -= seconds
        elif not finish <= self._deadline:
            raise OutOfTimeError

    def share(self, parts: int) -> "Budget":
        """A new clock, with one of this many equal parts of the time left."""
        seconds = max(self._deadline - perf_counter(), 0.0) / parts
        return Budget(Limits(seconds, self.memory_bytes, self._give_up_at))

    def wind_down(self) -> None:
        """The price is settled: allow what else there is to do as long again, or a moment."""
        now = perf_counter()
        spent = self.seconds - (self._deadline - now)
        self._deadline = min(self._deadline, now + max(spent, _MOMENT_SECONDS))

    def end_grace(self) -> None:
        """There is an answer to give, so from now on the limit is strict."""
        self._grace = 0.0
