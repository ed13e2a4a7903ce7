"""What a date's dividend, exercise and barrier do to the values on the grid."""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.pide.march import Equation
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
    equation: Equation
    american: bool
    watched: bool  # whether the barrier is continuous
    noise: float  # the least gain that counts as exercise

    @property
    def alive(self) -> slice:
        """The nodes on and between the continuous barriers."""
        return slice(max(self.equation.lower, 0), self.equation.upper + 1)

    def _exercise(self, option: Floats, payoff: Floats, blends: bool) -> Intervals:
        held = self.american and not blends  # the steps have kept the value on the payoff
        runs: Intervals = positive_runs(self.nodes, payoff - option, self.noise, held).tolist()
        if blends:
            for low, high in runs:
                blend(self.nodes, option, payoff, low, high)
        return runs

    def apply(self, date: int, layers: Floats, drop: DividendJump | None) -> Intervals:
        """Apply a date's events, which see the dropped spot; return where exercise is best."""
        events = self.events
        nodes = self.nodes
        equation = self.equation
        option = layers[0]
        may_exercise = events.exercise_lower[date] < math.inf
        regions = Intervals()
        if self.american and may_exercise:
            regions = self._exercise(option, self.payoff, False)
        payoff = self.payoff
        if date + 1 == events.lower.size:
            pay_at_maturity(events, nodes, layers, drop)
        elif drop:
            cross_dividend(nodes, layers, self.alive, drop)
            payoff = drop.payoff(events.cash, events.shares, nodes)
        if may_exercise and not self.american:
            regions = self._exercise(option, payoff, date > 0)
            regions = drop.after(np.array(regions)).tolist() if drop else regions
        least, most = exercise_limits(events, date)
        regions = [(max(low, least), min(high, most)) for low, high in regions]
        if date and (drop or not self.watched):
            observe(events, date, nodes, layers, drop, equation.floor if self.american else None)
        if drop and self.american:  # the holder may exercise just before the drop
            gains = np.where(nodes < events.strike + 1, self.payoff, -1.0)
            before = self._exercise(option, gains, True)
            regions = [(low, min(high, events.strike)) for low, high in before] or regions
        if self.watched:
            rebate = option if events.knock_in else events.rebates[date] * equation.rebate
            for beyond in (slice(equation.lower + 1), slice(equation.upper, None)):
                layers[-1, beyond] = rebate[beyond]
        return regions
