"""A request resolved into years: the contract, its market, and what today has settled."""

import math
from typing import NamedTuple

import numpy as np

from pricing.contracts.schedule import Life
from pricing.core.contract import INSTANT, TYPED_DATE, ResolvedContract, merge_dates
from pricing.core.problem import Problem
from pricing.core.term_structures import ForwardCurve, TermStructures
from pricing.errors import Fault, PricingError
from pricing.market import Market
from pricing.numerics.arrays import Floats
from pricing.request import PriceRequest, Settings
from pricing.valuation import dividends, tied_days
from pricing.valuation.dividends import LEAST_LEFT, Payment
from pricing.valuation.initial_events import InitialEvents, apply_initial_events, settle_tomorrow

_NO_SETTINGS = Settings()


class Trade(NamedTuple):
    """A problem with no tolerance yet, and the part of the contract that needs no engine."""

    settled: InitialEvents
    problem: Problem


def _onto(dates: Floats, curve: ForwardCurve) -> ForwardCurve:
    """The curve with each knot that all but meets one of these dates moved onto it."""
    knots = merge_dates(dates[1:], curve.knots, dates[-1], TYPED_DATE)
    kept = np.diff(knots, append=dates[-1]) > 0
    return ForwardCurve(knots[kept], curve.rates[kept])


def _with_market(
    problem: Problem,
    market: Market,
    life: Life,
    variance: ForwardCurve | None,
    payments: list[Payment],
) -> Problem:
    contract = problem.contract
    variance = variance or ForwardCurve.flat(problem.process.volatility**2)
    interest = market.interest(life.clock, contract.maturity)
    curves = interest, market.income(life.clock, contract.maturity), variance
    if not payments and all(curve.knots.size == 1 for curve in curves):
        rate, income, flat = (float(curve.rates[0]) for curve in curves)
        process = problem.process._replace(volatility=problem.process.volatility or math.sqrt(flat))
        return problem._replace(rate=rate, dividend_yield=income, process=process)
    ex_dates, falls, cash = np.array(payments).reshape(-1, 3).T.copy()
    dates = np.union1d(contract.dates, ex_dates)
    interest, yields, variance = (_onto(dates, curve) for curve in curves)
    return problem.with_terms(TermStructures(interest, yields, variance, ex_dates, falls, cash))


class Events(NamedTuple):
    """A request's contract and dividends in years, before today's events."""

    life: Life
    contract: ResolvedContract
    payments: list[Payment]

    @property
    def reach_tomorrow(self) -> bool:
        """Whether tomorrow has events of its own, and 30/360 puts it no time away."""
        if not self.life.ordered:
            return False
        return INSTANT in self.contract.dates or any(each.time == INSTANT for each in self.payments)


def events_of(request: PriceRequest) -> Events:
    """The request's events."""
    market = request.market
    life = request.contract.life(market.clock)
    if market.day_count == "30_360":
        life = life.in_order()
    contract = request.contract.resolve(market.spot, life)
    payments = dividends.payments(market, life, contract)
    if life.ordered and (contract.dates.size > 2 or contract.maturity == INSTANT):
        contract, payments = tied_days.joined(contract, payments, life.ties())
    if contract.reset is not None and any(payment.cash for payment in payments):
        why = "a cash amount breaks the reduction of a lookback or hindsight to one dimension"
        faults = (
            Fault("engine", "none prices this; give each dividend as a fraction"),
            Fault("market.dividends", why),
        )
        raise PricingError("unsupported", faults)
    return Events(life, contract, dividends.combined(payments))


def resolve(request: PriceRequest, spot: float | None = None) -> Trade:
    """The request's trade, at its own spot or with all else held at this one.

    The problem's spot is lower than that if a dividend is due in no time.
    """
    market = request.market
    settings = request.settings or _NO_SETTINGS
    spot = spot or market.spot
    life, contract, payments = events = events_of(request)
    settled = apply_initial_events(contract, spot)
    if events.reach_tomorrow:
        drop = Payment(INSTANT, 0.0, 0.0)
        if payments and payments[0].time == INSTANT:
            drop, *payments = payments
        dropped = max(drop.after(spot), LEAST_LEFT * spot)
        slope = math.exp(-drop.fall) if drop.after(spot) else 0.0
        settled = settle_tomorrow(settled, spot, dropped, slope)
        spot = dropped
    rates = market.rate or 0.0, market.dividend_yield or 0.0
    resolution = settings.grid_points, settings.time_steps, settings.paths, settings.seed
    process = request.model.process()
    if process.factor is not None:
        process = process._replace(
            volatility=math.sqrt(process.factor.average(settled.contract.maturity))
        )
    problem = Problem(spot, *rates, process, settled.contract, 0.0, *resolution)
    variance = request.model.variance_curve(life.clock, settled.contract.maturity)
    if variance or market.rate_curve or market.dividend_yield_curve or payments:
        problem = _with_market(problem, market, life, variance, payments)
    return Trade(settled, problem)
