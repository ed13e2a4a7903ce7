"""Grids along the assets' own axes, on which the worst performance is cut at a level.

That the worst of x is above a level is an orthant, so its indicator is a product of one step on each
axis. Each step is sampled after its frequencies above the grid's are dropped, which gives the sine
integral. A sum over the grid then integrates exactly any product of value and density that the grid
resolves, wherever in a cell the level lies. Both are as smooth as one normal step, so the error falls as
exp(-1/h²). Between dates the values are convolved by FFT, as in Lord et al. (2008).

The grids move with the drift. Each halving of the time from today has its own, which is narrower, and
finer if its dates are closer. Tested with `worst_of`.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import sici

from pricing.core.budget import Budget
from pricing.core.worst_of import WorstOf
from pricing.numerics.arrays import Complexes, Floats

# Levels are integrated over by this rule, on panels of at most this many cells and this width.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANEL_CELLS = 4.0
_WIDEST_PANEL = 2.0
_PANELS_AT_ONCE = 8
# A performance this far under a level, in logs, is lost in its rounding.
_NOTHING_LEFT = 37.0
_MOST_POINTS = 1e9
_KEPT_STEPS = 4
# Forecasts.
_STEP_SECONDS = 1.5e-4
_POINT_SECONDS = 1.7e-8
_LEVEL_SECONDS = 1.5e-10  # for each point
_PAIR_SECONDS = 6e-8  # for each entry of a matrix that goes from one grid to the next
_BYTES_PER_POINT = 200.0
_BYTES_PER_PAIR = 64.0


class Mesh(NamedTuple):
    """Even points on each axis, measured from the centre that drifts."""

    lows: tuple[float, ...]
    spacings: tuple[float, ...]
    counts: tuple[int, ...]

    @property
    def axes(self) -> list[Floats]:
        return [low + h * np.arange(count) for low, h, count in zip(*self, strict=True)]

    @property
    def waves(self) -> list[Floats]:
        pairs = zip(self.counts, self.spacings, strict=True)
        return [2 * math.pi * fft.fftfreq(count, h) for count, h in pairs]

    def readers(self, points: list[Floats], orders: Floats | int = 0) -> list[Floats]:
        """For each axis, the matrix that gives the Fourier series at these points, or its derivatives."""
        powers = np.reshape(orders, (-1, 1))
        return [
            fft.fft(np.exp(1j * np.outer(x - low, u)) * (1j * u) ** powers).real / u.size
            for x, low, u in zip(points, self.lows, self.waves, strict=True)
        ]


def unexplained(correlation: Floats) -> Floats:
    """The share of each asset's deviation that is left when all the others are known."""
    variances, directions = np.linalg.eigh(correlation)
    shares: Floats = (directions**2 @ (1 / variances.clip(min=1e-300))) ** -0.5
    return shares


def _reach(problem: WorstOf, time: float, depth: float, side: int) -> Floats:
    """How far each x strays to this side by this time, but for a chance of exp(-depth) (Doob)."""
    volatilities = problem.volatilities
    thetas = 2.0 ** np.arange(-16.0, 4.0, 0.125)[:, None] / (volatilities * math.sqrt(time))
    rates = (thetas * volatilities) ** 2 / 2
    for intensity, means, covariance in problem.jumps:
        rates += intensity * np.expm1(side * thetas * means + thetas**2 * covariance.diagonal() / 2)
    return np.asarray(((depth + time * rates.clip(min=0.0)) / thetas).min(axis=0))


def meshes_for(problem: WorstOf, times: Floats, band: float, leak: float) -> list[Mesh]:
    """A mesh for each date. Paths leave them with a chance under `leak`.

    The highest frequency is `band` over the narrowest deviation of a product of value and density.
    """
    steps = np.diff(times, prepend=0.0)
    roots = (1 / steps + 1 / np.append(steps[1:], steps[-1])) ** -0.5
    widths = math.pi / band * problem.volatilities * unexplained(problem.correlation)
    halvings = np.floor(np.log2(times[-1] / times) + 1e-6)
    groups = np.split(np.arange(times.size), np.flatnonzero(np.diff(halvings)) + 1)
    depth = math.log(2 * problem.assets * len(groups) / leak)
    meshes = []
    for group in groups:
        below, above = (_reach(problem, times[group[-1]], depth, side) for side in (-1, 1))
        spacings = widths * roots[group].min()
        least = np.ceil((below + above) / spacings) + 1
        if not least.prod() < _MOST_POINTS:
            raise MemoryError
        counts = np.array([fft.next_fast_len(int(count), True) for count in least])
        lows = (above - below - spacings * (counts - 1)) / 2
        mesh = Mesh(tuple(lows.tolist()), tuple(spacings.tolist()), tuple(counts.tolist()))
        meshes += [mesh] * group.size
    return meshes


def forecast(meshes: list[Mesh], copies: int) -> tuple[float, float]:
    """The seconds and the bytes of a walk with this many copies of the value."""
    points = [math.prod(mesh.counts) for mesh in meshes]
    pairs = [sum(count**2 for count in mesh.counts) for mesh in set(meshes)]
    last = meshes[-1]
    levels = np.multiply(last.counts, last.spacings).max() / min(last.spacings)
    seconds = copies * (len(meshes) * _STEP_SECONDS + sum(points) * _POINT_SECONDS)
    seconds += sum(pairs) * _PAIR_SECONDS + levels * (points[-1] * _LEVEL_SECONDS + 1e-5)
    return float(seconds), max(points) * _BYTES_PER_POINT + max(pairs) * _BYTES_PER_PAIR


def _along_axes(values: Floats, matrices: list[Floats]) -> Floats:
    """Each product moves the first axis to the end, so all of them restore the order."""
    for matrix in matrices:
        values = (values.reshape(len(values), -1).T @ matrix.T).reshape(*values.shape[1:], -1)
    return values


class Grids:
    """The meshes of some dates, with the cuts on them and the steps between them."""

    def __init__(self, problem: WorstOf, times: Floats, meshes: list[Mesh], budget: Budget) -> None:
        self._problem = problem
        self._meshes = meshes
        self._budget = budget
        self._centres = problem.centres(times)
        self._steps = np.diff(problem.aged(times), prepend=0.0).tolist()
        self._factors: dict[tuple[Mesh, str], Floats | Complexes] = {}
        self._changes: dict[int, list[Floats]] = {}

    def _rises(self, date: int, levels: Floats) -> list[Floats]:
        """For each axis, a row for each level: the step from 0 under it to 1 above it."""
        mesh = self._meshes[date]
        return [
            0.5 + sici(math.pi / h * (axis + centre - levels[:, None]))[0] / math.pi
            for axis, h, centre in zip(mesh.axes, mesh.spacings, self._centres[date], strict=True)
        ]

    def above(self, date: int, level: float) -> Floats:
        """The indicator that the worst x is above this level."""
        if math.isinf(level):
            return np.full(self._meshes[date].counts, float(level < 0))
        rises = [rows[0] for rows in self._rises(date, np.array([level]))]
        return np.asarray(functools.reduce(np.multiply.outer, rises))

    def repayment(self, level: float, strike: float) -> Floats:
        """On the last date, 1 if the worst x is above the level, and otherwise exp(worst - strike).

        That is the integral of exp(l - strike) times the orthant of each lower level l, and a last step.
        """
        mesh = self._meshes[-1]
        ends = np.array([axis[[0, -1]] for axis in mesh.axes]) + self._centres[-1][:, None]
        high = min(level, ends[:, 1].min())
        low = max(ends[:, 0].min(), high - _NOTHING_LEFT)
        if high <= low:  # no point of the grid is under the level
            return np.ones(mesh.counts)
        panels = math.ceil((high - low) / min(_PANEL_CELLS * min(mesh.spacings), _WIDEST_PANEL))
        width = (high - low) / panels
        values = math.exp(low - strike) - math.expm1(level - strike) * self.above(-1, level)
        for first in range(0, panels, _PANELS_AT_ONCE):
            middles = np.arange(first, min(first + _PANELS_AT_ONCE, panels))[:, None] + 0.5
            levels = low + width * (middles + _NODES / 2)
            rows = (width / 2 * _WEIGHTS * np.exp(levels - strike)).reshape(-1, 1)
            *others, last = self._rises(-1, levels.ravel())
            for rise in others:
                rows = (rows[:, :, None] * rise[:, None]).reshape(levels.size, -1)
            values += (rows.T @ last).reshape(mesh.counts)
            self._budget.require()
        return values

    def _factor(self, date: int) -> Floats | Complexes:
        """The characteristic function of the step that ends on this date."""
        mesh = self._meshes[date]
        step = self._steps[date]
        key = mesh, f"{step:.12e}"
        if key in self._factors:
            return self._factors[key]
        waves = mesh.waves
        waves[-1] = np.abs(waves[-1][: mesh.counts[-1] // 2 + 1])
        grids = np.meshgrid(*waves, indexing="ij", sparse=True)

        def variance(covariance: Floats) -> Floats:
            pairs = itertools.product(enumerate(grids), repeat=2)
            terms = (covariance[i, j] * u * v for (i, u), (j, v) in pairs if covariance[i, j])
            return np.asarray(sum(terms))

        problem = self._problem
        volatilities = problem.volatilities
        rates = variance(-0.5 * np.outer(volatilities, volatilities) * problem.correlation)
        for intensity, means, covariance in problem.jumps:
            shift = sum(1j * mean * u for mean, u in zip(means, grids, strict=True) if mean)
            rates = rates + intensity * np.expm1(shift - 0.5 * variance(covariance))
        if len(self._factors) == _KEPT_STEPS:
            self._factors.clear()
        self._factors[key] = np.exp(step * rates)
        return self._factors[key]

    def _change(self, date: int) -> list[Floats]:
        """The matrices from this date's mesh to that of the date before; none if they are the same."""
        mesh = self._meshes[date]
        if date and mesh is self._meshes[date - 1]:
            return []
        if date not in self._changes:
            today = [np.zeros(3)] * self._problem.assets, np.arange(3.0)
            self._changes[date] = mesh.readers(
                *((self._meshes[date - 1].axes, 0) if date else today)
            )
        return self._changes[date]

    def back(self, date: int, values: Floats) -> Floats:
        """The mean of these values on the date before. Today it is derivatives, by their orders."""
        self._budget.require()
        spectrum = fft.rfftn(values)
        spectrum *= self._factor(date)
        return _along_axes(fft.irfftn(spectrum, values.shape), self._change(date))

    def forward(self, date: int, masses: Floats | None) -> Floats:
        """The masses on this date, from those on the date before or from today: `back` transposed."""
        self._budget.require()
        matrices = [matrix.T for matrix in self._change(date)]
        if masses is None:
            masses = np.asarray(functools.reduce(np.multiply.outer, [m[:, 0] for m in matrices]))
        else:
            masses = _along_axes(masses, matrices)
        spectrum = fft.rfftn(masses)
        spectrum *= self._factor(date).conj()
        return np.asarray(fft.irfftn(spectrum, masses.shape))
