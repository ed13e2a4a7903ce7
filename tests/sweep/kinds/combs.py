"""Many Merton jumps of nearly one size, whose characteristic function dies away and comes back."""

import math

import numpy as np

import pricing
from tests.support.combs import poisson_put
from tests.support.trades import log_uniform, pick
from tests.sweep.kinds import Check, kind


@kind
def combs_of_jumps(seed):
    rng = np.random.default_rng([seed, 191])
    maturity = log_uniform(rng, 0.1, 2)
    count = log_uniform(rng, 3, 3000)
    spread = rng.uniform(0.1, 0.4)
    size = spread / math.sqrt(count)
    model = {
        "type": "merton",
        "volatility": size * log_uniform(rng, 0.03, 1) / math.sqrt(maturity),
        "jump_intensity": count / maturity,
        "jump_mean": pick(rng, -size, size),
        "jump_stdev": size * log_uniform(rng, 0.05, 2) / math.sqrt(count),
    }
    contract = {"type": pick(rng, "european", "digital"), "option_type": "put"}
    contract |= {"strike": 100 * math.exp(rng.normal(0, spread)), "maturity": maturity}
    market = {"spot": 100, "rate": rng.uniform(-0.01, 0.1)}
    request = {"market": market, "model": model, "contract": contract}
    exact = poisson_put(request)
    tolerance = log_uniform(rng, 1e-7, 1e-3)
    checks = []
    for engine in ("cos", "conv"):
        found = pricing.price(request | {"engine": engine, "tolerance": tolerance})
        checks.append(Check(engine, found.price, found.diagnostics.error_estimate, exact, 1e-9))
    return checks
