"""`make load`: servers of its own on loopback, under loads that are bounded in count and time."""

import asyncio
import itertools
import json
import re
import statistics
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import uvloop

from benchmarks.cases import AMERICAN, BERMUDAN, CASES, black_scholes, down_and_out
from benchmarks.service import SERVICE, Server, running
from benchmarks.tables import print_table

SECONDS = 5.0
MOST = 200_000
EMPTY = (sys.executable, "-m", "uvicorn", "benchmarks.empty:app", "--no-access-log")
BARRIER = {
    "market": {"spot": 100, "rate": 0.1},
    "model": black_scholes(0.3),
    "contract": down_and_out(0.2, 50),
}
BASKET = next(case for case in CASES if case.name == "Basket of 4, Bermudan").request(100)

Replies = list[tuple[int, float]]  # the status and the seconds of each


def _message(request: dict[str, Any]) -> bytes:
    path = "/v1/price/basket" if "spots" in request["market"] else "/v1/price"
    body = json.dumps(request)
    head = f"POST {path} HTTP/1.1\r\nHost: here\r\nContent-Type: application/json"
    return f"{head}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


def _again(request: dict[str, Any]) -> Iterator[bytes]:
    return itertools.repeat(_message(request), MOST)


def _varied(count: int, first: int) -> Iterator[bytes]:
    for i in range(first, first + count):
        contracts = (down_and_out(0.5, 1 + i % 97), BERMUDAN, AMERICAN, AMERICAN | {"strike": -i})
        model = black_scholes(0.1 + i % 1009 / 2000)
        yield _message(BARRIER | {"id": i, "model": model, "contract": contracts[i % 4]})


async def _send(
    server: Server, messages: Iterable[bytes], connections: int, seconds: float = SECONDS
) -> Replies:
    """Each connection sends its next request once it has the last reply."""
    replies = Replies()
    stop = time.perf_counter() + seconds
    pending = iter(messages)

    async def connection() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
        while (started := time.perf_counter()) < stop and (message := next(pending, None)):
            writer.write(message)
            head = await reader.readuntil(b"\r\n\r\n")
            await reader.readexactly(int(re.findall(rb"content-length: (\d+)", head)[0]))
            replies.append((int(head[9:12]), time.perf_counter() - started))
            if replies[-1][0] == 503:
                await asyncio.sleep(0.1)
        writer.close()

    await asyncio.wait_for(
        asyncio.gather(*(connection() for _ in range(connections))), seconds + 120
    )
    return replies


async def _rate(server: Server) -> float:
    replies = await _send(server, _again(BARRIER), 32, 2.0)
    assert {status for status, _ in replies} == {200}
    return len(replies) / 2.0


def _p99(replies: Replies) -> float:
    return 1e3 * statistics.quantiles((seconds for _, seconds in replies), n=100)[-1]


async def _measure() -> list[list[str]]:
    with running() as server:
        with running(*EMPTY) as empty, running(*SERVICE, "--workers", "2") as double:
            await asyncio.sleep(5)  # for the second worker
            rounds = [[await _rate(each) for each in (empty, server, double)] for _ in range(5)]
        nothing, one, two = (statistics.median(rates) for rates in zip(*rounds, strict=True))
        rest = _p99(await _send(server, _again(BARRIER), 1))
        await _send(server, _again(BASKET), 4, 1.0)
        cheap, _ = await asyncio.gather(
            _send(server, _again(BARRIER), 1), _send(server, _again(BASKET), 4)
        )
        # A lane holds 66 requests.
        floods = await asyncio.gather(
            _send(server, _again(BASKET), 680), _send(server, _again(BARRIER), 200)
        )
        statuses = Counter(status for flood in floods for status, _ in flood)
        memory = []
        sent = 0
        for part in range(5):
            sent += len(await _send(server, _varied(MOST // 5, part * MOST), 16, 120.0))
            memory.append(f"{server.megabytes():.0f}")
    return [
        [
            "Requests a second: empty route / one worker / two",
            f"{nothing:.0f} / {one:.0f} / {two:.0f}",
        ],
        ["One worker over the empty route", f"{one / nothing:.2f}"],
        ["Two workers over one", f"{two / one:.2f}"],
        [
            "p99 in ms, at rest / beside a stream of 4-asset Bermudans",
            f"{rest:.1f} / {_p99(cheap):.1f}",
        ],
        [
            "Replies at ten times the queue",
            ", ".join(f"{count} of {status}" for status, count in sorted(statuses.items())),
        ],
        [f"Memory in MB after each fifth of {sent:,} varied requests", " / ".join(memory)],
    ]


if __name__ == "__main__":
    print_table(["Measure", "Value"], uvloop.run(_measure()))
