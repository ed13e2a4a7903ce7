"""An autocallable as a sum of contracts of states and regions.

    note = coupons, calls and redemption as if it were knocked in
         + a put that dies at the call levels and at the knock-in level

So only the put sees the knock-in's dates, and it is a plain knock-out.

With memory, number the coupons from the first that is owed. A date that pays brings all coupons up to
its own number, less the number L of the last one paid. States for all values of L would cost the square
of the observations. But the payment is linear in L, so each of L's digits is a leg of its own, with a state
for each value of that digit. The cost is then n·log n.

Tested against a walk that keeps every count of missed coupons, and against simulation.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.core.autocall import Autocall
from pricing.core.contract import Floor, ResolvedContract, distinct
from pricing.core.states import NOTHING, ByDate, Payoff, Region, State
from pricing.numerics.arrays import Flags, Floats, Integers

# A digit with this many values costs as many states in all as two binary ones, in half the legs.
_MOST_STATES = 4


class _Outcomes(NamedTuple):
    """What the observations do: a row for each date, and a column for each interval between its levels."""

    times: Floats
    lower: Floats
    upper: Floats
    coupons: Integers  # how many of the date's own are paid
    last_paid: Integers  # the number of the last of those, or 0
    called: Flags


def _outcomes(note: Autocall) -> _Outcomes:
    times, firsts, dates = np.unique(note.times, return_index=True, return_inverse=True)
    turns = np.arange(dates.size) - firsts[dates]  # of each observation, among those at its time
    calls, coupon_levels = np.full((2, turns.max() + 1, times.size, 1), math.inf)
    calls[turns, dates, 0] = note.call_levels
    coupon_levels[turns, dates, 0] = note.coupon_levels
    never = np.full((times.size, 1), math.inf)
    ends = np.sort(np.hstack((np.zeros_like(never), *calls, *coupon_levels, never)))
    lower = ends[:, :-1]
    coupons, last_paid = np.zeros((2, *lower.shape), np.int64)
    called = np.zeros(lower.shape, np.bool_)
    for turn in range(len(calls)):
        pays = (lower >= coupon_levels[turn]) & ~called
        coupons += pays
        last_paid = np.where(pays, firsts[:, None] + turn + note.missed_coupons + 1, last_paid)
        called |= lower >= calls[turn]
    return _Outcomes(times, lower, ends[:, 1:], coupons, last_paid, called)


def _digits(numbers: Integers, remembered: Flags) -> Iterator[Integers]:
    """Parts that add up to the numbers. On those that are remembered, each part takes few values."""
    values = np.unique(numbers[remembered])
    if values.size >= _MOST_STATES:
        count = int(values[-1]) + 1
        places = math.ceil(math.log(count, _MOST_STATES))
        base = next(base for base in range(2, count) if base**places >= count)
        for place in range(1, places):
            digit = numbers % base**place
            yield digit
            numbers = numbers - digit
    yield numbers


def _regions(
    outcomes: _Outcomes, cash: Floats, targets: Integers, state: int
) -> tuple[Region, ...]:
    """One state's regions, from what each interval pays and where it leads; -1 ends the note."""
    _, lower, upper, *_ = outcomes
    acts = (lower < upper) & ((cash != 0) | (targets != state))
    regions = []
    for start, end, paid, leads, is_used in zip(
        lower.T, upper.T, cash.T, targets.T, acts.T, strict=True
    ):
        for target in sorted(set(leads[is_used].tolist())):
            here = is_used & (leads == target)
            following = None if target < 0 else target
            regions.append(Region(start, np.where(here, end, start), paid * here, 0.0, following))
    return tuple(regions)


def _shortfall(note: Autocall) -> tuple[Region, ...]:
    """The short put at maturity. A knock-in that is watched before then counts as hit."""
    level = final_level(note)
    return (Region(0.0, level, -note.strike, 1.0),) if level else NOTHING.regions


def final_level(note: Autocall) -> float:
    """The spot under which a note that is not called loses, if a knock-in that is watched is hit."""
    if note.knocked_in or note.is_watched:
        return note.strike
    return min(note.strike, float(note.check_levels.max(initial=0.0)))


def _on_observations(note: Autocall) -> Iterator[ResolvedContract]:
    """Coupons, calls and the redemption, for a notional of the strike."""
    outcomes = _outcomes(note)
    pays = outcomes.last_paid > 0
    redeemed = outcomes.called.copy()
    redeemed[-1] = True
    remembers = note.memory and note.coupon > 0 and note.coupon_levels.any()
    remembered = pays & ~redeemed & (outcomes.lower < outcomes.upper) & remembers
    coupons = outcomes.coupons.copy()
    coupons[0] += note.missed_coupons
    parts = _digits(outcomes.last_paid, remembered) if remembers else (coupons,)
    for place, part in enumerate(parts):
        values = np.unique(np.append(0, part[remembered]))
        leads = values.searchsorted(part)
        final = NOTHING.regions if place else _shortfall(note)
        states = []
        for state, value in enumerate(values.tolist()):
            cash = note.strike * (note.coupon * pays * (part - value) + redeemed * (place == 0))
            targets = np.where(outcomes.called, -1, np.where(remembered, leads, state))
            states.append(State(final, _regions(outcomes, cash, targets, state)))
        if place == 0 or part.any():
            yield ResolvedContract(note.maturity, tuple(states), outcomes.times)


def _simplest(levels: Floats) -> ByDate:
    return float(levels[0]) if levels.min() == levels.max() else levels


def knock_out(
    note: Autocall, payoff: tuple[Region, ...], calls: Floats, rebate: float = 0.0
) -> ResolvedContract | None:
    """A payoff that dies at the knock-in, or at these levels on the observations; None if it surely does."""
    finite = calls < math.inf
    times = distinct(note.times[finite], note.checks)
    lower = np.zeros(times.size)
    upper = np.full(times.size, math.inf)
    lower[times.searchsorted(note.checks)] = note.check_levels
    np.minimum.at(upper, times.searchsorted(note.times[finite]), calls[finite])
    if (lower >= upper).any():
        return None
    maturity = note.maturity
    window = None if note.window == (0.0, maturity) else note.window
    hits: tuple[Region, ...]
    if not times.size:
        hits = (Region(0.0, note.floor, rebate),) if note.floor else ()
        state = State(payoff, hits)
        return ResolvedContract(
            maturity, (state,), None if hits else times, window=window if hits else None
        )
    hits = Region(0.0, _simplest(lower), rebate), Region(_simplest(upper), math.inf, rebate)
    floor = Floor(note.floor, window) if note.floor else None
    return ResolvedContract(maturity, (State(payoff, hits[bool(floor) :]),), times, floor=floor)


def protects(note: Autocall) -> bool:
    """Whether a note that is watched can end under its strike without having knocked in."""
    if note.floor:
        return note.floor < note.strike or note.window[1] < note.maturity
    return note.is_watched and (
        note.check_levels[-1] < note.strike or note.checks[-1] < note.maturity
    )


def split(note: Autocall) -> list[tuple[float, ResolvedContract]]:
    """Weighted contracts that add up to the note."""
    legs = list(_on_observations(note))
    if protects(note):
        is_idle = (note.times == note.maturity) & (note.call_levels >= note.strike)
        calls = np.where(is_idle, math.inf, note.call_levels)
        if put := knock_out(note, Payoff.vanilla(-1, note.strike).regions, calls):
            legs.append(put)
    return [(note.notional / note.strike, leg) for leg in legs]
