"""Vega, theta and both rhos from a level's own meshes, with bounds on their errors.

The derivative of a walk in an input is the walk with each path weighted by its score, which is the
derivative of the log of its density. So an error in the price is in the derivative too, times the
score of the paths that make it. Theta is the pricing equation; only its jumps take a difference.

Tested against differences of a dense Gauss-Legendre quadrature, and of the cosine series.
"""

import math

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Problem, Slopes
from pricing.core.term_structures import ForwardCurve
from pricing.engines.de_fgt.bundle import INCOME, RATE, VOLATILITY
from pricing.engines.de_fgt.dividends import drops_on
from pricing.engines.de_fgt.layer import Law
from pricing.engines.de_fgt.level import Level, Walked
from pricing.engines.de_fgt.tangents import Found, Moves, walk_tangents
from pricing.methods.convergence.refinement import DEVIATIONS
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import EPSILON, Flags, Floats
from pricing.numerics.batched_transform import BATCH

# The time of this walk over the price's.
_WALKS = 4.0
# Steps of central differences over their input's scale, which balance truncation against rounding.
_NUDGE = 3e-5
# Today's step is followed down to rounding, so that a difference of two is not noise.
_TODAY_TOLERANCE = 1e-17
# Roundings in each of the two.
_DIFFERENCE_ROUNDINGS = 100.0  # fitted
# Roundings in each of the sums that give the kernel's derivatives.
_POWER_ROUNDINGS = 2.0  # fitted
# The held side of a boundary stands for the exercised side too.
_DOUBT_WEIGHT = 2.0
_NO_BUNDLE = np.empty(0), np.empty((BATCH, 0)), np.empty((BATCH, 0, 4))
_NO_ROWS = np.empty((0, BATCH))


def _deferred(problem: Problem, timeline: Timeline) -> Flags:
    """By slot of the timeline's regions, whether the cash and the shares are paid at maturity."""
    slots = timeline.events.regions.shape[2]
    deferred = np.ones((slots, 2), np.bool_)  # as they are on a closed far side, which comes first
    observed = problem.contract.states[0].observed
    mirrored = timeline.events.mirrored
    for slot, region in enumerate(observed if mirrored else observed[::-1]):
        deferred[-1 - slot] = region.deferred and not mirrored, region.deferred and mirrored
    return deferred


def _at_zero(level: Level, deferred: Flags) -> tuple[Floats, float]:
    """The bundle's rows on a spot of zero, where only the discount can move; and their error."""
    timeline = level.timeline
    if timeline.dividends is None:
        return _NO_ROWS, 0.0
    rows = np.zeros((timeline.times.size, BATCH))
    rows[:, 0] = worth = level.drops.at_zero[:, 0]
    if not worth.any():
        return rows, 0.0
    steps, events = timeline.steps, timeline.events
    term = int(events.mirrored)
    step = _NUDGE / timeline.life.length
    moved = []
    for by in (-step, step):
        regions = events.regions.copy()
        waits = np.exp(by * (timeline.times - timeline.times[-1]))
        regions[:, 0, :, 2 + term] *= np.where(deferred[:, term], waits[:, None], 1.0)
        shifted = timeline._replace(
            steps=steps._replace(decays=steps.decays + by * steps.lengths),
            events=events._replace(regions=regions),
        )
        moved.append(drops_on(shifted).at_zero[:, 0])
    rows[:, RATE + term] = (moved[1] - moved[0]) / (2 * step)
    # A smooth worth bends by under _NUDGE² of itself. What is more comes from a choice of exercise.
    largest = float(np.abs(worth).max())
    bend = float(np.abs(moved[0] - 2 * worth + moved[1]).max()) - 2 * _NUDGE**2 * largest
    smooth = (_NUDGE**3 + EPSILON * steps.lengths.size) * largest
    return rows, (max(bend, 0.0) + smooth) / step * float(level.mesh.odds[:, 0].max(initial=1.0))


def _jump_pace(law: Law, deviation: float) -> float:
    """A bound on how fast the jumps and their drift change a step of this deviation, in a year."""
    intensity = law.intensity + law.up.expected + law.down.expected
    return 2 * intensity + abs(law.compensator) * (2 + 2 / deviation)


def _theta(
    problem: Problem, level: Level, walked: Walked, found: Found, nudge: float, depth: float
) -> tuple[float, float]:
    """Theta and its error."""
    rate, income, variance = problem.today
    if level.timeline.events.mirrored:
        rate, income = income, rate
    value, slope, curvature = walked.outcome.derivatives[0].tolist()
    price, delta, gamma = walked.errors.tolist()
    theta = rate * value - (rate - income) * slope - 0.5 * variance * (curvature - slope)
    error = abs(rate) * price + abs(rate - income) * delta + 0.5 * variance * gamma
    error += 4 * EPSILON * (abs(rate * value) + abs((rate - income) * slope) + abs(theta))
    if nudge:
        steps = level.timeline.steps
        pace = _jump_pace(level.law, math.sqrt(steps.variances[0]))
        theta -= (found.nudged[1] - found.nudged[0]) / (2 * nudge)
        error += price * (pace + depth / steps.lengths[0])
        error += level.bound * (pace**3 * nudge**2 + _DIFFERENCE_ROUNDINGS * EPSILON / nudge)
    return theta, error


def slopes_of(
    problem: Problem, level: Level, walked: Walked, shift: ForwardCurve, budget: Budget
) -> Slopes:
    """The slopes beside this walk. `shift` is the derivative of the forward variance in the volatility."""
    timeline, mesh = level.timeline, level.mesh
    steps = timeline.steps
    law = level.law_within(budget, _WALKS)
    is_flat = shift.knots.size == 1
    moved = shift.rates[0] * steps.lengths if is_flat else shift.over(timeline.times, steps.lengths)
    deferred = _deferred(problem, timeline)
    at_zero, unsure_at_zero = _at_zero(level, deferred)
    price = walked.errors.item(0)
    pace = _jump_pace(law, math.sqrt(steps.variances[0]))
    nudge = min(_NUDGE / pace, 0.5 * steps.lengths.item(0)) if pace else 0.0
    noise = 2 * (mesh.threshold + price)
    exercise = walked.outcome.regions, level.domain.reachable, noise
    moves = Moves(moved, timeline.times, deferred, at_zero, *exercise, nudge)
    found = Found(np.zeros(BATCH), np.zeros(2), np.zeros(BATCH))
    laws = law, law._replace(tolerance=min(law.tolerance, _TODAY_TOLERANCE))
    fixed = steps, timeline.events, level.drops, laws, mesh, moves, found
    date, bundle = walk_tangents(*fixed, steps.lengths.size, _NO_BUNDLE)
    while date >= 0:
        budget.require()
        date, bundle = walk_tangents(*fixed, date, bundle)
    # A path that is cut off, or a wave that a mesh aliases, is as far out as a normal z with z² = 2·depth.
    depth = -math.log(law.tolerance)
    # A step's score is shares·(z² - 1 - z·deviation) for the volatility, and length·z/deviation for a rate.
    shares = 0.5 * moved / steps.variances
    largest = float(np.abs(shares).max())
    usual = math.sqrt((2 + timeline.life.variance) * float(shares @ shares))
    vega_error = price * (DEVIATIONS * usual + 4 * depth * largest)
    # The curvature is a difference of powers of x over the last kernel's variance: a third, for Kou's.
    powers = (DEVIATIONS + level.width / level.narrowest) ** 2 * (9 if law.has_tails else 1)
    vega_error += _POWER_ROUNDINGS * EPSILON * level.bound * usual * powers
    drift_score = math.sqrt(2 * depth * float(steps.lengths @ (steps.lengths / steps.variances)))
    rho_error = price * (2 * drift_score + timeline.life.length) + unsure_at_zero
    theta, theta_error = _theta(problem, level, walked, found, nudge, depth)
    rate, income = (INCOME, RATE) if timeline.events.mirrored else (RATE, INCOME)
    today, doubts = found.today.tolist(), (_DOUBT_WEIGHT * found.doubts).tolist()
    return Slopes(
        np.array([today[VOLATILITY], theta, today[rate], today[income]]),
        np.array(
            [
                vega_error + doubts[VOLATILITY],
                theta_error,
                rho_error + doubts[rate],
                rho_error + doubts[income],
            ]
        ),
    )
