"""A variance that dwells at zero, against the characteristic function along a bent contour."""

import math
import re

import numpy as np

from pricing import price
from tests.support.trades import changed, log_uniform, pick, trade
from tests.sweep.kinds import Check, kind

# Two fixings lie this share of the life apart, which moves a price on a spot of 100 by under the second.
_GAP = 2e-9
_WORTH_OF_THE_GAP = 1e-6


def _european(rng, kind):
    """Its strike is often within the spike of the density."""
    model = {
        "type": "heston",
        "v0": pick(rng, 0.0, log_uniform(rng, 1e-5, 0.01), log_uniform(rng, 0.005, 0.1)),
        "kappa": log_uniform(rng, 0.01, 3),
        "theta": log_uniform(rng, 0.005, 0.1),
        "xi": log_uniform(rng, 0.4, 3),
        "rho": pick(rng, -1.0, *rng.uniform(-0.9, 0.5, 4).tolist()),
    }
    years = log_uniform(rng, 0.1, 10)
    spread = math.sqrt((model["v0"] + model["theta"]) / 2 * years) * pick(rng, 0.02, 0.2, 1)
    terms = {"maturity": years, "strike": 100 * math.exp(0.03 * years + spread * rng.normal())}
    return trade(kind, pick(rng, "call", "put"), model=model, extra={"tolerance": 1e-9}, **terms)


def as_an_average(european):
    """The geometric average of two fixings that are all but at maturity."""
    years = european["contract"]["maturity"]
    fixings = {"times": [years * (1 - _GAP), years]}
    return changed(european, "contract", type="asian", average="geometric", fixings=fixings)


def against(result, exact):
    """Price, delta and gamma on a spot of 100. A Greek has its promise, or what its warning admits."""
    report = result.diagnostics
    doubt = exact.diagnostics.error_estimate + _WORTH_OF_THE_GAP
    warnings = " ".join(each.message for each in report.warnings)
    admitted = re.search(r"Delta may be off by (\S+) and gamma by (\S+)\.", warnings)
    checks = [Check("price", result.price, report.error_estimate, exact.price, doubt)]
    for place, name in enumerate(("delta", "gamma"), 1):
        allowed = max(10 * report.tolerance, 1.05 * float(admitted[place]) if admitted else 0.0)
        checks.append(Check(name, getattr(result, name), allowed, getattr(exact, name), 10 * doubt))
    return checks


@kind
def a_rough_variance_by_simulation(seed):
    rng = np.random.default_rng([seed, 1951])
    request = _european(rng, pick(rng, "european", "digital", "digital"))
    options = {"engine": "monte_carlo", "tolerance": 1e-3, "settings": {"paths": 128, "seed": seed}}
    return against(price(request | options), price(request))


@kind
def a_rough_variance_in_a_geometric_average(seed):
    rng = np.random.default_rng([seed, 1952])
    request = _european(rng, "european")
    average = as_an_average(request) | {"tolerance": log_uniform(rng, 1e-5, 0.1)}
    return against(price(average), price(request))
