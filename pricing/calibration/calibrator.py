"""From quotes to a model: validate, screen, fit, price the quotes again, report."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pricing.calibration import engines
from pricing.calibration.arbitrage import disagreements
from pricing.calibration.chain import ANY_MODEL, expiry_of
from pricing.calibration.curve import CurveFit
from pricing.calibration.fit import Fit
from pricing.calibration.parameters import FAMILIES, check_values
from pricing.calibration.parametric import ParametricFit
from pricing.calibration.repricing import VAGUE, Progress, Repriced, fit_and_reprice
from pricing.calibration.request import CalibrationRequest
from pricing.calibration.result import CalibrationResult
from pricing.calibration.screening import LATE, Quotes, named
from pricing.calibration.surface import SurfaceFit
from pricing.contracts.vanilla import EuropeanOption
from pricing.core.budget import Budget, Limits
from pricing.core.problem import Notice
from pricing.errors import bad_field, refusal
from pricing.market import Market
from pricing.models.gaussian import BlackScholes
from pricing.models.local import LocalVolatility
from pricing.numerics import black_inverse, clock
from pricing.request import PriceRequest, validate
from pricing.valuation.intake import admit
from pricing.valuation.unusual_inputs import FAR_LEVEL, HIGH_VOLATILITY
from pricing.version import VERSION

_OTHERS: dict[str, tuple[Any, list[str]]] = {
    "black_scholes": (BlackScholes, ["volatility"]),
    "local_volatility": (LocalVolatility, []),
}
# Reading the quotes may take this share of the time.
_FOR_READING = 0.5


def _model_class(model_type: str) -> tuple[Any, list[str]]:
    """The class, and the names of its parameters."""
    family = FAMILIES.get(model_type)
    return (family.model, list(family.parameters)) if family else _OTHERS[model_type]


def _check_parameters(request: CalibrationRequest) -> None:
    fixed, start = request.fixed or {}, request.start or {}
    check_values(*_model_class(request.model_type), fixed, "fixed")
    check_values(*_model_class(request.model_type), start, "start")
    for name in sorted(start.keys() & fixed.keys()):
        raise bad_field(f"start.{name}", "is also fixed; give it in one of the two")


def _ready_fit(request: CalibrationRequest, quotes: Quotes) -> Fit:
    """The way of fitting, with its libraries loaded."""
    fixed = request.fixed or {}
    if request.model_type == "black_scholes":
        return CurveFit(fixed.get("volatility"))
    if request.model_type == "local_volatility":
        return SurfaceFit(quotes.last_expiry.problem)
    return ParametricFit(request.model_type, fixed, request.start or {})


def _about_quotes(quotes: Quotes) -> Iterator[Notice]:
    chain, used = quotes.chain, quotes.used
    if quotes.faults:
        count = f"{len(quotes.faults)} of {len(quotes.sent)} quotes"
        message = f"{count} were left out, each with its reason: "
        message += named(sorted(quotes.faults), quotes.sent)
        yield Notice(code="quotes_left_out", message=f"{message}.")
    far = np.abs(np.log(chain.strikes / quotes.market.spot)) > math.log(FAR_LEVEL)
    if odd := sorted(chain.places[used & (far | (quotes.volatilities > HIGH_VOLATILITY))].tolist()):
        message = (
            f"The volatility is above {HIGH_VOLATILITY:.0%}, or the strike over {FAR_LEVEL:g} times "
            f"from the spot, in {named(odd, quotes.sent)}."
        )
        yield Notice(code="unusual_input", message=message)
    yield from disagreements(quotes)


def _shortfalls(quotes: Quotes, repriced: Repriced, seconds: float) -> Iterator[Notice]:
    """Each reason that the fit has not converged."""
    if repriced.is_late or repriced.fitted.is_late or (LATE,) in quotes.faults.values():
        message = (
            f"The fit ran out of time, at a time limit of {seconds:g} s. "
            "The model is the best found so far; a longer time_limit may find a better one."
        )
        yield Notice(code="out_of_time", message=message)
        yield Notice(code="not_converged", message="The time limit ended the fit.")
    elif repriced.fitted.is_stalled or not repriced.is_still:
        message = "The fit was still moving after its last step. The model is the best found."
        yield Notice(code="not_converged", message=message)
    if places := sorted(quotes.chain.places[quotes.used & ~repriced.checked].tolist()):
        message = (
            "No engine priced these quotes under the model within the limits, so their model_price "
            f"and model_volatility, and the rmse, are estimates: {named(places, quotes.sent)}."
        )
        yield Notice(code="not_repriced", message=message)


def _rows(quotes: Quotes, repriced: Repriced) -> list[dict[str, Any]]:
    """The fields of each `FittedQuote`."""
    chain = quotes.chain
    shown = np.where(quotes.used | repriced.checked, 1.0, np.nan)
    columns = {
        "maturity": chain.maturities,
        "strike": chain.strikes,
        "market_volatility": quotes.volatilities,
        "model_volatility": shown * repriced.volatilities,
        "model_price": shown * repriced.prices,
    }
    table = np.full((len(quotes.sent), len(columns)), np.nan)
    table[chain.places] = np.column_stack(list(columns.values()))
    rows = []
    for place, (quote, numbers) in enumerate(zip(quotes.sent, table.tolist(), strict=True)):
        faults = quotes.faults.get(place, ())
        reason = "; ".join(f"{field}: {why}" if field else why for field, why in faults)
        figures = (number if math.isfinite(number) else None for number in numbers)
        own = {"id": quote.id, "used": not faults, "reason": reason or None}
        rows.append(dict(zip(columns, figures, strict=True)) | own)
    return rows


def calibrate_within(
    request: CalibrationRequest, limits: Limits, progress: Progress = len
) -> CalibrationResult:
    """The fit, within these limits. `progress` is told of each stage."""
    started = clock.perf_counter()
    _check_parameters(request)
    market = request.market
    contract = EuropeanOption(type="european", option_type="call", strike=market.spot, maturity=1)
    goal = PriceRequest(
        market=market, model=ANY_MODEL, contract=contract, time_limit=request.time_limit
    )
    limits, warnings = admit(goal, market, contract, limits)
    try:
        with np.errstate(all="ignore"):
            progress("Reading the quotes")
            budget = Budget(limits)
            quotes = Quotes(request, Budget(engines.portion(budget, _FOR_READING)))
            left, paused = engines.portion(budget, 1.0), clock.perf_counter()
            fit = _ready_fit(request, quotes)  # loading is not part of the time
            started += clock.perf_counter() - paused
            budget = Budget(left)
            quotes.value(Budget(engines.portion(budget, _FOR_READING)))
            if not quotes.used.any():
                raise quotes.refusal()
            warnings += _about_quotes(quotes)
            repriced = fit_and_reprice(quotes, fit, budget, progress)
            vague = quotes.used & repriced.checked & (repriced.doubts > VAGUE)
    except MemoryError:
        message = f"the fit needs more than {limits.memory_bytes / 2**20:g} MiB"
        raise refusal("too_expensive", "quotes", message) from None
    shortfalls = list(_shortfalls(quotes, repriced, limits.seconds))
    warnings += shortfalls + repriced.fitted.warnings
    if places := sorted(quotes.chain.places[vague].tolist()):
        message = f"The price's error leaves model_volatility open by more than {VAGUE:g} in "
        message += named(places, quotes.sent)
        warnings.append(Notice(code="volatility_inaccurate", message=f"{message}."))
    rows = _rows(quotes, repriced)
    diagnostics = {
        "converged": not shortfalls,
        "elapsed_ms": 1e3 * (clock.perf_counter() - started),
        "warnings": [warning._asdict() for warning in warnings],
        "version": VERSION,
    }
    fields = {"id": request.id, "model": repriced.fitted.model, "rmse": repriced.rmse}
    return CalibrationResult.model_validate(fields | {"quotes": rows, "diagnostics": diagnostics})


def calibrate(request: CalibrationRequest | Mapping[str, Any]) -> CalibrationResult:
    """Fit a model to quotes. Raises PricingError if the request is invalid, or has no quote to fit.

    Without a `time_limit` in the request, the limit is ten seconds.
    """
    checked = validate(CalibrationRequest, request)
    return calibrate_within(checked, Limits(checked.time_limit or Limits().seconds))


def warm() -> None:
    """Compile the kernels, or load them from numba's cache."""
    market = Market(spot=1, rate=0)
    contract = EuropeanOption(type="european", option_type="call", strike=1, maturity=1)
    black_inverse.warm()
    CurveFit(None)
    ParametricFit("heston", {}, {})
    SurfaceFit(expiry_of(market, contract).problem)
