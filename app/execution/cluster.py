"""A Dask cluster, whose workers must have this release installed. Dask itself reruns a lost task."""

import asyncio
import functools
from collections.abc import Callable
from typing import Any

from app.execution import Value, WorkerLostError
from app.problems import ServiceError
from pricing.warmup import warm

_CONNECT_SECONDS = 10


class DaskExecutor:
    """Connects on first use, and again after losing the scheduler."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise ServiceError(
                "not_ready", "A Dask scheduler needs the extra: install fgt-pricer[dask]."
            ) from None
        self._dask: Any = distributed
        self._address, self._connecting = address, asyncio.Lock()
        self._client: Any = None

    async def slots(self) -> int:
        try:
            async with self._connecting:
                if self._client is None or self._client.status != "running":
                    await self.close()
                    self._client = await self._dask.Client(
                        self._address,
                        asynchronous=True,
                        set_as_default=False,
                        timeout=_CONNECT_SECONDS,
                    )
            await self._client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
            await self._client.submit(warm, pure=False)  # compiling is no part of a batch's time
            threads = await self._client.nthreads()
        except (OSError, ValueError, RuntimeError):
            raise ServiceError(
                "not_ready", "The Dask scheduler does not answer, or has no workers."
            ) from None
        return 2 * int(sum(threads.values()) or 1)  # one more for each, to hide the round trip

    async def run(self, seconds: float, function: Callable[..., Value], *arguments: Any) -> Value:
        try:
            # Bound arguments stay as they are; Dask would search bare lists and tuples for tasks.
            value: Value = await self._client.submit(
                functools.partial(function, *arguments), pure=False
            )
        except (self._dask.KilledWorker, self._dask.CancelledError, OSError, RuntimeError):
            raise WorkerLostError from None
        return value

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await client.close()
