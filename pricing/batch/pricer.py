"""`price_batch`: a list, a batch request or a DataFrame in, and each trade's result or error out."""

import contextlib
import functools
import logging
import math
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack, overload

from pricing import frames
from pricing.baskets.request import BasketRequest, BasketResult
from pricing.batch.pool import Pool
from pricing.batch.request import (
    AnyEntry,
    BasketBatchEntry,
    BatchEntries,
    BatchEntry,
    BatchRequest,
    BatchResult,
    ImpliedVolatilityBatchEntry,
    label_of,
    unreached,
)
from pricing.core.budget import Limits
from pricing.errors import PricingError, bad_field
from pricing.implied import ImpliedVolatilityRequest, ImpliedVolatilityResult, implied_volatility
from pricing.pricer import Job
from pricing.problems import WORKER_DIED, Problem, problem, problem_of
from pricing.request import Goal, PriceRequest, validate
from pricing.result import PriceResult

Trade = PriceRequest | BasketRequest | ImpliedVolatilityRequest
Progress = bool | Callable[[int, int], object]
_Outcome = PriceResult | BasketResult | ImpliedVolatilityResult | Problem

# For each kind of trade: what goes before `requests` and `results` in a batch, and its entry.
_KINDS: dict[type[Trade], tuple[str, Any]] = {
    PriceRequest: ("", BatchEntry),
    BasketRequest: ("basket_", BasketBatchEntry),
    ImpliedVolatilityRequest: ("implied_volatility_", ImpliedVolatilityBatchEntry),
}
_REDRAW_SECONDS = 0.2


class _Running(TypedDict, total=False):
    progress: Progress
    processes: int | None
    time_limit: float | None


class _Counter:
    """A line on standard error that rewrites itself, as both terminals and notebooks allow."""

    def __init__(self) -> None:
        self._drawn = -math.inf

    def __call__(self, done: int, total: int) -> None:
        if done == total or time.monotonic() - self._drawn > _REDRAW_SECONDS:
            self._drawn = time.monotonic()
            end = "\n" if done == total else ""
            print(f"\rPriced {done} of {total}", end=end, file=sys.stderr, flush=True)


def _solved(deadline: float, seconds: float, trade: Trade | Problem) -> _Outcome:
    """The deadline is by the time of day, which all processes share."""
    if isinstance(trade, Problem):
        return trade
    if (left := deadline - time.time()) <= 0:
        return problem_of(unreached(seconds))
    limits = Limits(min(trade.time_limit or Limits().seconds, left))
    try:
        if isinstance(trade, ImpliedVolatilityRequest):
            return implied_volatility(trade, limits)
        return Job[PriceResult | BasketResult](trade, limits).run()
    except PricingError as error:
        return problem_of(error)
    except Exception as error:
        logging.getLogger("pricing").exception("A trade failed.")
        return problem("internal_error", f"The library failed: {error!r}")


def _cost(outcome: _Outcome) -> float:
    return 0.0 if isinstance(outcome, Problem) else outcome.diagnostics.elapsed_ms / 1e3


def _kind(trade: object) -> type[Trade]:
    """A trade that has `spots` is a basket, and one with a price but no model wants its volatility."""
    if not isinstance(trade, Mapping):
        return next((kind for kind in _KINDS if isinstance(trade, kind)), PriceRequest)
    if "model" not in trade and trade.keys() & {"price", "bid", "ask"}:
        return ImpliedVolatilityRequest
    market = trade.get("market")
    has_spots = "spots" in market if isinstance(market, Mapping) else hasattr(market, "spots")
    return BasketRequest if has_spots else PriceRequest


def _checked(kind: type[Trade], trade: object) -> Trade | Problem:
    try:
        return validate(kind, trade)
    except PricingError as error:
        return problem_of(error)


def _entries(
    trades: Sequence[tuple[type[Trade], object]],
    progress: Progress,
    processes: int | None,
    time_limit: float | None,
) -> list[Any]:
    """The entry of each trade, which comes with its kind."""
    seconds = time_limit or math.inf
    work = functools.partial(_solved, time.time() + seconds, seconds)
    report = progress if callable(progress) else _Counter() if progress else None
    entries: list[Any] = [None] * len(trades)
    if report:
        report(0, len(trades))
    with contextlib.closing(Pool(work, [_checked(*each) for each in trades], processes)) as pool:
        for done, (at, outcome) in enumerate(pool.values(_cost, problem_of(WORKER_DIED)), 1):
            kind, trade = trades[at]
            result, error = (None, outcome) if isinstance(outcome, Problem) else (outcome, None)
            _, entry = _KINDS[kind]
            entries[at] = entry.model_construct(id=label_of(trade), result=result, error=error)
            if report:
                report(done, len(trades))
    return entries


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Trade)


def _whole_batch(
    batch: Mapping[str, Any], progress: Progress, processes: int | None, time_limit: float | None
) -> BatchResult:
    """The batch is validated without its trades, so that a fault in one is its own."""
    shell: dict[str, object] = {
        name: [] if _is_list(part) else part for name, part in batch.items()
    }
    limits = (validate(BatchRequest, shell).time_limit, time_limit)
    trades = [
        (kind, trade)
        for kind, (prefix, _) in _KINDS.items()
        for trade in batch.get(f"{prefix}requests", ())
    ]
    entries = _entries(trades, progress, processes, min(filter(None, limits), default=None))
    lists = {
        f"{prefix}results": [each for each in entries if isinstance(each, entry)]
        for prefix, entry in _KINDS.values()
    }
    return BatchResult.model_validate(lists)


@overload
def price_batch(
    trades: frames.Frame,
    *,
    columns: frames.Columns | None = None,
    set: frames.Cells | None = None,
    solve: Literal["volatility"] | None = None,
    date_order: frames.DateOrder | None = None,
    decimal: frames.DecimalMark | None = None,
    **running: Unpack[_Running],
) -> frames.Frame: ...
@overload
def price_batch(
    trades: BatchRequest | Mapping[str, Any], **running: Unpack[_Running]
) -> BatchResult: ...
@overload
def price_batch(
    trades: Iterable[PriceRequest], **running: Unpack[_Running]
) -> BatchEntries[BatchEntry]: ...
@overload
def price_batch(
    trades: Iterable[BasketRequest], **running: Unpack[_Running]
) -> BatchEntries[BasketBatchEntry]: ...
@overload
def price_batch(
    trades: Iterable[ImpliedVolatilityRequest], **running: Unpack[_Running]
) -> BatchEntries[ImpliedVolatilityBatchEntry]: ...
@overload
def price_batch(
    trades: Iterable[Goal | Mapping[str, Any]], **running: Unpack[_Running]
) -> BatchEntries[Any]: ...
def price_batch(
    trades: Any,
    *,
    columns: frames.Columns | None = None,
    set: frames.Cells | None = None,
    solve: Literal["volatility"] | None = None,
    date_order: frames.DateOrder | None = None,
    decimal: frames.DecimalMark | None = None,
    progress: Progress = False,
    processes: int | None = None,
    time_limit: float | None = None,
) -> Any:
    """Price many trades on all cores. Each gets its own result or error, in the order given.

    A list of requests gives a list of entries, and a batch request a BatchResult. A DataFrame with
    a book's columns gives a copy with `result_` columns; `columns`, `set`, `solve`, `date_order`
    and `decimal` are then the command's flags.

    `progress` is True for a count on standard error, or a function of the trades done and their total.
    `processes` fixes the number of workers; with 1 there are none. `time_limit` is in seconds, for
    the whole batch. Raises PricingError only for a fault that is no one trade's.
    """
    if processes is not None and (type(processes) is not int or processes < 1):
        raise bad_field("processes", "should be a whole number, at least 1")
    running = progress, processes, validate(BatchRequest, {"time_limit": time_limit}).time_limit
    flags = frames.Flags(columns, set, solve, date_order, decimal)
    if frames.is_frame(trades):
        kind = ImpliedVolatilityRequest if solve else PriceRequest

        def price_rows(rows: list[object]) -> list[AnyEntry]:
            return _entries([(kind, row) for row in rows], *running)

        return frames.reader().priced(trades, flags, price_rows)
    frames.refuse_given(flags._asdict())
    if isinstance(trades, BatchRequest | Mapping):
        return _whole_batch(dict(trades), *running)
    if not _is_list(trades):
        raise bad_field("", "should be a list of requests, a batch request or a DataFrame")
    return BatchEntries(_entries([(_kind(trade), trade) for trade in trades], *running))
