"""A real server process on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx

ROOT = Path(__file__).parents[2]
# The command, with time limits that count work instead of time.
COMMAND = (sys.executable, "-m", "tests.support.clock")
# Seconds after which a wait is taken for a hang. No working machine needs as many.
PATIENCE = 1800


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=PATIENCE):
    """The condition's first true value."""
    for _ in range(20 * seconds):
        if value := condition():
            return value
        time.sleep(0.05)
    raise AssertionError("it never happened")


def problem(reply):
    """The status, code and named fields of a refusal."""
    assert reply.headers["content-type"] == "application/problem+json"
    body = reply.json()
    assert body["status"] == reply.status_code
    assert body["title"]
    assert body["detail"]
    return reply.status_code, body["code"], [error["field"] for error in body["errors"]]


@contextlib.contextmanager
def serving(
    command=COMMAND,
    cwd=ROOT,
    log=None,
    host="127.0.0.1",
    port=None,
    **variables,
):
    """A client of a ready server, started with these FGT_PRICER_* variables. It has the `process`."""
    port = port or free_port()
    variables = {"batch_time_limit": PATIENCE} | variables
    environment = os.environ | {
        f"FGT_PRICER_{name.upper()}": str(value) for name, value in variables.items()
    }
    process = subprocess.Popen(
        [*command, "serve", "--host", host, "--port", str(port)],
        env=environment,
        cwd=cwd,
        stderr=log,
    )
    try:
        url = f"http://{host}:{port}"
        with httpx.Client(base_url=url, trust_env=False, timeout=PATIENCE) as client:

            def is_ready():
                assert process.poll() is None, "the server exited"
                with contextlib.suppress(httpx.TransportError):
                    return client.get("/readyz").is_success

            eventually(is_ready)
            client.process = process
            yield client
    finally:
        process.terminate()
        process.wait()
