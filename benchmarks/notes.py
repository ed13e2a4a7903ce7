"""Autocallables: whole warm `pricing.price` calls, with delta, gamma, the estimate and the outlook.

`python -m benchmarks.notes` prints this table alone.
"""

import statistics
import time
from collections.abc import Callable
from typing import Any

import pricing
from benchmarks.cases import YARDSTICK
from benchmarks.tables import print_table

HEADINGS = ["Note on 100", "Tolerance", "Estimate", "Of a chance", "Engine", "ms", "Over Y"]
_BLACK_SCHOLES = {"type": "black_scholes", "volatility": 0.25}
_HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.6, "rho": -0.7}
_DAILY = {
    "type": "autocallable",
    "notional": 100,
    "maturity": 2,
    "observations": {"count": 8},
    "coupon": 0.02,
    "call_levels": [None, 1.0, 0.98, 0.96, 0.94, 0.92, 0.9, 0.88],
    "knock_in_level": 0.65,
    "knock_in_monitoring": {"count": 504},
}
_MEMORY = _DAILY | {"coupon_level": 0.75, "memory": True}
_PLAIN = _MEMORY | {"call_levels": None, "call_level": 1, "knock_in_monitoring": None}
_MONTHLY = _PLAIN | {"maturity": 5, "observations": {"count": 60}, "coupon": 0.007}
_ACCRUING = _PLAIN | {"maturity": 3, "observations": {"count": 750}, "coupon": 0.0003}
_CASES: dict[str, tuple[dict[str, Any], dict[str, Any], float]] = {
    "Two years, quarterly, daily knock-in": (_BLACK_SCHOLES, _DAILY, 1e-4),
    "The same with memory": (_BLACK_SCHOLES, _MEMORY, 1e-4),
    "60 monthly observations with memory": (_BLACK_SCHOLES, _MONTHLY, 1e-4),
    "750 daily observations with memory": (_BLACK_SCHOLES, _ACCRUING, 1e-4),
    "Heston, two years, quarterly, daily knock-in": (_HESTON, _DAILY, 1e-3),
    "Heston, the same with memory": (_HESTON, _MEMORY, 1e-3),
}
_ROUND_SECONDS = 0.4


def _seconds(work: Callable[[], object]) -> float:
    """The median time of one call."""
    times: list[float] = []
    while sum(times) < _ROUND_SECONDS:
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return statistics.median(times)


def _row(name: str, yardstick: float) -> list[str]:
    model, contract, tolerance = _CASES[name]
    market = {"spot": 100, "rate": 0.04, "dividend_yield": 0.02}
    request = {"market": market, "model": model, "contract": contract, "tolerance": tolerance}
    result = pricing.price(request)
    assert result.outlook is not None
    seconds = _seconds(lambda: pricing.price(request))
    errors = tolerance, result.diagnostics.error_estimate, result.outlook.probability_error
    times = f"{1e3 * seconds:.1f}", f"{seconds / yardstick:.2f}"
    return [name, *(f"{error:.0e}" for error in errors), result.diagnostics.engine, *times]


def rows() -> list[list[str]]:
    yardstick = _seconds(lambda: YARDSTICK.price(100))
    return [_row(name, yardstick) for name in _CASES]


if __name__ == "__main__":
    print_table(HEADINGS, rows())
