"""A CSV chain, one quote a row, as a request for a calibration. It has a book's dialects and notation."""

import json
from collections import Counter
from typing import Any

from app.books import columns, table
from app.books.columns import Column
from app.books.lookalikes import looks_like_input
from app.books.rows import Options, Reader
from pricing.errors import PricingError, bad_field

_VALUES = ("volatility", "price", "bid", "ask")
_OWN = {name: Column(name, (name,), "number") for name in (*_VALUES, "weight")}
# Of a book's other columns, these and those of the market and the contract.
_SHARED = ("id", "model", "calendar", "reference_spot")


def _is_heading(heading: str) -> bool:
    return columns.is_ours(heading) or columns.squeezed(heading[:100]) in _OWN


def _match(headings: list[str]) -> dict[int, Column]:
    own = {
        at: _OWN[name] for at, name in enumerate(map(columns.squeezed, headings)) if name in _OWN
    }
    for name, count in Counter(column.name for column in own.values()).items():
        if count > 1:
            raise bad_field(name, f"is the name of {count} columns")
    if not any(column.name in _VALUES for column in own.values()):
        raise bad_field("quotes", "need a column volatility, or price, or bid and ask")
    others = columns.match(["" if at in own else heading for at, heading in enumerate(headings)])
    return own | {
        at: column
        for at, column in others.items()
        if column.name in _SHARED or column.field.startswith(("market.", "contract."))
    }


class Chain:
    """A file's quotes. A cell of the market, or the model, may be on every row or on only one."""

    def __init__(self, data: bytes, options: Options) -> None:
        rows, header, dialect = table.read(data, _is_heading)
        headings = rows[header]
        found = _match(headings)
        body = rows[header + 1 :]
        reader = Reader(headings, found, body, options, dialect.delimiter)
        labels = [at for at, column in found.items() if column.name == "id"]
        # What to tell the user: each message, and its code.
        self._notes = {
            f"The column {name.strip()} looks like a market input, but was not used.": "unused_column"
            for at, name in enumerate(headings)
            if at not in found and looks_like_input(name)
        }
        self._reasons = dict[int, str]()  # for the quotes that could not be read, by place
        self._quotes = list[dict[str, Any]]()
        shared = dict[int, dict[str, Any]]()
        for number, row in enumerate(body, header + 2):
            label = next((row[at].strip() for at in labels if at < len(row)), "") or f"row {number}"
            quote: dict[str, Any] = {"id": label[:1000]}
            try:
                if (trade := reader.trade(row)) is None:
                    continue
                cells = trade.request
                shared[len(self._quotes)] = cells["market"] | cells["model"]
                self._notes |= {
                    f"The column {name} {why}.": code for code, name, why in trade.unused
                }
                quote |= self._quote(cells)
            except PricingError as error:
                self._reasons[len(self._quotes)] = str(error)
            self._quotes.append(quote)
        if self._reasons and not shared:
            raise bad_field("quotes", f"no row could be read; the first has {self._reasons[0]}")
        self._market = self._agreed(shared)

    def _quote(self, cells: dict[str, Any]) -> dict[str, Any]:
        """Of several values in a row, a bid and ask go before a price, and that before a volatility."""
        given = [name for name in _VALUES if name in cells]
        forms = (["bid", "ask"], ["price"], ["volatility"], given)
        taken = next(form for form in forms if set(form) <= set(given))
        for name in set(given) - set(taken):
            message = f"The column {name} was not used on rows that have {' and '.join(taken)}."
            self._notes[message] = "unused_column"
        if "type" not in cells["contract"]:
            message = (
                "Rows with no contract were read as European. Options on shares are often American."
            )
            self._notes[message] = "assumed_european"
        values = {name: cells[name] for name in (*taken, "weight") if name in cells}
        return {"contract": {"type": "european"} | cells["contract"]} | values

    def _agreed(self, shared: dict[int, dict[str, Any]]) -> dict[str, Any]:
        """Each field as most rows have it. A row that differs is left out."""
        votes = Counter(
            (name, json.dumps(value)) for own in shared.values() for name, value in own.items()
        )
        agreed = {name: json.loads(text) for (name, text), _ in reversed(votes.most_common())}
        for place, own in shared.items():
            if name := next((name for name, value in own.items() if value != agreed[name]), None):
                column = "model" if name == "type" else name
                self._reasons[place] = f"{column}: differs from that of the other rows"
                self._quotes[place] = {"id": self._quotes[place]["id"]}
        return agreed

    def request(self) -> dict[str, Any]:
        """The request, with a `model_type` if the file names a model."""
        market = dict(self._market)
        model = {"model_type": market.pop("type")} if "type" in market else {}
        return {"market": market, "quotes": self._quotes} | model

    def explain(self, result: dict[str, Any]) -> None:
        """Add to a result what only the file could tell."""
        for place, reason in self._reasons.items():
            result["quotes"][place]["reason"] = reason
        notes = [{"code": code, "message": message} for message, code in self._notes.items()]
        result["diagnostics"]["warnings"] += notes
