import math

import numpy as np
import pytest

from pricing.numerics.gauss_transform import apply_transform
from pricing.numerics.hh_transform import Tail, plan_hh_transform
from pricing.numerics.simd import LANES

STDEV, SPACING, MARGIN, BLOCKS = 0.05, 1 / 32, 15, 6
SOURCES = SPACING * np.arange(-MARGIN, BLOCKS * LANES + MARGIN)
TARGETS = SOURCES[MARGIN:-MARGIN]
NONE = Tail(0.0, math.inf)
TAILS = {
    "ordinary": (Tail(0.6, 25.0), Tail(1.4, 10.0)),
    "only up": (Tail(2.0, 4.0), NONE),
    "only down": (NONE, Tail(0.3, 2.0)),
    "no jumps": (NONE, NONE),
    "nearly equal rates": (Tail(1.0, 30.0), Tail(1.0, 30.0 + 1e-11)),
    "tiny jumps": (Tail(3.0, 1e6), Tail(0.5, 3e3)),
    "many jumps": (Tail(900.0, 200.0), Tail(800.0, 170.0)),
    "rare jumps": (Tail(1e-9, 5.0), Tail(1e-4, 5.0)),
}


def log_moment(tails, z):
    """log E[exp(z·move)]."""
    up, down = tails
    return (
        0.5 * (STDEV * z) ** 2
        + up.expected * z / (up.rate - z)
        - down.expected * z / (down.rate + z)
    )


def plain_transform(tails, charges):
    """A dense sum, with the density from its Fourier integral: no Hh function, gamma law or recursion."""
    count = 4096
    frequencies = 2 * math.pi * np.fft.fftfreq(count, SPACING / 2)
    density = 2 * np.fft.fft(np.exp(log_moment(tails, 1j * frequencies))).real / count
    distances = np.rint((SOURCES - TARGETS[:, None]) / SPACING).astype(int)
    return density[2 * distances] @ charges


def plan(tails, blocks=BLOCKS, tolerance=1e-17, max_bytes=1e9):
    return plan_hh_transform(blocks, MARGIN, SPACING, STDEV, tails, True, tolerance, max_bytes)


@pytest.mark.parametrize("name", TAILS)
def test_the_transform_is_the_dense_sum(name):
    charges = np.random.default_rng(0).normal(size=SOURCES.size)
    fast = apply_transform(plan(TAILS[name]), np.append(charges, np.zeros(4)))
    assert fast == pytest.approx(plain_transform(TAILS[name], charges), abs=3e-13, rel=0)


@pytest.mark.parametrize("name", TAILS)
def test_endless_sources_give_the_moment_generating_function(name):
    above, below = np.exp([SOURCES[-1] + SPACING, SOURCES[0] - SPACING])
    charges = np.append(2 + 3 * np.exp(SOURCES), [2, 3 * above, 2, 3 * below])
    expected = 2 + 3 * np.exp(TARGETS + log_moment(TAILS[name], 1.0))
    assert apply_transform(plan(TAILS[name]), charges) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_each_tail_loses_less_mass_than_the_tolerance(tolerance):
    charges = np.append(np.ones(SOURCES.size), [1.0, 0.0, 1.0, 0.0])
    lost = 1 - apply_transform(plan(TAILS["ordinary"], tolerance=tolerance), charges)
    assert 0 < lost.min() <= lost.max() < 2 * tolerance


def test_the_work_is_linear_in_the_points():
    few, many = (plan(TAILS["ordinary"], blocks).panels[:, 4].sum() for blocks in (100, 1000))
    assert many / few == pytest.approx(10, rel=0.02)


def test_a_plan_that_cannot_fit_is_refused():
    with pytest.raises(MemoryError):
        plan(TAILS["ordinary"], 10**9)
