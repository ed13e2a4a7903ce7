import math

import numpy as np
import pytest

from pricing.numerics.gauss_transform import apply_transform, plan_transform
from pricing.numerics.normal import Mixture, poisson_mixture, poisson_window

ONE_GAUSSIAN = Mixture(np.ones(1), np.full(1, 0.1), np.full(1, 0.3))
MERTON = poisson_mixture(0.0, 0.01**2, 0.05, -0.05, 0.3, poisson_window(0.05, 1e-16))
FIXED_JUMPS = poisson_mixture(0.0, 0.02**2, 0.5, -0.9, 0.0, poisson_window(0.5, 1e-16))


def direct_sum(sources, targets, mixture, charges):
    distances = sources - targets[:, None]
    return sum(
        mass
        / (stdev * math.sqrt(2 * math.pi))
        * np.exp(-0.5 * ((distances - mean) / stdev) ** 2)
        @ charges
        for mass, mean, stdev in zip(*mixture, strict=True)
    )


def plan(sources, targets, mixture, tolerance, uses=1.0):
    return plan_transform(sources, targets, mixture, tolerance, uses, math.inf)


def points(count, seed):
    return np.sort(np.random.default_rng(seed).normal(size=count))


@pytest.mark.parametrize("tolerance", 10.0 ** -np.arange(2, 15))
@pytest.mark.parametrize("mixture", [ONE_GAUSSIAN, MERTON, FIXED_JUMPS])
@pytest.mark.parametrize("sizes", [(3, 5), (61, 37), (900, 701)])
def test_every_kernel_value_is_within_the_tolerance(tolerance, mixture, sizes):
    sources, targets = points(sizes[0], 1), points(sizes[1], 2)
    planned = plan(sources, targets, mixture, tolerance)
    peak = 1 / (mixture.stdevs[0] * math.sqrt(2 * math.pi))
    for k in range(0, sources.size, 1 + sources.size // 40):
        exact = direct_sum(sources[k : k + 1], targets, mixture, np.ones(1))
        unit = (np.arange(sources.size) == k).astype(float)
        assert np.abs(apply_transform(planned, unit) - exact).max() <= tolerance * peak


def test_one_plan_serves_any_charges():
    sources, targets = points(800, 3), points(500, 4)
    planned = plan(sources, targets, MERTON, 1e-15, uses=100.0)
    for seed in range(3):
        charges = np.random.default_rng(seed).normal(size=800)
        exact = direct_sum(sources, targets, MERTON, charges)
        assert apply_transform(planned, charges) == pytest.approx(exact, abs=1e-11)


def test_narrow_kernels_are_summed_and_wide_ones_expanded():
    mesh = np.arange(0, 4, 0.007)
    narrow = Mixture(np.ones(1), np.zeros(1), np.full(1, 0.01))
    assert plan(mesh, mesh, narrow, 1e-12, 50.0).order == 0
    assert plan(mesh, mesh, ONE_GAUSSIAN, 1e-12, 50.0).direct_components == 0
    both = plan(mesh, mesh, MERTON, 1e-12, 50.0)
    assert both.direct_components == 1
    assert both.order > 0


def test_the_order_follows_the_tolerance():
    mesh = points(5000, 5)
    orders = [plan(mesh, mesh, ONE_GAUSSIAN, tolerance).order for tolerance in (1e-3, 1e-8, 1e-13)]
    assert 0 < orders[0] < orders[1] < orders[2]


def test_work_is_linear_up_to_a_million_points():
    work = []
    for count in (10**4, 10**6):
        cloud = np.append(points(count - 1, 6), 1e9)  # an outlier must not spoil the boxes
        planned, charges = plan(cloud, cloud, ONE_GAUSSIAN, 1e-6), np.full(count, 1 / count)
        some = slice(0, count, count // 20)
        exact = direct_sum(cloud, cloud[some], ONE_GAUSSIAN, charges)
        assert apply_transform(planned, charges)[some] == pytest.approx(exact, abs=1e-6)
        work.append(planned.operations / count)
    assert work[1] <= work[0]


def test_no_sources_or_no_targets():
    some, none = points(9, 7), np.empty(0)
    assert apply_transform(plan(none, some, MERTON, 1e-9), none).tolist() == [0.0] * 9
    assert apply_transform(plan(some, none, MERTON, 1e-9), some).size == 0


@pytest.mark.parametrize("stdev", [1e-4, 0.3])
def test_a_plan_past_its_memory_is_refused(stdev):
    cloud, mixture = points(20_000, 8), Mixture(np.ones(1), np.zeros(1), np.full(1, stdev))
    with pytest.raises(MemoryError):
        plan_transform(cloud, cloud, mixture, 1e-10, 1.0, 1e5)
