"""Baskets that are one asset in disguise: a geometric one under Black-Scholes, or a basket of one."""

import math
from typing import Any

import numpy as np

from pricing.baskets.problem import Basket
from pricing.baskets.request import BasketRequest, BasketResult
from pricing.contracts.vanilla import BermudanOption, EuropeanOption
from pricing.fields import MAX_AMOUNT, MIN_LEVEL
from pricing.market import Market
from pricing.models.gaussian import Merton
from pricing.request import Options, PriceRequest
from pricing.result import PriceResult


def reduce(request: BasketRequest, basket: Basket) -> PriceRequest | None:
    """The same trade on one asset, if there is one. Its yield and volatility may pass the usual limits."""
    if len(basket.amounts) > 1 or len(basket.jumps) > 1 or basket.strike < 0:
        return None
    (exposure,), contract, scale = basket.exposures, request.contract, max(request.market.spots)
    spot, growth = float(basket.amounts[0]) * scale, float(basket.cumulants(basket.exposures)[0])
    if not MIN_LEVEL <= spot <= MAX_AMOUNT or not abs(growth) * basket.maturity < 400:
        return None
    intensity, means, covariance = (
        basket.jumps[0] if basket.jumps else (0.0, 0 * exposure, 0 * basket.covariance)
    )
    model = Merton.model_construct(
        type="merton",
        volatility=math.sqrt(max(exposure @ basket.covariance @ exposure, 0.0)),
        jump_intensity=intensity,
        jump_mean=float(exposure @ means),
        jump_stdev=math.sqrt(max(exposure @ covariance @ exposure, 0.0)),
    )
    terms: dict[str, Any] = {
        "option_type": contract.option_type,
        "strike": contract.strike,
        "maturity": contract.maturity,
    }
    option = (
        BermudanOption(type="bermudan", exercise=contract.exercise, **terms)
        if contract.exercise
        else EuropeanOption(type="european", **terms)
    )
    options = {name: getattr(request, name) for name in Options.model_fields}
    options["tolerance"] = request.tolerance or scale * (1e-6 if basket.times is None else 1e-8)
    market = Market.model_construct(
        spot=spot, rate=basket.rate, dividend_yield=basket.rate - growth
    )
    return PriceRequest.model_construct(market=market, model=model, contract=option, **options)


def expand(request: BasketRequest, basket: Basket, kept: Any, result: PriceResult) -> BasketResult:
    """The basket's result, by the chain rule. Its exercise boundary is in levels of the underlying."""
    spots, powers = np.array(request.market.spots), np.zeros(len(request.market.spots))
    powers[kept] = basket.exposures[0]
    level, slopes = float(basket.amounts[0]) * spots.max(), powers / spots
    delta = result.delta * level * slopes
    gamma = (result.gamma * level + result.delta) * level * np.outer(slopes, slopes) - np.diag(
        delta / spots
    )
    return BasketResult(
        id=result.id,
        price=result.price,
        delta=delta.tolist(),
        gamma=gamma.tolist(),
        diagnostics=result.diagnostics,
    )
