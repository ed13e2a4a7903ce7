"""The backward walk on nested grids, in one kernel. `nested` explains the method and plans the grids.

The value is a cosine series on the whole window, plus a band of higher frequencies on each nested
grid, plus `cash + shares·eˣ`. A band is the Fourier series Re Σ c_k exp(ikθ) of its grid's period.
"""

import math
from typing import NamedTuple

import numpy as np
from rocket_fft import c2r, dct, r2c

from pricing.methods.events import Events
from pricing.methods.spectral.dividend import before_dividend
from pricing.methods.spectral.series import (
    Basis,
    Series,
    Tangents,
    added,
    is_moved,
    level_top,
    multipliers,
    step_back,
    step_slope,
    value_at,
)
from pricing.methods.step_conditions import edit
from pricing.methods.timeline import Span, Steps
from pricing.numerics.arrays import Complexes, Flags, Floats, Integers
from pricing.numerics.cosine_projection import with_pieces
from pricing.numerics.jit import kernel, subroutine, summing
from pricing.numerics.scattered_series import series_at
from pricing.numerics.trig_series import AXIS, evaluate, multiply, phasors, sample

# Each grid is this many times finer than its parent, and as many times narrower.
RATIO = 4
# A grid's taper is halfway down at this share of the way from its centre to its end.
_SHOULDER = 0.65
# A band that one step carries further than this share of its grid's width would wrap round.
FARTHEST_MOVE = 0.25


class Coarse(NamedTuple):
    """The grid of the whole window. Its points run on past each end, and are folded back."""

    basis: Basis
    passed: Floats  # the filter of the payoff's terms
    grown: Floats  # eˣ
    alive: Floats  # 1 between the edges, 0 beyond
    ramp: Floats  # each point's weight in the fold


class Nests(NamedTuple):
    """The nested grids, by edge and then by depth."""

    edges: Floats
    starts: Floats  # x at a grid's first point
    offsets: Integers  # that point's place in the parent grid
    masks: Floats  # the side of the edge that lives on, at each point
    # By depth alone.
    widths: Floats
    jump_rates: Complexes
    moves: Floats  # by date too: how far the step into it carries the band
    shares: Floats  # the band's share of each term of a whole function
    kept: Floats  # and of each term of what is on the grid
    # The same on every grid.
    passed: Floats  # the share of the first terms that goes to the parent
    taper: Floats  # at the points
    steepness: float


@subroutine
def taper_at(place: float, steepness: float) -> float:
    """A grid's taper, at a place that runs from -1 to 1 across it."""
    past = (abs(place) - _SHOULDER) / (1 - _SHOULDER)
    return 0.5 * math.erfc(steepness * past) if past < 1 else 0.0


@kernel
def taper(size: int, steepness: float) -> Floats:
    """The taper at each point of a grid of this size."""
    values = np.empty(size)
    for j in range(size):
        values[j] = taper_at(2 * j / size - 1, steepness)
    return values


@subroutine
def _place(nests: Nests, edge: int, depth: int, x: float) -> float:
    place: float = 2 * (x - nests.starts[edge, depth]) / nests.widths[depth] - 1
    return place


@subroutine
def _payoff(
    events: Events, coarse: Coarse, nests: Nests, bands: Complexes, sizes: Floats
) -> Series:
    """The value at maturity. Each end of a piece adds its share to the bands that reach it."""
    low = coarse.basis.low
    high = coarse.basis.high
    never = np.empty((0, 2))
    pieces, _ = edit(events, len(events.regions) - 1, 0, 0, never, math.nan)
    rows, cash, shares = level_top((np.empty(0, np.complex128), 0.0, 0.0), pieces, never, high)
    series = with_pieces(np.zeros(coarse.passed.size), rows, low, high)
    for k in range(series.size):
        series[k] *= coarse.passed[k]
    for row in range(len(rows)):
        for end in range(2):
            x = rows[row, end]
            if not low < x < high:
                continue
            level = (2 * end - 1) * rows[row, 2]
            grown = (2 * end - 1) * rows[row, 3] * math.exp(x)
            site = nests.edges.size
            for edge in range(nests.edges.size):
                site = edge if x == nests.edges[edge] else site
                for depth in range(nests.widths.size):
                    width = nests.widths[depth]
                    weight = 2 / width * taper_at(_place(nests, edge, depth, x), nests.steepness)
                    unit = 2 * math.pi / width
                    turns = phasors(unit * (nests.starts[edge, depth] - x), bands.shape[2])
                    for k in range(1, bands.shape[2]):
                        share = weight * nests.shares[depth, k]
                        integral = level * 1j / (k * unit) + grown / complex(1.0, -k * unit)
                        bands[edge, depth, k] += share * turns[k] * integral
            sizes[-1, site, 0] += level + grown
            sizes[-1, site, 1] += grown
    return series, cash, shares


@summing
def _value_and_slope(coefficients: Complexes, turns: Complexes) -> tuple[float, float]:
    a = coefficients.view(np.float64)
    b = turns.view(np.float64)
    value = slope = 0.0
    for k in range(coefficients.size):
        value += a[2 * k] * b[2 * k] - a[2 * k + 1] * b[2 * k + 1]
        slope -= np.int32(k) * (a[2 * k] * b[2 * k + 1] + a[2 * k + 1] * b[2 * k])
    return value, slope


@subroutine
def _descend(nests: Nests, edge: int, points: Floats, bands: Complexes, fine: Floats) -> None:
    """Hand the value near an edge from each grid to the next, where that grid's band joins it."""
    size = fine.shape[1]
    cells = size // RATIO
    part = np.empty(cells)
    spectrum = np.empty(cells // 2 + 1, np.complex128)
    whole = np.zeros(size // 2 + 1, np.complex128)
    sums = whole.view(np.float64)
    lows = spectrum.view(np.float64)
    for depth in range(len(fine)):
        parent = (fine[depth - 1] if depth else points)[nests.offsets[edge, depth] :]
        for j in range(cells):
            taper = nests.taper[RATIO * j]
            part[j] = taper * parent[j]
            parent[j] -= taper * part[j]
        r2c(part, spectrum, AXIS, True, 1.0 / cells, 1)
        highs = bands[depth].view(np.float64)
        for k in range(size):
            sums[k] = 0.5 * highs[k]
        sums[0], sums[1] = highs[0], 0.0
        for k in range(cells):
            sums[k] += lows[k]
        own = fine[depth]
        c2r(whole, own, AXIS, False, 1.0, 1)
        for j in range(size):
            own[j] *= nests.taper[j]


@subroutine
def _ascend(nests: Nests, edge: int, points: Floats, bands: Complexes, fine: Floats) -> None:
    """Cut each grid at the edge, keep its band, and hand the lower frequencies to its parent."""
    size = fine.shape[1]
    cells = size // RATIO
    part = np.empty(cells)
    spectrum = np.zeros(cells // 2 + 1, np.complex128)
    whole = np.empty(size // 2 + 1, np.complex128)
    sums = whole.view(np.float64)
    lows = spectrum.view(np.float64)
    for depth in range(len(fine)):
        own = fine[depth]
        mask = nests.masks[edge, depth]
        for j in range(size):
            own[j] *= mask[j]
    for depth in range(len(fine) - 1, -1, -1):
        r2c(fine[depth], whole, AXIS, True, 1.0 / size, 1)
        highs = bands[depth].view(np.float64)
        shares = nests.kept[depth]
        for k in range(size // 2):
            highs[2 * k] = 2 * shares[k] * sums[2 * k]
            highs[2 * k + 1] = 2 * shares[k] * sums[2 * k + 1]
        for k in range(cells // 2):
            lows[2 * k] = nests.passed[k] * sums[2 * k]
            lows[2 * k + 1] = nests.passed[k] * sums[2 * k + 1]
        c2r(spectrum, part, AXIS, False, 1.0, 1)
        parent = (fine[depth - 1] if depth else points)[nests.offsets[edge, depth] :]
        for j in range(cells):
            parent[j] += part[j]


@subroutine
def _cut(
    series: Series,
    bands: Complexes,
    dead: tuple[float, float],
    coarse: Coarse,
    nests: Nests,
    turns: Complexes,
) -> Series:
    """The value with `cash + shares·eˣ` of the `dead` beyond the edges."""
    cells = series[0].size
    spare = (coarse.alive.size - cells) // 2
    top = series[1:] if coarse.alive[-1] else dead
    cash, shares = series[1] - dead[0], series[2] - dead[1]
    samples = sample(series[0], turns, 2 * cells)
    points = np.empty(coarse.alive.size)
    for j in range(spare):
        points[j] = samples[2 * cells - spare + j]
    inner = points[spare:]
    for j in range(inner.size):
        inner[j] = samples[j]
    for j in range(points.size):
        points[j] += cash + shares * coarse.grown[j]
    fine = np.empty(nests.masks.shape)
    for edge in range(len(fine)):
        _descend(nests, edge, points, bands[edge], fine[edge])
    for j in range(points.size):
        points[j] *= coarse.alive[j]
    for edge in range(len(fine)):
        _ascend(nests, edge, points, bands[edge], fine[edge])
    cash, shares = dead[0] - top[0], dead[1] - top[1]
    for j in range(points.size):
        points[j] = coarse.ramp[j] * (points[j] + cash + shares * coarse.grown[j])
    for j in range(spare):
        inner[j] += points[spare - 1 - j]
        inner[cells - 1 - j] += inner[cells + j]
    cosines = inner[:cells]
    dct(cosines, cosines, AXIS, 2, 1.0 / cells, False, 1)
    cosines[0] *= 0.5
    return cosines.astype(np.complex128), top[0], top[1]


@subroutine
def _drop(nests: Nests, bands: Complexes, dividend: float, mirrored: bool) -> None:
    """Read each band where a cash dividend takes its grid's points."""
    size = nests.taper.size
    sign = -1.0 if mirrored else 1.0
    angles = np.empty(size)
    weights = np.empty(size)
    spectrum = np.empty(size // 2 + 1, np.complex128)
    for edge in range(len(bands)):
        for depth in range(nests.widths.size):
            for j in range(size):
                x = nests.starts[edge, depth] + j * nests.widths[depth] / size
                left = max(1 - dividend * math.exp(-sign * x), 1e-300)
                place = min(max(_place(nests, edge, depth, x + sign * math.log(left)), -1.0), 1.0)
                angles[j] = math.pi * (place + 1)
                weights[j] = taper_at(place, nests.steepness) * (left if mirrored else 1.0)
            values = series_at(bands[edge, depth], angles)
            for j in range(size):
                values[j] *= weights[j] * nests.taper[j]
            r2c(values, spectrum, AXIS, True, 2.0 / size, 1)
            spectrum[0] *= 0.5
            for k in range(size // 2):
                bands[edge, depth, k] = spectrum[k]


@subroutine
def _add_slopes(
    bands: Complexes, stepped: Complexes, units: Floats, span: Floats, jump_rates: Complexes
) -> None:
    """Add to a tangent's bands the derivative of the step that the value's bands have just taken."""
    for edge in range(len(bands)):
        for depth in range(units.size):
            rates = jump_rates[depth * bands.shape[2] :]
            slopes = step_slope((stepped[edge, depth], 0.0, 0.0), units[depth], span, rates)
            added(slopes, (bands[edge, depth], 0.0, 0.0))


@subroutine
def _read(
    series: Series, bands: Complexes, coarse: Coarse, nests: Nests, starts: Floats, rows: Floats
) -> None:
    """Fill in the value and its two derivatives at each start."""
    for i in range(starts.size):
        parts = value_at(series, coarse.basis, starts[i], math.inf)
        for order in range(3):
            rows[i, order] = parts[order].real
        for edge in range(len(bands)):
            for depth in range(nests.widths.size):
                place = _place(nests, edge, depth, starts[i])
                weight = taper_at(place, nests.steepness)
                if weight:
                    parts = evaluate(bands[edge, depth], math.pi * (place + 1), math.inf)
                    for order in range(3):
                        rows[i, order] += weight * parts[order].real
                        weight *= 2 * math.pi / nests.widths[depth]


@kernel
def walk_nested(
    steps: Steps,
    events: Events,
    eventful: Flags,
    dividends: Floats,
    coarse: Coarse,
    nests: Nests,
    tangents: Tangents,
    starts: Floats,
) -> tuple[Floats, Floats, float]:
    """Walk from maturity back to today. The tangents' jump rates run on from the series to the bands.

    Returns the derivatives of each layer at each start; by date, the value's jump and kink at each
    edge and then at the strike; and the sum of the sizes of all its terms.
    """
    basis = coarse.basis
    cells = coarse.passed.size
    edges, depths = nests.starts.shape
    terms = nests.taper.size // 2
    layers = 1 + len(tangents.spans)
    all_bands = np.zeros((layers, edges, depths, terms), np.complex128)
    sizes = np.zeros((eventful.size, edges + 1, 2))
    values = [(np.zeros(1, np.complex128), 0.0, 0.0) for _ in range(layers)]
    values[0] = _payoff(events, coarse, nests, all_bands[0], sizes)
    turns = phasors(0.5 * math.pi / cells, cells)
    units = 2 * math.pi / nests.widths
    edge_turns = [phasors(basis.unit * (x - basis.low), cells) for x in nests.edges]
    band_turns = [
        phasors(units[depth] * (nests.edges[edge] - nests.starts[edge, depth]), terms)
        for edge in range(edges)
        for depth in range(depths)
    ]
    span = Span(math.nan, 0.0, 0.0, 0.0)
    factors = [turns for _ in range(depths + 1)]
    sums = 0.0
    for date in range(eventful.size - 1, 0, -1):
        i = date - 1
        step = Span(steps.lengths[i], steps.decays[i], steps.growths[i], steps.variances[i])
        if step != span:
            span = step
            factors[depths] = multipliers(basis, span, cells)
            for depth in range(depths):
                own = Basis(0.0, 0.0, False, units[depth], 0.0, nests.jump_rates[depth])
                factors[depth] = multipliers(own, span, terms)
        for layer in range(layers):
            series, bands = values[layer], all_bands[layer]
            has_begun = series[0].size > 1
            if has_begun and eventful[date] and date + 1 < eventful.size:
                rebate = 0.0 if layer else events.rebates[date]
                dead = (0.0, rebate) if events.mirrored else (rebate, 0.0)
                for edge in range(edges):
                    grown = math.exp(nests.edges[edge])
                    value, slope = _value_and_slope(series[0], edge_turns[edge])
                    value += series[1] + series[2] * grown
                    slope = slope * basis.unit + series[2] * grown
                    for depth in range(depths):
                        more = _value_and_slope(
                            bands[edge, depth], band_turns[edge * depths + depth]
                        )
                        value += more[0]
                        slope += more[1] * units[depth]
                    if events.resets[date]:
                        dead = (value, 0.0) if events.mirrored else (0.0, value / grown)
                    if layer == 0:
                        sizes[date, edge, 0] = value - dead[0] - dead[1] * grown
                        sizes[date, edge, 1] = slope - dead[1] * grown
                series = _cut(series, bands, dead, coarse, nests, turns)
            if has_begun and dividends[date]:
                series = before_dividend(series, basis, dividends[date], events.mirrored, cells)
                _drop(nests, bands, dividends[date], events.mirrored)
            series = step_back(series, factors[depths], span)
            for edge in range(edges if has_begun else 0):
                for depth in range(depths):
                    stays = abs(nests.moves[depth, i]) <= FARTHEST_MOVE * nests.widths[depth]
                    band = bands[edge, depth]
                    multiply(band.copy(), factors[depth], band, 1.0 if stays else 0.0)
            if layer and is_moved(tangents.spans[layer - 1, i]):
                moves, rates = tangents.spans[layer - 1, i], tangents.jump_rates[layer - 1]
                series = added(series, step_slope(values[0], basis.unit, moves, rates))
                _add_slopes(bands, all_bands[0], units, moves, rates[cells:])
            values[layer] = series
        series = values[0]
        for k in range(min(cells, 64)):  # the rest add little
            sums += abs(series[0][k].real) + abs(series[0][k].imag)
        sums += abs(series[1]) + abs(series[2])
    derivatives = np.empty((layers, starts.size, 3))
    for layer in range(layers):
        _read(values[layer], all_bands[layer], coarse, nests, starts, derivatives[layer])
    return derivatives, sizes, sums
