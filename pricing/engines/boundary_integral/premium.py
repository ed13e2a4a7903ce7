"""The put's value from its boundary: the European's, plus what is earned while the spot is under it.

    premium = ∫ [r·e^(-rt)·Φ(-d2) - q·S·e^(-qt)·Φ(-d1)] dt,    d1 and d2 at S/B(T - t).

Delta and gamma are the integral's derivatives. So are vega and both rhos, but for the boundary's own
move, which comes from the adjoint of its linearised equation. All are over the put's spot.
"""

import math

import numpy as np

from pricing.engines.boundary_integral.boundary import (
    Put,
    basis_at,
    exercise_gain,
    interpolate,
    linearise,
    normal,
)
from pricing.numerics.arrays import EPSILON, ROOT_TWO, ROOT_TWO_PI, Floats
from pricing.numerics.jit import subroutine, summing
from pricing.numerics.linear import solve_dense
from pricing.numerics.normal import exponential

# The rows of a spot's sums. Each has columns for the price, delta, gamma, vega, rho and yield rho.
# A move is what the boundary's change from the last level would do, if none of it cancelled.
VALUES, MOVES, ROUNDINGS = range(3)
# The tanh-sinh rule stops this many e-folds from each end, where its weights are under 1e-16.
_FOLDS = 38.0
# Its step in the log of the time is this over the count of nodes, where the integrand turns.
_STEP = 2.4
# `exponential` takes what is under this for zero.
_FLUSHED = 1e-86


@subroutine
def _turns(put: Put, distance: float) -> tuple[float, float]:
    """How abruptly the integrand turns, and when, for a log spot this far above today's boundary.

    It turns just after today if the spot is near the boundary. If the volatility is low, it turns
    where the forward meets the boundary. Either takes e^(-folds) of the life.
    """
    drift = put.rate - put.carry
    deviation = put.volatility * math.sqrt(put.maturity)
    abruptness = max(deviation / distance, abs(drift) * put.maturity / deviation, 1.0)
    meeting = -distance / drift
    is_sharp = 0.0 < meeting < put.maturity and put.volatility < -0.5 * drift * math.sqrt(meeting)
    return 2 * math.log(min(abruptness, 1e17)), meeting if is_sharp else 0.0


@subroutine
def _rule(put: Put, folds: float, meeting: float, count: int) -> Floats:
    """Rows of times, weights and z."""
    step = _STEP / (count * math.hypot(math.pi, folds))
    half = 2 * math.ceil(0.5 * math.asinh(max(_FOLDS, folds + 8) / math.pi) / step)
    settled = put.maturity - put.horizon
    rule = np.empty((3, 2 * half * (1 + (meeting > 0) + (settled > 0))))
    first = 0
    start = 0.0
    for stop in (min(meeting, settled), max(meeting, settled), put.maturity):
        length = stop - start
        for k in range(2 * half if length > 0 else 0):
            at = np.uint64(first + k)
            stretch = exponential((k - half + 0.5) * step)
            odds = exponential(0.5 * math.pi * (stretch - 1 / stretch))
            share = 1 / (1 + odds)
            left = (put.maturity - stop + length * share) * (1 / put.horizon)
            rule[0, at] = start + length * odds * share
            rule[1, at] = step * length * 0.5 * math.pi * (stretch + 1 / stretch) * odds * share**2
            rule[2, at] = math.sqrt(math.sqrt(left if left < 1.0 else 1.0))
        first += 2 * half if length > 0 else 0
        start = stop
    return rule if first == rule.shape[1] else rule[:, :first].copy()


@subroutine
def _european(put: Put, x: float, sums: Floats) -> None:
    r, q, volatility, maturity, _, _ = put
    deviation = volatility * math.sqrt(maturity)
    growth = (r - q) * maturity
    d = max(min((x + growth) / deviation, 1e4), -1e4) + deviation / 2
    held = math.exp(-q * maturity)
    cash = math.exp(-x - r * maturity) * 0.5 * math.erfc((d - deviation) / ROOT_TWO)
    shares = held * 0.5 * math.erfc(d / ROOT_TWO)
    gamma = held * math.exp(-0.5 * d * d) / (ROOT_TWO_PI * deviation)
    vega = gamma * volatility * maturity
    for i, value in enumerate((cash - shares, -shares, gamma, vega, -cash, shares)):
        sums[VALUES, i] = value * (maturity if i > 3 else 1.0)
    # Rounding moves the forward against the strike by this much.
    blur = 4 * EPSILON * (abs(growth) + abs(x) + deviation * (deviation + min(abs(d), 40.0)))
    sums[ROUNDINGS, 0] = sums[ROUNDINGS, 1] = blur * gamma + _roundings(put, x) * (cash + shares)
    sums[ROUNDINGS, 2] = gamma * (_roundings(put, x) + blur * (1 + abs(d)) / deviation)
    sums[ROUNDINGS, 0] += _FLUSHED


@subroutine
def _roundings(put: Put, x: float) -> float:
    """The relative rounding of a term, which grows with its exponents."""
    return EPSILON * (16 + abs(x) + (abs(put.rate) + abs(put.carry)) * put.maturity)


@summing
def _earned(put: Put, x: float, rule: Floats, ys: Floats, coarser: Floats, sums: Floats) -> Floats:
    """Add the premium's sums for a fixed boundary. Return its derivative in half of y² at each point."""
    r, q, volatility, _, _, log_limit = put
    inverse = math.exp(-x)
    pulls = np.empty(ys.size)
    value = delta = gamma = vega = rho = yield_rho = by_limit = by_drift = 0.0
    size = bends = moved = moved_delta = moved_gamma = 0.0
    for k in range(ys.size):
        time = rule[0, k]
        spread = volatility * math.sqrt(time)
        sharpness = 1.0 / spread
        d = (x - log_limit + ys[k] + (r - q) * time) * sharpness + 0.5 * spread
        held = rule[1, k] * exponential(-q * time)
        beyond, density = normal(-d)
        shares = held * beyond
        cash = rule[1, k] * exponential(-r * time) * normal(spread - d)[0] * inverse
        density *= held * sharpness
        pull = exercise_gain(put, ys[k]) * density
        bend = q * density + pull * d * sharpness
        value += r * cash - q * shares
        delta -= q * shares + pull
        gamma += bend
        vega += spread * (pull * d + q * density * spread)
        rho += cash * (1 - r * time)
        yield_rho -= shares * (1 - q * time)
        by_limit += pull
        by_drift -= pull * time
        size += r * cash + abs(q) * shares
        bends += abs(bend)
        move = pull * abs(ys[k] - coarser[k])
        moved += move
        moved_delta += move * (1 + abs(d)) * sharpness
        moved_gamma += move * (1 + d * d) * sharpness * sharpness
        pulls[k] = -pull / ys[k] if ys[k] > 1e-100 else 0.0
    rho += by_drift + (by_limit / r if q > r else 0.0)
    yield_rho -= by_drift + (by_limit / q if q > r else 0.0)
    for i, earned in enumerate((value, delta, gamma, vega / volatility, rho, yield_rho)):
        sums[VALUES, i] += earned
    for i, (move, terms) in enumerate(
        ((moved, size), (moved_delta, size + by_limit), (moved_gamma, bends))
    ):
        sums[MOVES, i] = move
        sums[ROUNDINGS, i] += 2 * _roundings(put, x) * terms
    for i in range(3, 6):  # a change of volatility or rate moves the spot at maturity by this much
        travel = put.maturity if i > 3 else math.sqrt(put.maturity)
        sums[MOVES, i] = travel * moved_delta
        sums[ROUNDINGS, i] = travel * (
            sums[ROUNDINGS, 1] + volatility * travel * sums[ROUNDINGS, 2]
        )
    return pulls


@summing
def _add_boundarys_move(
    put: Put, table: Floats, bases: tuple[Floats, Floats], depths: Floats, pulls: Floats, to: Floats
) -> None:
    """Add to vega and both rhos what the boundary's own move does."""
    inner, outer = bases
    matrix, sides = linearise(put, table, inner, depths)
    adjoint = np.empty(depths.size)
    for j in range(depths.size):
        total = 0.0
        for k in range(pulls.size):
            total += pulls[k] * outer[j, k]
        adjoint[j] = total * depths[j]
        for i in range(j):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]
    solve_dense(matrix, adjoint)
    for row in range(1, 4):
        for j in range(depths.size):
            to[2 + row] -= adjoint[j] * sides[row, j]


@subroutine
def sums_at(
    put: Put,
    table: Floats,
    inner: Floats,
    boundaries: tuple[Floats, Floats],
    logs: Floats,
    with_slopes: bool,
) -> Floats:
    """The sums at each of these log spots. The boundaries are this level's depths and the last one's."""
    depths, coarser = boundaries
    found = np.zeros((logs.size, 3, 6))
    laid = -1.0, -1.0
    rule, outer, ys, older = inner, inner, depths, coarser  # until a spot lays them
    for spot in range(logs.size):
        x, sums = logs[spot], found[spot]
        distance = x - put.log_limit + depths[depths.size - 1]
        if distance <= 0:
            sums[VALUES, 0], sums[VALUES, 1] = math.expm1(-x), -1.0
            sums[ROUNDINGS, 0] = sums[ROUNDINGS, 1] = EPSILON * (4 - x) * math.exp(-x)
            continue
        folds, meeting = _turns(put, distance)
        if logs.size > 1:  # so that neighbours share a rule
            folds = np.ceil(folds)
        if (folds, meeting) != laid:
            laid = folds, meeting
            rule = _rule(put, folds, meeting, depths.size)
            outer = basis_at(put, table, rule[2])
            ys, older = interpolate(outer, depths), interpolate(outer, coarser)
        _european(put, x, sums)
        pulls = _earned(put, x, rule, ys, older, sums)
        if with_slopes:
            _add_boundarys_move(put, table, (inner, outer), depths, pulls, sums[VALUES])
    return found
