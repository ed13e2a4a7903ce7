import csv
import io
import json

import pytest

import pricing
from app.books import Book, Options, notation
from app.errors import ServiceError
from app.jobs.batch import price_chunk
from pricing.core.budget import Limits
from tests.support.server import problem
from tests.support.trades import trade

PLAIN = """\
id,spot,rate,valuation_date,model,volatility,contract,option_type,strike,expiry_date,knock,lower_barrier,monitoring,owner
K1,1250.5,0.035,2027-01-15,black_scholes,0.2,barrier,call,1300,2027-07-05,out,1100,12,Málaga
K2,80,-0.005,2027-01-15,black_scholes,0.415,european,put,75,2028-02-03,,,,Köln
"""
CONTINENTAL = """\
Positions, January;;

 ID ;SPOT;Rate (%);Valuation Date;Model;volatility;Contract;Option-Type;Strike;ExpiryDate;Knock;\
Lower Barrier;Monitoring;Owner
K1;1.250,50;3,5;15.01.2027;Black-Scholes;20 %;Barrier;CALL ;1.300;05.07.2027;Out;1\xa0100;12,00;Málaga
;;;;;;;;;;;;;
K2;80;-0,5;15. Januar 2027;black scholes;41,5%;European;Put;75,00 €;03.02.28;;;;Köln
"""
AMERICAN = (
    PLAIN.replace(",", "\t")
    .replace("2027-01-15", "1/15/2027")
    .replace("2027-07-05", "7/5/2027 12:00:00 AM")
    .replace("2028-02-03", "Feb 3, 2028")
    .replace("1250.5", "$1,250.50")
    .replace("1300", "1,300")
)
HEAD = "spot,rate,model,volatility,contract,option_type,strike,maturity"
ROW = "100,0.05,black_scholes,0.3,european,call,100,1"


def requests(text, encoding="utf-8", **options):
    return [
        json.loads(entry.text)
        for entry in Book(text.encode(encoding), Options(**options)).entries()
    ]


def priced(data, **options):
    book = Book(data, Options(**options))
    return book.written([price_chunk([entry], Limits(), 60)[0] for entry in book.entries()])


def rows(text, **options):
    return list(csv.DictReader(io.StringIO(priced(text.encode(), **options).decode())))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize(
    "text", [PLAIN, CONTINENTAL, AMERICAN, "sep=;\n" + CONTINENTAL], ids=range(4)
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_dialect_gives_the_same_trades(text, encoding, newline):
    first, second = requests(text.replace("\n", newline), encoding)
    assert [first, second] == requests(PLAIN)
    assert first["market"] == {"spot": 1250.5, "rate": 0.035, "valuation_date": "2027-01-15"}
    assert (first["contract"]["monitoring"], second["contract"]["expiry_date"]) == (
        {"count": 12},
        "2028-02-03",
    )


def test_the_reply_is_in_the_dialect_that_came(server):
    sent = CONTINENTAL.replace("\n", "\r\n").encode("cp1252")
    reply = server.post("/v1/batch/csv", content=sent)
    assert reply.headers["content-type"] == "text/csv; charset=windows-1252"
    lines = reply.content.split(b"\r\n")
    assert all(line.startswith(old) for line, old in zip(lines, sent.split(b"\r\n"), strict=True))
    assert lines[3].split(b";")[14].decode() == repr(
        pricing.price(requests(PLAIN)[0]).price
    ).replace(".", ",")
    assert server.post("/v1/batch/csv", content=reply.content).content == reply.content


@pytest.mark.parametrize("encoding", ["cp1251", "cp932", "utf-16"])
def test_text_in_any_encoding_comes_back_as_it_came(encoding):
    assert ",Москва," in priced(f"{HEAD},desk\n{ROW},Москва\n".encode(encoding)).decode(encoding)


def test_lists_schedules_and_curves():
    cells = {
        "spot": "100", "valuation_date": "46374", "rate_curve": "0.5=3%|2=0.04", "day_count": "30/360",
        "dividends": "2027-03-01=1.5 | 0.7=2%", "monitoring": "Weekly", "calendar": "XLON",
        "exercise": "0.25|0.5", "lower_barriers": "90|91", "already_hit": "FALSE",
        "greeks": "Vega|rho", "grid_points": "200",
    }  # fmt: skip
    [request] = requests(",".join(cells) + "\n" + ",".join(cells.values()))
    assert request == {
        "market": {
            "spot": 100,
            "valuation_date": "2026-12-18",
            "rate_curve": {"times": [0.5, 2], "zero_rates": [0.03, 0.04]},
            "day_count": "30_360",
            "dividends": [{"date": "2027-03-01", "amount": 1.5}, {"time": 0.7, "fraction": 0.02}],
        },
        "model": {},
        "contract": {
            "monitoring": {"frequency": "weekly", "calendar": "XLON"},
            "exercise": {"times": [0.25, 0.5]},
            "lower_barriers": [90, 91],
            "already_hit": False,
        },
        "greeks": ["vega", "rho"],
        "settings": {"grid_points": 200},
    }


def test_a_bad_row_is_named_and_loses_no_other():
    lines = [
        f"{HEAD},greeks",
        f"{ROW},vega",
        ROW.replace("0.3", "25"),
        ROW.replace("call,100", "call,n/a"),
        f"{ROW},,extra",
        ROW,
    ]
    first, *bad, last = rows("\n".join(lines))
    exact = pricing.price(trade(market={"dividend_yield": 0}, extra={"greeks": ["vega"]}))
    assert float(first["result_price"]) == float(last["result_price"]) == exact.price
    assert (float(first["result_vega"]), last["result_vega"], "result_rho" in last) == (
        exact.vega,
        "",
        False,
    )
    starts = [
        "row 3, column volatility: 25 is above 10",
        "row 4, column strike: 'n/a' is not a number",
        "row 5, has more cells",
    ]
    assert [
        row["result_error"][: len(start)] for row, start in zip(bad, starts, strict=True)
    ] == starts


def test_what_is_ambiguous_is_refused_until_an_option_settles_it(server):
    text = "spot,valuation_date,expiry_date\n100,2027-01-01,03/04/2027\n"
    [row] = rows(text)
    assert row["result_error"].startswith("row 2, column expiry_date: '03/04/2027' is ambiguous")
    assert "date_order" in row["result_error"]
    assert "ambiguous" not in server.post("/v1/batch/csv?date_order=dmy", content=text).text
    assert requests(text, date_order="mdy")[0]["contract"]["expiry_date"] == "2027-03-04"
    assert requests(text + "100,25/01/2027,\n")[0]["contract"]["expiry_date"] == "2027-04-03"
    assert len(requests(text + "100,25/01/2027,01/25/2028\n")) == 1
    assert requests("spot;strike\n1.250;100\n") == []
    assert requests("spot;strike\n1.250;100\n", decimal="comma")[0]["market"]["spot"] == 1250
    assert problem(server.post("/v1/batch/csv?decimal=dot", content=text)) == (
        422,
        "invalid_request",
        ["decimal"],
    )


@pytest.mark.parametrize("text", ["1,23,4", "1.2.3", "--5", "1e", "nan", "inf", "%", "0x10", "1 2"])
def test_what_is_no_number(text):
    assert notation.numbers(text) == {}


@pytest.mark.parametrize(
    "heading", ["dividend_yeild", "Rebat", "div yield", "tolerence", "vol", "Rebate (USD)", "Spot"]
)
def test_a_misspelt_or_repeated_column_is_an_error(server, heading):
    text = f"{HEAD.replace('volatility', 'sigma')},{heading}\n{ROW},1\n"
    assert problem(server.post("/v1/batch/csv", content=text)) == (
        422,
        "invalid_request",
        [heading],
    )


def test_other_columns_pass_and_no_cell_runs_as_a_formula():
    own = {
        "date": "=1+1",
        "contact": " @SUM(A1)",
        "trade_date": "-2+3",
        "notional": "-5.5",
        "=book": 'a "b"\nc',
    }
    quoted = ['"' + cell.replace('"', '""') + '"' for cell in own.values()]
    [row] = rows(f"{HEAD},{','.join(own)}\n{ROW},{','.join(quoted)}")
    assert list(row.items())[8:13] == [
        ("date", "'=1+1"),
        ("contact", "' @SUM(A1)"),
        ("trade_date", "'-2+3"),
        ("notional", "-5.5"),
        ("'=book", 'a "b"\nc'),
    ]


@pytest.mark.parametrize(
    "data", [b"", b"a,b\n1,2", b"PK\3\4", b"\xff\xfes\0p", f'{HEAD}\n"{ROW}\n{ROW}'.encode()]
)
def test_what_is_no_book(data):
    with pytest.raises(ServiceError):
        Book(data, Options())
