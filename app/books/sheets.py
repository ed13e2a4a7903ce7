"""A file of either kind, CSV or a workbook, as rows of cells. Its content tells which it is."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from app.books import advice, table
from app.errors import ServiceError
from app.settings import ServiceSettings
from pricing.errors import PricingError, bad_field

if TYPE_CHECKING:
    from app.books.xlsx.reading import Workbook

WORKBOOK_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
MOST_BYTES: int = ServiceSettings.model_fields["max_body_bytes"].default
_ZIP_STARTS = (b"PK\3\4", b"PK\5\6")
_COMPOUND_START = b"\xd0\xcf\x11\xe0"  # of .xls, and of any workbook with a password
# How a workbook is written as CSV.
_PLAIN = table.Dialect("utf-8", b"", ",", "\r\n", "")


class Sheet(NamedTuple):
    """The rows of a CSV file, or of one sheet of a workbook."""

    rows: list[list[str]]
    header: int
    dialect: table.Dialect
    workbook: "Workbook | None" = None
    name: str = ""


def is_packed(data: bytes) -> bool:
    """Whether the file is an archive, as a workbook is, and so may be larger than it looks."""
    return data.startswith(_ZIP_STARTS)


def _named(workbook: "Workbook", name: str) -> str:
    for each in (name, *workbook.paths):
        if each in workbook.paths and each.strip().casefold() == name.strip().casefold():
            return each
    there = advice.listed(list(workbook.paths))
    raise bad_field("sheet", f"{name[:60]!r} is not a sheet. The sheets are {there}.")


def _of_workbook(
    data: bytes, is_heading: Callable[[str], bool], name: str | None, most_bytes: int
) -> Sheet:
    from app.books.xlsx.reading import Workbook

    workbook = Workbook(data, most_bytes)
    names = [_named(workbook, name)] if name else workbook.visible
    if not names:
        raise ValueError("it shows no sheet of cells")
    # Sheets that share a part are searched once, so the archive's size bounds the work.
    distinct = {workbook.paths[each]: each for each in reversed(names)}.values()
    headers = {
        each: table.find_header(workbook.rows(each, table.ROWS_SEARCHED), is_heading)
        for each in names
        if each in distinct
    }
    best = max(headers, key=lambda each: headers[each][0])
    return Sheet(workbook.rows(best), headers[best][1], _PLAIN, workbook, best)


def read(
    data: bytes, is_heading: Callable[[str], bool], name: str | None, most_bytes: int
) -> Sheet:
    """The sheet of this name, or else the one with the most known headings."""
    if not data or data.isspace():
        raise ServiceError("malformed_body", "The file is empty.")
    if data.startswith(_COMPOUND_START):
        if "EncryptedPackage".encode("utf-16-le") in data:
            message = "The workbook is encrypted; save a copy with no password."
        else:
            message = "This is an old .xls workbook, or is encrypted; save it as .xlsx or as CSV."
        raise ServiceError("malformed_body", message)
    if not is_packed(data):
        if name:
            raise bad_field("sheet", "has no meaning for a CSV file")
        return Sheet(*table.read(data, is_heading))
    try:
        return _of_workbook(data, is_heading, name, most_bytes)
    except (ServiceError, PricingError, ImportError):
        raise
    except Exception as error:  # zipfile, zlib, expat and openpyxl each raise kinds of their own
        cause = f"The workbook is damaged, or is no usual .xlsx ({str(error)[:200]})."
        advice = "Open it in a spreadsheet, and save it as .xlsx or as CSV."
        raise ServiceError("malformed_body", f"{cause} {advice}") from None
