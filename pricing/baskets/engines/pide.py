"""Finite differences for two assets (Sakuma and Yamada, section 4).

The differential part takes the modified Craig-Sneyd ADI scheme, and the jumps Adams-Bashforth; both
are of second order. American exercise takes Ikonen and Toivanen's multiplier. The jump density is
smooth, so its integral is moved to a small even grid, where it is an improved fast Gauss transform.

Tested against the other engines, and for its order.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import solve_banded

from pricing.baskets.problem import Basket, BasketEngine, JumpSource, pack, spread
from pricing.budget import Budget
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.improved_gauss_transform import plan_improved
from pricing.numerics.stencils import Grid, interpolation, operator, slope_weights
from pricing.problem import Solution, Task
from pricing.refinement import held_against, richardson_error

Operator = Callable[[Floats], Floats]

_THETA = 1 / 3  # stable for any correlation (in 't Hout and Mishra)
_FIRST_STEPS = 4
# The even grid has this many points in a jump's narrowest deviation, and at most so many on an axis.
_JUMP_POINTS, _MOST_JUMP_POINTS = 2.0, 400


def _along(weights: Floats, values: Floats) -> Floats:
    """A three-point operator on the first axis, given by each node's weights for its neighbours."""
    rises, out = values[1:] - values[:-1], np.zeros_like(values)
    out[1:-1] = weights[1, 1:-1, None] * rises[1:] - weights[0, 1:-1, None] * rises[:-1]
    return out


def _narrowest(source: JumpSource) -> Floats:
    """For each asset that the source moves, its jump's deviation given the other's; else infinity."""
    moved = (source.covariance.diagonal() > 0) | (source.means != 0)
    block, widths = source.covariance[np.ix_(moved, moved)], np.full(2, math.inf)
    widths[moved] = (
        1 / np.sqrt(np.linalg.inv(block).diagonal()) if np.linalg.det(block) > 1e-30 else 0.0
    )
    return widths


def _windows(basket: Basket, depth: float) -> Floats:
    """Each asset's range of x, by Chernoff's bound under every measure that the payoff may weigh."""
    deviations = np.sqrt(basket.covariance.diagonal() * basket.maturity)
    tilts, ends = np.vstack((np.zeros(2), basket.exposures))[:, None], np.empty((2, 2))
    for axis, side in ((0, 0), (0, 1), (1, 0), (1, 1)):
        thetas = 2.0 ** np.arange(-14.0, 5.0, 0.25)[:, None] / deviations[axis]
        rates = basket.cumulants(
            tilts + (2 * side - 1) * thetas * np.eye(2)[axis]
        ) - basket.cumulants(tilts)
        ends[axis, side] = (2 * side - 1) * np.nanmin(
            (depth + basket.maturity * rates.clip(min=0.0)) / thetas.T, axis=1
        ).max()
    return ends


class _JumpIntegral:
    """One source's integral. Jumps that would leave the grid are left out."""

    def __init__(
        self, source: JumpSource, windows: Floats, tolerance: float, max_bytes: float
    ) -> None:
        self._intensity, widths = source.intensity, _narrowest(source)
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
        self._plan = plan_improved(
            points @ scale, (points + source.means[self._axes]) @ scale, 0.1 * self.error, max_bytes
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
            matrix = gathers[0] @ np.array([self._plan.apply(column) for column in spreads[0].T]).T

        def integral(values: Floats) -> Floats:
            if len(self._axes) == 1:
                return np.asarray(values @ matrix.T if self._axes[0] else matrix @ values)
            charges = spreads[0] @ values @ spreads[1].T
            sums: Floats = (
                gathers[0] @ self._plan.apply(charges.ravel()).reshape(charges.shape) @ gathers[1].T
            )
            return sums

        masses = integral(np.ones((nodes[0].size, nodes[1].size)))
        return lambda values: self._intensity * self._height * (integral(values) - masses * values)


class _Solver:
    def __init__(self, basket: Basket) -> None:
        self._basket, self._size = basket, basket.size
        self._cut = 0.05 * min(max(basket.tolerance, 1e-9 * self._size), 1e-4 * self._size)
        self._windows = _windows(basket, math.log(4 * self._size / self._cut))
        self._deviations = np.sqrt(basket.covariance.diagonal() * basket.maturity)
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
        drift = float((np.abs(basket.drifts) * basket.maturity / self._deviations).max())
        count = max(
            _FIRST_STEPS,
            3 * self._jumps_expected,
            3 * drift,
            2 * abs(basket.rate) * basket.maturity,
        )
        self._parts = np.ceil(np.diff(self._dates) / basket.maturity * count - 1e-9).clip(min=2)

    def seconds(self, scale: float, steps: float) -> float:
        nodes = math.prod(grid.cells * scale for grid in self._grids)
        return steps * (
            3e-4
            + nodes * (1.2e-7 + 5e-8 * len(self._basket.jumps))
            + 3e-3 * bool(self._basket.jumps)
        )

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
        variances = basket.covariance.diagonal()
        weights = [
            operator(x, variance, drift + variance / 2)
            for x, variance, drift in zip(nodes, variances, basket.drifts, strict=True)
        ]
        slopes, jumps = (
            [slope_weights(x) for x in nodes],
            [integral.on(nodes) for integral in integrals],
        )
        axial: list[Operator] = [
            lambda v: _along(weights[0], v),
            lambda v: _along(weights[1], v.T).T,
        ]

        def mixed(values: Floats) -> Floats:
            crossed: Floats = basket.covariance[0, 1] * _along(
                slopes[0], _along(slopes[1], values.T).T
            )
            return crossed

        def sweep(right: Floats, old: list[Floats], implicit: float) -> Floats:
            for axis, (below, above) in enumerate(weights):
                bands = np.array(
                    [
                        np.roll(-implicit * above, 1),
                        1 + implicit * (below + above),
                        np.roll(-implicit * below, -1),
                    ]
                )
                right = right - implicit * old[axis]
                solved = solve_banded((1, 1), bands, right.T if axis else right, check_finite=False)
                right = solved.T if axis else solved
            return right

        time = basket.maturity
        payoff, values = self._payoff(nodes, 1, time), self._payoff(nodes, 5, time)
        push = np.zeros_like(values)  # what holds an American up to its payoff
        for date in range(parts.size - 1, -1, -1):
            step, last = (self._dates[date + 1] - self._dates[date]) / parts[date], None
            # The first step is two implicit halves, to damp the kinks.
            for index, length in enumerate([step / 2] * 2 + [step] * (int(parts[date]) - 1)):
                old, cross = [apply(values) for apply in axial], mixed(values)
                now = sum((jump(values) for jump in jumps), np.zeros_like(values))
                source = (
                    now
                    if last is None
                    else now + 0.5 * length / last[1] * (now - last[0] * last[2])
                )
                explicit = values + length * (old[0] + old[1] + cross + source + push)
                new = sweep(explicit, old, length * (1.0 if index < 2 else _THETA))
                if index >= 2:
                    change = new - values
                    explicit += length * (
                        0.5 * mixed(change) + (0.5 - _THETA) * (axial[0](change) + axial[1](change))
                    )
                    new = sweep(explicit, old, length * _THETA)
                discount = math.exp(-basket.rate * length)
                values, last = discount * new, (now, length, discount)
                time -= length
                if basket.curve and (basket.times is None or index == parts[date]):
                    payoff = self._payoff(nodes, 1, max(time, 0.0))
                if basket.times is None:
                    free = values - discount * length * push
                    values, push = np.maximum(free, payoff), np.maximum(payoff - free, 0.0) / length
                if values.size > 1e4:
                    budget.require()
            values = np.maximum(values, payoff) if date else values
        first, second = (np.concatenate(interpolation(x, np.zeros(1))) for x in nodes)
        table = first @ values @ second.T
        gradient, hessian = (
            table[(1, 0), (0, 1)],
            np.array([[table[2, 0], table[1, 1]], [table[1, 1], table[0, 2]]]),
        )
        cell, sharpness = (
            min(float(np.diff(x).min()) for x in nodes),
            1 + 3 / self._deviations.min(),
        )
        shared = self._cut + self._size * (
            self._jumps_expected * max((j.error for j in integrals), default=0.0)
            + EPSILON * 100 * parts.sum()
        )
        errors = shared * spread(1.0, sharpness, sharpness**2, 2)
        if basket.times is None and basket.gain(basket.amounts) > 0:
            # Next to the boundary gamma jumps, and every level may put the spots on the same wrong side.
            jump = 2 * basket.waiting_cost / variances.min()
            if table[0, 0] - basket.gain(basket.amounts) < jump * (2 * cell) ** 2:
                errors += jump * spread(0.2 * cell**2, cell, 1.0, 2)
        return Solution(pack(table[0, 0], gradient, hessian), errors, values.size, int(parts.sum()))

    def _refined(self, integrals: list[_JumpIntegral], budget: Budget) -> Iterator[Solution]:
        plain: list[Floats] = []
        for level in range(10):
            solution = self._solve(2.0**level, self._parts * 2**level, integrals, budget)
            plain.append(solution.values)
            if len(plain) >= 3:
                solution.values, change = richardson_error(plain, smooth=self._basket.is_european)
                solution.errors = solution.errors + change
                yield solution

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        basket = self._basket
        tolerance = 2 * self._cut / (self._size * self._jumps_expected or 1.0)
        integrals = [
            _JumpIntegral(source, self._windows, tolerance, 0.3 * budget.memory_bytes)
            for source in basket.jumps
        ]
        refined, steps = self._refined(integrals, budget), float(self._parts.sum())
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
    if basket.assets != 2:
        return "other than two assets with a weight"
    if not (basket.covariance.diagonal() * basket.maturity > 1e-12).all():
        return "an asset with no diffusion"
    widths = np.ptp(_windows(basket, 15.0), axis=1)
    if any(
        (_JUMP_POINTS * widths > _MOST_JUMP_POINTS * _narrowest(source)).any()
        for source in basket.jumps
    ):
        return "jumps of an all but fixed size, or all but perfectly correlated"
    return None


def _plan(basket: Basket) -> list[tuple[float, Task]]:
    solver = _Solver(basket)
    return [(1.0, Task(solver.forecast(), solver.solutions))]


@functools.cache
def _warm() -> None:
    plan_improved(np.zeros((1, 2)), np.zeros((1, 2)), 0.1).apply(np.ones(1))


ENGINE = BasketEngine(
    name="pide",
    declines=_declines,
    settings=lambda _: ("grid_points", "time_steps"),
    plan=_plan,
    warm=_warm,
)
