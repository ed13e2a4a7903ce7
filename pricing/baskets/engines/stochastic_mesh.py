"""The stochastic mesh for baskets; `pricing.baskets.bracket` has the method.

Tested against the grids and published values, which its bracket must hold.
"""

from pricing.baskets import bracket
from pricing.baskets.problem import BasketEngine
from pricing.baskets.request import MAX_ASSETS_WITH_EXERCISE
from pricing.numerics.gridded_gauss_transform import warm

ENGINE = BasketEngine(
    name="stochastic_mesh",
    declines=lambda basket: (
        "more than ten assets" if basket.assets > MAX_ASSETS_WITH_EXERCISE else None
    ),
    settings=lambda basket: (
        ("paths", "seed", "time_steps") if basket.times is None else ("paths", "seed")
    ),
    plan=lambda basket: [(1.0, bracket.plan(basket))],
    default_tolerance=bracket.DEFAULT_TOLERANCE,
    warm=warm,
)
