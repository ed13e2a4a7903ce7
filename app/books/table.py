"""A CSV file as rows of cells, and back, in the dialect that it was saved in."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable
from itertools import islice
from types import SimpleNamespace
from typing import NamedTuple

from app.errors import ServiceError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
ROWS_SEARCHED = 100
_HINT = re.compile(r'"?sep=.?"?[,;\t]*(?:\r\n|\n|\r)', re.IGNORECASE)
_END = "\ue000"  # a private character, added as a last row: an open quote swallows it
# What a spreadsheet may take for a formula, unless it is a plain number.
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r" *[+-]?[.,]?\d[\d.,'’ \xa0\u202f]*(?:[eE][+-]?\d+)? ?%? *")

csv.field_size_limit(2**31 - 1)


class Dialect(NamedTuple):
    """How a file was saved."""

    encoding: str
    mark: bytes
    delimiter: str
    newline: str
    hint: str  # Excel's `sep=` line, if it had one

    @property
    def charset(self) -> str:
        """The encoding's name in HTTP."""
        name = self.encoding[:6] if self.mark else self.encoding
        return name.replace("-le", "le").replace("-be", "be")


def _malformed(detail: str) -> ServiceError:
    return ServiceError("malformed_body", detail)


def _decode(data: bytes) -> tuple[str, str, bytes]:
    """The text, its encoding and its mark.

    Our columns hold only ASCII, so any other code page can be read as the Western one: its text
    is written back as the bytes that came.
    """
    mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
    encoding = _MARKS.get(mark, "utf-8")
    start = data[:2000]
    if not mark and start.count(0) > len(start) // 5:
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        return data[len(mark) :].decode(encoding), encoding, mark
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            message = f"The file is not whole {encoding} text, at byte {error.start}."
            raise _malformed(message) from None
    encoding = "utf-8" if mark else "windows-1252"
    return data[len(mark) :].decode(encoding, "surrogateescape"), encoding, mark


def _records(text: str, delimiter: str) -> Iterable[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)


def find_header(
    rows: Iterable[list[str]], is_heading: Callable[[str], bool]
) -> tuple[tuple[int, int], int]:
    """The score and the index of the first row with the most known headings.

    With fewer than two, the row with the most words is taken, since it is likely the user's own header.
    """

    def score(row: list[str]) -> tuple[int, int]:
        # One letter is more likely a C for a call than CGMY's parameter.
        known = sum(is_heading(cell) for cell in row[:500] if len(cell.strip()) > 1)
        words = sum(cell.strip()[:1].isalpha() for cell in row[:500])
        return (known, 0) if known > 1 else (0, words + known)

    scores = ((score(row), index) for index, row in enumerate(islice(rows, ROWS_SEARCHED)))
    return max(scores, key=lambda each: each[0], default=((0, 0), 0))


def read(data: bytes, is_heading: Callable[[str], bool]) -> tuple[list[list[str]], int, Dialect]:
    """The rows, which of them is the header, and the dialect."""
    text, encoding, mark = _decode(data)
    newline = found[0] if (found := re.search(r"\r\n|\n|\r", text)) else "\r\n"
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    hint = found[0] if (found := _HINT.match(text)) else ""
    text = text.removeprefix(hint)
    headers = {each: find_header(_records(text[: 2**18], each), is_heading) for each in ",;\t|"}
    delimiter = max(headers, key=lambda each: (headers[each][0], -headers[each][1]))
    header = headers[delimiter][1]
    ending = "" if text.endswith(("\n", "\r")) else "\n"
    *rows, last = _records(text + ending + _END, delimiter)
    if last != [_END]:
        raise _malformed(f"Row {len(rows) + 1} opens a quote that is never closed.")
    return rows, header, Dialect(encoding, mark, delimiter, newline, hint)


def _inert(cell: str) -> str:
    return "'" + cell if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def write(rows: Iterable[list[str]], dialect: Dialect) -> bytes:
    """The file. An apostrophe goes before any cell that a spreadsheet would run."""
    lines = list[str]()
    # With both line ends named, the writer quotes a cell that holds either.
    sink = SimpleNamespace(write=lines.append)
    writer = csv.writer(sink, delimiter=dialect.delimiter, lineterminator="\r\n")
    writer.writerows(map(_inert, row) if any(map(_FORMULA.match, row)) else row for row in rows)
    text = dialect.hint + "".join(line[:-2] + dialect.newline for line in lines)
    return dialect.mark + text.encode(dialect.encoding, "surrogateescape")
