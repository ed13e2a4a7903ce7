"""Arithmetic Asians under stochastic volatility, by `collocation`."""

import numpy as np

import pricing
from tests.support import trades
from tests.support.checks import codes
from tests.support.markets import with_terms
from tests.support.stochastic import stochastic_model
from tests.support.trades import log_uniform, pick
from tests.sweep.kinds import Check, kind
from tests.sweep.kinds.stochastic_volatility import still


def _asian(rng, seed, model):
    request = trades.random_trade(seed, "european", model)
    spot, contract = request["market"]["spot"], request["contract"]
    fixings = trades.random_schedule(rng, contract["maturity"], pick(rng, 3, 12, 40))
    if "times" in fixings and rng.random() < 0.4:
        fixings["times"].append(0.0)
    contract |= {"type": "asian", "fixings": fixings}
    if rng.random() < 0.4:
        contract |= {
            "past_count": int(rng.integers(1, 30)),
            "past_average": spot * rng.uniform(0.8, 1.3),
        }
    request["tolerance"] = spot * log_uniform(rng, 1e-7, 1e-4)
    if rng.random() < 0.3:
        request["market"] = with_terms(request, seed, cash=False)["market"]
    return request | {"time_limit": 1}


@kind
def averages_under_a_still_variance(seed):
    rng = np.random.default_rng([seed, 71])
    request = _asian(rng, seed, trades.gaussian_model)
    spot, tolerance = request["market"]["spot"], request["tolerance"]
    exact = pricing.price(request | {"tolerance": 1e-10 * spot})
    found = pricing.price(request | {"model": still(request["model"])})
    report = found.diagnostics
    loose = np.inf if "greeks_inaccurate" in codes(found) else tolerance
    return [
        Check(
            "price",
            found.price,
            report.error_estimate,
            exact.price,
            exact.diagnostics.error_estimate,
        ),
        Check("delta", found.delta, 1e3 * loose / spot, exact.delta, 1e-7),
        Check("gamma", found.gamma, 1e5 * loose / spot**2, exact.gamma, 1e-5 / spot),
    ]


@kind
def averages_under_stochastic_volatility(seed):
    rng = np.random.default_rng([seed, 72])
    request = _asian(rng, seed, stochastic_model)
    spot = request["market"]["spot"]
    found = pricing.price(request | {"tolerance": 1e-3 * spot})
    other = pricing.price(
        request | {"engine": "monte_carlo", "tolerance": 1e-4 * spot, "time_limit": 0.3}
    )
    errors = found.diagnostics.error_estimate, other.diagnostics.error_estimate
    return [Check("price", found.price, errors[0], other.price, errors[1])]
