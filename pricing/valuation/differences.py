"""A price's derivative in one input, by fourth-order differences.

The moved trades are refined in step, so each difference is between like levels, and on one grid
where the engine has a grid. Their errors then move together and all but cancel.

Early exercise makes the price's curvature jump: where the boundary passes the spot, and where a rate
passes zero or the yield. Nothing says beforehand how near such a point is. So the step shrinks until the
five prices show that none lies among them, or that it does no harm.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pricing.core.budget import Budget, OutOfTimeError
from pricing.core.problem import Notice
from pricing.errors import PricingError
from pricing.numerics.arrays import Floats

# Level by level, in currency: the price, its error, and delta's error times the spot.
Prices = Callable[[Budget], Iterator[tuple[float, float, float]]]

# The scale of vega at a volatility of zero. Elsewhere it is the volatility.
ZERO_VOLATILITY_SCALE = 0.01
# The deviation that sets the scales of theta and rho is at least this.
_LEAST_DEVIATION = 1e-3
# A Greek is good to this many tolerances over its input's scale, or a warning says that it is not.
ALLOWANCE = 1e3
# At the default tolerance, it is also good to this share of itself or of the spot.
_OF_ITSELF = 1e-3
_OF_THE_SPOT = 1e-5
# Each level at least cuts the error to four fifths, so what is left is under four changes.
_CHANGES_LEFT = 4.0
# Over the input's scale, the fourth-order error is about the second-order one times the step
# squared. The estimate allows this factor times one power of the step, which is 250 times as much.
_TRUNCATION_FACTOR = 5.0

# The rest set how the work goes, and are no part of an error estimate.
# Steps over the input's scale. With early exercise the first is the longest.
_SHORTEST_STEP = 1e-3
_LONGEST_STEP = 0.02
# A smooth price's levels stop at a noise of this many tolerances over the step. It is 0.3 of what
# prices at the tolerance could give, since the central weights add up to 1.5.
_QUIET = 0.45
# A truncation that changes by less than this share between levels is not noise.
_STEADY = 0.2
# A shorter step aims at this share of the allowed error, and is this share of the last step.
_AIM = 0.3
_SHRINK_RANGE = (1 / 16, 1 / 3)
_MOST_STEPS = 8
# A kink's differences fall as the step, and a smooth price's as its square. This power parts them.
_SMOOTH_POWER = 1.5
_FAILURES = (OutOfTimeError, MemoryError, ArithmeticError, PricingError)


class _Stencil(NamedTuple):
    moves: tuple[int, ...]  # in steps, evenly spaced
    weights: tuple[int, ...]  # of fourth order, times 12
    second_order: tuple[int, ...]
    # One jump in curvature, anywhere among the moves, costs under this share of |Δ³| + |Δ⁴|.
    kink_share: float


# By the side to which the input moves. One side is for an input at its limit.
_STENCILS = {
    0: _Stencil((-2, -1, 0, 1, 2), (1, -8, 0, 8, -1), (0, -6, 0, 6, 0), 0.5),
    1: _Stencil((0, 1, 2, 3, 4), (-25, 48, -36, 16, -3), (-18, 24, -6, 0, 0), 1.5),
    -1: _Stencil((0, -1, -2, -3, -4), (25, -48, 36, -16, 3), (18, -24, 6, 0, 0), 1.5),
}


class Input(NamedTuple):
    """Something that the price depends on."""

    name: str  # of the Greek
    scale: float  # a move that would change the price's shape
    moved: Callable[[float], Any]  # the trade after a move, or ValueError if there is none
    side: int = 0  # 1 or -1 if the price is smooth to that side alone
    room: float = math.inf  # with early exercise, how far it can move before the method changes


def scales(
    deviation: float, drift: float, maturity: float, next_date: float
) -> tuple[float, float]:
    """The scales of theta and rho, from the log spot's deviation and drift over the life."""
    if not maturity:
        return 0.0, 0.0
    deviation = min(max(deviation, _LEAST_DEVIATION), 1.0)
    time_to_drift = maturity * deviation / abs(drift) if drift else math.inf
    return min(next_date, time_to_drift, 1.0), min(deviation / maturity, 1.0)


class Accuracy(NamedTuple):
    """What is asked of a trade's Greeks. Tolerances are in currency."""

    size: float  # the spot, or a basket's scale
    tolerance: float  # the request's
    default_tolerance: float
    moved_tolerance: float
    deviation: float  # of the log spot at maturity
    early_exercise: bool
    prices_of: Callable[[Any], Prices]  # a moved trade; raises ValueError if it cannot be priced

    def allowed(self, source: Input, value: float) -> float:
        """How far this Greek may be off with no warning."""
        at_default = max(_OF_ITSELF * abs(value), _OF_THE_SPOT * self.size)
        loosening = max(self.tolerance / self.default_tolerance, 1.0)
        return min(ALLOWANCE * self.tolerance / source.scale, at_default * loosening)


class _Estimate(NamedTuple):
    value: float = math.nan
    truncation: float = math.inf  # from the size of the step
    noise: float = math.inf  # from the errors of the prices

    @property
    def error(self) -> float:
        return self.truncation + self.noise


def _in_step(moved: list[Prices], budget: Budget) -> Iterator[Floats]:
    """The moved trades' numbers, a column each, until none gets finer or the budget ends."""
    streams = [prices(budget) for prices in moved]
    with contextlib.suppress(*_FAILURES):
        rows = [next(stream) for stream in streams]
        while True:
            yield np.array(rows).T
            finer = [next(stream, None) for stream in streams]
            if not any(finer):
                return
            rows = [new or old for new, old in zip(finer, rows, strict=True)]


def _estimates(
    source: Input, step: float, accuracy: Accuracy, budget: Budget
) -> Iterator[tuple[_Estimate, float]]:
    """At this step, each level's derivative, and the worst error of its prices."""
    for side in dict.fromkeys((source.side, 0, 1, -1)):
        stencil = _STENCILS[side]
        used = (np.array(stencil.weights) != 0) | accuracy.early_exercise
        moves = np.array(stencil.moves)[used].tolist()
        with contextlib.suppress(ValueError, ArithmeticError, MemoryError):
            moved = [accuracy.prices_of(source.moved(move * step)) for move in moves]
            break
    else:
        return
    weights = np.array(stencil.weights)[used] / (12 * step)
    second_order = np.array(stencil.second_order)[used] / (12 * step)
    last = math.nan
    shares: list[float] = []  # at each level, the share of the noise that its change shows
    for prices, errors, delta_errors in _in_step(moved, budget):
        prices -= prices[0]
        value = float(weights @ prices)
        noise = float(np.abs(weights) @ errors)  # if none of the errors cancel
        uncancelled = _CHANGES_LEFT * abs(value - last)
        last = value
        if accuracy.early_exercise:
            third = np.diff(prices, 3)
            bends = abs(third.mean()) + abs(third[1] - third[0])
            truncation = stencil.kink_share * bends / step
            # A move of one scale shifts the boundary by about a deviation, and delta's error with it.
            uncancelled = max(uncancelled, delta_errors.max() * accuracy.deviation / source.scale)
        else:
            gap = abs(value - second_order @ prices)
            truncation = _TRUNCATION_FACTOR * step / source.scale * gap
            # A random rule's levels can agree by chance, so take the worst share of two or more.
            if noise and not math.isnan(uncancelled):
                shares.append(uncancelled / noise)
            uncancelled = noise * max(shares) if len(shares) > 1 else noise
        if 0 < uncancelled < noise:
            noise = uncancelled
        yield _Estimate(value, truncation, noise), errors.max()


def _smooth(source: Input, accuracy: Accuracy, budget: Budget) -> _Estimate:
    """One step, which balances a fourth-order error against the prices' own."""
    tolerance = accuracy.moved_tolerance
    balanced = (tolerance / accuracy.size) ** (1 / 5) / 2
    step = source.scale * min(max(balanced, _SHORTEST_STEP), _LONGEST_STEP)
    estimate = _Estimate()
    for estimate, worst in _estimates(source, step, accuracy, budget):
        is_quiet = estimate.noise <= _QUIET * tolerance / step or worst <= tolerance
        is_allowed = estimate.error <= accuracy.allowed(source, estimate.value)
        if is_quiet and (is_allowed or estimate.noise < estimate.truncation):
            break
    return estimate


def _refined(source: Input, step: float, accuracy: Accuracy, budget: Budget) -> _Estimate:
    """The first level that is good enough, or that shows the step to be too long."""
    best = last = _Estimate()
    for estimate, _ in _estimates(source, step, accuracy, budget):
        allowed = accuracy.allowed(source, estimate.value)
        if estimate.error <= allowed:
            return estimate
        # Noise shows in the higher differences too, but it changes from level to level.
        steady = abs(estimate.truncation - last.truncation) < _STEADY * estimate.truncation
        if steady and estimate.truncation > max(allowed / 2, estimate.noise):
            return estimate
        best = min(best, estimate, key=lambda each: each.error)
        last = estimate
    return best


def _kinked(source: Input, accuracy: Accuracy, budget: Budget) -> _Estimate:
    """Ever shorter steps, until one is good enough or the prices' own errors take over."""
    step = _LONGEST_STEP * source.scale
    # A long step to one side could miss a bend just beside the input, so it is a last resort.
    step = min(step, max(0.4 * source.room, step / 100))
    best = last = _Estimate()
    shrink = 0.0
    for _ in range(_MOST_STEPS):
        estimate = latest = _refined(source, step, accuracy, budget)
        # Differences that fall this fast are a smooth price's, whose error is under the last change.
        if estimate.truncation < last.truncation * shrink**_SMOOTH_POWER:
            change = abs(estimate.value - last.value)
            estimate = estimate._replace(truncation=min(estimate.truncation, change))
        best = min(best, estimate, key=lambda each: each.error)
        allowed = accuracy.allowed(source, best.value)
        if best.error <= allowed or not estimate.noise < estimate.truncation:
            break
        shrink = float(np.clip(_AIM * allowed / estimate.truncation, *_SHRINK_RANGE))
        step *= shrink
        last = latest
    return best


def sensitivities(
    inputs: list[Input], accuracy: Accuracy, budget: Budget
) -> tuple[list[float | None], list[Notice]]:
    """Each input's derivative, in an equal share of the time left, or None if it was not reached."""
    differentiate = _kinked if accuracy.early_exercise else _smooth
    values: list[float | None] = []
    doubts: dict[str, str] = {}
    for done, source in enumerate(inputs):
        if not source.scale:  # it is known to have no effect
            values.append(0.0)
            continue
        found = differentiate(source, accuracy, budget.share(len(inputs) - done))
        name = source.name.capitalize()
        values.append(found.value + 0.0 if math.isfinite(found.value) else None)
        if values[-1] is None:
            doubts[name] = f"{name} could not be found within the limits."
        elif found.error > accuracy.allowed(source, found.value):
            doubts.setdefault(name, f"{name} may be off by {found.error:.2g}.")
    warning = Notice(code="greeks_inaccurate", message=" ".join(doubts.values()))
    return values, [warning] if doubts else []
