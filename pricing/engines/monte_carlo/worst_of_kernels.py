"""A worst-of note's mean over one normal variable z, with the rest of a path given.

On each path x is a line in z, on every date and for every asset. So the worst x is above a level on an
interval of z, and the note's value is a sum of normal probabilities. That sum is continuous in today's x,
and its derivative is taken exactly. This is the conditioning of Griewank, Kuo, Leövey and Sloan (2018).

Between two points a Brownian bridge stays above a level if the product of their heights over it passes
variance·depth/2, where the depth is a unit exponential. That is an interval of z too.

Tested against plain simulation, and against the grid.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import ROOT_TWO, ROOT_TWO_PI, Floats, Integers
from pricing.numerics.jit import kernel, subroutine
from pricing.numerics.normal import signed_tail

# How the knock-in level is watched at a node.
UNWATCHED, AT_NODE, THROUGH_STEP = 0, 1, 2
# In place of a test's node: it is the knock-in's.
NEVER_HIT = -1
# In place of a test's slot: passing it pays a coupon, and the note goes on.
COUPON = -1
# The least slope in z. What does not move then passes a test for every z or for none.
FLAT = 1e-30
# The normal law has 1e-19 beyond this.
_REACH = 9.0


class Tests(NamedTuple):
    """The note as a list of tests, in order. Whatever is left after the last one makes a loss."""

    nodes: Integers
    levels: Floats  # in logs; the last is the strike
    cash: Floats  # what passing pays, discounted
    slots: Integers  # where the chance of passing is added up
    memory: int
    owed: int
    knock_in: float


class Law(NamedTuple):
    """At node k, x is centres + the moves so far + the jumps + loadings·shape[k]·z."""

    times: Floats
    centres: Floats
    volatilities: Floats
    loadings: Floats
    shape: Floats
    slack: Floats  # for each asset, how near a level counts as at it
    watch: Integers


class Paths(NamedTuple):
    """What was drawn, but for z."""

    moves: Floats  # by path, step and asset, in deviations of the step
    depths: Floats  # likewise
    firsts: Integers  # each path's first jump
    places: Floats  # of the jumps, in nodes
    # By jump: its sizes, the normals that place the diffusions at its time, and the depths up to it.
    jumps: Floats


@subroutine
def _trace(path: int, paths: Paths, law: Law, logs: Floats, points: Floats, work: Floats) -> int:
    """Fill in x at z = 0 on the nodes, and the points at which it is watched. Return their number.

    A point holds each x, then each product that the bridge to it must pass, then 1/shape.
    The rows of `work` are x without its jumps, their sum, and the sum of the moves.
    """
    moves, depths, firsts, places, jumps = paths
    times, centres, volatilities, _, shape, _, watch = law
    assets = volatilities.size
    for i in range(assets):
        logs[0, i] = points[0, i] = work[0, i] = centres[0, i]
        points[0, assets + i] = work[1, i] = work[2, i] = 0.0
    points[0, -1] = 1 / FLAT
    count = int(watch[0] != UNWATCHED)
    jump = firsts[path]
    for node in range(1, times.size):
        years = times[node] - times[node - 1]
        root = math.sqrt(years)
        for i in range(assets):
            work[2, i] += volatilities[i] * root * moves[path, node - 1, i]
        done = 0.0  # the share of the step that is behind
        while jump < firsts[path + 1] and places[jump] <= node:
            if watch[node] == THROUGH_STEP:
                part = max(places[jump] - (node - 1) - done, 0.0)
                share = min(part / max(1 - done, FLAT), 1.0)
                deviation = math.sqrt(years * part * (1 - share))
                done += part
                for i in range(assets):
                    end = centres[node, i] + work[2, i]
                    work[0, i] += share * (end - work[0, i])
                    work[0, i] += volatilities[i] * deviation * jumps[jump, 1, i]
                    points[count, i] = work[0, i] + work[1, i]
                    points[count + 1, i] = points[count, i] + jumps[jump, 0, i]
                    variance = volatilities[i] ** 2 * years * part
                    points[count, assets + i] = variance * jumps[jump, 2, i] / 2
                    points[count + 1, assets + i] = 0.0
                height = shape[node - 1] + done * (shape[node] - shape[node - 1])
                points[count, -1] = points[count + 1, -1] = 1 / max(height, FLAT)
                count += 2
            for i in range(assets):
                work[1, i] += jumps[jump, 0, i]
            jump += 1
        for i in range(assets):
            work[0, i] = centres[node, i] + work[2, i]
            logs[node, i] = points[count, i] = work[0, i] + work[1, i]
            points[count, assets + i] = 0.0
        if watch[node] == THROUGH_STEP:
            for i in range(assets):
                variance = volatilities[i] ** 2 * years * (1 - done)
                points[count, assets + i] = variance * depths[path, node - 1, i] / 2
        points[count, -1] = 1 / max(shape[node], FLAT)
        count += watch[node] != UNWATCHED
    return count


@subroutine
def _clearance(
    points: Floats, count: int, asset: int, level: float, inverse: float
) -> tuple[float, float]:
    """The z beyond which an asset never hits the level, and how fast that z falls as its x rises.

    `inverse` is one over its loading, whose sign says which way is beyond.
    """
    products = (points.shape[1] - 1) // 2 + asset
    best = -math.inf
    rate = root = scale = 0.0
    for point in range(count):
        last_root, last_scale = root, scale
        scale = abs(inverse) * points[point, -1]
        root = (level - points[point, asset]) * scale
        product = points[point, products] * scale * last_scale
        if root > best:
            best, rate = root, scale
        if product > 0.0 and (best - root) * (best - last_root) < product:
            gap = abs(root - last_root) / 2
            lift = product / (math.sqrt(gap * gap + product) + gap)
            near, far = (scale, last_scale) if root > last_root else (last_scale, scale)
            best = max(root, last_root) + lift
            rate = (near * (lift + 2 * gap) + far * lift) / (2 * (lift + gap))
    return (best, rate) if inverse > 0 else (-best, -rate)


@subroutine
def _remainder(
    logs: Floats, slopes: Floats, edges: Floats, low: int, high: int, sums: Floats
) -> None:
    """Add the integral of exp(worst line) between two edges to the value, and its gradient."""
    z = edges[low, 0]
    stop = edges[high, 0]
    worst = 0
    for i in range(logs.size):
        if logs[i] + slopes[i] * z < logs[worst] + slopes[worst] * z:
            worst = i
    sums[1 + int(edges[low, 3])] -= math.exp(logs[worst] + slopes[worst] * z) * edges[low, 2]
    while True:
        log, slope = logs[worst], slopes[worst]
        end, after = stop, worst
        for i in range(logs.size):
            if slopes[i] < slope and logs[i] - log < end * (slope - slopes[i]):
                end, after = max((logs[i] - log) / (slope - slopes[i]), z), i
        # exp(log + slope²/2)·Φ(z - slope) at both ends, in a form that cannot overflow.
        part = math.exp(log + slope**2 / 2) if z <= slope < end else 0.0
        part += math.exp(log + end * (slope - end / 2)) * signed_tail(end - slope)
        part -= math.exp(log + z * (slope - z / 2)) * signed_tail(z - slope)
        sums[0] += part
        sums[1 + worst] += part
        if after == worst:
            break
        z, worst = end, after
    sums[1 + int(edges[high, 3])] += math.exp(log + slope * stop) * edges[high, 2]


@subroutine
def _edge(edges: Floats, index: int, z: float, rate: float, asset: int) -> int:
    """An edge is z, Φ(z), the derivative of that in one asset's x, and the asset."""
    edges[index, 0] = z
    edges[index, 1] = math.erfc(-z / ROOT_TWO) / 2
    edges[index, 2] = -rate * math.exp(-z * z / 2) / ROOT_TWO_PI
    edges[index, 3] = asset
    return index


@kernel
def settle(paths: Paths, law: Law, tests: Tests, shifts: Floats) -> tuple[Floats, Floats]:
    """By path: for each shift of today's x the value and its gradient, and the chances.

    The first shift is zero, and the chances are its. The last of them is that of a loss.
    The z on which the note is alive are kept as pieces: two edges, and the coupons owed between them.
    """
    nodes, levels, cash, slots, memory, owed_today, knock_in = tests
    loadings, shape, slack = law.loadings, law.shape, law.slack
    assets = loadings.size
    most_jumps = 0
    for path in range(len(paths.moves)):
        most_jumps = max(most_jumps, paths.firsts[path + 1] - paths.firsts[path])
    sums = np.zeros((len(paths.moves), len(shifts), 1 + assets))
    chances = np.zeros((len(paths.moves), slots[-1] + 2))
    logs = np.zeros((shape.size, assets))
    points = np.zeros((shape.size + 2 * most_jumps + 1, 2 * assets + 1))
    work = np.zeros((3, assets))
    clear = np.zeros((2, assets))
    inverses, finals, slopes = np.zeros(assets), np.zeros(assets), np.zeros(assets)
    for i in range(assets):
        inverses[i] = 1 / loadings[i]
        slopes[i] = loadings[i] * shape[-1]
    edges = np.zeros((2 * nodes.size + 2, 4))
    edges[0, 0], edges[1, 0], edges[1, 1] = -_REACH, _REACH, 1.0
    pieces = np.zeros((2, 2 * nodes.size + 2, 3), np.int64)
    repaid = math.log(max(cash[-1], 1e-300)) - levels[-1]
    for path in range(len(paths.moves)):
        watched = _trace(path, paths, law, logs, points, work)
        for i in range(assets):
            clear[0, i], clear[1, i] = _clearance(
                points, watched, i, knock_in + slack[i], inverses[i]
            )
        for row in range(len(shifts)):
            now = 0
            alive = 1
            pieces[0, 0, 0], pieces[0, 0, 1], pieces[0, 0, 2] = 0, 1, owed_today
            for test in range(nodes.size):
                node, slot = nodes[test], slots[test]
                # The interval that passes, within the outer edges of what is alive.
                low, high = pieces[now, 0, 0], pieces[now, alive - 1, 1]
                low_z, high_z = edges[low, 0], edges[high, 0]
                low_rate = high_rate = 0.0
                low_asset = high_asset = -1
                per_shape = 1 / max(shape[node], FLAT)
                for i in range(assets):
                    if node != NEVER_HIT:
                        rate = inverses[i] * per_shape
                        z = (levels[test] - slack[i] - shifts[row, i] - logs[node, i]) * rate
                    elif shifts[row, i]:
                        level = knock_in + slack[i] - shifts[row, i]
                        z, rate = _clearance(points, watched, i, level, inverses[i])
                    else:
                        z, rate = clear[0, i], clear[1, i]
                    if inverses[i] > 0 and z > low_z:
                        low_z, low_rate, low_asset = z, rate, i
                    elif inverses[i] < 0 and z < high_z:
                        high_z, high_rate, high_asset = z, rate, i
                if low_z >= high_z:
                    low = high = 0
                else:
                    if low_asset >= 0:
                        low = _edge(edges, 2 * test + 2, low_z, low_rate, low_asset)
                    if high_asset >= 0:
                        high = _edge(edges, 2 * test + 3, high_z, high_rate, high_asset)
                kept = 0
                for piece in range(alive):
                    left, right = pieces[now, piece, 0], pieces[now, piece, 1]
                    owed = pieces[now, piece, 2]
                    start = low if edges[low, 0] > edges[left, 0] else left
                    end = high if edges[high, 0] < edges[right, 0] else right
                    if edges[start, 0] < edges[end, 0]:
                        paid = cash[test] * (owed + 1 if slot == COUPON else 1)
                        chance = edges[end, 1] - edges[start, 1]
                        sums[path, row, 0] += paid * chance
                        sums[path, row, 1 + int(edges[end, 3])] += paid * edges[end, 2]
                        sums[path, row, 1 + int(edges[start, 3])] -= paid * edges[start, 2]
                        if slot != COUPON and not row:
                            chances[path, slot] += chance
                    else:
                        start = end = right
                    owed += memory if slot == COUPON else 0
                    for part in range(3):
                        one = left if part == 0 else start if part == 1 else end
                        other = start if part == 0 else end if part == 1 else right
                        if one == other or (part == 1 and slot != COUPON):
                            continue
                        count = 0 if part == 1 else owed
                        joins = kept > 0 and pieces[1 - now, kept - 1, 1] == one
                        if not (joins and pieces[1 - now, kept - 1, 2] == count):
                            pieces[1 - now, kept, 0], pieces[1 - now, kept, 2] = one, count
                            kept += 1
                        pieces[1 - now, kept - 1, 1] = other
                now, alive = 1 - now, kept
                if not alive:
                    break
            for i in range(assets):
                finals[i] = logs[-1, i] + shifts[row, i] + repaid
            for piece in range(alive):
                low, high = pieces[now, piece, 0], pieces[now, piece, 1]
                _remainder(finals, slopes, edges, low, high, sums[path, row])
                if not row:
                    chances[path, -1] += edges[high, 1] - edges[low, 1]
    return sums, chances
