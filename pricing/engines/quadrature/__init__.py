"""European baskets: a sum over normal laws, each by the rule that suits it.

`laws` has one for each number of jumps, and `mixture` refines their sum. A weighted sum takes one factor
in closed form (after Choi 2018), which `survey` turns across the kink, and the others by `products`. A
maximum or minimum is a sum over `leaders`. What those cannot take goes to `normal`, which has the other
`rules`. If the laws are too many, `jumps` draws the jumps with the factors.

Tested against closed forms, published values, and convolutions of the assets' densities.
"""

import functools

import numpy as np

from pricing.core.basket import BASKET_FAMILIES, Basket
from pricing.core.problem import Engine, Task
from pricing.engines.quadrature.jumps import drawn_jumps
from pricing.engines.quadrature.laws import by_jump_counts, without_jumps
from pricing.engines.quadrature.mixture import Mixture
from pricing.engines.quadrature.products import hermite_table, judge, next_orders
from pricing.engines.quadrature.survey import survey
from pricing.numerics.arrays import Floats
from pricing.numerics.exponential_roots import crossings
from pricing.numerics.exponential_sums import expected_excess, expected_extremum
from pricing.numerics.rising_sums import product_sums, rising_excess
from pricing.numerics.small_matrices import shortest

# The usual seconds for one law, by the number of terms, and for more terms than are listed.
_SECONDS = {1: 2e-6, 2: 2e-5, 3: 5e-5, 4: 5e-4, 5: 3e-3}
_SECONDS_OTHERWISE = 0.05


def plan(basket: Basket, view: Floats | None = None) -> list[tuple[float, Task]]:
    """The work, for the price, deltas and gammas, or for the sums of them in the rows of `view`."""
    if not basket.jumps or not basket.maturity:
        laws = without_jumps(basket)
    elif max(source.intensity for source in basket.jumps) * basket.maturity > 1e6:
        raise MemoryError
    elif counted := by_jump_counts(basket):
        laws = counted
    else:
        return [(1.0, Task(1.0, functools.partial(drawn_jumps, basket, view)))]
    count, terms = laws.logs.shape
    seconds = 5e-4 + count * _SECONDS.get(terms, _SECONDS_OTHERWISE)
    return [(1.0, Task(seconds, lambda budget: Mixture(basket, laws, view).solutions(budget)))]


@functools.cache
def _warm() -> None:
    ones = np.ones(1)
    square = np.ones((1, 1))
    cube = np.ones((1, 1, 1))
    survey(square, cube, ones, 1.0, ones)
    first = np.zeros(1, np.int64)
    orders, _ = next_orders(square[:, :0].copy(), square[:, :0].copy(), ones, np.zeros(1), first)
    values = product_sums(square, cube, first, orders, ones, 1.0, hermite_table())
    judge(values, first, ones, ones, ones, np.ones(5))
    rising_excess(square, ones, ones, ones, 1.0)
    expected_excess(square, ones, 1, ones, ones, 1.0)
    expected_extremum(square, ones, 1, ones, 1.0, 1.0)
    shortest(square, ones)
    crossings(ones, ones, ones, ones, 1.0)


ENGINE = Engine(
    name="quadrature",
    supports=dict.fromkeys(BASKET_FAMILIES, (frozenset(),)),
    settings=frozenset(),
    plan=plan,
    warm=_warm,
    excels=lambda _: True,
)
