"""What is particular to a request for one asset: its bumps, and the fields of its result."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import INSTANT, TYPED_DATE, Feature, merge_dates
from pricing.core.problem import Notice, Problem, Solution
from pricing.core.process import NO_JUMPS, Family
from pricing.core.term_structures import ForwardCurve
from pricing.engines.pide.slopes import american_slopes, has_slopes
from pricing.models.gaussian import BlackScholes
from pricing.numerics.arrays import Floats
from pricing.request import PriceRequest
from pricing.result import PriceResult
from pricing.valuation.planning import AnyTrade, Valuation
from pricing.valuation.promises import ZERO_VOLATILITY_SCALE, Input, Moves, bumps_for, scales
from pricing.valuation.settlement import Settlement, settlement_of
from pricing.valuation.slopes import FirstOrder, Measured, first_order
from pricing.valuation.trade import Trade, resolve, with_settlement


def _rho_side(problem: Problem) -> int:
    """If a stretch has no rate and no yield, the side to which the rate can move with no gain there.

    On the other side exercise starts to pay. The slope is the same, but only a rate of 1e-100 would show it.
    """
    if problem.contract.exercise is None:
        return 0
    carry = abs(problem.rate) + abs(problem.dividend_yield)
    if terms := problem.terms:
        carry = (np.abs(terms.rate.at(terms.dates)) + np.abs(terms.income.at(terms.dates))).min()
    return 0 if carry else problem.contract.payoff.side


def _rho_room(problem: Problem) -> float:
    """How far the rates can fall before `boundary_integral` declines a call with curves or dividends."""
    if problem.terms is None or problem.family is not Family.DIFFUSION:
        return math.inf
    is_call = problem.features == {Feature.CONTINUOUS_EXERCISE} and problem.contract.payoff.side > 0
    lowest = float(problem.terms.rate.rates.min())
    return lowest if is_call and lowest >= 0 else math.inf


def _yield_room(problem: Problem) -> float:
    """How far the yields can fall before it declines a call or put. From zero they only rise."""
    if problem.terms is None or problem.family is not Family.DIFFUSION:
        return math.inf
    lowest = float(problem.terms.income.rates.min())
    return lowest if problem.features == {Feature.CONTINUOUS_EXERCISE} and lowest > 0 else math.inf


def _bends(problem: Problem, is_future: bool) -> tuple[float, float]:
    """How near the rates and the yields come to zero, or for an American to one another."""
    if problem.contract.exercise is None:
        return math.inf, math.inf
    rates, yields = [problem.rate], [problem.dividend_yield]
    if terms := problem.terms:
        dates = terms.dates
        rates, yields = terms.rate.at(dates).tolist(), terms.income.at(dates).tolist()
    gaps = []
    if Feature.CONTINUOUS_EXERCISE in problem.features and not is_future:
        gaps = [rate - income for rate, income in zip(rates, yields, strict=True)]
    return min(map(abs, rates + gaps)), min(map(abs, yields + gaps))


def _with_rates(problem: Problem, rate: float, income: float) -> Problem:
    if terms := problem.terms:
        moved = terms._replace(rate=terms.rate.shifted(rate), income=terms.income.shifted(income))
        return problem.with_terms(moved)
    return problem._replace(
        rate=problem.rate + rate, dividend_yield=problem.dividend_yield + income
    )


def _aged(trade: Trade, settlement: Settlement | None, years: float) -> Trade:
    settled = trade.settled
    problem = trade.problem._replace(contract=trade.problem.contract.aged(years))
    if (average := trade.problem.contract.average) and average.is_accruing:
        average = average.accrued(years, problem.spot)
        problem = problem._replace(contract=replace(problem.contract, average=average))
    if problem.terms:
        problem = problem.with_terms(problem.terms.aged(years))
    if surface := problem.process.surface:
        problem = problem._replace(process=problem.process._replace(surface=surface.aged(years)))
    if settlement:
        settlement = settlement.aged(years)
        settled = settled._replace(log_discount=settlement.log_discount)
        problem = with_settlement(problem, settlement)
    return Trade(settled, problem)


class OneAsset:
    """A request for one asset, resolved."""

    result_type = PriceResult
    greeks_per_asset = ()

    def __init__(self, request: PriceRequest) -> None:
        self.request = request
        self.trade = resolve(request)
        self.scale = self.trade.scale
        self.warnings = self.trade.settled.warnings
        self.has_early_exercise = self.trade.problem.contract.exercise is not None
        self.bump_count = len(bumps_for(request.greeks)) if request.greeks else 0

    def read(self, solution: Solution) -> tuple[dict[str, Any], Solution]:
        """The result's price, delta and gamma, and a solution with one error for each."""
        value, delta, gamma = solution.values.tolist()
        # No contract here is worth less than nothing, so clipping only moves toward the truth.
        price = max(0.0, value * self.scale)
        return {"price": price, "delta": delta + 0.0, "gamma": gamma / self.scale + 0.0}, solution

    def deltas(self, trade: AnyTrade, solution: Solution) -> tuple[Floats, Floats]:
        """A moved trade's delta and its error, each as a vector."""
        return solution.values[1:2], solution.errors[1:2]

    def greeks_by_formula(
        self, base: Valuation[AnyTrade], fields: dict[str, Any], budget: Budget
    ) -> tuple[dict[str, Any], list[Notice]]:
        """The Greeks that are settled before `slopes`: none."""
        return {}, []

    def slopes(
        self, base: Valuation[AnyTrade], fields: dict[str, Any], budget: Budget
    ) -> Iterator[dict[str, Measured]]:
        """Ever better first-order Greeks, with no moved trade."""
        legs = base.legs
        problem = self.trade.problem
        # Left to choose, `auto` takes an American's slopes from a grid if the price's engine has none.
        if self.request.engine == "auto" and has_slopes(problem) and not legs[0][1].slopes:
            ((weight, task),) = legs
            legs = [(weight, task._replace(slopes=functools.partial(american_slopes, problem)))]
        solved = self.trade, legs, base.sums[-1], fields["price"]
        return first_order(*solved, self._variance_shift(), self._settlement, budget)

    def _variance_shift(self) -> ForwardCurve | None:
        """The slope of the forward variance in vega's shift, if the price is smooth in that."""
        request = self.request
        model = request.model
        problem = self.trade.problem
        if "vega" not in (request.greeks or ()) or not model.vega_base():
            return None
        terms = problem.terms
        if not (isinstance(model, BlackScholes) and model.volatility_curve):
            if terms is None:
                return ForwardCurve.flat(2 * problem.process.volatility)
            return ForwardCurve(terms.variance.knots, 2 * np.sqrt(terms.variance.rates))
        maturity = problem.contract.maturity
        clock = request.contract.life(request.market.clock).clock
        knots, rates = model.volatility_curve.slope(clock, maturity)
        # An engine's steps end on the variance's knots, so the slope may have no others.
        own = terms.variance.knots if terms else knots[:1]
        knots = merge_dates(own, knots, maturity, TYPED_DATE)
        return ForwardCurve(knots, rates) if {*knots.tolist()} <= {*own.tolist()} else None

    @functools.cached_property
    def deviation(self) -> float:
        """The standard deviation of the log spot at maturity."""
        problem = self.trade.problem
        volatility, jumps = problem.process[:2]
        of_jumps = 0.0 if jumps is NO_JUMPS else max(jumps.variance_rate, 0.0)
        return math.sqrt(problem.contract.maturity * (volatility**2 + of_jumps))

    @functools.cached_property
    def _settlement(self) -> Settlement | None:
        market, contract = self.request.market, self.request.contract
        if contract.delivery_date is None and market.underlying != "future":
            return None
        return settlement_of(market, contract, contract.life(market.clock))

    def _time(self) -> Input:
        problem = self.trade.problem
        maturity = problem.contract.maturity
        drift = (problem.rate - problem.dividend_yield) * maturity
        scale, _ = scales(self.deviation, drift, maturity, float(problem.fixed_dates[:2][-1]))
        if (settlement := self._settlement) is None:
            return Input("theta", scale)
        room, side = settlement.ageing_room()
        if settlement.has_expired:  # the payoff is fixed, and earns interest until it is paid
            return Input("theta", min(room, 1.0) if settlement.delivery > INSTANT else 0.0)
        return Input("theta", min(scale, room), side)

    def _rates(self) -> list[Input]:
        problem = self.trade.problem
        horizon = self._settlement.delivery if self._settlement else problem.contract.maturity
        _, scale = scales(self.deviation, 0.0, horizon, horizon)
        side = _rho_side(problem)
        is_future = self.request.market.underlying == "future"
        of_rate, of_yield = _bends(problem, is_future)
        if is_future:  # any positive rate makes exercise pay
            rate = Input("rho", scale, -abs(side), _yield_room(problem), bend=of_rate)
            return [rate, rate._replace(name="yield_rho", scale=0.0)]
        return [
            Input("rho", scale, side, _rho_room(problem), bend=of_rate),
            Input("yield_rho", scale, -side, _yield_room(problem), bend=of_yield),
        ]

    def bumps(self) -> list[Input]:
        """The inputs of theta and both rhos, and of vega if the model has a volatility."""
        problem = self.trade.problem
        inputs = [self._time(), *self._rates()]
        volatility = self.request.model.vega_base()
        if volatility is None:
            return inputs
        scale = (volatility or ZERO_VOLATILITY_SCALE) if problem.contract.maturity else 0.0
        # Beside jumps, the price is even in the volatility, so it has no slope at zero.
        is_even = not volatility and problem.process.jumps is not NO_JUMPS
        return [*inputs, Input("vega", scale, is_even=is_even)]

    def moved(self, moves: Moves) -> Trade:
        """The trade after these moves. Raises ValueError if there is none."""
        sizes = {source.name: size for source, size in moves}
        shift, years, rate, income = (sizes.get(name, 0.0) for name in FirstOrder._fields)
        request = self.request
        trade = self.trade
        settlement = self._settlement and self._settlement.shifted(rate, income)
        if shift:
            request = request.model_copy(update={"model": request.model.shifted(shift)})
        if settlement and settlement.has_expired:
            return resolve(request, settlement=settlement.aged(years))
        if shift or (settlement and (rate or income)):
            trade = resolve(request, settlement=settlement)
        if not settlement and (rate or income):
            trade = Trade(trade.settled, _with_rates(trade.problem, rate, income))
        return _aged(trade, settlement, years) if years else trade
