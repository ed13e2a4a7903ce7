"""The stochastic mesh for baskets; `pricing.engines.stochastic_mesh.price_bounds` has the method.

Tested against the grids and published values, which its bracket must hold.
"""

from pricing.core.basket import ANY_BASKET, RATE_CURVE, Basket
from pricing.core.fields import MAX_ASSETS_WITH_EXERCISE
from pricing.core.problem import Engine, Legs
from pricing.engines.stochastic_mesh import price_bounds
from pricing.numerics.gridded_gauss_transform import warm

ENGINE = Engine[Basket, Legs](
    name="stochastic_mesh",
    supports=ANY_BASKET,
    settings=frozenset({"paths", "seed"}),
    plan=lambda basket: [(1.0, price_bounds.plan(basket))],
    warm=warm,
    declines=lambda basket: (
        "more than ten assets" if basket.assets > MAX_ASSETS_WITH_EXERCISE else None
    ),
    default_tolerance=price_bounds.DEFAULT_TOLERANCE,
    extrapolates=True,
    honours=RATE_CURVE,
)
