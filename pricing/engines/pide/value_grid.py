"""A contract's values over variance and x, and what steps and events do to them."""

import math
from collections.abc import Callable

import numpy as np

from pricing.methods.dividend_jump import DividendJump
from pricing.methods.timeline import Timeline
from pricing.numerics import adi, kinks
from pricing.numerics.arrays import Floats
from pricing.numerics.hats import blend
from pricing.numerics.stencils import derivatives_at


class ValueGrid:
    """The first layer is the option. A knock-in has a second, its value before the hit."""

    def __init__(
        self,
        timeline: Timeline,
        nodes: Floats,
        rows: int,
        payoff: Floats,
        floor: Floats,
        barriers: tuple[int, int],
    ) -> None:
        """`floor` is what may be taken at any time, and `barriers` the nodes on continuous ones."""
        self._timeline = timeline
        self._nodes = nodes
        self._payoff = payoff
        events = timeline.events
        self._layers = [adi.Layer(np.zeros((rows, nodes.size))) for _ in range(1 + events.knock_in)]
        self.option = self._layers[0].values
        self.contract = self._layers[-1].values
        self._floor = floor
        self._floors = np.tile(floor, (rows, 1)) if floor.max() > -math.inf else None
        lower, upper = barriers
        self.alive = slice(max(lower, 0), upper + 1)
        self._beyond = np.r_[: lower + 1, upper : nodes.size]
        self._edges = [
            (edge, outer)
            for edge, outer in ((lower, lower - 1), (upper, upper + 1))
            if 0 < edge < nodes.size - 1
        ]
        self._shape = np.exp(nodes) if events.mirrored and timeline.rebate else np.ones(nodes.size)
        self._given = np.zeros_like(self.option)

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
        knock_in = self._timeline.events.knock_in
        if knock_in:
            sources = [jumps(layer.values) if jumps else None for layer in self._layers]
            self._layers[0].step(
                operators._replace(left=0, right=0), *clock, sources[0], self._floors
            )
            self._layers[1].step(operators, *clock, sources[1], None, option)
            return
        source = None
        if jumps:  # a holder who exercises at the touch leaves a step there; jumps see its middle
            seen = option.copy() if self._floors is not None and self._edges else option
            for edge, outer in self._edges if seen is not option else ():
                seen[:, edge] = 0.5 * (seen[:, edge] + seen[:, outer])
            source = jumps(seen)
        if self._beyond.size:
            self._given[:, self._beyond] = np.maximum(rebate * self._shape, self._floor)[
                self._beyond
            ]
        self._layers[0].step(operators, *clock, source, self._floors, self._given)

    def _share(self, low: float, high: float) -> Floats:
        """How much of each node lies between these."""
        shares = np.zeros(self._nodes.size)
        blend(self._nodes, shares, np.ones(shares.size), low, high)
        return shares

    def _reset(self) -> None:
        events = self._timeline.events
        nodes = self._nodes
        if (at := int(nodes.searchsorted(events.strike))) < nodes.size:  # the strike is on a node
            self.option[:, at:] = self.option[:, at, None] * (
                1.0 if events.mirrored else np.exp(nodes[at:] - nodes[at])
            )

    def _drop(self, drop: DividendJump) -> None:
        nodes = self._nodes
        for layer in self._layers:
            part = self.alive if layer.values is self.contract else slice(None)
            landed = drop.after(nodes).clip(nodes[part][0], nodes[part][-1])
            read = np.array(
                [derivatives_at(nodes[part], row[part], landed)[:, 0] for row in layer.values]
            )
            layer.values[:] = drop.carry(read, nodes)

    def _exercise(self, payoff: Floats) -> None:
        kinks.take_larger(self.option, np.tile(payoff, (len(self.option), 1)))

    def edit(self, date: int, drop: DividendJump | None) -> Floats:
        """Apply a date's events, which see the dropped spot, and return the gains from exercise."""
        events = self._timeline.events
        option = self.option
        before = drop.before if drop else float
        payoff = drop.payoff(events.cash, events.shares, self._nodes) if drop else self._payoff
        american = self._floors is not None
        gains = self._payoff - option
        if date + 1 == events.lower.size:
            option[:] = payoff * self._share(-math.inf, before(events.strike))
        else:
            if events.resets[date]:
                self._reset()
            if drop:
                self._drop(drop)
            if not american and events.exercise_lower[date] < math.inf:
                gains = payoff - option
                if date:
                    self._exercise(payoff)
        rebate = option if events.knock_in else events.rebates[date].sum() / 2 * self._shape
        hit = rebate if events.knock_in else np.maximum(rebate, self._floor)
        if self._timeline.has_barrier and date and (drop or not self._beyond.size):
            self.contract[:] = hit + (self.contract - hit) * self._share(
                before(events.lower[date]), before(events.upper[date])
            )
        if drop and american:  # the holder may exercise just before the drop
            self._exercise(self._payoff)
        self.contract[:, self._beyond] = hit[..., self._beyond]
        return gains

    def allowed(self, date: int, runs: Floats, drop: DividendJump | None) -> list[list[float]]:
        """Runs of nodes with a gain, as the date's intervals of exercise."""
        events = self._timeline.events
        low, high = events.exercise_lower[date], events.exercise_upper[date]
        if not events.knock_in:
            low, high = max(low, events.lower[date]), min(high, events.upper[date])
        intervals: list[list[float]] = (
            (drop.after(runs) if drop and self._floors is None else runs).clip(low, high).tolist()
        )
        return intervals
