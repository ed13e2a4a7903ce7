"""What every contract has."""

from abc import abstractmethod
from typing import Literal, Self

from pydantic import model_validator

from pricing.claim import Claim
from pricing.contracts.schedule import Schedule
from pricing.fields import Amount, Schema, Years


class Contract(Schema):
    """An option on one unit of one asset. Each subclass gives an example of each set of events."""

    option_type: Literal["call", "put"]
    """A call gains as the spot rises, a put as it falls."""
    maturity: Years
    """Time to expiry, in years."""

    @model_validator(mode="after")
    def _dates_fit(self) -> Self:
        for name, value in self.__dict__.items():
            if type(value) is Schedule:
                value.check(self.maturity, name)
        return self

    @property
    def side(self) -> int:
        return 1 if self.option_type == "call" else -1

    @abstractmethod
    def claim(self, spot: float) -> Claim:
        """The payoff and events."""


class StruckContract(Contract):
    """An option with a fixed strike."""

    strike: Amount
    """Strike, in currency."""
