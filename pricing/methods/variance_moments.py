"""Chernoff's bound on two moves in a row of the log spot, under a square-root variance.

The moves share the variance, so a fall that raises it makes the way back easier. Their joint moment
follows from the Riccati equation of the second, carried on through the first (Duffie, Pan and
Singleton 2000). Tested against the characteristic function and against those equations solved numerically.
"""

import math

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel, subroutine

# The logs of the least and the greatest power that is tried, and the steps of the search between them.
_LOG_POWERS = (-9.0, 21.0)
_SEARCH_STEPS = 15
_GOLDEN = (math.sqrt(5) - 1) / 2


@subroutine
def _earlier(law: Floats, z: float, loading: float, years: float) -> tuple[float, float]:
    """(a, b) such that a + b·v bounds log E[exp(z·x + loading·V)], from a variance v to a later V."""
    _, inflow, reversion, xi, rho, intensity, mean, stdev, variance_jump, slope, compensator = law
    c = z * (z - 1)
    beta = reversion - rho * xi * z
    square = beta * beta - xi * xi * c
    root = max(math.sqrt(abs(square)), 1e-100)
    angle = 0.5 * root * years
    if square >= 0:  # cosh and sinh, over exp(angle)
        fall = math.expm1(-2 * angle)
        even, odd, log_scale = 1 + 0.5 * fall, -0.5 * fall / root, angle
    else:
        even, odd, log_scale = math.cos(angle), math.sin(angle) / root, 0.0
    below = even + (beta - xi * xi * loading) * odd
    if not below > 0 or (square < 0 and angle >= math.pi):
        return math.inf, math.inf
    b = (loading * even + (c - beta * loading) * odd) / below
    largest = max(b, loading)  # it moves one way
    if xi * xi * abs(largest) * years > 1e-6:
        a = inflow * (beta * years - 2 * (log_scale + math.log(below))) / (xi * xi)
    elif abs(beta) * years > 1e-3:
        a = inflow * (loading - b + 0.5 * c * years) / beta
    else:
        a = inflow * 0.5 * (loading + b) * years
    if intensity:
        room = 1 - variance_jump * (slope * z + largest)
        if not room > 0:
            return math.inf, math.inf
        moment = math.exp(z * (mean + 0.5 * stdev * stdev * z)) / room
        a += years * (intensity * (moment - 1) - compensator * z)
    return a, b


@subroutine
def _bound(law: Floats, move: Floats, depth: float, log_power: float) -> float:
    power = math.exp(log_power)
    later, loading = _earlier(law, power * move[3], 0.0, move[1])
    if not later < math.inf:
        return math.inf
    sooner, loading = _earlier(law, power * move[2], loading, move[0])
    exponent = later + sooner + loading * law[0]
    return (depth + max(exponent, 0.0)) / power if exponent < math.inf else math.inf


@kernel
def distances(law: Floats, moves: Floats, depth: float) -> Floats:
    """For each row (s, t, p, q), what p·x + q·y passes with a chance under exp(-depth).

    x is the move over the first s years, and y that over the next t. `law` holds the fields of a
    `SquareRoot`, and then its compensator.
    """
    found = np.empty(len(moves))
    for i in range(len(moves)):
        low, high = _LOG_POWERS
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        at_left, at_right = _bound(law, moves[i], depth, left), _bound(law, moves[i], depth, right)
        for _ in range(_SEARCH_STEPS):
            if at_left <= at_right:
                high, right, at_right = right, left, at_left
                left = high - _GOLDEN * (high - low)
                at_left = _bound(law, moves[i], depth, left)
            else:
                low, left, at_left = left, right, at_right
                right = low + _GOLDEN * (high - low)
                at_right = _bound(law, moves[i], depth, right)
        found[i] = min(at_left, at_right)
    return found
