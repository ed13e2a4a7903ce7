"""Seeded trades for `factors`. Each has one reference, and a request for each engine that it tries."""

import math
from typing import NamedTuple

import numpy as np

import pricing
from tests.support import trades
from tests.support.dense import dense_price
from tests.support.early_baskets import american_exchange, american_extremum, bermudan_sum
from tests.support.levy import mixture_price, spitzer_price
from tests.support.local import with_surface
from tests.support.markets import with_terms
from tests.support.stochastic import stochastic_model
from tests.support.textbook import textbook_price
from tests.support.trades import changed, log_uniform, pick
from tests.support.uncorrelated import uncorrelated_knock_out, uncorrelated_request
from tests.sweep.kinds import americans, early_baskets, european_baskets, ex_dates, levy
from tests.sweep.kinds.stochastic_volatility import any_trade, still


class Draw(NamedTuple):
    request: dict
    engines: tuple
    reference: float
    uncertainty: float  # how far the reference itself may be off


def _tolerating(request, share):
    return request | {"tolerance": share * request["market"]["spot"]}


def _by_engine(request, engines, other):
    """A draw whose reference is another engine's, where nothing independent is quick enough."""
    result = pricing.price(_tolerating(request, 1e-9) | {"engine": other, "time_limit": 0.5})
    return Draw(request, engines, result.price, result.diagnostics.error_estimate)


def european(rng, seed):
    """Against formulas in 80 digits, so that rounding shows."""
    draw = pick(rng, trades.random_trade, trades.edge_trade)
    request = draw(seed, pick(rng, "european", "digital"), trades.black_scholes_model)
    request = _tolerating(request, pick(rng, 1e-16, 1e-16, 1e-8))
    engines = "analytic", "de_fgt", "cos", "conv", "wiener_hopf", "pide", "multinomial_fgt"
    return Draw(request, engines, textbook_price(request)[0], 0.0)


def discrete(rng, seed):
    kind = pick(rng, "bermudan", "barrier", "barrier", "bermudan_barrier", "lookback")
    model = pick(rng, trades.gaussian_model, *[trades.black_scholes_model] * 3)
    request = trades.random_trade(seed, kind, model, most_dates=6)
    amounts = request["market"]["spot"] + request["contract"].get("strike", 0)
    engines = "de_fgt", "cos", "conv", "pide", "multinomial_fgt"
    return Draw(request, engines, dense_price(request)[0], 5e-14 * amounts)


def continuous(rng, seed):
    kind = pick(rng, "barrier", "barrier", "lookback", "hindsight")
    draw = pick(rng, trades.random_trade, trades.edge_trade)
    model = trades.black_scholes_model if draw is trades.random_trade else None
    request = trades.continuous_trade(seed, kind, model, draw)
    request = _tolerating(request, log_uniform(rng, 1e-9, 1e-5))
    engines = "analytic", "wiener_hopf", "galerkin", "pide", "de_fgt"
    return Draw(request, engines, textbook_price(request)[0], 0.0)


def flat_american(rng, seed):
    """Cheap, because `boundary_integral` has few misses to find."""
    terms = americans.ordinary(rng)
    request = americans.request(**terms, tolerance=1.0)
    return Draw(request, ("boundary_integral",), *americans.reference(terms, 1e-8))


def american(rng, seed):
    """A third have the spot beside the boundary, and a third a boundary that all but stands still."""
    terms = americans.ordinary(rng)
    if seed % 3 == 1:
        boundary = americans.american(spot=americans.SPOT, **terms)[1]
        gap = pick(rng, -1, 1, 1) * log_uniform(rng, 1e-4, 2e-2)
        terms["strike"] *= americans.SPOT / boundary * math.exp(terms["side"] * gap)
    elif seed % 3 == 2:
        terms |= {"side": -1, "carry": 0.0, "volatility": log_uniform(rng, 0.02, 0.1)}
        terms["strike"] = americans.SPOT * (1 + rng.uniform(-0.02, 0.002))
    request = americans.request(**terms, tolerance=1e-5)
    return Draw(request, ("pide", "de_fgt", "amin_fgt"), *americans.reference(terms, 1e-7))


def _variance_gamma(rng):
    return trades.levy_model(rng, "variance_gamma")


def spiky(rng, seed):
    """Variance gamma, whose density has a spike over a short step."""
    kind = pick(rng, "european", "digital", "lookback", "barrier", "bermudan")
    request = _tolerating(trades.random_trade(seed, kind, _variance_gamma, most_dates=6), 1e-9)
    spot = request["market"]["spot"]
    if kind in ("european", "digital"):
        return Draw(request, ("analytic", "cos", "conv"), mixture_price(request), 1e-10 * spot)
    if kind == "lookback":
        dates = {"count": int(rng.integers(2, 13))}
        request = changed(request, "contract", monitoring=dates, running_extremum=None)
        return Draw(request, ("cos", "conv"), spitzer_price(request), 1e-10 * spot)
    engine, other = pick(rng, ("cos", "conv"), ("conv", "cos"))
    return _by_engine(request, (engine,), other)


def continuous_with_jumps(rng, seed):
    kind = pick(rng, "barrier", "lookback", "american_barrier")
    request = _tolerating(trades.continuous_trade(seed, kind, _merton), 1e-6)
    return _by_engine(request, ("de_fgt",), "pide" if "american" in kind else "wiener_hopf")


def _merton(rng):
    return trades.MERTON | {"jump_intensity": log_uniform(rng, 0.1, 10), "jump_stdev": 0.15}


def dividends(rng, seed):
    model = trades.black_scholes_model
    if seed % 2:
        request = with_terms(trades.continuous_trade(seed, "barrier", model), seed, cash=False)
        return _by_engine(_tolerating(request, 1e-6), ("de_fgt",), "pide")
    request = with_terms(trades.random_trade(seed, None, model, most_dates=6), seed)
    return _by_engine(_tolerating(request, 1e-8), ("pide",), "cos")


def stochastic_volatility(rng, seed):
    """Half have a correlation at or near ±1."""
    request = trades.random_trade(seed, pick(rng, "european", "digital"), _heston)
    return _by_engine(_tolerating(request, 1e-6), ("pide", "collocation", "galerkin"), "analytic")


def _heston(rng):
    extreme = {"rho": pick(rng, -1, 1) * pick(rng, 1.0, rng.uniform(0.95, 1))}
    return stochastic_model(rng, "heston") | pick(rng, {}, extreme)


def between_ex_dates(rng, seed):
    """A European with dividends, or a flat American with one of next to nothing."""
    if seed % 2:
        request = _tolerating(ex_dates.draw(seed // 2, "european")[0], log_uniform(rng, 1e-8, 1e-5))
        return _by_engine(request, ("quadrature",), "cos")
    terms = americans.ordinary(rng)
    dividends = [{"time": rng.random() * terms["maturity"], "amount": 1e-12}]
    request = americans.request(**terms, tolerance=1e-3, dividends=dividends)
    return Draw(request, ("boundary_integral",), *americans.reference(terms, 1e-8))


def many_dates(rng, seed):
    """A lookback under a Lévy model, which `cos` gives to its nested grids."""
    request = levy.lookback(rng, seed)
    return Draw(request, ("cos",), spitzer_price(request), 1e-9)


def continuous_under_a_smile(rng, seed):
    if seed % 3:
        request = trades.continuous_trade(seed, "barrier", trades.levy_model)
        return _by_engine(_tolerating(request, 1e-6), ("galerkin",), "wiener_hopf")
    request = uncorrelated_request(rng, seed)
    return Draw(_tolerating(request, 1e-6), ("galerkin",), *uncorrelated_knock_out(request))


def still_variance(rng, seed):
    """Merton or Black-Scholes, written as Bates or Heston."""
    model = trades.gaussian_model(rng)
    request = any_trade(seed, lambda _: model, most_dates=60) | {"model": model}
    return _by_engine(request, ("collocation",), "auto")._replace(
        request=request | {"model": still(model)}
    )


def local_volatility(rng, seed):
    request = trades.random_trade(
        seed, pick(rng, "european", "barrier"), trades.black_scholes_model
    )
    request = _tolerating(with_surface(request, seed, wild=rng.random() < 0.5), 1e-6)
    if seed % 2:
        return _by_engine(request, ("pide",), "galerkin")
    return _by_engine(request, ("galerkin",), "pide")


def european_basket(rng, seed):
    def several(rng):
        return european_baskets.one_factor(rng, pick(rng, 4, 5, 6))

    request, reference = pick(rng, european_baskets.any_three, several, several)(rng)
    fine, coarse = reference(request)
    request["tolerance"] = log_uniform(rng, 1e-5, 1e-2)
    return Draw(request, ("quadrature",), fine, abs(fine - coarse) + 2e-9)


def bermudan_spread(rng, seed):
    exercise = {"count": pick(rng, 2, 3, 4)}
    if seed % 4:
        request = early_baskets.spread_request(rng, strike=0, exercise=exercise)
        reference = early_baskets.bermudan_exchange(request), 1e-10
        return Draw(request | {"tolerance": 1e-4}, ("conv", "pide"), *reference)
    request = early_baskets.spread_request(rng, 3, exercise=exercise)
    return Draw(request | {"tolerance": 1e-3}, ("conv",), *bermudan_sum(request, 64))


def american_spread(rng, seed):
    request = early_baskets.spread_request(rng, strike=0, exercise=early_baskets.ALWAYS)
    request = changed(request, "market", dividend_yields=rng.uniform(0.002, 0.1, 2).tolist())
    spots = request["market"]["spots"]
    rough, fine = (american_exchange(request, nodes)(spots) for nodes in (16, 24))
    return Draw(request | {"tolerance": 0.03}, ("pide", "conv"), fine, abs(fine - rough) + 1e-7)


def american_best_of(rng, seed):
    request = early_baskets.extremum_request(rng)
    return Draw(request | {"tolerance": 1e-2}, ("pide",), *american_extremum(request))


def simulated_bermudan(rng, seed):
    request = trades.random_trade(seed, "bermudan", trades.black_scholes_model, most_dates=4)
    request = _tolerating(request, 1e-2)
    return Draw(request, ("stochastic_mesh",), dense_price(request)[0], 1e-12)


# Each family, and how many seeds go by for one draw of it. The dear ones are drawn seldom.
FAMILIES = {
    flat_american: 1,
    european: 3,
    discrete: 4,
    continuous: 7,
    american: 7,
    spiky: 3,
    between_ex_dates: 5,
    many_dates: 11,
    continuous_under_a_smile: 11,
    european_basket: 13,
    local_volatility: 13,
    still_variance: 19,
    dividends: 17,
    bermudan_spread: 17,
    continuous_with_jumps: 29,
    stochastic_volatility: 29,
    simulated_bermudan: 29,
    american_spread: 53,
    american_best_of: 53,
}


def draws(seeds, families=FAMILIES):
    """Each draw of these seeds, with a name to find it by."""
    for seed in seeds:
        for family, period in families.items():
            if seed % period == 0:
                try:
                    yield (
                        f"{family.__name__} {seed}",
                        family(np.random.default_rng([seed, 14]), seed),
                    )
                except pricing.PricingError:  # the other engine has no price to offer
                    continue
