"""Seeded curves and dividends for any request, and a Monte Carlo that shares no code with the engines."""

import math

import numpy as np

from tests.support.dense import schedule_times
from tests.support.trades import changed, pick


def with_terms(request, seed, cash=None):
    """The request with some of the three curves, and dividends that often fall on its own dates."""
    rng, contract, market = np.random.default_rng([seed, 6]), request["contract"], request["market"]
    maturity = contract["maturity"]
    cash = "monitoring" not in contract or "knock" in contract if cash is None else cash

    def pillars():
        return np.sort(rng.uniform(0.05, 1.3, rng.integers(2, 4))) * maturity

    def averages(times, forwards):
        return (np.diff(times, prepend=0) * forwards).cumsum() / times

    for name in ("rate", "dividend_yield"):
        if rng.random() < 0.4:
            times = pillars()
            rates = averages(times, market[name] + rng.uniform(-0.04, 0.04, times.size))
            curve = {"times": times.tolist(), "zero_rates": rates.tolist()}
            request = changed(request, "market", **{name: None, f"{name}_curve": curve})
    if request["model"]["type"] == "black_scholes" and rng.random() < 0.4:
        times = pillars()
        variances = averages(
            times, (request["model"]["volatility"] * rng.uniform(0.6, 1.4, times.size)) ** 2
        )
        curve = {"times": times.tolist(), "volatilities": np.sqrt(variances).tolist()}
        request = changed(request, "model", volatility=None, volatility_curve=curve)
    own = [maturity, 0.01 * maturity]
    for name in ("monitoring", "exercise"):
        if "continuous" not in contract.get(name, {"continuous": True}):
            own += schedule_times(contract[name], maturity)
    dividends = []
    for _ in range(rng.integers(1, 4)):
        size = pick(rng, *rng.uniform(0.002, 0.06, 7).tolist(), rng.uniform(0.1, 0.9))
        paid = (
            {"amount": size * market["spot"]} if cash and rng.random() < 0.7 else {"fraction": size}
        )
        dividends.append(
            {"time": pick(rng, float(pick(rng, *own)), rng.uniform(0.05, 1) * maturity)} | paid
        )
    return changed(request, "market", dividends=dividends)


def accrued(part, name, column, power, times):
    curve = part.get(f"{name}_curve") or {"times": [1], column: [part.get(name, 0)]}
    pillars = np.array([0, *curve["times"]])
    totals = pillars * np.array([0, *curve[column]]) ** power
    last = (totals[-1] - totals[-2]) / (pillars[-1] - pillars[-2])
    return np.interp(times, pillars, totals) + last * (times - pillars[-1]).clip(0)


def simulated(request, paths=200_000):
    """A Black-Scholes price with no early exercise, and five standard errors."""
    market, contract, rng = request["market"], request["contract"], np.random.default_rng(0)
    maturity, side = contract["maturity"], 1 if contract["option_type"] == "call" else -1
    fixings, dividends = (
        schedule_times(contract.get("monitoring"), maturity),
        market.get("dividends", []),
    )
    times = np.unique(np.round([0, maturity, *fixings, *(each["time"] for each in dividends)], 12))
    decays = accrued(market, "rate", "zero_rates", 1, times)
    growths = np.diff(decays - accrued(market, "dividend_yield", "zero_rates", 1, times))
    variances = np.diff(accrued(request["model"], "volatility", "volatilities", 2, times))
    spots, hit = np.full(paths, float(market["spot"])), np.full(paths, -1)
    lowest = highest = contract.get("running_extremum", market["spot"])
    for step, time in enumerate(times[1:]):
        spots *= np.exp(
            growths[step]
            - variances[step] / 2
            + math.sqrt(variances[step]) * rng.normal(size=paths)
        )
        due = [each for each in dividends if abs(each["time"] - time) < 1e-11]
        kept = math.prod(1 - each.get("fraction", 0) for each in due)
        spots = (spots * kept - sum(each.get("amount", 0) for each in due)).clip(0)
        at = [i for i, fixing in enumerate(fixings) if abs(fixing - time) < 1e-11]
        if at or time == times[-1]:
            lowest, highest = np.minimum(lowest, spots), np.maximum(highest, spots)
        for i in at:
            low, high = (
                contract.get(f"{name}s", [contract.get(name, none)] * len(fixings))[i]
                for name, none in (("lower_barrier", -1), ("upper_barrier", math.inf))
            )
            hit[(hit < 0) & ((spots <= low) | (spots >= high))] = step + 1
    strike, rebate = (
        contract.get("strike", lowest if side > 0 else highest),
        contract.get("rebate", 0),
    )
    paid = (
        side * ((highest if side > 0 else lowest) if contract["type"] == "hindsight" else spots)
        - side * strike
    ).clip(0)
    if contract["type"] == "digital":
        paid = (paid > 0) * (
            spots if contract.get("pays") == "asset" else contract.get("cash_amount", 1)
        )
    if contract.get("knock") == "in":
        paid = np.where(hit > 0, paid, rebate)
    elif contract.get("knock") == "out":
        early = (
            1 if contract.get("rebate_paid") == "at_maturity" else np.exp(decays[-1] - decays[hit])
        )
        paid = np.where(hit > 0, rebate * early, paid)
    paid = paid * math.exp(-decays[-1])
    return paid.mean(), 5 * paid.std() / math.sqrt(paths) + 10 * market["spot"] / paths
