import asyncio
import json
import math
import os
from types import SimpleNamespace

import pytest

import pricing
from app.errors import ServiceError
from app.execution.local import InProcessExecutor, LocalExecutor
from app.jobs import batch
from app.jobs.body import MAX_VALUES
from pricing.baskets.request import EXAMPLE
from pricing.core.budget import Limits
from tests.support.server import PATIENCE, problem
from tests.support.trades import ENDLESS, trade


def test_a_batch_keeps_its_order_and_its_prices(server):
    requests = [
        trade("bermudan", "put", strike=80 + i / 10, exercise={"count": 4}, extra={"id": i})
        for i in range(300)
    ]
    reply = server.post(
        "/v1/batch", json={"basket_requests": [EXAMPLE], "requests": requests}
    ).json()
    assert [row["id"] for row in reply["results"]] == [str(i) for i in range(300)]
    assert [row["result"]["price"] for row in reply["results"]] == [
        pricing.price(each).price for each in requests
    ]
    assert reply["basket_results"][0]["result"]["price"] == pytest.approx(
        pricing.price_basket(EXAMPLE).price, abs=1e-12
    )
    assert batch.BatchResult.model_validate(reply).model_dump() == reply


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_fault_inside_one_entry_is_that_entrys_error(server, encoding):
    good = json.dumps(trade(extra={"id": "Zürich"}))
    faults = {
        good.replace("0.3", "NaN"): ("invalid_request", ["model.volatility"]),
        good.replace('"spot": 100', '"spot": 100, "spot": 1'): ("malformed_body", []),
        good.replace("0.3", "9" * 5000): ("malformed_body", []),
        good.replace("0.3", "[" * 50 + "]" * 50): ("malformed_body", []),
        good.replace('"id"', '"engine": "boundary_integral", "id"'): ("unsupported", ["engine"]),
        '{"id": "\\ud800"}': ("invalid_request", ["id", "market", "model", "contract"]),
        "null": ("invalid_request", [""]),
    }
    body = '{"requests": [' + ",".join([good, *faults, good]) + "]}"
    first, *bad, last = server.post("/v1/batch", content=body.encode(encoding)).json()["results"]
    assert first["result"]["price"] == last["result"]["price"] == pricing.price(trade()).price
    assert [
        (row["error"]["code"], [each["field"] for each in row["error"]["errors"]]) for row in bad
    ] == list(faults.values())
    assert (bad[0]["id"], bad[1]["id"], bad[0]["result"]) == ("Zürich", "Zürich", None)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ('{"requests": [{}', (400, "malformed_body", [])),
        ('{"requests": [{},]}', (400, "malformed_body", [])),
        ('{"requests": [], "requests": []}', (400, "malformed_body", [])),
        ('{"requests": []} x', (400, "malformed_body", [])),
        ("{1: 2}", (400, "malformed_body", [])),
        ('{"requests": [' + "[" * 100_000, (400, "malformed_body", [])),
        ("[]", (422, "invalid_request", [""])),
        ('{"requests": {}}', (422, "invalid_request", ["requests"])),
        ('{"trades": []}', (422, "invalid_request", ["trades"])),
        ('{"requests": [' + "0," * 50_000 + "0]}", (422, "invalid_request", ["requests"])),
    ],
    ids=range(10),
)
def test_faults_of_the_whole_batch(server, body, expected):
    assert problem(server.post("/v1/batch", content=body)) == expected


def test_an_empty_batch(server):
    lists = {"results": [], "basket_results": [], "implied_volatility_results": []}
    assert server.post("/v1/batch", json={}).json() == lists


def rows_of(requests, executor, seconds, **more):
    entries = [batch.Entry("price", json.dumps(request)) for request in requests]
    outcomes = asyncio.run(batch.price_all(entries, executor, Limits(), seconds, **more))
    return [json.loads(outcome.body) for outcome in outcomes]


@pytest.fixture
def batch_clock(clock, monkeypatch):
    """A batch's limit on the tests' clock, with no watch on the real one."""
    monkeypatch.setattr(batch, "time", SimpleNamespace(monotonic=clock))
    monkeypatch.setattr(batch, "_COLLECTING_SECONDS", PATIENCE)


@pytest.mark.parametrize(
    ("form", "member", "field"),
    [
        ('{"requests": [%s', "{}", "requests"),
        ('{"time_limit": 1, "requests": [{}], "basket_requests": [%s', "[{}]", "requests"),
        ('{"trades": [%s', "{}", "trades"),
        ("[%s", "{}", ""),
        ("{%s", '"k#": 0', "k0"),
    ],
)
def test_too_many_trades_are_refused_with_the_rest_unread(form, member, field):
    members = ",".join(member.replace("#", str(i)) for i in range(20))
    with pytest.raises(pricing.PricingError) as caught:
        batch.read_batch((form % members + ", and this is not JSON").encode(), 10)
    assert (caught.value.code, caught.value.errors[0].field) == ("invalid_request", field)


def test_the_most_trades_are_read_to_the_end():
    text = json.dumps({"requests": [{}] * 6, "basket_requests": [{}] * 4, "time_limit": 3})
    entries, seconds = batch.read_batch(text.encode(), 10)
    assert (len(entries), seconds) == (10, 3)
    with pytest.raises(ServiceError, match="Extra data"):
        batch.read_batch(text.encode() + b"x", 10)
    with pytest.raises(pricing.PricingError, match="at most 9"):
        batch.read_batch(text.encode(), 9)


def test_a_trade_with_too_many_values_is_refused_alone():
    crowded = trade(market={"rate": 0, "dividends": [{}] * MAX_VALUES})
    bad, good = rows_of([crowded, trade()], InProcessExecutor(), math.inf)
    assert f"more than {MAX_VALUES} values" in bad["error"]["detail"]
    assert good["result"]["price"] == pricing.price(trade()).price


def test_the_time_limit_counts_the_wait_for_an_executor():
    class Vacant(InProcessExecutor):
        async def slots(self):
            await asyncio.Event().wait()

    [row] = rows_of([trade()], Vacant(), 0.01)
    assert "not reached in the batch's time limit of 0.01 s" in row["error"]["detail"]


def test_the_time_limit_counts_the_time_before_the_trades_were_read():
    [row] = rows_of([trade()], InProcessExecutor(), 100, spent=100)
    assert "not reached" in row["error"]["detail"]


def test_a_cluster_lost_midway_keeps_the_prices_so_far():
    class Lost(InProcessExecutor):
        async def run(self, seconds, function, entries, *arguments):
            if "last" in entries[0].text:
                raise ServiceError("not_ready", "No workers.")
            return function(entries[:1], *arguments)

    first, last = rows_of([trade(), trade(extra={"id": "last"})], Lost(), math.inf)
    assert first["result"]["price"] == pricing.price(trade()).price
    assert (last["id"], last["error"]["code"]) == ("last", "not_ready")


@pytest.mark.usefixtures("batch_clock")
@pytest.mark.slow
def test_trades_not_reached_say_so():
    requests = [trade(), *[ENDLESS] * 200, trade(extra={"id": "last"})]
    rows = rows_of(requests, InProcessExecutor(), 1)
    assert rows[0]["result"]["diagnostics"]["converged"]
    assert (len(rows), rows[-1]["id"], rows[-1]["error"]["code"]) == (202, "last", "too_expensive")
    assert "not reached" in rows[-1]["error"]["detail"]


def test_a_trade_that_kills_its_worker_loses_no_other():
    class Fatal(LocalExecutor):
        async def run(self, seconds, function, *arguments):
            if arguments and any("fatal" in entry.text for entry in arguments[0]):
                return await super().run(math.inf, os._exit, 1)
            return await super().run(math.inf, function, *arguments)

    async def outcomes():
        executor = Fatal(2, 2**30)
        entries = [
            batch.Entry("price", json.dumps(trade(extra={"id": "fatal" if i == 3 else i})))
            for i in range(40)
        ]
        try:
            return await batch.price_all(entries, executor, Limits(PATIENCE), math.inf)
        finally:
            await executor.close()

    assert [outcome.code for outcome in asyncio.run(outcomes())] == ["ok"] * 3 + [
        "too_expensive"
    ] + ["ok"] * 36
