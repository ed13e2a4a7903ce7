"""From a basket request to a result."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pricing.baskets.request import BasketRequest, BasketResult
from pricing.core.budget import Budget, Limits
from pricing.core.problem import ALLOWANCES
from pricing.methods.convergence.refinement import refusing
from pricing.request import validate
from pricing.valuation import basket_greeks
from pricing.valuation.basket_planning import BasketValuation
from pricing.valuation.basket_trade import resolve
from pricing.valuation.intake import admit
from pricing.valuation.reporting import diagnose


class BasketJob:
    """A basket request that an engine has accepted and planned."""

    def __init__(self, request: BasketRequest, limits: Limits) -> None:
        self._request = request
        scale = max(request.market.spots)
        self._limits, self._warnings = admit(request, request.market, request.contract, limits)
        with refusing(self._limits):
            basket, self._kept = resolve(request)
            self._valuation = BasketValuation(
                basket, scale, request.engine, request.tolerance, self._limits.seconds
            )

    @property
    def seconds(self) -> float:
        """A forecast of the time that `run` will take."""
        return self._valuation.seconds

    def run(self) -> BasketResult:
        """Solve, once. The time limit counts from here."""
        request = self._request
        kept = self._kept
        valuation = self._valuation
        budget = Budget(self._limits)
        spots = np.array(request.market.spots)
        scale = valuation.scale
        count = kept.size
        started = time.perf_counter() - valuation.planning_seconds
        shares = spots[kept] / scale
        units = np.concatenate(([1.0], shares, np.outer(shares, shares).ravel()))
        wanted = valuation.tolerance / scale * np.repeat(ALLOWANCES, [1, count, count**2]) * units
        delta = np.zeros(spots.size)
        gamma = np.zeros((spots.size, spots.size))
        warnings = list(self._warnings)
        more = dict[str, Any]()
        with refusing(self._limits):
            solution = valuation.solve(wanted, budget.share(2) if request.greeks else budget)
            values, errors = solution.values / units, solution.errors / units
            price = max(0.0, values[0] * scale)
            delta[kept] = values[1 : 1 + count]
            gamma[np.ix_(kept, kept)] = values[1 + count :].reshape(count, count) / scale
            gamma = (gamma + gamma.T) / 2
            if request.greeks:
                more, doubts = basket_greeks.compute(
                    request, valuation, budget, price, delta, gamma
                )
                warnings += doubts
        worst = replace(
            solution,
            errors=np.array([errors[0], errors[1 : 1 + count].max(), errors[1 + count :].max()]),
        )
        diagnostics = diagnose(
            valuation.engine, worst, scale, valuation.tolerance, warnings, started
        )
        return BasketResult(
            id=request.id,
            price=price,
            delta=delta.tolist(),
            gamma=gamma.tolist(),
            diagnostics=diagnostics,
            **more,
        )


def price_basket(request: BasketRequest | Mapping[str, Any]) -> BasketResult:
    """Price one basket option. Raises PricingError if it is invalid, unsupported or too expensive.

    Without a `time_limit` in the request, the limit is ten seconds.
    """
    checked = validate(BasketRequest, request)
    return BasketJob(checked, Limits(checked.time_limit or Limits().seconds)).run()
