"""A request resolved into years: the claim, its market, and what today has settled."""

import math
from typing import NamedTuple

import numpy as np

from pricing.claim import SAME_DATE, Claim
from pricing.errors import Fault, PricingError
from pricing.market import Market
from pricing.numerics.arrays import Floats
from pricing.problem import Problem
from pricing.request import PriceRequest, Settings
from pricing.terms import Accrual, Terms
from pricing.timeline import merge_dates
from pricing.today import Settled, settle

_NO_SETTINGS = Settings()
# A dividend of the whole spot leaves this much of it, which is under the rounding of a price.
_LEAST_LEFT = 1e-17


class Trade(NamedTuple):
    """A problem with no tolerance yet, and the part of the contract that needs no engine."""

    settled: Settled
    problem: Problem


def _dividends(market: Market, claim: Claim) -> tuple[Floats, Floats, Floats]:
    """The ex-dates in the claim's life, with their falls and cash."""
    rows, clock = [], market.clock
    for index, dividend in enumerate(market.dividends or ()):
        time = dividend.time or 0.0
        if dividend.date is not None:
            time = clock.years(dividend.date, f"market.dividends.{index}.date")
            if time == 0 and dividend.date != clock.valuation_date and dividend.date.day == 31:
                time = 1e-9 * claim.maturity  # under 30/360, tomorrow can be no time away
        if 0 < time <= claim.maturity * (1 + SAME_DATE) and (dividend.amount or dividend.fraction):
            fall = -math.log(max(1 - (dividend.fraction or 0.0), _LEAST_LEFT))
            rows.append((time, fall, dividend.amount or 0.0))
    times, falls, cash = np.array(rows).reshape(-1, 3).T
    ex_dates, which = np.unique(
        merge_dates(claim.dates[1:], times, claim.maturity) if rows else times, return_inverse=True
    )
    return ex_dates, np.bincount(which, falls).astype(float), np.bincount(which, cash).astype(float)


def _onto(dates: Floats, curve: Accrual) -> Accrual:
    """The curve with each knot that all but meets one of these dates moved onto it."""
    knots = merge_dates(dates[1:], curve.knots, dates[-1])
    kept = np.diff(knots, append=dates[-1]) > 0
    return Accrual(knots[kept], curve.rates[kept])


def _with_market(problem: Problem, market: Market, variance: Accrual | None) -> Problem:
    claim = problem.claim
    variance = variance or Accrual.flat(problem.process.volatility**2)
    curves = market.interest(claim.maturity), market.income(claim.maturity), variance
    ex_dates, falls, cash = _dividends(market, claim)
    if not ex_dates.size and all(curve.knots.size == 1 for curve in curves):
        rate, income, flat = (float(curve.rates[0]) for curve in curves)
        process = problem.process._replace(volatility=problem.process.volatility or math.sqrt(flat))
        return problem._replace(rate=rate, dividend_yield=income, process=process)
    if claim.reset is not None and cash.any():
        why = "a cash amount breaks the reduction of a lookback or hindsight to one dimension"
        faults = (
            Fault("engine", "none prices this; give each dividend as a fraction"),
            Fault("market.dividends", why),
        )
        raise PricingError("unsupported", faults)
    dates = np.union1d(claim.dates, ex_dates)
    interest, yields, variance = (_onto(dates, curve) for curve in curves)
    return problem.with_terms(Terms(interest, yields, variance, ex_dates, falls, cash))


def claim_of(request: PriceRequest) -> Claim:
    """The request's contract, before today's events."""
    market = request.market
    return request.contract.claim(market.spot, request.contract.life(market.clock))


def resolve(request: PriceRequest, spot: float | None = None) -> Trade:
    """The request's trade, at its own spot or with all else held at this one."""
    market, settings, spot = (
        request.market,
        request.settings or _NO_SETTINGS,
        spot or request.market.spot,
    )
    settled = settle(claim_of(request), spot)
    rates = market.rate or 0.0, market.dividend_yield or 0.0
    resolution = settings.grid_points, settings.time_steps, settings.paths, settings.seed
    process = request.model.process()
    if process.factor is not None:
        process = process._replace(
            volatility=math.sqrt(process.factor.average(settled.claim.maturity))
        )
    problem = Problem(spot, *rates, process, settled.claim, 0.0, *resolution)
    variance = request.model.variance_curve(market.clock, settled.claim.maturity)
    if variance or market.rate_curve or market.dividend_yield_curve or market.dividends:
        problem = _with_market(problem, market, variance)
    return Trade(settled, problem)
