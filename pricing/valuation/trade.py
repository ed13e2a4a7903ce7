"""A request for one asset resolved into years: its contract and market, after today's events."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing.contracts.schedule import Life
from pricing.core import windows
from pricing.core.budget import Budget, Limits
from pricing.core.contract import CONTINUOUS, INSTANT, ResolvedContract, distinct, merge_date
from pricing.core.problem import ALLOWANCES, Engine, Legs, Problem, Solution, Task
from pricing.core.states import Payoff
from pricing.core.term_structures import ForwardCurve, Term, TermStructures
from pricing.engines import analytic
from pricing.engines.deterministic import path, small_volatility
from pricing.errors import refusal
from pricing.methods.convergence.refinement import best_within
from pricing.request import PriceRequest, Settings
from pricing.valuation import dividends, initial_events, parity, tied_days
from pricing.valuation.dividends import LEAST_LEFT, Payment
from pricing.valuation.initial_events import InitialEvents
from pricing.valuation.settlement import Settlement, settlement_of

# Default tolerances, times the spot. The second is for continuous events with no closed form,
# and the third for two factors on a grid.
DEFAULT_TOLERANCE = 1e-8
CONTINUOUS_TOLERANCE = 1e-6
TWO_FACTOR_TOLERANCE = 1e-5
_FULL_PRECISION = 1e-14
_NO_SETTINGS = Settings()


def task_of(engine: Engine[Problem, Task], problem: Problem) -> Task:
    """An engine's work on one leg."""
    if path.is_certain(problem):
        return path.plan(problem)
    if small_volatility.applies(problem) and not engine.any_volatility:
        return small_volatility.plan(problem, engine.plan)
    return engine.plan(problem)


class Trade:
    """A problem on one asset with no tolerance yet, and the part that needs no engine."""

    assets = 1
    allowances = ALLOWANCES

    def __init__(self, settled: InitialEvents, problem: Problem, stake: float = 0.0) -> None:
        if settled.strike_follows_spot and not problem.is_scale_free:
            # The value is then not in proportion to the spot, so the engine must find the Greeks.
            settled = settled._replace(strike_follows_spot=False)
            problem = problem._replace(strike_follows_spot=True)
        self.settled = settled
        self.problem = problem
        self.scale = problem.spot
        # What the default tolerance and the Greeks' allowances are shares of.
        self.size = (
            problem.contract.note.notional if problem.contract.note else stake or problem.spot
        )
        has_cash_dividends = Term.CASH in problem.needs
        cash, self._legs = parity.split(problem.contract, has_cash_dividends)
        self._with_cash = problem
        if cash:
            contract = replace(problem.contract, sure_cash=problem.contract.sure_cash + cash)
            self._with_cash = problem._replace(contract=contract)
        if problem.contract.sure_shares and has_cash_dividends:
            # A dividend may take the whole spot, so a hindsight's forward depends on the model.
            share = ResolvedContract.paying(problem.contract.maturity, Payoff.vanilla(1, 0.0))
            self._legs = [*self._legs, (problem.contract.sure_shares, share)]
            contract = replace(self._with_cash.contract, sure_shares=0.0)
            self._with_cash = problem._replace(contract=contract)

    @property
    def sure_payments(self) -> tuple[float, float]:
        """The cash and the shares that are due at maturity, beside the legs."""
        return self._with_cash.contract.sure_cash, self._with_cash.contract.sure_shares

    def usual_tolerance(self, engine: Engine[Problem, Task]) -> float:
        """The default tolerance in currency, if this is the first engine to be tried."""
        if not engine.closed_form and self.problem.process.factor:
            return TWO_FACTOR_TOLERANCE * self.size
        if not engine.closed_form and self.problem.features & CONTINUOUS:
            return CONTINUOUS_TOLERANCE * self.size
        return DEFAULT_TOLERANCE * self.size

    def parts(self, tolerance: float) -> list[tuple[float, Problem]]:
        """The weighted problems that an engine solves. They share the tolerance."""
        share = tolerance / len(self._legs) / max(self.settled.discount, 1.0)
        return [
            (weight, self.problem._replace(contract=leg, tolerance=share / abs(weight)))
            for weight, leg in self._legs
        ]

    def plan(self, engine: Engine[Problem, Task], tolerance: float) -> Legs:
        """The engine's work, for this tolerance over the scale."""
        return [(weight, task_of(engine, part)) for weight, part in self.parts(tolerance)]

    def finish(self, solution: Solution) -> Solution:
        """An engine's solution with today's exercise, the sure payments, and the lag in payment."""
        whole = initial_events.complete(self.settled, self._with_cash, solution)
        return self.settled.discounted(whole)

    def european(self, error: float, budget: Budget) -> Solution | None:
        """The trade without early exercise, if that has a closed form, which needs no budget."""
        problem = self.problem
        if problem.log_spots is not None or Term.CASH in problem.needs or problem.process.surface:
            return None
        contract = replace(problem.contract, exercise=None)
        task = analytic.ENGINE.plan(problem._replace(contract=contract, tolerance=_FULL_PRECISION))
        wanted = np.array([_FULL_PRECISION, math.inf, math.inf])
        return self.settled.discounted(best_within(task, wanted, Budget(Limits()), 1.0))

    def on_grid_of(self, other: "Trade", tolerance: float) -> "Trade":
        """The trade on the grid that a nearby one has at this tolerance, in currency."""
        if self.problem.contract.note:  # its legs have no grid in common
            return self
        parts = (part for _, part in other.parts(0.0))
        frozen = max(parts, key=lambda part: len(part.features))
        frozen = frozen._replace(tolerance=tolerance / other.scale)
        return Trade(self.settled, self.problem._replace(frozen=frozen))


def _onto(dates: list[float], curve: ForwardCurve) -> ForwardCurve:
    """The curve with each knot that all but meets one of these dates moved onto it."""
    given = curve.knots.tolist()
    knots = [merge_date(dates, knot) for knot in given]
    if knots == given:
        return curve
    kept = [i for i, end in enumerate([*knots[1:], dates[-1]]) if knots[i] < end]
    return ForwardCurve(np.array(knots)[kept], curve.rates[kept])


def with_settlement(problem: Problem, settlement: Settlement) -> Problem:
    """The problem with the rates and yields that this settlement makes."""
    interest, income = settlement.curves()
    if problem.terms is None and interest.knots.size == income.knots.size == 1:
        return problem._replace(
            rate=float(interest.rates[0]), dividend_yield=float(income.rates[0])
        )
    terms = problem.terms or TermStructures.flat(0.0, 0.0, problem.process.volatility**2)
    dates = distinct(problem.contract.dates, terms.variance.knots, terms.ex_dates).tolist()
    terms = terms._replace(rate=_onto(dates, interest), income=_onto(dates, income))
    return problem.with_terms(terms)


def _with_market(
    problem: Problem, request: PriceRequest, life: Life, payments: list[Payment]
) -> Problem:
    market = request.market
    contract = problem.contract
    variance = request.model.variance_curve(life.clock, contract.maturity)
    if surface := request.model.surface(life.clock, contract.maturity):
        variance = surface.usual_variances(market.spot)
        if not surface.is_flat:
            problem = problem._replace(process=problem.process._replace(surface=surface))
    if not (variance or market.rate_curve or market.dividend_yield_curve or payments):
        return problem
    variance = variance or ForwardCurve.flat(problem.process.volatility**2)
    interest = market.interest(life.clock, contract.maturity)
    yields = market.income(life.clock, contract.maturity)
    curves = interest, yields, variance
    has_knots = max(interest.knots.size, yields.knots.size, variance.knots.size) > 1
    if not (payments or has_knots):
        rate, income, level = (float(curve.rates[0]) for curve in curves)
        volatility = problem.process.volatility or math.sqrt(level)
        process = problem.process._replace(volatility=volatility)
        return problem._replace(rate=rate, dividend_yield=income, process=process)
    ex_dates, falls, cash = map(np.array, zip(*payments, strict=True) if payments else ((), (), ()))
    if has_knots:
        dates = sorted(contract.date_list + ex_dates.tolist())
        interest, yields, variance = [_onto(dates, c) if c.knots.size > 1 else c for c in curves]
    return problem.with_terms(TermStructures(interest, yields, variance, ex_dates, falls, cash))


class Events(NamedTuple):
    """A request's contract and dividends in years, before today's events."""

    life: Life
    contract: ResolvedContract
    payments: list[Payment]

    @property
    def reach_tomorrow(self) -> bool:
        """Whether tomorrow has events of its own, and 30/360 puts it no time away."""
        if not self.life.ordered or self.contract.average is not None:
            return False
        return INSTANT in self.contract.dates or any(each.time == INSTANT for each in self.payments)


def events_of(request: PriceRequest) -> Events:
    """The request's events."""
    market = request.market
    life = request.contract.life(market.clock)
    if market.day_count == "30_360":
        life = life.in_order()
    contract = windows.met(request.contract.resolve(market.spot, life), life.ordered)
    payments = dividends.payments(market, life, contract)
    if life.ordered and (contract.dates.size > 2 or contract.maturity == INSTANT):
        contract, payments = tied_days.joined(contract, payments, life.ties())
    return Events(life, contract, payments and dividends.combined(payments))


def resolve(
    request: PriceRequest, spot: float | None = None, settlement: Settlement | None = None
) -> Trade:
    """The request's trade, with all else held if it is given another spot or settlement.

    The problem's spot differs from that if a dividend, or the carry to delivery, is due in no time.
    """
    market = request.market
    settings = request.settings or _NO_SETTINGS
    spot = spot or market.spot
    life, contract, payments = events = events_of(request)
    if settlement := settlement or settlement_of(market, request.contract, life):
        spot *= math.exp(settlement.log_growth)
    settled = initial_events.apply_initial_events(contract, spot)
    if events.reach_tomorrow:
        drop = Payment(INSTANT, 0.0, 0.0)
        if payments and payments[0].time == INSTANT:
            drop, *payments = payments
        if drop.cash and settled.strike_follows_spot:
            why = "under 30_360 a cash amount falls in no time after a new record"
            raise refusal("unsupported", "market.dividends", f"{why}; update running_extremum")
        dropped = max(drop.after(spot), LEAST_LEFT * spot)
        slope = math.exp(-drop.fall) if drop.after(spot) else 0.0
        settled = initial_events.settle_tomorrow(settled, spot, dropped, slope)
        spot = dropped
    rates = market.rate or 0.0, market.dividend_yield or 0.0
    resolution = settings.grid_points, settings.time_steps, settings.paths, settings.seed
    process = request.model.process()
    if process.factor is not None:
        average = process.factor.average(settled.contract.maturity)
        process = process._replace(volatility=math.sqrt(average))
    problem = Problem(spot, *rates, process, settled.contract, 0.0, *resolution)
    problem = _with_market(problem, request, life, payments)
    if settlement:
        settled = settled._replace(
            log_discount=settlement.log_discount, log_growth=settlement.log_growth
        )
        problem = with_settlement(problem, settlement)
    return Trade(settled, problem, request.contract.stake)
