"""A basket with an engine chosen and its work planned."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pricing.baskets.request import EXAMPLE, BasketRequest
from pricing.core.basket import Basket, BasketEngine, JumpSource, pack
from pricing.core.budget import Budget
from pricing.core.problem import Solution
from pricing.engines import quadrature
from pricing.engines.conv import basket as conv
from pricing.engines.pide import basket as pide
from pricing.engines.stochastic_mesh import basket as stochastic_mesh
from pricing.errors import refusal
from pricing.methods.convergence.refinement import in_step, refine
from pricing.numerics.arrays import EPSILON, Floats
from pricing.request import Settings, validate
from pricing.valuation.basket_trade import resolve
from pricing.valuation.planning import CONTINUOUS_TOLERANCE, DEFAULT_TOLERANCE, Valuation
from pricing.valuation.reduction import reduce

# In the order that `auto` prefers them.
ENGINES = (quadrature.ENGINE, conv.ENGINE, pide.ENGINE, stochastic_mesh.ENGINE)


def _candidates(name: str, basket: Basket) -> list[BasketEngine]:
    able = [engine for engine in ENGINES if not engine.declines(basket)]
    named = [engine for engine in able if name in ("auto", engine.name)]
    if not named:
        reason = next(
            (engine.declines(basket) for engine in ENGINES if engine.name == name), "this basket"
        )
        others = ", ".join(engine.name for engine in able)
        raise refusal(
            "unsupported", "engine", f"{name} does not price {reason}; use {others} or auto"
        )
    given = [setting for setting in Settings.model_fields if getattr(basket, setting) is not None]
    if usable := [engine for engine in named if set(given) <= set(engine.settings(basket))]:
        return usable if given else [engine for engine in usable if engine.excels(basket)] or usable
    unused = next(setting for setting in given if setting not in named[0].settings(basket))
    raise refusal(
        "invalid_request", f"settings.{unused}", f"{named[0].name} has no use for it here"
    )


def support() -> Iterator[tuple[str, str | None, list[str]]]:
    """For each model and kind of early exercise, the engines that price a basket of two assets."""
    basket = resolve(validate(BasketRequest, EXAMPLE))[0]
    models = {"black_scholes": (), "merton": (JumpSource(1.0, np.zeros(2), 0.04 * np.eye(2)),)}
    kinds = {None: np.ones(1), "discrete": basket.times, "continuous": None}
    for (model, jumps), (kind, times) in itertools.product(models.items(), kinds.items()):
        with np.errstate(all="ignore"):
            able = [
                engine.name
                for engine in ENGINES
                if not engine.declines(basket._replace(jumps=jumps, times=times))
            ]
        yield model, kind, able


class BasketValuation:
    """Its cost is known before it runs. Use it inside `refusing`."""

    def __init__(
        self, basket: Basket, scale: float, engine: str, tolerance: float | None, seconds: float
    ) -> None:
        """`scale` is the unit of the basket's amounts, and `tolerance` is in currency or None."""
        self.basket = basket
        self.scale = scale
        self._asked = engine
        self._single = None
        if all(engine != own.name for own in ENGINES) and (found := reduce(basket, scale, engine)):
            default = CONTINUOUS_TOLERANCE if basket.times is None else DEFAULT_TOLERANCE
            single = Valuation(found.trade, engine, tolerance or default * scale, seconds)
            self._single = single
            self._expand = found.expand
            self.engine = single.engine.name
            self.tolerance = single.tolerance
            self.seconds = single.seconds
            self.planning_seconds = single.planning_seconds
            return
        # The first engine whose forecast fits the time limit, or else the last.
        for candidate in _candidates(engine, basket):
            candidate.warm()
            started = time.perf_counter()
            self.engine = candidate.name
            self.tolerance = tolerance or candidate.default_tolerance * scale
            self._legs = candidate.plan(basket._replace(tolerance=self.tolerance / scale))
            self.seconds = sum(task.seconds for _, task in self._legs)
            self.planning_seconds = time.perf_counter() - started
            if candidate is quadrature.ENGINE or self.seconds < seconds:
                return

    def moved(self, basket: Basket, tolerance: float, seconds: float) -> "BasketValuation":
        """A nearby basket, by the same method."""
        return BasketValuation(
            basket, self.scale, self._asked if self._single else self.engine, tolerance, seconds
        )

    def _exercise_today(self, solution: Solution) -> Solution:
        basket = self.basket
        if not basket.exercise_today or (gain := float(basket.gain(basket.amounts))) <= 0:
            return solution
        slopes = basket.slopes(np.zeros((1, basket.assets)))[0]
        now = pack(
            gain,
            slopes,
            np.outer(slopes, basket.powers) if basket.payoff == "geometric" else np.diag(slopes),
        )
        excess = gain - solution.values[0]
        errors = solution.errors.copy()
        if excess > errors[0]:
            errors[:] = 8 * EPSILON * basket.size
        elif excess > -errors[0]:  # too close to call, so either side's Greeks may be right
            errors[1:] += np.abs(now - solution.values)[1:]
        return replace(solution, values=now if excess > 0 else solution.values, errors=errors)

    def solve(self, wanted: Floats, budget: Budget) -> Solution:
        """The best solution that the budget allows, refined toward these errors."""
        if self._single:
            return self._expand(self._single.solve(budget))
        return refine(self._legs, self._exercise_today, wanted, budget)

    def prices(self, budget: Budget) -> Iterator[tuple[float, float, float]]:
        """At each level, in currency: the price, its error, and the worst of its deltas' errors."""
        if self._single:
            return self._single.prices(budget)
        solutions = map(self._exercise_today, in_step(self._legs, budget))
        deltas = slice(1, 1 + self.basket.assets)
        rows = ((s.values[0], s.errors[0], s.errors[deltas].max()) for s in solutions)
        return ((self.scale * a, self.scale * b, self.scale * c) for a, b, c in rows)
