"""The stochastic mesh for a Bermudan on one asset, as a basket of one.

Tested against the other engines, whose price its bracket must hold.
"""

import numpy as np

from pricing.baskets import bracket
from pricing.baskets.problem import Basket, JumpSource
from pricing.claim import Feature
from pricing.numerics.gridded_gauss_transform import warm
from pricing.problem import Engine, Problem, Task
from pricing.process import NO_JUMPS, Family, NormalJumps

_BERMUDAN = frozenset({Feature.EXERCISE})


def _plan(problem: Problem) -> Task:
    claim, (volatility, jumps, _), one = problem.claim, problem.process, np.ones(1)
    assert claim.exercise is not None
    assert claim.exercise.times is not None
    assert isinstance(jumps, NormalJumps)
    times = np.union1d(claim.exercise.times[claim.exercise.times > 0], claim.maturity)
    sources = (
        ()
        if jumps is NO_JUMPS
        else (JumpSource(jumps.intensity, jumps.mean * one, np.diag(jumps.stdev**2 * one)),)
    )
    terms = (
        "weighted_sum",
        claim.payoff.side,
        claim.payoff.strike / problem.spot,
        one,
        one,
        claim.maturity,
        times,
    )
    market = problem.rate, problem.dividend_yield * one, np.diag(volatility**2 * one), sources
    return bracket.plan(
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
    default_tolerance=bracket.DEFAULT_TOLERANCE,
)
