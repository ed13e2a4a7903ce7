"""Results written into one sheet of a workbook, with all else left as the bytes that came.

openpyxl would drop the formulas' saved values, and the charts and images, so the sheet's XML is edited.
It has been parsed by then, so it is known to be well formed.
"""

import json
import re
from xml.sax.saxutils import escape

from openpyxl.utils.cell import column_index_from_string, get_column_letter

from app.books.cells import Value, storable
from app.books.xlsx import archive
from app.books.xlsx.reading import Workbook
from app.errors import ServiceError

_LAST_COLUMN = 16_384
_ROW = re.compile(r"<((?:[\w.-]+:)?)row(?=[\s/>])([^>]*?)(?:/>|>(.*?)(?:</\1row\s*>|\Z))", re.S)
_CELL = re.compile(r"<((?:[\w.-]+:)?)c(?=[\s/>])([^>]*?)(?:/>|>.*?(?:</\1c\s*>|\Z))", re.S)
_FORMULA = re.compile(r"<(?:[\w.-]+:)?f[\s/>]")
_NOT_TAGS = re.compile(r"<!--.*?-->|<\?(?!xml\s).*?\?>|<!\[CDATA\[(.*?)\]\]>", re.S)
_CHAIN = "calcChain.xml"

Edits = dict[int, dict[int, Value]]  # by row and by column, each from 0


def _attribute(attributes: str, name: str) -> str:
    found = re.search(rf"""\s{name}\s*=\s*["']([^"']*)""", attributes)
    return found[1] if found else ""


def _decoded(xml: bytes) -> str:
    """The XML's text, declared as the UTF-8 that it will be saved in. Every `<` in it starts a tag."""
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", xml)
    text = xml.decode(declared[1].decode() if declared else json.detect_encoding(xml))
    text = _NOT_TAGS.sub(lambda found: escape(found[1] or ""), text)
    return re.sub(r"""^(<\?xml[^>]*encoding=["'])[\w-]+""", r"\1UTF-8", text)


def _cell(prefix: str, place: str, style: str, value: Value) -> str:
    start = f'<{prefix}c r="{place}"' + (f' s="{style}"' if style.isdecimal() else "")
    if value == "":
        return f"{start}/>"
    if isinstance(value, str):  # an inline string is never a formula
        text = f'<{prefix}t xml:space="preserve">{escape(storable(value))}</{prefix}t>'
        return f'{start} t="inlineStr"><{prefix}is>{text}</{prefix}is></{prefix}c>'
    return f"{start}><{prefix}v>{value!r}</{prefix}v></{prefix}c>"


class _Editor:
    """Rewrites a sheet's rows, in order."""

    def __init__(self, edits: Edits, header: int, width: int) -> None:
        self._edits = edits
        self._header = header
        self._width = width
        self._number = 0
        self.lost_formula = False

    def row(self, found: re.Match[str]) -> str:
        prefix, attributes, content = found.groups("")
        self._number = number = int(float(_attribute(attributes, "r") or self._number + 1))
        if not (values := self._edits.get(number - 1)):
            return found[0]
        cells, styles = dict[int, str](), dict[int, str]()
        at = -1
        for cell in _CELL.finditer(content):
            letters = _attribute(cell[2], "r").rstrip("0123456789")
            at = column_index_from_string(letters) - 1 if letters else at + 1
            cells[at], styles[at] = cell[0], _attribute(cell[2], "s")
        # A column of results keeps the formats that the user gave it. A new heading looks like the last.
        usual = styles.get(self._width - 1, "") if number - 1 == self._header else ""
        for at, value in values.items():
            self.lost_formula |= bool(_FORMULA.search(cells.get(at, "")))
            style = styles.get(at, "") if at < self._width else usual
            cells[at] = _cell(prefix, f"{get_column_letter(at + 1)}{number}", style, value)
        attributes = re.sub(r"""\sspans\s*=\s*["'][^"']*["']""", "", attributes)
        content = "".join(cells[at] for at in sorted(cells)) + _CELL.sub("", content)
        return f"<{prefix}row{attributes}>{content}</{prefix}row>"


def _widened(xml: str, columns: int, rows: int) -> str:
    """The sheet, with the size that it claims grown to hold the results."""

    def claim(found: re.Match[str]) -> str:
        last = get_column_letter(max(column_index_from_string(found[2]), columns))
        return f"{found[1]}A1:{last}{max(int(found[3]), rows)}"

    size = r"""(dimension\s+ref=["'])(?:[A-Z]+\d+:)?([A-Z]{1,3})(\d{1,9})"""
    return re.sub(size, claim, xml, count=1)


def _without_chain(parts: archive.Parts) -> archive.Parts:
    """Excel rebuilds its list of the cells with formulas, but takes a stale one for damage."""
    entry = re.compile(rb"<[^<>]*%b[^<>]*/>" % re.escape(_CHAIN).encode())
    return {
        name: entry.sub(b"", part) if name.endswith((".rels", "[Content_Types].xml")) else part
        for name, part in parts.items()
        if not name.endswith(_CHAIN)
    }


def edited(workbook: Workbook, sheet: str, edits: Edits, header: int, width: int) -> bytes:
    """The workbook with these cells changed. The row `header` had `width` cells."""
    columns = max(edits[header]) + 1
    if columns > _LAST_COLUMN:
        raise ServiceError("too_large", f"The sheet {sheet!r} has no room for the results.")
    parts = dict(workbook.parts)
    path = workbook.paths[sheet]
    editor = _Editor(edits, header, width)
    xml = _ROW.sub(editor.row, _decoded(parts[path]))
    parts[path] = _widened(xml, columns, max(edits) + 1).encode()
    if min(edits[header]) < width:
        # The user's formulas may use the results that were replaced. Excel calculates anew
        # a workbook that claims an older calculator.
        main = workbook.main_path
        parts[main] = re.sub(rb"""(\scalcId=["'])\d+""", rb"\g<1>0", parts[main])
    return archive.pack(_without_chain(parts) if editor.lost_formula else parts)
