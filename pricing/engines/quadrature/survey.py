"""The factors that suit a weighted sum, for each of some normal laws of its terms' logs.

The kink is the surface on which Σ medians_i·exp(loadings_i·z) is zero; the strike is one of the terms.
The first factor is turned across it, and the others are put in order of their effect.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.basket import NO_VARIANCE
from pricing.numerics.arrays import Floats
from pricing.numerics.exponential_roots import nearest_zeros
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.rising_sums import MOST_DEVIATION, MOST_LOG, new_block, seek_roots
from pricing.numerics.small_matrices import dot, eigenvectors, normalise, shortest

# A point further than this from the first factor's axis is not in plain sight of a rule centred there.
IN_SIGHT = 1.0
# The share of the tolerance that may go to the points which are not.
MOST_UNSEEN = 0.1
# The cosine that the first factor should make with the normal of every face of the kink.
_MARGIN = 0.05
# The least cosine of the first factor's tilt, by the number of other factors. A tilt makes the
# integrand smooth but steep: panels follow any steepness, and lattices pay for it along one axis.
_LEAST_COSINES = (-1.0, -1.0, 0.02, 0.05, 0.3)
# A kink is followed until its density has fallen as it does over this many deviations, to 4e-6.
_FOLLOWED = 5.0
_PROBES = 40
_PROBE_STEP = 2 * _FOLLOWED / (_PROBES - 1)


class Survey(NamedTuple):
    """Each array is by law first. There is room for as many factors as terms, and spare ones are zero."""

    loadings: Floats  # by factor and term
    points: Floats  # the kink's likeliest points, one for each search
    worths: Floats  # about what the kink at each is worth
    # For each later factor, the most that the kink moves along the first per unit of it. It is infinite
    # unless `rising_sums` takes the law.
    steepness: Floats
    # For each later factor, how far along it lies a point that is out of sight and of some worth.
    furthest: Floats
    unseen: Floats  # the worth of the other points that are out of sight
    widths: Floats  # the range of the first loadings, with the strike's zero among them
    smooth: Floats  # 1 if the integral along the first factor is smooth in the others, else 0


@subroutine
def _lines(covariance: Floats) -> Floats:
    """Rows of each term's loadings on independent factors, and a last of zeros for the strike."""
    n = len(covariance)
    variances, directions = eigenvectors(covariance)
    factors = 1
    while factors < n and variances[factors] > max(NO_VARIANCE * variances[0], 1e-36):
        factors += 1
    lines = np.zeros((n + 1, factors))
    for k in range(factors if variances[0] > 1e-36 else 0):
        for i in range(n):
            lines[i, k] = directions[k, i] * math.sqrt(variances[k])
    return lines


@subroutine
def _faces(medians: Floats, lines: Floats, deviation: float) -> Floats:
    """Unit rows, of which the kink's normal is always an average."""
    count, factors = lines.shape
    faces = np.zeros((count * count // 4 + 1, factors))
    found = 0
    for i in range(count):
        for j in range(count):
            if medians[i] > 0.0 > medians[j]:
                for k in range(factors):
                    faces[found, k] = lines[i, k] - lines[j, k]
                found += normalise(faces[found]) > 1e-12 * deviation
    return faces[:found]


@subroutine
def _least_cosine(faces: Floats, direction: Floats) -> float:
    least = 1.0
    for j in range(len(faces)):
        least = min(least, dot(faces[j], direction))
    return least


@subroutine
def _direction(faces: Floats, normal: Floats) -> Floats:
    """The kink's normal, tilted until no line along it meets the kink twice.

    It is left as it is if no tilt will do, or the tilt would be too large.
    """
    factors = normal.size
    if not 1e-100 < normalise(normal) < math.inf:
        for k in range(factors):
            normal[k] = 1 / math.sqrt(factors)
    if _least_cosine(faces, normal) >= _MARGIN:
        return normal
    bounds = np.ones(len(faces))
    axis = shortest(faces, bounds)
    if math.isnan(axis[0]):
        return normal
    margin = min(_MARGIN, 0.5 / normalise(axis))
    for j in range(len(faces)):
        bounds[j] = margin - dot(faces[j], normal)
    tilted = shortest(faces, bounds)
    for k in range(factors):
        tilted[k] = axis[k] if math.isnan(tilted[k]) else normal[k] + tilted[k]
    normalise(tilted)
    return tilted if dot(tilted, normal) >= _LEAST_COSINES[min(factors - 1, 4)] else normal


@subroutine
def _axes(lines: Floats, logs: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """The terms' mean variance along each axis, and rows of the axes. The first is this direction."""
    factors = direction.size
    moments = np.zeros((factors, factors))
    total = 1e-300
    for log in logs:
        total += math.exp(log)
    for i in range(logs.size):
        share = math.exp(logs[i]) / total
        along = dot(lines[i], direction)
        for j in range(factors):
            across = lines[i, j] - along * direction[j]
            lift = 2 * dot(lines[i], lines[i]) * direction[j]  # which puts the direction first
            for k in range(factors):
                moments[j, k] += share * across * (lines[i, k] - along * direction[k])
                moments[j, k] += share * lift * direction[k]
    variances, axes = eigenvectors(moments)
    if dot(axes[0], direction) < 0.0:
        for k in range(factors):
            axes[0, k] = -axes[0, k]
    return variances, axes


@subroutine
def _followed(
    logs: Floats, loadings: Floats, axis: int, signs: Floats, strike: float, reach: float
) -> float:
    """The kink's steepest slope along one axis, within this reach of the origin.

    A spread's kink can be level at its likeliest point and steep close by.
    """
    block = new_block(logs.size)
    for i in range(logs.size):
        centre = logs[i]
        for k in range(1, logs.size):
            centre -= 0.5 * loadings[k, i] ** 2
        for p in range(_PROBES):
            block.forwards[i, p] = centre + loadings[axis, i] * (p * _PROBE_STEP - _FOLLOWED)
    seek_roots(block, _PROBES, signs, loadings[0], strike)
    roots = block.work
    steepest = 0.0
    was_near = False
    for p in range(_PROBES):
        is_near = roots[p] ** 2 + (p * _PROBE_STEP - _FOLLOWED) ** 2 < reach**2
        if p and (is_near or was_near):
            steepest = max(steepest, abs(roots[p] - roots[p - 1]) / _PROBE_STEP)
        was_near = is_near
    return steepest


@subroutine
def _survey_one(
    logs: Floats,
    lines: Floats,
    signs: Floats,
    strike: float,
    slight: float,
    found: Survey,
    law: int,
) -> None:
    n = logs.size
    factors = lines.shape[1]
    medians = np.zeros(n + 1)
    medians[n] = -strike
    deviation = largest_log = 0.0
    for i in range(n):
        variance = dot(lines[i], lines[i])
        medians[i] = signs[i] * math.exp(logs[i] - 0.5 * variance)
        deviation = max(deviation, math.sqrt(variance))
        largest_log = max(largest_log, abs(logs[i]))
    points, normals, worths = nearest_zeros(medians, lines)
    best = 0
    for j in range(worths.size):
        best = j if worths[j] > worths[best] else best
        found.worths[law, j] = worths[j]
    normal = np.zeros(factors)
    for k in range(factors):
        normal[k] = normals[best, k]
    faces = _faces(medians, lines, deviation)
    variances, axes = _axes(lines, logs, _direction(faces, normal))
    for k in range(factors):
        for i in range(n):
            found.loadings[law, k, i] = dot(lines[i], axes[k])
        for j in range(worths.size):
            found.points[law, j, k] = dot(points[j], axes[k])
    lowest = highest = 0.0
    for slope in found.loadings[law, 0]:
        lowest, highest = min(lowest, slope), max(highest, slope)
    found.widths[law] = highest - lowest
    found.smooth[law] = _least_cosine(faces, axes[0]) > 0.0
    if not (found.smooth[law] and deviation < MOST_DEVIATION and largest_log < MOST_LOG):
        for k in range(n - 1):
            found.steepness[law, k] = math.inf
        return
    reach = math.sqrt(dot(points[best], points[best]) + _FOLLOWED**2)
    for k in range(1, factors):
        followed = _followed(logs, found.loadings[law], k, signs, strike, reach)
        found.steepness[law, k - 1] = max(followed, math.sqrt(abs(variances[k])), 1e-9)
    for j in range(worths.size):
        is_far = dot(points[j], points[j]) - found.points[law, j, 0] ** 2 > IN_SIGHT**2
        matters = is_far and worths[j] * worths.size > slight
        found.unseen[law] += worths[j] if is_far and not matters else 0.0
        for k in range(1, factors if len(faces) and (matters or j == best) else 0):
            # The terms' variances along the axis tell how fast the normal turns.
            rise = abs(dot(normals[j], axes[k])) + variances[k]
            slope = rise / (abs(dot(normals[j], axes[0])) + 1e-150)
            found.steepness[law, k - 1] = max(found.steepness[law, k - 1], slope)
            distance = abs(found.points[law, j, k]) if matters else 0.0
            found.furthest[law, k - 1] = max(found.furthest[law, k - 1], distance)


@kernel
def survey(
    logs: Floats, covariances: Floats, signs: Floats, strike: float, slight: Floats
) -> Survey:
    """For Σ signs_i·u_i - strike, given each law's log forwards, and the worth that it may leave unseen."""
    laws, n = logs.shape
    found = Survey(
        np.zeros((laws, n, n)),
        np.zeros((laws, n + 2, n)),
        np.zeros((laws, n + 2)),
        np.zeros((laws, n - 1)),
        np.zeros((laws, n - 1)),
        np.zeros(laws),
        np.zeros(laws),
        np.zeros(laws),
    )
    for law in range(laws):
        _survey_one(logs[law], _lines(covariances[law]), signs, strike, slight[law], found, law)
    return found
