"""Integrals of vector functions against the standard normal law in several dimensions.

An integrand takes rows of points and their weights, and returns the weighted sum. Each rule yields
ever better pairs of (integral, error), and first tells `afford` how many points it is about to use.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtri, roots_hermitenorm

from pricing.numerics.arrays import ROOT_TWO_PI, Floats

Integrand = Callable[[Floats, Floats], Floats]
Afford = Callable[[float], None]
Estimates = Iterator[tuple[Floats, Floats]]

REPLICATES = 12
# Student's quantile, with 11 degrees of freedom, for the chance of three normal standard errors.
_STANDARD_ERRORS = 3.85
_CHUNK = 2**14
_PANEL_NODES, _PANEL_WEIGHTS = legendre.leggauss(16)
# Rows give a panel's last four Legendre coefficients.
_PANEL_TAIL = np.linalg.inv(legendre.legvander(_PANEL_NODES, 15))[-4:]
_MOST_HALVINGS = 30
_MOST_PANELS = 2000
_MOST_TENSOR_POINTS = 3e5
# Gauss-Hermite rules are given up once a level's change is more than this share of the one before.
_SLOW = 0.25
# No change between levels, and no term of a sparse grid, counts as less than this share of the last.
_FAST = 0.05
# Changes that fall by a share q at each level leave q/(1-q) times the last one. For a rule's changes
# this allows q = 3/4, which is three times `_SLOW`; for the terms at the edge of a series, q = 2/3.
_CHANGES_LEFT = 3.0
_TERMS_LEFT = 2.0
# A sparse grid's level adds two nodes, so its terms fall by q = 2/3 at this steepness, and by less above.
STEEPEST_SPARSE = 3.0


@functools.lru_cache(256)
def hermite(count: int) -> tuple[Floats, Floats]:
    """The Gauss-Hermite rule for the standard normal law."""
    nodes, weights = roots_hermitenorm(count)
    return nodes, weights / ROOT_TWO_PI


def trapezoid(count: int, reach: float) -> tuple[Floats, Floats]:
    """The trapezoidal rule for the standard normal law, out to `reach`."""
    nodes = np.linspace(-reach, reach, count)
    return nodes, np.exp(-0.5 * nodes**2) * (2 * reach / (count - 1) / ROOT_TWO_PI)


def panel_levels(
    values_at: Callable[[Floats], Floats], edges: Floats, singular: bool, afford: Afford
) -> Estimates:
    """In one dimension, Gauss-Legendre rules between these edges, halving the worst panels each time.

    `values_at` gives a row for each point. The rule is exact to twice the degree of the polynomial
    through its nodes, and its error is taken as the last coefficients of that polynomial. If the
    function is `singular` like a square root at some edges, a change of variable makes it smooth.
    """

    def measure(panels: Floats) -> Floats:
        """For rows of (start, stop) that count in edges, the integrals and their errors."""
        afford(panels.size * _PANEL_NODES.size)
        halves = (panels[:, 1:] - panels[:, :1]) / 2
        cells = panels[:, :1].astype(int)
        places = panels[:, :1] - cells + halves * (1 + _PANEL_NODES)
        widths = np.diff(edges)[cells]
        weights = widths * halves * (6 * places * (1 - places) if singular else 1.0)
        points = edges[cells] + widths * (places**2 * (3 - 2 * places) if singular else places)
        weights = weights * np.exp(-0.5 * points**2) / ROOT_TWO_PI
        values = values_at(points.ravel()).reshape(*points.shape, -1) * weights[..., None]
        errors = _TERMS_LEFT * np.abs(_PANEL_TAIL @ values).max(axis=1)
        return np.stack((_PANEL_WEIGHTS @ values, errors), 1)

    panels = np.arange(edges.size - 1.0)[:, None] + [0.0, 1.0]
    parts = measure(panels)
    for _ in range(_MOST_HALVINGS):
        integral, error = parts.sum(axis=0)
        yield integral, error
        if len(panels) > _MOST_PANELS:
            return
        worst = (parts[:, 1] * len(panels) > error / 2).any(axis=1)
        starts, stops = panels[worst].T
        middles = (starts + stops) / 2
        halved = np.column_stack((np.append(starts, middles), np.append(middles, stops)))
        if not halved.size:
            return
        panels = np.vstack((panels[~worst], halved))
        parts = np.vstack((parts[~worst], measure(halved)))


def _product(rules: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    shape = [nodes.size for nodes, _ in rules]
    points = np.empty((*shape, len(shape)))
    weights = np.ones(1)
    for axis, (nodes, masses) in enumerate(rules):
        points[..., axis] = nodes.reshape(-1, *[1] * (len(shape) - axis - 1))
        weights = (weights[:, None] * masses).ravel()
    return points.reshape(weights.size, len(shape)), weights


def tensor_sum(integrand: Integrand, rules: Sequence[tuple[Floats, Floats]]) -> Floats:
    """The product of one rule for each dimension."""
    shape = [nodes.size for nodes, _ in rules]
    if math.prod(shape) <= _CHUNK:
        return integrand(*_product(rules))
    axis = shape.index(max(shape))
    nodes, masses = rules[axis]
    first, second = (
        tensor_sum(integrand, [*rules[:axis], (nodes[half], masses[half]), *rules[axis + 1 :]])
        for half in (slice(nodes.size // 2), slice(nodes.size // 2, None))
    )
    return first + second


def hermite_levels(integrand: Integrand, steepness: Floats, afford: Afford) -> Estimates:
    """Products of Gauss-Hermite rules, for as long as they converge fast and are not too large.

    Along each axis the integrand may bend within a width of 1/`steepness`. Each node then divides the
    error by 1 + 2/steepness², as for a normal density of that width. Rules that are too coarse for the
    bend differ erratically, so every level adds enough nodes to multiply the error by `_SLOW`.

    Two levels can agree by chance in one entry, but hardly in all. So the rate is read from the whole
    vector, and no entry's change counts as less than its last one at that rate.
    """
    steepness = steepness.clip(0.02, _MOST_TENSOR_POINTS)
    to_resolve = -math.log(_SLOW) / np.log1p(2 / steepness**2)
    nodes = np.maximum(5 * steepness, 2 * to_resolve).tolist()
    history: list[Floats] = []

    def counts(level: int) -> list[int]:
        return [level + math.ceil(2 + 1.5**level * first) for first in nodes]

    for level in itertools.count():
        if math.prod(counts(max(level, 2))) > _MOST_TENSOR_POINTS:
            return
        sizes = counts(level)
        afford(math.prod(sizes))
        history.append(tensor_sum(integrand, [hermite(size) for size in sizes]))
        if level >= 2:
            before = np.abs(history[-2] - history[-3])
            change = np.abs(history[-1] - history[-2])
            rate = change.sum() / (before.sum() + 1e-13 * np.abs(history[-1]).sum() + 1e-300)
            if not rate <= _SLOW:
                return
            yield history[-1], np.maximum(_CHANGES_LEFT * change, max(rate, _FAST) * before)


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
    each of its levels. A term can be small by chance, and would then hide all those beyond it. So it
    counts as no less than its forerunners foretell. The error is a multiple of the last terms on every
    side, and of the last two changes.
    """

    def term(index: tuple[int, ...]) -> Floats:
        axes = sorted(set(index))
        return tensor_sum(integrand(axes), [_difference(index.count(axis)) for axis in axes])

    def forerunners(index: tuple[int, ...]) -> list[tuple[int, ...]]:
        return [index[:k] + index[k + 1 :] for k in range(len(index))]

    total = term(())
    frontier: dict[tuple[int, ...], Floats] = {(): np.abs(total)}
    sizes = dict(frontier)
    done: set[tuple[int, ...]] = set()
    change = np.zeros(total.size)
    while frontier and len(sizes) < most_indices:
        ranked = sorted(frontier, key=lambda index: -frontier[index][0])
        chosen = ranked[: 1 + len(ranked) // 2]
        done.update(chosen)
        following = {tuple(sorted((*index, axis))) for index in chosen for axis in range(dimension)}
        ready = sorted(new for new in following if done.issuperset(forerunners(new)))
        afford(sum(200 + math.prod(4 * new.count(axis) - 1 for axis in set(new)) for new in ready))
        before = change
        change = np.zeros(total.size)
        for index in chosen:
            del frontier[index]
        for new in ready:
            value = term(new)
            change += value
            sizes[new] = np.abs(value)
            least = min((sizes[index] for index in forerunners(new)), key=lambda size: size[0])
            frontier[new] = np.maximum(sizes[new], _FAST * least)
        total = total + change
        if ready and len(done) > dimension:
            edge = np.sum(list(frontier.values()), axis=0)
            yield total, _TERMS_LEFT * edge + np.abs(change) + np.abs(before)


def sobol_normals(dimension: int, seed: Sequence[int]) -> Callable[[int], Floats]:
    """A source of the next rows of a scrambled Sobol sequence, as standard normals."""
    from scipy.stats import qmc  # slow to import, and seldom needed

    sequence = qmc.Sobol(dimension, seed=np.random.default_rng(seed))
    return lambda count: ndtri(sequence.random(count) + 2.0**-31)


def mean_and_error(replicates: Sequence[Floats] | Floats) -> tuple[Floats, Floats]:
    """The mean of `REPLICATES` independent estimates, and the equal of three standard errors."""
    standard_error = np.std(replicates, axis=0, ddof=1) / math.sqrt(REPLICATES)
    return np.mean(replicates, axis=0), _STANDARD_ERRORS * standard_error


def race(
    bold: Callable[[Afford], Estimates], safe: Callable[[Afford], Estimates], afford: Afford
) -> Estimates:
    """The better of two rules, where the one that is behind gets a fifth of the work.

    The bold rule counts only once it has done as much work as the safe one's first level, and only
    while the two agree in their first entry.
    """
    spent = [0.0, 0.0]

    def charge(rule: int, points: float) -> None:
        afford(points)
        spent[rule] += points

    bold_levels = bold(functools.partial(charge, 0))
    safe_levels = safe(functools.partial(charge, 1))
    sure = next(safe_levels)
    yield sure
    least = spent[1]
    for values, errors in bold_levels:
        if spent[0] < least:
            continue
        if not abs(values[0] - sure[0][0]) <= errors[0] + sure[1][0]:
            break
        yield np.where(errors < sure[1], values, sure[0]), np.minimum(errors, sure[1])
        while spent[1] < spent[0] * (0.25 if errors[0] < sure[1][0] else 4):
            sure = next(safe_levels)
            if sure[1][0] < errors[0]:
                yield sure
    yield from safe_levels
