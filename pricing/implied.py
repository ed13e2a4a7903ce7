"""The Black-Scholes volatility of a price, by Brent's method."""

import functools
import math
import time
from typing import Annotated, NamedTuple

import numpy as np
import scipy
from pydantic import Field

from pricing.contracts.vanilla import AmericanOption, BermudanOption, EuropeanOption
from pricing.core.budget import Budget, Limits
from pricing.core.contract import Feature
from pricing.core.fields import MAX_VOLATILITY, Number
from pricing.core.problem import Problem, Solution
from pricing.errors import bad_field
from pricing.market import Market
from pricing.methods.convergence.refinement import refusing
from pricing.models.gaussian import BlackScholes
from pricing.numerics.arrays import EPSILON
from pricing.request import Goal, PriceRequest
from pricing.result import Diagnostics, Labelled
from pricing.valuation.intake import admit
from pricing.valuation.planning import Valuation
from pricing.valuation.reporting import diagnose
from pricing.valuation.trade import Trade, resolve

_FIRST_GUESS = 0.3
_USUAL_TRIALS = 6  # each may take one such part of the time left
# In the log of the volatility: the step that widens the bracket, and the move that ends the search.
_STRIDE = math.log(2.5)
_LEAST_MOVE = 1e-13
# A miss of the target by this share of the price's own error also ends it.
_CLOSE_ENOUGH = 0.1


class ImpliedVolatilityRequest(Goal):
    """An option and its price."""

    market: Market
    """Today's spot, rates and dividends."""
    contract: Annotated[
        EuropeanOption | BermudanOption | AmericanOption, Field(discriminator="type")
    ]
    """The option."""
    price: Number
    """Its price, in currency."""


class ImpliedVolatilityResult(Labelled):
    """The volatility that gives a price."""

    volatility: float
    """The Black-Scholes volatility, a decimal per square root of a year."""
    volatility_error: float
    """About how far the volatility may be off: the error estimate over the price's slope in it."""
    diagnostics: Diagnostics
    """Of the last price. Its error estimate is of the true price at `volatility` against `price`."""


class _Trial(NamedTuple):
    volatility: float
    excess: float  # of its price over the target
    error: float
    valuation: Valuation[Trade]
    solution: Solution


def _ceiling(problem: Problem) -> float:
    """The limit at infinite volatility: the strike or the asset, received on the best date."""
    exercise = problem.contract.exercise
    side, strike, _, _ = problem.contract.payoff
    terms = problem.terms
    times = np.array([problem.contract.maturity])
    is_american = Feature.CONTINUOUS_EXERCISE in problem.features
    if exercise is not None:
        later = exercise.times
        times = problem.fixed_dates if later is None else np.append(later[later > 0], times)
    if side < 0:
        decays = terms.rate.total(times) if terms else problem.rate * times
    elif terms:  # an American may exercise just before a dividend
        fallen = terms.fallen(times * (1 - 1e-15) if is_american else times)
        decays = terms.income.total(times) + fallen
    else:
        decays = problem.dividend_yield * times
    return (strike if side < 0 else problem.spot) * math.exp(-decays.min())


class _Search:
    def __init__(self, request: ImpliedVolatilityRequest, limits: Limits) -> None:
        self._request = request
        self._brentq = scipy.optimize.brentq  # loads on first use, so before the clock starts
        self._budget = Budget(limits)

    def _at(self, volatility: float) -> _Trial:
        request = self._request
        model = BlackScholes(type="black_scholes", volatility=volatility)
        trade = resolve(PriceRequest(market=request.market, model=model, contract=request.contract))
        budget = self._budget.share(_USUAL_TRIALS)
        spot = trade.scale
        valuation = Valuation(trade, "auto", request.tolerance, budget.seconds)
        # The price's error and the miss of the target share the tolerance.
        valuation = Valuation(trade, "auto", valuation.tolerance / 2, budget.seconds)
        solution = valuation.solve(budget, with_greeks=False)
        excess = float(solution.values[0]) * spot - request.price
        return _Trial(volatility, excess, float(solution.errors[0]) * spot, valuation, solution)

    def _floor(self) -> _Trial:
        """The trial at no volatility, after refusing a price that has no answer."""
        trial = self._at(0.0)
        price = self._request.price
        problem = trial.valuation.trade.problem
        side, strike, _, _ = problem.contract.payoff
        least = trial.excess + price
        most = max(_ceiling(problem), least) if problem.contract.maturity else least
        slack = trial.error + 4 * EPSILON * least
        intrinsic = max(side * (self._request.market.spot - strike), 0.0)
        bounds = f"{least:.12g} to {most:.12g}"
        if not least - slack <= price <= most + slack:
            raise bad_field("price", f"{price:.12g} is outside the no-arbitrage bounds, {bounds}")
        if most - least <= slack:
            why = "this option has one price at every volatility"
            raise bad_field("price", f"fixes no volatility: {why}")
        if problem.contract.exercise and price <= least + slack and abs(least - intrinsic) <= slack:
            why = "it is the intrinsic value, which any low volatility gives"
            raise bad_field("price", f"fixes no volatility: {why}")
        if price >= most:
            raise bad_field("price", f"fixes no volatility: it is the top of the bounds, {bounds}")
        return trial

    def run(self) -> _Trial:
        """The best trial."""
        floor = self._floor()
        if floor.excess >= 0:
            return floor
        at = functools.cache(lambda log: self._at(min(math.exp(log), MAX_VOLATILITY)))

        def gap(log: float) -> float:
            """The log of the time value over the target's: nearly straight, in the wings too."""
            trial = at(log)
            if abs(trial.excess) <= _CLOSE_ENOUGH * trial.error:
                return 0.0
            return math.log(max(1 - trial.excess / floor.excess, 1e-300))

        low = high = math.log(_FIRST_GUESS)
        while gap(high) < 0:
            if at(high).volatility == MAX_VOLATILITY:
                most = at(high).excess + self._request.price
                limit = f"needs a volatility above {MAX_VOLATILITY:g}"
                raise bad_field("price", f"{limit}, where the price is {most:.12g}")
            low, high = high, high + _STRIDE
        while gap(low) > 0:  # it ends, at the latest when the volatility underflows to the floor's
            low, high = low - max(_STRIDE, 2 * (high - low)), low
        return at(self._brentq(gap, low, high, xtol=_LEAST_MOVE, disp=False))

    def doubt(self, trial: _Trial) -> float:
        """The move of volatility that moves the price by its error, found by widening a step."""
        error = trial.error + abs(trial.excess)
        volatility = trial.volatility
        step = max(1e-3 * volatility, 1e-6)
        while True:
            moved = volatility - step if step < volatility else volatility + step
            other = self._at(min(moved, MAX_VOLATILITY))
            change = abs(other.excess - trial.excess) - other.error - trial.error
            if change > error and step < 2e-3 * volatility:  # a short step shows the slope
                return step * error / change
            if change > error or step > 1:
                return step
            step *= 10


def implied_volatility(
    request: ImpliedVolatilityRequest, limits: Limits
) -> ImpliedVolatilityResult:
    """The volatility at which the option has this price."""
    started = time.perf_counter()
    limits, warnings = admit(request, request.market, request.contract, limits)
    with refusing(limits):
        search = _Search(request, limits)
        trial = search.run()
        doubt = search.doubt(trial)
    valuation = trial.valuation
    spot = valuation.trade.scale
    trial.solution.errors = np.array([(trial.error + abs(trial.excess)) / spot, 0.0, 0.0])
    diagnostics = diagnose(
        valuation.engine.name, trial.solution, spot, 2 * valuation.tolerance, warnings, started
    )
    return ImpliedVolatilityResult(
        id=request.id, volatility=trial.volatility, volatility_error=doubt, diagnostics=diagnostics
    )
