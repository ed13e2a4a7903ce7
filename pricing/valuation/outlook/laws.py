"""How a Fourier series of the density takes a step forward, at each level of resolution.

The series has a row for each variance, or just one. Its coefficients are E[exp(z·x)] at z = -iu.
Under stochastic volatility a step is the transpose of the backward step of `collocation`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from pricing.core.budget import Budget
from pricing.core.problem import Problem
from pricing.core.process import NO_JUMPS
from pricing.engines.collocation.even import EvenGrid
from pricing.engines.collocation.exponentials import Chain, chain_cost
from pricing.engines.collocation.levels import Scales
from pricing.engines.collocation.window import Window, choose_window
from pricing.methods.tail_bounds import tail_bounds
from pricing.methods.timeline import Timeline
from pricing.numerics.arrays import Complexes, Floats

# The first level has at least and at most so many terms.
_FIRST_TERMS = (32, 256)
# Under stochastic volatility: the first fineness, its growth, and how the terms follow it.
_FIRST_FINENESS = 0.6
_GROWTH = 1.25
_TERM_POWER = 2.0
# The margin under the live range is at least this share of it, so that the terms resolve a ramp there.
_LEAST_MARGIN = 0.05
_TAYLOR_DEGREE = 4


class Motion(NamedTuple):
    """One level's steps."""

    rows: Floats  # the weights of the rows today
    step: Callable[[Complexes, int], Complexes]  # the coefficients after the step with this index


def _with_margin(window: Window) -> Window:
    least = _LEAST_MARGIN * (window.top - window.low)
    return window._replace(bottom=min(window.bottom, window.low - least))


class OneFactor:
    """A step multiplies each frequency by the characteristic function."""

    def __init__(self, timeline: Timeline, lost: float) -> None:
        self._timeline = timeline
        paths = tail_bounds(timeline, lost, by_date=False)
        ends = paths.lowest, paths.lowest, paths.highest
        top = paths.highest + _LEAST_MARGIN * (paths.highest - paths.lowest)
        self.window = _with_margin(Window(*ends, top, False, False))
        variance = max(float(timeline.steps.variances.min()), 1e-300)
        width = self.window.top - self.window.bottom
        needed = math.sqrt(-2 * math.log(lost) / variance) * width / (2 * math.pi)
        # Whether the diffusion of every step damps the first level's last term to `lost`.
        self.is_smooth = needed <= _FIRST_TERMS[1]
        self._first = min(max(math.ceil(needed), _FIRST_TERMS[0]), _FIRST_TERMS[1])

    def size(self, level: int) -> tuple[int, int]:
        """A level's terms and rows."""
        return int(next_fast_len(self._first, True)) * 2**level, 1

    def motion(self, level: int, z: Complexes, budget: Budget) -> Motion:
        """A level's steps."""
        lengths, _, growths, variances = self._timeline.steps
        jumps = self._timeline.jumps
        rates = 0.0 if jumps is NO_JUMPS else jumps.exponent(z) - z * jumps.compensator
        diffusion = 0.5 * z * (z - 1)
        spans = list(zip(lengths.tolist(), growths.tolist(), variances.tolist(), strict=True))
        last: dict[tuple[float, float, float], Complexes] = {}

        def step(coefficients: Complexes, index: int) -> Complexes:
            length, growth, variance = span = spans[index]
            if span not in last:
                last.clear()
                last[span] = np.exp(length * rates + growth * z + variance * diffusion)
            return coefficients * last[span]

        return Motion(np.ones(1), step)


class TwoFactor:
    """A step multiplies each frequency's column of variances by a matrix exponential."""

    is_smooth = False

    def __init__(self, problem: Problem, timeline: Timeline, lost: float) -> None:
        self._scales = scales = Scales(problem, timeline)
        self.window = _with_margin(choose_window(timeline, scales.law, lost))
        self._frequency = EvenGrid(scales).detail

    def size(self, level: int) -> tuple[int, int]:
        """A level's terms and rows."""
        fineness = _FIRST_FINENESS * _GROWTH**level
        width = self.window.top - self.window.bottom
        terms = max(self._frequency * width / (2 * math.pi), _FIRST_TERMS[0] * 2)
        terms = min(terms * fineness**_TERM_POWER, 1e9)
        return int(next_fast_len(math.ceil(terms), True)), self._scales.nodes(fineness)

    def motion(self, level: int, z: Complexes, budget: Budget) -> Motion:
        """A level's steps."""
        scales = self._scales
        lengths, _, growths, _ = scales.timeline.steps
        budget.require(*chain_cost(*self.size(level)))
        axis = scales.axis(_FIRST_FINENESS * _GROWTH**level)
        chain = Chain(scales.law, axis, z, [lengths])
        matrices, factors, remainders, _, jump_rates, _ = chain.compute(budget)
        matrices = matrices[:, :-1]

        def step(coefficients: Complexes, index: int) -> Complexes:
            which = chain.indices[0][index]
            columns = before = np.ascontiguousarray(coefficients.T[:, :, None])
            for power in range(_TAYLOR_DEGREE if remainders[which] else 0, 0, -1):
                columns = before + remainders[which] / power * (matrices[0] @ columns)
            for factor in factors[which][factors[which] >= 0]:
                columns = matrices[factor] @ columns
            scalars = np.exp(lengths[index] * jump_rates + growths[index] * z)
            moved: Complexes = columns[:, :, 0].T * scalars
            return moved

        return Motion(scales.readings(axis)[0], step)
