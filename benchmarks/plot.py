"""Error against time on the ten-date Bermudan put, drawn to docs/error_against_time.png."""

import statistics
from pathlib import Path

from matplotlib.figure import Figure

import pricing
from benchmarks import quantlib
from benchmarks.cases import CASES
from benchmarks.quantlib import Pricer
from benchmarks.speed import sample

_CASE = CASES[0]
_FLOOR = 1e-13  # the true price has no more digits
_TIGHTEST = {"de_fgt": 11, "cos": 11, "conv": 9, "pide": 6, "multinomial_fgt": 4}


def _ours(engine: str, tolerance: float) -> Pricer:
    return lambda spot: (
        pricing.price(_CASE.request(spot) | {"engine": engine, "tolerance": tolerance}).price
    )


def draw() -> None:
    """Each of our points is a tolerance, and each of QuantLib's a grid."""
    curves = {
        name: [_ours(name, 10.0**-digits) for digits in range(2, most + 1)]
        for name, most in _TIGHTEST.items()
    }
    curves["QuantLib finite differences"] = [
        quantlib.bermudan_put(50 * 2**k, 100 * 2**k) for k in range(7)
    ]
    figure = Figure((7, 4.6), layout="constrained")
    axes = figure.add_subplot(
        xscale="log",
        yscale="log",
        xlabel="Milliseconds",
        ylabel="Error of the price",
        title=_CASE.name,
    )
    for name, pricers in curves.items():
        errors = [max(abs(price(100) - _CASE.exact), _FLOOR) for price in pricers]
        times = [1e3 * statistics.median(sample(price)) for price in pricers]
        axes.plot(times, errors, "o-" if name in _TIGHTEST else "ks--", label=name, markersize=4)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs/error_against_time.png", dpi=110)
