"""Geometric averages. The log of one is a weighted sum of the steps of the log spot.

A step's weight is that of the fixings after it. With a floating strike the average is taken over the final
spot, with the asset as numeraire, and a step's weight is that of the fixings before it. Either way the
option is a European on a variable whose exponent is known: normal under Black-Scholes (Kemna and Vorst
1990), a sum over the steps under a Lévy model, and an affine recursion over them under Heston and Bates.

Tested against published values, nested quadrature, and Riccati's equations integrated step by step.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import ResolvedContract
from pricing.core.problem import Problem, Slopes, Solution, Task
from pricing.core.process import NO_JUMPS, Jumps, LevyJumps, Process
from pricing.core.states import Payoff
from pricing.core.term_structures import ForwardCurve
from pricing.core.variance import SquareRoot
from pricing.engines.analytic import fourier
from pricing.methods.averaging import Fixings, average_of, over_fixings, steps
from pricing.methods.black_scholes import black_scholes
from pricing.methods.revivals import comb_of
from pricing.numerics.arrays import EPSILON, Complexes, Floats

# The formula needs some variance, and this much moves no float.
_LEAST_VARIANCE = 1e-40
# Under stochastic volatility the contour keeps between 0 and 1, where every such moment is finite.
_STRIP = -1e-9, 1 + 1e-9
# A normal law's transform is under 1e-19 at this frequency, times its deviation.
_QUIET = 9.4
# The steps and points taken at once, and the time for each pair of them.
_BLOCK = 2**15
_LEVY_SECONDS = 1e-7
_AFFINE_SECONDS = 8e-7
_USUAL_POINTS = 2000


def declines(problem: Problem) -> str | None:
    """What keeps the closed forms from this problem's average."""
    volatility, jumps, factor, _ = problem.process
    if not average_of(problem).is_geometric:
        return "an arithmetic average"
    if factor and factor.variance_jump:
        return "an average under a variance that jumps"
    if comb_of(jumps) and not volatility:
        return "an average under jumps of nearly one size, with no diffusion"
    return None


def _random_part(
    law: Jumps | SquareRoot, loads: Floats, lengths: Floats, budget: Budget
) -> LevyJumps:
    """The sum of the steps times their loads, without the diffusion of a Lévy model."""

    def exponent(z: Any) -> Any:
        points = z.ravel().astype(np.complex128)
        total: Complexes = np.zeros_like(points)
        loading: Complexes = np.zeros_like(points)
        count = max(_BLOCK // points.size, 1)
        for end in range(loads.size, 0, -count):
            block = slice(max(end - count, 0), end)
            loaded: Complexes = points * loads[block, None]
            if isinstance(law, SquareRoot):
                budget.require(_AFFINE_SECONDS * loaded.size)
                added, loading = law.through_steps(loaded, lengths[block], loading)
            else:
                budget.require(_LEVY_SECONDS * loaded.size)
                added = (lengths[block, None] * law.exponent(loaded)).sum(axis=0)
            total += added
        if isinstance(law, SquareRoot):
            total += law.start * loading
        return (total if np.iscomplexobj(z) else total.real).reshape(z.shape)

    if isinstance(law, SquareRoot):
        return LevyJumps(exponent, _STRIP)
    least, most = law.moments
    return LevyJumps(exponent, (least / loads.max(), most / loads.max()))


class _Reduction:
    """The option as a European on one variable, which is a power of the spot times a random factor."""

    def __init__(self, problem: Problem) -> None:
        average = average_of(problem)
        past = average.past_share
        self.floats = average.strike is None
        self.log_past = past * math.log(average.past_average / problem.spot)
        self.exponent = problem.exponent
        self.years = problem.contract.maturity
        self.latest = Solution(np.zeros(3), np.full(3, math.inf))  # the European's, in our units
        if average.strike is None:
            self.payoff = Payoff.vanilla(-average.side, 1.0)
            self.numeraire = problem.prepaid_share
            slope = -past
        else:
            self.payoff = Payoff.vanilla(average.side, average.strike / problem.spot)
            self.numeraire = problem.discount
            slope = 1 - past
        # From the European's price, delta and gamma to ours. `slope` is that power.
        own = 1.0 if self.floats else 0.0
        self.chain_rule = np.array([[1, 0, 0], [own, slope, 0], [0, -past * (1 - past), slope**2]])

    def european(self, log_forward: float, variance: float, jumps: Jumps = NO_JUMPS) -> Problem:
        """The European, over one year with no rates. The forward leaves out the past."""
        forward = math.exp(self.log_past + log_forward)
        if not forward:
            raise OverflowError
        contract = ResolvedContract.paying(1.0, self.payoff)
        return Problem(forward, 0.0, 0.0, Process(math.sqrt(variance), jumps), contract, 0.0)

    def restored(self, european: Problem, solution: Solution, travel: float) -> Solution:
        """Our solution from the European's. Rounding moves its log forward by `travel` epsilons."""
        value, delta, gamma = np.abs(solution.values).tolist()
        blur = EPSILON * (travel + 8 * (1 + abs(self.log_past) + self.exponent))
        # Gamma's slope is about its square near the money, and a few dozen times more in the wings.
        errors = solution.errors + blur * np.array(
            [value + delta, delta + gamma, 40 * gamma * (1 + gamma)]
        )
        unit = self.numeraire * european.spot
        self.latest = own = Solution(unit * solution.values, unit * errors)
        return Solution(self.chain_rule @ own.values, np.abs(self.chain_rule) @ own.errors)

    def slopes(self, duration: float, shifts: tuple[float, float] | None) -> Slopes:
        """Vega and the rhos of the latest solution, which move the European's forward and variance.

        `duration` is the loads' sum over time. `shifts` are the sums of the loads and of their squares
        over the variance that vega adds, if it shifts a diffusion.
        """
        linear, square = shifts or (0.0, 0.0)
        # Of the rate and the yield, one discounts the numeraire and the other lowers the forward.
        own, other = [-self.years, duration, 0.0], [0.0, -duration, 0.0]
        rhos = (other, own) if self.floats else (own, other)
        rows = np.array([[0.0, (square - linear) / 2, square / 2], [0.0, 0.0, 0.0], *rhos])
        errors = np.abs(rows) @ self.latest.errors
        errors[0] += linear * self.latest.errors[1]  # the difference rounds
        errors[0 if shifts is None else 1 : 2] = math.inf
        return Slopes(rows @ self.latest.values, errors)

    def normal(self, mean: float, variance: float, travel: float) -> Solution:
        """The solution if the variable's log is normal."""
        european = self.european(mean + variance / 2, max(variance, _LEAST_VARIANCE))
        return self.restored(european, black_scholes(european), travel)


def _on_fixings(problem: Problem, fixings: Fixings) -> Task:
    reduction = _Reduction(problem)
    lengths, growths, variances = steps(problem, fixings.dates)
    law = problem.process.factor or problem.process.jumps
    if reduction.floats:
        loads = average_of(problem).past_share + fixings.weights[:-1].cumsum()
        growths = -growths
        law = law if law is NO_JUMPS else law.mirrored()
    else:
        loads = fixings.weights[:0:-1].cumsum()[::-1]
    loads = np.minimum(loads, 1.0)
    if isinstance(law, SquareRoot):
        variances = np.zeros(lengths.size)
        drifts = growths
        seconds = _AFFINE_SECONDS
        # The terms of its exponent that cancel.
        scale = law.start + law.inflow / (law.reversion or 1.0) + law.intensity
    else:
        drifts = growths - variances / 2 - law.compensator * lengths
        seconds = _LEVY_SECONDS
        scale = abs(law.compensator)
    mean = float(loads @ drifts)
    variance = float(loads**2 @ variances)
    travel = float(np.abs(drifts).sum()) + variance + scale * problem.contract.maturity
    travel *= 8 + loads.size

    def solutions(budget: Budget) -> Iterator[Solution]:
        if law is NO_JUMPS or not loads.any():
            yield reduction.normal(mean, variance, travel)
            return
        jumps = _random_part(law, loads, lengths, budget)
        european = reduction.european(mean + variance / 2 + jumps.compensator, variance, jumps)
        # A comb's exponent is huge on a bent contour, and only the diffusion is sure to end its peaks.
        comb = None if isinstance(law, SquareRoot) else comb_of(law)
        upright = isinstance(law, SquareRoot) or comb is not None
        has_gaps = comb and comb.intensity * lengths.sum() > 1
        reach = _QUIET / math.sqrt(max(variance, _LEAST_VARIANCE)) if has_gaps else 0.0
        for solution in fourier.solutions(european, budget, upright=upright, reach=reach):
            yield reduction.restored(european, solution, travel)

    def slopes(shift: ForwardCurve, _: Budget) -> Iterator[Slopes]:
        added = shift.over(fixings.dates, lengths)
        shifts = (float(loads @ added), float(loads**2 @ added))
        is_diffusion = problem.process.volatility and not problem.process.factor
        yield reduction.slopes(float(loads @ lengths), shifts if is_diffusion else None)

    forecast = 1e-4 + (law is not NO_JUMPS) * seconds * _USUAL_POINTS * loads.size
    return Task(forecast, solutions, slopes=slopes)


def _continuous_normal(problem: Problem) -> Task:
    """Under Black-Scholes. Between the market's dates the load is a straight line in time."""
    average = average_of(problem)
    reduction = _Reduction(problem)
    start, end = average.window
    dates = problem.fixed_dates
    lengths, growths, variances = steps(problem, dates)
    falls = np.diff(problem.terms.fallen(dates)) if problem.terms else np.zeros(growths.size)
    loads = (1 - average.past_share) * ((end - dates) / (end - start)).clip(0.0, 1.0)
    sign = 1.0
    if reduction.floats:
        loads, sign = 1 - loads, -1.0
    first, last = loads[:-1], loads[1:]
    drifts = sign * (growths + falls) - variances / 2
    middles, squares = (first + last) / 2, (first**2 + first * last + last**2) / 3
    mean = float(middles @ drifts - sign * last @ falls)
    variance = float(squares @ variances)
    travel = (8 + dates.size) * float(np.abs(drifts).sum() + falls.sum() + variance)

    def slopes(shift: ForwardCurve, _: Budget) -> Iterator[Slopes]:
        added = shift.over(dates, lengths)
        shifts = float(middles @ added), float(squares @ added)
        yield reduction.slopes(float(middles @ lengths), shifts)

    return Task(1e-4, lambda _: iter([reduction.normal(mean, variance, travel)]), slopes=slopes)


def plan(problem: Problem) -> Task:
    """The work on a geometric average."""
    is_normal = problem.process.jumps is NO_JUMPS and not problem.process.factor
    if is_normal and average_of(problem).times is None:
        return _continuous_normal(problem)
    return over_fixings(problem, _on_fixings)
