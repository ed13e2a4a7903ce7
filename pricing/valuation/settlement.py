"""Spot dates, delivery dates and futures, as a change of the market's curves.

An event at the time t of a life T settles at m(t). With a delivery date D alone, m(t) = t + D - T, and
the forward is left as it is. With a spot date s too, m(t) = s + t·(D - s)/T, and carry runs on that clock
as well. Either way the discount to m(t) is the one to m(0), which multiplies the result, times that of the
rate m'(t)·r(m(t)). So an engine sees one more rate and yield, and flat ones stay flat.

Tested against Black's formula, and against a lattice that discounts each payment from its own date.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from pricing.contracts.base import Expiring
from pricing.contracts.schedule import Life
from pricing.core.contract import INSTANT, TYPED_DATE
from pricing.core.term_structures import ForwardCurve
from pricing.errors import bad_field, refusal
from pricing.market import Market, Money


def accrued(curve: ForwardCurve, time: float) -> float:
    """What a curve accrues by this time, which may be some hours ago."""
    return time * curve.mean(max(time, 0.0))


def _at(curve: ForwardCurve, time: float) -> float:
    return float(curve.rates[max(bisect_right(curve.knots, time) - 1, 0)])


def _curve(knots: list[float], rates: list[float]) -> ForwardCurve:
    kept = [i for i, rate in enumerate(rates) if not i or rate != rates[i - 1]]
    return ForwardCurve(np.array(knots)[kept], np.array(rates)[kept])


class Settlement(NamedTuple):
    """A market's curves up to delivery, and the times at which a trade settles."""

    interest: ForwardCurve
    income: ForwardCurve | None  # None for a future
    maturity: float
    delivery: float
    spot_lag: float | None  # the time to the spot date
    # How long a payoff that is already fixed has waited. Only theta moves it from zero.
    waited: float = 0.0

    @property
    def has_expired(self) -> bool:
        return self.maturity <= INSTANT

    @property
    def start(self) -> float:
        """When an event of today settles."""
        if self.has_expired:
            return self.delivery
        return self.delivery - self.maturity if self.spot_lag is None else self.spot_lag

    @property
    def pace(self) -> float:
        """The years of settlement in each year of the life."""
        if self.spot_lag is None or self.has_expired:
            return 1.0
        return (self.delivery - self.spot_lag) / self.maturity

    @property
    def log_discount(self) -> float:
        """The log of the factor on the result."""
        return accrued(self.interest, self.waited) - accrued(self.interest, self.start)

    @property
    def carry(self) -> float:
        """The log of the forward over the spot, discrete dividends aside."""
        if self.income is None:
            return 0.0
        first, last = (
            self.spot_lag or 0.0,
            self.maturity if self.spot_lag is None else self.delivery,
        )
        paid, earned = (accrued(c, last) - accrued(c, first) for c in (self.interest, self.income))
        return paid - earned

    @property
    def log_growth(self) -> float:
        """The carry that takes no time: on the day of expiry, all that is left until delivery."""
        return self.carry if self.has_expired and self.spot_lag is not None else 0.0

    @property
    def is_flat(self) -> bool:
        return all(curve.knots.size == 1 for curve in (self.interest, self.income) if curve)

    def rates_at_the_start(self) -> tuple[float, float, float]:
        """Today's rate, and the rate and yield just after today settles. A future yields the rate."""
        passed = self.start + TYPED_DATE * self.delivery
        income = self.income or self.interest
        return _at(self.interest, 0.0), _at(self.interest, passed), _at(income, passed)

    def _knots(self) -> list[float]:
        """Today, and the times in the life at which a rate changes. Those that all but meet are one."""
        changes = self.interest.knots[1:].tolist()
        of_carry = [] if self.income is None else changes + self.income.knots[1:].tolist()
        lagged, unlagged = (
            (changes, of_carry) if self.spot_lag is None else (changes + of_carry, [])
        )
        times = [(t - self.start) / self.pace for t in lagged if self.start < t < self.delivery]
        gap = TYPED_DATE * self.maturity
        knots = [0.0]
        for time in sorted(times + unlagged):
            if knots[-1] + gap < time < self.maturity - gap:
                knots.append(time)
        return knots

    def curves(self) -> tuple[ForwardCurve, ForwardCurve]:
        """The rates and the yields that an engine is to see."""
        knots = self._knots()
        rates, yields = [], []
        for first, last in zip(knots, [*knots[1:], self.maturity], strict=True):
            time = (first + last) / 2
            settles = self.start + self.pace * time
            rates.append(rate := self.pace * _at(self.interest, settles))
            if self.income is None:
                yields.append(rate)
            elif self.spot_lag is None:
                yields.append(rate - _at(self.interest, time) + _at(self.income, time))
            else:
                yields.append(self.pace * _at(self.income, settles))
        return _curve(knots, rates), _curve(knots, yields)

    def shifted(self, rate: float = 0.0, income: float = 0.0) -> "Settlement":
        """With the market's rates and yields raised by these. A future stays where it is."""
        yields = self.income and self.income.shifted(income)
        return self._replace(interest=self.interest.shifted(rate), income=yields)

    def aged(self, years: float) -> "Settlement":
        """A little later. The spot date moves with today, and the delivery date stays."""
        if self.has_expired:
            return self._replace(waited=years)
        curves = self.interest.aged(years), self.income and self.income.aged(years)
        return Settlement(*curves, self.maturity - years, self.delivery - years, self.spot_lag)

    def ageing_room(self) -> tuple[float, int]:
        """The time until today or its settlement meets a pillar, and 1 if the latter is at or past one."""
        pillars = [t for c in (self.interest, self.income) if c for t in c.knots[1:].tolist()]
        passed = self.start + TYPED_DATE * self.delivery
        ahead = [time - self.start for time in pillars if time > passed]
        return min(pillars + ahead, default=math.inf), int(len(ahead) < len(pillars))


def deferral(market: Money, contract: Expiring, pays_early: bool) -> tuple[float, float]:
    """For a trade on several assets, the lag of its payments and the log of their discount over it."""
    if contract.delivery_date is None:
        return 0.0, 0.0
    life = contract.life(market.clock)
    delivery = contract.delivery(life)
    interest = market.interest(life.clock, delivery)
    if pays_early and interest.knots.size > 1 and 0 < life.maturity < delivery:
        why = "needs a flat rate on several assets, if a payment can come before the expiry"
        raise refusal("unsupported", "contract.delivery_date", why)
    return delivery - life.maturity, accrued(interest, life.maturity) - accrued(interest, delivery)


def settlement_of(market: Market, contract: Expiring, life: Life) -> Settlement | None:
    """The trade's settlement, or None if it is paid at once on an asset that carries."""
    is_future = market.underlying == "future"
    if contract.delivery_date is None:
        if market.spot_date is not None:
            raise bad_field("contract.delivery_date", "is required with market.spot_date")
        if not is_future:
            return None
    clock = life.clock
    delivery = contract.delivery(life)
    spot_lag = None
    if market.spot_date is not None and contract.delivery_date is not None:
        if contract.delivery_date < market.spot_date:
            message = f"is before the spot date, {market.spot_date}"
            raise bad_field("contract.delivery_date", message)
        spot_lag = clock.years(market.spot_date, "market.spot_date")
    income = None if is_future else market.income(clock, delivery)
    return Settlement(market.interest(clock, delivery), income, life.maturity, delivery, spot_lag)
