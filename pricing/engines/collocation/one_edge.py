"""A contract with one fixed edge: a single knock-out barrier, or the strike of a lookback.

Where the variance is low a step hardly smooths the jump that each date makes at the edge, so evenly
spaced frequencies converge slowly. Here they are graded instead (`numerics/half_line.py`). In the
distance y from the edge, the value less its rebate is exp(damping·y) times a series on each side.
A check drops the series on the dead side.

A cash dividend moves the edge, and stretches the distance in spot from it by 1 + dividend/edge. That
is the flow of a first-order operator in y, and so one matrix exponential for each side.

Above its strike a lookback is a multiple of exp(p·x), where p is 1, or 0 on a mirrored walk. So
(∂/∂x - p) of it is a knock-out, which is walked instead, and integrated from far below today. Its
damping is -p. For p = 1 it is constant far below, so that constant is taken from both sides.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from pricing.core.budget import Budget
from pricing.engines.collocation.exponentials import Exponentials
from pricing.engines.collocation.step import scalar_factors, step_back
from pricing.engines.collocation.window import cash_paid
from pricing.methods.timeline import Steps, Timeline
from pricing.numerics.arrays import Complexes, Flags, Floats, Integers
from pricing.numerics.half_line import HalfLine
from pricing.numerics.jit import kernel

# The walk returns after this many dates, so that the clock can be read.
_PAUSE_AFTER = 256


class Edge(NamedTuple):
    """Where the contract is cut, and on which dates."""

    level: float
    side: int  # the way in which x runs into the live side
    checks: Flags
    damping: float


@kernel
def _walk(
    steps: Steps,
    lengths: Integers,
    checks: Flags,
    sources: Floats,
    cut: Floats,
    exponentials: Exponentials,
    spectra: Complexes,
    start: int,
    stop: int,
) -> Complexes:
    """The spectra on the date `stop`, from those on `start`. The last row of `cut` is the sources' form."""
    scalars = np.empty(exponentials.powers.size, np.complex128)
    last_step = 0.0, 0.0, 0.0
    for date in range(start - 1, stop - 1, -1):
        step = steps.lengths[date], steps.decays[date], steps.growths[date]
        if step != last_step:
            scalar_factors(scalars, exponentials, step)
            last_step = step
        step_back(spectra, exponentials, lengths[date], scalars)
        if checks[date]:
            parts = np.dot(spectra.view(np.float64), cut[:-1])
            for i in range(len(parts) if sources[date] else 0):
                for k in range(parts.shape[1]):
                    parts[i, k] += sources[date] * cut[-1, k]
            spectra = parts.view(np.complex128)
    return spectra


class EdgeWalk:
    """One walk, with these functions of the distance from the edge."""

    def __init__(self, timeline: Timeline, edge: Edge, basis: HalfLine) -> None:
        self._timeline = timeline
        self._edge = edge
        self._basis = basis
        self.powers: Complexes = edge.side * (edge.damping + 1j * basis.frequencies)
        self._mirrored = int(timeline.events.mirrored)
        self._flows: list[Floats] = []

    def _piece(self, start: float, stop: float, cash: float, shares: float) -> Floats:
        """The coefficients of `cash + shares·eˣ` between two distances."""
        edge = self._edge
        total = np.zeros(self.powers.size)
        for amount, power in ((cash, 0), (shares * math.exp(edge.level), edge.side)):
            for end, sign in ((start, -1), (stop, 1)):
                if amount and end:
                    total += sign * amount * self._basis.integrals(edge.damping - power, end)
        return total

    def _payoff(self) -> Floats:
        """The coefficients of the payoff, or for a lookback of what is walked in its place."""
        events = self._timeline.events
        edge = self._edge
        if self._timeline.has_reset:
            return self._piece(0.0, math.inf, 0.0, self._mirrored * events.shares)
        to_strike = max(edge.side * (events.strike - edge.level), 0.0)
        ends = (0.0, to_strike) if edge.side > 0 else (to_strike, math.inf)
        return self._piece(*ends, events.cash, events.shares)

    def _sources(self) -> tuple[Floats, Floats, float]:
        """A spectrum, how much of it each check adds, and today's amount of a rebate's 1 or eˣ."""
        timeline = self._timeline
        events = timeline.events
        live, dead = self._basis.transforms
        amounts = np.zeros(timeline.times.size)
        decays = np.append(0.0, timeline.steps.decays - self._mirrored * timeline.steps.growths)
        worth = np.exp(-decays.cumsum())
        if timeline.has_reset and not self._mirrored:
            return self._basis.integrals(1.0, math.inf) @ dead, events.cash * worth[-1] / worth, 0.0
        if not events.most_paid:
            return np.zeros(live.shape[1]), amounts, 0.0
        dates = np.flatnonzero(self._edge.checks)
        today = events.rebates[dates] * worth[dates]
        amounts[dates] = np.diff(today, append=0.0) / worth[dates]
        form = self._piece(0.0, math.inf, 1 - self._mirrored, self._mirrored)
        return form @ live, amounts, float(today[0])

    def _dropped(
        self, spectra: Complexes, level: float, dividend: float
    ) -> tuple[Complexes, float]:
        """The spectra before a dividend, and the level of x from which they then count."""
        basis = self._basis
        edge = self._edge
        rising = 1 - 2 * self._mirrored
        if not self._flows:
            points, vectors = basis.positions()
            # The flow is held back where the spot is under the dividends, lest it pass zero.
            ruin = -math.log(cash_paid(self._timeline)) + rising * edge.level
            for way in (1, -1):
                up = way * edge.side * rising
                speeds = -up * np.expm1(np.minimum(-up * points, ruin))
                growth = (way * edge.damping + up * self._mirrored) * np.eye(points.size)
                self._flows.append((basis.slope + growth) @ (vectors * speeds) @ vectors.T)
        stretch = math.log1p(dividend * math.exp(-rising * level))
        parts = spectra.view(np.float64)
        total = np.zeros_like(parts)
        for transforms, flow in zip(basis.transforms, self._flows, strict=True):
            total += parts @ transforms.T @ expm(stretch * flow) @ transforms
        total *= math.exp(-stretch * self._mirrored)
        return total.view(np.complex128), level + rising * stretch

    def _read(self, spectrum: Complexes, fading: Floats, distances: Floats, rows: Floats) -> Floats:
        """A row for each distance: the series' integral from there on, itself, and two derivatives in x.

        All but the integral are of the walked function, damping and all. `rows` has the
        basis at the distances, and `fading` filters the Greeks.
        """
        basis = self._basis
        edge = self._edge
        found = np.zeros((distances.size, 4))
        for way, transforms in zip((1, -1), basis.transforms, strict=True):
            here = distances >= 0 if way > 0 else distances < 0
            if way < 0 and not here.any():
                break
            plain = transforms @ spectrum.view(np.float64)
            columns = [transforms @ (spectrum * fading).view(np.float64)]
            for _ in range(2):
                slopes = way * columns[-1] @ basis.slope + edge.damping * columns[-1]
                columns.append(edge.side * slopes)
            if self._timeline.has_reset:
                tails = basis.tails(plain)
                found[here, 0] += way * rows[here] @ tails
                found[distances < 0, 0] += basis.at_origin @ tails
            else:
                columns[0] = plain
            found[here, 1:] = rows[here] @ np.array(columns).T
        return found * np.exp(edge.damping * distances)[:, None]

    def _today(self, found: Floats, rebate: float) -> Floats:
        """The value and its two derivatives at the starts, from what was read there."""
        timeline = self._timeline
        mirrored = self._mirrored
        if not timeline.has_reset:
            form = np.outer(np.exp(mirrored * timeline.starts), (1, mirrored, mirrored))
            return found[:, 1:] + rebate * form
        derivatives = found[:, :3]
        discount = math.exp(-timeline.life.decay)
        if not mirrored:
            forwards = np.exp(timeline.starts + timeline.life.growth)
            derivatives[:, 0] += timeline.events.shares * discount * forwards
            derivatives = derivatives.cumsum(axis=1)
        derivatives[:, 0] += timeline.events.cash * discount
        return derivatives

    def run(
        self,
        lengths: Integers,
        exponentials: Exponentials,
        readings: Floats,
        fading: Floats,
        budget: Budget,
    ) -> list[Floats]:
        """The value and its two derivatives in x, a row for each start.

        There is one table for each row of `readings`, which weighs the variances.
        `fading` weighs the frequencies for the Greeks.
        """
        timeline = self._timeline
        edge = self._edge
        dividends = np.zeros(lengths.size + 1) if timeline.dividends is None else timeline.dividends
        live = self._basis.transforms[0]
        source, amounts, rebate = self._sources()
        cut = np.vstack((live.T @ live, source))
        last = self._payoff() @ live + amounts[-1] * source
        spectra = np.tile(last.view(np.complex128), (readings.shape[1], 1))
        fixed = timeline.steps, lengths, edge.checks, amounts, cut, exponentials
        origin = edge.level  # it moves with each dividend, until the next check
        date = lengths.size
        while date:
            if dividends[date]:
                spectra, origin = self._dropped(spectra, origin, dividends[date])
            if origin != edge.level and edge.checks[date - 1]:
                spectra *= np.exp(self.powers * (edge.level - origin))
                origin = edge.level
            paid = np.flatnonzero(dividends[:date]).max(initial=0)
            stop = max(date - _PAUSE_AFTER, int(paid)) if origin == edge.level else date - 1
            spectra = _walk(*fixed, spectra, date, stop)
            date = stop
            if date and date != paid:
                budget.require()
        distances = edge.side * (timeline.starts - origin)
        rows = self._basis.at(np.abs(distances))
        found = (self._read(line, fading, distances, rows) for line in readings @ spectra)
        return [self._today(each, rebate) for each in found]
