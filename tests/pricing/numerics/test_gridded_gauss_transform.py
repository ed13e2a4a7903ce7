import numpy as np
import pytest
from scipy.spatial.distance import cdist

from pricing.numerics.gridded_gauss_transform import gauss_sums


def direct(sources, charges, targets):
    return np.exp(-cdist(targets, sources, "sqeuclidean") / 2) @ charges


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize(("count", "width"), [(1, 1), (700, 0.01), (700, 1), (700, 5)])
def test_each_sum_has_six_digits_near_a_source(dimensions, count, width):
    rng = np.random.default_rng([dimensions, count])
    sources, charges = rng.normal(-40, width, (count, dimensions)), rng.uniform(0.5, 2, count)
    targets = rng.choice(sources, 300) + rng.uniform(-1, 1, (300, dimensions))
    expected = direct(sources, charges, targets)
    assert gauss_sums(sources, charges, targets) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_signed_charges_and_far_targets(dimensions):
    rng = np.random.default_rng(dimensions)
    sources, targets = rng.normal(0, 2, (500, dimensions)), rng.normal(3, 6, (400, dimensions))
    charges = rng.normal(size=500)
    expected = direct(sources, charges, targets)
    allowed = 1e-6 * np.abs(expected).max()
    assert gauss_sums(sources, charges, targets) == pytest.approx(expected, abs=allowed)
