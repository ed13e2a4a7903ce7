"""The matrices that take each frequency's column of variances back by one step.

At the frequency u the pricing equation is f' = A·f, with z = iu and

    A = generator + z·mixed + z·(z - 1)·v/2 + the variance's jumps.

Rates, carry and the spot's own jumps are scalar factors, which the walk applies. exp(t·A) comes from
scaling and squaring (Moler and Van Loan 2003). The squares serve every length of step: a length is a
sum of their times, by its binary digits, and a remainder so short that a Taylor series spans it.

Tested against SciPy's exponential.
"""

import math
from collections.abc import Sequence
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.core.variance import SquareRoot
from pricing.methods.variance_axis import VarianceAxis
from pricing.numerics.arrays import EPSILON, Complexes, Floats, Integers

# The Taylor series of degree four is stable up to this norm. Over n spans it gets a mode that decays
# wrong by at most 0.18/n⁴ of its size. So there are at least this many in the life, and this many in
# an average step, since each date makes new quick modes, though small ones.
_STABLE_NORM = 2.4
_LEAST_SPANS = 512
_LEAST_SPANS_IN_A_STEP = 32
# Lengths that differ by this share of the life are one.
_SAME_LENGTH = 1e-12
# The most parts into which the usual length is cut, in search of one that divides all.
_MOST_PARTS = 128
# Each squaring doubles the rounding, so low frequencies start at most so many too early.
_SPARE_SQUARINGS = 6
# A length that is taken this often gets a matrix of its own.
_OFTEN = 12
# So many numbers of each matrix of the chain are worked on together, and stay in the cache.
_BATCH = 6000
# A forecast: the usual number of products and of matrices kept, and the seconds of one multiplication.
_USUAL_PRODUCTS = 16
_USUAL_KEPT = 4
_SECONDS_PER_MULTIPLICATION = 4e-10
# The most memory that the matrices may take.
MOST_BYTES = 200e6


class Exponentials(NamedTuple):
    """Transposed matrices, and which of them make up each length of step."""

    matrices: Complexes  # by index and frequency; one more frequency is room to read past the end
    factors: Integers  # for each length, indices that end with -1
    # For each length, the time that is left for a Taylor series. If any is, A has the index 0.
    remainders: Floats
    powers: Complexes  # z, for each frequency
    jump_rates: Complexes  # the scalar part of the jumps' compensated exponent, per year


def chain_cost(terms: float, nodes: int) -> tuple[float, float]:
    """A forecast of the seconds and bytes of the exponentials, at so many frequencies and variances."""
    entries = terms * nodes**2
    return (
        _SECONDS_PER_MULTIPLICATION * _USUAL_PRODUCTS * entries * nodes,
        16 * _USUAL_KEPT * entries,
    )


def _distinct(lengths: Floats, gap: float) -> tuple[Floats, Integers, Integers]:
    """The lengths that are more than this gap apart, each length's index among them, and their counts."""
    ordered = np.sort(lengths)
    distinct = ordered[np.append(True, np.diff(ordered) > gap)]
    indices = distinct.searchsorted(lengths, "right") - 1
    return distinct, indices, np.bincount(indices)


def _measure(lengths: Floats, uses: Integers, gap: float) -> float:
    """The time whose doubles and halves are to be kept: a day, if all are whole days, or the usual length."""
    usual = float(lengths[(uses * np.sqrt(lengths)).argmax()])
    parts = np.arange(1, _MOST_PARTS + 1)[:, None] / usual
    counts = lengths[:_MOST_PARTS] * parts
    fits = (np.abs(counts - counts.round()) <= gap * parts).all(axis=1)
    return usual / int(fits.argmax() + 1)


def _taylor(scaled: Complexes) -> Complexes:
    """I + X + X²/2 + X³/6 + X⁴/24, in two products."""
    square = scaled @ scaled
    inner = square * (1 / 24)
    inner += scaled * (1 / 6)
    inner.reshape(len(inner), -1)[:, :: inner.shape[1] + 1] += 0.5
    total: Complexes = square @ inner
    total += scaled
    total.reshape(len(total), -1)[:, :: total.shape[1] + 1] += 1.0
    return total


class Chain:
    """A plan for the exponentials of the steps of some walks."""

    def __init__(
        self, law: SquareRoot, axis: VarianceAxis, z: Complexes, walks: Sequence[Floats]
    ) -> None:
        """`walks` has each one's lengths of step, and `z` runs from low frequencies to high."""
        self._life = float(walks[0].sum())
        lengths, indices, uses = _distinct(np.concatenate(walks), _SAME_LENGTH * self._life)
        # For each walk, the index of each step's length.
        self.indices = np.split(indices, np.cumsum([each.size for each in walks[:-1]], dtype=int))
        self._spans = max(_LEAST_SPANS, _LEAST_SPANS_IN_A_STEP * max(map(len, walks)))
        self._law = law
        self._axis = axis
        self._z = z
        usual = _measure(lengths, uses, _SAME_LENGTH * self._life)
        self._first_span = self._span(self._generators(z[:1]))
        # What rounding may do to the low frequencies over the life, as a share of the value.
        self.rounding = EPSILON * 2**_SPARE_SQUARINGS * self._life / self._first_span
        longest_unit = self._span(self._generators(z[-1:]))
        if not lengths.max() < longest_unit * 2.0**60:
            raise OverflowError
        self._unit = usual / 2.0 ** max(math.ceil(math.log2(usual / longest_unit)), 0)
        units = np.floor((lengths + _SAME_LENGTH * self._life) / self._unit)
        left = lengths - units * self._unit
        left[np.abs(left) <= 2 * _SAME_LENGTH * self._life] = 0.0
        self._left: list[float] = left.tolist()
        counts = units.astype(np.int64).tolist()
        self._digits = [[d for d in range(n.bit_length()) if n >> d & 1] for n in counts]
        self._used = sorted({digit for digits in self._digits for digit in digits})
        self._squarings = max(counts).bit_length() - 1
        self._own = [
            i for i, often in enumerate(uses >= _OFTEN)
            if often and self._digits[i] and len(self._digits[i]) + bool(left[i]) > 1
        ]  # fmt: skip
        others = [i for i in range(lengths.size) if i not in self._own]
        self._keeps_generator = any(self._left[i] for i in others)
        self._kept = sorted({digit for i in others for digit in self._digits[i]})
        self._count = self._keeps_generator + len(self._kept) + len(self._own)

    def _span(self, generators: Complexes) -> float:
        """The longest time that the Taylor series spans, for frequencies up to the last of these."""
        norm = np.abs(generators[-1]).sum(axis=0).max()
        norm += 2 * self._law.intensity * bool(self._law.variance_jump)
        return min(_STABLE_NORM / float(norm), self._life / self._spans)

    def _spot_jumps(self, z: Complexes) -> Complexes:
        law = self._law
        logs: Complexes = z * (law.mean + 0.5 * law.stdev**2 * z)
        return (law.intensity * np.exp(logs)).astype(np.complex128, copy=False)

    def _generators(self, z: Complexes) -> Complexes:
        """A for each z, transposed."""
        axis = self._axis
        size = axis.nodes.size
        matrices = np.empty((z.size, size, size), np.complex128)
        matrices.real = axis.generator.T + z[0].real * axis.mixed.T
        matrices.imag = z.imag[:, None, None] * axis.mixed.T
        diagonals = matrices.reshape(z.size, -1)[:, :: size + 1]
        diagonals += (0.5 * z * (z - 1))[:, None] * axis.nodes
        if self._law.variance_jump:
            rates = self._spot_jumps(z)[:, None]
            matrices += rates[..., None] * axis.after_jump(z).swapaxes(1, 2)
            diagonals -= rates
        return matrices

    def _fill(self, matrices: Complexes, z: Complexes) -> None:
        generators = self._generators(z)
        first = min(max(int(math.log2(self._span(generators) / self._unit)), 0), self._squarings)
        first = min([first, *(digit for digit in self._used if digit >= first - _SPARE_SQUARINGS)])
        direct = [digit for digit in self._used if digit < first] + [first]
        squares = {digit: _taylor(self._unit * 2**digit * generators) for digit in direct}
        for digit in range(first, self._squarings):
            squares[digit + 1] = squares[digit] @ squares[digit]
        found = [generators] if self._keeps_generator else []
        found += [squares[digit] for digit in self._kept]
        for i in self._own:
            parts = [squares[digit] for digit in self._digits[i]]
            product = _taylor(self._left[i] * generators) if self._left[i] else parts.pop()
            for part in parts:
                product = product @ part
            found.append(product)
        for index, matrix in enumerate(found):
            matrices[index] = matrix

    def _batches(self) -> list[slice]:
        """Runs of frequencies that fit the cache, and whose norms are alike."""
        norms = 0.5 * self._axis.nodes[-1] * np.abs(self._z) ** 2 + _STABLE_NORM / self._first_span
        most = max(_BATCH // self._axis.nodes.size**2, 1)
        ends = [0]
        while ends[-1] < norms.size:
            alike = int(norms.searchsorted(2**_SPARE_SQUARINGS * norms[ends[-1]]))
            ends.append(min(ends[-1] + most, alike))
        return list(starmap(slice, pairwise(ends)))

    def compute(self, budget: Budget) -> Exponentials:
        """The matrices."""
        z = self._z
        size = self._axis.nodes.size
        memory = 16.0 * self._count * z.size * size**2
        if memory > min(MOST_BYTES, budget.memory_bytes):
            raise MemoryError
        matrices = np.empty((self._count, z.size + 1, size, size), np.complex128)
        matrices[:, -1] = 0.0
        for part in self._batches():
            self._fill(matrices[:, part], z[part])
        factors = np.full((len(self._digits), self._squarings + 3), -1)
        remainders = np.array(self._left)
        places = {digit: self._keeps_generator + i for i, digit in enumerate(self._kept)}
        for i, digits in enumerate(self._digits):
            if i in self._own:
                factors[i, 0] = self._count - len(self._own) + self._own.index(i)
                remainders[i] = 0.0
            else:
                factors[i, : len(digits)] = [places[digit] for digit in digits]
        law = self._law
        jump_rates = self._spot_jumps(z) - law.intensity - law.compensator * z
        return Exponentials(matrices, factors, remainders, z, jump_rates)
