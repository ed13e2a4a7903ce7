"""A request for a worst-of note, resolved into years, with today's events settled."""

import math
from typing import NamedTuple

import numpy as np

from pricing.baskets.request import BasketAutocallable, BasketMerton, BasketRequest
from pricing.core.basket import spread
from pricing.core.budget import Budget
from pricing.core.contract import TYPED_DATE, Dates
from pricing.core.note import Note
from pricing.core.problem import ALLOWANCES, Engine, Legs, Solution, Task
from pricing.core.worst_of import AT_THE_LEVEL, WorstOf
from pricing.numerics.arrays import EPSILON, Floats
from pricing.valuation.basket_trade import BASKET_TOLERANCE, jump_sources
from pricing.valuation.selection import applicable

# With no tolerance asked for, a grid's further digits are worth this many more seconds.
_PATIENCE_SECONDS = 2.0
_TODAYS_ROUNDINGS = 16.0
# Even in a century, a volatility under this moves no spot by its last digit.
_NO_VOLATILITY = 1e-20


class Today(NamedTuple):
    """What today's observations pay, in shares of the notional, and what becomes of the note."""

    cash: float = 0.0
    shares: float = 0.0  # what is paid in proportion to the worst performance, after a loss
    calls: tuple[float, ...] = ()  # for each of them, 1 if it calls the note and otherwise 0
    is_loss: bool = False


def _knock_in_after_today(note: Note, worst: float) -> Note:
    times, window = note.knock_in_dates
    is_watched = 0 in times[:1] if times is not None else not (window and window[0] > 0)
    if is_watched and worst * (1 - AT_THE_LEVEL) <= note.knock_in_level:
        return note._replace(knock_in_level=math.inf)
    if times is None:
        return note
    # A date that is an observation but for its typing is moved onto it.
    times = times[times > 0]
    gap = TYPED_DATE * note.maturity
    nearest = note.times[note.times.searchsorted(times - gap).clip(max=note.times.size - 1)]
    times = np.unique(np.where((np.abs(nearest - times) <= gap) & (nearest > 0), nearest, times))
    level = note.knock_in_level if times.size or note.knock_in_level == math.inf else 0.0
    return note._replace(knock_in_level=level, knock_in_dates=Dates(times))


def _after_today(note: Note, worst: float) -> tuple[Note, Today]:
    """The rest of the note, at this worst performance. It has no observation if today ends it."""
    note = _knock_in_after_today(note, worst)
    reached = worst * (1 + AT_THE_LEVEL)
    owed = note.missed_coupons
    cash = 0.0
    past = int(np.count_nonzero(note.times == 0))
    today = Today(calls=(0.0,) * past)
    for date in range(past):
        is_paid = reached >= note.coupon_levels[date]
        cash += note.coupon * (1 + owed) * is_paid
        owed = 0 if is_paid else owed + note.memory
        if reached >= note.call_levels[date]:
            past = note.times.size
            today = Today(1.0, calls=tuple(float(each == date) for each in range(past)))
            break
    else:
        if past == note.times.size:
            is_loss = note.knock_in_level == math.inf and reached < note.strike
            today = Today(1.0 - is_loss, is_loss * worst / note.strike, today.calls, is_loss)
    rest = note._replace(
        times=note.times[past:],
        call_levels=note.call_levels[past:],
        coupon_levels=note.coupon_levels[past:],
        missed_coupons=int(owed),
    )
    return rest, today._replace(cash=today.cash + cash)


class WorstOfTrade:
    """A request's note with no tolerance yet. It has the methods of a `Trade` on one asset."""

    def __init__(self, request: BasketRequest) -> None:
        market = request.market
        model = request.model
        contract = request.contract
        assert isinstance(contract, BasketAutocallable)
        self.scale = contract.notional
        self.spots = np.array(market.spots)
        self.assets = assets = self.spots.size
        self._is_free = request.engine == "auto" and request.tolerance is None
        life = contract.life(market.clock)
        delivery = contract.delivery(life)
        note = contract.note(life)
        self.observations = note.times
        performances = self.spots / np.array(contract.initial_levels or market.spots)
        note, self.today = _after_today(note, float(performances.min()))
        correlation = np.array(model.correlation)
        self.problem = WorstOf(
            note,
            np.log(performances),
            market.interest(life.clock, delivery),
            np.full(assets, market.dividend_yields or 0.0),
            np.array([each * (each > _NO_VOLATILITY) for each in model.volatilities], float),
            (correlation + correlation.T) / 2,
            jump_sources(model, np.arange(assets)) if isinstance(model, BasketMerton) else (),
            delivery - life.maturity,
            **(request.settings.model_dump() if request.settings else {}),
        )
        chances = np.full(
            note.times.size + 1, math.inf
        )  # they come as the price's work leaves them
        self.allowances = np.append(ALLOWANCES.repeat([1, assets, assets**2]), chances)

    @property
    def paid_today(self) -> Floats:
        """The worth of today's payments, and its gradient."""
        problem = self.problem
        shares = self.today.shares
        gradient = shares * (np.arange(self.assets) == problem.starts.argmin())
        paid: Floats = np.append(self.today.cash + shares, gradient)
        return paid * problem.discounts(np.zeros(1))

    def usual_tolerance(self, engine: Engine[WorstOf, Legs]) -> float:
        return BASKET_TOLERANCE * self.scale

    def plan(self, engine: Engine[WorstOf, Legs], tolerance: float) -> Legs:
        problem = self.problem
        if not problem.note.times.size:
            values = np.append(spread(0.0, 0.0, 0.0, self.assets), self.today.is_loss)
            return [(1.0, Task(0.0, lambda _: iter([Solution(values, np.zeros(values.size))])))]
        [(weight, task)] = engine.plan(problem._replace(tolerance=tolerance))
        if self._is_free and engine.default_tolerance and len(applicable(problem)) > 1:
            task = task._replace(seconds=task.seconds + _PATIENCE_SECONDS)
        return [(weight, task)]

    def finish(self, solution: Solution) -> Solution:
        solution = solution.copy()
        paid = self.paid_today
        solution.values[: paid.size] += paid
        solution.errors[0] += _TODAYS_ROUNDINGS * EPSILON * paid[0]
        return solution

    def european(self, error: float, budget: Budget) -> Solution | None:
        """A note has no early exercise to leave out."""
        return None
