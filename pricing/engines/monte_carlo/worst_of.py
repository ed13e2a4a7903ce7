"""A worst-of note on up to ten assets, by scrambled Sobol points with one direction integrated out.

The price, the deltas and the outlook are means of what `worst_of_kernels` gives for each path. The gammas
are differences of those deltas, on fewer paths. The error is the spread of independent runs, plus what
an event too rare to have been drawn could add. Under a continuous knock-in it also holds the change when
all assets dip together in each step, which is several times the bias.

Tested against plain simulation, the grid, normal probabilities, and closed forms for one asset.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pricing.core.basket import RATE_CURVE, JumpSource, spread
from pricing.core.budget import Budget, Limits
from pricing.core.contract import Dates
from pricing.core.note import Note
from pricing.core.problem import Engine, Legs, Solution, Task
from pricing.core.term_structures import ForwardCurve
from pricing.core.worst_of import ANY_NOTE, ON_DATES, WorstOf, log_of
from pricing.engines.monte_carlo.basket_runs import averages, point_counts, unseen
from pricing.engines.monte_carlo.worst_of_kernels import settle
from pricing.engines.monte_carlo.worst_of_paths import Simulation, nodes_for
from pricing.methods import sobol
from pricing.numerics.arrays import EPSILON, Floats

DEFAULT_TOLERANCE = 1e-3
# The bias of a continuous knock-in, over the change when all assets dip together.
_BIAS_FACTOR = 1.0  # fitted
_NODE_ROUNDINGS = 64.0  # fitted
# Sooner than this, the paths' slopes in z would be under the kernel's least.
_SOONEST = 1e-40
# The rest set how the work goes.
# Steps in a continuous window, times the root of the tolerance, and their range.
_STEPS = 0.7
_STEP_RANGE = (16, 512)
_MOST_STEPS = 100_000
# A shift for gamma is this share of the distance over which the price bends, within this range.
_SHIFT_SHARE = 0.12
_SHIFT_RANGE = (1e-7, 0.03)
# An asset is rough if its diffusion has under this share of its variance.
_ROUGH = 0.02
# The gammas take all the points up to this many, and from then on one in sixteen.
_ALL_POINTS = 512
# Forecasts: the error after this many paths, and the power of their number by which it falls.
_USUAL_ERROR, _USUAL_PATHS, _USUAL_RATE = 5e-4, 2**17, 0.6
_WITH_JUMPS = 6  # times as many paths
_TEST_SECONDS = 5e-8
_NODE_SECONDS = 8e-9
_DEPTH_SECONDS = 6e-8
_JUMP_SECONDS = 1e-7
_BYTES_PER_NUMBER = 100.0


def _shift_sizes(problem: WorstOf) -> Floats:
    """For each asset. A date bends the price over its deviation, unless its levels are far off."""
    note = problem.note
    watched = problem.knock_in_times
    times = np.concatenate((note.times, note.times, [note.maturity] * 2, watched))
    knock_ins = np.full(watched.size + 1, note.knock_in_level)
    levels = np.concatenate((note.call_levels, note.coupon_levels, [note.strike], knock_ins))
    distances = np.abs(problem.centres(times) - np.log(levels)[:, None])
    bends = np.maximum(np.outer(np.sqrt(times), problem.volatilities), distances / 3).min(axis=0)
    if window := problem.window:
        heights = np.abs(problem.starts - log_of(note.knock_in_level))
        bends = np.minimum(bends, np.maximum(problem.volatilities * math.sqrt(window[0]), heights))
    return np.asarray((_SHIFT_SHARE * bends).clip(*_SHIFT_RANGE))


class _Differences:
    """Shifts of today's x, and the derivatives that follow from the values and gradients there.

    A rough asset moves by its jumps, which z does not smooth. So its derivatives come from values alone.
    """

    def __init__(self, problem: WorstOf) -> None:
        variances = problem.volatilities**2
        for intensity, means, covariance in problem.jumps:
            variances = variances + intensity * (means**2 + covariance.diagonal())
        self._rough = np.flatnonzero(problem.volatilities**2 < _ROUGH * variances)
        self._pairs = list(itertools.combinations(self._rough.tolist(), 2))
        self._sizes = _shift_sizes(problem)
        axes = np.diag(self._sizes)
        today = np.zeros((1, problem.assets))
        corners = [side * (axes[i] + axes[j]) for i, j in self._pairs for side in (1, -1)]
        self.for_deltas = np.vstack((today, axes[self._rough], -axes[self._rough]))
        self.for_gammas = np.vstack((today, axes, -axes, *corners))

    def first(self, sums: Floats) -> Floats:
        """By path, the value and its gradient, from the shifts for deltas."""
        ups, downs = np.split(sums[:, 1:, 0], 2, axis=1)
        numbers = sums[:, 0]
        numbers[:, 1 + self._rough] = (ups - downs) / (2 * self._sizes[self._rough])
        return numbers

    def second(self, sums: Floats) -> Floats:
        """By path, the gammas times their spots, and then how lopsided the differences are."""
        sizes = self._sizes
        rough = self._rough
        today = sums[:, :1]
        ups, downs, corners = np.split(sums[:, 1:], [sizes.size, 2 * sizes.size], axis=1)
        bends = ups + downs - 2 * today
        hessian = (ups - downs)[..., 1:] / (2 * sizes[:, None])
        hessian[:, :, rough] = hessian[:, rough].transpose(0, 2, 1)
        hessian[:, rough, rough] = bends[:, rough, 0] / sizes[rough] ** 2
        for pair, (i, j) in enumerate(self._pairs):
            both = corners[:, 2 * pair : 2 * pair + 2, 0].sum(axis=1) - 2 * today[:, 0, 0]
            mixed = (both - bends[:, i, 0] - bends[:, j, 0]) / (2 * sizes[i] * sizes[j])
            hessian[:, i, j] = hessian[:, j, i] = mixed
        gradient = today[:, 0, 1:]
        gradient[:, rough] = (ups - downs)[:, rough, 0] / (2 * sizes[rough])
        hessian = (hessian + hessian.transpose(0, 2, 1)) / 2
        hessian -= gradient[:, None] * np.eye(sizes.size)
        lopsided = bends[..., 1:].diagonal(axis1=1, axis2=2) / 2
        return np.hstack((hessian.reshape(len(sums), -1), lopsided))

    def biases(self, lopsided: Floats) -> Floats:
        """Of the price, the deltas and the gammas. At a kink, a delta is off by as much as it is lopsided."""
        kinks = np.abs(lopsided)
        bends = kinks / self._sizes
        return np.concatenate(([0.0], kinks, np.maximum.outer(bends, bends).ravel()))


class _Runs:
    """The functions of normals that are averaged, for one set of nodes."""

    def __init__(self, problem: WorstOf, steps: int) -> None:
        self._problem = problem
        self._simulation = Simulation(problem, nodes_for(problem, steps))
        self._differences = _Differences(problem)
        self._terms = self._simulation.terms(problem)
        self._neighbours = [self._simulation.terms(market) for market in problem.neighbours]
        self._seed = problem.seed or sobol.DEFAULT_SEED
        self._rng = np.random.default_rng([self._seed, steps, 1])
        self._is_biased = bool(problem.window) and problem.assets > 1
        self.bias = 0.0  # of the latest price

    def _prices(self, normals: Floats) -> Floats:
        paths = self._simulation.draw(normals, self._rng)
        sums, chances = settle(paths, *self._terms, self._differences.for_deltas)
        return np.hstack((self._differences.first(sums), chances[:, :-2], chances[:, -1:])).T

    def _gammas(self, normals: Floats) -> Floats:
        """And last the changes in the price and in the chance of a loss, if all assets dip together."""
        law, tests = self._terms
        shifts = self._differences.for_gammas
        paths = self._simulation.draw(normals, self._rng)
        sums, chances = settle(paths, law, tests, shifts)
        changes = np.zeros((len(sums), 2))
        if self._is_biased:
            paths = self._simulation.with_shared_depths(paths, law, tests.knock_in)
            other_sums, other_chances = settle(paths, law, tests, shifts[:1])
            changes[:, 0] = other_sums[:, 0, 0] - sums[:, 0, 0]
            changes[:, 1] = other_chances[:, -1] - chances[:, -1]
        return np.hstack((self._differences.second(sums), changes)).T

    def _sensitivities(self, normals: Floats) -> Floats:
        """An aged note keeps its jumps, and then gives up what they would add in the time that passed."""
        simulation = self._simulation
        differences = self._differences
        drawn = simulation.draw(normals, self._rng)
        jumped = None
        rows = []
        for market, terms in zip(self._problem.neighbours, self._neighbours, strict=True):
            moves = simulation.moves(normals, market) if market.age else drawn.moves
            sums, _ = settle(drawn._replace(moves=moves), *terms, differences.for_deltas)
            if market.age and market.jumps:
                jumped = jumped or simulation.with_early_jump(drawn, self._rng)
                more, _ = settle(jumped._replace(moves=moves), *terms, differences.for_deltas)
                sums -= market.age * simulation.intensity * (more - sums)
            rows.append(differences.first(sums))
        return self._problem.stencils @ np.hstack(rows).T

    def solutions(self, counts: list[int], seconds: float, budget: Budget) -> Iterator[Solution]:
        """After each of these numbers of points, of which each takes about these seconds in a run."""
        problem = self._problem
        dimensions = self._simulation.dimensions
        steps = self._terms[0].times.size - 1
        if problem.neighbours:
            sampler = sobol.Sampler(self._sensitivities, dimensions, self._seed)
            for values, errors in averages(sampler, counts, seconds, budget):
                yield Solution(values, errors, None, steps)
            return
        prices = sobol.Sampler(self._prices, dimensions, self._seed)
        gammas = sobol.Sampler(self._gammas, dimensions, self._seed)
        assets = problem.assets
        size = problem.size
        sizes = np.append(spread(size, size, size, assets), np.ones(problem.note.times.size + 1))
        rounding = EPSILON * _NODE_ROUNDINGS * steps * (1 + np.abs(self._terms[0].centres).max())
        for values, errors in averages(prices, counts, seconds, budget):
            runs = gammas.means(max(min(prices.points, _ALL_POINTS), prices.points // 16), budget)
            bends, lopsided, changes = np.split(runs, [assets**2, -2], axis=1)
            values = np.insert(values, 1 + assets, bends.mean(axis=0))
            errors = np.insert(errors, 1 + assets, sobol.margin(bends))
            least = sizes * (rounding if self._simulation.is_exact else unseen(prices.points))
            errors = np.hypot(errors, least)
            errors[: 1 + assets + assets**2] += self._differences.biases(lopsided.mean(axis=0))
            self.bias, loss_bias = _BIAS_FACTOR * np.abs(changes.mean(axis=0))
            errors[0] += self.bias
            errors[-1] += loss_bias
            yield Solution(values, errors, None, steps)
            if self._simulation.is_exact:
                return


def _cost(problem: WorstOf, steps: int) -> tuple[float, float]:
    """The seconds for one path, and the bytes for those that are drawn together."""
    assets = problem.assets
    dates = problem.note.times.size
    nodes = dates + problem.knock_in_times.size + (steps if problem.window else 0)
    jumps = sum(source.intensity for source in problem.jumps) * problem.note.maturity
    each = 2 * sobol.SECONDS_PER_NORMAL + (_DEPTH_SECONDS if problem.window else 0.0)
    draw = assets * (nodes * each + jumps * _JUMP_SECONDS)
    trace = assets * (nodes + jumps) * _NODE_SECONDS
    tests = (2 * dates + 4) * _TEST_SECONDS
    markets = len(problem.neighbours)
    seconds = (
        draw + markets * (trace + tests)
        if markets
        else 1.2 * (draw + trace) + (1 + assets / 4) * tests
    )
    together = min(max(2**17 // (assets * nodes), 1), 2**11)
    return seconds, _BYTES_PER_NUMBER * together * assets * (nodes + jumps + markets + assets**2)


def _plan(problem: WorstOf) -> Legs:
    wanted = math.ceil(min(_STEPS / math.sqrt(problem.tolerance), _STEP_RANGE[1]))
    first_steps = problem.time_steps or max(wanted, _STEP_RANGE[0])
    if first_steps > _MOST_STEPS:
        raise MemoryError

    def solutions(budget: Budget) -> Iterator[Solution]:
        steps = first_steps
        while steps <= _MOST_STEPS:
            seconds, memory = _cost(problem, steps)
            budget.require(0.0, memory)
            runs = _Runs(problem, steps)
            for solution in runs.solutions(point_counts(problem.paths, seconds), seconds, budget):
                yield solution
                is_fixed = problem.time_steps or problem.paths
                if runs.bias > max(solution.errors[0], problem.tolerance) / 2 and not is_fixed:
                    break
            else:
                return
            steps *= 4

    seconds, _ = _cost(problem, first_steps)
    first = seconds * sobol.RUNS * point_counts(problem.paths, seconds)[1]
    paths = _USUAL_PATHS * (_USUAL_ERROR / max(problem.tolerance, EPSILON)) ** (1 / _USUAL_RATE)
    paths *= _WITH_JUMPS if problem.jumps else 1
    forecast = first if problem.paths else max(seconds * paths, first)
    return [(1.0, Task(forecast, solutions, degrades=not problem.paths, first_seconds=first))]


def _declines(problem: WorstOf) -> str | None:
    is_too_soon = problem.note.times.size and problem.first_date < _SOONEST
    return f"a date under {_SOONEST:g} years away" if is_too_soon else None


@functools.cache
def _warm() -> None:
    sobol.warm()
    one = np.ones(1)
    note = Note(one, one, 0.1, one, True, 0, 0.5, Dates(None), 1.0)
    market = 0 * one, ForwardCurve.flat(0.0), 0 * one, one, np.eye(1)
    problem = WorstOf(note, *market, (JumpSource(1.0, one, np.eye(1)),), 0.0)
    next(_Runs(problem, 2).solutions([1, 2], 0.0, Budget(Limits(math.inf))))


ENGINE = Engine[WorstOf, Legs](
    name="monte_carlo",
    supports=ANY_NOTE,
    settings=frozenset({"paths", "seed"}),
    plan=_plan,
    warm=_warm,
    needs=ON_DATES,
    declines=_declines,
    default_tolerance=DEFAULT_TOLERANCE,
    extrapolates=True,
    honours=RATE_CURVE,
)
