"""The transforms of the cosine method and the table of a dear function, against plain NumPy."""

import numba
import numpy as np
import pytest

from pricing.numerics.midpoint_transform import at_midpoints, cosines_of, grid_size, grid_turns
from pricing.numerics.tabulation import at_whole_numbers


@numba.njit
def both_ways(coefficients, weights):
    size = grid_size(weights.size)
    turns = grid_turns(size)
    samples = at_midpoints(coefficients, turns, size)
    return samples, cosines_of(samples, weights, turns)


@pytest.mark.slow
@pytest.mark.parametrize("size", [32, 64, 96, 128, 192, 288, 864, 1024, 2592])
@pytest.mark.parametrize("share", [0.1, 0.5])
def test_transforms_against_direct_sums(size, share):
    rng, terms = np.random.default_rng(size), int(share * size)
    coefficients = rng.normal(size=terms) + 1j * rng.normal(size=terms)
    weights = rng.normal(size=size)
    turns = np.outer(2 * np.arange(size) + 1, np.arange(size // 2)) % (2 * size)
    waves = np.exp(1j * np.pi / size * turns)
    samples, cosines = both_ways(coefficients, weights)
    assert samples == pytest.approx((waves[:, :terms] @ coefficients).real, abs=5e-13, rel=0)
    assert cosines == pytest.approx(4 / size * (samples * weights) @ waves.real, abs=5e-14, rel=0)


@pytest.mark.parametrize(
    ("function", "most_calls"),
    [
        (lambda k: np.sqrt(1 + k * (k + 1j)), 1000),
        (lambda k: np.log(1 + 1j * k), 1000),
        (lambda k: np.exp(0.5j * k), 6000),
    ],
    ids=["a root", "a logarithm", "a wave, which no block can hold"],
)
def test_a_table_is_the_function_to_rounding(function, most_calls):
    calls = []
    table = at_whole_numbers(lambda k: calls.append(k.size) or function(k), 5000)
    assert table[:5000] == pytest.approx(function(np.arange(5000.0)), rel=1e-15, abs=0)
    assert sum(calls) <= most_calls
