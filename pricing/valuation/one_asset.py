"""What is particular to a request for one asset: its bumps, and the fields of its result."""

import math
from typing import Any

from pricing.core.budget import Budget
from pricing.core.contract import Feature
from pricing.core.problem import Notice, Problem, Solution
from pricing.core.process import NO_JUMPS, Family
from pricing.request import PriceRequest
from pricing.result import PriceResult
from pricing.valuation.differences import ZERO_VOLATILITY_SCALE, Input, scales
from pricing.valuation.planning import AnyTrade, Valuation
from pricing.valuation.trade import Trade, resolve


def _rho_side(problem: Problem) -> int:
    """With no rate and no yield, the side to which the rate can move with no new gain from exercise.

    On the other side the price has the same slope, but only a rate of 1e-100 would show it.
    """
    if problem.contract.exercise is None or problem.rate:
        return 0
    earns = problem.terms.income.rates.any() if problem.terms else problem.dividend_yield
    return 0 if earns else problem.contract.payoff.side


def _rho_room(problem: Problem) -> float:
    """How far the rates can fall before `boundary_integral` declines a call with curves or dividends."""
    if problem.terms is None or problem.family is not Family.DIFFUSION:
        return math.inf
    is_call = problem.features == {Feature.CONTINUOUS_EXERCISE} and problem.contract.payoff.side > 0
    lowest = float(problem.terms.rate.rates.min())
    return lowest if is_call and lowest >= 0 else math.inf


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
        self.bump_count = len(request.greeks or ())

    def read(self, solution: Solution) -> tuple[dict[str, Any], Solution]:
        """The result's price, delta and gamma, and a solution with one error for each."""
        value, delta, gamma = solution.values.tolist()
        # No contract here is worth less than nothing, so clipping only moves toward the truth.
        price = max(0.0, value * self.scale)
        return {"price": price, "delta": delta + 0.0, "gamma": gamma / self.scale + 0.0}, solution

    def greeks_by_formula(
        self, base: Valuation[AnyTrade], fields: dict[str, Any], budget: Budget
    ) -> tuple[dict[str, Any], list[Notice]]:
        """The Greeks that need no bump: none."""
        return {}, []

    @property
    def deviation(self) -> float:
        """The standard deviation of the log spot at maturity."""
        problem = self.trade.problem
        volatility, jumps = problem.process[:2]
        return math.sqrt(
            problem.contract.maturity * (volatility**2 + max(jumps.variance_rate, 0.0))
        )

    def bumps(self) -> list[Input]:
        """The inputs of theta and rho, and of vega if the model has a volatility."""
        problem = self.trade.problem
        maturity = problem.contract.maturity
        drift = (problem.rate - problem.dividend_yield) * maturity
        theta, rho = scales(self.deviation, drift, maturity, float(problem.fixed_dates[:2][-1]))
        inputs = [
            Input("theta", theta, self._aged),
            Input("rho", rho, self._with_rate, _rho_side(problem), _rho_room(problem)),
        ]
        volatility = self.request.model.vega_base()
        if volatility is None:
            return inputs
        # Beside jumps, the price is even in the volatility, so it has no slope at zero.
        if not volatility and problem.process.jumps is NO_JUMPS:
            volatility = ZERO_VOLATILITY_SCALE
        return [*inputs, Input("vega", volatility if maturity else 0.0, self._shifted)]

    def _shifted(self, move: float) -> Trade:
        return resolve(self.request.model_copy(update={"model": self.request.model.shifted(move)}))

    def _with_rate(self, move: float) -> Trade:
        problem = self.trade.problem
        if terms := problem.terms:
            problem = problem.with_terms(terms._replace(rate=terms.rate.shifted(move)))
        else:
            problem = problem._replace(rate=problem.rate + move)
        return Trade(self.trade.settled, problem)

    def _aged(self, years: float) -> Trade:
        problem = self.trade.problem._replace(contract=self.trade.problem.contract.aged(years))
        if problem.terms:
            problem = problem.with_terms(problem.terms.aged(years))
        if surface := problem.process.surface:
            process = problem.process._replace(surface=surface.aged(years))
            problem = problem._replace(process=process)
        return Trade(self.trade.settled, problem)
