"""The walk of a law through y ← log(exp(y) + weight) + step, and its integrals below a strike.

The law is a set of masses on an even grid. The change of variable moves each mass, and a B-spline spreads
it over the next grid. That is the transpose of spline interpolation, so it is exact for any value that
the spline can hold, however sharp the law. The step is a product of Fourier coefficients.
"""

import cmath
import math

import numpy as np
from rocket_fft import c2r, r2c

from pricing.numerics.arrays import EPSILON, Complexes, Floats
from pricing.numerics.jit import kernel

_ORDER = 12
_BEFORE = _ORDER // 2 - 1  # the points that a mass reaches below its own cell


def _spline_coefficient(power: int, point: int) -> float:
    """Of this power of a mass's place in its cell, in the share that this point receives."""
    degree = _ORDER - 1
    piece = degree - point
    terms = (
        (-1) ** knot * math.comb(_ORDER, knot) * (piece - knot) ** (degree - power)
        for knot in range(piece + 1)
    )
    return float(math.comb(degree, power) * sum(terms) / math.factorial(degree))


SPLINE = np.array([[_spline_coefficient(p, k) for k in range(_ORDER)] for p in range(_ORDER)])


def spline_symbol(angles: Floats) -> Floats:
    """What spreading does to a wave of so many radians per point, if the masses lie on the points."""
    symbol: Floats = np.cos(np.outer(angles, np.arange(_ORDER) - _BEFORE)) @ SPLINE[0]
    return symbol


@kernel
def walk(
    weights: Floats,
    drifts: Floats,
    lengths: Floats,
    variances: Floats,
    lows: Floats,
    widths: Floats,
    shares: Floats,
    exponents: Complexes,
    response: Floats,
    spline: Floats,
) -> Complexes:
    """The last law's coefficients. Row r weighs each path by the past's share of R, to the power r."""
    rows = shares.size
    terms = response.size
    size = 2 * (terms - 1)
    axis = np.ones(1, np.int64)
    masses = np.empty((rows, size))
    spread = np.empty((rows, size + _ORDER))
    spectrum = np.empty((rows, terms), np.complex128)
    factors = np.empty(terms, np.complex128)
    places = np.empty(size)
    kept = np.ones(size)
    parts = np.empty(_ORDER)
    for row in range(rows):
        masses[row, 0] = shares[row]
    length = variance = width = -1.0
    years = total = 0.0
    for step in range(weights.size):
        years += lengths[step]
        total += variances[step]
    for step in range(weights.size):
        count = size if step else 1
        added = math.log(weights[step])
        places[0] = added
        if step:
            c2r(spectrum, masses, axis, False, 1.0 / size, 1)
            for i in range(size):
                y = lows[step - 1] + widths[step - 1] / size * i
                ratio = math.exp(-abs(y - added))
                places[i] = max(y, added) + math.log(1 + ratio)
                kept[i] = (1.0 if y > added else ratio) / (1 + ratio)
        spread.fill(0.0)
        for i in range(count):
            turns = (places[i] + drifts[step] - lows[step]) / widths[step]
            place = (turns - np.floor(turns)) * size
            cell = min(max(int(place), 0), size - 1)
            place -= cell
            for k in range(_ORDER):
                part = 0.0
                for power in range(_ORDER):
                    part = part * place + spline[_ORDER - 1 - power, k]
                parts[k] = part
            share = 1.0
            for row in range(rows):
                mass = masses[row, i] * share
                for k in range(_ORDER):
                    spread[row, np.uint64(cell + k)] += mass * parts[k]
                share *= kept[i]
        for row in range(rows):
            for i in range(size):
                masses[row, i] = spread[row, i + _BEFORE]
            for i in range(_BEFORE):
                masses[row, size - _BEFORE + i] += spread[row, i]
            for i in range(_ORDER - _BEFORE):
                masses[row, i] += spread[row, size + _BEFORE + i]
        r2c(masses, spectrum, axis, True, 1.0, 1)
        # Even steps differ by the rounding of their dates.
        is_same = abs(lengths[step] - length) <= 2 * EPSILON * years and widths[step] == width
        if not (is_same and abs(variances[step] - variance) <= 2 * EPSILON * total):
            length, variance, width = lengths[step], variances[step], widths[step]
            for m in range(terms):
                decay = length * exponents[m].real - 2 * variance * (math.pi * m / width) ** 2
                angle = length * exponents[m].imag
                turn = complex(math.cos(angle), math.sin(angle)) if angle else 1 + 0j
                factors[m] = response[m] * math.exp(decay) * turn
        for row in range(rows):
            for m in range(terms):
                spectrum[row, m] *= factors[m]
    return spectrum


@kernel
def below(spectrum: Complexes, width: float, places: Floats) -> Complexes:
    """By row and place x: the mass below x, the mean of exp(y - x) over it, and the density at x.

    Each is the real part of a series in positive frequencies alone.
    """
    rows, terms = spectrum.shape
    sums = np.zeros((3, rows, places.size), np.complex128)
    for i in range(places.size):
        if not places[i] > 0:
            continue
        x = min(places[i], width)
        fall = math.exp(-x)
        beyond = math.exp(x - places[i])
        for m in range(terms - 1, 0, -1):
            u = 2 * math.pi * m / width
            wave = cmath.rect(1.0, u * x)
            mass = (wave - 1) * complex(0.0, -2 / (u * width))
            moment = (wave - fall) * complex(1.0, -u) * (2 * beyond / (width * (1 + u * u)))
            for row in range(rows):
                sums[0, row, i] += spectrum[row, m] * mass
                sums[1, row, i] += spectrum[row, m] * moment
                sums[2, row, i] += spectrum[row, m] * wave * (2 / width)
        for row in range(rows):
            sums[0, row, i] += spectrum[row, 0] * (x / width)
            sums[1, row, i] -= spectrum[row, 0] * (beyond * math.expm1(-x) / width)
            sums[2, row, i] += spectrum[row, 0] * (1 / width)
            if places[i] >= width:
                sums[2, row, i] = 0.0
    return sums
