"""Rates and volatilities by term."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from pricing.core.dates import Clock, Day
from pricing.core.fields import MAX_RATE, MAX_VOLATILITY, Many, Number, Rate, Schema, Volatility
from pricing.core.term_structures import ForwardCurve
from pricing.errors import bad_field, invalid

_PILLARS = Field(min_length=1, max_length=1000)
# A forward rate or volatility may be this many times the limit on the quoted ones.
_STEEPEST = 10


class Curve(Schema):
    """Values at pillars, which may come in any order."""

    times: Annotated[Many[Annotated[Number, Field(ge=0, le=1000)]], _PILLARS] | None = None
    """The pillars, in years from today."""
    dates: Annotated[Many[Day], _PILLARS] | None = None
    """The pillars, as dates from today on, instead of `times`."""

    @model_validator(mode="after")
    def _pillars_fit(self) -> Self:
        if (self.times is None) == (self.dates is None):
            raise invalid("give exactly one of times and dates")
        pillars = self.times or self.dates or ()
        for name, values in self.__dict__.items():
            if values is not None and len(values) != len(pillars):
                raise invalid(f"has {len(values)} entries for {len(pillars)} pillars", name)
        if len(set(pillars)) < len(pillars):
            raise invalid("holds one pillar twice", "times" if self.times else "dates")
        return self

    def _accrual(
        self, means: Sequence[float], clock: Clock, maturity: float, field: str
    ) -> ForwardCurve:
        """The forward rates that have these averages up to the pillars. One today adds nothing."""
        if self.dates and min(self.dates) < clock.today(f"{field}.dates"):
            raise bad_field(f"{field}.dates", "holds a date before the valuation date")
        times = self.times or [clock.years(day, field) for day in self.dates or ()]
        # Of two pillars that 30/360 gives one time, the earlier holds.
        mean_to: dict[float, float] = {}
        for time, _, mean in sorted(zip(times, self.dates or times, means, strict=True)):
            mean_to.setdefault(time, mean)
        ahead = [time for time in mean_to if time > 1e-12]
        if not ahead:
            return ForwardCurve.flat(mean_to[max(times)])
        return ForwardCurve.through(ahead, [time * mean_to[time] for time in ahead], maturity)


class RateCurve(Curve):
    """Log-linear in the discount factor, with the last forward rate held beyond the last pillar."""

    zero_rates: Annotated[Many[Rate], _PILLARS]
    """The rate from today to each pillar, a continuously compounded decimal per year."""

    def resolve(self, clock: Clock, maturity: float, field: str) -> ForwardCurve:
        """The forward rates; `field` is this curve's name."""
        forward = self._accrual(self.zero_rates, clock, maturity, field)
        steepest = max(map(abs, forward.rates.tolist()))
        if steepest > _STEEPEST * MAX_RATE or abs(forward.mean(maturity)) > MAX_RATE * (1 + 1e-9):
            message = f"implies a forward rate of size {steepest:.3g}, which is too steep"
            raise bad_field(field, message)
        return forward


class VolatilityCurve(Curve):
    """Linear in total variance, with the last forward variance held beyond the last pillar."""

    volatilities: Annotated[Many[Volatility], _PILLARS]
    """The implied volatility at each pillar, a decimal per square root of a year."""

    def resolve(self, clock: Clock, maturity: float) -> ForwardCurve:
        """The forward variances."""
        field = "model.volatility_curve"
        variances = [volatility * volatility for volatility in self.volatilities]
        whole = self._accrual(variances, clock, math.inf, field)
        if whole.rates.min() < -1e-12 * max(variances):
            when = whole.knots[whole.rates.argmin()]
            raise bad_field(field, f"the total variance, σ²·t, falls after {when:.6g} years")
        if (highest := whole.rates.max()) > (_STEEPEST * MAX_VOLATILITY) ** 2:
            raise bad_field(field, f"implies a forward volatility of {highest**0.5:.3g}")
        kept = max(int(whole.knots.searchsorted(maturity)), 1)
        return ForwardCurve(whole.knots[:kept], whole.rates[:kept].clip(min=0.0))

    def slope(self, clock: Clock, maturity: float) -> ForwardCurve:
        """The derivative of the forward variances, as all the volatilities rise together."""
        doubled = [2 * volatility for volatility in self.volatilities]
        return self._accrual(doubled, clock, maturity, "model.volatility_curve")
