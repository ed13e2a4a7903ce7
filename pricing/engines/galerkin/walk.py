"""The values of a contract's states on elements, and what a date does to them."""

import functools
from collections.abc import Callable

import numpy as np

from pricing.methods.dividend_jump import DividendJump
from pricing.methods.events import ENDS, Events
from pricing.numerics.arrays import Floats
from pricing.numerics.elements import Elements

# eˣ is held under the largest float.
_LARGEST_LOG = 600.0
# A state, and one of its regions.
Row = tuple[int, list[float]]


def _paying(rows: list[list[float]], less: float) -> Callable[[Floats], Floats]:
    """What these rows of lower, upper, cash and shares pay, less a constant."""

    def paid(points: Floats) -> Floats:
        amounts = np.full(points.size, -less)
        for lower, upper, cash, shares in rows:
            inside = (lower < points) & (points < upper)
            amounts[inside] += cash + shares * np.exp(points[inside].clip(max=_LARGEST_LOG))
        return amounts[:, None]

    return paid


def regions_by_date(events: Events) -> list[list[Row]]:
    """Each date's regions that are not empty. A continuous barrier has none: the elements end there."""
    found: list[list[Row]] = [[] for _ in events.regions]
    dates, states, slots = np.nonzero(events.regions[..., 0] < events.regions[..., 1])
    rows = events.regions[dates, states, slots].tolist()
    for date, state, row in zip(dates.tolist(), states.tolist(), rows, strict=True):
        found[date].append((state, row))
    return found


class Values:
    """For each state, a row for each coefficient and a column for each variance. Today's is the last."""

    def __init__(self, events: Events, space: Elements, columns: int, rebate: float) -> None:
        """The payoffs at maturity, less the rebate of a continuous barrier."""
        self._events = events
        self._enter(space)
        self.states = [
            space.project(_paying(rows.tolist(), rebate), rows[:, :2].ravel()).repeat(columns, 1)
            for rows in events.payoffs
        ]

    def _enter(self, space: Elements) -> None:
        self.space = space
        self._one = space.constant()
        self._cut = functools.lru_cache(16)(space.cut)
        self._paid = functools.lru_cache(16)(self._payment)

    def _payment(self, lower: float, upper: float, shares: float) -> Floats:
        paying = _paying([[lower, upper, 0.0, shares]], 0.0)
        return self.space.project(paying, np.array([lower, upper]))

    def observe(self, rows: list[Row]) -> None:
        """Apply one date's regions."""
        before = self.states.copy()
        for state, (lower, upper, cash, shares, following) in rows:
            lost = before[state] if following == ENDS else before[state] - before[int(following)]
            if cash:
                lost = lost - cash * self._one
            self.states[state] = self.states[state] - self._cut(lower, upper)(lost)
            if shares:
                self.states[state] += self._paid(lower, upper, shares)

    def move(self, space: Elements, drop: DividendJump | None) -> None:
        """Put the values onto these elements, as they were just before any dividend."""
        old = self.space
        if drop is None and space is old:
            return
        breaks = np.array([drop.before(x) for x in old.edges.tolist()]) if drop else old.edges

        def read(values: Floats, points: Floats) -> Floats:
            if drop is None:
                return old.values_at(values, points)
            landed = drop.after(points)
            # A mirrored value is in shares, of which a part has been paid out.
            kept = np.exp(points - landed)[:, None] if drop.sign < 0 else 1.0
            return kept * old.values_at(values, landed)

        self.states = [space.project(functools.partial(read, each), breaks) for each in self.states]
        if space is not old:
            self._enter(space)
