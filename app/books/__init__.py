"""Books, as CSV or as workbooks: one trade a row in, and the same rows with their results out."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from app.books import advice, columns
from app.books.assembly import Unused
from app.books.layout import Layout, Purpose
from app.books.output import Output, results_of
from app.books.printable import printable
from app.books.rows import Options
from app.books.sheets import MOST_BYTES, WORKBOOK_TYPE
from app.jobs.batch import Entry
from app.jobs.problems import Outcome, refused
from app.jobs.work import Kind
from pricing.errors import PricingError

__all__ = ["Book", "Options", "priced", "trades"]


def _column_at_fault(field: str) -> str:
    """The name of the column that gives a field, such as `strike` for `contract.strike`."""
    path = field.split(".")
    if "calendar" in path:
        return "calendar"
    return path[0] if len(path) == 1 or path[1] == "type" else path[1]


def _purpose(solve: str | None, has_model: bool) -> Purpose:
    fields = columns.ours(solve)
    needs = (
        *advice.NEEDS_OF_QUOTE,
        ("contract",),
        ("price", "bid", "ask") if solve else ("model",),
    )
    of_model = (each.name for each in fields.values() if each.field.startswith("model."))
    return Purpose(
        fields,
        needs,
        lambda headings, given: columns.match(headings, solve, given),
        frozenset(of_model if has_model else ()),
    )


class Reading(NamedTuple):
    """What writing a book's results needs to know of its cells."""

    decimal_mark: str
    rows: list[int]  # the index of each row that holds a trade
    unused: dict[int, list[Unused]]
    unreadable: dict[int, PricingError]


class Book:
    """A file's rows, read as trades."""

    def __init__(
        self,
        data: bytes,
        options: Options,
        reading: Reading | None = None,
        model: dict[str, Any] | None = None,
        most_bytes: int = MOST_BYTES,
    ) -> None:
        """With the `reading` of an earlier Book of this file, it can only write results.

        A `model` is that of every row. A workbook may inflate to `most_bytes`.
        """
        self._solve = solve = options.solve
        self._layout = layout = Layout(
            data, options, _purpose(solve, model is not None), most_bytes
        )
        self.is_workbook = layout.sheet.workbook is not None
        self._rows, self._header, self.dialect = layout.rows, layout.header, layout.dialect
        headings = layout.headings
        self._columns = layout.columns
        self._names = {column.name: headings[at].strip() for at, column in self._columns.items()}
        self._ignored = layout.unused()
        self._entries = list[Entry]()
        self.reading = reading or self._read({"model": model} if model else {})

    def _read(self, shared: dict[str, Any]) -> Reading:
        body = self._rows[self._header + 1 :]
        reader = self._layout.reader()
        reading = Reading(reader.decimal_mark, [], {}, {})
        kind: Kind = "implied" if self._solve else "price"
        for index, row in enumerate(body, self._header + 1):
            try:
                if not (trade := reader.trade(row)):
                    continue
                self._entries.append(Entry(kind, json.dumps(trade.request | shared)))
                if trade.unused:
                    reading.unused[index] = trade.unused
            except PricingError as error:
                reading.unreadable[index] = error.with_traceback(None)
            reading.rows.append(index)
        return reading

    def entries(self) -> list[Entry]:
        """The trades whose cells could be read."""
        return self._entries

    def _is_two_sided(self, row: list[str]) -> bool:
        """Whether the row's price is the middle of its bid and ask."""
        filled = {
            each.name for at, each in self._columns.items() if "".join(row[at : at + 1]).strip()
        }
        return filled & {"price", "bid", "ask"} == {"bid", "ask"}

    def _explained(self, index: int, problem: dict[str, Any]) -> dict[str, Any]:
        """The problem, told by row and column."""
        parts = []
        for fault in problem["errors"]:
            name = _column_at_fault(fault["field"])
            where = f"column {self._names.get(name, name)}: " if name else ""
            if name == "price" and self._is_two_sided(self._rows[index]):
                where = f"the middle of {self._names['bid']} and {self._names['ask']}: "
            parts.append(where + fault["message"])
        detail = f"row {index + 1}, " + ("; ".join(parts) or problem["detail"])
        return problem | {"detail": printable(detail)}

    def _unused(self, row: list[str], unused: Sequence[Unused]) -> list[dict[str, str]]:
        """A warning for each cell that might be expected to move the price, and did not."""
        found = [
            ("unused_column", self._layout.headings[at].strip(), why)
            for at, why in self._ignored.items()
            if at < len(row) and row[at].strip()
        ]
        found += [(code, self._names.get(name, name), why) for code, name, why in unused]
        return [
            {"code": printable(f"{code}:{name}"), "message": f"The column {name} {why}."}
            for code, name, why in found
        ]

    def _results(self, outcomes: Sequence[Outcome]) -> Iterator[tuple[int, dict[str, Any]]]:
        """For each trade, its row's index and its batch entry."""
        remaining = iter(outcomes)
        labels = [at for at, column in self._columns.items() if column.name == "id"]
        _, indices, unused, unreadable = self.reading
        for index in indices:
            row = self._rows[index]
            if index in unreadable:
                entry = {"result": None, "error": json.loads(refused(unreadable[index]).body)}
            else:
                entry = json.loads(next(remaining).body.decode())
                if (result := entry["result"]) and (self._ignored or index in unused):
                    result["diagnostics"]["warnings"] += self._unused(row, unused.get(index, ()))
            entry["id"] = next((row[at] for at in labels if at < len(row)), None)
            if entry["error"]:
                entry["error"] = self._explained(index, entry["error"])
            yield index, entry

    def results(self, outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
        """Each trade's batch entry, given the outcomes of `entries`."""
        return [entry for _, entry in self._results(outcomes)]

    def _output(self, outcomes: Sequence[Outcome]) -> Output:
        results = {index: results_of(entry) for index, entry in self._results(outcomes)}
        return Output(self._layout, results, self._solve)

    def csv(self, outcomes: Sequence[Outcome]) -> bytes:
        """The book with its results, as CSV."""
        return self._output(outcomes).csv("." if self.is_workbook else self.reading.decimal_mark)

    def workbook(self, outcomes: Sequence[Outcome]) -> bytes:
        """The book with its results, as a workbook."""
        return self._output(outcomes).workbook()

    def written(self, outcomes: Sequence[Outcome]) -> bytes:
        """The file with its results, which replace those of an earlier pricing."""
        return self.workbook(outcomes) if self.is_workbook else self.csv(outcomes)


def trades(
    data: bytes, options: Options, most_bytes: int = MOST_BYTES
) -> tuple[list[Entry], Reading]:
    """A file's trades, and what `priced` needs of its cells."""
    book = Book(data, options, most_bytes=most_bytes)
    return book.entries(), book.reading


def priced(
    data: bytes,
    options: Options,
    reading: Reading,
    outcomes: Sequence[Outcome],
    most_bytes: int = MOST_BYTES,
) -> tuple[bytes, str]:
    """The file with the outcomes of its `trades`, and its media type."""
    book = Book(data, options, reading, most_bytes=most_bytes)
    text = f"text/csv; charset={book.dialect.charset}"
    return book.written(outcomes), WORKBOOK_TYPE if book.is_workbook else text
