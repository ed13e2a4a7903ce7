"""The sweep's requests. Even seeds are ordinary markets, and odd ones the edges."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from pricing import BasketRequest, PriceRequest, PricingError, price
from pricing.pricer import engines_for
from pricing.valuation import basket_trade
from pricing.valuation.selection import applicable
from tests.support import trades
from tests.support.baskets import random_basket
from tests.support.markets import with_terms
from tests.support.stochastic import stochastic_model
from tests.support.trades import changed, log_uniform, pick

# On a spot of 100, the tightest tolerance that is asked of each kind of trade, and of some engines.
TIGHTEST = {"discrete": 1e-10, "continuous": 1e-6, "stochastic volatility": 1e-5, "basket": 1e-6}
LOW_ORDER = {
    "conv": 1e-7,
    "pide": 1e-5,
    "multinomial_fgt": 1e-3,
    "amin_fgt": 1e-2,
    "stochastic_mesh": 0.2,
    "monte_carlo": 2e-2,
}


class Draw(NamedTuple):
    kind: str
    request: dict
    references: list  # requests for the same price by other methods, the likeliest to be good first


def edge_model(rng):
    volatility = log_uniform(rng, 1e-3, 3)
    if rng.random() < 0.6:
        return {"type": "black_scholes", "volatility": volatility}
    if rng.random() < 0.5:  # rare huge jumps
        jumps = {
            "jump_intensity": log_uniform(rng, 1e-4, 0.1),
            "jump_mean": rng.uniform(-3, 1),
            "jump_stdev": log_uniform(rng, 0.01, 1),
        }
        return {"type": "merton", "volatility": max(volatility, 0.02)} | jumps
    return trades.levy_model(rng)


def _sharpened(rng, request):
    """The request with its spot next to a barrier or an exercise boundary, or two dates a minute apart."""
    contract, nudge = request["contract"], 1 + pick(rng, -1, 1) * log_uniform(rng, 1e-7, 1e-2)
    for name in ("monitoring", "exercise"):
        times = contract.get(name, {}).get("times", [])
        if len(times) > 1 and times[0] > 4e-6 and rng.random() < 0.3:
            return changed(
                request,
                "contract",
                **{name: {"times": [times[0], times[0] - 1 / 525_600, *times[2:]]}},
            )
    levels = [contract[name] for name in ("lower_barrier", "upper_barrier") if name in contract]
    if contract["type"] == "american":
        boundary = price(
            request | {"tolerance": 1e-3 * request["market"]["spot"], "time_limit": 0.3}
        ).diagnostics.exercise_boundary
        levels = [
            end
            for row in (boundary or [])[:1]
            for end in (row.lower, row.upper)
            if end and 1e-9 < end < 1e12
        ]
    return (
        changed(request, "market", spot=levels[0] * nudge)
        if levels and rng.random() < 0.5
        else request
    )


def _one_factor(rng, seed, kind):
    if seed % 2:
        model, draw = edge_model, trades.edge_trade
    else:
        model, draw = pick(rng, trades.gaussian_model, trades.levy_model), trades.random_trade
    request = (
        draw(seed, None, model)
        if kind == "discrete"
        else trades.continuous_trade(seed, None, model, draw)
    )
    with contextlib.suppress(PricingError):
        request = _sharpened(rng, request) if seed % 2 else request
    request = with_terms(request, seed) if rng.random() < 0.2 else request
    return request, [request | {"engine": name} for name in engines_for(PriceRequest(**request))]


def _stochastic(rng, seed):
    """Most have a variance that moves, and are checked by the other engines that take one.

    Those are seldom sharp on a path, so in the rest it is held still, and one-factor engines check it.
    """
    draw = trades.edge_trade if seed % 2 else trades.random_trade
    is_still = rng.random() < 0.3
    model = trades.gaussian_model if is_still else stochastic_model
    kind = pick(rng, "american", "barrier", "barrier", "american_barrier")
    dated = draw(seed, None, model)
    request = pick(rng, dated, dated, trades.continuous_trade(seed, kind, model, draw))
    if not is_still:
        request = with_terms(request, seed) if rng.random() < 0.3 else request
        return request, [
            request | {"engine": name} for name in engines_for(PriceRequest(**request))
        ]
    variance = request["model"]["volatility"] ** 2
    still = {"v0": variance, "kappa": 2, "theta": variance, "xi": 0, "rho": 0, "volatility": None}
    disguised = changed(
        request, "model", type="bates" if "jump_mean" in request["model"] else "heston", **still
    )
    engine = pick(rng, *engines_for(PriceRequest(**disguised)))
    return disguised | {"engine": engine}, [request | {"engine": "auto"}]


def _basket(rng, seed):
    exercise = pick(rng, None, None, {"count": int(rng.integers(2, 7))})
    request = random_basket(seed, pick(rng, 2, 2, 3), None, rng.random() < 0.2, exercise)
    if seed % 2:
        request = changed(request, "contract", maturity=log_uniform(rng, 1 / 8760, 10))
        request = changed(
            request,
            "model",
            volatilities=[log_uniform(rng, 0.01, 1) for _ in request["market"]["spots"]],
        )
    basket = basket_trade.resolve(BasketRequest(**request)).problem
    with np.errstate(all="ignore"):
        return request, [request | {"engine": each.name} for each in applicable(basket)]


def spot_of(request):
    return request["market"].get("spot") or max(request["market"]["spots"])


def draw(seed):
    """Half the requests leave the engine to `auto`, and half name any that applies."""
    rng = np.random.default_rng([seed, 10])
    kind = str(rng.choice(list(TIGHTEST), p=[0.66, 0.22, 0.07, 0.05]))
    if kind in ("discrete", "continuous"):
        request, references = _one_factor(rng, seed, kind)
    else:
        request, references = (_basket if kind == "basket" else _stochastic)(rng, seed)
    engine = request.get("engine") or pick(rng, "auto", pick(rng, *references)["engine"])
    tightest = max(TIGHTEST[kind], LOW_ORDER.get(engine, 0))
    if (kind == "basket" and (engine == "pide" or "exercise" in request["contract"])) or (
        kind == "stochastic volatility" and engine == "pide"
    ):
        tightest = max(tightest, 1e-3)
    tolerance = (
        math.exp(rng.uniform(math.log(tightest), math.log(max(1e-3, 10 * tightest))))
        * spot_of(request)
        / 100
    )
    return Draw(kind, request | {"engine": engine, "tolerance": tolerance}, references)
