"""The cosine series under Lévy models: many dates, cash dividends and American exercise."""

import math

import numpy as np

import pricing
from tests.support.lattice import lattice_american, lattice_price
from tests.support.levy import spitzer_price
from tests.support.markets import with_terms
from tests.support.reading import Reading
from tests.support.trades import MERTON, changed, levy_model, log_uniform, pick, trade
from tests.support.walker import walker_within
from tests.sweep.kinds import Check, kind
from tests.sweep.levels import levels


def model(rng):
    """A third have a density that is a spike for weeks or months."""
    spiky = levy_model(rng, "variance_gamma") | {"nu": log_uniform(rng, 0.2, 1.2)}
    spiky["theta"] = min(spiky["theta"], 0.05)
    few = {"type": "cgmy", "c": log_uniform(rng, 0.5, 5), "g": 6.0, "m": 12.0}
    few["y"] = rng.uniform(-0.5, 0.4)
    merton = MERTON | {"volatility": rng.uniform(0.03, 0.3), "jump_stdev": rng.uniform(0.05, 0.2)}
    return pick(rng, spiky, spiky, few, merton, *(levy_model(rng) for _ in range(5)))


def _request(rng, seed, name, cash=True, **terms):
    maturity = log_uniform(rng, 0.03, 3)
    spread = 0.25 * math.sqrt(maturity)
    if name != "lookback":
        terms["strike"] = 100 * math.exp(spread * rng.normal(0, 0.7))
    rates = pick(rng, rng.uniform(-0.02, 0.1), rng.uniform(0.01, 0.06)), rng.uniform(-0.01, 0.08)
    request = trade(
        name,
        pick(rng, "call", "put"),
        model=model(rng),
        market={"spot": 100, "rate": rates[0], "dividend_yield": pick(rng, 0.0, rates[1])},
        extra={"engine": "cos", "tolerance": log_uniform(rng, 1e-6, 1e-3)},
        maturity=maturity,
        **terms,
    )
    if name == "lookback" or rng.random() < 0.35:
        return request
    request = with_terms(request, seed, cash)
    for each in request["market"]["dividends"]:  # the lattice needs room for the drop
        key = "amount" if "amount" in each else "fraction"
        each[key] = min(each[key], 8.0 if key == "amount" else 0.3) * pick(rng, 0.2, 1)
    return request


def barrier(rng, seed):
    """The spot is as likely within 1% of a barrier as farther."""
    dates = {"count": int(log_uniform(rng, 4, 100))}
    sides = pick(rng, ["lower_barrier"], ["upper_barrier"], ["lower_barrier", "upper_barrier"])
    gaps = log_uniform(rng, 5e-4, 0.4), rng.uniform(0.05, 0.4)
    gaps = gaps[:: pick(rng, 1, -1)] if len(sides) == 2 else gaps
    ends = {
        side: 100 * math.exp(gap * (1 if side[0] == "u" else -1))
        for side, gap in zip(sides, gaps, strict=False)
    }
    request = _request(rng, seed, "barrier", knock="out", monitoring=dates, **ends)
    is_put = request["contract"]["option_type"] == "put"
    return changed(request, "contract", rebate=pick(rng, 0.0, 3.0 * is_put))


def lookback(rng, seed):
    return _request(rng, seed, "lookback", monitoring={"count": int(log_uniform(rng, 4, 260))})


def bermudan(rng, seed):
    if seed % 4 == 0:
        return _request(rng, seed, "european")
    return _request(rng, seed, "bermudan", exercise={"count": int(log_uniform(rng, 2, 60))})


def american(rng, seed):
    """A third have the spot within 3% of the first exercise boundary."""
    request = _request(rng, seed, "american") | {"tolerance": log_uniform(rng, 5e-5, 5e-3)}
    if seed % 3:
        return request
    rough = pricing.price(request | {"tolerance": 0.1, "time_limit": 0.2})
    first = (rough.diagnostics.exercise_boundary or [None])[0]
    is_put = request["contract"]["option_type"] == "put"
    edge = first and (first.upper if is_put else first.lower)
    if not edge or not 40 < edge < 250:
        return request
    gap = pick(rng, -1, 1, 1, 1) * log_uniform(rng, 3e-4, 3e-2)
    return changed(request, "market", spot=edge * math.exp(gap if is_put else -gap))


def _checks(request, reference, doubt, most):
    """The reply, and the first levels, any of which another tolerance might give."""
    result = pricing.price(request | {"time_limit": 1.5})
    found = [(result.price, result.diagnostics.error_estimate), *levels(request, 0.3, most)]
    return [
        Check(f"level {index}" if index else "price", *level, reference, doubt)
        for index, level in enumerate(found)
        if not index or level[1] > doubt
    ]


@kind
def levy_barriers(seed):
    request = barrier(np.random.default_rng([seed, 51]), seed)
    reference, doubt = lattice_price(request)
    return _checks(request, reference, 2 * doubt, 4)  # the spot may be two cells from the barrier


@kind
def levy_lookbacks(seed):
    request = lookback(np.random.default_rng([seed, 52]), seed)
    return _checks(request, spitzer_price(request), 1e-9, 5)


@kind
def levy_bermudans(seed):
    request = bermudan(np.random.default_rng([seed, 53]), seed)
    checks = _checks(request, *lattice_price(request), 4)
    # The lattice takes a put to be linear near a spot of zero, which a later dividend may belie.
    if any(check.missed for check in checks) and (walker := walker_within(Reading(request), 1e6)):
        exact = walker.walk()
        checks = _checks(request, exact.price, exact.doubt, 4)
    return checks


@kind
def levy_americans(seed):
    request = american(np.random.default_rng([seed, 54]), seed)
    checks = _checks(request, *lattice_american(request), 2)
    if any(check.missed for check in checks):  # a spike beside the boundary needs finer cells
        checks = _checks(request, *lattice_american(request, points=2**17), 2)
    return checks
