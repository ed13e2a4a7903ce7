"""The Black-Scholes volatility of a price, by a bracketed search."""

import math
import time
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from pricing.contracts.vanilla import AmericanOption, BermudanOption, EuropeanOption
from pricing.core.budget import Budget, Limits
from pricing.core.fields import MAX_VOLATILITY, Number
from pricing.core.problem import Problem, Solution
from pricing.errors import PricingError, refusal
from pricing.market import Market
from pricing.methods.convergence.refinement import refusing
from pricing.models.gaussian import BlackScholes
from pricing.numerics.arrays import EPSILON
from pricing.request import Goal, PriceRequest
from pricing.result import Diagnostics, Reply
from pricing.valuation.intake import admit
from pricing.valuation.planning import Valuation
from pricing.valuation.reporting import diagnose
from pricing.valuation.trade import Trade, resolve

_FIRST_GUESS = 0.3
_MOST_TRIALS = 100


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


class ImpliedVolatilityResult(Reply):
    """The volatility that gives a price."""

    id: str | None
    """The request's `id`."""
    volatility: float
    """The Black-Scholes volatility, a decimal per square root of a year."""
    volatility_error: float
    """About how far the volatility may be off: the error estimate over the price's slope in it."""
    diagnostics: Diagnostics
    """Of the last price. The true price at `volatility` is within its error estimate of `price`."""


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
    if exercise is not None:
        times = (
            problem.fixed_dates
            if exercise.times is None
            else np.append(exercise.times[exercise.times > 0], times)
        )
    if side < 0:
        decays = terms.rate.total(times) if terms else problem.rate * times
    elif terms:  # an American may exercise just before a dividend
        decays = terms.income.total(times) + terms.fallen(
            times * (1 - 1e-15) if exercise and exercise.times is None else times
        )
    else:
        decays = problem.dividend_yield * times
    return (strike if side < 0 else problem.spot) * math.exp(-decays.min())


def _no_answer(message: str) -> PricingError:
    return refusal("invalid_request", "price", message)


class _Search:
    def __init__(self, request: ImpliedVolatilityRequest, limits: Limits) -> None:
        self._request = request
        self._budget = Budget(limits)

    def _at(self, volatility: float) -> _Trial:
        request = self._request
        model = BlackScholes(type="black_scholes", volatility=volatility)
        trade = resolve(PriceRequest(market=request.market, model=model, contract=request.contract))
        # The price's error and the miss of the target share the tolerance.
        budget = self._budget.share(6)
        spot = trade.problem.spot
        valuation = Valuation(trade, "auto", request.tolerance, budget.seconds)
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
        if not least - slack <= price <= most + slack:
            raise _no_answer(
                f"{price:.12g} is outside the no-arbitrage bounds, {least:.12g} to {most:.12g}"
            )
        if most - least <= slack:
            raise _no_answer("fixes no volatility: this option has one price at every volatility")
        if (
            price <= least + slack
            and problem.contract.exercise
            and abs(least - max(side * (self._request.market.spot - strike), 0.0)) <= slack
        ):
            raise _no_answer(
                "fixes no volatility: it is the intrinsic value, which any low volatility gives"
            )
        if price >= most:
            raise _no_answer(
                f"fixes no volatility: it is the top of the bounds, {least:.12g} to {most:.12g}"
            )
        return trial

    def run(self) -> tuple[_Trial, float]:
        """The best trial, and how far its volatility may be off."""
        low = floor = self._floor()
        if low.excess >= 0:
            return low, self._doubt(low)
        high = self._at(_FIRST_GUESS)
        while high.excess < 0:
            if high.volatility == MAX_VOLATILITY:
                most = high.excess + self._request.price
                raise _no_answer(
                    f"needs a volatility above {MAX_VOLATILITY:g}, where the price is {most:.12g}"
                )
            low, high = high, self._at(min(2.5 * high.volatility, MAX_VOLATILITY))

        def gap(trial: _Trial) -> float:  # the time value's log is nearly straight in the wings too
            return math.log(max(1 - trial.excess / floor.excess, 1e-300))

        old, new = low, high
        for count in range(_MOST_TRIALS):
            best = min(low, high, key=lambda trial: abs(trial.excess))
            if (
                abs(best.excess) <= 0.1 * best.error and best is not floor
            ) or high.volatility - low.volatility <= 1e-13 * high.volatility:
                break
            guess = math.nan
            if (
                old.volatility
                and gap(old) != gap(new)
                and min(gap(old), gap(new)) > -600
                and count % 8 != 7
            ):
                guess = new.volatility * math.exp(
                    min(
                        gap(new)
                        / (gap(old) - gap(new))
                        * math.log(new.volatility / old.volatility),
                        5.0,
                    )
                )
            if not max(low.volatility, high.volatility / 10) < guess < high.volatility:
                guess = (low.volatility + high.volatility) / 2
            old, new = new, self._at(guess)
            low, high = (new, high) if new.excess < 0 else (low, new)
        return best, self._doubt(best)

    def _doubt(self, trial: _Trial) -> float:
        """The move of volatility that moves the price by its error, found by widening a step."""
        error = trial.error + abs(trial.excess)
        step = max(1e-3 * trial.volatility, 1e-6)
        while True:
            other = self._at(
                trial.volatility - step
                if step < trial.volatility
                else min(trial.volatility + step, MAX_VOLATILITY)
            )
            change = abs(other.excess - trial.excess) - other.error - trial.error
            if change > error or step > 1:
                return (
                    step * error / change
                    if change > error and step < 2e-3 * trial.volatility
                    else step
                )
            step *= 10


def implied_volatility(
    request: ImpliedVolatilityRequest, limits: Limits
) -> ImpliedVolatilityResult:
    """The volatility at which the option has this price."""
    started = time.perf_counter()
    limits, warnings = admit(request, request.market, request.contract, limits)
    with refusing(limits):
        trial, doubt = _Search(request, limits).run()
    spot = trial.valuation.trade.problem.spot
    trial.solution.errors = np.array([(trial.error + abs(trial.excess)) / spot, 0.0, 0.0])
    valuation = trial.valuation
    diagnostics = diagnose(
        valuation.engine.name, trial.solution, spot, 2 * valuation.tolerance, warnings, started
    )
    return ImpliedVolatilityResult(
        id=request.id, volatility=trial.volatility, volatility_error=doubt, diagnostics=diagnostics
    )
