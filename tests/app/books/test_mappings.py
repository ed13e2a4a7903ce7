"""Files with headers of their own: `column` and `set`."""

import csv
import json
import shlex

import pytest

from app.books import Book, Options
from app.books.chain import Chain
from app.errors import ServiceError
from pricing import PricingError
from tests.support.server import problem

CHAIN = """\
Options on ABC,Last 52.30

Symbol,Expiration,Type,Strike Price,Bid,Ask,Volume
ABC-C50,06/18/2027,C,50,4.60,4.70,"1,200"
ABC-P55,06/18/2027,P,55,4.35,4.45,87

Quotes are delayed
"""
COLUMNS = ("Symbol=id", "Expiration=expiry_date", "Type=option_type", "Strike Price=strike")
MARKET = ("spot=52.3", "rate=4%", "valuation_date=03/04/2027", "contract=european")
BOOK = """\
spot;rate;model;volatility;contract;option_type;strike;maturity
1.250;0,05;black_scholes;0,3;european;c;1.300;1
"""


def requests(text, **options):
    return [json.loads(each.text) for each in Book(text.encode(), Options(**options)).entries()]


def test_a_chain_is_solved_priced_and_fitted_with_no_editing(server):
    query = {"column": COLUMNS, "set": MARKET}

    def quotes(**more):
        reply = server.post("/v1/batch/csv", params=query | more, content=CHAIN)
        lines = reply.text.splitlines()
        assert lines[2].startswith(CHAIN.splitlines()[2] + ",result_")
        assert lines[-1].strip(",") == "Quotes are delayed"
        return list(csv.DictReader(lines[2:5]))

    found = [float(row["result_volatility"]) for row in quotes(solve="volatility")]
    call, _ = quotes(set=(*MARKET, "model=black_scholes", f"volatility={found[0]}"))
    assert float(call["result_price"]) == pytest.approx(4.65)
    query["model"] = "black_scholes"
    fit = server.post("/v1/calibrate/chain", params=query, content=CHAIN).json()
    assert [quote["id"] for quote in fit["quotes"]] == ["ABC-C50", "ABC-P55"]
    assert fit["model"]["volatility"] == pytest.approx(sum(found) / 2)
    del query["model"]
    reply = server.post("/v1/calibrate/chain", params=query, content=CHAIN)
    assert problem(reply) == (422, "invalid_request", ["model"])


@pytest.mark.parametrize(("read", "solve"), [(Book, None), (Book, "volatility"), (Chain, None)])
def test_the_flags_in_the_error_map_the_file(read, solve):
    with pytest.raises((PricingError, ServiceError)) as refusal:
        read(CHAIN.encode(), Options(solve=solve))
    assert "'Symbol', 'Expiration', 'Type', 'Strike Price', 'Bid'" in str(refusal.value)
    advice = str(refusal.value).partition("perhaps: ")[2]
    words = shlex.split(advice.replace("NUMBER", "0.5").replace("YYYY-MM-DD", "2027-03-04"))
    pairs = list(zip(words[::2], words[1::2], strict=True))
    flags = {name: [v for flag, v in pairs if flag == f"--{name}"] for name in ("column", "set")}
    assert tuple(flags["column"]) == COLUMNS
    mapped = read(CHAIN.encode(), Options(solve=solve, **flags))
    assert len(mapped.entries() if read is Book else mapped.request()["quotes"]) == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"column": ["Strke=strike"]}, "'Strke' is not a header. The headers found are 'spot'"),
        ({"column": ["spot=strik"]}, "Is it strike\\? The fields are .*maturity"),
        ({"column": ["strike"]}, "HEADER=field"),
        ({"column": ["spot=strike", "rate=strike"]}, "a second time"),
        ({"set": ["sopt=1"]}, "Is it spot"),
        ({"set": ["bid=1"]}, "'bid' is not a field here"),
        ({"set": ["spot"]}, "field=VALUE"),
        ({"set": ["spot=high"]}, "spot: 'high' is not a number"),
        ({"set": ["spot=1", "Spot=2"]}, "set twice"),
        ({"set": ["valuation_date=03/04/2027"]}, "ambiguous"),
        ({"sheet": "Notes"}, "no meaning"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(PricingError, match=words):
        requests(BOOK, **options)


def test_a_setting_goes_over_a_column_and_leaves_the_files_notation(server):
    [request] = requests(BOOK, set=["spot=1187.425"])
    assert (request["market"]["spot"], request["contract"]["strike"]) == (1187.425, 1300)
    reply = server.post("/v1/batch/csv?set=spot=1187.425", content=BOOK)
    [row] = csv.DictReader(reply.text.splitlines(), delimiter=";")
    assert (row["spot"], row["result_warnings"]) == ("1.250", "unused_column:spot")
    assert "," in row["result_price"]


@pytest.mark.parametrize(
    ("options", "dividend_yield"),
    [
        ({"column": ["div yield=dividend_yield"]}, 0.02),
        ({"set": ["dividend_yield=1%"]}, 0.01),
        ({"column": ["div yield="]}, None),
    ],
)
def test_an_option_wins_over_a_likeness(options, dividend_yield):
    book = BOOK.replace("maturity", "maturity;Div Yield").replace(";1\n", ";1;2%\n")
    with pytest.raises(PricingError, match="looks like"):
        requests(book)
    assert requests(book, **options)[0]["market"].get("dividend_yield") == dividend_yield
