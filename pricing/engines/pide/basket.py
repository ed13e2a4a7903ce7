"""Finite differences for two assets (Sakuma and Yamada, section 4).

The steps are those of `numerics.adi`, on the axes of `basket_axes.coordinates_for`. The jump density
is smooth, so its integral is moved to a small even grid. There it is an improved fast Gauss transform,
or a gridded one if that plan is too large.

Tested against the other engines, and for its order.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from pricing.core.basket import ANY_BASKET, RATE_CURVE, Basket, JumpSource, pack, spread
from pricing.core.budget import Budget
from pricing.core.problem import Engine, Solution, Task
from pricing.engines.pide import ridges
from pricing.methods import basket_axes
from pricing.methods.convergence.refinement import (
    greek_growth,
    held_against,
    richardson_error,
    weigh_changes,
)
from pricing.numerics import adi, gridded_gauss_transform, hexagonal_step
from pricing.numerics.arrays import EPSILON, ROOT_TWO, Floats
from pricing.numerics.gridded_gauss_transform import gauss_sums
from pricing.numerics.improved_gauss_transform import plan_improved
from pricing.numerics.stencils import Grid, interpolation, operator, slope_weights

Operator = Callable[[Floats], Floats]

_PLAN_BYTES = 200e6
_FIRST_STEPS = 4
# The payoff at maturity is a mean over this many samples along each side of a cell.
_SAMPLES = 5
# The even grid has this many points in a jump's narrowest deviation, and at most so many on an axis.
_JUMP_POINTS = 2.0
_MOST_JUMP_POINTS = 400
# The error of six-point interpolation there and back, over (spacing/deviation)^6.
_INTERPOLATION_ERROR = 0.003  # fitted
_STEP_ROUNDINGS = 100.0  # fitted
# A fully blurred kink widens as the root of the cell. So each change is 1/√2 of the one before, and
# those to come add up to 1/(√2 - 1) of the last.
_BLUR_WEIGHTS = (1 / ROOT_TWO / (ROOT_TWO - 1), 1 / (ROOT_TWO - 1))
# A kink that crosses the cells askew leaves the limits an error that waves, and only halves each time.
_LIMIT_WEIGHTS = (0.6, 1.5, 2.0)  # fitted
# An American has a slower error, of the other sign, that shows in the plain levels and not the limits.
_AMERICAN_WEIGHTS = (0.5, 2.0)  # fitted
# Spots within this many cells of the boundary may be on its wrong side, at this cost in price.
_NEAR_CELLS = 2.0  # fitted
_NEAR_PRICE = 0.2  # fitted
# The weight of the drift against the diffusion in holding a boundary still.
_STILLNESS = 0.01  # fitted


def _narrowest(source: JumpSource) -> Floats:
    """For each asset that the source moves, its jump's deviation given the other's; else infinity."""
    moved = (source.covariance.diagonal() > 0) | (source.means != 0)
    block = source.covariance[np.ix_(moved, moved)]
    widths = np.full(2, math.inf)
    singular = np.linalg.det(block) <= 1e-30
    widths[moved] = 0.0 if singular else 1 / np.sqrt(np.linalg.inv(block).diagonal())
    return widths


def _windows(basket: Basket, coordinates: basket_axes.Coordinates, depth: float) -> Floats:
    """Each axis's range."""
    thetas = 2.0 ** np.arange(-14.0, 5.0, 0.25)
    axes, velocity, deviations = coordinates
    ranges = [
        basket_axes.chernoff_range(basket, axis, thetas / deviation, depth, axis @ velocity)
        for axis, deviation in zip(axes, deviations, strict=True)
    ]
    return np.array(ranges)


class _JumpIntegral:
    """One source's integral. Jumps that would leave the grid are left out."""

    def __init__(
        self, source: JumpSource, windows: Floats, tolerance: float, max_bytes: float
    ) -> None:
        self._intensity = source.intensity
        widths = _narrowest(source)
        self._axes = np.flatnonzero(np.isfinite(widths)).tolist()
        density = min(max(_JUMP_POINTS, (_INTERPOLATION_ERROR / tolerance) ** (1 / 6)), 4.0)
        self.error = _INTERPOLATION_ERROR / density**6
        counts = np.ceil(density * np.ptp(windows, axis=1) / widths).clip(min=8).astype(int)
        self._grids = [np.linspace(windows[k, 0], windows[k, 1], counts[k]) for k in self._axes]
        covariance = source.covariance[np.ix_(self._axes, self._axes)]
        mesh = np.meshgrid(*self._grids, indexing="ij")
        points = np.stack(mesh, axis=-1).reshape(-1, len(self._axes))
        scale = np.linalg.cholesky(np.linalg.inv(2 * covariance))
        self._height = 1 / math.sqrt(np.linalg.det(2 * math.pi * covariance))
        sources = points @ scale
        targets = (points + source.means[self._axes]) @ scale
        self._transform: Operator
        try:
            plan = plan_improved(sources, targets, 0.1 * self.error, min(max_bytes, _PLAN_BYTES))
            self._transform = plan.apply
        except MemoryError:  # the transform through a grid needs no plan
            sources, targets = ROOT_TWO * sources, ROOT_TWO * targets
            self._transform = lambda charges: gauss_sums(sources, charges, targets)

    def on(self, nodes: list[Floats]) -> Operator:
        """λ·(E[v(x + J)] - v(x)) on this grid."""
        lines = [nodes[k] for k in self._axes]
        gathers = [interpolation(grid, x)[0] for grid, x in zip(self._grids, lines, strict=True)]
        spreads = [gather.T * np.gradient(x) for gather, x in zip(gathers, lines, strict=True)]
        if len(self._axes) == 1:  # the same small matrix serves every line
            matrix = gathers[0] @ np.array([self._transform(column) for column in spreads[0].T]).T

        def integral(values: Floats) -> Floats:
            if len(self._axes) == 1:
                return np.asarray(values @ matrix.T if self._axes[0] else matrix @ values)
            charges = spreads[0] @ values @ spreads[1].T
            sums = self._transform(charges.ravel()).reshape(charges.shape)
            return np.asarray(gathers[0] @ sums @ gathers[1].T)

        masses = integral(np.ones((nodes[0].size, nodes[1].size)))
        return lambda values: self._intensity * self._height * (integral(values) - masses * values)


class _Solver:
    def __init__(self, basket: Basket) -> None:
        self._basket = basket
        self._size = basket.size
        self._cut = 0.05 * min(max(basket.tolerance, 1e-9 * self._size), 1e-4 * self._size)
        self._coordinates = coordinates = basket_axes.coordinates_for(basket)
        self._windows = _windows(basket, coordinates, math.log(4 * self._size / self._cut))
        self._deviations = coordinates.deviations
        self._drifts = coordinates.axes @ (basket.drifts - coordinates.velocity)
        self._payoff_moves = bool(basket.curve or coordinates.velocity.any())
        widths = np.ptp(self._windows, axis=1) / 10
        for source in basket.jumps:
            widths = np.minimum(widths, 1.5 * _narrowest(source))
        sizes = zip(self._windows.tolist(), self._deviations, widths, strict=True)
        self._grids = [
            Grid((low, high), [(0.0, min(1.5 * deviation, 1.0))], [], 0.45, width)
            for (low, high), deviation, width in sizes
        ]
        self._dates = np.append(0.0, basket.maturity if basket.times is None else basket.times)
        self._jumps_expected = sum(source.intensity for source in basket.jumps) * basket.maturity
        drift = float((np.abs(self._drifts) * basket.maturity / self._deviations).max())
        decay = abs(basket.rate) * basket.maturity
        count = max(_FIRST_STEPS, 3 * self._jumps_expected, 3 * drift, 2 * decay)
        self._parts = np.ceil(np.diff(self._dates) / basket.maturity * count - 1e-9).clip(min=2)

    def seconds(self, scale: float, steps: float) -> float:
        nodes = math.prod(grid.cells * scale for grid in self._grids)
        each = 2e-8 + 5e-8 * len(self._basket.jumps)
        if self._payoff_moves and self._basket.times is None:
            each += 5e-8
        return steps * (5e-5 + nodes * each + (3e-3 if self._basket.jumps else 0.0))

    def forecast(self) -> float:
        return 1.5 * self.seconds(8, 8 * float(self._parts.sum()))

    def _payoff(self, nodes: list[Floats], samples: int, time: float) -> Floats:
        """The payoff at the nodes, as a mean over samples in their cells, which smooths its kinks."""
        offsets = (np.arange(samples) + 0.5) / samples - 0.5
        lines = [
            np.interp((np.arange(x.size)[:, None] + offsets).ravel(), np.arange(x.size), x)
            for x in nodes
        ]
        places = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
        axes, velocity, _ = self._coordinates
        states = places @ np.linalg.inv(axes).T + velocity * time
        basket = self._basket.at(time)
        payoffs = np.maximum(basket.gain(basket.terms(states)), 0.0)
        cells = payoffs.reshape(nodes[0].size, samples, nodes[1].size, samples)
        return np.asarray(cells.mean(axis=(1, 3)))

    def _solve(
        self, scale: float, parts: Floats, integrals: list[_JumpIntegral], budget: Budget
    ) -> Solution:
        basket = self._basket
        points = math.prod(grid.cells * scale for grid in self._grids)
        budget.require(self.seconds(scale, float(parts.sum())), 1500 * points)
        nodes = [grid.nodes(scale) for grid in self._grids]
        axes = self._coordinates.axes
        covariance = axes @ basket.covariance @ axes.T
        variances = covariance.diagonal().clip(min=0.0)
        weights = [
            operator(x, variance, drift + variance / 2)
            for x, variance, drift in zip(nodes, variances, self._drifts, strict=True)
        ]
        across = np.zeros((nodes[0].size, 5))
        across[:, 1] = weights[0][0]
        across[:, 2] = -weights[0].sum(axis=0)
        across[:, 3] = weights[0][1]
        along = weights[1][:, None].repeat(nodes[0].size, axis=1)
        mixed = covariance[0, 1] * slope_weights(nodes[0])
        operators = adi.Operators(across, along, mixed, slope_weights(nodes[1]))
        jumps = [integral.on(nodes) for integral in integrals]
        time = basket.maturity
        payoff = self._payoff(nodes, 1, time)
        layer = adi.Layer(self._payoff(nodes, _SAMPLES, time))
        values = layer.values
        for date in range(parts.size - 1, -1, -1):
            step = (self._dates[date + 1] - self._dates[date]) / parts[date]
            # The first step is two implicit halves, to damp the kinks.
            for index, length in enumerate([step / 2] * 2 + [step] * (int(parts[date]) - 1)):
                time -= length
                if self._payoff_moves and (basket.times is None or index == parts[date]):
                    payoff = self._payoff(nodes, 1, max(time, 0.0))
                now = sum((jump(values) for jump in jumps[1:]), jumps[0](values)) if jumps else None
                floor = payoff if basket.times is None else None
                layer.step(operators, length, basket.rate, index, now, floor)
                if values.size > 1e4:
                    budget.require()
            if date:
                np.maximum(values, payoff, out=values)
        first, second = (np.concatenate(interpolation(x, np.zeros(1))) for x in nodes)
        table = first @ values @ second.T
        cell = min(float(np.diff(x).min()) for x in nodes)
        share = self._jumps_expected * max((each.error for each in integrals), default=0.0)
        shared = self._cut + self._size * (share + _STEP_ROUNDINGS * EPSILON * parts.sum())
        errors = shared * greek_growth(self._deviations.min()).repeat([1, 2, 4])
        if basket.times is None:
            jump = 2 * basket.waiting_cost * basket.maturity / self._deviations.min() ** 2
            gain = basket.gain(basket.amounts)
            # A strong drift soon stills the boundary, and nested grids may all hold it to one node.
            stillness = _STILLNESS * basket.maturity * basket.waiting_cost * jump / self._size**2
            errors[0] += jump * cell**2 * (stillness / (stillness + 1)) ** 2
            # Next to the boundary gamma jumps, and every level may put the spots on the same wrong side.
            if gain > 0 and table[0, 0] - gain < jump * (_NEAR_CELLS * cell) ** 2:
                errors += jump * spread(_NEAR_PRICE * cell**2, cell, 1.0, 2)
        errors += self._unsmoothed(nodes[0])
        numbers = pack(*basket_axes.derivatives_in(table, axes))
        return Solution(numbers, errors, values.size, int(parts.sum()))

    def _unsmoothed(self, nodes: Floats) -> Floats:
        """The delta and gamma that a thin second axis can miss, given the first axis's nodes.

        It is the aliasing of a kink that the second axis's own deviation smooths.
        """
        basket = self._basket
        if not self._coordinates.axes[1, 0]:
            return spread(0.0, 0.0, 0.0, 2)
        covariance = basket.covariance * basket.maturity
        first, second = np.sqrt(covariance.diagonal())
        unexplained = max(1 - (covariance[0, 1] / first / second) ** 2, 0.0)
        cell = float(np.interp(first, nodes, np.gradient(nodes)))
        normal = self._normal()
        across = math.sqrt(max(normal @ covariance @ normal, EPSILON * first * second))
        aliasing = math.exp(-2 * math.pi**2 * unexplained * (first / cell) ** 2)
        gamma = aliasing * self._size / min(first, second, across)
        return spread(0.0, gamma * cell / _SAMPLES, gamma, 2)

    def _normal(self) -> Floats:
        """The direction across the kink, in the log spots."""
        if self._basket.is_extremum:
            return np.array([1.0, -1.0])
        return np.asarray(basket_axes.normals(self._basket, np.zeros((1, 2)))[0])

    def _blur(self, scale: float) -> float:
        """The stencil's own diffusion across the kink, over the true one, and at most 1.

        Across a spread's kink the assets' variances all but cancel, and the stencil's errors do not.
        For a wave of number k they add k²/16 of the variances' sum times that of the squared cells.
        The waves that matter are one deviation long.
        """
        basket = self._basket
        normal = self._normal()
        across = normal @ np.linalg.inv(self._coordinates.axes)
        lines = zip(self._deviations, (grid.nodes(scale) for grid in self._grids), strict=True)
        cells = np.array([np.interp(at, x, np.gradient(x)) for at, x in lines])
        added = (across**2 @ self._deviations**2) * (across**2 @ cells**2) / 16
        variance = normal @ basket.covariance @ normal * basket.maturity
        return float(added / variance**2) if added < variance**2 else 1.0

    def _refined(self, integrals: list[_JumpIntegral], budget: Budget) -> Iterator[Solution]:
        plain: list[Floats] = []
        for level in range(10):
            solution = self._solve(2.0**level, self._parts * 2**level, integrals, budget)
            plain.append(solution.values)
            if len(plain) >= 3:
                solution.values, change = richardson_error(plain, _LIMIT_WEIGHTS)
                # Extrapolation leaves the blur's share of the error.
                blurred = self._blur(2.0 ** (level - 1)) * weigh_changes(plain, _BLUR_WEIGHTS)
                change = np.maximum(change, blurred)
                if self._basket.times is None:
                    change += weigh_changes(plain, _AMERICAN_WEIGHTS)
                solution.errors = solution.errors + change
                yield solution

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        basket = self._basket
        tolerance = 2 * self._cut / (self._size * self._jumps_expected or 1.0)
        integrals = [
            _JumpIntegral(source, self._windows, tolerance, 0.3 * budget.memory_bytes)
            for source in basket.jumps
        ]
        if ridges.applies(basket):
            refined = ridges.plan(basket).solutions(budget)
        else:
            refined = self._refined(integrals, budget)
        if not (basket.grid_points or basket.time_steps):
            return refined
        pace = (basket.time_steps or 0) / float(self._parts.sum())
        scale = basket.grid_points / self._grids[0].cells if basket.grid_points else max(pace, 1.0)
        parts = np.round(self._parts * (pace or scale)).clip(min=1)
        return held_against(self._solve(scale, parts, integrals, budget), refined)


def _declines(basket: Basket) -> str | None:
    if basket.assets == 3 and ridges.applies(basket):
        return None
    if basket.assets != 2:
        return "other than two assets with a weight, or an American max or min of three"
    if not (basket.covariance.diagonal() * basket.maturity > 1e-12).all():
        return "an asset with no diffusion"
    widths = np.ptp(_windows(basket, basket_axes.coordinates_for(basket), 15.0), axis=1)
    needed = _JUMP_POINTS * widths / _MOST_JUMP_POINTS
    if any((_narrowest(source) < needed).any() for source in basket.jumps):
        return "jumps of an all but fixed size, or all but perfectly correlated"
    return None


def _plan(basket: Basket) -> list[tuple[float, Task]]:
    if ridges.applies(basket) and not (basket.grid_points or basket.time_steps):
        return [(1.0, ridges.plan(basket))]
    solver = _Solver(basket)
    return [(1.0, Task(solver.forecast(), solver.solutions))]


@functools.cache
def _warm() -> None:
    plan_improved(np.zeros((1, 2)), np.zeros((1, 2)), 0.1).apply(np.ones(1))
    gridded_gauss_transform.warm()
    adi.warm()
    hexagonal_step.warm()


ENGINE = Engine(
    name="pide",
    supports=ANY_BASKET,
    settings=frozenset({"grid_points", "time_steps"}),
    plan=_plan,
    warm=_warm,
    declines=_declines,
    takes_settings=lambda basket: basket.assets == 2,
    excels=ridges.applies,
    honours=RATE_CURVE,
)
