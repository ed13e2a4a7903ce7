"""The inverse of Black's formula: the deviation s = σ√T at which an option has a price.

With a = |log(K/F)|, h = a/s and t = s/2, the price out of the money is this share of min(F, K):

    c = φ(h − t)·(R(h − t) − R(h + t)),    R(z) = Φ(−z)/φ(z),    dc/ds = φ(h − t).

That slope is log-concave in s, so c and 1 − c are too. Newton's method on the log of the smaller
one therefore never overshoots, if it starts from the bound that Φ(−z) ≤ exp(−z²/2)/2 gives.

Tested against the formula in 60-digit arithmetic.
"""

import functools
import math

import numpy as np

from pricing.numerics.arrays import ROOT_TWO_PI, Floats
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.normal import signed_tail

# Newton's order is two, so a step of this share of s leaves an error under rounding.
_LAST_STEP = 1e-9
_MOST_STEPS = 60
# For t under a half, the series' next term is under 1e-18 of its first.
_SERIES_TERMS = 12


@subroutine
def _mills(z: float) -> float:
    """R(z)."""
    tail = abs(signed_tail(z))
    return ROOT_TWO_PI * (tail if z >= 0 else math.exp(0.5 * z * z) - tail)


@subroutine
def _mills_drop(h: float, t: float) -> float:
    """R(h − t) − R(h + t). Where that would cancel, it is summed as a Taylor series in t."""
    if t > 0.5 or h * t > 0.5:
        return _mills(h - t) - _mills(h + t)
    # The derivatives of R at h, without their signs, obey M(n + 1) = n·M(n − 1) − h·M(n).
    even = _mills(h)
    odd = 1.0 - h * even
    weight = 2.0 * t
    total = 0.0
    for n in range(1, 2 * _SERIES_TERMS, 2):
        total += weight * odd
        even = n * even - h * odd
        odd = (n + 1) * odd - h * even
        weight *= t * t / ((n + 1) * (n + 2))
    return total


@kernel
def implied_deviation(log_moneyness: float, price: float) -> float:
    """σ√T, from log(K/F) and the undiscounted price over F of the option that is out of the money.

    It is 0 for a price of 0, and NaN for one below that or at or above min(1, K/F).
    """
    a = abs(log_moneyness)
    share = price * math.exp(a) if log_moneyness < 0 else price
    if not (0 <= share < 1 and a < math.inf):
        return math.nan
    if share == 0:
        return 0.0
    is_high = share > 0.5
    if is_high:
        share = 1.0 - share
        z = math.sqrt(-2.0 * math.log(share))
        s = z + math.sqrt(z * z + 2.0 * a)
    else:
        z = math.sqrt(-2.0 * math.log(2.0 * share))
        s = max(2.0 * a / (z + math.sqrt(z * z + 2.0 * a)) if a else 0.0, ROOT_TWO_PI * share)
    for _ in range(_MOST_STEPS):
        h = a / s
        t = 0.5 * s
        length = _mills(t - h) + _mills(t + h) if is_high else _mills_drop(h, t)
        tail = length / ROOT_TWO_PI
        log = math.log(tail / share) if tail < 1e300 * share else math.log(tail) - math.log(share)
        step = length * (log - 0.5 * (h - t) ** 2)
        s += step if is_high else -step
        if abs(step) <= _LAST_STEP * s:
            break
    return s


@kernel
def _each(log_moneyness: Floats, prices: Floats, deviations: Floats) -> None:
    for i in range(prices.size):
        deviations[i] = implied_deviation(log_moneyness[i], prices[i])


def implied_deviations(log_moneyness: Floats, prices: Floats) -> Floats:
    """`implied_deviation` over arrays, which are broadcast together."""
    logs, values = np.broadcast_arrays(log_moneyness, prices)
    deviations = np.empty(values.shape)
    _each(logs.astype(float).ravel(), values.astype(float).ravel(), deviations.reshape(-1))
    return deviations


@functools.cache
def warm() -> None:
    """Compile the kernels, or load them from numba's cache."""
    implied_deviation(0.0, 0.1)
    implied_deviations(np.zeros(1), np.zeros(1))
