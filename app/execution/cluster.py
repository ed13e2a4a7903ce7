"""A Dask cluster, whose workers must have this release installed. Dask itself reruns a lost task."""

import asyncio
import contextlib
import functools
from collections.abc import Callable
from typing import Any

from app.errors import ServiceError
from app.execution import Executor, Value, WorkerLostError

_CONNECT_SECONDS = 10
# Dask keeps a task until a worker comes. This is time enough for a lost one to be replaced.
_VACANT_SECONDS = 30
_SILENT = "The Dask scheduler does not answer, or has no workers."


async def _until_vacant(client: Any) -> None:
    """Return once the cluster has long had no worker, or its scheduler has long been silent."""
    with contextlib.suppress(OSError):  # which TimeoutError is
        while client.status == "running":
            await asyncio.sleep(_CONNECT_SECONDS)
            async with asyncio.timeout(_VACANT_SECONDS - _CONNECT_SECONDS):
                while client.status == "running" and not await client.nthreads():
                    await asyncio.sleep(1)


class DaskExecutor(Executor):
    """Connects on first use, and again after losing the scheduler."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            message = "A Dask scheduler needs the extra: install fgt-pricer[dask]."
            raise ServiceError("not_ready", message) from None
        self._dask: Any = distributed
        options = {"asynchronous": True, "set_as_default": False, "timeout": _CONNECT_SECONDS}
        self._new_client = functools.partial(distributed.Client, address, **options)
        self._connecting = asyncio.Lock()
        self._client: Any = None

    async def slots(self) -> int:
        try:
            async with self._connecting:
                if self._client is None or self._client.status != "running":
                    await self.close()
                    self._client = self._new_client()
                    await self._client
            async with asyncio.timeout(_CONNECT_SECONDS):
                await self._client.wait_for_workers(1)
                threads = await self._client.nthreads()
        except (OSError, ValueError, RuntimeError):
            raise ServiceError("not_ready", _SILENT) from None
        return 2 * int(sum(threads.values()) or 1)  # one more for each, to hide the round trip

    async def run(self, seconds: float, function: Callable[..., Value], *arguments: Any) -> Value:
        client = self._client
        if client is None or client.status != "running":
            raise ServiceError("not_ready", _SILENT)
        # Bound arguments stay as they are; Dask would search bare lists and tuples for tasks.
        task = client.submit(functools.partial(function, *arguments), pure=False)
        result: asyncio.Future[Value] = asyncio.ensure_future(task)
        watch = asyncio.ensure_future(_until_vacant(client))
        try:
            await asyncio.wait((result, watch), return_when=asyncio.FIRST_COMPLETED)
            if not result.done():
                raise ServiceError("not_ready", _SILENT)
            return result.result()
        except (self._dask.KilledWorker, self._dask.CancelledError, OSError, RuntimeError):
            raise WorkerLostError from None
        finally:
            result.cancel()
            watch.cancel()
            task.release()

    async def close(self) -> None:
        client = self._client
        self._client = None
        if client is not None:
            await client.close()
