"""The wait for the README's first price with an empty cache, and for a small book with a full one.

Run `python -m benchmarks.startup` on an idle machine. It takes about a minute.
"""

import compileall
import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

from benchmarks.service import SERVICE

FIRST_PRICE = json.dumps(
    {
        "market": {"spot": 100, "rate": 0.1, "dividend_yield": 0},
        "model": {"type": "black_scholes", "volatility": 0.3},
        "contract": {
            "type": "barrier",
            "option_type": "call",
            "strike": 100,
            "maturity": 0.2,
            "knock": "out",
            "lower_barrier": 95,
            "monitoring": {"count": 50},
        },
        "tolerance": 1e-9,
    }
)
BOOK = Path(__file__).parents[1] / "examples" / "book.csv"
LIBRARY = "-c", "import json, sys, pricing; pricing.price(json.load(sys.stdin))"
COMMAND = "-m", "app", "price"
IMPORTS = "-c", "import numba, scipy.special, pydantic, typer"
ROUNDS = 5


def _seconds(*arguments: str, **variables: str) -> float:
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments],
        input=FIRST_PRICE.encode(),
        env=os.environ | variables,
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - started


def _seconds_by_service(**variables: str) -> float:
    """From the service's start to its first price."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    started = time.perf_counter()
    command = [*SERVICE, "--host", "127.0.0.1", "--port", str(port)]
    process = subprocess.Popen(command, env=os.environ | variables, stderr=subprocess.DEVNULL)
    headers = {"Content-Type": "application/json"}
    try:
        with httpx.Client(trust_env=False, timeout=300, headers=headers) as client:
            while process.poll() is None:
                with contextlib.suppress(httpx.ConnectError):
                    reply = client.post(f"http://127.0.0.1:{port}/v1/price", content=FIRST_PRICE)
                    reply.raise_for_status()
                    return time.perf_counter() - started
                time.sleep(0.05)
        raise RuntimeError("the service ended")
    finally:
        process.terminate()
        process.wait()


def main() -> None:
    for package in ("app", "pricing"):  # as installing a wheel does
        compileall.compile_dir(BOOK.parents[1] / package, quiet=1)
    ways = {
        "pricing.price": lambda **cache: _seconds(*LIBRARY, **cache),
        "fgt-pricer price": lambda **cache: _seconds(*COMMAND, "-", **cache),
        "fgt-pricer serve": _seconds_by_service,
    }
    for name, way in ways.items():
        with tempfile.TemporaryDirectory() as empty:
            print(f"First price by {name}: {way(NUMBA_CACHE_DIR=empty):.1f} s (target 15)")
    # The least of each is the one with the cache filled.
    rounds = [(_seconds(*COMMAND, str(BOOK)), _seconds(*IMPORTS)) for _ in range(ROUNDS)]
    book, imports = map(min, zip(*rounds, strict=True))
    print(f"The example book: {book:.2f} s, {book / imports:.2f} times the imports (target 2.5)")


if __name__ == "__main__":
    main()
