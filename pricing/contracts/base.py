"""What every contract has."""

from abc import abstractmethod
from typing import Literal, Self

from pydantic import model_validator

from pricing.contracts.schedule import Life
from pricing.core.contract import TYPED_DATE, ResolvedContract
from pricing.core.dates import Clock, Day, TimeOfDay, share_of_day
from pricing.core.fields import MAX_MATURITY, Amount, Schema, Years, one_of
from pricing.errors import bad_field, invalid


class Expiring(Schema):
    """Any contract, with its expiry."""

    maturity: Years | None = None
    """Time to expiry, in years."""
    expiry_date: Day | None = None
    """The day of expiry, today or later, instead of `maturity`."""
    expiry_time: TimeOfDay | None = None
    """The time of expiry and of each schedule date, as HH:MM or HH:MM:SS. It needs `expiry_date`
    and the market's `valuation_time`."""
    delivery_date: Day | None = None
    """The day on which the payoff at expiry is paid, if that is later. Every other payment lags too."""

    @model_validator(mode="after")
    def _expires(self) -> Self:
        one_of(self, "maturity", "expiry_date")
        if self.expiry_time is not None and self.expiry_date is None:
            raise invalid("needs expiry_date, instead of maturity", "expiry_time")
        if self.delivery_date and self.expiry_date and self.delivery_date < self.expiry_date:
            raise invalid(f"is before the expiry, {self.expiry_date}", "delivery_date")
        return self

    def _timed(self, clock: Clock) -> Clock:
        """The clock, with dates falling at the time of expiry."""
        now = clock.valuation_time
        if now is None and self.expiry_time is None:
            return clock
        if now is None:
            raise bad_field("market.valuation_time", "is required with expiry_time")
        if self.expiry_time is None:
            raise bad_field("contract.expiry_time", "is required with valuation_time")
        lag = share_of_day(self.expiry_time) - share_of_day(now)
        if lag < 0 and self.expiry_date == clock.valuation_date:
            message = f"is before the valuation time, {now}: the trade has expired"
            raise bad_field("contract.expiry_time", message)
        return clock._replace(lag=lag)

    def life(self, clock: Clock) -> Life:
        """What is left of its life."""
        clock = self._timed(clock)
        expiry = self.expiry_date
        field = "contract.expiry_date"
        if expiry is None:
            return Life(self.maturity or 0.0, None, clock)
        if expiry < clock.today(field):
            message = f"is before the valuation date, {clock.valuation_date}: the trade has expired"
            raise bad_field(field, message)
        if (maturity := clock.years(expiry, field)) > MAX_MATURITY:
            raise bad_field(field, f"is more than {MAX_MATURITY:g} years away")
        return Life(max(maturity, 0.0), expiry, clock)

    def delivery(self, life: Life) -> float:
        """The years until the payoff at expiry is paid."""
        field = "contract.delivery_date"
        if self.delivery_date is None:
            return life.maturity
        years = life.clock.years(self.delivery_date, field)
        is_past = self.delivery_date < life.clock.today(field)
        if self.expiry_date is None and (is_past or years < life.maturity * (1 - TYPED_DATE)):
            raise bad_field(field, f"is before the maturity, {life.maturity!r}")
        if years > MAX_MATURITY:
            raise bad_field(field, f"is more than {MAX_MATURITY:g} years away")
        return max(years, life.maturity)


class Option(Expiring):
    """A call or put."""

    option_type: Literal["call", "put"]
    """A call gains as the underlying rises, a put as it falls."""

    @property
    def side(self) -> int:
        return 1 if self.option_type == "call" else -1


class Product(Expiring):
    """Any contract on one asset. Each subclass gives an example of each set of events."""

    @abstractmethod
    def resolve(self, spot: float, life: Life) -> ResolvedContract:
        """The payoff and events."""

    @property
    def stake(self) -> float:
        """The sum at stake, in currency, if that and not the spot sets the size of its price; else 0."""
        return 0.0


class Contract(Product, Option):
    """A call or put on one unit of one asset."""


class StruckContract(Contract):
    """An option with a fixed strike."""

    strike: Amount
    """Strike, in currency."""
