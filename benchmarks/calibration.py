"""Calibration to the DAX quotes, beside QuantLib's. Run it alone with `python -m benchmarks calibration`."""

import statistics
import time
from collections.abc import Callable

import QuantLib as ql  # noqa: N813

import pricing
from benchmarks.quantlib import TODAY
from tests.data import dax

HEADINGS = ["DAX, 104 quotes", "ms", "Sum of squares", "QuantLib's ms", "Sum of squares", "Ratio"]
_RUNS = 5
# QuantLib's own tests start from these parameters, and integrate with this many points.
_HESTON = 0.1, 1.0, 0.1, 0.5, -0.5
_BATES = 0.0433, 1.0, 0.0433, 1.0, 0.0, 1.1098, -0.1285, 0.1702
_POINTS = 64


def _quantlib(model_type: str) -> float:
    """One descent from QuantLib's start; its sum of squared errors in volatility points."""
    days = ql.Actual365Fixed()
    dates = [TODAY + each for each in (0, *dax.DAYS)]
    rates = ql.YieldTermStructureHandle(
        ql.ZeroCurve(dates, [dax.ZERO_RATES[0], *dax.ZERO_RATES], days)
    )
    income = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, days))
    market = rates, income, ql.QuoteHandle(ql.SimpleQuote(dax.SPOT))
    if model_type == "heston":
        model = ql.HestonModel(ql.HestonProcess(*market, *_HESTON))
        engine = ql.AnalyticHestonEngine(model, _POINTS)
    else:
        model = ql.BatesModel(ql.BatesProcess(*market, *_BATES))
        engine = ql.BatesEngine(model, _POINTS)
    helpers = [
        ql.HestonModelHelper(
            ql.Period(term, ql.Days),
            ql.NullCalendar(),
            dax.SPOT,
            strike,
            ql.QuoteHandle(ql.SimpleQuote(volatility)),
            rates,
            income,
            ql.BlackCalibrationHelper.ImpliedVolError,
        )
        for strike, volatilities in dax.VOLATILITIES.items()
        for term, volatility in zip(dax.DAYS, volatilities, strict=True)
    ]
    for helper in helpers:
        helper.setPricingEngine(engine)
    method = ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8)
    model.calibrate(helpers, method, ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return sum((100 * helper.calibrationError()) ** 2 for helper in helpers)


def _ours(model_type: str) -> float:
    return dax.squared_points(pricing.calibrate(dax.request(model_type)))


def _timed(fit: Callable[[str], float], model_type: str) -> tuple[float, float]:
    started = time.process_time()
    squares = fit(model_type)
    return 1e3 * (time.process_time() - started), squares


def row(model_type: str) -> list[str]:
    """The median times of whole calibrations. The two sides take turns."""
    _ours(model_type)
    fits = [_ours] if model_type == "local_volatility" else [_ours, _quantlib]
    runs = [[_timed(fit, model_type) for fit in fits] for _ in range(_RUNS)]
    times = [statistics.median(run[side][0] for run in runs) for side in range(len(fits))]
    cells = [model_type]
    for milliseconds, (_, squares) in zip(times, runs[0], strict=True):
        cells += f"{milliseconds:.0f}", f"{squares:.2f}"
    return cells + ([f"{times[1] / times[0]:.1f}"] if times[1:] else ["", "", ""])


def rows() -> list[list[str]]:
    return [row(model_type) for model_type in ("heston", "bates", "local_volatility")]
