"""A price's derivative in one input, by fourth-order differences.

The moved trades are refined in step, so each difference is between like levels, and on one grid
where the engine has a grid. Their errors then move together and all but cancel.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pricing.budget import Budget, OutOfTimeError
from pricing.errors import PricingError
from pricing.result import PriceWarning

# Prices and their errors, level by level.
Prices = Callable[[Budget], Iterator[tuple[float, float]]]

# A Greek is good to this many tolerances over its input's scale, or a warning says that it is not.
ALLOWANCE = 1e3
# Moves, their weights, and weights of second order. The later ones are for an input at its limit.
_STENCILS = (
    ((1, -1, 2, -2), (8, -8, -1, 1), (6, -6, 0, 0)),
    ((0, 1, 2, 3, 4), (-25, 48, -36, 16, -3), (-18, 24, -6, 0, 0)),
    ((0, -1, -2, -3, -4), (25, -48, 36, -16, 3), (18, -24, 6, 0, 0)),
)


class Input(NamedTuple):
    """Something that the price depends on."""

    name: str  # of the Greek
    scale: float  # a move that would change the price's shape
    moved: Callable[[float], Prices]  # raises ValueError for a move that cannot be priced


def _differentiate(
    source: Input, tolerance: float, size: float, budget: Budget
) -> tuple[float, float]:
    """The derivative and its error, for prices of this size that are good to this tolerance."""
    share = min(max(0.5 * (tolerance / size) ** 0.2, 1e-3), 0.02)
    step, value, error, last = share * source.scale, math.nan, math.inf, math.nan
    for stencil in _STENCILS:
        try:
            streams = [source.moved(move * step)(budget) for move in stencil[0]]
        except (ValueError, ArithmeticError, MemoryError):
            continue
        weights, rough = np.array(stencil[1:]) / (12 * step)
        noise = np.abs(weights).sum() * tolerance
        try:
            for level in zip(*streams, strict=False):
                prices, errors = np.array(level).T
                prices -= prices[0]
                latest, bound = float(weights @ prices), float(np.abs(weights) @ errors)
                change, last = abs(latest - last), latest
                bound = min(bound, 4 * change) if change > 0 else bound
                value, error = latest, bound + 5 * share * abs(latest - rough @ prices)
                if bound <= 0.3 * noise or errors.max() <= tolerance:
                    break
        except (OutOfTimeError, MemoryError, ArithmeticError, PricingError):
            pass
        break
    return value, error


def sensitivities(
    inputs: list[Input], tolerances: tuple[float, float], size: float, budget: Budget
) -> tuple[list[float | None], list[PriceWarning]]:
    """Each input's derivative, in an equal share of the time left, or None if it was not reached.

    `tolerances` are the request's and the moved trades'.
    """
    values: list[float | None] = []
    doubts: dict[str, str] = {}
    for done, source in enumerate(inputs):
        if not source.scale:  # it is known to have no effect
            values.append(0.0)
            continue
        value, error = _differentiate(source, tolerances[1], size, budget.share(len(inputs) - done))
        values.append(value + 0.0 if math.isfinite(value) else None)
        if values[-1] is None:
            doubts[source.name] = (
                f"{source.name.capitalize()} could not be found within the limits."
            )
        elif error > ALLOWANCE * tolerances[0] / source.scale:
            doubts.setdefault(source.name, f"{source.name.capitalize()} may be off by {error:.2g}.")
    warning = PriceWarning(code="greeks_inaccurate", message=" ".join(doubts.values()))
    return values, [warning] if doubts else []
