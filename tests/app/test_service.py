import json
import re
import threading

import pytest
from fastapi.testclient import TestClient

import pricing
from app.server import runner
from app.service import create_app
from app.settings import ServiceSettings
from tests.support.baskets import random_basket, simulated
from tests.support.server import eventually, problem
from tests.support.trades import MERTON, changed, trade

BARRIER = trade(
    "barrier",
    market={"rate": 0.1, "dividend_yield": 0},
    maturity=0.2,
    knock="out",
    lower_barrier=95,
    monitoring={"count": 50},
) | {"tolerance": 1e-9}
TEXT = json.dumps(BARRIER)


def test_a_price_over_http(server):
    request = BARRIER | {"tolerance": 1e-11}
    reply = server.post("/v1/price", json=request | {"id": "Zürich-1"}).json()
    # Broadie and Yamamoto 2005 table 1, recomputed to more digits by a cosine-series pricer.
    assert round(reply["price"], 12) == 4.906789035412
    assert (reply["delta"], reply["gamma"]) == pytest.approx((0.79781419, 0.00068114), abs=5e-9)
    assert (reply["id"], reply["vega"], reply["theta"], reply["rho"]) == (
        "Zürich-1",
        None,
        None,
        None,
    )
    report = reply["diagnostics"]
    assert (report["engine"], report["converged"], report["time_steps"]) == ("de_fgt", True, 50)
    assert (report["warnings"], report["exercise_boundary"]) == ([], None)
    assert reply["price"] == pricing.price(request).price


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_json_in_other_unicode_encodings(server, encoding):
    assert server.post("/v1/price", content=TEXT.encode(encoding)).json()["price"] == pytest.approx(
        4.906789035
    )


@pytest.mark.parametrize(
    "body",
    [
        b"",
        TEXT[:40],
        TEXT + "x",
        TEXT.replace("0.3", "NaN"),
        TEXT.replace("0.3", "-Infinity"),
        TEXT.replace('"strike": 100', '"strike": 100, "strike": 90'),
        TEXT.replace("95", "9" * 5000),
        "[" * 33 + "]" * 33,
        '{"a":' * 50_000,
        b'{"id": "\xff"}',
    ],
    ids=range(10),
)
def test_malformed_bodies(server, body):
    assert problem(server.post("/v1/price", content=body)) == (400, "malformed_body", [])


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ("[" * 32 + "]" * 32, ""),
        ("null", ""),
        (TEXT.replace("0.3", "25"), "model.volatility"),
        (TEXT.replace("0.3", "1e999"), "model.volatility"),
        (TEXT.replace('"black_scholes"', "[1]"), "model.type"),
        (TEXT.replace('"black_scholes"', '"\\ud800"'), "model"),
        (TEXT.replace('"tolerance": 1e-09', '"id": "\\ud800"'), "id"),
        (TEXT.replace('"tolerance"', '"\\ud800"'), ""),
        (TEXT.replace('"tolerance"', '"model_"'), "model_"),
    ],
    ids=range(9),
)
def test_invalid_requests(server, body, field):
    status, code, [named] = problem(server.post("/v1/price", content=body))
    assert (status, code) == (422, "invalid_request")
    assert named.startswith(field)


def test_unsupported_and_too_expensive(server):
    assert problem(server.post("/v1/price", json=BARRIER | {"engine": "analytic"})) == (
        422,
        "unsupported",
        ["engine"],
    )
    huge = BARRIER | {"settings": {"grid_points": 10**8}}
    assert problem(server.post("/v1/price", json=huge))[:2] == (422, "too_expensive")


def test_a_body_past_the_limit_whether_declared_or_chunked(server):
    body = TEXT.encode().ljust(500_001)
    assert server.post("/v1/price", content=body[:-1]).is_success
    assert problem(server.post("/v1/price", content=body)) == (413, "too_large", [])
    assert problem(server.post("/v1/price", content=iter([body]))) == (413, "too_large", [])


def test_wrong_routes_and_methods_are_problems_too(server):
    assert problem(server.get("/v1/nothing")) == (404, "not_found", [])
    assert problem(server.get("/v1/price")) == (405, "method_not_allowed", [])


def test_a_time_limit_above_the_servers_is_cut_with_a_warning(server):
    [warning] = server.post("/v1/price", json=BARRIER | {"time_limit": 60}).json()["diagnostics"][
        "warnings"
    ]
    assert warning["code"] == "time_limit_capped"


def test_compare_prices_by_every_engine_that_applies(server):
    request = trade("american", "put", extra={"tolerance": 1e-3, "engine": "pide", "id": "A-1"})
    rows = server.post("/v1/compare", json=request).json()["results"]
    assert [row["engine"] for row in rows] == [
        "pide",
        "boundary_integral",
        "de_fgt",
        "cos",
        "conv",
        "amin_fgt",
    ]
    best = rows[1]["result"]
    for row in rows:
        result, report = row["result"], row["result"]["diagnostics"]
        assert (row["error"], result["id"], report["engine"]) == (None, "A-1", row["engine"])
        assert (
            abs(result["price"] - best["price"])
            <= report["error_estimate"] + best["diagnostics"]["error_estimate"]
        )


def test_in_a_comparison_one_engines_refusal_costs_no_other_its_price(server):
    rows = server.post(
        "/v1/compare", json=trade(extra={"settings": {"grid_points": 200}, "tolerance": 1e-3})
    ).json()["results"]
    errors = {row["engine"]: (row["error"]["code"], row["result"]) for row in rows if row["error"]}
    assert errors == dict.fromkeys(
        ["analytic", "quadrature", "galerkin", "wiener_hopf", "amin_fgt", "monte_carlo"],
        ("invalid_request", None),
    )
    assert len(rows) == 11
    assert problem(server.post("/v1/compare", json=trade(strike=-1))) == (
        422,
        "invalid_request",
        ["contract.strike"],
    )


def test_a_comparison_shares_one_time_limit(server):
    request = trade("american", "put", model=MERTON, extra={"tolerance": 1e-9, "time_limit": 1})
    rows = server.post("/v1/compare", json=request).json()["results"]
    reports = [row["result"]["diagnostics"] for row in rows if row["result"]]
    assert len(reports) >= 3
    assert not any(report["converged"] for report in reports)


def test_capabilities(server):
    reply = server.get("/v1/capabilities").json()
    assert (reply["limits"]["time_limit"], reply["limits"]["max_dates"]) == (5, 20_000)
    engines = {
        (r["model"], r["contract"], r["monitoring"], r["exercise"]): r["engines"]
        for r in reply["support"]
    }
    assert "de_fgt" in engines["merton", "barrier", "discrete", "discrete"]
    assert engines["black_scholes", "lookback", "continuous", None][0] == "analytic"


def test_every_field_is_described_and_every_reference_resolves(server):
    document = server.get("/openapi.json")
    schemas = document.json()["components"]["schemas"]
    assert set(re.findall(r"#/components/schemas/(\w+)", document.text)) == set(schemas)
    for name, schema in schemas.items():
        assert [
            field
            for field, rules in schema["properties"].items()
            if not rules.keys() & {"description", "$ref"}
        ] == [], name
    assert not re.search(
        r'"(ge|gt|le|lt)":', document.text
    )  # pydantic's names, which no client reads


def test_every_example_in_the_schema_is_priced(server):
    document = server.get("/openapi.json").json()
    operation = document["paths"]["/v1/price"]["post"]
    assert (operation["operationId"], set(operation["responses"])) == (
        "price",
        {"200", "400", "401", "413", "415", "422", "503"},
    )
    examples = [
        example["value"]
        for example in operation["requestBody"]["content"]["application/json"]["examples"].values()
    ]
    for example in examples:
        assert server.post("/v1/price", json=example).json()["diagnostics"]["converged"]
    for part in ("contract", "model"):
        kinds = document["components"]["schemas"]["PriceRequest"]["properties"][part][
            "discriminator"
        ]["mapping"]
        assert {example[part]["type"] for example in examples} == set(kinds)


def test_alive_at_once_and_ready_only_when_warm(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(runner, "warm", release.wait)
    with TestClient(create_app(ServiceSettings())) as client:
        assert client.get("/healthz").json() == {"status": "ok"}
        assert problem(client.get("/readyz")) == (503, "not_ready", [])
        assert client.post("/v1/price", json=BARRIER).is_success
        release.set()
        assert eventually(lambda: client.get("/readyz").is_success)


@pytest.mark.parametrize("route", ["price/basket", "ladder", "implied-volatility", "batch"])
def test_the_other_routes_price_their_examples(server, route):
    body = server.get("/openapi.json").json()["paths"][f"/v1/{route}"]["post"]["requestBody"]
    reply = server.post(
        f"/v1/{route}", json=body["content"]["application/json"]["examples"]["example"]["value"]
    )
    assert reply.is_success
    assert '"converged":true' in reply.text
    assert '"converged":false' not in reply.text


def test_a_ladders_errors_name_the_field_within_it(server):
    def fields(request, spots=(100,)):
        return problem(server.post("/v1/ladder", json={"request": request, "spots": spots}))[2]

    assert fields(changed(BARRIER, "model", volatility=25)) == ["request.model.volatility"]
    assert fields(BARRIER | {"engine": "analytic"}) == ["request.engine"]
    assert fields(BARRIER | {"greeks": ["vega"]}) == ["request.greeks"]
    assert fields(BARRIER, [100] * 2001) == ["spots"]


def test_a_basket_over_http(server):
    request = random_basket(0, 3, "weighted_sum", id="three", tolerance=1e-4)
    reply, (price, noise) = (
        server.post("/v1/price/basket", json=request).json(),
        simulated(request, 2**12),
    )
    assert reply["price"] == pytest.approx(price, abs=noise)
    assert (reply["id"], reply["diagnostics"]["engine"]) == ("three", "quadrature")
    assert [len(row) for row in (reply["delta"], *reply["gamma"])] == [3] * 4


def test_a_baskets_errors_name_the_field(server):
    request = changed(random_basket(0, 3), "model", volatilities=[0.2, 0.2])
    reply = server.post("/v1/price/basket", json=request)
    assert problem(reply) == (422, "invalid_request", ["model.volatilities"])
