"""A bound on what events that no path saw could add to a price.

The spread of the runs says nothing of them. An event that N paths all missed has a chance under
about 10/N, so it is enough to know what such an event pays: the payoff's jumps, and its slope
times the distance by which the spot overshoots.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from pricing.core.problem import Problem
from pricing.core.process import NormalJumps
from pricing.core.states import Region
from pricing.core.variance import SquareRoot
from pricing.engines.monte_carlo.grid import Grid, has_jumps
from pricing.engines.monte_carlo.moves import deviation
from pricing.numerics.arrays import Floats

# An event that was due this many times is missed once in 22,000.
_DUE = 10.0
# In a tail, an average is off its control by at most this many times the mean gap.
_TAIL_GAPS = 10.0  # fitted
# Levels beyond this many deviations count as there. The check of the forward covers the rest.
_DEVIATIONS = 5.0
_MOST_OVERSHOOT = 100.0
# The grids do not see a turn of the smile that is narrower than this share of a step's deviation.
_NARROW = 0.25
_HIDDEN_WEIGHT = 3.0  # fitted


def _overshoot(problem: Problem, is_bounded: bool) -> float:
    """How far past a distant level the spot goes, as a share of it."""
    _, jumps, factor, surface = problem.process
    maturity = problem.contract.maturity
    share = deviation(problem)
    if surface:
        share = math.sqrt(maturity) * max(each.volatilities.max() for each in surface.smiles)
    least, most = factor.moments(maturity) if factor else jumps.moments
    share -= 1 / least
    rise = 1 / (most - 1) if most > 1 else math.inf
    law = factor or jumps
    if isinstance(law, NormalJumps | SquareRoot):
        share += abs(law.mean) + law.stdev
        rise += max(math.expm1(law.mean + law.stdev**2 / 2), 0.0)
    return min(share, 1.0) + (0.0 if is_bounded else min(rise, _MOST_OVERSHOOT))


def _paid(region: Region, levels: tuple[float, float], top: float, overshoot: float) -> Floats:
    """By date, the most that a region pays near the least and the greatest level, in currency."""
    lower, upper, cash, shares = region[:4]
    most = np.zeros(1)
    for level in levels:
        spot = np.clip(level, lower, upper)
        near = np.minimum(spot, top)
        paid = np.minimum(np.abs(cash + shares * spot), np.abs(cash) + np.abs(shares) * near)
        most = np.maximum(most, np.nan_to_num(paid + np.abs(shares) * near * overshoot))
    return most


def _in_states(problem: Problem, top: float, overshoot: float) -> float:
    contract = problem.contract
    observed = [region for state in contract.states for region in state.observed]
    final = [region for state in contract.states for region in state.at_maturity]
    ends = [end for region in observed + final for end in region[:2]]
    ends += [problem.spot] if observed or contract.floor else []
    ends += [contract.floor.level] if contract.floor else []
    every = np.concatenate([np.ravel(end) for end in [*ends, 0.0]])
    every = every[(every > 0) & (every < math.inf)]
    levels = (every.min(), every.max()) if every.size else (problem.spot, problem.spot)
    once, repeated = 0.0, np.zeros(1)
    for region in observed + final:
        paid = _paid(region, levels, top, overshoot)
        if region.next_state is None:
            once = max(once, float(paid.max()))
        else:
            repeated = np.maximum(repeated, paid)
    dates = 1 if contract.times is None else contract.times.size
    return once + float(repeated.mean()) * dates


def stuck_share(problem: Problem, grid: Grid) -> float:
    """About the share of paths whose variance the steps hold at zero until the payoff first jumps.

    Those paths all end at one point, where the true ones spread around it. On coarser grids they do
    too, so the changes between grids do not show it. From a variance v near zero, a step of length h
    ends above zero with a chance of about 2·v/(xi²·h), and from zero itself with one of 4·inflow/xi².
    """
    law = problem.process.factor
    contract = problem.contract
    only_bends = contract.payoff.is_vanilla and not (contract.barrier or contract.is_general)
    if not (law and law.xi**2) or contract.average or only_bends:
        return 0.0
    times = np.empty(0) if contract.times is None else contract.times
    steps = int(grid.at(times[times > 0]).min(initial=grid.size))
    length = float(grid.lengths[:steps].max())
    return math.exp(-(2 * law.start / length + 4 * law.inflow * steps) / law.xi**2)


def hidden_share(problem: Problem, grid: Grid) -> float:
    """About the share of the variance that the steps get wrong, in a smile's narrow dips and peaks.

    A true path lingers in a dip and hurries through a peak, while a step lands in each by chance alone.
    So the means of 1/σ² and σ² around each knot are held against their values at that range's ends.
    A step also carries one side's volatility over a cliff, which costs the square of its height in logs.
    """
    surface = problem.process.surface
    life = deviation(problem)
    reach = _NARROW * life * math.sqrt(grid.lengths.max() / problem.contract.maturity)
    most = 0.0
    for smile in surface.smiles if surface and reach > 1e-12 else ():
        sides = smile.knots + np.array([[-reach], [reach]])
        points = np.union1d(smile.knots, sides)
        values = smile.at(points).clip(min=1e-4 * reach)
        left, right, ends = values[:-1], values[1:], points.searchsorted(sides)
        excess = np.zeros(smile.knots.size)
        for power, means in (
            (-2, 1 / (left * right)),
            (2, (left**2 + left * right + right**2) / 3),
        ):
            first, last = np.append(0.0, (means * np.diff(points)).cumsum())[ends]
            outside = 2 * reach * (values[ends] ** power).max(axis=0)
            excess = np.maximum(excess, (last - first) / outside - 1)
        widths = np.diff(smile.knots, append=math.inf).clip(max=2 * reach)
        met = 2 * ndtr(-np.abs(smile.knots - math.log(problem.spot)) / life)
        # A small excess is a mere bend, whose error the changes between grids do show.
        most = max(most, float((excess**2 / (1 + excess) * widths / life).clip(max=1.0) @ met))
        cliffs = np.log(values[ends[1]] / values[ends[0]]) ** 2
        most = max(most, float((cliffs * met).max()) * reach / life)
    return min(_HIDDEN_WEIGHT * most, 1.0)


class Unseen:
    """What a rare event can pay, over the spot."""

    def __init__(self, problem: Problem, is_bounded: bool, discount: float) -> None:
        """`discount` is the greatest over the life."""
        contract = problem.contract
        overshoot = _overshoot(problem, is_bounded)
        forward = max(math.exp(problem.growth), 1.0)
        top = forward * math.exp(min(_DEVIATIONS * (deviation(problem) + overshoot), 30.0))
        shares = 1.0
        if contract.average or contract.reset:
            strike = (contract.average or contract.payoff).strike or 0.0
            self.size = discount * overshoot * min(max(strike / problem.spot, forward), top)
        else:
            self.size = discount * _in_states(problem, top * problem.spot, overshoot) / problem.spot
            regions = [each for state in contract.states for part in state for each in part]
            shares = max((float(np.abs(each.shares).max()) for each in regions), default=0.0)
        # What the price loses if the paths miss all of the forward.
        self.slope = 0.0 if is_bounded else shares * max(problem.prepaid_share, problem.discount)
        # A maximum is worth up to a forward for each fixing. Over a wide spread those lie in the far tail.
        self._spread = spread = deviation(problem)
        self._forwards = 0.0
        if contract.reset and spread > 1:
            times = contract.reset.times
            fixings = math.inf if times is None else times.size + 1
            self._forwards = self.slope * min(fixings, 1 + spread**2 / 2) * (1 - 1 / spread)
        self._gap_tells = not (has_jumps(problem) or problem.process.surface)

    def bound(self, paths: int, gap: float | None) -> float:
        """After this many paths. `gap` is the mean distance between an average and its control."""
        size = self.size
        if gap is not None and self._gap_tells:
            size = min(size, _TAIL_GAPS * gap)
        beyond = ndtr(self._spread + ndtri(min(_DUE / paths, 0.5)))  # the tail's share of a forward
        return _DUE * size / paths + self._forwards * float(beyond)
