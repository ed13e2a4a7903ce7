"""The limit of levels whose step halves each time, by repeated Richardson extrapolation, and its error.

Tested through the engines that extrapolate in dates, against the closed forms and `pide`.
"""

import math

import numpy as np

from pricing.methods.convergence.refinement import weigh_changes
from pricing.numerics.arrays import Floats

# Weights of the last changes between plain levels, between limits, and to a limit with more powers.
_PLAIN_WEIGHTS = (3.0, 3.0)  # fitted
_LIMIT_WEIGHTS = (1.2, 3.0)  # fitted
_DEEPER_WEIGHT = 2.0  # fitted
# Those of the plain levels where the powers are in doubt.
_DOUBTFUL_WEIGHTS = (2.0, 4.0, 4.0)  # fitted
# Changes that fall by a ratio q add up to q/(1 - q) times the last. This weighs that sum, and caps q.
_TAIL_WEIGHT = 1.5  # fitted
_SLOWEST_RATIO = 0.87  # fitted
# On all of the above.
_MARGIN = 1.6  # fitted


def cancelling(powers: list[float]) -> Floats:
    """The weights of successive levels, coarsest first, that cancel these powers of the step."""
    weights = np.ones(1)
    for power in powers:
        weights = np.convolve(weights, np.array([-1.0, 2.0**power]) / (2.0**power - 1))
    return weights


def extrapolate(
    values: Floats, noise: Floats, powers: list[float], doubtful: bool
) -> tuple[Floats, Floats]:
    """For each column of four or more levels, the depth of extrapolation with the least error.

    If the powers are `doubtful`, no depth may claim to be much better than the plain levels.
    """
    best = values[-1]
    least = np.full(values.shape[1], math.inf)
    floor = weigh_changes(values, _DOUBTFUL_WEIGHTS) if doubtful else 0.0
    for depth in range(min(len(powers), len(values) - 4) + 1):
        weights = cancelling(powers[:depth])
        ends = range(len(values) - 2, len(values) + 1)
        limits = [weights @ values[end - depth - 1 : end] for end in ends]
        errors = weigh_changes(limits, _LIMIT_WEIGHTS if depth else _PLAIN_WEIGHTS)
        older, change = np.diff(limits, axis=0)
        ratio = np.nan_to_num(change / older).clip(0.0, _SLOWEST_RATIO)
        errors = np.maximum(errors, _TAIL_WEIGHT * np.abs(change) * ratio / (1 - ratio))
        # Changes vanish where the limits turn round, but more powers show it.
        for deeper in range(depth + 1, min(max(depth + 1, 2), len(powers)) + 1):
            further = cancelling(powers[:deeper]) @ values[-deeper - 1 :]
            errors = np.maximum(errors, _DEEPER_WEIGHT * np.abs(further - limits[2]))
        errors = _MARGIN * np.maximum(errors, floor) + np.abs(weights) @ noise[-depth - 1 :]
        best = np.where(errors < least, limits[2], best)
        least = np.minimum(errors, least)
    return best, least
