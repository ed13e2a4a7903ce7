"""A request for many trades, and its result."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field

from pricing.baskets.request import BasketRequest, BasketResult
from pricing.core.fields import Number, Schema
from pricing.core.sheet import Printed, Row, Sheet, few, table
from pricing.errors import PricingError, refusal
from pricing.implied import ImpliedVolatilityRequest, ImpliedVolatilityResult
from pricing.problems import Problem
from pricing.request import PriceRequest
from pricing.result import Labelled, PriceResult, Reply


class _Entry(Printed, Labelled):
    def _sheet(self: Any) -> Sheet:
        sheet: Sheet = (
            self.result._sheet()
            if self.result
            else Sheet(self._title("Failed"), notes=[self.error.detail])
        )
        return sheet


class BatchRequest(Schema):
    """A book of trades. A fault inside one is that trade's error, and costs no other its price."""

    requests: list[PriceRequest] = Field(default_factory=list)
    """Options on one asset."""
    basket_requests: list[BasketRequest] = Field(default_factory=list)
    """Options on several assets."""
    implied_volatility_requests: list[ImpliedVolatilityRequest] = Field(default_factory=list)
    """Prices whose volatilities are wanted."""
    time_limit: Annotated[Number, Field(gt=0)] | None = None
    """Seconds for the whole batch, up to the server's limit, which is also the default."""


class BatchEntry(_Entry):
    """What became of one trade. One of `result` and `error` is null."""

    result: PriceResult | None
    """Its price."""
    error: Problem | None
    """Why it has none."""


class BasketBatchEntry(_Entry):
    """What became of one basket. One of `result` and `error` is null."""

    result: BasketResult | None
    """Its price."""
    error: Problem | None
    """Why it has none."""


class ImpliedVolatilityBatchEntry(_Entry):
    """What became of one price. One of `result` and `error` is null."""

    result: ImpliedVolatilityResult | None
    """Its volatility."""
    error: Problem | None
    """Why it has none."""


class BatchResult(Printed, Reply):
    """The results, in the order sent."""

    results: list[BatchEntry]
    """One for each of `requests`."""
    basket_results: list[BasketBatchEntry]
    """One for each of `basket_requests`."""
    implied_volatility_results: list[ImpliedVolatilityBatchEntry] = Field(default_factory=list)
    """One for each of `implied_volatility_requests`."""

    def _sheet(self) -> Sheet:
        return _listing([*self.results, *self.basket_results, *self.implied_volatility_results])


AnyEntry = BatchEntry | BasketBatchEntry | ImpliedVolatilityBatchEntry
Entry = TypeVar("Entry", bound=AnyEntry)


class BatchEntries(Printed, list[Entry]):
    """What became of each trade in a list, in its order."""

    @property
    def results(self) -> Self:
        """The same entries, under the name that a BatchResult gives them."""
        return self

    def _sheet(self) -> Sheet:
        return _listing(self)


def _row(labelled: tuple[str, AnyEntry]) -> Row:
    label, entry = labelled
    if entry.result is None:
        return [label, "failed"]
    return [label, entry.result._headline(), entry.result.diagnostics.engine]


def _listing(entries: Sequence[AnyEntry]) -> Sheet:
    """A trade with no id goes by its position, from 0."""
    labelled = [(entry.id or str(at), entry) for at, entry in enumerate(entries)]
    errors = [f"{label}: {each.error.detail}" for label, each in labelled if each.error]
    warned = [(label, each.result.diagnostics._notes()) for label, each in labelled if each.result]
    warnings = [f"{label}: {note}" for label, notes in warned for note in notes]
    count = sum(bool(notes) for _, notes in warned)
    title = f"Batch of {len(entries)}: {len(errors)} failed, {count} with warnings"
    rows = table(["trade", "result", "engine"], labelled, _row)
    return Sheet(title, rows=rows, notes=few(errors) + few(warnings))


def label_of(trade: object) -> str | None:
    """The id of a trade, which need not be valid."""
    label = trade.get("id") if isinstance(trade, Mapping) else getattr(trade, "id", None)
    return str(label) if isinstance(label, str) or type(label) in (int, float) else None


def unreached(seconds: float) -> PricingError:
    """The refusal of a trade that a batch had no time for."""
    message = f"not reached in the batch's time limit of {seconds:g} s"
    return refusal("too_expensive", "time_limit", message)
