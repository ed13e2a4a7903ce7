"""CSV books: one trade a row in, and the same rows with their results out."""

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

_ASKED = ("vega", "theta", "rho")


class Book:
    """A file, read."""

    def __init__(self, data: bytes, options: Options) -> None:
        self._rows, self._header, self.dialect = table.read(data, columns.is_ours)
        headings = self._rows[self._header]
        self._columns = columns.match(headings)
        self._reader = Reader(
            headings, self._columns, self._rows[self._header + 1 :], options, self.dialect.delimiter
        )
        self._names = {column.name: headings[at].strip() for at, column in self._columns.items()}
        self._lookalikes = {
            at: heading.strip()
            for at, heading in enumerate(headings)
            if at not in self._columns
            and not columns.is_result(heading)
            and looks_like_input(heading)
        }

    def _trades(self) -> Iterator[tuple[int, Trade | PricingError]]:
        for index in range(self._header + 1, len(self._rows)):
            try:
                if trade := self._reader.trade(self._rows[index]):
                    yield index, trade
            except PricingError as error:
                yield index, error

    def entries(self) -> list[Entry]:
        """The trades whose cells could be read."""
        return [
            Entry("price", json.dumps(trade.request))
            for _, trade in self._trades()
            if isinstance(trade, Trade)
        ]

    def _explained(self, index: int, problem: dict[str, Any]) -> dict[str, Any]:
        """The problem, told by row and column."""
        parts = []
        for fault in problem["errors"]:
            path = fault["field"].split(".")
            name = (
                "calendar"
                if "calendar" in path
                else path[0]
                if path[1:2] in ([], ["type"])
                else path[1]
            )
            parts.append(
                (f"column {self._names.get(name, name)}: " if name else "") + fault["message"]
            )
        detail = f"row {index + 1}, " + ("; ".join(parts) or problem["detail"])
        return problem | {"detail": printable(detail)}

    def _unused(self, row: list[str], trade: Trade) -> list[dict[str, str]]:
        """A warning for each cell that might be expected to move the price, and did not."""
        own = [name for at, name in self._lookalikes.items() if at < len(row) and row[at].strip()]
        found = [
            ("unused_column", name, "looks like a market input, but was not used") for name in own
        ]
        found += [(code, self._names[name], why) for code, name, why in trade.unused]
        return [
            {"code": printable(f"{code}:{name}"), "message": f"The column {name} {why}."}
            for code, name, why in found
        ]

    def results(self, outcomes: Sequence[Outcome]) -> Iterator[tuple[int, dict[str, Any]]]:
        """For each trade its row's index and its batch entry, given the outcomes of `entries`."""
        remaining = iter(outcomes)
        labels = [at for at, column in self._columns.items() if column.name == "id"]
        for index, trade in self._trades():
            if isinstance(trade, Trade):
                entry = json.loads(next(remaining).body)
                if result := entry["result"]:
                    result["diagnostics"]["warnings"] += self._unused(self._rows[index], trade)
            else:
                entry = {"result": None, "error": json.loads(refused(trade).body)}
            entry["id"] = next(
                (self._rows[index][at] for at in labels if at < len(self._rows[index])), None
            )
            yield (
                index,
                entry | {"error": entry["error"] and self._explained(index, entry["error"])},
            )

    def _cells(self, entry: dict[str, Any]) -> dict[str, str]:
        if entry["error"]:
            return {
                "error": entry["error"]["detail"]
                .encode(self.dialect.encoding, "replace")
                .decode(self.dialect.encoding)
            }
        result = entry["result"]
        report = entry["result"]["diagnostics"]
        numbers = {
            name: (report if name in report else result)[name] for name in columns.RESULTS[:7]
        }
        cells = {
            name: repr(value).replace(".", self._reader.decimal_mark)
            for name, value in numbers.items()
            if value is not None
        }
        return cells | {
            "engine": report["engine"],
            "warnings": "|".join(each["code"] for each in report["warnings"]),
        }

    def written(self, outcomes: Sequence[Outcome]) -> bytes:
        """The file with its results, which replace those of an earlier pricing."""
        added = {index: self._cells(entry) for index, entry in self.results(outcomes)}
        names = [
            name
            for name in columns.RESULTS
            if name not in _ASKED or any(name in cells for cells in added.values())
        ]
        added[self._header] = {name: f"result_{name}" for name in names}
        headings = self._rows[self._header]
        kept = [at for at, heading in enumerate(headings) if not columns.is_result(heading)]

        def extended(index: int, row: list[str]) -> list[str]:
            if index < self._header or not row:
                return row
            own = [row[at] if at < len(row) else "" for at in kept]
            return [
                *own,
                *(added.get(index, {}).get(name, "") for name in names),
                *row[len(headings) :],
            ]

        return table.write(map(extended, range(len(self._rows)), self._rows), self.dialect)


def trades(data: bytes, options: Options) -> list[Entry]:
    """A file's trades."""
    return Book(data, options).entries()


def priced(data: bytes, options: Options, outcomes: Sequence[Outcome]) -> tuple[bytes, str]:
    """The file with the outcomes of its `trades`, and its charset."""
    book = Book(data, options)
    return book.written(outcomes), book.dialect.charset
