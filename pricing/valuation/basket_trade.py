"""A basket request resolved into years, and into the assets that have a weight."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from pricing.baskets.request import BasketMerton, BasketOption, BasketRequest
from pricing.contracts.schedule import Life, Schedule
from pricing.core.basket import Basket, JumpSource, pack, spread
from pricing.core.budget import Budget, OutOfTimeError
from pricing.core.problem import ALLOWANCES, Engine, Legs, Solution
from pricing.engines import quadrature
from pricing.errors import refusal
from pricing.methods.convergence.refinement import refine
from pricing.numerics.arrays import Floats, Integers
from pricing.valuation.initial_events import exercise_today
from pricing.valuation.settlement import deferral

# The default tolerance, times the largest spot.
BASKET_TOLERANCE = 1e-5
# The European that holds an American up is priced to this share of the American's error.
_FLOOR_SHARE = 0.1


class BasketTrade:
    """A request's basket with no tolerance yet. It has the methods of a `Trade` on one asset."""

    def __init__(
        self,
        problem: Basket,
        spots: Floats,
        kept: Integers,
        lag: float = 0.0,
        log_discount: float = 0.0,
    ) -> None:
        self.problem = problem
        # The years by which payments lag. The problem's amounts are already discounted over them.
        self.lag = lag
        self.log_discount = log_discount
        self.spots = spots
        self.kept = kept  # the assets that have a weight
        self.assets = kept.size
        self.scale: float = max(spots.tolist())
        shares = spots[kept] / self.scale
        # An engine's numbers over these are the price over the scale, delta, and gamma times it.
        self.units = np.concatenate(([1.0], shares, (shares[:, None] * shares).ravel()))
        self.allowances = ALLOWANCES.repeat([1, kept.size, kept.size**2]) * self.units

    def usual_tolerance(self, engine: Engine[Basket, Legs]) -> float:
        return BASKET_TOLERANCE * self.scale

    def plan(self, engine: Engine[Basket, Legs], tolerance: float) -> Legs:
        return engine.plan(self.problem._replace(tolerance=tolerance))

    def finish(self, solution: Solution) -> Solution:
        basket = self.problem
        if not basket.exercise_today:
            return solution
        slopes = basket.slopes(np.zeros((1, basket.assets)))[0]
        bends = np.outer(slopes, basket.powers) if basket.payoff == "geometric" else np.diag(slopes)
        now = pack(float(basket.gain(basket.amounts)), slopes, bends)
        solution = solution.copy()
        exercise_today(now, basket.size, solution)
        return solution

    def european(self, error: float, budget: Budget) -> Solution | None:
        """The trade without early exercise, if the budget allows it to within this error."""
        tolerance = _FLOOR_SHARE * error
        times = np.array([self.problem.maturity])
        wanted = spread(tolerance, math.inf, math.inf, self.assets)
        with contextlib.suppress(OutOfTimeError, MemoryError, ArithmeticError):
            legs = quadrature.plan(self.problem._replace(times=times, tolerance=tolerance))
            floor = refine(legs, lambda solution: solution, wanted, budget)
            if floor.errors[0] <= error:
                return floor
        return None


def _covariance(
    deviations: Sequence[float], correlation: Sequence[Sequence[float]], kept: Integers
) -> Floats:
    scales = np.array(deviations)
    halves = np.array(correlation) * scales * (scales / 2)[:, None]
    matrix: Floats = halves + halves.T
    return matrix if kept.size == scales.size else matrix[kept][:, kept]


def jump_sources(model: BasketMerton, kept: Integers) -> tuple[JumpSource, ...]:
    """The jumps that move these assets."""
    sources = []
    if common := model.common_jumps:
        covariance = _covariance(common.stdevs, common.correlation, kept)
        sources.append(JumpSource(common.intensity, np.array(common.means)[kept], covariance))
    if own := model.own_jumps:
        for unit, i in zip(np.eye(kept.size), kept.tolist(), strict=True):
            covariance = np.diag(own.stdevs[i] ** 2 * unit)
            sources.append(JumpSource(own.intensities[i], own.means[i] * unit, covariance))
    moving = (source for source in sources if source.means.any() or source.covariance.any())
    return tuple(source for source in moving if source.intensity)


def _exercise_times(schedule: Schedule, life: Life) -> Floats | None:
    times, window = schedule.resolve(life, "exercise")
    if window is None:
        return times
    name = "start" if window[0] else "end"
    name += "_date" if getattr(schedule, name) is None else ""
    why = "a basket's continuous exercise lasts its whole life; a count of dates in the window is priced"
    raise refusal("unsupported", f"contract.exercise.{name}", why)


def resolve(request: BasketRequest) -> BasketTrade:
    """The request's trade."""
    market = request.market
    model = request.model
    contract = request.contract
    assert isinstance(contract, BasketOption)
    spots = np.array(market.spots)
    payoff = contract.payoff
    default_weight = 1.0 if payoff in ("max", "min") else 1 / spots.size
    weights = np.array(contract.weights or [default_weight] * spots.size)
    kept = weights.nonzero()[0]
    scale = max(market.spots)
    amounts = (weights * spots)[kept]
    if payoff == "geometric":
        amounts = np.exp([weights @ np.log(spots)])
    if not kept.size or (payoff == "min" and kept.size < spots.size):
        # The underlying is a constant: a geometric basket of one asset to the power 0.
        kept = np.zeros(1, np.int64)
        weights = np.zeros(1)
        amounts = np.full(1, 1.0 if payoff == "geometric" else 1e-100 * scale)
        payoff = "geometric"
    life = contract.life(market.clock)
    maturity = life.maturity
    interest = market.interest(life.clock, maturity)
    times = _exercise_times(contract.exercise, life) if contract.exercise else np.array([maturity])
    starts_today = contract.exercise is not None and (times is None or 0 in times[:1].tolist())
    if not maturity:
        times = np.zeros(1)
    elif contract.exercise and times is not None:
        times = np.concatenate((times[(times > 0) & (times < maturity)], [maturity]))
    covariance = _covariance(model.volatilities, model.correlation, kept)
    basket = Basket(
        payoff,
        1 if contract.option_type == "call" else -1,
        contract.strike / scale,
        amounts / scale,
        weights[kept],
        maturity,
        times,
        interest.mean(maturity),
        np.array(market.dividend_yields or [0.0] * spots.size)[kept],
        covariance if maturity else np.zeros_like(covariance),
        jump_sources(model, kept) if isinstance(model, BasketMerton) and maturity else (),
        0.0,
        **(request.settings.model_dump() if request.settings else {}),
        exercise_today=starts_today,
        curve=interest if interest.knots.size > 1 else None,
    )
    lag, log_discount = deferral(market, contract, starts_today or not basket.is_european)
    basket = basket.scaled(math.exp(log_discount)) if log_discount else basket
    return BasketTrade(basket, spots, kept, lag, log_discount)
