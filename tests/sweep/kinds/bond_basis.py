"""Trades on the bond basis, with their events crowded round the ends of long months."""

import math
from datetime import date, timedelta

import numpy as np

from pricing import price, price_basket
from tests.support.diary import diary_price
from tests.support.trades import pick
from tests.sweep.kinds import Check, kind

SPOT = 100.0
UNCERTAINTY = 1e-10 * SPOT
MONTH_ENDS = [date(2027, month, 31) for month in (1, 3, 5, 7, 8, 10)]


def _around(end):
    return [(end + timedelta(shift)).isoformat() for shift in (-1, 0, 1)]


def _some(rng, days):
    return [day for day in days if rng.random() < 0.5] or [pick(rng, *days)]


def _dates(rng):
    """Today, the days that may hold an event, and expiry."""
    first = int(rng.integers(len(MONTH_ENDS) - 2))
    near, middle, last = map(_around, MONTH_ENDS[first : first + 3])
    today = pick(rng, "2027-01-15", "2027-01-15", near[0], near[0], near[1])
    expiry = pick(rng, *last, *middle, "2027-11-15", near[1] if today != near[1] else near[2])
    return today, near + middle + last, expiry


def _barrier(rng, days):
    terms = {"knock": pick(rng, "in", "out", "out"), "rebate": pick(rng, 0.0, 2.0)}
    sides = {"lower_barriers": (85, 99.5), "upper_barriers": (100.5, 120)}
    for name in pick(rng, ["lower_barriers"], ["upper_barriers"], list(sides)):
        levels = rng.uniform(*sides[name], pick(rng, 1, len(days)))
        terms[name] = np.resize(levels, len(days)).tolist()
    return terms


def request_for(seed):
    """A trade on one asset."""
    rng = np.random.default_rng([seed, 30360])
    today, days, expiry = _dates(rng)
    in_life = [day for day in days if day <= expiry]
    name = pick(
        rng, "european", "american", "bermudan", "barrier", "barrier", "lookback", "hindsight"
    )
    market = {
        "spot": SPOT,
        "rate": rng.uniform(0.005, 0.08),
        "dividend_yield": 0.0 if name == "american" else rng.uniform(0, 0.05),
        "valuation_date": today,
        "day_count": "30_360",
    }
    contract = {
        "type": name,
        "option_type": "call" if name == "american" else pick(rng, "call", "put"),
        "expiry_date": expiry,
    }
    if name != "lookback":
        contract["strike"] = rng.uniform(85, 115)
    if name in ("barrier", "lookback", "hindsight"):
        contract["monitoring"] = {"dates": _some(rng, in_life)}
    if name == "barrier":
        contract |= _barrier(rng, contract["monitoring"]["dates"])
    if name == "bermudan" or (name == "barrier" and rng.random() < 0.4):
        contract["exercise"] = {"dates": _some(rng, in_life)}
    takes_cash = name not in ("lookback", "hindsight")
    market["dividends"] = [
        {"date": day, "amount": rng.uniform(0.3, 3)}
        if takes_cash and rng.random() < 0.5
        else {"date": day, "fraction": rng.uniform(0.003, 0.03)}
        for day in _some(rng, days)
    ]
    if rng.random() < 0.15:
        market["valuation_time"] = pick(rng, "09:30", "16:00", "21:00")
        contract["expiry_time"] = "16:00"
    model = {"type": "black_scholes", "volatility": rng.uniform(0.12, 0.4)}
    return {"market": market, "model": model, "contract": contract}


def _checks(result, reference):
    """The price must be within its estimate, and within the tolerance where the estimate is not."""
    report = result.diagnostics
    allowed = min(report.error_estimate, report.tolerance)
    return [Check("price", result.price, allowed, reference, UNCERTAINTY)]


@kind
def bond_basis(seed):
    request = request_for(seed) | {"tolerance": 1e-4}
    return _checks(price(request), diary_price(request))


@kind
def bond_basis_basket(seed):
    """A Bermudan on a geometric mean, which is one lognormal asset."""
    rng = np.random.default_rng([seed, 30361])
    today, days, expiry = _dates(rng)
    market = {"rate": rng.uniform(0.005, 0.08), "valuation_date": today, "day_count": "30_360"}
    contract = {
        "option_type": pick(rng, "call", "put"),
        "strike": rng.uniform(70, 130),
        "expiry_date": expiry,
        "exercise": {"dates": _some(rng, [day for day in days if day <= expiry])},
    }
    volatilities = rng.uniform(0.15, 0.4, 2)
    rho = rng.uniform(-0.3, 0.8)
    yields = rng.uniform(0, 0.1, 2)
    variance = (volatilities @ volatilities + 2 * rho * volatilities.prod()) / 4
    mean_yield = yields.mean() + (volatilities @ volatilities / 2 - variance) / 2
    single = {
        "market": market | {"spot": SPOT, "dividend_yield": mean_yield},
        "model": {"volatility": math.sqrt(variance)},
        "contract": contract | {"type": "bermudan"},
    }
    basket = {
        "market": market | {"spots": [80, 125], "dividend_yields": yields.tolist()},
        "model": {
            "type": "black_scholes",
            "volatilities": volatilities.tolist(),
            "correlation": [[1, rho], [rho, 1]],
        },
        "contract": contract | {"type": "basket", "payoff": "geometric"},
    }
    return _checks(price_basket(basket), diary_price(single))
