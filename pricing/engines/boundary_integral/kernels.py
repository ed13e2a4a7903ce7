"""The American put's exercise boundary, and its price from that boundary, for a strike of one.

With τ the time to maturity, the boundary is B(τ) = X·exp(-y(τ)), where X is its limit at maturity.
y² is a polynomial in √τ (Andersen, Lake and Offengenden 2016). Its values at the Chebyshev nodes are
set by Newton's method so that delta is -1 on the boundary:

    e^(-qτ)·Φ(d(τ, B(τ))) + ∫ e^(-qt)·[q·Φ(d) - (r/B(τ-t) - q)·φ(d)/(σ√t)] dt = 0,

where d = d(t, B(τ)/B(τ-t)) is Black and Scholes's d1. The integrals are in θ, with t = τ·cos²θ.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import ROOT_TWO_PI, Floats
from pricing.numerics.jit import inlined, kernel, subroutine, summing
from pricing.numerics.linear import solve_dense
from pricing.numerics.normal import bell, exponential, signed_tail

_MOST_STEPS = 40
# The tanh-sinh rule stops where its weights are under 1e-16.
_LAST_NODE = 3.2


class Put(NamedTuple):
    """The market, and what is known of the boundary beforehand."""

    rate: float
    carry: float
    volatility: float
    maturity: float
    horizon: float  # the time to maturity beyond which the boundary no longer moves
    log_limit: float  # log X
    log_spot: float


@inlined
def _normal(z: float) -> tuple[float, float]:
    """Φ(z) and φ(z)."""
    height = bell(z)
    return (1.0 if z > 0.0 else 0.0) + height * signed_tail(z), height / ROOT_TWO_PI


@inlined
def _expm1(y: float) -> float:
    """exp(y) - 1 for y >= 0, which keeps its digits where a tiny volatility makes y tiny."""
    series = y * (1.0 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y / 120))))
    return series if y < 2e-3 else exponential(y) - 1.0


@subroutine
def _depth(nodes: Floats, depths: Floats, root: float) -> float:
    """y at √(τ/horizon) = root, by the barycentric formula. The node at 0, where y = 0, is implied."""
    root = min(root, 1.0)
    top = 0.0
    bottom = 0.5 / max(root, 1e-300)
    sign = -1.0
    for j in range(nodes.size):
        if root == nodes[j]:
            return float(depths[j])
        weight = sign * (0.5 if j == nodes.size - 1 else 1.0) / (root - nodes[j])
        top = top + weight * depths[j] ** 2
        bottom = bottom + weight
        sign = -sign
    return math.sqrt(max(top / bottom, 0.0))


@subroutine
def _guess(put: Put, node: float) -> float:
    """A depth that starts like the short-time boundary's and levels off at the perpetual one's."""
    drift = put.rate - put.carry - put.volatility**2 / 2
    root = math.sqrt(drift**2 + 2 * put.rate * put.volatility**2)
    power = (drift + root) / put.volatility**2
    if drift <= 0:
        power = 2 * put.rate / (root - drift) if root != drift else 0.0
    deviation = put.volatility * math.sqrt(put.horizon)
    deepest = max(put.log_limit + math.log1p(1 / max(power, 1e-100)), 1e-3 * deviation)
    spread = deviation * node
    years = put.horizon * node**2
    # The depth at which the chance of ending out of the money falls to the gain from exercise.
    gain = max(put.rate - put.carry, put.rate * spread) * math.sqrt(years) / put.volatility
    rise = spread * math.sqrt(max(-2 * math.log(5 * gain + 1e-300), 0.0) + 1.0) + 0.5 * spread**2
    rise = max(rise + put.log_limit, 0.64 * spread)
    return rise * deepest / math.hypot(rise, deepest)


@summing
def _newton_row(
    put: Put,
    years: float,
    i: int,
    depths: Floats,
    rule: Floats,
    basis: Floats,
    work: Floats,
    row: Floats,
) -> float:
    """Node i's residual, as the log of a ratio of positive sums; `row` gets its derivatives."""
    r = put.rate
    q = put.carry
    volatility = put.volatility
    depth = depths[i]
    drift = r - q + 0.5 * volatility**2
    count = rule.shape[1]
    income = max(q, 0.0)
    outlay = max(-q, 0.0)
    deviation = volatility * math.sqrt(years)
    held = math.exp(-q * years)
    limit_rate = max(r, q)  # r/X
    below, density = _normal((put.log_limit - depth + drift * years) / deviation)
    gain = held * below
    own_gain = -held * density / deviation
    loss = 1e-300
    own_loss = 0.0
    # y² at the rule's points, and the two sums' derivatives in half of it.
    squares = work[0]
    gains = work[1]
    losses = work[2]
    cosines = rule[0]
    weights = rule[1]
    for k in range(count):
        squares[k] = 0.0
    for j in range(row.size):
        square = depths[j] ** 2
        for k in range(count):
            squares[k] += square * basis[j, k]
    for k in range(count):
        time = years * cosines[k] ** 2
        sharpness = 1.0 / (deviation * cosines[k])
        weight = years * weights[k] * exponential(-q * time)
        earlier = math.sqrt(squares[k] if squares[k] > 1e-300 else 1e-300)
        d = (earlier - depth + drift * time) * sharpness
        below, density = _normal(d)
        density *= weight * sharpness
        excess = limit_rate - q + limit_rate * _expm1(earlier)  # r/B - q
        gain += income * weight * below
        loss += outlay * weight * below + excess * density
        gain_slope = income * density
        loss_slope = (outlay - excess * d * sharpness) * density
        own_gain, own_loss = own_gain - gain_slope, own_loss - loss_slope
        scale = 1.0 / earlier if earlier > 1e-100 else 0.0
        gains[k] = gain_slope * scale
        losses[k] = (loss_slope + (excess + q) * density) * scale
    for k in range(count):
        gains[k] = gains[k] * (1.0 / gain) - losses[k] * (1.0 / loss)
    for j in range(row.size):
        total = 0.0
        for k in range(count):
            total += gains[k] * basis[j, k]
        row[j] = total * depths[j]
    row[i] += own_gain / gain - own_loss / loss
    return math.log(gain / loss)


@subroutine
def _solve_boundary(put: Put, nodes: Floats, rule: Floats, bases: Floats, depths: Floats) -> float:
    """Improve the depths in place; return the last relative change."""
    size = nodes.size
    change = math.inf
    matrix = np.empty((size, size))
    steps = np.empty(size)
    work = np.empty((3, rule.shape[1]))
    for _ in range(_MOST_STEPS):
        for i in range(size):
            steps[i] = -_newton_row(
                put, put.horizon * nodes[i] ** 2, i, depths, rule, bases[i], work, matrix[i]
            )
        solve_dense(matrix, steps)
        change = 0.0
        for j in range(size):
            if not math.isfinite(steps[j]):
                return math.inf
            change = max(change, abs(steps[j]) / depths[size - 1])
            depths[j] += min(max(steps[j], -0.3 * depths[j]), 0.4 * depths[j])
        # The next would be near its square, well under the polynomial's error.
        if change < 1e-2 / size**3:
            break
    return change


@subroutine
def _premium(
    put: Put,
    boundary: tuple[Floats, Floats],
    coarser: tuple[Floats, Floats],
    times: tuple[float, float],
    step: float,
    spots: Floats,
    sums: Floats,
) -> None:
    """Add to the sums of `solve` what is earned between two times, by the tanh-sinh rule.

    Each boundary is its nodes and depths. `spots` has two rows, their logs and their inverses.
    """
    r = put.rate
    q = put.carry
    start, stop = times
    logs = spots[0]
    inverses = spots[1]
    values = sums[0]
    deltas = sums[1]
    gammas = sums[2]
    sizes = sums[3]
    moves = sums[4]
    limit_rate = max(r, q)  # r/X
    count = math.ceil(_LAST_NODE / step)
    for k in range(-count, count + 1):
        stretch = math.exp(k * step)
        odds = math.exp(0.5 * math.pi * (stretch - 1 / stretch))
        time = start + (stop - start) * odds / (1 + odds)
        left = put.maturity - stop + (stop - start) / (1 + odds)
        weight = (
            step * (stop - start) * 0.5 * math.pi * (stretch + 1 / stretch) * odds / (1 + odds) ** 2
        )
        root = math.sqrt(left / put.horizon)
        depth = _depth(*boundary, root)
        move = abs(depth - _depth(*coarser, root)) if coarser[1].size else 0.0
        spread = put.volatility * math.sqrt(time)
        shift = (r - q) * time - put.log_limit + depth
        held = weight * math.exp(-q * time)
        interest = weight * r * math.exp(-r * time)
        excess = limit_rate - q + limit_rate * _expm1(depth)  # r/B - q
        for i in range(logs.size):
            d = (logs[i] + shift) / spread + 0.5 * spread
            beyond, density = _normal(-d)
            cash = interest * _normal(spread - d)[0] * inverses[i]
            density = held / spread * density
            values[i] += cash - q * held * beyond
            deltas[i] -= q * held * beyond + excess * density
            gammas[i] += density * (q + excess / spread * d)
            sizes[i] += abs(cash) + abs(q) * held * beyond
            moves[i] += excess * density * move


@kernel
def solve(
    put: Put,
    old_nodes: Floats,
    old_depths: Floats,
    nodes: Floats,
    rule: Floats,
    bases: Floats,
    spots: Floats,
) -> tuple[Floats, Floats, float]:
    """The depths at new nodes, from old ones if any; the premium's sums; and Newton's last change.

    The sums have a column for each spot. They are the premium over the spot; its delta; its gamma
    times the spot; the size of the premium's terms; and what the boundary's move from the old one
    would do to the premium if none of it cancelled.
    """
    depths = np.empty(nodes.size)
    sums = np.zeros((5, spots.shape[1]))
    for j in range(nodes.size):
        if old_depths.size:
            least = 0.2 * old_depths[0] * nodes[j] / old_nodes[0]
            depths[j] = max(_depth(old_nodes, old_depths, nodes[j]), least)
        else:
            depths[j] = _guess(put, nodes[j])
    change = _solve_boundary(put, nodes, rule, bases, depths)
    # The integrand turns sharply where the forward meets the boundary, if the volatility is low.
    meeting = (put.log_limit - depths[-1] - put.log_spot) / (put.rate - put.carry)
    sharp = put.volatility < 0.5 * abs(put.rate - put.carry) * math.sqrt(abs(meeting))
    meeting = meeting if sharp and 0.0 < meeting < put.maturity else 0.0
    # Next to the boundary it also turns just after today.
    near = abs(put.log_limit - depths[-1] - put.log_spot) < 0.2 * put.volatility * math.sqrt(
        put.maturity
    )
    step = (0.6 if spots.shape[1] > 1 else 0.4 if near else 1.2) / nodes.size
    settled = put.maturity - put.horizon
    start = 0.0
    for stop in (min(meeting, settled), max(meeting, settled), put.maturity):
        if stop > start:
            _premium(
                put, (nodes, depths), (old_nodes, old_depths), (start, stop), step, spots, sums
            )
        start = stop
    return depths, sums, change
