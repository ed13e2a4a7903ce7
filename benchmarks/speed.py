"""Whole warm `pricing.price` calls, from a dict, beside QuantLib."""

import itertools
import statistics
import time

from benchmarks.cases import Case
from benchmarks.quantlib import Pricer

ROUNDS = 9
ROUND_SECONDS = 0.15
RIVAL_SECONDS = 4.0  # a rival that has used this much sits out the other rounds

# A new spot for every call, all within 0.1 of 100.
_SPOTS = (100 + 0.2 * (i * 0.6180339887498949 % 1 - 0.5) for i in itertools.count(1))


def sample(price: Pricer) -> list[float]:
    """The times of calls made for one round."""
    times: list[float] = []
    stop = time.perf_counter() + ROUND_SECONDS
    while (started := time.perf_counter()) < stop or not times:
        price(next(_SPOTS))
        times.append(time.perf_counter() - started)
    return times


def row(case: Case) -> list[str]:
    """One line of the table. The two sides take turns, so that a busy spell slows both."""
    result = case.price(100)
    started = time.perf_counter()
    rival_price = case.rival.price(100)
    theirs = [time.perf_counter() - started]
    rival_error = f"{abs(rival_price - case.exact):.0e}" if case.rival.same_trade else ""
    ours: list[float] = []
    for _ in range(ROUNDS):
        ours += sample(lambda spot: case.price(spot).price)
        if sum(theirs) < RIVAL_SECONDS:
            theirs += sample(case.rival.price)
    our_time = statistics.median(ours)
    their_time = statistics.median(theirs)
    ratio = their_time / our_time
    return [
        case.name,
        f"{case.tolerance:.0e}",
        result.diagnostics.engine,
        f"{1e3 * our_time:.2f}",
        f"{abs(result.price - case.exact):.0e}",
        f"{result.diagnostics.error_estimate:.0e}",
        case.rival.name,
        f"{1e3 * their_time:.3g}" if their_time < 1 else f"{1e3 * their_time:.0f}",
        rival_error,
        f"{ratio:.3g}" if ratio < 100 else f"{ratio:.0f}",
    ]


HEADINGS = [
    "Case",
    "Tolerance",
    "Engine",
    "ms",
    "Error",
    "Estimate",
    "QuantLib",
    "ms",
    "Error",
    "Ratio",
]
