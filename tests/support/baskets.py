"""Seeded random baskets, and prices for them that share no code with the engines."""

import math

import numpy as np
from scipy.stats import norm, poisson, qmc

from tests.support.trades import log_uniform, pick

PAYOFFS = ("weighted_sum", "geometric", "max", "min")


def correlation(rng, assets):
    loadings = (
        rng.normal(size=(assets, assets + 1)) + pick(rng, 0.0, 1.0, 2.0) * np.eye(assets + 1)[0]
    )
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return (loadings @ loadings.T).tolist()


def random_basket(seed, assets, payoff=None, jumps=False, exercise=None, **extra):
    """A request near the money, on spots near 100."""
    rng = np.random.default_rng([seed, assets])
    payoff, spots = payoff or pick(rng, *PAYOFFS), rng.uniform(80, 120, assets)
    weights = rng.uniform(0.8, 1.2, assets) / (1 if payoff in ("max", "min") else assets)
    if payoff == "weighted_sum" and rng.random() < 0.4:
        weights[0] *= -1
    model = {
        "type": "merton" if jumps else "black_scholes",
        "volatilities": rng.uniform(0.1, 0.5, assets).tolist(),
        "correlation": correlation(rng, assets),
    }
    for name in pick(rng, ["common"], ["own"], ["common", "own"]) if jumps else ():
        sizes = {
            "means": rng.uniform(-0.2, 0.1, assets).tolist(),
            "stdevs": rng.uniform(0.1, 0.25, assets).tolist(),
        }
        rates = rng.uniform(0.1, 1, assets).tolist()
        model[f"{name}_jumps"] = sizes | (
            {"intensities": rates}
            if name == "own"
            else {
                "intensity": rates[0],
                "correlation": (
                    0.5 * np.eye(assets) + 0.5 * np.array(correlation(rng, assets))
                ).tolist(),
            }
        )
    contract = {
        "type": "basket",
        "payoff": payoff,
        "weights": weights.tolist(),
        "option_type": pick(rng, "call", "put"),
        "maturity": log_uniform(rng, 0.1, 2),
    }
    contract["strike"] = float(underlying(contract, spots) * rng.uniform(0.85, 1.15))
    market = {
        "spots": spots.tolist(),
        "rate": rng.uniform(-0.01, 0.1),
        "dividend_yields": rng.uniform(0, 0.1, assets).tolist(),
    }
    contract |= {"exercise": exercise} if exercise else {}
    return {"market": market, "model": model, "contract": contract} | extra


def underlying(contract, spots):
    weights = np.array(contract["weights"])
    if contract["payoff"] == "geometric":
        return np.prod(spots**weights, axis=-1)
    return {"weighted_sum": np.sum, "max": np.max, "min": np.min}[contract["payoff"]](
        weights * spots, axis=-1
    )


def _normals(points, deviations, correlations):
    variances, axes = np.linalg.eigh(np.outer(deviations, deviations) * correlations)
    return norm.ppf(points) @ (axes * np.sqrt(variances.clip(0)))[:, ::-1].T


def simulated(request, points=2**14):
    """A European's price by plain quasi-Monte Carlo on its payoff, and six standard errors."""
    market, model, contract = request["market"], request["model"], request["contract"]
    assets, years, means = len(market["spots"]), contract["maturity"], []
    volatilities, side = (
        np.array(model["volatilities"]),
        1 if contract["option_type"] == "call" else -1,
    )
    for seed in range(10):
        blocks = np.split(qmc.Sobol(5 * assets, seed=seed).random(points) + 2.0**-31, 5, axis=1)
        x = (market["rate"] - np.array(market["dividend_yields"]) - volatilities**2 / 2) * years
        x = x + _normals(blocks[0], volatilities * math.sqrt(years), model["correlation"])
        for name, (counting, sizing) in (("common_jumps", blocks[1:3]), ("own_jumps", blocks[3:])):
            if jumps := model.get(name):
                rates = np.array(jumps.get("intensities") or [jumps["intensity"]]) * years
                counts = poisson.ppf(counting[:, : rates.size], rates)
                mean, stdev = np.array(jumps["means"]), np.array(jumps["stdevs"])
                sizes = _normals(sizing, stdev, jumps.get("correlation", np.eye(assets)))
                x += counts * mean + np.sqrt(counts) * sizes - rates * np.expm1(mean + stdev**2 / 2)
        paid = side * (underlying(contract, market["spots"] * np.exp(x)) - contract["strike"])
        means.append(math.exp(-market["rate"] * years) * paid.clip(0).mean())
    return np.mean(means), 6 * np.std(means, ddof=1) / math.sqrt(len(means)) + 1e-4
