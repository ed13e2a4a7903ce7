"""A real server process on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
import time

import httpx


@contextlib.contextmanager
def serving(command=(sys.executable, "-m", "app"), cwd=None, **variables):
    """A client of a ready server, started with these FGT_PRICER_* variables."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    environment = os.environ | {
        f"FGT_PRICER_{name.upper()}": str(value) for name, value in variables.items()
    }
    process = subprocess.Popen(
        [*command, "serve", "--host", "127.0.0.1", "--port", str(port)], env=environment, cwd=cwd
    )
    try:
        with httpx.Client(
            base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60
        ) as client:
            for _ in range(3000):
                assert process.poll() is None, "the server exited"
                with contextlib.suppress(httpx.TransportError):
                    if client.get("/readyz").is_success:
                        break
                time.sleep(0.1)
            yield client
    finally:
        process.terminate()
        process.wait()
