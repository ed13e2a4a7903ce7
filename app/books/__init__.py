"""CSV books: one trade a row in, and the same rows with their results out."""

import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any

from app.books import columns, table
from app.books.assembly import Trade
from app.books.lookalikes import looks_like_input
from app.books.printable import printable
from app.books.rows import Options, Reader
from app.jobs.batch import Entry
from app.jobs.problems import Outcome, refused
from pricing.errors import PricingError

__all__ = ["Book", "Options", "priced", "trades"]


def _column_at_fault(field: str) -> str:
    """The name of the column that gives a field, such as `strike` for `contract.strike`."""
    path = field.split(".")
    if "calendar" in path:
        return "calendar"
    return path[0] if len(path) == 1 or path[1] == "type" else path[1]


class Book:
    """A CSV file's rows, read as trades."""

    def __init__(self, data: bytes, options: Options) -> None:
        self._rows, self._header, self.dialect = table.read(data, columns.is_ours)
        headings = self._rows[self._header]
        self._columns = columns.match(headings)
        body = self._rows[self._header + 1 :]
        self._reader = Reader(headings, self._columns, body, options, self.dialect.delimiter)
        self._names = {column.name: headings[at].strip() for at, column in self._columns.items()}
        self._kept = [at for at, heading in enumerate(headings) if not columns.is_result(heading)]
        own = {at: headings[at].strip() for at in self._kept if at not in self._columns}
        self._lookalikes = {at: name for at, name in own.items() if looks_like_input(name)}

    def _trades(self) -> Iterator[tuple[int, Trade | PricingError]]:
        for index in range(self._header + 1, len(self._rows)):
            try:
                if trade := self._reader.trade(self._rows[index]):
                    yield index, trade
            except PricingError as error:
                yield index, error

    def entries(self) -> list[Entry]:
        """The trades whose cells could be read."""
        readable = (trade for _, trade in self._trades() if isinstance(trade, Trade))
        return [Entry("price", json.dumps(trade.request)) for trade in readable]

    def _explained(self, index: int, problem: dict[str, Any]) -> dict[str, Any]:
        """The problem, told by row and column."""
        parts = []
        for fault in problem["errors"]:
            name = _column_at_fault(fault["field"])
            where = f"column {self._names.get(name, name)}: " if name else ""
            parts.append(where + fault["message"])
        detail = f"row {index + 1}, " + ("; ".join(parts) or problem["detail"])
        return problem | {"detail": printable(detail)}

    def _unused(self, row: list[str], trade: Trade) -> list[dict[str, str]]:
        """A warning for each cell that might be expected to move the price, and did not."""
        own = [name for at, name in self._lookalikes.items() if at < len(row) and row[at].strip()]
        ignored = "looks like a market input, but was not used"
        found = [("unused_column", name, ignored) for name in own]
        found += [(code, self._names[name], why) for code, name, why in trade.unused]
        return [
            {"code": printable(f"{code}:{name}"), "message": f"The column {name} {why}."}
            for code, name, why in found
        ]

    def _results(self, outcomes: Sequence[Outcome]) -> Iterator[tuple[int, dict[str, Any]]]:
        """For each trade, its row's index and its batch entry."""
        remaining = iter(outcomes)
        labels = [at for at, column in self._columns.items() if column.name == "id"]
        for index, trade in self._trades():
            row = self._rows[index]
            if isinstance(trade, Trade):
                entry = json.loads(next(remaining).body)
                if result := entry["result"]:
                    result["diagnostics"]["warnings"] += self._unused(row, trade)
            else:
                entry = {"result": None, "error": json.loads(refused(trade).body)}
            entry["id"] = next((row[at] for at in labels if at < len(row)), None)
            if entry["error"]:
                entry["error"] = self._explained(index, entry["error"])
            yield index, entry

    def results(self, outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
        """Each trade's batch entry, given the outcomes of `entries`."""
        return [entry for _, entry in self._results(outcomes)]

    def _cells(self, entry: dict[str, Any]) -> dict[str, str]:
        """A batch entry as the cells of the result columns."""
        if entry["error"]:
            encoding = self.dialect.encoding
            return {"error": entry["error"]["detail"].encode(encoding, "replace").decode(encoding)}
        values = entry["result"] | entry["result"]["diagnostics"]
        codes = [warning["code"] for warning in values["warnings"]]
        cells = {"engine": values["engine"], "warnings": "|".join(codes)}
        for name in columns.FIGURES:
            if values[name] is not None:
                cells[name] = repr(values[name]).replace(".", self._reader.decimal_mark)
        return cells

    def written(self, outcomes: Sequence[Outcome]) -> bytes:
        """The file with its results, which replace those of an earlier pricing."""
        added = {index: self._cells(entry) for index, entry in self._results(outcomes)}
        unasked = set(columns.ASKED_GREEKS).difference(*added.values())
        names = [name for name in columns.RESULTS if name not in unasked]
        added[self._header] = {name: f"result_{name}" for name in names}
        width = len(self._rows[self._header])

        def extended(index: int, row: list[str]) -> list[str]:
            if index < self._header or not row:
                return row
            own = [row[at] if at < len(row) else "" for at in self._kept]
            results = [added.get(index, {}).get(name, "") for name in names]
            return own + results + row[width:]

        return table.write(itertools.starmap(extended, enumerate(self._rows)), self.dialect)


def trades(data: bytes, options: Options) -> list[Entry]:
    """A file's trades."""
    return Book(data, options).entries()


def priced(data: bytes, options: Options, outcomes: Sequence[Outcome]) -> tuple[bytes, str]:
    """The file with the outcomes of its `trades`, and its charset."""
    book = Book(data, options)
    return book.written(outcomes), book.dialect.charset
