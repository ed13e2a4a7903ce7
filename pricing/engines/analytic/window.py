"""Knock-outs under Black-Scholes whose window starts today or ends at maturity (Heynen and Kat 1994).

The window's inner end parts the life in two. Each term is the chance that the log spot is on the live
side of the barrier then, and beyond some level at maturity: once from the spot, and once from its
image in the barrier. A window includes its first instant.

Tested against published values, and against quadrature and the elements.
"""

import math
from dataclasses import replace

import numpy as np

from pricing.core.contract import Window, log_ratio
from pricing.core.problem import Problem, Solution
from pricing.core.states import NOTHING, Barrier, State
from pricing.engines.analytic import barrier as whole_life
from pricing.numerics.arrays import EPSILON, Floats
from pricing.numerics.quadrant import Quadrant, Side, quadrant

# In deviations from the mean, where no float can tell a level from an infinite one.
_FAR = 60.0
# Owen's function is a difference that loses a digit, and the weights' exponents round too.
_ROUNDINGS = 32.0


def _discounting_drift(problem: Problem) -> float:
    """The square of the drift that takes up the discount to the time of a hit, for a year."""
    variance = problem.process.volatility**2
    drift = problem.rate - problem.dividend_yield - variance / 2
    return drift**2 + 2 * problem.rate * variance


def declines(problem: Problem) -> str | None:
    """The windows that have no closed form here."""
    contract = problem.contract
    barrier = contract.barrier
    if barrier is None or contract.window is None:
        return None
    start, end = contract.window
    if start and end < contract.maturity:
        return "a window that neither starts today nor ends at maturity"
    is_double = barrier.lower[0] > 0 and barrier.upper[0] < math.inf
    if is_double and (start or not contract.payoff.is_worthless):
        return "a double barrier in a window"
    if start and barrier.rebate and barrier.rebate_at_hit and _discounting_drift(problem) < 0:
        return "a payment at the hit in a later window, at so negative a rate"
    return None


class _Terms:
    """A sum of terms in the log spot x, with its first two derivatives and their rounding."""

    def __init__(self, problem: Problem, barrier: Barrier, window: Window) -> None:
        self.maturity = maturity = problem.contract.maturity
        self.is_late = window[0] > 0
        self.inner = window[0] or window[1]
        self.unshared = (maturity - self.inner) / maturity
        self.live = 1 if barrier.lower[0] > 0 else -1  # the side of the barrier
        level = barrier.lower[0] if self.live > 0 else barrier.upper[0]
        self.level = log_ratio(float(level), problem.spot)
        self.variance = problem.process.volatility**2
        self.carry = problem.rate - problem.dividend_yield
        self.drift = self.carry - self.variance / 2
        self.values = np.zeros(3)
        self.errors = np.zeros(3)

    def add(
        self,
        amount: float,
        log_weight: float,
        power: float,
        drift: float,
        sides: tuple[int, int],
        level: float,
        is_image: bool = False,
    ) -> None:
        """Add amount·exp(log_weight + power·x) times a chance under this drift.

        It is that of being on these sides: of the barrier at the inner date, and of `level` at maturity.
        """
        barrier = self.level
        times = self.inner, self.maturity
        deviations = [math.sqrt(self.variance * time) for time in times]
        start = 2 * barrier if is_image else 0.0
        reach = _FAR * deviations[1] + abs(drift) * self.maturity + 2 * abs(barrier)
        ends = barrier, min(max(level, -reach), reach)
        exponents = abs(log_weight)
        events = []
        blurs = []  # how far rounding moves each bound
        for side, end, time, deviation in zip(sides, ends, times, deviations, strict=True):
            height = log_weight - ((end - drift * time) / deviation) ** 2 / 2
            height -= start * (start - 2 * end) / (2 * deviation**2)
            events.append(Side(side * (end - start - drift * time) / deviation, height))
            travel = abs(end) + abs(start) + (abs(drift) + abs(self.carry) + self.variance) * time
            blurs.append(4 * EPSILON * travel / deviation)
        if is_image:
            log_weight += start * drift / self.variance
            power -= 2 * drift / self.variance
        sign = sides[0] * sides[1]
        found = quadrant(events[0], events[1], log_weight, sign, self.unshared)
        # The bounds' slopes in x.
        h, k = ((1 if is_image else -1) * s / d for s, d in zip(sides, deviations, strict=True))
        first, second = found.edges
        correlation = sign * math.sqrt(self.inner / self.maturity)
        slopes = np.array([power * found.chance, -h * first, -k * second])
        # With equal correlation and ratio of the slopes, the corner's three terms come to this one.
        corner = found.corner * correlation * (h * h - k * k)
        bends = h * h * events[0].bound * first, k * k * events[1].bound * second, corner
        curvatures = np.append(power * slopes * (1, 2, 2), bends)
        self.values += amount * np.array([found.chance, slopes.sum(), curvatures.sum()])
        self.errors += abs(amount) * self._rounding(found, events, blurs, power, (h, k), exponents)

    @staticmethod
    def _rounding(
        found: Quadrant,
        events: list[Side],
        blurs: list[float],
        power: float,
        slopes: tuple[float, float],
        exponents: float,
    ) -> Floats:
        """A term's rounding. A bound that moves by its blur moves the chance, and its height too."""
        bounds = np.abs([event.bound for event in events])
        edges = np.array(found.edges) * np.abs(slopes)
        size = abs(power) * found.size + edges.sum()
        bend = 2 * abs(power) * size + edges @ (np.abs(slopes) * (1 + bounds))
        bend += found.corner * abs(slopes[0] ** 2 - slopes[1] ** 2)
        moved = float(np.array(found.edges) @ blurs)
        share = EPSILON * (_ROUNDINGS + exponents)
        blurred = share + float(np.array(blurs) @ (1 + bounds.clip(max=_FAR)))
        return np.array([share * found.size + 2 * moved, blurred * size, blurred * bend])

    def survive(self, amount: float, power: int, side: int, strike: float) -> None:
        """Add amount·E[exp(power·X); side·(X - strike) > 0 at maturity, no hit]."""
        live = self.live
        law = power * self.carry * self.maturity, power, self.drift + power * self.variance
        tails = [(amount, side, strike)]
        if self.is_late:  # it ends on the live side, between two levels
            farther = live * max(live * strike, live * self.level)
            tails = [(amount, live, farther)]
            if side != live:
                tails = [(amount, live, self.level), (-amount, live, farther)]
        for weight, beyond, level in tails:
            self.add(weight, *law, (live, beyond), level)
            self.add(-weight, *law, (-live if self.is_late else live, beyond), level, True)

    def pay_late(self, amount: float, rate: float, drift: float) -> None:
        """Add amount·E[exp(-rate·τ)], for the first hit τ in a late window.

        exp(λ·X - rate·t) is a martingale for some λ, and X is known at a hit that does not come at
        once. So the discount is a change to this `drift`.
        """
        live = self.live
        for side in (-1, 1):
            self.add(amount, -rate * self.inner, 0.0, self.drift, (-live, side), self.level)
        tilt = 2 * rate / (self.drift + drift) if rate else 0.0
        law = -tilt * self.level, tilt, drift
        self.add(amount, *law, (live, -live), self.level)
        self.add(amount, *law, (-live, live), self.level, True)


def _early_rebate(problem: Problem, barrier: Barrier, end: float) -> Solution:
    """The rebate of a window from today is that of a contract that ends with it."""
    contract = problem.contract
    states = (State(NOTHING.regions, contract.states[0].observed),)
    shorter = replace(contract, maturity=end, states=states, window=None)
    waiting = 0.0 if barrier.rebate_at_hit else problem.rate * (contract.maturity - end)
    rebate = barrier._replace(rebate=barrier.rebate * math.exp(-waiting))
    solution = whole_life.solve(problem._replace(contract=shorter), rebate)
    solution.errors += EPSILON * abs(waiting) * np.abs(solution.values)
    return solution


def solve(problem: Problem, barrier: Barrier, window: Window) -> Solution:
    """A knock-out. If its window starts today, the spot lies strictly between the barriers."""
    terms = _Terms(problem, barrier, window)
    side, strike, cash, shares = payoff = problem.contract.payoff
    for power, amount in enumerate((cash / problem.spot, shares)):
        if amount and not payoff.is_worthless:
            terms.survive(problem.discount * amount, power, side, log_ratio(strike, problem.spot))
    rebate = barrier.rebate / problem.spot
    if rebate and terms.is_late and barrier.rebate_at_hit:
        drift = math.copysign(math.sqrt(_discounting_drift(problem)), terms.drift)
        terms.pay_late(rebate, problem.rate, drift)
    elif rebate and terms.is_late:
        terms.pay_late(rebate * problem.discount, 0.0, terms.drift)
    value, slope, curvature = terms.values
    errors = terms.errors * (1 + problem.exponent / 4)
    errors[2] += errors[1]
    solution = Solution(np.array([value, slope, curvature - slope]), errors)
    if rebate and not terms.is_late:
        early = _early_rebate(problem, barrier, window[1])
        solution.values += early.values
        solution.errors += early.errors
    return solution
