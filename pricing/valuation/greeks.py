"""Vega, theta and rho, by the engine that gave the price."""

from typing import Any

from pricing.core.budget import Budget
from pricing.core.contract import Feature
from pricing.core.problem import Notice
from pricing.valuation.differences import Accuracy, Prices, sensitivities
from pricing.valuation.one_asset import OneAsset
from pricing.valuation.planning import AnyTrade, Valuation
from pricing.valuation.several_assets import SeveralAssets
from pricing.valuation.trade import Trade

# Moved trades are priced to this share of the tolerance, if each is forecast to take under this long.
_FINER = 1e-3
_CHEAP_SECONDS = 0.02
_FINEST = 1e-13  # times the spot; rounding leaves no more digits
_NO_VEGA = Notice(code="no_vega", message="This model has no volatility to shift, so vega is null.")


def _moved_tolerance(base: Valuation[AnyTrade], seconds: float) -> float:
    finer = min(max(_FINER * base.tolerance, _FINEST * base.trade.scale), base.tolerance)
    # An American's levels cost the same at any tolerance, unless they are Bermudans priced to it.
    if Feature.CONTINUOUS_EXERCISE in base.trade.problem.features and not base.engine.extrapolates:
        return finer
    is_cheap = Valuation(base.trade, base.engine.name, finer, seconds).seconds <= _CHEAP_SECONDS
    return finer if is_cheap else base.tolerance


def compute(
    position: OneAsset | SeveralAssets,
    base: Valuation[AnyTrade],
    fields: dict[str, Any],
    budget: Budget,
) -> tuple[dict[str, Any], list[Notice]]:
    """The Greeks that the request asks for, given the result's price, delta and gamma."""
    greeks, warnings = position.greeks_by_formula(base, fields, budget)
    wanted = [name for name in dict.fromkeys(position.request.greeks or ()) if name not in greeks]
    if not wanted:
        return greeks, warnings
    tolerance = _moved_tolerance(base, budget.seconds)

    def prices_of(trade: AnyTrade) -> Prices:
        if isinstance(trade, Trade) and isinstance(base.trade, Trade):
            trade = trade.on_grid_of(base.trade, tolerance)
        return Valuation(trade, base.engine.name, tolerance, budget.seconds).prices

    bumps = position.bumps()
    inputs = [each for name in wanted for each in bumps if each.name == name]
    accuracy = Accuracy(
        size=position.scale,
        tolerance=base.tolerance,
        default_tolerance=base.default_tolerance,
        moved_tolerance=tolerance,
        deviation=position.deviation,
        early_exercise=position.has_early_exercise,
        prices_of=prices_of,
    )
    values, doubts = sensitivities(inputs, accuracy, budget)
    warnings += doubts
    for name in wanted:
        own = [value for each, value in zip(inputs, values, strict=True) if each.name == name]
        if not own:
            warnings.append(_NO_VEGA)
        elif None not in own:
            greeks[name] = own if name in position.greeks_per_asset else own[0]
    return greeks, warnings
