"""A server process on loopback, and its memory."""

import contextlib
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

import httpx
import psutil

SERVICE = (sys.executable, "-m", "app", "serve")


class Server(NamedTuple):
    port: int
    process: psutil.Process
    seconds_to_ready: float

    def megabytes(self) -> float:
        """Of the server and its workers, with each shared page counted once."""
        total = 0
        for process in (self.process, *self.process.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                total += process.memory_full_info().pss
        return total / 1e6


@contextlib.contextmanager
def running(*command: str, **variables: str) -> Iterator[Server]:
    """A ready server. Its logs are written as usual, and thrown away."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with httpx.Client(trust_env=False) as client:
        started = time.perf_counter()
        address = ["--host", "127.0.0.1", "--port", str(port)]
        process = subprocess.Popen(
            [*(command or SERVICE), *address], env=os.environ | variables, stderr=subprocess.DEVNULL
        )
        try:
            while time.perf_counter() < started + 300 and process.poll() is None:
                time.sleep(0.05)
                with contextlib.suppress(httpx.TransportError):
                    if client.get(f"http://127.0.0.1:{port}/readyz").is_success:
                        break
            else:
                raise RuntimeError("the service did not become ready")
            yield Server(port, psutil.Process(process.pid), time.perf_counter() - started)
        finally:
            process.terminate()
            process.wait()
