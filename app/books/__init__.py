"""CSV books: one trade a row in, and the same rows with their results out."""

import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from app.books import columns, table
from app.books.assembly import Unused
from app.books.lookalikes import looks_like_input
from app.books.printable import printable
from app.books.rows import Options, Reader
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


class Reading(NamedTuple):
    """What writing a book's results needs to know of its cells."""

    decimal_mark: str
    rows: list[int]  # the index of each row that holds a trade
    unused: dict[int, list[Unused]]
    unreadable: dict[int, PricingError]


class Book:
    """A CSV file's rows, read as trades."""

    def __init__(self, data: bytes, options: Options, reading: Reading | None = None) -> None:
        """With the `reading` of an earlier Book of this file, it can only write results."""
        self._rows, self._header, self.dialect = table.read(data, columns.is_ours)
        headings = self._rows[self._header]
        self._solve = solve = options.solve
        self._columns = columns.match(headings, solve)
        self._names = {column.name: headings[at].strip() for at, column in self._columns.items()}
        self._kept = [at for at, each in enumerate(headings) if not columns.is_result(each, solve)]
        own = {at: headings[at].strip() for at in self._kept if at not in self._columns}
        self._lookalikes = {
            at: name
            for at, name in own.items()
            if looks_like_input(name) and not columns.is_result(name)
        }
        self._entries = list[Entry]()
        self.reading = reading or self._read(options)

    def _read(self, options: Options) -> Reading:
        headings, *body = self._rows[self._header :]
        reader = Reader(headings, self._columns, body, options, self.dialect.delimiter)
        reading = Reading(reader.decimal_mark, [], {}, {})
        kind: Kind = "implied" if options.solve else "price"
        for index, row in enumerate(body, self._header + 1):
            try:
                if not (trade := reader.trade(row)):
                    continue
                self._entries.append(Entry(kind, json.dumps(trade.request)))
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
        own = [name for at, name in self._lookalikes.items() if at < len(row) and row[at].strip()]
        ignored = "looks like a market input, but was not used"
        found = [("unused_column", name, ignored) for name in own]
        found += [(code, self._names[name], why) for code, name, why in unused]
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
                if (result := entry["result"]) and (self._lookalikes or index in unused):
                    result["diagnostics"]["warnings"] += self._unused(row, unused.get(index, ()))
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
        values |= values.get("outlook") or {}
        codes = [warning["code"] for warning in values["warnings"]]
        cells = {"engine": values["engine"], "warnings": "|".join(codes)}
        for name in columns.FIGURES[self._solve]:
            if (value := values.get(name)) is not None:
                text = "|".join(map(repr, value)) if isinstance(value, list) else repr(value)
                cells[name] = text.replace(".", self.reading.decimal_mark)
        return cells

    def written(self, outcomes: Sequence[Outcome]) -> bytes:
        """The file with its results, which replace those of an earlier pricing."""
        added = {index: self._cells(entry) for index, entry in self._results(outcomes)}
        unasked = {*columns.ASKED_GREEKS, *columns.OUTLOOK}.difference(*added.values())
        figures = [name for name in columns.FIGURES[self._solve] if name not in unasked]
        names = [*figures, *columns.REMARKS]
        added[self._header] = {name: f"result_{name}" for name in names}
        width = len(self._rows[self._header])

        def extended(index: int, row: list[str]) -> list[str]:
            if index < self._header or not row:
                return row
            own = [row[at] if at < len(row) else "" for at in self._kept]
            results = [added.get(index, {}).get(name, "") for name in names]
            return own + results + row[width:]

        return table.write(itertools.starmap(extended, enumerate(self._rows)), self.dialect)


def trades(data: bytes, options: Options) -> tuple[list[Entry], Reading]:
    """A file's trades, and what `priced` needs of its cells."""
    book = Book(data, options)
    return book.entries(), book.reading


def priced(
    data: bytes, options: Options, reading: Reading, outcomes: Sequence[Outcome]
) -> tuple[bytes, str]:
    """The file with the outcomes of its `trades`, and its charset."""
    book = Book(data, options, reading)
    return book.written(outcomes), book.dialect.charset
