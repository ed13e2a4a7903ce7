"""Expectations over one standard normal z of functions of the terms  u_i = F_i·exp(a_i·z - a_i²/2).

Each kernel adds, over weighted rows of log F, the expectation, its gradient in log F, and its Hessian
less that gradient on the diagonal, as one flat vector.
"""

import math

import numpy as np

from pricing.numerics.arrays import ROOT_TWO_PI, Floats
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.normal import bell, signed_tail
from pricing.numerics.roots import halley_step

_FAR, _SCAN_CELLS = 9.0, 96


@subroutine
def _below(z: float) -> float:
    z = min(max(z, -30.0), 30.0)
    return (1.0 if z > 0.0 else 0.0) + bell(z) * signed_tail(z)


@subroutine
def _balance(
    forwards: Floats, slopes: Floats, strike: float, z: float, terms: Floats
) -> tuple[float, float, float]:
    """The log of the sum's positive part over its negative part, and its two derivatives."""
    up, down = max(-strike, 1e-300), max(strike, 1e-300)
    up_slope = down_slope = up_bend = down_bend = 0.0
    for i in range(slopes.size):
        terms[i] = term = forwards[i] * math.exp(slopes[i] * (z - 0.5 * slopes[i]))
        if term > 0.0:
            up, up_slope, up_bend = (
                up + term,
                up_slope + term * slopes[i],
                up_bend + term * slopes[i] ** 2,
            )
        else:
            down, down_slope, down_bend = (
                down - term,
                down_slope - term * slopes[i],
                down_bend - term * slopes[i] ** 2,
            )
    rise, fall = up_slope / up, down_slope / down
    return math.log(up / down), rise - fall, up_bend / up - rise**2 - down_bend / down + fall**2


@kernel
def expected_excess(
    logs: Floats, weights: Floats, signs: Floats, slopes: Floats, strike: float
) -> Floats:
    """For (Σ signs_i·u_i - strike)⁺. A sum that need not rise with z is scanned for its roots."""
    n = slopes.size
    sums, forwards, terms, shares = np.zeros(1 + n + n * n), np.empty(n), np.empty(n), np.empty(n)
    cells, far, guess, crosses = 1, _FAR, 0.0, False
    for i in range(n):
        cells, far = (
            _SCAN_CELLS if signs[i] * slopes[i] < 0.0 else cells,
            max(far, _FAR + abs(slopes[i])),
        )
    for row in range(weights.size):
        for i in range(n):
            forwards[i] = signs[i] * math.exp(logs[row, i])
        # If a rising sum had a root in the last row, seek it at once. One at an end weighs nothing.
        crosses = crosses and cells == 1 and abs(guess) < far - 2.0
        inside = not crosses and _balance(forwards, slopes, strike, -far, terms)[0] > 0.0
        chance = 1.0 if inside else 0.0
        for i in range(n):
            shares[i] = chance
        for cell in range(cells):
            left, right = far * (2 * cell / cells - 1), far * (2 * (cell + 1) / cells - 1)
            if not (crosses and cells == 1) and (
                (_balance(forwards, slopes, strike, right, terms)[0] > 0.0) == inside
            ):
                continue
            positive, negative = (left, right) if inside else (right, left)
            z, done = guess if left < guess < right else 0.5 * (left + right), False
            last = z
            while not done:
                last, balance = z, _balance(forwards, slopes, strike, z, terms)
                z, positive, negative, done = halley_step(z, balance, positive, negative, 1.0)
            for i in range(n):  # the last step is tiny
                terms[i] *= 1.0 + slopes[i] * (z - last) * (1.0 + 0.5 * slopes[i] * (z - last))
            inside, guess, steepness, crosses = not inside, z, 0.0, True
            sign = 1.0 if inside else -1.0
            chance += sign * _below(-z)
            for i in range(n):
                shares[i] += sign * _below(slopes[i] - z)
                steepness += terms[i] * slopes[i]
            density = weights[row] * bell(z) / (ROOT_TWO_PI * abs(steepness) + 1e-300)
            for i in range(n):
                bends = sums[1 + n + i * n :]
                for j in range(n):
                    bends[j] += density * terms[i] * terms[j]
        value = -strike * chance
        for i in range(n):
            value += forwards[i] * shares[i]
            sums[1 + i] += weights[row] * forwards[i] * shares[i]
        sums[0] += weights[row] * value
    return sums


@kernel
def expected_extremum(
    logs: Floats, weights: Floats, slopes: Floats, level: float, side: float
) -> Floats:
    """For the largest (side 1) or least (side -1) of the terms and `level`; a level of 0 is none.

    In logs the terms are lines in z, so their envelope is followed from one crossing to the next.
    """
    n = slopes.size
    sums, heights, rises = np.zeros(1 + n + n * n), np.empty(n + 1), np.zeros(n + 1)
    lines, far = n + (level > 0.0), _FAR
    heights[n] = side * math.log(level) if level > 0.0 else 0.0
    for i in range(n):
        rises[i], far = side * slopes[i], max(far, _FAR + abs(slopes[i]))
    for row in range(weights.size):
        top, start = 0, -far
        for i in range(n):
            heights[i] = side * (logs[row, i] - 0.5 * slopes[i] ** 2)
        for i in range(lines):
            top = i if heights[i] - far * rises[i] > heights[top] - far * rises[top] else top
        while top >= 0:
            after, stop = -1, far
            for i in range(lines):
                if rises[i] > rises[top] and heights[top] - heights[i] < stop * (
                    rises[i] - rises[top]
                ):
                    after, stop = i, (heights[top] - heights[i]) / (rises[i] - rises[top])
            slope = side * rises[top]
            part = (
                weights[row]
                * (math.exp(logs[row, top]) if top < n else level)
                * (_below(stop - slope) - _below(start - slope))
            )
            sums[0] += part
            if top < n:
                sums[1 + top] += part
            if after >= 0:
                bend = (
                    side
                    * weights[row]
                    * math.exp(side * heights[top] + slope * stop - 0.5 * stop**2)
                )
                bend /= ROOT_TWO_PI * (rises[after] - rises[top])
                for i in (top, after):
                    for j in (top, after):
                        if i < n and j < n:
                            sums[1 + n + i * n + j] += bend if i == j else -bend
            top, start = after, stop
    return sums
