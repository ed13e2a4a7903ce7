"""A step of M·u' = A·u + M·s on continuous elements, all but exact in time.

The exponential is a Cauchy integral round the spectrum, summed on Talbot's contour with the parameters
of Trefethen, Weideman and Schmelzer (2006). Each pole gains a factor of fifteen, and costs one solve.
The spectrum must lie near the negative axis, as that of a diffusion does when its step is short.

The bubbles are eliminated within each element, and their share of the sum over the poles is taken once.
What is left for each pole is a tridiagonal system on the hats.
"""

import functools
from typing import NamedTuple

import numpy as np

from pricing.numerics.arrays import Complexes, Floats
from pricing.numerics.jit import kernel, subroutine, summing


@functools.cache
def talbot_rule(count: int) -> tuple[Complexes, Complexes]:
    """Poles above the axis, and weights, such that exp(z) is the real part of Σ weight/(pole - z)."""
    angles = (np.arange(count) + 0.5) * np.pi / count
    cotangents = 1 / np.tan(0.6407 * angles)
    path = 0.5017 * angles * cotangents - 0.6122 + 0.2645j * angles
    slopes = 0.5017 * (cotangents - 0.6407 * angles * (1 + cotangents**2)) + 0.2645j
    poles = 2 * count * path
    return poles, -2j * np.exp(poles) * slopes


class Step(NamedTuple):
    """One step's matrices, by element. Each takes its Legendre coefficients, and then step·s."""

    within: Floats  # to the new coefficients, with the hats held at zero
    # To the loads on the two hats, for each pole, as real and imaginary parts; and from the hats back.
    gather: Floats
    spread: Floats
    # For each edge and pole: the tridiagonal factors below, on (inverted) and above the diagonal.
    bands: Complexes


@subroutine
def _eliminate(table: Complexes, bubbles: int) -> None:
    """Gauss-Jordan elimination of the first unknowns. The matrix needs no pivoting."""
    rows, columns = table.shape
    for k in range(bubbles):
        inverse = 1 / table[k, k]
        for j in range(k + 1, columns):
            table[k, j] *= inverse
        for i in range(rows):
            factor = table[i, k]
            if i != k:
                for j in range(k + 1, columns):
                    table[i, j] -= factor * table[k, j]


@subroutine
def _factorise_bands(bands: Complexes, closed: tuple[bool, bool]) -> None:
    """Thomas's algorithm, in place. A closed end is held at zero."""
    last = len(bands) - 1
    for edge in range(last + 1):
        for pole in range(bands.shape[2]):
            if edge:
                bands[edge, 0, pole] *= bands[edge - 1, 1, pole]
                bands[edge, 1, pole] -= bands[edge, 0, pole] * bands[edge - 1, 2, pole]
            is_held = (edge == 0 and closed[0]) or (edge == last and closed[1])
            bands[edge, 1, pole] = 0j if is_held else 1 / bands[edge, 1, pole]


@kernel
def factorise(
    mass: Floats,
    operator: Floats,
    tests: Floats,
    shapes: Floats,
    rule: tuple[Complexes, Complexes],
    closed: tuple[bool, bool],
) -> tuple[Floats, Floats, Floats, Complexes]:
    """The fields of a Step, for an `operator` that is step·A. The bubbles come before the hats.

    `tests` takes Legendre coefficients, and then a constant, to loads. `shapes` takes the unknowns back.
    """
    poles, weights = rule
    count, terms, _ = mass.shape
    bubbles = terms - 2
    within = np.zeros((count, terms, terms + 1))
    gather = np.empty((count, terms + 1, 4 * poles.size))
    spread = np.empty((count, terms, 4 * poles.size))
    bands = np.zeros((count + 1, 3, poles.size), np.complex128)
    table = np.empty((terms, 2 * terms + 1), np.complex128)
    for element in range(count):
        for pole in range(poles.size):
            for i in range(terms):
                for j in range(terms):
                    table[i, j] = poles[pole] * mass[element, i, j] - operator[element, i, j]
                    table[i, terms + j] = tests[element, i, j]
                table[i, 2 * terms] = tests[element, i, terms] / poles[pole]
            _eliminate(table, bubbles)
            for k in range(bubbles):
                for j in range(terms + 1):
                    summed = (weights[pole] * table[k, terms + j]).real
                    within[element, k, j] += shapes[element, k, k] * summed
                    within[element, k + 2, j] += shapes[element, k + 2, k] * summed
            for hat in range(2):
                at = 2 * (hat * poles.size + pole)
                row = bubbles + hat
                bands[element + hat, 1, pole] += table[row, row]
                bands[element + hat, 2 - 2 * hat, pole] = table[row, terms - 1 - hat]
                for j in range(terms + 1):
                    gather[element, j, at] = table[row, terms + j].real
                    gather[element, j, at + 1] = table[row, terms + j].imag
                for i in range(terms):
                    shape = complex(shapes[element, i, row])
                    for k in range(max(i - 2, 0), min(i + 1, bubbles)):
                        shape -= shapes[element, i, k] * table[k, row]
                    spread[element, i, at] = (weights[pole] * shape).real
                    spread[element, i, at + 1] = -(weights[pole] * shape).imag
    _factorise_bands(bands, closed)
    return within, gather, spread, bands


@summing
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(one.size):
        total += one[i] * other[i]
    return total


@kernel
def take_steps(
    within: Floats,
    gather: Floats,
    spread: Floats,
    bands: Complexes,
    values: Floats,
    inflow: float,
    steps: int,
) -> Floats:
    """The Legendre coefficients, in one column, after some of a Step. `inflow` is step·s."""
    count, terms, width = spread.shape
    stepped = values.copy()
    own = np.full(terms + 1, inflow)
    flat = np.empty((count + 1) * width // 2)
    hats = flat.view(np.complex128).reshape(count + 1, width // 4)
    for _ in range(steps):
        flat[:] = 0.0
        for element in range(count):
            pair = flat[element * width // 2 : (element + 2) * width // 2]
            for j in range(terms):
                own[j] = stepped[element * terms + j, 0]
            for j in range(terms + 1):
                row = gather[element, j]
                value = own[j]
                for k in range(width):
                    pair[k] += row[k] * value
            for pole in range(width // 4):
                hats[element + 1, pole] -= bands[element + 1, 0, pole] * hats[element, pole]
            for i in range(terms):
                stepped[element * terms + i, 0] = _dot(within[element, i], own)
        for pole in range(width // 4):
            hats[count, pole] *= bands[count, 1, pole]
        for element in range(count - 1, -1, -1):
            for pole in range(width // 4):
                rest = hats[element, pole] - bands[element, 2, pole] * hats[element + 1, pole]
                hats[element, pole] = rest * bands[element, 1, pole]
            pair = flat[element * width // 2 : (element + 2) * width // 2]
            for i in range(terms):
                stepped[element * terms + i, 0] += _dot(spread[element, i], pair)
    return stepped
