import numpy as np
import pytest
from scipy.spatial.distance import cdist

from pricing.numerics.improved_gauss_transform import farthest_points, plan_improved, taylor_order


@pytest.mark.parametrize(
    ("dimension", "tolerance"),
    [(1, 1e-2), (1, 1e-7), (1, 1e-14), (2, 1e-3), (2, 1e-10), (3, 1e-5), (5, 1e-2)],
)
def test_every_kernel_value_is_within_the_tolerance(dimension, tolerance):
    rng = np.random.default_rng(dimension)
    sources, targets = (rng.normal(0, 3 / dimension, (count, dimension)) for count in (150, 93))
    plan = plan_improved(sources, targets, tolerance)
    approximate = np.array([plan.apply(unit) for unit in np.eye(150)])
    assert np.abs(approximate - np.exp(-cdist(sources, targets, "sqeuclidean"))).max() <= tolerance


def test_each_point_joins_its_nearest_centre_and_centres_are_far_apart():
    points = np.random.default_rng(0).normal(size=(400, 3))
    centres, labels, radius = farthest_points(points, 1.0)
    distances = cdist(points, points[centres])
    assert labels.tolist() == distances.argmin(axis=1).tolist()
    assert radius == pytest.approx(distances.min(axis=1).max())
    assert radius <= 1 < np.sort(distances[centres], axis=1)[:, 1].min()


def test_the_order_grows_with_the_radius_and_the_digits():
    assert taylor_order(0.5, 1e-4) < taylor_order(1.0, 1e-4) < taylor_order(1.0, 1e-12)


def test_a_plan_past_its_memory_is_refused():
    points = np.random.default_rng(0).normal(size=(2000, 2))
    with pytest.raises(MemoryError):
        plan_improved(points, points, 1e-8, 1e5)
