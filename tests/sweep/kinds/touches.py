"""Touches, binary barriers, continuous barrier windows and floors."""

import math
from typing import Any, Literal

import numpy as np

import pricing
from pricing import PriceRequest
from pricing.contracts.base import StruckContract
from pricing.core.budget import Limits
from pricing.core.contract import Floor, ResolvedContract
from pricing.core.states import Payoff, Region, State
from pricing.pricer import Job
from tests.support import trades
from tests.support.checks import codes
from tests.support.stochastic import stochastic_model
from tests.support.trades import changed, log_uniform, pick
from tests.support.watched import survivors, window_price
from tests.sweep.kinds import Check, kind


def _window(rng, maturity, shares):
    start, end = np.sort(rng.choice(shares, 2, replace=False)) * maturity
    return pick(rng, {}, {"start": start}, {"end": end}, {"start": start, "end": end})


def _request(rng, model, window, maturity, at_hit=True, double=0.3):
    """A touch or a barrier option of any kind. Before a window opens the spot may be beyond a level."""
    spread = (model.get("volatility") or 0.2) * math.sqrt(maturity)
    low, high = 100 * np.exp(spread * np.array([-1, 1]) * np.exp(rng.uniform(-3, 0.7, 2)))
    shift = pick(rng, 1, 100 / low, math.exp(rng.normal(0, spread))) if "start" in window else 1
    levels = {"lower_barrier": low * shift, "upper_barrier": high * shift}
    if rng.random() > double:
        del levels[pick(rng, *levels)]
    when = pick(rng, "at_hit", "at_maturity") if at_hit else "at_maturity"
    option = {
        "type": "barrier",
        "option_type": pick(rng, "call", "put"),
        "strike": pick(rng, 100 * math.exp(rng.normal(0, spread)), 100, *levels.values()),
        "rebate": pick(rng, 0, 5),
    }
    option |= pick(rng, {"knock": "in"}, {"knock": "out", "rebate_paid": when})
    option |= pick(rng, {}, {"pays": "asset"}, {"pays": "cash", "cash_amount": 60})
    touch = {"type": "touch", "cash_amount": 100}
    touch |= pick(rng, {"pays_if": "not_hit"}, {"pays_if": "hit", "paid": when})
    terms = {"maturity": maturity, "monitoring": {"continuous": True} | window}
    rates = {"rate": rng.uniform(-0.02, 0.1), "dividend_yield": rng.uniform(0, 0.08)}
    contract = pick(rng, option, option, touch) | levels | terms
    return {"market": {"spot": 100} | rates, "model": model, "contract": contract}


def _by(engine, request, tolerance):
    return pricing.price(request | {"engine": engine, "tolerance": tolerance, "time_limit": 5})


def _against(found, other):
    """The price, and the Greeks that both results stand by."""
    ours, theirs = found.diagnostics, other.diagnostics
    checks = [Check("price", found.price, ours.error_estimate, other.price, theirs.error_estimate)]
    if not (codes(found) | codes(other)) & {"greeks_inaccurate", "not_converged"}:
        for name in ("delta", "gamma"):  # on a spot of 100, both have ten times the tolerance
            pairs = getattr(found, name), 10 * ours.tolerance
            checks.append(Check(name, *pairs, getattr(other, name), 10 * theirs.tolerance))
    return checks


@kind
def windows_against_quadrature(seed):
    rng = np.random.default_rng([seed, 171])
    maturity = log_uniform(rng, 0.05, 3)
    window = _window(rng, maturity, np.arange(1, 10) / 10)
    request = _request(rng, trades.black_scholes_model(rng), window, maturity, at_hit=False)
    exact = window_price(request)
    results = (
        _by(engine, request, log_uniform(rng, 1e-6, 1e-2)) for engine in ("auto", "galerkin")
    )
    return [
        Check(each.diagnostics.engine, each.price, each.diagnostics.error_estimate, exact, 2e-12)
        for each in results
    ]


@kind
def windows_at_the_edges(seed):
    """Elements against the closed forms, with low volatilities and windows of almost no or all the life."""
    rng = np.random.default_rng([seed, 172])
    maturity = log_uniform(rng, 0.02, 5)
    share = log_uniform(rng, 1e-5, 0.5)
    window = {pick(rng, "start", "end"): maturity * pick(rng, share, 1 - share)}
    model = {"type": "black_scholes", "volatility": log_uniform(rng, 0.02, 1)}
    request = _request(rng, model, window, maturity, double=0)
    request = changed(request, "market", rate=abs(request["market"]["rate"]))
    found = _by("galerkin", request, log_uniform(rng, 1e-5, 1e-2))
    return _against(found, _by("analytic", request, 1e-8))


@kind
def binaries_and_touches_with_jumps(seed):
    """A touch paid at the hit, in a window from today, is one that ends with the window."""
    rng = np.random.default_rng([seed, 173])
    maturity = log_uniform(rng, 0.3, 2)
    request = _request(rng, trades.levy_model(rng), {}, maturity)
    other = _by("wiener_hopf", request, 1e-6)
    if request["contract"].get("paid") == "at_hit":
        window = {"continuous": True, "end": maturity}
        request = changed(request, "contract", maturity=2 * maturity, monitoring=window)
    return _against(_by("galerkin", request, log_uniform(rng, 1e-4, 1e-2)), other)


class Floored(StruckContract):
    """An option that ends with nothing at a floor, or above a level on some dates."""

    type: Literal["floored"]
    calls: Any
    floor: Any

    def resolve(self, spot, life):
        times, levels = np.array(self.calls).T.copy()
        state = State(Payoff.vanilla(self.side, self.strike).regions, (Region(levels, math.inf),))
        return ResolvedContract(life.maturity, (state,), times, floor=self.floor)


class Request(PriceRequest):
    contract: Floored


def _floored(rng, model, maturity, floor):
    count = int(rng.integers(2, 11))
    levels = 100 * rng.uniform(0.97, 1.15) - pick(rng, 0, 1.5) * np.arange(count)
    calls = list(zip(np.arange(1, count + 1) / count * maturity, levels, strict=True))
    contract = {"type": "floored", "option_type": "put", "strike": rng.uniform(85, 115)}
    contract |= {"maturity": maturity, "calls": calls, "floor": floor}
    market = {"spot": 100, "rate": rng.uniform(-0.01, 0.08), "dividend_yield": 0.02}
    return {"market": market, "model": model, "contract": contract}


def _run(request, engine, tolerance):
    return Job(Request(**request, engine=engine, tolerance=tolerance), Limits()).run()


@kind
def floors_against_quadrature(seed):
    rng = np.random.default_rng([seed, 174])
    maturity = log_uniform(rng, 0.5, 4)
    ends = _window(rng, maturity, [0.07, 0.29, 0.47, 0.71, 0.93])
    window = ends.get("start", 0.0), ends.get("end", maturity)
    floor = Floor(rng.uniform(50, 95), window if ends else None)
    request = _floored(rng, trades.black_scholes_model(rng), maturity, floor)
    strike, calls = (request["contract"][name] for name in ("strike", "calls"))
    levels = floor.level, math.inf
    exact = survivors(request, lambda spots: (strike - spots).clip(0), levels, window, calls)
    found = _run(request, "auto", log_uniform(rng, 1e-6, 1e-2))
    return [Check("price", found.price, found.diagnostics.error_estimate, exact, 1e-11)]


@kind
def elements_on_dates(seed):
    """The dated levels of a note, with no floor, against the engines that walk dates."""
    rng = np.random.default_rng([seed, 175])
    is_stochastic = seed % 4 == 3
    model = stochastic_model(rng, "heston") if is_stochastic else trades.levy_model(rng)
    request = _floored(rng, model, log_uniform(rng, 0.5, 3), None)
    request = changed(request, "contract", floor=Floor(1e-9))
    found = _run(request, "galerkin", 1e-3 if is_stochastic else 1e-4)
    request["contract"]["floor"] = None
    return _against(found, _run(request, "auto", 1e-4 if is_stochastic else 1e-6))
