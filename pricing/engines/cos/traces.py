"""A bound on the high frequencies that reach the spot from outside the grids that hold them.

Each date leaves a jump and a kink at each edge, and maturity a kink at the strike. Going back in time
such a trace moves with the drift, and |φ| damps it. A nested grid loses its band of a trace that
strays into its taper. The band's filter is Gaussian, so the loss is felt only near where the trace is
today. Levels can all lose the same trace and agree, which is why their changes do not suffice.

Tested through the engine, with the spot next to a barrier under spiky densities.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.cos.nested_walk import RATIO, taper_at
from pricing.numerics.arrays import Floats
from pricing.numerics.jit import kernel

# A trace is tapered on each of about this many dates that it spends near its farthest point.
_TAPERINGS = 30.0


class Bands(NamedTuple):
    """Bands of frequencies, from the first nested grid's upward. Those past the last have no grid."""

    cells: Floats  # the spacing of the parent grid
    half_widths: Floats  # of the band's own grid, or zero
    centre: float  # the frequency at which the band starts, times the spacing
    spread: float  # and the width of that start
    steepness: float
    decays: Floats  # by date: -log|φ| since today
    shifts: Floats  # by site and date: how far the drift and the dividends move x until then


@kernel
def lost_traces(bands: Bands, sites: Floats, sizes: Floats, starts: Floats) -> Floats:
    """The most lost of the value and its two derivatives at any start.

    `sites` are the edges and then the strike, and `sizes` the jump and kink at each on each date.
    """
    lost = np.zeros((starts.size, 3))
    for band in range(bands.cells.size):
        cell = bands.cells[band]
        half_width = bands.half_widths[band]
        frequency = bands.centre / cell
        for site in range(sites.size):
            offset = sites[site] - sites[np.abs(sites[:-1] - sites[site]).argmin()]
            least = most = 0.0
            for date in range(1, len(sizes)):
                shift = bands.shifts[band, site, date]
                least, most = min(least, shift), max(most, shift)
                size = abs(sizes[date, site, 0]) + abs(sizes[date, site, 1]) / frequency
                if not size or bands.decays[band, date] > 60.0:
                    continue
                strayed = max(abs(offset - shift + least), abs(offset - shift + most))
                for i in range(starts.size):
                    cells = abs(sites[site] - shift - starts[i]) / cell
                    exponent = (0.5 * bands.spread * cells) ** 2
                    if exponent > 60.0:
                        continue
                    farthest = max(strayed, abs(starts[i] - sites[site] + offset))
                    kept = taper_at(farthest / half_width, bands.steepness) if half_width else 0.0
                    error = min(_TAPERINGS * (1 - kept), 1.0) * size
                    error *= math.exp(-exponent - bands.decays[band, date])
                    error /= max(2.0, math.pi * bands.centre * cells)
                    # Beside the trace, the band's highest frequencies count too.
                    highest = frequency * (1 + RATIO * math.exp(-exponent))
                    for order in range(3):
                        lost[i, order] += error * highest**order
    worst = np.zeros(3)
    for i in range(starts.size):
        for order in range(3):
            worst[order] = max(worst[order], lost[i, order])
    return worst
