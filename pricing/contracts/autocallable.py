"""An autocallable note, or a reverse convertible, on one asset."""

import math
from decimal import Decimal

import numpy as np

from pricing.contracts.base import Product
from pricing.contracts.note_terms import NoteTerms
from pricing.contracts.schedule import Life
from pricing.core.autocall import Autocall
from pricing.core.contract import TYPED_DATE, ResolvedContract, distinct, merge_dates
from pricing.core.fields import Level, examples
from pricing.numerics.arrays import EPSILON, Floats

_PHOENIX = {
    "type": "autocallable",
    "notional": 100,
    "maturity": 1,
    "observations": {"count": 4},
    "call_level": 1,
    "coupon": 0.02,
    "coupon_level": 0.8,
    "memory": True,
    "knock_in_level": 0.7,
}


def _in_currency(share: float, initial: float, spot: float) -> float:
    """A level as its decimals give it, so that a spot of 110 is at 1.1 of 100."""
    level = float(Decimal(repr(share)) * Decimal(repr(initial)))
    return spot if abs(level - spot) <= 2 * EPSILON * spot else level


def _each_in_currency(shares: Floats, initial: float, spot: float) -> Floats:
    listed: list[float] = shares.tolist()
    levels = {share: _in_currency(share, initial, spot) for share in set(listed)}
    return np.array([levels[share] for share in listed])


class Autocallable(NoteTerms, Product):
    """A note that pays coupons, ends early if the spot is high, and loses with it once knocked in.

    Levels are fractions of the initial level (60% is 0.6), and p is the spot over that.
    """

    model_config = examples(_PHOENIX, _PHOENIX | {"knock_in_monitoring": {"continuous": True}})

    initial_level: Level | None = None
    """The spot that the levels are fractions of, in currency; by default today's."""

    def _met(self, times: Floats, checks: Floats) -> tuple[Floats, Floats]:
        """The times of observations and of checks, with those that all but meet made one.

        A time given in years moves onto a day, which has its place among the days around it.
        """
        maturity = float(times[-1])
        if not (self.knock_in_monitoring and self.knock_in_monitoring.is_dated):
            return times, distinct(merge_dates(times, checks, maturity, TYPED_DATE))
        if not self.observations.is_dated:
            times = np.append(merge_dates(checks, times[:-1], maturity, TYPED_DATE), maturity)
        return times, checks

    def resolve(self, spot: float, life: Life) -> ResolvedContract:
        terms = self.note(life)
        initial = self.initial_level or spot
        note = Autocall(
            notional=self.notional,
            times=terms.times,
            call_levels=_each_in_currency(terms.call_levels, initial, spot),
            coupon=terms.coupon,
            coupon_levels=_each_in_currency(terms.coupon_levels, initial, spot),
            memory=terms.memory,
            missed_coupons=terms.missed_coupons,
            strike=_in_currency(terms.strike, initial, spot),
        )
        level = _in_currency(terms.knock_in_level, initial, spot)
        checks, window = terms.knock_in_dates
        if level == math.inf:
            note = note._replace(knocked_in=True)
        elif level and checks is None:
            note = note._replace(floor=level, window=window or (0.0, life.maturity))
        elif level and checks is not None:
            times, checks = self._met(terms.times, checks)
            levels = np.full(checks.size, level)
            note = note._replace(times=times, checks=checks, check_levels=levels)
        return ResolvedContract.of_note(note)
