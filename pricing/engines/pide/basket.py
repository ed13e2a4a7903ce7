"""Finite differences for two assets (Sakuma and Yamada, section 4).

The steps are those of `numerics.adi`, on the axes of `axes.frame_for`. The jump density is smooth,
so its integral is moved to a small even grid. There it is an improved fast Gauss transform, or a
gridded one if that plan is too large.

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
from pricing.methods.basket_axes import Discretisation, frame_for, normals
from pricing.methods.convergence.refinement import changes_between, held_against, richardson_error
from pricing.numerics import adi, gridded_gauss_transform, hexagonal_step
from pricing.numerics.arrays import EPSILON, ROOT_TWO, Floats
from pricing.numerics.gridded_gauss_transform import gauss_sums
from pricing.numerics.improved_gauss_transform import plan_improved
from pricing.numerics.stencils import Grid, interpolation, operator, slope_weights

Operator = Callable[[Floats], Floats]

_PLAN_BYTES = 200e6
_FIRST_STEPS = 4
# The even grid has this many points in a jump's narrowest deviation, and at most so many on an axis.
_JUMP_POINTS = 2.0
_MOST_JUMP_POINTS = 400


def _narrowest(source: JumpSource) -> Floats:
    """For each asset that the source moves, its jump's deviation given the other's; else infinity."""
    moved = (source.covariance.diagonal() > 0) | (source.means != 0)
    block = source.covariance[np.ix_(moved, moved)]
    widths = np.full(2, math.inf)
    widths[moved] = (
        1 / np.sqrt(np.linalg.inv(block).diagonal()) if np.linalg.det(block) > 1e-30 else 0.0
    )
    return widths


def _windows(basket: Basket, frame: Discretisation, depth: float) -> Floats:
    """Each axis's range, by Chernoff's bound under every measure that the payoff may weigh."""
    tilts = np.vstack((np.zeros(2), basket.exposures))[:, None]
    ends = np.empty((2, 2))
    for axis, side in ((0, 0), (0, 1), (1, 0), (1, 1)):
        sign = 2 * side - 1
        thetas = 2.0 ** np.arange(-14.0, 5.0, 0.25) / frame.deviations[axis]
        rows = sign * np.outer(thetas, frame.axes[axis])
        rates = basket.cumulants(tilts + rows) - basket.cumulants(tilts) - rows @ frame.velocity
        distances = (depth + basket.maturity * rates.clip(min=0.0)) / thetas
        ends[axis, side] = sign * np.nanmin(distances, axis=1).max()
    return ends


class _JumpIntegral:
    """One source's integral. Jumps that would leave the grid are left out."""

    def __init__(
        self, source: JumpSource, windows: Floats, tolerance: float, max_bytes: float
    ) -> None:
        self._intensity = source.intensity
        widths = _narrowest(source)
        self._axes = np.flatnonzero(np.isfinite(widths)).tolist()
        # Six-point interpolation, there and back, errs by about 0.1·(spacing/deviation)^6.
        density = min(max(_JUMP_POINTS, (0.003 / tolerance) ** (1 / 6)), 4.0)
        self.error = 0.003 / density**6
        self._grids = [
            np.linspace(
                windows[k, 0],
                windows[k, 1],
                max(math.ceil(density * np.ptp(windows[k]) / widths[k]), 8),
            )
            for k in self._axes
        ]
        covariance = source.covariance[np.ix_(self._axes, self._axes)]
        points = np.stack(np.meshgrid(*self._grids, indexing="ij"), axis=-1).reshape(
            -1, len(self._axes)
        )
        scale = np.linalg.cholesky(np.linalg.inv(2 * covariance))
        self._height = 1 / math.sqrt(np.linalg.det(2 * math.pi * covariance))
        sources = points @ scale
        targets = (points + source.means[self._axes]) @ scale
        self._transform: Operator
        try:
            self._transform = plan_improved(
                sources, targets, 0.1 * self.error, min(max_bytes, _PLAN_BYTES)
            ).apply
        except MemoryError:  # the transform through a grid needs no plan
            self._transform = lambda charges: gauss_sums(
                ROOT_TWO * sources, charges, ROOT_TWO * targets
            )

    def on(self, nodes: list[Floats]) -> Operator:
        """λ·(E[v(x + J)] - v(x)) on this grid."""
        gathers = [
            interpolation(grid, nodes[k])[0]
            for grid, k in zip(self._grids, self._axes, strict=True)
        ]
        spreads = [
            gather.T * np.gradient(nodes[k]) for gather, k in zip(gathers, self._axes, strict=True)
        ]
        if len(self._axes) == 1:  # the same small matrix serves every line
            matrix = gathers[0] @ np.array([self._transform(column) for column in spreads[0].T]).T

        def integral(values: Floats) -> Floats:
            if len(self._axes) == 1:
                return np.asarray(values @ matrix.T if self._axes[0] else matrix @ values)
            charges = spreads[0] @ values @ spreads[1].T
            sums: Floats = (
                gathers[0] @ self._transform(charges.ravel()).reshape(charges.shape) @ gathers[1].T
            )
            return sums

        masses = integral(np.ones((nodes[0].size, nodes[1].size)))
        return lambda values: self._intensity * self._height * (integral(values) - masses * values)


class _Solver:
    def __init__(self, basket: Basket) -> None:
        self._basket = basket
        self._size = basket.size
        self._cut = 0.05 * min(max(basket.tolerance, 1e-9 * self._size), 1e-4 * self._size)
        self._frame = frame = frame_for(basket)
        self._windows = _windows(basket, frame, math.log(4 * self._size / self._cut))
        self._deviations = frame.deviations
        self._drifts = frame.axes @ (basket.drifts - frame.velocity)
        self._payoff_moves = bool(basket.curve or frame.velocity.any())
        widths = np.min(
            [
                np.ptp(self._windows, axis=1) / 10,
                *(1.5 * _narrowest(source) for source in basket.jumps),
            ],
            axis=0,
        )
        self._grids = [
            Grid((low, high), [(0.0, min(1.5 * deviation, 1.0))], [], 0.45, width)
            for (low, high), deviation, width in zip(
                self._windows.tolist(), self._deviations, widths, strict=True
            )
        ]
        self._dates = np.append(0.0, basket.maturity if basket.times is None else basket.times)
        self._jumps_expected = sum(source.intensity for source in basket.jumps) * basket.maturity
        drift = float((np.abs(self._drifts) * basket.maturity / self._deviations).max())
        count = max(
            _FIRST_STEPS,
            3 * self._jumps_expected,
            3 * drift,
            2 * abs(basket.rate) * basket.maturity,
        )
        self._parts = np.ceil(np.diff(self._dates) / basket.maturity * count - 1e-9).clip(min=2)

    def seconds(self, scale: float, steps: float) -> float:
        nodes = math.prod(grid.cells * scale for grid in self._grids)
        each = 2e-8 + 5e-8 * len(self._basket.jumps)
        if self._payoff_moves and self._basket.times is None:
            each += 5e-8
        return steps * (5e-5 + nodes * each + 3e-3 * bool(self._basket.jumps))

    def forecast(self) -> float:
        return 1.5 * self.seconds(8, 8 * float(self._parts.sum()))

    def _payoff(self, nodes: list[Floats], samples: int, time: float) -> Floats:
        """The payoff at the nodes, as a mean over samples in their cells, which smooths its kinks."""
        offsets = (np.arange(samples) + 0.5) / samples - 0.5
        lines = [
            np.interp((np.arange(x.size)[:, None] + offsets).ravel(), np.arange(x.size), x)
            for x in nodes
        ]
        states = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
        states = states @ np.linalg.inv(self._frame.axes).T + self._frame.velocity * time
        basket = self._basket.at(time)
        payoffs = np.maximum(basket.gain(basket.terms(states)), 0.0)
        means: Floats = payoffs.reshape(nodes[0].size, samples, nodes[1].size, samples).mean(
            axis=(1, 3)
        )
        return means

    def _solve(
        self, scale: float, parts: Floats, integrals: list[_JumpIntegral], budget: Budget
    ) -> Solution:
        basket = self._basket
        budget.require(
            self.seconds(scale, float(parts.sum())),
            1500 * math.prod(grid.cells * scale for grid in self._grids),
        )
        nodes = [grid.nodes(scale) for grid in self._grids]
        axes = self._frame.axes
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
        operators = adi.Operators(
            across,
            weights[1][:, None].repeat(nodes[0].size, axis=1),
            covariance[0, 1] * slope_weights(nodes[0]),
            slope_weights(nodes[1]),
        )
        jumps = [integral.on(nodes) for integral in integrals]
        time = basket.maturity
        payoff = self._payoff(nodes, 1, time)
        layer = adi.Layer(self._payoff(nodes, 5, time))
        values = layer.values
        for date in range(parts.size - 1, -1, -1):
            step = (self._dates[date + 1] - self._dates[date]) / parts[date]
            # The first step is two implicit halves, to damp the kinks.
            for index, length in enumerate([step / 2] * 2 + [step] * (int(parts[date]) - 1)):
                time -= length
                if self._payoff_moves and (basket.times is None or index == parts[date]):
                    payoff = self._payoff(nodes, 1, max(time, 0.0))
                now = sum((jump(values) for jump in jumps[1:]), jumps[0](values)) if jumps else None
                layer.step(
                    operators,
                    length,
                    basket.rate,
                    index,
                    now,
                    payoff if basket.times is None else None,
                )
                if values.size > 1e4:
                    budget.require()
            if date:
                np.maximum(values, payoff, out=values)
        first, second = (np.concatenate(interpolation(x, np.zeros(1))) for x in nodes)
        table = first @ values @ second.T
        gradient = table[(1, 0), (0, 1)]
        hessian = np.array([[table[2, 0], table[1, 1]], [table[1, 1], table[0, 2]]])
        cell = min(float(np.diff(x).min()) for x in nodes)
        sharpness = 1 + 3 / self._deviations.min()
        shared = self._cut + self._size * (
            self._jumps_expected * max((j.error for j in integrals), default=0.0)
            + EPSILON * 100 * parts.sum()
        )
        errors = shared * spread(1.0, sharpness, sharpness**2, 2)
        if basket.times is None:
            jump = 2 * basket.waiting_cost * basket.maturity / self._deviations.min() ** 2
            gain = basket.gain(basket.amounts)
            # A strong drift soon stills the boundary, and nested grids may all hold it to one node.
            stillness = basket.maturity * basket.waiting_cost * jump / self._size**2
            errors[0] += jump * cell**2 * (stillness / (stillness + 100)) ** 2
            # Next to the boundary gamma jumps, and every level may put the spots on the same wrong side.
            if gain > 0 and table[0, 0] - gain < jump * (2 * cell) ** 2:
                errors += jump * spread(0.2 * cell**2, cell, 1.0, 2)
        at_spots = pack(table[0, 0], gradient @ axes, axes.T @ hessian @ axes)
        return Solution(at_spots, errors, values.size, int(parts.sum()))

    def _blur(self, scale: float) -> float:
        """The stencil's own diffusion across the kink, over the true one, and at most 1.

        Across a spread's kink the assets' variances all but cancel, and the stencil's errors do not.
        For a wave of number k they add k²/16 of the variances' sum times that of the squared cells.
        The waves that matter are one deviation long.
        """
        basket = self._basket
        normal = (
            np.array([1.0, -1.0]) if basket.is_extremum else normals(basket, np.zeros((1, 2)))[0]
        )
        across = normal @ np.linalg.inv(self._frame.axes)
        nodes = [grid.nodes(scale) for grid in self._grids]
        cells = np.array(
            [
                np.interp(at, x, np.gradient(x))
                for at, x in zip(self._deviations, nodes, strict=True)
            ]
        )
        added = (across**2 @ self._deviations**2) * (across**2 @ cells**2) / 16
        variance = normal @ basket.covariance @ normal * basket.maturity
        return float(added / variance**2) if added < variance**2 else 1.0

    def _refined(self, integrals: list[_JumpIntegral], budget: Budget) -> Iterator[Solution]:
        plain: list[Floats] = []
        for level in range(10):
            solution = self._solve(2.0**level, self._parts * 2**level, integrals, budget)
            plain.append(solution.values)
            if len(plain) >= 3:
                solution.values, change = richardson_error(plain)
                # Extrapolation leaves the blur's share of the error. A fully blurred kink widens as
                # the root of the cell, and then the changes to come add up to 1/(√2 - 1) of the last.
                steps = changes_between(plain[-3:]) * [[1 / ROOT_TWO], [1.0]]
                slow = self._blur(2.0 ** (level - 1)) * steps.max(axis=0) / (ROOT_TWO - 1)
                change = np.maximum(change, slow)
                # An American has a slower error, of the other sign, that hides in the limits.
                if self._basket.times is None:
                    change += (changes_between(plain[-3:]) * [[0.5], [2.0]]).max(axis=0)
                solution.errors = solution.errors + change
                yield solution

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        basket = self._basket
        tolerance = 2 * self._cut / (self._size * self._jumps_expected or 1.0)
        integrals = [
            _JumpIntegral(source, self._windows, tolerance, 0.3 * budget.memory_bytes)
            for source in basket.jumps
        ]
        steps = float(self._parts.sum())
        if ridges.applies(basket):
            refined = ridges.plan(basket).solutions(budget)
        else:
            refined = self._refined(integrals, budget)
        if not (basket.grid_points or basket.time_steps):
            return refined
        scale = (
            basket.grid_points / self._grids[0].cells
            if basket.grid_points
            else max((basket.time_steps or 0) / steps, 1.0)
        )
        parts = np.round(
            self._parts * (basket.time_steps / steps if basket.time_steps else scale)
        ).clip(min=1)
        return held_against(self._solve(scale, parts, integrals, budget), refined)


def _declines(basket: Basket) -> str | None:
    if basket.assets == 3 and ridges.applies(basket):
        return None
    if basket.assets != 2:
        return "other than two assets with a weight, or an American max or min of three"
    if not (basket.covariance.diagonal() * basket.maturity > 1e-12).all():
        return "an asset with no diffusion"
    widths = np.ptp(_windows(basket, frame_for(basket), 15.0), axis=1)
    if any(
        (_JUMP_POINTS * widths > _MOST_JUMP_POINTS * _narrowest(source)).any()
        for source in basket.jumps
    ):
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
