"""Europeans and digitals under any model with a characteristic function, by integration along a bent contour.

With K(z) = log E[exp(z·X)] at maturity, a payoff above the log strike k is worth

    1/(2πi) ∫ exp(K(z) - z·k) · (cash/z + shares·exp(k)/(z - 1)) dz

along any upward line right of 1; moving the line left of a pole leaves a forward behind. The contour
crosses the real axis where the integrand is least, so the far wings keep their digits. Its arms are
those of a hyperbola (Boyarchenko and Levendorskii's sinh acceleration), along which even a slowly
decaying characteristic function falls double exponentially, so the trapezoidal rule converges fast.

Each Greek is the same integral with one more factor: z for delta, and the slope of K for vega or theta.
"""

import math
from collections.abc import Iterator

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import log_ratio
from pricing.core.problem import Problem, Slopes, Solution
from pricing.core.process import Points
from pricing.core.term_structures import ForwardCurve
from pricing.numerics.arrays import EPSILON, Complexes, Floats

# Distances from a pole at which to try crossing, and the same between the poles.
_OUTWARD = 2.0 ** np.arange(-12.0, 50.0, 0.5)
_BETWEEN = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98])
# Angles of the arms from the vertical. Past π/4 a Gaussian grows along them.
_BENDS = np.array([[0.4], [0.1], [0.0], [-0.1], [-0.4]])
_UPRIGHT = np.zeros((1, 1))
_PROBES = np.arange(0.0, 100.0, 0.5)
_FIRST_STEP = 1 / 32
_LEAST_STEP = 2.0**-12
# The integrand falls at least like exp(-t/50) beyond the contour's end, which bounds what is cut off.
_TAIL_LENGTH = 50
# An upright arm may wave faster than the points before it dies out. The terms whose phase turns this far
# in a step add up as if at random, and their sum is taken to reach so many of its deviations.
_ALIASED_TURN = 1.5 * math.pi
_ALIASED_DEVIATIONS = 4.0  # fitted


class Integrand:
    """The contract's integrand; with `count`, its part from the paths with so many jumps."""

    def __init__(self, problem: Problem, count: int | None = None) -> None:
        payoff = problem.contract.payoff
        self.years = problem.contract.maturity
        self.jumps = problem.process.jumps
        self.count = count
        self.side = payoff.side
        self.factor = factor = problem.process.factor
        self.variance = 0.0 if factor else problem.process.volatility**2 * self.years
        self.level = log_ratio(payoff.strike, problem.spot)
        growth = problem.growth
        jump_drift = self.jumps.compensator * self.years
        self.offset = growth - self.variance / 2 - jump_drift - self.level
        self.travel = abs(growth) + self.variance + abs(jump_drift) + abs(self.level)
        if factor is not None:  # the terms of its exponent that cancel
            variances = factor.start + factor.inflow / (factor.reversion or 1.0)
            self.travel += self.years * (variances + abs(factor.compensator) + factor.intensity)
        self.cash = payoff.cash / problem.spot * problem.discount
        self.shares = payoff.shares * payoff.strike / problem.spot * problem.discount

    def exponent(self, z: Points) -> Points:
        """The log of the integrand, less its poles."""
        if self.factor:
            random: Points = self.factor.exponent(z, self.years, self.count)
        else:
            random = self.years * self.jumps.exponent(z)
        random += z * (self.offset + 0.5 * self.variance * z)
        return random

    def crossing(self) -> tuple[float, float]:
        """Where to cross the real axis, and a length over which the integrand changes there."""
        least, most = self.factor.moments(self.years) if self.factor else self.jumps.moments
        left, right = -1 / (1 / _OUTWARD - 1.01 / least), 1 + 1 / (1 / _OUTWARD + 1.01 / (most - 1))
        z = np.concatenate((left[::-1], _BETWEEN, right))
        exponents = self.exponent(z)
        sizes = exponents - 0.5 * np.log(np.abs(z * (z - 1)))
        floored = np.maximum(sizes, -80 + 1e-3 * np.log(np.abs(z)))  # far out, the nearest will do
        best = int(np.where(np.isfinite(sizes), floored, math.inf).argmin())
        centre = float(z[best])
        room = min(abs(centre), abs(centre - 1), centre - least, most - centre)
        steps = room * 0.7 ** np.arange(120.0)
        falls = exponents[best] - self.exponent(centre + 1j * steps).real
        return centre, float(steps[(falls < 1).argmax()])

    def terms(
        self, centre: float, scale: float, bend: Floats, t: Floats
    ) -> tuple[Complexes, Complexes, Complexes]:
        """The points, the exponents, and the integrand in t, to be summed over t > 0."""
        sine, cosine = np.sin(bend), np.cos(bend)
        sinh, cosh = np.sinh(t), np.cosh(t)
        z = centre + scale * (sine * (cosh - 1) + 1j * cosine * sinh)
        payoff = ((self.cash + self.shares) * z - self.cash) / (z * (z - 1))
        exponents = self.exponent(z)
        speed = cosine * cosh - 1j * sine * sinh
        return z, exponents, np.exp(exponents) * payoff * scale / math.pi * speed

    def factors(self, z: Complexes) -> tuple[Complexes, Floats]:
        """For each number of a solution, the integrand's factor, and the size that it rounds by."""
        factors = np.array([np.ones_like(z), z, z * (z - 1)])
        return factors, np.abs(factors)

    def left_by(self, cash: float, shares: float) -> tuple[Floats, Floats | float]:
        """Those numbers for sure cash and shares of this worth, and their size."""
        return np.array([cash + shares, shares, 0.0]), abs(cash) + abs(shares)

    def forward(self, centre: float, cash: float, shares: float) -> tuple[Floats, Floats | float]:
        """What the poles between the payoff's own side and the centre leave behind, and its size."""
        cash = cash if self.side * centre < 0 else 0.0
        shares = shares if self.side * (centre - 1) < 0 else 0.0
        return self.left_by(cash, shares)

    def roundings(self, z: Points, exponents: Points) -> Floats:
        """The relative rounding of the integrand at these points, from that of its exponent."""
        return 4 * EPSILON * (np.abs(exponents) + self.travel * np.abs(z))

    def arms(self, centre: float, scale: float, bends: Floats = _BENDS) -> tuple[Floats, float]:
        """The bend that ends the integrand soonest without raising it, and where it ends."""
        z, _, terms = self.terms(centre, scale, bends, _PROBES)
        sizes = np.nan_to_num(np.abs(terms), nan=math.inf)
        alive = sizes * np.abs(z / z[:, :1]) ** 2 > 1e-19 * sizes[:, :1]
        # The arm ends at the first quiet probe: it could be turned upright from there.
        ends = np.where(alive.all(axis=1), _PROBES.size - 1, np.maximum(alive.argmin(axis=1), 2))
        peaks = np.where(np.arange(_PROBES.size) <= ends[:, None], sizes, 0.0).max(axis=1)
        best = (ends + 20 * np.log(np.maximum(peaks / (4 * sizes[:, 0] + 1e-300), 1.0))).argmin()
        return bends[best], float(_PROBES[ends[best]])


class Differentiated(Integrand):
    """The integrand of vega and theta. The rhos follow from the price and delta."""

    def __init__(self, problem: Problem, shift: ForwardCurve) -> None:
        super().__init__(problem)
        self._rate, self._income, self._today = problem.today
        self._shift = shift.mean(self.years)

    def factors(self, z: Complexes) -> tuple[Complexes, Floats]:
        drift = self._rate - (self._rate - self._income) * z
        if self.factor:
            loading, ageing, size = self.factor.slopes(z, self.years)
            vega = 2 * math.sqrt(self.factor.start) * loading
            vega_size = np.abs(vega)
        else:
            bend = z * (z - 1) / 2
            terms = self._today * bend, self.jumps.exponent(z), -self.jumps.compensator * z
            ageing, size = np.sum(terms, axis=0), np.abs(terms).sum(axis=0)
            shifts = [self.years * self._shift * bend]
            if slope := self.jumps.by_volatility:
                shifts += [self.years * slope(z), -self.years * slope(1.0) * z]
            vega, vega_size = np.sum(shifts, axis=0), np.abs(shifts).sum(axis=0)
        size += (abs(self._rate) + abs(self._income)) * (1 + np.abs(z))
        return np.array([vega, drift - ageing]), np.array([vega_size, size])

    def left_by(self, cash: float, shares: float) -> tuple[Floats, Floats | float]:
        interest, income = self._rate * cash, self._income * shares
        return np.array([0.0, interest + income]), np.array([0.0, abs(interest) + abs(income)])


def as_slopes(solution: Solution) -> Slopes:
    """From the integrals of `Differentiated`."""
    return Slopes(
        np.append(solution.values, (0.0, 0.0)), np.append(solution.errors, 2 * [math.inf])
    )


def slopes(problem: Problem, shift: ForwardCurve, budget: Budget) -> Iterator[Slopes]:
    """Vega and theta, at ever smaller steps."""
    return map(as_slopes, _integrals(problem, Differentiated(problem, shift), budget))


def solutions(
    problem: Problem,
    budget: Budget,
    count: int | None = None,
    chances: tuple[float, float] = (1.0, 1.0),
    upright: bool = False,
    reach: float = 0.0,
) -> Iterator[Solution]:
    """The integral at ever smaller steps. A `count` of jumps has these chances, in cash and in shares.

    Up to the frequency `reach`, the integrand may come back in peaks as narrow as its first.
    """
    return _integrals(problem, Integrand(problem, count), budget, chances, upright, reach)


def _integrals(
    problem: Problem,
    integrand: Integrand,
    budget: Budget,
    chances: tuple[float, float] = (1.0, 1.0),
    upright: bool = False,
    reach: float = 0.0,
) -> Iterator[Solution]:
    payoff = problem.contract.payoff
    cash, shares = chances[0] * integrand.cash, chances[1] * payoff.shares * problem.prepaid_share
    if integrand.level == -math.inf:
        values = integrand.left_by(cash, shares)[0] * (payoff.side > 0)
        yield Solution(values, 4 * EPSILON * np.abs(values) * (1 + integrand.years))
        return
    centre, scale = integrand.crossing()
    bend, end = integrand.arms(centre, scale, _UPRIGHT if upright else _BENDS)
    forward, forward_size = integrand.forward(centre, cash, shares)
    rounding = EPSILON * (4 + problem.exponent)
    end = max(end, math.asinh(reach / scale))
    first = _FIRST_STEP
    while first * reach > scale and first > 2 * _LEAST_STEP:
        first /= 2
    step = first
    while step >= _LEAST_STEP:
        t = np.arange(0.0, end + step / 2, step)
        budget.require(3e-7 * t.size)
        z, exponents, terms = integrand.terms(centre, scale, bend, t)
        terms[0] /= 2
        factors, sizes = integrand.factors(z)
        sizes *= step * np.abs(terms)
        is_lost = step * np.abs(terms).sum() < 1e-25
        terms = step * terms * factors
        fine, coarse, coarser = (k * terms[:, ::k].sum(axis=1).real for k in (1, 2, 4))
        # The error falls like exp(-c/step). The second difference guards against a lucky first.
        implied = (coarse - coarser) ** 2 / (np.abs(terms).sum(axis=1) + 1e-300)
        change = np.maximum(np.abs(fine - coarse), implied)
        if upright:
            is_aliased = np.abs(np.diff(exponents.imag)) > _ALIASED_TURN
            change += _ALIASED_DEVIATIONS * np.linalg.norm(terms[:, 1:][:, is_aliased], axis=1)
        shared = sizes @ (rounding + integrand.roundings(z, exponents))
        shared += _TAIL_LENGTH * sizes[:, -1] / step + rounding * forward_size
        if is_lost:  # the search for a saddle gave up here, so only the size is sure
            shared += sizes.sum(axis=1)
        is_settled = (change <= shared).all()
        if is_settled or step < first:  # one more level costs little, and squares the error
            yield Solution(forward + payoff.side * fine, change + shared)
        if is_settled:
            return
        step /= 2
