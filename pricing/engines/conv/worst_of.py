"""A worst-of note on up to three assets, by a backward walk on the grids of `orthant_grids`.

The note is one that has knocked in, plus a put that dies at a call or a knock-in. Only the put is walked
on the knock-in's dates. With memory the value is linear in the coupons owed, so one more copy serves
for any number. The outlook comes from the same steps, taken forward.

Tested against normal probabilities for one and two dates, a dense walk on one asset, and simulation.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from pricing.core.basket import BASKET_FAMILIES, RATE_CURVE, pack, spread
from pricing.core.budget import Budget
from pricing.core.problem import Engine, Legs, Solution, Task
from pricing.core.worst_of import ON_DATES, WorstOf, log_of
from pricing.engines.conv.orthant_grids import Grids, Mesh, forecast, meshes_for, unexplained
from pricing.methods.basket_axes import derivatives_in
from pricing.methods.convergence.refinement import greek_growth, weigh_changes
from pricing.numerics.arrays import EPSILON, Floats

_MOST_ASSETS = 3
# Of two assets, this is what a correlation of ±0.995 leaves unexplained.
_LEAST_UNEXPLAINED = 0.0998
# Paths that leave the grids may cost this share of the tolerance, within these shares of the note.
_LEAK_SHARE = 0.2
_LEAK_RANGE = (1e-13, 1e-4)
# Each level's band is this much wider than the last. At the widest only rounding is left.
_BAND_STEP = 0.45
_NARROWEST_BAND = 1.5
_WIDEST_BAND = 9.5
# Weights of the changes between levels, and the roundings on each date. The error waves as it falls,
# so three levels can agree by chance. They serve only for Greeks, which come with no estimate.
_CHANGE_WEIGHTS = (0.15, 0.7, 2.5)  # fitted
_DATE_ROUNDINGS = 64.0  # fitted


class _Walk:
    """The note's levels in logs, and its dates."""

    def __init__(self, problem: WorstOf) -> None:
        note = problem.note
        self._problem = problem
        self._calls = [log_of(level) for level in note.call_levels.tolist()]
        self._coupons = [log_of(level) for level in note.coupon_levels.tolist()]
        self._strike = math.log(note.strike)
        self._knock_in = log_of(note.knock_in_level)
        watched = problem.knock_in_times
        self._has_put = bool((watched < note.maturity).any())
        self._has_memory = note.memory and note.coupon > 0
        # At maturity the notional is repaid above `_whole`; the first walk repays it above `_repaid`.
        self._whole = min(self._strike, self._calls[-1])
        self._repaid = self._whole if self._has_put else min(self._whole, self._knock_in)
        self._put_times = times = np.union1d(note.times, watched)
        self._put_floors = np.where(np.isin(times, watched), self._knock_in, -math.inf).tolist()
        calls = np.full(times.size, math.inf)
        calls[times.searchsorted(note.times)] = self._calls
        self._put_calls = calls.tolist()
        self.weights = _CHANGE_WEIGHTS[1:] if problem.neighbours else _CHANGE_WEIGHTS
        self._size = problem.size
        self._leak = float(np.clip(_LEAK_SHARE * problem.tolerance / self._size, *_LEAK_RANGE))

    def bands(self) -> Floats:
        """The levels. The error goes as exp(-band²/2), so the fourth should meet the tolerance."""
        digits = -math.log(_LEAK_SHARE * self._leak)
        first = max(1.3 * (math.sqrt(2 * digits) - 4.2), _NARROWEST_BAND)
        return np.arange(first, _WIDEST_BAND, _BAND_STEP)

    def meshes(self, band: float) -> tuple[list[Mesh], list[Mesh]]:
        """Those of the note that has knocked in, and of the put if there is one."""
        problem = self._problem
        put = meshes_for(problem, self._put_times, band, self._leak) if self._has_put else []
        return meshes_for(problem, problem.note.times, band, self._leak), put

    def cost(self, meshes: list[Mesh], put_meshes: list[Mesh]) -> tuple[float, float]:
        """The seconds and the bytes of one level."""
        walks = len(self._problem.neighbours)
        outlook = 0 if walks else 1
        seconds, memory = forecast(meshes, 1 + self._has_memory + outlook)
        more, put_memory = forecast(put_meshes, 1 + outlook) if put_meshes else (0.0, 0.0)
        return max(walks, 1) * (seconds + more), memory + put_memory

    def _knocked_in(self, grids: Grids, discounts: Floats) -> Floats:
        """Today's derivatives of the note without the put."""
        note = self._problem.note
        last = note.times.size - 1
        values: Floats = discounts[-1] * grids.repayment(self._repaid, self._strike)
        owed = np.zeros(values.shape)  # the worth of one more missed coupon
        for date in range(last, -1, -1):
            call = self._calls[date]
            level = self._coupons[date]
            if date < last and call < math.inf:
                values += (discounts[date] - values) * grids.above(date, call)
            if note.coupon:
                paid = note.coupon * discounts[date] * grids.above(date, level)
                values += paid
            if self._has_memory:
                owed -= owed * grids.above(date, min(level, call))
                values += owed
                owed = grids.back(date, owed + paid)
            values = grids.back(date, values)
        return values + note.missed_coupons * owed if self._has_memory else values

    def _alive(self, grids: Grids, date: int, values: Floats, ceiling: float) -> Floats:
        """The values between the date's knock-in level and this ceiling."""
        floor = self._put_floors[date]
        inside = grids.above(date, floor)
        if ceiling < math.inf:
            inside -= grids.above(date, max(floor, ceiling))
        return values * inside

    def _put(self, grids: Grids, discount: float) -> Floats:
        """Today's derivatives of what the holder is spared if the note never knocks in."""
        spared = grids.repayment(min(self._put_floors[-1], self._whole), self._strike)
        last = self._put_times.size - 1
        values = grids.back(last, discount * (spared - grids.repayment(self._whole, self._strike)))
        for date in range(last - 1, -1, -1):
            values = grids.back(date, self._alive(grids, date, values, self._put_calls[date]))
        return values

    def _outlook(self, grids: Grids, put_grids: Grids | None) -> list[float]:
        """The chance of a call on each date, and of a loss."""
        chances = []
        masses = None
        for date, call in enumerate(self._calls):
            arrived = grids.forward(date, masses)
            called = arrived * grids.above(date, call)
            chances.append(float(called.sum()))
            masses = arrived - called
        loss = (arrived * (1 - grids.above(-1, self._repaid))).sum()
        if put_grids:
            masses = None
            for date, ceiling in enumerate([*self._put_calls[:-1], self._whole]):
                masses = self._alive(put_grids, date, put_grids.forward(date, masses), ceiling)
            assert masses is not None
            loss -= masses.sum()
        return [*chances, float(loss)]

    def solve(self, meshes: list[Mesh], put_meshes: list[Mesh], budget: Budget) -> Floats:
        """One level's numbers."""
        problem = self._problem
        times = problem.note.times
        rows = []
        for market in problem.neighbours or (problem,):
            discounts = market.discounts(times)
            grids = Grids(market, times, meshes, budget)
            put_grids = Grids(market, self._put_times, put_meshes, budget) if put_meshes else None
            table = self._knocked_in(grids, discounts)
            if put_grids:
                table += self._put(put_grids, discounts[-1])
            rows.append(pack(*derivatives_in(table, np.eye(problem.assets))))
        if problem.neighbours:
            return problem.stencils @ np.array(rows)[:, : 1 + problem.assets].ravel()
        return np.append(rows[0], self._outlook(grids, put_grids))

    def _shared_errors(self) -> Floats:
        """What no change between levels shows: the paths that leave the grids, and rounding."""
        problem = self._problem
        rounding = EPSILON * _DATE_ROUNDINGS * self._put_times.size
        if problem.neighbours:  # the same paths leave in each market
            return np.asarray(np.abs(problem.stencils).sum(axis=1) * rounding * self._size)
        # A path that leaves moves the first walk by at most its size, and the put by at most as much.
        share = (1 + self._has_put) * self._leak + rounding
        deviation = problem.volatilities.min() * math.sqrt(problem.note.maturity)
        price, delta, gamma = share * self._size * greek_growth(deviation)
        chances = np.full(problem.note.times.size + 1, share)
        return np.append(spread(price, delta, gamma, problem.assets), chances)

    def refined(self, budget: Budget) -> Iterator[Solution]:
        history: list[Floats] = []
        for band in self.bands():
            meshes = self.meshes(band)
            budget.require(*self.cost(*meshes))
            history.append(self.solve(*meshes, budget))
            if len(history) > len(self.weights):
                errors = weigh_changes(history, self.weights) + self._shared_errors()
                points = max(math.prod(mesh.counts) for mesh in itertools.chain(*meshes))
                yield Solution(history[-1], errors, points, self._put_times.size)


def _plan(problem: WorstOf) -> Legs:
    walk = _Walk(problem)
    bands = walk.bands()[: len(walk.weights) + 1]
    first = sum(walk.cost(*walk.meshes(band))[0] for band in bands)
    return [(1.0, Task(1.2 * first, walk.refined, first_seconds=first))]


def _declines(problem: WorstOf) -> str | None:
    if problem.assets > _MOST_ASSETS:
        return "a note on more than three assets"
    if not problem.note.times.size:
        return None
    if not problem.volatilities.all():
        return "a note on an asset with no volatility"
    if unexplained(problem.correlation).min() < _LEAST_UNEXPLAINED:
        return "a note whose correlation is singular, or nearly so"
    return None if np.diff(problem.note.times).all() else "two observations at one time"


ENGINE = Engine[WorstOf, Legs](
    name="conv",
    supports=dict.fromkeys(BASKET_FAMILIES, (ON_DATES,)),
    settings=frozenset(),
    plan=_plan,
    warm=lambda: None,  # it has no kernel
    needs=ON_DATES,
    declines=_declines,
    honours=RATE_CURVE,
)
