"""The CONV method in up to four dimensions (Lord et al. 2008, section 5.5), on rotated grids.

The grid is in independent factors, turned so that its last axis crosses the payoff's kink; that axis
is fine, and has each kink corrected. Under Black-Scholes the convolution is then separable: one small
matrix for each axis, on a grid that widens with √t. A sum is smooth along the other axes, where a few
Gauss-Hermite nodes do. A maximum or minimum is not, so they are even too, and turned askew to its
ridges. Jumps are not separable, and take the FFT of a fixed grid, in up to three dimensions.

Tested against geometric baskets and exchange options reduced to one asset, and published values.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pricing.core.basket import (
    ANY_BASKET,
    RATE_CURVE,
    Basket,
    JumpSource,
    chain_rule,
    factorise,
    pack,
    spread,
)
from pricing.core.budget import Budget
from pricing.core.problem import Engine, Solution, Task
from pricing.methods.basket_axes import axes_for, chernoff_range, derivatives_in
from pricing.methods.convergence.basket_extrapolation import extrapolated, with_dates
from pricing.methods.convergence.refinement import held_against, weigh_changes
from pricing.numerics import kinks
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.cubature import hermite, trapezoid

_MOST_FACTORS = 4
_MOST_FACTORS_WITH_JUMPS = 3
_BYTES_PER_POINT = 56.0
# The three nodes of the first Hermite rule span 3.5 deviations. Up to this slope the kink moves by
# about one deviation over that span, so they follow it.
_GENTLE_SLOPE = 0.3
# Weights of the changes between grids. What is left waves as it falls, the more so with jumps, and on
# three or more even axes, where each grid is little finer than the last.
_CHANGE_WEIGHTS = (0.5, 1.3, 2.7)  # fitted
_ASKEW_WEIGHTS = (1.3, 2.0, 3.3)  # fitted
# Delta and gamma wave more than the price, most of all along a direction with little or no variance.
_GREEK_MARGINS = (4.0, 8.0)  # fitted
# Roundings in today's sums, and on each date.
_SUM_ROUNDINGS = 32.0  # fitted
_DATE_ROUNDINGS = 8.0  # fitted


def _hermite_step(nodes: Floats, weights: Floats, shrink: float) -> Floats:
    """The expectation from nodes scaled by √t to those scaled by √t / shrink (Mehler's formula)."""
    basis = np.ones((nodes.size, nodes.size))
    for k in range(1, nodes.size):
        basis[k] = (nodes * basis[k - 1] - math.sqrt(k - 1) * basis[k - 2]) / math.sqrt(k)
    return (basis.T * shrink ** np.arange(nodes.size)) @ (basis * weights)


def _even_step(nodes: Floats, shrink: float) -> Floats:
    kernel: Floats = np.exp(-0.5 * (nodes - shrink * nodes[:, None]) ** 2 / (1 - shrink**2))
    kernel /= kernel.sum(axis=1, keepdims=True)
    return kernel


def _table(values: Floats, rows: list[Floats]) -> Floats:
    """Today's derivatives by their order on each axis, given each axis's weights for orders 0, 1 and 2."""
    for row in rows:
        values = np.tensordot(values, row, (0, 1))
    return values.real


class _Walk:
    def __init__(self, basket: Basket) -> None:
        assert basket.times is not None
        self._basket = basket
        self._times = basket.times
        self._loadings, self._slope = axes_for(basket)
        self._askew = self._slope == math.inf
        self._factors = self._loadings.shape[1]
        self._steps = np.diff(basket.times, prepend=0.0)
        self._size = basket.size
        self._cut = 0.03 * min(max(basket.tolerance, 1e-12 * self._size), 1e-4 * self._size)
        self._depth = math.log(2 * max(self._factors, 1) * self._size / self._cut)
        self._inverse = np.linalg.pinv(self._loadings).astype(np.float64)
        # Directions in which the spots do not move, so that the grid has no derivative along them.
        self._still = np.empty((basket.assets, 0))
        if self._factors < basket.assets:
            still = factorise(np.eye(basket.assets) - self._loadings @ self._inverse)
            self._still = still[:, np.linalg.norm(still, axis=0) > 0.5]
        self._growth = 0.0  # the log of the largest payoff on the grid, over the size
        if basket.jumps:
            self._caps = self._term_caps()
            if basket.side > 0 or (basket.amounts < 0).any():  # the payoff grows with a term
                self._growth = float(self._caps.max())
            self._windows = self._jump_windows()
            self._least = np.ptp(self._windows, axis=1) / math.sqrt(self._steps.min()) / 0.9
        else:
            self._reaches = np.full(self._factors, math.sqrt(2 * self._depth) - 0.4)
            if basket.side > 0 or basket.payoff == "weighted_sum":
                slopes = np.abs(basket.exposures @ self._loadings).max(axis=0)
                self._reaches += slopes * math.sqrt(basket.maturity)
            narrowest = max(math.sqrt((self._steps / self._times).min()), 1e-9)
            self._least = 2 * self._reaches / narrowest / 1.1

    def _term_caps(self) -> Floats:
        """The log growth that each term all but never passes, even under its own measure.

        The corners of a turned grid lie far beyond, and their payoffs would swamp the FFT.
        """
        basket = self._basket
        thetas = 2.0 ** np.arange(-8.0, 12.0, 0.25)[:, None]
        exposures = basket.exposures
        rates = basket.cumulants((1 + thetas[..., None]) * exposures) - basket.cumulants(exposures)
        bounds = (self._depth + 1 + basket.maturity * rates.clip(min=0.0)) / thetas
        return np.asarray(np.nanmin(bounds, axis=0))

    def _jump_windows(self) -> Floats:
        """Each axis's range, by Chernoff's bound. A path that wraps round may meet any payoff."""
        thetas = 2.0 ** np.arange(-8.0, 8.0, 0.25) / math.sqrt(self._basket.maturity)
        depth = self._depth + max(self._growth, 3)
        return np.array([chernoff_range(self._basket, row, thetas, depth) for row in self._inverse])

    def counts(self, level: int) -> list[int]:
        """The points on each axis."""
        basket = self._basket
        rate = (2.0, 2.0, 1.5, 1.3, 1.2)[self._factors]
        counts = np.ceil(np.maximum(self._least, 14) * rate**level).tolist()
        if not (basket.jumps or basket.is_extremum or self._askew) and counts:
            # The more the kink bends, the sharper the values are along the other axes.
            nodes = (3 + level + level**2 // 8) * max(self._slope / _GENTLE_SLOPE, 1.0)
            finest = math.ceil(max(self._least[-1], 32) * 1.5**level)
            counts = [round(nodes)] * (self._factors - 1) + [finest]
        return [int(count) for count in counts]

    def seconds(self, counts: list[int]) -> float:
        basket = self._basket
        each = 1e-7 if basket.jumps else 1e-8 + 2e-9 * basket.assets + 1e-10 * sum(counts)
        solves = 1 + self._still.shape[1] * (self._still.shape[1] + 1)
        date = 1e-4 + math.prod(counts) * each + 1e-8 * max(counts, default=0) ** 2
        return float(solves * self._times.size * date)

    def _exercise(
        self, date: int, values: Floats | None, axes: list[Floats], centre: Floats
    ) -> Floats:
        """The larger of the values, or of zero, and the payoff, on the grid with these axes."""
        basket = self._basket.at(self._times[date])
        gain = None
        combine = {"max": np.maximum, "min": np.minimum}.get(basket.payoff, np.add)
        slopes = basket.exposures @ self._loadings
        for index, amount in enumerate(basket.terms(centre)):
            growths = (np.exp(rate * axis) for rate, axis in zip(slopes[index], axes, strict=True))
            term = functools.reduce(np.multiply.outer, growths, np.array(amount))
            if basket.jumps:
                most = abs(amount) * math.exp(self._caps[index])
                term = np.nan_to_num(term).clip(-most, most)
            gain = term if gain is None else combine(gain, term, out=gain if axes else None)
        gains = np.asarray(basket.side * (gain - basket.strike))  # type: ignore[operator]
        values = np.zeros(gains.shape) if values is None else np.array(values, order="C", copy=None)
        length = gains.shape[-1] if axes else 1
        kinks.take_larger(values.reshape(-1, length), gains.reshape(-1, length))
        return values

    def _separable(self, counts: list[int], start: Floats, budget: Budget) -> Floats:
        basket = self._basket
        times = self._times
        values = None
        evens = [self._askew or axis == self._factors - 1 for axis in range(self._factors)]
        rules = [
            trapezoid(count, reach) if even else hermite(count)
            for count, reach, even in zip(counts, self._reaches, evens, strict=True)
        ]
        drifts = basket.drifts
        for date in range(times.size - 1, -1, -1):
            axes = [math.sqrt(times[date]) * nodes for nodes, _ in rules]
            values = self._exercise(date, values, axes, start + drifts * times[date])
            values *= math.exp(-basket.rate * self._steps[date])
            for (nodes, weights), even in zip(rules, evens, strict=True) if date else ():
                shrink = math.sqrt(times[date - 1] / times[date])
                step = _even_step(nodes, shrink) if even else _hermite_step(nodes, weights, shrink)
                # Each product moves the first axis to the end, so all of them restore the order.
                moved = values.reshape(nodes.size, -1).T @ step.T
                values = moved.reshape(*values.shape[1:], nodes.size)
            if values.size > 1e5:
                budget.require()
        assert values is not None
        first = times[0]
        rows = [w * np.array([z**0, z / math.sqrt(first), (z**2 - 1) / first]) for z, w in rules]
        return _table(values, rows)

    def _fourier(self, counts: list[int], start: Floats, budget: Budget) -> Floats:
        from scipy import fft

        basket = self._basket
        values = None
        counts = [fft.next_fast_len(count, True) for count in counts]
        axes = [
            np.linspace(low, high, count, endpoint=False)
            for (low, high), count in zip(self._windows, counts, strict=True)
        ]
        waves = [2 * math.pi * fft.fftfreq(axis.size, axis[1] - axis[0]) for axis in axes]
        waves[-1] = np.abs(waves[-1][: counts[-1] // 2 + 1])
        grids = np.meshgrid(*waves, indexing="ij", sparse=True)

        def normal_exponent(means: Floats, covariance: Floats) -> Floats:
            means = self._inverse @ means
            covariance = self._inverse @ covariance @ self._inverse.T
            pairs = itertools.product(enumerate(grids), repeat=2)
            shift = sum(1j * m * u for m, u in zip(means, grids, strict=True))
            variance = sum(covariance[i, j] * u * v for (i, u), (j, v) in pairs)
            return np.asarray(shift - 0.5 * variance)

        rates = normal_exponent(basket.drifts, basket.covariance) - basket.rate
        for intensity, means, covariance in basket.jumps:
            rates += intensity * np.expm1(normal_exponent(means, covariance))
        later = math.nan
        for date, step in reversed(list(enumerate(self._steps))):
            if not math.isclose(step, later, rel_tol=1e-12):
                factors = np.exp(step * rates)
            later = step
            spectrum = fft.rfftn(self._exercise(date, values, axes, start)) * factors
            values = fft.irfftn(spectrum, counts) if date else None
            budget.require()
        rows = [
            np.exp(-1j * u * axis[0]) / axis.size * np.array([u**0, 1j * u, -(u**2)])
            for u, axis in zip(waves, axes, strict=True)
        ]
        rows[-1][:, 1:] *= 2
        return _table(spectrum, rows)

    def solve(self, counts: list[int], bump: float, budget: Budget) -> Solution:
        """One grid. Along directions that do not move, derivatives are differences over `bump`."""
        basket = self._basket
        inverse = self._inverse
        still = self._still
        memory = math.prod(counts) * _BYTES_PER_POINT * (3 if basket.jumps else 1)
        budget.require(self.seconds(counts), memory + 32.0 * max(counts, default=0) ** 2)
        walk = self._fourier if basket.jumps else self._separable

        def at(start: Floats) -> tuple[float, Floats, Floats]:
            return derivatives_in(walk(counts, bump * start, budget), inverse)

        value, gradient, hessian = at(np.zeros(basket.assets))
        bends = []
        for i, direction in enumerate(still.T):
            up, up_gradient, _ = at(direction)
            down, down_gradient, _ = at(-direction)
            bends.append((up - 2 * value + down) / bump**2)
            mixed = np.outer(direction, up_gradient - down_gradient) / (2 * bump)
            for j, other in enumerate(still.T[:i]):
                both = (at(direction + other)[0] - 2 * value + at(-direction - other)[0]) / bump**2
                mixed += np.outer(direction, other) * (both - bends[i] - bends[j]) / 2
            gradient = gradient + direction * (up - down) / (2 * bump)
            hessian = hessian + bends[i] * np.outer(direction, direction) + mixed + mixed.T
        sharpness = 1 + float(np.abs(inverse).max(initial=0.0)) / math.sqrt(self._times[0] or 1.0)
        roundings = _SUM_ROUNDINGS + _DATE_ROUNDINGS * self._times.size
        rounding = EPSILON * self._size * math.exp(self._growth) * roundings
        shared = rounding + self._cut if self._factors else rounding
        errors = shared * spread(1.0, sharpness, sharpness**2, basket.assets)
        if still.size:
            errors += rounding * spread(0.0, 1 / bump, 1 / bump**2, basket.assets)
        return Solution(pack(value, gradient, hessian), errors, math.prod(counts), self._times.size)

    def refined(self, budget: Budget) -> Iterator[Solution]:
        history: list[Floats] = []
        waves = self._basket.jumps or (self._askew and self._factors >= 3)
        weights = _ASKEW_WEIGHTS if waves else _CHANGE_WEIGHTS
        margins = spread(1.0, *_GREEK_MARGINS, self._basket.assets)
        for level in range(30 if self._factors else 10):
            solution = self.solve(self.counts(level), 0.01 * 0.6**level, budget)
            history.append(solution.values)
            if len(history) > len(weights):
                solution.errors += margins * weigh_changes(history, weights)
                yield solution


def _task(basket: Basket) -> Task:
    walk = _Walk(basket)
    seconds = 2 * walk.seconds(walk.counts(3 if basket.tolerance > 1e-6 * basket.size else 5))
    if basket.grid_points is None:
        return Task(seconds, walk.refined)
    counts = [basket.grid_points] * len(walk.counts(0))
    return Task(
        seconds + walk.seconds(counts),
        lambda budget: held_against(walk.solve(counts, 1e-3, budget), walk.refined(budget)),
    )


def _product_alone(basket: Basket) -> Basket | None:
    """A geometric basket with several sources of jumps, which no one-asset model has, as one asset."""
    if basket.payoff != "geometric" or basket.assets == 1 or len(basket.jumps) < 2:
        return None
    if basket.needs and not math.isclose(basket.powers.sum(), 1.0, rel_tol=1e-14):
        return None  # its yield would have a curve
    row = basket.exposures
    jumps = [
        JumpSource(rate, row @ means, row @ sizes @ row.T) for rate, means, sizes in basket.jumps
    ]
    return basket._replace(
        powers=np.ones(1),
        yields=basket.rate - basket.cumulants(row),
        covariance=row @ basket.covariance @ row.T,
        jumps=tuple(jumps),
    )


def _plan(basket: Basket) -> list[tuple[float, Task]]:
    if alone := _product_alone(basket):
        ((_, task),) = _plan(alone)
        chain = chain_rule(basket.powers)

        def in_assets(budget: Budget) -> Iterator[Solution]:
            for each in task.solutions(budget):
                yield replace(each, values=chain @ each.values, errors=np.abs(chain) @ each.errors)

        return [(1.0, Task(task.seconds, in_assets))]
    if basket.times is not None:
        return [(1.0, _task(basket))]

    def solutions(budget: Budget) -> Iterator[Solution]:
        refined = extrapolated(basket, _task, budget)
        if not (basket.time_steps or basket.grid_points):
            return refined
        bermudan = _task(with_dates(basket, basket.time_steps or 32))
        return held_against(next(bermudan.solutions(budget)), refined)

    if (basket.time_steps or 0) > 1e5:
        raise MemoryError
    return [(1.0, Task(2 * _task(with_dates(basket, 16)).seconds, solutions))]


def _declines(basket: Basket) -> str | None:
    basket = _product_alone(basket) or basket
    if basket.assets <= _MOST_FACTORS and not basket.jumps:
        return None
    factors = factorise(basket.covariance).shape[1]
    most = _MOST_FACTORS_WITH_JUMPS if basket.jumps else _MOST_FACTORS
    if basket.jumps and factors < basket.assets:
        return "jumps with a singular diffusion"
    return f"more than {most} factors under this model" if factors > most else None


ENGINE = Engine(
    name="conv",
    supports=ANY_BASKET,
    settings=frozenset({"grid_points"}),
    plan=_plan,
    warm=kinks.warm,
    declines=_declines,
    extrapolates=True,
    honours=RATE_CURVE,
)
