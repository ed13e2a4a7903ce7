"""Batches on a real scheduler with two workers, all on loopback."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import distributed
import pytest

import pricing
from tests.support.server import eventually, free_port, problem, serving
from tests.support.trades import MERTON, trade

pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(tmp_path):
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    worker = [*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]
    processes = [
        subprocess.Popen(each, cwd=tmp_path)
        for each in ([*dask, "scheduler", "--port", str(port), *local], worker, worker)
    ]
    try:
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, 60)
            yield address, client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_no_price_is_lost_with_a_worker(cluster):
    address, scheduler, processes = cluster
    requests = [
        trade("bermudan", "put", model=MERTON, strike=80 + i / 50, exercise={"count": 12})
        for i in range(2000)
    ]
    with serving(dask_scheduler=address) as client, ThreadPoolExecutor() as pool:
        pending = pool.submit(client.post, "/v1/batch", json={"requests": requests}, timeout=300)
        eventually(lambda: all(len(tasks) > 1 for tasks in scheduler.processing().values()))
        processes[1].kill()
        assert not pending.done()
        prices = [row["result"]["price"] for row in pending.result().json()["results"]]
        assert prices == [pricing.price(request).price for request in requests]
        command = [sys.executable, "-m", "app", "price", "-", "--scheduler", address]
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
