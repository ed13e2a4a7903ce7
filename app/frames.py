"""A pandas DataFrame as a book or a chain. It is written as CSV, so its cells mean what a file's do."""

import csv
import datetime
import io
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, TypeVar

import pandas

from app.books import Book, Options
from app.books.chain import Chain
from app.books.columns import REMARKS, is_result
from app.errors import ServiceError
from app.jobs.problems import Outcome
from pricing.batch.request import AnyEntry
from pricing.errors import bad_field
from pricing.frames import Flags
from pricing.request import validate

Read = TypeVar("Read")

_ROW_NUMBER = re.compile(r"^row \d+, ")  # of the file, which a frame's index does not match


def _number(value: Real | Decimal) -> str:
    """With no decimal mark, so that the conventions of cells that are text cannot change it."""
    if not math.isfinite(value):
        return str(value)
    if value == math.floor(value):
        return str(math.floor(value))
    sign, digits, exponent = Decimal(repr(float(value))).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def _cell(value: Any) -> str:
    """The value as a book would hold it."""
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return "|".join(f"{_cell(when)}={_cell(each)}" for when, each in value.items())
    if pandas.api.types.is_list_like(value):
        return "".join(f"{_cell(each) or 'none'}|" for each in value)
    if pandas.isna(value):
        return ""
    if isinstance(value, Real | Decimal) and not isinstance(value, Integral):
        return _number(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)


def _pairs(given: Mapping[Any, object] | Iterable[str]) -> Iterable[str]:
    if isinstance(given, Mapping):
        return [f"{name}={_cell(value)}" for name, value in given.items()]
    return [given] if isinstance(given, str) else given


def _read(reader: Callable[[bytes, Options], Read], frame: Any, flags: Flags) -> Read:
    options = {"solve": flags.solve, "date_order": flags.date_order, "decimal": flags.decimal}
    listed = {"column": flags.columns, "set": flags.set}
    pairs = {name: _pairs(given) for name, given in listed.items() if given}
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(str, frame.columns))
    writer.writerows(map(_cell, row) for row in frame.itertuples(index=False, name=None))
    data = text.getvalue().encode(errors="replace")
    try:
        return reader(data, validate(Options, options | pairs))
    except ServiceError as error:
        raise bad_field("", str(error)) from None


def _figure(cell: str) -> float:
    return float(cell.replace(",", ".")) if cell else math.nan


def _values(name: str, cells: Sequence[str]) -> tuple[list[Any], Any]:
    """A result column's values, and their dtype."""
    if name.removeprefix("result_") in REMARKS:
        return [_ROW_NUMBER.sub("", cell) or None for cell in cells], None
    if name == "result_call_probabilities":
        return [list(map(_figure, cell.split("|"))) if cell else None for cell in cells], object
    return list(map(_figure, cells)), float


def priced(frame: Any, flags: Flags, price: Callable[[list[object]], list[AnyEntry]]) -> Any:
    """A copy of the frame with its results, which replace those of an earlier pricing."""
    book = _read(Book, frame, flags)
    entries = price([json.loads(entry.text) for entry in book.entries()])
    written = book.written([Outcome(json.dumps(each.model_dump()).encode()) for each in entries])
    headings, *rows = csv.reader(io.StringIO(written.decode(), newline=""))
    result = frame.loc[:, [not is_result(str(name), flags.solve) for name in frame.columns]].copy()
    for at, name in enumerate(headings):
        if is_result(name, flags.solve):
            values, dtype = _values(name, [row[at] for row in rows])
            result[name] = pandas.Series(values, dtype=dtype).array
    return result


def chain(frame: Any, flags: Flags) -> Chain:
    """The frame's quotes."""
    return _read(Chain, frame, flags)
