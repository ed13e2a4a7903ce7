"""The maximum of a diffusion whose jumps are all of one size and downward, by Kendall's identity.

Such a path creeps up to each level h, and first does so at the time t with density h/t times that of
the log spot at h. The integral over h is in closed form. It shares no code with the library.
"""

import math

import numpy as np
from scipy.integrate import quad
from scipy.stats import norm, poisson


def hindsight_call(request):
    """A continuous hindsight call whose record is above its strike, and the quadrature's error."""
    market, model, contract = (request[part] for part in ("market", "model", "contract"))
    spot, record, maturity = market["spot"], contract["running_extremum"], contract["maturity"]
    variance, intensity, jump = (
        model["volatility"] ** 2,
        model["jump_intensity"],
        model["jump_mean"],
    )
    assert jump < 0 == model["jump_stdev"]
    assert record > max(spot, contract["strike"])
    drift = market["rate"] - market["dividend_yield"] - variance / 2 - intensity * math.expm1(jump)
    counts = np.arange(40 + 4 * math.ceil(intensity * maturity))

    def passing(time):
        means, deviation = (drift + variance) * time + counts * jump, math.sqrt(variance * time)
        scores = (means - math.log(record / spot)) / deviation
        beyond = means * norm.cdf(scores) + deviation * norm.pdf(scores)
        return (
            poisson.pmf(counts, intensity * time)
            @ (np.exp(means - deviation**2 / 2) * beyond)
            / time
        )

    excess, doubt = quad(passing, 0, maturity, epsabs=1e-12, epsrel=1e-12)
    discount = math.exp(-market["rate"] * maturity)
    return discount * (record - contract["strike"] + spot * excess), spot * (doubt + 1e-14)
