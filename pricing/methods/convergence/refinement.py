"""Solve at growing resolution until the tolerance or a limit is met."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pricing.core.budget import Budget, Limits, OutOfTimeError
from pricing.core.problem import Legs, Solution, Task
from pricing.errors import PricingError, bad_field, refusal
from pricing.numerics.arrays import EPSILON, Floats

# Values stay finite when multiplied or divided by any spot.
_LARGEST = 1e290
# An error, over the spot, below which a solution is worth stopping at.
_OF_SOME_USE = 1e-3
# Weights of the changes between Richardson limits, and between the plain values behind them.
_LIMIT_WEIGHTS = (1 / 16, 1 / 3, 2.0)  # fitted
_PLAIN_WEIGHTS = (1 / 25,)  # fitted
# The same with only three levels, when little is known.
_FIRST_PLAIN_WEIGHTS = (3.0, 4.0)  # fitted
_FIRST_LIMIT_WEIGHTS = (4.0,)  # fitted
# A normal density's slope is z/deviation times itself, and paths with |z| above this hardly count.
DEVIATIONS = 3.0
# The ways in which an engine fails to get any solution.
FAILURES = OutOfTimeError, MemoryError, ArithmeticError


def worst(sizes: Floats) -> Floats:
    """For a ladder's rows, the largest in each column; any other solution's numbers as they are."""
    return sizes if sizes.ndim < 2 else sizes[0] if len(sizes) == 1 else sizes.max(axis=0)


def weigh_changes(levels: Sequence[Floats] | Floats, weights: Sequence[float]) -> Floats:
    """The error of the last level: the largest of the latest changes between levels, each weighted.

    The weights run from the oldest change to the newest; with too few levels the first are unused.
    One change can be small by chance, which is why the older ones count. A constant whose line ends
    in `# fitted` has no derivation, and tests/sweep/factors.py measures how far it could be lowered.
    """
    errors = weights[-1] * worst(np.abs(levels[-1] - levels[-2]))
    for age in range(2, min(len(weights) + 1, len(levels))):
        errors = np.maximum(errors, weights[-age] * worst(np.abs(levels[-age] - levels[-age - 1])))
    return errors


def greek_growth(deviation: float) -> Floats:
    """How much of an error in the value can be in the price, delta and gamma, after this deviation."""
    return (1 + DEVIATIONS / deviation) ** np.arange(3.0)


def floor_greeks(errors: Floats, frequency: float) -> None:
    """Raise delta's error to that of a wave with the price's error and this frequency, and so gamma's."""
    for order in (1, 2):
        errors[order] = max(errors[order], frequency * errors[order - 1])


def total(weights: Sequence[float], parts: Sequence[Solution]) -> Solution:
    """The weighted sum of these solutions."""
    if len(parts) == 1 and weights[0] == 1:
        return parts[0]
    errors = [part.errors + EPSILON * worst(np.abs(part.values)) for part in parts]
    runs = [w * part.runs for w, part in zip(weights, parts, strict=True) if part.runs is not None]
    return Solution(
        values=np.array([part.values for part in parts]).T.dot(weights).T,
        errors=np.abs(weights) @ np.array(errors),
        grid_points=max(part.grid_points or 0 for part in parts) or None,
        time_steps=max(part.time_steps or 0 for part in parts) or None,
        boundary=parts[0].boundary,
        warnings=[warning for part in parts for warning in part.warnings],
        runs=np.sum(runs, axis=0) if runs else None,
    )


def _finite(solutions: Iterator[Solution]) -> Iterator[Solution]:
    for solution in solutions:  # for three numbers, lists are quicker than arrays
        numbers = solution.values.ravel().tolist() + solution.errors.tolist()
        if sum(map(abs, numbers)) < _LARGEST:
            yield solution


def _within(errors: Floats, wanted: Floats) -> bool:
    return all(map(operator.le, errors.tolist(), wanted.tolist()))


def refusal_for(failure: Exception, limits: Limits) -> PricingError:
    """The user's error for one of the `FAILURES`."""
    if isinstance(failure, OutOfTimeError):
        message = f"not even the coarsest grid fits in {limits.seconds:g} s"
        return refusal("too_expensive", "time_limit", message)
    if isinstance(failure, MemoryError):
        message = f"not even the coarsest grid fits in {limits.memory_bytes / 2**20:g} MiB"
        return refusal("too_expensive", "contract", message)
    message = "this trade's values pass the range of floating-point numbers"
    return refusal("unsupported", "engine", message)


@contextmanager
def refusing(limits: Limits) -> Iterator[None]:
    """Let floats overflow quietly, and turn a failure to get any solution into an error for the user."""
    try:
        with np.errstate(all="ignore"):
            yield
    except FAILURES as failure:
        raise refusal_for(failure, limits) from None


def _first(solutions: Iterator[Solution]) -> Solution:
    for solution in solutions:
        return solution
    raise OverflowError


def held_against(fixed: Solution, references: Iterator[Solution]) -> Iterator[Solution]:
    """A solution at the user's own resolution, with its errors measured against refined ones."""
    if not np.abs(fixed.values).max() < _LARGEST:
        raise bad_field("settings", "too coarse for this trade: the walk blows up")
    for reference in references:
        errors = worst(np.abs(fixed.values - reference.values)) + reference.errors
        yield replace(fixed, errors=errors)
        if reference.errors[0] < 0.1 * errors[0]:
            return


def best_within(task: Task, wanted: Floats, budget: Budget, share: float) -> Solution:
    """A task's solution, refined toward `wanted` for about this share of the time limit."""
    solutions = _finite(task.solutions(budget))
    best = _first(solutions)
    try:
        while not _within(best.errors, wanted):
            if budget.allowance == math.inf and best.errors[0] < _OF_SOME_USE:
                budget.allowance = share * budget.seconds
            latest = next(solutions)
            best = latest if latest.errors[0] <= best.errors[0] else best
    except (StopIteration, MemoryError):
        pass
    except OutOfTimeError:
        if budget.allowance >= 0:  # the clock itself ran out
            raise
    finally:
        budget.allowance = math.inf
    return best


def richardson_error(plain: list[Floats], weights: Sequence[float] = ()) -> tuple[Floats, Floats]:
    """The limit of three or more second-order values, each at twice the resolution, and its error.

    What extrapolation leaves is erratic, since each kink has a new place in its cell at each level.
    So three limits in a row can agree and all be wrong, and the plain values' change counts too.
    `weights` are for the changes between limits, if those fall more slowly than usual.
    """
    values = np.array(plain[-5:])
    limits = values[1:] + (values[1:] - values[:-1]) / 3
    first = len(plain) == 3
    of_limits = weigh_changes(limits, _FIRST_LIMIT_WEIGHTS if first else weights or _LIMIT_WEIGHTS)
    of_plain = weigh_changes(values, _FIRST_PLAIN_WEIGHTS if first else _PLAIN_WEIGHTS)
    return limits[-1], np.maximum(of_limits, of_plain)


def _with_greeks_of(kept: Solution, other: Solution) -> Solution:
    better = other.errors < kept.errors
    better[0] = False
    if not np.count_nonzero(better):
        return kept
    values = np.where(better, other.values, kept.values)
    errors = np.where(better, other.errors, kept.errors)
    return replace(kept, values=values, errors=errors)


def refine(
    legs: Legs, finish: Callable[[Solution], Solution], wanted: Floats, budget: Budget
) -> Solution:
    """The best finished sum of the legs that the budget allows, refining the worst leg each time.

    The price is the first one to meet its tolerance, so it does not depend on the clock. Work may
    go on a little after that, for the Greeks alone.
    """
    weights, streams = [], {}
    for i, (weight, task) in enumerate(legs):
        weights.append(weight)
        streams[i] = _finite(task.solutions(budget))
    parts = list(map(_first, streams.values()))
    budget.end_grace()
    best = finish(total(weights, parts))
    settled = False
    while streams and not _within(best.errors, wanted):
        if best.errors[0] <= wanted[0] and not settled:
            settled = True
            budget.wind_down()
        weakest = next(iter(streams))
        if len(streams) > 1:
            judged = slice(None) if settled else slice(1)  # the price comes before the Greeks
            excess = {
                i: abs(weights[i]) * (parts[i].errors / wanted)[judged].max() for i in streams
            }
            weakest = max(excess, key=excess.__getitem__)
        try:
            latest = next(streams[weakest])
        except StopIteration:
            del streams[weakest]
            continue
        except FAILURES:
            break
        # With one leg the best is kept below; with several, each must keep its own.
        if len(parts) == 1 or latest.errors[0] <= 2 * parts[weakest].errors[0]:
            parts[weakest] = latest
        latest = finish(total(weights, parts))
        if best.errors[0] > wanted[0] and latest.errors[0] <= best.errors[0]:
            best, latest = latest, best
        best = _with_greeks_of(best, latest)
    return best


def in_step(legs: Legs, budget: Budget) -> Iterator[Solution]:
    """The sums of the legs, level by level, whatever their errors."""
    streams = [_finite(task.solutions(budget)) for _, task in legs]
    parts = [_first(stream) for stream in streams]
    while True:
        yield total([weight for weight, _ in legs], parts)
        finer = [next(stream, None) for stream in streams]
        if not any(finer):
            return
        parts = [new or old for new, old in zip(finer, parts, strict=True)]
