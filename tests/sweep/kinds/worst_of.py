"""Worst-of notes, and European baskets by simulation."""

import math

import numpy as np

import pricing
from tests.support import worst_of
from tests.support.trades import log_uniform, pick
from tests.sweep.kinds import Check, kind

_MOVE = 1e-4


def _draw(rng, assets, largest=0.9):
    """A note that is part of the way through its life, and the loadings of its correlation."""
    loadings = rng.uniform(-0.6 if rng.random() < 0.3 else 0.3, largest, assets)
    matrix = np.outer(loadings, loadings)
    np.fill_diagonal(matrix, 1)
    model = {
        "volatilities": rng.uniform(0.12, 0.6, assets).tolist(),
        "correlation": matrix.tolist(),
    }
    request = worst_of.note(
        assets,
        model=model,
        maturity=log_uniform(rng, 0.1, 4),
        initial_levels=(worst_of.SPOTS[:assets] * rng.uniform(0.8, 1.2, assets)).tolist(),
        coupon=rng.uniform(0, 0.06),
        coupon_level=rng.uniform(0.55, 1.1),
        knock_in_level=rng.uniform(0.45, 0.8),
        strike_level=pick(rng, 1.0, rng.uniform(0.8, 1.2)),
        observations={"count": 1},
        call_level=None,
    )
    request["market"]["rate"] = rng.uniform(-0.01, 0.08)
    return request, loadings


def _with_dates(rng, request):
    terms = request["contract"]
    count = int(rng.integers(2, 7))
    first = pick(rng, 1.0, rng.random(), 0.03)
    times = terms["maturity"] * ((first + np.arange(count)) / (first + count - 1))
    calls = rng.uniform(0.85, 1.1) - pick(rng, 0, 0.04) * np.arange(count)
    terms["observations"] = {"times": times.tolist()}
    terms["call_levels"] = [pick(rng, None, calls[0]), *calls[1:].tolist()]
    if rng.random() < 0.5:
        terms |= {"memory": True, "missed_coupons": int(rng.integers(3))}
    if rng.random() < 0.4:
        terms["knock_in_monitoring"] = {"times": times[: pick(rng, count, count - 1)].tolist()}
    if rng.random() < 0.3:
        request["model"] |= worst_of.jumps(len(terms["initial_levels"]))
    return request


def _chances(result):
    return [*result.outlook.call_probabilities, result.outlook.loss_probability]


def _against(result, other):
    """Checks of a price and its outlook against another result's."""
    errors = result.diagnostics.error_estimate, other.diagnostics.error_estimate
    checks = [Check("price", result.price, errors[0], other.price, errors[1])]
    errors = result.outlook.probability_error, other.outlook.probability_error
    pairs = zip(_chances(result), _chances(other), strict=True)
    return checks + [Check("chance", own, errors[0], true, errors[1]) for own, true in pairs]


def _against_formula(request, formula):
    """Checks of the price, and of the first delta and gamma to what is promised without a warning."""
    result = pricing.price_basket(request)
    error = result.diagnostics.error_estimate
    spots = np.array(request["market"]["spots"])
    moves = _MOVE * np.eye(spots.size)[0]
    down, true, up = (formula(worst_of.with_spots(request, side * moves)) for side in (-1, 0, 1))
    checks = [Check("price", result.price, error, true, 1e-10)]
    if not result.diagnostics.warnings:
        reached = result.diagnostics.tolerance
        deltas, gammas = result.delta * spots, result.gamma * np.outer(spots, spots)
        allowed = max(20 * reached, 0.1 * np.abs(deltas).max())
        checks.append(Check("delta", deltas[0], allowed, (up - down) / (2 * _MOVE), 1e-3))
        allowed = max(1000 * reached, 0.5 * np.abs(gammas).max())
        checks.append(
            Check("gamma", gammas[0, 0], allowed, (up + down - 2 * true) / _MOVE**2, 0.01)
        )
    return checks


@kind
def worst_of_one_date(seed):
    """Either engine, against an integral over the common factor."""
    rng = np.random.default_rng(seed)
    on_grid = rng.random() < 0.5
    request, loadings = _draw(rng, int(rng.integers(1, 4 if on_grid else 7)), 0.97)
    tolerance = log_uniform(rng, 1e-7, 0.1) if on_grid else 0.2
    request |= {"engine": "conv" if on_grid else "monte_carlo", "tolerance": tolerance}
    return _against_formula(request, lambda moved: worst_of.one_factor(moved, loadings))


@kind
def worst_of_continuous(seed):
    """A continuous knock-in on independent assets, against the reflection principle."""
    rng = np.random.default_rng(seed)
    request, _ = _draw(rng, int(rng.integers(1, 4)))
    request["model"]["correlation"] = np.eye(len(request["market"]["spots"])).tolist()
    request["contract"]["knock_in_monitoring"] = {"continuous": True}
    return _against_formula(request | {"tolerance": 0.3}, worst_of.independent_continuous)


@kind
def worst_of_simulated(seed):
    """The simulation against the grid."""
    rng = np.random.default_rng(seed)
    request = _with_dates(rng, _draw(rng, 2)[0])
    random = {"engine": "monte_carlo", "tolerance": 0.5, "settings": {"seed": seed}}
    grid = {"engine": "conv", "tolerance": 1e-4}
    return _against(pricing.price_basket(request | random), pricing.price_basket(request | grid))


@kind
def worst_of_grids(seed):
    """Coarse grids against far finer ones, whose method the kinds above check."""
    rng = np.random.default_rng(seed)
    request = _with_dates(rng, _draw(rng, pick(rng, 1, 2, 2))[0]) | {"engine": "conv"}
    tolerance = log_uniform(rng, 1e-5, 0.1)
    coarse, fine = (pricing.price_basket(request | {"tolerance": t}) for t in (tolerance, 1e-8))
    return _against(coarse, fine)


@kind
def simulated_baskets(seed):
    """European baskets by simulation, against the quadrature."""
    rng = np.random.default_rng(seed)
    assets = int(rng.integers(2, 4))
    request, _ = _draw(rng, assets)
    payoff = pick(rng, "weighted_sum", "weighted_sum", "geometric", "max", "min")
    weights = 100 / np.array(request["market"]["spots"])
    if payoff == "weighted_sum":
        weights *= rng.uniform(-0.5, 1, assets)
    request["contract"] = {
        "type": "basket",
        "payoff": payoff,
        "weights": None if payoff == "geometric" else weights.tolist(),
        "option_type": pick(rng, "call", "put"),
        "strike": 80 * math.exp(0.5 * rng.normal()),
        "maturity": log_uniform(rng, 0.05, 30),
    }
    if rng.random() < 0.3 and assets == 2:
        request["model"]["type"] = "merton"
        request["model"]["common_jumps"] = worst_of.jumps(assets)["common_jumps"]
    result = pricing.price_basket(request | {"engine": "monte_carlo", "tolerance": 1.0})
    other = pricing.price_basket(request | {"tolerance": 0.01})
    errors = result.diagnostics.error_estimate, other.diagnostics.error_estimate
    return [Check("price", result.price, errors[0], other.price, errors[1])]
