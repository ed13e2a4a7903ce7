"""Quotes that the engines make from a model."""

import math

import pricing

# Ordinary parameters, each drawn evenly between these.
_JUMPS = {"jump_intensity": (0.1, 2), "jump_mean": (-0.25, 0.05), "jump_stdev": (0.05, 0.3)}
_HESTON = {
    "v0": (0.01, 0.12),
    "kappa": (0.5, 5),
    "theta": (0.02, 0.12),
    "xi": (0.2, 1.2),
    "rho": (-0.9, 0.2),
}
ORDINARY = {
    "black_scholes": {"volatility": (0.1, 0.6)},
    "merton": {"volatility": (0.1, 0.4)} | _JUMPS,
    "kou": {
        "volatility": (0.1, 0.4),
        "jump_intensity": (0.3, 5),
        "up_probability": (0.1, 0.6),
        "up_rate": (8, 40),
        "down_rate": (4, 25),
    },
    "variance_gamma": {"sigma": (0.1, 0.4), "theta": (-0.35, 0.1), "nu": (0.05, 0.7)},
    "cgmy": {"c": (0.1, 1.5), "g": (3, 12), "m": (6, 25), "y": (0.1, 1.3)},
    "nig": {"alpha": (9, 25), "beta": (-7, 2), "delta": (0.2, 1)},
    "heston": _HESTON,
    "bates": _HESTON | _JUMPS,
    "svcj": _HESTON
    | _JUMPS
    | {"variance_jump_mean": (0.01, 0.08), "jump_variance_slope": (-1, 0.3)},
}
FLAT = {"spot": 100, "rate": 0.04, "dividend_yield": 0.01}
CASH = {
    "spot": 100,
    "rate_curve": {"times": [0.25, 2], "zero_rates": [0.045, 0.035]},
    "dividends": [{"time": 0.15 + 0.25 * i, "amount": 0.8} for i in range(8)],
}


def random_model(model_type, rng):
    ranges = ORDINARY[model_type].items()
    return {"type": model_type} | {name: float(rng.uniform(*ends)) for name, ends in ranges}


def option(strike, maturity, kind="european", side=None):
    side = side or ("put" if strike < 100 else "call")
    return {"type": kind, "option_type": side, "strike": strike, "maturity": maturity}


def options(maturities=(0.05, 0.25, 1, 2), distances=(-2, -1.2, -0.5, 0, 0.5, 1, 1.5), **terms):
    """Strikes at so many deviations of a 25% volatility."""
    return [
        option(round(100 * math.exp(0.25 * distance * maturity**0.5), 1), maturity, **terms)
        for maturity in maturities
        for distance in distances
    ]


def priced(market, model, contract, tolerance=None):
    request = {"market": market, "model": model, "contract": contract, "tolerance": tolerance}
    return pricing.price(request)


def calibration(market, model, contracts, tolerance=None):
    """The request that should give the model back."""
    quotes = [
        {"contract": contract, "price": priced(market, model, contract, tolerance).price}
        for contract in contracts
    ]
    return {"market": market, "model_type": model["type"], "quotes": quotes}


def worst_miss(result):
    """The largest error in volatility."""
    return max(abs(each.model_volatility - each.market_volatility) for each in result.quotes)


def codes(result):
    return {warning.code for warning in result.diagnostics.warnings}
