"""Batches from Python: order, errors, workers, and the places that they are called from."""

import asyncio
import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import pricing
from pricing.baskets.request import EXAMPLE as BASKET
from pricing.batch.pool import Pool

CALL = {"type": "european", "option_type": "call", "strike": 100, "maturity": 1}
MARKET = {"spot": 100, "rate": 0.05}
REQUEST = {
    "market": MARKET,
    "model": {"type": "black_scholes", "volatility": 0.2},
    "contract": CALL,
}
VALUE = 10.450583572185565  # Black-Scholes' formula
QUOTE = {"market": MARKET, "contract": CALL, "price": VALUE}


def test_a_list_keeps_its_order_and_each_trade_its_error():
    trades = [
        QUOTE,
        REQUEST | {"id": 7, "engine": "x"},
        BASKET,
        None,
        pricing.PriceRequest(**REQUEST),
    ]
    counts = []
    solved, bad, basket, empty, priced = pricing.price_batch(
        iter(trades), progress=lambda *count: counts.append(count)
    )
    assert solved.result.volatility == pytest.approx(0.2)
    assert (bad.id, bad.result, bad.error.errors[0].field) == ("7", None, "engine")
    assert basket.result.price == pricing.price_basket(BASKET).price
    assert empty.error.code == "invalid_request"
    assert priced.result.price == pytest.approx(VALUE)
    assert counts == [(done, 5) for done in range(6)]


def test_a_batch_request_is_answered_as_the_service_does(server):
    batch = {"requests": [{"id": "a"}, REQUEST], "implied_volatility_requests": [QUOTE]}
    ours = pricing.price_batch(batch)
    theirs = pricing.BatchResult(**server.post("/v1/batch", json=batch).json())
    assert ours.results[0] == theirs.results[0]
    assert ours.results[1].result.price == theirs.results[1].result.price
    assert ours.implied_volatility_results[0].result.volatility == pytest.approx(0.2)
    typed = pricing.price_batch(pricing.BatchRequest(basket_requests=[BASKET]))
    assert (len(typed.results), len(typed.basket_results)) == (0, 1)


def test_it_runs_inside_an_event_loop_and_counts(capsys):
    async def cell():
        return pricing.price_batch([REQUEST] * 3, progress=True)

    assert [each.result.price for each in asyncio.run(cell())] == pytest.approx([VALUE] * 3)
    assert capsys.readouterr().err.endswith("\rPriced 3 of 3\n")
    assert pricing.price_batch([]) == []


def test_a_trade_past_the_time_limit_says_so():
    [entry] = pricing.price_batch({"requests": [REQUEST], "time_limit": 1e-12}).results
    assert "not reached" in entry.error.detail


@pytest.mark.parametrize("keyword", [{"processes": 0}, {"time_limit": -1}, {"solve": "volatility"}])
def test_a_bad_keyword_is_named(keyword):
    with pytest.raises(pricing.PricingError, match=next(iter(keyword))):
        pricing.price_batch([REQUEST], **keyword)


def run(work, items, processes, cost=0.0):
    with contextlib.closing(Pool(work, items, processes)) as pool:
        found = dict(pool.values(lambda _: cost, "lost"))
    return [found[at] for at in range(len(items))]


def test_little_work_stays_in_this_process():
    assert set(run(lambda _: os.getpid(), range(100), None, cost=0.01)) == {os.getpid()}


@pytest.mark.slow
def test_long_work_moves_to_workers(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    first, *rest = run(lambda _: os.getpid(), range(5), None, cost=10.0)
    assert first == os.getpid() not in rest


@pytest.mark.slow
def test_an_item_that_kills_its_worker_loses_no_other():
    values = run(lambda item: os._exit(1) if item == 7 else item, range(20), 2)
    assert values == [*range(7), "lost", *range(8, 20)]


def script(tmp_path, text):
    (tmp_path / "script.py").write_text(text)
    environment = os.environ | {"PYTHONPATH": str(Path(pricing.__file__).parents[1])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=environment, **pipes)


@pytest.mark.slow
def test_a_script_needs_no_main_guard_nor_pandas(tmp_path):
    text = f"""
import sys, pricing
print("once")
trades = [{REQUEST} | {{"id": at}} for at in range(300)]
entries = pricing.price_batch([*trades, {{}}], processes=2)
print([each.result.id for each in entries[:-1]] == list(map(str, range(300))))
print(round(entries[0].result.price, 6), entries[-1].error.code, "pandas" in sys.modules)
"""
    process = script(tmp_path, text)
    out, err = process.communicate()
    assert out.split() == ["once", "True", "10.450584", "invalid_request", "False"], err
    assert process.returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_stopping_the_caller_stops_its_workers(tmp_path, stop):
    text = """
import contextlib, os, signal, time
from pricing.batch.pool import Pool
signal.signal(signal.SIGINT, signal.default_int_handler)
def work(_):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(600)
with contextlib.closing(Pool(work, range(9), 2)) as pool:
    list(pool.values(float, None))
"""
    with script(tmp_path, text) as process:
        workers = [psutil.Process(int(process.stdout.readline())) for _ in range(2)]
        process.send_signal(stop)
        assert process.wait(60) == -stop
        deadline = time.monotonic() + 60
        for worker in workers:
            with contextlib.suppress(psutil.NoSuchProcess):
                while worker.status() != psutil.STATUS_ZOMBIE:
                    assert time.monotonic() < deadline
                    time.sleep(0.02)
