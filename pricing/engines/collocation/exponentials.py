"""The matrices that take each frequency's column of variances back by one step.

At the frequency u the pricing equation is f' = A·f, with z = iu and

    A = generator + z·mixed + z·(z - 1)·v/2 + the variance's jumps.

Rates, carry and the spot's own jumps are scalar factors, which the walk applies. exp(t·A) comes from
scaling and squaring (`squaring.py`). The squares serve every length of step: a length is a
sum of their times, by its binary digits, and a remainder so short that a Taylor series spans it.
With few dates and many frequencies, each length has its own matrices, at a sample of those (`sampling.py`).

Tested against SciPy's exponential.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from pricing.core.budget import Budget
from pricing.core.variance import SquareRoot
from pricing.engines.collocation.sampling import POINTS, Runs, one_run, sample, usual_samples
from pricing.engines.collocation.squaring import SPARE_SQUARINGS, STABLE_NORM, exponentiate
from pricing.methods.variance_axis import VarianceAxis
from pricing.numerics.arrays import EPSILON, Complexes, Floats, Integers

# Over n spans the Taylor series gets a mode that decays wrong by at most 0.18/n⁴ of its size. So there
# are at least this many in the life, and this many in an average step, since each date makes new quick
# modes, though small ones.
_LEAST_SPANS = 512
_LEAST_SPANS_IN_A_STEP = 32
# Quicker modes reach today through a short first step. So that has as many spans too, but for the
# frequencies that decay by less than this in a span.
_SMALL_DECAY = 1 / 16
# Lengths that differ by this share of the life are one.
_SAME_LENGTH = 1e-12
# The most parts into which the usual length is cut, in search of one that divides all.
_MOST_PARTS = 128
# A length that is taken this often gets a matrix of its own.
_OFTEN = 12
# The generators are made in batches of about so many numbers, which stay in the cache.
_BATCH = 20_000
# Frequencies may be sampled if there are at most so many dates. That usually pays from so many on.
_MOST_SAMPLED_DATES = 64
_USUALLY_SAMPLED = 400
# What a step costs at one frequency, in products of matrices times their size: stored, and interpolated.
_STORED_STEP = 2.0
_INTERPOLATED_STEP = 6.0
# A forecast: the usual number of products and of matrices kept, and the seconds of one multiplication.
_USUAL_PRODUCTS = 16
_USUAL_KEPT = 4
_SECONDS_PER_MULTIPLICATION = 4e-10
_SECONDS_PER_INTERPOLATION = 2e-9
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
    runs: Runs


def chain_cost(terms: float, nodes: int, dates: float = math.inf) -> tuple[float, float]:
    """A forecast of the seconds and bytes of the exponentials. `dates` is given for even frequencies."""
    entries = terms * nodes**2
    products, kept, seconds = _USUAL_PRODUCTS, _USUAL_KEPT, 0.0
    if terms >= _USUALLY_SAMPLED and dates <= _MOST_SAMPLED_DATES:
        seconds = _SECONDS_PER_INTERPOLATION * dates * entries
        entries = usual_samples(terms) * nodes**2
        products, kept = 2 * products, 2 * kept
    return seconds + _SECONDS_PER_MULTIPLICATION * products * entries * nodes, 16 * kept * entries


def _distinct(lengths: Floats, gap: float) -> tuple[Floats, Integers, Integers]:
    """The lengths that are more than this gap apart, each length's index among them, and their counts."""
    ordered = np.sort(lengths)
    distinct = np.concatenate((ordered[:1], ordered[1:][ordered[1:] - ordered[:-1] > gap]))
    indices = distinct.searchsorted(lengths, "right") - 1
    return distinct, indices, np.bincount(indices)


def _measure(lengths: Floats, uses: Integers, gap: float) -> float:
    """The time whose doubles and halves are to be kept: a day, if all are whole days, or the usual length."""
    usual = float(lengths[(uses * np.sqrt(lengths)).argmax()])
    parts = np.arange(1, _MOST_PARTS + 1)[:, None] / usual
    counts = lengths[:_MOST_PARTS] * parts
    fits = (np.abs(counts - counts.round()) <= gap * parts).all(axis=1)
    return usual / int(fits.argmax() + 1)


class Chain:
    """A plan for the exponentials of the steps of some walks."""

    def __init__(
        self,
        law: SquareRoot,
        axis: VarianceAxis,
        z: Complexes,
        walks: Sequence[Floats],
        slack: float = 0.0,
    ) -> None:
        """`walks` has each one's lengths of step, and `z` runs from low frequencies to high.

        If these are even, interpolation between them may cost this `slack`, as a share of the value.
        """
        self._life = float(walks[0].sum())
        lengths, indices, uses = _distinct(np.concatenate(walks), _SAME_LENGTH * self._life)
        # For each walk, the index of each step's length.
        stops = accumulate(map(len, walks), initial=0)
        self.indices = [indices[start:stop] for start, stop in pairwise(stops)]
        self._spans = max(_LEAST_SPANS, _LEAST_SPANS_IN_A_STEP * max(map(len, walks)))
        self._first_span = min(float(each[0]) for each in walks) / _LEAST_SPANS_IN_A_STEP
        self._variance = max(law.start, law.average(self._life))
        self._dates = indices.size
        self._law = law
        self._axis = axis
        self._z = z
        # What 1, z and z·(z - 1)/2 multiply in the transpose of A.
        parts = axis.generator.T, axis.mixed.T, np.diag(axis.nodes)
        self._parts = np.array(parts, np.complex128).reshape(3, -1)
        usual = _measure(lengths, uses, _SAME_LENGTH * self._life)
        ends = z[[0, -1]]
        lowest_span, longest_unit = self._longest_spans(ends, self._generators(ends)).tolist()
        # What rounding and interpolation may do over the life, as a share of the value.
        self.error = EPSILON * 2**SPARE_SQUARINGS * self._life / lowest_span
        if not lengths.max() < longest_unit * 2.0**60:
            raise OverflowError
        self._unit = usual / 2.0 ** max(math.ceil(math.log2(usual / longest_unit)), 0)
        units = np.floor((lengths + _SAME_LENGTH * self._life) / self._unit)
        left = lengths - units * self._unit
        left[np.abs(left) <= 2 * _SAME_LENGTH * self._life] = 0.0
        self._left: list[float] = left.tolist()
        self._counts = counts = units.astype(np.int64).tolist()
        self._digits = [[d for d in range(n.bit_length()) if n >> d & 1] for n in counts]
        self._squarings = max(counts).bit_length() - 1
        self._slack = slack if slack and self._sampling_pays(uses.tolist()) else 0.0
        self._own = [
            i for i, often in enumerate(uses >= _OFTEN)
            if self._slack or (often and len(self._digits[i]) + bool(left[i]) > 1)
        ]  # fmt: skip
        others = [i for i in range(lengths.size) if i not in self._own]
        self._keeps_generator = any(self._left[i] for i in others)
        self._kept = sorted({digit for i in others for digit in self._digits[i]})
        self._count = self._keeps_generator + len(self._kept) + len(self._own)

    def _sampling_pays(self, uses: list[int]) -> bool:
        """By a count of products. Each length then needs its own matrices, but at few frequencies."""
        terms, size = self._z.size, self._axis.nodes.size
        factors = [
            len(d) + 4 * bool(left) for d, left in zip(self._digits, self._left, strict=True)
        ]
        kept = len(set().union(*self._digits))
        steps = sum(count * often for count, often in zip(factors, uses, strict=True))
        plain = terms * (self._squarings + kept + _STORED_STEP * steps / size)
        sampled = usual_samples(terms) * (self._squarings + sum(factors))
        sampled += terms * _INTERPOLATED_STEP * self._dates / size
        fits = 16.0 * (kept + 1) * terms * size**2 < MOST_BYTES
        return self._dates <= _MOST_SAMPLED_DATES and (sampled < plain or not fits)

    def _longest_spans(self, z: Complexes, generators: Complexes) -> Floats:
        """The longest time that the Taylor series spans, for each z and its generator."""
        norms = np.abs(generators).sum(axis=1).max(axis=1)
        norms += 2 * self._law.intensity * bool(self._law.variance_jump)
        decays = self._variance * (1 + np.abs(z) ** 2) / 2
        accurate = (_SMALL_DECAY / decays).clip(self._first_span, self._life / self._spans)
        spans: Floats = np.minimum(STABLE_NORM / norms, accurate)
        return spans

    def _spot_jumps(self, z: Complexes) -> Complexes:
        law = self._law
        logs: Complexes = z * (law.mean + 0.5 * law.stdev**2 * z)
        return (law.intensity * np.exp(logs)).astype(np.complex128, copy=False)

    def _generators(self, z: Complexes) -> Complexes:
        """A for each z, transposed."""
        axis = self._axis
        size = axis.nodes.size
        weights = np.empty((z.size, 3), np.complex128)
        weights[:, 0], weights[:, 1], weights[:, 2] = 1.0, z, 0.5 * z * (z - 1)
        matrices: Complexes = weights.dot(self._parts).reshape(z.size, size, size)
        if self._law.variance_jump:
            rates = self._spot_jumps(z)[:, None]
            matrices += rates[..., None] * axis.after_jump(z).swapaxes(1, 2)
            matrices.reshape(z.size, -1)[:, :: size + 1] -= rates
        return matrices

    def _fill(self, matrices: Complexes, z: Complexes, is_smooth: bool = False) -> Complexes:
        """The generators if they are kept, then the kept squares, then the lengths that have their own.

        To be smooth in z they must all start from one span.
        """
        counts = [1 << digit for digit in self._kept] + [self._counts[i] for i in self._own]
        lefts = [0.0] * len(self._kept) + [self._left[i] for i in self._own]
        lengths = self._unit, np.array(counts, np.int64), np.array(lefts)
        most = z.size if is_smooth else max(_BATCH // self._axis.nodes.size**2, 1)
        for start in range(0, z.size, most):
            generators = self._generators(z[start : start + most])
            if self._keeps_generator:
                matrices[0, start : start + len(generators)] = generators
            spans = self._longest_spans(z[start : start + most], generators)
            if is_smooth:
                spans.fill(spans.min())
            exponentiate(generators, spans, *lengths, matrices[self._keeps_generator :], start)
        return matrices

    def _matrices(self, budget: Budget) -> tuple[Complexes, Runs]:
        z = self._z
        size = self._axis.nodes.size
        taken = 0.0

        def room(terms: int) -> Complexes:
            nonlocal taken
            taken += 16.0 * self._count * terms * size**2
            if taken > min(MOST_BYTES, budget.memory_bytes):
                raise MemoryError
            return np.empty((self._count, terms, size, size), np.complex128)

        def at(some: Complexes) -> Complexes:
            budget.require()
            return self._fill(room(some.size), some, some.size == POINTS)

        if not self._slack:
            matrices = self._fill(room(z.size + 1), z)
            matrices[:, -1] = 0.0
            return matrices, one_run(z.size)
        stored, runs, worst = sample(at, z, self._slack / self._dates)
        self.error += worst * self._dates
        return np.concatenate([*stored, 0 * stored[0][:, :1]], axis=1), runs

    def compute(self, budget: Budget) -> Exponentials:
        """The matrices."""
        z = self._z
        matrices, runs = self._matrices(budget)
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
        return Exponentials(matrices, factors, remainders, z, jump_rates, runs)
