"""What each kind of contract is worth on a path, in today's money over today's spot."""

import math
from abc import ABC, abstractmethod

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Problem
from pricing.engines.monte_carlo import regions
from pricing.engines.monte_carlo.control import Control, Term
from pricing.engines.monte_carlo.grid import Grid
from pricing.engines.monte_carlo.moves import deviation
from pricing.engines.monte_carlo.walk import (
    END,
    FALLEN,
    SPREAD,
    Market,
    Moves,
    lower_records,
    weighted_sum,
)
from pricing.numerics.arrays import Flags, Floats

# A payoff's rows after those of the spots: the final spot over its forward less one, dividends put
# back, and the distance between an average and its control.
FORWARD, GAP = -2, -1


def _market(problem: Problem, grid: Grid) -> Market:
    smiles, knots = np.empty((0, 2), np.int64), np.empty((0, 3))
    if surface := problem.process.surface:
        rows = []
        for logs, volatilities in surface.smiles:
            slopes = np.append(np.nan_to_num(np.diff(volatilities) / np.diff(logs)), 0.0)
            rows.append(np.column_stack((logs - math.log(problem.spot), volatilities, slopes)))
        knots = np.concatenate(rows)
        firsts = np.cumsum([0, *map(len, rows)])
        own = surface.starts.searchsorted(grid.middles, "right") - 1
        smiles = np.column_stack((firsts[own], firsts[own + 1] - 1))
    return Market(grid.lengths, grid.carry, grid.falls, grid.cash, smiles, knots)


class Payoff(ABC):
    """A contract on one grid, for several spots."""

    control: Control | None = None
    is_bounded = False  # whether it is known not to grow with the spot

    def __init__(self, problem: Problem, grid: Grid, spots: Floats) -> None:
        """`spots` are over today's, which is the first of them."""
        self.grid = grid
        self.soft: Flags = np.zeros(grid.size + 1, np.bool_)
        self._spots = spots
        self._market = _market(problem, grid)
        self._carry = float(grid.carry.sum())

    @abstractmethod
    def _fill(self, moves: Moves, now: Floats, rows: Floats) -> None:
        """Walk to maturity, and write each spot's values."""

    def __call__(self, moves: Moves) -> Floats:
        """By path: a row for each spot, then FORWARD and GAP."""
        count, paths = self._spots.size, moves.smooth.shape[1]
        now = np.zeros((FALLEN + 1, count, paths))
        now[END] = np.log(self._spots)[:, None]
        rows = np.zeros((count + 2, paths))
        self._fill(moves, now, rows)
        final = now[:, 0]
        rows[FORWARD] = np.expm1(final[END] + final[FALLEN] + final[SPREAD] ** 2 / 2 - self._carry)
        return rows


class States(Payoff):
    """Europeans, digitals, barriers and whatever else is written in states and regions."""

    def __init__(self, problem: Problem, grid: Grid, spots: Floats, budget: Budget) -> None:
        super().__init__(problem, grid, spots)
        contract, unit = problem.contract, problem.spot
        self._count = len(contract.states)
        listed = [(n, each) for n, state in enumerate(contract.states) for each in state.observed]
        never = np.zeros(grid.size + 1, np.bool_)
        watched = grid.within(contract.window) if listed and contract.times is None else never
        floored = grid.within(contract.floor.window) if contract.floor else never
        dates = watched.astype(np.int64) - 1
        if listed and contract.times is not None:
            dates[grid.at(contract.times)] = np.arange(contract.times.size)
        count = 1 if contract.times is None else max(contract.times.size, 1)
        budget.require(0.0, 120.0 * count * len(listed))
        observed = np.zeros((count, len(listed), 5))
        states = np.empty((len(listed), 2), np.int64)
        for row, (state, (lower, upper, cash, shares, following, deferred)) in enumerate(listed):
            paid = (0.0, cash * grid.discounts[-1] / unit) if deferred else (cash / unit, 0.0)
            for column, value in enumerate((np.log(lower / unit), np.log(upper / unit), *paid)):
                observed[:, row, column] = value
            observed[:, row, -1] = shares
            states[row] = state, regions.ENDED if following is None else following
        final = [
            (np.log(each.lower / unit), np.log(each.upper / unit), each.cash / unit, each.shares, n)
            for n, state in enumerate(contract.states)
            for each in state.at_maturity
        ]
        floor = float(np.log(contract.floor.level / unit)) if contract.floor else -math.inf
        tables = observed, states, np.array(final, np.float64).reshape(-1, 5)
        rising = (tables[2][:, 3] > 0).any() or observed[..., -1].any()
        self.is_bounded = not (rising or (tables[2][:, 3] * (tables[2][:, 1] == math.inf)).any())
        self._book = regions.Book(*tables, dates, watched, floored, floor, grid.discounts)
        # A bridge and a cash dividend need the spot itself. Under local volatility a spread blurs
        # the change between levels too, so a call or put, which has no jump, does without.
        self.soft = dates >= 0
        self.soft[-1] = bool(problem.features or not problem.process.surface)
        self.soft[-1] |= not contract.payoff.is_vanilla
        self.soft &= ~(watched | floored | np.append(True, grid.cash > 0))

    def _fill(self, moves: Moves, now: Floats, rows: Floats) -> None:
        values = regions.worth(self._market, moves, now, self._book, self._count)
        rows[:FORWARD] = values.reshape(now[END].shape)


class Lookback(Payoff):
    """A call or put whose strike is reset to each new extremum."""

    def __init__(self, problem: Problem, grid: Grid, spots: Floats) -> None:
        super().__init__(problem, grid, spots)
        reset = problem.contract.reset
        assert reset is not None
        side, strike, _, _ = problem.contract.payoff
        self._side = float(side)
        self._is_continuous = reset.times is None
        self._fixes = grid.within(reset.window)
        if reset.times is not None:
            self._fixes = np.isin(np.arange(grid.size + 1), grid.at(reset.times))
        strikes = strike / problem.spot * (spots if problem.strike_follows_spot else spots**0)
        self._records = side * np.log(strikes)
        if self._fixes[0]:
            self._records = np.minimum(self._records, side * np.log(spots))

    def _fill(self, moves: Moves, now: Floats, rows: Floats) -> None:
        side = self._side
        records = self._records[:, None].repeat(now.shape[2], axis=1)
        lower_records(self._market, moves, now, records, side, self._fixes, self._is_continuous)
        gains = side * (np.exp(now[END]) - np.exp(side * records))
        rows[:FORWARD] = self.grid.discounts[-1] * gains.clip(min=0.0)


class Asian(Payoff):
    """A call or put on an average, less its control, and plus the control's known mean.

    A continuous average is the trapezoidal rule's.
    """

    def __init__(
        self, problem: Problem, grid: Grid, spots: Floats, coarsest: "Asian | None", budget: Budget
    ) -> None:
        """The control is that of the `coarsest` grid, if this is not it."""
        super().__init__(problem, grid, spots)
        average = problem.contract.average
        assert average is not None
        self._is_geometric = average.is_geometric
        self._strike = None if average.strike is None else average.strike / problem.spot
        # The option is on sign·(the average less the strike, or less the final spot).
        self._sign = -average.side if average.strike is None else average.side
        before = np.zeros(grid.size)
        if average.times is None:
            inside = grid.within(average.window)
            before = grid.lengths * (inside[:-1] & inside[1:])
            before *= (1 - average.past_share) / (2 * before.sum())
            after = np.append(before, 0.0)
        else:
            after = np.bincount(grid.at(average.times), minlength=grid.size + 1).astype(np.float64)
            after *= (1 - average.past_share) / max(average.times.size, 1)
        whole = after + np.append(0.0, before)
        pays = (grid.falls > 0) | (grid.cash > 0)
        self._weights = np.column_stack((before * pays, whole[1:] - before * pays))
        past = average.past_average / problem.spot
        forwards = grid.forwards(spots)
        if average.is_geometric:
            self._known = average.past_share * math.log(past) + whole[0] * np.log(spots)
            mean = np.exp(self._known + np.log(forwards[:, 1:].clip(min=1e-300)) @ whole[1:])
            loads = whole[1:]
        else:
            self._known = average.past_share * past + whole[0] * spots
            restored = (forwards[:, 1:] + grid.cash) * np.exp(grid.falls)
            parts = restored * self._weights[:, 0] + forwards[:, 1:] * self._weights[:, 1]
            mean = self._known + parts.sum(axis=1)
            loads = parts[0]
        # Unless it is far out of the money, a call is its put, which is bounded, and a forward.
        self._forward = np.zeros(spots.size)
        if self._strike is not None and self._sign > 0 and not average.is_geometric:
            is_near = self._strike < mean[0] * (1 + deviation(problem) / 2)
            if is_near and not grid.cash.any():
                self._sign, self._forward = -1, mean - self._strike
        self.is_bounded = self._strike is not None and self._sign < 0
        if coarsest is not None:
            self.control = coarsest.control
        elif grid.cash.any() or not average.is_geometric or any(problem.process[2:]):
            self.control = self._control(problem, mean, loads, forwards[:, -1], budget)

    def _control(
        self, problem: Problem, mean: Floats, loads: Floats, final: Floats, budget: Budget
    ) -> Control | None:
        """The option on a geometric average that has about the same mean and the same loads."""
        if problem.process.factor and problem.process.factor.variance_jump:
            return None
        other = Term(final, np.ones(loads.size))
        aside = np.zeros(mean.size)  # what is known of the average, and moved to the strike
        if self._strike is not None:
            aside = self._known * (not self._is_geometric)
            other = Term(self._strike - aside, np.zeros(loads.size))
        amounts = mean - aside
        loads = loads[::-1].cumsum()[::-1] / (1.0 if self._is_geometric else amounts[0])
        if not (amounts.min() > 0 and loads[0] > 0):
            return None
        own = Term(amounts, loads)
        control = Control(problem, self.grid, own, other, not self._is_geometric, budget)
        return control if control.error < problem.tolerance / 10 else None

    def _fill(self, moves: Moves, now: Floats, rows: Floats) -> None:
        totals = weighted_sum(self._market, moves, now, self._weights, self._is_geometric)
        averages = self._known[:, None] + totals.reshape(now[END].shape)
        if self._is_geometric:
            averages = np.exp(averages)
        gains = averages - (np.exp(now[END]) if self._strike is None else self._strike)
        values = (self._sign * gains).clip(min=0.0) + self._forward[:, None]
        if self.control:
            nearly = self.control.gains(moves, self.grid)
            values += self.control.means[self._sign] - (self._sign * nearly).clip(min=0.0)
            rows[GAP] = np.abs(gains[0] - nearly[0])
        rows[:FORWARD] = self.grid.discounts[-1] * values


def payoffs(problem: Problem, grids: list[Grid], spots: Floats, budget: Budget) -> list[Payoff]:
    """The contract on each grid, from the coarsest on."""
    if problem.contract.average is not None:
        first = Asian(problem, grids[0], spots, None, budget)
        return [first, *(Asian(problem, grid, spots, first, budget) for grid in grids[1:])]
    if problem.contract.reset is not None:
        return [Lookback(problem, grid, spots) for grid in grids]
    return [States(problem, grid, spots, budget) for grid in grids]
