"""What a date's dividend, exercise and barrier do to the values on the grid."""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.pide.phases import Phase
from pricing.engines.pide.regions import cross_dividend, exercise_limits, observe, pay_at_maturity
from pricing.methods.dividend_jump import DividendJump
from pricing.methods.events import Events
from pricing.numerics.arrays import Floats
from pricing.numerics.hats import blend
from pricing.numerics.sampled_roots import positive_runs

Intervals = list[tuple[float, float]]


class Editor(NamedTuple):
    """Edits the layers in place. There is one for each state, and the first is the option's."""

    events: Events
    nodes: Floats
    payoff: Floats
    rebate: Floats  # its shape on the nodes
    noise: float  # the least gain that counts as exercise

    def _exercise(
        self, option: Floats, payoff: Floats, blends: bool, held: bool = False
    ) -> Intervals:
        """`held` says that the steps have kept the value on the payoff."""
        runs: Intervals = positive_runs(self.nodes, payoff - option, self.noise, held).tolist()
        if blends:
            for low, high in runs:
                blend(self.nodes, option, payoff, low, high)
        return runs

    def report(self, date: int, option: Floats) -> Intervals:
        """Where exercise is best on a date with no event, from an American's values then."""
        if self.events.exercise_lower[date] == math.inf:
            return []
        least, most = exercise_limits(self.events, date)
        runs = self._exercise(option, self.payoff, False, held=True)
        return [(max(low, least), min(high, most)) for low, high in runs]

    def apply(
        self, date: int, layers: Floats, drop: DividendJump | None, before: Phase, after: Phase
    ) -> Intervals:
        """Apply the events of a date between two phases; return where exercise is best.

        The events see the dropped spot.
        """
        events = self.events
        nodes = self.nodes
        option = layers[0]
        may_exercise = events.exercise_lower[date] < math.inf
        regions = Intervals()
        if after.american and may_exercise:
            regions = self._exercise(option, self.payoff, False, held=True)
        payoff = self.payoff
        if date + 1 == events.lower.size:
            pay_at_maturity(events, nodes, layers, drop)
        elif drop:
            cross_dividend(nodes, layers, after.alive, drop)
            payoff = drop.payoff(events.cash, events.shares, nodes)
        if may_exercise and not after.american:
            regions = self._exercise(option, payoff, date > 0)
            regions = drop.after(np.array(regions)).tolist() if drop else regions
        least, most = exercise_limits(events, date)
        regions = [(max(low, least), min(high, most)) for low, high in regions]
        if date and (drop or not before.watched):
            observe(events, date, nodes, layers, drop, before.floor if before.american else None)
        if drop and before.american:  # the holder may exercise just before the drop
            gains = np.where(nodes < events.strike + 1, self.payoff, -1.0)
            runs = self._exercise(option, gains, True)
            regions = [(low, min(high, events.strike)) for low, high in runs] or regions
        if before.watched:
            rebate = option if events.knock_in else events.rebates[date] * self.rebate
            for beyond in (slice(before.lower + 1), slice(before.upper, None)):
                layers[-1, beyond] = rebate[beyond]
        return regions
