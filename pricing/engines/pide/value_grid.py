"""A contract's values over variance and x, and what steps and events do to them."""

import math
from collections.abc import Callable

import numpy as np

from pricing.engines.pide.phases import Phase
from pricing.engines.pide.regions import cross_dividend, observe, pay_at_maturity, rebate_shape
from pricing.methods.dividend_jump import DividendJump
from pricing.methods.events import Events
from pricing.numerics import adi, kinks
from pricing.numerics.arrays import Floats


class ValueGrid:
    """The values, with a layer for each state. The first is the option's, and the last is today's."""

    def __init__(
        self, events: Events, nodes: Floats, rows: int, payoff: Floats, last: Phase
    ) -> None:
        """`last` is the phase that ends at maturity."""
        self._events = events
        self._nodes = nodes
        self._payoff = payoff
        self._layers = [adi.Layer(np.zeros((rows, nodes.size))) for _ in events.payoffs]
        self.option = self._layers[0].values
        self.today = self._layers[-1].values
        self._shape = rebate_shape(events, nodes)
        self._given = np.zeros_like(self.option)
        self._enter(last)

    def _enter(self, phase: Phase) -> None:
        self.phase = phase
        size = self._nodes.size
        floor = phase.floor
        self._floors = np.tile(floor, (len(self.option), 1)) if floor.max() > -math.inf else None
        lower, upper = phase.lower, phase.upper
        self._beyond = np.r_[: lower + 1, upper:size]
        edges = (lower, lower - 1), (upper, upper + 1)  # each with the node beyond it
        self._edges = [(edge, outer) for edge, outer in edges if 0 < edge < size - 1]

    def step(
        self,
        operators: adi.Operators,
        length: float,
        rate: float,
        since_event: int,
        jumps: Callable[[Floats], Floats] | None,
        rebate: float,
    ) -> None:
        """One step back, to a time with this rebate."""
        clock = (length, rate, since_event)
        option = self.option
        if len(self._layers) > 1:  # only a knock-in has a continuous barrier here
            sources = [jumps(layer.values) if jumps else None for layer in self._layers]
            unbarred = operators._replace(left=0, right=0)
            self._layers[0].step(unbarred, *clock, sources[0], self._floors)
            for layer, source in zip(self._layers[1:], sources[1:], strict=True):
                layer.step(operators, *clock, source, None, option)
            return
        seen = option
        # A holder who exercises at the touch leaves a step there; jumps see its mean by cells.
        if jumps and self._floors is not None and self._edges:
            seen = option.copy()
            for edge, outer in self._edges:
                left, middle, right = self._nodes[edge - 1 : edge + 2].tolist()
                share = abs(self._nodes[outer] - middle) / (right - left)
                seen[:, edge] += share * (seen[:, outer] - seen[:, edge])
        source = jumps(seen) if jumps else None
        if self._beyond.size:
            self._given[:, self._beyond] = self._at_hit(rebate)[self._beyond]
        self._layers[0].step(operators, *clock, source, self._floors, self._given)

    def _at_hit(self, rebate: float) -> Floats:
        return np.maximum(rebate * self._shape, self.phase.floor)

    def _reset(self) -> None:
        nodes = self._nodes
        at = int(nodes.searchsorted(self._events.strike))  # the strike is on a node
        if at < nodes.size:
            growth = 1.0 if self._events.mirrored else np.exp(nodes[at:] - nodes[at])
            self.option[:, at:] = self.option[:, at, None] * growth

    def _exercise(self, payoff: Floats) -> None:
        kinks.take_larger(self.option, np.tile(payoff, (len(self.option), 1)))

    def edit(self, date: int, drop: DividendJump | None, before: Phase) -> Floats:
        """Apply a date's events, enter the phase before it, and return the gains from exercise.

        The events see the dropped spot.
        """
        events = self._events
        option = self.option
        layers = [layer.values for layer in self._layers]
        payoff = drop.payoff(events.cash, events.shares, self._nodes) if drop else self._payoff
        gains = self._payoff - option
        if date + 1 == events.lower.size:
            pay_at_maturity(events, self._nodes, layers, drop)
        else:
            if events.resets[date]:
                self._reset()
            if drop:
                cross_dividend(self._nodes, layers, self.phase.alive, drop)
            if self._floors is None and events.exercise_lower[date] < math.inf:
                gains = payoff - option
                if date:
                    self._exercise(payoff)
        if before is not self.phase:
            self._enter(before)
        american = self._floors is not None
        if date and (drop or not self._beyond.size):
            observe(events, date, self._nodes, layers, drop, before.floor if american else None)
        if drop and american:  # the holder may exercise just before the drop
            self._exercise(self._payoff)
        hit = option if events.knock_in else self._at_hit(events.rebates[date])
        self.today[:, self._beyond] = hit[..., self._beyond]
        return gains
