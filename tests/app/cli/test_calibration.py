"""The command and the route that calibrate."""

import json

import pytest
from typer.testing import CliRunner

import pricing
from app.cli import main
from pricing.calibration.request import EXAMPLE, MAX_QUOTES
from tests.support.server import problem

CHAIN = """Option Type;Strike;Expiry Date;Volatility;Spot;Rate;Valuation Date
P;90;17.09.2027;27,5%;100;4%;04.03.2027
C;110;17.09.2027;22,5%
C;120;17.09.2027;n/a
C;130;17.09.2027;20%;101
"""


def calibrate(*arguments):
    return CliRunner().invoke(main, ["calibrate", *map(str, arguments)])


def test_a_chain(tmp_path):
    chain, output, plot = (tmp_path / name for name in ("chain.csv", "fit.json", "smiles.svg"))
    chain.write_text(CHAIN)
    finished = calibrate(chain, "--model", "black_scholes", "-o", output, "--plot", plot)
    assert finished.exit_code == 0, finished.output
    result = json.loads(output.read_text())
    assert result["model"] == {"type": "black_scholes", "volatility": pytest.approx(0.25)}
    assert [quote["used"] for quote in result["quotes"]] == [True, True, False, False]
    for words in (
        "0.5397",
        "2.500",
        "row 4: volatility: 'n/a'",
        "row 5: spot: differs",
        "European",
    ):
        assert words in finished.output
    assert "Implied volatility" in plot.read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), "--model"),
        (("--fix", "kappa"), "NAME=VALUE"),
        (("--model", "nig", "--fix", "a=1"), "fixed.a"),
    ],
)
def test_mistakes(tmp_path, flags, words):
    (tmp_path / "chain.csv").write_text(CHAIN)
    finished = calibrate(tmp_path / "chain.csv", *flags)
    assert finished.exit_code == 2
    assert words in finished.output


def test_json_through_a_service(tmp_path, server, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    request, output = tmp_path / "quotes.json", tmp_path / "fit.json"
    request.write_text(json.dumps(EXAMPLE))
    assert (
        calibrate(request, "--fix", "rho=-0.5", "--url", server.base_url, "-o", output).exit_code
        == 0
    )
    here = pricing.calibrate(EXAMPLE | {"fixed": {"kappa": 2, "rho": -0.5}})
    assert json.loads(output.read_text())["model"] == pytest.approx(here.model.model_dump())


def test_too_many_quotes(server):
    assert server.get("/v1/capabilities").json()["limits"]["max_quotes"] == MAX_QUOTES
    reply = server.post(
        "/v1/calibrate", json=EXAMPLE | {"quotes": [{"contract": 0}] * (MAX_QUOTES + 1)}
    )
    assert problem(reply) == (422, "invalid_request", ["quotes"])
