"""The derivatives of a price or of its delta in one input, by fourth-order differences.

The moved trades are refined in step, so each difference is between like levels, and on one grid
where the engine has a grid. Their errors then move together and all but cancel.

Early exercise makes the price's curvature jump: where the boundary passes the spot, and where a rate
passes zero or the yield. Nothing says beforehand how near such a point is. So the step shrinks until the
five prices show that none lies among them, or that it does no harm.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget, OutOfTimeError
from pricing.core.problem import Notice
from pricing.errors import PricingError
from pricing.methods.sobol import margin
from pricing.numerics.arrays import Flags, Floats
from pricing.valuation.promises import Accuracy, Greek, Input, Moves

# Each level at least cuts the error to four fifths, so what is left is under four changes.
_CHANGES_LEFT = 4.0
# A level whose estimate is this many times the next one's may have had none. Its change then counts so much.
_NO_ESTIMATE = 1e3
_OLDER_CHANGE = 0.5  # fitted
# Prices that all equal the payoff show nothing of how far the boundary moves, so that counts more.
_RAISED_WEIGHT = 6.0  # fitted
# Over the input's scale, the fourth-order error is about the second-order one times the step
# squared. The estimate allows this factor times one power of the step, which is 250 times as much.
_TRUNCATION_FACTOR = 5.0
# The price may be far sharper than the scale says, as under pure jumps over a few hours. A leap among the
# moves parts the two orders by a twelfth of the prices' range, and costs at most seven times that gap.
_LEAP_FACTOR = 12 * 7.0

# What a simulation's runs do not show, its steps' bias above all, changes by at most this many times
# itself over one scale of an input.
_BIAS_WAVES = 3.0  # fitted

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
# A simulation stops at this many times the error that is allowed, and then warns.
_SAMPLED = 20.0
# A kink's differences fall as the step, and a smooth price's as its square. This power parts them.
# For a second derivative all three powers are one less.
_SMOOTH_POWER = 1.5
_FAILURES = (OutOfTimeError, MemoryError, ArithmeticError, PricingError)


class _Stencil(NamedTuple):
    moves: tuple[int, ...]  # in steps, evenly spaced
    weights: tuple[int, ...]  # of fourth order, times 12
    second_order: tuple[int, ...]
    # One jump in curvature, anywhere among the moves, costs under this share of |Δ³| + |Δ⁴|.
    # So does the jump in delta's slope that comes with it.
    kink_share: float


# By the side to which the input moves, and the order of the derivative.
# One side is for an input at its limit.
_STENCILS = {
    (0, 1): _Stencil((-2, -1, 0, 1, 2), (1, -8, 0, 8, -1), (0, -6, 0, 6, 0), 0.5),
    (1, 1): _Stencil((0, 1, 2, 3, 4), (-25, 48, -36, 16, -3), (-18, 24, -6, 0, 0), 1.5),
    (-1, 1): _Stencil((0, -1, -2, -3, -4), (25, -48, 36, -16, 3), (18, -24, 6, 0, 0), 1.5),
    (0, 2): _Stencil((-2, -1, 0, 1, 2), (-1, 16, -30, 16, -1), (0, 12, -24, 12, 0), 1.0),
    (1, 2): _Stencil((0, 1, 2, 3, 4), (35, -104, 114, -56, 11), (24, -60, 48, -12, 0), 3.5),
    (-1, 2): _Stencil((0, -1, -2, -3, -4), (35, -104, 114, -56, 11), (24, -60, 48, -12, 0), 3.5),
}


class Level(NamedTuple):
    """A moved trade at one resolution."""

    price: float
    errors: Floats  # in currency: the price's, delta's times the spot, and gamma's times its square
    deltas: Floats  # one for each asset
    doubts: Floats  # their errors
    runs: Floats | None = None  # as in a `Solution`, in currency


Prices = Callable[[Budget], Iterator[Level]]


class Repricing(NamedTuple):
    """How moved trades are priced."""

    tolerance: float  # in currency
    spot: float
    simulates: bool
    deviation: float  # of the log spot at maturity
    prices_of: Callable[[Moves], Prices]  # raises ValueError if there is no such trade to price
    is_fixed: bool = False  # whether settings hold the resolution, so that levels show no change


class _Estimate(NamedTuple):
    value: float = math.nan
    truncation: float = math.inf  # from the size of the step
    noise: float = math.inf  # from the errors of the prices

    @property
    def error(self) -> float:
        return self.truncation + self.noise


def in_step(moved: list[Prices], budget: Budget) -> Iterator[list[Level]]:
    """The moved trades' numbers, until none gets finer or the budget ends."""
    streams = [prices(budget) for prices in moved]
    with contextlib.suppress(*_FAILURES):
        rows = [next(stream) for stream in streams]
        while True:
            yield rows
            finer = [next(stream, None) for stream in streams]
            if not any(finer):
                return
            rows = [new or old for new, old in zip(finer, rows, strict=True)]


class _Moves:
    """The trades that one input moves. Each is solved once, however many Greeks read it."""

    def __init__(
        self, source: Input, accuracy: Accuracy, repricing: Repricing, budget: Budget, bends: bool
    ) -> None:
        self.repricing = repricing
        self.source = source
        self.accuracy = accuracy
        self._budget = budget
        self._needs_middle = bends or accuracy.early_exercise
        self._by_step: dict[float, tuple[int, Flags, Iterator[list[Level]]]] = {}

    def _planned(self, step: float) -> tuple[int, Flags, Iterator[list[Level]]]:
        source = self.source
        # Where exercise starts to pay, no step is short enough, and the differences would not show it.
        is_bound = source.side and source.name != "theta"
        for side in (source.side,) if is_bound else dict.fromkeys((source.side, 0, 1, -1)):
            stencil = _STENCILS[side, 1]
            used = (np.array(stencil.weights) != 0) | self._needs_middle
            moves = step * np.array(stencil.moves)[used]
            with contextlib.suppress(ValueError, ArithmeticError, MemoryError):
                sizes = (np.abs(moves) if source.is_even else moves).tolist()
                moved = [self.repricing.prices_of([(source, size)]) for size in sizes]
                return side, used, in_step(moved, self._budget)
        return 0, used, iter(())

    def at(self, step: float) -> tuple[int, Flags, Iterator[list[Level]]]:
        """The stencil's side, which of its moves are made, and their levels from the first on."""
        side, used, levels = self._by_step.get(step) or self._planned(step)
        kept, levels = itertools.tee(levels)
        self._by_step[step] = side, used, kept
        return side, used, levels


def _sampled_noise(greek: Greek, moves: _Moves, rows: list[Level], weights: Floats) -> float:
    """The moved trades share their paths, so each run has its own Greek, and their scatter is its error."""
    runs = np.array([row.runs for row in rows])
    scatter = margin(np.tensordot(weights, runs, 1))
    unseen = np.array([row.errors[:2] - margin(own) for row, own in zip(rows, runs, strict=True)])
    bias = (
        np.abs(weights @ unseen)
        + _BIAS_WAVES * np.abs(unseen).max(axis=0) / moves.source.scale**greek.order
    )
    noise = scatter + bias
    # Delta is the price over the spot if today's fixing set the strike.
    return float(noise[0] if greek.asset is None else noise.max() / moves.repricing.spot)


def _estimates(greek: Greek, moves: _Moves, step: float) -> Iterator[tuple[_Estimate, float]]:
    """At this step, each level's derivative, and the worst error of its prices."""
    source, accuracy, asset = moves.source, moves.accuracy, greek.asset
    side, used, levels = moves.at(step)
    stencil = _STENCILS[side, greek.order]
    weights = np.array(stencil.weights)[used] / (12 * step**greek.order)
    second_order = np.array(stencil.second_order)[used] / (12 * step**greek.order)
    # A move of one scale shifts an exercise boundary by about a deviation, and the errors with it.
    shift = (moves.repricing.deviation / source.scale) ** greek.order
    # A second derivative to one side is only of third order.
    left = 1.0 if side and greek.order > 1 else _TRUNCATION_FACTOR * step / source.scale
    last = change = last_noise = math.nan
    shares: list[float] = []  # at each level, the share of the noise that its change shows
    for rows in levels:
        worst = np.max([row.errors for row in rows], axis=0)
        if asset is None:
            values, errors = np.array([(row.price, row.errors[0]) for row in rows]).T
        else:
            values, errors = np.array([(row.deltas[asset], row.doubts[asset]) for row in rows]).T
        values -= values[0]
        value = float(weights @ values)
        noise = float(np.abs(weights) @ errors)  # if none of the errors cancel
        older = _OLDER_CHANGE * change if last_noise > _NO_ESTIMATE * noise else 0.0
        change, last, last_noise = abs(value - last), value, noise
        uncancelled = _CHANGES_LEFT * change
        if accuracy.early_exercise:
            third = np.diff(values, 3)
            bends = abs(third.mean()) + abs(third[1] - third[0])
            truncation = stencil.kink_share * bends / step**greek.order
            shifted = shift * worst[2 if greek.is_of_second_order else 1]
            # If all were raised to the payoff, the spot may yet be just short of the boundary.
            if not values.any():
                shifted *= _RAISED_WEIGHT + source.scale / (source.bend or math.inf)
            uncancelled = max(uncancelled, shifted if asset is None else shifted / accuracy.size)
        else:
            gap = abs(value - second_order @ values)
            leap = _LEAP_FACTOR * gap * step**greek.order / (np.ptp(values) or 1.0)
            truncation = max(left, leap) * gap
            # A random rule's levels can agree by chance, so take the worst share of two or more.
            if noise and not math.isnan(uncancelled):
                shares.append(uncancelled / noise)
            uncancelled = max(noise * max(shares), older) if len(shares) > 1 else noise
            if all(row.runs is not None for row in rows):
                uncancelled = _sampled_noise(greek, moves, rows, weights)
        if 0 < uncancelled < noise and not moves.repricing.is_fixed:
            noise = uncancelled
        yield _Estimate(value, truncation, noise), worst[0]


def _smooth(greek: Greek, moves: _Moves) -> _Estimate:
    """One step, which balances a fourth-order error against the prices' own."""
    source, accuracy = moves.source, moves.accuracy
    tolerance = moves.repricing.tolerance
    balanced = (tolerance / accuracy.size) ** (1 / 5) / 2
    step = source.scale * min(max(balanced, _SHORTEST_STEP), _LONGEST_STEP)
    estimate = _Estimate()
    for estimate, worst in _estimates(greek, moves, step):
        allowed = accuracy.allowed(greek, source, estimate.value)
        quiet = _AIM * allowed if greek.is_of_second_order else _QUIET * tolerance / step
        is_quiet = estimate.noise <= quiet or worst <= tolerance
        if is_quiet and (estimate.error <= allowed or estimate.noise < estimate.truncation):
            break
    return estimate


def _refined(greek: Greek, moves: _Moves, step: float) -> _Estimate:
    """The first level that is good enough, or that shows the step to be too long."""
    best = last = _Estimate()
    for estimate, _ in _estimates(greek, moves, step):
        allowed = moves.accuracy.allowed(greek, moves.source, estimate.value)
        if estimate.error <= allowed:
            return estimate
        # Noise shows in the higher differences too, but it changes from level to level.
        steady = abs(estimate.truncation - last.truncation) < _STEADY * estimate.truncation
        if steady and estimate.truncation > max(allowed / 2, estimate.noise):
            return estimate
        best = min(best, estimate, key=lambda each: each.error)
        last = estimate
    return best


def _kinked(greek: Greek, moves: _Moves) -> _Estimate:
    """Ever shorter steps, until one is good enough or the prices' own errors take over."""
    source = moves.source
    step = _LONGEST_STEP * source.scale
    # A long step to one side could miss a bend just beside the input, so it is a last resort.
    step = min(step, max(0.4 * source.room, step / 100))
    best = last = _Estimate()
    shrink = 0.0
    for _ in range(_MOST_STEPS):
        estimate = latest = _refined(greek, moves, step)
        change = abs(estimate.value - last.value)
        # Differences that fall this fast are a smooth price's, whose error is under the last change.
        if estimate.truncation < last.truncation * shrink ** (_SMOOTH_POWER + 1 - greek.order):
            estimate = estimate._replace(truncation=min(estimate.truncation, change))
        elif estimate.truncation > last.truncation / 2:  # the slope may drift as the step's log
            drift = abs(best.value - latest.value) - latest.noise
            best = best._replace(truncation=max(best.truncation, drift))
            estimate = estimate._replace(truncation=max(latest.truncation, _CHANGES_LEFT * change))
        best = min(best, estimate, key=lambda each: each.error)
        allowed = moves.accuracy.allowed(greek, source, best.value)
        if best.error <= allowed or not estimate.noise < estimate.truncation:
            break
        shrink = float(np.clip(_AIM * allowed / estimate.truncation, *_SHRINK_RANGE))
        if greek.is_of_second_order:  # it has less room for noise, and its kin take the same steps
            shrink = _SHRINK_RANGE[1]
        step *= shrink
        last = latest
    return best


def _doubt(name: str, error: float) -> str:
    if math.isnan(error):
        return f"{name} could not be found within the limits."
    return f"{name} may be off by {error:.2g}."


def sensitivities(
    work: list[tuple[Input, list[Greek]]], accuracy: Accuracy, repricing: Repricing, budget: Budget
) -> tuple[dict[str, list[float | None]], list[Notice]]:
    """Each Greek's values, with None for one not reached. The inputs share the time equally."""
    differentiate = _kinked if accuracy.early_exercise else _smooth
    aim = accuracy.eased(_SAMPLED) if repricing.simulates else accuracy
    values: dict[str, list[float | None]] = {}
    doubts: dict[str, float] = {}  # the largest among the assets
    for done, (source, greeks) in enumerate(work):
        bends = any(greek.order > 1 for greek in greeks)
        moves = _Moves(source, aim, repricing, budget.share(len(work) - done), bends)
        for greek in greeks:
            own = values.setdefault(greek.name, [])
            if not source.scale or (source.is_even and greek.order == 1):  # it is known to be zero
                own.append(0.0)
                continue
            found = differentiate(greek, moves)
            name = greek.name.capitalize().replace("_", " ")
            own.append(found.value + 0.0 if math.isfinite(found.value) else None)
            if own[-1] is None:
                doubts[name] = math.nan
            elif not found.error <= accuracy.allowed(greek, source, found.value):
                doubts[name] = float(np.maximum(doubts.get(name, 0.0), found.error))
    message = " ".join(itertools.starmap(_doubt, doubts.items()))
    return values, [Notice(code="greeks_inaccurate", message=message)] if doubts else []
