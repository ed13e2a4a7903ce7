"""European baskets: one factor in closed form, and the others by cubature (after Choi 2018).

`kinks` finds where the payoff bends, and turns the first factor across that. `normal` integrates over
the other factors by one of the `rules`. Under Merton, `jumps` makes the price a sum over the numbers of
jumps, or if those are too many, draws the jumps with the other factors.

Tested against closed forms, published values, and convolutions of the assets' densities.
"""

import functools

import numpy as np

from pricing.core.basket import BASKET_FAMILIES, Basket
from pricing.core.problem import Engine, Task
from pricing.engines.quadrature.jumps import drawn_jumps, likely_counts
from pricing.engines.quadrature.normal import Normal
from pricing.numerics.arrays import Floats
from pricing.numerics.exponential_roots import crossings, nearest_zeros
from pricing.numerics.exponential_sums import expected_excess, expected_extremum


def plan(basket: Basket, view: Floats | None = None) -> list[tuple[float, Task]]:
    """The work, for the price, deltas and gammas, or for the sums of them in the rows of `view`."""
    means = basket.drifts * basket.maturity
    covariance = basket.covariance * basket.maturity
    if not basket.jumps or not basket.maturity:
        return [(1.0, Normal(basket, means, covariance, view).task())]
    if max(source.intensity for source in basket.jumps) * basket.maturity > 1e6:
        raise MemoryError
    if (likely := likely_counts(basket)) is None:
        return [(1.0, Task(1.0, functools.partial(drawn_jumps, basket, view)))]
    terms, left_out = likely
    jump_means = np.array([source.means for source in basket.jumps])
    jump_covariances = np.array([source.covariance for source in basket.jumps])
    tasks: list[tuple[float, Task]] = []
    for mass, counts in terms:
        law = means + counts @ jump_means, covariance + np.tensordot(counts, jump_covariances, 1)
        # The first term carries the error of those that are left out.
        extra_error = 0.0 if tasks else left_out / mass
        normal = Normal(basket, *law, view, mass * len(terms) + 1e-100, extra_error)
        tasks.append((mass, normal.task()))
    return tasks


@functools.cache
def _warm() -> None:
    ones = np.ones(1)
    square = np.ones((1, 1))
    expected_excess(square, ones, 1, ones, ones, 1.0)
    expected_extremum(square, ones, 1, ones, 1.0, 1.0)
    nearest_zeros(ones, square)
    crossings(ones, ones, ones, ones, 1.0)


ENGINE = Engine(
    name="quadrature",
    supports=dict.fromkeys(BASKET_FAMILIES, (frozenset(),)),
    settings=frozenset(),
    plan=plan,
    warm=_warm,
    excels=lambda _: True,
)
