"""Compiled walks along the paths, for several spots at once: one step, an average and an extremum.

A step is a continuous move, then the step's jumps, then any dividend. Under local volatility the
move is Milstein's, with the smile's slope taken across one step's deviation (Kloeden and Platen
1992, section 11.1). Logs are of the spot over today's.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Flags, Floats, Integers
from pricing.numerics.jit import inlined, kernel, subroutine
from pricing.numerics.normal import exponential

# Stands for an array by step and path that is all zero, or not needed.
ABSENT = np.empty((0, 0))
# The rows of `now`, each by spot and path. The log spot at the step's start, after its continuous
# move, after its jumps, and after its dividend:
START, REACHED, LANDED, END = range(4)
# The continuous move's variance, the deviation that is left in END, and all the dividends so far.
VARIANCE, SPREAD, FALLEN = range(4, 7)
# The log of a spot that a dividend took whole.
_WIPED_OUT = -1e6


class Market(NamedTuple):
    """What is the same on every path, by step."""

    lengths: Floats
    carry: Floats
    falls: Floats
    cash: Floats
    smiles: Integers  # each step's first and last knot; empty without local volatility
    knots: Floats  # rows of a log spot, its volatility, and the slope from there on


class Moves(NamedTuple):
    """By step and path. Under local volatility they are the Brownian motion's, and not the spot's."""

    smooth: Floats
    jumps: Floats
    variances: Floats
    spreads: Floats
    exponentials: Floats  # that fix the extremum within each step


@inlined
def _volatility(knots: Floats, first: int, last: int, x: float) -> float:
    x = max(x, knots[first, 0])
    count = last - first + 1
    while count > 1:
        half = count >> 1
        first += half * (knots[first + half, 0] <= x)
        count -= half
    volatility: float = knots[first, 1] + knots[first, 2] * (x - knots[first, 0])
    return volatility


@subroutine
def advance(market: Market, moves: Moves, i: int, now: Floats) -> None:
    """Take step i."""
    carry = market.carry[i]
    knots = market.knots
    smooth = moves.smooth[i]
    for spot in range(now.shape[1]):
        start, reached, landed = now[START, spot], now[REACHED, spot], now[LANDED, spot]
        end, variances, spreads = now[END, spot], now[VARIANCE, spot], now[SPREAD, spot]
        for path in range(end.size):
            start[path] = end[path]
        if market.smiles.size:
            first, last = market.smiles[i, 0], market.smiles[i, 1]
            years = market.lengths[i]
            root = math.sqrt(years)
            for path in range(end.size):
                x = start[path]
                own = _volatility(knots, first, last, x)
                above = _volatility(knots, first, last, x + own * root)
                below = _volatility(knots, first, last, x - own * root)
                move = smooth[path]
                bend = (above - below) * (move * move - years) * (0.25 / root)
                reached[path] = x + carry + own * (move - 0.5 * own * years) + bend
                variances[path] = own * own * years
                spreads[path] = own
            for path in range(end.size):
                spreads[path] *= moves.spreads[i, path] if moves.spreads.size else 0.0
        else:
            for path in range(end.size):
                reached[path] = start[path] + carry + smooth[path]
            for path in range(moves.variances.shape[1]):
                variances[path] = moves.variances[i, path]
            for path in range(moves.spreads.shape[1]):
                spreads[path] = moves.spreads[i, path]
        for path in range(end.size):
            landed[path] = reached[path]
        for path in range(moves.jumps.shape[1]):
            landed[path] += moves.jumps[i, path]
        for path in range(end.size):
            end[path] = landed[path]
        if market.falls[i] or market.cash[i]:
            for path in range(end.size):
                end[path] -= market.falls[i]
                if market.cash[i]:
                    left = 1.0 - market.cash[i] * math.exp(-end[path])
                    end[path] = end[path] + math.log(left) if left > 0.0 else _WIPED_OUT
                now[FALLEN, spot, path] += landed[path] - end[path]


@kernel
def weighted_sum(
    market: Market, moves: Moves, now: Floats, weights: Floats, of_logs: bool
) -> Floats:
    """The sum of the spots, or their logs. Each step has a weight before its dividend, and one after."""
    totals = np.zeros(now[END].size)
    for i in range(market.carry.size):
        advance(market, moves, i, now)
        for after in range(2):
            weight = weights[i, after]
            logs = now[LANDED + after].reshape(totals.size)
            if weight and of_logs:
                for lane in range(totals.size):
                    totals[lane] += weight * logs[lane]
            elif weight:
                for lane in range(totals.size):
                    totals[lane] += weight * exponential(min(logs[lane], 700.0))
    return totals


@kernel
def lower_records(
    market: Market,
    moves: Moves,
    now: Floats,
    records: Floats,
    side: float,
    fixes: Flags,
    is_continuous: bool,
) -> None:
    """Lower each record to the least of side·log spot, on the nodes that fix it or between them too.

    Within a step that is a Brownian bridge's minimum (Glasserman 2004, section 6.4).
    """
    for i in range(market.carry.size):
        advance(market, moves, i, now)
        for spot in range(now.shape[1]):
            record = records[spot]
            start, reached = now[START, spot], now[REACHED, spot]
            if is_continuous and fixes[i] and fixes[i + 1]:
                for path in range(moves.exponentials.shape[1]):
                    swing = 2.0 * now[VARIANCE, spot, path] * moves.exponentials[i, path]
                    width = math.sqrt((reached[path] - start[path]) ** 2 + swing)
                    least = 0.5 * (side * (start[path] + reached[path]) - width)
                    record[path] = min(record[path], least)
                for path in range(record.size):
                    least = min(side * reached[path], side * now[LANDED, spot, path])
                    record[path] = min(record[path], least)
            if fixes[i + 1]:
                for path in range(record.size):
                    record[path] = min(record[path], side * now[END, spot, path])
