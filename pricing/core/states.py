"""States and regions: the language in which a contract is written.

A contract is in one of a few states, such as "knocked in". On each observation date the state looks at
the spot. In one of its regions it pays, and then ends or goes on in some state. Elsewhere nothing happens.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Floats

# One number for all the observation dates, or one for each.
ByDate = float | Floats


class Region(NamedTuple):
    """The spots from `lower` to `upper`, which pay `cash + shares * S`. Equal ends make it empty."""

    lower: ByDate
    upper: ByDate
    cash: ByDate = 0.0
    shares: ByDate = 0.0
    next_state: int | None = None  # None ends the contract
    deferred: bool = False  # whether the cash is paid at maturity

    def on(self, dates: int | slice) -> "Region":
        """The region on one or some of the dates."""
        numbers = (each[dates] if isinstance(each, np.ndarray) else each for each in self[:4])
        lower, upper, cash, shares = numbers
        return Region(lower, upper, cash, shares, self.next_state, self.deferred)


class State(NamedTuple):
    """Each list of regions runs upward and does not overlap."""

    at_maturity: tuple[Region, ...]  # paid after that day's observation
    observed: tuple[Region, ...] = ()


def region_at(regions: tuple[Region, ...], spot: float, date: int) -> Region | None:
    """The region that holds the spot on this date. Ends are included, and the higher region wins a tie."""
    for whole in reversed(regions):
        lower, upper = whole[:2]
        lower = lower[date] if isinstance(lower, np.ndarray) else lower
        upper = upper[date] if isinstance(upper, np.ndarray) else upper
        if lower <= spot <= upper and lower < upper:
            return whole.on(date)
    return None


class Payoff(NamedTuple):
    """Pays `cash + shares * S` where `side * (S - strike) > 0`."""

    side: int
    strike: float
    cash: float
    shares: float

    @classmethod
    def vanilla(cls, side: int, strike: float) -> "Payoff":
        return cls(side, strike, -side * strike, side)

    @property
    def is_worthless(self) -> bool:
        return self.cash == self.shares == 0 or (self.side < 0 and self.strike == 0)

    @property
    def is_vanilla(self) -> bool:
        return self.shares == self.side and self.cash == -self.side * self.strike

    @property
    def regions(self) -> tuple[Region]:
        if self.side > 0:
            return (Region(self.strike, math.inf, self.cash, self.shares),)
        return (Region(0.0, self.strike, self.cash, self.shares),)


NOTHING = Payoff(-1, 0.0, 0.0, 0.0)


class Barrier(NamedTuple):
    """Levels at or beyond which an option dies or comes to life; 0 and infinity stand for none."""

    times: Floats | None  # None is continuous, with one level on each side
    lower: Floats
    upper: Floats
    knock_in: bool
    rebate: float
    rebate_at_hit: bool


def _is(value: ByDate, number: float) -> bool:
    return not isinstance(value, np.ndarray) and value == number


def _spread(level: ByDate, dates: int) -> Floats:
    """One level for each date; a single level is repeated without being copied."""
    if isinstance(level, np.ndarray):
        return level
    return np.ndarray(dates, float, np.array([level], float), strides=0)


def as_payoff(regions: tuple[Region, ...]) -> Payoff | None:
    """These regions as a call, a put or a digital, if they are one."""
    if len(regions) != 1:
        return None if regions else NOTHING
    lower, upper, cash, shares = map(float, regions[0][:4])
    if upper == math.inf:
        payoff = Payoff(1, lower, cash, shares)
    elif lower == 0:
        payoff = Payoff(-1, upper, cash, shares)
    else:
        return None
    return payoff if not (cash and shares) or payoff.is_vanilla else None


def as_barrier(states: tuple[State, ...], times: Floats | None) -> Barrier | None:
    """These states as a knock-out, or as a knock-in and the option that it becomes, if they are one."""
    below = [region for region in states[0].observed if _is(region.lower, 0)]
    above = [region for region in states[0].observed if _is(region.upper, math.inf)]
    if len(below) > 1 or len(above) > 1 or not 0 < len(below + above) == len(states[0].observed):
        return None
    hit = states[0].observed[0]
    if isinstance(hit.cash, np.ndarray) or len(states) > 2:
        return None
    for region in below + above:
        if not (_is(region.cash, hit.cash) and _is(region.shares, 0) and region[4:] == hit[4:]):
            return None
    dates = 1 if times is None else times.size
    lower = _spread(below[0].upper if below else 0.0, dates)
    upper = _spread(above[0].lower if above else math.inf, dates)
    if len(states) == 1:
        knock_out = Barrier(times, lower, upper, False, hit.cash, not hit.deferred)
        return knock_out if hit.next_state is None else None
    rebate = as_payoff(states[0].at_maturity)
    if hit.next_state != 1 or hit.cash or states[1].observed or rebate is None:
        return None
    if rebate.is_worthless:
        return Barrier(times, lower, upper, True, 0.0, False)
    is_sure_cash = rebate.strike == 0 and not rebate.shares
    return Barrier(times, lower, upper, True, rebate.cash, False) if is_sure_cash else None
