"""The Greeks that `boundary_integral` takes from its own equation, against an independent pricer's."""

import functools
import math

import numpy as np

from pricing import price
from tests.support.american import american
from tests.support.checks import codes
from tests.support.trades import log_uniform, pick
from tests.sweep.kinds import Check, americans, kind
from tests.sweep.kinds.americans import SPOT

# Each Greek's input, and the sign of its move.
INPUTS = {
    "vega": ("volatility", 1),
    "theta": ("maturity", -1),
    "rho": ("rate", 1),
    "yield_rho": ("carry", 1),
}


def draw(seed):
    """Odd seeds have a small or negative yield, a small rate, a rate on the yield, or a long life."""
    rng = np.random.default_rng([seed, 19])
    terms = americans.ordinary(rng) | {"carry": rng.uniform(0.002, 0.12)}
    if seed % 2:
        earned, forgone = ("rate", "carry")[:: -terms["side"]]
        terms |= pick(
            rng,
            {forgone: pick(rng, 0.0, -0.03, 1e-5)},
            {earned: log_uniform(rng, 1e-5, 1e-3), forgone: pick(rng, 0.0, -0.02, 1e-4)},
            {forgone: terms[earned] * pick(rng, 1.0, 1.001, 1.05, 0.999)},
            {"maturity": rng.uniform(5, 15), "volatility": rng.uniform(0.15, 0.5)},
        )
    if seed % 3 == 0:  # beside the boundary
        boundary = american(spot=SPOT, count=16, **terms)[1]
        gap = pick(rng, -1, 1, 1, 1) * log_uniform(rng, 1e-3, 5e-2)
        if 0.1 < boundary / SPOT < 10:
            terms["strike"] *= SPOT / boundary * math.exp(terms["side"] * gap)
    return terms


def slope_checks(terms, count):
    """Each is held to 0.1% or 1e-3, with no warning."""
    result = price(americans.request(**terms, greeks=list(INPUTS)))
    assert (result.diagnostics.engine, codes(result)) == ("boundary_integral", set())

    def value(name, at):
        return american(spot=SPOT, count=count, **terms | {name: at})[0]

    checks = []
    for greek, (name, sign) in INPUTS.items():
        step = min(1e-2 * abs(terms[name]), 2e-6) or 1e-7
        true, gap = americans.slope(functools.partial(value, name), terms[name], step)
        allowed = max(1e-3 * abs(true), 1e-3)
        checks.append(Check(greek, getattr(result, greek), allowed, sign * true, gap))
    return checks


@kind
def american_slopes(seed):
    terms = draw(seed)
    checks = slope_checks(terms, 22)
    # The reference may need more nodes.
    return slope_checks(terms, 96) if any(check.missed for check in checks) else checks
