"""Bounds on the paths under local volatility."""

import numpy as np

from pricing.core.surface import Smile, Surface
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Integers


def _indices(timeline: Timeline, surface: Surface) -> Integers:
    """Which of the smiles holds in the middle of each step."""
    middles = (timeline.times[:-1] + timeline.times[1:]) / 2
    return surface.starts.searchsorted(middles, "right") - 1


def smiles_on(timeline: Timeline, surface: Surface, spot: float) -> list[Smile]:
    """Each step's smile in the walk's variable, if the timeline has a date for every change.

    Steps that share a smile share the one object.
    """
    seen = [smile.seen_from(spot, timeline.events.mirrored) for smile in surface.smiles]
    return [seen[index] for index in _indices(timeline, surface).tolist()]


def at_highest(timeline: Timeline, surface: Surface) -> Timeline:
    """The timeline with each smile's highest variance, whose Chernoff bounds hold for the smile too."""
    highest = np.array([smile.volatilities.max() for smile in surface.smiles]) ** 2
    variances = highest[_indices(timeline, surface)] * timeline.steps.lengths
    return timeline._replace(
        steps=timeline.steps._replace(variances=variances),
        life=timeline.life._replace(variance=float(variances.sum())),
    )
