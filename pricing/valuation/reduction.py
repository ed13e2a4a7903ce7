"""Baskets that are one asset in disguise: a geometric one, a basket of one, or an exchange option."""

import math
from dataclasses import replace

import numpy as np

from pricing.core.basket import EARLY_EXERCISE, Basket, pack
from pricing.core.contract import CONTINUOUS, Dates, ResolvedContract
from pricing.core.fields import MAX_AMOUNT, MIN_LEVEL
from pricing.core.problem import Engine, Problem, Solution, Task
from pricing.core.process import NO_JUMPS, NormalJumps, Process
from pricing.core.states import Payoff
from pricing.core.term_structures import ForwardCurve, TermStructures
from pricing.numerics.arrays import Floats
from pricing.valuation.initial_events import InitialEvents
from pricing.valuation.selection import BASKET_ENGINES, has_settings
from pricing.valuation.trade import CONTINUOUS_TOLERANCE, DEFAULT_TOLERANCE, Trade

# Beyond this log growth over the life, the one-asset engines leave the range of floats.
_MOST_GROWTH = 400
# The payoffs for which the reductions are proved. Early exercise is the only event that they carry.
_PAYOFFS = ("weighted_sum", "geometric", "max", "min")


class Reduction(Trade):
    """A basket as a trade on one asset.

    At the state x the basket is worth exp(numeraire·x) times that trade, with its spot moved by
    the factor exp(exposure·x).
    """

    def __init__(self, problem: Problem, scale: float, exposure: Floats, numeraire: Floats) -> None:
        super().__init__(InitialEvents(problem.contract), problem)
        self._basket_scale = scale
        self._exposure = exposure
        self._numeraire = numeraire

    def usual_tolerance(self, engine: Engine[Problem, Task]) -> float:
        is_american = self.problem.features & CONTINUOUS
        return (CONTINUOUS_TOLERANCE if is_american else DEFAULT_TOLERANCE) * self._basket_scale

    def expand(self, solution: Solution) -> Solution:
        """The basket's solution, by the chain rule."""
        exposure = self._exposure
        numeraire = self._numeraire
        level = self.scale / self._basket_scale
        squares = np.outer(exposure, exposure)
        mixed = np.outer(exposure, numeraire) + np.outer(numeraire, exposure)
        by_price = pack(1.0, numeraire, np.outer(numeraire, numeraire))
        by_delta = pack(0.0, exposure, squares + mixed)
        by_gamma = pack(0.0, np.zeros_like(exposure), squares)
        chain = level * np.column_stack((by_price, by_delta, by_gamma))
        boundary = None  # an exchange option's is a ratio of spots, which a result has no place for
        if solution.boundary is not None and not numeraire.any():
            shift = math.log(level)
            boundary = [(time, low + shift, high + shift) for time, low, high in solution.boundary]
        errors = np.abs(chain) @ solution.errors
        return replace(solution, values=chain @ solution.values, errors=errors, boundary=boundary)


def _process(basket: Basket, exposure: Floats, numeraire: Floats) -> Process:
    """The law of exposure·x under the numeraire's measure, which tilts the jumps."""
    volatility = math.sqrt(max(float(exposure @ basket.covariance @ exposure), 0.0))
    for intensity, means, covariance in basket.jumps:
        tilt = math.exp(numeraire @ means + numeraire @ covariance @ numeraire / 2)
        mean = float(exposure @ (means + covariance @ numeraire))
        deviation = math.sqrt(max(float(exposure @ covariance @ exposure), 0.0))
        if mean or deviation:
            return Process(volatility, NormalJumps(intensity * tilt, mean, deviation))
    return Process(volatility, NO_JUMPS)


def _exercise(basket: Basket) -> Dates | None:
    if basket.times is not None and basket.exercise_today:
        return Dates(np.append(0.0, basket.times))
    return None if basket.is_european else Dates(basket.times)


def _resolution(basket: Basket) -> tuple[int | None, int | None, int | None, int | None]:
    return basket.grid_points, basket.time_steps, basket.paths, basket.seed


def _one_amount(basket: Basket, scale: float) -> Reduction | None:
    """A geometric basket, or a basket of one."""
    if basket.payoff != "geometric" and basket.assets > 1:
        return None
    (exposure,) = basket.exposures
    spot = float(basket.amounts[0]) * scale
    growth = float(basket.cumulants(basket.exposures)[0])
    in_range = MIN_LEVEL <= spot <= MAX_AMOUNT and abs(growth) * basket.maturity < _MOST_GROWTH
    if basket.strike < 0 or not in_range:
        return None
    cash = np.zeros(basket.assets)
    process = _process(basket, exposure, cash)
    payoff = Payoff.vanilla(basket.side, basket.strike * scale)
    contract = ResolvedContract.paying(basket.maturity, payoff, exercise=_exercise(basket))
    income = basket.rate - growth
    problem = Problem(spot, basket.rate, income, process, contract, 0.0, *_resolution(basket))
    if basket.curve:  # the underlying grows by the rate times the sum of the powers
        yields = (basket.curve.rates - basket.rate) * (1 - exposure.sum()) + income
        variance = ForwardCurve.flat(process.volatility**2)
        curves = basket.curve, basket.curve._replace(rates=yields), variance
        problem = problem.with_terms(TermStructures(*curves, *np.empty((3, 0))))
    return Reduction(problem, scale, exposure, cash)


def _legs(basket: Basket) -> tuple[int, int] | None:
    """The asset that is received and the one that is given up, if the option is an exchange.

    The better of two assets is one of them, and the right to exchange it for the other. That holds
    under early exercise only if the first pays no yield, so that it does not matter when it comes.
    """
    if basket.assets != 2 or basket.strike:
        return None
    if basket.payoff == "weighted_sum" and basket.amounts.min() < 0 < basket.amounts.max():
        received = int(np.argmax(basket.side * basket.amounts))
        return received, 1 - received
    if basket.payoff == "max" and basket.side > 0 and not basket.yields.all():
        given = int(np.argmin(np.abs(basket.yields)))
        return 1 - given, given
    return None


def _exchange(basket: Basket, scale: float) -> Reduction | None:
    """Counted in the asset received, an exchange is a put on the one given up (Margrabe).

    The yield of the asset received takes the place of the rate, which drops out.
    """
    if (legs := _legs(basket)) is None:
        return None
    received, given = legs
    amounts = np.abs(basket.amounts) * scale
    if not MIN_LEVEL <= amounts.min() <= amounts.max() <= MAX_AMOUNT:
        return None
    if not np.abs(basket.yields).sum() * basket.maturity < _MOST_GROWTH:
        return None
    numeraire = np.eye(2)[received]
    exposure = np.eye(2)[given] - numeraire
    put = Payoff.vanilla(-1, float(amounts[received]))
    events = {"exercise": _exercise(basket), "sure_shares": float(basket.payoff == "max")}
    contract = ResolvedContract.paying(basket.maturity, put, **events)
    spot = float(amounts[given])
    rate = float(basket.yields[received])
    income = float(basket.yields[given])
    process = _process(basket, exposure, numeraire)
    problem = Problem(spot, rate, income, process, contract, 0.0, *_resolution(basket))
    return Reduction(problem, scale, exposure, numeraire)


def reduce(basket: Basket, scale: float) -> Reduction | None:
    """The same trade on one asset, if there is one. `scale` is the unit of the basket's amounts."""
    if basket.payoff not in _PAYOFFS or not basket.features <= EARLY_EXERCISE:
        return None
    if len(basket.jumps) > 1:  # no one-asset model has two laws of jumps
        return None
    return _one_amount(basket, scale) or _exchange(basket, scale)


def is_wanted(basket: Basket, engine: str) -> bool:
    """Whether a request for this engine should go to the one-asset engines, if it can."""
    if engine != "auto":
        return all(engine != own.name for own in BASKET_ENGINES)
    # A European exchange has a closed form in `quadrature`, and settings are for the basket's grid.
    return len(basket.amounts) == 1 or not (basket.is_european or has_settings(basket))
