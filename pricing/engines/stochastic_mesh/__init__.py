"""The stochastic mesh for baskets, and for a Bermudan on one asset as a basket of one.

`price_bounds` has the method. Tested against the other engines and published values, which its
bracket must hold.
"""

import numpy as np

from pricing.core.basket import ANY_BASKET, BASKET_FAMILIES, RATE_CURVE, Basket, JumpSource
from pricing.core.contract import Feature
from pricing.core.fields import MAX_ASSETS_WITH_EXERCISE
from pricing.core.problem import Engine, Legs, Problem, Task
from pricing.core.process import NO_JUMPS, NormalJumps
from pricing.engines.stochastic_mesh import price_bounds
from pricing.numerics.gridded_gauss_transform import warm

_BERMUDAN = frozenset({Feature.EXERCISE})


def _plan(problem: Problem) -> Task:
    contract = problem.contract
    volatility, jumps = problem.process[:2]
    one = np.ones(1)
    assert contract.exercise is not None
    assert contract.exercise.times is not None
    assert isinstance(jumps, NormalJumps)
    times = np.union1d(contract.exercise.times[contract.exercise.times > 0], contract.maturity)
    source = JumpSource(jumps.intensity, jumps.mean * one, np.diag(jumps.stdev**2 * one))
    sources = () if jumps is NO_JUMPS else (source,)
    side, strike, _, _ = contract.payoff
    terms = "weighted_sum", side, strike / problem.spot, one, one, contract.maturity, times
    market = problem.rate, problem.dividend_yield * one, np.diag(volatility**2 * one), sources
    basket = Basket(*terms, *market, problem.tolerance, paths=problem.paths, seed=problem.seed)
    return price_bounds.plan(basket)


ENGINE = Engine(
    name="stochastic_mesh",
    supports=dict.fromkeys(BASKET_FAMILIES, (_BERMUDAN,)),
    settings=frozenset({"paths", "seed"}),
    plan=_plan,
    warm=warm,
    needs=_BERMUDAN,
    automatic_for=frozenset(),
    default_tolerance=price_bounds.DEFAULT_TOLERANCE,
)
BASKETS = Engine[Basket, Legs](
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
