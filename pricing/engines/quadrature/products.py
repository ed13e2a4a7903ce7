"""A weighted sum under many normal laws at once, by products of Gauss-Hermite rules.

Along each later factor the integrand may bend within a width of 1/steepness. Each node then divides the
error by 1 + 2/steepness², as for a normal density of that width. Rules that are too coarse for the bend
differ erratically, so the first has enough nodes for it, and each level adds enough to show a gain.
"""

import functools
import math

import numpy as np

from pricing.core.basket import Basket
from pricing.core.budget import Budget
from pricing.engines.quadrature.laws import CUT_ENDS, Laws, Refined, discounted_strike
from pricing.engines.quadrature.survey import MOST_UNSEEN, survey
from pricing.numerics.arrays import Floats, Integers
from pricing.numerics.cubature import hermite
from pricing.numerics.jit import kernel
from pricing.numerics.rising_sums import MOST_HERMITE, node_count, product_sums

# An estimate takes three levels. Each has one more node on every axis, and the rest grow by this factor.
_GROWTH = 1.3
# The first level is raised by one for each so many digits that are wanted beyond the usual.
_USUAL_DIGITS = 8.0
_DIGITS_PER_LEVEL = 2.5
_MOST_POINTS = 1e6
# With more factors a lattice is quicker, unless the product is smaller than this.
_FEW = 3
_MOST_POINTS_IN_MANY = 1e5
# With one later factor, panels follow a steeper kink at less cost.
_STEEPEST_ALONE = 6.0
# Three levels are not believed if the second change is more than this share of the first. Finer ones
# are then tried, so many times.
_SLOW = 0.25
_RETRIES = 2
# A rule's error waves as the kink moves, so the change in the price can be nil by chance. Its slope and
# curvature are then at their largest. A wave's length is about this share of the range of the slopes.
_WAVE = 0.2  # fitted
_CHANGE_WEIGHTS = (0.01, 1.5)  # fitted
# Delta and gamma converge more slowly than the price, whose estimate they take over the wave's length.
_GREEK_MARGINS = (3.0, 60.0)  # fitted
# A gamma this many times the size is that of a kink which no factor crosses.
_LARGEST_GAMMA = 1e9


@functools.cache
def hermite_table() -> Floats:
    """By order and node, the place and the weight."""
    table = np.zeros((MOST_HERMITE + 1, MOST_HERMITE, 2))
    for order in range(1, MOST_HERMITE + 1):
        table[order, :order] = np.transpose(hermite(order))
    return table


@kernel
def next_orders(
    steepness: Floats, furthest: Floats, shares: Floats, rounds: Floats, chosen: Integers
) -> tuple[Integers, float]:
    """The rules' orders by level, chosen law and axis, and all their points. The `rounds` are counted.

    `shares` are the tolerances over the sizes. A law whose rules would be too large has orders of zero.
    """
    dimension = steepness.shape[1]
    orders = np.zeros((3, chosen.size, dimension), np.int64)
    most = _MOST_POINTS if dimension <= _FEW else _MOST_POINTS_IN_MANY
    total = 0.0
    for place in range(chosen.size):
        law = chosen[place]
        digits = -math.log10(max(shares[law], CUT_ENDS))
        first = max(digits - _USUAL_DIGITS, 0.0) / _DIGITS_PER_LEVEL + 2 * rounds[law]
        rounds[law] += 1
        points = 1.0
        for k in range(dimension):
            steep, far = steepness[law, k], furthest[law, k]
            # These rules work outward, and would agree before they met a far kink. The last node of n
            # lies near 2√n - 2, which is to be two deviations beyond it.
            nodes = max(steep * max(5.0, 2.5 * steep), far * (far / 4 + 2))
            if dimension == 1 and steep > _STEEPEST_ALONE:
                nodes = math.inf
            for level in range(3):
                order = min(first + level + 2 + nodes * _GROWTH ** (first + level), most**2)
                orders[level, place, k] = math.ceil(order) if steep else 1
            points *= node_count(orders[2, place, k])
        total += 2 * points if points <= most else 0.0
        for k in range(3 * dimension if points > most else 0):
            orders[k % 3, place, k // 3] = 0
    return orders, total


@kernel
def judge(
    values: Floats, chosen: Integers, widths: Floats, sizes: Floats, unseen: Floats, fitted: Floats
) -> tuple[Floats, Floats]:
    """From the vectors by level and chosen law, the `errors` and `floors` of a `Refined`.

    Errors are NaN where the levels are not believed, and infinite where finer ones would be no better.
    """
    wave, older, newer, for_delta, for_gamma = fitted
    entries = values.shape[2]
    terms = int(math.sqrt(entries))
    errors = np.zeros((chosen.size, 3))
    floors = np.zeros((chosen.size, 3))
    for place in range(chosen.size):
        law = chosen[place]
        length = wave * widths[law] + 1e-12
        before = last = largest = 0.0
        start = 0
        for order in range(3):  # of the derivative
            first = second = 0.0
            for k in range(start, start + terms**order):
                first = max(first, abs(values[1, place, k] - values[0, place, k]))
                second = max(second, abs(values[2, place, k] - values[1, place, k]))
                largest += abs(values[2, place, k])
            before += first * length**order
            last += second * length**order
            start += terms**order
        error = max(older * before, newer * last)
        if last > _SLOW * before + CUT_ENDS * sizes[law]:
            error = math.nan
        if not largest < _LARGEST_GAMMA * sizes[law]:
            error = math.inf
        growth = 1 + 1 / widths[law] if widths[law] else 2.0
        for order, margin in enumerate((1.0, for_delta, for_gamma)):
            errors[place, order] = error * margin / length**order
            floors[place, order] = (unseen[law] + CUT_ENDS * sizes[law]) * growth**order
    return errors, floors


class Products:
    """A `mixture.Rule`."""

    def __init__(self, basket: Basket, laws: Laws, sizes: Floats, tolerances: Floats) -> None:
        self._logs = laws.logs
        self._sizes = sizes
        self._shares = tolerances / sizes
        self._rounds = np.zeros(sizes.size)
        self._payoff = (
            np.sign(basket.side * basket.amounts),
            basket.side * discounted_strike(basket),
        )
        self._found = survey(laws.logs, laws.covariances, *self._payoff, MOST_UNSEEN * tolerances)

    def refine(self, chosen: Integers, budget: Budget, retries: int = _RETRIES) -> Refined:
        found = self._found
        shape = found.steepness, found.furthest
        orders, points = next_orders(*shape, self._shares, self._rounds, chosen)
        budget.require(2.5e-8 * self._logs.shape[1] * (points + 50 * chosen.size))
        laws = self._logs, found.loadings, chosen
        values = product_sums(*laws, orders, *self._payoff, hermite_table())
        fitted = np.array((_WAVE, *_CHANGE_WEIGHTS, *_GREEK_MARGINS))
        errors, floors = judge(values, chosen, found.widths, self._sizes, found.unseen, fitted)
        if retries and np.count_nonzero(again := np.isnan(errors[:, 0])):
            values[2, again], errors[again], _ = self.refine(chosen[again], budget, retries - 1)
        return Refined(values[2], errors, floors)
