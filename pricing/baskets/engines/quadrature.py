"""European baskets: one factor in closed form, and the others by cubature (after Choi 2018).

The first factor is turned across the payoff's kink, so what is left to integrate is smooth for a sum,
and has only mild kinks for a maximum or minimum. Under Merton the price is a sum over the numbers of
jumps, or if those are too many, the jumps are drawn with the other factors.

Tested against closed forms for two assets and geometric baskets, and against published values.
"""

import functools
import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, pdtr

from pricing.baskets.problem import Basket, BasketEngine, factorise, spread, turned
from pricing.budget import Budget
from pricing.numerics import cubature
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.exponential_sums import expected_excess, expected_extremum
from pricing.problem import Solution, Task

_MOST_COMPONENTS, _MOST_TENSOR_POINTS, _MOST_INDICES = 400, 2e6, 6000


def _first_direction(basket: Basket, loadings: Floats, forwards: Floats) -> Floats:
    """Among the factors, the direction to integrate in closed form."""
    if (
        basket.is_extremum
    ):  # the one along which every pair of terms, and the strike, cross most steeply
        lines = np.vstack((loadings, np.zeros(loadings.shape[1])))
        first, second = np.triu_indices(len(lines), 1)
        gaps = lines[first] - lines[second]
        gaps /= np.linalg.norm(gaps, axis=1, keepdims=True) + 1e-150
        trials = np.random.default_rng(0).normal(size=(100, loadings.shape[1]))
        trials /= np.linalg.norm(trials, axis=1, keepdims=True)
        best: Floats = trials[(1 / (np.abs(trials @ gaps.T) + 1e-3)).sum(axis=1).argmin()]
        return best
    direction: Floats = forwards @ loadings
    # Tilt it until every term rises along it, if it can be done, so that there is one root.
    rising = (
        np.sign(forwards)[:, None]
        * loadings
        / (np.linalg.norm(loadings, axis=1, keepdims=True) + 1e-150)
    )
    tilted = direction = (
        direction / np.linalg.norm(direction) if direction.any() else np.eye(direction.size)[0]
    )
    for _ in range(200):
        slopes = np.where(rising.any(axis=1), rising @ tilted, 1.0) / np.linalg.norm(tilted)
        if slopes.min() > 0.02:
            return tilted
        tilted = tilted + 0.05 * rising[slopes.argmin()]
    return direction


class _Normal:
    """The option's value when x at maturity is normal."""

    def __init__(
        self, basket: Basket, means: Floats, covariance: Floats, extra_error: float = 0.0
    ) -> None:
        self._basket, exposures, self._extra_error = basket, basket.exposures, extra_error
        loadings = factorise(exposures @ covariance @ exposures.T)
        self._logs = (
            np.log(np.abs(basket.amounts)) + exposures @ means - basket.rate * basket.maturity
        )
        self._signs, self._strike = (
            basket.side * np.sign(basket.amounts),
            basket.strike * math.exp(-basket.rate * basket.maturity),
        )
        forwards = np.exp(self._logs + (loadings**2).sum(axis=1) / 2)
        self._size = float(forwards.sum()) + abs(self._strike)
        if not loadings.size:
            loadings = np.zeros((len(exposures), 1))
        elif loadings.shape[1] > 1 or not basket.is_extremum:
            loadings = turned(loadings, _first_direction(basket, loadings, self._signs * forwards))
        self._slopes, rest = loadings[:, 0].copy(), loadings[:, 1:]
        self._logs += self._slopes**2 / 2
        # The other factors, in order of their effect on the terms.
        weighted = np.sqrt(forwards / forwards.sum())[:, None] * rest
        variances, axes = np.linalg.eigh(weighted.T @ weighted)
        self.rest = rest @ axes[:, ::-1]
        steepness = abs(float((self._signs * forwards) @ self._slopes)) / forwards.sum() + 1e-150
        self._roughness = np.maximum(
            variances[::-1] / steepness, np.sqrt(np.abs(variances[::-1]))
        ).clip(0.02, 3.0)

    def given(self, shifts: Floats, weights: Floats) -> Floats:
        """The weighted sum of values, given these moves in the logs of the terms."""
        basket, logs, slopes, strike = self._basket, self._logs + shifts, self._slopes, self._strike
        if not basket.is_extremum:
            sums = expected_excess(logs, weights, self._signs, slopes, basket.side * strike)
            if basket.payoff != "geometric":
                return sums
            bends = (sums[1] + sums[2]) * np.outer(basket.powers, basket.powers) - np.diag(
                sums[1] * basket.powers
            )
            return np.concatenate((sums[:1], sums[1] * basket.powers, bends.ravel()))
        side = 1.0 if basket.payoff == "max" else -1.0
        sums = side * expected_extremum(logs, weights, slopes, max(strike, 1e-300), side)
        if basket.is_convex:
            sums[0] -= side * strike * weights.sum()
            return sums
        return sums - side * expected_extremum(logs, weights, slopes, 0.0, side)

    def _estimates(self, afford: cubature.Afford) -> cubature.Estimates:
        rest, dimension = self.rest, self.rest.shape[1]

        def along(axes: list[int]) -> cubature.Integrand:
            return lambda points, weights: self.given(points @ rest[:, axes].T, weights)

        def gauss(level: int) -> list[tuple[Floats, Floats]]:
            return [
                cubature.hermite(level + math.ceil(2 + 1.5**level * 5 * rough))
                for rough in self._roughness.tolist()
            ]

        def even(level: int) -> list[tuple[Floats, Floats]]:
            count = round(40 * (2 if dimension == 1 else 1.5) ** level)
            return [
                cubature.trapezoid(count + axis, 7.5 + np.abs(rest).max())
                for axis in range(dimension)
            ]

        whole = along(list(range(dimension)))
        smooth = not self._basket.is_extremum and bool((self._signs * self._slopes >= 0).all())
        if not dimension:
            yield (exact := cubature.tensor_sum(whole, [])), np.zeros(exact.size)
            return
        if smooth and dimension <= 3:
            levels = cubature.tensor_levels(whole, gauss, (0.05, 3.0), afford)
            for level, estimate in enumerate(levels, 3):
                yield estimate
                if (
                    level > 9
                    or math.prod(nodes.size for nodes, _ in gauss(level)) > _MOST_TENSOR_POINTS
                ):
                    break
        elif smooth:
            yield from cubature.sparse_levels(along, dimension, _MOST_INDICES, afford)
        if dimension <= 2:
            yield from cubature.tensor_levels(whole, even, (0.2, 0.7, 2.5), afford)
        yield from cubature.sobol_levels(whole, dimension, afford)

    def report(self, estimates: cubature.Estimates) -> Iterator[Solution]:
        """Add rounding and the rules' cut ends to the errors, and stop when they are all that is left."""
        growth = 1 + 1 / (float(np.abs(self._slopes).max()) or 1.0)
        floor = (
            self._size * 1e-13
            if self.rest.size
            else self._size * EPSILON * (16 + np.abs(self._logs).max())
        )
        floors = spread(1.0, growth, growth**2, self._basket.assets) * (floor + self._extra_error)
        for values, errors in estimates:
            yield Solution(values, errors + floors)
            if (errors <= floors).all():
                return

    def afford(self, budget: Budget) -> cubature.Afford:
        each = 1e-7 * (2 + self._slopes.size) + 1e-9 * self._slopes.size**2
        return lambda points: budget.require(points * each)

    def task(self) -> Task:
        seconds = 1e-3 if self.rest.shape[1] <= (0 if self._basket.is_extremum else 3) else 0.05
        return Task(seconds, lambda budget: self.report(self._estimates(self.afford(budget))))


def _likely_counts(basket: Basket) -> tuple[list[tuple[float, Floats]], float] | None:
    """The likeliest numbers of jumps with their chances, and the most that the others can be worth."""
    rates, exposures = (
        np.array([source.intensity * basket.maturity for source in basket.jumps]),
        basket.exposures,
    )
    # The log of what each jump does to each term's forward, and the same for the strike.
    tilts = np.array(
        [
            exposures @ s.means + ((exposures @ s.covariance) * exposures).sum(axis=1) / 2
            for s in basket.jumps
        ]
    )
    tilts = np.column_stack((tilts, np.zeros(rates.size)))
    sizes = np.append(
        np.abs(basket.amounts) * np.exp(basket.cumulants(exposures) * basket.maturity),
        abs(basket.strike),
    )
    sizes *= math.exp(-basket.rate * basket.maturity)
    normalisers = rates @ np.expm1(tilts)

    def entry(counts: tuple[int, ...]) -> tuple[float, tuple[int, ...], float]:
        log_mass = sum(
            k * math.log(rate) - rate - math.lgamma(k + 1)
            for k, rate in zip(counts, rates.tolist(), strict=True)
        )
        return (
            -float(sizes @ np.exp(log_mass + np.array(counts) @ tilts - normalisers)),
            counts,
            math.exp(log_mass),
        )

    mode = tuple(int(rate) for rate in rates)
    heap, seen, left = [entry(mode)], {mode}, float(sizes.sum())
    kept: list[tuple[float, Floats]] = []
    while left > max(0.01 * basket.tolerance, 1e-14 * sizes.sum()):
        if len(kept) == _MOST_COMPONENTS or len(seen) > 20 * _MOST_COMPONENTS:
            return None
        share, counts, mass = heapq.heappop(heap)
        kept.append((mass, np.array(counts, float)))
        left += share
        for source, step in itertools.product(range(rates.size), (1, -1)):
            other = (*counts[:source], counts[source] + step, *counts[source + 1 :])
            if other[source] >= 0 and other not in seen:
                seen.add(other)
                heapq.heappush(heap, entry(other))
    return kept, abs(left)


def _drawn_jumps(basket: Basket, budget: Budget) -> Iterator[Solution]:
    normal = _Normal(basket, basket.drifts * basket.maturity, basket.covariance * basket.maturity)
    exposures, dimension = basket.exposures, normal.rest.shape[1]
    sources = [
        (s.intensity * basket.maturity, exposures @ s.means, exposures @ factorise(s.covariance))
        for s in basket.jumps
    ]
    tables = [
        pdtr(np.arange(int(rate + 10 * math.sqrt(rate) + 20)), rate) for rate, _, _ in sources
    ]

    def integrand(points: Floats, weights: Floats) -> Floats:
        shifts, column = points[:, :dimension] @ normal.rest.T, dimension
        for table, (_, means, loadings) in zip(tables, sources, strict=True):
            counts, stop = (
                table.searchsorted(ndtr(points[:, column]))[:, None],
                column + 1 + loadings.shape[1],
            )
            shifts += counts * means + np.sqrt(counts) * (points[:, column + 1 : stop] @ loadings.T)
            column = stop
        return normal.given(shifts, weights)

    total = dimension + sum(1 + loadings.shape[1] for _, _, loadings in sources)
    for solution in normal.report(cubature.sobol_levels(integrand, total, normal.afford(budget))):
        if not basket.covariance.any():  # with no factor in closed form, gamma is not seen
            solution.errors[1 + basket.assets :] += 1e6 * basket.size
        yield solution


def _plan(basket: Basket) -> list[tuple[float, Task]]:
    means, covariance = basket.drifts * basket.maturity, basket.covariance * basket.maturity
    if not basket.jumps or not basket.maturity:
        return [(1.0, _Normal(basket, means, covariance).task())]
    if max(source.intensity for source in basket.jumps) * basket.maturity > 1e6:
        raise MemoryError
    if (likely := _likely_counts(basket)) is None:
        return [(1.0, Task(1.0, functools.partial(_drawn_jumps, basket)))]
    jump_means, jump_covariances = (
        np.array([source[part] for source in basket.jumps]) for part in (1, 2)
    )
    return [
        (
            mass,
            _Normal(
                basket,
                means + counts @ jump_means,
                covariance + np.tensordot(counts, jump_covariances, 1),
                0.0 if i else likely[1] / mass,
            ).task(),
        )
        for i, (mass, counts) in enumerate(likely[0])
    ]


@functools.cache
def _warm() -> None:
    logs, ones = np.zeros((1, 1)), np.ones(1)
    expected_excess(logs, ones, ones, ones, 1.0)
    expected_extremum(logs, ones, ones, 1.0, 1.0)


ENGINE = BasketEngine(
    name="quadrature",
    declines=lambda basket: None if basket.is_european else "early exercise",
    settings=lambda _: (),
    plan=_plan,
    warm=_warm,
)
