"""Where a sum of the terms  u_i = F_i·exp(a_i·z - |a_i|²/2)  is zero. The F_i have either sign."""

import math

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel, pasted, subroutine
from pricing.numerics.roots import halley_step

_SEARCH_STEPS = 60
# Searches start this far from the origin, where one term leads, and stay within the second distance.
_SEARCH_START = 5.0
_SEARCH_REACH = 40.0


@subroutine
def rolle_factors(signs: Floats, slopes: Floats) -> Floats:
    """Rows of factors for the F_i, such that each row's sum has a root between any two of the row before.

    Dividing a sum by one term and differentiating removes a change of sign from the terms, in order
    of slope. With one change left there is at most one root (Descartes). The first row is ones.
    """
    n = slopes.size
    order = np.zeros(n, np.int64)
    for i in range(n):
        rank = 0
        for j in range(n):
            rank += slopes[j] < slopes[i] or (slopes[j] == slopes[i] and j < i)
        order[rank] = i
    factors = np.ones((n + 1, n))
    depth = 0
    while True:
        changes = 0
        last = pivot = 0.0
        for term in order:
            sign = np.sign(signs[term] * factors[depth, term])
            if sign * last < 0.0:
                changes += 1
                pivot = slopes[term]
            if sign:
                last = sign
        if changes < 2:
            return factors[: depth + 1]
        depth += 1
        for i in range(n):
            factors[depth, i] = factors[depth - 1, i] * (slopes[i] - pivot)


@subroutine
def _balance(
    forwards: Floats, slopes: Floats, factors: Floats, level: int, z: float, terms: Floats, row: int
) -> tuple[float, float, float]:
    """The log of the sum's positive part over its negative part, and its two derivatives."""
    up = down = 1e-300
    up_slope = down_slope = up_bend = down_bend = 0.0
    for i in range(slopes.size):
        slope = slopes[i]
        term = forwards[i] * factors[level, i]
        if slope and term:
            term *= math.exp(slope * (z - 0.5 * slope))
        terms[row, i] = term
        if term > 0.0:
            up += term
            up_slope += term * slope
            up_bend += term * slope**2
        else:
            down -= term
            down_slope -= term * slope
            down_bend -= term * slope**2
    rise = up_slope / up
    fall = down_slope / down
    return math.log(up / down), rise - fall, up_bend / up - rise**2 - down_bend / down + fall**2


@pasted
def find_roots(
    forwards: Floats, slopes: Floats, factors: Floats, far: float, roots: Floats, terms: Floats
) -> tuple[int, bool]:
    """For one z, the number of roots within `far`, and whether the sum is positive below them.

    The first row of `roots` gets them, and a row of `terms` gets the terms at each. What `roots` held
    serves as a guess. It needs a row more than the `factors`, and `terms` a row more than its columns.
    """
    count = 0
    starts_positive = False
    for level in range(len(factors) - 1, -1, -1):
        turns = count
        count = 0
        left = -far
        starts_positive = _balance(forwards, slopes, factors, level, left, terms, 0)[0] > 0.0
        inside = starts_positive
        for cell in range(turns + 1):
            right = roots[level + 1, cell] if cell < turns else far
            if (_balance(forwards, slopes, factors, level, right, terms, count)[0] > 0.0) != inside:
                positive, negative = (left, right) if inside else (right, left)
                z = roots[level, count]
                last = z = z if left < z < right else 0.5 * (left + right)
                done = False
                while not done:
                    last = z
                    balance = _balance(forwards, slopes, factors, level, z, terms, count)
                    z, positive, negative, done = halley_step(z, balance, positive, negative, 1.0)
                for i in range(slopes.size):  # the last step is tiny
                    move = slopes[i] * (z - last)
                    terms[count, i] *= 1.0 + move * (1.0 + 0.5 * move)
                roots[level, count] = z
                count += 1
                inside = not inside
            left = right
    return count, starts_positive


@kernel
def crossings(forwards: Floats, along: Floats, across: Floats, lines: Floats, far: float) -> Floats:
    """With two factors, the roots along one for each of these values of the other. NaN fills the rows."""
    n = forwards.size
    factors = rolle_factors(forwards, along)
    found = np.full((lines.size, len(factors)), np.nan)
    roots = np.zeros((len(factors) + 1, n))
    terms = np.empty((n + 1, n))
    moved = np.empty(n)
    for row in range(lines.size):
        for i in range(n):
            moved[i] = forwards[i] * math.exp(across[i] * (lines[row] - 0.5 * across[i]))
        for k in range(find_roots(moved, along, factors, far, roots, terms)[0]):
            found[row, k] = roots[0, k]
    return found


@kernel
def nearest_zeros(medians: Floats, loadings: Floats) -> tuple[Floats, Floats, Floats]:
    """The zeros of Σ medians_i·exp(loadings_i·z) that are nearer the origin than those around them.

    There is a search (Hasofer and Lind 1974) from where each term leads, and one from the origin. Each
    gives its end, the gradient there of the log of the positive part over the negative part, and the
    size of the lesser part times the gradient's length and exp(-|z|²/2): what the kink there is worth.
    """
    n, dimension = loadings.shape
    points = np.zeros((n + 1, dimension))
    normals = np.zeros((n + 1, dimension))
    worths = np.zeros(n + 1)
    terms = np.empty(n)
    for start in range(n + 1):
        z = points[start]
        normal = normals[start]
        for step in range(_SEARCH_STEPS):
            up = down = 1e-300
            for i in range(n):
                exponent = 0.0
                for k in range(dimension):
                    exponent += loadings[i, k] * z[k]
                terms[i] = medians[i] * math.exp(min(exponent, 300.0))
                up += max(terms[i], 0.0)
                down -= min(terms[i], 0.0)
            leads = step == 0 and start < n
            if leads:  # this term stands for all of its sign
                for i in range(n):
                    if medians[i] * medians[start] > 0.0:
                        terms[i] = 0.0
                terms[start] = up if medians[start] > 0.0 else -down
            length = 1e-300
            height = -math.log(up / down)
            radius = 0.0
            for k in range(dimension):
                normal[k] = 0.0
                for i in range(n):
                    normal[k] += loadings[i, k] * terms[i] / (up if terms[i] > 0.0 else down)
                length += normal[k] ** 2
                height += normal[k] * z[k]
                radius += z[k] ** 2
            length = math.sqrt(length)
            distance = min(max(height / length, -_SEARCH_REACH), _SEARCH_REACH)
            if leads:
                distance = math.copysign(_SEARCH_START, medians[start])
            worths[start] = min(up, down) * length * math.exp(-0.5 * max(radius, distance**2))
            moved = 0.0
            for k in range(dimension):
                move = distance * normal[k] / length - z[k]
                z[k] += move / max(1.0, step / 4)  # ever shorter, or it could swing for ever
                moved += move**2
            if moved < 1e-4 and not leads:
                break
    return points, normals, worths
