"""What clients, browsers and proxies do around a request."""

import gzip
import json
import re
import socket
import subprocess
import tracemalloc

import httpx
import pytest
from fastapi.testclient import TestClient
from pydantic import ValidationError

from app.service import create_app
from app.settings import ServiceSettings
from tests.support.server import PATIENCE, problem
from tests.support.trades import trade

BODY = json.dumps(trade(extra={"id": "one"})).encode()
PACKED = gzip.compress(BODY)
GZIP = {"Content-Encoding": "gzip"}
OFFER = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
PREFLIGHT = {
    "Origin": "https://desk.example",
    "Access-Control-Request-Method": "POST",
    "Access-Control-Request-Headers": "authorization,content-encoding,content-type,traceparent",
}


def unstarted(root_path_of_server="", **settings):
    """A client of a service with no workers, for requests that price nothing."""
    return TestClient(create_app(ServiceSettings(**settings)), root_path=root_path_of_server)


def test_curl_offering_http2(server):
    command = ["curl", "--silent", "--noproxy", "*", "--http2", "--data-binary", "@-"]
    reply = subprocess.check_output(
        [*command, f"{server.base_url}/v1/price"], input=BODY.rjust(400_000)
    )
    assert json.loads(reply)["id"] == "one"


@pytest.mark.parametrize("piece", [1, 10_000])
def test_offers_to_upgrade_lose_no_body_however_the_bytes_arrive(server, piece):
    start = b"POST /v1/price HTTP/1.1\r\nHost: here\r\n"
    sized = b"Content-Length: %d\r\n\r\n%s" % (len(BODY), BODY)
    chunked = b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(BODY), BODY)
    last = b"Connection: Upgrade\r\nConnection: close\r\nUpgrade: websocket\r\n"
    requests = [OFFER + sized, OFFER + chunked, sized, last + sized]
    sent = b"".join(start + request for request in requests)
    with socket.create_connection(
        (server.base_url.host, server.base_url.port), PATIENCE
    ) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for at in range(0, len(sent), piece):
            connection.sendall(sent[at : at + piece])
        replies = connection.makefile("rb").read()
    assert re.findall(rb"HTTP/1.1 (\d+)", replies) == [b"200"] * 4
    assert replies.count(b'"id":"one"') == 4


@pytest.mark.parametrize(
    ("encoding", "body"),
    [
        ("gzip", PACKED),
        ("X-GZIP", PACKED),
        ("identity, gzip", PACKED),
        ("gzip", gzip.compress(BODY[:50]) + gzip.compress(BODY[50:])),
        ("gzip", gzip.compress(BODY.rjust(100_000), compresslevel=0)),
        ("identity", BODY),
        ("UTF-8", BODY),
    ],
    ids=range(7),
)
def test_encoded_bodies(server, encoding, body):
    reply = server.post("/v1/price", content=body, headers={"Content-Encoding": encoding})
    assert reply.json()["price"] == server.post("/v1/price", content=BODY).json()["price"]


def test_a_batch_and_a_book_as_gzip(server):
    batch = gzip.compress(b'{"requests": [%s]}' % BODY)
    [entry] = server.post("/v1/batch", content=batch, headers=GZIP).json()["results"]
    book = (
        "model,contract,option_type,spot,strike,maturity,rate,volatility\n"
        "black_scholes,european,call,42,40,0.5,0.1,0.2\n"
    )
    priced = server.post("/v1/batch/csv", content=gzip.compress(book.encode()), headers=GZIP)
    assert entry["result"]["id"] == "one"
    assert ",4.7594" in priced.text  # by the Black-Scholes formula


def test_the_size_limit_applies_after_inflating(server):
    def send(size):
        return server.post("/v1/price", content=gzip.compress(BODY.ljust(size)), headers=GZIP)

    assert send(500_000).is_success
    assert problem(send(500_001)) == (413, "too_large", [])


def test_inflating_stops_at_the_limit():
    client = unstarted(max_body_bytes=500_000)
    packed = gzip.compress(bytes(2**20)) * 400
    tracemalloc.start()
    try:
        reply = client.post("/v1/price", content=packed, headers=GZIP)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert "Inflated" in reply.json()["detail"]
    assert peak < 40 * 2**20


@pytest.mark.parametrize(
    "body", [b"", BODY, PACKED[:-1], PACKED + b"more", PACKED[:-8] + bytes(8)], ids=range(5)
)
def test_bad_gzip(server, body):
    reply = server.post("/v1/price", content=body, headers=GZIP)
    assert problem(reply) == (400, "malformed_body", [])
    assert "not valid gzip" in reply.json()["detail"]


def test_gzip_that_is_not_declared(server):
    assert "Content-Encoding: gzip" in server.post("/v1/batch/csv", content=PACKED).json()["detail"]


@pytest.mark.parametrize("encoding", ["br", "deflate", "gzip, gzip"])
def test_other_encodings(server, encoding):
    reply = server.post("/v1/price", content=PACKED, headers={"Content-Encoding": encoding})
    assert problem(reply) == (415, "unsupported_encoding", [])
    assert reply.headers["accept-encoding"] == "gzip"


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/metrics", "/", "/docs"])
def test_head(server, path):
    reply = server.head(path)
    assert (reply.status_code, reply.content) == (200, b"")
    assert reply.headers["content-type"] == server.get(path).headers["content-type"]


def test_head_tells_when_the_service_is_not_ready():
    assert unstarted().head("/readyz").status_code == 503


def test_a_preflight_needs_no_key_and_the_refusal_after_it_can_be_read():
    client = unstarted(api_keys="key", cors_origins=PREFLIGHT["Origin"])
    allowed = client.options("/v1/price", headers=PREFLIGHT)
    refused = client.post("/v1/price", headers=PREFLIGHT)
    assert (allowed.status_code, refused.status_code) == (200, 401)
    assert "content-encoding" in allowed.headers["access-control-allow-headers"]
    for reply in (allowed, refused):
        assert reply.headers["access-control-allow-origin"] == PREFLIGHT["Origin"]


def test_with_no_origins_a_preflight_is_answered_and_allows_none():
    reply = unstarted(api_keys="key").options("/v1/price", headers=PREFLIGHT)
    assert reply.status_code == 204
    assert "access-control-allow-origin" not in reply.headers


def test_the_pages_ask_for_nothing_outside_their_prefix(server):
    home = httpx.URL("https://desk.example/tools/pricer/")

    def fetch(address):
        assert str(address).startswith(str(home))
        reply = server.get(str(address).removeprefix(str(home)))
        assert reply.is_success
        return reply

    for page in (home, home.join("docs")):
        links = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', fetch(page).text)
        assert len(links) >= 3
        for link in links:
            fetch(page.join(link))
    [document] = re.findall(r"url: '(.+)'", fetch(home.join("docs")).text)
    [tried] = fetch(home.join(document)).json()["servers"]
    assert home.join(document).join(tried["url"]) == home
    assert home.join("docs/").join(server.get("/docs/").headers["location"]) == home.join("docs")


@pytest.mark.parametrize(
    "given", [{"root_path": "/api/v1/x/"}, {"root_path_of_server": "/api/v1/x"}]
)
@pytest.mark.parametrize("sent", ["", "/api/v1/x"])
def test_a_root_path_whether_or_not_the_proxy_strips_it(given, sent):
    client = unstarted(api_keys="key", **given)
    for path in ("", "/", "/docs", "/workbench/main.js", "/static-offline-docs/swagger-ui.css"):
        assert client.get(sent + path, follow_redirects=False).status_code == 200
    assert client.get(f"{sent}/openapi.json").json()["servers"] == [{"url": "/api/v1/x"}]
    assert client.get(f"{sent}/v1/capabilities").status_code == 401
    assert client.get(f"{sent}/v1/capabilities", headers={"Authorization": "Bearer key"}).is_success
    assert 'outcome="ok",route="/v1/capabilities"' in client.get(f"{sent}/metrics").text


@pytest.mark.parametrize("path", ["pricer", "https://desk.example/pricer", "//pricer", "/a b"])
def test_a_root_path_that_is_no_path(path):
    with pytest.raises(ValidationError, match="such as /pricer"):
        ServiceSettings(root_path=path)
