"""Options that die, or come to life, when the spot reaches a level."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from pricing.contracts.base import StruckContract
from pricing.contracts.levels import Watching
from pricing.contracts.schedule import Life, Schedule
from pricing.contracts.vanilla import binary_payoff
from pricing.core.contract import TYPED_DATE, Dates, ResolvedContract, merge_dates
from pricing.core.fields import OWN_TYPE, Amount, examples
from pricing.core.states import NOTHING, Payoff
from pricing.errors import invalid
from pricing.numerics.arrays import Floats

_DOWN_AND_OUT = {
    "type": "barrier",
    "option_type": "call",
    "strike": 100,
    "maturity": 0.2,
    "knock": "out",
    "lower_barrier": 95,
}
_PUT = _DOWN_AND_OUT | {"option_type": "put"}
_ALWAYS = {"continuous": True}


class BarrierOption(Watching, StruckContract):
    """A call or put with a lower barrier, an upper one or both. A level is hit at or beyond it."""

    model_config = examples(
        _DOWN_AND_OUT | {"monitoring": {"count": 50}},
        _DOWN_AND_OUT | {"monitoring": _ALWAYS, "upper_barrier": 130, "rebate": 1},
        _PUT | {"monitoring": {"count": 12}, "exercise": {"count": 4}},
        _PUT | {"monitoring": _ALWAYS, "exercise": _ALWAYS, "knock": "in"},
    )

    type: Literal["barrier"] = OWN_TYPE
    """The kind of contract."""
    knock: Literal["in", "out"]
    """Whether a hit brings the option to life (`in`) or ends it (`out`)."""
    rebate: Amount = 0.0
    """Paid, in currency, if a knock-out is hit or a knock-in never is."""
    rebate_paid: Literal["at_hit", "at_maturity"] | None = None
    """When the rebate is paid: for a knock-out `at_hit` by default, for a knock-in `at_maturity` only."""
    exercise: Schedule | None = None
    """When the holder may exercise early. On a shared date the barrier is checked first."""
    pays: Literal["vanilla", "cash", "asset"] = "vanilla"
    """What is paid in the money: the intrinsic value, `cash_amount`, or one unit of the asset."""
    cash_amount: Amount | None = None
    """The sum paid, in currency; 1 by default. Only with `pays: cash`."""

    @model_validator(mode="after")
    def _terms_fit(self) -> Self:
        if self.pays != "cash" and self.cash_amount is not None:
            raise invalid("has no meaning without pays: cash", "cash_amount")
        if self.pays != "vanilla" and self.exercise is not None:
            raise invalid("a binary barrier is exercised only at maturity", "exercise")
        if self.knock == "in" and self.rebate_paid == "at_hit":
            message = "a knock-in pays its rebate at maturity, if it was never hit"
            raise invalid(message, "rebate_paid")
        return self

    @property
    def _payoff(self) -> Payoff:
        if self.pays == "vanilla":
            return Payoff.vanilla(self.side, self.strike)
        return binary_payoff(self.side, self.strike, self.pays, self.cash_amount)

    @property
    def stake(self) -> float:
        return max(self._payoff.cash, self.rebate) if self.pays == "cash" else 0.0

    def _met(self, checks: Floats, chances: Floats, maturity: float) -> tuple[Floats, Dates]:
        """The times of checks and of exercise, with those that all but meet made one.

        A time given in years moves onto a day, which has its place among the days around it.
        """
        if self.exercise is None or not self.exercise.is_dated:
            return checks, Dates(merge_dates(checks, chances, maturity, TYPED_DATE))
        if not self.monitoring.is_dated:
            moved = merge_dates(chances, checks, maturity, TYPED_DATE)
            checks = np.where(checks < maturity, moved, checks)
        return checks, Dates(chances)

    def resolve(self, spot: float, life: Life) -> ResolvedContract:
        payoff = self._payoff
        exercise = self.exercise.resolve(life, "exercise") if self.exercise else None
        at_hit = self.knock == "out" and self.rebate_paid != "at_maturity"
        checks = self.checks(life)
        times = checks.times
        if self.already_hit:
            if self.knock == "in":
                return ResolvedContract.paying(life.maturity, payoff, exercise=exercise)
            owed = 0.0 if at_hit else self.rebate
            return ResolvedContract.paying(life.maturity, NOTHING, sure_cash=owed)
        if times is not None and times.size and exercise is not None and exercise.times is not None:
            times, exercise = self._met(times, exercise.times, life.maturity)
        if self.knock == "in":
            states = checks.knock_in(payoff, self.rebate)
        else:
            states = checks.knock_out(payoff, self.rebate, at_hit)
        return ResolvedContract(life.maturity, states, times, exercise, window=checks.window)
