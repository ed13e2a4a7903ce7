"""A workbook's sheets as rows of text, each cell as the sheet shows it but with all its digits.

openpyxl reads the workbook's structure, strings, formats and dates. The cells are walked here, since
openpyxl gives a formula or its saved value but not both, and fills every gap between cells.
"""

import datetime
import functools
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any
from xml.etree.ElementTree import Element, iterparse, parse

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import CALENDAR_MAC_1904, from_excel
from openpyxl.utils.escape import unescape
from openpyxl.xml.constants import ARC_STYLE, SHEET_MAIN_NS, STYLES_TYPE

from app.books.cells import Broken, Figure, Figure1904
from app.books.xlsx import archive
from app.errors import ServiceError

_IN = f"{{{SHEET_MAIN_NS}}}"
# Of the rectangle from A1 that holds every filled cell.
_MOST_ROWS = 250_000
_MOST_CELLS = 10_000_000
_SECONDS_IN_DAY = 86400
_LONGEST_FORMAT = 255  # as in Excel


@functools.lru_cache(256)
def _shown_as(code: str) -> str:
    """What a number format makes of a number."""
    if is_date_format(code):
        return "date"
    first = re.sub(r"[_*].|\[.*?\]", "", code.partition(";")[0])
    if "%" in re.sub(r'".*?"|\\.', "", first):
        return "percent"
    if "%" in first:  # a sign that is only written after the number
        return "percent sign"
    return "padded" if re.fullmatch("00+", code) else "number"


def _formats(styles: bytes | None) -> list[str]:
    """The number format of each style."""
    if styles is None:
        return []
    root = parse(archive.without_entities(styles)).getroot()
    own = root.iterfind(f"{_IN}numFmts/{_IN}numFmt")
    codes = dict(BUILTIN_FORMATS)
    codes |= {int(each.attrib["numFmtId"]): each.get("formatCode", "") for each in own}
    used = (int(each.get("numFmtId", 0)) for each in root.iterfind(f"{_IN}cellXfs/{_IN}xf"))
    return [codes.get(each, "")[:_LONGEST_FORMAT] for each in used]


def _too_wide(name: str) -> ServiceError:
    limits = f"{_MOST_ROWS} rows or {_MOST_CELLS} cells, counted from A1"
    advice = "Delete any stray cell far from the book."
    return ServiceError("too_large", f"The sheet {name!r} spans more than {limits}. {advice}")


class Workbook:
    """The parts of a workbook, and its sheets' cells."""

    def __init__(self, data: bytes, most_bytes: int) -> None:
        self.parts = archive.unpack(data, most_bytes)
        if "xl/workbook.bin" in self.parts or "[Content_Types].xml" not in self.parts:
            advice = "Save the sheet as .xlsx or as CSV."
            raise ServiceError("malformed_body", f"This archive is no .xlsx workbook. {advice}")
        # openpyxl gets the parts as they were inflated, so it inflates nothing itself.
        stored = io.BytesIO(archive.pack(self.parts, zipfile.ZIP_STORED))
        reader: Any = ExcelReader(stored, read_only=True, keep_links=False)
        with warnings.catch_warnings(action="ignore"):
            reader.read_manifest()
            reader.read_strings()
            reader.read_workbook()
            found = list(reader.parser.find_sheets())
        sheets = [(sheet, link.target) for sheet, link in found if link.Type.endswith("/worksheet")]
        self.paths: dict[str, str] = {sheet.name: path for sheet, path in sheets}
        self.main_path: str = reader.parser.workbook_part_name
        # The sheets in view, and of those the one that was open first.
        active = [sheet.name for sheet, _ in found[reader.wb._active_sheet_index or 0 :][:1]]
        visible = [sheet.name for sheet, _ in sheets if sheet.state in (None, "visible")]
        self.visible: list[str] = sorted(visible, key=lambda name: name not in active)
        self._strings: list[str] = list(map(unescape, reader.shared_strings))
        self._epoch = reader.wb.epoch
        self._figure = Figure1904 if self._epoch == CALENDAR_MAC_1904 else Figure
        styles = reader.package.find(STYLES_TYPE)
        self._formats = _formats(self.parts.get(styles.PartName[1:] if styles else ARC_STYLE))
        self._most_bytes = most_bytes
        # Programs that cannot calculate ask for this, and some save 0 for each formula meanwhile.
        asks = rb"""fullCalcOnLoad=["'](?:1|true)"""
        self._is_uncalculated = bool(re.search(asks, self.parts[self.main_path]))

    def _date(self, days: float) -> str:
        seconds = round(days * _SECONDS_IN_DAY)
        try:
            moment = from_excel(seconds / _SECONDS_IN_DAY, self._epoch)
        except (OverflowError, ValueError):
            return Broken("#NUM!")
        is_bare = isinstance(moment, datetime.datetime) and not seconds % _SECONDS_IN_DAY
        return str(moment)[:10] if is_bare else str(moment)

    def _number(self, saved: str, style: int) -> str:
        if not math.isfinite(value := float(saved)):
            return Broken("#NUM!")
        code = self._formats[style] if style < len(self._formats) else ""
        text = repr(value).removesuffix(".0")
        match _shown_as(code):
            case "date":
                return self._date(value)
            case "percent":
                text = f"{Decimal(text).scaleb(2):f}%"
            case "percent sign":
                text += "%"
            case "padded" if text.isdecimal():
                text = text.zfill(len(code))
        return self._figure(text)

    def _text(self, cell: Element) -> str:
        kind = cell.get("t", "n")
        if kind == "inlineStr":
            runs = (*cell.iterfind(f"{_IN}is/{_IN}t"), *cell.iterfind(f"{_IN}is/{_IN}r/{_IN}t"))
            return unescape("".join(run.text or "" for run in runs))
        saved = cell.findtext(f"{_IN}v")
        if (formula := cell.find(f"{_IN}f")) is not None:
            is_absent = saved is None or (not saved and kind != "str")
            if is_absent or (saved == "0" and kind == "n" and self._is_uncalculated):
                return Broken(f"={formula.text or ''}")
        if not saved:
            return ""
        match kind:
            case "n":
                return self._number(saved, int(cell.get("s") or 0))
            case "s":
                return self._strings[int(saved)]
            case "b":
                return "FALSE" if saved in ("0", "false") else "TRUE"
            case "e":
                return Broken(saved)
        return unescape(saved)

    def _cells(self, row: Element) -> list[str]:
        cells = list[str]()
        column = 0
        for cell in row.iterfind(f"{_IN}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = column_index_from_string(letters) if letters else column + 1
            if text := self._text(cell):
                cells += [""] * (column - len(cells))
                cells[column - 1] = text
        return cells

    def _walk(self, name: str, merged: list[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row that is there, with its number. The size that the sheet claims plays no part."""
        number = 0
        for _, element in iterparse(archive.without_entities(self.parts[self.paths[name]])):
            if element.tag == f"{_IN}row":
                before, number = number, int(float(element.get("r") or number + 1))
                if number <= before:
                    raise ValueError(f"the rows of {name!r} are out of order")
                yield number, self._cells(element)
                element.clear()
            elif element.tag == f"{_IN}mergeCell":
                merged.append(element.attrib["ref"])

    def rows(self, name: str, first: float = math.inf) -> list[list[str]]:
        """The sheet's rows from row 1, or only so many. A cell that is merged downward is on each row."""
        rows = list[list[str]]()
        merged = list[str]()
        width = 0
        for number, cells in self._walk(name, merged):
            if number > first:
                break
            if cells:
                width = max(width, len(cells))
                if number > _MOST_ROWS or number * width > _MOST_CELLS:
                    raise _too_wide(name)
                rows += [[] for _ in range(number - 1 - len(rows))]
                rows.append(cells)
        room = _MOST_CELLS
        for column, top, _, bottom in map(range_boundaries, merged):
            if column and top and top <= len(rows) and column <= len(rows[top - 1]):
                below = rows[top:bottom]
                if (room := room - len(below)) < 0:
                    raise _too_wide(name)
                for row in filter(None, below):
                    row += [""] * (column - len(row))
                    row[column - 1] = rows[top - 1][column - 1]
        # Any number of cells may share one long text.
        if sum(len(cell) for row in rows for cell in row) > self._most_bytes:
            message = f"The sheet {name!r} holds more than {self._most_bytes} characters."
            raise ServiceError("too_large", message)
        return rows
