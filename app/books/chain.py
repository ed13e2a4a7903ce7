"""A chain, one quote a row, as a request for a calibration. It has a book's dialects and notation."""

import json
from collections import Counter
from collections.abc import Collection
from typing import Any

from app.books import advice, columns
from app.books.columns import Column
from app.books.layout import Layout, Purpose
from app.books.rows import Options
from app.books.sheets import MOST_BYTES
from app.jobs.problems import Outcome
from app.jobs.work import attempt
from pricing.calibration.request import ModelType
from pricing.calibration.result import CalibrationResult
from pricing.core.budget import Limits
from pricing.errors import PricingError, bad_field
from pricing.market import Market

_VALUES = ("volatility", "price", "bid", "ask")
_OWN = {name: Column(name, (name,), "number") for name in (*_VALUES, "weight")}
# Of a book's other columns, these and those of the market and the contract.
_SHARED = ("id", "model", "calendar", "reference_spot")


def _is_read(column: Column) -> bool:
    return column.name in _SHARED or column.field.startswith(("market.", "contract."))


def _match(headings: list[str], given: Collection[str]) -> dict[int, Column]:
    own = {
        at: _OWN[name] for at, name in enumerate(map(columns.squeezed, headings)) if name in _OWN
    }
    for name, count in Counter(column.name for column in own.values()).items():
        if count > 1:
            raise bad_field(name, f"is the name of {count} columns")
    if not {*given, *(column.name for column in own.values())}.intersection(_VALUES):
        there = advice.flags(headings, headings, given, ())
        raise bad_field("quotes", f"need a column volatility, or price, or bid and ask. {there}")
    rest = ["" if at in own else heading for at, heading in enumerate(headings)]
    others = columns.match(rest, given=given)
    return own | {at: column for at, column in others.items() if _is_read(column)}


def _purpose() -> Purpose:
    fields = {key: column for key, column in columns.ours(None).items() if _is_read(column)}
    return Purpose(fields | _OWN, (*advice.NEEDS_OF_QUOTE, ("option_type",), ("strike",)), _match)


class ChainOptions(Options):
    """The options of a book, and the model to fit."""

    model: ModelType | None = None
    """The `type` of the model. It is needed unless the file has a column `model`."""


class ChainResult(CalibrationResult):
    """A model fitted to a file, and the market that the file gave."""

    market: Market
    """The market, as a request for a price takes it."""


class Chain:
    """A file's quotes. A cell of the market, or the model, may be on every row or on only one."""

    def __init__(self, data: bytes, options: Options, most_bytes: int = MOST_BYTES) -> None:
        if options.solve:
            raise bad_field("solve", "has no meaning in a calibration")
        layout = Layout(data, options, _purpose(), most_bytes)
        header, found, reader = layout.header, layout.columns, layout.reader()
        body = layout.rows[header + 1 :]
        labels = [at for at, column in found.items() if column.name == "id"]
        # What to tell the user: each message, and its code.
        self._notes = {
            f"The column {layout.headings[at].strip()} {why}.": "unused_column"
            for at, why in layout.unused().items()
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
        if not self._quotes:
            raise bad_field("quotes", "the file has none under its header")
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


def calibrated(data: bytes, options: ChainOptions, limits: Limits, most_bytes: int) -> Outcome:
    """The reply to a chain that is fitted to the options' model, or else to the one that it names."""
    chain = Chain(data, options, most_bytes)
    request = chain.request() | ({"model_type": options.model} if options.model else {})
    if "model_type" not in request:
        raise bad_field("model", "is required; add it to the query, as in model=heston")
    outcome = attempt("calibration", json.dumps(request).encode(), limits)
    assert isinstance(outcome, Outcome)
    if outcome.status != 200:
        return outcome
    result = json.loads(outcome.body)
    chain.explain(result)
    result["market"] = request["market"]
    return outcome._replace(body=json.dumps(result, separators=(",", ":")).encode())
