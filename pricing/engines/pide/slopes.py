"""Vega, theta and both rhos of a plain American on one factor, from `tangents` on ever finer grids.

They need three digits where a price needs six, so they have a coarse grid of their own. As on every walk,
a call is mirrored into a put.

Tested against differences of prices by other methods, in tests/sweep/kinds/american_tangents.py.
"""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import Feature, log_ratio
from pricing.core.problem import Problem, Slopes
from pricing.core.process import NO_JUMPS, ExponentialJumps, NormalJumps
from pricing.core.term_structures import ForwardCurve, TermStructures
from pricing.engines.pide import tangents
from pricing.engines.pide.jumps import prepare
from pricing.methods.convergence.refinement import weigh_changes
from pricing.numerics.arrays import Floats
from pricing.numerics.stencils import Grid, central_weights

# The first level: steps over the whole life, and the spacing of the nodes near the spot and far from it.
_FIRST_STEPS = 8
_FIRST_CELL = 0.25
_WIDEST_CELL = 1.0
_MOST_JUMP_CELLS = 200
_LEVELS = 7
_SECONDS_PER_NODE = 2e-8  # measured, and three times as much with jumps
# The chance of leaving the grid; and a bound on its slope over an input's scale, which is z² times as much.
_LOST = 1e-10
_LOST_SLOPE = 1e-8
_MOMENTS = 2.0 ** np.arange(-2.0, 4.0, 0.5)
# Weights of the changes between Richardson limits, and between the plain values behind them.
_LIMIT_WEIGHTS = (0.3, 2.0)  # fitted
_PLAIN_WEIGHTS = (0.2,)  # fitted
# Nested grids can share a misplaced boundary. That costs this share of a slope on the first level, and half
# as much on each next one, over the spot's distance from the boundary, which goes as the root of its gain.
_MISPLACED = 1.4e-3  # fitted
# Theta nears zero at the boundary, but its error does not. So its size counts this share of the interest.
_INTEREST_SHARE = 0.2  # fitted
# Holding must gain this many times the last change in that gain, or exercise today is in doubt.
_CLEAR_GAIN = 4.0  # fitted
# Exercise all but ties while the rate and the yield are both under this, without jumps and with them.
# Rounding, or the jump term's error in eˣ, would then decide it.
_LEAST_RATES = 1e-6, 2e-3
# Limits of the grid: the drift in deviations, the first stretch's share of the variance, and the width.
_MOST_DRIFT = 4.0
_LEAST_FIRST_SHARE = 1e-4
_MOST_WIDTH = 60.0


def has_slopes(problem: Problem) -> bool:
    """Whether this is a plain American whose volatility and jumps the tangents can take."""
    volatility, jumps, factor, surface = problem.process
    if problem.features != {Feature.CONTINUOUS_EXERCISE} or factor or surface or not volatility:
        return False
    is_fixed = problem.grid_points or problem.time_steps or problem.log_spots is not None
    return isinstance(jumps, NormalJumps | ExponentialJumps) and not is_fixed


class _Solver:
    def __init__(self, problem: Problem, shift: ForwardCurve) -> None:
        self._problem = problem
        self._maturity = maturity = problem.contract.maturity
        self._mirrored = mirrored = problem.contract.payoff.side > 0
        jumps = problem.process.jumps
        jumps = jumps.mirrored() if mirrored and jumps is not NO_JUMPS else jumps
        assert isinstance(jumps, NormalJumps | ExponentialJumps)
        self._jumps = jumps
        self._terms = terms = problem.terms or TermStructures.flat(*problem.today)
        starts = terms.dates[terms.dates < maturity]
        ends = np.append(starts[1:], maturity)
        rates, self._yields = terms.rate.at(starts), terms.income.at(starts)
        earned, forgone = (self._yields, rates) if mirrored else (rates, self._yields)
        self._largest_rates = np.maximum(np.abs(earned), np.abs(forgone))
        paid = ends.searchsorted(terms.ex_dates)
        self._stretches = np.column_stack(
            (
                ends - starts,
                earned,
                earned - forgone - jumps.compensator,
                terms.variance.at(starts),
                shift.at(starts),
                (earned > 0) | (forgone < earned),
                np.exp(-np.bincount(paid, terms.falls, ends.size)),
                np.bincount(paid, terms.cash / problem.spot, ends.size),
            )
        )
        lengths, _, growths, variances = self._stretches.T[: tangents.SHIFT]
        self._deviation = deviation = math.sqrt(lengths @ variances)
        self._drift = float(lengths @ np.abs(growths - variances / 2) + terms.falls.sum())
        self._first_share = float(lengths[0] * variances[0]) / deviation**2
        # Steps must be short against the time between jumps, and the time to drift a deviation.
        shares = lengths / maturity
        count = max(3 * jumps.intensity * maturity, 4 * self._drift / deviation)
        self._parts = np.ceil(np.maximum(count * shares, _FIRST_STEPS * np.sqrt(shares)) - 1e-9)

    def _is_within_limits(self) -> bool:
        """A negative yield can make two boundaries, and nothing smooths a dividend at maturity."""
        problem = self._problem
        if self._yields.min() < 0 and (problem.terms or problem.rate <= 0):
            return False
        rates = self._largest_rates
        ties = rates < _LEAST_RATES[1] if self._jumps.intensity else rates < _LEAST_RATES[0]
        if rates[ties].any() or (self._jumps.intensity and ties.any()):
            return False
        if self._maturity in self._terms.ex_dates or self._first_share < _LEAST_FIRST_SHARE:
            return False
        _, _, growths, variances = self._stretches.T[: tangents.SHIFT]
        return bool((growths**2 * self._maturity < _MOST_DRIFT**2 * variances).all())

    def _reach(self, side: int) -> tuple[Floats, Floats]:
        """Ville's bound: x passes a distance d on this side with a chance under exp(growth - moment·d)."""
        limit = abs(self._jumps.moments[side > 0])
        moments = 1 / (self._deviation / _MOMENTS + 1 / limit)
        growths = moments * (self._drift + moments * self._deviation**2 / 2)
        if self._jumps.intensity:
            growths += self._maturity * self._jumps.exponent(side * moments).clip(min=0.0)
        return moments, growths

    def _window(self) -> tuple[float, float]:
        """The range of x. Cash dividends can take the spot to zero, where the grid stops just short."""
        rising = -1 if self._mirrored else 1
        falls, rises = self._reach(-rising), self._reach(rising)
        down, up = (
            float(np.fmin.reduce((growths - math.log(_LOST)) / moments))
            for moments, growths in (falls, rises)
        )
        if (cash := float(self._stretches[:, tangents.CASH].sum())) and down < _MOST_WIDTH:
            moments, growths = falls
            ruin = np.fmin.reduce(growths + moments * math.log(2 * cash), initial=0.0)
            least = math.exp(min(math.log(_LOST) - ruin, math.log(cash), -down))
            down = -math.log(max(math.exp(-down) - cash, least))
        return (-up, down) if self._mirrored else (-down, up)

    def _levels(self, budget: Budget) -> Iterator[Floats]:
        """Each level's slopes, in the order of `Slopes`, and then its gain from holding."""
        problem, jumps = self._problem, self._jumps
        low, high = self._window()
        if not high - low < _MOST_WIDTH:
            return
        strike = problem.contract.payoff.strike / problem.spot
        level = log_ratio(problem.contract.payoff.strike, problem.spot)
        level = min(max(-level if self._mirrored else level, low), high)
        scale = 0.5 * min(self._deviation, 1.0)
        centres = [(0.0, scale * max(math.sqrt(self._first_share), 0.1)), (level, scale)]
        widest = min((high - low) / 8, _WIDEST_CELL)
        narrow = False
        if isinstance(jumps, NormalJumps) and jumps.intensity:
            narrow = high - low > _MOST_JUMP_CELLS * jumps.stdev
            widest = widest if narrow else min(widest, 2 * jumps.stdev)
        grid = Grid((low, high), centres, [0.0], _FIRST_CELL, widest)
        each = _SECONDS_PER_NODE * (3 if jumps.intensity else 1)
        nested = grid.nodes(8)
        for fineness in (2**level for level in range(_LEVELS)):
            size, parts = fineness * grid.cells, fineness * self._parts
            band = size * jumps.stdev / grid.width if isinstance(jumps, NormalJumps) else 0.0
            budget.require(each * (1 + narrow * band / 6) * size * parts.sum(), 400 * size)
            nodes = nested[:: 8 // fineness].copy() if fineness <= 8 else grid.nodes(fineness)
            spots = np.exp(nodes)
            weights = np.zeros((4, nodes.size))
            weights[:, 1:-1] = *central_weights(nodes, 1.0, 0.0), *central_weights(nodes, 0.0, 1.0)
            found = tangents.march_tangents(
                spots,
                1 - strike * spots if self._mirrored else strike - spots,
                weights,
                prepare(nodes, jumps, narrow, 0.1 * _LOST_SLOPE, 0.5 * budget.memory_bytes),
                self._stretches,
                parts.astype(np.int64),
                self._mirrored,
                int(nodes.searchsorted(0.0)),
            )
            yield np.take(found, (0, 1, 3, 2, 4) if self._mirrored else range(5))

    def slopes(self, budget: Budget) -> Iterator[Slopes]:
        """From the fourth level on, each that is clear of the boundary."""
        if not self._is_within_limits():
            return
        years, deviation = self._maturity, min(self._deviation, 1.0)
        paces = [math.sqrt(years) / deviation, 1 / years, years / deviation, years / deviation]
        size = max(self._problem.contract.payoff.strike / self._problem.spot, 1.0)
        interest = np.array([0.0, _INTEREST_SHARE * size * self._largest_rates[0], 0.0, 0.0])
        size *= max(self._problem.discount, 1.0) * (1 + self._jumps.intensity * years)
        unseen = _LOST_SLOPE * size * np.array(paces)
        plain: list[Floats] = []
        for level in self._levels(budget):
            plain.append(level)
            if len(plain) < 4 or not level[4] > weigh_changes(plain, (_CLEAR_GAIN,))[4]:
                continue
            values = np.array(plain[-4:])[:, :4]
            limits = values[1:] + (values[1:] - values[:-1]) / 3
            errors = weigh_changes(limits, _LIMIT_WEIGHTS) + weigh_changes(values, _PLAIN_WEIGHTS)
            misplaced = _MISPLACED * math.sqrt(deviation / level[4]) / 2 ** (len(plain) - 1)
            yield Slopes(limits[-1], errors + misplaced * (np.abs(limits[-1]) + interest) + unseen)


def american_slopes(problem: Problem, shift: ForwardCurve, budget: Budget) -> Iterator[Slopes]:
    """Ever finer slopes of a problem that `has_slopes`; none where the grid could not be trusted."""
    return _Solver(problem, shift).slopes(budget)
