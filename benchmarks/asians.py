"""Arithmetic Asian calls under Black-Scholes: whole warm calls, with delta, gamma and the estimate."""

import statistics
import time
from collections.abc import Iterator

import QuantLib as ql  # noqa: N813

import pricing
from benchmarks.cases import YARDSTICK, black_scholes
from benchmarks.quantlib import DAYS, TODAY, Pricer
from benchmarks.tables import print_table

HEADINGS = ["Fixings", "ms", "Y over it", "Error", "Estimate", "Choi's ms", "Its error"]
# By the number of fixings in a year, from an independent forward recursion of densities.
_EXACT = {12: 6.446923039568, 252: 6.075982370512}
# QuantLib's density of quadrature nodes: its default, and less where that is very slow.
_CHOI_DENSITY = {12: 15, 252: 5}
_RATE, _YIELD, _VOLATILITY = 0.04, 0.02, 0.25


def _ours(count: int, spot: float) -> pricing.PriceResult:
    contract = {"type": "asian", "option_type": "call", "strike": 100, "maturity": 1}
    request = {
        "market": {"spot": spot, "rate": _RATE, "dividend_yield": _YIELD},
        "model": black_scholes(_VOLATILITY),
        "contract": contract | {"fixings": {"count": count}},
    }
    return pricing.price(request | {"tolerance": 1e-6})


def _choi(count: int, spot: float) -> float:
    """QuantLib's price alone. Its fixings are a day apart, so its rates are scaled to that life."""
    speed = 360 / count
    rate, income = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, speed * level, DAYS))
        for level in (_RATE, _YIELD)
    )
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), _VOLATILITY * speed**0.5, DAYS)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), income, rate, ql.BlackVolTermStructureHandle(surface)
    )
    dates = [TODAY + day for day in range(1, count + 1)]
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
    )
    option.setPricingEngine(ql.ChoiAsianEngine(process, _CHOI_DENSITY[count]))
    return float(option.NPV())


def _seconds(price: Pricer, calls: int) -> float:
    times = []
    for call in range(calls):
        started = time.process_time()
        price(100 + 1e-3 * call)
        times.append(time.process_time() - started)
    return statistics.median(times)


def _row(count: int, yardstick: float) -> list[str]:
    result = _ours(count, 100)
    ours = _seconds(lambda spot: _ours(count, spot).price, 101)
    started = time.process_time()
    rival_error = abs(_choi(count, 100) - _EXACT[count])
    theirs = time.process_time() - started
    errors = abs(result.price - _EXACT[count]), result.diagnostics.error_estimate
    row = [str(count), f"{1e3 * ours:.2f}", f"{yardstick / ours:.0f}"]
    return [*row, *(f"{each:.0e}" for each in errors), f"{1e3 * theirs:.0f}", f"{rival_error:.0e}"]


def rows() -> Iterator[list[str]]:
    yardstick = _seconds(YARDSTICK.price, 9)
    return (_row(count, yardstick) for count in _EXACT)


if __name__ == "__main__":
    print_table(HEADINGS, rows())
