"""European baskets where a cubature is easily fooled."""

import copy
import functools
import math

import numpy as np

import pricing
from tests.support.baskets import correlation
from tests.support.european_baskets import conditioned, convolved, extremum
from tests.support.trades import log_uniform, pick
from tests.sweep.kinds import Check, kind

# The references' cut tails and rounding.
_FLOOR = 2e-9


def _request(rng, matrix, weights, payoff="weighted_sum", distance=None):
    """A request whose strike is this many rough deviations from the forward, or a few at most."""
    assets = len(weights)
    spots = rng.uniform(70, 120, assets)
    volatilities = rng.uniform(0.08, 0.65, assets)
    years = log_uniform(rng, 0.1, 5)
    terms = weights * spots
    distance = rng.normal() if distance is None else distance
    if min(weights) < 0:
        strike = terms.sum() + distance * 0.15 * math.sqrt(years) * np.abs(terms).max()
    elif payoff == "weighted_sum":
        scaled = terms * volatilities / terms.sum()
        strike = terms.sum() * math.exp(distance * math.sqrt(years * scaled @ matrix @ scaled))
    else:
        strike = 95 * math.exp(distance * volatilities.mean() * math.sqrt(years))
    return {
        "market": {
            "spots": spots.tolist(),
            "rate": rng.uniform(-0.01, 0.08),
            "dividend_yields": rng.uniform(0, 0.05, assets).tolist(),
        },
        "model": {
            "type": "black_scholes",
            "volatilities": volatilities.tolist(),
            "correlation": np.asarray(matrix).tolist(),
        },
        "contract": {
            "type": "basket",
            "payoff": payoff,
            "weights": list(map(float, weights)),
            "option_type": pick(rng, "call", "put"),
            "strike": float(strike),
            "maturity": years,
        },
        "time_limit": 60,
    }


def _jump_sizes(rng, assets):
    return {
        "means": rng.uniform(-0.3, 0.15, assets).tolist(),
        "stdevs": rng.uniform(0.05, 0.3, assets).tolist(),
    }


def spread(rng):
    """A spread of two closely correlated assets, or now and then of three, and its reference."""
    if rng.random() < 0.2:
        matrix = np.eye(3) + (1 - np.eye(3)) * rng.uniform(0.9, 0.995)
        weights = np.array(pick(rng, [1, -0.5, -0.5], [0.7, 0.3, -1]))
        return _request(rng, matrix, weights), functools.partial(conditioned, fineness=3)
    rho = 1 - log_uniform(rng, 1e-5, 0.02)
    request = _request(
        rng, [[1, rho], [rho, 1]], np.array([1, -pick(rng, 1, rng.uniform(0.5, 1.5))])
    )
    if rng.random() < 0.1:
        jumps = {"intensity": rng.uniform(0.05, 0.5), "correlation": [[1, 0.95], [0.95, 1]]}
        request["model"] |= {"type": "merton", "common_jumps": jumps | _jump_sizes(rng, 2)}
    return request, functools.partial(conditioned, fineness=16)


def spread_of_three(rng):
    """A spread of three closely correlated assets, whose kink is steep, and its reference."""
    loadings = np.sqrt(1 - log_uniform(rng, 2e-3, 0.3) * rng.uniform(0.5, 1.5, 3))
    matrix = np.outer(loadings, loadings)
    np.fill_diagonal(matrix, 1)
    weights = rng.uniform(0.3, 1, 3)
    longs = rng.integers(1, 3)
    weights[:longs] /= weights[:longs].sum()
    weights[longs:] /= -weights[longs:].sum()
    return _request(rng, matrix, weights), functools.partial(conditioned, fineness=3)


def one_factor(rng, assets, distance=None):
    """Any payoff on assets that share one factor, now and then with jumps, and its reference."""
    loadings = pick(
        rng,
        np.full(assets, pick(rng, 0.0, rng.uniform(0, 0.9))),
        rng.uniform(0.2, 0.9, assets),
        rng.uniform(-0.9, 0.9, assets),
    )
    matrix = np.outer(loadings, loadings)
    np.fill_diagonal(matrix, 1)
    payoff = pick(rng, *["weighted_sum"] * 6, "max", "min")
    weights = np.ones(assets)
    if payoff == "weighted_sum":
        weights = pick(rng, weights / assets, rng.dirichlet(2 * weights))
        if rng.random() < 0.2:
            weights[: rng.integers(1, assets)] *= -1
    request = _request(rng, matrix, weights, payoff, distance)
    if rng.random() < 0.08:
        rates = [log_uniform(rng, 1e-3, 0.3) for _ in range(assets)]
        jumps = {"intensities": rates} | _jump_sizes(rng, assets)
        request["model"] |= {"type": "merton", "own_jumps": jumps}
    method = convolved if payoff == "weighted_sum" else extremum
    return request, functools.partial(method, loadings=loadings)


def any_three(rng, distance=None):
    """A sum of three assets with any correlations, and its reference."""
    matrix = 0.97 * np.array(correlation(rng, 3)) + 0.03 * np.eye(3)
    weights = rng.uniform(0.2, 0.6, 3) * [1, 1, pick(rng, 1, 1, -1)]
    return _request(rng, matrix, weights, distance=distance), conditioned


def _check(what, value, allowed, references):
    fine, coarse = references
    return Check(what, value, allowed, fine, abs(fine - coarse) + _FLOOR)


def price_checks(request, reference, tolerance):
    if "own_jumps" in request["model"] and len(request["market"]["spots"]) > 3:
        tolerance = 0.1  # the jumps are too many to count, and draws of them converge slowly
    elif request["contract"]["payoff"] != "weighted_sum" and len(request["market"]["spots"]) > 7:
        tolerance = 1e-2  # the default can take minutes
    result = pricing.price_basket(request | ({"tolerance": tolerance} if tolerance else {}))
    report = result.diagnostics
    check = _check("price", result.price, report.error_estimate, reference(request))
    if check.missed and getattr(reference, "func", None) is convolved:
        # Its usual grid is too coarse for a term that is small beside the others.
        check = _check("price", result.price, check.allowed, reference(request, cells=16384))
    return [check, Check("error estimate", report.error_estimate, report.tolerance, 0.0, 0.0)]


def greek_checks(request, reference, asset):
    """Rho, theta and one asset's Greeks at the default tolerance, against central differences."""
    result = pricing.price_basket(request | {"greeks": ["vega", "rho", "theta"]})
    middle = reference(request)
    if (
        reference is conditioned
        and _check("", result.price, result.diagnostics.error_estimate, middle).missed
    ):
        reference = functools.partial(conditioned, fineness=32)  # its two rules can agree by chance
        middle = reference(request)

    def differences(part, name, step):
        prices = []
        for move in (step, -step):
            moved = copy.deepcopy(request)
            if isinstance(moved[part][name], list):
                moved[part][name][asset] += move
            else:
                moved[part][name] += move
            prices.append(reference(moved))
        up, down = prices
        return (up - down) / (2 * step), (up - 2 * middle + down) / step**2

    delta, gamma = differences("market", "spots", 0.01)
    greeks = {
        "delta": (result.delta[asset], delta),
        "gamma": (result.gamma[asset][asset], gamma),
        "vega": (result.vega[asset], differences("model", "volatilities", 1e-5)[0]),
        "rho": (result.rho, differences("market", "rate", 1e-5)[0]),
        "theta": (result.theta, -differences("contract", "maturity", 1e-4)[0]),
    }
    return [
        _check("price", result.price, result.diagnostics.error_estimate, middle),
        Check("warnings", len(result.diagnostics.warnings), 0, 0, 0),
        *(
            _check(name, value, 1e-3 * max(abs(references[0]), 1), references)
            for name, (value, references) in greeks.items()
        ),
    ]


@kind
def correlated_spread(seed):
    rng = np.random.default_rng([seed, 1301])
    return price_checks(*spread(rng), pick(rng, None, 1e-2, 1e-4, 1e-6))


@kind
def steep_spread(seed):
    rng = np.random.default_rng(seed)
    return price_checks(*spread_of_three(rng), pick(rng, None, 1e-2, 1e-2, 1e-4))


@kind
def many_assets(seed):
    rng = np.random.default_rng([seed, 1302])
    return price_checks(*one_factor(rng, pick(rng, 5, 5, 5, 6, 6, 7, 8, 10)), pick(rng, None, 1e-2))


@kind
def basket_far_tail(seed):
    rng = np.random.default_rng([seed, 1303])
    distance = pick(rng, 1, 1, -1) * rng.uniform(2.5, 7)
    if rng.random() < 0.15:
        return price_checks(*any_three(rng, distance), pick(rng, None, 1e-6))
    assets = pick(rng, 2, 3, 4, 4, 5, 5, 6, 8)
    tolerance = pick(rng, None, 1e-2, 1e-5 if assets < 5 else None)
    return price_checks(*one_factor(rng, assets, distance), tolerance)


@kind
def basket_vega(seed):
    rng = np.random.default_rng([seed, 1304])
    several = functools.partial(one_factor, assets=pick(rng, 2, 3, 3, 4, 4, 5, 7))
    request, reference = pick(rng, spread, spread, any_three, several)(rng)
    if len(request["market"]["spots"]) > 3 and request["model"].pop("own_jumps", None):
        request["model"]["type"] = "black_scholes"  # drawn jumps need minutes for such accuracy
    return greek_checks(request, reference, rng.integers(len(request["market"]["spots"])))
