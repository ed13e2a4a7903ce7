"""Asians by `average_recursion` and `analytic`, with curves, proportional dividends and a past."""

import numpy as np

import pricing
from tests.support import averages, trades
from tests.support.stochastic import stochastic_model
from tests.support.trades import changed, log_uniform, pick
from tests.sweep.kinds import Check, kind


def _checks(seed, request, references, uncertainties):
    """The price, and as many Greeks as have a reference and no warning."""
    spot = request["market"]["spot"]
    tolerance = spot * log_uniform(np.random.default_rng([seed, 72]), 1e-9, 1e-3)
    result = pricing.price(request | {"tolerance": tolerance, "time_limit": 2})
    report = result.diagnostics
    found = [("price", result.price, report.error_estimate)]
    if all(warning.code != "greeks_inaccurate" for warning in report.warnings):
        found += [("delta", result.delta, 1e3 * tolerance / spot)]
        found += [("gamma", result.gamma, 1e5 * tolerance / spot**2)]
    rows = zip(found, np.atleast_1d(references), np.atleast_1d(uncertainties), strict=False)
    return [Check(*own, reference, uncertainty) for own, reference, uncertainty in rows]


def _diffusion(rng):
    return {"type": "black_scholes", "volatility": log_uniform(rng, 0.02, 1.0)}


def _merton(rng):
    return trades.MERTON | {
        "volatility": rng.uniform(0.08, 0.4),
        "jump_intensity": log_uniform(rng, 0.1, 5),
        "jump_mean": rng.uniform(-0.2, 0.1),
        "jump_stdev": pick(rng, 0.0, *rng.uniform(0.02, 0.3, 4).tolist()),
    }


def _any_levy(rng):
    return pick(rng, _diffusion, _merton, *[trades.levy_model] * 4)(rng)


@kind
def asians_on_few_fixings(seed):
    model, most = (_merton, 1) if seed % 3 == 0 else (_diffusion, 2)
    request = averages.random_asian(
        seed, model, most, "geometric" if seed % 4 == 0 else "arithmetic"
    )
    return _checks(seed, request, *averages.nested_quadrature(request))


@kind
def asians_on_many_fixings(seed):
    request = averages.random_asian(seed, _any_levy, 24)
    return _checks(seed, request, *averages.plain_walk(request))


@kind
def asians_on_their_last_fixing(seed):
    """Half a European. Short lives make the law a spike, and the strike is often next to it."""
    rng = np.random.default_rng([seed, 73])
    maturity = log_uniform(rng, 0.002, 2)
    strike = 100 * np.exp(rng.normal() * pick(rng, 0.2 * maturity, 0.2 * maturity**0.5))
    terms = {"model": _any_levy(rng), "maturity": maturity, "strike": strike}
    european = trades.trade("european", pick(rng, "call", "put"), **terms)
    half = pricing.price(european | {"engine": "analytic", "tolerance": 1e-12})
    past = {"fixings": {"count": 1}, "past_count": 1, "past_average": strike}
    request = changed(european, "contract", type="asian", **past)
    if seed % 2:  # the final spot less the average is half of it less the past
        request = changed(request, "contract", strike=None)
    values = np.array([half.price, half.delta, half.gamma]) / 2
    return _checks(seed, request, values, half.diagnostics.error_estimate * np.array([1, 1e2, 1e4]))


@kind
def geometric_asians(seed):
    def model(rng):
        return _any_levy(rng) if seed % 2 else stochastic_model(rng, pick(rng, "heston", "bates"))

    request = averages.random_asian(seed, model, 12, "geometric")
    checks = _checks(seed, request, *averages.lewis_geometric(request))
    if any(check.missed for check in checks):  # far from the money the integrand waves fast
        checks = _checks(seed, request, *averages.lewis_geometric(request, panels=400))
    return checks
