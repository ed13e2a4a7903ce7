"""Options on an average of fixings."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from pricing.contracts.base import Contract
from pricing.contracts.schedule import Life, Schedule
from pricing.core.average import Average
from pricing.core.contract import ResolvedContract
from pricing.core.fields import OWN_TYPE, Amount, Count, Level, examples
from pricing.core.states import NOTHING, Payoff
from pricing.errors import bad_field, invalid
from pricing.numerics.arrays import Floats

_ASIAN = {"type": "asian", "option_type": "call", "strike": 100, "maturity": 1}


class AsianOption(Contract):
    """A call or put on the average of the spot's fixings."""

    model_config = examples(_ASIAN | {"fixings": {"count": 12}})

    type: Literal["asian"] = OWN_TYPE
    """The kind of contract."""
    fixings: Schedule
    """When the spot is recorded. Maturity is a fixing only if the schedule holds it."""
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    """The kind of average."""
    strike: Amount | None = None
    """Strike, in currency. Without one it floats: a call pays the final spot less the average."""
    past_count: Count | None = None
    """The number of fixings before today. It must match the schedule's past dates, if it has any."""
    past_average: Level | None = None
    """Their average, of the same kind, in currency."""

    @model_validator(mode="after")
    def _past_is_whole(self) -> Self:
        if self.fixings.continuous:
            if self.past_count is not None:
                raise invalid(
                    "has no meaning with continuous fixings; give start_date", "past_count"
                )
        elif self.past_count and self.past_average is None:
            raise invalid("is required with past_count", "past_average")
        elif self.past_average is not None and not self.past_count:
            raise invalid("should be 1 or more, since past_average is given", "past_count")
        return self

    def _continuous(self, life: Life) -> Average:
        start, end = self.fixings.window(life, "fixings")
        if (start < 0) != (self.past_average is not None):
            why = (
                "is required, since the window has begun"
                if start < 0
                else "needs a past start_date"
            )
            raise bad_field("contract.past_average", why)
        window = max(start, 0.0), max(end, 0.0)
        past_share = (
            min(-start / (end - start), 1.0) if start < 0 and start < end else float(start < 0)
        )
        times = None if window[0] < window[1] else np.array(window[: 1 if past_share < 1 else 0])
        return self._average(times, window, past_share)

    def _discrete(self, life: Life) -> Average:
        written = self.fixings.as_written(life, "fixings")
        assert written is not None
        times = np.sort(written[written >= 0])
        listed = written.size - times.size
        count = self.past_count or 0
        if listed and listed != count:
            raise bad_field(
                "contract.past_count", f"is {count}, but {listed} of the fixings are past"
            )
        if not count + times.size:
            raise bad_field("contract.fixings", "holds no date; a past window needs past_count")
        window = (float(times[0]), float(times[-1])) if times.size else (0.0, 0.0)
        return self._average(times, window, count / (count + times.size))

    def _average(self, times: Floats | None, window: tuple[float, float], past: float) -> Average:
        is_geometric = self.average == "geometric"
        past_average = self.past_average or 1.0
        return Average(self.side, self.strike, is_geometric, times, window, past, past_average)

    def resolve(self, spot: float, life: Life) -> ResolvedContract:
        average = self._continuous(life) if self.fixings.continuous else self._discrete(life)
        if self.strike is None and average.past_share == 1:  # the strike floats no more
            payoff = Payoff.vanilla(self.side, average.past_average)
            return ResolvedContract.paying(life.maturity, payoff)
        return ResolvedContract.paying(life.maturity, NOTHING, average=average)
