"""The range of x that the walk covers.

Far from every level of the contract the value is `cash + shares·eˣ`, whatever the variance. So the
walk keeps its own values only on a live range, and puts that far form outside it on each date. This
is wrong only for a path that leaves the range and comes back to a level. A margin on each side
keeps the series' seam more than one step away. Each of these chances is bounded by Chernoff.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.variance import SquareRoot
from pricing.methods.events import ENDS
from pricing.methods.timeline import Timeline
from pricing.methods.variance_moments import distances
from pricing.numerics.arrays import Floats

# The shares of the life at which a path may turn back, and the weights of the way back to be tried.
_TURNS = np.array([0.15, 0.4, 0.6, 0.8, 0.95])[:, None]
_RETURNS = np.array([0.3, 0.5, 0.7, 0.85])
# The shares of the life at which a step may start, and the weights of the way there to be tried.
_STARTS = np.array([0.0, 0.25, 1.0])[:, None]
_APPROACHES = np.array([0.0, 0.15, 0.4, 0.7, 1.0])
# An extremum starts the way out afresh, about this many times.
_RESTARTS = 10.0
# Beyond this width eˣ leaves the range of floats.
_WIDEST = 600.0


class Window(NamedTuple):
    """From the bottom up: the end of a margin, the live range, and the end of the other margin."""

    bottom: float
    low: float
    high: float
    top: float
    # Whether every date overwrites all that is below `low`, and all that is above `high`.
    closed_below: bool
    closed_above: bool


class _Tail:
    """Distances that paths pass with a chance of exp(-depth), downward (-1) or upward (1)."""

    def __init__(self, law: SquareRoot, sign: int, years: float, depth: float) -> None:
        self._law = np.array([*law, law.compensator])
        self._sign = sign
        self._years = years
        self._depth = depth

    def _passed(self, depth: float, *columns: Floats | float) -> Floats:
        moves = np.empty((*np.broadcast(*columns).shape, 4))
        for index, column in enumerate(columns):
            moves[..., index] = column if index < 2 else self._sign * column
        return distances(self._law, moves.reshape(-1, 4), depth).reshape(moves.shape[:-1])

    def reaches(self, times: Floats) -> Floats:
        """How far paths go by each of these times. They share the chance."""
        return self._passed(self._depth + math.log(times.size), times, 0.0, 1.0, 0.0)

    def reach(self) -> float:
        return float(self._passed(self._depth, self._years, 0.0, 1.0, 0.0))

    def round_trip(self, level: float) -> float:
        """How far paths go, and still come back to a level at this distance."""
        out = self._years * _TURNS
        passed = self._passed(self._depth, out, self._years - out, 1 - _RETURNS, -_RETURNS)
        return max(float((passed + _RETURNS * level).min(axis=1).max()), level)

    def stride(self, edge: float, length: float, count: float) -> float:
        """How far beyond an edge at this distance one of these steps ends, if it starts inside."""
        before = max(self._years - length, 0.0) * _STARTS
        passed = self._passed(self._depth + math.log(count), before, length, _APPROACHES, 1.0)
        return max(float((passed - _APPROACHES * max(edge, 0.0)).min(axis=1).max()), 0.0)


def lowest_turn(timeline: Timeline) -> float:
    """The lowest x at which the best date to exercise, on a certain path, can change."""
    events = timeline.events
    steps = timeline.steps
    interest = -events.cash * np.expm1(-steps.decays)
    income = events.shares * np.expm1(steps.growths - steps.decays)
    if timeline.dividends is not None and (interest if events.mirrored else income).any():
        return -math.inf
    if not (np.count_nonzero(income) and np.count_nonzero(interest)):
        return math.inf
    if not (interest.min() > 0 or interest.max() < 0):
        return -math.inf
    ratios = interest[interest * income > 0] / income[interest * income > 0]
    return math.log(ratios.min()) if ratios.size else math.inf


def _closed(timeline: Timeline, sign: int) -> float:
    """The x beyond which every date before maturity ends or resets the contract; it may be infinite."""
    events = timeline.events
    if timeline.has_reset and sign > 0 and events.resets[1:-1].all():
        return events.strike
    regions = events.regions[1:-1]
    if not regions.size or events.escapes.max() > -math.inf:
        return sign * math.inf
    outer, inner = (regions[..., 1], regions[..., 0])[::sign]
    ending = (sign * outer == math.inf) & (regions[..., 4] == ENDS)
    return sign * float(np.where(ending, sign * inner, math.inf).min(axis=2).max())


def cash_paid(timeline: Timeline) -> float:
    """A bound on the cash dividends, moved to any date."""
    if timeline.dividends is None:
        return 0.0
    growths = timeline.steps.growths.cumsum()
    spread = max(growths.max(), 0.0) - min(growths.min(), 0.0)
    return float(timeline.dividends.sum()) * math.exp(spread)


class Side:
    """Where paths go, downward (-1) or upward (1), but for a chance of exp(-depth).

    Every x here is times that sign, so that larger is farther out.
    """

    def __init__(self, timeline: Timeline, law: SquareRoot, sign: int, depth: float) -> None:
        self._timeline = timeline
        self._law = law
        self._sign = sign
        self._depth = depth
        years = timeline.life.length
        self._tails = [_Tail(law, sign, years, depth)]
        if timeline.grows and sign > 0:  # a path that rises is weighed by eˣ
            self._tails.append(_Tail(law.mirrored(), -1, years, depth))
        self._start = max(sign * end for end in timeline.extent)
        if timeline.has_reset and sign < 0:
            self._start = max(self._start, -timeline.events.strike)
        drifts = np.append(0.0, sign * timeline.steps.growths.cumsum())
        self._carried = self._start + float((drifts - np.minimum.accumulate(drifts)).max())
        self._returned = float((np.maximum.accumulate(drifts) - drifts).max())
        self._paid = cash_paid(timeline)
        self._spot_falls = (sign > 0) == timeline.events.mirrored
        # How far paths go by chance alone, and where they end with the drift too.
        self.spread = max(tail.reach() for tail in self._tails)
        self.reach = self._carried + self.spread

    def _raised(self, x: Floats | float) -> Floats:
        """Where a path must be, on the side of high spots, for the dividends to bring it back to x."""
        helps = self._paid and not self._spot_falls
        raised: Floats = np.logaddexp(x, math.log(self._paid) if helps else -math.inf)
        return raised

    def _lowered(self, x: float) -> float:
        """Where the dividends take a path from x, on the side of low spots; infinite at a spot of zero."""
        if not (self._paid and self._spot_falls):
            return x
        left = math.exp(-x) - self._paid
        return -math.log(left) if left > 0 else math.inf

    @property
    def is_ruinous(self) -> bool:
        """Whether it matters that a dividend may take the whole spot, and so be cut short."""
        timeline = self._timeline
        if timeline.dividends is None or not self._spot_falls:
            return False
        if timeline.events.mirrored and not timeline.grows:  # a call is worthless there
            return False
        last = float(timeline.times[np.flatnonzero(timeline.dividends)[-1]])
        depth = max(self._depth + math.log(self._paid), 1.0)
        law = self._law.mirrored() if timeline.events.mirrored else self._law
        return math.exp(-self._carried - _Tail(law, -1, last, depth).reach()) < self._paid

    def _outermost_level(self) -> float:
        """Of those that paths reach; minus infinity if there is none."""
        timeline = self._timeline
        escapes = timeline.events.escapes
        levels = self._sign * np.append(timeline.levels, escapes[np.isfinite(escapes)])
        reached = levels[levels < self._lowered(self.reach)]
        return float(self._raised(reached.max())) if reached.size else -math.inf

    def _open_edge(self, level: float) -> tuple[float, float]:
        """The x from which no path comes back to a level: without the dividends' help out, and with it."""
        timeline = self._timeline
        if timeline.has_exercise:  # the best date to exercise may turn anywhere up to the strike
            turn = timeline.events.strike if self._sign > 0 else -lowest_turn(timeline)
            level = max(level, min(turn, self.reach))
        distance = max(level + self._returned - self._carried, -self.spread)
        trip = max(tail.round_trip(distance) for tail in self._tails)
        unaided = max(min(self._carried + trip, float(self._raised(self.reach))), self._start)
        if timeline.dividends is None or not self._spot_falls:
            return unaided, unaided
        if math.exp(-unaided) > 2 * self._paid and not self.is_ruinous:
            return unaided, self._lowered(unaided)
        # Then the smallest dividend is a level too.
        floor = max(-math.log(timeline.dividends[timeline.dividends > 0].min()), level)
        back = _Tail(self._law, -self._sign, timeline.life.length, self._depth).reach()
        edge = max(unaided, floor + self._returned + back)
        # At a spot of zero the holder does not wait, so the edge must lie under one step's interest.
        interest = -timeline.events.cash * np.expm1(-timeline.steps.decays)
        if timeline.has_exercise and interest.max() > 0 and self.is_ruinous:
            edge = max(edge, min(1 - math.log(interest[interest > 0].min()), self._depth))
        return unaided, edge

    def ends(self, rarer: float) -> tuple[float, float, bool]:
        """The edge of the live range, the end of the margin, and whether this side is closed.

        Paths pass the margin this many times more rarely than they leave the live range and come back.
        """
        timeline = self._timeline
        steps = timeline.steps
        level = self._outermost_level()
        unaided, edge = self._open_edge(level)
        wall = max(
            float(self._raised(self._sign * _closed(timeline, self._sign))), self._start, level
        )
        closed = wall < edge
        edge = min(wall, edge)
        # Large dividends may themselves set paths down next to the edge, from far nearer.
        helped = -math.log(math.exp(-edge) + self._paid) if self._spot_falls else edge
        approach = min(unaided, helped) - self._carried
        approach = 0.0 if timeline.has_reset and closed else approach
        step = float(steps.lengths.max()), rarer * steps.lengths.size
        margin = max(tail.stride(approach, *step) for tail in self._tails)
        return edge, edge + margin + max(float((self._sign * steps.growths).max()), 0.0), closed


def falls_short(timeline: Timeline, law: SquareRoot, allowed: float) -> bool:
    """Whether a put's holder, who waits for the dividends, may lose more than this to a spot too low for one.

    The first such dividend costs at most its own amount, and then the put is exercised. All are paid in
    full while their shares of the lowest spots, as these would be with no dividends, add up to under 1.
    """
    if timeline.dividends is None or not timeline.dividends.max() > allowed:
        return False
    dates = np.flatnonzero(timeline.dividends)
    amounts = timeline.dividends[dates]
    tail = _Tail(law, -1, timeline.life.length, math.log(amounts.max() / allowed))
    drifts = np.append(0.0, timeline.steps.growths.cumsum())[dates]
    lowest = min(timeline.extent) + drifts - tail.reaches(timeline.times[dates])
    return not amounts @ np.exp(-lowest) < 1


def choose_window(timeline: Timeline, law: SquareRoot, lost: float, rarer: float = 1.0) -> Window:
    """The window that is wrong for paths of about this chance at each end; its seam is reached `rarer`."""
    depth = -math.log(lost / (_RESTARTS if timeline.has_reset else 1.0))
    low, bottom, closed_below = Side(timeline, law, -1, depth).ends(rarer)
    high, top, closed_above = Side(timeline, law, 1, depth).ends(rarer)
    if not abs(top) + abs(bottom) < _WIDEST:
        raise OverflowError
    # A level on an edge counts as inside.
    slack = 1e-9 * (top + bottom)
    return Window(-bottom, -low - slack, high + slack, top, closed_below, closed_above)
