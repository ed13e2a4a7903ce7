"""Workbooks. openpyxl makes them and reads the replies; what it cannot save is put into their XML."""

import datetime
import io
import json
import re
import zipfile

import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference
from openpyxl.utils.datetime import CALENDAR_MAC_1904, to_excel

import pricing
from app.books import Book, Options
from app.books.sheets import WORKBOOK_TYPE
from app.errors import ServiceError
from app.jobs.batch import price_chunk
from pricing.core.budget import Limits
from tests.support.server import problem

SHEET = "xl/worksheets/sheet2.xml"
TRADE = {
    "id": "007", "spot": 187.425, "reference_spot": 200, "rate": 0.035,
    "valuation_date": datetime.datetime(2027, 3, 4, 9, 30), "model": "black_scholes",
    "volatility": 22.5, "contract": "european", "option_type": "P", "strike": 0.9,
    "expiry_date": datetime.date(2027, 9, 17), "expiry_time": datetime.time(16), "Desk": "Köln",
}  # fmt: skip
REQUEST = {
    "market": {"spot": 187.425, "rate": 0.035, "valuation_date": "2027-03-04", "valuation_time": "09:30:00"},
    "model": {"type": "black_scholes", "volatility": 0.225},
    "contract": {"type": "european", "option_type": "put", "strike": 180, "expiry_date": "2027-09-17",
                 "expiry_time": "16:00:00"},
}  # fmt: skip


def parts(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def packed(contents):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return file.getvalue()


def changed(data, pattern, replacement, part=SHEET):
    contents = parts(data)
    contents[part], count = re.subn(pattern, replacement, contents[part])
    assert count
    return packed(contents)


def workbook(*changes, epoch=None, finish=lambda sheet: None):
    """A cover, then a sheet with a title, a header in row 3, a trade for each change, and a chart."""
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    book.active.append(["Spot", "Rate"])
    sheet = book.create_sheet("Trades")
    for row in (["Positions"], [], list(TRADE), *(list((TRADE | c).values()) for c in changes)):
        sheet.append(row)
    for row in sheet.iter_rows(min_row=4):
        row[3].number_format = row[9].number_format = "0%"
        row[6].number_format = '0.0"%"'
    chart = BarChart()
    chart.add_data(Reference(sheet, 2, 4, 2, 5))
    sheet.add_chart(chart)
    finish(sheet)
    book.save(file := io.BytesIO())
    return file.getvalue()


def requests(data, **options):
    return [json.loads(each.text) for each in Book(data, Options(**options)).entries()]


def priced(data, form="written"):
    book = Book(data, Options())
    return getattr(book, form)([price_chunk([each], Limits(), 60)[0] for each in book.entries()])


def records(data, header=3):
    sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets[-1]
    names, *rows = sheet.iter_rows(min_row=header, values_only=True)
    return [dict(zip(names, row, strict=True)) for row in rows]


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904])
def test_cells_are_read_as_the_sheet_shows_them(epoch):
    serial = to_excel(TRADE["expiry_date"], *filter(None, [epoch]))
    data = workbook({}, {"expiry_date": serial, "reference_spot": "200,00"}, epoch=epoch)
    assert requests(data) == requests(data, sheet="trades", decimal="comma") == [REQUEST] * 2


def test_a_merged_cell_is_on_each_of_its_rows():
    data = workbook({}, {"rate": None}, finish=lambda sheet: sheet.merge_cells("D4:D5"))
    assert requests(data) == [REQUEST] * 2


def test_all_else_survives_and_the_reply_can_be_priced_again(server):
    data = workbook({"spot": "=187+0.425"}, {"spot": "=B4"}, {"rate": "#N/A"}, {"rate": "=D4"})
    data = changed(data, rb"(0.425</f>)<v ?/?>(</v>)?", rb"\1<v>187.425</v>")
    data = changed(data, rb"(D4</f>)<v ?/?>(</v>)?", rb"\1<v>0</v>")  # as XlsxWriter leaves it
    reply = server.post("/v1/batch/csv", content=data)
    assert reply.headers["content-type"] == WORKBOOK_TYPE
    assert parts(reply.content) | {SHEET: b""} == parts(data) | {SHEET: b""}
    good, *bad = records(reply.content)
    assert (good["id"], good["spot"]) == ("007", 187.425)
    assert good["result_price"] == pricing.price(REQUEST).price
    assert [row["result_error"].partition(";")[0] for row in bad] == [
        "row 5, column spot: is a formula with no saved value",
        "row 6, column rate: holds the error #N/A",
        "row 7, column rate: is a formula with no saved value",
    ]
    assert openpyxl.load_workbook(io.BytesIO(reply.content))["Trades"]["B4"].value == "=187+0.425"
    assert records(priced(reply.content)) == [good, *bad]


def test_results_are_replaced_in_place_and_totals_stay():
    book = openpyxl.load_workbook(io.BytesIO(priced(workbook({}, {}))))
    sheet = book["Trades"]
    sheet["B4"], sheet["N6"], sheet["U3"], sheet["U4"] = 190, "=SUM(N4:N5)", "Mine", "kept"
    for cell in sheet[5][:13]:
        cell.value = None
    book.save(file := io.BytesIO())
    again = priced(file.getvalue())
    first, gone, _ = records(again)
    moved = REQUEST | {"market": REQUEST["market"] | {"spot": 190}}
    assert (first["result_price"], first["Mine"]) == (pricing.price(moved).price, "kept")
    assert set(gone.values()) == {None}
    assert openpyxl.load_workbook(io.BytesIO(again))["Trades"]["N6"].value == "=SUM(N4:N5)"


def test_xml_with_prefixes_no_addresses_and_a_false_size():
    data = changed(workbook({}), rb'<c r="\w+"', b"<c")
    data = changed(data, rb'<dimension ref="[\w:]+"', b'<dimension ref="A1:XFD1048576"')
    data = changed(changed(data, rb"<(/?)(?=\w)", rb"<\1x:"), b"xmlns=", b"xmlns:x=")
    sheet = openpyxl.load_workbook(io.BytesIO(priced(data)))["Trades"]
    assert sheet["N4"].value == pricing.price(REQUEST).price


def test_from_one_kind_of_file_to_the_other():
    assert requests(priced(workbook({}), "csv")) == [REQUEST]
    text = (
        b"id;spot;Rate (%);model;volatility;contract;option_type;strike;valuation_date;expiry_date;a;b\n"
        b"007;1.250;3,5;black_scholes;20%;european;c;1.300,5;04.03.2027;17.09.2027;=1+1;0042\n"
    )
    data = priced(text, "workbook")
    assert requests(data) == requests(text)
    [row] = records(data, header=1)
    assert [row[name] for name in ("id", "spot", "a", "b")] == ["007", 1250, "=1+1", "0042"]
    assert row["expiry_date"] == datetime.datetime(2027, 9, 17)
    assert row["result_price"] == pricing.price(requests(text)[0]).price


def test_a_workbook_that_inflates_past_the_servers_limit(server):
    data = packed(parts(workbook({})) | {"xl/media/blank": bytes(600_000)})
    for route in ("/v1/batch/csv", "/v1/calibrate/chain"):
        assert problem(server.post(route, content=data))[:2] == (413, "too_large")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: changed(data, b"</sheetData>", b""), "damaged"),
        (
            lambda data: changed(data, b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'),
            "DTD",
        ),
        (lambda data: changed(data, b'<row r="4"', b'<row r="1048576"'), "spans more than"),
        (lambda _: packed({"content.xml": b""}), "no .xlsx"),
        (lambda _: b"\xd0\xcf\x11\xe0" + bytes(600), "old .xls"),
        (lambda _: b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "no password"),
    ],
)
def test_what_is_no_workbook(spoil, words):
    with pytest.raises(ServiceError, match=words):
        Book(spoil(workbook({})), Options())


def test_one_long_text_in_many_cells():
    data = workbook({"Desk": "x" * 30_000}, *[{}] * 9, finish=lambda s: s.merge_cells("M4:M13"))
    with pytest.raises(ServiceError, match="characters"):
        Book(data, Options(), most_bytes=200_000)


def test_an_unknown_sheet():
    with pytest.raises(pricing.PricingError, match="The sheets are 'Sheet', 'Trades'"):
        requests(workbook({}), sheet="Notes")
