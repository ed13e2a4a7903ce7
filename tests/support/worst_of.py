"""Worst-of notes: a usual request, and references that share no code with the engines."""

import math

import numpy as np
from scipy.special import ndtr

SPOTS = [100, 50, 200, 32, 75, 10, 20, 30, 40, 50]


def note(assets=2, rho=0.6, model=None, **terms):
    """A two-year quarterly note, with these changes to its model and its terms."""
    return {
        "market": {
            "spots": SPOTS[:assets],
            "rate": 0.04,
            "dividend_yields": ([0.02, 0.01, 0.03, 0, 0.015] * 2)[:assets],
        },
        "model": {
            "type": "black_scholes",
            "volatilities": ([0.25, 0.3, 0.2, 0.35, 0.28] * 2)[:assets],
            "correlation": (np.eye(assets) * (1 - rho) + rho).tolist(),
        }
        | (model or {}),
        "contract": {
            "type": "autocallable",
            "notional": 100,
            "maturity": 2,
            "observations": {"count": 8},
            "call_level": 1.0,
            "coupon": 0.03,
            "coupon_level": 0.7,
            "knock_in_level": 0.6,
        }
        | terms,
        "time_limit": 600,
    }


def jumps(assets):
    """The fields that make a model Merton's, with both kinds of jump."""
    common = {"intensity": 0.4, "means": [-0.1] * assets, "stdevs": [0.1] * assets}
    own = {"intensities": [0.3] * assets, "means": [0.02] * assets, "stdevs": [0.12] * assets}
    correlation = ((np.eye(assets) + 1) / 2).tolist()
    return {
        "type": "merton",
        "common_jumps": common | {"correlation": correlation},
        "own_jumps": own,
    }


def _parts(request):
    """Today's logs of the performances, their drifts without jumps, the volatilities and the rate."""
    market = request["market"]
    volatilities = np.array(request["model"]["volatilities"], float)
    spots = np.array(market["spots"], float)
    starts = np.log(spots / (request["contract"].get("initial_levels") or spots))
    drifts = market["rate"] - np.array(market["dividend_yields"]) - volatilities**2 / 2
    return starts, drifts, volatilities, market["rate"]


def _times(schedule, maturity):
    if "times" in schedule:
        return np.array(schedule["times"], float)
    return maturity * np.arange(1, schedule["count"] + 1) / schedule["count"]


def _step(model, years, shape, rng):
    """The random part of a step, with the jumps' compensation."""

    def normal(deviations, correlation):
        draws = rng.multivariate_normal(np.zeros(shape[1]), correlation, shape[0], tol=1e-6)
        return draws * deviations

    moves = math.sqrt(years) * normal(model["volatilities"], model["correlation"])
    for kind, rate in (("common_jumps", "intensity"), ("own_jumps", "intensities")):
        if source := model.get(kind):
            means, stdevs = np.array(source["means"]), np.array(source["stdevs"])
            expected = np.array(source[rate]) * years
            counts = rng.poisson(expected, (shape[0], expected.size))
            sizes = normal(stdevs, source.get("correlation", np.eye(shape[1])))
            moves += counts * means + np.sqrt(counts) * sizes
            moves -= expected * np.expm1(means + stdevs**2 / 2)
    return moves


def simulated(request, paths, seed=0):
    """By plain simulation on dates: the price, the chances of each call and of a loss, and five errors."""
    terms = request["contract"]
    x, drifts, _, rate = _parts(request)
    x = np.tile(x, (paths, 1))
    rng = np.random.default_rng(seed)
    maturity = terms["maturity"]
    dates = np.union1d(_times(terms["observations"], maturity).round(12), round(maturity, 12))
    watched = _times(terms.get("knock_in_monitoring") or {"count": 1}, maturity).round(12)
    calls = iter(terms.get("call_levels") or [terms.get("call_level")] * dates.size)
    hit = np.full(paths, terms.get("knock_in_level") is None or terms.get("already_hit", False))
    owed = np.full(paths, terms.get("missed_coupons", 0))
    alive = np.ones(paths, bool)
    value = np.zeros(paths)
    outcomes = []
    last = 0.0
    for time in np.union1d(dates, watched):
        x += drifts * (time - last) + _step(request["model"], time - last, x.shape, rng)
        last = time
        worst = np.exp(x.min(axis=1))
        discount = math.exp(-rate * time)
        if time in watched:
            hit |= worst <= (terms.get("knock_in_level") or 0)
        if time in dates:
            paid = worst >= (terms.get("coupon_level") or 0)
            value += discount * terms["coupon"] * (1 + owed) * (alive & paid)
            owed = np.where(paid, 0, owed + terms.get("memory", False))
            level = next(calls)
            outcomes.append(alive & (worst >= (math.inf if level is None else level)))
            value += discount * outcomes[-1]
            alive &= ~outcomes[-1]
    repaid = np.where(hit, np.minimum(1, worst / terms.get("strike_level", 1)), 1)
    value += discount * alive * repaid
    rows = np.array([terms["notional"] * value, *outcomes, alive & (repaid < 1)])
    return rows.mean(axis=1), 5 * rows.std(axis=1) / math.sqrt(paths)


def _panels(low, high, count):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    width = (high - low) / count
    points = low + width * (np.arange(count)[:, None] + (nodes + 1) / 2)
    return points.ravel(), np.tile(weights * width / 2, count)


def _one_date(request, above, spared):
    """The price of a note with one observation, from two chances as functions of a log level.

    They are that the worst ends above the level, and that it does so without having knocked in.
    The terms must have a knock-in level under the strike, and no call.
    """
    terms = request["contract"]
    strike = math.log(terms.get("strike_level", 1))
    level = math.log(terms["knock_in_level"])
    coupon = terms["coupon"] * above(np.log([terms["coupon_level"]]))[0]
    repaid = 0.0
    for low, high, count in (
        (level - 30, level - 4, 13),
        (level - 4, level, 80),
        (level, strike, 30),
    ):
        logs, weights = _panels(low, high, count)
        safe = spared(np.array([level]))[0] - spared(np.maximum(logs, level))
        repaid += weights @ (np.exp(logs - strike) * (above(logs) + safe))
    discount = math.exp(-request["market"]["rate"] * terms["maturity"])
    return terms["notional"] * discount * (coupon + repaid)


def one_factor(request, loadings):
    """A note with one date, if each correlation is a product of these loadings."""
    starts, drifts, volatilities, _ = _parts(request)
    maturity = request["contract"]["maturity"]
    factors, weights = _panels(-8, 8, 24)
    weights = weights * np.exp(-(factors**2) / 2) / math.sqrt(2 * math.pi)

    def above(logs):
        heights = (starts + drifts * maturity - logs[:, None]) / volatilities / math.sqrt(maturity)
        given = heights[:, None] + np.outer(factors, loadings)
        return ndtr(given / np.sqrt(1 - np.square(loadings))).prod(axis=2) @ weights

    return _one_date(request, above, above)


def independent_continuous(request):
    """A note with one observation and a continuous knock-in, on independent assets, by reflection."""
    starts, drifts, volatilities, _ = _parts(request)
    terms = request["contract"]
    level = math.log(terms["knock_in_level"])
    deviations = volatilities * math.sqrt(terms["maturity"])

    def tail(origins, logs):
        return ndtr((origins + drifts * terms["maturity"] - logs[:, None]) / deviations)

    def spared(logs):
        mirrored = np.exp(2 * drifts * (level - starts) / volatilities**2)
        return (tail(starts, logs) - mirrored * tail(2 * level - starts, logs)).prod(axis=1)

    return _one_date(request, lambda logs: tail(starts, logs).prod(axis=1), spared)


def with_spots(request, moves):
    """The request with its spots moved by these shares, and its initial levels held."""
    spots = request["market"]["spots"]
    levels = request["contract"].get("initial_levels") or spots
    return request | {
        "market": request["market"] | {"spots": (spots * (1 + np.array(moves))).tolist()},
        "contract": request["contract"] | {"initial_levels": levels},
    }
