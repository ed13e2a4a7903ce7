"""An autocallable on one asset, with its levels in currency, and what today does to it."""

import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Floats, Integers

_NONE = np.empty(0)


class Autocall(NamedTuple):
    """The terms of `core/note.py` on one spot. Two days that 30/360 ties may share a time."""

    notional: float
    times: Floats  # the observations, in order; maturity is the last
    call_levels: Floats  # infinite where there is no call
    coupon: float  # a share of the notional
    coupon_levels: Floats  # zero where the coupon is always paid
    memory: bool
    missed_coupons: int
    strike: float
    knocked_in: bool = False
    # Until then, it knocks in at or under one level on each of these dates,
    checks: Floats = _NONE
    check_levels: Floats = _NONE
    # or at any instant of this window at or under this floor, unless that is zero.
    floor: float = 0.0
    window: tuple[float, float] = (0.0, 0.0)
    # The observations that today has settled, and whether the last of them called the note.
    settled: int = 0
    is_called: bool = False

    @property
    def maturity(self) -> float:
        return float(self.times[-1])

    @property
    def dates(self) -> Floats:
        """The times of all that is still to happen, in order."""
        if self.is_called:
            return _NONE
        ends = self.window if self.floor else ()
        return np.unique(np.concatenate((self.times, self.checks, ends)))

    @property
    def is_watched(self) -> bool:
        """Whether it may yet knock in before maturity."""
        return bool(self.floor or (self.checks.size and self.checks[0] < self.maturity))

    def aged(self, years: float) -> "Autocall":
        """The same note a little later, before its next date. What is open today stays open."""
        start, end = self.window
        window = start - years * (start > 0), end - years
        return self._replace(times=self.times - years, checks=self.checks - years, window=window)

    def advanced(self, instant: float) -> "Autocall":
        """The note with all that is at most an instant away due now."""
        times, checks = (np.where(each > instant, each, 0.0) for each in (self.times, self.checks))
        start, end = (time if time > instant else 0.0 for time in self.window)
        return self._replace(times=times, checks=checks, window=(start, end))

    def _levels_today(self) -> tuple[float, float, float]:
        """Today's levels of knock-in, coupon and call; infinite where there is no such event.

        An observation at a maturity of zero is left to be priced with the payoff.
        """
        knock_in = -math.inf
        if self.checks.size and self.checks[0] == 0:
            knock_in = float(self.check_levels[0])
        elif self.floor and self.window[0] == 0:
            knock_in = self.floor
        if self.times[0] > 0 or self.maturity == 0:
            return knock_in, math.inf, math.inf
        return knock_in, float(self.coupon_levels[0]), float(self.call_levels[0])

    def fates(self, spots: Floats) -> Integers:
        """A label for each spot, shared by those on which today has the same effect."""
        knock_in, coupon, call = self._levels_today()
        labels: Integers = (spots <= knock_in) + 2 * (spots >= coupon) + 4 * (spots >= call)
        return labels

    def after_today(self, spot: float) -> tuple["Autocall", float]:
        """The note after today's check and observation, and the cash that they pay."""
        if self.is_called:
            return self, 0.0
        knock_in, coupon_level, call_level = self._levels_today()
        is_hit = spot <= knock_in
        ahead = (self.checks > 0) & (not is_hit)
        note = self._replace(
            knocked_in=self.knocked_in or is_hit,
            checks=self.checks[ahead],
            check_levels=self.check_levels[ahead],
            floor=0.0 if is_hit or self.window[1] == 0 else self.floor,
        )
        if coupon_level == math.inf:
            return note, 0.0
        due = self.missed_coupons + 1
        paid = due if spot >= coupon_level else 0
        note = note._replace(
            times=self.times[1:],
            call_levels=self.call_levels[1:],
            coupon_levels=self.coupon_levels[1:],
            missed_coupons=due - paid if self.memory else 0,
            settled=self.settled + 1,
            is_called=spot >= call_level,
        )
        return note, self.notional * (paid * self.coupon + note.is_called)
