"""Rules that refine themselves, with their errors: panels and sparse grids."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from pricing.methods.convergence.refinement import weigh_changes
from pricing.numerics.arrays import ROOT_TWO_PI, Floats
from pricing.numerics.cubature import Afford, Estimates, Integrand, hermite, tensor_sum

_PANEL_NODES, _PANEL_WEIGHTS = legendre.leggauss(16)
# Rows give a panel's last four Legendre coefficients.
_PANEL_TAIL = np.linalg.inv(legendre.legvander(_PANEL_NODES, 15))[-4:]
_MOST_HALVINGS = 30
_MOST_PANELS = 2000
_MOST_INDICES = 6000
# No term of a sparse grid counts as less than this share of its forerunner.
_FAST = 0.05  # fitted
# Terms that fall by a share q leave q/(1-q) times the last one. This allows q = 2/3.
_TERMS_LEFT = 2.0
# A sparse grid's level adds two nodes, so its terms fall by q = 2/3 at this steepness, and by less above.
STEEPEST_SPARSE = 3.0
_SPARSE_CHANGE_WEIGHTS = (1.5, 3.0)  # fitted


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


@functools.lru_cache(64)
def _difference(level: int) -> tuple[Floats, Floats]:
    """The Gauss-Hermite rule of 2·level + 1 points, less the one before."""
    (new, gained), (old, lost) = hermite(2 * level + 1), hermite(2 * level - 1)
    weights = np.append(gained, -np.delete(lost, level - 1))
    weights[level] -= lost[level - 1]
    return np.append(new, np.delete(old, level - 1)), weights


def sparse_levels(along: Callable[[list[int]], Integrand], count: int, afford: Afford) -> Estimates:
    """A dimension-adaptive sparse grid (Gerstner and Griebel 2003), for smooth integrands of `count` axes.

    `along` gives the function of some axes with the others at 0. An index lists each axis once for
    each of its levels. A term can be small by chance, and would then hide all those beyond it. So it
    counts as no less than its forerunners foretell. The error is a multiple of the last terms on every
    side, and of the last two changes.
    """

    def term(index: tuple[int, ...]) -> Floats:
        axes = sorted(set(index))
        return tensor_sum(along(axes), [_difference(index.count(axis)) for axis in axes])

    def forerunners(index: tuple[int, ...]) -> list[tuple[int, ...]]:
        return [index[:k] + index[k + 1 :] for k in range(len(index))]

    totals = [term(())]
    frontier: dict[tuple[int, ...], Floats] = {(): np.abs(totals[0])}
    sizes = dict(frontier)
    done: set[tuple[int, ...]] = set()
    while frontier and len(sizes) < _MOST_INDICES:
        ranked = sorted(frontier, key=lambda index: -frontier[index][0])
        chosen = ranked[: 1 + len(ranked) // 2]
        done.update(chosen)
        following = {tuple(sorted((*index, axis))) for index in chosen for axis in range(count)}
        ready = sorted(new for new in following if done.issuperset(forerunners(new)))
        afford(sum(200 + math.prod(4 * new.count(axis) - 1 for axis in set(new)) for new in ready))
        totals = [*totals[-2:], totals[-1].copy()]
        for index in chosen:
            del frontier[index]
        for new in ready:
            value = term(new)
            totals[-1] += value
            sizes[new] = np.abs(value)
            least = min((sizes[index] for index in forerunners(new)), key=lambda size: size[0])
            frontier[new] = np.maximum(sizes[new], _FAST * least)
        if ready and len(done) > count:
            edge = np.sum(list(frontier.values()), axis=0)
            yield totals[-1], _TERMS_LEFT * edge + weigh_changes(totals, _SPARSE_CHANGE_WEIGHTS)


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
