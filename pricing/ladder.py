"""Price, delta and gamma over many spots.

The spots that today's events leave alone share one backward walk, and so do those that today knocks
in. The rest are in proportion to one price. A closed form is evaluated at each spot, if that is quicker.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from pricing.core.budget import Budget, Limits
from pricing.core.fields import MAX_SPOTS, Level, Schema
from pricing.core.problem import Solution
from pricing.core.sheet import Printed, Row, Sheet, doubt, figures, greek_digits, rounded, table
from pricing.engines.deterministic import path
from pricing.errors import PricingError, invalid
from pricing.methods.convergence.refinement import refusing
from pricing.numerics import clock
from pricing.numerics.arrays import Floats
from pricing.request import PriceRequest, validate
from pricing.result import Diagnostics, Labelled
from pricing.valuation import initial_events
from pricing.valuation.intake import admit
from pricing.valuation.planning import Valuation
from pricing.valuation.reporting import diagnose
from pricing.valuation.trade import Trade, events_of, resolve

# To a type checker, an array is no sequence.
if TYPE_CHECKING:
    Spots = Sequence[float] | NDArray[np.floating[Any]]
else:
    Spots = tuple[Level, ...]


class LadderRequest(Schema):
    """One option at many spots."""

    request: PriceRequest
    """The option. All but its spot is held, the default `running_extremum` and tolerance too."""
    spots: Annotated[Spots, Field(min_length=1, max_length=MAX_SPOTS)]
    """The spots, in currency, in any order."""

    @model_validator(mode="after")
    def _asks_for_no_more(self) -> Self:
        if self.request.greeks:
            raise invalid("a ladder gives delta and gamma only", "request.greeks")
        return self


class LadderResult(Printed, Labelled):
    """An option's values, in the order of the spots."""

    spots: list[float]
    """The spots, in currency."""
    prices: list[float]
    """The value at each, in currency."""
    deltas: list[float]
    """The first derivative at each, in units of the asset."""
    gammas: list[float]
    """The second derivative at each, in units of the asset per unit of currency."""
    diagnostics: Diagnostics
    """How the prices were found. The error estimate is for the worst of them."""

    def _sheet(self) -> Sheet:
        report = self.diagnostics
        error = report.error_estimate
        digits = greek_digits(max(self.prices, default=0.0), error)

        def row(at: int) -> Row:
            greeks = (figures(each[at], digits) for each in (self.deltas, self.gammas))
            return [f"{self.spots[at]:.8g}", rounded(self.prices[at], error), *greeks]

        places = range(len(self.spots))
        rows = table(["spot", f"price {doubt(error)}", "delta", "gamma"], places, row)
        title = self._title(f"Ladder of {len(places)} spots")
        return Sheet(title, [report._fact()], rows, report._notes())


class _Ladder:
    def __init__(self, request: PriceRequest, limits: Limits) -> None:
        self._request = request
        self._limits = limits
        self._budget = Budget(limits)
        own = Valuation(resolve(request), request.engine, request.tolerance, limits.seconds)
        self.tolerance = own.tolerance
        self.engine = own.engine.name  # then the last one used

    def _plan(self, trade: Trade) -> Valuation[Trade]:
        return Valuation(trade, self._request.engine, self.tolerance, self._limits.seconds)

    def _solve(self, valuation: Valuation[Trade], parts: int) -> Solution:
        """In currency, with a row for each spot."""
        self.engine = valuation.engine.name
        problem = valuation.trade.problem
        # Next to an exercise boundary gamma jumps, and some spot of a ladder always is.
        smooth = problem.log_spots is None or problem.contract.exercise is None
        solution = valuation.solve(self._budget.share(parts), with_greeks=smooth)
        solution.values = solution.values.reshape(-1, 3) * problem.spot
        solution.errors *= problem.spot
        solution.warnings = [*valuation.trade.settled.warnings, *solution.warnings]
        if solution.boundary:
            shift = np.log(problem.spot / self._request.market.spot)
            solution.boundary = [(t, a + shift, b + shift) for t, a, b in solution.boundary]
        return solution

    def _group(self, spots: Floats, parts: int) -> list[Solution]:
        """For spots on which today has one effect; `parts` groups are left to share the time."""
        single = self._plan(resolve(self._request, float(spots.max())))
        settled = single.trade.settled
        problem = single.trade.problem
        log_spots = np.log(spots / problem.spot)
        if problem.strike_follows_spot:  # each spot has its own strike
            return self._each(spots, parts, lambda spot: resolve(self._request, spot))
        ended = problem.contract.pays_only_sure_amounts and not problem.contract.barrier
        if settled.strike_follows_spot or ended:
            solution = self._solve(single, parts)
            value, delta, _ = solution.values[0]
            moves = delta * np.exp(log_spots)
            solution.values = np.column_stack((value - delta + moves, moves, np.zeros(spots.size)))
            return [solution]
        if spots.size > 1 and not any(path.is_certain(part) for _, part in single.trade.parts(0.0)):
            with contextlib.suppress(PricingError, MemoryError):  # no engine walks it
                walk = self._plan(Trade(settled, problem._replace(log_spots=log_spots)))
                if walk.seconds < max(single.seconds, 1e-4) * spots.size:
                    return [self._solve(walk, parts)]
        return self._each(spots, parts, lambda spot: Trade(settled, problem._replace(spot=spot)))

    def _each(self, spots: Floats, parts: int, at: Callable[[float], Trade]) -> list[Solution]:
        """Spot by spot. A trade that starts tomorrow does so from a spot that may have dropped."""
        solutions = []
        for done, spot in enumerate(spots.tolist()):
            self._budget.require()
            trade = at(spot)
            solution = self._solve(self._plan(trade), parts * (spots.size - done))
            units = (spot / trade.scale) ** np.arange(3)
            solution.values *= units
            solution.errors *= units
            solutions.append(solution)
        return solutions

    def rows(self, spots: Floats) -> tuple[Floats, list[Solution]]:
        """Price, delta times the spot and gamma times its square, and the solutions behind them."""
        events = events_of(self._request)
        note = events.contract.note
        grows_at_once = self._request.market.spot_date and not events.contract.maturity
        if grows_at_once or events.reach_tomorrow or (events.contract.is_general and not note):
            each = self._each(spots, 1, lambda spot: resolve(self._request, spot))
            return np.concatenate([solution.values for solution in each]), each
        plain = initial_events.untouched(events.contract, spots)
        labels = note.fates(spots) if note else plain
        groups = [labels == label for label in np.unique(labels)]
        rows = np.empty((spots.size, 3))
        solutions = list[Solution]()
        for done, group in enumerate(groups):
            found = self._group(spots[group], len(groups) - done)
            rows[group] = np.concatenate([solution.values for solution in found])
            solutions += found
        return rows, solutions


def price_ladder(
    ladder: LadderRequest | Mapping[str, Any], limits: Limits | None = None
) -> LadderResult:
    """One option at many spots, with the errors of `price`, and all within its one time limit."""
    ladder = validate(LadderRequest, ladder)
    request = ladder.request
    limits = limits or Limits(request.time_limit or Limits().seconds)
    spots = np.array(ladder.spots)
    started = clock.perf_counter()
    try:
        limits, warnings = admit(request, request.market, request.contract, limits)
        with refusing(limits):
            pricer = _Ladder(request, limits)
            rows, solutions = pricer.rows(spots)
    except PricingError as error:
        raise error.within("request") from None
    spot = request.market.spot
    errors = np.max([solution.errors for solution in solutions], axis=0) / spot
    warnings += [warning for solution in solutions for warning in solution.warnings]
    summary = replace(solutions[-1], errors=errors, warnings=[])
    diagnostics = diagnose(pricer.engine, summary, spot, pricer.tolerance, warnings, started)
    return LadderResult(
        id=request.id,
        spots=spots.tolist(),
        prices=rows[:, 0].clip(min=0.0).tolist(),
        deltas=(rows[:, 1] / spots + 0.0).tolist(),
        gammas=(rows[:, 2] / spots**2 + 0.0).tolist(),
        diagnostics=Diagnostics.model_validate(diagnostics),
    )
