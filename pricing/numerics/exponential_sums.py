"""Expectations over one standard normal z of functions of the terms  u_i = F_i·exp(a_i·z - a_i²/2).

Each kernel adds, over weighted rows of log F, the expectation, its gradient in log F, and its Hessian
less that gradient on the diagonal, as one flat vector. It gives one such vector for each `group` rows.
"""

import math

import numpy as np

from pricing.numerics.arrays import ROOT_TWO_PI, Floats
from pricing.numerics.exponential_roots import find_roots, rolle_factors
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.normal import bell, signed_tail

_FAR = 9.0


@subroutine
def _below(z: float) -> float:
    """The normal distribution function."""
    z = min(max(z, -30.0), 30.0)
    return (1.0 if z > 0.0 else 0.0) + bell(z) * signed_tail(z)


@kernel
def expected_excess(
    logs: Floats, weights: Floats, group: int, signs: Floats, slopes: Floats, strike: float
) -> Floats:
    """For (Σ signs_i·u_i - strike)⁺."""
    n = slopes.size
    totals = np.zeros((weights.size // group, 1 + n + n * n))
    # The strike is one more term, with no slope.
    forwards = np.full(n + 1, -strike)
    rates = np.zeros(n + 1)
    far = _FAR
    for i in range(n):
        forwards[i] = signs[i]
        rates[i] = slopes[i]
        far = max(far, _FAR + abs(slopes[i]))
    factors = rolle_factors(forwards, rates)
    roots = np.zeros((len(factors) + 1, n + 1))
    terms = np.empty((n + 2, n + 1))
    shares = np.empty(n)
    for row in range(weights.size):
        out = row // group
        for i in range(n):
            forwards[i] = signs[i] * math.exp(logs[row, i])
        count, inside = find_roots(forwards, rates, factors, far, roots, terms)
        chance = 1.0 if inside else 0.0
        for i in range(n):
            shares[i] = chance
        for k in range(count):
            z = roots[0, k]
            inside = not inside
            sign = 1.0 if inside else -1.0
            chance += sign * _below(-z)
            steepness = 0.0
            for i in range(n):
                shares[i] += sign * _below(slopes[i] - z)
                steepness += terms[k, i] * slopes[i]
            density = weights[row] * bell(z) / (ROOT_TWO_PI * abs(steepness) + 1e-300)
            for i in range(n):
                bends = totals[out, 1 + n + i * n :]
                scaled = density * terms[k, i]
                for j in range(n):
                    bends[j] += scaled * terms[k, j]
        value = -strike * chance
        for i in range(n):
            value += forwards[i] * shares[i]
            totals[out, 1 + i] += weights[row] * forwards[i] * shares[i]
        totals[out, 0] += weights[row] * value
    return totals


@kernel
def expected_extremum(
    logs: Floats, weights: Floats, group: int, slopes: Floats, level: float, side: float
) -> Floats:
    """For the largest (side 1) or least (side -1) of the terms and `level`; a level of 0 is none.

    In logs the terms are lines in z, so their envelope is followed from one crossing to the next.
    """
    n = slopes.size
    totals = np.zeros((weights.size // group, 1 + n + n * n))
    heights = np.empty(n + 1)
    rises = np.zeros(n + 1)
    lines = n + (level > 0.0)
    far = _FAR
    heights[n] = side * math.log(level) if level > 0.0 else 0.0
    for i in range(n):
        rises[i] = side * slopes[i]
        far = max(far, _FAR + abs(slopes[i]))
    for row in range(weights.size):
        sums = totals[row // group]
        top = 0
        start = -far
        for i in range(n):
            heights[i] = side * (logs[row, i] - 0.5 * slopes[i] ** 2)
        for i in range(lines):
            top = i if heights[i] - far * rises[i] > heights[top] - far * rises[top] else top
        while top >= 0:
            after = -1
            stop = far
            for i in range(lines):
                gap = heights[top] - heights[i]
                if rises[i] > rises[top] and gap < stop * (rises[i] - rises[top]):
                    after = i
                    stop = gap / (rises[i] - rises[top])
            slope = side * rises[top]
            forward = math.exp(logs[row, top]) if top < n else level
            part = weights[row] * forward * (_below(stop - slope) - _below(start - slope))
            sums[0] += part
            if top < n:
                sums[1 + top] += part
            if after >= 0:
                exponent = side * heights[top] + slope * stop - 0.5 * stop**2
                bend = side * weights[row] * math.exp(exponent)
                bend /= ROOT_TWO_PI * (rises[after] - rises[top])
                for i in (top, after):
                    for j in (top, after):
                        if i < n and j < n:
                            sums[1 + n + i * n + j] += bend if i == j else -bend
            top = after
            start = stop
    return totals
