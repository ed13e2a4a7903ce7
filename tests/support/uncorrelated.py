"""A continuous knock-out under Heston's model with no correlation and no carry (Lipton 2001).

Given the variance's path, the log spot is then a Brownian motion with drift -1/2, on the clock of the
integrated variance. Between two barriers that is a sine series, and each term needs only the Laplace
transform of the clock, which is the price of a bond in the model of Cox, Ingersoll and Ross.
"""

import math

import numpy as np

from tests.support.stochastic import stochastic_model
from tests.support.trades import changed, continuous_trade, log_uniform

# In logs, where a missing barrier is put. Paths that go so far add under 1e-12 in the tests' markets.
_FAR = 14.0


def uncorrelated_request(rng, seed):
    """A random knock-out that the series prices."""
    model = stochastic_model(rng, "heston") | {"rho": 0.0, "xi": rng.uniform(0.1, 1)}
    request = continuous_trade(seed, "barrier", lambda _: model)
    request = changed(request, "market", dividend_yield=request["market"]["rate"])
    for name, side in (("lower_barrier", -1), ("upper_barrier", 1)):
        if name in request["contract"] and rng.random() < 0.3:
            level = request["market"]["spot"] * (1 + side * log_uniform(rng, 3e-3, 3e-2))
            request = changed(request, "contract", **{name: level})
    return changed(request, "contract", knock="out", rebate=None, rebate_paid=None)


def _clock_transform(model, rates, years):
    kappa, xi = model["kappa"], model["xi"]
    root = np.sqrt(kappa**2 + 2 * xi**2 * rates)
    decayed = -np.expm1(-root * years)
    below = 2 * root + (kappa - root) * decayed
    level = np.log(2 * root / below) + (kappa - root) * years / 2
    return np.exp(
        2 * kappa * model["theta"] / xi**2 * level - 2 * rates * decayed / below * model["v0"]
    )


def uncorrelated_knock_out(request, terms=40_000):
    """The price, and the size of the last tenth of its series."""
    spot, contract = request["market"]["spot"], request["contract"]
    low = math.log(contract.get("lower_barrier", spot * math.exp(-_FAR)) / spot)
    high = math.log(contract.get("upper_barrier", spot * math.exp(_FAR)) / spot)
    strike = contract["strike"] / spot
    side = 1 if contract["option_type"] == "call" else -1
    kink = min(max(math.log(strike), low), high)
    start, stop = (kink, high) if side > 0 else (low, kink)
    waves = np.arange(1, terms + 1) * math.pi / (high - low)

    def moments(power):
        z = power + 1j * waves
        return ((np.exp(z * stop) - np.exp(z * start)) * np.exp(-1j * waves * low) / z).imag

    series = side * (moments(0.5) - strike * moments(-0.5)) * np.sin(-waves * low)
    series *= _clock_transform(request["model"], waves**2 / 2 + 1 / 8, contract["maturity"])
    series *= 2 / (high - low) * spot * math.exp(-request["market"]["rate"] * contract["maturity"])
    return series.sum(), np.abs(series[-terms // 10 :]).sum() + 1e-11 * spot
