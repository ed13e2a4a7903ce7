"""Randomised quasi-Monte Carlo, for any contract without early exercise under any model.

`solver` sets the paths and steps, and sums the errors. `moves` and `jumps` turn scrambled Sobol
normals into each model's moves, `walk` and `regions` follow them, and `payoffs` values them.
`stencil` gives delta and gamma, `control` an Asian's control variate, and `unseen` the guard for rare
events. Tested against the deterministic engines, under every model and for every contract.
"""

import functools
import math

import numpy as np

from pricing.core.average import Average
from pricing.core.budget import Budget, Limits
from pricing.core.contract import Dates, Feature, ResolvedContract
from pricing.core.problem import Engine, Problem
from pricing.core.process import ExponentialJumps, Family, Process
from pricing.core.states import NOTHING, Payoff
from pricing.core.term_structures import Term
from pricing.core.variance import SquareRoot
from pricing.engines.monte_carlo.solver import plan
from pricing.numerics.jit import keep_heap

# Times the spot. Most trades reach it within a second.
DEFAULT_TOLERANCE = 5e-4

_BARRIERS = {Feature.BARRIER, Feature.CONTINUOUS_BARRIER, Feature.BARRIER_WINDOW, Feature.BINARY}
_EVENTS = (
    frozenset({*_BARRIERS, Feature.STATES, Feature.CONTINUOUS_STATES, Feature.FLOOR}),
    frozenset({Feature.RESET, Feature.CONTINUOUS_RESET, Feature.RESET_WINDOW}),
    frozenset({Feature.AVERAGE, Feature.CONTINUOUS_AVERAGE}),
)


@functools.cache
def _warm() -> None:
    """Price three small trades, which pass through every kernel."""
    keep_heap()
    put = Payoff.vanilla(-1, 1.0)
    bates = Process(0.2, factor=SquareRoot(0.04, 0.04, 1.0, 0.3, -0.5, 1.0, -0.1, 0.1))
    kou = Process(0.2, ExponentialJumps(1.0, 0.5, 10.0, 10.0))
    average = Average(1, 1.0, True, np.ones(1), (1.0, 1.0))
    for process, contract in (
        (bates, ResolvedContract.paying(1.0, put)),
        (kou, ResolvedContract.paying(1.0, NOTHING, average=average)),
        (Process(0.2), ResolvedContract.paying(1.0, put, reset=Dates(None))),
    ):
        problem = Problem(1.0, 0.05, 0.0, process, contract, 1.0, paths=1)
        with np.errstate(all="ignore"):
            next(plan(problem).solutions(Budget(Limits(math.inf))))


ENGINE = Engine(
    name="monte_carlo",
    supports=dict.fromkeys(Family, _EVENTS),
    settings=frozenset({"paths", "seed", "time_steps"}),
    plan=plan,
    warm=_warm,
    automatic_for=frozenset(),
    default_tolerance=DEFAULT_TOLERANCE,
    honours=frozenset(Term),
    simulates=True,
)
