"""The steps in time, the market over each, and how many of them a problem needs."""

import math

import numpy as np

from pricing.core.contract import CONTINUOUS, Feature, Window
from pricing.core.problem import Problem
from pricing.core.process import NO_JUMPS, LevyJumps
from pricing.core.term_structures import TermStructures
from pricing.numerics.arrays import Flags, Floats, Integers

_WATCHED = CONTINUOUS - {Feature.CONTINUOUS_AVERAGE} | {Feature.CONTINUOUS_STATES}
# A stretch takes one more step only past this share of one. No usual schedule lands on it.
_LEEWAY = 0.29
_MOST_FIRST_STEPS = 64


def terms_of(problem: Problem) -> TermStructures:
    """The problem's market, flat or not."""
    variance = problem.process.volatility**2
    return problem.terms or TermStructures.flat(problem.rate, problem.dividend_yield, variance)


def dates_of(problem: Problem) -> Floats:
    """The times that must be nodes, from today to maturity."""
    dates = problem.fixed_dates
    return dates[dates <= problem.contract.maturity]


class Grid:
    """Equal steps within each stretch between the problem's dates. Step i leads from node i."""

    def __init__(self, problem: Problem, counts: Integers) -> None:
        terms = terms_of(problem)
        self.dates = dates_of(problem)
        self.nodes = np.append(0, counts.cumsum())  # of the dates
        self.size = int(self.nodes[-1])
        self.lengths = (np.diff(self.dates) / counts).repeat(counts)
        self.middles = ((self.dates[:-1] + self.dates[1:]) / 2).repeat(counts)  # of its stretch
        self.interest = terms.rate.at(self.middles) * self.lengths
        self.carry = self.interest - terms.income.at(self.middles) * self.lengths
        self.variances = terms.variance.at(self.middles) * self.lengths
        self.discounts = np.exp(-np.append(0.0, self.interest.cumsum()))
        # The dividend at the end of each step.
        paying = self.at(terms.ex_dates) - 1
        self.falls = np.bincount(paying, terms.falls, self.size).astype(np.float64)
        self.cash = np.bincount(paying, terms.cash / problem.spot, self.size).astype(np.float64)

    def at(self, times: Floats) -> Integers:
        """The nodes of these dates."""
        places = self.dates.searchsorted(times).clip(max=self.dates.size - 1)
        return np.asarray(self.nodes[places])

    def within(self, window: Window | None) -> Flags:
        """For each node, whether it lies in the window. None is the whole life."""
        first, last = (0, self.size) if window is None else self.at(np.array(window))
        nodes = np.arange(self.size + 1)
        return (nodes >= first) & (nodes <= last)

    def forwards(self, spots: Floats) -> Floats:
        """By spot and node, the path with no chance in it."""
        growths = np.exp(np.append(0.0, (self.carry - self.falls).cumsum()))
        paid = np.append(0.0, (self.cash / growths[1:]).cumsum())
        found: Floats = growths * (spots[:, None] - paid).clip(min=0.0)
        return found


def is_watched(problem: Problem) -> bool:
    """Whether a barrier or an extremum is watched continuously."""
    return bool(problem.features & _WATCHED)


def has_jumps(problem: Problem) -> bool:
    process = problem.process
    return process.jumps is not NO_JUMPS or bool(process.factor and process.factor.intensity)


def _bridge_is_exact(problem: Problem) -> bool:
    """The bridge tells whether a diffusion touched a level within a step, but not when."""
    contract = problem.contract
    if has_jumps(problem):
        return False
    if contract.times is not None:
        return True
    watching = [state.observed for state in contract.states if state.observed]
    regions = [region for observed in watching for region in observed]
    pays_then = any(each.shares or (each.cash and not each.deferred) for each in regions)
    discounts = terms_of(problem).rate.rates.any()
    return len(watching) < 2 and contract.floor is None and not (pays_then and discounts)


def bias_order(problem: Problem) -> float | None:
    """The power of the step in the bias: None if there is no bias, and infinity if no power is steady."""
    process = problem.process
    if is_watched(problem) and isinstance(process.jumps, LevyJumps):
        # Over a short time h, jumps of this index move the spot by about h^(1/index).
        decay = process.jumps.exponent(np.array([300j, 600j])).real
        index = np.nan_to_num(np.log2(decay[1] / decay[0]))
        return 1 / float(np.clip(index, 1.0, 2.0))
    if process.surface or (is_watched(problem) and not _bridge_is_exact(problem)):
        return 1.0
    if process.factor:
        return math.inf
    return 2.0 if Feature.CONTINUOUS_AVERAGE in problem.features else None


def first_steps(problem: Problem) -> float:
    """The steps over the life on the coarsest grid."""
    problem = problem.frozen or problem
    process = problem.process
    maturity = problem.contract.maturity
    # The changes between levels are the less noisy, the shorter the steps.
    steps = 4.0 * (2 if process.factor or process.surface or has_jumps(problem) else 1)
    steps *= 2 if process.factor and is_watched(problem) else 1
    if factor := process.factor:
        steps = max(steps, maturity * max(2 * factor.xi, factor.reversion / 2))
    if process.surface:
        steps = max(steps, 8 * math.sqrt(maturity))
    return min(steps, _MOST_FIRST_STEPS)


def shared_out(problem: Problem, steps: float) -> Integers:
    """The steps in each stretch. A problem that is moved for a Greek keeps those of its origin."""
    dates = dates_of(problem)
    if problem.frozen and dates_of(problem.frozen).size == dates.size:
        dates = dates_of(problem.frozen)
    counts = np.ceil(steps * np.diff(dates) / dates[-1] - _LEEWAY)
    return np.asarray(counts.clip(min=1), np.int64)
