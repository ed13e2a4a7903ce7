"""Matrix exponentials by scaling and squaring (Moler and Van Loan 2003), many lengths from one chain.

Tested against SciPy's exponential.
"""

import math

import numpy as np

from pricing.numerics.arrays import Complexes, Floats, Integers
from pricing.numerics.jit import kernel, subroutine

# The Taylor series of degree four is stable up to this norm.
STABLE_NORM = 2.4
# Each squaring doubles the rounding, so low frequencies start at most so many too early.
SPARE_SQUARINGS = 6


@subroutine
def _copy(source: Complexes, target: Complexes) -> None:
    numbers, into = source.reshape(-1), target.reshape(-1)
    for n in range(numbers.size):
        into[n] = numbers[n]


@subroutine
def _taylor(generator: Complexes, time: float, total: Complexes, work: Complexes) -> None:
    """I + X + X²/2 + X³/6 + X⁴/24 in two products, where X is the generator times the time."""
    size = len(generator)
    np.dot(generator, generator, work[0])
    plain = generator.reshape(-1).view(np.float64)
    square, inner = work[0].reshape(-1).view(np.float64), work[1].reshape(-1).view(np.float64)
    third, fourth = time * time * time / 6, time * time * time * time / 24
    for n in range(plain.size):
        inner[n] = third * plain[n] + fourth * square[n]
    for i in range(size):
        inner[2 * i * (size + 1)] += time * time / 2
    np.dot(work[0], work[1], total)
    sums = total.reshape(-1).view(np.float64)
    for n in range(plain.size):
        sums[n] += time * plain[n]
    for i in range(size):
        sums[2 * i * (size + 1)] += 1.0


@kernel
def exponentiate(
    generators: Complexes,
    spans: Floats,
    unit: float,
    counts: Integers,
    lefts: Floats,
    matrices: Complexes,
    start: int,
) -> None:
    """Make `matrices[i, start + k]` the exponential of generator k over `counts[i]·unit + lefts[i]`.

    Each generator's span is the longest time that its Taylor series may take.
    """
    size = generators.shape[1]
    work = np.empty((4, size, size), np.complex128)
    square, spare = work[2], work[3]
    used = last = 0
    for count in counts:
        used |= count
    while used >> (last + 1):
        last += 1
    for k in range(len(generators)):
        latest = min(max(int(math.log(spans[k] / unit) / math.log(2.0)), 0), last)
        first = max(latest - SPARE_SQUARINGS, 0)
        while first < latest and not used >> first & 1:
            first += 1
        for digit in range(last + 1):
            if digit > first:
                np.dot(square, square, spare)
                square, spare = spare, square
            elif digit == first or used >> digit & 1:
                _taylor(generators[k], unit * (1 << digit), square, work)
            for i in range(counts.size):
                if counts[i] >> digit & 1:
                    target = matrices[i, start + k]
                    is_begun = counts[i] & ((1 << digit) - 1)
                    _copy(np.dot(target, square, spare) if is_begun else square, target)
        for i in range(counts.size):
            if lefts[i] or not counts[i]:
                _taylor(generators[k], lefts[i], square, work)
                target = matrices[i, start + k]
                _copy(np.dot(target, square, spare) if counts[i] else square, target)
