"""The reply to a request. Names and codes are plain strings, so that a new one breaks no client."""

from typing import Any

from pydantic import ConfigDict

from pricing.core.fields import Schema
from pricing.core.sheet import (
    Printed,
    Row,
    Sheet,
    doubt,
    figures,
    greek_digits,
    measured,
    rounded,
    table,
)

_GREEKS = ("delta", "gamma", "vega", "theta", "rho", "vanna", "volga", "charm", "yield_rho")
# Chances are printed to this at best.
_FINEST_CHANCE = 1e-4


class Reply(Schema):
    """Every field is always sent, and a client should let new ones pass."""

    model_config = ConfigDict(extra="ignore", json_schema_serialization_defaults_required=True)


class PriceWarning(Reply):
    """Something to know before using the price."""

    code: str
    """A stable name, such as `not_converged` or `greeks_inaccurate`."""
    message: str
    """What it means for this request."""

    def __str__(self) -> str:
        return f"warning {self.code}: {self.message}"


class ExerciseInterval(Reply):
    """Spots between which exercise is best on one date."""

    time: float
    """The date, in years from today."""
    lower: float | None
    """The lowest such spot, in currency; null if there is none."""
    upper: float | None
    """The highest such spot, in currency; null if there is none."""


class Diagnostics(Printed, Reply):
    """How the price was found and how good it is."""

    engine: str
    """The engine that did the work."""
    error_estimate: float
    """How far `price` may be from the true price, in currency. It is an estimate, tested against
    independent methods as docs/accuracy.md describes, and not a proven bound."""
    tolerance: float
    """The wanted error, in currency: the request's, or the default."""
    converged: bool
    """Whether `error_estimate` is at most `tolerance`."""
    grid_points: int | None
    """The most points in space on any date; null for a closed form."""
    time_steps: int | None
    """The number of steps from maturity back to today; null for a closed form."""
    elapsed_ms: float
    """Time spent computing, in milliseconds."""
    warnings: list[PriceWarning]
    """Things to know before using the price."""
    exercise_boundary: list[ExerciseInterval] | None
    """Where exercise is best, by date: one entry for each interval. Null without early exercise."""
    version: str
    """The release that made this result."""

    def _time(self) -> str:
        return f"{self.elapsed_ms:.{1 if self.elapsed_ms < 10 else 0}f} ms"

    def _fact(self) -> Row:
        verdict = "converged" if self.converged else "NOT converged"
        return "engine", f"{self.engine}, {verdict} to {self.tolerance:.3g}, {self._time()}"

    def _notes(self) -> list[str]:
        return list(map(str, self.warnings))

    def _sheet(self) -> Sheet:
        boundary = self.exercise_boundary
        others = {
            "error_estimate": doubt(self.error_estimate),
            "grid_points": self.grid_points,
            "time_steps": self.time_steps,
            "exercise_boundary": boundary and f"{len(boundary)} intervals",
            "version": self.version,
        }
        facts = [(name, str(value)) for name, value in others.items() if value]
        return Sheet("Diagnostics", [self._fact(), *facts], notes=self._notes())


class Labelled(Reply):
    """A reply under the label of its request."""

    id: str | None
    """The request's `id`."""

    def _title(self, kind: str) -> str:
        return kind if self.id is None else f"{kind}: {self.id}"


class NoteOutlook(Printed, Reply):
    """What may become of an autocallable, under the pricing measure."""

    observation_times: list[float]
    """The observations from today on, in years."""
    call_probabilities: list[float]
    """The chance that it is called on each."""
    loss_probability: float
    """The chance that it repays less than its notional."""
    expected_life: float
    """The mean time to its call or maturity, in years."""
    probability_error: float
    """How far any of these chances may be off."""

    def _sheet(self) -> Sheet:
        error = max(self.probability_error, _FINEST_CHANCE)
        facts = [
            ("loss_probability", measured(self.loss_probability, error)),
            ("expected_life", f"{self.expected_life:.3g} years"),
        ]
        calls = list(zip(self.observation_times, self.call_probabilities, strict=True))
        headings = ["observation", "call_probability"]
        rows = table(headings, calls, lambda call: [f"{call[0]:.4g}", rounded(call[1], error)])
        return Sheet("Outlook", facts, rows if any(self.call_probabilities) else ())


class PriceResult(Printed, Labelled):
    """A price, its Greeks and its diagnostics."""

    price: float
    """Value today, in currency per unit of the asset."""
    delta: float
    """First derivative of the price in the spot, in units of the asset."""
    gamma: float
    """Second derivative of the price in the spot, in units of the asset per unit of currency."""
    vega: float | None = None
    """Change in price, in currency, per 1.00 of volatility. Null unless asked for."""
    theta: float | None = None
    """Change in price, in currency, per year that passes. Null unless asked for."""
    rho: float | None = None
    """Change in price, in currency, per 1.00 of rate. Null unless asked for."""
    vanna: float | None = None
    """Change in delta per 1.00 of volatility. Null unless asked for."""
    volga: float | None = None
    """Change in vega, in currency, per 1.00 of volatility. Null unless asked for."""
    charm: float | None = None
    """Change in delta per year that passes. Null unless asked for."""
    yield_rho: float | None = None
    """Change in price, in currency, per 1.00 of yield or foreign rate. Null unless asked for."""
    outlook: NoteOutlook | None = None
    """The chances of a call and of a loss. Null unless the contract is an autocallable."""
    diagnostics: Diagnostics
    """How the price was found and how good it is."""

    def _headline(self) -> str:
        return measured(self.price, self.diagnostics.error_estimate)

    def _sheet(self) -> Sheet:
        return price_sheet(self, "Price")


def price_sheet(result: Any, kind: str) -> Sheet:
    """What is shown of a price, on one asset or on several. Of a matrix it is the diagonal."""
    report = result.diagnostics
    digits = greek_digits(result.price, report.error_estimate)
    facts: list[Row] = [("price", result._headline())]
    for name in _GREEKS:
        if (value := getattr(result, name)) is None:
            continue
        if name == "gamma" and isinstance(value, list):
            name, value = "gamma (diagonal)", [row[at] for at, row in enumerate(value)]
        facts.append((name, figures(value, digits)))
    outlook = result.outlook._sheet() if result.outlook else Sheet("")
    facts += [report._fact(), *outlook.facts]
    return Sheet(result._title(kind), facts, outlook.rows, report._notes())
