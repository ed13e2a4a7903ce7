"""The best parameters of a model with a characteristic function.

Descents start from points spread evenly over the usual parameters, and run on a sample of the quotes with
a coarse integral. They go on until the best minimum has been reached twice. The best few are then finished
on all the quotes. The tests fit back the prices that the engines give at random parameters.
"""

import itertools
import math
import re
from collections.abc import Iterator

import numpy as np
from pydantic import ValidationError

from pricing.calibration import smiles
from pricing.calibration.chain import Chain, densities, deviations_of
from pricing.calibration.exponents import WIDTH
from pricing.calibration.fit import Fitted, Targets
from pricing.calibration.least_squares import Evaluate, Point, descend
from pricing.calibration.parameters import FAMILIES, Values
from pricing.core.budget import Budget, OutOfTimeError
from pricing.core.problem import Notice
from pricing.errors import bad_field, from_validation
from pricing.models import AnyModel
from pricing.numerics.arrays import Flags, Floats, Integers

# The integrals' depths in the search, at its end, and for the reply.
_ROUGH, _FINE, _FINEST = 13.0, 21.0, 44.0
_BUMP = 1e-6
_SAMPLED_EXPIRIES, _SAMPLED_STRIKES = 8, 15
_MANY = 1000
_SEARCH_STEPS, _FINAL_STEPS = 40, 400
# Errors in volatility: one that ends the search, and one so small that an exact fit may be near.
_EXACT, _SUSPICIOUS = 3e-6, 2e-3
_MORE_DESCENTS = 4  # times the least number
_SAME_PLACE = 0.2
_SAME_COST = 1.02
# No quote is taken to be surer than this, and a coordinate less sure than that is not determined.
_LEAST_NOISE = 1e-4
_UNDETERMINED = 0.7
_SECONDS_PER_EXPIRY, _SECONDS_PER_QUOTE = 5e-5, 2e-6


def _spread(weights: Floats, most: int) -> Integers:
    """At most so many indices, the first and last among them, evenly spread by weight."""
    if weights.size <= most:
        return np.arange(weights.size)
    totals = weights.cumsum()
    found = totals.searchsorted(np.linspace(0, totals[-1], most)[:-1])
    return np.unique(np.append(found, weights.size - 1))


def _sample(targets: Targets, density: int) -> Targets:
    chain, volatilities, weights = targets
    starts = chain.starts
    expiries = _spread(np.add.reduceat(weights, starts[:-1]), density * _SAMPLED_EXPIRIES)
    most = density**2 * _SAMPLED_STRIKES * _SAMPLED_EXPIRIES // expiries.size
    parts = [starts[e] + _spread(weights[starts[e] : starts[e + 1]], most) for e in expiries]
    chosen = np.concatenate(parts)
    return Targets(
        chain.take(chosen), volatilities[chosen], weights[chosen] / weights[chosen].mean()
    )


def _rmse(point: Point) -> float:
    return math.sqrt(point.cost / point.residuals.size)


class ParametricFit:
    """A model's free parameters."""

    takes_cash = False
    scales = True

    def __init__(self, model_type: str, fixed: Values, start: Values) -> None:
        self._type = model_type
        self._family = family = FAMILIES[model_type]
        self._fixed = fixed
        self._start = start
        self._free = {name: each for name, each in family.parameters.items() if name not in fixed}
        for name, value in start.items():
            each = self._free[name]
            self._free[name] = each._replace(low=min(each.low, value), high=max(each.high, value))
        self._columns = [list(family.parameters).index(name) for name in self._free]
        ends = [
            [each.coordinate(each.low), each.coordinate(each.high)] for each in self._free.values()
        ]
        self._bounds = np.array(ends).reshape(-1, 2).T
        self._place: Floats | None = None
        smiles.time_values(
            0, np.zeros((1, WIDTH)), np.ones(0), np.zeros(1, np.int64), np.ones(0), 1.0
        )
        next(self._starts(0.2, {}, "fixed"))
        next(self._starts(0.2, start, "start"))

    def _values(self, place: Floats) -> Values:
        pairs = zip(self._free.items(), place.tolist(), strict=True)
        free = {name: min(max(each.value(x), each.low), each.high) for (name, each), x in pairs}
        return free | self._fixed

    def _model(self, values: Values) -> AnyModel:
        model: AnyModel = self._family.model(type=self._type, **values)
        return model

    def _starts(self, level: float, start: Values, field: str) -> Iterator[Floats]:
        """Valid places with these values: the middle of the usual ones, then Roberts' even sequence."""
        given = self._fixed | start
        ratio = 2.0
        for _ in range(30):
            ratio = (1 + ratio) ** (1 / (len(self._free) + 2))
        found, why = False, ""
        for count in range(300):
            values = dict(given)
            for order, (name, each) in enumerate(self._free.items(), 1):
                # If the usual places give no model with these values, look further afield.
                reach = 1 if found or count < 20 else 8
                share = 0.5 + reach * ((0.5 + count / ratio**order) % 1 - 0.5)
                low, high = (each.coordinate(end * level**each.power) for end in each.starts)
                # Not on the bound, where a model with no jumps would excuse any fixed value.
                coordinate = max(low + share * (high - low), each.coordinate(each.low) + 1e-3)
                values.setdefault(name, min(each.value(coordinate), each.high))
            self._family.match(values, given, level)
            coordinates = [each.coordinate(values[name]) for name, each in self._free.items()]
            place = np.clip(coordinates, *self._bounds)
            try:
                self._model(self._values(place))
            except ValidationError as error:
                why = " ".join(from_validation(error, ()).errors[0]).strip()
                continue
            found = True
            yield place
        if not found:
            blamed = (name for name in start or given if name in re.findall(r"\w+", why))
            raise bad_field(f"{field}.{next(blamed, '')}".rstrip("."), why)

    def _laws(self, place: Floats, bumped: bool) -> Floats:
        """The model's row, and then one with each coordinate bumped."""
        values = self._values(place)
        self._model(values)
        laws = np.zeros((1 + bumped * place.size, WIDTH))
        laws[:, : len(values)] = [values[name] for name in self._family.parameters]
        moves = zip(self._free.values(), self._columns, place.tolist(), strict=True)
        for row, (each, column, coordinate) in enumerate(moves if bumped else (), 1):
            laws[row, column] = each.value(coordinate + _BUMP)
        return laws

    def _evaluator(self, targets: Targets, depth: float, budget: Budget) -> Evaluate:
        chain, volatilities, weights = targets
        starts, logs = chain.starts, chain.logs
        maturities = chain.maturities[starts[:-1]]
        roots = np.sqrt(chain.maturities)
        wanted, scales = volatilities * roots, np.sqrt(weights) / roots
        seconds = _SECONDS_PER_EXPIRY * maturities.size + _SECONDS_PER_QUOTE * logs.size

        def evaluate(place: Floats) -> Point | None:
            budget.require(seconds)
            try:
                laws = self._laws(place, True)
            except ValidationError:
                return None
            sums, _ = smiles.time_values(self._family.kind, laws, maturities, starts, logs, depth)
            deviations = deviations_of(logs, sums[:, 0])
            slopes = sums[:, 1:] * (scales / _BUMP / densities(logs, deviations))[:, None]
            # Where a price is lost in rounding, so is its slope.
            slopes[~(np.abs(slopes) < 1e3 * scales[:, None])] = 0.0
            return Point(place, scales * (deviations - wanted), slopes)

        return evaluate

    def _search(self, evaluate: Evaluate, starts: Iterator[Floats], minima: list[Point]) -> None:
        """Fill `minima`, best first."""
        least = self._family.descents
        costs = list[float]()
        for start in itertools.islice(starts, _MORE_DESCENTS * least):
            if (point := evaluate(start)) is None:
                continue
            known = list(minima)
            minima.append(point)
            steps = descend(evaluate, point, self._bounds, 1e-3)
            for point in itertools.islice(steps, _SEARCH_STEPS):
                minima[-1] = point
                near = (each for each in known if abs(each.place - point.place).max() < _SAME_PLACE)
                if twin := next((each for each in near if each.cost <= point.cost), None):
                    minima.pop()
                    point = twin
                    break
                if _rmse(point) < _EXACT:
                    break
            costs.append(point.cost)
            minima.sort(key=_rmse)
            best = minima[0]
            is_confirmed = sum(cost <= _SAME_COST * best.cost for cost in costs) > 1
            is_enough = len(costs) >= least and is_confirmed and _rmse(best) > _SUSPICIOUS
            if is_enough or _rmse(best) < _EXACT:
                return

    def _finish(self, evaluate: Evaluate, place: Floats, finals: list[Point]) -> bool:
        """Add the minimum below this place to `finals`. Returns whether the steps ran out."""
        if (point := evaluate(place)) is None:
            return False
        finals.append(point)
        costs = [point.cost]
        tolerance = 1e-4 if point.residuals.size > _MANY else 1e-7
        for point in descend(evaluate, finals[-1], self._bounds, tolerance, 1e-6):
            finals[-1] = point
            costs.append(point.cost)
            # A valley that is this level holds nothing that a quote could show.
            gain = math.sqrt(costs[max(len(costs) - 11, 0)] / point.residuals.size) - _rmse(point)
            if _rmse(point) < 1e-9 or (len(costs) > 10 and gain < 1e-7 + 1e-4 * _rmse(point)):
                return False
            if len(costs) > _FINAL_STEPS:
                return True
        return False

    def run(self, targets: Targets, budget: Budget, afresh: bool) -> Fitted:
        chain, volatilities, _ = targets
        distances = np.abs(chain.logs) / np.sqrt(chain.maturities)
        level = float(np.median(volatilities[distances <= np.median(distances)]).clip(0.02, 3))
        first = (
            next(self._starts(level, self._start, "start")) if self._place is None else self._place
        )
        minima, finals = list[Point](), list[Point]()
        is_late = is_stalled = False
        if self._free and afresh:
            usual = self._starts(level, {}, "fixed")
            starts = (
                itertools.chain([first], usual) if self._start or self._place is not None else usual
            )
            try:
                self._search(
                    self._evaluator(_sample(targets, 1), _ROUGH, budget.share(2)), starts, minima
                )
            except OutOfTimeError:
                is_late = True
        minima.sort(key=_rmse)
        # The sample may rank close minima wrongly, unless it is the whole.
        margin = 1.2 if minima and minima[0].residuals.size == len(chain) else 2.0
        places = [each.place for each in minima[:3] if each.cost <= margin * minima[0].cost] or [
            first
        ]
        try:
            if self._free and len(chain) > _MANY:  # a larger sample picks one minimum, and nears it
                evaluate = self._evaluator(_sample(targets, 2), _FINE, budget)
                nearer = list[Point]()
                for place in places:
                    self._finish(evaluate, place, nearer)
                places = [each.place for each in sorted(nearer, key=_rmse)[:1]] or places
            evaluate = self._evaluator(targets, _FINE, budget)
            stalls = [self._finish(evaluate, place, finals) for place in places if self._free]
            is_stalled = bool(finals) and stalls[int(np.argmin([each.cost for each in finals]))]
        except OutOfTimeError:
            is_late = True
        best = min(finals, key=_rmse, default=None)
        self._place = places[0] if best is None else self._without_idle(best)
        warnings = list(
            self._doubts(best, len(chain), np.unique(chain.logs + 1j * chain.maturities).size)
        )
        return Fitted(self._model(self._values(self._place)), warnings, is_late, is_stalled)

    def _without_idle(self, point: Point) -> Floats:
        """The place, with an optional parameter left out if no quote would show it."""
        shown = np.abs(point.slopes * point.place).max(axis=0) > _EXACT
        return np.where(shown | ~self._optional, point.place, 0.0)

    @property
    def _optional(self) -> Flags:
        fields = self._family.model.model_fields
        return np.array([not fields[name].is_required() for name in self._free], bool)

    def _doubts(self, point: Point | None, count: int, distinct: int) -> Iterator[Notice]:
        names = np.array(list(self._free))
        if distinct < names.size:
            message = (
                f"Too few quotes: {names.size} parameters are free, but only {distinct} different "
                "strikes and maturities are quoted. Other models fit as well; add quotes, or use `fixed`."
            )
            yield Notice(code="too_few_quotes", message=message)
        if point is None:
            return
        values = self._values(point.place)
        bounded = np.abs(point.place - self._bounds).min(axis=0) < 1e-6
        if ends := [f"{name} = {values[name]:g}" for name in names[bounded & ~self._optional]]:
            message = f"The fit ends on a bound of the search, and may be better beyond: {', '.join(ends)}."
            yield Notice(code="parameter_on_bound", message=message)
        slopes = point.slopes[:, ~bounded]
        noise = max(math.sqrt(point.cost / max(count - names.size, 1)), _LEAST_NOISE)
        curvatures, axes = np.linalg.eigh(slopes.T @ slopes)
        spreads = np.sqrt(axes**2 @ (1 / (curvatures.clip(min=0.0) / noise**2 + 1e-4)))
        if loose := names[~bounded][spreads > _UNDETERMINED].tolist():
            message = (
                f"The quotes do not determine {', '.join(loose)}: very different values fit them about "
                "as well, and may price other contracts differently. Add quotes, or use `fixed`."
            )
            yield Notice(code="parameter_undetermined", message=message)

    def twins(self, chain: Chain) -> tuple[Floats, Floats]:
        assert self._place is not None
        starts = chain.starts
        laws, maturities = self._laws(self._place, False), chain.maturities[starts[:-1]]
        kind = self._family.kind
        sums, errors = smiles.time_values(kind, laws, maturities, starts, chain.logs, _FINEST)
        return deviations_of(chain.logs, sums[:, 0]) / np.sqrt(
            chain.maturities
        ), errors * chain.units
