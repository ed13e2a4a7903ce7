"""One walk's domain, meshes and cut-offs, chosen from a tolerance, and the bound on its error.

Nothing is compared with a second walk. Each source of error has a bound of its own: `mesh.py` derives
that of the meshes, and the walk adds up what it leaves out at their ends and at ties in exercise.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import ALLOWANCES
from pricing.core.process import NO_JUMPS, ExponentialJumps, NormalJumps
from pricing.engines.de_fgt.dividends import WIDEST_FEATURE, drops_on, with_room_to_drop
from pricing.engines.de_fgt.forecast import Forecast
from pricing.engines.de_fgt.layer import Law
from pricing.engines.de_fgt.mesh import Mesh, resolution, survey
from pricing.engines.de_fgt.walk import Outcome, walk
from pricing.methods.convergence.refinement import DEVIATIONS, worst
from pricing.methods.domain import Domain, choose_domain, close_far_side
from pricing.methods.lattices import GAIN_NOISE
from pricing.methods.tail_bounds import value_scale
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.hh_transform import Tail

# The range of a tolerance, over the value's size.
_LOOSEST = 1e-4
_TIGHTEST = 1e-16
# On one normal density a mesh errs by under this times exp(-digits). Inside it is 2, by Poisson's
# summation, and on a short interval up to twice that.
ALIASING = 5.0  # fitted
# A mesh's error is then far under rounding.
_MOST_DIGITS = 40.0
# The share of the tolerance for the cut-offs, and as much again for the meshes' aliasing: on each date, and
# at most in all. Their bounds are far above their errors, so they get more only where that saves time.
_SHARE_A_DATE = 0.001
_MOST_SHARE = 0.25
# The share for the slivers, were the value as large at an end as it can be. It is seldom a tenth of that.
_SLIVER_SHARE = 0.7
# The longest sliver, over the map's length scale. Value and density are all but constant across it.
_LONGEST_SLIVER = 1e-4
# The shortest is exp(-this) of it.
_MOST_DECAY = 120.0
# What the walk counts as lost is counted this many times, for the change in the value across a sliver.
_LOST_WEIGHT = 2.0  # fitted
# A closed end costs about as many nodes as this many deviations, with the time to set it up.
_WORTH_CLOSING = 30.0
# How many times its tolerance a step may lose. Under Merton's model: five in the Gauss transform and two
# Poisson tails. Kou's adds a second Gauss transform, the grid's aliasing, and on each side the normal
# tail twice in the Hh transform, and that and the jumps' at the grid's end.
_LOSSES = 7
_LOSSES_WITH_TAILS = _LOSSES + 5 + 1 + 2 * 4
# A normal density is cut off within about this many deviations.
_KERNEL_REACH = 10.0
# It is zero below exp(-200), so it cannot be followed against a growth of more than exp(this).
_MOST_TILT = 150.0
_NO_TAIL = Tail(0.0, math.inf)
_DELTA_ALLOWANCE, _GAMMA_ALLOWANCE = ALLOWANCES[1:].tolist()
# Roundings in today's sum, on each sampled date, and in a derivative's own formula.
_SUM_ROUNDINGS = 8.0  # fitted
_DATE_ROUNDINGS = 2.0  # fitted
_TERM_ROUNDINGS = 4.0  # fitted
# Roundings in the weights of Kou's density, for each jump that is expected.
_JUMP_ROUNDINGS = 2.0  # fitted


class Walked(NamedTuple):
    """A walk's outcome, and bounds on its errors."""

    outcome: Outcome
    errors: Floats  # of the price, delta and gamma
    is_finest: bool  # whether most of each is rounding


def _law(timeline: Timeline, loss: float) -> Law:
    """The jumps, to be followed so closely that a step loses at most this share of the value."""
    jumps = timeline.jumps
    normal = jumps if isinstance(jumps, NormalJumps) else NO_JUMPS
    tails = False, _NO_TAIL, _NO_TAIL
    if isinstance(jumps, ExponentialJumps):
        up = Tail(jumps.intensity * float(jumps.up_probability), float(jumps.up_rate))
        down = Tail(jumps.intensity * (1.0 - jumps.up_probability), float(jumps.down_rate))
        tails = True, up, down
    tolerance = loss / (_LOSSES_WITH_TAILS if tails[0] else _LOSSES)
    merton = normal.intensity, normal.mean, normal.stdev
    return Law(*merton, *tails, float(jumps.compensator), timeline.grows, tolerance, math.inf)


def _deviations(timeline: Timeline) -> tuple[Floats, float, float]:
    """For each date the narrower of its two steps, rounded down a little so that meshes repeat.

    Also the usual one and the least. None is above 2, since eˣ changes over a length of about one.
    """
    variances = timeline.steps.variances
    usual = min(math.sqrt(variances.item(0)), 2.0)
    deviations = np.empty(variances.size + 1)
    deviations.fill(usual)
    if timeline.even or variances.size == 1:
        return deviations, usual, usual
    narrower = np.sqrt(np.minimum(variances[1:], variances[:-1]).clip(max=4.0))
    usual = float(np.partition(narrower, narrower.size // 2)[narrower.size // 2])
    rounded = usual * 1.5 ** np.floor(np.log(narrower / usual) / math.log(1.5) + 0.05)
    deviations[1:-1] = rounded * min((narrower / rounded).min(), 1.0)
    if timeline.dividends is not None:
        deviations[(timeline.dividends > 0) & (deviations > WIDEST_FEATURE)] = WIDEST_FEATURE
    return deviations, usual, float(deviations[1:-1].min())


def _domain(timeline: Timeline, probability: float, spare_width: float) -> Domain:
    if timeline.dividends is None:
        return choose_domain(timeline, probability, spare_width)
    plain = choose_domain(timeline._replace(dividends=None), probability / 2, spare_width)
    return with_room_to_drop(plain, timeline, probability / 2)


def _growth_in_reach(timeline: Timeline) -> float:
    """The log of how much larger a value that grows like eˣ can be where a kernel is cut off."""
    jumps = timeline.jumps
    if timeline.grows and isinstance(jumps, ExponentialJumps):  # even pieces go through kernels
        third = math.sqrt(timeline.life.variance / 3)
        if (tilt := third * (_KERNEL_REACH + 0.5 * third)) > _MOST_TILT:
            raise OverflowError
        return tilt
    if timeline.grows and timeline.is_observed:  # a kernel's tail may fall on a larger rebate
        assert isinstance(jumps, NormalJumps)
        return min(
            _KERNEL_REACH * math.sqrt(timeline.steps.variances.max()) + 3 * jumps.stdev, 40.0
        )
    return 0.0


class Level:
    """A walk that aims at this tolerance, which is over the spot.

    With `points` every mesh has that many, and the bound does not hold.
    """

    def __init__(
        self, timeline: Timeline, tolerance: float, every_date: bool, points: int = 0
    ) -> None:
        self.drops = drops_on(timeline)
        dates = timeline.steps.lengths.size
        deviations, usual, self.narrowest = _deviations(timeline)
        self.size, self.bound = size, bound = value_scale(timeline)
        self.tolerance = size * min(max(tolerance / size, _TIGHTEST), _LOOSEST)
        # Delta and gamma divide the errors of the first date by its deviation, once and twice.
        first = math.sqrt(timeline.steps.variances.item(0))
        sharpness = min(1.0, 0.1 * _DELTA_ALLOWANCE * first, 0.1 * _GAMMA_ALLOWANCE * first**2)
        aim = max(self.tolerance * sharpness, 1e-40 * size)
        self._cut = aim * min(_SHARE_A_DATE * dates, _MOST_SHARE)
        in_slivers = _SLIVER_SHARE * aim
        if timeline.has_exercise and timeline.life.decay <= 0:
            in_slivers /= 10  # with no interest to gain, a little noise moves a boundary far
        self.domain = domain = _domain(timeline, 0.5 * self._cut / bound, 1e5 / dates * usual)
        one_boundary = (
            domain.boundary_floor is not None
            and timeline.dividends is None
            and (not timeline.is_observed or timeline.events.knock_in)
            and math.isfinite(timeline.events.strike)
        )
        if domain.far_below - domain.windows.item(-1, 0) > _WORTH_CLOSING * usual:
            timeline = close_far_side(timeline, domain.far_below)
            in_slivers /= 4  # the value is at its largest on the far side
        self.timeline = timeline
        most = bound * math.exp(_growth_in_reach(timeline))
        self.law = _law(timeline, 0.5 * self._cut / (dates * most))
        first_window, odds, exposure, longest, length, self.width = survey(
            timeline.steps,
            timeline.events,
            domain.windows,
            domain.reachable,
            deviations,
            bound / size,
        )
        self.digits = min(math.log(ALIASING * bound * dates / self._cut), _MOST_DIGITS)
        spacing, step = resolution(self.digits)
        stretch = spacing / step
        # A mesh that is followed to -depth leaves out a share exp(-depth - exp(depth)) of its scale.
        decay = -math.log(_LONGEST_SLIVER)
        if exposure > 0:
            decay = min(max(decay, math.log(size / in_slivers * stretch * exposure)), _MOST_DECAY)
        depth = math.log(decay - math.log(decay - math.log(decay)))
        sliver = stretch * math.exp(-depth - math.exp(depth))
        # A step from beside an end misses about a fifth of the sliver's share of the value.
        noise = self._cut / dates + (0.2 * sliver + GAIN_NOISE) * size
        where = domain.windows, first_window, deviations, odds
        self.mesh = Mesh(
            *where, stretch, step, depth, sliver, points, every_date, noise, one_boundary
        )
        self._forecast = Forecast(timeline, domain, (longest, length), self.law)
        self.seconds = self._forecast.seconds(self.digits, points)

    def law_within(self, budget: Budget, walks: float = 1.0) -> Law:
        """Ask the budget for the work of so many walks, and give the law with its limit on memory."""
        memory = self._forecast.memory(self.digits, self.mesh.points)
        # The forecast is rough, and the clock is read during the walk: refuse only what is hopeless.
        budget.require(0.3 * walks * self.seconds, memory)
        share = 0.1 if self.law.has_tails else 0.4  # of the memory, for one plan
        return Law(*self.law[:-1], share * budget.memory_bytes)

    def walk(self, budget: Budget) -> Walked:
        """Walk back to today."""
        outcome = walk(self.timeline, self.drops, self.law_within(budget), self.mesh, budget)
        meshes = min(outcome.sampled_dates, self.timeline.steps.lengths.size)
        aliasing = ALIASING * meshes * self.bound * math.exp(-self.digits)
        left_out = self._cut + aliasing + _LOST_WEIGHT * outcome.lost
        price, delta, gamma = self._rounding(outcome)
        # What is rough on the scale of the last kernel grows on differentiation.
        in_delta = left_out * (1 + 1 / outcome.deviation)
        in_gamma = 2 * in_delta + left_out / outcome.deviation**2
        errors = np.array([price + left_out, delta + in_delta, gamma + in_gamma])
        is_finest = left_out <= price and in_gamma <= gamma
        return Walked(outcome, errors, is_finest or self.tolerance <= _TIGHTEST * self.size)

    def _rounding(self, outcome: Outcome) -> tuple[float, float, float]:
        """What rounding may cost the price, delta and gamma."""
        timeline = self.timeline
        life = timeline.life
        law = self.law
        derivatives, deviation, meshed, _, sampled_dates = outcome[:5]
        value, slope, curvature = worst(np.abs(derivatives)).tolist()
        # Rounding moves each x by EPSILON times its size, which is about this far from 0.
        jump_drift = abs(law.compensator) + law.intensity * abs(law.jump_mean)
        jump_drift += law.up.expected / law.up.rate + law.down.expected / law.down.rate
        jump_count = life.length * (law.up.expected + law.down.expected)
        if law.has_tails:  # each step is three transforms, and so is today's
            sampled_dates = 3 * (sampled_dates + 1)
        drift = abs(life.growth) + life.variance + jump_drift * life.length
        farthest = max(map(abs, timeline.extent))
        travel = farthest + drift + DEVIATIONS * math.sqrt(life.variance)
        size = self.size
        if timeline.dividends is not None:
            paid = float(timeline.dividends.sum())
            travel += 2 * math.sqrt(min(paid, 1.0))  # a drop of D rounds x at about D·|log D|
            size += paid * math.exp(max(-life.decay, 0.0))  # they join a piece's cash, and cancel
        roundings = _SUM_ROUNDINGS + _DATE_ROUNDINGS * sampled_dates + abs(life.decay)
        roundings += _JUMP_ROUNDINGS * jump_count
        if meshed:
            # A node is placed from the end of its mesh, and rounded at the size of that.
            roundings += math.sqrt(sampled_dates) * (travel + 0.5 * self.width) / self.narrowest
        rounding = EPSILON * roundings * value
        rounding += EPSILON * (_SUM_ROUNDINGS + math.sqrt(sampled_dates)) * size
        rough = rounding if meshed else 0.0
        term = _TERM_ROUNDINGS * EPSILON
        price = rounding + EPSILON * travel * slope + term * abs(timeline.sure.item(0))
        delta = price + rough / deviation + term * slope + EPSILON * travel * curvature
        gamma = 2 * delta + rough / deviation**2 + term * (1 + travel / deviation) * curvature
        return price, delta, gamma
