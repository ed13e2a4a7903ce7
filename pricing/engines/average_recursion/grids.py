"""A periodic grid for the log of the chain after each step.

Its range comes from Chernoff's bound. The norm E[R^z]^(1/z) of a sum is at most the sum of the norms
for z ≥ 1, and at least that for z < 0 (Minkowski), so bounds on the norms follow the chain itself.
"""

import functools
import math

import numpy as np
from scipy.special import erfc

from pricing.core.process import NO_JUMPS
from pricing.engines.average_recursion import kernels
from pricing.engines.average_recursion.chain import LEAST_DEVIATION, Chain
from pricing.methods.revivals import hidden_revival
from pricing.numerics.arrays import Complexes, Floats

_DIFFUSION_SIZES = sorted(base << power for base in (32, 48) for power in range(13))
_JUMP_SIZES = [128 << power for power in range(14)]
# log(1 + exp(y)) bends over about one unit of y, which even the first grid must resolve.
_WIDEST_SPACING = 0.25
# Each order of the norms is this many times the one before.
_ORDER_RATIO = 1.6
_LEAST_ORDER = 0.02
# With jumps a law may be a spike, whose ripples need room. They die within a fixed number of points.
_ROOM = 4 / 3
# The filter that keeps them that short, in radians per point. It is 1 at π/2 and 0 at π, to 1e-14.
_FILTER_MIDDLE = 0.75 * math.pi
_FILTER_WIDTH = 0.25 * math.pi / 5.5
_STEP_SECONDS = 5e-6
_POINT_SECONDS = 7e-8
_TERM_SECONDS = 2e-8


@functools.cache
def _response(size: int, is_filtered: bool) -> Floats:
    """What each frequency is multiplied by, to undo the spline that spread it."""
    angles = 2 * math.pi / size * np.arange(size // 2 + 1, dtype=np.float64)
    response = 1 / kernels.spline_symbol(angles)
    if is_filtered:
        response *= erfc((angles - _FILTER_MIDDLE) / _FILTER_WIDTH) / 2
    response[-1] = 0.0
    return response


def _ranges(chain: Chain, tail: float) -> tuple[Floats, Floats]:
    """After each step, ends that the chain ever passes with no more than this chance."""
    depth = math.log(2 * chain.weights.size / tail)
    best = math.sqrt(2 * depth / 3) / chain.deviation  # for a normal law with all the variance
    if chain.jumps is NO_JUMPS:
        least = best
        most = math.sqrt(2 * depth / max(float(chain.variances[0]), LEAST_DEVIATION**2))
    else:
        least, most = _LEAST_ORDER, 10 * best
    count = 2 + int(math.log(max(most / least, 1.0), _ORDER_RATIO))
    inverses = _ORDER_RATIO ** -np.arange(count) / least
    below, above = chain.jumps.moments
    upward = np.maximum(1 / (inverses + 1.01 / above), 1.0)
    orders = np.concatenate((1 / (1.01 / below - inverses), upward))[:, None]
    moves = chain.drifts + orders / 2 * chain.variances
    if chain.jumps is not NO_JUMPS:
        moves += chain.jumps.exponent(orders) / orders * chain.lengths
    moved = moves.cumsum(axis=1)
    joining = np.log(chain.weights) + np.zeros_like(moved)
    joining[:, 1:] -= moved[:, :-1]
    ends = moved + np.logaddexp.accumulate(joining, axis=1) + depth / orders
    return np.fmax.reduce(ends[:count]), np.fmin.reduce(ends[count:])


class Grids:
    """The lower end and the width of each step's grid, and the numbers of points to try."""

    def __init__(self, chain: Chain, tail: float) -> None:
        self._chain = chain
        self._has_jumps = chain.jumps is not NO_JUMPS
        lows, highs = _ranges(chain, tail)
        # A grid is never finer than the one before, whose points would show in it as spikes.
        self.widths: Floats = np.maximum.accumulate(np.maximum(highs - lows, LEAST_DEVIATION))
        if self._has_jumps:  # one width, so that the exponent is needed at one set of frequencies
            self.widths[:] = _ROOM * self.widths[-1]
        width = float(self.widths[-1])
        if not math.isfinite(width):
            raise OverflowError
        self._lows = (lows + highs - self.widths) / 2
        # The logs of the strikes, from the lower end of the last grid.
        self.places: Floats = np.log(np.maximum(chain.strikes, 0.0)) - self._lows[-1]
        self.hold_a_strike = bool(((self.places > 0) & (self.places < width)).any())
        sizes = _JUMP_SIZES if self._has_jumps else _DIFFUSION_SIZES
        life = float(chain.lengths.sum())
        variance = float(chain.variances.sum()) / life
        # The first grid has two points to each tooth of a comb, so the filter lets it into the second.
        peak = hidden_revival(chain.jumps, variance, float(chain.lengths[-1]), life)
        spacing = min(math.pi / peak, _WIDEST_SPACING) if peak else _WIDEST_SPACING
        self.sizes = [size for size in sizes if size * spacing >= width]
        if len(self.sizes) < 3:
            raise MemoryError
        # The past's share of R, to the powers that delta and gamma need.
        self._shares: Floats = (chain.past / chain.weights[0]) ** np.arange(
            3.0 if chain.past else 1.0
        )

    def seconds(self, size: int) -> float:
        """A forecast for one walk."""
        step = (_STEP_SECONDS + _POINT_SECONDS * size) * (1 + self._shares.size) / 2
        return step * self._chain.weights.size + _TERM_SECONDS * size * self.places.size

    def walk(self, size: int) -> Complexes:
        """The Fourier coefficients of the law at the chain's end, on grids of this many points."""
        chain = self._chain
        exponents = np.zeros(size // 2 + 1, np.complex128)
        if self._has_jumps:
            frequencies = 2 * math.pi / self.widths[-1] * np.arange(1, exponents.size)
            exponents[1:] = chain.jumps.exponent(-1j * frequencies)
        response = _response(size, self._has_jumps)
        moves = chain.weights, chain.drifts, chain.lengths, chain.variances
        grids = self._lows, self.widths
        return kernels.walk(*moves, *grids, self._shares, exponents, response, kernels.SPLINE)
