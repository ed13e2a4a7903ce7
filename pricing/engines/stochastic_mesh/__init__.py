"""The stochastic mesh for a Bermudan on one asset, as a basket of one.

Tested against the other engines, whose price its bracket must hold.
"""

import numpy as np

from pricing.core.basket import Basket, JumpSource
from pricing.core.contract import Feature
from pricing.core.problem import Engine, Problem, Task
from pricing.core.process import NO_JUMPS, Family, NormalJumps
from pricing.engines.stochastic_mesh import price_bounds
from pricing.numerics.gridded_gauss_transform import warm

_BERMUDAN = frozenset({Feature.EXERCISE})


def _plan(problem: Problem) -> Task:
    contract = problem.contract
    volatility, jumps, _ = problem.process
    one = np.ones(1)
    assert contract.exercise is not None
    assert contract.exercise.times is not None
    assert isinstance(jumps, NormalJumps)
    times = np.union1d(contract.exercise.times[contract.exercise.times > 0], contract.maturity)
    sources = (
        ()
        if jumps is NO_JUMPS
        else (JumpSource(jumps.intensity, jumps.mean * one, np.diag(jumps.stdev**2 * one)),)
    )
    terms = (
        "weighted_sum",
        contract.payoff.side,
        contract.payoff.strike / problem.spot,
        one,
        one,
        contract.maturity,
        times,
    )
    market = problem.rate, problem.dividend_yield * one, np.diag(volatility**2 * one), sources
    return price_bounds.plan(
        Basket(*terms, *market, problem.tolerance, paths=problem.paths, seed=problem.seed)
    )


ENGINE = Engine(
    name="stochastic_mesh",
    supports=dict.fromkeys((Family.DIFFUSION, Family.NORMAL_JUMP_DIFFUSION), (_BERMUDAN,)),
    settings=frozenset({"paths", "seed"}),
    plan=_plan,
    warm=warm,
    needs=_BERMUDAN,
    automatic_for=frozenset(),
    default_tolerance=price_bounds.DEFAULT_TOLERANCE,
)
