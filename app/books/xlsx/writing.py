"""A new workbook, of one sheet."""

import datetime
import io
from collections.abc import Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Font
from openpyxl.utils.cell import get_column_letter

from app.books.cells import Percent, Value, storable
from app.errors import ServiceError

_MOST_ROWS, _MOST_COLUMNS = 2**20, 2**14
_NARROWEST, _WIDEST = 12, 30  # columns, in characters


def _fill(cell: Any, value: Value) -> None:
    if isinstance(value, datetime.date):
        cell.value = value
    elif isinstance(value, str):
        cell.value, cell.data_type = storable(value), "s"  # and so no formula
    else:
        cell.value, cell.data_type = repr(float(value)).removesuffix(".0"), "n"  # with every digit
        if isinstance(value, Percent):
            cell.number_format = "0.00%"


def new_workbook(rows: Sequence[Sequence[Value]], header: int) -> bytes:
    """The workbook of these rows, of which one is the header."""
    if len(rows) > _MOST_ROWS or max(map(len, rows)) > _MOST_COLUMNS:
        raise ServiceError("too_large", "The book is too large for a sheet; write it as CSV.")
    workbook = Workbook()
    sheet = workbook.worksheets[0]
    sheet.title = "Book"
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            if value != "":
                _fill(sheet.cell(number, column), value)
    for column, heading in enumerate(rows[header], 1):
        sheet.cell(header + 1, column).font = Font(name="Calibri", size=11, bold=True)
        width = min(max(len(str(heading)) + 2, _NARROWEST), _WIDEST)
        sheet.column_dimensions[get_column_letter(column)].width = width
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()
