"""A European basket's vega, rho and theta, which are linear in its price, delta and gamma."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pricing.baskets.engines import quadrature
from pricing.baskets.problem import Basket
from pricing.baskets.request import BasketRequest
from pricing.baskets.trade import resolve
from pricing.baskets.valuation import BasketValuation
from pricing.budget import Budget, OutOfTimeError
from pricing.numerics.arrays import Floats
from pricing.problem import Solution, Task
from pricing.refinement import refine
from pricing.result import PriceWarning

# A Greek is refined to this share of itself, or to the default tolerance. A looser tolerance loosens both.
_SHARE = 1e-3


def _formulas(request: BasketRequest, basket: Basket) -> dict[str, Floats]:
    """For each Greek, rows of factors for the price, and for delta and gamma times their spots."""
    volatilities = np.array(request.model.volatilities)
    count = volatilities.size
    bends = np.zeros((count, 1 + count + count**2))
    for asset, row in enumerate(np.array(request.model.correlation) * volatilities):
        bends[asset, 1 + count * (asset + 1) :][:count] = row
    borrowed = np.repeat([[-1.0, 1.0, 0.0]], [1, count, count**2], axis=1)
    formulas = {"vega": basket.maturity * bends, "rho": basket.maturity * borrowed}
    if not basket.jumps and basket.maturity:
        rate = float(basket.curve.rates[0]) if basket.curve else basket.rate
        formulas["theta"] = -rate * borrowed - volatilities @ bends / 2
        formulas["theta"][0, 1 : 1 + count] += request.market.dividend_yields or 0.0
    return {name: rows for name, rows in formulas.items() if name in (request.greeks or ())}


def _refined(
    base: BasketValuation, factors: Floats, allowed: Floats, budget: Budget
) -> tuple[Floats, Floats]:
    """These sums of the quadrature's numbers and their errors, once they and the price are good."""

    def projected(task: Task) -> Task:
        def solutions(clock: Budget) -> Iterator[Solution]:
            for solution in task.solutions(clock):
                errors = np.abs(factors) @ solution.errors
                worst = max((errors / allowed).max(), solution.errors[0] / tolerance)
                yield Solution(np.append(0.0, factors @ solution.values), np.append(worst, errors))

        return Task(task.seconds, solutions)

    tolerance = base.tolerance / base.scale
    # What the plan leaves out weighs more in a Greek than in the price.
    legs = quadrature.ENGINE.plan(base.basket._replace(tolerance=tolerance / 4))
    legs = [(weight, projected(task)) for weight, task in legs]
    best = refine(legs, lambda solution: solution, np.append(1.0, allowed), budget)
    return best.values[1:], best.errors[1:]


def european_greeks(
    request: BasketRequest,
    base: BasketValuation,
    budget: Budget,
    price: float,
    delta: Floats,
    gamma: Floats,
) -> tuple[dict[str, Any], list[PriceWarning]]:
    """Those of the request's Greeks that follow from the price, delta and gamma.

    Gamma is promised to too few digits for vega, so the quadrature runs again with the Greeks as its aim.
    """
    formulas = _formulas(request, base.basket)
    if not formulas:
        return {}, []
    spots = np.array(request.market.spots)
    names = np.repeat(list(formulas), [len(rows) for rows in formulas.values()])
    factors = np.vstack(list(formulas.values()))
    values = factors @ np.concatenate(
        ([price], delta * spots, np.outer(spots, spots) * gamma), None
    )
    doubts = []
    if base.engine == quadrature.ENGINE.name:
        default = quadrature.ENGINE.default_tolerance * base.scale
        allowed = np.maximum(_SHARE * np.abs(values), default) * max(base.tolerance / default, 1.0)
        kept = np.isin(np.arange(spots.size), resolve(request)[1])
        columns = np.concatenate(([True], kept, np.outer(kept, kept)), None)
        try:
            values, errors = _refined(base, base.scale * factors[:, columns], allowed, budget)
        except OutOfTimeError:
            doubts = ["There was no time to check " + ", ".join(formulas) + "."]
        else:
            doubts = [
                f"{name.capitalize()} may be off by {errors[names == name].max():.2g}."
                for name in formulas
                if (errors > allowed)[names == name].any()
            ]
    found = {name: (values[names == name] + 0.0).tolist() for name in formulas}
    warnings = [PriceWarning(code="greeks_inaccurate", message=" ".join(doubts))] if doubts else []
    return {name: each if name == "vega" else each[0] for name, each in found.items()}, warnings
