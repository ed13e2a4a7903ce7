"""The Black-Scholes volatility of a price: the request, its result and the function between them."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import model_validator

from pricing.contracts import TaggedContract
from pricing.core.budget import Limits
from pricing.core.fields import Amount, Number
from pricing.core.sheet import Printed, Sheet, measured
from pricing.errors import invalid
from pricing.market import Market
from pricing.numerics import clock
from pricing.request import Goal, validate
from pricing.result import Diagnostics, Labelled
from pricing.valuation.intake import admit
from pricing.valuation.inversion import invert
from pricing.valuation.reporting import summary


class ImpliedVolatilityRequest(Goal):
    """An option and its price."""

    market: Market
    """Today's spot, rates and dividends."""
    contract: TaggedContract
    """The option."""
    price: Number | None = None
    """Its price, in currency."""
    bid: Amount | None = None
    """The price bid, in currency. With `ask`, their middle stands for `price`."""
    ask: Amount | None = None
    """The price asked, in currency; at least `bid`."""

    @model_validator(mode="after")
    def _has_one_price(self) -> Self:
        bid, ask = self.bid, self.ask
        if bid is None and ask is None:
            if self.price is None:
                raise invalid("is required, or else bid and ask", "price")
        elif self.price is not None:
            raise invalid("give either this, or bid and ask", "price")
        elif bid is None:
            raise invalid("is required with ask", "bid")
        elif ask is None:
            raise invalid("is required with bid", "ask")
        elif bid > ask:
            raise invalid(f"{bid:.12g} is above the ask, {ask:.12g}: the quote is crossed", "bid")
        return self

    @property
    def target(self) -> float:
        """The price to meet."""
        return ((self.bid or 0.0) + (self.ask or 0.0)) / 2 if self.price is None else self.price


class ImpliedVolatilityResult(Printed, Labelled):
    """The volatility that gives a price."""

    volatility: float
    """The Black-Scholes volatility, a decimal per square root of a year."""
    volatility_error: float
    """About how far the volatility may be off: the error estimate over the price's slope in it."""
    diagnostics: Diagnostics
    """Of the last price. Its error estimate is of the true price at `volatility` against `price`."""

    def _headline(self) -> str:
        return f"volatility {measured(self.volatility, self.volatility_error)}"

    def _sheet(self) -> Sheet:
        report = self.diagnostics
        facts = [("volatility", measured(self.volatility, self.volatility_error)), report._fact()]
        return Sheet(self._title("Implied volatility"), facts, notes=report._notes())


def implied_volatility(
    request: ImpliedVolatilityRequest | Mapping[str, Any], limits: Limits | None = None
) -> ImpliedVolatilityResult:
    """The volatility at which the option has this price, with the errors and the time limit of `price`."""
    if not isinstance(request, ImpliedVolatilityRequest):
        request = validate(ImpliedVolatilityRequest, request)
    limits = limits or Limits(request.time_limit or Limits().seconds)
    started = clock.perf_counter()
    market, contract = request.market, request.contract
    limits, warnings = admit(request, market, contract, limits)
    answer = invert(market, contract, request.target, limits, request.tolerance)
    volatility, doubt, error, tolerance, engine, scale, solution, found = answer
    diagnostics = summary(engine, solution, scale, error, tolerance, [*warnings, *found], started)
    fields = {
        "id": request.id,
        "volatility": volatility,
        "volatility_error": doubt,
        "diagnostics": diagnostics,
    }
    return ImpliedVolatilityResult.model_validate(fields)
