"""A contract on a known path, with curves and dividends: stretch by stretch, between its dates."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.core.contract import SAME_DATE
from pricing.core.problem import Problem, Solution
from pricing.core.states import region_at
from pricing.core.term_structures import TermStructures
from pricing.numerics.arrays import EPSILON, Floats

# The spot's relative move for delta and gamma, which balances their rounding against a power's bend.
_BUMP = 1e-4


class _Moment(NamedTuple):
    spot: float
    decay: float  # minus the log of the discount factor
    date: float | None  # a time whose discrete events see this spot


def _moments(problem: Problem, spot: float) -> Iterator[_Moment]:
    """In order, every point at which a continuous barrier may be touched or exercise may be best."""
    terms = problem.terms or TermStructures.flat(problem.rate, problem.dividend_yield)
    contract = problem.contract
    dates = problem.fixed_dates
    barrier = contract.barrier
    levels = (
        [] if barrier is None or barrier.times is not None else [barrier.lower[0], barrier.upper[0]]
    )
    drops = dict(
        zip(terms.ex_dates.tolist(), zip(terms.falls, terms.cash, strict=True), strict=True)
    )
    decay = 0.0
    yield _Moment(spot, decay, None)
    for date, length, rate, income in zip(
        dates[1:].tolist(),
        np.diff(dates),
        terms.rate.at(dates[:-1]),
        terms.income.at(dates[:-1]),
        strict=True,
    ):
        end = spot * math.exp((rate - income) * length)
        turn = [contract.payoff.strike * rate / income] if income else []  # interest meets income
        passed = [level for level in levels + turn if min(spot, end) < level < max(spot, end)]
        for level in sorted(passed, reverse=bool(end < spot)):
            yield _Moment(level, decay + rate * math.log(level / spot) / (rate - income), None)
        decay += rate * length
        yield _Moment(end, decay, None)
        fall, cash = drops.get(date, (0.0, 0.0))
        spot = max(end * math.exp(-fall) - cash, 0.0)
        yield _Moment(spot, decay, date)


def _value(problem: Problem, start: float) -> float:
    contract = problem.contract
    side, strike, cash, shares = problem.contract.payoff

    def index(times: Floats | None, date: float | None) -> int | None:
        """Which of a schedule's dates this is, if any."""
        if times is None or date is None:
            return 0 if times is None else None
        at = int(times.searchsorted(date - SAME_DATE * contract.maturity))
        return at if at < times.size and times[at] <= date + SAME_DATE * contract.maturity else None

    state = 0
    received = 0.0
    best = -math.inf if contract.is_general else 0.0  # of the chances to take the payoff
    american = contract.exercise is not None and contract.exercise.times is None
    for spot, decay, date in _moments(problem, start):
        discount = math.exp(-decay)
        is_fixing = contract.reset and index(contract.reset.times, date) is not None
        if is_fixing and side * (spot - strike) < 0:
            strike = spot
            cash = -side * spot
        paid = (cash + shares * spot) * discount * float(np.heaviside(side * (spot - strike), 0.5))
        at = index(contract.times, date)
        if at is not None and (region := region_at(contract.states[state].observed, spot, at)):
            received += float(region.cash) * (problem.discount if region.deferred else discount)
            received += float(region.shares) * spot * discount
            if region.next_state is None:
                return max(best, received, paid if american and date is None else best)
            state = region.next_state
        may_exercise = contract.exercise and index(contract.exercise.times, date) is not None
        if state + 1 == len(contract.states) and (date == contract.maturity or may_exercise):
            best = max(best, paid)
    if not contract.is_general:
        return best
    final = region_at(contract.states[state].at_maturity, spot, 0)
    return received + (float(final.cash + final.shares * spot) * discount if final else 0.0)


def solve(problem: Problem) -> Solution:
    """The value, with Greeks by differences. A jump within rounding of the path counts as error."""
    spot = problem.spot
    dates = problem.fixed_dates.size
    blur = (
        4
        * EPSILON
        * (
            4
            + dates
            + (abs(problem.rate) + abs(problem.dividend_yield)) * problem.contract.maturity
        )
    )
    moves = np.array([0.0, blur, -blur, _BUMP, -_BUMP, 2 * _BUMP, -2 * _BUMP])
    value, *others = (_value(problem, spot * (1 + move)) / spot for move in moves.tolist())
    ups = np.array(others[2::2])
    downs = np.array(others[3::2])
    sizes = moves[3::2]
    deltas = (ups - downs) / (2 * sizes)
    gammas = (ups - 2 * value + downs) / sizes**2
    rounding = blur * (value + abs(deltas[0]))
    errors = np.array(
        [max(abs(other - value) for other in others[:2]), np.ptp(deltas), np.ptp(gammas)]
    )
    return Solution(
        np.array([value, deltas[0], gammas[0]]), 2 * errors + rounding / _BUMP ** np.arange(3)
    )
