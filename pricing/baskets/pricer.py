"""From a basket request to a result."""

import itertools
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pricing import pricer
from pricing.baskets.engines import conv, pide, quadrature, stochastic_mesh
from pricing.baskets.problem import Basket, BasketEngine, JumpSource, pack
from pricing.baskets.reduction import expand, reduce
from pricing.baskets.request import EXAMPLE, BasketMerton, BasketRequest, BasketResult
from pricing.budget import Budget, Limits
from pricing.errors import refusal
from pricing.numerics.arrays import EPSILON, Floats
from pricing.problem import ALLOWANCES, Solution
from pricing.refinement import refine, refusing
from pricing.reporting import diagnose, limits_for
from pricing.request import Settings, validate

# In the order that `auto` prefers them.
ENGINES = (quadrature.ENGINE, conv.ENGINE, pide.ENGINE, stochastic_mesh.ENGINE)


def _covariance(
    deviations: tuple[float, ...], correlation: tuple[tuple[float, ...], ...], kept: Any
) -> Floats:
    matrix = np.outer(deviations, deviations) * np.array(correlation)
    covariance: Floats = ((matrix + matrix.T) / 2)[np.ix_(kept, kept)]
    return covariance


def _jumps(model: BasketMerton, kept: Any) -> tuple[JumpSource, ...]:
    sources, common, own = [], model.common_jumps, model.own_jumps
    if common is not None:
        sources.append(
            JumpSource(
                common.intensity,
                np.array(common.means)[kept],
                _covariance(common.stdevs, common.correlation, kept),
            )
        )
    if own is not None:
        for unit, i in zip(np.eye(kept.size), kept.tolist(), strict=True):
            sources.append(
                JumpSource(
                    own.intensities[i], own.means[i] * unit, np.diag(own.stdevs[i] ** 2 * unit)
                )
            )
    return tuple(
        source
        for source in sources
        if source.intensity and (source.means.any() or source.covariance.any())
    )


def _resolve(request: BasketRequest) -> tuple[Basket, Any]:
    """The request as a problem with no tolerance yet, and the assets that it keeps."""
    market, model, contract = request.market, request.model, request.contract
    spots, payoff = np.array(market.spots), contract.payoff
    weights = np.full(
        spots.size, contract.weights or (1.0 if payoff in ("max", "min") else 1 / spots.size)
    )
    kept, scale = np.flatnonzero(weights), spots.max()
    amounts = (
        np.exp([weights @ np.log(spots)]) if payoff == "geometric" else (weights * spots)[kept]
    )
    if not kept.size or (payoff == "min" and kept.size < spots.size):
        # The underlying is a constant: a geometric basket of one asset to the power 0.
        kept, weights, amounts = (
            np.zeros(1, np.int64),
            np.zeros(1),
            np.full(1, 1.0 if payoff == "geometric" else 1e-100 * scale),
        )
        payoff = "geometric"
    times = contract.exercise.resolve(contract.maturity).times if contract.exercise else np.empty(0)
    if times is not None or not contract.maturity:
        times = np.append(
            times[(times > 0) & (times < contract.maturity)] if times is not None else [],
            contract.maturity,
        )
    basket = Basket(
        payoff,
        1 if contract.option_type == "call" else -1,
        contract.strike / scale,
        amounts / scale,
        weights[kept],
        contract.maturity,
        times,
        market.rate,
        np.full(spots.size, market.dividend_yields or 0.0)[kept],
        _covariance(model.volatilities, model.correlation, kept) * bool(contract.maturity),
        _jumps(model, kept) if isinstance(model, BasketMerton) and contract.maturity else (),
        0.0,
        **(request.settings or Settings()).model_dump(),
    )
    return basket, kept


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
        return usable
    unused = next(setting for setting in given if setting not in named[0].settings(basket))
    raise refusal(
        "invalid_request", f"settings.{unused}", f"{named[0].name} has no use for it here"
    )


def support() -> Iterator[tuple[str, str | None, list[str]]]:
    """For each model and kind of early exercise, the engines that price a basket of two assets."""
    basket = _resolve(validate(BasketRequest, EXAMPLE))[0]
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


class BasketJob:
    """A basket request that an engine has accepted and planned."""

    def __init__(self, request: BasketRequest, limits: Limits) -> None:
        self._request, self._scale = request, max(request.market.spots)
        self._limits, self._warnings = limits_for(request, limits)
        with np.errstate(all="ignore"), refusing(self._limits):
            self._basket, self._kept = _resolve(request)
            single = (
                None
                if any(request.engine == engine.name for engine in ENGINES)
                else reduce(request, self._basket)
            )
            self._single = pricer.Job(single, limits) if single else None
            if self._single is None:
                self._choose(_candidates(request.engine, self._basket))

    def _choose(self, engines: list[BasketEngine]) -> None:
        """Take the first engine whose forecast fits the time limit, or else the last."""
        for engine in engines:
            engine.warm()
            started = time.perf_counter()
            self._tolerance = self._request.tolerance or engine.default_tolerance * self._scale
            self._engine, self._legs = (
                engine,
                engine.plan(self._basket._replace(tolerance=self._tolerance / self._scale)),
            )
            self._planning_seconds = time.perf_counter() - started
            if engine is quadrature.ENGINE or self.seconds < self._limits.seconds:
                return

    @property
    def seconds(self) -> float:
        """A forecast of the time that `run` will take."""
        return self._single.seconds if self._single else sum(task.seconds for _, task in self._legs)

    def _exercise_today(self, solution: Solution) -> Solution:
        basket, exercise = self._basket, self._request.contract.exercise
        gain = float(basket.gain(basket.amounts))
        if (
            exercise is None
            or not (exercise.continuous or 0 in (exercise.times or ()))
            or gain <= 0
        ):
            return solution
        slopes = basket.slopes(np.zeros((1, basket.assets)))[0]
        now = pack(
            gain,
            slopes,
            np.outer(slopes, basket.powers) if basket.payoff == "geometric" else np.diag(slopes),
        )
        excess, errors = gain - solution.values[0], solution.errors.copy()
        if excess > errors[0]:
            errors[:] = 8 * EPSILON * basket.size
        elif excess > -errors[0]:  # too close to call, so either side's Greeks may be right
            errors[1:] += np.abs(now - solution.values)[1:]
        return replace(solution, values=now if excess > 0 else solution.values, errors=errors)

    def run(self) -> BasketResult:
        """Solve, once. The time limit counts from here."""
        request, kept, scale = self._request, self._kept, self._scale
        spots = np.array(request.market.spots)
        if self._single:
            return expand(request, self._basket, kept, self._single.run())
        started, count, shares = (
            time.perf_counter() - self._planning_seconds,
            kept.size,
            spots[kept] / scale,
        )
        units = np.concatenate(([1.0], shares, np.outer(shares, shares).ravel()))
        wanted = self._tolerance / scale * np.repeat(ALLOWANCES, [1, count, count**2]) * units
        with np.errstate(all="ignore"), refusing(self._limits):
            solution = refine(self._legs, self._exercise_today, wanted, Budget(self._limits))
        values, errors = solution.values / units, solution.errors / units
        delta, gamma = np.zeros(spots.size), np.zeros((spots.size, spots.size))
        delta[kept], gamma[np.ix_(kept, kept)] = (
            values[1 : 1 + count],
            values[1 + count :].reshape(count, count) / scale,
        )
        worst = replace(
            solution,
            errors=np.array([errors[0], errors[1 : 1 + count].max(), errors[1 + count :].max()]),
        )
        diagnostics = diagnose(
            self._engine.name, worst, scale, self._tolerance, self._warnings, started
        )
        return BasketResult(
            id=request.id,
            price=max(0.0, values[0] * scale),
            delta=delta.tolist(),
            gamma=((gamma + gamma.T) / 2).tolist(),
            diagnostics=diagnostics,
        )


def price_basket(request: BasketRequest | Mapping[str, Any]) -> BasketResult:
    """Price one basket option. Raises PricingError if it is invalid, unsupported or too expensive.

    Without a `time_limit` in the request, the limit is ten seconds.
    """
    checked = validate(BasketRequest, request)
    return BasketJob(checked, Limits(checked.time_limit or Limits().seconds)).run()
