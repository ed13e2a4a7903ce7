"""Books and chains on the page."""

import csv
import io
import json

import openpyxl
import pytest
from playwright.sync_api import expect

import pricing
from pricing.calibration.request import EXAMPLE as CALIBRATION
from tests.support.workbench import enter, field, linked_request, open_tab, shown_price

pytestmark = pytest.mark.slow

CHAIN = """Options on ABC

Symbol,Expiration,Type,Strike Price,Bid,Ask
a,04/16/2027,C,50,2.05,2.15
b,04/16/2027,P,45,0.30,0.36
c,07/16/2027,C,50,3.85,3.95
<b>d</b>,07/16/2027,P,45,1.50,1.40
"""
COLUMNS = "Symbol=id\nExpiration=expiry_date\nType=option_type\nStrike Price=strike"
SETTINGS = "spot=50\nrate=4%\nvaluation_date=2027-03-04\ncontract=european"
BOOK = [
    ["spot", "rate", "model", "volatility", "contract", "option_type", "strike", "maturity"],
    [42, 0.1, "black_scholes", 0.2, "european", "call", 40, 0.5],
    [42, 0.1, "black_scholes", -1, "european", "call", 40, 0.5],
    [42, 0.1, "black_scholes", 0.2, "european", "call", "forty", 0.5],
]
BOOK_PRICE = 4.7594  # the Black-Scholes formula


def drop(page, name, data):
    script = """([name, bytes]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
        document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
    }"""
    page.evaluate(script, [name, list(data)])


def workbook(rows):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(data)
    return data.getvalue()


def test_a_dropped_workbook_comes_back_priced(page):
    with page.expect_download() as download:
        drop(page, "desk.xlsx", workbook(BOOK))
    assert download.value.suggested_filename == "desk-priced.xlsx"
    expect(page.locator("#book-output")).to_contain_text("1 row priced, 2 failed")
    header, first, *_ = openpyxl.load_workbook(
        io.BytesIO(download.value.path().read_bytes())
    ).active.values
    assert first[header.index("result_price")] == pytest.approx(BOOK_PRICE, abs=1e-4)


def test_a_chain_chosen_by_keyboard_is_mapped_and_solved(page):
    open_tab(page, "Book")
    with page.expect_file_chooser() as chooser:
        page.press("#book-file", "Space")
    chooser.value.set_files({"name": "a.csv", "mimeType": "text/csv", "buffer": CHAIN.encode()})
    expect(page.locator("#book-problem")).to_contain_text("The headers found are")
    field(page, "book.column").fill(COLUMNS)
    field(page, "book.set").fill(SETTINGS)
    field(page, "book.solve").select_option("volatility")
    with page.expect_download() as download:
        page.get_by_role("button", name="Price the book").press("Enter")
    expect(page.locator("#book-output")).to_contain_text("3 rows solved, 1 failed")
    first, *_ = csv.DictReader(download.value.path().read_text().splitlines()[2:])
    assert float(first["result_volatility"]) == pytest.approx(0.29, abs=0.005)


def test_the_sample_chain_is_fitted_and_prices_the_trade(page):
    open_tab(page, "Calibration")
    expect(page.locator("#smiles .curve")).to_have_count(4)
    expect(page.locator("#smiles .quote")).to_have_count(28)
    page.click("#use-fit")
    price, request = shown_price(page), linked_request(page)
    assert (request["market"], request["model"]["type"]) == ({"spot": 100, "rate": 0.04}, "heston")
    assert price == pytest.approx(pricing.price(request).price, abs=1e-4)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_dropped_chain_shows_what_was_left_out(page, kind):
    open_tab(page, "Calibration")
    field(page, "chain-model").select_option("black_scholes")
    field(page, "chain.column").fill(COLUMNS)
    field(page, "chain.set").fill(SETTINGS)
    data = CHAIN.encode() if kind == "csv" else workbook(csv.reader(CHAIN.splitlines()))
    drop(page, f"chain.{kind}", data)
    expect(page.locator("#left-out td").first).to_have_text("<b>d</b>")
    expect(page.locator("#fit-warnings")).to_contain_text("left out")
    page.click("#use-fit")
    assert shown_price(page) > 0
    request = linked_request(page)
    assert request["market"] == {"spot": 50, "rate": 0.04, "valuation_date": "2027-03-04"}
    assert (request["contract"]["strike"], request["contract"]["lower_barrier"]) == (50, 47.5)
    assert "volatility_curve" in request["model"]


def test_a_pasted_request_is_fitted_and_the_users_contract_is_kept(page):
    enter(page, "contract.strike", "97")
    open_tab(page, "Calibration")
    request = CALIBRATION | {"model_type": "local_volatility", "fixed": None}
    request["market"] = {"spot": 101, "rate": 0.04}
    for text, part, shown in (
        ("{", "#chain-problem", "not JSON"),
        (json.dumps(request), "#fit-model", "local_volatility"),
    ):
        field(page, "chain-text").fill(text)
        page.get_by_role("button", name="Calibrate").click()
        expect(page.locator(part)).to_contain_text(shown)
    page.click("#use-fit")
    assert shown_price(page) > 0
    trade = linked_request(page)
    assert (trade["contract"]["strike"], trade["market"]) == (97, request["market"])
    assert len(trade["model"]["slices"]) == 3
