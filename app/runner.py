"""Where requests are priced: cheap ones where they arrive, and the rest on a few threads."""

import asyncio
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from app.body import parse_json
from app.comparison import Comparison
from app.problems import ServiceError
from app.settings import ServiceSettings
from pricing import BasketRequest, BasketResult, PriceRequest, PriceResult
from pricing.baskets.pricer import BasketJob
from pricing.budget import Limits
from pricing.comparison import compare
from pricing.pricer import Job
from pricing.request import validate
from pricing.warmup import warm

Result = TypeVar("Result")

# The hop to a thread costs about as much as a typical price, so only heavier work takes it.
_INLINE_SECONDS = 0.003
_INLINE_BYTES = 16 * 1024
# Warming that lasts longer than this is compiling, not loading.
_COLD_SECONDS = 2.0

_log = logging.getLogger("uvicorn.error")


class Runner:
    """Prices request bodies within the server's limits."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self._limits = Limits(settings.time_limit, settings.memory_limit_bytes)
        self._pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="price")
        self._warm = threading.Event()
        self._compiler: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Warm the kernels in the background, so that the liveness check answers meanwhile."""

        def work() -> None:
            helper = threading.Timer(_COLD_SECONDS, self._compile_alongside)
            helper.daemon = True
            helper.start()
            warm()
            helper.cancel()
            self._stop_compiler()
            self._warm.set()
            _log.info("Kernels are warm; ready to price.")

        threading.Thread(target=work, name="warm", daemon=True).start()

    def _compile_alongside(self) -> None:
        """Fill numba's cache from the last engine in a second process, since compiling holds the GIL."""
        if (os.cpu_count() or 1) > 1:
            script = "from pricing.warmup import warm; warm(backward=True)"
            self._compiler = subprocess.Popen(
                [sys.executable, "-c", script], stdin=subprocess.DEVNULL
            )

    def _stop_compiler(self) -> None:
        if self._compiler is not None:
            self._compiler.terminate()
            self._compiler.wait()

    def stop(self) -> None:
        """Drop queued work."""
        self._stop_compiler()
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
        job = await self._call(
            quick, lambda: Job(validate(PriceRequest, parse_json(body)), self._limits)
        )
        return await self._call(job.seconds <= _INLINE_SECONDS, job.run)

    async def compare(self, body: bytes) -> Comparison:
        """Price a JSON request by every engine that applies."""
        return await self._call(
            False,
            lambda: Comparison.of(compare(validate(PriceRequest, parse_json(body)), self._limits)),
        )

    async def price_basket(self, body: bytes) -> BasketResult:
        """Price a JSON request for a basket. Even planning one can be slow, so it never runs inline."""
        return await self._call(
            False, lambda: BasketJob(validate(BasketRequest, parse_json(body)), self._limits).run()
        )
