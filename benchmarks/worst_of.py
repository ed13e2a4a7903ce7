"""Two-year quarterly worst-of notes, with their deltas, gammas, outlook and error estimate.

`python -m benchmarks.worst_of` prints this table alone.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pricing
from benchmarks.cases import YARDSTICK, correlated
from benchmarks.tables import print_table
from pricing.baskets.request import NOTE_EXAMPLE

HEADINGS = ["Note on 100", "Tolerance", "Engine", "Estimate", "ms", "Over Y"]
_DAILY = {"knock_in_monitoring": {"count": 504}}
_CONTINUOUS = {"knock_in_monitoring": {"continuous": True}}
# Each case's assets, tolerance, changes to the terms, and further Greeks.
_CASES: dict[str, tuple[int, float, dict[str, Any], list[str]]] = {
    "Two assets": (2, 1e-6, {}, []),
    "Three assets": (3, 1e-2, {}, []),
    "Three assets, with vega, theta and rho": (3, 1e-2, {}, ["vega", "theta", "rho"]),
    "Two assets, daily knock-in": (2, 0.1, _DAILY, []),
    "Three assets, continuous knock-in": (3, 0.1, _CONTINUOUS, []),
    "Five assets": (5, 0.1, {}, []),
    "Ten assets": (10, 0.1, {}, []),
}


def _seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def rows() -> Iterator[list[str]]:
    yardstick = min(_seconds(partial(YARDSTICK.price, 100.0)) for _ in range(5))
    for name, (assets, tolerance, terms, greeks) in _CASES.items():
        request = {
            "market": {"spots": [100] * assets, "rate": 0.04, "dividend_yields": [0.02] * assets},
            "model": correlated(assets, 0.6) | {"volatilities": [0.25] * assets},
            "contract": NOTE_EXAMPLE["contract"] | {"initial_levels": None} | terms,
            "tolerance": tolerance,
            "greeks": greeks,
        }
        found = pricing.price_basket(request).diagnostics
        seconds = _seconds(partial(pricing.price_basket, request))
        figures = (
            f"{found.error_estimate:.1e}",
            f"{1e3 * seconds:.0f}",
            f"{seconds / yardstick:.1f}",
        )
        yield [name, f"{tolerance:g}", found.engine, *figures]


if __name__ == "__main__":
    print_table(HEADINGS, rows())
