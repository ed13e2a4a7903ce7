import asyncio
import json
import os

import pytest

import pricing
from app import batch
from app.execution.local import LocalExecutor
from pricing.baskets.request import EXAMPLE
from pricing.budget import Limits
from tests.support.server import problem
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
        good.replace('"id"', '"engine": "quadrature", "id"'): ("unsupported", ["engine"]),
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
    assert server.post("/v1/batch", json={}).json() == {"results": [], "basket_results": []}


def test_trades_not_reached_say_so(server):
    requests = [trade(), *[ENDLESS] * 200, trade(extra={"id": "last"})]
    rows = server.post("/v1/batch", json={"requests": requests, "time_limit": 1}).json()["results"]
    assert rows[0]["result"]["diagnostics"]["converged"]
    assert (len(rows), rows[-1]["id"], rows[-1]["error"]["code"]) == (202, "last", "too_expensive")
    assert "not reached" in rows[-1]["error"]["detail"]


def test_a_trade_that_kills_its_worker_loses_no_other():
    class Fatal(LocalExecutor):
        async def run(self, seconds, function, *arguments):
            if arguments and any("fatal" in entry.text for entry in arguments[0]):
                return await super().run(seconds, os._exit, 1)
            return await super().run(seconds, function, *arguments)

    async def outcomes():
        executor = Fatal(2, 2**30)
        entries = [
            batch.Entry("price", json.dumps(trade(extra={"id": "fatal" if i == 3 else i})))
            for i in range(40)
        ]
        try:
            return await batch.price_all(entries, executor, Limits(), 120)
        finally:
            await executor.close()

    assert [outcome.code for outcome in asyncio.run(outcomes())] == ["ok"] * 3 + [
        "too_expensive"
    ] + ["ok"] * 36
