"""Fixed barriers and resets on many dates, with the series refined near each edge alone.

A short step of a pure-jump model hardly damps the jump that a barrier makes, so a series on the whole
window needs tens of thousands of terms. But those high frequencies stay near the barrier. So the
series is short, and round each edge lie nested periodic grids, each four times finer and narrower
than its parent. Each holds one band of frequencies, which a step multiplies by φ like any other.

On a date the value is handed down: a smooth taper splits it between a grid and the next, where it is
interpolated by FFT and joined by that grid's band. The finest grid is cut at the edge. Then it is
handed up: a smooth filter splits each grid's terms between its band and its parent. Both splits add
up to the whole, so all that is lost is a band's far ringing, which falls exponentially with the
points in a grid. The work grows with the logarithm of the highest frequency.

Tested against Spitzer's identity, quadrature of the density, and a long series on the whole window.
"""

import functools
import math
from collections.abc import Generator, Iterator

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import erfc

from pricing.core.budget import Budget
from pricing.core.problem import Slopes, Solution
from pricing.core.process import NormalJumps
from pricing.engines.cos.nested_walk import (
    FARTHEST_MOVE,
    RATIO,
    Coarse,
    Nests,
    taper,
    walk_nested,
)
from pricing.engines.cos.slopes import Directions
from pricing.engines.cos.traces import Bands, lost_traces
from pricing.methods.convergence.refinement import weigh_changes
from pricing.methods.spectral.discretisation import Discretisation
from pricing.methods.spectral.series import NO_TANGENTS, Basis
from pricing.numerics.arrays import Complexes, Flags, Floats

# At each level, the cells of its parent that a nested grid covers.
_CELLS = (40, 56, 72, 96, 128, 160, 192, 256, 384)
# Tapers and filters end where their Gaussians have fallen to exp(-cells/this).
_CELLS_PER_DIGIT = 7.0
# As shares of a grid's highest frequency: where a filter is halfway down, and where it ends.
_FILTER = 0.68, 1.0
# The finest grid's, which leaves room for the product with the edge's indicator.
_LAST_FILTER = 0.4, 0.66
# The first nested grid's width, in spreads of the log spot over the life.
_FIRST_WIDTH = 4.0
_MOST_DEPTH = 16
# Bands beyond the finest grid's that the bound on traces follows.
_FURTHER_BANDS = 10
# How far the window may reach. Dividends that can take the whole spot stretch it to about 30.
_MOST_REACH = 40.0
# Where the value grows like eˣ, it would lose its digits beyond this.
_MOST_GROWTH = 12.0
# Forecasts, measured.
_SECONDS_PER_LEVEL = 1e-3
_SECONDS_PER_POINT = 1.7e-8
_BYTES_PER_POINT = 200.0
# Weights of the changes between levels, in the price and in the Greeks, which settle less evenly.
_PRICE_WEIGHTS = (0.1, 3.0)  # fitted
_GREEK_WEIGHTS = (0.5, 3.0)  # fitted
_TRACE_WEIGHT = 5.0  # fitted
# Vega and the rhos settle less evenly still.
_TANGENT_FACTOR = 2.0  # fitted
# If the whole life damps the first band by less than exp(-this), traces meet edges far from where they
# were made. The levels then converge only like a power, and both changes have the weights below.
_SPIKY = 12.0  # fitted
_SPIKY_WEIGHTS = (1.5, 3.0)  # fitted


def _low_pass(shares: Floats, shape: tuple[float, float], steepness: float) -> Floats:
    """A filter at these shares of a grid's highest frequency. It is even, and 1 at zero."""
    centre, end = shape
    scale = steepness / (end - centre)
    passed: Floats = erfc(scale * (shares - centre)) - erfc(scale * (shares + centre))
    return passed / (2 * math.erf(scale * centre))


def fixed_edges(grid: Discretisation, eventful: Flags) -> tuple[float, float] | None:
    """The lower and upper edge, if every event before maturity is a knock-out or a reset at them."""
    timeline = grid.timeline
    events = timeline.events
    dates = np.flatnonzero(eventful[:-1])
    if timeline.is_general or timeline.has_exercise or events.knock_in or not dates.size:
        return None
    lowers, uppers = events.lower[dates], events.upper[dates]
    if (lowers != lowers[0]).any() or (uppers != uppers[0]).any():
        return None
    # The levels at maturity are the payoff's, of which the bound on traces knows only the strike.
    if events.lower[-1] not in (lowers[0], -math.inf) or events.upper[-1] not in (
        uppers[0],
        math.inf,
    ):
        return None
    lower, upper = float(lowers[0]), events.strike if timeline.has_reset else float(uppers[0])
    top = _MOST_GROWTH if timeline.grows or timeline.has_reset else _MOST_REACH
    if not -_MOST_REACH < grid.low < min(upper, grid.high) or not lower < grid.high < top:
        return None
    edges = lower if lower > grid.low else -math.inf, upper if upper < grid.high else math.inf
    return edges if math.isfinite(edges[0]) or math.isfinite(edges[1]) else None


class NestedGrids:
    """The levels of a contract with `fixed_edges`."""

    def __init__(self, grid: Discretisation, eventful: Flags, alive: tuple[float, float]) -> None:
        self._grid = grid
        self._eventful = eventful
        self._alive = alive
        self._edges = np.array([edge for edge in alive if math.isfinite(edge)])
        # Two edges' grids keep apart, and the first is narrow beside the window.
        widest = min(alive[1] - alive[0], 0.5 * (grid.high - grid.low))
        self._width = min(_FIRST_WIDTH / (grid.unit * grid.spreading_terms()), widest)
        margin = 0.6 * self._width
        self._low = min(grid.low, float(self._edges[0]) - margin) - margin / 2
        self._high = max(grid.high, float(self._edges[-1]) + margin) + margin / 2
        # Of all the bands that any level may have.
        self._widths = self._width / RATIO ** np.arange(_MOST_DEPTH + _FURTHER_BANDS, dtype=float)
        self._gaps = np.append(0, np.flatnonzero(eventful)[:-1])  # the first step after each event
        # Each level gains well over a digit, and the third from here should meet the tolerance.
        # A reset reads the value at a point, which costs a digit.
        digits = math.log10(grid.size / grid.allowed) + grid.timeline.has_reset
        self._first = min(max(round(0.6 * (digits - 6.0)), 0), len(_CELLS) - 4)

    @property
    def is_local(self) -> bool:
        """Whether no jump carries a band off its grid whole, as jumps of all but one size would."""
        jumps = self._grid.timeline.jumps
        if not isinstance(jumps, NormalJumps) or not jumps.intensity:
            return True
        return jumps.stdev * _CELLS[0] > 4 * self._width

    def _rates(self, frequencies: Floats) -> Complexes:
        """The jumps' compensated exponent."""
        jumps = self._grid.timeline.jumps
        z: Complexes = frequencies.astype(np.complex128) * np.complex128(1j)
        return jumps.exponent(z) - z * jumps.compensator

    def _by_step(self, cells: int) -> tuple[Floats, Floats]:
        """For each band and step: -log|φ| where the band starts, and how far the band moves."""
        grid = self._grid
        steps = grid.timeline.steps
        frequencies = 0.4 * math.pi * cells / self._widths
        phases = self._rates(np.multiply.outer((1.0, 2.0), frequencies)).imag
        velocities = (phases[1] - phases[0]) / frequencies
        moves = np.outer(velocities, steps.lengths) + (steps.growths - 0.5 * steps.variances)
        places = (grid.frequencies.searchsorted(frequencies, "right") - 1).clip(0)
        decays = np.outer(grid.jump_decays[places], steps.lengths)
        return decays + np.outer(0.5 * frequencies**2, steps.variances), moves

    def _depth(self, cells: int, decays: Floats, moves: Floats) -> int:
        """How many nested grids it takes until the next band would be of no use after any event."""
        digits = cells / _CELLS_PER_DIGIT
        damped = np.add.reduceat(decays, self._gaps, axis=1) > digits
        gone = np.abs(np.add.reduceat(moves, self._gaps, axis=1))
        gone = gone > FARTHEST_MOVE * self._widths[:, None]
        # To cut the series is to move the edge by about one over its last frequency (Siegmund 1979).
        slight = self._widths / self._width < math.exp(-1.2 * digits)
        useless = slight | (damped | gone).all(axis=1)
        depth = int(useless.argmax()) if useless.any() else _MOST_DEPTH
        return min(max(depth, 1), _MOST_DEPTH)

    def _coarse_cells(self, cells: int) -> int:
        least = math.ceil((self._high - self._low) / self._width * cells / 16)
        return 16 * int(next_fast_len(least, True))

    def _seconds(self, cells: int, depth: int) -> float:
        points = self._coarse_cells(cells) + self._edges.size * depth * RATIO * cells
        dates = self._grid.dates + 10 * self._grid.drops
        return _SECONDS_PER_LEVEL + _SECONDS_PER_POINT * points * dates

    @property
    def seconds(self) -> float:
        """A forecast for the first three levels."""
        cells = _CELLS[self._first + 1]
        return 3 * self._seconds(cells, self._depth(cells, *self._by_step(cells)))

    def _coarse(self, cells: int, steepness: float) -> Coarse:
        count = self._coarse_cells(cells)
        cell = self._width / cells
        low = self._low
        unit = math.pi / (count * cell)
        spare = cells // 4
        places = np.arange(-spare, count + spare) + 0.5
        points = low + cell * places
        basis = Basis(
            low,
            low + count * cell,
            True,
            unit,
            0.0,
            self._rates(unit * np.arange(count, dtype=float)),
        )
        passed = _low_pass(np.arange(count) / count, _FILTER, steepness)
        alive = (self._alive[0] < points) & (points < self._alive[1])
        ramp = np.ones(points.size)
        ramp[: 2 * spare] = 0.5 * erfc(-steepness / spare * places[: 2 * spare])
        ramp[-2 * spare :] = ramp[2 * spare - 1 :: -1]
        return Coarse(basis, passed, np.exp(points), alive.astype(float), ramp)

    def _nests(self, cells: int, steepness: float, moves: Floats) -> Nests:
        depth = len(moves)
        size = RATIO * cells
        widths = self._widths[:depth].copy()
        starts = np.empty((self._edges.size, depth))
        offsets = np.empty(starts.shape, np.int64)
        for row, edge in enumerate(self._edges.tolist()):
            start = self._low + (0.5 - cells // 4) * self._width / cells
            for column, cell in enumerate((widths / cells).tolist()):
                offsets[row, column] = offset = round((edge - start) / cell) - cells // 2
                starts[row, column] = start = start + offset * cell
        places = (self._edges[:, None] - starts) / widths
        below = (np.arange(size) < size * places[..., None]).astype(float)
        # On the finest grid the indicator is cut to the grid's frequencies, so the product is exact.
        waves = 2j * math.pi * np.arange(1, size // 2)
        spectrum = np.hstack((places[:, -1:], -np.expm1(-waves * places[:, -1:]) / waves))
        below[:, -1] = size * np.fft.irfft(spectrum, size)
        masks = np.where((self._edges == self._alive[0])[:, None, None], 1 - below, below)
        shares = np.arange(size // 2) / (size // 2)
        passed = _low_pass(RATIO * shares, _FILTER, steepness)
        tops = np.tile(_low_pass(shares, _FILTER, steepness), (depth, 1))
        tops[-1] = _low_pass(shares, _LAST_FILTER, steepness)
        kept = np.tile(1 - passed, (depth, 1))
        kept[-1] *= tops[-1]
        rates = self._rates(np.outer(math.pi * size / widths, shares))
        by_depth = widths, rates, moves, tops - passed, kept
        shapes = passed, taper(size, steepness), steepness
        return Nests(self._edges, starts, offsets, masks, *by_depth, *shapes)

    def _traces(
        self, cells: int, nests: Nests, decays: Floats, moves: Floats, sizes: Floats
    ) -> Floats:
        """The errors in price, delta and gamma from the traces that the grids have lost."""
        timeline = self._grid.timeline
        depth = nests.widths.size
        count = depth + _FURTHER_BANDS
        sign = -1 if timeline.events.mirrored else 1
        sites = np.append(self._edges, min(max(timeline.events.strike, self._low), self._high))
        # A date's own dividend comes before its events.
        drops = sign * np.log1p(np.outer(np.exp(-sign * sites), self._grid.dividends)).cumsum(
            axis=1
        )
        by_date = np.zeros((2, count, len(sizes)))
        by_date[..., 1:] = np.cumsum((decays[:count], moves[:count]), axis=2)
        # Past the finest grid the bands start where its filter ends.
        spacings = self._widths[:count] / cells
        spacings[depth:] *= _FILTER[0] / _LAST_FILTER[0]
        half_widths = np.append(nests.widths / 2, np.zeros(_FURTHER_BANDS))
        shape = math.pi * _FILTER[0], math.pi * (_FILTER[1] - _FILTER[0]) / nests.steepness
        shifts = by_date[1][:, None] - drops
        bands = Bands(spacings, half_widths, *shape, nests.steepness, by_date[0], shifts)
        lost = lost_traces(bands, sites, sizes, timeline.starts)
        lost[1:] += lost[:-1]
        return _TRACE_WEIGHT * math.exp(max(-timeline.life.decay, 0.0)) * lost

    def _level(
        self, cells: int, budget: Budget, directions: Directions | None = None
    ) -> tuple[Solution, Floats, Floats]:
        """A walk with the errors that a finer one would share; those from lost traces; its layers."""
        grid = self._grid
        timeline = grid.timeline
        decays, moves = self._by_step(cells)
        depth = self._depth(cells, decays, moves)
        seconds = self._seconds(cells, depth) * (len(directions) if directions else 1)
        budget.require(seconds, _BYTES_PER_POINT * self._coarse_cells(cells))
        steepness = math.sqrt(cells / _CELLS_PER_DIGIT)
        coarse = self._coarse(cells, steepness)
        nests = self._nests(cells, steepness, moves[:depth])
        dates = timeline.steps, timeline.events, self._eventful, self._grid.dividends
        tangents = NO_TANGENTS
        if directions:
            of_series = coarse.basis.unit * np.arange(coarse.passed.size)
            of_bands = np.outer(2 * math.pi / nests.widths, np.arange(nests.taper.size // 2))
            rates = np.append(coarse.basis.jump_rates, nests.jump_rates)
            tangents = directions.tangents(np.append(of_series, of_bands), rates)
        layers, sizes, sums = walk_nested(*dates, coarse, nests, tangents, timeline.starts)
        points = coarse.passed.size + nests.masks.size
        errors = grid.shared_errors(layers[0], sums, points)
        solution = Solution(timeline.read(layers[0]), errors, points, grid.dates)
        return solution, self._traces(cells, nests, decays, moves, sizes), layers[:, 0, 0]

    @functools.cached_property
    def _is_spiky(self) -> bool:
        return bool(self._by_step(_CELLS[0])[0][0].sum() < _SPIKY)

    def slopes(self, directions: Directions, budget: Budget) -> Iterator[Slopes]:
        """Ever finer walks with tangents. They need fewer digits than the price, so start coarser."""
        history: list[Floats] = []
        for cells in _CELLS[max(self._first - 1, 0) :]:
            solution, lost, layers = self._level(cells, budget, directions)
            history.append(layers)
            if len(history) > len(_GREEK_WEIGHTS):
                errors = weigh_changes(
                    history, _SPIKY_WEIGHTS if self._is_spiky else _GREEK_WEIGHTS
                )
                errors[1:] *= _TANGENT_FACTOR
                errors[0] += solution.errors[0] + lost[0]
                errors[1:] += directions.of_traces(lost)
                errors[1:] += directions.of_smooth(solution.errors[0], cells / self._width)
                yield directions.slopes(layers, errors)

    def solutions(self, budget: Budget) -> Generator[Solution, None, bool]:
        """Ever finer walks. Returns whether they ended because no finer walk could do better."""
        history: list[Floats] = []
        spiky = self._is_spiky
        for cells in _CELLS[self._first :]:
            solution, lost, _ = self._level(cells, budget)
            history.append(solution.values)
            if len(history) > len(_PRICE_WEIGHTS):
                errors = weigh_changes(history, _SPIKY_WEIGHTS if spiky else _GREEK_WEIGHTS)
                errors[0] = weigh_changes(history, _SPIKY_WEIGHTS if spiky else _PRICE_WEIGHTS)[0]
            else:
                errors = self._grid.unknown(solution.values)
            errors += lost
            settled = (errors <= 0.3 * solution.errors).all()
            solution.errors += errors
            yield solution
            if settled:
                return True
        return False
