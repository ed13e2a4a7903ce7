"""A European basket's value when the logs of its assets are normal at maturity.

Until they pass through the `view`, values are derivatives in the logs of the payoff's terms.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from pricing.core.basket import Basket, factorise, spread, turned
from pricing.core.budget import Budget
from pricing.core.problem import Solution, Task
from pricing.engines.quadrature import rules
from pricing.engines.quadrature.kinks import ExtremumKinks, SumKink
from pricing.engines.quadrature.leaders import by_leader
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.cubature import Afford, Estimates, Integrand
from pricing.numerics.exponential_sums import expected_excess, expected_extremum
from pricing.numerics.lattice_rules import lattice_levels

# Products of one-dimensional rules serve up to this many factors, beside the first.
_FEW = 3
# The normal law has a mass of 1e-15 beyond this.
_REACH = 8.0
# Over the basket's size, a bound on that mass at every cut end, and on rounding in the longest sums.
_CUT_ENDS = 1e-13
# With no rule, the closed form rounds about this many times, and exp magnifies the rounding of a log.
_ROUNDINGS = 16
# No kink moves further than this, in either factor, within one panel.
_PANEL = 1.5
# The share of the tolerance that may go to regions which a rule leaves out.
_LEFT_OUT = 1e-3
# The same for far parts of a kink, above which Gauss-Hermite rules are not tried.
_MOST_UNSEEN = 0.1
# A point further than this from the first factor's axis is not in plain sight of a rule centred there.
_IN_SIGHT = 1.0
# Quasi-Monte Carlo needs no help to sample this far out.
_SAMPLED = 2.5
# A maximum or minimum of this many assets is summed by leader, unless its covariance has an
# eigenvalue below this share of the largest variance.
_BY_LEADER = range(3, 21)
_NEARLY_SINGULAR = 1e-4
# The least cosine of the first factor's tilt, by the number of other factors. A tilt makes the
# integrand smooth but steep: panels follow any steepness, and lattices pay for it along one axis.
_LEAST_COSINES = {1: -1.0, 2: 0.02, 3: 0.05}
_LEAST_COSINE = 0.3


def _chain_rule(powers: Floats) -> Floats:
    """From the value and its two derivatives in a product of powers, to those in the assets."""
    pairs = np.outer(powers, powers)
    chain = np.zeros((1 + powers.size + pairs.size, 3))
    chain[0, 0] = 1.0
    chain[1:, 1] = np.append(powers, pairs - np.diag(powers))
    chain[1 + powers.size :, 2] = pairs.ravel()
    return chain


class Normal:
    """The value with the first factor in closed form, and rules for the `rest`."""

    def __init__(
        self,
        basket: Basket,
        means: Floats,
        covariance: Floats,
        view: Floats | None,
        importance: float = 1.0,
        extra_error: float = 0.0,
    ) -> None:
        """A `view` has rows of factors for the price, deltas and gammas, whose sums replace them.

        As a part of a sum, its `importance` is its weight over the average one.
        """
        self._basket = basket
        self._view = view
        if basket.payoff == "geometric":
            chain = _chain_rule(basket.powers)
            self._view = chain if view is None else view @ chain
        self._importance = importance
        self._tolerance = basket.tolerance * (1 + 1 / importance) / 2
        self._extra_error = extra_error
        exposures = basket.exposures
        self._covariance = exposures @ covariance @ exposures.T
        loadings = factorise(self._covariance)
        if not loadings.size:
            loadings = np.zeros((len(exposures), 1))
        interest = basket.rate * basket.maturity
        logs = np.log(np.abs(basket.amounts)) + exposures @ means - interest
        variances = (loadings**2).sum(axis=1)
        self._signs = basket.side * np.sign(basket.amounts)
        self._strike = basket.strike * math.exp(-interest)
        self._forwards = np.exp(logs + variances / 2)
        self._size = float(self._forwards.sum()) + abs(self._strike)
        self._deviation = math.sqrt(variances.max())
        self._slopes = loadings[:, 0].copy()
        self.rest = loadings[:, 1:]
        if self.rest.size:
            self._turn(logs, loadings)
        self._logs = logs + self._slopes**2 / 2

    def _turn(self, logs: Floats, loadings: Floats) -> None:
        """Put the first factor across the kinks, and the others in order of their effect."""
        basket = self._basket
        factors = loadings.shape[1]
        lines = np.zeros((logs.size + 1, factors))
        lines[:-1] = loadings
        self._kinks: SumKink | ExtremumKinks
        if basket.is_extremum:
            side = 1.0 if basket.payoff == "max" else -1.0
            heights = np.append(logs, math.log(max(self._strike, 1e-300)))
            self._kinks = ExtremumKinks(side * heights, side * lines, side)
            direction = self._kinks.direction()
            self._smooth = False
        else:
            medians = np.concatenate((self._signs * np.exp(logs), [-basket.side * self._strike]))
            self._kinks = SumKink(medians, lines)
            direction = self._kinks.direction(_LEAST_COSINES.get(factors - 1, _LEAST_COSINE))
            self._smooth = self._kinks.is_smooth(direction)
        self._axes = turned(np.eye(factors), direction)
        weighted = np.sqrt(self._forwards / self._size)[:, None] * loadings @ self._axes[:, 1:]
        variances, order = np.linalg.eigh(weighted.T @ weighted)
        self._axes[:, 1:] = self._axes[:, 1:] @ order[:, ::-1]
        self._variances = np.abs(variances[::-1]) * (self._size / self._forwards.sum())
        self._slopes = loadings @ self._axes[:, 0]
        self.rest = loadings @ self._axes[:, 1:]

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
        return np.asarray(self._given(shifts, weights, weights.size)[0])

    def _along(self, axes: list[int] | slice) -> Integrand:
        loadings = self.rest[:, axes].T
        return lambda points, weights: self._sum(points @ loadings, weights)

    def _out_of_sight(self) -> tuple[Floats, Floats]:
        """The kinks' likeliest points that are far from the first factor's axis, and their worths."""
        points = self._kinks.points @ self._axes[:, 1:]
        far = (points**2).sum(axis=1) > _IN_SIGHT**2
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
            if np.linalg.norm(point - kept, axis=1).min() > _IN_SIGHT:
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
        return lattice_levels(
            by_leader(self._basket, self._forwards, self._covariance, self._strike),
            np.zeros((0, self.rest.shape[1])),
            lambda sums: self._values(sums[:-1] / sums[-1]),
            lambda points: afford(points * self._logs.size / 2),
            self._importance / 2,
            bounded=True,
        )

    def _panels(self, afford: Afford) -> Estimates:
        reach = _REACH + self._deviation
        lines = np.linspace(-reach, reach, math.ceil(2 * reach / _PANEL) + 1)
        edges = self._kinks.edges(self._axes, lines)
        return rules.panel_levels(
            lambda points: self._given(points[:, None] * self.rest.T, np.ones(points.size), 1),
            np.unique(np.append(lines, edges[np.abs(edges) < reach])),
            isinstance(self._kinks, SumKink) and not self._smooth,
            afford,
        )

    def _outward(self, afford: Afford) -> Estimates:
        """Gauss-Hermite rules for a smooth sum, and lattices where those cannot be trusted."""
        assert isinstance(self._kinks, SumKink)
        dimension = self.rest.shape[1]
        # These rules work outward from the origin, and would agree before they met a far kink.
        unseen = float(self._out_of_sight()[1].sum())

        def sparse(afford: Afford) -> Estimates:
            levels = rules.sparse_levels(self._along, dimension, afford)
            return self.with_unseen(unseen, self._viewed(levels))

        if unseen < _MOST_UNSEEN * self._tolerance:
            steepness = self._kinks.steepness(self._axes, self._variances)
            if dimension <= _FEW:
                levels = rules.hermite_levels(self._along(slice(None)), steepness, afford)
                yield from self.with_unseen(unseen, self._viewed(levels))
            elif steepness.max() <= rules.STEEPEST_SPARSE:
                yield from rules.race(sparse, self._lattices, afford)
                return
        yield from self._lattices(afford)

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
        elif self._smooth:
            yield from self._outward(afford)
        else:
            yield from self._lattices(afford)

    def report(self, estimates: Estimates) -> Iterator[Solution]:
        """Solutions with rounding and the rules' cut ends in their errors."""
        rounding = EPSILON * (_ROUNDINGS + np.abs(self._logs).max())
        unseen = self._size * (_CUT_ENDS if self.rest.size else rounding) + self._extra_error
        return itertools.starmap(Solution, self.with_unseen(unseen, estimates))

    def afford(self, budget: Budget) -> Afford:
        each = 1e-7 * (2 + self._slopes.size) + 1e-9 * self._slopes.size**2
        return lambda points: budget.require(points * each)

    def task(self) -> Task:
        seconds = 1e-3 if self.rest.shape[1] <= (1 if self._basket.is_extremum else _FEW) else 0.05
        return Task(seconds, lambda budget: self.report(self._estimates(self.afford(budget))))
