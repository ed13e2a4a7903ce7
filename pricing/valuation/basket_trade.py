"""A basket request resolved into years, and into the assets that have a weight."""

from typing import Any

import numpy as np

from pricing.baskets.request import BasketMerton, BasketRequest
from pricing.core.basket import Basket, JumpSource
from pricing.numerics.arrays import Floats
from pricing.request import Settings


def _covariance(
    deviations: tuple[float, ...], correlation: tuple[tuple[float, ...], ...], kept: Any
) -> Floats:
    matrix = np.outer(deviations, deviations) * np.array(correlation)
    covariance: Floats = ((matrix + matrix.T) / 2)[np.ix_(kept, kept)]
    return covariance


def _jumps(model: BasketMerton, kept: Any) -> tuple[JumpSource, ...]:
    sources = []
    common = model.common_jumps
    own = model.own_jumps
    if common is not None:
        sources.append(
            JumpSource(
                common.intensity,
                np.array(common.means)[kept],
                _covariance(common.stdevs, common.correlation, kept),
            )
        )
    if own is not None:
        for unit, i in zip(np.eye(kept.size), kept.tolist(), strict=True):
            sources.append(
                JumpSource(
                    own.intensities[i], own.means[i] * unit, np.diag(own.stdevs[i] ** 2 * unit)
                )
            )
    return tuple(
        source
        for source in sources
        if source.intensity and (source.means.any() or source.covariance.any())
    )


def resolve(request: BasketRequest) -> tuple[Basket, Any]:
    """The request as a problem with no tolerance yet, and the assets that it keeps."""
    market = request.market
    model = request.model
    contract = request.contract
    spots = np.array(market.spots)
    payoff = contract.payoff
    weights = np.full(
        spots.size, contract.weights or (1.0 if payoff in ("max", "min") else 1 / spots.size)
    )
    kept = np.flatnonzero(weights)
    scale = spots.max()
    amounts = (
        np.exp([weights @ np.log(spots)]) if payoff == "geometric" else (weights * spots)[kept]
    )
    if not kept.size or (payoff == "min" and kept.size < spots.size):
        # The underlying is a constant: a geometric basket of one asset to the power 0.
        kept = np.zeros(1, np.int64)
        weights = np.zeros(1)
        amounts = np.full(1, 1.0 if payoff == "geometric" else 1e-100 * scale)
        payoff = "geometric"
    life = contract.life(market.clock)
    maturity = life.maturity
    interest = market.interest(life.clock, life.maturity)
    times = contract.exercise.resolve(life, "exercise").times if contract.exercise else np.empty(0)
    exercise_today = times is None or 0 in times[:1]
    if times is not None or not maturity:
        times = np.append(
            [] if times is None else times[(times > 0) & (times < maturity)], maturity
        )
    basket = Basket(
        payoff,
        1 if contract.option_type == "call" else -1,
        contract.strike / scale,
        amounts / scale,
        weights[kept],
        maturity,
        times,
        interest.mean(maturity),
        np.full(spots.size, market.dividend_yields or 0.0)[kept],
        _covariance(model.volatilities, model.correlation, kept) * bool(maturity),
        _jumps(model, kept) if isinstance(model, BasketMerton) and maturity else (),
        0.0,
        **(request.settings or Settings()).model_dump(),
        exercise_today=exercise_today,
        curve=interest if interest.knots.size > 1 else None,
    )
    return basket, kept
