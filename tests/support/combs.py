"""Puts under Merton's model, as a sum over the number of jumps."""

import math

import numpy as np
from scipy.special import ndtr
from scipy.stats import poisson


def poisson_put(request):
    """A European put, or a digital one that pays one unit of cash, in a market with no yield."""
    market, model, contract = (request[name] for name in ("market", "model", "contract"))
    years, strike = contract["maturity"], contract["strike"]
    expected = model["jump_intensity"] * years
    counts = np.arange(int(expected + 12 * math.sqrt(expected) + 40))
    variances = model["volatility"] ** 2 * years + counts * model["jump_stdev"] ** 2
    growth = model["jump_mean"] + model["jump_stdev"] ** 2 / 2
    carry = market["rate"] * years - expected * math.expm1(growth)
    forwards = market["spot"] * np.exp(carry + counts * growth)
    deviations = np.sqrt(variances)
    below = np.log(strike / forwards) / deviations + deviations / 2
    values = ndtr(below)
    if contract["type"] != "digital":
        values = strike * values - forwards * ndtr(below - deviations)
    return math.exp(-market["rate"] * years) * float(poisson.pmf(counts, expected) @ values)
