"""A contract on a path that is known: the forward, less its dividends."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import Dates, Floor, Window, merge_dates
from pricing.core.problem import Notice, Problem, Solution, Task
from pricing.core.states import Region, region_at
from pricing.core.term_structures import TermStructures
from pricing.core.windows import start_of
from pricing.engines.deterministic import average
from pricing.numerics.arrays import EPSILON, Floats, Integers

# A deviation of the log spot below this moves no float.
_NEGLIGIBLE_DEVIATION = 1e-18
# The jumps' exponent at these points measures the chance of a move that is not negligible.
_PROBES = np.array([1.0, 1e18j, 1.37e18j, 1.91e18j])
_ON_THE_STRIKE = Notice(
    "on_the_strike",
    "The spot is on the strike with no variance left, so gamma has no finite value.",
)


def is_certain(problem: Problem) -> bool:
    """Whether the contract leaves nothing to chance, or the spot's path is known."""
    volatility, jumps, factor, _ = problem.process
    maturity = problem.contract.maturity
    if maturity == 0 or problem.contract.pays_only_sure_amounts or average.is_settled(problem):
        return True
    if volatility * math.sqrt(maturity) >= _NEGLIGIBLE_DEVIATION or (factor and factor.intensity):
        return False
    return bool(maturity * np.abs(jumps.exponent(_PROBES).real).max() < _NEGLIGIBLE_DEVIATION)


class _Path(NamedTuple):
    """In order, every moment at which a barrier may be touched or exercise may be best."""

    spots: Floats
    slopes: Floats  # of each spot in today's
    discounts: Floats  # rows of a discount factor and its two derivatives in today's spot
    dates: Floats  # the problem's fixed dates
    on_dates: Integers  # the moment of each, which is after its dividend

    def moments(self, times: Floats | None, window: Window | None = None) -> Integers:
        """The moments of a schedule; None is continuous, in this window."""
        if times is None and window is not None:
            first, last = self.moments(np.array(window))
            return np.arange(first, last + 1)
        if times is None:
            return np.arange(self.spots.size)
        merged = merge_dates(self.dates, times, self.dates[-1])
        return self.on_dates[self.dates.searchsorted(merged)]

    def first_under(self, floor: Floor | None) -> float:
        """The moment at which the floor is hit, or infinity."""
        if floor is None:
            return math.inf
        watched = self.moments(None, floor.window)
        hits = watched[self.spots[watched] <= floor.level]
        return int(hits[0]) if hits.size else math.inf

    def worth(self, cash: float, shares: float, moment: int) -> Floats:
        """Today's value of a payment, and its two derivatives."""
        value: Floats = (cash + shares * self.spots[moment]) * self.discounts[moment]
        value[1] += shares * self.slopes[moment] * self.discounts[moment, 0]
        return value


def _path(problem: Problem, terms: TermStructures, start: float) -> _Path:
    dates = problem.fixed_dates
    decays = terms.rate.total(dates)
    growths = np.exp(decays - terms.income.total(dates) - terms.fallen(dates))
    cash = np.bincount(dates.searchsorted(terms.ex_dates), terms.cash, dates.size)
    left = (start - (cash / growths).cumsum()).clip(min=0.0)
    spots = growths * left
    slopes = growths * (left > 0)
    rates = terms.rate.at(dates[:-1])
    incomes = terms.income.at(dates[:-1])
    # Just before each date's dividend.
    grown = growths[1:] * np.exp(np.diff(terms.fallen(dates)))
    ends = grown * left[:-1]
    # Each moment is a column: its place in the order, the spot, its slope, and the three discounts.
    order = np.arange(float(dates.size))
    plain = np.outer((1.0, 0.0, 0.0), np.exp(-decays))
    columns = [(order, spots, slopes, *plain)]
    columns.append((order[1:] - 0.25, ends, grown * (left[:-1] > 0), *plain[:, 1:]))
    # Between dates: where interest on the strike meets the income, and continuous barriers.
    levels = [problem.contract.payoff.strike * rates / incomes]
    if (barrier := problem.contract.barrier) and barrier.times is None:
        levels += [np.full(rates.size, side[0]) for side in (barrier.lower, barrier.upper)]
    for level in levels:
        logs = np.log(level / spots[:-1])
        share = logs / np.log(ends / spots[:-1])
        power = rates / (rates - incomes)
        move = slopes[:-1] / spots[:-1]
        discount = np.exp(-decays[:-1] - power * logs)  # a power of the spot at the stretch's start
        discounts = discount, discount * power * move, discount * power * (power - 1) * move**2
        passed = np.array([order[:-1] + share / 2, level, 0 * level, *discounts])
        columns.append(tuple(passed[:, (share > 0) & (share < 1)]))
    table = np.hstack(columns)
    table = table[:, table[0].argsort(kind="stable")]
    return _Path(table[1], table[2], table[3:].T, dates, table[0].searchsorted(order))


def _lookback(problem: Problem, path: _Path, reset: Dates) -> Floats:
    side, strike, _, _ = problem.contract.payoff
    fixings = path.moments(*reset)
    fixings = np.append(fixings[fixings > 0], -1)  # today's is in the strike already
    record = fixings[(side * path.spots[fixings]).argmin()]
    if side * (path.spots[record] - strike) >= 0:
        value = path.worth(-side * strike, side, -1)
        value[1] -= side * problem.discount * problem.strike_follows_spot
        return value
    gain = [path.spots[-1] - path.spots[record], path.slopes[-1] - path.slopes[record], 0.0]
    return np.asarray(side * problem.discount * np.array(gain))


def _paid(region: Region, path: _Path, moment: int) -> Floats:
    cash = path.worth(float(region.cash), 0.0, -1 if region.deferred else moment)
    return cash + path.worth(0.0, float(region.shares), moment)


def _follow(problem: Problem, path: _Path) -> Floats:
    """The value in currency, and its two derivatives."""
    contract = problem.contract
    if contract.reset is not None:
        return _lookback(problem, path, contract.reset)
    received = np.zeros(3)
    state: int | None = 0
    entered, ended = 0, path.spots.size
    floored = path.first_under(contract.floor)
    for date, moment in enumerate(path.moments(contract.times, contract.window).tolist()):
        assert state is not None
        if moment >= floored:
            break
        if region := region_at(contract.states[state].observed, path.spots[moment], date):
            received += _paid(region, path, moment)
            state = region.next_state
            if state is None:  # an American may still exercise as the spot touches the level
                ended = moment + (moment not in path.on_dates)
                break
            entered = moment
    if contract.is_general:
        final = () if state is None or floored < math.inf else contract.states[state].at_maturity
        # On a kink the delta is the mean of its two sides', as it is for a call or put.
        spots = np.nextafter(path.spots[-1], [path.spots[-1], 0.0, math.inf])
        regions = (region_at(final, spot, 0) for spot in spots)
        at, below, above = (_paid(each, path, -1) if each else np.zeros(3) for each in regions)
        return received + np.append(at[0], (below[1:] + above[1:]) / 2)
    side, strike, cash, shares = contract.payoff
    times, window = contract.exercise or Dates(path.dates[:0])
    chances = np.append(path.moments(times, window), path.spots.size - 1)
    chances = chances[(chances >= entered) & (chances < ended)]
    if not chances.size or (state == 0 and len(contract.states) > 1):
        return received
    # On the strike the delta is the mean of its two sides', unless the holder may wait.
    tie = 0.0 if times is None and contract.maturity and not start_of(window) else 0.5
    if contract.barrier and side > 0 and not strike:  # a no-touch pays on a spot of zero too
        tie = 1.0
    paid = np.heaviside(side * (path.spots[chances] - strike), tie)
    best = (paid * (cash + shares * path.spots[chances]) * path.discounts[chances, 0]).argmax()
    value: Floats = paid[best] * path.worth(cash, shares, chances[best])
    return received if received[0] > value[0] else value


def plan(problem: Problem) -> Task:
    """The path's value. Its error is the change when the path moves by its own rounding."""

    def solutions(_: Budget) -> Iterator[Solution]:
        contract = problem.contract
        spot = problem.spot
        if contract.pays_only_sure_amounts:
            yield Solution(np.zeros(3), np.zeros(3))
            return
        if contract.average is not None:
            yield average.solve(problem, _ON_THE_STRIKE)
            return
        terms = problem.terms or TermStructures.flat(problem.rate, problem.dividend_yield)
        units = np.array([1 / spot, 1.0, spot])

        def from_spot(start: float) -> Floats:
            return np.asarray(_follow(problem, _path(problem, terms, start)) * units)

        values = from_spot(spot)
        rounding = EPSILON * (4 + problem.exponent + terms.dates.size)
        errors = np.full(3, rounding * (abs(values[0]) + abs(values[1])))
        drifts = problem.rate != problem.dividend_yield or problem.terms
        if contract.maturity and (drifts or problem.process.volatility):
            moved = [from_spot(spot * (1 + side * 4 * rounding)) for side in (-1, 1)]
            yield Solution(values, errors + np.abs(moved - values).max(axis=0))
        elif contract.payoff.strike == spot and not (contract.reset or problem.exponent):
            yield Solution(values, errors, warnings=[_ON_THE_STRIKE])
        else:
            yield Solution(values, errors)

    return Task(1e-4 + 1e-5 * problem.fixed_dates.size, solutions)
