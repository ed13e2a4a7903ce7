"""A smooth local volatility, with a slice for each maturity and the same knots in all.

The logs of the volatilities minimise the squared errors plus a penalty on their curvature in the spot and
their change in time. The penalty's weight is the one under which the quotes are most likely (Wahba's
generalised maximum likelihood): noisy quotes are smoothed, and consistent ones are met.
The tests price the quotes under the fitted model with the backward engines.
"""

import itertools
import math

import numpy as np

from pricing.calibration.chain import Chain, densities, deviations_of, growths, timeline
from pricing.calibration.fit import Fitted, Targets
from pricing.calibration.forward_equation import march
from pricing.calibration.least_squares import Point, descend
from pricing.core.budget import Budget, OutOfTimeError
from pricing.core.fields import MAX_AMOUNT, MAX_VOLATILITY, MIN_LEVEL
from pricing.core.problem import Notice, Problem
from pricing.methods.convergence.refinement import weigh_changes
from pricing.models.local import LocalVolatility, VolatilitySlice
from pricing.numerics.arrays import Floats, Integers

_MOST_SLICES, _MOST_KNOTS = 30, 21  # and a knot in each wing
# Local volatilities stay within this factor of the implied ones.
_REACH = 4.0
# The penalty's parts, beside curvature: slope among the quotes and beyond, change in time, and level.
_SLOPE, _WING_SLOPE, _CHANGE, _LEVEL = 0.03, 10.0, 0.3, 1e-3
_LEAST_NOISE = 1e-5
# Quotes with more noise than `_NOISY` get this many times the likeliest weight again, since a bump
# that the noise made misprices a barrier more than a small miss of a quote does.
_CAUTION, _NOISY = 3.0, 1e-3
_MOST_WEIGHINGS, _MOST_STEPS = 16, 12
# With more quotes than unknowns, an error this small is not worth another costly step.
_MET = 4e-5
# The coarsest grid: its step in asinh of the log strike, and its steps in asinh of the root of time.
_SPACING, _STEPS = 0.035, 26
# It serves quotes this many deviations out, and is refined up to twice for those that are farther.
_USUAL_DISTANCE = 4.5
_SECONDS_PER_NODE, _SECONDS_PER_SLOPE, _SECONDS_PER_PRODUCT = 2e-7, 2e-9, 2e-10


class _Mesh:
    """The forward equation's grids, for a chain and the ends of some slices."""

    def __init__(self, problem: Problem, chain: Chain, ends: Floats, shape: Targets) -> None:
        self._chain = chain
        self._ends = ends
        self._spot = problem.spot
        self._terms = terms = timeline(problem)
        self._owed = (terms.cash / (problem.spot * np.exp(growths(terms, terms.ex_dates)))).cumsum()
        self.levels = 1 + (chain.strikes - chain.forwards) / chain.gross
        deviations = shape.volatilities * np.sqrt(shape.chain.maturities)
        distance = float((np.abs(shape.chain.logs) / deviations).max())
        self._fineness = min(max(distance / _USUAL_DISTANCE, 1.0), 2.0)
        self._width = 3 * max(float(deviations.min()), 1e-4)
        reach = np.abs(np.log(self.levels)).max() + 9 * deviations.max()
        extent = math.asinh(min(max(reach, 2 * self._width), 60.0) / self._width)
        self._half = math.ceil(extent * self._fineness / _SPACING)
        last = chain.maturities[-1]
        dates = np.concatenate((ends, terms.ex_dates))
        self._dates = np.unique(np.concatenate(([0.0], chain.maturities, dates[dates < last])))
        self._first = chain.maturities[0]
        self._clock = np.arcsinh(np.sqrt(self._dates / self._first))
        counts = np.ceil(_STEPS * self._fineness * np.diff(self._clock)).astype(np.int64)
        self._counts = counts.clip(min=4 if counts.size <= _MOST_SLICES else 1)
        self.nodes = 2 * self._half * int(self._counts.sum())

    def solve(
        self, level: int, knots: Floats, table: Floats, slopes: bool
    ) -> tuple[Floats, Floats]:
        """`march`, on the grids refined so many times."""
        half = level * self._half
        stretched = np.arange(-half, half + 1) * (_SPACING / self._fineness / level)
        grid = np.exp(self._width * np.sinh(stretched))
        marks = np.append(0, (level * self._counts).cumsum())
        times = self._first * np.sinh(np.interp(np.arange(marks[-1] + 1), marks, self._clock)) ** 2
        times[marks] = self._dates
        middles = (times[1:] + times[:-1]) / 2
        owed = np.append(0.0, self._owed)[self._terms.ex_dates.searchsorted(middles)]
        forwards = math.log(self._spot) + growths(self._terms, middles)
        steps = np.column_stack((np.diff(times).clip(min=0.0), forwards, owed))
        slices = self._ends.searchsorted(middles).clip(max=self._ends.size - 1)
        expired = self._chain.maturities.searchsorted(times[1:], "right")
        return march(grid, half, steps, slices, knots, table, expired, self.levels, slopes)

    def values(self, coarse: Floats, fine: Floats) -> Floats:
        """The twins' time values over their forwards, from the logs on two grids."""
        logs = fine + ((fine - coarse) / 3).clip(-5, 5)
        values: Floats = np.exp(logs) * self._chain.gross / self._chain.shifted
        return values


def _knots(targets: Targets) -> Floats:
    """The logs of the strikes, or of some that are spread like them, and one more in each wing."""
    chain = targets.chain
    logs = np.unique(np.log(chain.strikes))
    deviation = float(np.median(targets.volatilities * np.sqrt(chain.maturities)))
    if logs.size > _MOST_KNOTS:
        logs = np.quantile(logs, np.linspace(0, 1, _MOST_KNOTS))
    apart = [logs[0]]
    for log in logs[1:]:
        if log - apart[-1] > 0.02 * deviation:
            apart.append(log)
    wing = max(deviation, 1e-3)
    knots = np.array([apart[0] - wing, *apart, apart[-1] + wing])
    return np.unique(knots.clip(math.log(2 * MIN_LEVEL), math.log(MAX_AMOUNT / 2)))


def _penalty(targets: Targets, knots: Floats, ends: Floats, terms: Integers) -> Floats:
    """The matrix of the penalty. Distances in the spot are counted in each slice's own deviations."""
    chain = targets.chain
    size = knots.size
    gaps = np.diff(knots)
    slopes = np.diff(np.eye(size), axis=0) / gaps[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)[:, None]
    middles = (knots[1:] + knots[:-1]) / 2
    spans = np.gradient(knots)
    deviations = float(np.median(targets.volatilities)) * np.sqrt(ends)
    # Beyond the quotes' own range, a long deviation says nothing of how fast the smile may bend.
    deviations = np.minimum(deviations, (knots[-1] - knots[0]) / 4)
    matrix = _LEVEL * np.eye(ends.size * size)
    for term, deviation in enumerate(deviations):
        logs = np.log(chain.strikes[terms == term])
        weights = np.where((middles < logs.min()) | (middles > logs.max()), _WING_SLOPE, _SLOPE)
        own = slice(term * size, (term + 1) * size)
        matrix[own, own] += deviation**3 * bends.T @ bends
        matrix[own, own] += deviation * (slopes.T * (weights * gaps)) @ slopes
    changes = np.diff(np.eye(ends.size), axis=0)
    stiffness = _CHANGE / (np.diff(np.log(ends)).clip(min=0.05) * deviations[1:])
    return matrix + np.kron((changes.T * stiffness) @ changes, np.diag(spans))


def _likeliest(slopes: Floats, whitener: Floats, data: Floats, least: float) -> float:
    """The weight of |w|², at least `least`, that best explains `data` as slopes·whitener·w plus noise."""
    weights = np.geomspace(max(least, 1e-12), max(least, 10.0), 80)[:, None]
    if slopes.shape[0] > slopes.shape[1]:
        powers, axes = np.linalg.eigh(whitener.T @ (slopes.T @ slopes) @ whitener)
        weights = weights.clip(min=1e-13 * powers[-1])  # the powers' own rounding
        powers, parts = powers.clip(min=0.0), (data @ slopes @ whitener @ axes) ** 2
        misses = (data @ data - (parts / (powers + weights)).sum(axis=1)).clip(min=0.0)
    else:
        white = slopes @ whitener
        powers, axes = np.linalg.eigh(white @ white.T)
        powers, parts = powers.clip(min=0.0), (data @ axes) ** 2
        misses = (parts * weights / (powers + weights)).sum(axis=1)
    noises = np.maximum(misses / data.size, _LEAST_NOISE**2)
    surprises = (
        misses / noises + data.size * np.log(noises) + np.log1p(powers / weights).sum(axis=1)
    )
    best = surprises.argmin()
    return float(weights[best, 0] * (1 + _CAUTION * noises[best] / (noises[best] + _NOISY**2)))


class _Objective:
    """The errors of a surface, and its penalty."""

    def __init__(
        self, mesh: _Mesh, targets: Targets, knots: Floats, root: Floats, budget: Budget
    ) -> None:
        self._mesh, self._knots, self._root, self._budget = mesh, knots, root, budget
        self._logs = targets.chain.logs
        roots = np.sqrt(targets.chain.maturities)
        self._wanted = targets.volatilities * roots
        # No grid reaches the farthest wings, so its errors there must not shape the surface.
        reach = 1 + (np.abs(self._logs) / self._wanted / (2 * _USUAL_DISTANCE)) ** 16
        self._scales = np.sqrt(targets.weights) / roots / reach
        self._centre = math.log(np.median(targets.volatilities))
        self.weight = 10.0

    def _penalised(self, place: Floats, errors: Floats, slopes: Floats) -> Point:
        root = math.sqrt(self.weight) * self._root
        residuals = np.concatenate((errors, root @ (place - self._centre)))
        return Point(place, residuals, np.concatenate((slopes, root)))

    def __call__(self, place: Floats) -> Point:
        mesh, size, logs = self._mesh, place.size, self._logs
        seconds = mesh.nodes * (_SECONDS_PER_NODE + _SECONDS_PER_SLOPE * size)
        seconds += _SECONDS_PER_PRODUCT * (logs.size + 2 * size) * size**2
        self._budget.require(seconds, 64 * (logs.size + size) * size)
        table = np.exp(place).reshape(-1, self._knots.size)
        coarse, slopes = mesh.solve(1, self._knots, table, True)
        values = mesh.values(coarse, mesh.solve(2, self._knots, table, False)[0])
        deviations = deviations_of(logs, values)
        slopes *= (self._scales * values / densities(logs, deviations))[:, None]
        slopes[~np.isfinite(slopes)] = 0.0
        return self._penalised(place, self._scales * (deviations - self._wanted), slopes)

    def reweighed(self, point: Point, whitener: Floats) -> Point:
        """The point under the likeliest weight. That falls by steps, since the slopes hold only nearby."""
        count = self._logs.size
        errors, slopes = point.residuals[:count], point.slopes[:count]
        data = slopes @ (point.place - self._centre) - errors
        self.weight = _likeliest(slopes, whitener, data, min(self.weight / 20, 1e-3))
        return self._penalised(point.place, errors, slopes)


class SurfaceFit:
    """A local volatility, in the market of this problem."""

    takes_cash = True
    scales = False

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._last: tuple[Targets, Floats, Floats, Floats] | None = None
        self._weight = 10.0
        none = np.zeros(0, np.int64)
        march(
            np.ones(3),
            1,
            np.ones((0, 3)),
            none,
            np.ones(2),
            np.ones((1, 2)),
            none,
            np.ones(0),
            True,
        )

    def run(self, targets: Targets, budget: Budget, afresh: bool) -> Fitted:
        chain, volatilities, weights = targets
        terms, ends = chain.terms(_MOST_SLICES)
        if self._last is None:
            shape, knots = targets, _knots(targets)
            means = np.bincount(terms, weights * volatilities) / np.bincount(terms, weights)
            place = np.log(means).repeat(knots.size)
        else:
            shape, _, knots, place = self._last
        limits = volatilities.min() / _REACH, min(volatilities.max() * _REACH, MAX_VOLATILITY)
        bounds = np.log(limits)
        root = np.linalg.cholesky(_penalty(shape, knots, ends, terms)).T.astype(float)
        objective = _Objective(
            _Mesh(self._problem, chain, ends, shape), targets, knots, root, budget
        )
        objective.weight = self._weight
        is_late = False
        try:
            point = objective(place.clip(*bounds))
            whitener = np.linalg.inv(root)
            for turn in range(_MOST_WEIGHINGS, 0, -1):
                before = objective.weight
                point = objective.reweighed(point, whitener)
                is_last = turn == 1 or 0.6 < objective.weight / before < 1 / 0.6
                steps = descend(objective, point, bounds, 3e-3, 1e-12)
                for point in itertools.islice(steps, _MOST_STEPS if is_last else 2):
                    place = point.place
                errors = point.residuals[: len(chain)]
                is_met = errors.std() < _MET and np.abs(errors).max() < 10 * _MET
                if is_last or (is_met and len(chain) > place.size):
                    break
        except OutOfTimeError:
            is_late = True
        self._last, self._weight = (shape, ends, knots, place), objective.weight
        table = np.exp(place).clip(*limits).reshape(-1, knots.size)
        spots = tuple(float(f"{spot:.14g}") for spot in np.exp(knots))
        slices = tuple(
            VolatilitySlice(time=end, spots=spots, volatilities=tuple(row))
            for end, row in zip(ends.tolist(), table.tolist(), strict=True)
        )
        warnings = []
        bounded = np.isclose(table[..., None], limits).any(axis=(1, 2))
        if times := ", ".join(f"{end:.4g}" for end in ends[bounded][:8]):
            message = (
                f"The local volatility reaches a bound of the search, {limits[0]:.3g} or "
                f"{limits[1]:.3g}, in the slices that end at {times} years."
            )
            warnings.append(Notice(code="parameter_on_bound", message=message))
        if np.bincount(terms).max() < 3:
            message = "Too few quotes for a smile: no maturity has three, so the surface's shape is a guess."
            warnings.append(Notice(code="too_few_quotes", message=message))
        return Fitted(LocalVolatility(type="local_volatility", slices=slices), warnings, is_late)

    def twins(self, chain: Chain) -> tuple[Floats, Floats]:
        assert self._last is not None
        shape, ends, knots, place = self._last
        mesh = _Mesh(self._problem, chain, ends, shape)
        table = np.exp(place).reshape(-1, knots.size)
        logs = [mesh.solve(level, knots, table, False)[0] for level in (1, 2, 4)]
        rough, values = mesh.values(*logs[:2]), mesh.values(*logs[1:])
        errors = weigh_changes([rough, values], (1.0,))
        if chain.cash.any():
            # A put on a ruined share pays only its strike, which parity with the call overlooks.
            mesh.levels = (1 - chain.forwards / chain.gross).clip(min=1e-300)
            ruin = np.exp(mesh.solve(1, knots, table, False)[0]) * chain.gross / chain.shifted
            errors += ruin * (chain.cash & (chain.sides < 0))
        return deviations_of(chain.logs, values) / np.sqrt(chain.maturities), errors * chain.units
