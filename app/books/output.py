"""A book with its results: as CSV, in the workbook that came, or as a new workbook."""

import datetime
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from app.books import columns, table, times
from app.books.assembly import Cell
from app.books.cells import Broken, Percent, Value
from app.books.columns import squeezed
from app.books.layout import Layout
from app.books.rows import Reader

Results = dict[str, float | list[Any] | str]  # a trade's, by the names that follow `result_`
Written = TypeVar("Written")
_FIRST_YEAR = 1901  # that every spreadsheet counts alike


def results_of(entry: dict[str, Any]) -> Results:
    """A batch entry as the cells of the result columns."""
    if entry["error"]:
        return {"error": entry["error"]["detail"]}
    values = entry["result"] | entry["result"]["diagnostics"]
    values |= values.get("outlook") or {}
    solve = None if "price" in entry["result"] else "volatility"
    cells = {name: values[name] for name in columns.FIGURES[solve] if values.get(name) is not None}
    codes = "|".join(warning["code"] for warning in values["warnings"])
    return cells | {"engine": values["engine"], "warnings": codes}


def _names(results: Sequence[Results], *solved: str | None) -> list[str]:
    """The result columns. A Greek or an outlook has one only if some trade has it."""
    unasked = {*columns.ASKED_GREEKS, *columns.OUTLOOK}.difference(*results)
    figures = [name for solve in solved for name in columns.FIGURES[solve] if name not in unasked]
    return [*figures, *columns.REMARKS]


def _stored(value: float | list[Any] | str) -> Value:
    return "|".join(map(repr, value)) if isinstance(value, list) else value


def _typed(reader: Reader, layout: Layout, at: int, text: str) -> Value:
    """A CSV cell as a number or a date if it is surely one, and else as its text."""
    if (column := layout.columns.get(at)) is None or not reader.reads(at):
        mark = re.escape(reader.decimal_mark)
        # Three decimals may be a group of thousands.
        plain = rf"-?(?:0|[1-9][0-9]*)(?:{mark}(?![0-9]{{3}}$)[0-9]+)?"
        is_number = column is None and len(text) <= 15 and re.fullmatch(plain, text)
        return float(text.replace(",", ".")) if is_number else text
    if not isinstance(cell := reader.cell(at, text), Cell):
        return text
    if column.kind == "number" and math.isfinite(cell.value):
        if "%" in text:
            return Percent(cell.value)
        return float(f"{cell.value * 100:.15g}") if "%" in cell.text else float(cell.value)
    if column.kind == "date" and not re.search(r":|^\d{5}[.,]", cell.text):
        day = datetime.date.fromisoformat(cell.value)
        return day if day.year >= _FIRST_YEAR and times.after_date(cell.text) is None else text
    return int(text) if re.fullmatch(r"[1-9][0-9]{0,14}", text) else text


class Output:
    """A book's rows, and the results of its trades by the index of their rows."""

    def __init__(self, layout: Layout, results: dict[int, Results], solve: str | None) -> None:
        self._layout = layout
        self._names = _names(list(results.values()), solve)
        self._results = results | {layout.header: {name: f"result_{name}" for name in self._names}}
        # The columns of an earlier pricing.
        self._earlier = {
            at: squeezed(heading)
            for at, heading in enumerate(layout.headings)
            if at not in layout.columns and columns.is_result(heading, solve)
        }

    def _extended(
        self, written: Callable[[Any], Written]
    ) -> Iterator[tuple[list[str], list[Written], list[str]]]:
        """Each row's cells under the header, its results, and its cells beyond the header."""
        width = len(self._layout.headings)
        for index, row in enumerate(self._layout.rows):
            if index < self._layout.header or not row:
                yield row, [], []
                continue
            results = self._results.get(index, {})
            added = [written(results.get(name, "")) for name in self._names]
            yield row[:width] + [""] * (width - len(row)), added, row[width:]

    def _kept(self, cells: list[Written]) -> list[Written]:
        if not self._earlier:
            return cells
        return [cell for at, cell in enumerate(cells) if at not in self._earlier]

    def csv(self, decimal_mark: str) -> bytes:
        """The file in its own dialect."""
        dialect = self._layout.dialect

        def written(value: float | list[Any] | str) -> str:
            if isinstance(value, str):
                return value.encode(dialect.encoding, "replace").decode(dialect.encoding)
            return str(_stored(value)).replace(".", decimal_mark)

        rows = (
            self._kept(own) + added + rest if added else own
            for own, added, rest in self._extended(written)
        )
        return table.write(rows, dialect)

    def workbook(self) -> bytes:
        """The workbook that came, or else a new one."""
        return self._edited() if self._layout.sheet.workbook else self._new()

    def _new(self) -> bytes:
        from app.books.xlsx.writing import new_workbook

        layout = self._layout
        reader = layout.reader()
        rows = list[Sequence[Value]]()
        for index, (own, added, rest) in enumerate(self._extended(_stored)):
            cells: list[Value] = list(own)
            if index > layout.header:
                cells = [_typed(reader, layout, at, text) for at, text in enumerate(own)]
            rows.append([*self._kept(cells), *added, *rest] if added else cells)
        return new_workbook(rows, layout.header)

    def _edited(self) -> bytes:
        """Earlier results are replaced where they are, and new columns go after the last in use."""
        from app.books.xlsx.editing import Edits, edited

        rows, header, _, workbook, sheet = self._layout.sheet
        assert workbook is not None
        named = {squeezed(f"result_{name}"): name for name in self._names}
        places = {at: named.get(key, "") for at, key in self._earlier.items()}
        new = [name for name in self._names if name not in places.values()]
        places |= dict(enumerate(new, max(map(len, rows[header:]))))
        edits: Edits = {
            index: {at: _stored(results.get(name, "")) for at, name in places.items()}
            for index, results in self._results.items()
        }
        edits[header] |= {at: rows[header][at] for at in self._earlier}
        # A row whose trade is gone loses its results. Any other, such as a row of totals, is the user's.
        marks = [at for at in self._earlier if places[at] in ("engine", "error")]
        for index, row in enumerate(rows[header:], header):
            cells = (row[at] for at in marks if at < len(row))
            if index not in edits and any(each and not isinstance(each, Broken) for each in cells):
                edits[index] = dict.fromkeys(self._earlier, "")
        return edited(workbook, sheet, edits, header, len(rows[header]))


def workbook_of_entries(entries: Sequence[dict[str, Any]]) -> bytes:
    """A workbook of batch entries: each one's id and its results."""
    from app.books.xlsx.writing import new_workbook

    results = list(map(results_of, entries))
    solved = [
        key for key, names in columns.FIGURES.items() if any(names[0] in each for each in results)
    ]
    names = _names(results, *solved)
    rows: list[list[Value]] = [["id", *(f"result_{name}" for name in names)]]
    for number, (entry, cells) in enumerate(zip(entries, results, strict=True), 1):
        rows.append([entry["id"] or number, *(_stored(cells.get(name, "")) for name in names)])
    return new_workbook(rows, 0)
