"""A trade that is resolved once, and then priced at each volatility that a search tries."""

import contextlib
import math
from collections.abc import Iterable
from typing import NamedTuple

import scipy

from pricing.contracts import AnyContract
from pricing.core.budget import Budget, Limits, OutOfTimeError
from pricing.core.fields import MAX_VOLATILITY
from pricing.core.problem import Notice, Solution
from pricing.core.process import Process
from pricing.core.term_structures import ForwardCurve
from pricing.market import Market
from pricing.models.gaussian import BlackScholes
from pricing.request import PriceRequest
from pricing.valuation.inversion.answers import Answer
from pricing.valuation.planning import Valuation
from pricing.valuation.trade import Trade, resolve

USUAL_VOLATILITY = 0.3
_USUAL_MODEL = BlackScholes(type="black_scholes", volatility=USUAL_VOLATILITY)
_USUAL_TRIALS = 6  # each may take one such part of the time left
# A miss of the target by this share of the price's own error ends a search.
CLOSE_ENOUGH = 0.25
# So does a move by this share of the volatility.
_LEAST_MOVE = 1e-14
# The first step to each side of an answer, as a share of it, and the factor that widens the step.
_FIRST_STEP = 1e-3
_WIDENING = 4.0
# The price counts as straight if two chords from the answer have slopes within this ratio.
_STRAIGHT = 1.25
# With one chord twice as long as the other, a parabola's own slope is then over 3/4 of the lesser.
_BEND_ALLOWANCE = 1.5
# No chord counts that is longer than this share of the volatility.
_LONGEST_CHORD = 0.25


class Trial(NamedTuple):
    """The trade at one volatility. Amounts are in currency."""

    volatility: float
    price: float
    excess: float  # of the price over the target
    error: float
    engine: str
    solution: Solution

    @property
    def reach(self) -> float:
        """How far the true price may be from the target."""
        return abs(self.excess) + self.error

    def sure_change(self, other: "Trial") -> float:
        """The least by which the two true prices differ."""
        return abs(other.price - self.price) - other.error - self.error


def _least_slope(root: Trial, others: Iterable[Trial]) -> float | None:
    """A floor under the size of the price's slope at the root, if other trials show it straight."""
    chords = sorted(
        (abs(move), move, math.copysign(change, other.price - root.price) / move)
        for other in others
        if 0 < abs(move := other.volatility - root.volatility) <= _LONGEST_CHORD * root.volatility
        and (change := root.sure_change(other)) > 2 * root.reach + 8 * (root.error + other.error)
    )
    for _, move, slope in chords[1:]:
        _, first_move, first_slope = chords[0]
        if not 0 < move / first_move < 2:
            is_straight = 1 / _STRAIGHT < slope / first_slope < _STRAIGHT
            return min(abs(slope), abs(first_slope)) / _BEND_ALLOWANCE if is_straight else None
    return None


class Trials:
    """A trade, a target for its price, and the prices found so far. Use it inside `refusing`."""

    def __init__(
        self,
        market: Market,
        contract: AnyContract,
        target: float,
        tolerance: float | None,
        limits: Limits,
    ) -> None:
        self.optimize = scipy.optimize  # loads on first use, so before the clock starts
        self._budget = Budget(limits)
        self.trade = resolve(PriceRequest(market=market, model=_USUAL_MODEL, contract=contract))
        self.problem = self.trade.problem
        self.spot = market.spot
        self.target = target
        self.tolerance = tolerance or Valuation(self.trade, "auto", None, limits.seconds).tolerance
        self.made: dict[float, Trial] = {}
        self._asked: dict[float, float] = {}  # the tolerance of each

    def _moved(self, volatility: float) -> Trade:
        problem = self.problem
        if terms := problem.terms:
            problem = problem.with_terms(terms._replace(variance=ForwardCurve.flat(volatility**2)))
        else:
            problem = problem._replace(process=Process(volatility))
        return Trade(self.trade.settled, problem)

    def at(self, volatility: float, rough: float = 0.0, parts: int = _USUAL_TRIALS) -> Trial:
        """The trial at a volatility, in one of so many parts of the time left.

        The price's error and the miss of the target share the tolerance, unless `rough` allows more.
        """
        tolerance = max(self.tolerance / 2, rough)
        known = self.made.get(volatility)
        if known and min(known.error, self._asked[volatility]) <= tolerance:
            return known
        if len(self.made) > _USUAL_TRIALS:  # each share has a grace of its own, which would add up
            self._budget.require()
        budget = self._budget.share(parts)
        trade = self._moved(volatility)
        valuation = Valuation(trade, "auto", tolerance, budget.seconds)
        solution = valuation.solve(budget, with_greeks=False)
        price = max(float(solution.values[0]) * trade.scale, 0.0)
        error = float(solution.errors[0]) * trade.scale
        trial = Trial(
            volatility, price, price - self.target, error, valuation.engine.name, solution
        )
        self.made[volatility] = trial
        self._asked[volatility] = tolerance
        return trial

    def between(self, low: Trial, high: Trial, base: float = 0.0) -> Trial:
        """The root between two trials on opposite sides of the target, by Brent's method.

        It follows the log of the price over `base`, which is nearly straight in the wings too.
        """
        ends = {low.volatility: low, high.volatility: high}

        def gap(volatility: float) -> float:
            trial = ends.get(volatility) or self.at(volatility)
            if abs(trial.excess) <= CLOSE_ENOUGH * trial.error:
                return 0.0
            share = trial.excess / max(self.target - base, 1e-300)
            return math.log1p(min(max(share, 1e-16 - 1), 1e300))

        bracket = low.volatility, high.volatility
        root = self.optimize.brentq(gap, *bracket, xtol=1e-30, rtol=_LEAST_MOVE, disp=False)
        return self.at(root)

    def _beside(self, root: Trial, side: int) -> Trial:
        """The first trial to this side whose price is surely further from the root's than the target."""
        step = _FIRST_STEP * max(root.volatility, _FIRST_STEP)
        while True:
            moved = min(max(root.volatility + side * step, 0.0), MAX_VOLATILITY)
            other = self.at(moved)
            if root.sure_change(other) > root.reach or moved in (0, MAX_VOLATILITY):
                return other
            step *= _WIDENING

    def doubt(self, root: Trial, is_monotone: bool) -> float:
        """How far the volatility may be off: by the slope, or else as far as the trials beside it.

        Only for a monotone price do the search's own trials show the slope.
        """
        sides = list[Trial]()
        with contextlib.suppress(OutOfTimeError):
            while not (slope := _least_slope(root, self.made.values() if is_monotone else sides)):
                if len(sides) == 2:
                    return max(abs(other.volatility - root.volatility) for other in sides)
                sides.append(self._beside(root, 1 if sides else -1))
            return root.reach / slope
        return MAX_VOLATILITY

    def answer(self, root: Trial, doubt: float, *warnings: Notice) -> Answer:
        """The answer at this trial."""
        found = *self.trade.settled.warnings, *root.solution.warnings, *warnings
        how = root.engine, self.trade.scale, root.solution, found
        return Answer(root.volatility, doubt, root.reach, self.tolerance, *how)
