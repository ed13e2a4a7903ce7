"""Bets on whether the spot reaches a level."""

from typing import Literal, Self

from pydantic import model_validator

from pricing.contracts.base import Product
from pricing.contracts.levels import Watching
from pricing.contracts.schedule import Life
from pricing.core.contract import ResolvedContract
from pricing.core.fields import OWN_TYPE, Amount, examples
from pricing.core.states import NOTHING
from pricing.errors import invalid

_ONE_TOUCH = {
    "type": "touch",
    "pays_if": "hit",
    "cash_amount": 100,
    "maturity": 0.25,
    "upper_barrier": 115,
}


class TouchOption(Watching, Product):
    """Pays a fixed sum if a level is hit (a one-touch), or if none is (a no-touch)."""

    model_config = examples(
        _ONE_TOUCH | {"monitoring": {"count": 13}},
        _ONE_TOUCH
        | {"monitoring": {"continuous": True}, "pays_if": "not_hit", "lower_barrier": 85},
    )

    type: Literal["touch"] = OWN_TYPE
    """The kind of contract."""
    pays_if: Literal["hit", "not_hit"]
    """Whether the sum is paid for a hit on either level, or at maturity for none."""
    cash_amount: Amount = 1.0
    """The sum paid, in currency."""
    paid: Literal["at_hit", "at_maturity"] | None = None
    """When the sum is paid: for `hit`, `at_hit` by default; for `not_hit`, `at_maturity` only."""

    @model_validator(mode="after")
    def _payment_fits(self) -> Self:
        if self.pays_if == "not_hit" and self.paid == "at_hit":
            raise invalid("a no-touch pays at maturity, if it was never hit", "paid")
        return self

    @property
    def stake(self) -> float:
        return self.cash_amount

    def resolve(self, spot: float, life: Life) -> ResolvedContract:
        """A touch is the rebate of a barrier option that pays nothing else."""
        checks = self.checks(life)
        at_maturity = self.paid == "at_maturity"
        if self.already_hit:
            owed = self.cash_amount if self.pays_if == "hit" and at_maturity else 0.0
            return ResolvedContract.paying(life.maturity, NOTHING, sure_cash=owed)
        if self.pays_if == "hit":
            states = checks.knock_out(NOTHING, self.cash_amount, at_hit=not at_maturity)
        else:
            states = checks.knock_in(NOTHING, self.cash_amount)
        return ResolvedContract(life.maturity, states, checks.times, window=checks.window)
