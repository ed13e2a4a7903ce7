"""The term sheet of an autocallable note, which is the same on one asset and on the worst of several."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricing.contracts.base import Expiring
from pricing.contracts.schedule import Life, Schedule
from pricing.core.contract import Dates
from pricing.core.fields import MAX_DATES, OWN_TYPE, Count, Flag, Level, Many, Number
from pricing.core.note import Note
from pricing.errors import bad_field, invalid
from pricing.numerics.arrays import Floats

Share = Annotated[Number, Field(ge=0, le=1000)]
Shares = Annotated[Many[Share | None], Field(min_length=1, max_length=MAX_DATES)]


class NoteTerms(Expiring):
    """Levels are fractions of the initial level (60% is 0.6), and p is the spot over that."""

    type: Literal["autocallable"] = OWN_TYPE
    """The kind of contract."""
    notional: Level
    """The amount that prices are for, in currency. The default tolerance scales with it."""
    observations: Schedule
    """When coupons are paid and calls are tested. Maturity is always one."""
    call_level: Share | None = None
    """If p is at or above it, the notional is repaid and the note ends. Without one it is never called."""
    call_levels: Shares | None = None
    """One for each observation as written, with maturity last if it is not listed; null is no call."""
    coupon: Share = 0.0
    """A share of the notional for each observation, paid before a call is tested."""
    coupon_level: Share | None = None
    """The coupon is paid only if p is at or above it. Without one it is always paid."""
    coupon_levels: Shares | None = None
    """One for each observation, as for `call_levels`; null is always paid."""
    memory: Flag = False
    """Whether a paid coupon brings all the missed ones."""
    missed_coupons: Count = 0
    """With `memory`, the number of coupons that are owed today."""
    knock_in_level: Share | None = None
    """The note knocks in if p is at or under it. Without one it counts as knocked in, and 0 protects
    the notional."""
    knock_in_monitoring: Schedule | None = None
    """When that level is tested; by default at maturity only."""
    already_hit: Flag = False
    """True if the note knocked in before today."""
    strike_level: Annotated[Share, Field(gt=0)] = 1.0
    """A note that is knocked in and never called repays the notional times min(1, p/strike_level)."""

    @model_validator(mode="after")
    def _terms_agree(self) -> Self:
        if self.observations.continuous:
            raise invalid("observations are on dates", "observations.continuous")
        for name in ("call_level", "coupon_level"):
            if getattr(self, name) is not None and getattr(self, name + "s") is not None:
                raise invalid(f"give either this or {name}", name + "s")
        if self.missed_coupons and not self.memory:
            raise invalid("are owed only with memory", "missed_coupons")
        if "coupon" not in self.model_fields_set:
            for name in ("coupon_level", "coupon_levels", "memory"):
                if getattr(self, name):
                    raise invalid(f"is required with {name}", "coupon")
        if self.knock_in_monitoring and self.knock_in_level is None:
            raise invalid("is required with knock_in_monitoring", "knock_in_level")
        if self.already_hit and self.knock_in_level == 0:
            raise invalid("cannot be true, since a knock_in_level of 0 is never hit", "already_hit")
        return self

    def _levels(self, name: str, count: int, absent: float) -> Floats:
        """One level for each observation as written."""
        levels = getattr(self, name + "s") or (getattr(self, name),) * count
        if len(levels) != count:
            message = f"has {len(levels)} levels for {count} observations, maturity among them"
            raise bad_field(f"contract.{name}s", message)
        return np.array([absent if level is None else level for level in levels], float)

    def _knock_in(self, life: Life) -> tuple[float, Dates]:
        dates = Dates(np.array([life.maturity]))
        if self.knock_in_monitoring:
            dates = self.knock_in_monitoring.ahead(life, "knock_in_monitoring")
        if self.already_hit or self.knock_in_level is None:
            return math.inf, dates
        is_over = dates.times is not None and not dates.times.size
        return 0.0 if is_over else self.knock_in_level, dates

    def note(self, life: Life) -> Note:
        """The terms in years. Past observations drop out, with their levels."""
        times = self.observations.as_written(life, "observations")
        assert times is not None
        if life.maturity not in times:
            times = np.append(times, life.maturity)
        order = np.argsort(times, kind="stable")[np.count_nonzero(times < 0) :]
        calls = self._levels("call_level", times.size, math.inf)[order]
        coupons = self._levels("coupon_level", times.size, 0.0)[order]
        owed = self.memory, self.missed_coupons
        knock_in = self._knock_in(life)
        return Note(times[order], calls, self.coupon, coupons, *owed, *knock_in, self.strike_level)
