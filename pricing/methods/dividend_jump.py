"""A dividend as a change of the walk's variable, for engines with a grid."""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.problem import Problem
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Floats


class DividendJump(NamedTuple):
    """The spot S, over today's, becomes max(S·kept - cash, 0). On the walk x is sign·log S."""

    kept: float
    cash: float
    sign: int
    at_zero: float  # on a mirrored walk, the value in currency once the spot is zero

    def after(self, x: Floats) -> Floats:
        """Where these states land."""
        spots = (self.kept * np.exp(self.sign * x) - self.cash).clip(min=0.0)
        landed: Floats = self.sign * np.log(spots)
        return landed

    def before(self, x: float) -> float:
        """The state that lands here. An open end stays open."""
        if not math.isfinite(x):
            return x
        return self.sign * math.log((math.exp(self.sign * x) + self.cash) / self.kept)

    def carry(self, values: Floats, nodes: Floats) -> Floats:
        """Values, read where the nodes land, in the nodes' own numeraire. The nodes are the last axis."""
        if self.sign > 0:
            return values
        landed = self.after(nodes)
        at_zero = self.at_zero * np.exp(nodes)
        return np.where(landed > nodes[-1], at_zero, values * np.exp(nodes - landed))

    def payoff(self, cash: float, shares: float, nodes: Floats) -> Floats:
        """`cash + shares·eˣ` where the nodes land, in the nodes' own numeraire."""
        landed = self.after(nodes)
        if self.sign > 0:
            return cash + shares * np.exp(landed)
        return cash * np.exp(nodes - landed) + shares * np.exp(nodes)


def drops(problem: Problem, timeline: Timeline) -> dict[float, DividendJump]:
    """The problem's dividends by their times, which are among the timeline's."""
    terms = problem.terms
    events = timeline.events
    found = {}
    if terms is None:
        return {}
    checks = np.flatnonzero(events.upper < math.inf) if events.mirrored else np.empty(0, np.int64)
    sign = -1 if events.mirrored else 1
    accrued = terms.rate.total(timeline.times)
    for time, fall, cash in zip(terms.ex_dates.tolist(), terms.falls, terms.cash, strict=True):
        date = timeline.times.searchsorted(time)
        # A call on a spot of zero is worth only the rebate at its next lower barrier.
        rebate = 0.0
        for hit in checks[checks >= date][:1]:
            rebate = events.rebates[hit] * math.exp(accrued[date] - accrued[hit])
        found[time] = DividendJump(math.exp(-fall), cash / problem.spot, sign, rebate)
    return found
