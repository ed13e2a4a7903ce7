"""Implied volatilities a second on one core, from the bytes of a batch or a book to those of its reply.

`python -m benchmarks.implied` prints this table alone.
"""

import asyncio
import gc
import json
import math
import random
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import pricing
from app import books
from app.execution.local import InProcessExecutor
from app.jobs.batch import Entry, price_all, read_batch, write_batch
from app.jobs.problems import Outcome
from benchmarks.tables import print_table
from pricing.core.budget import Limits

Quote = dict[str, Any]

HEADINGS = ["Quotes", "Solved a second", "Worst error in volatility"]
_CURVE = {
    "rate": None,
    "rate_curve": {"times": [0.25, 1, 2], "zero_rates": [0.043, 0.04, 0.037]},
    "dividends": [{"time": 0.2, "fraction": 0.01}, {"time": 0.7, "fraction": 0.01}],
}
_CASH = {"dividends": [{"time": 0.2, "amount": 0.8}, {"time": 0.7, "amount": 0.8}]}
_DAILY_IN = {"type": "barrier", "option_type": "put", "knock": "in", "lower_barrier": 70}
# Each case's count of quotes, and what it adds to the market and to the contract.
_CASES: dict[str, tuple[int, Quote, Quote]] = {
    "Europeans": (5000, {}, {"type": "european"}),
    "Europeans, a curve and proportional dividends": (2000, _CURVE, {"type": "european"}),
    "Europeans, cash dividends": (100, _CASH, {"type": "european"}),
    "Americans": (400, {}, {"type": "american"}),
    "American puts": (200, {}, {"type": "american", "option_type": "put"}),
    "Americans, cash dividends": (60, _CASH, {"type": "american"}),
    "Bermudans, 12 dates": (60, {}, {"type": "bermudan", "exercise": {"count": 12}}),
    "Knock-in puts, 52 dates": (5, {}, _DAILY_IN | {"monitoring": {"count": 52}}),
}


def _quotes(count: int, market: Quote, contract: Quote) -> Iterator[tuple[Quote, float]]:
    """Calls and puts within a deviation of the spot, each with the volatility that priced it."""
    rng = random.Random(0)
    for number in range(count):
        volatility = rng.uniform(0.15, 0.45)
        maturity = round(rng.uniform(0.1, 2), 2)
        strike = round(100 * math.exp(rng.uniform(-1, 1) * volatility * math.sqrt(maturity)))
        terms = {"option_type": rng.choice(["call", "put"]), "strike": strike, "maturity": maturity}
        quote = {
            "id": str(number),
            "market": {"spot": 100, "rate": 0.04, "dividend_yield": 0.015} | market,
            "contract": terms | contract,
        }
        model = {"type": "black_scholes", "volatility": volatility}
        price = pricing.price(quote | {"model": model}).price
        if abs(price - abs(strike - 100)) > 1e-3:  # the intrinsic value fixes no volatility
            yield quote | {"price": price}, volatility


def _solved(entries: list[Entry]) -> list[Outcome]:
    return asyncio.run(price_all(entries, InProcessExecutor(), Limits(), math.inf))


def _batch(body: bytes) -> bytes:
    entries, _ = read_batch(body, 50_000)
    return write_batch(entries, _solved(entries))


def _book(body: bytes) -> bytes:
    options = books.Options(solve="volatility")
    entries, reading = books.trades(body, options)
    return books.priced(body, options, reading, _solved(entries))[0]


def _as_csv(quotes: list[Quote]) -> bytes:
    rows = [
        {"id": each["id"], **each["market"], **each["contract"], "price": each["price"]}
        for each in quotes
    ]
    heading = ",".join(rows[0]).replace(",type", ",contract")
    return "\n".join([heading, *(",".join(map(str, row.values())) for row in rows)]).encode()


def _timed(work: Callable[[bytes], bytes], body: bytes) -> tuple[float, bytes]:
    """The median of three runs' CPU time, and the reply."""
    gc.freeze()  # as in the service
    times = []
    for _ in range(3):
        started = time.process_time()
        reply = work(body)
        times.append(time.process_time() - started)
    return statistics.median(times), reply


def _row(name: str, seconds: float, found: list[float], true: tuple[float, ...]) -> list[str]:
    worst = max(abs(one - other) for one, other in zip(found, true, strict=True))
    return [name, f"{float(f'{len(true) / seconds:.2g}'):,.0f}", f"{worst:.0e}"]


def rows() -> Iterator[list[str]]:
    """A row for each case as a batch, and for the flat Europeans and Americans as a book."""
    for name, case in _CASES.items():
        quotes, true = zip(*_quotes(*case), strict=True)
        body = json.dumps({"implied_volatility_requests": quotes}).encode()
        seconds, reply = _timed(_batch, body)
        entries = json.loads(reply)["implied_volatility_results"]
        yield _row(name, seconds, [entry["result"]["volatility"] for entry in entries], true)
        if name in ("Europeans", "Americans"):
            seconds, reply = _timed(_book, _as_csv(list(quotes)))
            heading, *lines = (line.split(",") for line in reply.decode().splitlines())
            at = heading.index("result_volatility")
            yield _row(f"{name}, in a CSV book", seconds, [float(line[at]) for line in lines], true)


if __name__ == "__main__":
    print_table(HEADINGS, rows())
