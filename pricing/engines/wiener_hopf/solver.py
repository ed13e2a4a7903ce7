"""Levels of resolution, the sums at the spots, and the error estimate."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import log_ratio
from pricing.core.problem import ALLOWANCES, Problem, Solution
from pricing.engines.wiener_hopf import european, transforms
from pricing.engines.wiener_hopf.contours import (
    SECONDS_A_NODE,
    Contours,
    RootInSectorError,
    Sectors,
)
from pricing.engines.wiener_hopf.european import Rows, powers
from pricing.engines.wiener_hopf.factors import Factors
from pricing.methods.convergence.refinement import weigh_changes, worst
from pricing.numerics.arrays import Complexes, Floats
from pricing.numerics.laplace import Line, bromwich_line

_BLOCK = 8  # points of the line that share their contours
_MOST_DIGITS = 27.0  # natural ones, as everywhere here
_MOST_LEVELS = 11
# The contours' digits beyond the line's. Their bound is the more cautious, and they cost little.
_SPARE = 1.5
_SOON = 0.1  # seconds
_SECONDS_A_BLOCK = 1e-3
# The weights of the change from the level before, and of that from a narrower filter.
_CHANGE_WEIGHTS = (1.0,)  # fitted
_FILTER_WEIGHT = 10.0  # fitted
# The weight of the change as a spot that was on the extremum moves twenty times as far off it.
_MOVE_WEIGHT = 5.0  # fitted


class Level(NamedTuple):
    digits: float
    line: Line
    blocks: list[tuple[slice, Contours]]
    finest: Contours
    seconds: float


def levels_of(problem: Problem) -> dict[int, float]:
    """The logs of the barriers, or of the recorded extremum, by side."""
    barrier = problem.contract.barrier
    payoff = problem.contract.payoff
    if barrier is None:
        levels = {-payoff.side: payoff.strike} if problem.contract.reset else {}
    else:
        levels = {1: float(barrier.upper[0]), -1: float(barrier.lower[0])}
    spot = problem.spot
    return {side: log_ratio(level, spot) for side, level in levels.items() if 0 < level < math.inf}


def _reward(problem: Problem, levels: dict[int, float]) -> transforms.Reward:
    """The payoff between the barriers, continued beyond them in the simplest way."""
    side, strike, cash, shares = payoff = problem.contract.payoff
    level = log_ratio(strike, problem.spot)
    cash = cash / problem.spot
    if levels.get(-1, -math.inf) < level < levels.get(1, math.inf):
        bend = side * shares * strike / problem.spot
        jump = side * (payoff.cash + shares * strike) / problem.spot
        paid = (0.0, shares) if side > 0 else (cash, 0.0)
        return transforms.Reward(*paid, level, jump, bend)
    in_the_money = (side > 0) == (level <= levels.get(-1, -math.inf))
    return transforms.Reward(cash, shares) if in_the_money else transforms.Reward(0.0, 0.0)


class Solver:
    """A problem's geometry, which every level shares."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        contract = problem.contract
        self._years = contract.maturity
        self._levels = levels_of(problem)
        self._spots = np.zeros(1) if problem.log_spots is None else problem.log_spots
        self._sectors = Sectors(self._exponent)
        ends = self._exponent(np.array([0, 0.5, 1 + 0j])).real
        self._spread = math.sqrt(max(4 * self._years * (ends[0] - 2 * ends[1] + ends[2]), 1e-16))
        self._growth = max(0.0, -problem.rate, -problem.dividend_yield)
        self._rebate = contract.barrier.rebate / problem.spot if contract.barrier else 0.0
        _, strike, cash, shares = contract.payoff
        size = self._rebate + (1 + strike / problem.spot if shares else abs(cash) / problem.spot)
        self._size = size * math.exp(self._growth * self._years)
        self._digits = min(max(math.log(self._size / problem.tolerance) + 2.5, 9.0), _MOST_DIGITS)
        self._moved = False
        if contract.reset:
            ((side, level),) = self._levels.items()
            self._reward = transforms.Reward(side * math.exp(level), -side)
            self._leave_the_extremum(side, level)
        else:
            self._reward = _reward(problem, self._levels)
        gaps = [np.abs(self._spots - level).min() for level in self._levels.values()]
        self._distance = float(min(gaps, default=1.0))
        # The least length over which the price changes by its own size.
        self._length = min(self._spread, 1.0 if contract.reset else self._distance)
        if self._reward.level is not None and self._levels:
            gap = min(abs(level - self._reward.level) for level in self._levels.values())
            self._distance = min(self._distance, max(gap, math.exp(-self._digits) * self._length))

    def _exponent(self, z: Complexes) -> Complexes:
        """κ(z), the rate at which exp(z·x) grows once discounted."""
        problem = self._problem
        jumps = problem.process.jumps
        half = problem.process.volatility**2 / 2
        drift = problem.rate - problem.dividend_yield - half - jumps.compensator
        return jumps.exponent(z) + z * (drift + half * z) - problem.rate

    def _leave_the_extremum(self, side: int, level: float) -> None:
        """On it the Greeks are limits. A spot there moves off a little, and a last one shows the effect."""
        least = 0.01 * math.exp(-self._digits) * min(self._spread, 1.0)
        on_it = side * (level - self._spots) < least
        if on_it.any():
            spots = np.where(on_it, level - side * least, self._spots)
            self._spots = np.append(spots, level - side * least * np.array([1, 20]))
            self._moved = True

    def _level(self, digits: float, sharpness: float = 1.0, narrowing: float = 1.0) -> Level:
        line = bromwich_line(self._years, self._growth, digits, sharpness)
        starts = np.arange(0, line.points.size, _BLOCK)
        tops = np.maximum.reduceat(line.points.imag, starts)
        least = 0.9 * line.points[0].real + 0.1 * self._growth
        angles = self._sectors.widest(least, 1.02 * tops) / narrowing
        shares = np.abs(line.weights[0] / line.points) * math.exp(-self._growth * self._years)
        remote = max(map(abs, [*self._levels.values(), self._reward.level or 0.0]))
        needs = np.maximum(digits + _SPARE + remote + np.log(np.add.reduceat(shares, starts)), 4.0)

        def contours(angle: float, need: float) -> Contours:
            return Contours(angle, need, self._distance, 10 * math.exp(need) / self._length)

        parts = zip(starts.tolist(), angles.tolist(), needs.tolist(), strict=True)
        blocks = [
            (slice(start, start + _BLOCK), contours(angle, need))
            for start, angle, need in parts
            if self._levels
        ]
        widest = european.widest_angle(self._problem)
        finest = contours(min(float(angles[-1]), widest), digits + remote + 3)
        passes = len(self._levels) + 0.1 * self._spots.size
        if len(self._levels) == 2:
            passes += 0.5 * digits * self._spread / (self._levels[1] - self._levels[-1])
        nodes = sum(_BLOCK * (each.size + each.near_size * passes / 2) for _, each in blocks)
        if self._reward.level is not None:
            nodes += finest.size * (2 + self._spots.size)
        seconds = SECONDS_A_NODE * nodes + _SECONDS_A_BLOCK * len(blocks)
        return Level(digits, line, blocks, finest, seconds)

    @property
    def seconds(self) -> float:
        """A forecast of the time to reach the tolerance."""
        return 2.0 * self._level(self._digits).seconds

    def _charges(
        self, factors: Factors, contours: Contours, rates: Complexes, budget: Budget
    ) -> transforms.Charges:
        barrier = self._problem.contract.barrier
        if barrier is None:
            return transforms.extremum(factors, *next(iter(self._levels.items())))
        rebates = self._rebate / (rates if barrier.rebate_at_hit else rates + self._problem.rate)
        return transforms.knock_out(factors, contours, self._reward, self._levels, rebates, budget)

    def _solve(self, level: Level, budget: Budget) -> tuple[Rows, Floats]:
        """The rows, and apart from their errors that of the filter."""
        values, errors, floor = european.solve(
            self._problem, self._reward, self._exponent, level.finest, self._spots, budget
        )
        sums = np.zeros((2, *values.shape), np.complex128)
        for block, contours in level.blocks:
            budget.require(SECONDS_A_NODE * _BLOCK * contours.size, 250.0 * _BLOCK * contours.size)
            rates = level.line.points[block]
            weights = level.line.weights[:, block]
            factors = Factors(self._exponent, rates, contours)
            for side, charges in self._charges(factors, contours, rates, budget).items():
                nodes = factors.nodes[side]
                terms = (weights @ charges)[:, :, None] * powers(nodes)
                sizes = (np.abs(weights[0]) @ np.abs(charges))[:, None] * np.abs(powers(nodes))
                for first in range(0, self._spots.size, 16):
                    rows = slice(first, first + 16)
                    budget.require()
                    waves = np.exp(np.outer(self._spots[rows] - self._levels[side], nodes))
                    sums[:, rows] += waves @ terms
                    size = np.abs(waves) @ sizes
                    errors[rows] += contours.doubts * size
                    floor[rows] += factors.rounding * size
        values += sums[0].real
        # The line adds in the price one period later. A lookback's may have grown with the time.
        later = 1 + level.line.period if self._problem.contract.reset else 1
        errors += math.exp(-level.digits) * later * (self._size + np.abs(values))
        return Rows(values, errors, floor), _FILTER_WEIGHT * worst(np.abs(sums[1]))

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        """Every level differs from the last in all its resolutions, so their change tests them all."""
        previous = None
        wanted = ALLOWANCES * self._problem.tolerance
        sharpness = narrowing = 1.0
        # The first answer comes soon, and the one at the wanted digits has a near neighbour.
        rough = [7.0, 9.0] if self._digits > 13 and self.seconds > _SOON else []
        counts = range(-1, _MOST_LEVELS)
        finer = (min(self._digits + 2 * count, _MOST_DIGITS + 0.5 * count) for count in counts)
        for digits in (*rough, *finer):
            level = self._level(digits, sharpness, narrowing)
            budget.require(level.seconds)
            try:
                (values, errors, floor), blur = self._solve(level, budget)
            except RootInSectorError:
                narrowing *= 2
                continue
            if self._moved:
                floor[-2] += _MOVE_WEIGHT * np.abs(values[-1] - values[-2])
                values = values[:-2]
            enough = np.maximum(worst(floor), 0.3 * wanted)
            if previous is not None:
                errors = worst(errors) + blur + weigh_changes([previous, values], _CHANGE_WEIGHTS)
                shaped = values[0] if self._problem.log_spots is None else values
                sizes = level.finest.size, level.line.points.size
                yield Solution(shaped, errors + worst(floor), *sizes)
                if (errors <= enough).all():
                    return
            if digits >= self._digits and (blur > enough).any():
                sharpness *= 1.5  # the drift reaches a level at about the maturity
            previous = values
