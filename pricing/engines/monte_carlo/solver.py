"""Ever more paths on ever finer steps, and the error of each answer.

The error adds the spread of the independent runs, a bound on events that no path saw, the tables'
and the control's own errors, and the bias of the steps. That bias is measured on three grids that
share their shocks. The order of the work depends on nothing that is sampled, so trades that are
moved for a Greek keep in step and share every number.
"""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import CONTINUOUS
from pricing.core.problem import Problem, Solution, Task
from pricing.engines.monte_carlo.grid import (
    Grid,
    bias_order,
    dates_of,
    first_steps,
    has_jumps,
    is_watched,
    shared_out,
)
from pricing.engines.monte_carlo.moves import Mover, Source
from pricing.engines.monte_carlo.payoffs import FORWARD, GAP, Payoff, payoffs
from pricing.engines.monte_carlo.stencil import Stencil, drifts_onto_a_level, stencil, unseen_bend
from pricing.engines.monte_carlo.unseen import Unseen, hidden_share, stuck_share
from pricing.methods import sobol
from pricing.methods.convergence.refinement import weigh_changes
from pricing.methods.sobol import RUNS, Sampler, margin
from pricing.numerics.arrays import EPSILON, Floats, Integers

# If the bias falls at least as the root of the step, 1/(√2 - 1) changes are left.
_CHANGES_LEFT = 2.5
_OLDER_CHANGE = 0.5  # fitted
# The share of an extrapolation that counts as error, in case the limits agree by chance.
_PLAIN_SHARE = 0.15  # fitted
# The share of a change's own margin that is added to it.
_NOISE_SHARE = 0.3  # fitted
# Changes that are seen to fall slowly are summed as a geometric series, with at most this ratio,
# and the sum counts this many times.
_SLOWEST_RATIO = 0.95  # fitted
_SLOW_WEIGHT = 2.0  # fitted
# A table's error in the price, over that in its transforms and over the payoff's size.
_TABLE_FACTOR = 3.0  # fitted

# The derivative that delta's gap measures may vanish at the spot, and so may gamma's. So each takes
# this share of the other's.
_OTHER_GAP = (0.5, 0.05)  # fitted

# The rest set how the work goes. Points are in each run.
_FIRST_POINTS = 64
_FIRST_SECONDS = 0.05
_MOST_POINTS = 2**24
# The steps double once in this many doublings of the paths.
_DOUBLINGS = 3
# Where the dates alone make the steps short, the finer grids take one path in this many.
_THINNING = 8
_BYTES_PER_STEP = 1000.0


def _walks_every_step(problem: Problem) -> bool:
    return bool(is_watched(problem) or problem.features & CONTINUOUS or problem.process.surface)


def _path_seconds(problem: Problem, steps: int, levels: int) -> float:
    """A forecast for one path on this many grids, of which the coarsest has these steps."""
    process = problem.process
    factors = 1 + bool(process.factor) + 2 * has_jumps(problem)
    regions = sum(len(state.observed) for state in problem.contract.states)
    moved = 2.5e-8 if process.factor else 4e-9
    walked = 1.5e-8 + 5e-8 * regions + 6e-8 * bool(process.surface) + 3e-8 * is_watched(problem)
    every = steps * (2**levels - 1)
    nodes = every if _walks_every_step(problem) else levels * (dates_of(problem).size - 1)
    drawn = steps * 2 ** (levels - 1) * factors * sobol.SECONDS_PER_NORMAL
    return float(drawn + every * moved + nodes * walked + 3e-7 * levels)


class _Tier:
    """Paths on one grid, or on several that each have twice the steps of the one before."""

    def __init__(
        self, problem: Problem, grids: list[Grid], paid: list[Payoff], stream: int, budget: Budget
    ) -> None:
        self.seconds = _path_seconds(problem, grids[0].size, len(grids))
        self.source = Source(problem, grids[-1], budget)
        self._levels = [
            (Mover(problem, grid, payoff.grid, payoff.soft), payoff)
            for grid, payoff in zip(grids, paid, strict=True)
        ]
        seed = sobol.DEFAULT_SEED if problem.seed is None else problem.seed
        self.sampler = Sampler(self._values, self.source.dimensions, seed, stream)

    def _values(self, normals: Floats) -> Floats:
        shocks = self.source.draw(normals)
        values: list[Floats] = []
        for mover, payoff in reversed(self._levels):
            shocks = self.source.coarsened(shocks) if values else shocks
            values.append(payoff(mover.moves(shocks, self.source.drift)))
        return np.array(values[::-1])


def _bias(levels: Floats, weights: tuple[float, ...]) -> Floats:
    """What is left after the last of these levels, which are by level and run."""
    noise = margin(levels[-1] - levels[-2])
    return weigh_changes(levels.mean(axis=1), weights) + weights[-1] * _NOISE_SHARE * noise


def _limit(levels: Floats, order: float) -> tuple[Floats, Floats]:
    """Each run's value on steps of no length, and the bias that may be left in their mean."""
    changes = np.diff(levels, axis=0)
    older, newer = np.abs(changes.mean(axis=1))
    ratio = (newer - margin(changes[1])) / (older + margin(changes[0]))
    ratio = np.nan_to_num(ratio).clip(0.0, _SLOWEST_RATIO)
    slowness = np.maximum(_SLOW_WEIGHT * ratio / (1 - ratio) / _CHANGES_LEFT, 1.0)
    if order == math.inf:
        return levels[-1], slowness * _bias(levels, (_OLDER_CHANGE, _CHANGES_LEFT))
    gain = 1 / (2**order - 1)
    limits = levels[1:] + gain * changes
    plain = weigh_changes(levels.mean(axis=1), (_PLAIN_SHARE * gain,))
    return limits[-1], slowness * _bias(limits, (_CHANGES_LEFT,)) + plain


class _Simulation:
    """The paths for one choice of steps."""

    def __init__(self, problem: Problem, counts: Integers, spots: Stencil, budget: Budget) -> None:
        self.counts = counts
        self._problem = problem
        self._stencil = spots
        self._order = bias_order(problem)
        levels = 1 if self._order is None else 3
        self._steps = int(counts.sum()) * 2 ** (levels - 1)
        budget.require(1e-3 + 1e-6 * self._steps, _BYTES_PER_STEP * self._steps)
        grids = [Grid(problem, counts * 2**level) for level in range(levels)]
        if _walks_every_step(problem):
            paid = payoffs(problem, grids, spots.spots, budget)
        else:
            paid = levels * payoffs(problem, [Grid(problem, counts**0)], spots.spots, budget)
        self._control = paid[0].control
        self._unseen = Unseen(problem, paid[0].is_bounded, float(grids[0].discounts.max()))
        self._missed = stuck_share(problem, grids[-1]) + hidden_share(problem, grids[-1])
        self._is_blind = drifts_onto_a_level(problem, float(grids[-1].lengths[0]))
        is_fixed = problem.paths or problem.time_steps
        thins = levels > 1 and counts.max() == 1 and not (is_watched(problem) or is_fixed)
        thins &= not (problem.process.surface and paid[0].soft.any())
        self._tiers = [_Tier(problem, grids[:1], paid[:1], 1, budget)] if thins else []
        self._tiers.append(_Tier(problem, grids, paid, 0, budget))

    def _sample(self, points: int, budget: Budget) -> Floats:
        """The payoff's rows, by level and run."""
        wanted = list(zip(self._tiers, (points, max(points // _THINNING, 1)), strict=False))
        budget.require(RUNS * sum((n - tier.sampler.points) * tier.seconds for tier, n in wanted))
        means = [tier.sampler.means(count, budget).swapaxes(0, 1) for tier, count in wanted]
        return means[0] if len(means) == 1 else means[0] + (means[1] - means[1][0])

    def solution(self, points: int, budget: Budget) -> Solution:
        """After this many points in each run."""
        rows = self._sample(points, budget)
        spots, rules, gaps = self._stencil
        values = rows[..., :FORWARD]
        levels = np.dstack((values @ rules.T, rows[..., FORWARD]))
        runs, bias = (
            (levels[0], np.zeros(4)) if self._order is None else _limit(levels, self._order)
        )
        means, margins = runs.mean(axis=0), margin(runs)
        errors = margins + bias
        if self._problem.time_steps:  # the answer is that of the steps asked for
            errors += np.abs(levels[-1].mean(axis=0) - means)
            means = levels[-1].mean(axis=0)
        # Paths that miss the forward by more than chance have missed a tail that carries weight.
        unseen = self._unseen
        lost = unseen.slope * max(2 * abs(means[3]) - errors[3], 0.0)
        gap = float(rows[-1, :, GAP].mean()) if self._control else None
        rare = unseen.bound(RUNS * points, gap) + self._missed * unseen.size
        mismatch = max(tier.source.mismatch for tier in self._tiers)
        share = _TABLE_FACTOR * mismatch + sobol.NORMAL_ROUNDING + self._is_blind
        inexact = share * (unseen.size + unseen.slope)
        inexact += self._control.error * self._problem.discount if self._control else 0.0
        inexact += EPSILON * (self._steps + points) * np.abs(values).max()
        spacing = np.abs(values[-1].mean(axis=0) @ gaps.T)
        step = abs(spots[1] - 1)
        spacing[1:] += np.multiply(_OTHER_GAP, (spacing[2] * step, spacing[1] / step))
        errors = errors[:3] + spacing + (lost + rare + inexact) * np.abs(rules).sum(axis=1)
        errors += unseen_bend(self._problem) * abs(means[2])
        return Solution(means[:3], errors, time_steps=self._steps, runs=runs[:, :2])


def _counts(problem: Problem, doublings: int) -> Integers:
    """The coarsest grid's steps in each stretch, once the paths have doubled this often."""
    is_exact = bias_order(problem) is None
    if problem.time_steps:
        return shared_out(problem, problem.time_steps / (1 if is_exact else 4))
    steps = first_steps(problem) * 2 ** max(doublings // _DOUBLINGS, 0)
    return shared_out(problem, 0.0 if is_exact else steps)


def _seconds(problem: Problem, points: int) -> float:
    steps = int(_counts(problem, (points // _FIRST_POINTS).bit_length() - 1).sum())
    return RUNS * points * _path_seconds(problem, steps, 1 if bias_order(problem) is None else 3)


def _points(problem: Problem) -> list[int]:
    """The points in each run, answer by answer."""
    if problem.paths:
        return [problem.paths]
    first = _FIRST_POINTS
    while first > 1 and _seconds(problem.frozen or problem, first) > _FIRST_SECONDS:
        first //= 2
    return [first << k for k in range((_MOST_POINTS // first).bit_length())]


def _checked(fixed: Solution, usual: Solution) -> Solution:
    """A solution on too few steps, with errors that cover its gap to one on the usual steps."""
    fixed.errors = np.maximum(fixed.errors, np.abs(fixed.values - usual.values) + usual.errors)
    return fixed


def plan(problem: Problem) -> Task:
    """The simulation. Its forecast takes the error to be a tenth of the spot over the paths^(2/3)."""
    schedule = _points(problem)

    def solutions(budget: Budget) -> Iterator[Solution]:
        # Steps longer than the variance's memory err alike on all three grids.
        if problem.process.factor and 0 < (problem.time_steps or 0) < first_steps(problem):
            usual = levels(problem._replace(time_steps=None), budget)
            return map(_checked, levels(problem, budget), usual)
        return levels(problem, budget)

    def levels(problem: Problem, budget: Budget) -> Iterator[Solution]:
        spots = stencil(problem)
        simulation = None
        for points in schedule:
            doublings = ((problem.paths or points) // _FIRST_POINTS).bit_length() - 1
            counts = _counts(problem, doublings)
            if simulation is None or (counts != simulation.counts).any():
                simulation = _Simulation(problem, counts, spots, budget)
            yield simulation.solution(points, budget)

    needed = (0.1 / max(problem.tolerance, 1e-12)) ** 1.5 / RUNS
    last = next((points for points in schedule if points >= needed), schedule[-1])
    first_seconds = 0.01 + _seconds(problem, schedule[0])
    return Task(first_seconds + _seconds(problem, last), solutions, True, first_seconds)
