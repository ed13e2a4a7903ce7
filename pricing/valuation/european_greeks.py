"""A European basket's vega, rhos and theta, which are linear in its price, delta and gamma."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pricing.baskets.request import BasketRequest
from pricing.core.basket import factorise
from pricing.core.budget import Budget, OutOfTimeError
from pricing.core.problem import Notice, Solution, Task
from pricing.engines import quadrature
from pricing.methods.convergence.refinement import refine
from pricing.numerics.arrays import Floats
from pricing.valuation.basket_trade import BASKET_TOLERANCE, BasketTrade, resolve
from pricing.valuation.planning import AnyTrade, Valuation

# A Greek is refined to this share of itself, or to the default tolerance. A looser tolerance loosens both.
_SHARE = 1e-3
# The price has a kink if such a move in the volatilities moves a Greek by this many allowances.
_NUDGE = 1e-6
_KINK = 10.0
# The moved Greeks are wanted only to this many allowances.
_ROUGH = 300.0


def _formulas(request: BasketRequest, trade: BasketTrade) -> dict[str, Floats]:
    """For each Greek, rows of factors for the price, and for delta and gamma times their spots."""
    basket = trade.problem
    volatilities = np.array(request.model.volatilities)
    count = volatilities.size
    bends = np.zeros((count, 1 + count + count**2))
    for asset, row in enumerate(np.array(request.model.correlation) * volatilities):
        bends[asset, 1 + count * (asset + 1) :][:count] = row
    borrowed = np.repeat([[-1.0, 1.0, 0.0]], [1, count, count**2], axis=1)
    formulas = {"vega": basket.maturity * bends, "rho": basket.maturity * borrowed}
    formulas["rho"][0, 0] -= trade.lag
    formulas["yield_rho"] = -basket.maturity * np.eye(count, bends.shape[1], 1)
    if not basket.jumps and basket.maturity:
        rate = float(basket.curve.rates[0]) if basket.curve else basket.rate
        formulas["theta"] = -rate * borrowed - volatilities @ bends / 2
        formulas["theta"][0, 1 : 1 + count] += request.market.dividend_yields or 0.0
    return {name: rows for name, rows in formulas.items() if name in (request.greeks or ())}


def _refined(
    request: BasketRequest, tolerance: float, allowed: Floats, budget: Budget
) -> tuple[Floats, Floats]:
    """The formulas' values by the quadrature and their errors, once they and the price are good."""
    trade = resolve(request)
    basket = trade.problem
    scale = trade.scale
    held = np.isin(np.arange(trade.spots.size), trade.kept)
    columns = np.concatenate(([True], held, np.outer(held, held)), None)
    factors = np.vstack(list(_formulas(request, trade).values()))[:, columns]
    view = scale * np.vstack((np.eye(1, factors.shape[1]), factors))
    wanted = np.append(tolerance, allowed)

    def led_by_worst(task: Task) -> Task:
        """`refine` aims at the first error, so that becomes the worst share of what is wanted."""

        def solutions(clock: Budget) -> Iterator[Solution]:
            for solution in task.solutions(clock):
                worst = (solution.errors / wanted).max()
                yield Solution(solution.values, np.append(worst, solution.errors[1:]))

        return Task(task.seconds, solutions)

    # What the plan leaves out weighs more in a Greek than in the price.
    legs = quadrature.plan(basket._replace(tolerance=tolerance / scale / 4), view)
    legs = [(weight, led_by_worst(task)) for weight, task in legs]
    best = refine(legs, lambda solution: solution, np.append(1.0, allowed), budget)
    return best.values[1:], best.errors[1:]


def _nudged(request: BasketRequest) -> BasketRequest:
    """The request with no volatility zero, and no two the same."""
    volatilities = np.array(request.model.volatilities)
    volatilities += _NUDGE * (1 + volatilities.argsort().argsort())
    model = request.model.model_copy(update={"volatilities": tuple(volatilities.tolist())})
    return request.model_copy(update={"model": model})


def _checked(
    request: BasketRequest, trade: BasketTrade, asked: float, rough: Floats, budget: Budget
) -> tuple[Floats, Floats]:
    """Better values for these `rough` ones, and their errors where those are more than is allowed."""
    default = BASKET_TOLERANCE * trade.scale
    tolerance = max(asked, default)
    allowed = np.maximum(_SHARE * np.abs(rough) * tolerance / default, tolerance)
    values, errors = _refined(request, asked, allowed, budget)
    # Only with fewer factors than assets can the price have a kink, which gamma does not show.
    if factorise(trade.problem.covariance).shape[1] < trade.assets:
        beside, slack = _refined(_nudged(request), tolerance, _ROUGH * allowed, budget)
        steps = np.abs(beside - values)
        errors = np.where(steps > errors + slack + _KINK * allowed, steps, errors)
    return values, np.where(errors > allowed, errors, 0.0)


def european_greeks(
    request: BasketRequest,
    trade: BasketTrade,
    base: Valuation[AnyTrade],
    budget: Budget,
    fields: dict[str, Any],
) -> tuple[dict[str, Any], list[Notice]]:
    """Those of the request's Greeks that follow from the price, delta and gamma.

    Gamma is refined to too few digits for vega, so the quadrature runs with the Greeks as its aim.
    """
    formulas = _formulas(request, trade)
    if not formulas:
        return {}, []
    spots = trade.spots
    names = np.repeat(list(formulas), [len(rows) for rows in formulas.values()])
    numbers = [fields["price"]], fields["delta"] * spots, np.outer(spots, spots) * fields["gamma"]
    values = np.vstack(list(formulas.values())) @ np.concatenate(numbers, None)
    doubts = []
    if not base.engine.closed_form:
        try:
            values, errors = _checked(request, trade, base.tolerance, values, budget)
            worst = {name.capitalize(): errors[names == name].max() for name in formulas}
            doubts = [f"{name} may be off by {off:.2g}." for name, off in worst.items() if off]
        except (OutOfTimeError, MemoryError):
            doubts = [", ".join(formulas).capitalize() + " could not be checked within the limits."]
    found = {name: (values[names == name] + 0.0).tolist() for name in formulas}
    warnings = [Notice(code="greeks_inaccurate", message=" ".join(doubts))] if doubts else []
    return {
        name: each[0] if name in ("rho", "theta") else each for name, each in found.items()
    }, warnings
