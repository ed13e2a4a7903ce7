"""First-order Greeks from one barely moved trade for each input, and one more that checks them all.

Over so short a step an engine makes the same choices, so the difference is the exact slope of the level
that it solved. The unmoved trade is the price's own solve. Three things can make that slope wrong.

- The engine may choose otherwise after all, or the price may bend or round. The last trade moves every
  input the other way at once, and what the slopes fail to foretell of its price shows all of these.
- A level's error has a slope too. The engine's estimate is a weighted change between levels, so its own
  slope is that same measure of the Greek. One change can be small by chance, so a second is taken.
- An error may run up and down as a grid passes over a kink, or grow fast beside a bend from early
  exercise. So a multiple of the price's estimate counts.

What is not then within its allowance is left to the longer steps of `differences`.
Tested on every engine against the Greeks of another, in tests/sweep/kinds/greeks.py.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pricing.core.budget import Budget
from pricing.numerics.arrays import EPSILON, Floats
from pricing.valuation.differences import Level, Prices, in_step
from pricing.valuation.promises import Accuracy, Greek, Input, Moves

# A step is this times the root of its input's scale, so that each adds a like bend to the check.
_STEP = 2e-7
_LONGEST_STEP = 1e-3  # over the scale
# Under this tolerance, over the spot, rounding and the bend leave a single step too few digits.
_FINEST = 0.99e-9
_PRICE_ROUNDINGS = 16.0
# The weights of what the check shows, and of a slope over its scale as a second guess at the bend, since
# the inputs' bends can cancel in the check.
_CHECK_WEIGHT = 10.0  # fitted
_BEND_WEIGHT = 3.0  # fitted
# Those of the slope of the price's estimate, of that of delta's, and of the change from the last level.
_ESTIMATE_WEIGHT = 4.0  # fitted
_DELTA_WEIGHT = 2.0  # fitted
_CHANGE_WEIGHT = 4.0  # fitted
# How many times the price's estimate an error may gain over one scale of the input.
_WAVES = 6.0  # fitted
# The same where kinks fall anywhere in a cell, so that the error runs up and down with each cell passed.
_WAVES_IN_CELLS = 50.0  # fitted
_ON_CELLS = "conv", "pide", "multinomial_fgt", "amin_fgt"
# Up to so many levels past the price's are solved, for a Greek within so many times its allowance.
_MORE_LEVELS = 2
_WITHIN_REACH = 15.0


def _streams(
    sources: list[Input], steps: Floats, prices_of: Callable[[Moves], Prices]
) -> tuple[list[Prices], Floats] | None:
    """The moved trades and then the check, with its moves in steps. An input at a limit goes on."""
    for turn in (-1.0, 2.0):
        turns = np.array([2.0 if source.side else turn for source in sources])
        with contextlib.suppress(ValueError, ArithmeticError, MemoryError):
            check = prices_of(list(zip(sources, (turns * steps).tolist(), strict=True)))
            moved = [prices_of([move]) for move in zip(sources, steps.tolist(), strict=True)]
            return [*moved, check], turns
    return None


def _estimates(
    levels: Iterator[Sequence[Level]],
    steps: Floats,
    turns: Floats,
    scales: Floats,
    growths: Floats,
    on_cells: bool,
    deviation: float,
    size: float,
) -> Iterator[tuple[Floats, Floats, Floats, float]]:
    """At each level: the slopes, their errors with and without the second measure, and the price's."""
    lengths = np.abs(steps)
    last = np.full(steps.size, math.inf)
    for base, *moved, check in levels:
        rises = np.array([each.price - base.price for each in moved])
        unexplained = abs(check.price - base.price - turns @ rises)
        rounding = _PRICE_ROUNDINGS * EPSILON * (size + abs(base.price))
        slopes = rises / steps
        of_price, of_delta, _ = np.abs([each.errors - base.errors for each in moved]).T / lengths
        errors = growths * base.errors[0] + _BEND_WEIGHT * np.abs(slopes) * lengths / scales
        errors += (_CHECK_WEIGHT * unexplained + rounding) / lengths
        # A price that was raised to the payoff has no slope, though the spot may be just short of the
        # boundary. Delta's error says by how much, and the boundary moves by about a deviation.
        errors += (rises == 0) * growths * deviation * base.errors[1]
        first = _ESTIMATE_WEIGHT * of_price
        change = _CHANGE_WEIGHT * np.abs(slopes - last)
        second = np.minimum(change, _DELTA_WEIGHT * deviation * of_delta)
        if on_cells:  # the last level may be as good as this one, so its change is not passed over
            second = np.where(np.isfinite(change), change, second)
        yield slopes, errors + np.maximum(first, second), errors + first, base.errors[0]
        last = slopes


def nudged(
    sources: list[Input],
    unmoved: Prices,
    prices_of: Callable[[Moves], Prices],
    accuracy: Accuracy,
    engine: str,
    deviation: float,
    budget: Budget,
) -> dict[Input, float]:
    """The slopes in those of these inputs for which they are within what is allowed.

    `prices_of` must plan a moved trade just as the `unmoved` one was planned.
    """
    found: dict[Input, float] = {}
    sources = [source for source in sources if source.bend]
    if not sources or accuracy.tolerance < _FINEST * accuracy.size:
        return found
    scales = np.array([source.scale for source in sources])
    steps = np.minimum(_STEP * np.sqrt(scales), _LONGEST_STEP * scales)
    steps *= [source.side or 1 for source in sources]
    if (planned := _streams(sources, steps, prices_of)) is None:
        return found
    streams, turns = planned
    on_cells = engine in _ON_CELLS
    # The gain from exercise, and its error, grow like a low power of the distance from a bend.
    waves = _WAVES_IN_CELLS if on_cells else _WAVES
    growths = waves / scales + [1 / source.bend for source in sources]
    levels = in_step([unmoved, *streams], budget)
    beyond = 0
    estimates = _estimates(
        levels, steps, turns, scales, growths, on_cells, deviation, accuracy.size
    )
    for *numbers, own in estimates:
        nearest = math.inf
        for source, (slope, error, least) in zip(
            sources, np.transpose(numbers).tolist(), strict=True
        ):
            allowed = accuracy.allowed(Greek(source.name), source, slope)
            if error <= allowed:
                found[source] = slope + 0.0
            elif source not in found:
                nearest = min(nearest, least / allowed)
        beyond += own <= accuracy.tolerance
        is_hopeless = beyond > _MORE_LEVELS or (beyond and nearest > _WITHIN_REACH)
        if len(found) == len(sources) or is_hopeless:
            break
    return found
