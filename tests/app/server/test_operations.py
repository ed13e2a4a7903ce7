"""Keys, logs, metrics, and the service under strain."""

import asyncio
import json
import math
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
from app.jobs.problems import Outcome
from app.server.metrics import Metrics
from app.server.runner import Runner
from app.settings import ServiceSettings
from tests.support.clock import GATE
from tests.support.server import PATIENCE, eventually, problem, serving
from tests.support.trades import ENDLESS, trade

KEY = {"Authorization": "Bearer second-key"}
HELD = ENDLESS | {"id": "held", "time_limit": 0.5}


def metric(client, name, **labels):
    lines = re.findall(rf"^fgt_pricer_{name}(\{{.*\}})? (\S+)$", client.get("/metrics").text, re.M)
    return sum(
        float(value)
        for own, value in lines
        if all(f'{key}="{label}"' in own for key, label in labels.items())
    )


def holder(gate):
    """The next worker to come to the gate with a held trade."""
    [note] = eventually(lambda: list(gate.iterdir()))
    note.unlink()
    return psutil.Process(int(note.name))


def is_listening(client):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", client.base_url.port)) == 0


def start_heavy(client):
    """A connection on which a request that waits at the gate has been sent."""
    body, connection = (
        json.dumps(HELD),
        socket.create_connection(("127.0.0.1", client.base_url.port)),
    )
    connection.sendall(
        f"POST /v1/price HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
    )
    return connection


@pytest.mark.slow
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
                timeout=PATIENCE,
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


@pytest.mark.slow
def test_under_strain(tmp_path, monkeypatch):
    monkeypatch.setenv(GATE, str(tmp_path))
    with serving(processes=1, max_queue=1) as client:
        running = start_heavy(client)
        worker = holder(tmp_path)
        assert worker.nice() > os.nice(0)
        # A batch's time limit counts its wait for a worker, be its body small or large.
        for padding in (0, 300_000):
            body = json.dumps({"requests": [trade()], "time_limit": 0.01}) + " " * padding
            [row] = client.post("/v1/batch", content=body).json()["results"]
            assert "not reached" in row["error"]["detail"]
        waiting = start_heavy(client)
        eventually(lambda: metric(client, "queue_depth", lane="slow") == 1)
        # With the lane full, another heavy request is turned away and lighter ones are served.
        reply = client.post("/v1/price", json=ENDLESS)
        assert (problem(reply), reply.headers["retry-after"]) == ((503, "overloaded", []), "1")
        assert client.get("/healthz").is_success
        assert client.post("/v1/price", json=trade()).is_success
        assert client.post("/v1/ladder", json={"request": trade(), "spots": [90, 100]}).is_success
        # A calibration has a lane of its own.
        quote = {"contract": trade()["contract"], "volatility": 0.2}
        chain = {"market": trade()["market"], "model_type": "black_scholes", "quotes": [quote]}
        assert client.post("/v1/calibrate", json=chain).is_success
        # Work for clients that have gone is dropped.
        waiting.close()
        eventually(lambda: metric(client, "queue_depth", lane="slow") == 0)
        running.close()
        eventually(lambda: not worker.is_running())
        eventually(lambda: metric(client, "requests_total", outcome="client_gone") == 2)
        with ThreadPoolExecutor() as pool:
            # A worker that dies is replaced, and its request is not lost; nor is it on SIGTERM.
            pending = pool.submit(client.post, "/v1/price", json=HELD)
            holder(tmp_path).kill()
            successor = holder(tmp_path)
            client.process.send_signal(signal.SIGTERM)
            eventually(lambda: not is_listening(client))
            (tmp_path / "go").touch()
            assert pending.result().json()["diagnostics"]["engine"] == "pide"
        client.process.wait(PATIENCE)
        eventually(lambda: not successor.is_running() or successor.status() == "zombie")


def test_a_worker_is_held_to_its_time_and_memory():
    async def check():
        executor = LocalExecutor(1, 2**20)
        try:
            with pytest.raises(OverrunError):
                await executor.run(0.0, time.sleep, PATIENCE)
            with pytest.raises(MemoryError):
                await executor.run(math.inf, bytearray, 2**30)
            assert await executor.run(math.inf, abs, -1) == 1
            # A new worker has the exchanges' rules already, so no trade's time goes on loading them.
            loaded = "'exchange_calendars' in __import__('sys').modules"
            assert await executor.run(math.inf, eval, loaded)
        finally:
            await executor.close()

    asyncio.run(check())


def test_no_calendar_is_loaded_on_the_event_loop(monkeypatch):
    runner = Runner(ServiceSettings(), Metrics())
    monkeypatch.setattr(runner, "_ready", True)
    assert isinstance(runner.at_once("price", json.dumps(trade()).encode()), Outcome)
    text = json.dumps(trade("bermudan", exercise={"frequency": "daily", "calendar": "XKRX"}))
    for body in (
        text.encode(),
        text.encode("utf-16"),
        text.replace("calendar", r"\u0063alendar").encode(),
        text.replace("calendar", r"calenda\u0072").encode(),
    ):
        assert runner.at_once("price", body) == 0.0


def test_a_body_past_the_limit_is_refused_before_it_ends(server):
    for head in (
        "Content-Length: 999999999\r\n\r\n",
        f"Transfer-Encoding: chunked\r\n\r\n{600_000:x}\r\n" + " " * 600_000,
    ):
        with socket.create_connection(("127.0.0.1", server.base_url.port), PATIENCE) as connection:
            connection.sendall(f"POST /v1/batch HTTP/1.1\r\nHost: x\r\n{head}".encode())
            assert connection.recv(12) == b"HTTP/1.1 413"
