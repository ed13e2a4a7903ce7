"""Baskets with early exercise: spreads, exchange options, and the best or worst of three."""

import math

import numpy as np

import pricing
from tests.support.baskets import correlation
from tests.support.dense import dense_price
from tests.support.early_baskets import Inputs, american_exchange, american_extremum, bermudan_sum
from tests.support.trades import changed, log_uniform, pick, trade
from tests.sweep.kinds import Check, kind

ALWAYS = {"continuous": True}
_PATIENT = {"time_limit": 120}


def spread_request(rng, assets=2, **terms):
    """A long asset against the others, most often with a correlation near 1."""
    near_one = 1 - log_uniform(rng, 1e-3, 0.1)
    between = pick(rng, near_one, near_one, near_one, rng.uniform(-0.9, 0.9))
    between = max(between, -0.4) if assets > 2 else between
    spots = np.append(100.0, rng.uniform(55, 160, assets - 1))
    weights = np.append(1.0, -rng.uniform(0.8, 1.2, assets - 1) / (assets - 1))
    volatilities = rng.uniform(0.15, 0.6) * 1.6 ** (
        pick(rng, 0.1, 0.5, 1) * rng.uniform(-1, 1, assets)
    )
    contract = {
        "type": "basket",
        "payoff": "weighted_sum",
        "weights": weights.tolist(),
        "option_type": pick(rng, "call", "put"),
        "strike": pick(rng, rng.uniform(-40, 40), rng.uniform(-5, 5), spots @ weights),
        "maturity": log_uniform(rng, 0.2, 5),
        "exercise": {"count": pick(rng, 2, 3, 4, 6, 12)},
    }
    return {
        "market": {
            "spots": spots.tolist(),
            "rate": rng.uniform(-0.01, 0.08),
            "dividend_yields": [
                pick(rng, 0.0, rng.uniform(0, 0.1), rng.uniform(0, 0.1)) for _ in spots
            ],
        },
        "model": {
            "type": "black_scholes",
            "volatilities": volatilities.tolist(),
            "correlation": np.where(np.eye(assets), 1.0, between).tolist(),
        },
        "contract": contract | terms,
    }


def bermudan_exchange(request):
    """The price of a Bermudan spread with no strike, as an option on the first asset alone."""
    inputs = Inputs(request)
    volatility = math.sqrt([1, -1] @ inputs.covariance @ [1, -1])
    market = {
        "spot": inputs.amounts[0],
        "rate": inputs.yields[1],
        "dividend_yield": inputs.yields[0],
    }
    contract = request["contract"]
    single = trade(
        "bermudan",
        contract["option_type"],
        model={"type": "black_scholes", "volatility": volatility},
        market=market,
        strike=-inputs.amounts[1],
        maturity=inputs.maturity,
        exercise=contract["exercise"],
    )
    return dense_price(single)[0]


def _price_check(request, reference, uncertainty):
    result = pricing.price_basket(_PATIENT | request)
    return Check("price", result.price, result.diagnostics.error_estimate, reference, uncertainty)


@kind
def bermudan_spread_no_strike(seed):
    rng = np.random.default_rng([seed, 31])
    request = spread_request(rng, strike=0)
    reference = bermudan_exchange(request)
    options = (
        {},
        {"engine": "conv", "tolerance": log_uniform(rng, 1e-4, 1e-2)},
        {"engine": "pide", "tolerance": log_uniform(rng, 1e-2, 1)},
    )
    return [_price_check(request | each, reference, 1e-10) for each in options]


@kind
def bermudan_spread(seed):
    rng = np.random.default_rng([seed, 32])
    request = spread_request(rng)
    request["tolerance"] = log_uniform(rng, 3e-4, 3e-2)
    reference = bermudan_sum(request, 256)
    options = ({}, {"engine": "pide", "tolerance": log_uniform(rng, 1e-2, 1)})
    return [_price_check(request | each, *reference) for each in options]


@kind
def bermudan_spread_with_jumps(seed):
    """With no strike and common jumps, `auto` takes one asset, and shares no grid with these."""
    rng = np.random.default_rng([seed, 37])
    request = spread_request(rng, strike=0, exercise={"count": pick(rng, 2, 3, 4)})
    between = rng.uniform(-0.5, 0.7)
    jumps = {
        "intensity": log_uniform(rng, 0.02, 1),
        "means": rng.uniform(-0.2, 0.1, 2).tolist(),
        "stdevs": rng.uniform(0.2, 0.35, 2).tolist(),
        "correlation": [[1, between], [between, 1]],
    }
    request = changed(request, "model", type="merton", common_jumps=jumps)
    request = changed(request, "contract", maturity=log_uniform(rng, 0.2, 2))
    single = pricing.price_basket(request)
    options = pick(
        rng,
        {"engine": "conv", "tolerance": log_uniform(rng, 0.01, 1)},
        {"engine": "pide", "tolerance": log_uniform(rng, 2, 10)},
    )
    uncertainty = single.diagnostics.error_estimate
    return [_price_check(request | options, single.price, uncertainty)]


@kind
def bermudan_spread_of_three(seed):
    rng = np.random.default_rng([seed, 33])
    request = spread_request(rng, 3, exercise={"count": pick(rng, 2, 3, 4)})
    request["tolerance"] = log_uniform(rng, 3e-3, 3e-2)
    return [_price_check(request, *bermudan_sum(request, 80))]


@kind
def american_exchange_option(seed):
    rng = np.random.default_rng([seed, 34])
    request = spread_request(rng, strike=0, exercise=ALWAYS)
    weights = pick(rng, 1, -1) * log_uniform(rng, 0.3, 3) * np.array(request["contract"]["weights"])
    request = changed(request, "contract", weights=weights.tolist())
    request = changed(request, "market", dividend_yields=rng.uniform(0.002, 0.1, 2).tolist())
    spots = request["market"]["spots"]
    rough, reference = (american_exchange(request, nodes)(spots) for nodes in (16, 24))
    options = (
        {},
        {"engine": "conv", "tolerance": log_uniform(rng, 3e-2, 1), "time_limit": 1},
        {"engine": "pide", "tolerance": log_uniform(rng, 0.3, 3), "time_limit": 0.5},
    )
    uncertainty = abs(reference - rough) + 1e-7
    return [_price_check(request | each, reference, uncertainty) for each in options]


def extremum_request(rng, assets=3):
    """An American on the largest or smallest amount, often with the spots on a ridge or beside it."""
    alike = np.where(np.eye(assets), 1.0, rng.uniform(-0.3, 0.95)).tolist()
    spots = 100 * np.exp(-pick(rng, 0.0, 0.03, 0.25) * np.append(0.0, rng.random(assets - 1)))
    return {
        "market": {
            "spots": rng.permutation(spots).tolist(),
            "rate": rng.uniform(-0.01, 0.1),
            "dividend_yields": (pick(rng, 0.0, 0.04, 0.12) * rng.random(assets)).tolist(),
        },
        "model": {
            "type": "black_scholes",
            "volatilities": rng.uniform(0.1, 0.55, assets).tolist(),
            "correlation": pick(rng, alike, correlation(rng, assets)),
        },
        "contract": {
            "type": "basket",
            "payoff": pick(rng, "max", "min"),
            "option_type": pick(rng, "call", "put"),
            "strike": pick(rng, 100.0, rng.uniform(70, 130)),
            "maturity": log_uniform(rng, 0.1, 3),
            "exercise": ALWAYS,
        },
    }


@kind
def american_extremum_of_three(seed):
    request = extremum_request(np.random.default_rng([seed, 35]))
    result = pricing.price_basket(request | _PATIENT | {"tolerance": 1e-2})
    estimate = result.diagnostics.error_estimate
    return [
        Check("price", result.price, estimate, *american_extremum(request)),
        Check("estimate", estimate, 1e-2, 0.0, 0.0),
    ]


@kind
def american_extremum_of_two(seed):
    """The reference is for three assets, with the last too far off to matter."""
    rng = np.random.default_rng([seed, 36])
    request = extremum_request(rng)
    weights = [1, 1, 1e-4 if request["contract"]["payoff"] == "max" else 1e4]
    reference = american_extremum(changed(request, "contract", weights=weights))
    market = request["market"]
    model = request["model"]
    market.update(spots=market["spots"][:2], dividend_yields=market["dividend_yields"][:2])
    model.update(volatilities=model["volatilities"][:2])
    model.update(correlation=[row[:2] for row in model["correlation"][:2]])
    return [_price_check(request | {"tolerance": log_uniform(rng, 3e-3, 3e-2)}, *reference)]
