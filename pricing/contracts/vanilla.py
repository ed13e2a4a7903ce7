"""Contracts whose payoff depends on the spot at exercise alone."""

from typing import Literal, Self

from pydantic import model_validator

from pricing.contracts.base import StruckContract
from pricing.contracts.schedule import Life, Schedule
from pricing.core.contract import Dates, ResolvedContract
from pricing.core.fields import OWN_TYPE, Amount, examples
from pricing.core.states import Payoff
from pricing.errors import invalid


def _example(kind: str, option_type: str, strike: float, maturity: float) -> dict[str, object]:
    return {"type": kind, "option_type": option_type, "strike": strike, "maturity": maturity}


def binary_payoff(side: int, strike: float, pays: str, cash_amount: float | None) -> Payoff:
    """One unit of the asset, or the cash amount, if the option ends in the money."""
    if pays == "asset":
        return Payoff(side, strike, 0.0, 1.0)
    return Payoff(side, strike, 1.0 if cash_amount is None else cash_amount, 0.0)


class EuropeanOption(StruckContract):
    """A call or put exercised at maturity."""

    model_config = examples(_example("european", "call", 100, 1))

    type: Literal["european"] = OWN_TYPE
    """The kind of contract."""

    def resolve(self, spot: float, life: Life) -> ResolvedContract:
        return ResolvedContract.paying(life.maturity, Payoff.vanilla(self.side, self.strike))


class DigitalOption(StruckContract):
    """Pays a fixed sum, or the asset, if it ends in the money."""

    model_config = examples(_example("digital", "call", 105, 0.5) | {"cash_amount": 10})

    type: Literal["digital"] = OWN_TYPE
    """The kind of contract."""
    pays: Literal["cash", "asset"] = "cash"
    """What is paid: `cash_amount`, or one unit of the asset."""
    cash_amount: Amount | None = None
    """The sum paid, in currency; 1 by default. Only with `pays: cash`."""

    @model_validator(mode="after")
    def _amount_is_used(self) -> Self:
        if self.pays == "asset" and self.cash_amount is not None:
            raise invalid("has no meaning when the digital pays the asset", "cash_amount")
        return self

    def resolve(self, spot: float, life: Life) -> ResolvedContract:
        payoff = binary_payoff(self.side, self.strike, self.pays, self.cash_amount)
        return ResolvedContract.paying(life.maturity, payoff)


class BermudanOption(StruckContract):
    """A call or put that may be exercised on a set of dates."""

    model_config = examples(_example("bermudan", "put", 110, 1) | {"exercise": {"count": 10}})

    type: Literal["bermudan"] = OWN_TYPE
    """The kind of contract."""
    exercise: Schedule
    """When the holder may exercise. Maturity is always an exercise date."""

    def resolve(self, spot: float, life: Life) -> ResolvedContract:
        payoff = Payoff.vanilla(self.side, self.strike)
        exercise = self.exercise.resolve(life, "exercise")
        return ResolvedContract.paying(life.maturity, payoff, exercise=exercise)


class AmericanOption(StruckContract):
    """A call or put that may be exercised at any time."""

    model_config = examples(_example("american", "put", 110, 1))

    type: Literal["american"] = OWN_TYPE
    """The kind of contract."""

    def resolve(self, spot: float, life: Life) -> ResolvedContract:
        payoff = Payoff.vanilla(self.side, self.strike)
        return ResolvedContract.paying(life.maturity, payoff, exercise=Dates(None))
