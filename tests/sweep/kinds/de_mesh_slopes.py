"""The slopes that `de_fgt` carries along its walk, each within its own bound of an independent difference."""

import itertools
import math
from unittest import mock

import numpy as np

import pricing
from pricing.valuation.one_asset import OneAsset
from tests.support.markets import with_terms
from tests.support.reading import Reading
from tests.support.trades import edge_trade, gaussian_model, log_uniform, pick, random_trade
from tests.support.walker import Walker, walker_within
from tests.sweep.kinds import Check, kind
from tests.sweep.kinds.de_mesh import kou_model

INPUTS = {"vega": "volatility", "theta": "age", "rho": "rate", "yield_rho": "income"}


def own_slopes(request):
    """The first slopes that come from the engine, by name, as values with errors."""
    seen, slopes = [], OneAsset.slopes

    def watched(*arguments):
        seen.extend(itertools.islice(slopes(*arguments), 2))
        return iter([dict.fromkeys(INPUTS, (0.0, 0.0))])  # so that no trade is moved

    with mock.patch.object(OneAsset, "slopes", watched):
        pricing.price(request | {"engine": "de_fgt", "greeks": list(INPUTS)})
    return seen[1] if seen[1:] else {}


def difference(request, walker, here, name, share):
    """A fourth-order difference of the independent walk, and its doubt, which a bend makes large."""
    model, maturity = request["model"], request["contract"]["maturity"]
    volatility = model.get("volatility") or min(model["volatility_curve"]["volatilities"])
    first = walker.moments[1].time
    drift = abs(walker.reading.growth(0.0, first)) / (volatility * math.sqrt(first))
    knots = [
        curve["times"][0]
        for part in (model, request["market"])
        for field, curve in part.items()
        if field.endswith("_curve")
    ]
    scales = {"volatility": volatility, "age": min(first, *knots, 1) / (1 + drift)}
    step = share * scales.get(name, min(volatility / math.sqrt(maturity), 1 / maturity, 0.1))
    moves, weights = range(-2, 3), np.array((1, -8, 0, 8, -1)) / 12
    if name == "age":  # time moves only forward
        moves, weights = range(5), np.array((-25, 48, -36, 16, -3)) / 12
    prices = [
        Walker(Reading(request, **{name: n * step}), walker.depth, walker.density).walk().price
        if n
        else here.price
        for n in moves
    ]
    bends = abs(np.diff(prices, 4)[0]) + 0.01 * abs(np.diff(prices, 3).sum())
    return weights @ prices / step, (bends + np.abs(weights).sum() * here.doubt) / step


def slope_checks(request, nodes=2e4):
    slopes = own_slopes(request)
    if not (slopes and (walker := walker_within(Reading(request), nodes))):
        return []
    here = walker.walk()
    for share in (
        3e-4,
        1e-5,
    ):  # the longer step may cross a bend, as where the rate passes the yield
        checks = [
            Check(greek, *slopes[greek], *difference(request, walker, here, name, share))
            for greek, name in INPUTS.items()
            if math.isfinite(slopes[greek].error)
        ]
        if not any(check.missed for check in checks):
            break
    return checks


@kind
def slopes_on_the_mesh(seed):
    """Odd seeds are at the edges. The tolerance is loose, so that the differences are the sharper."""
    rng = np.random.default_rng([seed, 46])
    model = pick(rng, gaussian_model, gaussian_model, kou_model)
    request = (
        edge_trade(seed, most_dates=8)
        if seed % 2
        else random_trade(seed, None, model, most_dates=8)
    )
    request["tolerance"] = log_uniform(rng, 1e-10, 1e-4) * request["market"]["spot"]
    return slope_checks(with_terms(request, seed) if rng.random() < 0.6 else request)
