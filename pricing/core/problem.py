"""What passes between the pricer and an engine.

Engines work in units of today's spot S. Their numbers come in threes: the price over S, delta,
and gamma times S. Errors and tolerances take the same form.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pricing.core.budget import Budget, Limits
from pricing.core.contract import Dates, Feature, ResolvedContract, distinct
from pricing.core.process import NO_JUMPS, Family, Jumps, Process
from pricing.core.states import Payoff
from pricing.core.term_structures import ForwardCurve, Term, TermStructures
from pricing.numerics.arrays import Floats
from pricing.numerics.jit import keep_heap

# The wanted accuracy of price, delta and gamma, as multiples of the tolerance over the spot.
ALLOWANCES = np.array([1.0, 1e3, 1e5])
# A stretch whose variance is under this share of the curve's highest counts as having none.
PAUSE = 1e-6
# The largest sets of features that an option can have together, and that a walk can take.
OPTION_EVENTS = frozenset(
    {Feature.BARRIER, Feature.CONTINUOUS_BARRIER, Feature.EXERCISE, Feature.CONTINUOUS_EXERCISE}
    | {Feature.BARRIER_WINDOW, Feature.EXERCISE_WINDOW}
)
_RESETS = frozenset({Feature.RESET, Feature.CONTINUOUS_RESET, Feature.RESET_WINDOW})
STATES = frozenset({Feature.STATES})
ALL_EVENTS = (OPTION_EVENTS, _RESETS, STATES)
_ALL_TERMS = frozenset(Term)
_CURVES = frozenset({Term.CURVES})
_NO_TERMS = frozenset[Term]()


class Notice(NamedTuple):
    """A warning, on its way into a result."""

    code: str
    message: str


class Problem(NamedTuple):
    """A contract in its market, with today's events settled. With `terms`, the rates are averages."""

    spot: float
    rate: float
    dividend_yield: float
    process: Process
    contract: ResolvedContract
    tolerance: float  # over the spot
    grid_points: int | None = None
    time_steps: int | None = None
    paths: int | None = None
    seed: int | None = None
    terms: TermStructures | None = None
    # For a ladder, the logs of its spots over `spot`, which is the largest. Values then have a row
    # for each: price, delta times its spot, and gamma times its square, all over `spot`.
    log_spots: Floats | None = None
    # A nearby problem whose grid to use, so that differences between the two are smooth.
    frozen: "Problem | None" = None
    # Today's fixing made the spot a lookback's strike, and delta must move the two together.
    strike_follows_spot: bool = False

    def with_terms(self, terms: TermStructures) -> "Problem":
        """The problem in this market."""
        rate, income, variance = terms.means(self.contract.maturity)
        process = self.process._replace(volatility=math.sqrt(variance))
        return self._replace(rate=rate, dividend_yield=income, process=process, terms=terms)

    @property
    def family(self) -> Family:
        return self.process.family

    @property
    def features(self) -> frozenset[Feature]:
        return self.contract.features

    @property
    def needs(self) -> frozenset[Term]:
        """The term structures that the average rates cannot stand in for."""
        if self.terms is None:
            return _NO_TERMS
        if any(self.terms.cash.tolist()):
            return _ALL_TERMS
        return _CURVES if self.contract.features else _NO_TERMS

    @property
    def is_scale_free(self) -> bool:
        """Whether the spot's returns are the same from any level."""
        return self.process.surface is None and Term.CASH not in self.needs

    @property
    def fixed_dates(self) -> Floats:
        """The contract's dates, and those on which the market changes."""
        dates = self.contract.dates
        return dates if self.terms is None else distinct(dates, self.terms.dates)

    @property
    def today(self) -> tuple[float, float, float]:
        """The rate, the yield and the diffusion's variance of the first instant."""
        if self.terms is None:
            return self.rate, self.dividend_yield, self.process.volatility**2
        rate, income, variance = (
            float(curve.rates[0])
            for curve in (self.terms.rate, self.terms.income, self.terms.variance)
        )
        return rate, income, variance

    @property
    def growth(self) -> float:
        """The log of the forward over the spot."""
        return (self.rate - self.dividend_yield) * self.contract.maturity

    @property
    def exponent(self) -> float:
        """The size of the exponents in the discount and the forward, by which their rounding grows."""
        return (abs(self.rate) + abs(self.dividend_yield)) * self.contract.maturity

    @property
    def discount(self) -> float:
        """Today's value of one unit of currency at maturity."""
        return math.exp(-self.rate * self.contract.maturity)

    @property
    def prepaid_share(self) -> float:
        """Today's value of one share at maturity, over the spot."""
        return math.exp(-self.dividend_yield * self.contract.maturity)


@dataclass(slots=True)
class Solution:
    """An answer at one resolution, with a bound on its errors."""

    values: Floats
    errors: Floats
    grid_points: int | None = None
    time_steps: int | None = None
    # Sorted (time, lower, upper), in logs of spot over today's spot.
    boundary: list[tuple[float, float, float]] | None = None
    warnings: list[Notice] = field(default_factory=list)
    # From a simulation, the legs' price and delta in each independent run. Only their scatter counts.
    runs: Floats | None = None
    premium: float = 0.0  # what early exercise was seen to add to the price, at least

    def copy(self) -> "Solution":
        """One whose values and errors may be changed."""
        rest = self.grid_points, self.time_steps, self.boundary, self.warnings, self.runs
        return Solution(self.values.copy(), self.errors.copy(), *rest, self.premium)


class Slopes(NamedTuple):
    """Vega, theta, rho and yield rho over the spot, with bounds on their errors.

    Theta brings every date, knot and dividend nearer. The rhos shift a whole curve.
    One that the engine does not give has an infinite error.
    """

    values: Floats
    errors: Floats


# Ever finer `Slopes`, with no moved trade. The curve is the derivative of the forward variance in
# vega's shift: twice the volatility, if that is flat. Under stochastic or local volatility it has
# no use, and under variance gamma it is zero: vega then shifts the jumps, as their `by_volatility` says.
Differentiate = Callable[[ForwardCurve, Budget], Iterator[Slopes]]


class Task(NamedTuple):
    """Planned work."""

    seconds: float  # a forecast of the time to reach the tolerance
    solutions: Callable[[Budget], Iterator[Solution]]  # ever finer, until finer is no better
    # Whether it gives a useful answer in far less time than the forecast.
    degrades: bool = False
    first_seconds: float = 0.0  # a forecast of the time to its first answer
    # If the method can differentiate itself. Called after `solutions`, whose work it may use.
    slopes: Differentiate | None = None


# Tasks whose solutions add up, with these weights, to a contract's.
Legs = list[tuple[float, Task]]


Priced = TypeVar("Priced")  # a Problem or a Basket
Work = TypeVar("Work", Task, Legs)


@dataclass(frozen=True, eq=False)
class Engine(Generic[Priced, Work]):
    """A method, and what it can price."""

    name: str
    # For each family of process, the largest sets of features that it takes together.
    supports: Mapping[Family, tuple[frozenset[Feature], ...]]
    settings: frozenset[str]
    plan: Callable[[Priced], Work]
    # Compiles or loads all its kernels, ahead of any request. A price takes only those that it calls.
    warm: Callable[[], None]
    # Features without which the method has nothing to do.
    needs: frozenset[Feature] = frozenset()
    # What it cannot price in this problem, beyond what the features tell.
    declines: Callable[[Priced], str | None] = lambda _: None
    takes_settings: Callable[[Priced], bool] = lambda _: True
    # Whether it is far better here than the others, in any time, so that `auto` takes it.
    excels: Callable[[Priced], bool] | None = None
    # If given, `auto` prefers it only for a contract with one of these features.
    automatic_for: frozenset[Feature] | None = None
    closed_form: bool = False
    default_tolerance: float | None = None  # times the spot, if not the usual one
    # Whether it reaches continuous events through many dates, which `time_steps` then fixes.
    extrapolates: bool = False
    honours: frozenset[Term] = frozenset()
    any_volatility: bool = False  # whether it keeps its digits however small the volatility
    ladders: bool = False  # whether it takes `log_spots`
    # Whether it follows whole paths. Then `auto` takes it only where no other engine applies.
    simulates: bool = False


def pauses_diffusion(problem: Problem) -> str | None:
    """The `declines` of an engine that needs a diffusion throughout."""
    if problem.terms is None:
        return None
    variances = problem.terms.variance.rates.tolist()
    if min(variances) < PAUSE * max(variances) and problem.needs:
        return "a volatility curve with a stretch of no variance"
    return None


def warmer(
    plan: Callable[[Problem], Task],
    dates: Dates | None = None,
    jumps: Jumps = NO_JUMPS,
    dividend: float = 0.0,
) -> Callable[[], None]:
    """An engine's `warm`. It prices a small put with early exercise, which passes through every kernel."""

    @functools.cache
    def warm() -> None:
        keep_heap()
        exercise = dates or Dates(np.array([0.5]))
        contract = ResolvedContract.paying(1.0, Payoff.vanilla(-1, 1.0), exercise=exercise)
        problem = Problem(1.0, 0.05, 0.0, Process(0.2, jumps), contract, 1e-3)
        if dividend:
            curves = ForwardCurve.flat(0.05), ForwardCurve.flat(0.0), ForwardCurve.flat(0.04)
            dividends = np.array([0.5]), np.zeros(1), np.array([dividend])
            problem = problem.with_terms(TermStructures(*curves, *dividends))
        with np.errstate(all="ignore"):
            next(plan(problem).solutions(Budget(Limits(math.inf))))

    return warm
