"""Paths under a variance that moves, with any correlation, against its exact law on two dates."""

import math

import numpy as np

from pricing import price
from tests.support.stochastic import stochastic_model
from tests.support.trades import changed, log_uniform, pick, trade
from tests.support.two_dates import on_two_dates
from tests.sweep.kinds import Check, kind
from tests.sweep.kinds.sheets import admitted


def two_date_request(seed):
    """Odd seeds are the edges: a day to ten years, a date near either end, or a wild variance."""
    rng = np.random.default_rng([seed, 56])
    model = stochastic_model(rng, pick(rng, "heston", "bates"))
    model |= {"xi": rng.uniform(0.1, 1), "rho": rng.uniform(-0.95, 0.95)}
    maturity, share = log_uniform(rng, 0.05, 4), rng.uniform(0.1, 0.9)
    if seed % 2:
        maturity = pick(rng, maturity, log_uniform(rng, 1 / 365, 10))
        share = pick(rng, share, share, log_uniform(rng, 0.01, 0.1), 0.98)
        model |= pick(rng, {}, {"v0": 1e-3}, {"v0": 1.0}, {"kappa": 30}, {"xi": 1.8})
    spread = math.sqrt((model["v0"] + model["theta"]) / 2 * maturity)
    side = pick(rng, "call", "put")
    dates = {"times": [share * maturity, maturity]}
    market = {"rate": rng.uniform(-0.02, 0.1), "dividend_yield": rng.uniform(-0.02, 0.1)}
    terms = {"maturity": maturity, "strike": 100 * math.exp(spread * rng.normal(0, 0.7))}
    if rng.random() < 0.35:
        market["dividend_yield" if side == "call" else "rate"] = rng.uniform(0.01, 0.12)
        request = trade("bermudan", side, model=model, market=market, exercise=dates, **terms)
    else:
        for name, way in pick(rng, [("lower", -1)], [("upper", 1)], [("lower", -1), ("upper", 1)]):
            terms[f"{name}_barrier"] = 100 * math.exp(way * spread * rng.uniform(0.01, 1.8))
        terms |= {"knock": "out", "monitoring": dates}
        request = trade("barrier", side, model=model, market=market, **terms)
    engine = pick(rng, "auto", "auto", "auto", "pide")
    tightest = 1e-3 if engine == "pide" else 1e-5
    return request | {"engine": engine, "tolerance": log_uniform(rng, tightest, 1e-2)}


def _checks(result, exact, doubts):
    report = result.diagnostics
    if np.isnan(exact).any():  # its Bessel function is out of range
        return []
    checks = [Check("price", result.price, report.error_estimate, exact[0], doubts[0])]
    if not any(each.code == "greeks_inaccurate" for each in report.warnings):
        checks.append(Check("delta", result.delta, 10 * report.tolerance, exact[1], doubts[1]))
        checks.append(Check("gamma", result.gamma, 10 * report.tolerance, exact[2], doubts[2]))
    return checks


@kind
def a_moving_variance_on_two_dates(seed):
    request = two_date_request(seed)
    result = price(request | {"time_limit": 2})
    checks = _checks(result, *on_two_dates(request))
    if any(check.missed for check in checks):  # a variance that dwells at zero needs more terms
        checks = _checks(result, *on_two_dates(request, density=8))
    return checks


def _moved(request, name, step):
    if name == "vega":
        return changed(request, "model", v0=(math.sqrt(request["model"]["v0"]) + step) ** 2)
    contract = request["contract"]
    field = "exercise" if "exercise" in contract else "monitoring"
    times = [time - step for time in contract[field]["times"]]
    return changed(request, "contract", maturity=times[-1], **{field: {"times": times}})


def exact_slopes(request, density):
    """Vega and theta by differences of the exact law's prices, each with its doubt."""
    dates = request["contract"].get("exercise") or request["contract"]["monitoring"]
    steps = {"vega": 2e-3 * math.sqrt(request["model"]["v0"]), "theta": 2e-3 * dates["times"][0]}
    for name, step in steps.items():
        moved = [on_two_dates(_moved(request, name, n * step), density=density) for n in (-1, 1, 3)]
        (down, up, far), doubts = np.array(moved)[..., 0].T
        bend = abs(far - 2 * up + down) / (4 * step)  # far more than the third derivative costs
        yield name, (up - down) / (2 * step), 0.02 * bend + doubts.sum() / step


@kind
def slopes_of_a_moving_variance(seed):
    request = two_date_request(seed) | {"engine": "auto", "tolerance": None}
    result = price(request | {"time_limit": 2, "greeks": ["vega", "theta"]})
    for density in (1, 8):
        checks = [
            Check(name, value, max(1e-3 * abs(true), 1e-3, admitted(result, name)), true, doubt)
            for name, true, doubt in exact_slopes(request, density)
            if (value := getattr(result, name)) is not None and not math.isnan(true)
        ]
        if not any(check.missed for check in checks):
            break
    return checks
