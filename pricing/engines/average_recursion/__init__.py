"""Arithmetic averages under any Lévy model, by the recursion of Carverhill and Clewlow (1990).

The law of the weighted sum of fixings is carried from one fixing to the next, in its log. Only the
put on that sum is integrated, since it is bounded. The other side follows by parity.

Tested against published values, nested quadrature, a walk of densities on a plain grid, and simulation.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from pricing.core.average import Average
from pricing.core.budget import Budget, Limits
from pricing.core.contract import ResolvedContract
from pricing.core.problem import Engine, Problem, Solution, Task
from pricing.core.process import NO_JUMPS, ONE_FACTOR, Process
from pricing.core.states import NOTHING
from pricing.core.term_structures import Term
from pricing.engines.average_recursion.chain import Chain
from pricing.engines.average_recursion.grids import Grids
from pricing.engines.average_recursion.kernels import below
from pricing.methods.averaging import AVERAGES, Fixings, over_fixings
from pricing.methods.convergence.refinement import greek_growth, weigh_changes, worst
from pricing.numerics.arrays import EPSILON, Complexes

_DIFFUSION_WEIGHTS = (1 / 50, 2.0)  # fitted
_JUMP_WEIGHTS = (1 / 8, 2.0)  # fitted
# A change under this share of the one before is not small by chance, so it alone counts for the price.
_CONVERGED = 1e-3
# The density next to a spike settles far more slowly than its integrals do.
_SPIKE_FACTOR = 16.0  # fitted
# The roundings outside the walk, which adds about one for each step.
_ROUNDINGS = 16
# The paths that leave the grids may cost this share of the tolerance. Their chance is kept in this
# range, since its bound is far from sharp and would hide how good a price is.
_TAIL_SHARE = 1e-3
_TAIL_RANGE = 1e-60, 3e-15
# Under this deviation that share falls, so that the Greeks keep their digits too.
_NARROW = 0.01
_USUAL_LEVELS = 3
_BYTES_PER_POINT = 300


def _puts(chain: Chain, grids: Grids, size: int) -> Complexes:
    """For each spot, the put with its delta and gamma. The real parts are the values.

    The imaginary parts are those of a one-sided Fourier series. With them the change between two
    grids is the envelope of an oscillating error, and so is not small by chance.
    """
    strikes = chain.strikes
    sums = below(grids.walk(size), float(grids.widths[-1]), grids.places)
    chances, moments, densities = sums
    puts = strikes * (chances[0] - moments[0])
    if not chain.floats:
        deltas = -strikes * moments[0] - chain.known * chances[0]
        gammas = densities[0] * (strikes + chain.known) ** 2 / np.where(strikes > 0, strikes, 1.0)
    elif chain.past:
        deltas, gammas = puts + strikes * moments[1], strikes * densities[2]
    else:
        deltas, gammas = puts, 0 * puts
    values: Complexes = np.array([puts, deltas, gammas]).T * chain.units
    return values


def _on_fixings(problem: Problem, fixings: Fixings) -> Task:
    chain = Chain(problem, fixings)
    shape = (3,) if problem.log_spots is None else (-1, 3)
    rounding = EPSILON * (_ROUNDINGS + chain.weights.size) * chain.travel
    if chain.is_linear:
        exact = Solution(chain.linear.reshape(shape), rounding * chain.size * np.array([1.0, 1, 0]))
        return Task(1e-4, lambda _: iter([exact]))
    tail = _TAIL_SHARE * problem.tolerance / chain.size * min(chain.deviation / _NARROW, 1.0) ** 2
    tail = min(max(tail, _TAIL_RANGE[0]), _TAIL_RANGE[1])
    grids = Grids(chain, tail)
    weights = _DIFFUSION_WEIGHTS if chain.jumps is NO_JUMPS else _JUMP_WEIGHTS
    lost = tail * chain.size * greek_growth(chain.deviation)

    def solutions(budget: Budget) -> Iterator[Solution]:
        levels: list[Complexes] = []
        for size in grids.sizes:
            budget.require(grids.seconds(size), _BYTES_PER_POINT * size)
            levels.append(_puts(chain, grids, size))
            if len(levels) <= len(weights):
                continue
            puts = levels[-1].real
            # Rounding moves the law against the strike, and each derivative feels that more.
            blurred = chain.size + worst(np.abs(puts))[2]
            bent = blurred * size / grids.widths[-1] if grids.hold_a_strike else 0.0
            floor = lost + rounding * np.array([chain.size, blurred, bent])
            changes = weigh_changes(levels, weights)  # type: ignore[arg-type]
            older, newer = np.abs(np.diff([level[:, 0] for level in levels[-3:]], axis=0)).max(
                axis=1
            )
            if newer < _CONVERGED * older:
                changes[0] = weights[-1] * newer
            if not chain.variances.any():
                changes[2] *= _SPIKE_FACTOR
            values = (puts + chain.linear).reshape(shape)
            yield Solution(values, changes + floor, size, chain.weights.size)
            if (changes <= floor).all():
                return

    usual = _USUAL_LEVELS if chain.jumps is NO_JUMPS else _USUAL_LEVELS + 2
    return Task(sum(map(grids.seconds, grids.sizes[:usual])), solutions)


def _plan(problem: Problem) -> Task:
    return over_fixings(problem, _on_fixings)


def _declines(problem: Problem) -> str | None:
    average = problem.contract.average
    if average is None:
        return "a payoff with no average"
    if average.is_geometric:
        return "a geometric average"
    if problem.log_spots is not None and average.strike is None and average.past_share:
        return "a ladder of a seasoned floating strike in one walk"
    return None


@functools.cache
def _warm() -> None:
    average = Average(1, 1.0, False, np.array([0.5, 1.0]), (0.5, 1.0))
    contract = ResolvedContract.paying(1.0, NOTHING, average=average)
    with np.errstate(all="ignore"):
        task = _plan(Problem(1.0, 0.05, 0.0, Process(0.2), contract, 1e-3))
        next(task.solutions(Budget(Limits(math.inf))))


ENGINE = Engine(
    name="average_recursion",
    supports=dict.fromkeys(ONE_FACTOR, AVERAGES),
    settings=frozenset(),
    plan=_plan,
    warm=_warm,
    declines=_declines,
    excels=lambda _: True,
    honours=frozenset({Term.CURVES}),
    ladders=True,
)
