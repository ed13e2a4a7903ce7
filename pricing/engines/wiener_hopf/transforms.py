"""The Laplace transform in maturity of what a barrier or an extremum adds to a price.

With x the log spot, each is a sum of  charge·exp(z·(x - level))  over the nodes and the pole of the
level's side: 1 for a level above the spot, and -1 for one below. Charges have a row for each λ.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.engines.wiener_hopf.contours import POLES, SIDES, Contours
from pricing.engines.wiener_hopf.factors import Factors
from pricing.numerics.arrays import Complexes

Charges = dict[int, Complexes]


class Reward(NamedTuple):
    """A payoff over the spot: `cash + shares·eˣ`, plus a part that has a Fourier transform."""

    cash: float
    shares: float
    level: float | None = None  # the log strike, if there is such a part
    jump: float = 0.0  # the payoff's rise at the strike
    bend: float = 0.0  # the rise there of its derivative in x

    def transform(self, nodes: Complexes) -> Complexes:
        """That part is the integral of this times exp(z·(x - level)) dz/(2πi), on either contour."""
        return (self.jump + self.bend / (nodes - 1)) / nodes


def extremum(factors: Factors, side: int, level: float) -> Charges:
    """The discounted distance by which the extremum will pass the recorded one."""
    nodes = factors.nodes[side][:-1]
    at_zero = factors.factor(-side, -1)[:, -1:]
    weights = np.append(factors.weights[side] / (nodes * (nodes - 1)), 1.0)
    return {side: math.exp(level) * at_zero * factors.factor(side, side) * weights}


class _Passage:
    """From a function's charges beyond a level, those of its value at the first passage."""

    def __init__(self, factors: Factors, contours: Contours, side: int) -> None:
        self._side = side
        self._across = contours.charges_onto(side)
        self._outer = factors.factor(side, side)
        self._inverse = 1 / factors.factor(side, -side)
        poles = [[POLES[-side]], [POLES[side]]]
        self._from_poles = factors.weights[side] / (factors.nodes[side][:-1] - poles)

    def __call__(self, charges: Complexes, at_own_pole: Complexes) -> Complexes:
        """`charges` are on the other side's nodes."""
        charges = charges * self._inverse
        poles = np.column_stack((charges[:, -1], at_own_pole / self._outer[:, -1]))
        sums = self._across(charges[:, :-1]) + poles @ self._from_poles
        return np.column_stack((self._side * self._outer[:, :-1] * sums, at_own_pole))


def knock_out(
    factors: Factors,
    contours: Contours,
    reward: Reward,
    levels: dict[int, float],
    rebates: Complexes,
    budget: Budget,
) -> Charges:
    """The rebate less the European, at the first hit; `rebates` is the rebate's own transform.

    With two levels, what each one adds must be taken away again at the other, and so on in turn.
    """
    passages = {side: _Passage(factors, contours, side) for side in levels}
    terms: Charges = {}
    for side, level in levels.items():
        forward = {1: reward.shares * math.exp(level), -1: reward.cash}
        poles = {each: -forward[each] * factors.resolvent[each][:, -1] for each in SIDES}
        poles[-1] += rebates
        nodes = factors.nodes[-side][:-1]
        charges = np.zeros_like(factors.resolvent[-side])
        if reward.level is not None:
            shifted = reward.transform(nodes) * np.exp(nodes * (level - reward.level))
            charges[:, :-1] = -factors.resolvent[-side][:, :-1] * (shifted * factors.weights[-side])
        charges[:, -1] = poles[-side]
        terms[side] = passages[side](charges, poles[side])
    if len(levels) == 1:
        return terms
    moves = {side: -np.exp(factors.nodes[side] * (levels[-side] - levels[side])) for side in SIDES}
    total = dict(terms)
    nothing = np.zeros_like(rebates)
    least = contours.accuracy * max(np.abs(term).sum() for term in terms.values())
    for count in range(1, 10_000):
        moved = {side: terms[side] * moves[side] for side in SIDES}
        # The terms fall geometrically, so the rest of them sum to less than `count` times this one.
        if not count * max(np.abs(term).sum() for term in moved.values()) > least:
            return total
        budget.require(3e-7 * moved[1].size)
        terms = {side: passages[side](moved[-side], nothing) for side in SIDES}
        total = {side: total[side] + terms[side] for side in SIDES}
    raise ArithmeticError
