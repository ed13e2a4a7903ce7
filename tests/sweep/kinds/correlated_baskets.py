"""European baskets of two to ten assets, with every correlation near +1 or -1, and every payoff."""

import math

import numpy as np

import pricing
from tests.support.baskets import PAYOFFS, underlying
from tests.support.one_factor_baskets import along_the_factor
from tests.support.trades import log_uniform, pick
from tests.sweep.kinds import Check, kind

# The reference takes an asset's own deviation up to this.
_MOST_OWN = 0.12
# The reference's cut tails and rounding. With no own deviations it has kinks, and is less sharp.
_FLOOR = 2e-10
_KINKED_FLOOR = 2e-6


def _contract(rng, spots, commons, owns):
    """One whose strike is some deviations from the money, and now and then far."""
    payoff = pick(rng, "weighted_sum", "weighted_sum", *PAYOFFS)
    weights = rng.uniform(0.8, 1.2, spots.size)
    if payoff in ("weighted_sum", "geometric"):
        weights *= pick(rng, 1, rng.choice([-1, 1], spots.size)) / spots.size
    contract = {"type": "basket", "payoff": payoff, "weights": weights.tolist()}
    distance = rng.normal() * pick(rng, 1, 1, 1, 3)
    moves = distance * commons + 2 * rng.normal(size=spots.size) * owns
    strike = float(underlying(contract, spots * np.exp(moves)))
    return contract | {"option_type": pick(rng, "call", "put"), "strike": strike}


def correlated_request(rng, assets, own_share=None):
    """A request and its assets' loadings. A share of each deviation is the asset's own."""
    years = pick(rng, log_uniform(rng, 0.1, 3), log_uniform(rng, 1 / 365, 15))
    spots = rng.uniform(70, 120, assets)
    volatilities = rng.uniform(0.15, 0.5) * rng.uniform(1 - pick(rng, 0.05, 0.6), 1, assets)
    deviations = volatilities * math.sqrt(years)
    if own_share is None:
        own_share = log_uniform(rng, 0.02, 0.3) if rng.random() < 0.9 else 0.0
    shares = min(own_share, _MOST_OWN / deviations.max()) * rng.uniform(0.7, 1, assets)
    loadings = np.sqrt(1 - shares**2) * pick(rng, 1, rng.choice([-1, 1], assets))
    matrix = np.where(np.eye(assets), 1.0, np.outer(loadings, loadings)).tolist()
    model = {"type": "black_scholes", "volatilities": volatilities.tolist(), "correlation": matrix}
    if own_share and rng.random() < 0.06:
        jumps = {
            "intensity": log_uniform(rng, 1e-3, 0.1) / years,
            "means": (deviations * rng.uniform(-1.5, 0.5, assets)).tolist(),
            "stdevs": (deviations * rng.uniform(0.2, 0.6)).tolist(),
            "correlation": matrix,
        }
        model |= {"type": "merton", "common_jumps": jumps}
    market = {
        "spots": spots.tolist(),
        "rate": rng.uniform(-0.01, 0.08),
        "dividend_yields": rng.uniform(0, 0.05, assets).tolist(),
    }
    contract = _contract(rng, spots, deviations * loadings, deviations * shares)
    return {"market": market, "model": model, "contract": contract | {"maturity": years}}, loadings


def checks_along_the_factor(request, loadings):
    """The price, and delta and gamma along the common factor unless the reply doubts them."""
    result = pricing.price_basket(request)
    report = result.diagnostics
    finest = 1.5 if loadings.size < 6 else 1.2  # more assets have wider estimates
    fine, coarse = (along_the_factor(request, loadings, fineness) for fineness in (finest, 1.0))
    if abs(result.price - fine[0]) > report.error_estimate + abs(fine - coarse)[0] + _FLOOR:
        fine, coarse = (
            along_the_factor(request, loadings, 2 * finest),
            fine,
        )  # they may agree by chance
    doubts = np.abs(fine - coarse) + (_FLOOR if loadings[0] ** 2 < 1 else _KINKED_FLOOR)
    checks = [Check("price", result.price, report.error_estimate, fine[0], doubts[0])]
    if any(warning.code == "greeks_inaccurate" for warning in report.warnings):
        return checks
    spots = np.array(request["market"]["spots"])
    rates = loadings * request["model"]["volatilities"] * math.sqrt(request["contract"]["maturity"])
    moves = rates * spots
    for_delta = 1e3 * report.tolerance / spots.max()
    for_gamma = 1e5 * report.tolerance / spots.max() ** 2
    slope = moves @ result.delta
    bend = moves @ result.gamma @ moves + (rates * moves) @ result.delta
    bend_allowed = for_gamma * np.abs(moves).sum() ** 2 + for_delta * rates @ moves
    return [
        *checks,
        Check("delta", slope, for_delta * np.abs(moves).sum(), fine[1], 10 * doubts[1]),
        Check("gamma", bend, bend_allowed, fine[2], 100 * doubts[2]),
    ]


@kind
def correlated_baskets(seed):
    rng = np.random.default_rng([seed, 1901])
    assets = pick(rng, 2, 3, 4, 5, int(rng.integers(6, 11)), int(rng.integers(6, 11)))
    request, loadings = correlated_request(rng, assets)
    # Beyond four assets a rule may be random, and each digit then costs ten times the work.
    tolerance = log_uniform(rng, 1e-6, 1e-2) if assets < 5 else log_uniform(rng, 1e-2, 1e-1)
    return checks_along_the_factor(request | {"tolerance": tolerance, "time_limit": 60}, loadings)
