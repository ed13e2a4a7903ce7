"""Vega, theta and rho of a basket."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pricing.baskets.request import BasketRequest
from pricing.core.basket import Basket
from pricing.core.budget import Budget
from pricing.core.problem import Notice
from pricing.valuation.basket_planning import BasketValuation
from pricing.valuation.basket_trade import resolve
from pricing.valuation.differences import Accuracy, Input, sensitivities
from pricing.valuation.european_greeks import european_greeks
from pricing.valuation.greeks import scales
from pricing.valuation.planning import CONTINUOUS_TOLERANCE


def _with_volatility(request: BasketRequest, asset: int, move: float) -> Basket:
    volatilities = list(request.model.volatilities)
    volatilities[asset] += move
    if volatilities[asset] < 0:
        raise ValueError("a volatility cannot be negative")
    model = request.model.model_copy(update={"volatilities": tuple(volatilities)})
    return resolve(request.model_copy(update={"model": model}))[0]


def _with_rate(basket: Basket, move: float) -> Basket:
    return basket._replace(
        rate=basket.rate + move, curve=basket.curve and basket.curve.shifted(move)
    )


def _aged(basket: Basket, years: float) -> Basket:
    maturity = basket.maturity - years
    curve = basket.curve and basket.curve.aged(years)
    times = None if basket.times is None else basket.times - years
    return basket._replace(
        maturity=maturity,
        times=times,
        curve=curve,
        rate=curve.mean(maturity) if curve else basket.rate,
    )


def compute(
    request: BasketRequest, base: BasketValuation, budget: Budget, *values: Any
) -> tuple[dict[str, Any], list[Notice]]:
    """The Greeks that the request asks for, given the price, delta and gamma."""
    basket = base.basket
    wanted = dict.fromkeys(request.greeks or ())
    maturity = base.basket.maturity
    plain = basket.is_european and not basket.exercise_today
    known, doubts = european_greeks(request, base, budget, *values) if plain else ({}, [])
    tolerance = base.tolerance * (0.01 if base.seconds < 0.01 else 1.0)
    dates = [
        maturity,
        *([] if basket.times is None else basket.times[:1]),
        *(basket.curve.knots[1:2] if basket.curve else []),
    ]
    deviation = math.sqrt(maturity * basket.covariance.diagonal().mean())
    sizes = scales(deviation, maturity * np.abs(basket.drifts).max(), maturity, min(dates))

    def source(name: str, scale: float, move: Callable[..., Basket], *fixed: Any) -> Input:
        return Input(
            name, scale, lambda by: base.moved(move(*fixed, by), tolerance, budget.seconds).prices
        )

    inputs = [
        source("theta", sizes["theta"], _aged, basket),
        source("rho", sizes["rho"], _with_rate, basket),
    ]
    inputs += [
        source("vega", (volatility or 0.01) if maturity else 0.0, _with_volatility, request, asset)
        for asset, volatility in enumerate(request.model.volatilities)
    ]
    inputs = [each for each in inputs if each.name in wanted and each.name not in known]
    default = base.tolerance if request.tolerance is None else CONTINUOUS_TOLERANCE * base.scale
    accuracy = Accuracy(base.scale, base.tolerance, default, tolerance, deviation, not plain)
    found, warnings = sensitivities(inputs, accuracy, budget)
    for name in wanted.keys() - known.keys():
        own = [value for each, value in zip(inputs, found, strict=True) if each.name == name]
        known[name] = None if None in own else own if name == "vega" else own[0]
    return {name: known[name] for name in wanted}, doubts + warnings
