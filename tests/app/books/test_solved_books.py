"""Implied volatilities in books, in batches and at the command."""

import csv
import io
import json
import pickle

import pytest

from app import books
from app.cli import display
from app.cli.price import Venue, price_file
from app.jobs.batch import BatchResult, price_chunk
from app.settings import ServiceSettings
from pricing.core.budget import Limits
from tests.support.textbook import textbook_price
from tests.support.trades import trade

HEAD = "spot,rate,dividend_yield,contract,option_type,strike,maturity"
ROW = "100,0.05,0.02,european,call,100,1"
PRICE = textbook_price(trade())[0]
QUOTE = {"market": trade()["market"], "contract": trade()["contract"], "price": PRICE}


def written(text, solve="volatility"):
    data, options = text.encode(), books.Options(solve=solve)
    entries, reading = pickle.loads(pickle.dumps(books.trades(data, options)))
    outcomes = [price_chunk([entry], Limits(), 60)[0] for entry in entries]
    return books.priced(data, options, reading, outcomes)[0].decode()


def rows(headings, *cells, solve="volatility"):
    text = "\n".join([f"{HEAD},{headings}", *(f"{ROW},{each}" for each in cells)])
    return list(csv.DictReader(io.StringIO(written(text, solve))))


def test_a_price_or_the_middle_of_a_quote():
    found = rows("Price,Bid,Ask", f"{PRICE},,", f",{PRICE - 1},{PRICE + 1}", f"{PRICE},1,2")
    assert [float(row["result_volatility"]) for row in found] == pytest.approx([0.3] * 3, abs=1e-13)
    warnings = ["", "", "unused_column:Bid|unused_column:Ask"]
    assert [row["result_warnings"] for row in found] == warnings


def test_each_bad_quote_is_its_rows_error():
    found = rows("price,bid,ask", ",9,8", ",9,", ",,", "x,,", ",200,202", "5%,,", "10,,")
    assert [row["result_error"].partition(":")[0] for row in found] == [
        "row 2, column bid",
        "row 3, column ask",
        "row 4, column price",
        "row 5, column price",
        "row 6, the middle of bid and ask",
        "row 7, column price",
        "",
    ]


def test_a_model_is_not_dropped_in_silence():
    found = rows("price,model,volatility,Delta", "10,heston,,1", "10,Black-Scholes,n/a,1")
    warnings = [row["result_warnings"] for row in found]
    assert warnings == ["unused_column:model", "unused_column:volatility"]


def test_a_solved_book_can_be_solved_again():
    once = written(f"{HEAD},price\n{ROW},10\n")
    assert written(once) == once


def test_quotes_in_a_priced_book_are_the_users_own():
    [row] = rows("model,volatility,price,bid,ask", "black_scholes,0.3,x,9,8", solve=None)
    assert (row["price"], row["bid"], row["result_warnings"]) == ("x", "9", "")
    assert float(row["result_price"]) == pytest.approx(PRICE)


def test_slices_of_local_volatility():
    text = f"{HEAD},model,slices\n{ROW},local_volatility,0.5=80:30 % 120: 0.22|1=100:25%\n"
    [entry] = books.Book(text.encode(), books.Options()).entries()
    assert json.loads(entry.text)["model"]["slices"] == [
        {"time": 0.5, "spots": [80, 120], "volatilities": [0.3, 0.22]},
        {"time": 1, "spots": [100], "volatilities": [0.25]},
    ]
    [row] = rows("model,slices", "local_volatility,1=80%:30%", solve=None)
    assert "column slices" in row["result_error"]


def test_a_batch_gives_what_a_single_request_does(server):
    quotes = [QUOTE | {"id": "a"}, QUOTE | {"price": 200}]
    body = {"implied_volatility_requests": quotes, "requests": [trade()]}
    reply = server.post("/v1/batch", json=body).json()
    assert BatchResult.model_validate(reply).model_dump() == reply
    good, bad = reply["implied_volatility_results"]
    alone, refusal = (server.post("/v1/implied-volatility", json=each).json() for each in quotes)
    alone["diagnostics"]["elapsed_ms"] = good["result"]["diagnostics"]["elapsed_ms"]
    assert (good["result"], bad["error"]) == (alone, refusal)


@pytest.mark.parametrize("is_remote", [False, True])
def test_the_command_tells_quotes_from_trades(server, tmp_path, capsys, is_remote):
    file, output = tmp_path / "in.json", tmp_path / "out.json"
    file.write_text(json.dumps([QUOTE, trade()]))
    venue = Venue(ServiceSettings(), str(server.base_url) if is_remote else None, None, None)
    assert price_file(str(file), output, books.Options(), venue) == 0
    solved, priced = entries = json.loads(output.read_text())
    assert solved["result"]["volatility"] == pytest.approx(0.3)
    assert priced["result"]["price"] == pytest.approx(PRICE)
    display.show(entries)
    assert {"0.3", "Price"} <= set(capsys.readouterr().out.split())
    display.show([solved])
    assert capsys.readouterr().out.split()[:4] == ["Trade", "Volatility", "±", "Engine"]
