"""The payoff at maturity with no level in its way: a Fourier integral on one of the contours."""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Problem
from pricing.core.process import NormalJumps
from pricing.engines.wiener_hopf.contours import SECONDS_A_NODE, SIDES, Contours, Exponent
from pricing.engines.wiener_hopf.transforms import Reward
from pricing.methods.revivals import comb_of
from pricing.numerics.arrays import EPSILON, Complexes, Floats

# Roundings in an exponential, and for each unit of its argument.
_ROUNDINGS = 4.0  # fitted
# Under a comb, or so many normal jumps, the integrand can be small on a contour and huge beside it.
_MANY_JUMPS = 4.0
_WIDEST = 0.4


class Rows(NamedTuple):
    """Price, delta and gamma at each spot."""

    values: Floats
    errors: Floats  # those that a finer level cuts
    floor: Floats  # those that it does not


def powers(nodes: Complexes) -> Complexes:
    """What turns exp(z·x) into a price, a delta and a gamma."""
    return np.column_stack((np.ones_like(nodes), nodes, nodes * (nodes - 1)))


def expected_jumps(problem: Problem) -> float:
    """The number of normal jumps in the life."""
    jumps = problem.process.jumps
    return jumps.intensity * problem.contract.maturity if isinstance(jumps, NormalJumps) else 0.0


def widest_angle(problem: Problem) -> float:
    """Within this sector no peak of a comb rises above one, on the side to which it jumps."""
    comb = comb_of(problem.process.jumps)
    return min(comb.stdev / abs(comb.mean), _WIDEST) if comb else _WIDEST


def solve(
    problem: Problem,
    reward: Reward,
    exponent: Exponent,
    contours: Contours,
    spots: Floats,
    budget: Budget,
) -> Rows:
    """Each log spot takes the contour along which its integrand is smaller."""
    years = problem.contract.maturity
    cash, shares = reward.cash * problem.discount, reward.shares * problem.prepaid_share
    values = np.outer(shares * np.exp(spots), (1.0, 1.0, 0.0))
    values[:, 0] += cash
    floor = EPSILON * (_ROUNDINGS + problem.exponent) * (abs(cash) + abs(shares))
    rows = Rows(values, np.zeros_like(values), np.full(values.shape, floor))
    if reward.level is None:
        return rows
    budget.require(memory_bytes=400.0 * contours.size)
    arms = []
    for side in SIDES:  # the lower arm is the conjugate of the upper
        nodes, weights = (part[contours.size // 2 :] for part in contours.lay(side))
        weights[1:] *= 2
        terms = (weights * reward.transform(nodes))[:, None] * powers(nodes)
        edge = None
        if expected_jumps(problem) > _MANY_JUMPS or comb_of(problem.process.jumps):
            places = contours.lay(2 * side)[0][contours.size // 2 :]
            edge = places.real, years * exponent(places).real
        arms.append((nodes, years * exponent(nodes), terms, np.abs(terms), edge))
    for row, offset in enumerate(spots - reward.level):
        budget.require(SECONDS_A_NODE * contours.size)
        found = []
        for nodes, exponents, terms, sizes, edge in arms:
            waves = np.exp(exponents + offset * nodes)
            moduli = np.abs(waves)
            largest = np.maximum(moduli, np.exp(edge[1] + offset * edge[0])) if edge else moduli
            errors = contours.doubts * (largest @ sizes) + contours.size * moduli[-1] * sizes[-1]
            rounding = _ROUNDINGS * moduli * (2 + np.abs(exponents) + np.abs(offset * nodes))
            errors = np.nan_to_num(errors, nan=math.inf)
            found.append(((waves @ terms).real, errors, EPSILON * rounding @ sizes))
        for total, part in zip(rows, min(found, key=lambda parts: parts[1][0]), strict=True):
            total[row] += part
    return rows
