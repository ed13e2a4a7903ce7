"""What is particular to a request for a worst-of note: the fields of its result, and its Greeks.

Those beyond delta and gamma are central differences between nearby markets. The engine prices them all
on one grid, or on the same paths, and estimates the error of each difference as it does a price's.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pricing.baskets.request import BasketRequest, BasketResult
from pricing.core.budget import Budget, OutOfTimeError
from pricing.core.problem import Notice, Solution, Task
from pricing.core.worst_of import WorstOf
from pricing.methods.convergence.refinement import refine
from pricing.numerics.arrays import Floats
from pricing.result import NoteOutlook
from pricing.valuation.planning import AnyTrade, Valuation
from pricing.valuation.promises import SECOND_ORDER, ZERO_VOLATILITY_SCALE, bumps_for, scales
from pricing.valuation.worst_of_trade import WorstOfTrade

# A step over its input's scale. A simulation needs longer ones, since its paths have kinks.
_GRID_STEP = 2e-3
_RANDOM_STEP = 0.04
# A difference is off by about its second difference times the step over the scale, at most.
_TRUNCATION_FACTOR = 1.0
# The step may cost this share of the Greek with no warning.
_STEP_SHARE = 0.05
# Over its input's scale, a Greek of the price is good to this many tolerances, or a warning says that
# it is not. A derivative of a delta or of a vega has the second number.
_FIRST_ALLOWANCE = 10.0
_SECOND_ALLOWANCE = 300.0
# The deltas and the gammas are good to these many tolerances, or to these shares of the largest.
_DELTA_ALLOWANCE, _DELTA_SHARE = 20.0, 0.1
_GAMMA_ALLOWANCE, _GAMMA_SHARE = 1000.0, 0.5
_INACCURATE = "greeks_inaccurate"


class _Input(NamedTuple):
    name: str  # of the price's derivative in it
    scale: float  # a move that would change the price's shape
    asset: int | None = None

    def moved(self, problem: WorstOf, move: float) -> WorstOf:
        if self.name == "theta":
            return problem._replace(age=move)
        if self.name == "rho":
            return problem._replace(curve=problem.curve.shifted(move))
        moves = move * (np.arange(problem.assets) == self.asset)
        if self.name == "vega":
            return problem._replace(volatilities=problem.volatilities + moves)
        return problem._replace(yields=problem.yields + moves)


class _Row(NamedTuple):
    """One number of one Greek, as weights on the neighbours' prices and gradients."""

    name: str
    weights: Floats
    truncation: Floats  # weights whose sum is about its error from the size of the step
    allowance: float  # in tolerances
    unit: float  # from shares of the notional to the result's


def _inputs(problem: WorstOf, names: list[str]) -> list[_Input]:
    maturity = problem.note.maturity
    deviation = math.sqrt(maturity * (problem.volatilities**2).mean())
    drift = float(np.abs(np.diff(problem.centres(np.array([0.0, maturity])), axis=0)).max())
    theta, rho = scales(deviation, drift, maturity, problem.first_date)
    if problem.window and not problem.window[0]:  # the nearest asset may hit the level sooner
        heights = problem.starts - math.log(problem.note.knock_in_level)
        theta = min(theta, float(((heights / problem.volatilities) ** 2).min()))
    inputs = [_Input("theta", theta), _Input("rho", rho * maturity / (maturity + problem.lag))]
    for asset, volatility in enumerate(problem.volatilities.tolist()):
        inputs.append(_Input("vega", volatility or ZERO_VOLATILITY_SCALE, asset))
        inputs.append(_Input("yield_rho", rho, asset))
    moved = bumps_for(names)
    return [each for each in inputs if each.name in moved]


class WorstOfNote:
    """A request for a worst-of note, resolved."""

    result_type = BasketResult
    warnings = ()

    def __init__(self, request: BasketRequest) -> None:
        self.request = request
        self.trade = WorstOfTrade(request)
        self.scale = self.trade.scale
        self._names: list[str] = list(dict.fromkeys(request.greeks or ()))
        moved = bumps_for(self._names)
        inputs = sum(1 if name in ("theta", "rho") else self.trade.assets for name in moved)
        self.bump_count = math.ceil(inputs / 8)  # each takes about one price, with no outlook

    def _outlook(self, chances: Floats, errors: Floats) -> NoteOutlook:
        times = self.trade.observations
        *ahead, loss = chances.clip(0.0, 1.0).tolist()
        calls = [*self.trade.today.calls, *ahead]
        return NoteOutlook(
            observation_times=times.tolist(),
            call_probabilities=calls,
            loss_probability=loss,
            expected_life=max(times[-1] - (times[-1] - times) @ calls, 0.0),
            probability_error=min(errors.max(), 1.0),
        )

    def read(self, solution: Solution) -> tuple[dict[str, Any], Solution]:
        """The result's fields, and the solution with the errors that are left to report."""
        spots = self.trade.spots
        starts = [1, 1 + spots.size, 1 + spots.size + spots.size**2]
        price, deltas, gammas, chances = np.split(solution.values, starts)
        error, delta_errors, gamma_errors, chance_errors = np.split(solution.errors, starts)
        delta_units = self.scale / spots
        gamma_units = np.outer(delta_units, 1 / spots)
        gamma = gammas.reshape(gamma_units.shape) * gamma_units
        fields = {
            "price": max(0.0, price[0] * self.scale),
            "delta": (deltas * delta_units + 0.0).tolist(),
            "gamma": ((gamma + gamma.T) / 2 + 0.0).tolist(),
            "outlook": self._outlook(chances, chance_errors),
        }
        reached = max(error[0], (self.request.tolerance or 0.0) / self.scale)
        delta_limit = max(_DELTA_ALLOWANCE * reached, _DELTA_SHARE * np.abs(deltas).max())
        gamma_limit = max(_GAMMA_ALLOWANCE * reached, _GAMMA_SHARE * np.abs(gammas).max())
        warnings = []
        if delta_errors.max() > delta_limit or gamma_errors.max() > gamma_limit:
            off = (delta_errors * delta_units).max(), (gamma_errors * gamma_units.ravel()).max()
            message = f"Delta may be off by {off[0]:.2g} and gamma by {off[1]:.2g}."
            warnings.append(Notice(_INACCURATE, message))
        return fields, replace(solution, errors=np.append(error, [0.0, 0.0]), warnings=warnings)

    def _differences(self, share: float) -> tuple[list[WorstOf], list[_Row]]:
        """The markets to price, with steps of this share of their scales, and how the Greeks follow."""
        problem = self.trade.problem
        spots = self.trade.spots
        inputs = _inputs(problem, self._names)
        neighbours = [problem]
        rows = []
        for source in inputs:
            step = share * source.scale
            is_least = source.name == "vega" and not problem.volatilities[source.asset]
            # Over today's market and the two moved ones: the slope, and the bend times the step.
            moves, slope, bend = (
                ((1, 2), (-1.5, 2.0, -0.5), (1, -2, 1))
                if is_least
                else ((1, -1), (0, 0.5, -0.5), (-2, 1, 1))
            )
            places = [0, len(neighbours), len(neighbours) + 1]
            neighbours += [source.moved(problem, move * step) for move in moves]
            slopes, bends = np.zeros((2, 1 + 2 * len(inputs), 1))
            slopes[places, 0] = np.array(slope) / step
            bends[places, 0] = np.array(bend) / step
            truncation = _TRUNCATION_FACTOR * (1.0 if is_least else share) * bends
            price, *gradient = np.eye(1 + spots.size)
            first, second = _FIRST_ALLOWANCE / source.scale, _SECOND_ALLOWANCE / source.scale
            for name in self._names:
                if name == source.name:
                    rows.append(_Row(name, slopes * price, truncation * price, first, self.scale))
                elif name == "volga" and source.name == "vega":
                    weights = bends * price / step
                    rows.append(
                        _Row(name, weights, share * weights, second / source.scale, self.scale)
                    )
                elif SECOND_ORDER.get(name) == source.name:
                    for i in range(spots.size) if source.asset is None else [source.asset]:
                        own = slopes * gradient[i], truncation * gradient[i]
                        rows.append(_Row(name, *own, second, self.scale / spots[i]))
        return neighbours, rows

    def _of_today(self) -> dict[str, Floats]:
        """The Greeks of today's payments, which have any only if they are deferred."""
        trade = self.trade
        lag = trade.problem.lag
        paid = trade.paid_today * self.scale
        rate = trade.problem.curve.rates[0] if lag else 0.0
        found = {
            "theta": rate * paid[:1],
            "rho": -lag * paid[:1],
            "charm": rate * paid[1:] / trade.spots,
        }
        return {name: found.get(name, np.zeros(trade.assets)) for name in self._names}

    def _ahead(
        self, base: Valuation[AnyTrade], budget: Budget
    ) -> tuple[dict[str, Floats], list[str]]:
        """The Greeks of the rest of the note, and the doubts about them."""
        neighbours, rows = self._differences(
            _RANDOM_STEP if base.engine.default_tolerance else _GRID_STEP
        )
        tolerance = base.tolerance / self.scale
        allowed = tolerance * np.array([row.allowance for row in rows])
        stencils = [row.weights.ravel() for row in rows] + [row.truncation.ravel() for row in rows]
        problem = self.trade.problem._replace(
            tolerance=tolerance, neighbours=tuple(neighbours), stencils=np.array(stencils)
        )
        [(_, task)] = base.engine.plan(problem)

        def solutions(clock: Budget) -> Iterator[Solution]:
            """`refine` aims at the first error, so that is the worst share of what is allowed."""
            for solution in task.solutions(clock):
                errors = solution.errors[: len(rows)]
                yield Solution(
                    np.append(0.0, solution.values),
                    np.concatenate(([(errors / allowed).max()], solution.errors)),
                )

        wanted = np.append(1.0, np.full(2 * len(rows), math.inf))
        best = refine([(1.0, Task(task.seconds, solutions))], lambda found: found, wanted, budget)
        values, truncations = np.split(best.values[1:], 2)
        noise = best.errors[1 : 1 + len(rows)]
        errors = noise + np.abs(truncations)
        is_off = (noise > allowed) | (
            np.abs(truncations) > np.maximum(allowed, _STEP_SHARE * np.abs(values))
        )
        names = np.array([row.name for row in rows])
        units = np.array([row.unit for row in rows])
        doubts = [
            f"{name.capitalize()} may be off by {(errors * units)[names == name].max():.2g}."
            for name in self._names
            if is_off[names == name].any()
        ]
        return {name: (values * units)[names == name] for name in self._names}, doubts

    def greeks(
        self, base: Valuation[AnyTrade], budget: Budget
    ) -> tuple[dict[str, Any], list[Notice]]:
        """The Greeks that the request asks for."""
        found = self._of_today()
        doubts: list[str] = []
        if self.trade.problem.note.times.size:
            try:
                ahead, doubts = self._ahead(base, budget)
            except (OutOfTimeError, MemoryError, ArithmeticError):
                message = ", ".join(found).capitalize() + " could not be found within the limits."
                return {}, [Notice(_INACCURATE, message)]
            found = {name: values + ahead[name] for name, values in found.items()}
        lists = {name: (values + 0.0).tolist() for name, values in found.items()}
        greeks = {name: own[0] if name in ("theta", "rho") else own for name, own in lists.items()}
        return greeks, [Notice(_INACCURATE, " ".join(doubts))] if doubts else []
