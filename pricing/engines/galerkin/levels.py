"""How one level's resolution follows from the last."""

from typing import NamedTuple


class Schedule(NamedTuple):
    """What differs from one kind of process to another."""

    more_terms: int  # on each element, at each level
    cell: float  # the width of an element near the spot, over the scale of the density
    # The width of the element at a barrier over that, at the first level, and its share at the next.
    layer: float
    thinning: float
    first_steps: float  # that smooth a kink, at the first level
    least_steps: float  # in a year
    more_steps: float  # the factor at each level
    weights: tuple[float, ...]  # of the last changes between levels
