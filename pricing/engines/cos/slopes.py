"""Vega, theta and both rhos, from tangents that walk beside the value.

A step multiplies each term by φ, so its derivative is φ times the derivative of the exponent. Theta
shortens the first step alone. If all is paid at maturity, rho follows from yield rho and the price.

A tangent loses its own tail, as the value does. And whatever the value loses at a frequency has a
derivative too, which is that loss times the exponent's derivative there.

Tested against differences of an independent pricer (tests/sweep/kinds/cosines.py).
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.problem import Problem, Slopes
from pricing.core.term_structures import ForwardCurve
from pricing.methods.spectral.discretisation import Discretisation, Level
from pricing.methods.spectral.series import Tangents
from pricing.numerics.arrays import Complexes, Flags, Floats, Integers

_VEGA, _THETA, _RHO, _YIELD_RHO = range(4)
# The derivatives of a year's Span in a shift of the rate on the walk, and of the yield.
_BY_RATE = 0.0, 1.0, 1.0, 0.0
_BY_INCOME = 0.0, 0.0, -1.0, 0.0
# The chance of leaving the window moves as a term does whose frequency is this over the deviation.
_DEVIATIONS = 8.0  # fitted
# A tail's frequencies reach beyond its first, and a tangent jumps where the value has only a kink.
_TAIL_MARGIN = 3.0  # fitted
# Exercise may tie over a whole range unless waiting costs this many times the error that is allowed.
_CLEAR_GAIN = 10.0


class _Direction(NamedTuple):
    greek: int
    yearly: tuple[float, float, float, float]  # the derivative of a year's Span, at its largest
    years: Floats  # how many of those each step takes


def may_tie(grid: Discretisation) -> bool:
    """Whether exercise may gain next to nothing over a range of spots.

    The price is then the same either way, but its slopes are not.
    """
    timeline = grid.timeline
    events = timeline.events
    dates = np.flatnonzero(events.exercise_lower[1:] < events.exercise_upper[1:]) + 1
    if not dates.size:
        return False
    steps = timeline.steps
    interest = events.cash * np.add.reduceat(steps.decays, dates)
    income = events.shares * np.add.reduceat(steps.growths - steps.decays, dates)
    gains = np.maximum(np.abs(interest), np.abs(income) * math.exp(grid.low))
    return bool(gains.min() < _CLEAR_GAIN * grid.allowed)


def _directions(problem: Problem, grid: Discretisation, shift: ForwardCurve) -> list[_Direction]:
    """Theta's comes first, and vega's last."""
    timeline = grid.timeline
    lengths = timeline.steps.lengths
    rate, income, variance = problem.rate, problem.dividend_yield, problem.process.volatility**2
    if problem.terms:
        rate, income, variance = (float(curve.rates[0]) for curve in problem.terms[:3])
    by_rate, by_income = _BY_RATE, _BY_INCOME
    if timeline.events.mirrored:
        rate, income, by_rate, by_income = income, rate, by_income, by_rate
    shortened = np.zeros(lengths.size)
    shortened[0] = -1.0
    directions = [
        _Direction(_THETA, (1.0, rate, rate - income, variance), shortened),
        _Direction(_YIELD_RHO, by_income, lengths),
    ]
    if _payments(problem) == {"early"}:
        directions.append(_Direction(_RHO, by_rate, lengths))
    if timeline.jumps.by_volatility:
        directions.append(_Direction(_VEGA, (1.0, 0.0, 0.0, 0.0), lengths))
    elif most := float(np.abs(shift.rates).max()):
        years = lengths if shift.knots.size == 1 else shift.over(timeline.times, lengths) / most
        directions.append(_Direction(_VEGA, (0.0, 0.0, 0.0, most), years))
    return directions


def _payments(problem: Problem) -> set[str]:
    """What is paid that was not decided at maturity: "early", or "deferred" until then."""
    contract = problem.contract
    found = {"early"} if contract.exercise is not None or contract.escapable else set()
    for region in (region for state in contract.states for region in state.observed):
        if np.count_nonzero(region.cash):
            found.add("deferred" if region.deferred else "early")
        if np.count_nonzero(region.shares):
            found.add("early")
    return found


class Directions:
    """The directions in which a problem's walk is differentiated. Arrays have a row for each."""

    def __init__(self, problem: Problem, grid: Discretisation, shift: ForwardCurve) -> None:
        self._grid = grid
        self._directions = directions = _directions(problem, grid, shift)
        self._pays_at_maturity = "early" not in _payments(problem)
        yearly = np.array([each.yearly for each in directions])
        years = np.array([each.years for each in directions])
        self._spans = years[:, :, None] * yearly[:, None]
        self._years = np.abs(years)
        self._whole = self._years.sum(axis=1)
        # The size of each exponent's derivative, made monotone.
        u = grid.frequencies
        weight, decay, growth, variance = yearly.T[:, :, None]
        jumps = grid.timeline.jumps
        rates = self.tangents(u, jumps.exponent(1j * u) - 1j * u * jumps.compensator).jump_rates
        sizes = weight * rates - decay + u * (1j * growth - 0.5 * variance * (u + 1j))
        self._sizes = np.maximum.accumulate(np.abs(sizes), axis=1)

    def __len__(self) -> int:
        return len(self._directions)

    def tangents(self, frequencies: Floats, jump_rates: Complexes) -> Tangents:
        """For a walk whose terms have these frequencies, and these compensated exponents."""
        rates = np.zeros((len(self._directions), frequencies.size), np.complex128)
        rates[0] = jump_rates
        if slope := self._grid.timeline.jumps.by_volatility:
            z = 1j * frequencies
            rates[-1] = slope(z) - z * slope(1.0)
        return Tangents(self._spans, rates)

    def _sizes_at(self, frequencies: Floats | float) -> Floats:
        known = self._grid.frequencies
        sizes: Floats = self._sizes[:, known[:-1].searchsorted(frequencies)]
        return sizes

    def of_smooth(self, error: float, highest: float) -> Floats:
        """The errors from one in the price that the density has averaged, up to this frequency."""
        grid = self._grid
        timeline = grid.timeline
        steps = timeline.steps
        # Theta, in the first row, moves the density of the first step, and the others that of the life.
        lengths = np.full((len(self._sizes), 1), timeline.life.length)
        variances = np.full(lengths.shape, timeline.life.variance)
        lengths[0], variances[0] = steps.lengths[0], steps.variances[0]
        count = int(grid.frequencies.searchsorted(highest)) + 1
        kept = np.exp(-grid.decays(lengths, variances)[:, :count])
        deviations = np.sqrt(variances + lengths * abs(timeline.jumps.variance_rate))
        far = self._sizes_at(_DEVIATIONS / deviations[:, 0]).diagonal()
        errors: Floats = error * self._whole * (far + (kept * self._sizes[:, :count]).max(axis=1))
        return errors

    def of_tails(self, level: Level, effects: Floats, terms: Integers, eventful: Flags) -> Floats:
        """The errors from a walk's tails, which have these effects on the price for a size of one."""
        grid = self._grid
        lasts = level.outcome.sizes[:, :, 0]
        lost = lasts * effects
        frequencies = grid.unit * terms
        # A tail is carried from the last event before it.
        elapsed = np.zeros(lost[1:].shape)
        elapsed[:, 1:] = self._years.cumsum(axis=1)
        events = np.maximum.accumulate(np.arange(eventful.size) * eventful)
        before = np.append(0, events[:-1])
        growth = (elapsed - elapsed[:, before]) * self._sizes_at(frequencies)
        # It meets the density where that event has cut it, and an exercise boundary moves with the
        # jump that the tangent has there. A jump J leaves a last coefficient of 2J/(π·terms).
        moves = 0.5 * math.pi * terms * lasts[1:] * level.outcome.sizes[0, :, 2]
        growth += moves[:, before] * frequencies
        errors: Floats = _TAIL_MARGIN * (lost[1:].sum(axis=1) + growth @ lost[0])
        errors += self.of_traces(level.unsettled)
        errors += moves.max(axis=1) * level.solution.errors[1]
        return errors + self.of_smooth(lost[0].sum() + level.solution.errors[0], frequencies.max())

    def of_traces(self, errors: Floats) -> Floats:
        """The errors from waves that cost the price, delta and gamma these. Each lasts all the life."""
        frequency = math.sqrt(errors[2] / errors[0]) if errors[0] else 0.0
        found: Floats = _TAIL_MARGIN * errors[0] * self._whole * self._sizes_at(frequency)
        return found

    def slopes(self, values: Floats, errors: Floats) -> Slopes:
        """From the value of each layer, the price first, and its error."""
        found = Slopes(np.zeros(4), np.full(4, math.inf))
        greeks = [each.greek for each in self._directions]
        found.values[greeks] = values[1:]
        found.errors[greeks] = errors[1:]
        if self._pays_at_maturity:  # to raise the rate and the yield together is only to discount
            maturity = self._grid.timeline.life.length
            found.values[_RHO] = -maturity * values[0] - found.values[_YIELD_RHO]
            found.errors[_RHO] = maturity * errors[0] + found.errors[_YIELD_RHO]
        return found
