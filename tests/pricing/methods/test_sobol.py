import math

import numpy as np
import pytest
from scipy.special import ndtr

from pricing.core.budget import Budget, Limits
from pricing.methods.sobol import RUNS, Bridge, Sampler, margin


def means(function, dimensions, *points, seed=0):
    sampler = Sampler(function, dimensions, seed)
    return [sampler.means(count, Budget(Limits(math.inf))) for count in points][-1]


def test_each_run_has_one_point_in_each_cell():
    def cells(normals):
        first, second = (8 * ndtr(normals[:2])).astype(int)
        return 1.0 * (8 * first + second == np.arange(64)[:, None])

    assert (means(cells, 2, 64) == 1 / 64).all()


def test_the_normals_are_the_quantiles_of_their_digits():
    def remainder(normals):
        return np.abs(ndtr(normals) * 2.0**32 % 1 - 0.5) * (np.abs(normals) > 3.5)

    assert 0 < means(remainder, 64, 256).mean() < 0.02 * 2 * ndtr(-3.5)


@pytest.mark.parametrize("dimensions", [3, 300])
def test_moments_are_a_normal_laws_in_every_dimension(dimensions):
    runs = means(lambda z: np.array([z, z**2 - 1, z**4 - 3, z * np.roll(z, 1, 0)]), dimensions, 512)
    assert (np.abs(runs.mean(axis=0)) < margin(runs)).all()
    assert margin(runs)[0].max() < 0.1


def test_a_number_depends_on_the_seed_and_not_on_the_chunks():
    few = means(lambda z: z[[0, 255, 299]], 300, 3, 8)
    assert few.shape == (RUNS, 3)
    assert means(lambda z: z[[0, 255, 299]], 40_000, 8) == pytest.approx(few, abs=1e-14)
    assert (means(lambda z: z[[0, 255, 299]], 300, 8, seed=1) != few).all()


@pytest.mark.parametrize("count", [1, 2, 7, 16])
def test_the_bridge_is_a_rotation_that_starts_with_the_end(count):
    lengths = np.random.default_rng(count).uniform(0.01, 1, count) ** 4
    matrix = Bridge(lengths).steps(np.eye(count))[:, 0]
    assert matrix @ matrix.T == pytest.approx(np.eye(count), abs=1e-12)
    assert np.sqrt(lengths / lengths.sum()) @ matrix == pytest.approx(np.eye(count)[0], abs=1e-9)
