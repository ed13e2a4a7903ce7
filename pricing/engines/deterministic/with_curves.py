"""A contract on a known path, with curves and dividends: stretch by stretch, between its dates."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.core.contract import SAME_DATE
from pricing.core.problem import Problem, Solution
from pricing.numerics.arrays import EPSILON, Floats

# The spot's relative move for delta and gamma, which balances their rounding against a power's bend.
_BUMP = 1e-4


class _Moment(NamedTuple):
    spot: float
    decay: float  # minus the log of the discount factor
    date: float | None  # a time whose discrete events see this spot


def _moments(problem: Problem, spot: float) -> Iterator[_Moment]:
    """In order, every point at which a continuous barrier may be touched or exercise may be best."""
    terms = problem.terms
    contract = problem.contract
    dates = problem.fixed_dates
    assert terms is not None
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
    barrier = problem.contract.barrier
    side, strike, cash, shares = problem.contract.payoff

    def index(times: Floats | None, date: float | None) -> int | None:
        """Which of a schedule's dates this is, if any."""
        if times is None or date is None:
            return 0 if times is None else None
        at = int(times.searchsorted(date - SAME_DATE * contract.maturity))
        return at if at < times.size and times[at] <= date + SAME_DATE * contract.maturity else None

    best = 0.0
    live = barrier is None or not barrier.knock_in
    american = contract.exercise is not None and contract.exercise.times is None
    for spot, decay, date in _moments(problem, start):
        if (
            contract.reset
            and index(contract.reset.times, date) is not None
            and side * (spot - strike) < 0
        ):
            strike = spot
            cash = -side * spot
        paid = (
            (cash + shares * spot)
            * math.exp(-decay)
            * float(np.heaviside(side * (spot - strike), 0.5))
        )
        at = index(barrier.times, date) if barrier else None
        if (
            barrier
            and at is not None
            and (spot <= barrier.lower[at] > 0 or spot >= barrier.upper[at])
        ):
            if not barrier.knock_in:
                rebate = barrier.rebate * (
                    math.exp(-decay) if barrier.rebate_at_hit else problem.discount
                )
                return max(best, rebate, paid if american and date is None else 0.0)
            live = True
        if live and (
            date == contract.maturity
            or (contract.exercise and index(contract.exercise.times, date) is not None)
        ):
            best = max(best, paid)
    return best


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
