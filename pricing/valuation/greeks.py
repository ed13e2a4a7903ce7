"""The Greeks beyond delta and gamma, by the engine that gave the price.

Those that `slopes` finds to within what is allowed cost no moved trade. The others are `differences`.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import Feature
from pricing.core.problem import Notice
from pricing.valuation.differences import (
    SECOND_ORDER,
    Accuracy,
    Greek,
    Input,
    Level,
    Prices,
    Repricing,
    bumps_for,
    sensitivities,
)
from pricing.valuation.one_asset import OneAsset
from pricing.valuation.planning import AnyTrade, Valuation
from pricing.valuation.several_assets import SeveralAssets
from pricing.valuation.slopes import Measured
from pricing.valuation.trade import Trade
from pricing.valuation.worst_of_note import WorstOfNote

# Moved trades are priced to this share of the tolerance, if each is forecast to take under this long.
_FINER = 1e-3
_CHEAP_SECONDS = 0.02
_FINEST = 1e-13  # times the spot; rounding leaves no more digits
# At its default tolerance, a simulation's Greeks are held to this many times the usual allowance.
_SAMPLED = 20.0


def _moved_tolerance(base: Valuation[AnyTrade], seconds: float) -> float:
    finer = min(max(_FINER * base.tolerance, _FINEST * base.trade.scale), base.tolerance)
    # An American's levels cost the same at any tolerance, unless they are Bermudans priced to it.
    if Feature.CONTINUOUS_EXERCISE in base.trade.problem.features and not base.engine.extrapolates:
        return finer
    is_cheap = Valuation(base.trade, base.choice, finer, seconds).seconds <= _CHEAP_SECONDS
    return finer if is_cheap else base.tolerance


def _read_from(source: Input, names: Sequence[str], assets: int) -> list[Greek]:
    """Those of these Greeks that come from moving this input. Its own is the first."""
    greeks = [Greek(source.name)] if source.name in names else []
    for name in names:
        if name == "volga" and SECOND_ORDER[name] == source.name:
            greeks.append(Greek(name, order=2))
        elif SECOND_ORDER.get(name) == source.name:
            own = range(assets) if source.asset is None else [source.asset]
            greeks += [Greek(name, asset=asset) for asset in own]
    return greeks


def _repricing(
    position: OneAsset | SeveralAssets, base: Valuation[AnyTrade], seconds: float
) -> Repricing:
    tolerance = _moved_tolerance(base, seconds)

    def prices_of(moved: AnyTrade) -> Prices:
        trade = moved
        if isinstance(trade, Trade) and isinstance(base.trade, Trade):
            trade = trade.on_grid_of(base.trade, tolerance)
        valuation = Valuation(trade, base.choice, tolerance, seconds)

        def levels(share: Budget) -> Iterator[Level]:
            for solution in valuation.levels(share):
                price = trade.scale * solution.values[0]
                errors = np.maximum.reduceat(solution.errors, [0, 1, 1 + trade.assets])
                deltas = position.deltas(moved, solution)
                yield Level(price, trade.scale * errors, *deltas)

        return levels

    return Repricing(tolerance, position.deviation, prices_of)


def _good_enough(
    levels: Iterator[dict[str, Measured]], sources: list[Input], accuracy: Accuracy
) -> dict[str, float]:
    """The slopes in these inputs that some level has to within what is allowed."""
    found: dict[str, float] = {}
    errors: dict[str, float] = {}
    for done, slopes in enumerate(levels if sources else ()):
        gains = False
        for source in sources:
            value, error = slopes.get(source.name, (0.0, math.inf))
            if error <= accuracy.allowed(Greek(source.name), source, value):
                found[source.name] = value + 0.0
            elif error < errors.get(source.name, math.inf):
                errors[source.name] = error
                gains = True
        # The first level takes no solve. After it, one that helps none of the others is the last.
        if len(found) == len(sources) or (done and not gains):
            break
    return found


def compute(
    position: OneAsset | SeveralAssets | WorstOfNote,
    base: Valuation[AnyTrade],
    fields: dict[str, Any],
    budget: Budget,
) -> tuple[dict[str, Any], list[Notice]]:
    """The Greeks that the request asks for, given the result's price, delta and gamma."""
    if isinstance(position, WorstOfNote):
        return position.greeks(base, budget)
    greeks, warnings = position.greeks_by_formula(base, fields, budget)
    wanted = [name for name in dict.fromkeys(position.request.greeks or ()) if name not in greeks]
    if not wanted:
        return greeks, warnings
    accuracy = Accuracy(
        size=position.trade.size if isinstance(position, OneAsset) else position.scale,
        tolerance=base.tolerance,
        default_tolerance=base.default_tolerance / (_SAMPLED if base.engine.simulates else 1),
        early_exercise=position.has_early_exercise,
    )
    bumps = position.bumps()
    sources = [each for each in bumps if each.name in wanted and each.scale and not each.is_even]
    greeks |= _good_enough(position.slopes(base, fields, budget.share(2)), sources, accuracy)
    wanted = [name for name in wanted if name not in greeks]
    inputs = [each for name in bumps_for(wanted) for each in bumps if each.name == name]
    values: dict[str, list[float | None]] = {}
    if inputs:
        work = [(each, _read_from(each, wanted, np.size(fields["delta"]))) for each in inputs]
        repricing = _repricing(position, base, budget.seconds)
        values, doubts = sensitivities(work, accuracy, repricing, budget)
        warnings += doubts
    for name, own in values.items():
        if None not in own:
            greeks[name] = own if name in position.greeks_per_asset else own[0]
    if absent := [name for name in wanted if name not in values]:
        null = f"{', '.join(absent)} {'are' if absent[1:] else 'is'} null"
        warnings.append(Notice("no_vega", f"This model has no volatility to shift, so {null}."))
    return greeks, warnings
