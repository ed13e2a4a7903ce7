"""Whole books over HTTP, beside a plain loop."""

import json
import random
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import httpx

import pricing
from benchmarks.cases import AMERICAN, BERMUDAN, black_scholes, down_and_out
from benchmarks.service import Server, running


def _book(size: int) -> list[dict[str, Any]]:
    draw = random.Random(0).uniform
    return [
        {
            "market": {"spot": draw(96, 110), "rate": draw(0.01, 0.08)},
            "model": black_scholes(draw(0.15, 0.45)),
            "contract": (down_and_out(1, 50), BERMUDAN, AMERICAN)[i % 3]
            | {"strike": draw(90, 110), "maturity": draw(0.2, 2)},
        }
        for i in range(size)
    ]


def _seconds(server: Server, book: list[dict[str, Any]]) -> float:
    body = json.dumps({"requests": book})
    started = time.perf_counter()
    reply = httpx.post(
        f"http://127.0.0.1:{server.port}/v1/batch", content=body, timeout=400, trust_env=False
    )
    seconds = time.perf_counter() - started
    assert reply.content.count(b'"converged":true') == len(book)
    return seconds


def rows() -> list[list[str]]:
    """Lines for the table of growth. The loop and the batch take turns, three times."""
    small = _book(10_000)
    large = _book(50_000)
    ratios = []
    times = []
    peak = 0.0
    with running() as server, ThreadPoolExecutor() as pool:
        _seconds(server, small[:300])
        for _ in range(3):
            started = time.perf_counter()
            for request in small:
                pricing.price(request)
            loop = time.perf_counter() - started
            times.append(_seconds(server, small))
            ratios.append(times[-1] / loop)
        growth = _seconds(server, large) / statistics.median(times)
        pending = pool.submit(_seconds, server, large)
        while not pending.done():  # reading the memory takes time, so it has a run of its own
            peak = max(peak, server.megabytes())
            time.sleep(0.05)
    return [
        ["Seconds for a mixed book of 10,000, over HTTP", f"{statistics.median(times):.1f}"],
        ["That time over a plain loop's", f"{statistics.median(ratios):.2f}"],
        ["A book of 50,000 over one of 10,000", f"{growth:.1f}"],
        ["Peak memory of the service and its workers for 50,000, MB", f"{peak:.0f}"],
    ]
