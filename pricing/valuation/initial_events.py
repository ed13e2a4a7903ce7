"""Events that fall today, and sure payments: the part of a contract that needs no engine."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing.core.autocall import Autocall
from pricing.core.contract import INSTANT, Dates, ResolvedContract, log_ratio
from pricing.core.problem import Notice, Problem, Solution
from pricing.core.states import NOTHING, Payoff, State, as_barrier, as_payoff, region_at
from pricing.core.windows import holds_today, start_of, with_ends
from pricing.numerics.arrays import EPSILON, Flags, Floats

# A payoff sums at most ten scaled products. That is under 16 roundings, each of half an epsilon.
_PAYOFF_ROUNDING = 8 * EPSILON
_BEYOND = Notice(
    code="spot_beyond_barrier",
    message="The spot is at or beyond the next barrier level, but today is not a monitoring date. "
    "If the barrier has been hit, set already_hit.",
)


class Eve(NamedTuple):
    """Today, for a problem that starts tomorrow because 30/360 puts that no time away."""

    spot: float
    slope: float  # of tomorrow's spot in today's
    payoff: Payoff | None  # if the holder may take it today


class InitialEvents(NamedTuple):
    """A contract whose barrier and resets all lie ahead, and what today did to it."""

    contract: ResolvedContract
    cash_now: float = 0.0
    shares_now: float = 0.0
    # Today's fixing made the spot the strike, so the value is proportional to the spot.
    strike_follows_spot: bool = False
    warnings: tuple[Notice, ...] = ()
    # The logs of the spots that today's check would not have knocked out.
    alive: tuple[float, float] = (-math.inf, math.inf)
    eve: Eve | None = None
    # The logs of the discount to the day on which today settles, and of a carry that takes no time.
    log_discount: float = 0.0
    log_growth: float = 0.0

    @property
    def discount(self) -> float:
        """What one unit of currency is worth if it falls due today."""
        return math.exp(self.log_discount)

    def discounted(self, solution: Solution) -> Solution:
        """The solution with both of those applied."""
        if not (self.log_discount or self.log_growth):
            return solution
        factors = np.exp(self.log_discount + self.log_growth * np.arange(3))
        values = solution.values * factors
        sizes = np.abs(values).reshape(-1, 3).max(axis=0)
        if self.log_growth:  # the grown spot rounds too
            sizes[0] += sizes[1] / math.exp(self.log_growth)
        rounding = EPSILON * 4 * (1 + abs(self.log_discount) + abs(self.log_growth))
        return replace(solution, values=values, errors=solution.errors * factors + rounding * sizes)


def _after_first_date(contract: ResolvedContract, times: Floats) -> ResolvedContract:
    states = tuple(
        State(final, tuple(region.on(slice(1, None)) for region in observed))
        for final, observed in contract.states
    )
    return replace(contract, states=states, times=times[1:])


def _unobserved(contract: ResolvedContract) -> ResolvedContract:
    """A contract with no observation left stays in its first state."""
    final = contract.states[0].at_maturity
    if len(contract.states) == 1:
        return replace(contract, states=(State(final),))
    payoff = as_payoff(final)
    is_cash = payoff is not None and payoff.strike == 0 and payoff.side > 0 and not payoff.shares
    if payoff is not None and is_cash and contract.floor is None:
        contract = replace(contract, sure_cash=contract.sure_cash + payoff.cash)
        final = NOTHING.regions
    return replace(contract, states=(State(final),), exercise=None)


def _ended(contract: ResolvedContract, sure_cash: float) -> ResolvedContract:
    """What is left of a contract that ends today."""
    sure = {"sure_cash": sure_cash, "sure_shares": contract.sure_shares}
    return ResolvedContract.paying(contract.maturity, NOTHING, **sure)


def _observe(contract: ResolvedContract, spot: float) -> InitialEvents:
    """Apply today's observation, if there is one."""
    times = contract.times
    barrier = contract.barrier
    if not contract.states[0].observed:
        return InitialEvents(contract)
    region = None
    alive = -math.inf, math.inf
    if holds_today(Dates(times, contract.window)):
        region = region_at(contract.states[0].observed, spot, 0)
        if times is not None:
            contract = _after_first_date(contract, times)
        if times is not None and barrier is not None and not barrier.knock_in:
            alive = log_ratio(barrier.lower[0], spot), log_ratio(barrier.upper[0], spot)
    cash = shares = 0.0
    if region is not None:
        cash = 0.0 if region.deferred else float(region.cash)
        shares = float(region.shares)
        sure_cash = contract.sure_cash + float(region.cash) - cash
        if region.next_state is None:
            return InitialEvents(_ended(contract, sure_cash), cash, shares)
        contract = replace(contract.started_in(region.next_state), sure_cash=sure_cash)
    if contract.states[0].observed and contract.times is not None and not contract.times.size:
        contract = _unobserved(contract)
    barrier = contract.barrier
    if contract.is_general and contract.states[0].observed:  # it may be a binary barrier
        barrier = as_barrier(contract.states, contract.times)
    is_inside = barrier is None or barrier.lower.item(0) < spot < barrier.upper.item(0)
    return InitialEvents(contract, cash, shares, False, () if is_inside else (_BEYOND,), alive)


def _observe_note(note: Autocall, spot: float) -> InitialEvents:
    """Apply an autocallable's check and observation, if it has any today."""
    note, cash = note.after_today(spot)
    is_beyond = note.is_watched and not note.is_called and (spot <= note.check_levels[:1]).any()
    warnings = (_BEYOND,) if is_beyond else ()
    return InitialEvents(ResolvedContract.of_note(note), cash, warnings=warnings)


def untouched(contract: ResolvedContract, spots: Floats) -> Flags:
    """The spots at which today's check or fixing changes nothing."""
    barrier = contract.barrier
    reset = contract.reset
    if barrier is not None and holds_today(Dates(barrier.times, contract.window)):
        return (spots > float(barrier.lower[0])) & (spots < float(barrier.upper[0]))
    if reset is not None and holds_today(reset):
        return contract.payoff.side * (spots - contract.payoff.strike) >= 0
    return np.ones(spots.size, np.bool_)


def apply_initial_events(contract: ResolvedContract, spot: float) -> InitialEvents:
    """Apply today's barrier check and fixing."""
    if contract.note:
        return _observe_note(contract.note, spot)
    floor = contract.floor
    if floor is not None and spot <= floor.level and not start_of(floor.window):
        return InitialEvents(_ended(contract, contract.sure_cash))
    if contract.reset is None:
        return _observe(contract, spot)
    times = contract.reset.times
    side = contract.payoff.side
    if not holds_today(contract.reset):
        return InitialEvents(contract)
    if times is not None:
        contract = replace(contract, reset=Dates(times[times > 0]))
    if side * (spot - contract.payoff.strike) >= 0:
        return InitialEvents(contract)
    restruck = replace(contract, states=(State(Payoff.vanilla(side, spot).regions),))
    return InitialEvents(restruck, strike_follows_spot=True)


def may_exercise_now(contract: ResolvedContract) -> bool:
    """Whether the holder may take the payoff today."""
    if contract.exercise is None or (contract.barrier is not None and contract.barrier.knock_in):
        return False
    return holds_today(contract.exercise)


def _from_tomorrow(contract: ResolvedContract) -> ResolvedContract:
    """The contract without today's exercise, and with the events that are an instant away due now."""
    if contract.note:
        return ResolvedContract.of_note(contract.note.advanced(INSTANT))
    maturity = contract.maturity if contract.maturity > INSTANT else 0.0

    def advanced(event: Dates | None) -> Dates | None:
        if event is None or event.times is None:
            return event
        times = np.where(event.times > INSTANT, event.times, 0.0)[event.times > 0]
        return Dates(times if times.size else np.array([maturity]))

    times = contract.times
    if times is not None:
        times = np.where(times > INSTANT, times, 0.0)
    exercise = advanced(contract.exercise)
    reset = advanced(contract.reset)
    contract = replace(contract, maturity=maturity, times=times, exercise=exercise, reset=reset)
    return with_ends(contract, lambda ends: np.where(ends > INSTANT, ends, 0.0))


def settle_tomorrow(
    today: InitialEvents, spot: float, dropped: float, slope: float
) -> InitialEvents:
    """Apply the events that follow today's in no time. They see the `dropped` spot."""
    tomorrow = apply_initial_events(_from_tomorrow(today.contract), dropped)
    return tomorrow._replace(
        cash_now=today.cash_now + today.shares_now * (spot - dropped) + tomorrow.cash_now,
        shares_now=today.shares_now + tomorrow.shares_now,
        strike_follows_spot=today.strike_follows_spot or tomorrow.strike_follows_spot,
        eve=Eve(spot, slope, today.contract.payoff if may_exercise_now(today.contract) else None),
    )


def exercise_today(now: Floats, size: float | Floats, solution: Solution) -> None:
    """Take the payoff and its Greeks, `now`, if it beats the solution. Its terms have this size."""
    gain = now[0] - solution.values[0]
    if now[0] <= 0:
        return
    if gain > solution.errors[0]:
        solution.errors[:] = _PAYOFF_ROUNDING * size
    elif gain > -solution.errors[0]:  # too close to call, so either side's Greeks may be right
        solution.errors[1:] += np.abs(now - solution.values)[1:]
    if gain > 0:
        solution.values = now


def _exercise(payoff: Payoff, spot: float, unit: float, solution: Solution) -> None:
    """`exercise_today` at this spot, for a solution whose price is over `unit`."""
    paid = (payoff.cash + payoff.shares * spot) / unit
    if paid < solution.values.item(0) - 2 * solution.errors.item(0):  # not even close
        return
    now = np.array([paid, payoff.shares, 0.0])
    exercise_today(now, np.abs(now), solution)


def _complete_ladder(problem: Problem, log_spots: Floats, solution: Solution) -> None:
    """`complete` for every row. Today has knocked none of them, and fixed none as the strike."""
    contract = problem.contract
    payoff = contract.payoff
    rows = solution.values
    errors = solution.errors
    spots = np.exp(log_spots)
    if may_exercise_now(contract):
        now = np.outer(payoff.shares * spots, (1.0, 1.0, 0.0))
        now[:, 0] += payoff.cash / problem.spot
        gains = np.where(now[:, 0] > 0, now[:, 0] - rows[:, 0], -math.inf)
        errors[1:] += np.abs(now - rows)[np.abs(gains) <= errors[0], 1:].max(axis=0, initial=0.0)
        rows[gains > 0] = now[gains > 0]
    cash = contract.sure_cash * problem.discount / problem.spot
    shares = contract.sure_shares * problem.prepaid_share
    rows[:, :2] += shares * spots[:, None]
    rows[:, 0] += cash
    errors[:2] += EPSILON * (4 + problem.exponent) * (abs(cash) + abs(shares) + rows[:, 0].max())


def complete(settled: InitialEvents, problem: Problem, solution: Solution) -> Solution:
    """Add to an engine's solution the choice to exercise today, and the sure payments."""
    solution = solution.copy()
    if problem.log_spots is not None:
        _complete_ladder(problem, problem.log_spots, solution)
        solution.values[:, 0] += settled.cash_now / problem.spot
        solution.errors[0] += EPSILON * abs(settled.cash_now) / problem.spot
        return solution
    if may_exercise_now(problem.contract):
        _exercise(problem.contract.payoff, problem.spot, problem.spot, solution)
    values = solution.values
    errors = solution.errors
    contract = problem.contract
    if solution.boundary and settled.alive != (-math.inf, math.inf):
        low, high = settled.alive
        rows = ((t, a, b) if t else (t, max(a, low), min(b, high)) for t, a, b in solution.boundary)
        solution.boundary = [row for row in rows if row[1] < row[2]]
    if settled.strike_follows_spot:
        values[1:] = values[0], 0.0
        errors[1:] = errors[0], 0.0
    if settled.cash_now or settled.shares_now or contract.sure_cash or contract.sure_shares:
        cash = (settled.cash_now + contract.sure_cash * problem.discount) / problem.spot
        shares = settled.shares_now + contract.sure_shares * problem.prepaid_share
        values[:2] += cash + shares, shares
        errors[:2] += EPSILON * (3 + problem.exponent) * (abs(cash) + abs(shares))
    if eve := settled.eve:
        solution.values = values * eve.slope ** np.arange(3)
        if eve.payoff is not None:
            _exercise(eve.payoff, eve.spot, problem.spot, solution)
    return solution
