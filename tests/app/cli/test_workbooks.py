"""Workbooks and fits at the command line, and the walkthrough in the docs."""

import csv
import json
import re
import shlex
import shutil

import openpyxl
import pytest
from typer.testing import CliRunner

import pricing
from app.cli import main
from tests.support.server import ROOT
from tests.support.trades import trade

BOOK = """\
id,spot,rate,model,volatility,contract,option_type,strike,maturity
007,100,0.05,black_scholes,0.3,european,call,100,1
"""
MODEL = {"type": "black_scholes", "volatility": 0.2}
TEXTBOOK_CALL = 10.450584  # by Black and Scholes's formula, for BOOK's trade under MODEL


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.csv").write_text(BOOK)
    (tmp_path / "fenced.json").write_text("```json\n{}\n```\n")
    (tmp_path / "model.json").write_text(json.dumps(MODEL))


def run(line, status=0):
    finished = CliRunner().invoke(main, shlex.split(line))
    assert finished.exit_code == status, finished.output
    return finished.output


def records(name, header=1):
    names, *rows = openpyxl.load_workbook(name).active.iter_rows(min_row=header, values_only=True)
    return [dict(zip(names, row, strict=True)) for row in rows]


@pytest.mark.slow
def test_the_walkthrough(tmp_path):
    page = (ROOT / "docs/walkthrough.md").read_text()
    assert (ROOT / "examples/chain.csv").read_text() in page
    for name in ("chain.csv", "notes.xlsx"):
        shutil.copy(ROOT / "examples" / name, name)
    fitting, valuing = re.findall(r"```sh\nfgt-pricer (.*?)```", page.replace("\\\n", ""), re.S)
    run(fitting)
    run(valuing)
    fit = json.loads((tmp_path / "fit.json").read_text())
    assert fit["rmse"] < 0.001
    first, second = records("priced.xlsx", header=3)
    market = {"spot": 4820, "rate": 0.035, "dividend_yield": 0.02, "valuation_date": "2027-01-15"}
    note = {"type": "autocallable", "notional": 1e6, "initial_level": 4820, "call_level": 1}
    note |= {"expiry_date": "2029-01-15", "observations": {"count": 4}, "coupon": 0.035}
    note |= {"coupon_level": 0.75, "knock_in_level": 0.65}
    typed = pricing.price({"market": market, "model": fit["model"], "contract": note})
    assert (first["ID"], first["result_price"]) == ("007", pytest.approx(typed.price))
    assert first["result_loss_probability"] == pytest.approx(typed.outlook.loss_probability)
    assert (first["result_warnings"], second["result_warnings"]) == (None, None)
    # The page's table, copied into a CSV file, holds the same notes.
    heading, _, *rows = re.findall(r"^\|((?:[^|\n]*\|){10}[^|\n]*)\|$", page, re.M)
    with open("notes.csv", "w", newline="") as file:
        csv.writer(file).writerows(map(str.strip, row.split("|")) for row in (heading, *rows))
    run(valuing.replace("notes.xlsx", "notes.csv"))
    prices = [row["result_price"] for row in records("priced.xlsx")]
    assert prices == pytest.approx([first["result_price"], second["result_price"]])


def test_the_outputs_name_gives_its_form(tmp_path, server, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    run("price book.csv -o first.xlsx")
    run(f"price first.xlsx -o second.xlsx --url {server.base_url}")
    run("price second.xlsx -o last.csv")
    [row] = csv.DictReader((tmp_path / "last.csv").read_text().splitlines())
    [cells] = records("second.xlsx")
    assert records("first.xlsx") == [cells]
    assert (row["id"], float(row["result_price"])) == (cells["id"], cells["result_price"])


def test_a_model_goes_over_a_rows_own():
    run("price book.csv --model model.json -o out.xlsx")
    [row] = records("out.xlsx")
    assert row["result_price"] == pytest.approx(TEXTBOOK_CALL)
    assert row["result_warnings"] == "unused_column:model|unused_column:volatility"


def test_json_under_a_model_as_a_workbook(tmp_path):
    request = trade(market={"dividend_yield": 0})
    (tmp_path / "book.json").write_text(json.dumps([request, {"id": "=bad"}]))
    run("price book.json --model model.json -o out.xlsx", status=1)
    good, bad = records("out.xlsx")
    assert good["result_price"] == pytest.approx(TEXTBOOK_CALL)
    assert "market: is required" in bad["result_error"]
    assert openpyxl.load_workbook("out.xlsx").active["A3"].data_type == "s"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("book.csv --model heston", "--set model=TYPE"),
        ("book.csv --model book.csv", "holds no fit"),
        ("book.csv --model model.json --solve volatility", "no meaning"),
        ("book.csv --model model.json --set volatility=0.1", "a part of the model"),
        ("model.json --set spot=1", "this is JSON"),
        ("fenced.json", "not valid JSON"),
        ("book.csv -o out.xls", ".xlsx or .csv"),
    ],
)
def test_mistakes(line, words):
    assert words in run(f"price {line}", status=2)
