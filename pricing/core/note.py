"""An autocallable note's terms, in years and in shares of its initial level and of its notional."""

from typing import NamedTuple

from pricing.core.contract import Dates
from pricing.numerics.arrays import Floats


class Note(NamedTuple):
    """Its performance p is the spot over the initial level, or on a basket the worst such ratio.

    On each observation the coupon is paid if p is at or above that date's coupon level, and then the
    notional is repaid if p is at or above the call level. A note that is never called repays
    min(1, p/strike) if it is knocked in, and otherwise 1.
    """

    times: Floats  # the observations from today on, in order; maturity is the last
    call_levels: Floats  # infinite where there is no call
    coupon: float
    coupon_levels: Floats  # zero where the coupon is always paid
    memory: bool  # whether a paid coupon brings all the missed ones
    missed_coupons: int
    # It knocks in if p is at or under this level on those dates. An infinite level means that it has, or
    # counts as having done so, and a level of 0 that it never will.
    knock_in_level: float
    knock_in_dates: Dates
    strike: float

    @property
    def maturity(self) -> float:
        return float(self.times[-1])
