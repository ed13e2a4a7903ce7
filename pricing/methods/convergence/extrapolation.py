"""Continuous events by repeated Richardson extrapolation in the number of dates.

With a diffusion, a Bermudan nears its American in powers 1, 3/2, 2 of the step, and a discrete
barrier or extremum nears the continuous one in powers 1/2, 1, 3/2, 2. Pure jumps bring other powers
and logarithms, so the estimate does not trust the powers: it assumes only that what is left falls
at least like the root of the step.

The expansion also fails within a few steps' spread of a barrier or exercise boundary, where the
levels can look settled and not be. That layer has its own term in the estimate.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pricing.core.budget import Budget
from pricing.core.contract import CONTINUOUS, Feature, log_ratio
from pricing.core.problem import ALLOWANCES, Problem, Solution, Task
from pricing.core.process import NO_JUMPS, Family
from pricing.methods.convergence.continuous import fill, on_dates
from pricing.methods.convergence.refinement import best_within, held_against, worst
from pricing.numerics.arrays import Floats

Plan = Callable[[Problem], Task]
Boundary = list[tuple[float, float, float]]

_FIRST_DATES = 4
_MOST_DATES = 40_000
_FEWEST_LEVELS = 5
_REPORTED_DATES = 32
# Without this, about one level in 3,000 of random trades is off by a little more than its estimate.
_MARGIN = 1.6
_FREQUENCIES = 2.0 ** np.arange(-6.0, 60.0, 0.25)


def _weights(powers: list[float]) -> Floats:
    """The weights of successive levels, coarsest first, that cancel these powers of the step."""
    weights = np.ones(1)
    for power in powers:
        weights = np.convolve(weights, np.array([-1.0, 2.0**power]) / (2.0**power - 1))
    return weights


def extrapolate(
    values: Floats, noise: Floats, powers: list[float], doubtful: bool
) -> tuple[Floats, Floats]:
    """For each column of four or more levels, the depth of extrapolation with the least error.

    If the powers are `doubtful`, no depth may contract to be much better than the plain levels.
    """
    best = values[-1]
    least = np.full(values.shape[1], math.inf)
    recent = (np.abs(np.diff(values[-4:], axis=0)) * [[2.0], [4.0], [4.0]]).max(axis=0)
    floor = recent if doubtful else 0.0
    for depth in range(min(len(powers), len(values) - 4) + 1):
        weights = _weights(powers[:depth])
        limits = [
            weights @ values[end - depth - 1 : end]
            for end in range(len(values) - 2, len(values) + 1)
        ]
        older = limits[1] - limits[0]
        change = limits[2] - limits[1]
        # Changes that shrink slowly have a long tail to come.
        ratio = np.nan_to_num(change / older).clip(0.0, 0.87)
        errors = np.abs(change) * np.maximum(3.0, 1.5 * ratio / (1 - ratio))
        errors = np.maximum(errors, np.abs(older) * (3.0 if depth == 0 else 1.2))
        # Changes vanish where the limits turn round, but more powers show it.
        for deeper in range(depth + 1, min(max(depth + 1, 2), len(powers)) + 1):
            further = _weights(powers[:deeper]) @ values[-deeper - 1 :]
            errors = np.maximum(errors, 2 * np.abs(further - limits[2]))
        errors = _MARGIN * np.maximum(errors, floor) + np.abs(weights) @ noise[-depth - 1 :]
        best = np.where(errors < least, limits[2], best)
        least = np.minimum(errors, least)
    return best, least


class _Extrapolation:
    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem = problem
        self._plan = plan
        contract = problem.contract
        self._dates = problem.fixed_dates
        dates = self._dates if problem.frozen is None else problem.frozen.fixed_dates
        dates = dates if dates.size == self._dates.size else self._dates
        self._parts = (
            np.ceil(np.diff(dates) / dates[-1] * _FIRST_DATES - 1e-9).astype(np.int64).clip(1)
        )
        self._longest = float((np.diff(self._dates) / self._parts).max())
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
        halfway = float(process.jumps.exponent(np.full(1, 0.5))[0])
        whole = variance + max(4 * process.jumps.compensator - 8 * halfway, 0.0)
        scales = {(process.volatility**2, self._drift), (whole, growth)}
        self._scales = [(part, drift + part / 2) for part, drift in sorted(scales) if part]
        # How the spread of a step grows with its length: 1/2 with a diffusion, and at most 1.
        roughness = math.log2(self._decays[-1] / self._decays[-5]) if self._decays[-5] > 0 else 0.0
        self._layer_power = layer = 0.5 if process.volatility else round(1 / max(roughness, 1.0), 6)
        if contract.features == {Feature.CONTINUOUS_EXERCISE}:
            self._powers = [1.0, 1.5, 2.0] if layer < 0.75 else [1.0, 2.0]
        else:
            self._powers = [layer, 1.0, 1 + layer, 2.0] if layer < 0.9 else [1.0, 1.0, 2.0]
        knock_out = contract.barrier is not None and not contract.barrier.knock_in
        self._mixed = knock_out and contract.exercise is not None
        # Levels are dear under a spiky density, and there the first power is most of the gain.
        spiky = layer >= 0.9 and contract.features != {Feature.CONTINUOUS_EXERCISE}
        self._order = 1 if spiky or self._mixed else 2  # at which the error falls in practice
        gain = np.abs(_weights(self._powers[:1] if spiky else self._powers)).sum()
        self._tolerance = 0.3 * problem.tolerance / gain
        self._levels: list[Solution] = []

    def _level(self, parts_each: float) -> Problem:
        times = fill(self._dates, np.ceil(self._parts * parts_each).astype(np.int64))[1:]
        contract = on_dates(
            self._problem.contract, times, self._problem.process.jumps is not NO_JUMPS
        )
        return self._problem._replace(
            contract=contract, tolerance=self._tolerance, time_steps=None, grid_points=None
        )

    @property
    def seconds(self) -> float:
        """A forecast, from the time of one level and a guess at how many dates are needed."""
        dates = 6 * (1e-2 / max(self._problem.tolerance, 1e-16)) ** (1 / self._order)
        growth = max(dates / (8 * self._parts.sum()), 2.0)
        return float(2 * self._plan(self._level(8)).seconds * growth**1.5)

    def _spread(self, level: int) -> float:
        """How far the log spot moves in the longest step of a level."""
        return self._move(self._longest / 2**level)

    def _distance(self, edge: float) -> float:
        """How far the nearest spot is from this log level. A dividend may drop it onto the level."""
        log_spots = self._problem.log_spots
        terms = self._problem.terms
        distance = abs(edge) if log_spots is None else float(np.abs(log_spots - edge).min())
        if terms and terms.ex_dates.size and edge < 0:
            return min(distance, self._move(terms.ex_dates[0]))
        return distance

    def _move(self, step: float) -> float:
        rung = min(int(self._decays.searchsorted(0.5 / step)), _FREQUENCIES.size - 1)
        return float(1 / _FREQUENCIES[max(rung - 1, 0)] + self._drift * step)

    def _edges(self) -> Iterator[tuple[float, float, float]]:
        """For each continuous event: the spot's distance from its edge, and the layer's height.

        The height is a + b·spread, times the spread of a step.
        """
        problem = self._problem
        contract = self._problem.contract
        latest = self._levels[-1]
        value, delta, gamma = worst(np.abs(latest.values)).tolist()
        if contract.barrier is not None and contract.barrier.times is None:
            levels = contract.barrier.lower[0], contract.barrier.upper[0]
            yield (
                min(self._distance(log_ratio(level, problem.spot)) for level in levels),
                delta + value,
                gamma,
            )
        if contract.reset is not None:
            yield (
                self._distance(log_ratio(contract.payoff.strike, problem.spot)),
                0.0,
                gamma + delta,
            )
        if contract.exercise is not None and contract.exercise.times is None and latest.boundary:
            first = latest.boundary[0][0]
            ends = [
                self._distance(end)
                for time, *ends in latest.boundary
                if time == first
                for end in ends
            ]
            if first < 0.5 * contract.maturity:
                # Waiting one step costs the interest on the strike, less the asset's income.
                cost = abs(problem.rate) * contract.payoff.strike / problem.spot + abs(
                    problem.dividend_yield
                )
                spread = self._spread(len(self._levels) - 1)
                step = self._longest / 2 ** (len(self._levels) - 1) if problem.terms else first
                yield max(min(ends) - spread, 0.0), 0.0, cost * step / spread**2

    def _layers(self) -> Floats:
        """For each level, how much of its price, delta and gamma may be a layer that no power fits."""
        spreads = np.array([self._spread(level) for level in range(len(self._levels))])[:, None]
        layers = np.zeros((spreads.size, 3))
        for distance, slope, curvature in self._edges():
            # Under a diffusion the layer falls like exp(-√(2π)·distance/spread).
            heights = (
                0.25 * (slope + curvature * spreads) * spreads * np.exp(-2 * distance / spreads)
            )
            layer = heights * (2.5 / spreads) ** np.arange(3)
            if (
                distance == 0
                and self._problem.contract.reset is not None
                and self._problem.log_spots is None
            ):
                layer[:, :2] = 0.0  # on the edge itself the powers hold, except for gamma
            layers += layer
            for variance, drift in self._scales:
                layers += self._unseen(variance, drift, distance, slope, curvature)
        contract = self._problem.contract
        if Feature.CONTINUOUS_EXERCISE in contract.features:
            # A drift that clears the strike within one step leaves the levels no boundary to report.
            distance = self._distance(log_ratio(contract.payoff.strike, self._problem.spot))
            for variance, drift in self._scales:
                chance = math.exp(-distance * drift / variance)
                layers += chance * self._unseen(variance, drift, distance, 1.0, 0.0)
        return layers + self._forfeits(spreads) + self._shifts(spreads)

    def _unseen(
        self, variance: float, drift: float, distance: float, slope: float, curvature: float
    ) -> Floats:
        """A step whose drift passes its deviation is blind to a layer of width variance/drift."""
        problem = self._problem
        contract = self._problem.contract
        width = variance / drift
        steps = self._longest / 2.0 ** np.arange(len(self._levels))[:, None]
        blind = 1 / (1 + (width / (drift * steps)) ** 4)
        height = blind * (slope + curvature * width) * width  # wherever the path meets the edge
        size = max(1.0, problem.discount, problem.prepaid_share)
        if contract.reset is not None:  # the extremum is passed again and again
            height += blind * size * (width + blind * variance * contract.maturity)
        elif (
            contract.barrier is not None and contract.barrier.times is None
        ):  # a hit is missed, or seen late
            size *= 1 + (contract.payoff.strike + contract.barrier.rebate) / problem.spot
            late = (abs(problem.rate) + drift) * steps
            height += blind**2 * size * (width / (width + distance) + late)
        layers: Floats = height / (width + distance) ** np.arange(3)
        return layers

    def _shifts(self, spreads: Floats) -> Floats | float:
        """What is left where a dividend moves a continuous barrier or extremum by about one step's spread."""
        problem = self._problem
        barrier = self._problem.contract.barrier
        terms = self._problem.terms
        if terms is None or not problem.contract.features & (
            CONTINUOUS - {Feature.CONTINUOUS_EXERCISE}
        ):
            return 0.0
        level = (barrier.lower[0] or barrier.upper[0]) if barrier else problem.spot
        deviation = self._move(problem.contract.maturity)
        shifts = (terms.falls + np.log1p(terms.cash / level)) / spreads
        heights = (np.minimum(shifts, 1.0) * np.exp(-shifts)).sum(axis=1, keepdims=True)
        layers: Floats = 0.5 * heights * spreads**2 / deviation ** np.arange(1, 4)
        return layers

    def _forfeits(self, spreads: Floats) -> Floats:
        """What the levels lose by being knocked out where an American would have exercised in time."""
        problem = self._problem
        contract = self._problem.contract
        lost = np.zeros((spreads.size, 3))
        both = {Feature.CONTINUOUS_BARRIER, Feature.CONTINUOUS_EXERCISE} <= contract.features
        if contract.barrier and both and self._mixed and problem.process.jumps is not NO_JUMPS:
            for level in contract.barrier.lower[0], contract.barrier.upper[0]:
                paid = (contract.payoff.cash + contract.payoff.shares * level) / problem.spot
                if 0 < level < math.inf and paid > 0:
                    chances = np.exp(
                        -0.25 * (self._distance(log_ratio(level, problem.spot)) / spreads) ** 2
                    )
                    lost += paid * chances / spreads ** np.arange(3)
        return lost

    def _crowded(self) -> bool:
        """Whether a continuous barrier is within a few steps' spread of the strike or the other."""
        contract = self._problem.contract
        if contract.barrier is None or contract.barrier.times is not None:
            return False
        lower = contract.barrier.lower[0]
        upper = contract.barrier.upper[0]
        strike = contract.payoff.strike
        ratio = min(upper / strike, strike / lower) if lower < strike < upper else upper / lower
        return math.log(ratio) < 2 * self._spread(len(self._levels) - 1)

    def _rough_share(self) -> float:
        """How much of a step's spread is from countless small jumps beside a diffusion.

        That share falls with a power of its own, which at a barrier or extremum nothing cancels.
        Finitely many jumps do the same only while a step holds several.
        """
        process = self._problem.process
        features = self._problem.contract.features
        if not process.volatility or features == {Feature.CONTINUOUS_EXERCISE}:
            return 0.0
        frequency = 1 / self._spread(len(self._levels) - 1)
        jumps = -float(process.jumps.exponent(np.array([1j * frequency]))[0].real)
        share = jumps / (jumps + 0.5 * (process.volatility * frequency) ** 2)
        return share if process.family is Family.LEVY else 2 * share**4

    def _combine(self) -> tuple[Floats, Floats]:
        values = np.array([level.values for level in self._levels])
        noise = np.array([level.errors for level in self._levels]) + self._layers()
        # Exercise against a barrier brings √(step·log step), which the powers only seem to cancel.
        # Nor do they hold while a step spans the gap between two edges.
        columns = values.reshape(len(values), -1)
        noise = np.tile(noise, columns.shape[1] // 3)
        best, errors = extrapolate(columns, noise, self._powers, self._mixed or self._crowded())
        errors += self._rough_share() * np.abs(columns[-1] - columns[-2])
        return best.reshape(values.shape[1:]), worst(errors.reshape(-1, 3))

    def _boundary(self) -> Boundary | None:
        """The last level's boundary on a few dates, extrapolated where the level before agrees in form."""
        fine, coarse = self._levels[-1].boundary, self._levels[-2].boundary
        contract = self._problem.contract
        if fine is None or coarse is None or contract.exercise is None:
            return fine
        times = sorted({row[0] for row in coarse})
        if contract.exercise.times is None:
            times = times[:: -max(len(times) // _REPORTED_DATES, 1)]
        by_time: dict[float, tuple[list[tuple[float, float]], ...]] = {
            time: ([], []) for time in times
        }
        for index, rows in enumerate((fine, coarse)):
            for time, low, high in rows:
                if time in by_time:
                    by_time[time][index].append((low, high))
        gain = 1 / (2**self._layer_power - 1)
        boundary = []
        for time, (new, old) in sorted(by_time.items()):
            for pair, old_pair in zip(new, old if len(old) == len(new) else new, strict=True):
                low, high = (
                    a + gain * (a - b) if math.isfinite(a - b) else a
                    for a, b in zip(pair, old_pair, strict=True)
                )
                boundary += [(time, low, high)] if low < high else []
        return boundary

    def _refined(self, budget: Budget) -> Iterator[Solution]:
        wanted = ALLOWANCES * self._tolerance
        parts_each = 1
        wanted[1:] = math.inf  # the price's noise is what matters; the Greeks' is reported as it is
        while parts_each * self._parts.sum() <= _MOST_DATES or len(self._levels) < _FEWEST_LEVELS:
            task = self._plan(self._level(parts_each))
            # Leave time for the finer levels, if this one cannot reach its tolerance soon.
            self._levels.append(
                best_within(
                    task, wanted, budget, 0.2 if len(self._levels) >= _FEWEST_LEVELS else 0.02
                )
            )
            parts_each *= 2
            if len(self._levels) >= _FEWEST_LEVELS:
                values, errors = self._combine()
                yield replace(
                    self._levels[-1], values=values, errors=errors, boundary=self._boundary()
                )
                if errors[0] < 2 * self._levels[-1].errors[0] > 2 * self._problem.tolerance:
                    return

    def solutions(self, budget: Budget) -> Iterator[Solution]:
        problem = self._problem
        if problem.time_steps is None and problem.grid_points is None:
            return self._refined(budget)
        dates = problem.time_steps or 16 * _FIRST_DATES
        if dates > _MOST_DATES:
            raise MemoryError
        level = self._level(dates / self._parts.sum() - 1e-9)._replace(
            grid_points=problem.grid_points
        )
        fixed = best_within(self._plan(level), ALLOWANCES * self._tolerance, budget, 0.3)
        return held_against(fixed, self._refined(budget))


def extrapolating(plan: Plan) -> Plan:
    """Extend an engine for discrete events to continuous ones."""

    def extended(problem: Problem) -> Task:
        if not problem.contract.features & CONTINUOUS:
            return plan(problem)
        extrapolation = _Extrapolation(problem, plan)
        return Task(extrapolation.seconds, extrapolation.solutions)

    return extended
