"""Where requests are priced: cheap ones where they arrive, and the rest on a few threads."""

import asyncio
import logging
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from app.body import parse_json
from app.problems import ServiceError
from app.settings import ServiceSettings
from pricing import PriceResult
from pricing.budget import Limits
from pricing.pricer import Job, validate, warm

Result = TypeVar("Result")

# The hop to a thread costs about as much as a typical price, so only heavier work takes it.
_INLINE_SECONDS = 0.003
_INLINE_BYTES = 16 * 1024

_log = logging.getLogger("uvicorn.error")


class Runner:
    """Prices request bodies within the server's limits."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self._limits = Limits(settings.time_limit, settings.memory_limit_bytes)
        self._pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="price")
        self._warm = threading.Event()

    def start(self) -> None:
        """Warm the kernels in the background, so that the liveness check answers meanwhile."""

        def work() -> None:
            warm()
            self._warm.set()
            _log.info("Kernels are warm; ready to price.")

        threading.Thread(target=work, name="warm", daemon=True).start()

    def stop(self) -> None:
        """Drop queued work."""
        self._pool.shutdown(wait=False, cancel_futures=True)

    def require_ready(self) -> None:
        """Raise until the kernels are warm."""
        if not self._warm.is_set():
            raise ServiceError("not_ready", "The kernels are being compiled.", {"Retry-After": "1"})

    async def _call(self, inline: bool, work: Callable[[], Result]) -> Result:
        return (
            work() if inline else await asyncio.get_running_loop().run_in_executor(self._pool, work)
        )

    async def price(self, body: bytes) -> PriceResult:
        """Price a JSON request. One that comes before the kernels are warm waits for them."""
        quick = self._warm.is_set() and len(body) <= _INLINE_BYTES
        job = await self._call(quick, lambda: Job(validate(parse_json(body)), self._limits))
        return await self._call(job.seconds <= _INLINE_SECONDS, job.run)
