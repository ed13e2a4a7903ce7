"""What a date's dividend, exercise and barrier do to the values on the grid."""

import math

import numpy as np

from pricing.engines.pide.march import Equation
from pricing.engines.pide.regions import observe, pay_at_maturity
from pricing.methods.dividend_jump import DividendJump
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Floats
from pricing.numerics.hats import blend
from pricing.numerics.sampled_roots import positive_runs
from pricing.numerics.stencils import derivatives_at

Intervals = list[tuple[float, float]]


class Editor:
    """Edits the layers in place. There is one for each state, and the first is the option's."""

    def __init__(
        self,
        timeline: Timeline,
        nodes: Floats,
        payoff: Floats,
        equation: Equation,
        continuous: tuple[bool, bool],
        noise: float,
    ) -> None:
        """`continuous` says whether exercise is, and whether the barrier is."""
        self._timeline = timeline
        self._nodes = nodes
        self._payoff = payoff
        self._equation = equation
        self._american, self._watched = continuous
        self._noise = noise
        self.alive = slice(max(equation.lower, 0), equation.upper + 1)

    def _exercise(self, option: Floats, payoff: Floats, blends: bool) -> Intervals:
        held = self._american and not blends  # the steps have kept the value on the payoff
        runs: Intervals = positive_runs(self._nodes, payoff - option, self._noise, held).tolist()
        for low, high in runs if blends else ():
            blend(self._nodes, option, payoff, low, high)
        return runs

    def _drop(self, drop: DividendJump, layers: Floats) -> Floats:
        """Read the layers at the dropped spots, and return the payoff there."""
        nodes = self._nodes
        events = self._timeline.events
        payoff = drop.payoff(events.cash, events.shares, nodes)
        for index, layer in enumerate(layers):
            part = self.alive if index + 1 == len(layers) else slice(None)
            landed = drop.after(nodes).clip(nodes[part][0], nodes[part][-1])
            layer[:] = drop.carry(derivatives_at(nodes[part], layer[part], landed)[:, 0], nodes)
        return payoff

    def apply(self, date: int, layers: Floats, drop: DividendJump | None) -> Intervals:
        """Apply a date's events, which see the dropped spot; return where exercise is best."""
        events = self._timeline.events
        nodes = self._nodes
        equation = self._equation
        option = layers[0]
        levels = (events.lower[date], events.upper[date])
        may_exercise = events.exercise_lower[date] < math.inf
        regions = Intervals()
        if self._american and may_exercise:
            regions = self._exercise(option, self._payoff, False)
        payoff = self._payoff
        if date + 1 == events.lower.size:
            pay_at_maturity(events, nodes, layers, drop)
        elif drop:
            payoff = self._drop(drop, layers)
        if may_exercise and not self._american:
            regions = self._exercise(option, payoff, date > 0)
            regions = drop.after(np.array(regions)).tolist() if drop else regions
        limits = (-math.inf, math.inf) if events.knock_in else levels
        narrow = (
            max(limits[0], events.exercise_lower[date]),
            min(limits[1], events.exercise_upper[date]),
        )
        regions = [(max(low, narrow[0]), min(high, narrow[1])) for low, high in regions]
        if date and (drop or not self._watched):
            observe(events, date, nodes, layers, drop, equation.floor if self._american else None)
        if drop and self._american:  # the holder may exercise just before the drop
            before = self._exercise(
                option, np.where(nodes < events.strike + 1, self._payoff, -1.0), True
            )
            regions = [(low, min(high, events.strike)) for low, high in before] or regions
        if self._watched:
            rebate = option if events.knock_in else events.rebates[date] * equation.rebate
            for beyond in (slice(equation.lower + 1), slice(equation.upper, None)):
                layers[-1, beyond] = rebate[beyond]
        return regions
