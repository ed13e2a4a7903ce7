"""Cutting and reading samples, against closed forms."""

import math

import numpy as np
import pytest

from pricing.numerics.jit import kernel
from pricing.numerics.sampled_edges import TAPS, add_between, read, reading_weights

CELLS = np.arange(128.0)


@kernel
def cut_and_read(samples, start, stop):
    weights = np.empty(TAPS)
    cut = np.zeros(samples.size)
    add_between(cut, samples, 1.0, (start, stop), weights)
    return cut.sum(), read(samples, reading_weights(start, weights), weights)


@pytest.mark.parametrize("turns", [1, 9, 30])
@pytest.mark.parametrize("ends", [(20.0, 90.5), (33.3, 33.9), (63.999, 100.001)])
def test_a_wave(turns, ends):
    frequency = 2 * math.pi * turns / CELLS.size
    total, value = cut_and_read(np.cos(frequency * CELLS), *ends)
    start, stop = (frequency * end for end in ends)
    assert total == pytest.approx((math.sin(stop) - math.sin(start)) / frequency, abs=2e-10)
    assert value == pytest.approx(math.cos(start), abs=2e-10)


def test_reading_wraps_round_and_infinite_ends_cut_nothing():
    wave = np.cos(math.pi / 8 * CELLS)
    assert cut_and_read(wave, 1.25, 50.0)[1] == pytest.approx(
        math.cos(math.pi / 8 * 1.25), abs=2e-10
    )
    assert cut_and_read(np.ones(128), 40.25, math.inf)[0] == pytest.approx(127.5 - 40.25, abs=2e-10)
