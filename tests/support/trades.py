"""Requests for tests: one to vary by hand, and seeded random ones."""

import math

import numpy as np

BLACK_SCHOLES = {"type": "black_scholes", "volatility": 0.3}
MERTON = {
    "type": "merton",
    "volatility": 0.3,
    "jump_intensity": 2,
    "jump_mean": -0.045,
    "jump_stdev": 0.3,
}
KINDS = ("european", "digital", "bermudan", "barrier", "bermudan_barrier", "lookback", "hindsight")


def trade(
    kind="european", option_type="call", *, model=BLACK_SCHOLES, market=None, extra=None, **terms
):
    """A one-year option struck at the spot, 100, unless the arguments say otherwise."""
    contract = {"type": kind, "option_type": option_type, "maturity": 1}
    if kind != "lookback":
        contract["strike"] = 100
    market = {"spot": 100, "rate": 0.05, "dividend_yield": 0.02} | (market or {})
    return {"market": market, "model": model, "contract": contract | terms} | (extra or {})


# It refines for as long as it is let.
ENDLESS = trade("american", "put", model=MERTON, extra={"tolerance": 1e-14, "engine": "pide"})


def changed(request, part, **fields):
    """A copy with these fields of one part replaced, or removed if None."""
    merged = request[part] | fields
    return request | {part: {name: value for name, value in merged.items() if value is not None}}


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def gaussian_model(rng):
    if rng.random() < 0.65:
        return {"type": "black_scholes", "volatility": log_uniform(rng, 0.03, 1.2)}
    return {
        "type": "merton",
        "volatility": rng.uniform(0.15, 0.5),
        "jump_intensity": log_uniform(rng, 0.05, 5),
        "jump_mean": rng.uniform(-0.3, 0.15),
        "jump_stdev": pick(rng, rng.uniform(0.02, 0.25), rng.uniform(0.02, 0.25), 0.0),
    }


def random_schedule(rng, maturity, most):
    """Dates on a lattice of 1/48 of the maturity, or evenly spaced."""
    count = int(rng.integers(1, most + 1))
    if rng.random() < 0.5:
        return {"count": count}
    return {
        "times": [
            int(i) / 48 * maturity for i in rng.choice(np.arange(1, 49), count, replace=False)
        ]
    }


def random_barrier(rng, spot, spread, monitoring):
    dates = monitoring.get("count") or len(monitoring.get("times", ()))
    terms = {"knock": pick(rng, "in", "out", "out"), "monitoring": monitoring}
    sides = pick(rng, (-1,), (1,), (-1, 1))
    for side in sides:
        name = "lower_barrier" if side < 0 else "upper_barrier"
        distances = rng.uniform(-0.2 if len(sides) == 1 and dates else 0.02, 1.8, max(dates, 1))
        levels = (spot * np.exp(side * spread * distances)).tolist()
        terms |= {name + "s": levels} if dates and rng.random() < 0.25 else {name: levels[0]}
    if rng.random() < 0.4:
        terms["rebate"] = spot * rng.uniform(0, 0.1)
        if terms["knock"] == "out":
            terms["rebate_paid"] = pick(rng, "at_hit", "at_maturity")
    return terms


def random_trade(seed, kind=None, model=gaussian_model, most_dates=12):
    """A request with discrete dates, none of them today, and a tolerance for a spot of 100."""
    rng = np.random.default_rng(seed)
    kind, model = kind or pick(rng, *KINDS, "barrier", "bermudan_barrier"), model(rng)
    spot, maturity = log_uniform(rng, 0.5, 5000), log_uniform(rng, 0.05, 4)
    spread = max(
        model.get("volatility", 0), 0 if model["type"] == "black_scholes" else 0.2
    ) * math.sqrt(maturity)
    rates = [pick(rng, 0.0, *rng.uniform(-0.04, 0.12, 5).tolist()) for _ in range(2)]
    terms = {"maturity": maturity}
    if kind != "lookback":
        terms["strike"] = spot * math.exp(spread * rng.normal(0, 0.8))
    if kind == "digital":
        terms |= pick(rng, {"pays": "asset"}, {"cash_amount": spot / 2})
    if "barrier" in kind:
        terms |= random_barrier(rng, spot, spread, random_schedule(rng, maturity, most_dates))
    if "bermudan" in kind:
        terms["exercise"] = random_schedule(
            rng, maturity, min(most_dates, 8) if "barrier" in kind else most_dates
        )
    if kind in ("lookback", "hindsight"):
        terms["monitoring"] = random_schedule(rng, maturity, most_dates)
        if rng.random() < 0.6:
            terms["running_extremum"] = spot * math.exp(spread * rng.normal(0, 0.7))
    return trade(
        "barrier" if "barrier" in kind else kind,
        pick(rng, "call", "put"),
        model=model,
        market={"spot": spot, "rate": rates[0], "dividend_yield": rates[1]},
        extra={"tolerance": log_uniform(rng, 1e-10, 1e-3) * spot / 100},
        **terms,
    )


def edge_trade(seed, kind=None, model=None, most_dates=12):
    """A random trade in a market from the edges of what is allowed."""
    rng = np.random.default_rng([seed, 1])
    request = random_trade(seed, kind, lambda _: BLACK_SCHOLES, most_dates)
    old_spot, old_maturity = request["market"]["spot"], request["contract"]["maturity"]
    spot, maturity = log_uniform(rng, 1e-3, 1e6), log_uniform(rng, 1 / 8760, 30)
    volatility = log_uniform(rng, 1e-3, 3)
    rate = pick(rng, 0.0, rng.uniform(-0.1, 0.3), rng.uniform(-0.02, 0.05))
    carry = pick(rng, rate, rate + 1e-9, 0.0, rng.uniform(-0.1, 0.3), rng.uniform(-0.02, 0.05))
    spread = pick(
        rng, volatility * maturity**0.5, volatility * maturity**0.5 + abs(rate - carry) * maturity
    )
    power = min(spread, 5) / (0.3 * old_maturity**0.5)

    def move(name, value):
        if isinstance(value, list):
            return [move(name, item) for item in value]
        if isinstance(value, dict):
            return {key: move(key, item) for key, item in value.items()}
        if name in ("maturity", "times"):
            return value / old_maturity * maturity
        if name in ("rebate", "cash_amount"):
            return value / old_spot * spot
        if name in ("strike", "running_extremum") or "barrier" in name:
            return spot * (value / old_spot) ** power
        return value

    return {
        "market": {"spot": spot, "rate": rate, "dividend_yield": carry},
        "model": model(rng) if model else {"type": "black_scholes", "volatility": volatility},
        "contract": move("contract", request["contract"]),
        "tolerance": request["tolerance"] / old_spot * spot,
    }


def levy_model(rng, kind=None):
    """Any of the four Lévy models, with the sizes that calibrations give and somewhat beyond."""
    kind = kind or pick(rng, "kou", "variance_gamma", "cgmy", "nig")
    if kind == "kou":
        fields = {
            "volatility": rng.uniform(0.08, 0.4),
            "jump_intensity": log_uniform(rng, 0.05, 10),
            "up_probability": pick(rng, 0.0, 1.0, *rng.random(6).tolist()),
            "up_rate": log_uniform(rng, 3, 60),
            "down_rate": log_uniform(rng, 2, 40),
        }
    elif kind == "variance_gamma":
        fields = {
            "sigma": rng.uniform(0.08, 0.4),
            "theta": rng.uniform(-0.4, 0.15),
            "nu": log_uniform(rng, 0.02, 0.8),
        }
    elif kind == "cgmy":
        y, g, m = (
            pick(rng, 0.0, 1.0, *rng.uniform(-0.6, 1.9, 6).tolist()),
            log_uniform(rng, 3, 40),
            log_uniform(rng, 4, 150),
        )
        c = rng.uniform(0.1, 0.45) ** 2 / (math.gamma(2 - y) * (g ** (y - 2) + m ** (y - 2)))
        fields = {"c": c, "g": g, "m": m, "y": y, "volatility": pick(rng, 0.0, 0.0, 0.1)}
    else:
        alpha = log_uniform(rng, 6, 50)
        fields = {
            "alpha": alpha,
            "beta": alpha * rng.uniform(-0.6, 0.3),
            "delta": alpha * rng.uniform(0.1, 0.4) ** 2,
        }
    return {"type": kind} | fields


CONTINUOUS_KINDS = ("american", "barrier", "american_barrier", "lookback", "hindsight")


def continuous_trade(seed, kind=None, model=gaussian_model, draw=random_trade):
    """A random trade with American exercise, continuous monitoring or both.

    The spot is not beyond a continuous barrier or the recorded extremum.
    """
    rng, always = np.random.default_rng([seed, 2]), {"continuous": True}
    kind = kind or pick(rng, *CONTINUOUS_KINDS)
    request = draw(
        seed,
        {"american": "european", "american_barrier": "bermudan_barrier"}.get(kind, kind),
        model,
    )
    contract, spot = request["contract"], request["market"]["spot"]
    if kind == "american":
        contract["type"] = kind
    elif "barrier" in kind:
        watched, american = (
            pick(rng, (True, True), (True, False), (False, True))
            if "american" in kind
            else (True, False)
        )
        if watched:
            spread = min(
                (request["model"].get("volatility") or 0.2) * math.sqrt(contract["maturity"]), 5
            )
            kept = {
                name: contract[name]
                for name in ("type", "option_type", "strike", "maturity", "exercise")
                if name in contract
            }
            request["contract"] = contract = kept | random_barrier(rng, spot, spread, always)
        contract |= {"exercise": always} if american else {}
    elif "monitoring" in contract:
        records_maximum = (kind == "hindsight") == (contract["option_type"] == "call")
        record = (max if records_maximum else min)(contract.get("running_extremum", spot), spot)
        contract |= {"monitoring": always, "running_extremum": record}
    return request


def black_scholes_model(rng):
    return {"type": "black_scholes", "volatility": log_uniform(rng, 0.05, 0.9)}
