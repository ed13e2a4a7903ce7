"""What vega, theta and rho cost: the whole request with them, over the same request without."""

import statistics
from collections.abc import Iterator
from typing import Any

import pricing
from benchmarks import real_trades
from benchmarks.cases import CASES
from benchmarks.speed import sample

HEADINGS = ["Case", "Engine", "Price, ms", "With vega, theta and rho, ms", "Ratio", "Warns"]

_ROUNDS = 5
_REAL_TRADES = (
    ("black_scholes", "American put"),
    ("black_scholes", "Daily out"),
    ("black_scholes", "Continuous"),
    ("merton", "American put"),
    ("kou", "Continuous"),
    ("variance_gamma", "Bermudan"),
    ("heston", "Daily in"),
    ("heston", "Bermudan"),
)


def requests() -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's name, and its request with no Greeks."""
    for model in ("black_scholes", "heston"):
        yield f"European, {model}", real_trades.request(model, "European", flat=True)
    for case in CASES:
        yield f"{case.name}, {case.tolerance:.0e}", case.request(100)
    for model, contract in _REAL_TRADES:
        yield f"Real market: {contract}, {model}", real_trades.request(model, contract)


def _row(name: str, plain: dict[str, Any]) -> list[str]:
    """The two requests take turns, so that a busy spell slows both."""
    price = pricing.price_basket if "spots" in plain["market"] else pricing.price
    whole = plain | {"greeks": ["vega", "theta", "rho"]}
    report = price(whole).diagnostics
    without: list[float] = []
    with_them: list[float] = []
    for _ in range(_ROUNDS):
        without += sample(lambda _: price(plain).price)
        with_them += sample(lambda _: price(whole).price)
    short, long = statistics.median(without), statistics.median(with_them)
    warns = any(warning.code == "greeks_inaccurate" for warning in report.warnings)
    times = f"{1e3 * short:.2f}", f"{1e3 * long:.2f}", f"{long / short:.1f}"
    return [name, report.engine, *times, "yes" if warns else ""]


def rows() -> Iterator[list[str]]:
    return (_row(*each) for each in requests())
