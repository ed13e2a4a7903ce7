"""A European basket's value under one normal law, by panels, sparse grids or lattices.

Until they pass through the `view`, values are derivatives in the logs of the payoff's terms.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from pricing.core.basket import Basket, spread
from pricing.core.budget import Budget
from pricing.core.problem import Solution
from pricing.engines.quadrature import rules
from pricing.engines.quadrature.kinks import ExtremumKinks, SumKink
from pricing.engines.quadrature.laws import CUT_ENDS, ROUNDINGS, discounted_strike, on_terms
from pricing.engines.quadrature.leaders import by_leader
from pricing.engines.quadrature.survey import IN_SIGHT, MOST_UNSEEN
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.cubature import Afford, Estimates, Integrand
from pricing.numerics.exponential_sums import expected_excess, expected_extremum
from pricing.numerics.lattice_rules import lattice_levels
from pricing.numerics.rising_sums import rising_excess

# With up to this many factors beside the first, a sparse grid can do no better than a product.
_FEW = 3
# The normal law has a mass of 1e-15 beyond this.
_REACH = 8.0
# No kink moves further than this, in either factor, within one panel.
_PANEL = 1.5
# The share of the tolerance that may go to regions which a rule leaves out.
_LEFT_OUT = 1e-3
# Quasi-Monte Carlo needs no help to sample this far out.
_SAMPLED = 2.5
# A maximum or minimum of this many assets is summed by leader, unless its covariance has an
# eigenvalue below this share of the largest variance.
_BY_LEADER = range(3, 21)
_NEARLY_SINGULAR = 1e-4


class Normal:
    """The value with the first factor in closed form, and rules for the `rest`."""

    def __init__(
        self,
        basket: Basket,
        logs: Floats,
        covariance: Floats,
        view: Floats | None,
        importance: float = 1.0,
    ) -> None:
        """The `logs` and the `covariance` are those of one of the `Laws`.

        A `view` has rows of factors for the price, deltas and gammas, whose sums replace them.
        As a part of a sum, its `importance` is its weight over the average one.
        """
        self._basket = basket
        self._view = on_terms(basket, view)
        self._importance = importance
        self._tolerance = basket.tolerance * (1 + 1 / importance) / 2
        self._covariance = covariance
        self._signs = basket.side * np.sign(basket.amounts)
        self._strike = strike = discounted_strike(basket)
        self._kinks: SumKink | ExtremumKinks
        if basket.is_extremum:
            side = 1.0 if basket.payoff == "max" else -1.0
            self._kinks = ExtremumKinks(logs, covariance, side, strike)
        else:
            self._kinks = SumKink(logs, covariance, self._signs, basket.side * strike)
        self._forwards = np.exp(logs)
        self._size = float(self._forwards.sum()) + abs(strike)
        self._deviation = math.sqrt(covariance.max())
        self._slopes = self._kinks.loadings[:, 0].copy()
        self.rest = self._kinks.loadings[:, 1:]
        self._logs = logs - (self.rest**2).sum(axis=1) / 2
        # Finite if the sum only rises along the first factor.
        self._steepness = math.inf
        if isinstance(self._kinks, SumKink) and self.rest.size:
            self._steepness = self._kinks.steepness

    def _given(self, shifts: Floats, weights: Floats, group: int) -> Floats:
        """Weighted sums of values over groups of rows, given these moves in the logs of the terms."""
        basket = self._basket
        rows = self._logs + shifts, weights, group
        strike = self._strike
        if not basket.is_extremum:
            return expected_excess(*rows, self._signs, self._slopes, basket.side * strike)
        side = 1.0 if basket.payoff == "max" else -1.0
        sums = side * expected_extremum(*rows, self._slopes, max(strike, 1e-300), side)
        if basket.is_convex:
            sums[:, 0] -= side * strike * weights.reshape(-1, group).sum(axis=1)
            return sums
        return sums - side * expected_extremum(*rows, self._slopes, 0.0, side)

    def _sum(self, shifts: Floats, weights: Floats) -> Floats:
        if not weights.size:
            return np.zeros(1 + self._logs.size + self._logs.size**2)
        if self._steepness < math.inf:
            strike = self._basket.side * self._strike
            return rising_excess(self._logs + shifts, weights, self._signs, self._slopes, strike)
        return np.asarray(self._given(shifts, weights, weights.size)[0])

    def _along(self, axes: list[int]) -> Integrand:
        loadings = self.rest[:, axes].T
        return lambda points, weights: self._sum(points @ loadings, weights)

    def _out_of_sight(self) -> tuple[Floats, Floats]:
        """The kinks' likeliest points that are far from the first factor's axis, and their worths."""
        points = self._kinks.points[:, 1:]
        far = (points**2).sum(axis=1) > IN_SIGHT**2
        return points[far], self._kinks.worths[far]

    def centres(self) -> tuple[Floats, float]:
        """Far points among the other factors around which value lies, and the worth of those left out."""
        if not self.rest.size:
            return np.zeros((0, 0)), 0.0
        points, worths = self._out_of_sight()
        # A term's forward comes from around its own loadings.
        points = np.vstack((points, self.rest))
        worths = np.append(worths, self._forwards)
        far = np.linalg.norm(points, axis=1) > _SAMPLED
        slight = worths < _LEFT_OUT * self._tolerance
        kept = [np.zeros(points.shape[1])]
        for point in points[far & ~slight]:
            if np.linalg.norm(point - kept, axis=1).min() > IN_SIGHT:
                kept.append(point)
        return np.array(kept)[1:], float(worths[far & slight].sum())

    def drawn(
        self, shifts: Callable[[Floats], Floats], centres: Floats, forwards: Floats, afford: Afford
    ) -> Estimates:
        """By quasi-Monte Carlo, where normal points give these `shifts` and the terms these `forwards`.

        The value is a holding of each term and of cash. Each is scaled by its true forward over the
        one that the points give, which removes the error of all that is linear in the payoff.
        """
        count = forwards.size

        def integrand(points: Floats, weights: Floats) -> Floats:
            moves = shifts(points)
            seen = weights @ np.exp(self._logs + moves)
            return np.concatenate((self._sum(moves, weights), seen, [weights.sum()]))

        def finish(sums: Floats) -> Floats:
            if self._basket.payoff == "min":  # which does not follow a term into its upper tail
                return self._values(sums[: -count - 1] / sums[-1])
            values = sums[: -count - 1].copy()
            holdings = values[1 : 1 + count]
            cash = (values[0] - holdings.sum()) / sums[-1]
            holdings *= forwards / (sums[-count - 1 : -1] + 1e-300)
            values[0] = holdings.sum() + cash
            return self._values(values)

        return lattice_levels(integrand, centres, finish, afford, self._importance)

    def _lattices(self, afford: Afford) -> Estimates:
        centres, unseen = self.centres()
        levels = self.drawn(lambda points: points @ self.rest.T, centres, self._forwards, afford)
        return self.with_unseen(unseen, levels)

    def _suits_leaders(self) -> bool:
        count = self._logs.size
        singular = self.rest.shape[1] < count - 1
        if singular or not self._basket.is_extremum or count not in _BY_LEADER:
            return False
        return bool(np.linalg.eigvalsh(self._covariance)[0] > _NEARLY_SINGULAR * self._deviation**2)

    def _leaders(self, afford: Afford) -> Estimates:
        integrand, finish = by_leader(self._basket, np.log(self._forwards), self._covariance)
        return lattice_levels(
            integrand,
            np.zeros((0, self.rest.shape[1])),
            lambda sums: self._values(finish(sums)),
            lambda points: afford(points * self._logs.size / 2),
            self._importance / 2,
            bounded=True,
        )

    def _panels(self, afford: Afford) -> Estimates:
        reach = _REACH + self._deviation
        lines = np.linspace(-reach, reach, math.ceil(2 * reach / _PANEL) + 1)
        edges = self._kinks.edges(lines)
        return rules.panel_levels(
            lambda points: self._given(points[:, None] * self.rest.T, np.ones(points.size), 1),
            np.unique(np.append(lines, edges[np.abs(edges) < reach])),
            isinstance(self._kinks, SumKink) and not self._kinks.is_smooth,
            afford,
        )

    def _outward(self, afford: Afford) -> Estimates:
        """A sparse grid for a smooth sum, and lattices where that cannot be trusted."""
        dimension = self.rest.shape[1]
        # The grid works outward from the origin, and would settle before it met a far kink.
        unseen = float(self._out_of_sight()[1].sum())

        def sparse(afford: Afford) -> Estimates:
            levels = rules.sparse_levels(self._along, dimension, afford)
            return self.with_unseen(unseen, self._viewed(levels))

        if unseen < MOST_UNSEEN * self._tolerance:
            return rules.race(sparse, self._lattices, afford)
        return self._lattices(afford)

    def _values(self, values: Floats) -> Floats:
        return values if self._view is None else self._view @ values

    def _errors(self, errors: Floats) -> Floats:
        return errors if self._view is None else np.abs(self._view) @ errors

    def _viewed(self, estimates: Estimates) -> Estimates:
        """Apply the view. A random rule applies it to each replicate instead, so that errors can cancel."""
        return ((self._values(values), self._errors(errors)) for values, errors in estimates)

    def with_unseen(self, unseen: float, estimates: Estimates) -> Estimates:
        """Add what a rule does not see to its errors, and stop when that is all that is left."""
        growth = 1 + 1 / (self._deviation or 1.0)  # of an error in the price, with each derivative
        floors = self._errors(unseen * spread(1.0, growth, growth**2, self._logs.size))
        for values, errors in estimates:
            yield values, errors + floors
            if (errors <= floors).all():
                return

    def _estimates(self, afford: Afford) -> Estimates:
        dimension = self.rest.shape[1]
        if not dimension:
            exact = self._sum(np.zeros((1, self._logs.size)), np.ones(1))
            yield self._values(exact), self._errors(np.zeros(exact.size))
        elif dimension == 1:
            yield from self._viewed(self._panels(afford))
        elif self._suits_leaders():
            yield from self._leaders(afford)
        elif dimension > _FEW and self._steepness <= rules.STEEPEST_SPARSE:
            yield from self._outward(afford)
        else:
            yield from self._lattices(afford)

    def report(self, estimates: Estimates) -> Iterator[Solution]:
        """Solutions with rounding and the rules' cut ends in their errors."""
        rounding = EPSILON * (ROUNDINGS + np.abs(self._logs).max() + self._deviation**2)
        unseen = self._size * (CUT_ENDS if self.rest.size else rounding)
        return itertools.starmap(Solution, self.with_unseen(unseen, estimates))

    def afford(self, budget: Budget) -> Afford:
        each = 1e-7 * (2 + self._slopes.size) + 1e-9 * self._slopes.size**2
        return lambda points: budget.require(points * each)

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        return self.report(self._estimates(self.afford(budget)))
