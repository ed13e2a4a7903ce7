"""What is particular to a request for a basket: its bumps, and the fields of its result."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pricing.baskets.request import BasketRequest, BasketResult
from pricing.core.basket import Basket
from pricing.core.budget import Budget
from pricing.core.problem import Notice, Solution
from pricing.methods.basket_axes import normals
from pricing.numerics.arrays import Floats
from pricing.valuation import reduction
from pricing.valuation.basket_trade import BasketTrade, resolve
from pricing.valuation.european_greeks import european_greeks
from pricing.valuation.planning import AnyTrade, Valuation
from pricing.valuation.promises import ZERO_VOLATILITY_SCALE, Input, Moves, bumps_for, scales
from pricing.valuation.slopes import FirstOrder, Measured

# A price this near the payoff, over the basket's size, may be the payoff after rounding.
_TIE = 1e-13
# The scale of a volatility is at least this share of it.
_LEAST_SHARE = 0.01


def _aged(basket: Basket, years: float) -> Basket:
    if not basket.maturity:  # the payoff is fixed, and earns interest until it is paid
        return basket.scaled(math.exp(basket.rate * years))
    times = None if basket.times is None else basket.times - years
    basket = basket._replace(maturity=basket.maturity - years, times=times)
    if basket.curve:
        curve = basket.curve.aged(years)
        basket = basket._replace(curve=curve, rate=curve.mean(basket.maturity))
    return basket


def _uncancelled(basket: Basket) -> Floats:
    """For each asset, the volatility across the payoff's kink, counted in that asset's own moves.

    It is small where correlated assets cancel, and so small a move in one volatility reshapes the price.
    """
    own = np.eye(basket.assets)
    if basket.is_extremum:
        rows = (own[:, None] - own)[np.triu_indices(basket.assets, 1)]
    else:
        rows = normals(basket, np.zeros((1, basket.assets)))
    variances = np.abs((rows @ basket.covariance * rows).sum(axis=1, keepdims=True))
    return np.asarray(np.where(rows != 0, np.sqrt(variances) / np.abs(rows), math.inf).min(axis=0))


class SeveralAssets:
    """A request for a basket, resolved. It has the methods of `OneAsset`."""

    result_type = BasketResult
    greeks_per_asset = ("vega", "vanna", "volga", "charm", "yield_rho")
    warnings = ()

    def __init__(self, request: BasketRequest) -> None:
        self.request = request
        self._whole = resolve(request)
        self._basket = basket = self._whole.problem
        self.scale = self._whole.scale
        self.trade: AnyTrade = self._whole
        if reduction.is_wanted(basket, request.engine):
            self.trade = reduction.reduce(basket, self.scale) or self._whole
        self.has_early_exercise = basket.exercise_today or not basket.is_european
        greeks = request.greeks or ()
        self.bump_count = len(bumps_for(greeks))
        bumped = [name for name in greeks if self.has_early_exercise or name in ("vanna", "volga")]
        self.bump_count += (basket.assets - 1) * len({"vega", "yield_rho"} & {*bumps_for(bumped)})

    def read(self, solution: Solution) -> tuple[dict[str, Any], Solution]:
        if isinstance(self.trade, reduction.Reduction):
            solution = self.trade.expand(solution)
        kept = self._whole.kept
        starts = [0, 1, 1 + kept.size]  # of the price, the deltas and the gammas
        values = solution.values / self._whole.units
        delta = np.zeros(self._whole.spots.size)
        delta[kept] = values[1 : starts[2]]
        gamma = np.zeros((delta.size, delta.size))
        gamma[kept[:, None], kept] = values[starts[2] :].reshape(kept.size, kept.size) / self.scale
        fields = {
            "price": max(0.0, values[0] * self.scale),
            "delta": delta.tolist(),
            "gamma": ((gamma + gamma.T) / 2).tolist(),
        }
        worst = np.maximum.reduceat(solution.errors / self._whole.units, starts)
        boundary = solution.boundary
        if boundary and (shift := self._whole.log_discount):  # it is of the discounted amounts
            boundary = [(time, low - shift, high - shift) for time, low, high in boundary]
        return fields, replace(solution, errors=worst, boundary=boundary)

    def deltas(self, trade: AnyTrade, solution: Solution) -> tuple[Floats, Floats]:
        """A moved trade's deltas and their errors."""
        if isinstance(trade, reduction.Reduction):
            solution = trade.expand(solution)
        whole = self._whole
        rows = np.zeros((2, whole.spots.size))
        numbers = np.array([solution.values, solution.errors]) / whole.units
        rows[:, whole.kept] = numbers[:, 1 : 1 + whole.kept.size]
        return rows[0], rows[1]

    def greeks_by_formula(
        self, base: Valuation[AnyTrade], fields: dict[str, Any], budget: Budget
    ) -> tuple[dict[str, Any], list[Notice]]:
        if self.has_early_exercise:
            return {}, []
        return european_greeks(self.request, self._whole, base, budget, fields)

    def slopes(
        self, base: Valuation[AnyTrade], fields: dict[str, Any], budget: Budget
    ) -> Iterator[dict[str, Measured]]:
        """Theta under a diffusion, from the pricing equation, if the holder surely waits."""
        basket = self._basket
        if basket.jumps or not basket.covariance.diagonal().all() or "seed" in base.engine.settings:
            return
        solution = self.trade.finish(base.sums[-1])
        if isinstance(self.trade, reduction.Reduction):
            solution = self.trade.expand(solution)
        paid = float(basket.gain(basket.amounts)) if basket.exercise_today else 0.0
        if paid > 0 and paid > solution.values[0] - 2 * solution.errors[0] - _TIE * basket.size:
            return
        rate = float(basket.curve.rates[0]) if basket.curve else basket.rate
        weights = np.concatenate(([rate], basket.yields - rate, -basket.covariance / 2), None)
        theta, error = float(weights @ solution.values), float(np.abs(weights) @ solution.errors)
        yield {"theta": Measured(self.scale * theta, self.scale * error)}

    @property
    def deviation(self) -> float:
        return math.sqrt(self._basket.maturity * self._basket.covariance.diagonal().mean())

    def bumps(self) -> list[Input]:
        basket = self._basket
        maturity = basket.maturity
        next_date = maturity if basket.times is None else basket.times[0]
        if basket.curve:
            next_date = min(next_date, basket.curve.knots[1])
        drift = maturity * np.abs(basket.drifts).max()
        theta, rho = scales(self.deviation, drift, maturity, next_date)
        of_yield = rho
        if lag := self._whole.lag:
            _, rho = scales(self.deviation, drift, maturity + lag, next_date)
            theta = theta or min(lag, 1.0)
        rates = basket.curve.rates.tolist() if basket.curve else [basket.rate]
        unbent = 0.0 if self.has_early_exercise else math.inf
        inputs = [Input("theta", theta), Input("rho", rho, bend=unbent + min(map(abs, rates)))]
        yields = self.request.market.dividend_yields or [0.0] * self._whole.spots.size
        across = np.full(len(yields), math.inf)
        if not self.has_early_exercise:  # with it, the differences shorten their own step
            across[self._whole.kept] = _uncancelled(basket)
        for asset, volatility in enumerate(self.request.model.volatilities):
            scale = (volatility or ZERO_VOLATILITY_SCALE) if maturity else 0.0
            scale = float(np.clip(across[asset], _LEAST_SHARE * scale, scale))
            inputs.append(Input("vega", scale, asset=asset))
            inputs.append(
                Input("yield_rho", of_yield, asset=asset, bend=unbent + abs(yields[asset]))
            )
        return inputs

    def moved(self, moves: Moves) -> AnyTrade:
        """The trade after these moves, reduced to one asset if the request's was."""
        sizes = {name: np.zeros(self._whole.spots.size) for name in FirstOrder._fields}
        for source, size in moves:
            sizes[source.name][source.asset or 0] = size
        basket = self._shifted(sizes["vega"]) if sizes["vega"].any() else self._basket
        basket = basket._replace(yields=basket.yields + sizes["yield_rho"][self._whole.kept])
        if rate := float(sizes["rho"][0]):
            basket = basket.scaled(math.exp(-rate * self._whole.lag))
            curve = basket.curve.shifted(rate) if basket.curve else None
            basket = basket._replace(rate=basket.rate + rate, curve=curve)
        if years := float(sizes["theta"][0]):
            basket = _aged(basket, years)
        whole = BasketTrade(basket, self._whole.spots, self._whole.kept)
        return whole if self.trade is self._whole else reduction.reduce(basket, self.scale) or whole

    def _shifted(self, shifts: Floats) -> Basket:
        volatilities = shifts + self.request.model.volatilities
        if volatilities.min() < 0:
            raise ValueError("a volatility cannot be negative")
        model = self.request.model.model_copy(update={"volatilities": tuple(volatilities.tolist())})
        return resolve(self.request.model_copy(update={"model": model})).problem
