"""A market's dividends, placed in time among a contract's dates."""

import math
from typing import NamedTuple

from pricing.contracts.schedule import Life
from pricing.core.contract import INSTANT, TYPED_DATE, ResolvedContract, merge_date
from pricing.core.dates import ONE_DAY
from pricing.market import Dividend, Market

# A dividend of the whole spot leaves this much of it, which is under the rounding of a price.
LEAST_LEFT = 1e-17


class Payment(NamedTuple):
    """At this time the spot S becomes max(S·exp(-fall) - cash, 0)."""

    time: float
    fall: float
    cash: float

    def after(self, spot: float) -> float:
        """The dropped spot."""
        return max(spot * math.exp(-self.fall) - self.cash, 0.0)


def combined(payments: list[Payment]) -> list[Payment]:
    """One payment for each time, from payments in the order that they are made."""
    found: list[Payment] = []
    for payment in payments:
        if found and found[-1].time == payment.time:
            earlier = found.pop()
            cash = earlier.cash * math.exp(-payment.fall) + payment.cash
            found.append(Payment(payment.time, earlier.fall + payment.fall, cash))
        else:
            found.append(payment)
    return found


def _follows_a_tie(dividend: Dividend, life: Life) -> bool:
    """Whether the day count puts no time between the ex-date and its eve."""
    day = dividend.date
    return life.clock.day_count == "30_360" and day is not None and life.clock.ties(day - ONE_DAY)


def _time(dividend: Dividend, field: str, life: Life, dates: list[float]) -> float:
    """The time of the drop among a contract's dates, or 0 if it has no effect."""
    day = dividend.date
    time = dividend.time or 0.0
    if day is not None:
        clock = life.clock
        if day <= clock.today(field) or (life.expiry_date is not None and day > life.expiry_date):
            return 0.0
        time = clock.years_to_start(day, field)
        if _follows_a_tie(dividend, life):
            eve, own = life.times([day - ONE_DAY, day], field).tolist()
            if eve > 0 and eve in dates:
                return float(own)
            if time <= 0:
                return INSTANT
    if time > dates[-1] * (1 + TYPED_DATE) or time <= 0:
        return 0.0
    return INSTANT if dates[-1] == INSTANT else merge_date(dates, time)


def payments(market: Market, life: Life, contract: ResolvedContract) -> list[Payment]:
    """The dividends in the contract's life, in order. On one date a fraction goes before an amount."""
    if not market.dividends:
        return []
    dates = contract.date_list
    rows = []
    for index, dividend in enumerate(market.dividends):
        time = _time(dividend, f"market.dividends.{index}.date", life, dates)
        if 0 < time <= contract.maturity and (dividend.amount or dividend.fraction):
            follows = _follows_a_tie(dividend, life)
            fall = -math.log(max(1 - (dividend.fraction or 0.0), LEAST_LEFT))
            rows.append((time, follows, dividend.amount or 0.0, fall))
    return [Payment(time, fall, cash) for time, _, cash, fall in sorted(rows)]
