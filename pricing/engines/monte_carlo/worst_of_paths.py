"""The paths of a worst-of note: their nodes, the direction that is integrated out, and the draws.

Jumps fall at their exact times. Under a continuous knock-in each asset's lowest point in a step has its
exact law. Only their dependence within one step is approximate: it is a normal copula.

Tested with `worst_of`.
"""

import itertools
import math

import numpy as np
from scipy.special import log_ndtr, ndtr, pdtr

from pricing.core.basket import factorise, turned
from pricing.core.worst_of import AT_THE_LEVEL, WorstOf, log_of
from pricing.engines.monte_carlo import worst_of_kernels as kernels
from pricing.engines.monte_carlo.worst_of_kernels import Law, Paths, Tests
from pricing.methods.sobol import Bridge
from pricing.numerics.arrays import Floats

# z moves x as this power of time. At 1 it would be the end of the path, and hardly move an early date.
_SHAPE_POWER = 2 / 3
_TRIAL_DIRECTIONS = 64
# The minima of two Brownian bridges are correlated as this series in the bridges' own correlation.
# It has about the true slopes at 0 and at 1, and powers of a correlation matrix are again such.
_MINIMA_SERIES = ((0.8, 1), (0.1, 2), (0.1, 6))
# Above this correlation two assets are as one, and a node is put where the worse of them changes.
_AS_ONE = 0.99


def _loadings(problem: WorstOf) -> Floats:
    """Factors of the correlation. The first moves every asset that diffuses, as evenly as can be found."""
    factors = factorise(problem.correlation)
    rows = factors[problem.volatilities > 0] if problem.volatilities.any() else factors
    # The trials are the same for each request, and independent of its paths.
    guesses = np.random.default_rng(0).standard_normal((_TRIAL_DIRECTIONS, factors.shape[1]))
    evens = np.linalg.pinv(rows).sum(axis=1), rows.sum(axis=0)
    trials = np.vstack((*evens, np.eye(factors.shape[1]), guesses))
    lengths = np.linalg.norm(trials, axis=1).clip(min=1e-100)
    best = trials[(np.abs(trials @ rows.T).min(axis=1) / lengths).argmax()]
    return turned(factors, best if (rows @ best).sum() >= 0 else -best)


def _overtakings(problem: WorstOf) -> list[float]:
    """The times at which two assets that move as one are equally many deviations from the knock-in."""
    maturity = problem.note.maturity
    heights = problem.centres(np.array([0.0, maturity])) - log_of(problem.note.knock_in_level)
    times = []
    for i, j in itertools.combinations(range(problem.assets), 2):
        first, last = (
            heights[:, i] * problem.volatilities[j] - heights[:, j] * problem.volatilities[i]
        )
        if problem.correlation[i, j] > _AS_ONE and first * last < 0:
            times.append(maturity * first / (first - last))
    return times


def nodes_for(problem: WorstOf, steps: int) -> Floats:
    """Today, the note's dates, and about this many steps in a continuous window."""
    times = np.unique(np.concatenate(([0.0], problem.note.times, problem.knock_in_times)))
    if problem.window is None:
        return times
    start, end = problem.window
    stops = np.concatenate((times, problem.window, problem.curve.knots, _overtakings(problem)))
    stops = np.unique(stops[(stops >= start) & (stops <= end)])
    counts = np.maximum(np.ceil(np.diff(stops) / (end - start) * steps - 1e-6), 1).astype(int)
    parts = map(np.linspace, stops[:-1], stops[1:], counts + 1)
    return np.unique(np.concatenate((times, *parts)))


class Simulation:
    """Turns a sampler's normals into paths, and a market into what the kernel needs."""

    def __init__(self, problem: WorstOf, times: Floats) -> None:
        self._problem = problem
        self._times = times
        self._loadings = _loadings(problem)
        lengths = np.diff(times)
        direction = np.diff(times**_SHAPE_POWER) / np.sqrt(lengths)
        self._direction = direction / np.linalg.norm(direction)
        self._bridges = {0.0: Bridge(lengths)}
        self._minima = factorise(np.sum([w * problem.correlation**n for w, n in _MINIMA_SERIES], 0))
        self._watch = np.where(np.isin(times, problem.knock_in_times), kernels.AT_NODE, 0)
        if window := problem.window:
            self._watch[(times > window[0]) & (times <= window[1])] = kernels.THROUGH_STEP
            self._watch[times == window[0]] = kernels.AT_NODE
        self.intensity = sum(source.intensity for source in problem.jumps)
        self._jump_factors = [factorise(source.covariance) for source in problem.jumps]
        mean = self.intensity * times[-1]
        self._jump_counts = pdtr(np.arange(mean + 10 * math.sqrt(mean) + 30), mean)
        # The normals are one for the number of jumps, then those of the moves, then those of the depths.
        self._first_move = int(bool(problem.jumps))
        self._first_depth = self._first_move + lengths.size * self._loadings.shape[1]
        self.dimensions = self._first_depth + bool(window) * lengths.size * self._minima.shape[1]

    @property
    def is_exact(self) -> bool:
        """Whether z is all that is random, so that every path gives the same."""
        return self.dimensions == 1 or not (self._problem.jumps or self._problem.volatilities.any())

    def terms(self, market: WorstOf) -> tuple[Law, Tests]:
        """The law and the tests in this market, which is the problem's or a neighbour."""
        note = market.note
        times = market.aged(self._times)
        shape = np.append(0.0, (self._direction * np.sqrt(np.diff(times))).cumsum())
        loadings = market.volatilities * self._loadings[:, 0]
        loadings[np.abs(loadings) < kernels.FLAT] = kernels.FLAT
        slack = np.where(market.volatilities > 0, 0.0, AT_THE_LEVEL)
        centres = market.centres(self._times)
        law = Law(times, centres, market.volatilities, loadings, shape, slack, self._watch)
        nodes = self._times.searchsorted(note.times).tolist()
        discounts = market.discounts(note.times).tolist()
        rows = []
        for date, (node, discount) in enumerate(zip(nodes, discounts, strict=True)):
            if note.coupon:
                level = log_of(note.coupon_levels[date])
                rows.append((node, level, note.coupon * discount, kernels.COUPON))
            if note.call_levels[date] < math.inf:
                rows.append((node, log_of(note.call_levels[date]), discount, date))
        if note.knock_in_level < math.inf:
            rows.append((kernels.NEVER_HIT, 0.0, discounts[-1], len(nodes)))
        rows.append((nodes[-1], math.log(note.strike), discounts[-1], len(nodes)))
        at, levels, cash, slots = map(np.array, zip(*rows, strict=True))
        memory = int(note.memory), note.missed_coupons
        return law, Tests(at, levels, cash, slots, *memory, log_of(note.knock_in_level))

    def moves(self, normals: Floats, market: WorstOf) -> Floats:
        """The diffusions' moves in this market, less their part along the direction."""
        if market.age not in self._bridges:
            self._bridges[market.age] = Bridge(np.diff(market.aged(self._times)))
        steps = self._bridges[market.age].steps(normals[self._first_move : self._first_depth])
        steps[:, 0] -= np.outer(self._direction, self._direction @ steps[:, 0])
        return _by_path(steps, self._loadings)

    def _jumps(self, count: int, rng: np.random.Generator) -> Floats:
        sources = self._problem.jumps
        jumps = np.zeros((count, 3, self._problem.assets))
        if not count:
            return jumps

        def normal(factors: Floats, count: int) -> Floats:
            return rng.standard_normal((count, factors.shape[1])) @ factors.T

        kinds = rng.choice(len(sources), count, p=[s.intensity / self.intensity for s in sources])
        for kind, (source, factors) in enumerate(zip(sources, self._jump_factors, strict=True)):
            own = np.flatnonzero(kinds == kind)
            jumps[own, 0] = source.means + normal(factors, own.size)
        if self._problem.window:
            jumps[:, 1] = normal(self._loadings, count)
            jumps[:, 2] = -log_ndtr(normal(self._minima, count))
        return jumps

    def _places(self, times: Floats) -> Floats:
        return np.asarray(np.interp(times, self._times, np.arange(self._times.size)))

    def draw(self, normals: Floats, rng: np.random.Generator) -> Paths:
        """A path for each column of normals. The times and sizes of jumps are pseudo-random."""
        moves = depths = self.moves(normals, self._problem)
        count, steps, _ = moves.shape
        if self._problem.window:
            rest = normals[self._first_depth :].reshape(steps, -1, count)
            depths = -log_ndtr(_by_path(rest, self._minima))
        counts = np.zeros(count, np.int64)
        if self._problem.jumps:
            counts = self._jump_counts.searchsorted(ndtr(normals[0]))
        owners = np.arange(count).repeat(counts)
        shares = np.sort(owners + rng.random(owners.size)) - owners
        places = self._places(shares * self._times[-1])
        firsts = np.append(0, counts.cumsum())
        return Paths(moves, depths, firsts, places, self._jumps(owners.size, rng))

    def with_early_jump(self, paths: Paths, rng: np.random.Generator) -> Paths:
        """The same paths, each with one more jump before the first date."""
        each = np.arange(len(paths.moves))
        owners = np.append(each.repeat(np.diff(paths.firsts)), each)
        early = self._places(rng.random(each.size) * self._problem.first_date)
        places = np.append(paths.places, early)
        jumps = np.concatenate((paths.jumps, self._jumps(each.size, rng)))
        order = np.lexsort((places, owners))
        firsts = paths.firsts + np.arange(each.size + 1)
        return paths._replace(firsts=firsts, places=places[order], jumps=jumps[order])

    def with_shared_depths(self, paths: Paths, law: Law, level: float) -> Paths:
        """The same paths, but in each step all assets dip as the one nearest the level does.

        No dependence makes a knock-in rarer (Shevchenko 2003).
        """
        motions = (paths.moves * np.sqrt(np.diff(law.times))[:, None]).cumsum(axis=1)
        heights = motions + (law.centres[1:] - level) / law.volatilities
        nearest = np.where(law.volatilities > 0, heights, np.inf).argmin(axis=2)[..., None]
        depths = np.take_along_axis(paths.depths, nearest, 2).repeat(law.volatilities.size, 2)
        jumps = paths.jumps.copy()
        jumps[:, 2] = jumps[:, 2, :1]
        return paths._replace(depths=depths, jumps=jumps)


def _by_path(normals: Floats, loadings: Floats) -> Floats:
    """By path, step and asset, from independent normals by step, factor and path."""
    steps, factors, count = normals.shape
    rows = np.ascontiguousarray(normals.transpose(2, 0, 1)).reshape(-1, factors)
    return (rows @ loadings.T).reshape(count, steps, -1)
