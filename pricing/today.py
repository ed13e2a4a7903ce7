"""Events that fall today, and sure payments: the part of a claim that needs no engine."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing.claim import NOTHING, Claim, Dates, Payoff, log_ratio
from pricing.numerics.arrays import EPSILON, Flags, Floats
from pricing.problem import Problem, Solution
from pricing.result import PriceWarning


class Settled(NamedTuple):
    """A claim whose barrier and resets all lie ahead, and what today did to it."""

    claim: Claim
    cash_now: float = 0.0
    # Today's fixing made the spot the strike, so the value is proportional to the spot.
    strike_follows_spot: bool = False
    warnings: tuple[PriceWarning, ...] = ()
    # The logs of the spots that today's check would not have knocked out.
    alive: tuple[float, float] = (-math.inf, math.inf)


def _settle_barrier(claim: Claim, spot: float) -> Settled:
    barrier = claim.barrier
    if barrier is None:
        return Settled(claim)
    today = 1 if barrier.times is None else int(barrier.times.searchsorted(0.0, "right"))
    if today and not barrier.lower[:today].max() < spot < barrier.upper[:today].min():
        if barrier.knock_in:
            return Settled(replace(claim, barrier=None))
        if barrier.rebate_at_hit:
            return Settled(Claim(claim.maturity, NOTHING), cash_now=barrier.rebate)
        return Settled(Claim(claim.maturity, NOTHING, sure_cash=barrier.rebate))
    if barrier.times is None:
        return Settled(claim)
    alive = -math.inf, math.inf
    if today and not barrier.knock_in:
        alive = log_ratio(barrier.lower[0], spot), log_ratio(barrier.upper[0], spot)
    if today == barrier.times.size:
        if barrier.knock_in:
            return Settled(Claim(claim.maturity, NOTHING, sure_cash=barrier.rebate))
        return Settled(replace(claim, barrier=None), alive=alive)
    if today:
        barrier = barrier._replace(
            times=barrier.times[today:], lower=barrier.lower[today:], upper=barrier.upper[today:]
        )
        claim = replace(claim, barrier=barrier)
    if barrier.lower[0] < spot < barrier.upper[0]:
        return Settled(claim, alive=alive)
    message = (
        "The spot is at or beyond the next barrier level, but today is not a monitoring date. "
        "If the barrier has been hit, set already_hit."
    )
    return Settled(
        claim, warnings=(PriceWarning(code="spot_beyond_barrier", message=message),), alive=alive
    )


def untouched(claim: Claim, spots: Floats) -> Flags:
    """The spots at which today's check or fixing changes nothing."""
    barrier, reset = claim.barrier, claim.reset
    if barrier is not None and (barrier.times is None or (barrier.times[:1] == 0).any()):
        return (spots > float(barrier.lower[0])) & (spots < float(barrier.upper[0]))
    if reset is not None and (reset.times is None or reset.times[0] == 0):
        return claim.payoff.side * (spots - claim.payoff.strike) >= 0
    return np.ones(spots.size, np.bool_)


def settle(claim: Claim, spot: float) -> Settled:
    """Apply today's barrier check and fixing."""
    if claim.reset is None:
        return _settle_barrier(claim, spot)
    times, side = claim.reset.times, claim.payoff.side
    if times is not None and times[0] > 0:
        return Settled(claim)
    if times is not None:
        claim = replace(claim, reset=Dates(times[times > 0]))
    if side * (spot - claim.payoff.strike) >= 0:
        return Settled(claim)
    return Settled(replace(claim, payoff=Payoff.vanilla(side, spot)), strike_follows_spot=True)


def _may_exercise_now(claim: Claim) -> bool:
    if claim.exercise is None or (claim.barrier is not None and claim.barrier.knock_in):
        return False
    return claim.exercise.times is None or claim.exercise.times[0] == 0


def _exercise_now(problem: Problem, solution: Solution) -> None:
    claim = problem.claim
    if not _may_exercise_now(claim):
        return
    payoff = claim.payoff
    now = np.array(
        [(payoff.cash + payoff.shares * problem.spot) / problem.spot, payoff.shares, 0.0]
    )
    gain = now[0] - solution.values[0]
    if now[0] <= 0:
        return
    if gain > solution.errors[0]:
        solution.errors = 2 * EPSILON * np.abs(now)
    elif gain > -solution.errors[0]:  # too close to call, so either side's Greeks may be right
        solution.errors[1:] += np.abs(now - solution.values)[1:]
    if gain > 0:
        solution.values = now


def _complete_ladder(problem: Problem, rungs: Floats, solution: Solution) -> None:
    """`complete` for every row. Today has knocked none of them, and fixed none as the strike."""
    claim, payoff, rows, errors = (
        problem.claim,
        problem.claim.payoff,
        solution.values,
        solution.errors,
    )
    spots = np.exp(rungs)
    if _may_exercise_now(claim):
        now = np.outer(payoff.shares * spots, (1.0, 1.0, 0.0))
        now[:, 0] += payoff.cash / problem.spot
        gains = np.where(now[:, 0] > 0, now[:, 0] - rows[:, 0], -math.inf)
        errors[1:] += np.abs(now - rows)[np.abs(gains) <= errors[0], 1:].max(axis=0, initial=0.0)
        rows[gains > 0] = now[gains > 0]
    cash, shares = (
        claim.sure_cash * problem.discount / problem.spot,
        claim.sure_shares * problem.prepaid_share,
    )
    rows[:, :2] += shares * spots[:, None]
    rows[:, 0] += cash
    exponent = (abs(problem.rate) + abs(problem.dividend_yield)) * claim.maturity
    errors[:2] += EPSILON * (4 + exponent) * (abs(cash) + abs(shares) + rows[:, 0].max())


def complete(settled: Settled, problem: Problem, solution: Solution) -> Solution:
    """Add to an engine's solution the choice to exercise today, and the sure payments."""
    solution = solution.copy()
    if problem.rungs is not None:
        _complete_ladder(problem, problem.rungs, solution)
        return solution
    _exercise_now(problem, solution)
    values, errors, claim = solution.values, solution.errors, problem.claim
    if solution.boundary and settled.alive != (-math.inf, math.inf):
        low, high = settled.alive
        rows = ((t, a, b) if t else (t, max(a, low), min(b, high)) for t, a, b in solution.boundary)
        solution.boundary = [row for row in rows if row[1] < row[2]]
    if settled.strike_follows_spot:
        values[1:], errors[1:] = (values[0], 0.0), (errors[0], 0.0)
    if settled.cash_now or claim.sure_cash or claim.sure_shares:
        cash = (settled.cash_now + claim.sure_cash * problem.discount) / problem.spot
        shares = claim.sure_shares * problem.prepaid_share
        values[:2] += cash + shares, shares
        exponent = (abs(problem.rate) + abs(problem.dividend_yield)) * claim.maturity
        errors[:2] += EPSILON * (3 + exponent) * (abs(cash) + abs(shares))
    return solution
