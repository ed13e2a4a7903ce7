"""Vega, theta and rho on one asset: what each moves, and on what scale."""

import math
from collections.abc import Callable

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import Feature
from pricing.core.problem import Notice, Problem
from pricing.core.process import NO_JUMPS
from pricing.request import PriceRequest
from pricing.valuation.differences import Accuracy, Input, Prices, sensitivities
from pricing.valuation.planning import Valuation
from pricing.valuation.trade import Trade, resolve

# Moved trades are priced this much finer than the request, if each is forecast to take under this long.
_FINER = 1e-3
_CHEAP_SECONDS = 0.02
_NO_VEGA = Notice(code="no_vega", message="This model has no volatility to shift, so vega is null.")


def _with_rate(problem: Problem, move: float) -> Problem:
    if problem.terms is None:
        return problem._replace(rate=problem.rate + move)
    return problem.with_terms(problem.terms._replace(rate=problem.terms.rate.shifted(move)))


def _aged(problem: Problem, years: float) -> Problem:
    problem = problem._replace(contract=problem.contract.aged(years))
    return problem.with_terms(problem.terms.aged(years)) if problem.terms else problem


def scales(deviation: float, drift: float, maturity: float, next_date: float) -> dict[str, float]:
    """The scales of rho and theta, from the log spot's deviation and drift over the life."""
    deviation = min(max(deviation, 1e-3), 1.0)
    return {
        "rho": min(deviation / maturity, 1.0) if maturity else 0.0,
        "theta": min(next_date, maturity * deviation / max(abs(drift), 1e-9), 1.0),
    }


def _deviation(problem: Problem) -> float:
    volatility, jumps, _ = problem.process
    jump_variance = 4 * (jumps.compensator - 2 * float(jumps.exponent(np.array([0.5]))[0]))
    return math.sqrt(problem.contract.maturity * (volatility**2 + max(jump_variance, 0.0)))


def _rho_side(problem: Problem) -> int:
    """With no rate and no yield, the side to which the rate can move with no new gain from exercise.

    On the other side the price has the same slope, but only a rate of 1e-100 would show it.
    """
    if problem.contract.exercise is None or problem.rate:
        return 0
    earns = problem.terms.income.rates.any() if problem.terms else problem.dividend_yield
    return 0 if earns else problem.contract.payoff.side


def _scales(request: PriceRequest, problem: Problem) -> dict[str, float]:
    maturity = problem.contract.maturity
    jumps = problem.process.jumps
    deviation = _deviation(problem)
    drift = (problem.rate - problem.dividend_yield) * maturity
    # Beside jumps, the price is even in the volatility, so it has no slope at zero.
    vega = (request.model.vega_base() or 0.01 * (jumps is NO_JUMPS)) if maturity else 0.0
    return scales(deviation, drift, maturity, float(problem.fixed_dates[:2][-1])) | {"vega": vega}


def compute(
    request: PriceRequest, base: Valuation, budget: Budget
) -> tuple[dict[str, float | None], list[Notice]]:
    """The Greeks that the request asks for, by the engine that gave the price."""
    settled, problem = base.trade
    engine = base.engine.name
    tolerance = min(max(_FINER * base.tolerance, 1e-13 * problem.spot), base.tolerance)
    # An American's levels cost the same at any tolerance, unless they are Bermudans priced to it.
    free = Feature.CONTINUOUS_EXERCISE in problem.contract.features and not base.engine.extrapolates
    if (
        not free
        and Valuation(base.trade, engine, tolerance, budget.seconds).seconds > _CHEAP_SECONDS
    ):
        tolerance = base.tolerance
    movers: dict[str, Callable[[float], Problem]] = {
        "vega": lambda move: (
            resolve(request.model_copy(update={"model": request.model.shifted(move)})).problem
        ),
        "theta": lambda move: _aged(problem, move),
        "rho": lambda move: _with_rate(problem, move),
    }
    frozen = max((part for _, part in base.parts), key=lambda part: len(part.contract.features))
    frozen = frozen._replace(tolerance=tolerance / problem.spot)

    def moved(name: str) -> Callable[[float], Prices]:
        def prices(move: float) -> Prices:
            trade = Trade(settled, movers[name](move)._replace(frozen=frozen))
            return Valuation(trade, engine, tolerance, budget.seconds).prices

        return prices

    wanted = dict.fromkeys(request.greeks or ())
    sizes = _scales(request, problem)
    names = [name for name in wanted if name != "vega" or request.model.vega_base() is not None]
    sides = {"vega": 0, "theta": 0, "rho": _rho_side(problem)}
    inputs = [Input(name, sizes[name], moved(name), sides[name]) for name in names]
    accuracy = Accuracy(
        size=problem.spot,
        tolerance=base.tolerance,
        default_tolerance=base.default_tolerance,
        moved_tolerance=tolerance,
        deviation=_deviation(problem),
        early_exercise=problem.contract.exercise is not None,
    )
    values, warnings = sensitivities(inputs, accuracy, budget)
    return dict(zip(names, values, strict=True)), warnings + [_NO_VEGA] * (len(names) < len(wanted))
