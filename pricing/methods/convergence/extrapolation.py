"""Continuous events by repeated Richardson extrapolation in the number of dates.

With a diffusion, a Bermudan nears its American in powers 1, 3/2, 2 of the step, and a discrete
barrier or extremum nears the continuous one in powers 1/2, 1, 3/2, 2. Pure jumps bring other powers
and logarithms, so the estimate does not trust the powers: it assumes only that what is left falls
at least like the root of the step.

The expansion also fails within a few steps' spread of a barrier or exercise boundary, where the
levels can look settled and not be. That layer has its own term in the estimate.

There are no dates outside a window, nor where `exercise_times` rules out an American's exercise.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import CONTINUOUS, Feature, log_ratio
from pricing.core.problem import ALLOWANCES, Problem, Solution, Task
from pricing.core.process import NO_JUMPS, Family
from pricing.core.windows import start_of
from pricing.methods.convergence.continuous import (
    Boundary,
    fill,
    idle_gaps,
    limit_of_boundaries,
    on_dates,
)
from pricing.methods.convergence.exercise_times import (
    NO_WAITS,
    before_drops,
    call_as_bermudan,
    fleeting_gain,
    is_plain,
    never_stops,
    on_ex_dates,
    put_waits,
    waits_for_dividends,
)
from pricing.methods.convergence.jump_shares import rough_share
from pricing.methods.convergence.limits import cancelling, extrapolate
from pricing.methods.convergence.refinement import (
    best_within,
    greek_growth,
    held_against,
    weigh_changes,
    worst,
)
from pricing.numerics.arrays import Floats

Plan = Callable[[Problem], Task]

_FIRST_DATES = 4
_MOST_DATES = 40_000
_FEWEST_LEVELS = 5
_SECONDS_PER_LEVEL = 1e-3  # to plan it, measured
_USUAL_INTEREST = 0.05  # over the life, at which the forecast doubles
_IN_THE_MONEY = 8.0  # how much more that interest counts, a deviation in the money
_FREQUENCIES = 2.0 ** np.arange(-6.0, 60.0, 0.25)
# A layer's height at its edge, over the value's change across one step's spread.
_LAYER_HEIGHT = 0.25  # fitted
# Under a diffusion a layer falls like exp(-√(2π)·distance/spread). This rate is rounded down for its
# height, and not for the factor that each derivative brings.
_LAYER_DECAY = 2.0
_LAYER_SHARPNESS = 2.5
# On the price, delta and gamma of a barrier or extremum, whose many powers leave more to chance.
_WATCHED_MARGINS = (2.1, 2.5, 2.5)  # fitted
_NEAREST = 1e-9  # in spreads
# Weights of a layer too thin for a step, and of one that a dividend shifts.
_UNSEEN_WEIGHT = 1.0  # fitted
_SHIFT_WEIGHT = 0.5  # fitted
# In spreads of a step: how far a barrier makes a holder forfeit, and how near two edges interfere.
_FORFEIT_REACH = 2.0  # fitted
_CROWDED_GAP = 2.0  # fitted


def boundary_layer(height: Floats | float, distance: float, spread: Floats | float) -> Floats:
    """What no power fits in the price, delta and gamma, at a distance from a barrier or boundary.

    `spread` is how far the log spot moves in one step, and `height` the value's change across that.
    """
    price = _LAYER_HEIGHT * height * np.exp(-_LAYER_DECAY * distance / spread)
    return price * (_LAYER_SHARPNESS / spread) ** np.arange(3)


class _Extrapolation:
    def __init__(
        self, problem: Problem, plans: tuple[Plan, Plan], eves: dict[float, float]
    ) -> None:
        self._problem = problem
        self._plan, self._level_plan = plans
        self._eves = eves
        features = problem.features - {Feature.EXERCISE_WINDOW}
        self._only_exercise = features == {Feature.CONTINUOUS_EXERCISE}
        self._contract = contract = problem.contract
        self._jumps = problem.process.jumps is not NO_JUMPS
        self._watched = Feature.CONTINUOUS_BARRIER in contract.features
        self._american = Feature.CONTINUOUS_EXERCISE in contract.features
        self._waits = put_waits(problem) if problem.time_steps is None else NO_WAITS
        self._dates, self._waiting = self._waits.gaps(problem)
        self._idle = idle_gaps(contract, self._dates)
        self._waiting |= self._idle
        self._watch_starts = start_of((contract.reset or contract).window)
        self._exercise_starts = start_of(contract.exercise and contract.exercise.window)
        dates = self._dates
        if problem.frozen is not None:
            dates = put_waits(problem.frozen).gaps(problem.frozen)[0]
        dates = dates if dates.size == self._dates.size else self._dates
        parts = np.ceil(np.diff(dates) / dates[-1] * _FIRST_DATES - 1e-9)
        self._parts = parts.astype(np.int64).clip(1)
        steps = np.diff(self._dates) / self._parts
        self._longest = float(steps.max(initial=steps.min(), where=~self._waiting))
        process = problem.process
        exponents = process.jumps.exponent(1j * _FREQUENCIES)
        terms = problem.terms
        variance = process.volatility**2
        growth = abs(problem.rate - problem.dividend_yield)
        if terms is not None:
            variance = terms.variance.rates.max()
            growth = np.abs(terms.rate.at(terms.dates) - terms.income.at(terms.dates)).max()
        self._decays = np.maximum.accumulate(0.5 * variance * _FREQUENCIES**2 - exponents.real)
        self._drift = growth + abs(process.jumps.compensator)
        # The variance and drift of the diffusion between jumps, and of the whole.
        whole = variance + max(process.jumps.variance_rate, 0.0)
        scales = {(process.volatility**2, self._drift), (whole, growth)}
        self._scales = [(part, drift + part / 2) for part, drift in sorted(scales) if part]
        # How the spread of a step grows with its length: 1/2 with a diffusion, and at most 1.
        roughness = math.log2(self._decays[-1] / self._decays[-5]) if self._decays[-5] > 0 else 0.0
        self._layer_power = layer = 0.5 if process.volatility else round(1 / max(roughness, 1.0), 6)
        if self._only_exercise:
            self._powers = [1.0, 1.5, 2.0] if layer < 0.75 else [1.0, 2.0]
        else:
            self._powers = [layer, 1.0, 1 + layer, 2.0] if layer < 0.9 else [1.0, 1.0, 2.0]
        knock_out = contract.barrier is not None and not contract.barrier.knock_in
        self._mixed = knock_out and contract.exercise is not None
        # Levels are dear under a spiky density, and there the first power is most of the gain.
        spiky = layer >= 0.9 and not self._only_exercise
        # The order at which the error falls in practice.
        self._order = 2.0 if self._only_exercise else 1.5
        if self._mixed or (process.family is Family.LEVY and not self._only_exercise):
            self._order = 1.0
        gain = np.abs(cancelling(self._powers[:1] if spiky else self._powers)).sum()
        self._tolerance = 0.3 * problem.tolerance / gain
        self._levels: list[Solution] = []

    def _level(self, parts_each: float) -> Problem:
        parts = np.where(self._waiting, 1, np.ceil(self._parts * parts_each).astype(np.int64))
        times = fill(self._dates, parts)[1:]
        # Where a wait starts, exercise at best ties with it.
        times = times[~np.isin(times, self._waits.starts) | (times == times[-1])]
        if self._eves:
            times[times.searchsorted(list(self._eves))] = list(self._eves.values())
            times = np.unique(times)
        contract = on_dates(self._contract, times, self._jumps)
        return self._problem._replace(
            contract=contract, tolerance=self._tolerance, time_steps=None, grid_points=None
        )

    @property
    def seconds(self) -> float:
        """A forecast, from the time of one level and a guess at how many dates are needed."""
        dates = (1e-2 / max(self._problem.tolerance, 1e-16)) ** (1 / self._order)
        dates *= 1.5 if self._only_exercise else 6
        growth = max(dates / (8 * self._parts[~self._waiting].sum().clip(1)), 2.0)
        level = self._level_plan(self._level(8)).seconds
        problem = self._problem
        if problem.family is Family.LEVY and self._only_exercise:
            # The more exercise is worth, the nearer is its boundary, and the slower the levels settle.
            side, strike, *_ = self._contract.payoff
            years = self._contract.maturity
            earned, lost = (problem.dividend_yield, problem.rate)[::side]  # by exercise
            interest = years * (max(earned, 0.0) + max(-lost, 0.0))
            depth = -side * log_ratio(strike, problem.spot) / self._move(years)
            interest *= 1 + _IN_THE_MONEY * min(max(depth, 0.0), 1.0)
            level *= 1 + (interest / _USUAL_INTEREST) ** 2
        return float(_FEWEST_LEVELS * _SECONDS_PER_LEVEL + 2 * level * growth**1.5)

    def _step(self) -> float:
        """The longest step of the last level."""
        return float(self._longest / 2 ** (len(self._levels) - 1))

    def _spread(self) -> float:
        """How far the log spot moves in that step."""
        return self._move(self._step())

    def _distance(self, edge: float) -> float:
        """How far the nearest spot is from this log level. A dividend may drop it onto the level."""
        log_spots = self._problem.log_spots
        terms = self._problem.terms
        distance = abs(edge) if log_spots is None else float(np.abs(log_spots - edge).min())
        if terms and terms.ex_dates.size and edge < 0:
            dropped = 0.0
            if self._only_exercise:
                cash = terms.cash.sum() / self._problem.spot * math.exp(min(-edge, 700.0))
                dropped = distance - float(terms.falls.sum() + np.log1p(cash))
            return max(dropped, min(distance, self._move(terms.ex_dates[0])))
        return distance

    def _distance_to(self, level: float, start: float) -> float:
        return self._blurred(self._distance(log_ratio(level, self._problem.spot)), start)

    def _blurred(self, distance: float, start: float) -> float:
        """What counts as the distance to an edge that appears at `start`, when the spot has spread."""
        return max(distance, self._move(start)) - self._drift * start if start else distance

    def _move(self, step: float) -> float:
        """How far the log spot moves in this time."""
        index = min(int(self._decays.searchsorted(0.5 / step)), _FREQUENCIES.size - 1)
        return float(1 / _FREQUENCIES[max(index - 1, 0)] + self._drift * step)

    def _edges(self) -> Iterator[tuple[float, float, float]]:
        """For each continuous event: its edge's distance, and the value's slope and curvature there."""
        problem = self._problem
        contract = self._contract
        latest = self._levels[-1]
        value, delta, gamma = worst(np.abs(latest.values)).tolist()
        if contract.barrier and self._watched:
            levels = contract.barrier.lower[0], contract.barrier.upper[0]
            distance = min(self._distance_to(level, self._watch_starts) for level in levels)
            yield distance, delta + value, gamma
        if contract.reset is not None:
            yield self._distance_to(contract.payoff.strike, self._watch_starts), 0.0, gamma + delta
        if self._american and latest.boundary:
            first = latest.boundary[0][0]
            ends = [end for time, *ends in latest.boundary if time == first for end in ends]
            if first < 0.5 * contract.maturity:
                # Waiting one step costs the interest on the strike, less the asset's income.
                interest = abs(problem.rate) * contract.payoff.strike / problem.spot
                cost = interest + abs(problem.dividend_yield)
                spread = self._spread()
                is_uneven = problem.terms or Feature.EXERCISE_WINDOW in contract.features
                step = self._step() if is_uneven else first
                distance = max(min(map(self._distance, ends)) - spread, 0.0)
                yield self._blurred(distance, self._exercise_starts), 0.0, cost * step / spread**2

    def _layers(self) -> Floats:
        """For each level, how much of its price, delta and gamma may be a layer that no power fits."""
        steps = self._longest / 2.0 ** np.arange(len(self._levels))[:, None]
        spreads = np.array([[self._move(step)] for step in steps.flat])
        layers = np.zeros((spreads.size, 3))
        for distance, slope, curvature in self._edges():
            layer = boundary_layer((slope + curvature * spreads) * spreads, distance, spreads)
            if distance == 0 and self._contract.reset and self._problem.log_spots is None:
                layer[:, :2] = 0.0  # on the edge itself the powers hold, except for gamma
            if not self._problem.process.volatility and (slope or self._contract.reset):
                # With no diffusion the value leaves a level like a root, which has no bounded slope.
                nearness = (spreads / (distance + _NEAREST * spreads)).clip(min=1.0)
                layer *= nearness ** ((0, 1, 2) if slope else (0, 0, 1))
            layers += layer
            for variance, drift in self._scales:
                layers += self._unseen(steps, variance, drift, distance, slope, curvature)
        if self._american:
            # A drift that clears the strike within one step leaves the levels no boundary to report.
            distance = self._distance_to(self._contract.payoff.strike, self._exercise_starts)
            for variance, drift in self._scales:
                chance = math.exp(-distance * drift / variance)
                layers += chance * self._unseen(steps, variance, drift, distance, 1.0, 0.0)
        return layers + self._forfeits(spreads) + self._shifts(spreads)

    def _unseen(
        self, steps: Floats, variance: float, drift: float, gap: float, slope: float, bend: float
    ) -> Floats:
        """A step whose drift passes its deviation is blind to a layer of width variance/drift."""
        problem = self._problem
        contract = self._contract
        width = variance / drift
        blind = 1 / (1 + (width / (drift * steps)) ** 4)
        height = blind * (slope + bend * width) * width  # wherever the path meets the edge
        size = max(1.0, problem.discount, problem.prepaid_share)
        if contract.reset is not None:  # the extremum is passed again and again
            height += blind * size * (width + blind * variance * contract.maturity)
        elif contract.barrier and self._watched:  # a hit is missed, or seen late
            size *= 1 + (contract.payoff.strike + contract.barrier.rebate) / problem.spot
            late = (abs(problem.rate) + drift) * steps
            height += blind**2 * size * (width / (width + gap) + late)
        return _UNSEEN_WEIGHT * height / (width + gap) ** np.arange(3)

    def _shifts(self, spreads: Floats) -> Floats | float:
        """What is left where a dividend moves a continuous barrier or extremum by about one step's spread."""
        barrier = self._contract.barrier
        terms = self._problem.terms
        if not (terms and (self._watched or Feature.CONTINUOUS_RESET in self._contract.features)):
            return 0.0
        level = (barrier.lower[0] or barrier.upper[0]) if barrier else self._problem.spot
        deviation = self._move(self._contract.maturity)
        shifts = (terms.falls + np.log1p(terms.cash / level)) / spreads
        heights = (np.minimum(shifts, 1.0) * np.exp(-shifts)).sum(axis=1, keepdims=True)
        return np.asarray(_SHIFT_WEIGHT * heights * spreads**2 / deviation ** np.arange(1, 4))

    def _forfeits(self, spreads: Floats) -> Floats:
        """What the levels lose by being knocked out where an American would have exercised in time."""
        contract = self._contract
        lost = np.zeros((spreads.size, 3))
        if contract.barrier and self._watched and self._american and self._mixed and self._jumps:
            for level in contract.barrier.lower[0], contract.barrier.upper[0]:
                paid = (contract.payoff.cash + contract.payoff.shares * level) / self._problem.spot
                if 0 < level < math.inf and paid > 0:
                    start = max(self._watch_starts, self._exercise_starts)
                    distances = self._distance_to(level, start) / (_FORFEIT_REACH * spreads)
                    lost += paid * np.exp(-(distances**2)) / spreads ** np.arange(3)
        return lost

    def _crowded(self) -> bool:
        """Whether a continuous barrier is within a few steps' spread of the strike or the other."""
        barrier = self._contract.barrier
        if not (barrier and self._watched):
            return False
        lower = barrier.lower[0]
        upper = barrier.upper[0]
        strike = self._contract.payoff.strike
        ratio = min(upper / strike, strike / lower) if lower < strike < upper else upper / lower
        return math.log(ratio) < _CROWDED_GAP * self._spread()

    def _combine(self) -> tuple[Floats, Floats]:
        values = np.array([level.values for level in self._levels])
        noise = np.array([level.errors for level in self._levels]) + self._layers()
        # Exercise against a barrier brings √(step·log step), which the powers only seem to cancel.
        # Nor do they hold while a step spans the gap between two edges.
        columns = values.reshape(len(values), -1)
        noise = np.tile(noise, columns.shape[1] // 3)
        best, errors = extrapolate(columns, noise, self._powers, self._mixed or self._crowded())
        if not self._only_exercise:
            errors += weigh_changes(columns, [rough_share(self._problem.process, self._spread())])
        errors = worst(errors.reshape(-1, 3)) + self._waits.cost * ALLOWANCES
        if self._american:
            growth = greek_growth(self._move(self._contract.maturity))
            errors += fleeting_gain(self._problem, self._step(), self._spread()) * growth
        if self._watched or self._contract.reset:
            errors *= _WATCHED_MARGINS
        return best.reshape(values.shape[1:]), errors

    def _boundary(self) -> Boundary | None:
        fine = self._levels[-1].boundary
        coarse = self._levels[-2].boundary
        if fine is None or coarse is None or self._contract.exercise is None:
            return fine
        return limit_of_boundaries(fine, coarse, self._layer_power, self._american)

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        # The price's noise is what matters; the Greeks' is reported as it is.
        wanted = np.array([self._tolerance, math.inf, math.inf])
        levels = self._levels
        while 2 ** len(levels) * self._parts.sum() <= _MOST_DATES or len(levels) < _FEWEST_LEVELS:
            task = self._level_plan(self._level(2 ** len(levels)))
            # Leave time for the finer levels, if this one cannot reach its tolerance soon.
            share = 0.2 if len(levels) >= _FEWEST_LEVELS else 0.02
            # An American's first levels have all but no weight in its limit.
            slack = 8.0 ** max(3 - len(levels), 0) if self._only_exercise else 1.0
            levels.append(best_within(task, slack * wanted, budget, share))
            if len(levels) >= _FEWEST_LEVELS:
                values, errors = self._combine()
                yield replace(levels[-1], values=values, errors=errors, boundary=self._boundary())
                noise = levels[-1].errors[0]
                if errors[0] < 2 * noise and noise > self._problem.tolerance:
                    return

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        problem = self._problem
        if problem.time_steps is None and problem.grid_points is None:
            return self._refined(budget)
        dates = problem.time_steps or 16 * _FIRST_DATES
        if dates > _MOST_DATES:
            raise MemoryError
        level = self._level(dates / self._parts[~self._idle].sum().clip(1) - 1e-9)
        level = level._replace(grid_points=problem.grid_points)
        fixed = best_within(self._plan(level), ALLOWANCES * self._tolerance, budget, 0.3)
        return held_against(fixed, self._refined(budget))


def extrapolating(plan: Plan, toward_american: Plan | None = None) -> Plan:
    """Extend an engine for discrete events to continuous ones.

    `toward_american` may plan the Bermudans of an American with no barrier. Its solutions may leave
    out of their estimates an error that falls from one level to the next, since the changes show it.
    """

    def extended(problem: Problem) -> Task:
        if not problem.features & CONTINUOUS:
            return plan(problem)
        eves: dict[float, float] = {}
        if is_plain(problem, 1) and problem.time_steps is None:
            problem, eves = before_drops(problem)
            if problem.grid_points is None and waits_for_dividends(problem):
                return on_ex_dates(plan(call_as_bermudan(problem, eves)), eves)
        if problem.time_steps is problem.grid_points is None and never_stops(problem):
            return plan(call_as_bermudan(problem, {}))
        only_exercise = problem.features == {Feature.CONTINUOUS_EXERCISE}
        level_plan = toward_american if only_exercise and toward_american else plan
        extrapolation = _Extrapolation(problem, (plan, level_plan), eves)
        return on_ex_dates(Task(extrapolation.seconds, extrapolation.solutions), eves)

    return extended
