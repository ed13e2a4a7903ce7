"""Eight models and eight contracts, in a market with a rate curve, cash dividends and a calendar."""

import datetime
from typing import Any

import numpy as np

Request = dict[str, Any]

TODAY = datetime.date(2027, 3, 1)
_HESTON = {"v0": 0.045, "kappa": 1.6, "theta": 0.05, "xi": 0.6, "rho": -0.7}
MODELS: dict[str, Request] = {
    "black_scholes": {"volatility": 0.24},
    "merton": {"volatility": 0.17, "jump_intensity": 0.9, "jump_mean": -0.11, "jump_stdev": 0.15},
    "kou": {
        "volatility": 0.15,
        "jump_intensity": 2.2,
        "up_probability": 0.3,
        "up_rate": 24.0,
        "down_rate": 10.0,
    },
    "variance_gamma": {"sigma": 0.21, "theta": -0.16, "nu": 0.25},
    "cgmy": {"c": 0.5, "g": 5.5, "m": 14.0, "y": 0.7},
    "nig": {"alpha": 12.5, "beta": -5.0, "delta": 0.42},
    "heston": _HESTON,
    "bates": _HESTON | {"xi": 0.5, "jump_intensity": 0.35, "jump_mean": -0.1, "jump_stdev": 0.12},
}


def _option(kind: str, side: str, strike: float = 100.0, **terms: Any) -> Request:
    return {"type": kind, "option_type": side, "strike": strike} | terms


def _every(frequency: str) -> Request:
    return {"frequency": frequency, "calendar": "XNYS"}


_UP_AND_OUT = _option("barrier", "call", knock="out", upper_barrier=135.0)
CONTRACTS: dict[str, Request] = {
    "European": _option("european", "put"),
    "American put": _option("american", "put"),
    "American call": _option("american", "call", 90.0),
    "Bermudan": _option("bermudan", "put", exercise=_every("monthly")),
    "Daily in": _option(
        "barrier", "put", knock="in", lower_barrier=70.0, monitoring=_every("daily")
    ),
    "Daily out": _UP_AND_OUT | {"monitoring": _every("daily")},
    "Continuous": _UP_AND_OUT | {"monitoring": {"continuous": True}},
    "Lookback": {"type": "lookback", "option_type": "put", "monitoring": _every("daily")},
}
# Days from today, and the zero rate to each.
_PILLARS = {30: 0.043, 91: 0.042, 182: 0.0405, 364: 0.039, 730: 0.037}


def _after(days: int) -> str:
    return (TODAY + datetime.timedelta(days)).isoformat()


def request(
    model: str, contract: str, seed: int = 0, flat: bool = False, years: int = 1
) -> Request:
    """One cell. A seed moves the model and the dividends by up to 20%, and the levels by up to 8%."""
    rng = np.random.default_rng([seed, list(MODELS).index(model), list(CONTRACTS).index(contract)])

    def shaken(fields: Request, share: float) -> Request:
        numbers = [name for name, value in fields.items() if seed and isinstance(value, float)]
        return fields | {name: fields[name] * (1 + rng.uniform(-share, share)) for name in numbers}

    market: Request = {"spot": 100.0, "valuation_date": _after(0)}
    if flat:
        market |= {"rate": 0.04, "dividend_yield": 0.024}
    else:
        dividend = {"fraction": 0.006} if contract == "Lookback" else {"amount": 0.6}
        ex_dates = map(_after, range(23, 364 * years, 91))
        market["dividends"] = [shaken(dividend, 0.2) | {"date": date} for date in ex_dates]
        pillars = list(map(_after, _PILLARS))
        market["rate_curve"] = {"dates": pillars, "zero_rates": list(_PILLARS.values())}
    return {
        "market": market,
        "model": shaken(MODELS[model], 0.2) | {"type": model},
        "contract": shaken(CONTRACTS[contract], 0.08) | {"expiry_date": _after(364 * years)},
    }
