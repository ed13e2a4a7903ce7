"""A file of trades, priced here, through a service or on a cluster."""

import asyncio
import json
import math
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from app.books import Book, Options
from app.books.output import workbook_of_entries
from app.books.printable import printable
from app.cli import display
from app.cli.fitted import read_model, with_model
from app.errors import ServiceError
from app.execution import Executor
from app.execution.cluster import DaskExecutor
from app.execution.container import usable_cores
from app.execution.local import InProcessExecutor, LocalExecutor, load
from app.jobs.batch import PREFIXES, Entry, entries_of, price_all, write_batch
from app.jobs.body import decode_json, split_json
from app.jobs.problems import Outcome
from app.settings import ServiceSettings
from pricing import PricingError
from pricing.core.budget import Limits
from pricing.errors import bad_field

# A comment or a Markdown fence before it is a fault of JSON, and should be told as one.
JSON_START = re.compile(
    rb"[\s\0\xef\xbb\xbf\xfe\xff]*+(?:(?://|/\*|```).*+\s*+)*+(?:\{|\[[\s\0]*[{\]])"
)
# Fewer trades than this are done before other processes would have started.
_FEW = 20


class Venue(NamedTuple):
    """Where to price."""

    settings: ServiceSettings
    url: str | None
    api_key: str | None
    scheduler: str | None


def _parsed(outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
    return [json.loads(outcome.body) for outcome in outcomes]


class _Trades(NamedTuple):
    """A file's trades, and how their outcomes become a file again or a list of batch entries."""

    entries: list[Entry]
    seconds: float | None
    written: Callable[[Sequence[Outcome]], bytes]
    results: Callable[[Sequence[Outcome]], list[dict[str, Any]]] = _parsed
    book: Book | None = None


def _entry(text: str, options: Options) -> Entry:
    """A trade that has `spots` is a basket, and one with a price but no model wants its volatility."""
    keys = set(re.findall(r'"(spots|model|price|bid|ask)"\s*:', text))
    if options.solve or (keys and keys <= {"price", "bid", "ask"}):
        return Entry("implied", text)
    return Entry("basket" if "spots" in keys else "price", text)


def _alone(outcomes: Sequence[Outcome]) -> bytes:
    entry = json.loads(outcomes[0].body)
    return json.dumps(entry["result"] or entry["error"]).encode() + b"\n"


def _listed(outcomes: Sequence[Outcome]) -> bytes:
    return b"[%b]\n" % b",".join(each.body for each in outcomes)


def is_json(data: bytes, options: Options) -> bool:
    """Whether the file is JSON. Raises if it is, and an option is one for columns."""
    if not JSON_START.match(data):
        return False
    for name in ("column", "set", "sheet"):
        if getattr(options, name):
            raise bad_field(f"--{name}", "is for a CSV file or a workbook, and this is JSON")
    return True


def _read(data: bytes, options: Options, model: dict[str, Any] | None, most_bytes: int) -> _Trades:
    """The file's trades. Their results take the form that they came in."""
    if model and options.solve:
        raise bad_field("--model", "has no meaning with --solve")
    if not is_json(data, options):
        book = Book(data, options, model=model, most_bytes=most_bytes)
        return _Trades(book.entries(), None, book.written, book.results, book)
    trades = _read_json(data, options)
    if model:
        return trades._replace(entries=[with_model(entry, model) for entry in trades.entries])
    return trades


def _written(trades: _Trades, outcomes: Sequence[Outcome], suffix: str) -> bytes:
    """The results in the form that a file's name asks for, or else in the form that came in."""
    book = trades.book
    if suffix == ".xlsx":
        return book.workbook(outcomes) if book else workbook_of_entries(trades.results(outcomes))
    if book and suffix in (".csv", ".txt"):
        return book.csv(outcomes)
    if book and book.is_workbook and suffix == ".json":
        return json.dumps(book.results(outcomes)).encode() + b"\n"
    return trades.written(outcomes)


def _read_json(data: bytes, options: Options) -> _Trades:
    text = decode_json(data)
    parts = split_json(text)
    if isinstance(parts, list):
        return _Trades([_entry(part, options) for part in parts], None, _listed)
    if not any(f"{prefix}requests" in parts for prefix in PREFIXES.values()):
        return _Trades([_entry(text, options)], None, _alone)
    entries, seconds = entries_of(parts)
    if options.solve and any(entry.kind != "implied" for entry in entries):
        raise bad_field("--solve", "in a batch, list the prices under implied_volatility_requests")
    return _Trades(entries, seconds, lambda outcomes: write_batch(entries, outcomes) + b"\n")


async def _price(trades: _Trades, venue: Venue, progress: Callable[[int], None]) -> list[Outcome]:
    settings = venue.settings
    chosen: Executor = InProcessExecutor()
    if venue.scheduler:
        chosen = DaskExecutor(venue.scheduler)
    elif len(trades.entries) >= _FEW:
        chosen = LocalExecutor(settings.processes or usable_cores(), settings.memory_limit_bytes)
        if trades.seconds:  # a batch's limit is on the wall's clock, so fill the cache first
            load()
    try:
        limits = Limits(settings.time_limit, settings.memory_limit_bytes)
        return await price_all(trades.entries, chosen, limits, trades.seconds or math.inf, progress)
    finally:
        await chosen.close()


def is_terminal(output: Path | None) -> bool:
    """Whether the results go to a terminal. Raises, before any work, if they cannot be written."""
    if output is None:
        return sys.stdout.isatty()
    with output.open("ab") as file:
        return file.isatty()


def _complain(message: str) -> None:
    print(printable(message), file=sys.stderr)


def price_file(
    name: str, output: Path | None, options: Options, venue: Venue, fit: Path | None = None
) -> int:
    """Price the file and write the results; return the exit status. `fit` holds a model for all."""
    try:
        suffix = output.suffix.lower() if output else ""
        if suffix in (".xls", ".xlsb", ".ods"):
            raise bad_field("--output", f"{suffix} is not written; give a name in .xlsx or .csv")
        model = read_model(fit) if fit else None
        data = sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
        trades = _read(data, options, model, venue.settings.max_body_bytes)
        to_terminal = is_terminal(output)
        with display.progress_bar(len(trades.entries)) as progress:
            if venue.url:
                from app.cli.remote import price_through  # httpx is slow to import

                outcomes = price_through(venue.url, venue.api_key, trades.entries, progress)
            else:
                outcomes = asyncio.run(_price(trades, venue, progress))
        results = trades.results(outcomes)
        if to_terminal:
            display.show(results)
        elif output is not None:
            output.write_bytes(_written(trades, outcomes, suffix))
        else:
            sys.stdout.buffer.write(trades.written(outcomes))
    except (OSError, PricingError, ServiceError) as error:
        _complain(f"fgt-pricer: {error}")
        return 2
    if failures := [entry["error"]["detail"] for entry in results if entry["error"]]:
        _complain(f"{len(failures)} of {len(results)} trades failed. The first: {failures[0]}")
        return 1
    return 0
