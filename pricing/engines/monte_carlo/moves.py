"""From standard normals to each model's moves, on a grid and on coarser ones with the same shocks.

The variance takes Andersen's (2008) quadratic-exponential step. Given its path, what is left of the
log spot's diffusion is normal, and `_blur` holds back a part of that on each date for the payoff to
integrate in closed form.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtr

from pricing.core.budget import Budget
from pricing.core.problem import Problem
from pricing.core.process import NO_JUMPS, LevyJumps, NormalJumps
from pricing.core.variance import SquareRoot
from pricing.engines.monte_carlo.grid import Grid, is_watched
from pricing.engines.monte_carlo.jumps import Counted, Tabulated
from pricing.engines.monte_carlo.walk import ABSENT, Moves
from pricing.methods.sobol import Bridge
from pricing.numerics.arrays import ROOT_TWO, Flags, Floats
from pricing.numerics.jit import kernel

# Above this variance over its squared mean, the next variance is exponential with an atom at zero.
_SWITCH = 1.5
_TINY = 1e-150


class Shocks(NamedTuple):
    """What is random in each step, by step and path."""

    spot: Floats  # normals
    variance: Floats
    jumps: Floats
    rises: Floats  # the variance's jumps
    exponentials: Floats


def deviation(problem: Problem) -> float:
    """About the standard deviation of the log spot at maturity."""
    volatility, jumps, factor, _ = problem.process
    rate = volatility**2 + max(jumps.variance_rate, 0.0)
    if factor:
        rate += factor.intensity * (factor.mean**2 + factor.stdev**2)
    return max(math.sqrt(rate * problem.contract.maturity), _TINY)


@kernel
def _variance_paths(
    start: float, xi: float, rho: float, steps: Floats, normals: Floats, rises: Floats
) -> tuple[Floats, Floats, Floats]:
    """The log spot's drift given the variance, the variance's integral, and the part of it left to chance.

    A step's row has the terms of `_variance_steps`. Nothing is divided by xi, so it may be zero.
    """
    drifts, totals, left = np.empty(normals.shape), np.empty(normals.shape), np.empty(normals.shape)
    paths = normals.shape[1]
    levels = np.full(paths, start)
    surprises = np.empty(paths)  # of the next variance, in its own deviations
    for i in range(steps.shape[0]):
        decay, memory, gain, area, weight, lever = steps[i]
        own, drift, total, rest = normals[i], drifts[i], totals[i], left[i]
        for path in range(rises.shape[1]):  # half before the step and half after it
            levels[path] += 0.5 * (rises[i, path] + (rises[i - 1, path] if i else 0.0))
        for path in range(paths):
            mean = levels[path] * decay + gain + _TINY
            ratio = xi * xi * memory * (mean - 0.5 * gain) / (mean * mean)
            drift[path] = ratio
            ratio = min(ratio, _SWITCH)
            square = ratio / (2.0 - ratio + math.sqrt(4.0 - 2.0 * ratio))
            z = own[path]
            surprise = 2.0 * z + math.sqrt(square) * (z * z - 1.0)
            surprises[path] = surprise / math.sqrt(4.0 + 2.0 * square)
        for path in range(paths):
            ratio = drift[path]
            if ratio > _SWITCH:
                half = 0.5 * (ratio + 1.0)
                beyond = 0.5 * half * math.erfc(own[path] / ROOT_TWO)
                multiple = -half * math.log(beyond) if beyond < 1.0 else 0.0
                surprises[path] = (multiple - 1.0) / math.sqrt(ratio)
        for path in range(paths):
            mean = levels[path] * decay + gain
            square = memory * (mean - 0.5 * gain)
            shock = math.sqrt(square) * surprises[path]
            expected = levels[path] * memory + area
            integral = max(expected + weight * xi * shock, 0.0)
            explained = min(lever * lever * square / (expected + _TINY), 1.0)
            levels[path] = max(mean + xi * shock, 0.0)
            drift[path] = rho * lever * shock - 0.5 * integral
            total[path] = integral
            rest[path] = integral * (1.0 - rho * rho * explained)
    return drifts, totals, left


def _variance_steps(law: SquareRoot, lengths: Floats) -> Floats:
    """For each step, the terms of the variance's moments.

    From v the next variance has the mean v·decay + gain, and its integral v·memory + area. A surprise
    in the first adds `weight` times itself to the second, and lever/xi times itself to ∫√v·dW.
    """
    x = law.reversion * lengths
    safe = x.clip(min=1e-4)
    memory = lengths * exprel(-x)
    area = lengths**2 * np.where(x < 1e-4, 0.5 - x / 6, (1 - exprel(-safe)) / safe)
    weight = lengths * np.tanh(safe / 2) / safe
    gains = law.inflow * memory, law.inflow * area
    return np.column_stack((np.exp(-x), memory, *gains, weight, 1 + law.reversion * weight))


@kernel
def _blur(noise: Floats, variances: Floats, soft: Flags) -> Floats:
    """Take out of the normal moves an independent normal at each soft node, and return its deviation.

    Given a Brownian path at the middles of the steps, its values at the nodes are independent
    normals. Their means move with a tridiagonal covariance, whose Cholesky factor is applied here
    to the same normals. So the law of the nodes is kept, and no more numbers are drawn.
    """
    steps, paths = noise.shape
    spreads = np.empty((steps, paths))
    held = np.zeros(paths)  # the variance taken out at the step's start
    shared = np.zeros(paths)  # the part of the step's variance that the last normal explains
    echo = np.zeros(paths)  # and its move
    for i in range(steps):
        for path in range(paths):
            own = variances[i, path] + _TINY
            following = variances[i + 1, path] if i + 1 < steps else 1 / _TINY
            taken = 0.5 * own * (following / (own + following)) if soft[i + 1] else 0.0
            rest = max(own - taken - held[path] - shared[path], 1e-6 * own)
            move = noise[i, path] * math.sqrt(rest / own)
            noise[i, path] = move + echo[path]
            echo[path] = move * taken / rest
            shared[path] = taken * taken / rest
            held[path] = taken
            spreads[i, path] = math.sqrt(taken)
    return spreads


class Source:
    """The shocks on the finest grid."""

    def __init__(self, problem: Problem, grid: Grid, budget: Budget) -> None:
        _, jumps, factor, _ = problem.process
        self._jumps: Counted | Tabulated | None = None
        if factor and factor.intensity:
            self._jumps = Counted(factor, grid.lengths, budget)
        elif isinstance(jumps, NormalJumps) and jumps is not NO_JUMPS:
            self._jumps = Counted(jumps, grid.lengths, budget)
        elif jumps is not NO_JUMPS:
            self._jumps = Tabulated(jumps, grid.lengths, deviation(problem), budget)
        self.drift = self._jumps.drift if self._jumps else 0.0
        self.mismatch = self._jumps.mismatch if self._jumps else 0.0
        self._rho = factor.rho if factor else 0.0
        self._side = problem.contract.payoff.side
        diffuses = bool(factor or problem.process.volatility)
        has_extremum = diffuses and is_watched(problem) and problem.contract.reset is not None
        self._factors = diffuses, bool(factor), self._jumps.factors if self._jumps else 0
        self.dimensions = grid.size * (sum(self._factors) + has_extremum)
        self._bridge = Bridge(grid.lengths)

    def draw(self, normals: Floats) -> Shocks:
        steps = self._bridge.steps(normals)
        factors = [np.ascontiguousarray(steps[:, each]) for each in range(steps.shape[1])]
        diffuses, varies, jumping = self._factors
        spot = factors.pop(0) if diffuses else ABSENT
        variance = factors.pop(0) if varies else ABSENT
        jumps = self._jumps.draw(factors) if self._jumps else (ABSENT, ABSENT)
        exponentials = -np.log(ndtr(factors[-1])) if len(factors) > jumping else ABSENT
        return Shocks(spot, variance, *jumps, exponentials)

    def coarsened(self, fine: Shocks) -> Shocks:
        """The same shocks on steps twice as long, with the same extrema of the Brownian motion."""
        spot, variance, jumps, rises = (each[::2] + each[1::2] for each in fine[:4])
        exponentials = ABSENT
        if fine.exponentials.size:
            falls = -self._side * math.sqrt(1 - self._rho**2) * fine.spot
            if self._rho:
                falls -= self._side * self._rho * fine.variance
            depths = (falls + np.sqrt(falls**2 + 2 * fine.exponentials)) / 2
            depth = np.maximum(depths[::2], falls[::2] + depths[1::2])
            exponentials = (depth * (depth - falls[::2] - falls[1::2])).clip(min=0.0)
        return Shocks(spot / ROOT_TWO, variance / ROOT_TWO, jumps, rises, exponentials)


class Mover:
    """Turns the shocks on one grid into moves on the grid that is walked, which may have fewer nodes."""

    def __init__(self, problem: Problem, grid: Grid, walked: Grid, soft: Flags) -> None:
        """`soft` marks the walked nodes at which the payoff integrates a spread."""
        self._grid = grid
        self._factor = problem.process.factor
        self._is_local = problem.process.surface is not None
        self._is_watched = is_watched(problem)
        # Between infinitely many jumps no path drifts, so the carry must touch no level by itself.
        self._jumps_carry = self._is_watched and isinstance(problem.process.jumps, LevyJumps)
        self._gathers = walked.size < grid.size
        self._soft = soft if soft.any() else None
        if self._factor:
            self._steps = _variance_steps(self._factor, grid.lengths)

    def _gathered(self, values: Floats) -> Floats:
        if not (self._gathers and values.size):
            return values
        starts = self._grid.nodes[:-1]
        if (np.diff(self._grid.nodes) == self._grid.nodes[1]).all():  # and this is quicker
            return np.asarray(values.reshape(starts.size, -1, values.shape[1]).sum(axis=1))
        return np.add.reduceat(values, starts, axis=0)

    def moves(self, shocks: Shocks, drift: float) -> Moves:
        """`drift` is the rate that makes up for the jumps."""
        lengths = self._grid.lengths[:, None]
        jumps = self._gathered(shocks.jumps)
        steady = drift * lengths
        if self._jumps_carry:
            carry = self._grid.carry[:, None]
            jumps, steady = jumps + carry, steady - carry
        if not shocks.spot.size:
            smooth = self._gathered(steady).repeat(jumps.shape[1], axis=1)
            return Moves(smooth, jumps, ABSENT, ABSENT, ABSENT)
        if law := self._factor:
            terms = float(law.start), float(law.xi), float(law.rho), self._steps
            drifts, totals, left = _variance_paths(*terms, shocks.variance, shocks.rises)
        else:
            totals = left = lengths if self._is_local else self._grid.variances[:, None]
            drifts = 0 * lengths if self._is_local else -totals / 2
        if steady.any():
            drifts += steady
        smooth = self._gathered(np.sqrt(left) * shocks.spot)
        spreads = variances = ABSENT
        if self._soft is not None:
            left = np.broadcast_to(self._gathered(left), smooth.shape).copy()
            spreads = _blur(smooth, left, self._soft)
        if self._is_watched:
            variances = np.broadcast_to(totals, smooth.shape).copy()
        smooth += self._gathered(drifts)
        return Moves(smooth, jumps, variances, spreads, shocks.exponentials)
