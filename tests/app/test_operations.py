"""Keys, logs, metrics, and the service under strain."""

import asyncio
import json
import os
import re
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest

from app.execution import OverrunError
from app.execution.local import LocalExecutor
from tests.support.server import eventually, problem, serving
from tests.support.trades import ENDLESS, trade

KEY = {"Authorization": "Bearer second-key"}


def metric(client, name, **labels):
    lines = re.findall(rf"^fgt_pricer_{name}(\{{.*\}})? (\S+)$", client.get("/metrics").text, re.M)
    return sum(
        float(value)
        for own, value in lines
        if all(f'{key}="{label}"' in own for key, label in labels.items())
    )


def busy_workers(client):
    """The slow lane's processes that are computing."""
    family = psutil.Process(client.process.pid).children(recursive=True)
    try:
        return [each for each in family if each.nice() > os.nice(0) and each.status() == "running"]
    except psutil.NoSuchProcess:
        return []


def start_heavy(client):
    """A connection on which a request that takes the whole time limit has been sent."""
    body, connection = (
        json.dumps(ENDLESS),
        socket.create_connection(("127.0.0.1", client.base_url.port)),
    )
    connection.sendall(
        f"POST /v1/price HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
    )
    return connection


def test_keys_cors_logs_and_metrics_with_two_workers(tmp_path):
    variables = {
        "workers": 2,
        "api_keys": "first-key, second-key",
        "cors_origins": "https://desk.example",
    }
    with (tmp_path / "log").open("w") as log, serving(log=log, **variables) as client:
        for header in ("", "Bearer second-ke", "Basic second-key", "Bearer first-key, second-key"):
            reply = client.post("/v1/price", json=trade(), headers={"Authorization": header})
            assert (problem(reply), reply.headers["www-authenticate"]) == (
                (401, "unauthorized", []),
                "Bearer",
            )
        assert client.get("/v1/capabilities").status_code == 401
        for origin, allowed in (("https://desk.example", True), ("https://other.example", False)):
            asked = {
                "Origin": origin,
                "Access-Control-Request-Method": "POST",
                "Access-Control-Request-Headers": "authorization,content-type",
            }
            assert client.options("/v1/price", headers=asked).is_success == allowed

        def send(_):  # each on a connection of its own, so that both workers get some
            return httpx.post(
                client.base_url.join("/v1/price"),
                json=trade(strike=123.456),
                headers=KEY,
                trust_env=False,
                timeout=60,
            )

        with ThreadPoolExecutor(8) as pool:
            names = {reply.headers["x-request-id"] for reply in pool.map(send, range(30))}
        reply = client.post(
            "/v1/price",
            json=trade(extra={"tolerance": 1e-30}),
            headers=KEY | {"X-Request-ID": "mine-1"},
        )
        assert (reply.headers["x-request-id"], len(names)) == ("mine-1", 30)
        eventually(lambda: metric(client, "unconverged_prices_total") == 1)
        for name in ("requests_total", "request_seconds_count"):
            assert metric(client, name, route="/v1/price", engine="analytic", outcome="ok") == 31
        assert metric(client, "requests_total", outcome="unauthorized") == 5
    text = (tmp_path / "log").read_text()
    assert names | {"mine-1"} <= {json.loads(line).get("request_id") for line in text.splitlines()}
    assert not re.search("123.456|-key", text)


def test_cors_is_off_by_default(server):
    assert (
        "access-control-allow-origin"
        not in server.get("/healthz", headers={"Origin": "https://desk.example"}).headers
    )


def test_under_strain():
    with serving(processes=1, max_queue=1, time_limit=600) as client:
        running = start_heavy(client)
        [worker] = eventually(lambda: busy_workers(client))
        waiting = start_heavy(client)
        eventually(lambda: metric(client, "queue_depth", lane="slow") == 1)
        # With the lane full, another heavy request is turned away and lighter ones are served.
        reply = client.post("/v1/price", json=ENDLESS)
        assert (problem(reply), reply.headers["retry-after"]) == ((503, "overloaded", []), "1")
        assert client.get("/healthz").is_success
        assert client.post("/v1/price", json=trade()).is_success
        assert client.post("/v1/ladder", json={"request": trade(), "spots": [90, 100]}).is_success
        # Work for clients that have gone is dropped.
        waiting.close()
        running.close()
        eventually(lambda: not worker.is_running())
        eventually(lambda: metric(client, "requests_total", outcome="client_gone") == 2)
        with ThreadPoolExecutor() as pool:
            # A worker that dies is replaced, and its request is not lost; nor is it on SIGTERM.
            pending = pool.submit(client.post, "/v1/price", json=ENDLESS | {"time_limit": 4})
            [worker] = eventually(lambda: busy_workers(client))
            time.sleep(0.2)
            worker.kill()
            [successor] = eventually(
                lambda: [each for each in busy_workers(client) if each != worker]
            )
            client.process.send_signal(signal.SIGTERM)
            assert pending.result().json()["diagnostics"]["engine"] == "pide"
        client.process.wait(30)
        eventually(lambda: not successor.is_running() or successor.status() == "zombie")


def test_a_worker_is_held_to_its_time_and_memory():
    async def check():
        executor = LocalExecutor(1, 2**20)
        try:
            with pytest.raises(OverrunError):
                await executor.run(0.0, time.sleep, 600)
            with pytest.raises(MemoryError):
                await executor.run(60.0, bytearray, 2**30)
            assert await executor.run(60.0, abs, -1) == 1
        finally:
            await executor.close()

    asyncio.run(check())


def test_a_body_past_the_limit_is_refused_before_it_ends(server):
    for head in (
        "Content-Length: 999999999\r\n\r\n",
        f"Transfer-Encoding: chunked\r\n\r\n{600_000:x}\r\n" + " " * 600_000,
    ):
        with socket.create_connection(("127.0.0.1", server.base_url.port), 30) as connection:
            connection.sendall(f"POST /v1/batch HTTP/1.1\r\nHost: x\r\n{head}".encode())
            assert connection.recv(12) == b"HTTP/1.1 413"
