"""Integrals of vector functions against the standard normal law in several dimensions.

An integrand takes rows of points and their weights, and returns the weighted sum. Each rule yields
ever better pairs of (integral, error), and first tells `afford` how many points it is about to use.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.special import ndtri, roots_hermitenorm

from pricing.numerics.arrays import ROOT_TWO_PI, Floats

Integrand = Callable[[Floats, Floats], Floats]
Afford = Callable[[float], None]
Estimates = Iterator[tuple[Floats, Floats]]

REPLICATES = 12
# Student's quantile, with 11 degrees of freedom, for the chance of three normal standard errors.
_STANDARD_ERRORS = 3.85
_CHUNK = 2**14


@functools.lru_cache(256)
def hermite(count: int) -> tuple[Floats, Floats]:
    """The Gauss-Hermite rule for the standard normal law."""
    nodes, weights = roots_hermitenorm(count)
    return nodes, weights / ROOT_TWO_PI


def trapezoid(count: int, reach: float) -> tuple[Floats, Floats]:
    """The trapezoidal rule for the standard normal law, out to `reach`."""
    nodes = np.linspace(-reach, reach, count)
    return nodes, np.exp(-0.5 * nodes**2) * (2 * reach / (count - 1) / ROOT_TWO_PI)


def tensor_sum(integrand: Integrand, rules: Sequence[tuple[Floats, Floats]]) -> Floats:
    """The product of one rule for each dimension."""
    shape = [nodes.size for nodes, _ in rules]
    if len(shape) < 16 and math.prod(shape) <= _CHUNK:
        points, weights = np.empty((*shape, len(shape))), np.ones(1)
        for axis, (nodes, masses) in enumerate(rules):
            points[..., axis] = nodes.reshape(-1, *[1] * (len(shape) - axis - 1))
            weights = (weights[:, None] * masses).ravel()
        return integrand(points.reshape(weights.size, len(shape)), weights)
    parts, count = [], math.prod(shape)
    for start in range(0, count, _CHUNK):
        places = np.arange(start, min(start + _CHUNK, count))
        points, weights = np.empty((places.size, len(rules))), np.ones(places.size)
        for axis, (nodes, masses) in enumerate(rules):
            places, index = np.divmod(places, nodes.size)
            points[:, axis] = nodes[index]
            weights *= masses[index]
        parts.append(integrand(points, weights))
    total: Floats = sum(parts[1:], parts[0])
    return total


def tensor_levels(
    integrand: Integrand,
    rules: Callable[[int], Sequence[tuple[Floats, Floats]]],
    guards: Sequence[float],
    afford: Afford,
) -> Estimates:
    """Tensor rules level by level. The error is the largest of the last changes, times their `guards`."""
    history: list[Floats] = []
    for level in itertools.count():
        axes = rules(level)
        afford(math.prod(nodes.size for nodes, _ in axes))
        history.append(tensor_sum(integrand, axes))
        if len(history) > len(guards):
            recent = np.array(history[-len(guards) - 1 :])
            changes = np.abs(recent[1:] - recent[:-1])
            yield history[-1], (changes * np.array(guards)[:, None]).max(axis=0)


@functools.lru_cache(64)
def _difference(level: int) -> tuple[Floats, Floats]:
    """The Gauss-Hermite rule of 2·level + 1 points, less the one before."""
    (new, gained), (old, lost) = hermite(2 * level + 1), hermite(2 * level - 1)
    weights = np.append(gained, -np.delete(lost, level - 1))
    weights[level] -= lost[level - 1]
    return np.append(new, np.delete(old, level - 1)), weights


def sparse_levels(
    integrand: Callable[[list[int]], Integrand], dimension: int, most_indices: int, afford: Afford
) -> Estimates:
    """A dimension-adaptive sparse grid (Gerstner and Griebel 2003), for smooth integrands.

    `integrand` gives the function of some axes with the others at 0. An index lists each axis once for
    each of its levels. The error is a multiple of the last terms on every side, and of the last change.
    """

    def term(index: tuple[int, ...]) -> Floats:
        axes = sorted(set(index))
        return tensor_sum(integrand(axes), [_difference(index.count(axis)) for axis in axes])

    total = term(())
    frontier: dict[tuple[int, ...], Floats] = {(): np.abs(total)}
    done: set[tuple[int, ...]] = set()
    while len(done) + len(frontier) < most_indices:
        ranked = sorted(frontier, key=lambda index: -frontier[index][0])
        chosen = ranked[: 1 + len(ranked) // 2]
        done.update(chosen)
        following = {tuple(sorted((*index, axis))) for index in chosen for axis in range(dimension)}
        ready = sorted(
            new for new in following if all(new[:k] + new[k + 1 :] in done for k in range(len(new)))
        )
        afford(sum(200 + math.prod(4 * new.count(axis) - 1 for axis in set(new)) for new in ready))
        terms = {new: term(new) for new in ready}
        change = sum(terms.values(), np.zeros(total.size))
        total = total + change
        # A term with no successor yet still stands for what lies beyond it.
        for index in chosen:
            del frontier[index]
        frontier |= {new: np.abs(value) for new, value in terms.items()}
        if not frontier:
            return
        if len(done) > dimension:
            yield total, 2 * np.sum(list(frontier.values()), axis=0) + np.abs(change)


def sobol_normals(dimension: int, seed: Sequence[int]) -> Callable[[int], Floats]:
    """A source of the next rows of a scrambled Sobol sequence, as standard normals."""
    from scipy.stats import qmc  # slow to import, and seldom needed

    sequence = qmc.Sobol(dimension, seed=np.random.default_rng(seed))
    return lambda count: ndtri(sequence.random(count) + 2.0**-31)


def mean_and_error(replicates: Sequence[Floats] | Floats) -> tuple[Floats, Floats]:
    """The mean of `REPLICATES` independent estimates, and the equal of three standard errors."""
    return np.mean(replicates, axis=0), _STANDARD_ERRORS * np.std(
        replicates, axis=0, ddof=1
    ) / math.sqrt(REPLICATES)


def sobol_levels(integrand: Integrand, dimension: int, afford: Afford) -> Estimates:
    """Randomised quasi-Monte Carlo, with twice the points at each level."""
    sources = [sobol_normals(dimension, [replicate]) for replicate in range(REPLICATES)]
    parts: list[list[Floats]] = [[] for _ in sources]
    used, before = 0, 0.0
    while True:
        count = used or 1024
        afford(REPLICATES * count * (1 + dimension / 8))
        for source, sums in zip(sources, parts, strict=True):
            size = min(count, _CHUNK)
            sums[:] = [
                np.sum(
                    sums + [integrand(source(size), np.ones(size)) for _ in range(count // size)],
                    axis=0,
                )
            ]
        used += count
        mean, error = mean_and_error([sums[0] / used for sums in parts])
        # Such errors have heavy tails, so half is added, and no level may claim much more than its due.
        yield mean, 1.5 * np.maximum(error, before / 2.5)
        before = error  # type: ignore[assignment]
