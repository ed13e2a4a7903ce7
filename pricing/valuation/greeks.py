"""The Greeks beyond delta and gamma, by the engine that gave the price, or under `auto` by a quicker one.

Each is taken in the cheapest of three ways that has it to within what is allowed: `slopes`, with no moved
trade; `nudges`, with one; or `differences`, with four or more.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import Feature
from pricing.core.problem import Notice
from pricing.errors import PricingError
from pricing.valuation.differences import Level, Prices, Repricing, sensitivities
from pricing.valuation.nudges import nudged
from pricing.valuation.one_asset import OneAsset
from pricing.valuation.planning import AnyTrade, Valuation
from pricing.valuation.promises import SECOND_ORDER, Accuracy, Greek, Input, Moves, bumps_for
from pricing.valuation.several_assets import SeveralAssets
from pricing.valuation.slopes import Measured
from pricing.valuation.trade import Trade
from pricing.valuation.worst_of_note import WorstOfNote

# Moved trades are priced to this share of the tolerance, if each is forecast to take under this long.
_FINER = 1e-3
_CHEAP_SECONDS = 0.02
_FINEST = 1e-13  # times the spot; rounding leaves no more digits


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


def _levels(
    position: OneAsset | SeveralAssets,
    trade: AnyTrade,
    valuation: Valuation[AnyTrade],
    budget: Budget,
) -> Iterator[Level]:
    for solution in valuation.levels(budget):
        errors = np.maximum.reduceat(solution.errors, [0, 1, 1 + trade.assets])
        runs = None
        if solution.runs is not None and isinstance(position, OneAsset):
            runs = trade.scale * position.trade.settled.discount * solution.runs
        price = trade.scale * solution.values[0]
        yield Level(price, trade.scale * errors, *position.deltas(trade, solution), runs)


def _repricing(
    position: OneAsset | SeveralAssets, base: Valuation[AnyTrade], seconds: float
) -> Repricing:
    tolerance = _moved_tolerance(base, seconds)

    def prices_of(moves: Moves) -> Prices:
        trade = moved = position.moved(moves)
        if isinstance(trade, Trade) and isinstance(base.trade, Trade):
            trade = trade.on_grid_of(base.trade, tolerance)
        try:
            valuation = Valuation(trade, base.choice, tolerance, seconds)
        except PricingError:
            # An input that can move only one way may leave the engine that `auto` chose behind.
            if not any(source.side for source, _ in moves):
                raise
            valuation = Valuation(trade, position.request.engine, tolerance, seconds)
        return functools.partial(_levels, position, moved, valuation)

    simulates = base.engine.simulates
    problem = base.trade.problem
    is_fixed = bool(problem.grid_points or problem.time_steps) and not simulates
    return Repricing(tolerance, position.scale, simulates, position.deviation, prices_of, is_fixed)


def _by_nudges(
    position: OneAsset | SeveralAssets,
    base: Valuation[AnyTrade],
    sources: list[Input],
    accuracy: Accuracy,
    budget: Budget,
) -> dict[Input, float]:
    """On random paths a payment starts or stops too seldom to show in a short step."""
    if not sources or "seed" in base.engine.settings or base.sums[-1].runs is not None:
        return {}

    def prices_of(moves: Moves) -> Prices:
        valuation = Valuation(position.moved(moves), base.choice, base.tolerance, budget.seconds)
        return functools.partial(_levels, position, valuation.trade, valuation)

    unmoved = functools.partial(_levels, position, base.trade, base)
    name = base.engine.name
    return nudged(sources, unmoved, prices_of, accuracy, name, position.deviation, budget.share(2))


def _good_enough(
    levels: Iterator[dict[str, Measured]], sources: list[Input], accuracy: Accuracy
) -> dict[Input, float]:
    """The slopes in these inputs that some level has to within what is allowed."""
    found: dict[Input, float] = {}
    errors: dict[str, float] = {}
    for done, slopes in enumerate(levels if sources else ()):
        gains = False
        for source in sources:
            value, error = slopes.get(source.name, (0.0, math.inf))
            if error <= accuracy.allowed(Greek(source.name), source, value):
                found[source] = value + 0.0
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
        default_tolerance=base.default_tolerance,
        early_exercise=position.has_early_exercise,
    )
    bumps = position.bumps()
    sources = [each for each in bumps if each.name in wanted and each.scale and not each.is_even]
    found = _good_enough(position.slopes(base, fields, budget.share(2)), sources, accuracy)
    if len(found) == len(wanted) and isinstance(position, OneAsset):
        return {source.name: value for source, value in found.items()}, warnings
    # An input that a Greek of second order needs is moved far in any case.
    far = bumps_for(name for name in wanted if name in SECOND_ORDER)
    sources = [each for each in sources if each not in found and each.name not in far]
    found |= _by_nudges(position, base, sources, accuracy, budget)
    assets = 1 if isinstance(position, OneAsset) else len(fields["delta"])
    work = []
    for source in (each for name in bumps_for(wanted) for each in bumps if each.name == name):
        left = [name for name in wanted if name != source.name or source not in found]
        if own := _read_from(source, left, assets):
            work.append((source, own))
    values: dict[str, list[float | None]] = {}
    if work:
        repricing = _repricing(position, base, budget.seconds)
        values, doubts = sensitivities(work, accuracy, repricing, budget)
        warnings += doubts
    for source in bumps:  # they are in the order of their assets
        if source in found:
            values.setdefault(source.name, []).insert(source.asset or 0, found[source])
    for name, each in values.items():
        if None not in each:
            greeks[name] = each if name in position.greeks_per_asset else each[0]
    if absent := [name for name in wanted if name not in values]:
        null = f"{', '.join(absent)} {'are' if absent[1:] else 'is'} null"
        warnings.append(Notice("no_vega", f"This model has no volatility to shift, so {null}."))
    return greeks, warnings
