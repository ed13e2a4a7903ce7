"""The stochastic mesh for baskets; `pricing.engines.stochastic_mesh.price_bounds` has the method.

Tested against the grids and published values, which its bracket must hold.
"""

from pricing.core.basket import BasketEngine
from pricing.core.fields import MAX_ASSETS_WITH_EXERCISE
from pricing.engines.stochastic_mesh import price_bounds
from pricing.numerics.gridded_gauss_transform import warm

ENGINE = BasketEngine(
    name="stochastic_mesh",
    declines=lambda basket: (
        "more than ten assets" if basket.assets > MAX_ASSETS_WITH_EXERCISE else None
    ),
    settings=lambda basket: (
        ("paths", "seed", "time_steps") if basket.times is None else ("paths", "seed")
    ),
    plan=lambda basket: [(1.0, price_bounds.plan(basket))],
    default_tolerance=price_bounds.DEFAULT_TOLERANCE,
    warm=warm,
)
