"""The Gauss transform of scattered points in one to three dimensions, linear in their number.

It computes  G(x_j) = Σ_k q_k · exp(-|x_j - y_k|²/2).  One dimension takes the Hermite transform. In
more, the kernel is the convolution of two narrower ones, and that integral is taken by the trapezoidal
rule on a grid: the charges are spread onto it and gathered from it, one axis at a time. Every term is
positive, so the relative error is the rule's, 2·exp(-π²/(2·spacing²)), in the tails too.
"""

import math

import numpy as np

from pricing.numerics.arrays import Floats
from pricing.numerics.gauss_transform import apply_transform, plan_transform
from pricing.numerics.normal import Mixture

# For a relative error of 5e-9 on each axis.
_SPACING, _MARGIN = 0.5, 3.0
_UNIT = Mixture(np.full(1, math.sqrt(2 * math.pi)), np.zeros(1), np.ones(1))
_CHUNK_ENTRIES = 2**20


def grid_size(widths: Floats) -> float:
    """How many grid points serve points that span these widths; a point costs about as many operations."""
    return float(np.prod((widths + 2 * _MARGIN) / _SPACING + 1)) if widths.size > 1 else 100.0


def _factors(points: Floats, axes: list[Floats]) -> tuple[Floats, Floats]:
    """Each point's narrow kernel on the first axis, and on the product of the others."""
    first, *others = (
        np.exp(-((points[:, k, None] - axis) ** 2).clip(max=100.0)) for k, axis in enumerate(axes)
    )
    rest = (
        others[0]
        if len(others) == 1
        else (others[0][:, :, None] * others[1][:, None]).reshape(len(points), -1)
    )
    return first, rest


def gauss_sums(sources: Floats, charges: Floats, targets: Floats) -> Floats:
    """G at rows of targets, for rows of sources."""
    sums = np.empty(len(targets))
    if sources.shape[1] == 1:
        by_source, by_target = sources[:, 0].argsort(), targets[:, 0].argsort()
        plan = plan_transform(
            sources[by_source, 0], targets[by_target, 0], _UNIT, 1e-13, 1.0, math.inf
        )
        sums[by_target] = apply_transform(plan, charges[by_source])
        return sums
    lows, highs = (
        np.minimum(sources.min(axis=0), targets.min(axis=0)),
        np.maximum(sources.max(axis=0), targets.max(axis=0)),
    )
    axes = [
        np.arange(low - _MARGIN, high + _MARGIN + _SPACING, _SPACING)
        for low, high in zip(lows, highs, strict=True)
    ]
    grid = np.zeros((axes[0].size, math.prod(axis.size for axis in axes[1:])))
    chunk = min(_CHUNK_ENTRIES // grid.shape[1] + 1, 1024)
    for start in range(0, len(sources), chunk):
        first, rest = _factors(sources[start : start + chunk], axes)
        grid += (first.T * charges[start : start + chunk]) @ rest
    for start in range(0, len(targets), chunk):
        first, rest = _factors(targets[start : start + chunk], axes)
        sums[start : start + chunk] = ((rest @ grid.T) * first).sum(axis=1)
    sums *= (_SPACING * math.sqrt(2 / math.pi)) ** len(axes)
    return sums
