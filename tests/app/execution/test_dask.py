"""Batches on a real scheduler with two workers, all on loopback."""

import asyncio
import json
import math
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import distributed
import pytest

import pricing
from app.errors import ServiceError
from app.execution import cluster as dask_execution
from app.jobs import batch
from pricing.core.budget import Limits
from tests.support.clock import GATE
from tests.support.server import COMMAND, PATIENCE, ROOT, eventually, free_port, problem, serving
from tests.support.trades import MERTON, trade

pytestmark = pytest.mark.slow


@pytest.fixture
def gate(tmp_path):
    (folder := tmp_path / "gate").mkdir()
    return folder


@pytest.fixture
def cluster(tmp_path, gate, monkeypatch):
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    worker = [*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]
    worker += ["--preload", str(tmp_path / "steady.py")]
    (tmp_path / "steady.py").write_text(
        f"import sys; sys.path.insert(0, {str(ROOT)!r})\n"
        "from tests.support import clock; clock.install(); clock.hold_at_gate()"
    )
    monkeypatch.setenv(GATE, str(gate))
    processes = [
        subprocess.Popen(each, cwd=tmp_path)
        for each in ([*dask, "scheduler", "--port", str(port), *local], worker, worker)
    ]
    try:
        with distributed.Client(address, timeout=PATIENCE) as client:
            client.wait_for_workers(2, PATIENCE)
            yield address, client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_no_price_is_lost_with_a_worker(cluster, gate):
    address, _, processes = cluster
    requests = [
        trade("bermudan", "put", model=MERTON, strike=80 + i / 50, exercise={"count": 12})
        for i in range(2000)
    ]
    requests[1000]["id"] = "held"
    with serving(dask_scheduler=address) as client, ThreadPoolExecutor() as pool:
        pending = pool.submit(client.post, "/v1/batch", json={"requests": requests})
        [note] = eventually(lambda: list(gate.iterdir()))
        os.kill(int(note.name), signal.SIGKILL)
        assert not pending.done()
        (gate / "go").touch()
        prices = [row["result"]["price"] for row in pending.result().json()["results"]]
        assert prices == [pricing.price(request).price for request in requests]
        command = [*COMMAND, "price", "-", "--scheduler", address]
        assert (
            json.loads(subprocess.check_output(command, input=json.dumps(requests[0]), text=True))[
                "price"
            ]
            == prices[0]
        )
        processes[0].kill()
        processes[0].wait()
        assert problem(client.post("/v1/batch", json={"requests": requests[:1]})) == (
            503,
            "not_ready",
            [],
        )
        assert client.post("/v1/price", json=requests[0]).is_success


def price_on(address, requests, seconds, progress=int):
    async def outcomes():
        executor = dask_execution.DaskExecutor(address)
        entries = [batch.Entry("price", json.dumps(request)) for request in requests]
        try:
            return await batch.price_all(entries, executor, Limits(), seconds, progress)
        finally:
            await executor.close()

    return [outcome.code for outcome in asyncio.run(outcomes())]


@pytest.mark.parametrize("lost", [slice(1, 3), slice(0, 1)], ids=["workers", "scheduler"])
def test_a_batch_ends_when_its_cluster_is_lost(cluster, lost, monkeypatch):
    address, _, processes = cluster

    def lose(done):
        monkeypatch.setattr(dask_execution, "_CONNECT_SECONDS", 1)
        monkeypatch.setattr(dask_execution, "_VACANT_SECONDS", 2)
        for process in processes[lost]:
            process.kill()

    monkeypatch.setattr(dask_execution, "_CONNECT_SECONDS", PATIENCE)
    requests = [trade(), trade(extra={"id": "held"})]
    with monkeypatch.context() as patch:  # so that the first trade is never behind the second
        slots = dask_execution.DaskExecutor.slots

        async def one_slot(executor):
            return min(await slots(executor), 1)

        patch.setattr(dask_execution.DaskExecutor, "slots", one_slot)
        patch.setattr(batch, "_LARGEST_CHUNK", 1)
        assert price_on(address, requests, math.inf, lose) == ["ok", "not_ready"]
    with pytest.raises(ServiceError, match="no workers"):
        price_on(address, requests, math.inf)


def test_the_time_limit_counts_the_wait_for_a_worker(cluster, monkeypatch):
    address, scheduler, processes = cluster
    for process in processes[1:]:
        process.kill()
    eventually(lambda: not scheduler.nthreads())
    monkeypatch.setattr(dask_execution, "_CONNECT_SECONDS", PATIENCE)
    for seconds in (1e-3, 1):  # while connecting, and after
        assert price_on(address, [trade()], seconds) == ["too_expensive"]
