"""Random stochastic-volatility models, and prices for them that share no code with the engines."""

import math

import numpy as np
from scipy.integrate import solve_ivp

from tests.support.dense import schedule_times
from tests.support.trades import log_uniform, pick

KINDS = ("heston", "bates", "svcj")


def stochastic_model(rng, kind=None):
    """Sizes that calibrations give, most of which break the Feller condition, and now and then a limit."""
    model = {
        "type": kind or pick(rng, *KINDS),
        "v0": log_uniform(rng, 0.01, 0.2),
        "kappa": log_uniform(rng, 0.3, 6),
        "theta": log_uniform(rng, 0.02, 0.15),
        "xi": pick(rng, 0.0, *rng.uniform(0.1, 1, 9).tolist()),
        "rho": pick(rng, -1.0, 1.0, *rng.uniform(-0.9, 0.4, 14).tolist()),
    }
    if model["type"] != "heston":
        model |= {
            "jump_intensity": log_uniform(rng, 0.1, 2),
            "jump_mean": rng.uniform(-0.2, 0.05),
            "jump_stdev": pick(rng, 1e-4, *rng.uniform(0.03, 0.2, 4).tolist()),
        }
    if model["type"] == "svcj":
        model |= {
            "variance_jump_mean": rng.uniform(0.01, 0.08),
            "jump_variance_slope": rng.uniform(-1, 0.3),
        }
    return model


def _jumps(model):
    names = (
        "jump_intensity",
        "jump_mean",
        "jump_stdev",
        "variance_jump_mean",
        "jump_variance_slope",
    )
    rate, mean, stdev, size, slope = (model.get(name, 0) for name in names)
    return (
        rate,
        mean,
        stdev,
        size,
        slope,
        rate * (math.exp(mean + stdev**2 / 2) / (1 - slope * size) - 1),
    )


def integrated_exponent(model, z, years):
    """log E[exp(z·x)] from the Riccati equations, integrated numerically, so with no branch to choose."""
    rate, mean, stdev, size, slope, compensator = _jumps(model)

    def slopes(_, state):
        b = state[: z.size]
        db = (
            model["xi"] ** 2 / 2 * b * b
            - (model["kappa"] - model["rho"] * model["xi"] * z) * b
            + z * (z - 1) / 2
        )
        jump = (
            rate * (np.exp(z * mean + (stdev * z) ** 2 / 2) / (1 - size * (slope * z + b)) - 1)
            - compensator * z
        )
        return np.append(db, model["kappa"] * model["theta"] * b + jump)

    end = solve_ivp(
        slopes, (0, years), np.zeros(2 * z.size, complex), "DOP853", rtol=1e-12, atol=1e-13
    ).y[:, -1]
    return model["v0"] * end[: z.size] + end[z.size :]


def simulated(request, paths=100_000, steps=240):
    """A discrete knock-out or lookback by Euler's scheme with full truncation, and four standard errors."""
    market, model, contract, rng = (
        request["market"],
        request["model"],
        request["contract"],
        np.random.default_rng(1),
    )
    rate, mean, stdev, size, slope, compensator = _jumps(model)
    dt, side = contract["maturity"] / steps, 1 if contract["option_type"] == "call" else -1
    fixings = {
        round(time / dt) for time in schedule_times(contract["monitoring"], contract["maturity"])
    }
    x, v = np.zeros(paths), np.full(paths, float(model["v0"]))
    lowest = highest = 0.0
    for step in range(1, steps + 1):
        own, other, held = rng.normal(size=paths), rng.normal(size=paths), v.clip(0) * dt
        x += (market["rate"] - market["dividend_yield"] - compensator) * dt - held / 2
        x += np.sqrt(held) * (model["rho"] * own + math.sqrt(1 - model["rho"] ** 2) * other)
        v += model["kappa"] * (model["theta"] * dt - held) + model["xi"] * np.sqrt(held) * own
        hit = rng.integers(paths, size=rng.poisson(rate * dt * paths))
        z = rng.exponential(size, hit.size)
        np.add.at(v, hit, z)
        np.add.at(x, hit, rng.normal(mean + slope * z, stdev))
        if step in fixings:
            lowest, highest = np.minimum(lowest, x), np.maximum(highest, x)
    final, lowest, highest = (market["spot"] * np.exp(each) for each in (x, lowest, highest))
    paid = (side * (final - contract.get("strike", lowest if side > 0 else highest))).clip(0)
    paid *= (lowest > contract.get("lower_barrier", 0)) & (
        highest < contract.get("upper_barrier", math.inf)
    )
    paid *= math.exp(-market["rate"] * contract["maturity"])
    return paid.mean(), 4 * paid.std() / math.sqrt(paths)
