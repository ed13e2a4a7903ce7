"""The control variate of an Asian option: the same option on a geometric average.

It is an option to exchange two terms, each an amount times the exponential of a weighted sum of the
log spot's moves. Their joint transform is a product over the steps, or under stochastic volatility
a recursion back through them, so the mean of the lesser term is one Fourier integral (Lewis 2001):

    E[min(A, B)] = ∫ Re E[A^z·B^(1 - z)] / (u² + 1/4) du / π,    z = 1/2 + iu,  u > 0.

Under local volatility the control follows Black-Scholes, on the same Brownian motion. Elsewhere it
shares the path's steps, and so cancels most of their bias too. The variance must have no jumps.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Problem
from pricing.engines.monte_carlo.grid import Grid
from pricing.engines.monte_carlo.moves import deviation
from pricing.engines.monte_carlo.walk import Moves
from pricing.numerics.arrays import Complexes, Floats, Integers

# The loads are held constant over at most about this many blocks of steps.
_BLOCKS = 64
# The integral is trapezoidal in s, where u = sinh(s)/2, out to this u times the deviation.
_SPACING = 0.02
_HIGHEST = 1e3
_SECONDS_PER_BLOCK = 3e-4


class Term(NamedTuple):
    """amount·exp(Σ load·move), where each move's exponential has the mean one."""

    amounts: Floats  # by spot
    loads: Floats  # by step, from 0 to 1


def _blocks(loads: Floats) -> Integers:
    """The first step of each block. The first and last runs of equal loads stay whole."""
    changes = np.flatnonzero(np.diff(loads)) + 1
    return np.unique([0, *changes[:: changes.size // _BLOCKS + 1], *changes[-1:]])


class Control:
    """The options on an average's term less another, and on the other less it."""

    def __init__(
        self, problem: Problem, grid: Grid, own: Term, other: Term, is_mean: bool, budget: Budget
    ) -> None:
        """With `is_mean` the average's amounts are its means."""
        self._process = problem.process
        firsts = _blocks(own.loads)
        budget.require(_SECONDS_PER_BLOCK * (4 + firsts.size))
        self._lengths = np.add.reduceat(grid.lengths, firsts)
        self._variances = np.add.reduceat(grid.variances, firsts)
        loads = np.add.reduceat(np.array([own.loads, other.loads]) * grid.lengths, firsts, axis=1)
        loads = (loads / self._lengths).clip(0.0, 1.0)
        self._loads = loads.repeat(np.diff(firsts, append=grid.size), axis=1)
        nodes = np.arange(0.0, math.asinh(2 * _HIGHEST / deviation(problem)), _SPACING)
        points = np.append(0.5 + 0.5j * np.sinh(nodes), (1.0, 0.0))
        logs = self._exponent(np.outer(loads[0], points) + np.outer(loads[1], 1 - points))
        growths = np.exp(logs[-2:].real)
        self._amounts = np.array([own.amounts / (growths[0] if is_mean else 1.0), other.amounts])
        first, second = np.log(self._amounts.clip(min=1e-300))[:, :, None]
        terms = np.exp(logs[:-2] + points[:-2] * first + (1 - points[:-2]) * second)
        terms *= 2 * _SPACING / math.pi / np.cosh(nodes)
        terms[:, 0] /= 2
        lesser = np.where(other.amounts > 0, terms.real.sum(axis=1), other.amounts)
        # The rule on every second node is far worse, and the terms fall at least as exp(-s).
        halved = np.abs(terms.real.sum(axis=1) - 2 * terms.real[:, ::2].sum(axis=1))
        self.error = float((halved + np.abs(terms[:, -1]) / _SPACING).max())
        means = growths[:, None] * self._amounts - lesser
        self.means = {1: means[0, :, None], -1: means[1, :, None]}  # by the sign of the gain

    def _exponent(self, loads: Complexes) -> Complexes:
        """log E[exp(Σ load·move)], for loads by block and point."""
        if law := self._process.factor:
            fixed, loading = law.through_steps(loads, self._lengths, np.zeros_like(loads[0]))
            return fixed + law.start * loading
        jumps = self._process.jumps
        total: Complexes = self._variances @ (loads * (loads - 1) / 2)
        return total + self._lengths @ (jumps.exponent(loads) - jumps.compensator * loads)

    def gains(self, moves: Moves, grid: Grid) -> Floats:
        """By spot and path, the average's term less the other. The grid may be a finer one."""
        loads = self._loads.repeat(grid.size // self._loads.shape[1], axis=1)
        if self._process.surface:
            logs = (loads * np.sqrt(grid.variances / grid.lengths)) @ moves.smooth
            logs -= (loads @ grid.variances)[:, None] / 2
        else:
            logs = loads @ (moves.smooth + moves.jumps if moves.jumps.size else moves.smooth)
        own, other = self._amounts[:, :, None] * np.exp(logs)[:, None]
        return np.asarray(own - other)
