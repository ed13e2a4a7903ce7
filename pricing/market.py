"""Today's market."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pricing.core.dates import Clock, Day, DayCount, TimeOfDay
from pricing.core.fields import MAX_DATES, Amount, Level, Many, Number, Rate, Schema, one_of
from pricing.core.term_structures import ForwardCurve
from pricing.curves import RateCurve
from pricing.errors import invalid


class Dividend(Schema):
    """A drop of the spot, to no less than zero. One up to today or after maturity has no effect."""

    time: Number | None = None
    """The ex-date, in years from today."""
    date: Day | None = None
    """The ex-date, instead of `time`."""
    amount: Amount | None = None
    """The drop, in currency."""
    fraction: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The drop as a share of the spot (2% is 0.02), instead of `amount`."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        one_of(self, "time", "date")
        one_of(self, "amount", "fraction")
        return self


class Money(Schema):
    """The date and the interest rate, which all markets have."""

    rate: Rate | None = None
    """Risk-free rate, a continuously compounded decimal per year (5% is 0.05)."""
    rate_curve: RateCurve | None = None
    """Risk-free rates by term, instead of `rate`."""
    valuation_date: Day | None = None
    """Today. Any other date in the request needs it; the service never reads the clock."""
    valuation_time: TimeOfDay | None = None
    """Now, as HH:MM or HH:MM:SS, on the clock of the contract's `expiry_time`. Give both or neither."""
    day_count: DayCount = "act_365f"
    """How dates become years. `30_360` is the bond basis."""

    @model_validator(mode="after")
    def _has_a_rate(self) -> Self:
        one_of(self, "rate", "rate_curve")
        if self.valuation_time is not None and self.valuation_date is None:
            raise invalid("is required with valuation_time", "valuation_date")
        return self

    @property
    def clock(self) -> Clock:
        return Clock(self.valuation_date, self.day_count, self.valuation_time)

    def interest(self, clock: Clock, maturity: float) -> ForwardCurve:
        """The forward rates."""
        if self.rate_curve is None:
            return ForwardCurve.flat(self.rate or 0.0)
        return self.rate_curve.resolve(clock, maturity, "market.rate_curve")


class Market(Money):
    """Today's market for one asset."""

    spot: Level
    """Price of one unit of the asset, in currency."""
    dividend_yield: Rate | None = None
    """Dividend yield or foreign rate, a continuously compounded decimal per year; 0 by default."""
    dividend_yield_curve: RateCurve | None = None
    """Yields by term, instead of `dividend_yield`."""
    dividends: Annotated[Many[Dividend], Field(max_length=MAX_DATES)] | None = None
    """Discrete dividends, in any order, on top of the yield."""
    spot_date: Day | None = None
    """When a spot trade made today settles, as in FX. Carry then runs from it to the contract's
    `delivery_date`, which it needs."""
    underlying: Literal["spot", "future"] = "spot"
    """What `spot` is the price of. A future has no carry, and takes no yield or dividends."""

    @model_validator(mode="after")
    def _carry_fits(self) -> Self:
        if self.dividend_yield is not None and self.dividend_yield_curve:
            raise invalid("give either this or dividend_yield", "dividend_yield_curve")
        if self.underlying == "future":
            for name in ("dividend_yield", "dividend_yield_curve", "dividends"):
                if getattr(self, name):
                    raise invalid("has no meaning for a future, which has no carry", name)
        if self.spot_date is not None:
            if self.valuation_date is None:
                raise invalid("is required with spot_date", "valuation_date")
            if self.spot_date < self.valuation_date:
                raise invalid(f"is before the valuation date, {self.valuation_date}", "spot_date")
        return self

    def income(self, clock: Clock, maturity: float) -> ForwardCurve:
        """The forward yields."""
        if self.dividend_yield_curve is None:
            return ForwardCurve.flat(self.dividend_yield or 0.0)
        return self.dividend_yield_curve.resolve(clock, maturity, "market.dividend_yield_curve")
