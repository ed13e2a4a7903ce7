"""Every volatility that gives a price, for a contract that may gain or lose from volatility.

A price depends on the volatility through terms like Φ(distance/σ√T), each of which turns over a
factor of two or more in σ. So the trade is priced roughly on a geometric grid that is finer than
that. Then each shoulder, hump and dip that comes near the target is looked at closely, since it
could hide two roots. It asks nothing of the contract but its price.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from pricing.core.budget import OutOfTimeError
from pricing.core.fields import MAX_VOLATILITY
from pricing.core.problem import Notice
from pricing.errors import PricingError, bad_field
from pricing.numerics.arrays import EPSILON
from pricing.valuation.inversion.answers import Answer, always_the_same, unfixed
from pricing.valuation.inversion.trials import USUAL_VOLATILITY, Trial, Trials

_RATIO = math.sqrt(2)
# From the usual to the extreme, so that a time limit costs the least likely. The last but one shows
# a hump at the very end.
_GRID = (
    *sorted(
        (MAX_VOLATILITY / _RATIO**n for n in (*range(1, 23), 24, 26)),
        key=lambda volatility: abs(math.log(volatility / USUAL_VOLATILITY)),
    ),
    0.0,
    0.95 * MAX_VOLATILITY,
    MAX_VOLATILITY,
)
# A rough price is good to the lesser of these shares of the spot and of the target.
_ROUGH_IN_SPOT = 1e-4
_ROUGH_IN_TARGET = 1e-3
_SHOULDER_HALVINGS = 3
_EDGE_HALVINGS = 6
# A turning point is found to this share of its volatility, and so its price to about the square.
_TURN_PRECISION = 1e-5


class _Stretch(NamedTuple):
    """Volatilities that give the target. One that is not flat is a root."""

    low: float
    high: float
    root: Trial | None

    def __str__(self) -> str:
        if self.root:
            return f"{self.root.volatility:.8g}"
        return f"any from about {self.low:.2g} to {self.high:.2g}"


class _Scan:
    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        target = abs(trials.target)
        self._rough = min(_ROUGH_IN_SPOT * trials.trade.size, _ROUGH_IN_TARGET * target)
        self._slack = 4 * EPSILON * target  # a price this near the target meets it
        self._points: dict[float, Trial] = {}
        self._skipped = list[float]()

    def _sign(self, trial: Trial) -> int:
        """The side of the target on which the true price lies, or 0 if it may meet it."""
        if abs(trial.excess) <= trial.error + self._slack:
            return 0
        return 1 if trial.excess > 0 else -1

    def _add(self, volatility: float) -> Trial:
        """Price a point roughly, and again if that does not tell its side."""
        trial = self._trials.at(volatility, self._rough, len(_GRID))
        if not self._sign(trial):
            trial = self._trials.at(volatility, parts=len(_GRID))
        self._points[volatility] = trial
        return trial

    def _ordered(self) -> list[Trial]:
        return [self._points[volatility] for volatility in sorted(self._points)]

    def _cover_grid(self) -> None:
        """Price the grid. A point that fails, or is too vague to tell its side, is skipped."""
        self._add(_GRID[0])
        vague = max(self._trials.tolerance, _ROUGH_IN_SPOT * self._trials.trade.size)
        for volatility in _GRID[1:]:
            with contextlib.suppress(OutOfTimeError, MemoryError, ArithmeticError, PricingError):
                trial = self._add(volatility)
                if self._sign(trial) or trial.error <= vague:
                    continue
                del self._points[volatility]
            if volatility:  # with none, a forward on a level has no one price
                self._skipped.append(volatility)

    def _halve_shoulders(self) -> None:
        """Look inside each cell near the target that is flatter than both its neighbours."""
        points = self._ordered()
        for before, low, high, after in zip(*(points[i:] for i in range(4)), strict=False):
            if not before.volatility:
                continue
            cells = (before, low), (low, high), (high, after)
            slopes = [(b.price - a.price) / math.log(b.volatility / a.volatility) for a, b in cells]
            is_shoulder = slopes[0] * slopes[2] > 0 and 0 < slopes[1] / slopes[0] < 1
            is_shoulder = is_shoulder and abs(slopes[1]) < abs(slopes[2])
            beside = min(low.sure_change(before), high.sure_change(after))
            if is_shoulder and min(abs(low.excess), abs(high.excess)) < beside:
                self._add(math.sqrt(low.volatility * high.volatility))

    def _turns(self) -> Iterator[tuple[int, Trial, Trial, Trial]]:
        """Each hump (1) and dip (−1), with its three points."""
        points = self._ordered()
        for low, middle, high in zip(points, points[1:], points[2:], strict=False):
            is_turn = (middle.price - low.price) * (middle.price - high.price) > 0
            if is_turn and max(middle.sure_change(low), middle.sure_change(high)) > 0:
                yield (1 if middle.price > low.price else -1), low, middle, high

    def _climb(self, way: int, low: Trial, high: Trial) -> None:
        """Add the turning point between two others."""
        found = self._trials.optimize.minimize_scalar(
            lambda volatility: -way * self._trials.at(float(volatility)).price,
            bounds=(low.volatility, high.volatility),
            method="bounded",
            options={"xatol": _TURN_PRECISION * high.volatility},
        )
        self._add(float(found.x))

    def _edge(self, inside: float, outside: Trial | None) -> float:
        """Where a flat stretch ends, between a volatility in it and the next point."""
        if outside is None:
            return inside
        beyond = outside.volatility
        for _ in range(_EDGE_HALVINGS):
            middle = (inside + beyond) / 2
            meets = not self._sign(self._trials.at(middle))
            inside, beyond = (middle, beyond) if meets else (inside, middle)
        return inside

    def _stretches(self) -> Iterator[_Stretch]:
        """In order, each run of points that meet the target and each crossing of it."""
        runs = [list(run) for _, run in itertools.groupby(self._ordered(), self._sign)]
        befores = [None, *(run[-1] for run in runs)]
        afters = [*(run[0] for run in runs[1:]), None]
        for before, run, after in zip(befores, runs, afters, strict=False):
            low, high = run[0].volatility, run[-1].volatility
            if self._sign(run[0]):
                if after and self._sign(after):
                    yield _Stretch(high, after.volatility, self._trials.between(run[-1], after))
            elif high > 0.99 * _RATIO * low:
                yield _Stretch(self._edge(low, before), self._edge(high, after), None)
            else:
                best = min(run, key=lambda trial: trial.reach)
                yield _Stretch(low, high, self._trials.at(best.volatility))

    def _find(self) -> list[_Stretch]:
        self._cover_grid()
        for _ in range(_SHOULDER_HALVINGS):
            self._halve_shoulders()
        far = []
        for way, low, middle, high in self._turns():
            # A parabola passes its middle point by at most an eighth of the larger drop beside it.
            drop = max(abs(middle.price - low.price), abs(middle.price - high.price))
            if way * middle.excess < -drop - middle.error:
                far.append((way, low, high))
            elif self._sign(middle) != way:
                self._climb(way, low, high)
        if found := list(self._stretches()):
            return found
        if self._trials.target >= 0:  # a price that is within the tolerance of a turn meets it
            self._slack = min(self._trials.tolerance / 2, self._rough)
            if found := list(self._stretches()):
                return found
        self._slack = 0.0
        far += [(way, a, b) for way, a, middle, b in self._turns() if self._sign(middle) == way]
        for turn in far:  # the range of prices needs them
            self._climb(*turn)
        return list(self._stretches())

    def _unreached(self) -> str:
        """The range of prices that can be reached, in words."""
        extremes = (pick(self._ordered(), key=lambda trial: trial.price) for pick in (min, max))
        least, most = (self._trials.at(trial.volatility) for trial in extremes)
        return (
            f"{self._trials.target:.12g} is outside the prices that volatilities up to "
            f"{MAX_VOLATILITY:g} give, {least.price:.8g} to {most.price:.8g}"
        )

    def run(self) -> Answer:
        found = self._find()
        skipped = ", ".join(f"{volatility:.2g}" for volatility in sorted(self._skipped))
        gaps = f"; volatilities near {skipped} could not be priced well enough" if skipped else ""
        if not found:
            raise bad_field("price", self._unreached() + gaps)
        if len(found) > 1:
            listed = ", ".join(map(str, found[:-1])) + f" and {found[-1]}"
            raise bad_field("price", f"is given by more than one volatility: {listed}{gaps}")
        [(low, high, root)] = found
        if root is None:
            if (low, high) == (0, MAX_VOLATILITY):
                raise always_the_same()
            raise unfixed(f"{found[0]} gives it{gaps}")
        message = f"Another volatility may give this price too{gaps}."
        warnings = [Notice(code="scan_partial", message=message)] if skipped else []
        return self._trials.answer(root, self._trials.doubt(root, is_monotone=False), *warnings)


def search(trials: Trials) -> Answer:
    """The volatility that gives the target, if there is just one up to the highest that is priced."""
    return _Scan(trials).run()
