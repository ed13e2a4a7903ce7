import numpy as np
import pytest

from pricing.numerics.exponential_sums import expected_excess
from pricing.numerics.rising_sums import rising_excess


@pytest.mark.parametrize("seed", range(20))
def test_a_block_of_roots_gives_what_one_at_a_time_does(seed):
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1.0, 1.0], 5)
    slopes = signs * rng.random(5) * 10 ** rng.uniform(-3, 0.5)
    logs = rng.normal(size=(101, 5)) * 10 ** rng.uniform(-2, 0.5)
    weights = rng.random(101) / 101
    strike = float(signs.sum() + 0.01 * rng.normal())
    (expected,) = expected_excess(logs, weights, 101, signs, slopes, strike)
    found = rising_excess(logs, weights, signs, slopes, strike)
    assert found == pytest.approx(expected, rel=1e-10, abs=1e-12)
