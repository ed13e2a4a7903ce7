"""What a calibration asks of the pricing engines: prices, and volatilities of options that are not plain."""

import math
from collections.abc import Sequence

import numpy as np

from pricing.calibration.chain import Chain
from pricing.calibration.request import QuotedOption
from pricing.core.budget import Budget, Limits
from pricing.core.fields import MAX_VOLATILITY
from pricing.implied import ImpliedVolatilityRequest, implied_volatility
from pricing.ladder import LadderRequest, price_ladder
from pricing.market import Market
from pricing.methods.convergence.refinement import refusing
from pricing.models import AnyModel
from pricing.models.gaussian import BlackScholes
from pricing.numerics.arrays import Floats
from pricing.numerics.black_inverse import implied_deviation
from pricing.request import PriceRequest
from pricing.valuation.planning import Valuation
from pricing.valuation.trade import resolve

# Black-Scholes prices are asked for to this much volatility, but to no less than this share of the spot.
_ACCURACY = 1e-5
_FINEST = 1e-9
_MOST_SECANTS = 6
# A secant's step that is this short leaves a small share of itself.
_LAST_STEP = 5e-5
# Beside an exercise boundary the price hardly moves with the volatility, and secants are not to be trusted.
_LEAST_SLOPE = 0.05


def portion(budget: Budget, share: float) -> Limits:
    """Limits with this share of the time left."""
    return Limits(share * budget.share(1).seconds, budget.memory_bytes)


def price(
    market: Market, model: AnyModel, contract: QuotedOption, tolerance: float, limits: Limits
) -> tuple[float, float]:
    """A price and its error, with no work spent on Greeks. Raises PricingError."""
    with refusing(limits):
        trade = resolve(PriceRequest(market=market, model=model, contract=contract))
        valuation = Valuation(trade, "auto", tolerance, limits.seconds)
        solution = valuation.solve(Budget(limits), with_greeks=False)
    return max(float(solution.values[0]), 0.0) * trade.scale, float(
        solution.errors[0]
    ) * trade.scale


def ladder(
    market: Market,
    model: AnyModel,
    contracts: Sequence[QuotedOption],
    tolerance: float,
    limits: Limits,
) -> tuple[Floats, Floats]:
    """The same for many strikes from one walk, if prices scale with the spot and the strike together."""
    middle = contracts[len(contracts) // 2]
    scales = np.array([contract.strike for contract in contracts]) / middle.strike
    request = PriceRequest(market=market, model=model, contract=middle, tolerance=tolerance)
    spots = tuple((market.spot / scales).tolist())
    result = price_ladder(LadderRequest(request=request, spots=spots), limits)
    return scales * result.prices, scales * result.diagnostics.error_estimate


class Inverse:
    """One option's Black-Scholes volatilities, for a run of nearby prices.

    The volatility at which its twin has a price is nearly a straight function of the option's own.
    So a secant through the points already known needs one new price, or none.
    """

    def __init__(self, market: Market, contract: QuotedOption, twin: Chain) -> None:
        self._market = market
        self._contract = contract
        self._twin = twin
        self._known = list[tuple[float, float]]()  # the option's volatility, and the twin's

    def _of_twin(self, value: float) -> float:
        twin = self._twin
        deviation = implied_deviation(twin.logs[0], (value - twin.floors[0]) / twin.units[0])
        return deviation / math.sqrt(twin.maturities[0])

    def _tolerance(self, volatility: float) -> float:
        vega = float(self._twin.vegas(np.array([volatility]))[0])
        return max(_ACCURACY * vega, _FINEST * self._market.spot)

    def price(self, volatility: float, limits: Limits) -> float:
        """The price at this volatility."""
        model = BlackScholes(type="black_scholes", volatility=volatility)
        value, _ = price(self._market, model, self._contract, self._tolerance(volatility), limits)
        if (twin := self._of_twin(value)) > 0:
            self._known.append((volatility, twin))
        return value

    def _by_secants(self, value: float, limits: Limits) -> float | None:
        target = guess = self._of_twin(value)
        for _ in range(_MOST_SECANTS):
            if self._known:
                self._known.sort(key=lambda point: abs(point[1] - target))
                (own, twin), *others = self._known
                apart = (point for point in others if abs(point[0] - own) > _LAST_STEP / 10)
                other = next(apart, None)
                slope = (other[1] - twin) / (other[0] - own) if other else 1.0
                if not slope > _LEAST_SLOPE:
                    return None
                guess = own + (target - twin) / slope
                if abs(guess - own) < (_LAST_STEP if other else _LAST_STEP / 50):
                    return guess
            if not 0 < guess < MAX_VOLATILITY:
                return None
            self.price(guess, limits)
        return None

    def volatility(self, value: float, limits: Limits) -> float:
        """The volatility of this price. Raises PricingError if it fixes none."""
        market, contract = self._market, self._contract
        exercised = self._twin.prompts[0] * contract.side * (market.spot - contract.strike)
        is_clear = value > exercised + _FINEST * market.spot or not self._twin.early[0]
        if is_clear and (found := self._by_secants(value, limits)):
            return found
        request = ImpliedVolatilityRequest(market=market, contract=contract, price=value)
        return implied_volatility(request, limits).volatility
