"""The nearest least sum of squares within bounds, by Levenberg and Marquardt's method.

A step that a curved valley spoils is bent along it, by the curvature that its own failure shows (after
Transtrum and Sethna's geodesic acceleration). Each better point is yielded, so that a caller can stop
on a clock, or on reaching a known minimum. The tests hold it against SciPy's `least_squares`.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Floats

# Coordinates are like logs, and none moves by more than this in a step.
_LONGEST_STEP = 1.5
# The least damping, as a share of the largest curvature.
_LEAST_DAMPING = 1e-14
_MOST_FAILURES = 12


class Point(NamedTuple):
    """Coordinates, with the residuals there and their slopes."""

    place: Floats
    residuals: Floats
    slopes: Floats

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


# None where there is no model.
Evaluate = Callable[[Floats], Point | None]


def _cost(point: Point | None) -> float:
    return math.inf if point is None or math.isnan(point.cost) else point.cost


def descend(
    evaluate: Evaluate, point: Point, bounds: Floats, tolerance: float, damping: float = 1e-3
) -> Iterator[Point]:
    """Ever better points, until no step promises to cut the cost by the share `tolerance`."""
    low, high = bounds
    failures = 0
    while failures < _MOST_FAILURES:
        place, residuals, slopes = point
        cost = point.cost
        pull = -(residuals @ slopes)
        held = ((place <= low) & (pull < 0)) | ((place >= high) & (pull > 0))
        free = slopes * ~held
        curvature = free.T @ free
        scale = float(curvature.diagonal().max(initial=0.0))
        if not 0 < scale < math.inf:
            return
        while True:
            system = curvature + damping * scale * np.eye(place.size)
            step = np.linalg.solve(system, pull * ~held)
            if np.abs(step).max() > _LONGEST_STEP:
                damping *= 4
                failures = max(failures, 1)
            elif step @ pull > tolerance * cost:
                break
            elif failures or damping <= _LEAST_DAMPING:
                return
            else:  # it may be the damping that hides a gain
                damping = max(damping / 100, _LEAST_DAMPING)
        target = (place + step).clip(low, high)
        expected = residuals + slopes @ (target - place)
        promise = cost - float(expected @ expected)
        trial = evaluate(target) if promise > 0 else None
        if trial is not None and cost - _cost(trial) < promise / 4:
            bend = np.linalg.solve(system, (expected - trial.residuals) @ free)
            if bend @ bend < step @ step / 2:
                trial = min(trial, evaluate((target + bend).clip(low, high)), key=_cost)
        gain = cost - _cost(trial)
        if trial is None or gain <= 0:
            failures += 1
            damping *= 2.0 ** (failures + 1)
            continue
        failures = 0
        change = 1 / 8 if gain > 0.75 * promise else 1 / 2 if gain > promise / 4 else 2
        damping = max(damping * change, _LEAST_DAMPING)
        point = trial
        yield point
