"""Random notes, and two pricers that follow the term sheet word for word and share no code with the library.

Both go forward, with a count of the missed coupons and a flag for the knock-in. They read the request's dict.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.stats import poisson

from tests.support.dense import NODES, PANEL, WEIGHTS, schedule_times
from tests.support.markets import accrued
from tests.support.trades import pick

PHOENIX = {
    "type": "autocallable",
    "notional": 100,
    "maturity": 1,
    "observations": {"count": 4},
    "call_level": 1,
    "coupon": 0.02,
    "coupon_level": 0.8,
    "memory": True,
    "knock_in_level": 0.7,
}


def note(model=None, market=None, extra=None, **terms):
    """A one-year note. A term of None is left out."""
    return {
        "market": {"spot": 100, "rate": 0.04, "dividend_yield": 0.02} | (market or {}),
        "model": model or {"type": "black_scholes", "volatility": 0.25},
        "contract": {name: value for name, value in (PHOENIX | terms).items() if value is not None},
    } | (extra or {})


def random_note(rng, model, dates=12):
    """Its dates are among so many even ones. Levels often tie, and lie in any order."""
    maturity = rng.uniform(0.5, 2.5)
    spot = pick(rng, 100, 3, 4500)

    def some(least):
        steps = rng.choice(np.arange(1, dates), rng.integers(least, dates - 2), replace=False)
        return (np.sort(steps) / dates * maturity).tolist()

    def level(low, high):
        return pick(rng, 0.7, 0.85, 1.0, *rng.uniform(low, high, 4).round(3).tolist())

    times = [0.0] * (rng.random() < 0.2) + some(0) + [maturity]
    contract = {
        "type": "autocallable",
        "notional": pick(rng, 1, 100, 1e6),
        "initial_level": spot * pick(rng, 1, rng.uniform(0.85, 1.3)),
        "maturity": maturity,
        "observations": {"times": times},
        "coupon": rng.uniform(0, 0.05),
        "strike_level": pick(rng, 1, 1, level(0.6, 1.2)),
    }
    for name, low, high in (("call_level", 0.85, 1.25), ("coupon_level", 0.6, 1.05)):
        listed = [pick(rng, None, *[level(low, high)] * 4) for _ in times]
        contract |= pick(rng, {}, *[{name: level(low, high)}, {name + "s": listed}] * 3)
    if rng.random() < 0.7:
        contract |= {"memory": True, "missed_coupons": pick(rng, 0, 0, 1, 7)}
    if rng.random() < 0.85:
        contract["knock_in_level"] = pick(rng, 0, *[level(0.5, 0.9)] * 9)
        watched = {"count": dates}, {"times": [0.0, *some(1)]}, {"times": some(1)}
        contract |= pick(rng, {}, *({"knock_in_monitoring": each} for each in watched))
    market = {
        "spot": spot,
        "rate": rng.uniform(-0.01, 0.08),
        "dividend_yield": rng.uniform(0, 0.05),
    }
    if rng.random() < 0.4:
        rates = market.pop("rate") + rng.uniform(-0.01, 0.01, 3)
        market["rate_curve"] = {"times": [0.3, 0.9, 2], "zero_rates": rates.tolist()}
    if rng.random() < 0.5:
        market["dividends"] = [
            {"time": step / dates * maturity}
            | pick(rng, {"fraction": 0.03}, *[{"amount": rng.uniform(0.002, 0.03) * spot}] * 2)
            for step in rng.choice(np.arange(1, dates + 1), 3, replace=False).tolist()
        ]
    return {"market": market, "model": model, "contract": contract}


class Date(NamedTuple):
    time: float
    kept: float  # of the spot, by a proportional dividend
    dividend: float
    # Levels in currency, or None if there is no such event.
    knock_in: float | None
    coupon: float | None
    call: float | None


def diary(request):
    """Today, and each date on which something happens."""
    market, contract = request["market"], request["contract"]
    maturity, initial = contract["maturity"], contract.get("initial_level", market["spot"])
    observed = sorted({*schedule_times(contract["observations"], maturity), maturity})
    watched = schedule_times(contract.get("knock_in_monitoring", {"times": [maturity]}), maturity)
    dividends = market.get("dividends", [])
    times = np.sort([0, *observed, *watched, *(each["time"] for each in dividends)])
    dates = []
    for time in times[np.append(True, np.diff(times) > 1e-12)].tolist():
        due = [each for each in dividends if abs(each["time"] - time) < 1e-12]
        levels = [None] * 3
        if np.isclose(watched, time, rtol=0, atol=1e-12).any():
            levels[0] = contract.get("knock_in_level", 0) * initial or None
        for index in np.flatnonzero(np.isclose(observed, time, rtol=0, atol=1e-12)):
            for slot, name, absent in ((1, "coupon_level", 0), (2, "call_level", math.inf)):
                share = contract.get(name + "s", [contract.get(name)] * len(observed))[index]
                levels[slot] = absent if share is None else share * initial
        kept = math.prod(1 - each.get("fraction", 0) for each in due)
        dates.append(Date(time, kept, sum(each.get("amount", 0) for each in due), *levels))
    return dates


def _accrued(request, dates):
    """The interest, and the log of the forward before dividends, up to each date."""
    times = np.array([date.time for date in dates])
    interest, income = (
        accrued(request["market"], name, "zero_rates", 1, times)
        for name in ("rate", "dividend_yield")
    )
    return interest, interest - income


def _strike(request):
    contract = request["contract"]
    return contract.get("strike_level", 1) * contract.get(
        "initial_level", request["market"]["spot"]
    )


def _starts_in(contract):
    return bool(contract.get("already_hit") or "knock_in_level" not in contract)


def _mixture(model, years, variance):
    """The masses, means and deviations of a step with no carry, under Black-Scholes or Merton."""
    rate, mean, stdev = (model.get(f"jump_{name}", 0) for name in ("intensity", "mean", "stdev"))
    counts = np.arange(60 if rate else 1)
    masses = poisson.pmf(counts, rate * years)
    drift = -variance / 2 - rate * years * math.expm1(mean + stdev**2 / 2)
    rows = masses, drift + counts * mean, np.sqrt(variance + counts * stdev**2)
    return np.array(rows).T[masses > 1e-14]


def _rule(low, high, breaks, width):
    ends = sorted({low, high, *(each for each in breaks if low < each < high)})
    edges = [np.linspace(a, b, math.ceil((b - a) / width) + 1)[:-1] for a, b in pairwise(ends)]
    edges = np.append(np.concatenate(edges), high)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()


def _spread(sources, masses, targets, mixture, is_first):
    """The density at the targets. From today's one point it comes with its two derivatives."""
    density = np.zeros((targets.size, *masses.shape[1:]))
    for weight, mean, stdev in mixture:
        for start in range(0, targets.size, 100):
            block = targets[start : start + 100] - mean
            near = slice(*sources.searchsorted((block[0] - 8 * stdev, block[-1] + 8 * stdev)))
            z = (block[:, None] - sources[near]) / stdev
            kernel = np.exp(-z * z / 2) * (weight / stdev / math.sqrt(2 * math.pi))
            density[start : start + 100] += np.tensordot(kernel, masses[near], 1)
            for order, factor in ((1, z / stdev), (2, (z * z - 1) / stdev**2)) if is_first else ():
                density[start : start + 100, order] += np.tensordot(
                    kernel * factor, masses[near, 0], 1
                )
    return density


def by_quadrature(request):
    """Price, delta, gamma, the chances of a call, and that of a loss; to about 1e-9 of the notional.

    Masses run by node, derivative in the log spot, knock-in and missed coupons. The first node is a
    spot of zero, which takes what leaves the range.
    """
    model, contract, spot = request["model"], request["contract"], request["market"]["spot"]
    dates, strike = diary(request), _strike(request)
    interest, growths = _accrued(request, dates)
    times = np.array([date.time for date in dates])
    variances = accrued(model, "volatility", "volatilities", 2, times)
    deviations = np.sqrt(np.diff(variances))
    whole = _mixture(model, times[-1], variances[-1])
    reach = np.sqrt(2 * np.log(whole[:, 0] * 1e15)) * whole[:, 2]
    low, high = (whole[:, 1] - reach).min() - 0.3, (whole[:, 1] + reach).max() + 0.3
    low -= 4 * any(date.dividend for date in dates)
    owed = contract.get("missed_coupons", 0)
    counts = np.arange(owed + len(dates) + 1 if contract.get("memory") else 1)
    masses = np.zeros((2, 3, 2, counts.size))
    masses[1, 0, int(_starts_in(contract)), owed] = 1
    spots, value, calls = np.array([0, spot]), np.zeros(3), []
    for index, date in enumerate(dates):
        if index:
            levels = [each for each in (*date[3:], strike, 0) if each is not None]
            breaks = [math.log((s + date.dividend) / date.kept / spot or 1e-300) for s in levels]
            width = PANEL * deviations[index - 1 : index + 1].min()
            nodes, weights = _rule(low, high, breaks, width)
            step = (np.diff(each)[index - 1] for each in (times, variances))
            sources = np.log(spots.clip(1e-300) / spot) + growths[index] - growths[index - 1]
            moved = _spread(sources, masses, nodes, _mixture(model, *step), index == 1)
            moved *= weights[:, None, None, None]
            masses = np.concatenate(([masses.sum(axis=0) - moved.sum(axis=0)], moved))
            spots = np.append(0, (spot * np.exp(nodes) * date.kept - date.dividend).clip(0))
        if date.knock_in is not None:
            hit = spots <= date.knock_in
            masses[hit, :, 1] += masses[hit, :, 0]
            masses[hit, :, 0] = 0
        if date.coupon is not None:
            paid, called = spots >= date.coupon, spots >= date.call
            cash = contract.get("coupon", 0) * masses[paid].sum(axis=(0, 2)) @ (counts + 1)
            masses[paid] = masses[paid].sum(axis=3, keepdims=True) * (counts == 0)
            masses[~paid] = np.roll(masses[~paid], 1, axis=3)
            ended = masses[called].sum(axis=(0, 2, 3))
            value += math.exp(-interest[index]) * (cash + ended)
            calls.append(ended[0])
            masses[called] = 0
    safe, hit = np.moveaxis(masses.sum(axis=3), 2, 0)
    value += math.exp(-interest[-1]) * (safe.sum(axis=0) + (spots / strike).clip(max=1) @ hit)
    price, slope, curvature = contract["notional"] * value
    return price, slope / spot, (curvature - slope) / spot**2, calls, hit[spots < strike, 0].sum()


def _mover(model, rng, paths):
    """A function of the spots, a time and a length that gives a step's log return, with no carry."""
    kind = model["type"]
    variance = np.full(paths, float(model.get("v0", 0)))

    def normal(variances):
        return np.sqrt(variances) * rng.normal(size=paths) - variances / 2

    def move(spots, time, years):
        if kind == "local_volatility":
            smile = next((s for s in model["slices"] if s["time"] > time), model["slices"][-1])
            logs = np.log(spots.clip(1e-300))
            return normal(
                np.interp(logs, np.log(smile["spots"]), smile["volatilities"]) ** 2 * years
            )
        if kind == "variance_gamma":
            sigma, theta, nu = model["sigma"], model["theta"], model["nu"]
            clock = rng.gamma(years / nu, nu, paths)
            drift = years / nu * math.log(1 - nu * (theta + sigma**2 / 2))
            return drift + (theta + sigma**2 / 2) * clock + normal(sigma**2 * clock)
        if kind == "nig":
            alpha, beta, scale = model["alpha"], model["beta"], model["delta"] * years
            gamma = math.sqrt(alpha**2 - beta**2)
            clock = rng.wald(scale / gamma, scale**2, paths)
            drift = scale * (math.sqrt(alpha**2 - (beta + 1) ** 2) - gamma)
            return drift + (beta + 0.5) * clock + normal(clock)
        if kind == "kou":
            jumps = normal(model["volatility"] ** 2 * years)
            up = model["up_probability"]
            for share, rate in ((up, model["up_rate"]), (1 - up, -model["down_rate"])):
                expected = model["jump_intensity"] * share * years
                jumps += rng.gamma(rng.poisson(expected, paths)) / rate - expected / (rate - 1)
            return jumps
        held, own = variance.clip(0) * years, rng.normal(size=paths)  # Heston, by full truncation
        rho, shock = model["rho"], np.sqrt(held) * own
        variance[:] += model["kappa"] * (model["theta"] * years - held) + model["xi"] * shock
        return rho * shock - rho**2 * held / 2 + normal((1 - rho**2) * held)

    return move


def by_simulation(request, paths=40_000):
    """The means of the price, each call and a loss, and 4.5 standard errors of each."""
    model, contract = request["model"], request["contract"]
    dates, strike = diary(request), _strike(request)
    interest, growths = _accrued(request, dates)
    move = _mover(model, np.random.default_rng(1), paths)
    spots = np.full(paths, float(request["market"]["spot"]))
    alive, hit = np.ones(paths, bool), np.full(paths, _starts_in(contract))
    missed, value, calls = np.full(paths, contract.get("missed_coupons", 0)), np.zeros(paths), []
    for index, date in enumerate(dates):
        if index:
            start, years = dates[index - 1].time, date.time - dates[index - 1].time
            parts = math.ceil(100 * years) if model["type"] in ("heston", "local_volatility") else 1
            for part in range(parts):
                moves = move(spots, start + (part + 0.5) * years / parts, years / parts)
                spots = spots * np.exp(moves + (growths[index] - growths[index - 1]) / parts)
            spots = (spots * date.kept - date.dividend).clip(0)
        if date.knock_in is not None:
            hit |= spots <= date.knock_in
        if date.coupon is not None:
            paid, called = spots >= date.coupon, alive & (spots >= date.call)
            cash = alive * paid * (missed + 1) * contract.get("coupon", 0) + called
            value += math.exp(-interest[index]) * cash
            missed = (missed + 1) * ~paid * contract.get("memory", False)
            alive &= ~called
            calls.append(called)
    value += math.exp(-interest[-1]) * alive * np.where(hit, (spots / strike).clip(max=1), 1)
    rows = np.array([value, *calls, alive & hit & (spots < strike)])
    units = np.append(contract["notional"], np.ones(len(calls) + 1))
    return units * rows.mean(axis=1), units * (
        4.5 * rows.std(axis=1) / math.sqrt(paths) + 8 / paths
    )
