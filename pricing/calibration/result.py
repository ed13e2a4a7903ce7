"""The reply to a calibration."""

from typing import Annotated, Any

from pydantic import WrapSerializer

from pricing.core.sheet import Printed, Row, Sheet, figures
from pricing.models import TaggedModel
from pricing.result import Labelled, PriceWarning, Reply


def _without_nulls(value: object) -> object:
    if isinstance(value, dict):
        return {name: _without_nulls(each) for name, each in value.items() if each is not None}
    return type(value)(map(_without_nulls, value)) if isinstance(value, list | tuple) else value


def _parameter(name: str, value: Any) -> Row:
    if name == "slices":
        return name, f"{len(value)}, with {sum(len(each.spots) for each in value)} volatilities"
    return name, figures(value.volatilities if name == "volatility_curve" else value, 6)


class FittedQuote(Reply):
    """One quote, beside the model."""

    id: str | None
    """The quote's `id`."""
    maturity: float | None
    """Its time to expiry, in years; null if its contract could not be placed."""
    strike: float | None
    """Its strike, in currency; null likewise."""
    market_volatility: float | None
    """Its Black-Scholes implied volatility, a decimal per square root of a year; null if it has none."""
    model_volatility: float | None
    """The Black-Scholes implied volatility of `model_price`, for the same contract in the same market."""
    model_price: float | None
    """The contract's price under the model, in currency. It may be null for a quote that is not used."""
    used: bool
    """Whether it was fitted."""
    reason: str | None
    """Why it was not; null if it was."""


class CalibrationDiagnostics(Reply):
    """How the fit went."""

    converged: bool
    """Whether the search came to its end, and every quote used was priced with the model that it found.
    It does not say that the model fits well: `rmse` does."""
    elapsed_ms: float
    """Time spent computing, in milliseconds."""
    warnings: list[PriceWarning]
    """Things to know before using the model."""
    version: str
    """The release that made this result."""


class CalibrationResult(Printed, Labelled):
    """A model, and how it prices the quotes."""

    # A serializer with an annotated result would replace the models' schema.
    model: Annotated[TaggedModel, WrapSerializer(lambda model, dump: _without_nulls(dump(model)))]
    """The model, as a request for a price takes it."""
    rmse: float
    """The root of the weighted mean of the squared errors in implied volatility, over the quotes used:
    a decimal per square root of a year."""
    quotes: list[FittedQuote]
    """The quotes, in the order sent."""
    diagnostics: CalibrationDiagnostics
    """How the fit went."""

    def _sheet(self) -> Sheet:
        report = self.diagnostics
        facts = [
            _parameter(name, value)
            for name, value in self.model
            if name != "type" and value is not None
        ]
        used = sum(quote.used for quote in self.quotes)
        verdict = "converged" if report.converged else "NOT converged"
        facts += [
            ("rmse", f"{self.rmse:.2g} in volatility, over {used} of {len(self.quotes)} quotes"),
            ("fit", f"{verdict}, {report.elapsed_ms:.0f} ms"),
        ]
        title = self._title(f"Calibration of {self.model.type}")
        return Sheet(title, facts, notes=list(map(str, report.warnings)))
